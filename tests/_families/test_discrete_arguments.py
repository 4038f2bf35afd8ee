"""The discrete models refuse, in their own name, the arguments that only glm takes."""

import pytest

import bctid

CASES = [(model, name) for model in ("logit", "probit", "poisson") for name in ("family", "var_weights")]


@pytest.mark.parametrize(("model", "name"), [*CASES, ("logit", "exposure"), ("probit", "exposure")])
def test_an_argument_of_glm_is_refused(model, name):
    with pytest.raises(TypeError, match=f"^{model.title()} has no argument '{name}'"):
        getattr(bctid, model)("y ~ x", {"y": [0, 1, 0, 1], "x": [1, 2, 3, 4]}, **{name: "x"})

"""Predictions follow the reported parameters on rows that break a relation which held in every fitted row."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bctid
from tests.support import differentiate

RNG = np.random.default_rng(0)
D = pd.DataFrame({"x": np.where(RNG.random(400) < 0.3, 0, RNG.uniform(1, 40, 400)), "a": RNG.uniform(size=400)})
D["smoker"], D["b"], D["v"] = (D.x > 0) * 1, 1 - D.a, RNG.uniform(1, 9, 400)
D["arm"] = RNG.choice(["control", "high", "low"], 400)
D["treated"] = (D.arm != "control") * 1
D["y"] = 2 * D.smoker + D.x**0.5 + D.treated * (D.v**1.5 / 3 + 6 / D.v) + RNG.normal(0, 0.5, 400)


def test_a_dummy_that_disagrees_with_its_zero_term():
    r = bctid.ols("y ~ bt(x, zero=True) + smoker", D).fit()
    new = {"x": [0, 10, 10], "smoker": [1, 0, 1]}

    def by_hand(params):
        intercept, b, power, smoker = params
        return intercept + b * np.array([0, 1, 1]) * 10**power + smoker * np.array(new["smoker"])

    gradient = differentiate(by_hand, r.params)
    found = r.get_prediction(new)
    np.testing.assert_allclose([r.predict(new), found.predicted], [by_hand(r.params)] * 2)
    np.testing.assert_allclose(found.se, np.sqrt((gradient @ r.cov_params() @ gradient.T).to_numpy().diagonal()))
    step = r.effect("x", at=[10], ref=0, atexog={"smoker": 1}).estimate.item()
    assert step == pytest.approx(r.params["bt(x)"] * 10 ** r.powers.iloc[0])


@pytest.mark.filterwarnings("ignore:The data say little")
@pytest.mark.parametrize("options", ["", ", center=False", ", degree=2", ", degree=2, center=False"])
def test_a_multiplier_that_disagrees_with_its_factor(options):
    r = bctid.ols(f"y ~ bt(v{options}):treated + arm + x + smoker", D).fit()
    powers = r.powers.tolist()
    fixed = bctid.ols(f"y ~ bt(v, power={powers}{options}):treated + arm + x + smoker", D).fit()
    new = D.head(9).assign(treated=lambda d: 1 - d.treated)
    np.testing.assert_allclose(r.predict(new), fixed.predict(new), rtol=1e-6)
    if len(set(powers)) == len(powers):
        gradient = differentiate(lambda params: r.model.predict(params, new).to_numpy(), r.params, 1e-5)
        errors = np.sqrt(np.einsum("ij,jk,ik->i", gradient, r.cov_params(), gradient))
        np.testing.assert_allclose(r.get_prediction(new).se, errors, rtol=1e-4)


def test_shares_that_do_not_sum_to_one():
    ours, theirs = bctid.ols("y ~ 0 + x + a + b", D).fit(), smf.ols("y ~ 0 + x + a + b", D).fit()
    new = pd.DataFrame({"x": [0, 5], "a": [0, 1], "b": [0, 2]})
    np.testing.assert_allclose(
        ours.get_prediction(new).summary_frame(), theirs.get_prediction(new).summary_frame(), atol=1e-9
    )
    np.testing.assert_allclose(ours.get_margeff().margeff, theirs.params, rtol=1e-6)
    with pytest.warns(bctid.InferenceWarning, match="summed to 1"):
        bctid.ols("bc(y, shift=5) ~ 0 + x + a + b", D).fit().predict(new)


def test_a_marker_of_two_terms_is_held_with_a_warning():
    r = bctid.ols("y ~ bt(x, zero=True) + bt(w, zero=True, power=1) + smoker", D.assign(w=D.v * D.smoker)).fit()
    r.effect("x", at=[20], ref=10)
    with pytest.warns(bctid.InferenceWarning, match="tells whether") as caught:
        step = r.effect("x", at=[10], ref=0).estimate.item()
    assert any("smoker tells whether x > 0" in str(warning.message) for warning in caught)
    assert step == pytest.approx(r.params["bt(x)"] * 10 ** r.powers.iloc[0])


def test_a_linear_covariate_keeps_its_own_robust_limits():
    r = bctid.ols("y ~ bt(x, zero=True) + smoker + a", D).fit(cov_type="HC1")
    np.testing.assert_allclose(r.effect("a", at=1, ref=0)[["lower", "upper"]].iloc[0], r.conf_int().loc["a"])

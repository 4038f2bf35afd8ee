"""Groups and random effects that cannot be estimated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bctid
from tests.support import grouped_sample, table

D = grouped_sample(20).assign(row=lambda d: np.arange(len(d)), half=lambda d: d.id % 2, ill=lambda d: (d.z > 0) * 1)
SLEEP = table("sleep")
BINOMIAL, POISSON = sm.families.Binomial(), sm.families.Poisson()


def linear(groups="id", *random, formula="y ~ x", data=D, **options):
    return lambda: bctid.mixedlm(formula, data, groups, *random, **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (linear(None), "needs each row's group"),
        (linear(None, formula="y ~ x + (z | id)"), r"mixedlm\('y ~ x', data, groups='id', re_formula='~ z'\)"),
        (linear("id", "~ z | id"), "takes no grouping: write '~ z'"),
        (linear("id", "(np.log(x) | id)"), r"takes no grouping: write '~ np.log\(x\)'"),
        (linear("id", "1", {"slope": "z"}), r"Write '0 \+ z'"),
        (linear("id", "~ z", {"z": "0 + x"}), "has the name of an effect in re_formula"),
        (linear(weights="count"), "takes no weights of any kind"),
        (lambda: linear()().fit(method="REML"), "pass reml="),
        (lambda: bctid.mixedglm("count ~ x", D, "id", POISSON, vc_formula={"r": "0 + C(room)"}), "one level of groups"),
        (linear("ID"), "Did you mean 'id'"),
        (linear(subset=D.id == 2), r"groups \(id\) has only one group"),
        (linear("row"), r"No group has two rows: groups \(row\)"),
        (lambda: bctid.mixedglm("ill ~ x", D, "row", BINOMIAL), "No group has two rows"),
        (
            linear(data=D.assign(id=D.id.where(D.index != 4))),
            r"groups \(id\) is missing in 1 of \d+ rows, such as row 4",
        ),
        (linear(["id", "room"]), "room and id are crossed"),
        (
            linear(["id", "half"]),
            r"id nested in half, pass groups='half', re_formula='1', vc_formula=\{'id': '0 \+ C\(id\)'\}",
        ),
        (linear(np.ones(len(D)), None, {"a": "0 + C(id)", "b": "0 + C(room)"}), "one group.*Crossed"),
        (linear("Subject", "1", {"day": "0 + C(Days)"}, formula="Reaction ~ 1", data=SLEEP), r"var\(day\).*crossed"),
        (linear("id", "~ half"), r"too many random effects.*cannot be told"),
        (linear("Subject", "~ Days", formula="Reaction ~ 1", data=SLEEP[SLEEP.Days < 2]), "too many random effects"),
        (linear("id", "~ x + z + room", formula="cens(seen, left=nd) ~ x"), "too many random effects: 4 in one group"),
        (linear("id", "~ z", {"r": "0 + C(room)"}, formula="cens(seen, left=nd) ~ x"), "4 in one group"),
        (linear("id", "~ z + I(2 * z)"), r"I\(2 \* z\) is constant or repeats"),
        (linear("id", "~ bt(x)"), r"bt\(x\) is for the fixed effects"),
        (linear("id", "y ~ x"), "takes no response"),
        (linear("id", "0"), "leaves no random effect"),
        (linear("id", "1", {"r": "C(room)"}), r"Write '0 \+ C\(room\)'"),
        (linear("id", "1", "0 + C(room)"), "vc_formula must map names"),
        (linear(formula="y ~ x + C(id)"), "a mean of its own"),
        (linear(formula="half ~ x"), "constant within each group"),
        (linear(freq_weights="count"), "takes no freq_weights"),
        (linear(formula="y ~ s(x)"), r"smoothness of s\(x\)"),
        (lambda: bctid.mixedglm("y ~ x", D, "id", sm.families.Gamma()), "not Gamma.*mixedlm"),
        (lambda: bctid.mixedglm("half ~ z", D, "id", BINOMIAL), "the same throughout each group"),
        (lambda: bctid.mixedglm("count ~ x", D, "id"), "family must be"),
        (lambda: bctid.mixedglm("ill ~ x", D, "id", sm.families.Binomial(sm.families.links.Log())), "logit, probit"),
        (lambda: bctid.mixedglm("I(sick / 30) ~ x", D, "id", BINOMIAL), r"successes \+ failures"),
        (lambda: bctid.mixedglm("bc(y) ~ x", D, "id", POISSON), "mixedlm"),
    ],
)
def test_refusals(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_a_label_may_be_missing_in_a_row_that_is_left_out_anyway():
    before = D.assign(id=D.id.where(D.index != 4), z=D.z.where(D.index != 4))
    data = before.copy()
    assert bctid.mixedlm("y ~ x", data, "id", "~ z").fit().nobs == len(D) - 1
    assert data.equals(before)


def test_a_censored_fit_says_that_it_is_by_maximum_likelihood():
    model = bctid.mixedlm("cens(seen, left=nd) ~ x", D, "id")
    summary = " ".join(str(model.fit().summary()).split())
    assert "Censored MixedLM" in summary and "by maximum likelihood and not by REML" in summary
    with pytest.warns(bctid.InferenceWarning, match="REML has no form for a censored response"):
        assert model.fit(reml=True).method == "ML"


def test_components_say_how_they_are_read():
    summary = " ".join(str(bctid.mixedlm("y ~ x", D, "id", None, {"r": "0 + C(room)"}).fit().summary()).split())
    assert "id has no random intercept" in summary and "nested in id and not crossed" in summary


def test_single_counts_measure_overdispersion():
    with pytest.warns(bctid.DataWarning, match="No group has two rows"):
        assert bctid.mixedglm("pests ~ np.sqrt(x)", D, "row", POISSON).fit().cov_re.iloc[0, 0] > 0.1


@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize(
    "make",
    [
        lambda d: bctid.mixedglm("I(count * open) ~ C(room)", d, "id", POISSON),
        lambda d: bctid.mixedglm("I(ill * open) ~ C(room)", d, "id", sm.families.Binomial(sm.families.links.Probit())),
        lambda d: bctid.mixedlm("cens(seen, left=lost) ~ C(room)", d, "id"),
        lambda d: bctid.mixedlm("bc(cens(seen, left=lost)) ~ C(room)", d, "id"),
    ],
)
def test_separation_is_named(make, level):
    """In a normal tail the steps of a runaway shrink, and are soon no larger than those of the quadrature's noise."""
    data = D.assign(open=(D.room != level) * 1, lost=D.nd | (D.room == level))
    with pytest.warns(bctid.ConvergenceWarning, match=r"No finite estimate exists for .*C\(room\)"):
        assert not make(data).fit().converged


def test_groups_that_only_bound_their_effects_are_counted():
    data = D.assign(count=(D.room + 2) * (D.id > 2), nd=D.id > 15)
    for model, words in (
        (bctid.mixedglm("count ~ z", data, "id", POISSON), "zero counts or only one outcome in 3"),
        (bctid.mixedlm("cens(y, left=nd) ~ x", data, "id"), "censored on one side in 4"),
    ):
        assert f"{words} of the 20 groups of id" in " ".join(str(model.fit().summary()).split())


@pytest.mark.parametrize("random", [("~ t",), ("1", {"t": "0 + t"})])
def test_slopes_that_stand_in_for_a_fixed_term_are_named(random):
    """With little noise, the likelihood prefers slopes that are all about 3 to a curve that one power cannot follow."""
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"id": np.repeat(range(10), 12), "t": np.tile(np.linspace(0.5, 3, 12), 10)})
    d["y"] = rng.normal(0, 0.3, 10)[d.id] + rng.normal(3, 0.1, 10)[d.id] * d.t - 0.3 * d.t**2
    d["y"] += rng.normal(0, 0.005, 120)
    with pytest.warns(bctid.InferenceWarning, match="random effects for t do not average 0"):
        assert bctid.mixedlm("y ~ bt(t)", d, "id", *random).fit().params["var(t)"] > 1
    mended = bctid.mixedlm("y ~ bt(t) + t", d, "id", *random).fit()
    assert mended.params["var(t)"] < 0.03 and mended.params["t"] == pytest.approx(3, abs=0.1)

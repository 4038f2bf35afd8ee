"""Inverse prediction, against Fieller's limits and direct profiles of the likelihood."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import bctid
from tests.support import TREES, reloaded, smokers, table

ASSAY = pd.DataFrame({"dose": [0, 10, 25, 50, 100], "dead": [3, 6, 14, 24, 41]}).assign(alive=lambda d: 50 - d.dead)
GBSG = table("gbsg")


def quantal(data=ASSAY):
    return bctid.glm("dead + alive ~ bt(dose, zero=True)", data, family=sm.families.Binomial()).fit()


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_a_straight_line_has_fiellers_limits(cov_type):
    fit = bctid.ols("Volume ~ Girth", TREES).fit(cov_type=cov_type, use_t=True)
    found = fit.inverse_predict("Girth", 45).iloc[0]
    line = sm.OLS(TREES.Volume, sm.add_constant(TREES.Girth)).fit(cov_type=cov_type, use_t=True)
    band = line.get_prediction(sm.add_constant(found.to_numpy()))
    assert_allclose([band.predicted_mean[0], band.conf_int()[1, 1], band.conf_int()[2, 0]], 45, rtol=1e-6)


def test_a_benchmark_dose_has_the_limits_of_its_own_profile():
    def best_with(dose):
        def loss(point):
            slope = (special.logit(0.1 + 0.9 * special.expit(point[0])) - point[0]) / dose ** point[1]
            return -stats.binom.logpmf(ASSAY.dead, 50, special.expit(point[0] + slope * ASSAY.dose ** point[1])).sum()

        return -optimize.minimize(loss, [-3, 0.7], method="Nelder-Mead").fun

    fit = quantal()
    found = fit.inverse_predict("dose", extra_risk=0.1, alpha=0.1)
    cut_off = stats.chi2.ppf(0.9, 1)
    assert_allclose([2 * (fit.llf - best_with(dose)) for dose in found.iloc[0]], [0, cut_off, cut_off], atol=1e-3)
    assert found.columns.name == "dose at extra risk = 0.1 against dose = 0"
    rescaled = quantal(ASSAY.assign(dose=ASSAY.dose * 1e-9)).inverse_predict("dose", extra_risk=0.1, alpha=0.1)
    assert_allclose(rescaled, found * 1e-9, rtol=1e-4)


def test_the_limits_of_an_effect_touch_the_goal_at_those_of_x():
    fit = bctid.phreg("rfstime ~ bt(nodes) + hormon", GBSG, status="status").fit()
    found = fit.inverse_predict("nodes", effect=2, ref=1).iloc[0]
    ratios = fit.effect("nodes", found.to_numpy(), 1, limits="profile")
    assert_allclose([ratios.estimate.iloc[0], ratios.upper.iloc[1], ratios.lower.iloc[2]], 2, rtol=1e-4)


def test_other_covariates_are_averaged_over_or_held():
    fit = bctid.ols("bc(Volume) ~ bt(Girth) + Height", TREES).fit()
    averaged, held = (fit.inverse_predict("Girth", 30, atexog=at).estimate[0] for at in (None, {"Height": 70}))
    assert fit.predict(TREES.assign(Girth=averaged)).mean() == pytest.approx(30)
    assert fit.predict({"Girth": [held], "Height": 70})[0] == pytest.approx(30)
    assert fit.inverse_predict("Girth", 30, new={"Height": [70]}).estimate[0] == pytest.approx(held)


def test_a_survival_models_extra_risk_is_at_a_given_time():
    fit = bctid.survreg("rfstime ~ bt(nodes) + hormon", GBSG, status="status").fit()
    nodes = fit.inverse_predict("nodes", extra_risk=0.2, time=1000).estimate[0]
    base, there = (fit.predict(GBSG.assign(nodes=at), which="survival", time=1000).mean() for at in (1, nodes))
    assert 1 - there / base == pytest.approx(0.2)
    with pytest.raises(ValueError, match="needs time="):
        fit.inverse_predict("nodes", extra_risk=0.2)


def test_a_goal_that_is_reached_twice_has_two_rows():
    fit = bctid.ols("y ~ z + I(z**2)", smokers().assign(y=lambda d: d.y / 5 + d.z**2)).fit()
    found = fit.inverse_predict("z", 7)
    assert_allclose(found.estimate, np.sort(np.roots(fit.params[::-1] - [0, 0, 7])))
    assert (np.diff(found[["lower", "estimate", "upper"]].to_numpy().ravel()) > 0).all()


def test_a_goal_that_is_never_reached_is_nan():
    with pytest.warns(bctid.InferenceWarning, match=r"never reaches probability of dead = 0.01.* 0.0\d+ and 0.8"):
        found = quantal().inverse_predict("dose", 0.01)
    assert found.shape == (1, 3)
    assert found.isna().all(axis=None)


def test_a_step_across_the_goal_is_no_solution():
    fit = bctid.ols("y ~ I(x > 3) + x", smokers().assign(y=lambda d: d.x + 20 * (d.x > 3) + d.z)).fit()
    with pytest.warns(bctid.InferenceWarning, match="jumps across mean of y = 12 at x = 3"):
        assert fit.inverse_predict("x", 12).isna().all(axis=None)


def test_a_solution_outside_the_data_warns():
    with pytest.warns(bctid.InferenceWarning, match="outside the data, at dose = .* from 0 to 100"):
        assert quantal().inverse_predict("dose", 0.95).estimate[0] > 100


def test_a_slope_that_may_be_0_leaves_the_far_limit_open():
    data = ASSAY.assign(dead=[10, 12, 11, 14, 16]).assign(alive=lambda d: 50 - d.dead)
    fit = bctid.glm("dead + alive ~ dose", data, family=sm.families.Binomial()).fit()
    assert fit.pvalues["dose"] > 0.05
    with pytest.warns(bctid.InferenceWarning, match="do not bound the value of dose .* from above"):
        found = fit.inverse_predict("dose", extra_risk=0.1).iloc[0]
    assert 0 < found.lower < found.estimate < found.upper == np.inf


def test_a_dose_that_may_be_as_small_as_any_leaves_the_lower_limit_open():
    fit = quantal(ASSAY.assign(dead=[3, 16, 17, 19, 21]).assign(alive=lambda d: 50 - d.dead))
    with pytest.warns(bctid.InferenceWarning, match="from below"):
        assert fit.inverse_predict("dose", extra_risk=0.1).lower[0] == -np.inf


@pytest.mark.parametrize(
    ("x", "arguments", "message"),
    [
        ("x", {}, "exactly one of"),
        ("x", {"value": 1, "effect": 1}, "exactly one of"),
        ("x", {"value": [1, 2]}, "value must be one finite number"),
        ("x", {"value": 1, "ref": 2}, "has no reference"),
        ("x", {"effect": -1}, "rate ratio here, so it must be positive"),
        ("x", {"effect": 2, "ref": 0}, "outside the model's domain"),
        ("x", {"extra_risk": 10}, "between 0 and 1"),
        ("x", {"extra_risk": 0.1}, "needs a probability"),
        ("x", {"value": 5, "atexog": {"g": "q"}}, "no level 'q'"),
        ("x", {"value": 5, "alpha": 5}, "alpha must be"),
        ("g", {"value": 5}, "as categories"),
        ("xx", {"value": 5}, "not a covariate"),
    ],
)
def test_bad_input(x, arguments, message):
    with pytest.raises(ValueError, match=message):
        bctid.poisson("c ~ bt(x) + g", smokers(), exposure="t").fit().inverse_predict(x, **arguments)


def test_controls_with_no_cases_give_a_benchmark_dose_without_a_warning():
    fit = quantal(ASSAY.assign(dead=[0, 3, 8, 15, 19]).assign(alive=lambda d: 20 - d.dead))
    found = fit.inverse_predict("dose", extra_risk=0.1, alpha=0.1).iloc[0]
    assert_allclose(found, [7.8494, 3.1957, 13.3101], rtol=1e-4)  # a direct profile falls by chi-square's 2.7055 there


def test_a_cox_model_has_no_level_to_reach():
    with pytest.raises(ValueError, match="Give effect= for the hazard ratio"):
        bctid.phreg("rfstime ~ nodes", GBSG, status="status").fit().inverse_predict("nodes", 2)


def test_an_extra_risk_of_exceeding_a_value():
    fit = bctid.ols("bc(Volume, lmbda=0) ~ Girth", TREES).fit()
    found = fit.inverse_predict("Girth", value=30, extra_risk=0.1, ref=13, which="exceedance").iloc[0]
    base, there = fit.predict({"Girth": [13, found["estimate"]]}, "exceedance", value=30)
    assert (there - base) / (1 - base) == pytest.approx(0.1)
    assert found["lower"] < found["estimate"] < found["upper"]


def test_it_needs_the_data():
    with pytest.raises(ValueError, match="inverse_predict needs the data"):
        reloaded(quantal(), remove_data=True).inverse_predict("dose", 0.5)


def test_a_pole_beyond_the_data_does_not_spoil_a_solution_within_them():
    fit = bctid.glm("Volume ~ Girth", TREES, family=sm.families.Gamma()).fit()
    found = fit.inverse_predict("Girth", 30).estimate
    assert_allclose(found, [(1 / 30 - fit.params["Intercept"]) / fit.params["Girth"]])

"""Profile limits of effects, against brute force and exact results; and the small-sample cut-off."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bctid
from tests.support import TREES, all_cases, reloaded, table

pytestmark = pytest.mark.filterwarnings(
    "ignore:The data say little", "ignore:The estimates are at a finite peak", "ignore:The sample is small"
)
LIMITS = ["lower", "upper"]


def weak(seed, n=120, slope=0.3):
    u, z, error = np.random.default_rng(seed).normal(size=(3, n))
    return pd.DataFrame({"x": np.exp(0.35 * u), "z": z, "y": slope * np.exp(0.35 * u) + z / 2 + error})


def union_over_powers(fit, data, at, ref):
    """With the power held, least squares has exact limits for any bound on the RSS. Their union is the profile's."""
    t, bound = np.log(data.x.to_numpy()), fit.ssr * (1 + stats.f.ppf(0.95, 1, fit.df_resid) / fit.df_resid)
    powers = np.sinh(np.linspace(-6, 6, 4000)) / t.std()
    top, others = np.where(powers > 0, t.max(), t.min()), np.linalg.qr(sm.add_constant(data.z))[0]
    y, columns = (v - others @ (others.T @ v) for v in (data.y.to_numpy(), np.exp(powers * (t[:, None] - top))))
    squares = (columns**2).sum(axis=0)
    slope, step = y @ columns / squares, np.exp(powers * (np.log(at) - top)) - np.exp(powers * (np.log(ref) - top))
    room = bound - (y @ y - slope**2 * squares)
    centre, width = (slope * step)[room > 0], np.sqrt(room[room > 0] / squares[room > 0]) * np.abs(step[room > 0])
    return (centre - width).min(), (centre + width).max()


@pytest.mark.parametrize("seed", range(6))
def test_a_weak_effect_has_the_limits_of_a_search_over_all_powers(seed):
    fit = bctid.ols("y ~ bt(x) + z", data := weak(seed)).fit()
    found = fit.effect("x", [0.7, 1.5], 1)
    assert found.attrs["limits"] == "profile"
    assert_allclose(found[LIMITS], [union_over_powers(fit, data, at, 1) for at in (0.7, 1.5)], atol=1e-3)
    assert_allclose(found[["estimate", "se"]], fit.effect("x", [0.7, 1.5], 1, limits="wald")[["estimate", "se"]])


def test_the_likelihood_has_fallen_by_the_cut_off_at_an_odds_ratios_limits():
    data = table("gbsg")
    fit = bctid.logit("status ~ bt(nodes) + hormon", data).fit()

    def best_with(log_ratio):
        def loss(p):
            offset = log_ratio * (data.nodes**p - 10**p) / (30**p - 10**p)
            return -sm.Logit(data.status, sm.add_constant(data.hormon), offset=offset).fit(disp=0).llf

        return -optimize.minimize_scalar(loss, bounds=(-1.01, 2), options={"xatol": 1e-4}).fun

    limits = np.log(fit.effect("nodes", 30, 10, limits="profile")[LIMITS].iloc[0])
    assert_allclose([2 * (fit.llf - best_with(limit)) for limit in limits], stats.chi2.ppf(0.95, 1), atol=1e-3)


def test_a_difference_of_box_cox_medians_allows_for_lambda():
    fit = bctid.ols("bc(y) ~ g", data := pd.DataFrame({"y": TREES.Volume, "g": 1.0 * (TREES.Height > 75)})).fit()

    def best_with(difference):
        def loss(point):
            z, centre = (stats.boxcox(np.asarray(v), point[1]) for v in (data.y, point[0] + difference * data.g))
            return 31 / 2 * np.log(np.mean((z - centre) ** 2)) - (point[1] - 1) * np.log(data.y).sum()

        return -optimize.minimize(loss, [20, 0.1], method="Nelder-Mead").fun

    found = fit.effect("g", 1, 0, limits="profile").iloc[0]
    deviance = [2 * (best_with(found.estimate) - best_with(found[side])) for side in LIMITS]
    assert_allclose(deviance, 31 * np.log1p(stats.f.ppf(0.95, 1, 28) / 28), atol=2e-3)


@pytest.mark.parametrize(
    ("model", "options", "cov_type"),
    [
        (bctid.ols, {}, "nonrobust"),
        (bctid.ols, {}, "HC3"),
        (bctid.glm, {}, "nonrobust"),
        (bctid.ols, {"freq_weights": TREES.g + 1}, "nonrobust"),
        (bctid.ols, {"prob_weights": 100 * TREES.Height}, "HC1"),
        (bctid.wls, {"weights": "w"}, "nonrobust"),
    ],
)
def test_a_linear_model_has_students_limits(model, options, cov_type):
    fit = model("Volume ~ Girth * Height", TREES, **options).fit(cov_type=cov_type, use_t=True)
    assert_allclose(*(fit.effect("Girth", [10, 18], 10, limits=limits) for limits in ("profile", "wald")), rtol=1e-5)


@pytest.mark.filterwarnings("ignore::bctid.BctidWarning")
@pytest.mark.parametrize(
    "name",
    ["tobit", "probit", "gamma", "lms-bccg", "cox-efron", "matched", "wrapped-ordered", "shared-lambda"],
)
def test_profile_limits_are_near_walds_in_well_determined_fits_of_any_family(name):
    fit = all_cases()[name]().fit()
    at = fit.effect("x").index[-1]
    wald, profile = fit.effect("x", at), fit.effect("x", at, limits="profile")
    assert (wald.attrs["limits"], profile.attrs["limits"]) == ("wald", "profile")
    assert_allclose(profile[LIMITS], wald[LIMITS], atol=0.12 * (wald.upper - wald.lower).iloc[0])


@pytest.mark.parametrize(
    ("formula", "column"),
    [
        ("y ~ bt(x, power='p') + bt(w, power='p')", lambda x, w, p: [x**p, w**p]),
        ("y ~ bt(x, power='p'):bt(w, power='p')", lambda x, w, p: [(x * w) ** p]),
    ],
)
def test_a_shared_power_moves_in_all_its_terms_at_once(formula, column):
    data = weak(3, slope=0.8).assign(w=lambda d: np.exp(d.z / 4))
    fit, (x, w, y), ends = bctid.ols(formula, data).fit(), data[["x", "w", "y"]].to_numpy().T, []
    bound = fit.ssr * (1 + stats.f.ppf(0.95, 1, fit.df_resid) / fit.df_resid)
    for p in np.linspace(-8, 8, 800):
        design = np.column_stack([np.ones(120), *column(x, w, p)])
        solver, step = (
            np.linalg.pinv(design),
            np.append(0, np.mean(np.subtract(column(1.5 + 0 * x, w, p), column(x**0, w, p)), 1)),
        )
        if (room := bound - ((y - design @ solver @ y) ** 2).sum()) > 0:
            ends.append(step @ solver @ y + np.array([-1, 1]) * np.sqrt(room) * np.linalg.norm(step @ solver))
    assert_allclose(fit.effect("x", 1.5, 1, limits="profile")[LIMITS], [[np.min(ends), np.max(ends)]], atol=1e-3)


def test_limits_do_not_depend_on_the_units_of_x():
    data = weak(1)
    first, second = (
        bctid.ols("y ~ bt(x) + z", data.assign(x=data.x * unit)).fit(cov_type="HC1").effect("x", 1.5 * unit, unit)
        for unit in (1, 1e4)
    )
    assert_allclose(first, second, atol=1e-4)


def test_two_powers_allow_all_that_each_pair_of_them_allows():
    fit = bctid.ols("y ~ bt(x, degree=2) + z", data := weak(2, slope=2)).fit()
    found, bound = fit.effect("x", 1.5, 1).iloc[0], fit.ssr * (1 + stats.f.ppf(0.95, 1, 114) / 114)
    ends, powers = [], np.sinh(np.linspace(-4.5, 4.5, 40))
    for pair in (powers[[i, j]] for i in range(40) for j in range(i)):
        size = (data.x.to_numpy()[:, None] ** pair).max(axis=0)
        design = np.column_stack([data.x.to_numpy()[:, None] ** pair / size, np.ones(120), data.z])
        solver, step = np.linalg.pinv(design), np.append((1.5**pair - 1) / size, [0, 0])
        if (room := bound - ((data.y - design @ solver @ data.y) ** 2).sum()) > 0:
            ends.append(step @ solver @ data.y + np.array([-1, 1]) * np.sqrt(room) * np.linalg.norm(step @ solver))
    assert found.lower - 1e-3 < np.min(ends) < found.lower + 0.02
    assert found.upper - 0.02 < np.max(ends) < found.upper + 1e-3


def test_beyond_the_data_a_power_that_may_be_anything_leaves_the_effect_open():
    fit = bctid.ols("y ~ bt(x) + z", weak(0, slope=0.1)).fit()
    with pytest.warns(bctid.InferenceWarning, match="do not bound 1 of 2 effects of x"):
        found = fit.effect("x", [1.5, 4], 1)
    assert np.isinf(found[LIMITS]).any(axis=1).tolist() == [False, True]


def test_a_variable_outside_the_weak_term_keeps_walds_limits():
    assert bctid.ols("y ~ bt(x) + z", weak(1)).fit().effect("z").attrs["limits"] == "wald"
    assert bctid.ols("y ~ bt(x) * z", weak(2)).fit().effect("z", 1, 0).attrs["limits"] == "profile"


def test_a_saved_fit_has_the_same_limits_and_without_its_data_says_that_it_has_not():
    fit = bctid.ols("y ~ bt(x) + z", data := weak(1)).fit()
    assert_allclose(reloaded(fit).effect("x", 1.5, 1), fit.effect("x", 1.5, 1), atol=1e-5)
    bare = reloaded(fit, remove_data=True)
    with pytest.warns(bctid.InferenceWarning, match="Wald limits may be far too narrow. Profile limits need the data"):
        assert_allclose(bare.effect("x", 1.5, 1, new=data), fit.effect("x", 1.5, 1, limits="wald"))
    with pytest.raises(ValueError, match="limits='profile' needs the data"):
        bare.effect("x", 1.5, 1, new=data, limits="profile")


def test_a_fit_that_did_not_converge_has_no_profile_limits():
    with pytest.warns(bctid.ConvergenceWarning):
        fit = bctid.logit("status ~ bt(nodes)", table("gbsg")).fit(maxiter=0)
    with pytest.warns(bctid.ConvergenceWarning, match="did not converge"):
        assert fit.effect("nodes", 5, 1, limits="profile")[LIMITS].isna().all(axis=None)


def test_the_small_sample_cut_off_is_that_of_an_f_test():
    data = TREES[::2]
    fit = bctid.ols("Volume ~ bt(Girth) + Height", data).fit()
    for power in fit.conf_int(method="profile", small_sample=True).loc["bt(Girth).power"]:
        held = sm.OLS(data.Volume, np.column_stack([np.ones(16), data.Girth**power, data.Height])).fit()
        assert (held.ssr / fit.ssr - 1) * 12 == pytest.approx(stats.f.ppf(0.95, 1, 12), rel=1e-3)


@pytest.mark.filterwarnings("ignore:With a robust covariance")
@pytest.mark.parametrize(
    ("name", "formula", "cov_type"),
    [
        ("trees", "bc(Volume) ~ bt(Girth)", "nonrobust"),
        ("trees", "bc(Volume) ~ Girth", "HC1"),
        ("manganese", "bc(cens(result)) ~ 1", "nonrobust"),
    ],
)
def test_lambdas_small_sample_tests_reject_just_outside_its_wider_limits(name, formula, cov_type):
    fit = bctid.ols(formula, table(name)).fit(cov_type=cov_type)
    plain, small = (fit.conf_int(method="profile", small_sample=flag).loc["lambda"] for flag in (False, True))
    assert small[0] < plain[0] < plain[1] < small[1]
    assert_allclose(fit.lambda_tests(small, small_sample=True).pvalue, 0.05, rtol=2e-3)


def test_bad_options_are_named():
    fit = bctid.logit("status ~ bt(nodes)", table("gbsg")).fit()
    with pytest.raises(ValueError, match="limits must be 'auto', 'wald' or 'profile'"):
        fit.effect("nodes", limits="exact")
    with pytest.raises(ValueError, match="Pass method='profile' too"):
        fit.conf_int(small_sample=True)
    with pytest.raises(ValueError, match="small_sample must be True or False"):
        fit.conf_int(method="profile", small_sample="no")
    with pytest.warns(bctid.InferenceWarning, match="small_sample=True changes nothing"):
        assert fit.conf_int(method="profile", small_sample=True).equals(fit.conf_int(method="profile"))

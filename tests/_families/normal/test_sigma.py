"""sigma=, against nlme, survival and separate fits."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special

import bctid
from bctid._inference.equal_variance import equal_variance_pvalue
from tests._families.normal.reference import DATA, R
from tests.support import reloaded

NEW = pd.DataFrame({"x": [0.3, 1.8], "g": ["a", "b"]})


def fit(formula, sigma=None, data=DATA, **options):
    return bctid.ols(formula, data, sigma=sigma, **options).fit()


def fanning(n, seed, slope=0.6):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 2, n)
    z = 6 + 2 * x + 0.4 * np.exp(slope * x) * rng.normal(size=n)
    return pd.DataFrame({"x": x, "g": rng.choice(["a", "b"], n), "y": special.inv_boxcox(z, 0.25)})


def test_it_is_gls_and_survreg():
    res = fit("y ~ x", "~ x + g")
    assert res.llf == pytest.approx(R["gls"]["llf"], abs=1e-6)
    assert_allclose(res.params[["Intercept", "x", "sigma:x"]], [*R["gls"]["coef"], R["gls"]["slope"]], rtol=1e-4)
    res = fit("cens(top, left=y <= 4) ~ x", "~ 0 + g", DATA.assign(top=DATA.y.clip(lower=4)))
    assert res.llf == pytest.approx(R["tobit"]["llf"], abs=1e-6)
    assert_allclose(res.params, [*R["tobit"]["coef"], *np.log(R["tobit"]["sigma"])], rtol=1e-5)
    assert_allclose(res.bse, R["tobit"]["se"], rtol=1e-5)


def test_a_level_with_its_own_mean_and_sigma_has_the_limits_of_its_own_sample():
    d = pd.concat([DATA[DATA.g != "b"], DATA[DATA.g == "b"][:9]])
    both, alone = fit("bc(conc, lmbda=0) ~ g", "~ g", d), fit("bc(conc, lmbda=0) ~ 1", None, d[d.g == "b"])
    row = NEW[1:]
    for kind, options in (("tolerance", {}), ("prediction", {"k": 3})):
        assert_allclose(*(res.upper_limit(row, kind, **options) for res in (both, alone)), rtol=1e-4)
    # Only the plain fit has Land's exact limit of the mean, so this one is the likelihood's in both.
    by_likelihood = alone.get_prediction(row, "mean", method="normal").conf_int(alpha=0.1)[:, 1]
    assert_allclose(both.upper_limit(row, "mean", method="normal"), by_likelihood, rtol=1e-4)
    for which, options in (("quantile", {"q": 0.9}), ("exceedance", {"value": 6})):
        assert_allclose(*(res.get_prediction(row, which, **options).conf_int() for res in (both, alone)), rtol=1e-5)
    assert_allclose(*(res.get_prediction(row).conf_int(obs=True) for res in (both, alone)), rtol=1e-6)


def test_reported_parameters_give_each_rows_distribution():
    d = fanning(200, 0).assign(w=np.tile([1.0, 2.0], 100))
    res = bctid.wls("bc(y) ~ x", d, weights="w", sigma="~ x").fit()
    b = res.params
    mean, sigma = b["Intercept"] + b["x"] * d.x, np.exp(b["sigma:Intercept"] + b["sigma:x"] * d.x) / np.sqrt(d.w)
    assert_allclose(res.predict(d, "sigma"), sigma)
    assert_allclose(res.predict_quantile(d, 0.9), special.inv_boxcox(mean + special.ndtri(0.9) * sigma, res.lmbda))
    assert_allclose(res.zscores(d), (special.boxcox(d.y, res.lmbda) - mean) / sigma, atol=1e-9)
    assert_allclose(res.resid_pearson, res.zscores(), atol=1e-9)
    draws = res.simulate(d.iloc[[5] * 40_000].reset_index(), rng=0)
    assert draws.mean() == pytest.approx(res.predict(d, "mean", method="normal")[5], rel=0.01)
    assert res.simulate(d, rng=0, bounds=(30, 90)).between(30, 90, inclusive="neither").all()


def test_units_and_repeated_rows_change_nothing():
    d = fanning(150, 1).assign(f=np.tile([1, 2, 3], 50))
    one = fit("bc(y) ~ x", "~ x + g", d, freq_weights="f")
    other = fit("bc(y) ~ x", "~ x + g", d.loc[d.index.repeat(d.f)].assign(y=lambda d: d.y * 1e6))
    free = ["lambda", "sigma:x", "sigma:g[T.b]"]
    assert_allclose(one.tidy().loc[free], other.tidy().loc[free], rtol=1e-5)
    for kind in ("mean", "tolerance"):
        assert_allclose(one.upper_limit(NEW, kind) * 1e6, other.upper_limit(NEW, kind), rtol=1e-4)


def test_a_power_in_sigma_ends_at_its_finite_peak():
    rng = np.random.default_rng(0)
    x = rng.lognormal(1, 0.7, 200)
    d = pd.DataFrame({"x": x, "y": (4 + np.sqrt(x) + 0.15 * np.sqrt(x) * rng.normal(size=200)) ** 2})
    res = fit("bc(y) ~ bt(x)", "~ bt(x)", d)
    assert res.converged
    assert res.llf >= max(fit("bc(y) ~ bt(x)", f"~ bt(x, power={p})", d).llf for p in (-0.5, 0, 0.5)) - 1e-8
    assert res.partial("sigma:x").estimate.is_monotonic_increasing


def test_likelihood_ratio_tests_count_sigma_once():
    plain, one, large = fit("y ~ x"), fit("y ~ x", "~ 1"), fit("y ~ x", "~ x + g")
    assert one.llf == pytest.approx(plain.llf)
    for small in (plain, one, smf.ols("y ~ x", DATA).fit(), fit("cens(y, left=y < -99) ~ x")):
        assert large.compare_lr_test(small)[::2] == pytest.approx((2 * (large.llf - plain.llf), 3))
    with pytest.raises(ValueError, match="same sigma"):
        fit("y ~ x * g").compare_lr_test(fit("y ~ x", "~ x"))


@pytest.mark.parametrize("values", [[5.0], [5.0, 5.0, 5.0]])
@pytest.mark.parametrize("response", ["conc", "bc(conc)"])
def test_a_sigma_that_runs_to_zero_names_its_level(response, values):
    d = pd.concat([DATA, pd.DataFrame({"g": "flat", "conc": values})], ignore_index=True)
    with pytest.warns(bctid.ConvergenceWarning, match="(?=.*sigma runs to 0).*rows where g is 'flat'[,.]"):
        assert not fit(f"{response} ~ g", "~ g", d).converged


def test_a_tiny_but_real_sigma_converges_and_a_thin_one_warns():
    d = DATA.assign(v=np.where(DATA.g == "b", 1e-6, 1.0) * DATA.y)
    assert fit("v ~ g", "~ g", d).converged
    with pytest.warns(bctid.InferenceWarning, match="g is 'b', sigma rests on fewer than 5"):
        fit("y ~ g", "~ g", pd.concat([DATA[DATA.g != "b"], DATA[DATA.g == "b"][:3]]))


def test_a_sigma_that_runs_to_infinity_is_not_blamed_on_the_other_levels():
    with pytest.warns(bctid.ConvergenceWarning, match="rows where g is 'c', and they are all censored"):
        assert not fit(
            "bc(cens(v, left=g == 'c')) ~ x", "~ g", DATA.assign(v=DATA.conc.mask(DATA.g == "c", 0.5))
        ).converged


def test_a_level_that_a_slope_can_fit_exactly_is_named():
    d = pd.concat([DATA, pd.DataFrame({"g": "one", "conc": [5.0, 6.0], "x": [0.5, 1.5]})], ignore_index=True)
    with pytest.warns(bctid.ConvergenceWarning, match="sigma runs to 0 in the rows where g is 'one'"):
        assert not fit("bc(conc) ~ x + g", "~ g", d).converged


def test_the_test_of_equal_variance_allows_for_lambda():
    """Lambda evens out most of this trend."""

    def rejected(slope):
        fits = (fit("bc(y) ~ x + g", None, fanning(200, seed, slope)) for seed in range(40))
        return np.mean([equal_variance_pvalue(res._fit) < 0.05 for res in fits])

    assert rejected(0.0) <= 0.1
    assert rejected(0.6) >= 0.65


@pytest.mark.parametrize("n", [500, 30_000])
def test_the_summary_names_sigma_only_where_it_is_needed(n):
    d = fanning(n, 2, slope=0.0)
    assert "sigma=" not in str(fit("bc(y) ~ x + g", None, d).summary())
    d["y"] *= np.exp(0.2 * (d.g == "b") * np.random.default_rng(5).normal(size=n))
    assert "sigma=" in str(fit("bc(y) ~ x + g", None, d).summary())


@pytest.mark.parametrize("remove_data", [False, True])
def test_saving(remove_data):
    res = fit("yj(y) ~ x", "~ x + g")
    for loaded in (reloaded(res, remove_data=remove_data), pickle.loads(pickle.dumps(res))):
        assert str(loaded.summary()) == str(res.summary())
        assert loaded.scale == res.scale
        frames = (each.get_prediction(NEW, "quantile", q=0.9).summary_frame() for each in (loaded, res))
        assert_allclose(*frames, rtol=1e-9)


def test_bad_formulas():
    with pytest.raises(ValueError, match="needs an intercept"):
        fit("y ~ x", "~ 0 + x")
    with pytest.raises(ValueError, match="uses the response"):
        fit("bc(y) ~ x", "~ np.log(y)")
    assert fit("y ~ x", "~ y.shift(1)").converged
    with pytest.raises(TypeError, match="use wls"):
        fit("y ~ x", 2.0)


def test_a_profile_does_not_chase_a_weak_power_in_sigma_to_a_spike():
    rng = np.random.default_rng(3)
    d = pd.DataFrame(rng.lognormal(0.7, 0.5, (150, 2)), columns=["x", "z"])
    d["y"] = 2 * np.sqrt(d.x) + 0.1 * np.exp(0.25 * d.z) * rng.normal(size=150)
    res = fit("y ~ bt(x)", "~ bt(z)", d)
    held = [fit(f"y ~ bt(x, power={p})", "~ bt(z)", d).llf for p in res.conf_int(method="profile").loc["bt(x).power"]]
    assert_allclose(2 * (res.llf - np.array(held)), special.chdtri(1, 0.05), atol=1e-3)

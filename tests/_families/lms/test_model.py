"""`lms` and what users do with its results. The gamlss numbers come from tests/reference/lms.R."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bctid
from bctid import ConvergenceWarning, InferenceWarning
from bctid._families.lms.likelihood import BoxCoxLikelihood
from bctid._families.lms.symmetric import LAWS
from tests.support import differentiate, table

ABDOM = table("abdom")
TOO_SIMPLE = pytest.mark.filterwarnings("ignore:The z-scores are off")  # for a model that does not fit these data


@pytest.fixture(scope="module")
def fits():
    return {dist: bctid.lms("y ~ bs(x, df=5)", ABDOM, sigma="~ x", dist=dist).fit() for dist in LAWS}


def growth(dist, *tau, n=500, seed=0):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"age": rng.uniform(1, 18, n), "sex": rng.choice(["f", "m"], n)})
    mu = np.exp(2 + 0.5 * np.sqrt(d.age) + 0.1 * (d.sex == "m"))
    return d.assign(y=dist.rvs(mu, 0.1 * np.exp(0.03 * d.age), -0.5, *tau, random_state=rng))


@pytest.mark.parametrize(
    ("dist", "llf", "aic", "mu", "nu", "z"),
    [
        ("bccg", -2398.519785, 4815.03957, 60.99731734, 0.2182925, [-0.4824122, 0.7025089, -1.2315714]),
        ("bct", -2393.033005, 4806.06601, 60.57269317, -0.1035170, [-0.4072756, 0.8363688, -1.1786283]),
        ("bcpe", -2394.203749, 4808.407499, 60.57225217, 0.0925537, [-0.4221745, 0.8509168, -1.1697804]),
    ],
)
def test_matches_gamlss(fits, dist, llf, aic, mu, nu, z):
    res = fits[dist]
    params = res.predict_params()
    assert res.converged and list(params) == ["mu", "sigma", "nu", "tau"][: 3 + (dist != "bccg")]
    assert_allclose([res.llf, res.aic], [llf, aic], atol=2e-6, rtol=0)
    assert_allclose([params.mu[0], params.nu[0], *res.zscores()[:3]], [mu, nu, *z], atol=2e-4)
    assert getattr(bctid, dist)(**params).logpdf(ABDOM.y).sum() == pytest.approx(res.llf, abs=1e-8)


@pytest.mark.parametrize("dist", ["bccg", "bct"])
@TOO_SIMPLE
def test_covariance_is_the_inverse_curvature_of_the_density(dist):
    res, x = bctid.lms("y ~ np.log(x)", ABDOM, sigma="~ x", dist=dist).fit(), ABDOM.x.to_numpy()

    def loglike(p):
        mu, sigma = np.exp(p[0] + p[1] * np.log(x)), np.exp(p[2] + p[3] * x)
        return getattr(bctid, dist).logpdf(ABDOM.y, mu, sigma, p[4], *np.exp(p[5:])).sum()

    step = 0.01 * res.bse.to_numpy()
    hessian = differentiate(lambda p: differentiate(loglike, p, step), res.params, step)
    assert_allclose(res.cov_params(), np.linalg.inv(-hessian), rtol=1e-3)


def pointwise(dist, y, eta, expected=False):
    with np.errstate(all="ignore"):
        likelihood = BoxCoxLikelihood(y, LAWS[dist], None)
        return likelihood.pointwise([np.full(len(y), value) for value in eta], None, slice(None), expected)


@pytest.mark.parametrize("dist", list(LAWS))
@pytest.mark.parametrize("eta", [(0, -1, 1.5, 1), (0.1, -0.2, -2, 0.3), (0, -1, 1e-3, 1.2), (0, -0.5, 0.7, -0.4)])
def test_row_derivatives_under_heavy_truncation(dist, eta):
    y, eta = np.array([0.3, 0.9, 1.02, 1.7, 4]), eta[: 3 + (dist != "bccg")]
    point = pointwise(dist, y, eta)
    assert_allclose(np.transpose(point.slope), differentiate(lambda e: pointwise(dist, y, e).value, eta), 1e-6, 1e-8)
    second = differentiate(lambda e: np.array(pointwise(dist, y, e).slope), eta)
    for i, line in enumerate(point.information):
        assert_allclose(line, -second[i, :, : i + 1].T, 1e-5, 1e-6)


@pytest.mark.parametrize("tau", [1.0, 1.3, 1.9])
def test_steady_information_has_the_mean_of_the_squared_score(tau):
    y = bctid.bcpe.ppf((np.arange(200_000) + 0.5) / 200_000, 1, 0.5, 1.2, tau)
    point = pointwise("bcpe", y, (0, np.log(0.5), 1.2, np.log(tau)), expected=True)
    fisher = [np.mean(point.slope[0] * slope) for slope in point.slope]
    assert_allclose([line[0].mean() for line in point.information], fisher, rtol=2e-3, atol=2e-3)


@TOO_SIMPLE
def test_lognormal_case_is_least_squares():
    res, ols = bctid.lms("y ~ x", ABDOM, nu=0).fit(), smf.ols("np.log(y) ~ x", ABDOM).fit()
    assert_allclose(res.params[:2], ols.params, rtol=1e-8)
    assert_allclose(res.bse[:2], ols.bse * np.sqrt(608 / 610), rtol=1e-6)
    assert_allclose(res.predict(which="mean"), np.exp(ols.fittedvalues + ols.ssr / 1220), rtol=1e-8)
    robust = bctid.lms("y ~ x", ABDOM, nu=0).fit(cov_type="HC0")
    assert_allclose(robust.bse[:2], ols.HC0_se, rtol=1e-6)


def test_held_parameters_and_plain_samples_equal_the_distributions_fit():
    res = bctid.lms("y ~ 1", ABDOM, nu=0.5, tau=7, dist="bct").fit()
    assert_allclose(res.predict_params({"x": [1]}).iloc[0], bctid.bct.fit(ABDOM.y, fnu=0.5, ftau=7)[:4], rtol=1e-6)
    assert "tau is held at 7" in str(res.summary())


def test_powers_in_any_formula():
    d = growth(bctid.bccg, n=3000)
    res = bctid.lms("y ~ bt(age) + sex", d, sigma="~ bt(age)").fit()
    assert (np.abs(res.powers - [0.5, 1]) < 3 * res.bse[res.powers.index]).all()
    line = bctid.lms("y ~ bt(age) + sex", d, sigma="~ age").fit()
    assert res.nonlinearity().loc["sigma:bt(age)", "deviance"] == pytest.approx(2 * (res.llf - line.llf), abs=1e-6)
    limit = res.conf_int(method="profile").loc["bt(age).power", 1]
    held = bctid.lms(f"y ~ bt(age, power={limit}) + sex", d, sigma="~ bt(age)").fit()
    assert 2 * (res.llf - held.llf) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)


@TOO_SIMPLE
def test_frequency_weights_equal_repeated_rows():
    d = ABDOM.assign(f=np.arange(610) % 3)
    weighted, repeated = (
        bctid.lms("y ~ bs(x, df=4)", data, sigma="~ x", dist="bcpe", **options).fit()
        for data, options in ((d, {"freq_weights": "f"}), (d.loc[d.index.repeat(d.f)], {}))
    )
    assert_allclose(
        [*weighted.params, *weighted.bse, weighted.bic], [*repeated.params, *repeated.bse, repeated.bic], 1e-4
    )


@pytest.mark.parametrize("factor", [1e-12, 1e15])
def test_units_do_not_matter(fits, factor):
    res = bctid.lms("y ~ bs(x, df=5)", ABDOM.assign(y=ABDOM.y * factor), sigma="~ x", dist="bcpe").fit()
    assert_allclose(res.zscores(), fits["bcpe"].zscores(), atol=1e-5)


@pytest.mark.filterwarnings("ignore:tau falls")
@pytest.mark.parametrize("tau", [0.7, 1, 1.2])
@pytest.mark.parametrize("seed", range(3))
def test_converges_at_a_cusp(tau, seed):
    model = bctid.lms("y ~ bs(age, df=6) + sex", growth(bctid.bcpe, tau, seed=seed), sigma="~ age", dist="bcpe")
    res = model.fit()
    assert res.converged and model.loglike(res.params) == pytest.approx(res.llf, abs=1e-6)
    assert abs(res.params["sex[T.m]"] - 0.1) < 4 * res.bse["sex[T.m]"] < 0.06
    moves = np.random.default_rng(0).multivariate_normal(0 * res.params, res.cov_params(), 20)
    assert max(model.loglike(res.params + 0.01 * move) for move in moves) < res.llf


def test_warns_of_errors_at_a_sharp_peak():
    with pytest.warns(InferenceWarning, match="standard errors of mu"):
        res = bctid.lms("y ~ np.sqrt(age) + sex", growth(bctid.bcpe, 0.6), dist="bcpe").fit()
    assert "tau falls to" in str(res.summary())


@pytest.mark.parametrize("seed", range(4))
def test_bct_says_when_the_data_ask_for_bccg(seed):
    d = growth(bctid.bcpe, 3, seed=seed)
    with pytest.warns(ConvergenceWarning, match="ask for bccg"):
        res = bctid.lms("y ~ bt(age) + sex", d, sigma="~ age", dist="bct").fit()
    normal = bctid.lms("y ~ bt(age) + sex", d, sigma="~ age").fit()
    assert not res.converged and res.llf == pytest.approx(normal.llf, abs=1e-6)
    assert_allclose([res.params[:-1], res.bse[:-1]], [normal.params, normal.bse], rtol=1e-4)
    assert_allclose(res.centiles(), normal.centiles(), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The truncation removes")
def test_bct_reaches_bccg_under_heavy_truncation():
    d = pd.DataFrame({"y": bctid.bcpe.rvs(5, 0.6, 1, 4, size=400, random_state=0)})
    with pytest.warns(ConvergenceWarning, match="ask for bccg"):
        res = bctid.lms("y ~ 1", d, dist="bct").fit()
    assert_allclose(res.bse[:-1], bctid.lms("y ~ 1", d).fit().bse, rtol=1e-4)


def test_likelihood_ratio_tests(fits):
    assert_allclose(fits["bcpe"].compare_lr_test(fits["bccg"]), [8.632072, stats.chi2.sf(8.632072, 1), 1], 1e-5)
    assert_allclose(fits["bct"].compare_lr_test(fits["bccg"]), [10.97356, stats.chi2.sf(10.97356, 1) / 2, 1], 1e-5)
    with pytest.raises(ValueError, match="not nested"):
        fits["bct"].compare_lr_test(fits["bcpe"])


def test_centiles_and_zscores_invert_each_other(fits):
    res, new = fits["bct"], pd.DataFrame({"x": [15, np.nan, 40]}, index=["a", "a", "b"])
    centiles = res.centiles(new, [0.03, 0.5, 0.97])
    assert list(centiles) == [0.03, 0.5, 0.97] and centiles.index.equals(new.index)
    assert_allclose(res.zscores(new.assign(y=centiles[0.97].to_numpy())), stats.norm.ppf([0.97, np.nan, 0.97]))
    assert_allclose(res.centiles(new, [3, 50, 97]), centiles)
    assert_allclose(res.centiles(new, 50), res.predict(new))
    assert_allclose(res.predict_quantile(new, 0.03), bctid.bct.ppf(0.03, **res.predict_params(new)))
    for q in (1, [0, 0.5], [50, 100], []):
        with pytest.raises(ValueError, match="q must be"):
            res.centiles(new, q)


@pytest.mark.parametrize("dist", list(LAWS))
def test_zscores_are_finite_and_ordered_for_extreme_values(fits, dist):
    z = fits[dist].zscores({"x": 25, "y": [1e-300, 1e-30, 1, 200, 1e4, 1e30, 1e300]})
    assert np.isfinite(z).all() and (np.diff(z) > 0).all()
    with pytest.raises(ValueError, match="must be positive"):
        fits[dist].zscores({"x": [25], "y": [0]})


def test_simulate(fits):
    res, new = fits["bcpe"], ABDOM[["x"]].sample(5000, replace=True, random_state=0)
    draws = res.simulate(new, rng=1)
    assert draws.equals(res.simulate(new, rng=np.random.default_rng(1))) and draws.index.equals(new.index)
    assert stats.kstest(res.zscores(new.assign(y=draws.to_numpy())), "norm").pvalue > 0.01
    assert res.simulate({"x": [20, None]}, rng=0).isna().tolist() == [False, True]


def test_extrapolates_along_the_tangent_with_a_warning(fits):
    res, end = fits["bccg"], ABDOM.x.max()
    inside = res.predict({"x": [end - 1e-4, end]}, which="linear")
    with pytest.warns(InferenceWarning, match="x is outside the fitted range, 12.29 to 42.43"):
        beyond = res.predict({"x": [end + 2]}, which="linear")
    assert beyond[0] == pytest.approx(inside[1] + 2 * (inside[1] - inside[0]) / 1e-4, abs=1e-5)


def test_rows_that_are_all_missing(fits):
    assert fits["bcpe"].centiles({"x": [np.nan]}).isna().all(axis=None)
    assert fits["bct"].zscores({"x": [np.nan], "y": [3]}).isna().all()


@TOO_SIMPLE
def test_prediction_limits_in_the_lognormal_case():
    res, new = bctid.lms("y ~ np.log(x)", ABDOM, nu=0).fit(), {"x": [13, 30]}
    ols = smf.ols("np.log(y) ~ np.log(x)", ABDOM).fit().get_prediction(pd.DataFrame(new))
    half = stats.norm.isf(0.025) * np.sqrt(608 / 610) * ols.se_obs
    limits = res.get_prediction(new).summary_frame()[["obs_ci_lower", "obs_ci_upper"]]
    assert_allclose(np.log(limits).T, [ols.predicted_mean - half, ols.predicted_mean + half], rtol=1e-8)


@pytest.mark.parametrize(("tau", "seed", "message"), [(2, 7, "tau runs to infinity"), (1, 0, "tau runs to 0")])
def test_bcpe_with_five_rows_for_each_parameter(tau, seed, message):
    model = bctid.lms("y ~ bs(age, df=6) + sex", growth(bctid.bcpe, tau, n=60, seed=seed), sigma="~ age", dist="bcpe")
    with pytest.warns(ConvergenceWarning, match=message):
        assert not model.fit().converged


def test_mean_is_infinite_where_it_does_not_exist(fits):
    with pytest.warns(InferenceWarning, match="mean is infinite"):
        assert fits["bct"].predict({"x": [20]}, which="mean")[0] == np.inf


def test_summary_has_a_block_for_each_parameter(fits):
    blocks = fits["bct"].summary2().tables[1:]
    assert [block.index[-1] for block in blocks] == ["bs(x, df=5)[4]", "sigma:x", "nu:Intercept", "tau:Intercept"]


def test_pickle(fits):
    new = {"x": [20, 30]}
    assert pickle.loads(pickle.dumps(fits["bcpe"])).centiles(new).equals(fits["bcpe"].centiles(new))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (ABDOM.assign(y=ABDOM.y - 56), {}, "y must be positive, but row 2 has 0"),
        (ABDOM.assign(y=3.0), {}, "constant"),
        (ABDOM[100:400:100], {}, "[Tt]oo few"),
        (ABDOM[100:500:100], {}, "[Tt]oo few"),
        (ABDOM, {"dist": "normal"}, "dist must be"),
        (ABDOM, {"tau": "~ x"}, "bccg has no tau"),
        (ABDOM, {"sigma": -1}, "sigma must be"),
        (ABDOM, {"nu": "y ~ x"}, "takes no response"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(ValueError, match=message):
        bctid.lms("y ~ x", data, **options)


def test_names_a_level_whose_spread_is_zero():
    d = ABDOM.assign(g=np.arange(610) == 7)
    with pytest.warns(ConvergenceWarning, match="sigma runs to 0 in 1 of 610 rows"):
        assert not bctid.lms("y ~ np.log(x) + g", d, sigma="~ g").fit().converged


@pytest.fixture(scope="module")
def by_sex():
    d = growth(bctid.bccg)
    return d, bctid.lms("y ~ bs(age, df=4) + sex", d, sigma="~ age").fit()


def test_growth_chart(by_sex):
    (d, res), ax = by_sex, Figure().subplots()
    assert res.plot_centiles("age", [10, 90], at={"sex": "f"}, ax=ax) is ax.figure
    girls, (ages, top) = d[d.sex == "f"], ax.lines[0].get_data()
    assert_allclose(top, res.centiles({"age": ages, "sex": "f"}, 0.9))
    assert ax.lines[0].get_label() == f"90 ({100 * (girls.y < res.centiles(girls, 0.9)).mean():.1f}%)"
    assert len(ax.collections[0].get_offsets()) == len(girls) and "sex = f" in ax.get_title()
    assert f"sex = {d.sex.mode()[0]}" in res.plot_centiles(ax=Figure().subplots()).axes[0].get_title()
    for options, message in (
        ({"x": "sex"}, "x must"),
        ({"at": {"sex": "x"}}, "No fitted"),
        ({"at": {"b": 1}}, "at must"),
    ):
        with pytest.raises(ValueError, match=message):
            res.plot_centiles(**options)


def test_density_plot(by_sex):
    d, res = by_sex
    y, density = res.plot_density(at={"sex": "m"}, ax=Figure().subplots()).axes[0].lines[0].get_data()
    exact = bctid.bccg.pdf(y[:, None], **res.predict_params(d[d.sex == "m"]).to_dict("list")).mean(axis=1)
    assert_allclose(density, exact, atol=0.03 * exact.max())
    assert integrate.trapezoid(density, y) == pytest.approx(1, abs=0.02)


def test_worm_plot(by_sex):
    worm = by_sex[1].plot_diagnostics(fig=Figure()).axes[3]
    normal, deviation = np.array(worm.collections[0].get_offsets()).T
    assert_allclose(normal, stats.norm.ppf((np.arange(500) + 0.5) / 500))
    assert_allclose(normal + deviation, np.sort(by_sex[1].zscores()))
    assert worm.lines[1].get_ydata().min() == pytest.approx(1.96 * np.sqrt(np.pi / 2 / 500), rel=1e-3)


@pytest.mark.filterwarnings("ignore:The data say little")
@pytest.mark.filterwarnings("ignore:The truncation removes")
@TOO_SIMPLE
def test_a_truncated_peak_is_found_where_nu_follows_a_curve():
    data = table("abdom")
    fit, line = (bctid.lms(f"y ~ {term}", data, nu="~ bt(x)").fit() for term in ("bt(x)", "x"))
    assert line.converged and line.llf == pytest.approx(bctid.bccg.logpdf(data.y, **line.predict_params()).sum())
    assert line.llf > -2761
    assert fit.nonlinearity().deviance.iloc[0] == pytest.approx(2 * (fit.llf - line.llf))


@pytest.mark.filterwarnings("ignore::bctid.InferenceWarning")
def test_a_power_never_ends_below_its_straight_line_in_silence():
    data, rest = table("lung"), {"sigma": "~ np.log(age)", "nu": "~ np.log(age)", "dist": "bcpe"}
    fit, line = (bctid.lms(f"slf ~ {t} + bs(np.log(age), df=4)", data, **rest).fit() for t in ("bt(height)", "height"))
    assert fit.llf < line.llf and "higher by 3.1 at another peak" in " ".join(str(fit.summary()).split())
    assert 0 <= fit.nonlinearity().deviance.iloc[0] < 1


def test_predict_takes_a_quantile():
    fit = bctid.lms("y ~ bt(x)", table("abdom")).fit()
    assert_allclose(fit.predict(which="quantile", q=0.9), bctid.bccg.ppf(0.9, **fit.predict_params()))
    with pytest.raises(ValueError, match="one probability"):
        fit.predict(which="quantile")

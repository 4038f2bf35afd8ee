"""Powers, errors and tests against brute-force profiles over R's lm and glm, and against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, stats

import bctid
from tests.cases.core import CASES, sample
from tests.support import table

pytestmark = pytest.mark.filterwarnings("ignore:The data say little")
D = sample()
PRESTIGE = "prestige ~ bt(income) + bt(education) + women + I(women**2)"
GAMMA = sm.families.Gamma(sm.families.links.Log())
# model, term: power, its error, coefficient, nonlinearity p-value, linear coefficient
FROM_R = {
    "wls": (
        lambda: bctid.wls("prestige ~ bt(income) + type", table("prestige"), weights="education"),
        "bt(income)",
        (-0.158044522, 0.293043143, -333.984265, 3.27348234e-4, 1.26343082e-3),
    ),
    "poisson": (
        lambda: bctid.poisson("interlocks ~ bt(assets) + nation + sector", table("ornstein")),
        "bt(assets)",
        (0.172164263, 0.0306271075, 0.628789143, 1.18940657e-80, 2.08505628e-5),
    ),
    "gamma": (
        lambda: bctid.glm("Volume ~ bt(Girth) + Height", table("trees"), family=GAMMA),
        "bt(Girth)",
        (0.106622503, 0.250023821, 14.1138003, 1.92217690e-3, 0.145281241),
    ),
    "spike-at-zero": (
        lambda: bctid.logit("status ~ bt(pgr, zero=True) + I(pgr == 0) + hormon", table("gbsg")),
        "bt(pgr)",
        (0.366631542, 0.249397475, -0.159216085, 0.0458568442, -2.30060213e-3),
    ),
}


@pytest.mark.parametrize("case", FROM_R)
def test_one_power(case):
    make, term, expected = FROM_R[case]
    r = make().fit()
    test = r.nonlinearity().loc[term]
    found = r.params[f"{term}.power"], r.bse[f"{term}.power"], r.params[term], test.pvalue, test.linear_coef
    assert found == pytest.approx(expected, rel=2e-5)


def test_two_powers_and_both_nonlinearity_tests():
    r = bctid.ols(PRESTIGE, table("prestige")).fit()
    assert r.llf == pytest.approx(-337.407681111, abs=1e-7)
    np.testing.assert_allclose(r.powers, [-0.03776936, 2.19282082], atol=1e-5)
    np.testing.assert_allclose(r.bse[r.powers.index], [0.17625644, 0.61889347], rtol=1e-5)
    np.testing.assert_allclose(r.nonlinearity().deviance, [25.8241878, 4.89138062], rtol=1e-6)
    np.testing.assert_allclose(r.nonlinearity(refit=False).deviance, [26.1755538, 5.02014254], rtol=1e-5)
    assert r.df_resid == 102 - 7


def test_two_exponentials_without_an_intercept():
    r = bctid.ols("conc ~ 0 + expo(time, degree=2)", table("indometh")).fit()
    assert list(r.params.index) == ["expo(time)[0]", "expo(time)[0].power", "expo(time)[1]", "expo(time)[1].power"]
    np.testing.assert_allclose(r.params, [2.77340696, -2.42627032, 0.606736098, -0.335568918], rtol=1e-5)
    np.testing.assert_allclose(r.bse[r.powers.index], [0.539234769, 0.137207372], rtol=1e-5)
    assert r.nonlinearity().df.tolist() == [3]


def test_powers_that_meet():
    d = table("wages")
    r = bctid.ols("wages ~ bt(age, degree=2, center=False) + education + sex", d).fit()
    p = r.powers.iloc[0]
    assert r.powers.iloc[1] == p == pytest.approx(-3.87764389, abs=1e-4)
    assert r.converged and np.isfinite(r.bse).all() and "powers meet" in str(r.summary())
    plain = smf.ols("wages ~ sex + I(age**p) + I(age**p * np.log(age)) + education", d).fit()
    np.testing.assert_allclose(r.params.drop(r.powers.index), plain.params, rtol=1e-6)
    assert r.model.loglike(r.params) == pytest.approx(r.llf)
    np.testing.assert_allclose(r.model.score(r.params) * r.bse, 0, atol=1e-5)


def test_three_powers_of_one_variable():
    x = np.exp(np.linspace(-2, 2, 200))
    y = 1 / x**2 + 5 * x**0.5 - 0.2 * x**2.5 + np.random.default_rng(0).normal(0, 1e-3, 200)
    r = bctid.ols("y ~ bt(x, degree=3)").fit()
    np.testing.assert_allclose(r.powers, [-2, 0.5, 2.5], atol=2e-3)
    assert r.nobs == len(y) and r.nonlinearity().df.tolist() == [5]


def test_automatic_shift():
    d = table("gbsg")
    with pytest.warns(bctid.DataWarning, match=r"shifted to pgr \+ 1\b"):
        r = bctid.poisson("status ~ bt(pgr) + hormon", d, exposure="rfstime").fit()
    assert r.powers.iloc[0] == pytest.approx(0.207540771, abs=1e-6)
    assert "pgr + 1" in str(r.summary())
    explicit = bctid.poisson("status ~ bt(pgr, shift=1) + hormon", d, exposure="rfstime").fit()
    pd.testing.assert_series_equal(explicit.params, r.params)


@pytest.mark.parametrize(
    ("term", "columns"),
    [
        ("bt(x) + z", "I(x**p) + z"),
        ("0 + bt(x) + z", "0 + I(x**p) + z"),
        ("bt(x):g", "I(x**p):g"),
        ("bt(x) * g", "I(x**p) * g"),
        ("0 + g + bt(x):g", "0 + g + I(x**p):g"),
        ("bt(x):w", "I(x**p):w"),
        ("bt(dose, zero=True)", "I((dose > 0) * (dose + (dose == 0))**p)"),
        ("bt(x / 1000) + bs(v, df=4)", "I((x / 1000)**p) + bs(v, df=4)"),
        ("expo(v) + z", "I(np.exp(p * v)) + z"),
    ],
)
def test_the_fit_is_the_peak_of_statsmodels_profile(term, columns):
    def plain(p):
        return smf.ols(f"y ~ {columns}", D).fit()

    r = bctid.ols(f"y ~ {term}", D).fit()
    power = r.powers.iloc[0]
    best = optimize.minimize_scalar(lambda p: -plain(p).llf, bounds=(power - 0.2, power + 0.3), options={"xatol": 1e-7})
    assert power == pytest.approx(best.x, abs=1e-5)
    assert r.llf == pytest.approx(plain(power).llf, abs=1e-8)
    np.testing.assert_allclose(r.predict(D.head(20)), plain(power).fittedvalues[:20])
    slopes = [name for name in r.params.index if "bt(" in name or "expo(" in name]
    np.testing.assert_allclose(r.params[slopes].drop(r.powers.index), plain(power).params.filter(like="I("), rtol=1e-7)
    assert r.profile(r.powers.index[0], [power + 0.11]).iloc[0] == pytest.approx(plain(power + 0.11).llf, abs=1e-7)


def test_fixed_powers():
    r = bctid.ols("y ~ bt(x, power=[0, 0, 2, 2], center=False) + expo(v, power=0.5, center=False)", D).fit()
    columns = "np.log(x) + I(np.log(x)**2) + I(x**2) + I(x**2 * np.log(x)) + np.exp(v / 2)"
    plain = smf.ols(f"y ~ {columns}", D).fit()
    np.testing.assert_allclose([r.params, r.bse], [plain.params, plain.bse])
    assert r.powers.empty and r.nonlinearity().empty and r.aic == pytest.approx(plain.aic)


@pytest.mark.parametrize("power", ["", ", power=-1"])
def test_centring_moves_only_the_intercept(power):
    raw, centred, mean = (bctid.ols(f"y ~ bt(x, center={c}{power}) + z", D).fit() for c in (False, 2, "'mean'"))
    p = -1 if power else raw.powers.iloc[0]
    for r, centre in ((centred, 2), (mean, D.x.mean())):
        pd.testing.assert_series_equal(r.params[1:], raw.params[1:])
        assert r.params["Intercept"] == pytest.approx(raw.params["Intercept"] + raw.params["bt(x)"] * centre**p)


@pytest.mark.parametrize("kind", ["bt", "expo"])
def test_years_are_rescaled_only_when_they_must_be(kind):
    year = np.arange(1980.0, 2025)
    y = (year / 2000) ** 400 + np.random.default_rng(1).normal(0, 0.1, 45)
    r = bctid.ols(f"y ~ {kind}(year, center=False)", {"y": y, "year": year}).fit()
    a, b, p = r.params
    assert r.converged and np.isfinite(r.bse).all() and "rescaled" in str(r.summary())
    np.testing.assert_allclose(
        r.fittedvalues, a + b * ((year / 2000) ** p if kind == "bt" else np.exp(p * (year - 2000)))
    )
    assert r.model.loglike(r.params) == pytest.approx(r.llf)
    assert "rescaled" not in str(bctid.ols("y ~ bt(x)", D).fit().summary())


@pytest.mark.parametrize("option", ["init=-2", "init=[-2, -1, 0, 0.5, 1, 2, 3]", "init=np.arange(-1, 2)"])
def test_starting_powers(option):
    assert bctid.ols(f"y ~ bt(x, {option})", D).fit().llf == pytest.approx(bctid.ols("y ~ bt(x)", D).fit().llf)


def test_start_params_and_trace(capsys):
    model = bctid.logit("binary ~ bt(x) + z", D)
    first = model.fit(disp=True)
    assert "bt(x).power = " in capsys.readouterr().out
    assert model.fit(start_params=first.params, maxiter=1).converged


@pytest.mark.parametrize(
    "case", ["ols", "ols-degree-2", "ols-interaction", "logit", "probit", "poisson", "cloglog", "gamma"]
)
@pytest.mark.parametrize("options", [{}, {"cov_type": "cluster", "cov_kwds": {"groups": "cluster"}}])
def test_auxiliary_fit(case, options):
    r = CASES[case]().fit(**options)
    aux, names = r.aux_results, [name.replace(".power", ".aux") for name in r.params.index]
    assert aux.tvalues.filter(like=".aux").abs().max() < 1e-3
    np.testing.assert_allclose(aux.bse[names], r.bse, rtol=1e-5)
    np.testing.assert_allclose(
        aux.params[r.params.index.drop(r.powers.index)], r.params.drop(r.powers.index), rtol=1e-5
    )


@pytest.mark.parametrize("unit", [1e-150, 1e150])
@pytest.mark.parametrize(("model", "response"), [("ols", "y"), ("logit", "binary"), ("glm", "y")])
def test_auxiliary_fit_in_extreme_units(model, response, unit):
    r = getattr(bctid, model)(f"{response} ~ bt(x) + z", D.assign(x=D.x * unit)).fit()
    assert r.aux_results.llf == pytest.approx(r.llf)
    assert abs(r.aux_results.tvalues["bt(x).aux"]) < 1e-3
    assert r.aux_results.bse["bt(x).aux"] == pytest.approx(r.bse["bt(x).power"], rel=1e-4)


def test_transformed():
    r = bctid.ols("y ~ bt(x, center=False) + z", D).fit()
    b, p = r.params[["bt(x)", "bt(x).power"]]
    expected = pd.DataFrame({"bt(x)": D.x**p, "bt(x).aux": b * D.x**p * np.log(D.x)})
    pd.testing.assert_frame_equal(r.transformed(), expected)


def test_profile_limits_re_estimate_the_other_power():
    d = table("prestige")
    r = bctid.ols(PRESTIGE, d).fit()
    limits = r.conf_int(0.1, method="profile")
    for limit in limits.loc["bt(education).power"]:
        held = bctid.ols(PRESTIGE.replace("bt(education)", "bt(education, power=limit)"), d).fit()
        assert 2 * (r.llf - held.llf) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-5), limit
    pd.testing.assert_series_equal(limits.loc["women"], r.conf_int(0.1).loc["women"])
    assert r.profile("bt(income).power").max() == pytest.approx(r.llf)


def test_profile_keeps_two_powers_in_order():
    d = table("indometh")
    r = bctid.ols("conc ~ 0 + expo(time, degree=2)", d).fit()

    def at(low, high):
        return bctid.ols(f"conc ~ 0 + expo(time, power=[{low}, {high}])", d).fit().llf

    best = optimize.minimize_scalar(lambda high: -at(-4, high), bounds=(-4, 0))
    np.testing.assert_allclose(r.profile("expo(time)[0].power", [-4, -0.2]), [-best.fun, at(-0.2, -0.2)], atol=1e-6)


def test_an_open_profile_limit_is_infinite():
    d = pd.DataFrame({"x": np.arange(1, 11), "y": [8.9, 5.3, 4.6, 4.1, 4.4, 4.3, 4.9, 5.2, 5.5, 5.9]})
    r = bctid.ols("y ~ bt(x)", d).fit()
    lower, upper = r.conf_int(method="profile").loc["bt(x).power"]
    assert lower == -np.inf and -4.2203 < upper < 0


def test_robust_nonlinearity_is_the_robust_test_of_x_log_x():
    test = bctid.ols("y ~ bt(x) + z", D).fit(cov_type="HC3", use_t=False).nonlinearity().iloc[0]
    added = smf.ols("y ~ x + z + I(x * np.log(x))", D).fit(cov_type="HC3", use_t=True)
    assert (test.statistic, test.pvalue) == pytest.approx((added.tvalues.iloc[-1] ** 2, added.pvalues.iloc[-1]))
    assert test.linear_se == pytest.approx(smf.ols("y ~ x + z", D).fit(cov_type="HC3").bse["x"])


def test_hypotheses_about_powers():
    r = bctid.ols("y ~ bt(x) + z", D.assign(x=D.x * 1e60)).fit()
    t = (r.params["bt(x).power"] - 1) / r.bse["bt(x).power"]
    assert r.t_test("bt(x).power = 1").tvalue.item() == pytest.approx(t)
    assert r.wald_test("bt(x).power = 1").statistic == pytest.approx(t**2)
    assert r.wald_test("bt(x), z").df_num == 2
    with pytest.warns(bctid.InferenceWarning, match="Use anova"):
        assert list(r.wald_test_terms().table.index) == ["Intercept", "bt(x)", "bt(x).power", "z"]
    linear = bctid.ols("y ~ x + z", D).fit()
    assert r.compare_lr_test(linear)[::2] == pytest.approx((r.nonlinearity().deviance.iloc[0], 1))


def test_observed_information():
    r = CASES["probit"]().fit(cov_type="oim")
    np.testing.assert_allclose(r.cov_params(), np.linalg.inv(-r.model.hessian(r.params)), rtol=1e-5)


@pytest.mark.parametrize("power", [-1.5, 0.5, 2.0])
def test_data_without_noise(power):
    x = np.linspace(0.5, 9, 30)
    r = bctid.ols("y ~ bt(x, center=False)", {"x": x, "y": 1 + 3 * x**power}).fit()
    assert r.converged and r.params.tolist() == pytest.approx([1, 3, power])


def test_names_may_be_typed_as_in_the_formula():
    r = bctid.ols("y ~ bt(x/1000)", D).fit()
    assert r.t_test("bt(x/1000).power=1").effect.item() == r.powers.iloc[0]
    assert r.profile("bt(x/1000)", r.powers).iloc[0] == pytest.approx(r.llf)


def test_likelihood_ratios_need_comparable_fits():
    linear, curved = smf.ols("y ~ x", D).fit(), bctid.ols("y ~ bt(x)", D).fit()
    censored = bctid.ols("cens(y, left=y < -99) ~ bt(x)", D).fit()
    assert censored.compare_lr_test(linear) == pytest.approx(curved.compare_lr_test(linear))
    with pytest.raises(ValueError, match="different responses or rows"):
        bctid.ols("np.log(y) ~ bt(x)", D).fit().compare_lr_test(linear)
    with pytest.raises(ValueError, match="different responses or rows"):
        bctid.ols("y ~ bt(x)", D[:150]).fit().compare_lr_test(smf.ols("y ~ x", D[150:]).fit())


@pytest.mark.parametrize("width", [1e-15, 1e-9, 1e-6, 1e-4])
@pytest.mark.parametrize("response", ["{}", "bc({})"])
def test_narrow_intervals_are_nearly_exact_values(width, response):
    exact = bctid.ols(f"{response.format('cens(y, left=y < 0)')} ~ bt(x)", D).fit()
    narrow = bctid.ols(f"{response.format('interval(y * (1 - width), y * (1 + width))')} ~ bt(x)", D).fit()
    np.testing.assert_allclose([narrow.params, narrow.bse], [exact.params, exact.bse], rtol=1e-4)
    if width > 1e-12:
        assert narrow.llf == pytest.approx(exact.llf + np.log(2 * width * D.y).sum(), abs=1e-3)


@pytest.mark.parametrize(("power", "eql", "response"), [(0, False, "z"), (3, False, "positive"), (1.5, True, "count")])
def test_every_tweedie_family_has_a_finite_likelihood(power, eql, response):
    link = sm.families.links.Identity() if power == 0 else sm.families.links.Log()
    r = bctid.glm(f"{response} ~ x", D, family=sm.families.Tweedie(link, power, eql)).fit()
    same = {0: sm.families.Gaussian(), 3: sm.families.InverseGaussian(link), 1.5: sm.families.Tweedie(link, 1.5)}[power]
    assert r.converged and r.llf == pytest.approx(same.loglike(D[response].to_numpy(), r.mu.to_numpy(), scale=r.scale))

"""growth_chart, and the checks of z-scores by age."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bctid
from bctid._engine.newton import Settings, climb
from bctid._face.results import fit_of
from bctid._families.lms.ranges import misfits
from bctid._fit.smoothing import _smoother
from tests.support import reloaded, table


def law(age, boy=0.0, tau=7.0):
    peak = 3 * np.exp(-(((np.sqrt(age) - 0.9) / 0.5) ** 2))
    return bctid.bct(14 + peak + 0.02 * age**2 + boy * age / 6, 0.07 + 0.002 * age, -0.8, tau)


@cache
def children(n=1500, tau=7.0):
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"age": (18 * rng.uniform(size=n) ** 2).round(2), "sex": rng.choice(["f", "m"], n)})
    return d.assign(
        bmi=law(d.age, tau=tau).rvs(random_state=rng), split=law(d.age, d.sex == "m", tau).rvs(random_state=rng)
    )


@cache
def chart():
    return bctid.growth_chart("bmi", "age", children())


def test_it_finds_the_infant_peak_and_the_heavy_tails():
    ages, q = np.array([0, 0.3, 0.8, 2, 6, 12, 17]), np.array([0.03, 0.5, 0.97])
    assert children().age.min() == 0 and chart().model.dist == "bct" and "chosen by BIC" in str(chart().summary())
    found = stats.norm.ppf(law(ages[:, None]).cdf(chart().centiles({"age": ages}, q)))
    assert np.abs(found - stats.norm.ppf(q)).max() < 0.35
    assert reloaded(chart(), remove_data=True).centiles({"age": ages}).equals(chart().centiles({"age": ages}))


def test_it_is_gamlss_fit_to_the_fetuses():
    """gamlss 5.5: gamlss(y ~ pb(x), sigma.formula = ~ pb(x), family = BCTo) has this AIC and these mu."""
    result = bctid.growth_chart("y", "x", table("abdom"), dist="bct", power=None, nu="~ 1", tau="~ 1")
    assert result.aic == pytest.approx(4796.5, abs=2)
    assert_allclose(
        result.predict(which="mu").iloc[[0, 149, 299, 449, 609]], [61.86, 152.9, 224.22, 302.08, 363.42], 5e-3
    )


def test_each_sex_has_its_own_curves_whatever_the_names():
    d = children(900, 1e6).rename(columns={"split": "BMI (kg/m2)", "sex": "class"})
    result = bctid.growth_chart("BMI (kg/m2)", "age", d, dist="bccg", by="class", cov_type="HC0", eval_env={"s": abs})
    assert len(result.edf) == 6 and result.cov_type == "HC0"
    assert_allclose(result.predict({"age": [12, 12], "class": ["f", "m"]}), law(12, np.array([0, 1])).median(), 0.03)
    assert result.q_stats("age", 5, at={"class": "f"})["n"].sum() == (d["class"] == "f").sum()


def test_a_basis_grows_as_it_must():
    rng = np.random.default_rng(0)
    age = rng.uniform(0, 10, 500)
    d = {"age": age, "y": np.exp(0.3 * np.sin(4.5 * age) + rng.normal(0, 0.1, 500))}
    assert bctid.growth_chart("y", "age", d, "bccg", power=None, sigma="~ 1", nu=0).edf.iloc[0] > 22


def test_the_smoothness_survives_a_last_step_past_the_edge_of_a_flat_law():
    fit = fit_of(bctid.lms("bmi ~ s(age)", children(300), dist="bcpe").fit())
    objective, smoother = fit.problem.objective, _smoother(fit.problem)
    peak = climb(objective, fit.theta, fit.problem.box, Settings())
    theta = peak.theta.copy()
    theta[objective.spans[3]] = 14.0  # the log of tau
    assert objective.evaluate(theta).value == -np.inf
    assert_allclose(
        smoother.df(objective, replace(peak, theta=theta)), fit.problem.smoothness["s(age)"].edf - 1, atol=0.5
    )


def test_ages_below_zero_get_a_remedy_that_works():
    early = children(300).assign(age=lambda d: d.age - 0.2)
    with pytest.raises(ValueError, match="Set power=None"):
        bctid.growth_chart("bmi", "age", early, dist="bccg")
    assert bctid.growth_chart("bmi", "age", early, dist="bccg", power=None).converged


def test_a_stiff_spline_warns_where_it_misses():
    with pytest.warns(
        bctid.InferenceWarning, match=r"z-scores are off where age is [012][.\d]* to .* average [-+]\d.\d+, not 0"
    ):
        result = bctid.lms("bmi ~ bs(age, df=4)", children()).fit()
    assert result.q_stats("age").loc["pvalue", "mean"] < 1e-10 < 0.01 < chart().q_stats("age").loc["pvalue"].min()


def test_a_lognormal_chart_of_skewed_data_warns_and_its_remedy_works():
    boys = table("dutch_boys")
    with pytest.warns(bctid.InferenceWarning, match=r"have a skewness of \+.* nu='~ s\(age\)'"):
        bctid.lms("bmi ~ s(age)", boys, sigma="~ s(age)", nu=0).fit()
    assert bctid.lms("bmi ~ s(age)", boys, sigma="~ s(age)", nu="~ s(age)").fit().converged


def test_heavy_tails_do_not_pass_for_skewness():
    rng = np.random.default_rng(0)
    sample = SimpleNamespace(weights=None, probability=None, variables={"x": rng.uniform(size=4000)})
    assert not any(
        "skew" in said.text for _ in range(40) for said in misfits(sample, rng.standard_t(5, 4000) * 0.775, ["x"], True)
    )


def test_q_statistics_are_scipys_tests_in_each_range():
    found, z = chart().q_stats("age", 4), chart().zscores()
    first = z[children().age <= float(found.index[0].split()[-1])]
    variance = stats.norm.ppf(stats.chi2.cdf((len(first) - 1) * first.var(), len(first) - 1))
    expected = [
        len(first),
        first.sum() / len(first) ** 0.5,
        variance,
        stats.skewtest(first)[0],
        stats.kurtosistest(first)[0],
    ]
    assert_allclose(found.iloc[0], expected, atol=2e-3)
    assert_allclose(found.loc["Q"].iloc[1:], (found.iloc[:4, 1:] ** 2).sum())


def test_q_statistics_lose_what_the_formulas_can_follow():
    d = children(900, 1e6).assign(
        year=lambda d: d.age // 3, y=lambda d: np.exp(stats.norm.ppf(law(d.age, tau=1e6).cdf(d.bmi)) / 10)
    )
    counted = bctid.lms("y ~ year", d.assign(n=2), nu=0, freq_weights="n").fit().q_stats("year", 40)
    assert_allclose(counted.loc["df"].iloc[1:], [4, 5, 6, 6])
    assert_allclose(
        counted, bctid.lms("y ~ year", pd.concat([d, d], ignore_index=True), nu=0).fit().q_stats("year", 40), 1e-5
    )


def test_worm_plots_by_age():
    figure = chart().plot_diagnostics(by="age", groups=4)
    assert [ax.get_title() for ax in figure.axes] == [f"age {label}" for label in chart().q_stats("age", 4).index[:4]]
    assert sum(len(ax.collections[0].get_offsets()) for ax in figure.axes) == 1500
    plt.close(figure)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: bctid.growth_chart("bmi", "agee", d), "agee"),
        (lambda d: bctid.growth_chart("bmi", "bmi", d), "different columns"),
        (lambda d: bctid.growth_chart(d.bmi, "age", d), "y must be the name of a column"),
        (lambda d: bctid.growth_chart("bmi", "age", d, dist="normal"), "dist must be 'auto'"),
        (lambda d: bctid.growth_chart("bmi", "age", d.assign(age=d.age - 1)), "age to be 0 or more"),
        (lambda d: bctid.growth_chart("bmi", "age", d.assign(bmi=d.bmi - 14)), "must be positive"),
        (lambda d: bctid.growth_chart("bmi", "age", d, k=500), "from 4 to 200"),
        (lambda _: chart().q_stats("sex"), "x must name one of the model's numeric variables"),
        (lambda _: chart().q_stats("age", 1), "groups must be a whole number"),
        (lambda _: chart().q_stats("age", 100), "Pass groups=75"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(children())


def test_bct_is_not_fitted_to_light_tails_where_it_has_no_maximum():
    rng = np.random.default_rng(0)
    age = rng.uniform(0, 5, 300)
    d = {"age": age, "y": (3 + age) * np.exp(stats.truncnorm(-2.6, 2.6).rvs(300, rng) / 10)}
    options = {"power": None, "sigma": "~ 1", "nu": 0}
    assert "bct was not fitted" in " ".join(str(bctid.growth_chart("y", "age", d, **options).summary()).split())
    with pytest.warns(bctid.ConvergenceWarning):
        bctid.growth_chart("y", "age", d, "bct", tau="~ 1", **options)

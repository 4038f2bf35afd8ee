"""Predictions at the ends of their range, with statsmodels' keywords, and for the quantiles of a GLM."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import bctid
from tests.support import smokers, table

DATA = smokers()
NEW = DATA[:4]


def test_missing_weights_warn_once_where_sigma_matters():
    fit, new = bctid.wls("bc(y, lmbda=0) ~ x", DATA, weights="t").fit(), NEW[["x"]]
    fit.get_prediction(new).conf_int()
    for call in (
        lambda **w: fit.predict(new, which="mean", **w),
        lambda **w: fit.predict_quantile(new, [0.1, 0.9], **w),
        lambda **w: fit.get_prediction(new, **w).summary_frame(),
        lambda **w: fit.get_prediction(new, which="mean", **w).summary_frame(),
    ):
        with pytest.warns(bctid.InferenceWarning, match="weights=") as caught:
            assert_allclose(call(), call(weights=1))
        assert len(caught) == 1


def test_mass_beyond_the_pole_makes_the_mean_infinite():
    y = np.minimum(1 + np.random.default_rng(0).pareto(1.5, 2000), 3)
    fit = bctid.ols("bc(cens(y, right=top)) ~ 1", {"y": y, "top": y == 3}).fit()
    assert fit.lmbda < -1
    with pytest.warns(bctid.InferenceWarning, match="inf") as caught:
        row = fit.get_prediction({"y": [1]}, which="mean").summary_frame().iloc[0]
    assert sum("mean" in str(w.message) for w in caught) == 1
    assert row["mean"] == row.mean_ci_upper == np.inf != row.mean_ci_lower and np.isnan(row.mean_se)


def test_a_median_that_is_never_reached():
    data = table("gbsg").assign(status=lambda d: d.status * (d.rfstime < 700))
    fit = bctid.survreg("rfstime ~ nodes", data, status="status", dist="gompertz").fit()
    with pytest.warns(bctid.InferenceWarning, match="infinite"):
        row = fit.get_prediction({"nodes": [15]}).summary_frame().iloc[0]
    assert 0 < row.ci_lower < row.predicted == row.ci_upper == np.inf
    with pytest.warns(bctid.InferenceWarning, match="not finite"):
        fit.get_margeff()


@pytest.mark.parametrize("term", ["bt(x)", "bt(x, power=0.5)"])
@pytest.mark.parametrize("new", [{"x": np.nan, "g": "a"}, DATA[:0]])
def test_no_complete_row(term, new):
    fit = bctid.ols(f"y ~ {term} * g", DATA).fit()
    for found in (fit.predict(new), fit.predict_quantile(new, 0.9), fit.get_prediction(new).summary_frame()):
        assert len(found) == isinstance(new, dict) and np.isnan(found.to_numpy()).all()


@pytest.mark.parametrize("model", [bctid.ols, bctid.poisson])
def test_keywords_and_pickles(model):
    fit = model("c ~ bt(x)", DATA).fit()
    assert_allclose(fit.predict(NEW, transform=True), fit.get_prediction(NEW, transform=True).predicted)
    assert_allclose(fit.predict(NEW, which="quantile", q=0.9), fit.predict_quantile(NEW, 0.9))
    for method in (fit.predict, fit.get_prediction):
        with pytest.raises(ValueError, match="original variables"):
            method(NEW, transform=False)
        with pytest.raises(ValueError, match="which='linear'"):
            method(NEW, linear=True)
        with pytest.raises(TypeError, match="takes no option 'ofset'"):
            method(NEW, ofset=1)
    for report in (fit.get_prediction(NEW), fit.get_margeff()):
        pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(report)).summary_frame(), report.summary_frame())


def test_a_quantile_below_the_lower_bound():
    with pytest.warns(bctid.InferenceWarning, match="quantile below the response's lower bound, 0"):
        assert bctid.ols("bc(x, lmbda=1) ~ 1", DATA).fit().predict_quantile(NEW, 0.01).tolist() == [0] * 4


@pytest.mark.parametrize(
    ("family", "law"),
    [
        (sm.families.Gaussian(), lambda mean, variance: stats.norm(mean, variance**0.5)),
        (sm.families.Gamma(sm.families.links.Log()), lambda m, v: stats.gamma(m * m / v, scale=v / m)),
        (sm.families.InverseGaussian(sm.families.links.Log()), lambda m, v: stats.invgauss(v / m**2, scale=m**3 / v)),
    ],
)
def test_continuous_quantiles_have_the_fitted_moments(family, law):
    fit = bctid.glm("y ~ x", DATA, family=family, var_weights="t").fit()
    mean = fit.predict(NEW).to_numpy()
    variance = fit.scale * family.variance(mean) / NEW.t.to_numpy()
    assert_allclose(law(mean, variance).stats(), [mean, variance])
    assert_allclose(law(mean, variance).cdf(fit.predict_quantile(NEW, 0.9)), 0.9)


def test_quantiles_of_counts():
    fit = bctid.poisson("c ~ x", DATA, exposure="t").fit()
    assert_allclose(fit.predict_quantile(NEW, 0.9), stats.poisson.ppf(0.9, fit.predict(NEW)))
    with pytest.raises(ValueError, match="no standard errors"):
        fit.get_prediction(NEW, which="quantile", q=0.9)
    fit = bctid.negativebinomial("c ~ x", DATA).fit()
    size = 1 / fit.params["alpha"]
    assert_allclose(fit.predict_quantile(NEW, 0.9), stats.nbinom.ppf(0.9, size, size / (size + fit.predict(NEW))))
    fit = bctid.logit("smoker ~ y", DATA).fit()
    assert_allclose(fit.predict_quantile(), fit.predict() > 0.5)
    fit, trials = bctid.glm("c + k ~ x", DATA, family=sm.families.Binomial()).fit(), DATA.c + DATA.k
    for found in (fit.predict_quantile(q=0.2), fit.predict_quantile(DATA, 0.2, var_weights=trials)):
        assert_allclose(found * trials, stats.binom.ppf(0.2, trials, fit.predict()))
    with pytest.raises(ValueError, match="trials"):
        fit.predict_quantile(NEW)
    with pytest.raises(ValueError, match="Tweedie family has no quantiles"):
        bctid.glm("c ~ x", DATA, family=sm.families.Tweedie(var_power=1.5)).fit().predict_quantile()


def test_a_censored_logarithm_gives_ratios():
    data = DATA.assign(nd=DATA.y < 24, y=DATA.y.clip(lower=24))
    forms = ("cens(np.log(y), left=nd)", "bc(cens(y, left=nd), lmbda=0)")
    first, second = (bctid.ols(f"{left} ~ x", data).fit().tidy(exponentiate=True) for left in forms)
    assert_allclose(first.estimate, second.estimate, rtol=1e-6)
    with pytest.raises(ValueError, match="not logarithms"):
        bctid.ols("cens(y, left=np.log(y) < 3.2) ~ x", data).fit().tidy(exponentiate=True)


def test_a_mean_beyond_the_pole_of_its_link_warns():
    x = np.linspace(1, 8, 60)
    fit = bctid.glm("y ~ x", {"x": x, "y": (1 + 0.1 * np.sin(9 * x)) / (1 - 0.1 * x)}, family=sm.families.Gamma()).fit()
    for call in (lambda: fit.predict({"x": [20]}), lambda: fit.effect("x", 20, 1)):
        with pytest.warns(bctid.InferenceWarning, match="the Gamma family cannot have"):
            call()

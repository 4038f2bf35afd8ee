"""upper_limit, exceedance and the observed mean, against EnvStats, simulation and each other."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats

import bctid
from bctid._families.normal import along_lambda
from tests._families.normal.reference import DATA, R
from tests.support import reloaded

FEW, ROW = DATA[:15], DATA[:1]
CUT = DATA.assign(v=DATA.conc.clip(2, 8), low=DATA.conc < 2, high=DATA.conc > 8)


def limit(res, kind, new=ROW, **options):
    return res.upper_limit(new, kind, **options).iloc[0]


def test_they_are_envstats():
    res, expected = bctid.ols("conc ~ 1", FEW).fit(), R["normal"]
    assert limit(res, "mean", confidence=0.9) == pytest.approx(expected["mean"])
    assert limit(res, "tolerance", confidence=0.9, coverage=0.99) == pytest.approx(expected["tolerance"])
    assert_allclose([limit(res, "prediction", k=k) for k in (1, 3, 20)], expected["prediction"], rtol=1e-4)
    res = bctid.ols("conc ~ 1", FEW[:5]).fit()
    assert_allclose([limit(res, "prediction", k=k) for k in (2, 10)], R["five"], rtol=1e-4)
    res, expected = bctid.ols("bc(conc, lmbda=0) ~ 1", FEW).fit(), R["lognormal"]
    assert limit(res, "tolerance") == pytest.approx(expected["tolerance"])
    assert limit(res, "prediction", k=5) == pytest.approx(expected["prediction"], rel=1e-4)
    assert limit(res, "mean", method="normal") == pytest.approx(expected["land"], rel=1e-4)
    assert limit(bctid.ols("y ~ x", DATA).fit(), "tolerance", {"x": [6]}) == pytest.approx(R["regression"])


@pytest.mark.parametrize("x", [1.0, 9.0])
def test_k_future_values_with_a_covariate_and_weights(x):
    d = FEW.assign(w=np.arange(1.0, 16))
    res = bctid.wls("y ~ x", d, weights="w").fit()
    new = pd.DataFrame({"x": [x], "w": 4.0})
    found, rng, count = res.get_prediction(new), np.random.default_rng(0), 400_000
    factor = (limit(res, "prediction", new, k=6) - found.predicted[0]) / res.scale**0.5
    bounds = rng.normal(0, found.se[0] / res.scale**0.5, count) + factor * np.sqrt(rng.chisquare(13, count) / 13)
    assert (stats.norm.cdf(bounds, scale=0.5) ** 6).mean() == pytest.approx(0.95, abs=1e-3)
    assert limit(res, "prediction", new) == pytest.approx(found.conf_int(obs=True, alpha=0.1)[0, 1])


@pytest.mark.parametrize(
    "response", ["bc(conc, lmbda=0.2)", "bc(cens(v, left=low, right=high), lmbda=0)", "bc(conc)", "yj(y)"]
)
def test_tolerance_quantile_and_exceedance_limits_agree(response):
    res = bctid.ols(f"{response} ~ x", CUT).fit()
    lower, upper = res.get_prediction(ROW, "quantile", q=0.9).conf_int(alpha=0.1)[0]
    assert limit(res, "tolerance", coverage=0.9) == pytest.approx(upper)
    limits = res.get_prediction(DATA.iloc[[0, 0]].reset_index(), "exceedance", value=[lower, upper]).conf_int(alpha=0.1)
    assert_allclose(limits.diagonal(), 0.1, rtol=1e-6)
    assert_allclose(res.predict(DATA, "exceedance", value=res.predict_quantile(DATA, 0.8)), 0.2)
    if response.startswith("bc"):
        assert_allclose(res.get_prediction(ROW, "exceedance", value=0).summary_frame().iloc[0], [1, 0, 1, 1])


def test_averaging_over_lambda_meets_the_delta_method_in_a_large_sample(monkeypatch):
    d = pd.DataFrame({"y": np.random.default_rng(0).gamma(3, size=20_000)})

    def margins():
        res = bctid.ols("bc(y) ~ 1", d).fit()
        assert res.upper_limit(kind="prediction", k=2).nunique() == 1
        found = res.get_prediction(d[:1], "quantile", q=0.999)
        limits = [limit(res, "tolerance", d[:1], coverage=0.999), found.conf_int(alpha=0.1)[0, 1]]
        chance = res.get_prediction(d[:1], "exceedance", value=found.predicted[0]).conf_int()[0]
        return [*(limits - found.predicted), *(chance - 0.001)]

    linearised = margins()
    monkeypatch.setattr(along_lambda, "_SHARP", 0.0)
    assert_allclose(margins(), linearised, rtol=0.03)


def test_the_limit_is_that_of_box_and_coxs_average_over_lambda():
    y, n = FEW.conc.to_numpy(), len(FEW)
    found = limit(bctid.ols("bc(conc) ~ 1", FEW).fit(), "tolerance", coverage=0.75, confidence=0.9)
    grid = np.linspace(-3, 3, 301)
    z, bound = special.boxcox(y[:, None], grid), special.boxcox(found, grid)
    weights = special.softmax([(n - 1) / n * stats.boxcox_llf(each, y) for each in grid])
    confidences = stats.nct.cdf((bound - z.mean(0)) / stats.sem(z), n - 1, special.ndtri(0.75) * n**0.5)
    assert weights @ confidences == pytest.approx(0.9, abs=1e-3)


def test_with_non_detects_the_average_charges_its_parameters_to_the_detected_values():
    d = FEW.assign(v=FEW.conc.clip(FEW.conc.median()), nd=FEW.conc < FEW.conc.median())
    with pytest.warns(bctid.InferenceWarning, match="say little about lambda"):
        found = limit(bctid.ols("bc(cens(v, left=nd)) ~ 1", d).fit(), "tolerance", coverage=0.75, confidence=0.9)
    left, heights, confidences = 1 - 2 / (~d.nd).sum(), [], []
    for lmbda in np.arange(-7, 7.1, 0.5):
        res = bctid.ols(f"bc(cens(v / 4, left=nd), lmbda={lmbda}) ~ 1", d).fit()
        (mean, sigma), cov = res.params, res.cov_params().to_numpy() / res.scale
        lean = cov[0, 1] / cov[1, 1]
        rest = np.sqrt(cov[0, 0] - lean * cov[0, 1])
        t = ((special.boxcox(found / 4, lmbda) - mean) / sigma + lean) * left**0.5 / rest
        confidences.append(stats.nct.cdf(t, left / (2 * cov[1, 1]), (special.ndtri(0.75) + lean) / rest))
        heights.append(left * res.llf)
    assert special.softmax(heights) @ confidences == pytest.approx(0.9, abs=2e-3)


def test_an_estimated_lambda_raises_the_limit_and_missing_rows_stay():
    res = bctid.ols("bc(cens(v, left=low, right=high)) ~ x", CUT).fit()
    known = bctid.ols(f"bc(cens(v, left=low, right=high), lmbda={res.lmbda}) ~ x", CUT).fit()
    new = pd.DataFrame({"x": [1.0, np.nan]}, ["in", "out"])
    limits = res.upper_limit(new, "tolerance")
    assert limits["in"] > limit(known, "tolerance", new)
    assert np.isnan(limits["out"])
    assert limit(reloaded(res), "tolerance", new) == pytest.approx(limits["in"])
    assert limit(reloaded(known, remove_data=True), "prediction") == pytest.approx(limit(known, "prediction"))
    assert limit(reloaded(res, remove_data=True), "tolerance", new) == pytest.approx(limits["in"])


def test_an_open_limit_is_infinite_and_says_so():
    with pytest.warns(bctid.InferenceWarning):
        res = bctid.ols("bc(y) ~ 1", {"y": [1.0, 1.1, 1.2, 1.4, 1.7, 2.2, 3.5, 6, 40]}).fit()
    with pytest.warns(bctid.InferenceWarning, match="tolerance limits are infinite"):
        assert limit(res, "tolerance") == np.inf


@pytest.mark.parametrize("form", ["{}", "bc({}, lmbda=0)", "yj({})"])
def test_the_observed_mean_is_that_of_clipped_quantiles(form):
    res = bctid.ols(f"{form.format('cens(v, left=low, right=high)')} ~ x", CUT).fit()
    quantiles = res.predict_quantile(ROW, (np.arange(1000) + 0.5) / 1000).iloc[0]
    frame = res.get_prediction(ROW, "observed").summary_frame().iloc[0]
    assert frame["mean"] == pytest.approx(quantiles.clip(2, 8).mean(), rel=1e-3)
    assert frame["mean_ci_lower"] < frame["mean"] < frame["mean_ci_upper"]
    assert frame["mean_ci_upper"] - frame["mean_ci_lower"] == pytest.approx(4 * frame["mean_se"], rel=0.1)
    loaded = reloaded(res, remove_data=True)
    assert loaded.predict(ROW, "observed", left=3).iloc[0] == pytest.approx(quantiles.clip(3, 8).mean(), rel=1e-3)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda res: res.upper_limit(kind="upper"), "kind must be"),
        (lambda res: res.upper_limit(confidence=95), "between 0.5 and 1"),
        (lambda res: res.upper_limit(kind="prediction", k=1.5), "whole number"),
        (lambda res: res.upper_limit(k=4), "Pass kind='prediction'"),
        (lambda res: res.upper_limit(coverage=0.99), "Pass kind='tolerance'"),
        (lambda res: res.predict(which="exceedance"), "needs value="),
        (lambda res: res.predict(which="observed"), "do not share one limit on the left"),
    ],
)
def test_bad_questions(ask, message):
    res = bctid.ols("cens(conc, left=conc < 2) ~ 1", DATA).fit()
    with pytest.raises(ValueError, match=message):
        ask(res)


def test_other_models_have_a_limit_for_their_mean_alone():
    family = sm.families.Gamma(sm.families.links.Log())
    res, twin = (fit("conc ~ x", DATA, family=family).fit() for fit in (bctid.glm, smf.glm))
    assert limit(res, "mean") == pytest.approx(twin.get_prediction(ROW).conf_int(alpha=0.1)[0, 1], rel=1e-5)
    with pytest.raises(ValueError, match="rest on normal theory"):
        limit(res, "tolerance")
    with pytest.raises(ValueError, match="predicts no mean"):
        limit(bctid.phreg("conc ~ x", DATA, status=DATA.conc < 8).fit(), "mean")


@pytest.mark.parametrize("n", [4, 30, 20_000])
def test_lands_limit_with_a_covariate_is_the_exact_tests(n):
    """At the limit, a share of 5% of samples with the same radius have a smaller angle."""
    rng = np.random.default_rng(n)
    x = rng.normal(size=n)
    data = pd.DataFrame({"x": x, "y": np.exp(1 + x + rng.normal(size=n))})
    limit = np.log(bctid.ols("bc(y, lmbda=0) ~ x", data).fit().upper_limit({"x": [1.0]}, method="normal").item())
    logs = bctid.ols("np.log(y) ~ x", data).fit()
    at = logs.get_prediction({"x": [1.0]})
    gamma = np.sqrt(logs.scale) / at.se.item()
    distance = gamma * (at.predicted.item() - limit)
    radius, angles = np.sqrt(distance**2 + logs.ssr), np.linspace(-np.pi / 2, np.pi / 2, 2_000_001)
    heights = (n - 3) * np.log(np.cos(angles)) - gamma * radius * np.sin(angles) / 2
    density = np.exp(heights - heights.max())
    assert density[angles < np.arcsin(distance / radius)].sum() / density.sum() == pytest.approx(0.05, abs=1e-4)

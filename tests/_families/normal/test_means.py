"""The mean of a Box-Cox response and its limits, against brute force and mpmath."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import bctid
from bctid._warnings import collecting
from tests.benchmarks.mean_coverage import cell
from tests.cases.core import sample

DATA = sample()
ONE = pd.DataFrame(index=[0])


def well(seed, n=20, limit=0.6):
    y = np.random.default_rng(seed).lognormal(0, 1, n)
    return pd.DataFrame({"y": np.maximum(y, limit), "nd": y < limit, "true": y})


def test_the_mean_is_not_the_median():
    data = {"x": np.arange(1, 11), "y": [1.2, 6.9, 2.1, 14.5, 4.4, 31, 7.7, 12.9, 66, 24]}
    results = bctid.ols("bc(y, lmbda=0.25) ~ x", data).fit()
    assert_allclose([results.predict({"x": 5}, which)[0] for which in ("median", "mean")], [9.52914494, 11.8244105])


@pytest.mark.parametrize("n", [200, 6000])
@pytest.mark.parametrize("formula", ["bc(positive) ~ bt(x)", "bc(positive, lmbda=-0.5, shift=1) ~ 0 + np.log(x) + w"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_smearing_equals_the_double_sum(n, formula, weights):
    data = sample(n)
    results, root = (
        bctid.wls(formula, data, weights=weights).fit(),
        np.sqrt(data.w.to_numpy()) if weights else np.ones(n),
    )
    z = results.predict(which="linear").to_numpy()[:50, None] + results.resid.to_numpy() * root / root[:50, None]
    expected = np.nan_to_num(special.inv_boxcox(z, results.lmbda), nan=np.inf).mean(axis=1) - ("shift" in formula)
    with collecting():
        assert_allclose(results.predict(which="mean")[:50], expected, rtol=1e-6)


def test_smearing_a_single_sample_gives_its_average():
    assert_allclose(bctid.ols("bc(true) ~ 1", well(0)).fit().predict(ONE, which="mean"), well(0).true.mean())


def test_left_censored_smearing_has_kaplan_meier_weights():
    data = pd.DataFrame({"y": [1, 2, 3, 4, 5, 8.0], "nd": [0, 0, 1, 0, 1, 0]})
    # By hand, from the top: 8 has 1/6; 4 has a quarter of the 5/6 left; 2 and 1 share the rest.
    expected = 8 / 6 + 4 * 5 / 24 + 3 * 5 / 16
    assert_allclose(bctid.ols("bc(cens(y, left=nd), lmbda=0) ~ 1", data).fit().predict(ONE, which="mean"), expected)


@pytest.mark.parametrize("response", ["cens(y, left=nd)", "cens(top, right=high)"])
def test_heavy_censoring_leaves_no_bias(response):
    data = well(1, 40_000, 1.5).assign(top=lambda d: d.true.clip(upper=1.3), high=lambda d: d.true > 1.3)
    results = bctid.ols(f"bc({response}, lmbda=0) ~ 1", data).fit()
    assert_allclose(results.predict(ONE, which="mean"), np.exp(0.5), rtol=0.02)
    if "right" in response:
        with pytest.raises(ValueError, match="method='normal'"):
            results.predict(ONE, which="mean", method="smearing")


@pytest.mark.parametrize("lmbda", [0, 1e-3, 0.25, 0.5, 1, 3, -1.5, -4])
def test_normal_mean_equals_the_integral(lmbda):
    data = well(2)
    if lmbda < 0:  # narrow enough that the pole lies a few sigmas out, and no notable mass beyond it
        data = data.assign(true=data.true ** (0.25 / abs(lmbda) / np.log(data.true).std()))
    results = bctid.ols(f"bc(true, lmbda={lmbda}) ~ 1", data).fit()
    mu, sigma = results.params.iloc[0], results.scale**0.5
    if lmbda == 0:
        expected = np.exp(mu + sigma**2 / 2)
    else:
        centre, sd = 1 + lmbda * mu, abs(lmbda) * sigma
        points = [0, *(t for t in centre + sd * np.arange(-9, 12) if t > 0)]
        with mpmath.workdps(30):
            expected = float(mpmath.quad(lambda t: t ** (1 / lmbda) * mpmath.npdf(t, centre, sd), points))
        expected /= stats.norm.cdf(centre / sd) if lmbda < 0 else 1
    with collecting():
        assert_allclose(results.predict(ONE, which="mean", method="normal"), expected, rtol=1e-6)


def test_a_negative_lambda_warns():
    results = bctid.ols("bc(true, lmbda=-0.5) ~ 1", well(2)).fit()
    with pytest.warns(bctid.InferenceWarning, match="infinite mean"):
        assert results.predict(ONE, which="mean", method="normal")[0] == np.inf
    with collecting() as messages:
        lower, upper = results.get_prediction(ONE, which="mean").conf_int()[0]
    assert "No method" in messages[0].text
    assert lower < well(2).true.mean() < upper


def test_an_estimated_negative_lambda_keeps_a_finite_upper_limit():
    fits = (bctid.ols("bc(cens(y, left=nd)) ~ 1", well(seed)).fit() for seed in range(20))
    results = next(fit for fit in fits if fit.lmbda < -0.1)
    with pytest.warns(bctid.InferenceWarning, match="little heavier than the lognormal"):
        frame = results.get_prediction(ONE, which="mean").conf_int()
    assert frame[0, 0] < np.exp(0.5) < frame[0, 1] < 15


def test_limits_are_those_of_the_adjusted_profile_likelihood():
    data = well(3)
    logs, nd = np.log(data.y.to_numpy()), data.nd.to_numpy()

    def profile(log_mean):
        def loss(log_sigma):
            law = stats.norm(log_mean - np.exp(2 * log_sigma) / 2, np.exp(log_sigma))
            return -(law.logpdf(logs[~nd]).sum() + law.logcdf(logs[nd]).sum() + log_sigma)

        return optimize.minimize_scalar(loss, (-1, 1)).fun

    best = optimize.minimize_scalar(profile, (0, 1)).fun
    results = bctid.ols("bc(cens(y, left=nd), lmbda=0) ~ 1", data).fit()
    limits = results.get_prediction(ONE, which="mean", method="normal").conf_int(alpha=0.1)[0]
    drop = 19 / 2 * np.log1p(stats.t.ppf(0.95, 19) ** 2 / 19)
    assert_allclose([profile(value) - best for value in np.log(limits)], drop, rtol=1e-5)


def test_with_lambda_1_the_limits_are_students():
    data = DATA[:12].assign(y=lambda d: d.y + 100)
    expected = bctid.ols("y ~ x", data).fit().get_prediction(data[:3]).summary_frame()
    found = bctid.ols("bc(y, lmbda=1) ~ x", data).fit().get_prediction(data[:3], which="mean").summary_frame()
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6)


def test_many_rows_get_nearly_the_limits_of_a_few():
    results = bctid.ols("bc(positive) ~ bt(x) + z", sample(5000)).fit()
    many, few = (results.get_prediction(sample(5000)[:n], which="mean").conf_int()[:3] for n in (5000, 3))
    assert_allclose((many - few) / np.diff(few), 0, atol=0.02)


def test_limits_follow_the_smeared_mean_when_errors_are_not_normal():
    y = np.random.default_rng(0).gamma(2, size=20_000)
    lower, upper = bctid.ols("bc(y, lmbda=0) ~ 1", {"y": y}).fit().get_prediction(ONE, which="mean").conf_int()[0]
    assert lower < y.mean() - stats.sem(y) < y.mean() + stats.sem(y) < upper


def test_clusters_widen_the_limits():
    data = well(4, 60).loc[np.repeat(np.arange(60), 4)].reset_index()
    model = bctid.ols("bc(cens(y, left=nd), lmbda=0) ~ 1", data)
    plain = model.fit().get_prediction(ONE, which="mean", method="normal").conf_int()
    with pytest.warns(bctid.InferenceWarning, match="robust"):
        robust = model.fit(cov_type="cluster", cov_kwds={"groups": "index"})
        limits = robust.get_prediction(ONE, which="mean", method="normal").conf_int()
    assert 1.6 < np.diff(np.log(limits))[0, 0] / np.diff(np.log(plain))[0, 0] < 2.4


def test_a_tiny_sample_warns():
    with pytest.warns(bctid.InferenceWarning, match="too few"):
        bctid.ols("bc(true, lmbda=0) ~ 1", well(0, 5)).fit().get_prediction(ONE, which="mean").conf_int()


def test_coverage_with_non_detects():
    with collecting():
        figures = cell(stats.lognorm(1), 0.25, 0, 150, 20)
    assert figures["covers"] > 0.91
    assert figures["none"] == figures["infinite"] == 0


def test_without_the_data_the_mean_remains_but_not_its_limits():
    results = bctid.ols("bc(cens(y, left=nd), lmbda=0) ~ 1", well(3)).fit()
    mean, median = results.predict(ONE, which="mean"), results.get_prediction(ONE).summary_frame()
    results.remove_data()
    assert_allclose(results.predict(ONE, which="mean"), mean)
    assert_allclose(results.get_prediction(ONE).summary_frame(), median)
    with pytest.raises(ValueError, match="needs the data"):
        results.get_prediction(ONE, which="mean").conf_int()


def test_an_outlier_that_the_limits_cannot_allow_for_warns():
    y = np.append(np.random.default_rng(0).lognormal(2.3, 0.5, 66), 620)
    with pytest.warns(bctid.InferenceWarning, match="likely too low"):
        bctid.ols("bc(y, lmbda=0) ~ 1", {"y": y}).fit().get_prediction(ONE, which="mean").conf_int()

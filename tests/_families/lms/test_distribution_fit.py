"""`bccg.fit`, `bct.fit` and `bcpe.fit`. The gamlss numbers come from tests/reference/lms.R."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

from bctid import ConvergenceWarning, InferenceWarning, bccg, bcpe, bct, lms
from tests.support import table

BMI = table("bmi").bmi


@pytest.mark.parametrize(
    ("dist", "expected"),
    [(bccg, [17.40988191, 0.1228004239, -1.744457244]), (bcpe, [17.40928018, 0.1228036006, -1.739517, 1.949906484])],
)
def test_matches_gamlss(dist, expected):
    assert_allclose(dist.fit(BMI), [*expected, 0, 1], rtol=2e-5)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.sampled_from([(bccg,), (bct, 4), (bcpe, 0.8), (bcpe, 1), (bcpe, 1.4), (bcpe, 4)]),
    st.floats(-6, 6),
    st.floats(0.1, 0.3),
    st.floats(-1.2, 1.2),
)
def test_recovers_known_parameters(kind, log_mu, sigma, nu):
    dist, *tau = kind
    truth = [10**log_mu, sigma, nu, *tau]
    y = dist.rvs(*truth, size=5000, random_state=3)
    found = dist.fit(y)
    assert 0 <= 2 * (dist.nnlf((*truth, 0, 1), y) - dist.nnlf(found, y)) < stats.chi2.isf(1e-4, len(truth))
    assert_allclose(np.delete(found[:-2], 2), np.delete(truth, 2), rtol=0.2)
    assert found[2] == pytest.approx(nu, abs=0.4)


def test_laplace_fit_sits_on_the_sample_median():
    y = bcpe.rvs(10, 0.2, 0, 1, size=201, random_state=0)
    mu, sigma, *_ = bcpe.fit(y, fnu=0, ftau=1)
    assert_allclose([mu, sigma], [np.median(y), 2**0.5 * np.abs(np.log(y / np.median(y))).mean()], rtol=1e-6)


def test_cusp_fit_finds_the_best_data_point():
    y = bcpe.rvs(10, 0.2, 0, 0.7, size=150, random_state=2)
    best = y[np.argmin((np.abs(np.log(y / y[:, None])) ** 0.7).sum(axis=1))]
    assert bcpe.fit(y, fnu=0, ftau=0.7)[0] == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize(
    ("dist", "truth", "seed"),
    [(bct, (20, 0.045, 2.6, 1.15), 19), (bct, (2e4, 0.89, 1.8, 1.5), 130), (bcpe, (0.41, 0.53, -3, 1.16), 155)],
)
@pytest.mark.filterwarnings("ignore:The truncation removes")
def test_finds_the_higher_of_several_peaks_in_nu(dist, truth, seed):
    y = dist.rvs(*truth, size=1500, random_state=seed)
    polished = optimize.minimize(lambda p: dist.nnlf((*p, 0, 1), y), truth, method="Nelder-Mead")
    assert dist.nnlf(dist.fit(y), y) < polished.fun + 1e-6


@pytest.mark.parametrize("key", ["f2", "fnu", "fix_nu"])
def test_fixed_parameters(key):
    logs = np.log(BMI.to_numpy())
    assert_allclose(bccg.fit(BMI, **{key: 0}), [np.exp(logs.mean()), logs.std(), 0, 0, 1], rtol=1e-8)
    assert bccg.fit(BMI, fmu=17, **{key: 0})[:2] == (17, pytest.approx(np.sqrt(np.mean((logs - np.log(17)) ** 2))))


def test_location_scale_and_guesses():
    mu, *rest = bccg.fit(BMI)[:3]
    assert_allclose(bccg.fit(2 * BMI - 50, floc=-50, fscale=4), [mu / 2, *rest, -50, 4], rtol=1e-7)
    assert_allclose(bccg.fit(list(BMI), 1000, 5, 3, loc=0, scale=1), [mu, *rest, 0, 1], rtol=1e-6)
    assert_allclose(bct.fit(BMI, ftau=np.inf), [mu, *rest, np.inf, 0, 1], rtol=1e-6)


def test_bct_says_when_the_data_ask_for_bccg():
    with pytest.warns(ConvergenceWarning, match="ask for bccg"):
        found = bct.fit(BMI)
    assert_allclose(found[:3], bccg.fit(BMI)[:3], rtol=1e-6)
    assert bct.logpdf(BMI, *found).sum() == pytest.approx(-3384.188365, abs=1e-5)


def test_bcpe_names_its_runaways():
    with pytest.warns(ConvergenceWarning, match="tau runs to infinity.*uniform"):
        bcpe.fit(np.linspace(5, 6, 30))
    with pytest.warns(ConvergenceWarning, match="tau runs to 0.*tied"):
        bcpe.fit([5.0] * 40 + [3, 4, 4.5, 6, 7, 9])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([1, 2, 3, 0, 5, 6], {}, "must be positive"),
        ([2.0] * 9, {}, "constant"),
        ([1, 2, 3], {}, "too few"),
        ([], {}, "too few"),
        ([1, 2, np.nan, 4, 5], {}, "missing"),
        (pd.array([1, 2, None, 4, 5], dtype="Int64"), {}, "missing"),
        (["1", "b"], {}, "numbers"),
        (BMI, {"fsigma": -1}, "sigma must be"),
        (BMI, {"f0": 1, "fmu": 1}, "more than once"),
        (BMI, {"f0": 1, "f1": 1, "f2": 1}, "All parameters"),
        (BMI, {"method": "MM"}, "own solver"),
        (stats.CensoredData([1, 2, 3, 4], left=[1]), {}, "censored"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(ValueError, match=message):
        bccg.fit(data, **options)


def test_unknown_argument():
    with pytest.raises(TypeError, match="ftau"):
        bccg.fit(BMI, ftau=2)


def test_a_truncated_peak_must_win_decisively():
    y = bct.rvs(10, 0.2, 0, 6, size=300, random_state=7)
    near = optimize.minimize(lambda p: bct.nnlf((*p, 0, 1), y), [10, 0.2, 0, 6], method="Nelder-Mead", tol=1e-8)
    assert_allclose(bct.fit(y)[:4], near.x, rtol=1e-4)
    fit = lms("y ~ 1", {"y": y}, dist="bct").fit()
    assert fit.llf == pytest.approx(-near.fun)
    assert "higher by 0.42 at another peak" in " ".join(fit.summary().as_text().split())


def test_real_truncation_is_recovered_with_a_warning():
    y = bccg.rvs(10, 0.6, 2, size=30_000, random_state=0)
    with pytest.warns(InferenceWarning, match=r"truncation removes \d\d%"):
        assert_allclose(bccg.fit(y)[:3], [10, 0.6, 2], rtol=0.15)
    with pytest.warns(InferenceWarning, match="mu is not the median"):
        lms("y ~ 1", {"y": y}).fit()

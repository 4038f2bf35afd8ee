"""bccg, bct and bcpe against mpmath, gamlss.dist and their own identities."""

import pickle
from itertools import pairwise

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from bctid import bccg, bcpe, bct
from bctid._families.lms.symmetric import LAWS as SYMMETRIC

quick = settings(max_examples=40, deadline=None, derandomize=True)
shapes = st.tuples(st.floats(0.01, 100), st.floats(0.02, 1.5), st.floats(-3, 3))
frozen = st.one_of(
    shapes.map(lambda p: bccg(*p)),
    st.tuples(shapes, st.floats(1, 50)).map(lambda p: bct(*p[0], p[1])),
    st.tuples(shapes, st.floats(0.6, 8)).map(lambda p: bcpe(*p[0], p[1])),
)


def precise(name, y, mu, sigma, nu, tau=None):
    """logpdf, logcdf and logsf from the definition."""
    y, mu, sigma, nu, tau = (mp.mpf(v) for v in (y, mu, sigma, nu, tau or 1))
    width = mp.sqrt(mp.gamma(1 / tau) / mp.gamma(3 / tau))

    def density(z):
        if name == "bct":
            return (1 + z * z / tau) ** (-(tau + 1) / 2) / mp.sqrt(tau) / mp.beta(tau / 2, 0.5)
        return mp.npdf(z) if name == "bccg" else mp.exp(-(abs(z / width) ** tau)) / (2 * width * mp.gamma(1 + 1 / tau))

    def above(z):
        if z < 0:
            return 1 - above(-z)
        if name == "bct":
            return mp.betainc(tau / 2, 0.5, 0, tau / (tau + z * z), regularized=True) / 2
        return mp.ncdf(-z) if name == "bccg" else mp.gammainc(1 / tau, (z / width) ** tau, regularized=True) / 2

    z = mp.expm1(nu * mp.log(y / mu)) / (nu * sigma) if nu else mp.log(y / mu) / sigma
    cut = above(1 / (sigma * abs(nu))) if nu else 0
    lower, upper = (above(-z) - cut * (nu > 0)) / (1 - cut), (above(z) - cut * (nu < 0)) / (1 - cut)
    logs = (mp.log(lower), mp.log1p(-lower)) if lower < upper else (mp.log1p(-upper), mp.log(upper))
    return [mp.log((y / mu) ** nu / (y * sigma) * density(z) / (1 - cut)), *logs]


LAWS = [(bccg, ())] + [(bct, (t,)) for t in (0.7, 4, 200)] + [(bcpe, (t,)) for t in (0.4, 1, 2.5, 12)]


@pytest.mark.parametrize(("sigma", "nu"), [(0.1, 2), (0.8, 1.5), (0.3, -1), (0.05, -0.4), (0.4, 0), (0.2, 1e-9)])
@pytest.mark.parametrize(("dist", "tau"), LAWS)
def test_both_tails_match_mpmath(dist, tau, sigma, nu):
    y = 5 * np.array([1e-20, 1e-6, 0.01, 0.2, 0.7, 0.999, 1, 1.2, 3, 40, 1e6, 1e12])
    with mp.workdps(70):
        expected = np.array([precise(dist.name, value, 5, sigma, nu, *tau) for value in y], float).T
    law = dist(5, sigma, nu, *tau)
    assert_allclose([law.logpdf(y), law.logcdf(y), law.logsf(y)], expected, rtol=2e-10, atol=1e-300)


@pytest.mark.parametrize(
    ("law", "y", "logpdf", "cdf", "top"),
    [  # gamlss.dist's density, distribution function and 99.9th centile
        (bccg(5, 0.8, 1.5), 0.2, -4.03030142446, 0.00236266246615, 14.2040646943),
        (bcpe(10, 0.1, -9, 1), 14, -5.09690704218, 0.990839551413, 17.8389154676),
        (bcpe(10, 0.1, 2, 5), 8.5, -1.64139137023, 0.0900320151436, 12.0476911986),
        (bct(10, 0.3, -1, 4), 60, -8.33500973997, 0.989387787095, 475.467548176),
        (bct(2, 0.6, 1, 2.5), 0.1, -2.30233843865, 0.00955515487761, 19.3545727157),
    ],
)
def test_matches_gamlss(law, y, logpdf, cdf, top):
    assert_allclose([law.logpdf(y), law.cdf(y), law.ppf(0.999)], [logpdf, cdf, top], rtol=1e-9)


@pytest.mark.parametrize(("sigma", "nu"), [(0.1, 2), (0.8, 1.5), (0.3, -1), (2, -3), (0.05, 0), (0.02, 0.5)])
@pytest.mark.parametrize(("dist", "tau"), [*LAWS, (bct, (1e9,)), (bcpe, (300,))])
def test_quantiles_invert_far_into_both_tails(dist, tau, sigma, nu):
    law, p = dist(5, sigma, nu, *tau), np.array([1e-300, 1e-100, 1e-20, 1e-8, 1e-3, 0.1, 0.4999, 0.5, 0.8, 1 - 1e-9])
    for inverse, log_tail in ((law.ppf, law.logcdf), (law.isf, law.logsf)):
        y = inverse(p)
        held = (y > 1e-300) & (y < 1e300)
        assert_allclose(log_tail(y[held]), np.log(p[held]), rtol=1e-8)
        assert (log_tail(np.clip(y[~held], 1e-300, 1e300)) > np.log(p[~held]))[p[~held] < 0.5].all()


@quick
@given(frozen, st.floats(0.001, 0.999))
def test_ppf_inverts_cdf(law, p):
    assert_allclose([law.cdf(law.ppf(p)), law.sf(law.isf(p))], p, rtol=1e-9)


@settings(quick, max_examples=20)
@given(frozen)
def test_density_integrates_to_one(law):
    edges = np.log(np.sort([*law.ppf([0.01, 0.1, 0.9, 0.99]), law.args[0]]))
    pieces = [
        integrate.fixed_quad(lambda t: law.pdf(np.exp(t)) * np.exp(t), a, b, n=200)[0] for a, b in pairwise(edges)
    ]
    assert sum(pieces) + 0.02 == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    "law", [bccg(5, 1.5, 2), bccg(5, 0.9, -2), bct(2, 1, -1.5, 2), bcpe(3, 1, 2, 0.7), bcpe(3, 1, -1, 90)]
)
def test_samples_follow_the_law_under_heavy_truncation(law):
    sample = law.rvs(20_000, random_state=1)
    assert (sample > 0).all() and np.isfinite(sample).all()
    assert stats.kstest(sample, law.cdf).pvalue > 0.01
    assert (law.rvs(20_000, random_state=1) == sample).all()


@quick
@given(shapes, st.floats(0.01, 0.99))
def test_special_cases_equal_bccg(params, p):
    y = bccg.ppf(p, *params)
    for law in (bcpe(*params, 2), bct(*params, 1e12), bct(*params, np.inf)):
        assert_allclose([law.pdf(y), law.cdf(y), law.ppf(p)], [bccg.pdf(y, *params), p, y], rtol=1e-8)


@pytest.mark.parametrize("nu", [0, 1e-320, -1e-300, 1e-15, -1e-12])
def test_smooth_through_the_lognormal(nu):
    y, lognormal = np.array([0.5, 4, 30]), stats.lognorm(0.4, scale=5)
    for method in ("logpdf", "logcdf", "logsf"):
        assert_allclose(getattr(bccg, method)(y, 5, 0.4, nu), getattr(lognormal, method)(y), rtol=1e-9)
    assert_allclose(bccg.ppf([1e-9, 0.3], 5, 0.4, nu), lognormal.ppf([1e-9, 0.3]), rtol=1e-9)


@pytest.mark.parametrize("dist", [bct, bcpe])
@pytest.mark.parametrize("method", ["pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf"])
def test_broadcasts_and_keeps_bad_parameters_to_their_element(dist, method):
    function, mu, nu = getattr(dist, method), np.array([[1], [np.nan], [-1], [2]]), [-1, 0, 2]
    values = function(0.7, mu, 0.3, nu, [3, 4, 5])
    assert np.isnan(values[1:3]).all()
    assert_allclose(values[3], [function(0.7, 2, 0.3, n, t) for n, t in zip(nu, (3, 4, 5), strict=True)], rtol=1e-12)


def test_ends_of_the_support():
    law = bct(5, 0.3, 0.5, 4)
    assert law.support() == (0, np.inf)
    assert law.cdf([-1, 0, np.inf]).tolist() == [0, 0, 1]
    assert law.pdf([-1, 0, np.inf]).tolist() == [0, 0, 0]
    assert law.ppf([0, 1]).tolist() == [0, np.inf]
    assert bct.logsf(1e300, 1, 0.1, 3, 4) == pytest.approx(-12 * np.log(1e300), rel=1e-3)


def test_rvs_shapes_and_missing_parameters():
    draws = bcpe.rvs([1, np.nan, 3], 0.1, nu=[[0], [1]], tau=2, size=(5, 2, 3), random_state=np.random.default_rng(0))
    assert (np.isnan(draws) == [False, True, False]).all()
    assert np.ndim(bccg.rvs(1, 0.1, 1, random_state=0)) == 0
    with pytest.raises(ValueError, match="Domain error"):
        bccg.rvs(1, -0.1, 1)


@pytest.mark.parametrize(
    ("law", "same"),
    [
        (bccg(5, 0.4, 0), stats.lognorm(0.4, scale=5)),
        (bccg(5, 2, 0), stats.lognorm(2, scale=5)),
        (bccg(5, 0.8, 1), stats.truncnorm(-1.25, 40, 5, 4)),
        (bcpe(900, 1e-3, 1, 0.8), stats.gennorm(0.8, 900, 0.9 / stats.gennorm.std(0.8))),
        (bcpe(900, 1e-3, 1, 60), stats.gennorm(60, 900, 0.9 / stats.gennorm.std(60))),
        (bcpe(1, 0.2, 0, 1), stats.loglaplace(2**0.5 / 0.2)),
    ],
)
def test_moments_match_known_laws(law, same):
    assert_allclose(law.stats("mvsk"), same.stats("mvsk"), rtol=1e-7, atol=1e-8)
    assert law.entropy() == pytest.approx(same.entropy(), rel=1e-6)


def test_high_moment():
    assert bccg.moment(6, 5, 2, 0) == pytest.approx(5**6 * np.exp(72), rel=1e-9)


def test_moments_that_barely_exist_or_do_not():
    with mp.workdps(30):  # Y = (1 + sigma * nu * Z)**(1 / nu); substituting Y**nu = s**21 removes the pole
        mean = mp.quad(lambda s: 21 * mp.npdf((s**21 - 1) / 0.525) / 0.525, [0, 0.9, 1, 1.1, 1.5]) / mp.ncdf(1 / 0.525)
    assert_allclose(bccg.stats(1, 0.5, -1.05, moments="mvsk"), [float(mean), np.inf, np.nan, np.nan], rtol=1e-9)
    assert np.isinf(bccg.mean(1, 0.1, [-1, -0.5, 0.5])).tolist() == [True, True, False]
    assert np.isinf(bct.var(1, 0.1, [0, 1, 1, 2], [50, 2, 2.1, 1.1])).tolist() == [True, True, False, False]
    assert np.isinf(bcpe.mean(1, [0.1, 1.4, 1.5, 1.5], 0, [0.9, 1, 1, 1.5])).tolist() == [True, False, True, False]
    assert bct.moment(6, 1, 0.1, 1, 5) == np.inf


@pytest.mark.parametrize(("name", "tau"), [("bct", 0.8), ("bct", 40), ("bct", 1e8), ("bcpe", 0.6), ("bcpe", 3)])
def test_shape_derivatives_match_mpmath(name, tau):
    law, z, taus = SYMMETRIC[name], np.array([1.7]), np.array([tau])
    with np.errstate(all="ignore"):
        density = law.derivatives(z, taus)
        tail = law.tail_derivatives(np.log(z), taus, law.log_tail(np.log(z), taus))
    with mp.workdps(60):
        for part, found, rtol in ((0, (density.t, density.tt), 1e-9), (2, tail, 2e-3 if tau > 1e4 else 1e-4)):
            step = mp.mpf("1e-10")
            low, mid, high = (precise(name, mp.exp(1.7), 1, 1, 0, tau * mp.exp(k * step))[part] for k in (-1, 0, 1))
            expected = [float((high - low) / (2 * step)), float((high - 2 * mid + low) / step**2)]
            assert_allclose(np.ravel(found), expected, rtol=rtol)


def test_pickles():
    law = bcpe(10, 0.1, 2, 5)
    assert pickle.loads(pickle.dumps(law)).cdf(9) == law.cdf(9)
    assert pickle.loads(pickle.dumps(bct)).cdf(9, 10, 0.1, 2, 5) == bct.cdf(9, 10, 0.1, 2, 5)


@pytest.mark.skipif(not hasattr(stats, "make_distribution"), reason="scipy 1.15 added it")
@pytest.mark.parametrize(("dist", "tail"), [(bccg, {}), (bct, {"tau": 9.0}), (bcpe, {"tau": 1.6})])
def test_scipy_makes_a_random_variable_of_each(dist, tail):
    shapes = {"nu": 0.5, "sigma": 0.2, "mu": np.array([3.0, 8.0]), **tail}
    made, frozen = stats.make_distribution(dist)(**shapes), dist(**shapes)
    y, p = np.array([[-1.0], [0.0], [2.5], [7.0], [np.inf]]), np.array([[0.0], [0.01], [0.7], [1.0]])
    for new, old in {"pdf": "pdf", "logpdf": "logpdf", "cdf": "cdf", "ccdf": "sf", "logccdf": "logsf"}.items():
        assert_allclose(getattr(made, new)(y), getattr(frozen, old)(y), err_msg=new)
    assert_allclose([made.icdf(p), made.iccdf(p)], [frozen.ppf(p), frozen.isf(p)])
    moments = [made.mean(), made.variance(), made.skewness(), made.kurtosis(convention="excess"), made.entropy()]
    assert_allclose(moments, [*frozen.stats("mvsk"), frozen.entropy()], rtol=1e-7)
    assert stats.kstest(made.cdf(made.sample(500, rng=0)).ravel(), "uniform").pvalue > 0.01

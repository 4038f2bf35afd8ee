"""The survival, matched-set and negative binomial likelihoods against slow, direct computations."""

import itertools

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp, softmax

from bctid._families.cox.likelihood import PartialLikelihood
from bctid._families.matched.likelihood import MatchedSets
from bctid._families.negative_binomial.likelihood import NegativeBinomialCounts
from bctid._families.survreg.likelihood import LAWS, AcceleratedTimes, GompertzTimes
from bctid._families.survreg.log_time import LOG_GAMMA
from tests.support import differentiate

SEEDS = st.integers(0, 10**6)
ALL = slice(None)


def evaluate(likelihood, eta, columns, extra=()):
    with np.errstate(all="ignore"):
        return likelihood.derivatives([eta], np.array(extra, float), [columns], ALL, False)


def survival_rows(rng, n):
    time = rng.integers(1, 12, n).astype(float)
    event = rng.random(n) < 0.7
    event[0] = True
    return time, event, np.floor(time * rng.random(n))


def direct_cox(time, event, entry, strata, efron, weights, eta, x):
    value, gradient, information = 0.0, 0.0, 0.0
    for stratum, t in set(zip(strata[event], time[event], strict=True)):
        at_risk = (strata == stratum) & (entry < t) & (t <= time)
        dead = (event & (time == t))[at_risk]
        w, own, columns = weights[at_risk], eta[at_risk] - eta[at_risk].max(), x[:, at_risk]
        value, gradient = value + (w * dead) @ own, gradient + columns @ (w * dead)
        for step in range(dead.sum()):
            logs = own + np.log(w * (1 - efron * dead * step / dead.sum()))
            value -= w[dead].mean() * logsumexp(logs)
            gradient -= w[dead].mean() * columns @ softmax(logs)
            information += w[dead].mean() * np.cov(columns, aweights=softmax(logs), ddof=0)
    return value, gradient, information


@pytest.mark.parametrize("efron", [False, True])
@pytest.mark.parametrize("delayed", [False, True])
@given(SEEDS, st.sampled_from([1, 3, 60]), st.sampled_from([1.0, 30.0, 300.0, 1e9]))
def test_cox_is_exact_over_any_range_of_the_predictor(efron, delayed, seed, n_strata, spread):
    rng = np.random.default_rng(seed)
    time, event, entry = survival_rows(rng, 90)
    strata, weights = rng.integers(0, n_strata, 90), rng.uniform(0.2, 3, 90)
    eta, x = spread * rng.normal(size=90), rng.normal(size=(2, 90))
    likelihood = PartialLikelihood(time, event, entry if delayed else None, strata, efron, weights)
    value, gradient, information = direct_cox(time, event, entry * delayed, strata, efron, weights, eta, x)
    got = evaluate(likelihood, eta, x)
    assert_allclose(got.value, value, rtol=1e-12)
    assert_allclose(got.gradient, gradient, atol=1e-10)
    assert_allclose(got.information, information, atol=1e-10)
    assert_allclose(likelihood.scores([eta], [], [x], ALL, 1.0) @ weights, gradient, atol=1e-10)


@given(SEEDS, st.booleans())
def test_efron_frequencies_are_repeated_rows(seed, delayed):
    rng = np.random.default_rng(seed)
    time, event, entry = survival_rows(rng, 30)
    counts, eta, x = rng.integers(1, 5, 30), rng.normal(size=30), rng.normal(size=(2, 30))
    rows = np.repeat(np.arange(30), counts)
    short = PartialLikelihood(time, event, entry * delayed, None, True, counts * 1.0, counts * 1.0)
    long = PartialLikelihood(time[rows], event[rows], entry[rows] * delayed, None, True, None)
    got, want = evaluate(short, eta, x), evaluate(long, eta[rows], x[:, rows])
    assert_allclose(got.value, want.value)
    assert_allclose(got.information, want.information)
    scores = long.scores([eta[rows]], [], [x[:, rows]], ALL, 1.0)
    assert_allclose(short.scores([eta], [], [x], ALL, 1.0)[:, rows], scores, atol=1e-12)


@given(SEEDS, st.sampled_from([1.0, 30.0, 1e9]))
def test_matched_sets_equal_a_sum_over_every_choice_of_cases(seed, spread):
    rng = np.random.default_rng(seed)
    sets = rng.permutation(np.repeat(np.arange(8), rng.integers(2, 10, 8)))
    n, each = len(sets), rng.uniform(0.5, 2, 8)
    case, eta, x = rng.random(n) < 0.4, spread * rng.normal(size=n), rng.normal(size=(2, n))
    value, gradient, information = 0.0, 0.0, 0.0
    for code, weight in enumerate(each):
        rows = sets == code
        choices = np.array([c for c in itertools.product([0, 1], repeat=rows.sum()) if sum(c) == case[rows].sum()])
        logs, sums = (choices - case[rows]) @ eta[rows], x[:, rows] @ (choices - case[rows]).T
        value -= weight * logsumexp(logs)
        gradient -= weight * sums @ softmax(logs)
        information += weight * np.cov(sums, aweights=softmax(logs), ddof=0)
    likelihood = MatchedSets(case, sets, each[sets])
    got = evaluate(likelihood, eta, x)
    assert_allclose(got.value, value, rtol=1e-12)
    assert_allclose(got.gradient, gradient, atol=1e-11)
    assert_allclose(got.information, information, atol=1e-11)
    assert_allclose(likelihood.scores([eta], [], [x], ALL, 1.0) @ each[sets], gradient, atol=1e-11)


@pytest.mark.parametrize("n_cases", [2, 40, 750, 1499])
@pytest.mark.parametrize("counted", [False, True])
def test_a_set_of_1500_is_a_noncentral_hypergeometric(n_cases, counted):
    exposed_cases = min(n_cases // 2, 599)
    counts = np.array([exposed_cases, n_cases - exposed_cases, 600 - exposed_cases, 900 - n_cases + exposed_cases])
    rows = np.flatnonzero(counts) if counted else np.repeat(np.arange(4), counts)
    case, x = np.array([True, True, False, False])[rows], np.array([[1.0, 0, 1, 0]])[:, rows]
    likelihood = MatchedSets(case, np.zeros(len(rows), int), None, counts[rows] * 1.0 if counted else None)
    got = evaluate(likelihood, 0.7 * x[0], x)
    k = np.arange(max(0, n_cases - 900), min(600, n_cases) + 1)
    logs = np.array([float(mp.log(mp.binomial(600, j) * mp.binomial(900, n_cases - j))) for j in k.tolist()]) + 0.7 * k
    assert_allclose(got.value, 0.7 * exposed_cases - logsumexp(logs), rtol=1e-11)
    assert_allclose(got.gradient, exposed_cases - k @ softmax(logs), rtol=1e-9)
    assert_allclose(got.information, np.cov(k, aweights=softmax(logs), ddof=0), rtol=1e-8)


def row_likelihoods():
    rng = np.random.default_rng(1)
    time, event, entry = survival_rows(rng, 40)
    weights = rng.uniform(0.5, 2, 40)
    for dist, (_, extras) in LAWS.items():
        for kappa in (-1.5, 0.0, 0.004, 0.7, 4.0) if len(extras) == 2 else (0.0,):
            likelihood = AcceleratedTimes(time, event, entry, weights, dist)
            yield pytest.param(likelihood, [0.2, kappa][: len(extras)], id=f"{dist} {kappa}")
    for gamma in (-2.0, 0.0, 1e-5, 1.0):
        yield pytest.param(GompertzTimes(time, event, entry, weights), [gamma], id=f"gompertz {gamma}")
    for log_alpha in (-12.0, -2.5, 3.0):
        yield pytest.param(NegativeBinomialCounts(entry, weights), [log_alpha], id=f"counts {log_alpha}")


@pytest.mark.parametrize(("likelihood", "extra"), list(row_likelihoods()))
def test_derivatives_in_the_extras(likelihood, extra):
    x = np.random.default_rng(2).normal(size=(2, 40))

    def at(theta):
        return evaluate(likelihood, 1 + theta[:2] @ x, x, theta[2:])

    theta = np.array([0.3, -0.2, *extra])
    assert_allclose(at(theta).gradient, differentiate(lambda t: at(t).value, theta, 1e-3), 1e-7, 1e-8)
    assert_allclose(at(theta).information, -differentiate(lambda t: at(t).gradient, theta, 1e-3), 1e-7, 1e-7)


@pytest.mark.parametrize("kappa", [-6.0, -0.8, -0.03, 0.0, 0.02, 0.5, 1.0, 9.0])
def test_generalised_gamma_tails(kappa):
    z = np.array([-100.0, -4.0, -0.3, 0.0, 1.0, 2.0, 6.0, 8.0])
    with mp.workdps(30), np.errstate(all="ignore"):
        got = LOG_GAMMA.survival(z, kappa)[0]
        if kappa == 0:
            want = stats.norm.logsf(z)
        else:
            size = mp.mpf(kappa) ** -2
            limits = [(x, mp.inf) if kappa > 0 else (0, x) for x in (size * mp.exp(kappa * v) for v in z)]
            want = [float(mp.log(mp.gammainc(size, *pair, regularized=True))) for pair in limits]
        assert_allclose(got, want, rtol=1e-9, atol=1e-10)
        q = np.array([1e-4, 0.3, 0.999])
        assert_allclose(LOG_GAMMA.survival(LOG_GAMMA.quantile(q, kappa), kappa)[0], np.log1p(-q), rtol=1e-8)


@pytest.mark.parametrize("alpha", [1e-9, 1e-3, 0.5, 200.0])
def test_negative_binomial_probabilities(alpha):
    y, mean = np.array([0.0, 1, 7, 300, 1e5]), np.array([2.0, 1e-3, 9, 1e-9, 1.01e5])
    likelihood = NegativeBinomialCounts(y, None)
    with mp.workdps(40):
        size = 1 / mp.mpf(alpha)
        want = sum(
            mp.log(mp.binomial(k + size - 1, k)) + k * mp.log(m / (m + size)) - size * mp.log1p(m / size)
            for k, m in zip(y.tolist(), mean.tolist(), strict=True)
        )
    got = evaluate(likelihood, np.log(mean), np.ones((1, 5)), [np.log(alpha)]).value + likelihood.constant()
    assert_allclose(got, float(want), rtol=1e-11)

"""`boxcox` against scipy and mpmath."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import bctid
from bctid import boxcox
from bctid._maths import sample_likelihood as sample
from tests.support import PRICES, YEARS

DRAWS = {
    "lognormal": lambda rng, n: rng.lognormal(1, 1.5, n),
    "gamma": lambda rng, n: rng.gamma(2, size=n),
    "uniform": lambda rng, n: rng.uniform(1, 2, n),
    "counts": lambda rng, n: 1 + rng.poisson(2, n),
    "pareto": lambda rng, n: 1 + rng.pareto(1, n),
    "outlier": lambda rng, n: np.append(rng.normal(1, 0.01, n), 1e-6),
}


def exact_lambda(x, near):
    with mpmath.workdps(80):
        logs = [mpmath.log(mpmath.mpf(value) / x[0]) for value in x]

        def likelihood(power):
            z = [mpmath.expm1(power * value) / power for value in logs]
            mean = sum(z) / len(z)
            return power * sum(logs) - len(z) / 2 * mpmath.log(sum((value - mean) ** 2 for value in z))

        return float(mpmath.findroot(lambda power: mpmath.diff(likelihood, power), (near, near * 1.001)))


@pytest.mark.parametrize("kind", DRAWS)
@pytest.mark.parametrize("n", [10, 300])
def test_matches_scipy(kind, n):
    x = DRAWS[kind](np.random.default_rng(n), n)
    transformed, lmbda, interval = boxcox(x, alpha=0.1)
    _, expected, expected_interval = stats.boxcox(x, alpha=0.1)
    assert (lmbda, *interval) == pytest.approx((expected, *expected_interval), abs=1e-6, rel=1e-6)
    assert_allclose(transformed, special.boxcox(x, lmbda), rtol=1e-13)
    assert len(boxcox(x)) == 2


@pytest.mark.parametrize("kind", DRAWS)
def test_a_condensed_sample_gives_the_whole_sample_s_answer(kind, monkeypatch):
    x = DRAWS[kind](np.random.default_rng(1), 70_000) * 1.0

    def answers():
        likelihood = sample.SampleLikelihood(x)
        return likelihood.maximise(), *likelihood.interval(likelihood.maximise(), 1.92), likelihood(0.5)

    condensed = answers()
    monkeypatch.setattr(sample, "_CONDENSE_FROM", np.inf)
    assert_allclose(condensed, answers(), rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("x", [PRICES, YEARS, 1e12 + YEARS, 1e-300 * PRICES, np.array([1.0] * 200 + [2, 3])])
def test_lambda_is_exact_for_awkward_samples(x):
    lmbda = sample.SampleLikelihood(x).maximise()
    assert lmbda == pytest.approx(exact_lambda(x, lmbda), rel=1e-10)


def test_collapse_warns_and_names_the_transformer():
    with pytest.warns(bctid.InferenceWarning, match="collapse.*BoxCoxTransformer"):
        assert boxcox(PRICES)[1] == pytest.approx(-10.91654768)
    with pytest.warns(bctid.InferenceWarning, match="collapse"):
        boxcox(PRICES, -5)
    with pytest.warns(bctid.InferenceWarning, match="collapse"):
        boxcox(1e13 + PRICES)


def test_overflow_keeps_lambda_and_the_values_distinct():
    with pytest.warns(bctid.InferenceWarning, match=r"overflows, so x / 199\d.0 .*BoxCoxTransformer"):
        transformed, lmbda = boxcox(YEARS)
    assert lmbda == pytest.approx(exact_lambda(YEARS, lmbda))
    assert np.corrcoef(transformed, (YEARS / 2000) ** lmbda)[0, 1] == pytest.approx(1, abs=1e-12)
    with pytest.warns(bctid.InferenceWarning, match="overflows"):
        assert np.isinf(boxcox(YEARS, 200)).all()


@given(lmbda=st.floats(-3, 3) | st.sampled_from([0, 1e-300, 5e-324]))
def test_a_given_power_takes_any_shape(lmbda):
    x = np.array([[0.1, 1, np.nan], [3, 3, 40]])
    assert_allclose(boxcox(x, lmbda, alpha=0.05), special.boxcox(x, lmbda), rtol=1e-13)


def test_other_calls_that_scipy_takes():
    assert boxcox(4, 0.5) == pytest.approx(2)
    assert_allclose(boxcox([0, 4], 0.5), [-2, 2])
    assert_allclose(boxcox([1, 4], [[0], [2]]), [[0, np.log(4)], [0, 7.5]])
    assert boxcox([], 1).shape == (0,)
    assert isinstance(boxcox(pd.Series([1, 2, 5], dtype="Int64"))[0], np.ndarray)


def test_optimizer_gets_scipy_s_function():
    x = DRAWS["gamma"](np.random.default_rng(0), 50)

    def bounded(function):
        assert function(0.7) == pytest.approx(-stats.boxcox_llf(0.7, x))
        return optimize.minimize_scalar(function, bounds=(6, 7), method="bounded")

    assert boxcox(x, optimizer=bounded)[1] == pytest.approx(stats.boxcox(x, optimizer=bounded)[1])
    assert boxcox(x, optimizer=lambda f: optimize.minimize(f, [1.0]))[1] == pytest.approx(boxcox(x)[1], abs=1e-5)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([1, 0, 2], {}, "0 in row 1.*positive.*shift="),
        ([1, -1], {"lmbda": 2}, "positive"),
        ([1, 0], {"lmbda": 0}, "positive"),
        ([3, 3], {}, "constant"),
        ([], {}, "empty"),
        ([1, 2, np.nan], {}, "NaN"),
        ([1, 2, np.inf], {}, "not finite"),
        (["<1", 2, 3], {}, "not a number.*select_lambda"),
        (pd.to_datetime(["2020", "2021"]), {}, "real numbers"),
        ([[1, 2], [3, 4]], {}, "1-dimensional"),
        ([1, 2, 4], {"alpha": 95}, "between 0 and 1"),
        ([1, 2, 4], {"lmbda": np.nan}, "finite"),
        ([1, 2, 4], {"optimizer": "brent"}, "callable"),
        ([1, 2, 4], {"optimizer": lambda f: 1.0}, "attribute x"),
    ],
)
def test_refusals(x, options, message):
    with pytest.raises(ValueError, match=message):
        boxcox(x, **options)


def test_nan_policy_follows_scipys_specification():
    x = np.array([1.0, np.nan, 2.0, 4.0, 9.0, 30.0])
    wanted, lmbda, interval = stats.boxcox(np.delete(x, 1), alpha=0.1)
    found = bctid.boxcox(x, alpha=0.1, nan_policy="omit")
    np.testing.assert_allclose(np.hstack(found), np.hstack([np.insert(wanted, 1, np.nan), lmbda, interval]), rtol=1e-5)
    assert np.isnan(np.hstack(bctid.boxcox(x, alpha=0.1, nan_policy="propagate"))).tolist() == [True] * 9
    assert bctid.boxcox(x[2:], nan_policy="propagate")[1] == bctid.boxcox(x[2:])[1]
    assert np.isnan(bctid.boxcox(x, 0.5, nan_policy="propagate")).sum() == 1
    for power in (None, 0.5):
        with pytest.raises(ValueError, match=r"row 1.*nan_policy='omit'"):
            bctid.boxcox(x, power, nan_policy="raise")
    with pytest.raises(ValueError, match="nan_policy must be"):
        bctid.boxcox(x, nan_policy="drop")

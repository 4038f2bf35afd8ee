"""What must not change with units, the order of rows, or the way that weights are written."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

import bctid
from tests.cases.core import sample

pytestmark = pytest.mark.filterwarnings("ignore::bctid.BctidWarning")
GAMMA = sm.families.Gamma(sm.families.links.Log())
MODELS = st.sampled_from(
    [
        lambda d, **k: bctid.ols("y ~ bt(x) + expo(v) + bs(z, df=4)", d, **k),
        lambda d, **k: bctid.wls("u ~ bt(x, degree=2)", d, weights="w", **k),
        lambda d, **k: bctid.ols("bc(positive) ~ bt(x) + g", d, **k),
        lambda d, **k: bctid.logit("binary ~ bt(x) + z", d, **k),
        lambda d, **k: bctid.poisson("count ~ bt(x) * g", d, exposure="time", **k),
        lambda d, **k: bctid.glm("positive ~ bt(x) + z", d, family=GAMMA, **k),
        lambda d, **k: bctid.ols("yj(positive - 3) ~ bt(x) + z", d, **k),
        lambda d, **k: bctid.ols("bc(positive - 3, signed=True) ~ bt(x) + z", d, **k),
        lambda d, **k: bctid.ols("bc(positive) ~ bt(x, power='lambda') + z", d, **k),
        lambda d, **k: bctid.ols("I(y + 3 * w**0.5) ~ bt(x, power='p') + bt(w, power='p') + z", d, **k),
        lambda d, **k: bctid.ols("I(y * w) ~ bt(x):bt(w) + z", d, **k),
        lambda d, **k: bctid.ols("I(y * w) ~ bt(x) * bt(w) + z", d, **k),
    ]
)
SEEDS = st.integers(0, 1000)
COVARIANCES = st.sampled_from(
    [{}, {"cov_type": "HC1"}, {"cov_type": "HC3"}, {"cov_type": "cluster", "cov_kwds": {"groups": "cluster"}}]
)


def assert_alike(one, other, new_for_one, new_for_other):
    assert one.converged == other.converged
    assert one.llf == pytest.approx(other.llf, abs=1e-6)
    np.testing.assert_allclose(one.powers, other.powers, rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(one.bse[one.powers.index], other.bse[one.powers.index], rtol=1e-5)
    tests = ["deviance", "statistic", "pvalue"]
    np.testing.assert_allclose(one.nonlinearity()[tests], other.nonlinearity()[tests], rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(one.predict(new_for_one), other.predict(new_for_other), rtol=1e-6)


@given(MODELS, SEEDS, st.integers(-100, 100), COVARIANCES)
def test_units_of_x(make, seed, exponent, options):
    d = sample(seed=seed)
    scaled = d.assign(x=d.x * 10.0**exponent)
    assert_alike(make(d).fit(**options), make(scaled).fit(**options), d, scaled)


@given(MODELS, SEEDS, COVARIANCES)
def test_order_of_rows(make, seed, options):
    d = sample(seed=seed)
    assert_alike(make(d).fit(**options), make(d.sample(frac=1, random_state=seed)).fit(**options), d, d)


@settings(max_examples=40)
@given(MODELS, SEEDS, COVARIANCES | st.just({"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}))
def test_frequency_weights_are_repeated_rows(make, seed, options):
    d = sample(seed=seed)
    weighted, repeated = make(d, freq_weights="f").fit(**options), make(d.loc[d.index.repeat(d.f)]).fit(**options)
    assert_alike(weighted, repeated, d, d)
    np.testing.assert_allclose([weighted.params, weighted.bse], [repeated.params, repeated.bse], rtol=1e-4)
    assert (weighted.nobs, weighted.bic) == pytest.approx((repeated.nobs, repeated.bic))


@settings(max_examples=5)
@given(SEEDS, st.integers(-100, 100), st.sampled_from([{}, {"cov_type": "HC1"}]))
def test_a_formula_for_sigma(seed, exponent, options):
    """It has no leverages, and so no HC3."""
    d = sample(seed=seed)
    scaled = d.assign(x=d.x * 10.0**exponent)
    other = scaled.loc[d.index.repeat(d.f)].sample(frac=1, random_state=seed)
    weighted, repeated = (
        bctid.ols("bc(positive) ~ bt(x)", data, sigma="~ z + g", freq_weights=f).fit(**options)
        for data, f in ((d, "f"), (other, None))
    )
    assert_alike(weighted, repeated, d, scaled)


def test_probability_weights_imply_a_sandwich_and_have_no_units():
    d = sample()
    r = bctid.ols("y ~ bt(x) + z", d, prob_weights=d.w * 1000).fit()
    analytic = bctid.wls("y ~ bt(x) + z", d, weights="w").fit(cov_type="HC1")
    pd.testing.assert_frame_equal(r.cov_params(), analytic.cov_params())
    r = bctid.logit("binary ~ bt(x)", d, prob_weights="w").fit()
    analytic = bctid.glm("binary ~ bt(x)", d, family=sm.families.Binomial(), var_weights="w").fit(cov_type="HC0")
    pd.testing.assert_frame_equal(r.cov_params(), analytic.cov_params())
    assert r.cov_type == "HC0" and r.nobs == 300

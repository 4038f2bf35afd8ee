"""Profile limits where the ridge is hard to follow, against fits with the power fixed."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize
from scipy.special import expit

import bctid
from bctid._engine.newton import Settings
from bctid._fit import solving
from bctid._warnings import collecting

pytestmark = pytest.mark.filterwarnings("ignore:The data say little", "ignore:.*higher by")
CUT = 3.841458820694124


def identity_binomial():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return sm.families.Binomial(sm.families.links.Identity())


def test_a_profile_along_the_edge_of_the_means_range():
    rng = np.random.default_rng(0)
    x = rng.uniform(0.5, 10, 150)
    y = (rng.random(150) < 0.05 + 0.2 * x**0.5) * 1.0
    r = bctid.glm("y ~ bt(x)", {"x": x, "y": y}, family=identity_binomial()).fit()

    def constrained(power):
        share = (x**power - (x**power).min()) / np.ptp(x**power)

        def loss(ends):
            mean = ends[0] + (ends[1] - ends[0]) * share
            return -np.log(np.where(y == 1, mean, 1 - mean)).sum()

        return -optimize.minimize(loss, [0.5, 0.5], bounds=[(1e-12, 1 - 1e-12)] * 2, tol=1e-13).fun

    powers = [-4, -2.5, -1.7, 1]
    np.testing.assert_allclose(r.profile("bt(x).power", powers), [constrained(p) for p in powers], atol=1e-5)
    for limit in r.conf_int(method="profile").loc["bt(x).power"]:
        assert np.isinf(limit) or 2 * (r.llf - constrained(limit)) == pytest.approx(CUT, abs=1e-3)


def test_a_maximum_on_the_edge_is_named_as_that():
    x = np.arange(1.0, 41)
    with pytest.warns(bctid.ConvergenceWarning, match="edge of its range"):
        r = bctid.glm("y ~ x", {"x": x, "y": (x > 12) & (x % 9 > 0)}, family=identity_binomial()).fit()
    assert not r.converged


@pytest.mark.parametrize("seed", range(6))
def test_no_pair_of_powers_beyond_a_limit_is_inside_the_cut_off(seed):
    rng = np.random.default_rng(seed)
    x = np.exp(rng.uniform(-1.5, 1.5, 40))
    y = np.log(x) ** 2 + rng.normal(0, 0.5, 40)
    r = bctid.ols("y ~ bt(x, degree=2)", {"x": x, "y": y}).fit()
    limits = r.conf_int(method="profile").loc[r.powers.index].to_numpy()
    axis = np.arange(-5.03, 5, 0.2)
    for i, low in enumerate(axis):
        for high in axis[i:] + 0.01:
            design = np.column_stack((np.ones(40), x**low, x**high))
            if 40 * np.log(np.linalg.lstsq(design, y, rcond=None)[1][0] / r.ssr) < CUT:
                assert limits[0, 0] < low < limits[0, 1] and limits[1, 0] < high < limits[1, 1]


@pytest.mark.parametrize("seed", range(4))
def test_a_profile_of_correlated_terms_does_not_depend_on_earlier_calls(seed):
    rng = np.random.default_rng(seed)
    a, b = np.exp(0.6 * (0.9 * rng.normal(size=60) + 0.45 * rng.normal(size=(2, 60))))
    d = pd.DataFrame({"a": a, "b": b, "y": 1 / a + b**1.5 + rng.normal(size=60)})
    r = bctid.ols("y ~ bt(a) + bt(b)", d).fit()
    r.conf_int(method="profile")
    for power in (-3.0, 0.4, 2.5):
        with collecting():
            held = bctid.ols("y ~ bt(a, power=power) + bt(b)", d).fit()
        assert r.profile("bt(a).power", [power]).iloc[0] > held.llf - 1e-5


def test_a_profile_far_out_stays_above_the_model_without_the_term():
    rng = np.random.default_rng(3)
    x = rng.lognormal(0, 0.6, 500)
    d = pd.DataFrame({"x": x, "y": rng.uniform(size=500) < expit(1 / x - 1)})
    far = bctid.logit("y ~ bt(x)", d).fit().profile("bt(x).power", [-300, -100, -30, 30, 300])
    assert (far > bctid.logit("y ~ 1", d).fit().llf - 1e-6).all()


def test_a_null_fit_that_does_not_converge_gives_no_test(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=200)
    fit = bctid.poisson("y ~ bt(x)", {"x": x, "y": rng.poisson(np.exp(np.sqrt(x)))}).fit()
    monkeypatch.setattr(solving, "Settings", lambda **options: Settings(maxiter=0))
    with pytest.warns(bctid.ConvergenceWarning, match=r"with bt\(x\) entered linearly did not converge"):
        assert fit.nonlinearity().pvalue.isna().all()

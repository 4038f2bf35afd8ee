"""The solver's and the refits' shortcuts: each must give the answer of the long way, in few passes over the rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import bctid
from bctid._engine import newton, objective, predictor
from bctid._engine.predictor import Predictor, Term
from bctid._terms.power_basis import PowerBasis

pytestmark = pytest.mark.filterwarnings("ignore::bctid.BctidWarning")
NAMES = ["a", "b", "c", "d", "e"]


@pytest.fixture
def passes(monkeypatch):
    """Grows by one with each pass over the rows."""
    made = []
    monkeypatch.setattr(objective, "pulse", lambda: made.append(1))
    return made


def with_noise(seed, n=250):
    """a and b have curves, c has a faint one, and d and e have none."""
    rng = np.random.default_rng(seed)
    d = pd.DataFrame(rng.lognormal(0, 0.5, (n, 5)), columns=NAMES)
    eta = 3 * np.sqrt(d.a) + 1 / d.b + 0.2 * d.c - 4.4
    return d.assign(y=eta + rng.normal(size=n), event=1.0 * (rng.random(n) < special.expit(eta)))


def powers(names):
    return " + ".join(f"bt({name})" for name in names)


@given(st.lists(st.sampled_from([0.0, 1e-12, -1e-5, 0.004, -0.009, 0.02, -0.7, 3.0, -40.0]), min_size=3, max_size=3))
def test_curves_evaluated_together_equal_those_evaluated_in_turn(shapes):
    rng = np.random.default_rng(0)
    u, slope = rng.normal(size=(3, 40)), rng.normal(size=40)
    terms = [Term(PowerBasis(1, True, own.min(), own.max()), own) for own in u]
    terms.insert(1, Term(PowerBasis(1, False, u[0].min(), u[0].max()), u[0]))
    theta = np.array([0.3, 1.5, shapes[0], 0.4, 0.5, -2.0, shapes[1], 0.7, shapes[2]])

    def everything():
        own, curvature = Predictor(np.ones((1, 40)), terms), np.zeros((9, 9))
        eta, jacobian, bends = own.linearise(theta)
        own.add_curvature(curvature, bends, slope)
        assert_allclose(own.linearise(theta, slice(5, 25))[1], jacobian[:, 5:25], rtol=1e-9, atol=1e-9)
        return len(bends), eta, jacobian, curvature, own.value(theta), own.linearise(theta, shapes=False)[1]

    together = everything()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(predictor, "_MOST_STACKED", 0)
        in_turn = everything()
    assert (together[0], in_turn[0]) == (2, 4)
    for ours, theirs in zip(together[1:], in_turn[1:], strict=True):
        assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


def test_a_runaway_reaches_its_ceiling_in_a_few_steps():
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"x": np.linspace(1, 3, 30), "y": rng.normal(size=30)})
    d.loc[29, "y"], d.loc[28, "y"] = 12.0, -1.0
    problem = bctid.ols("y ~ bt(x)", d)._problem
    peak = newton.climb(problem.objective, np.array([0.0, 1.0, 5.0]), problem.box, newton.Settings())
    assert peak.status is newton.Status.DRIFTING and peak.iterations < 18
    ceiling = smf.ols("y ~ I(x == 3)", d).fit().llf
    assert_allclose(problem.objective.height(peak.value) + problem.objective.likelihood.constant(), ceiling, atol=1e-7)


def test_terms_of_degree_three_climb_their_bent_ridges_in_few_passes(passes):
    rng = np.random.default_rng(1)
    d = pd.DataFrame({name: rng.lognormal(0, 0.6, 300) for name in "ab"})
    d["y"] = np.sqrt(d.a) + np.sin(2 * np.log(d.b)) + 0.3 * rng.normal(size=300)
    fit = bctid.ols("y ~ bt(a, degree=3) + bt(b, degree=3)", d).fit()
    assert len(passes) < 1000
    cubics = " + ".join(f"I(np.log({name}) ** {k})" for name in "ab" for k in (1, 2, 3))
    assert fit.llf > smf.ols(f"y ~ {cubics}", d).fit().llf


@pytest.mark.parametrize(
    ("make", "response", "seed"), [(bctid.ols, "y", 0), (bctid.ols, "y", 3), (bctid.logit, "event", 1)]
)
def test_a_refit_beside_noise_finds_the_peak_of_a_search_from_scratch(make, response, seed):
    d = with_noise(seed)
    fit = make(f"{response} ~ {powers(NAMES)}", d).fit()
    table = fit.anova()
    for name in "ab":
        smaller = make(f"{response} ~ {powers(other for other in NAMES if other != name)}", d).fit()
        assert_allclose(table.deviance[f"bt({name})"], 2 * (fit.llf - smaller.llf), atol=1e-5)


def test_linearitys_limits_are_where_a_fit_with_that_power_fixed_reaches_the_cut_off(passes):
    d = with_noise(1)
    table = bctid.linearity(smf.logit(f"event ~ {' + '.join(NAMES)}", d).fit(disp=0))
    assert len(passes) < 2500
    top = bctid.logit(f"event ~ {powers(NAMES)}", d).fit().llf
    for limit in table.loc["a", ["lower", "upper"]]:
        held = bctid.logit(f"event ~ bt(a, power={limit}) + {powers(NAMES[1:])}", d).fit()
        assert_allclose(2 * (top - held.llf), stats.chi2.isf(0.05, 1), atol=1e-3)


@pytest.mark.parametrize("formula", ["event ~ bt(a) + bt(b) + c", "event ~ bt(a) + bt(b) * c", "event ~ bt(a) * c"])
def test_an_effect_from_one_row_is_the_average_over_all(formula):
    d = with_noise(2, 600)
    fit = bctid.logit(formula, d).fit()
    assert_allclose(*(fit.effect("a", [2.0], 1.0, limits="wald", new=new) for new in (None, d)), rtol=1e-6)

"""The likelihoods of groups, against dense matrices, plain grids and finite differences."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

import bctid
from bctid._engine.objective import Objective
from bctid._engine.predictor import Predictor
from bctid._families.mixed import quadrature
from tests.support import differentiate, grouped_sample

D = grouped_sample()
ROOMS = {"room": "0 + C(room)"}
MODELS = {
    "plain": lambda: bctid.mixedlm("y ~ bt(x) + z", D, "id"),
    "slopes": lambda: bctid.mixedlm("bc(y) ~ bt(x) + z", D, "id", "~ z + room"),
    "nested": lambda: bctid.mixedlm("yj(y - 2) ~ bt(x) + z", D, "id", "~ z", ROOMS),
    "shared": lambda: bctid.mixedlm("bc(y) ~ bt(x, power='lambda') + z", D, "id", None, {**ROOMS, "z": "0 + z"}),
    "censored": lambda: bctid.mixedlm("bc(cens(seen, left=nd)) ~ bt(x) + z", D, "id", "~ z"),
    "censored-nested": lambda: bctid.mixedlm("cens(seen, left=nd) ~ bt(x) + z", D, "id", "1", ROOMS),
    "interval": lambda: bctid.mixedlm("bc(interval(lo, hi)) ~ bt(x) + z", D, "id"),
    "poisson": lambda: bctid.mixedglm("count ~ bt(x) + z", D, "id", sm.families.Poisson(), "~ z"),
    "probit": lambda: bctid.mixedglm(
        "sick + I(30 - sick) ~ bt(x) + z", D, "id", sm.families.Binomial(sm.families.links.Probit())
    ),
    "negative-binomial": lambda: bctid.mixedglm("pests ~ bt(x) + z", D, "id", "negativebinomial", "~ z"),
}


def assert_real_derivatives(objective, theta):
    here = objective.evaluate(theta)
    hessian = here.curvature - here.information
    size = np.sqrt(np.abs(hessian.diagonal())) + 1
    slopes = differentiate(lambda at: np.append((e := objective.evaluate(at)).gradient, e.value), theta)
    assert_allclose(here.gradient / size, slopes[-1] / size, atol=1e-6)
    assert_allclose(hessian / np.outer(size, size), slopes[:-1] / np.outer(size, size), atol=1e-6)
    return here


@pytest.fixture
def fine_rules(monkeypatch):
    """Finite differences need one rule throughout."""
    monkeypatch.setattr(quadrature, "_LADDERS", {1: (21,), 2: (11,), 3: (11,)})


def away_from_the_peak(name):
    objective = MODELS[name]()._problem.objective
    theta = objective.ties.spread(0.3 + 0.2 * np.sin(np.arange(objective.size)))
    return objective, theta


@pytest.mark.parametrize("name", MODELS)
def test_derivatives(name, fine_rules):
    objective, theta = away_from_the_peak(name)
    here = assert_real_derivatives(objective, theta)
    assert_allclose(objective.scores(theta, 1.0).sum(axis=1), here.gradient, atol=1e-8)


@pytest.mark.parametrize("name", ["nested", "censored"])
def test_a_weighted_subsample_of_groups(name, fine_rules):
    objective, theta = away_from_the_peak(name)
    rows = np.flatnonzero(D.id % 3 > 0)
    weights = 1.0 + D.id.to_numpy()[rows] / 5
    here = assert_real_derivatives(objective.take(rows, weights), theta)
    each = objective.likelihood.row_values(objective.eta(theta), theta[objective.extras])
    assert here.value == pytest.approx(each[rows] @ weights)


def test_the_derivatives_of_reml():
    objective, theta = away_from_the_peak("nested")
    eta, (columns,), _ = objective.linearise(theta, slice(None))
    restricted = objective.likelihood.restricted_at(theta[objective.extras])
    assert_real_derivatives(Objective([Predictor(columns, (), eta[0])], restricted), np.delete(theta, len(columns)))


def test_the_closed_form_is_the_multivariate_normal():
    fit = bctid.mixedlm("bc(y) ~ bt(x) + z", D, "id", "~ z", ROOMS).fit(reml=False)
    z, residuals = np.column_stack((np.ones(len(D)), D.z)), special.boxcox(D.y, fit.lmbda) - fit.predict(which="linear")
    within = z @ fit.cov_re.to_numpy() @ z.T + fit.vcomp[0] * np.equal.outer(D.room.values, D.room.values)
    covariance = np.equal.outer(D.id.values, D.id.values) * within + fit.scale * np.eye(len(D))
    expected = stats.multivariate_normal(cov=covariance).logpdf(residuals) + (fit.lmbda - 1) * np.log(D.y).sum()
    assert fit.llf == pytest.approx(expected, abs=1e-8)
    assert fit.model.loglike(fit.params) == pytest.approx(expected, abs=1e-8)
    assert fit.model.loglikeobs(fit.params).sum() == pytest.approx(expected, abs=1e-8)


def on_a_grid(fit, data, row_loglikes, points):
    """The log-likelihood by the trapezoid rule, with an intercept and any slope in z."""
    root = np.linalg.cholesky(fit.cov_re.to_numpy())
    axis = np.linspace(-7, 7, points)
    u = np.reshape(np.meshgrid(*[axis] * len(root)), (len(root), -1))
    masses = stats.norm.logpdf(u).sum(axis=0) + len(root) * np.log(axis[1] - axis[0])
    columns = np.column_stack((np.ones(len(data)), data.z))[:, : len(root)]
    each = row_loglikes(fit.predict(which="linear").to_numpy()[:, None] + columns @ root @ u)
    return sum(special.logsumexp(each[data.id == g].sum(axis=0) + masses) for g in data.id.unique())


def test_censored_quadrature_against_a_grid():
    fit = MODELS["censored"]().fit()
    z, sigma, nd = special.boxcox(D.seen, fit.lmbda).to_numpy()[:, None], fit.params["sigma"], D.nd.to_numpy()[:, None]
    jacobian = (fit.lmbda - 1) * np.log(D.seen[~D.nd]).sum()
    expected = on_a_grid(
        fit, D, lambda m: np.where(nd, stats.norm.logcdf(z, m, sigma), stats.norm.logpdf(z, m, sigma)), 90
    )
    assert fit.llf == pytest.approx(expected + jacobian, abs=1e-3)


def test_negative_binomial_quadrature_against_a_grid():
    fit = MODELS["negative-binomial"]().fit()
    size, y = 1 / fit.params["alpha"], D.pests.to_numpy()[:, None]
    expected = on_a_grid(fit, D, lambda eta: stats.nbinom.logpmf(y, size, size / (size + np.exp(eta))), 70)
    assert fit.llf == pytest.approx(expected, abs=1e-3)
    assert fit.model.loglikeobs(fit.params).sum() == pytest.approx(fit.llf)


def test_binary_rows_with_a_large_variance_get_more_nodes():
    rng = np.random.default_rng(1)
    d = grouped_sample(150, 4)
    d["ill"] = (0.8 * d.z + 5 * rng.normal(size=150)[d.id] + rng.logistic(size=len(d)) > 0) * 1
    fit = bctid.mixedglm("ill ~ z", d, "id", sm.families.Binomial()).fit()
    sign = (2 * d.ill.to_numpy() - 1)[:, None]
    assert fit.converged
    assert fit.llf == pytest.approx(on_a_grid(fit, d, lambda eta: special.log_expit(sign * eta), 801), abs=1e-3)
    assert fit.model.loglikeobs(fit.params).sum() == pytest.approx(fit.llf)


@pytest.mark.parametrize(("slopes", "components"), [("1", None), ("~ z", None), ("1", ROOMS)])
def test_with_nothing_censored_the_fit_is_the_plain_one(slopes, components):
    plain = bctid.mixedlm("bc(y) ~ bt(x) + z", D, "id", slopes, components).fit(reml=False, cov_type="oim")
    censored = bctid.mixedlm("bc(cens(y, left=y < 0)) ~ bt(x) + z", D, "id", slopes, components).fit(cov_type="oim")
    assert censored.llf == pytest.approx(plain.llf, abs=1e-8)
    assert_allclose(censored.params, plain.params, rtol=1e-5)
    assert_allclose(censored.bse, plain.bse, rtol=1e-5)
    assert_allclose(censored.fittedvalues, plain.fittedvalues, rtol=1e-6)

"""The test of whether the residuals change in spread along the model's columns."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from .._engine.covariance import restricted_inverse
from .._fit.fit import Fit
from .._types import Array

_STEP = 1e-5  # in lambda's shape


def equal_variance_pvalue(fit: Fit) -> float:
    """Koenker's form of the Breusch-Pagan test, in every column of the model, or NaN if there is nothing to test.

    An estimated lambda moves until the variance has little trend, which would hide most of what biases it. So each
    row's term then includes its effect on the statistic by way of lambda, as in Neyman's C(alpha) test. That bias comes
    from a trend along the predictor, which therefore gets a test of its own, with half of the level.
    """
    weights = np.ones(len(fit.sample.y)) if fit.sample.frequency is None else fit.sample.frequency
    squares = _squares(fit, fit.theta)
    squares -= np.average(squares, weights=weights)
    eta, jacobians, _ = fit.objective.linearise(fit.theta, slice(None), False)
    columns = np.vstack((jacobians[0], eta[0]))
    columns = columns[np.ptp(columns, axis=1) > 0]
    if not len(columns) or not np.isfinite(columns).all() or not 0 < (total := weights @ squares**2) < np.inf:
        return np.nan
    columns = (columns - (columns @ weights)[:, None] / weights.sum()) / np.ptp(columns, axis=1)[:, None]
    terms = columns * squares
    if fit.structure.lambda_position is None or not fit.converged:
        return _chi_square(terms @ weights, (columns * weights) @ columns.T * (total / weights.sum()))[0]
    ridge, influence = _lambda_ridge(fit, fit.structure.lambda_position)
    ahead, behind = (_squares(fit, fit.theta + step * ridge) for step in (_STEP, -_STEP))
    terms += np.outer(columns @ (weights * (ahead - behind)) / (2 * _STEP), influence)
    score = terms @ weights
    variance = (terms * weights) @ terms.T
    pvalue, df = _chi_square(score, variance)
    return pvalue if df < 2 else min(2 * pvalue, 2 * _chi_square(score[-1:], variance[-1:, -1:])[0], 1.0)


def _chi_square(score: Array, variance: Array) -> tuple[float, int]:
    """The p-value, and its degrees of freedom."""
    if not np.isfinite(variance).all():
        return np.nan, 0
    solved, _, rank, _ = np.linalg.lstsq(variance, score, rcond=1e-12)
    return float(special.chdtrc(rank, solved @ score)), int(rank)


def _squares(fit: Fit, theta: Array) -> Array:
    """The squared residuals at theta. A censored row's is drawn, with the same random number at every theta."""
    moved = Fit(fit.problem, replace(fit.estimate, theta=theta), fit.covariance, (), None)
    residuals = fit.family.quantile_residuals(moved, np.random.default_rng(0))
    assert residuals is not None
    return residuals**2


def _lambda_ridge(fit: Fit, position: int) -> tuple[Array, Array]:
    """How theta follows lambda's shape, and each row's influence on that shape."""
    objective, dispersion = fit.objective, fit.estimate.dispersion
    column = restricted_inverse(objective.evaluate(fit.theta).information, fit.problem.directions(fit.theta))[position]
    influence = dispersion * column @ objective.scores(fit.theta, dispersion)
    if fit.sample.probability is not None:
        influence *= fit.sample.probability
    return column / column[position], influence

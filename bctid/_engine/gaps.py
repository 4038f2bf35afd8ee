"""How far apart two fits are, in terms that hold at any number of rows.

A gap in log-likelihood grows with n, and its noise on a subsample with the root of n. So no fixed gap can rule a rival
out: a point is judged by what a Newton step promises there, and a peak by the standard error of its gap.
"""

from __future__ import annotations

import math

import numpy as np

from .._maths.linalg import solve_uphill
from .._types import Array
from .newton import Peak, promised_gain
from .objective import Box, Objective

_OPTIMISM = 4.0  # a climb can gain several times what its first step promises


def attainable_height(objective: Objective, theta: Array, box: Box) -> float:
    """A generous guess at the height of the peak above theta, from one evaluation."""
    here = objective.evaluate(theta)
    if here.value == -math.inf:
        return -math.inf
    gain = promised_gain(objective, theta, here, box)
    return objective.height(here.value) + _OPTIMISM * gain / objective.dispersion(here.value)


def variances(objective: Objective, peak: Peak, free: Array) -> Array:
    """Of theta at a peak, and 0 where it is not free."""
    found, hessian = np.zeros(objective.size), (peak.evaluation.information - peak.evaluation.curvature)[free][:, free]
    found[free] = solve_uphill(hessian, np.eye(len(hessian))).diagonal() * objective.dispersion(peak.value)
    return found


def gap_error(objective: Objective, one: Array, other: Array, value: float) -> float:
    """The standard error of the gap in height between two fits, from each row's own share of it.

    A row's share is its mean score at the two ends, times the move from one to the other: the trapezoid rule, which
    is exact for least squares. `value` is the objective's at either, and gives any dispersion.
    """
    likelihood, shares = objective.likelihood, np.zeros(objective.likelihood.n_rows)
    move = np.concatenate((np.ones(len(objective.predictors)), (one - other)[objective.extras]))
    etas = objective.eta(one), objective.eta(other)
    with np.errstate(all="ignore"):
        for rows in objective.blocks():
            changes = [(first[rows] - second[rows])[None] for first, second in zip(*etas, strict=True)]
            for theta, eta in zip((one, other), etas, strict=True):
                own = [part[rows] for part in eta]
                scores = likelihood.scores(own, theta[objective.extras], changes, rows, objective.dispersion(value))
                shares[rows] += 0.5 * move @ scores
        shares -= np.average(shares, weights=likelihood.weights)
        shares = shares if likelihood.weights is None else shares * likelihood.weights
        error = float(np.linalg.norm(shares if likelihood.units is None else np.bincount(likelihood.units, shares)))
    return error if math.isfinite(error) else math.inf

"""The whole profile of a faint term's power, from one pass over the rows.

A term with next to no effect has a bumpy profile, and no subsample says where its peaks will be. But the quadratic
model of the likelihood without the term holds at every shape, and needs only sums over narrow bins of the variable. So
the peaks are located at little cost, and each is then climbed on the rows themselves in two or three steps.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._maths.linalg import solve_uphill
from .._types import Array
from .likelihood import RowLikelihood, chain_rule
from .newton import NEAR
from .objective import Box, Objective
from .scan import Point, shape_positions

_FAINT = 100.0  # the most log-likelihood that a term may add
_BINS = 4096
_SHAPES = 161  # on the grid
_CLOSER = 21  # around each of its maxima
_ALIASED = 1e-3  # a column with less of its own than this share is blurred by the bins


def can_sweep(objective: Objective, index: int) -> bool:
    """Whether the power has one plain column, in the only predictor of a sum over rows that are in memory."""
    power, likelihood = objective.powers[index], objective.likelihood  # of partitioned rows, it is no RowLikelihood
    if not isinstance(likelihood, RowLikelihood) or len(objective.predictors) > 1 or objective.penalty is not None:
        return False
    is_single = len(power.summands) == objective.summands[power.summands[0]].term.n_coefficients == 1
    is_plain = power.term.multipliers is None and objective.products.isdisjoint(power.summands)
    return is_single and is_plain and power.shapes.start < objective.extras.start and not likelihood.n_smoothings


def sweep(objective: Objective, theta: Array, index: int, held: Sequence[int], box: Box) -> list[Point]:
    """The peaks in one power, best first, with all refitted but the powers `held`. Empty unless the term is faint."""
    power = objective.powers[index]
    with np.errstate(all="ignore"):
        profile = _Profile(objective, theta, index, objective.free(box), shape_positions(objective, [index, *held]))
        axis = np.sinh(np.linspace(np.arcsinh(power.limits[0]), np.arcsinh(power.limits[1]), _SHAPES))
        axis[[0, -1]] = power.limits
        gains = profile.at(axis)[1]
        if not (gains < _FAINT).all():
            return []
        around, padded = np.pad(gains, 1, constant_values=-np.inf), np.pad(axis, 1, mode="edge")
        points, edges = [], np.pad(axis, 1, constant_values=(-np.inf, np.inf))
        tops = np.flatnonzero((gains > around[:-2]) & (gains >= around[2:]))
        for i in tops[np.abs(np.diff(gains[tops], prepend=np.inf)) > 1e-9]:  # rounding ruffles a plateau
            shapes = np.linspace(padded[i], padded[i + 2], _CLOSER)
            thetas, own = profile.at(shapes)
            top, gain = int(own.argmax()), float(own.max())
            near, relief = bool(abs(shapes[top]) <= NEAR), gain - gains[max(i - 1, 0) : i + 2].min()
            start = objective.confine(thetas[top], box)
            points.append(Point(start, profile.height + gain, edges[[i]], edges[[i + 2]], near, relief, False))
    return sorted(points, key=lambda point: -point.height)


class _Profile:
    """What a term adds to the quadratic model of the likelihood without it, whose peak has this `height`."""

    def __init__(self, objective: Objective, theta: Array, index: int, free: Array, held: Array) -> None:
        self._power, self._theta, self._free = objective.powers[index], theta.copy(), free.copy()
        self._coefficient = objective.summands[self._power.summands[0]].coefficients
        self._theta[self._coefficient], self._free[self._coefficient], self._free[held] = 0.0, False, False
        value, gradient, information, sums = _sums(objective, self._theta, index)
        (count, u, slope, self._weight), cross = np.split(sums[:, sums[0] > 0], [4])
        cross, gradient = (objective.ties.gather(own)[self._free] for own in (cross, gradient))
        information = objective.ties.gather_both(information)[self._free][:, self._free]
        self._u, self._cross, self._inverse = u / count, cross, np.full(information.shape, np.nan)
        if np.isfinite(information).all():
            self._inverse = solve_uphill(information, np.eye(len(information)))
        self._step = self._inverse @ gradient
        self._slope = slope - self._step @ cross
        value += 0.5 * float(gradient @ self._step)
        self.height, self._dispersion = objective.height(value), objective.dispersion(value)

    def at(self, shapes: Array) -> tuple[Array, Array]:
        """The best theta at each shape, and its gain in height; NaN where the bins are too coarse to tell."""
        columns = self._power.term.basis.columns(self._u, shapes[:, None])
        shared, slope = columns @ self._cross.T, columns @ self._slope
        follows, whole = shared @ self._inverse, columns**2 @ self._weight
        own = whole - np.einsum("ij,ij->i", shared, follows)
        coefficients = np.where(own > _ALIASED * whole, slope / own, np.nan)
        thetas = np.tile(self._theta, (len(shapes), 1))
        thetas[:, self._free] += self._step - coefficients[:, None] * follows
        thetas[:, self._coefficient], thetas[:, self._power.shapes] = coefficients[:, None], shapes[:, None]
        return thetas, 0.5 * coefficients * slope / self._dispersion


def _sums(objective: Objective, theta: Array, index: int) -> tuple[float, Array, Array, Array]:
    """The value, gradient and information; and by bin the count, u, slope, weight and information shared with theta."""
    likelihood, power, size = objective.likelihood, objective.powers[index], objective.size
    assert isinstance(likelihood, RowLikelihood)
    # Bins narrow towards both ends, where the steepest curves change.
    margin = 0.1 / max(*np.abs(power.limits), 1.0)
    low, high = power.term.u.min() - margin, power.term.u.max() + margin
    half = np.log((high - low) / margin)
    value, gradient, information, sums = 0.0, np.zeros(size), np.zeros((size, size)), np.zeros((4 + size, _BINS))
    for rows in objective.blocks():
        eta, (jacobian,), _ = objective.linearise(theta, rows)
        each = likelihood.pointwise(eta, theta[objective.extras], rows, True)
        weights = None if likelihood.weights is None else likelihood.weights[rows]
        part, u = chain_rule(each, weights, [jacobian]), power.term.u[rows]
        value, gradient, information = value + part.value, gradient + part.gradient, information + part.information
        bins = ((np.log((u - low) / (high - u)) / half + 1) * (_BINS / 2)).astype(np.intp)
        scale = np.ones(len(u)) if weights is None else weights
        weight, *with_extras = (line[0] * scale for line in each.information)
        for total, own in zip(sums, (None, u, part.slopes[0], weight, *jacobian * weight, *with_extras), strict=True):
            total += np.bincount(bins, own, _BINS)
    return float(value), gradient, information, sums

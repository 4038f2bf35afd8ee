"""The exact conditional likelihood of matched sets with any numbers of cases and controls.

A set's likelihood is P(its outcomes) / P(its number of cases) for independent logistic rows, whatever their common
intercept. With the intercept that makes the observed number the expected one, the denominator is large, so a short
discrete Fourier sum gives it and its derivatives to rounding error, in time proportional to the size of the set.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..._engine.likelihood import Derivatives, Likelihood
from ..._maths.levels import Levels
from ..._types import Array

_NEGLIGIBLE = 50.0  # minus the log of a term that is left out of a Fourier sum
_CELLS = 2**18  # rows times frequencies in one pass


class _Batch(NamedTuple):
    """Sets of one size, as (place in the set, set), with a case in the first place."""

    rows: Array
    case: Array
    counts: Array | None
    weights: Array  # of each set
    single: bool  # every set has one case


class MatchedSets(Likelihood):
    """`weights` are equal within a set and weigh it as a whole. `counts` repeat rows within their set."""

    units: Array
    drift_cause = "it tells the cases from their controls perfectly (a monotone likelihood)"

    def __init__(self, case: Array, sets: Array, weights: Array | None, counts: Array | None = None) -> None:
        super().__init__(len(case), weights)
        self.case, self.counts = case, counts
        self.units = sets
        order = np.argsort(2 * sets + ~case, kind="stable")
        sizes = np.bincount(sets)
        starts = np.cumsum(sizes) - sizes
        n_cases = np.bincount(sets, case)
        single = np.bincount(sets, case if counts is None else case * counts) == 1
        kinds = np.where((n_cases > 0) & (n_cases < sizes), 2 * sizes + single, 0)
        self._batches = []
        for kind in np.unique(kinds[kinds > 0]):
            rows = order[starts[kinds == kind] + np.arange(kind // 2)[:, None]]
            each = np.ones(rows.shape[1]) if weights is None else weights[rows[0]]
            self._batches.append(_Batch(rows, case[rows], None if counts is None else counts[rows], each, kind % 2))

    def start(self) -> tuple[list[Array], list[float]]:
        return [np.zeros(self.n_rows)], []

    def constant_within(self) -> Levels:
        return Levels.of(self.units)

    def derivatives(
        self, eta: Sequence[Array], extra: Array, jacobians: Sequence[Array], rows: slice, expected: bool
    ) -> Derivatives:
        size = len(jacobians[0])
        value, slopes, gradient, information = 0.0, np.zeros(self.n_rows), np.zeros(size), np.zeros((size, size))
        for batch in self._batches:
            columns = jacobians[0].take(batch.rows, axis=1)
            columns = columns - columns[:, :1]
            values, residuals, part = (_one_case if batch.single else _many_cases)(batch, eta[0][batch.rows], columns)
            residuals *= batch.weights
            slopes[batch.rows] = residuals
            value += values @ batch.weights
            gradient += columns.reshape(size, residuals.size) @ residuals.ravel()
            information += part
        return Derivatives(value, [slopes], gradient, information)

    def row_values(self, eta: Sequence[Array], extra: Array) -> Array:
        """A set's log-likelihood, in equal shares among its rows."""
        values = np.zeros(self.n_rows)
        for batch in self._batches:
            solve = _one_case if batch.single else _many_cases
            values[batch.rows] = solve(batch, eta[0][batch.rows], np.zeros((0, *batch.rows.shape)))[0] / len(batch.rows)
        return values

    def residuals(self, eta: Array) -> Array:
        """Each row's outcome less its chance of being a case, given the number of cases in its set."""
        slopes = self.derivatives([eta], np.zeros(0), [np.zeros((0, self.n_rows))], slice(None), False).slopes[0]
        for factor in (self.weights, self.counts):
            if factor is not None:
                slopes = np.divide(slopes, factor, out=np.zeros_like(slopes), where=factor > 0)
        return slopes

    def scores(
        self, eta: Sequence[Array], extra: Array, jacobians: Sequence[Array], rows: slice, scale: float
    ) -> Array:
        residuals, counts = self.residuals(eta[0]), 1.0 if self.counts is None else self.counts
        chance = (self.case - residuals) * counts
        totals = np.maximum(np.bincount(self.units, chance), 1e-300)
        means = np.array([np.bincount(self.units, column * chance) / totals for column in jacobians[0]])
        return (jacobians[0] - means[:, self.units]) * (residuals * counts)

    def take(self, rows: Array, weights: Array) -> Likelihood:
        sets = np.unique(self.units[rows], return_inverse=True)[1]
        return MatchedSets(self.case[rows], sets, weights, None if self.counts is None else self.counts[rows])


def _cross(columns: Array, weights: Array) -> Array:
    flat = columns.reshape(len(columns), weights.size)
    return (flat * weights.ravel()) @ flat.T


def _one_case(batch: _Batch, eta: Array, columns: Array) -> tuple[Array, Array, Array]:
    """Each set's value, each row's residual, and the weighted information."""
    eta = eta - eta.max(axis=0)
    chance = np.exp(eta) if batch.counts is None else np.exp(eta) * batch.counts
    total = chance.sum(axis=0)
    chance /= total
    information = _cross(columns - np.einsum("pis,is->ps", columns, chance)[:, None], chance * batch.weights)
    residuals = -chance
    residuals[0] = chance[1:].sum(axis=0)
    return eta[0] - np.log(total), residuals, information


def _many_cases(batch: _Batch, eta: Array, columns: Array) -> tuple[Array, Array, Array]:
    """As `_one_case`. Moments are taken about the observed outcomes, so that a near-perfect fit keeps its digits."""
    counts = np.ones(eta.shape) if batch.counts is None else batch.counts
    n_cases, sign = (counts * batch.case).sum(axis=0), np.where(batch.case, 1.0, -1.0)
    eta = _tilt(eta, counts, n_cases)
    if not np.isfinite(eta).all():
        return np.full(len(n_cases), -np.inf), np.zeros(eta.shape), np.zeros((len(columns),) * 2)
    success, failure = expit(eta), expit(-eta)
    farthest = np.maximum(n_cases, counts.sum(axis=0) - n_cases).max()
    by_set = np.ascontiguousarray(columns.transpose(2, 0, 1))
    mass, residuals, variances, moves, terms = 0.0, np.zeros(eta.shape), np.zeros(eta.shape), [], []
    for angles, factors in _frequencies((counts * success * failure).sum(axis=0), farthest, eta.size):
        turned = success * np.exp(1j * angles)[:, None, None]
        each = failure + turned
        term = each.prod(axis=1) if batch.counts is None else np.exp((counts * np.log(each)).sum(axis=1))
        term *= factors[:, None] * np.exp(-1j * angles[:, None] * n_cases)
        each = 1 / each
        miss = np.where(batch.case, failure, -turned) * (each * counts)
        mass += term.real.sum(axis=0)
        residuals += np.einsum("ts,tis->is", term, miss).real
        variances += np.einsum("ts,tis->is", term, turned * each * each).real
        moves.append((by_set @ np.ascontiguousarray(miss.T).view(float)).view(complex).transpose(1, 2, 0))
        terms.append(term)
    residuals /= mass
    information = (
        _cross(columns, variances * failure * counts * (batch.weights / mass))
        + _cross(np.concatenate(moves, axis=1), np.concatenate(terms) * (batch.weights / mass)).real
        - _cross(np.einsum("pis,is->ps", columns, residuals), batch.weights)
    )
    return -(counts * np.logaddexp(0.0, -sign * eta)).sum(axis=0) - np.log(mass), residuals, information


def _tilt(eta: Array, counts: Array, n_cases: Array) -> Array:
    """Add to each set the intercept at which it expects its number of cases, to within a half."""
    order, sets = np.argsort(-eta, axis=0), np.arange(eta.shape[1])
    ahead = np.take_along_axis(counts, order, axis=0).cumsum(axis=0)
    # With the row of rank n_cases at 0, the intercept is within log(2 n) of 0, however wide the range of eta.
    eta = eta - eta[order[(ahead < n_cases).sum(axis=0), sets], sets]
    step = math.log(2 * ahead[-1].max())
    for _ in range(60):
        excess = (counts * expit(eta)).sum(axis=0) - n_cases
        far = np.abs(excess) > 0.5
        if not far.any():
            break
        step /= 2
        eta -= np.copysign(step, excess) * far
    return eta


def _frequencies(variance: Array, farthest: float, n_cells: int) -> Iterator[tuple[Array, Array]]:
    """The angles and factors of a Fourier sum that picks out one number of cases, a few at a time.

    The period reaches past every other number that Bernstein's inequality allows. It is odd, so no row's factor is 0.
    """
    third = _NEGLIGIBLE / 3
    period = 2 * math.ceil(min(farthest, third + math.sqrt(third**2 + 2 * _NEGLIGIBLE * variance.max())) / 2) + 1
    angles = np.arange(period // 2 + 1) * (2 * math.pi / period)
    angles = angles[variance.min() * (1 - np.cos(angles)) < _NEGLIGIBLE]
    factors = np.where(angles > 0, 2.0, 1.0) / period
    step = max(1, _CELLS // n_cells)
    return ((angles[i : i + step], factors[i : i + step]) for i in range(0, len(angles), step))

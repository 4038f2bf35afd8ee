"""A weighted, deterministic subsample on which to search when there are many rows."""

from __future__ import annotations

import numpy as np

from .._types import Array
from .objective import BLOCK_ROWS, Objective

_ROWS = 4000
_ROWS_PER_PARAMETER = 60
_END_ROWS = 10  # kept at each end of each term's range
_GOLDEN = (5**0.5 - 1) / 2


def subsample(objective: Objective) -> Objective | None:
    """The objective on a few thousand rows, or None if that would save little.

    A row is likelier to be kept if it has a large weight, a rare response or an unusual covariate, and counts for
    less in return. The golden-ratio sequence picks evenly from sorted or periodic data.
    """
    likelihood = objective.likelihood
    size = max(_ROWS, _ROWS_PER_PARAMETER * objective.size)
    if likelihood.n_rows < 3 * size:
        return None
    chance = 1 + _leverage(objective)
    importance = likelihood.importance()
    if importance is not None:
        chance += importance
    if likelihood.weights is not None:
        chance *= likelihood.weights
    chance *= size / chance.sum()
    for placed in objective.terms:
        u = placed.term.u
        low, high = np.partition(u, (_END_ROWS, len(u) - 1 - _END_ROWS))[[_END_ROWS, -1 - _END_ROWS]]
        chance[(u < low) | (u > high)] = 1.0
    units = likelihood.units
    if units is not None:
        chance = np.bincount(units, chance) / np.maximum(np.bincount(units), 1)
    position = np.arange(1, len(chance) + 1) * _GOLDEN
    kept = position - np.floor(position) < chance
    rows = np.flatnonzero(kept if units is None else kept[units])
    if len(rows) < size / 10:
        return None
    weights = 1 / np.minimum(chance[rows if units is None else units[rows]], 1.0)
    if likelihood.weights is not None:
        weights *= likelihood.weights[rows]
    return objective.take(rows, weights / weights.mean())


def _leverage(objective: Objective) -> Array:
    """Each row's share of the columns' sums of squares, with mean 1: large in a rare level."""
    matrices = [predictor.linear for predictor in objective.predictors]
    for placed in objective.terms:
        matrices += [placed.term.u[None]] + ([] if placed.term.multipliers is None else [placed.term.multipliers])
    total = np.zeros(objective.likelihood.n_rows)
    for matrix in matrices:
        share = 1 / np.maximum(np.einsum("ij,ij->i", matrix, matrix), 1e-300)
        for start in range(0, len(total), BLOCK_ROWS):
            total[start : start + BLOCK_ROWS] += share @ matrix[:, start : start + BLOCK_ROWS] ** 2
    return total / max(total.mean(), 1e-300)

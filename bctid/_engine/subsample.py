"""A weighted, deterministic subsample on which to search when there are many rows."""

from __future__ import annotations

import numpy as np

from .._types import Array
from .likelihood import BLOCK_ROWS
from .objective import Objective

_ROWS = 4000
_ROWS_PER_PARAMETER = 60
_GROWTH = 12
_END_ROWS = 10  # kept at each end of each term's range
_GOLDEN = (5**0.5 - 1) / 2


def subsamples(objective: Objective) -> list[Objective]:
    """The objective on a few thousand rows, then on ever more, while that is still a small share of them.

    A row is likelier to be kept if it has a large weight, a rare response or an unusual covariate, and counts for
    less in return. The golden-ratio sequence picks evenly from sorted or periodic data.
    """
    if objective.is_partitioned:
        return [*subsamples(largest := objective.subsample), largest]
    likelihood, size = objective.likelihood, max(_ROWS, _ROWS_PER_PARAMETER * objective.size)
    if likelihood.n_rows < 3 * size:
        return []
    share, units = _shares(objective), likelihood.sampling_units()
    if units is not None:
        share = np.bincount(units, share) / np.maximum(np.bincount(units), 1)
    threshold = np.empty(len(share))  # the size of subsample from which each row is kept
    for start in range(0, len(share), BLOCK_ROWS):
        rows = slice(start, start + BLOCK_ROWS)
        position = np.arange(start + 1, start + 1 + len(share[rows])) * _GOLDEN
        threshold[rows] = (position - np.floor(position)) / share[rows]
    parts: list[Objective] = []
    while not parts or likelihood.n_rows >= 5 * size:
        kept = np.flatnonzero(threshold < size if units is None else (threshold < size)[units])
        if len(kept) < size / 10:
            break
        weights = 1 / np.minimum(size * share[kept if units is None else units[kept]], 1.0)
        if likelihood.weights is not None:
            weights *= likelihood.weights[kept]
        parts.append(objective.take(kept, weights / weights.mean()))
        size = min(size * _GROWTH, max(4 * size, likelihood.n_rows // 6))
    return parts


def _shares(objective: Objective) -> Array:
    """Each row's chance to be kept, for each row of the subsample; 1 at the ends of each term's range."""
    likelihood = objective.likelihood
    share = _leverage(objective)
    share += 1
    if (importance := likelihood.importance()) is not None:
        share += importance
    if likelihood.weights is not None:
        share *= 0.25 + likelihood.weights / likelihood.weights.mean()
    share /= share.sum()
    for placed in objective.terms:
        # The few most extreme values are among the extremes of the blocks.
        u, starts = placed.term.u, np.arange(0, len(share), len(share) // 200)
        low, high = np.sort(np.minimum.reduceat(u, starts)), np.sort(np.maximum.reduceat(u, starts))
        for sign, ends in ((1, u < low[_END_ROWS]), (-1, u > high[-1 - _END_ROWS])):
            rows = np.flatnonzero(ends)
            share[rows[np.argsort(sign * u[rows], kind="stable")[:_END_ROWS]]] = 1.0
    return share


def _leverage(objective: Objective) -> Array:
    """Each row's share of the columns' sums of squares, with mean 1: large in a rare level."""
    matrices = [predictor.linear for predictor in objective.predictors]
    for placed in objective.terms:
        multipliers = objective.summands[placed.summand].term.multipliers
        matrices += [placed.term.u[None]] + ([] if multipliers is None else [multipliers])
    total = np.zeros(objective.likelihood.n_rows)
    for matrix in matrices:
        share = 1 / np.maximum(np.einsum("ij,ij->i", matrix, matrix), 1e-300)
        for start in range(0, len(total), BLOCK_ROWS):
            total[start : start + BLOCK_ROWS] += share @ matrix[:, start : start + BLOCK_ROWS] ** 2
    total /= max(total.mean(), 1e-300)
    return total

"""Exact order statistics of values that are seen only piece by piece, in two or three passes and little memory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._types import Array

_CELLS = 4096
MOST_FETCHED = 500_000  # values, from the cells that hold the ranks
# The sum over the pieces, in which lists are joined, of a function of their values and weights.
Total = Callable[[Callable[[Array, Array], Any]], Any]


@dataclass(frozen=True)
class _Cells:
    weight: Array
    count: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, edges: Array, values: Array, weights: Array) -> _Cells:
        cell, size = np.searchsorted(edges, values, "right"), len(edges) + 1
        low, high = np.full(size, np.inf), np.full(size, -np.inf)
        np.minimum.at(low, cell, values)
        np.maximum.at(high, cell, values)
        return cls(np.bincount(cell, weights, size), np.bincount(cell, minlength=size), low, high)

    def __add__(self, other: _Cells) -> _Cells:
        ends = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        return _Cells(self.weight + other.weight, self.count + other.count, *ends)


def values_at(total: Total, guide: Array, ranks_of: Callable[[float], Array]) -> Array:
    """The least value at which the weights add up to each rank. `ranks_of` takes the sum of all the weights.

    `guide` is a sample of the values. It only saves passes.
    """
    edges = np.unique(np.sort(guide)[:: 1 + len(guide) // _CELLS])
    while True:
        cells: _Cells = total(partial(_Cells.of, edges))
        weight, count, low, high = (own[cells.count > 0] for own in (cells.weight, cells.count, cells.low, cells.high))
        ranks = ranks_of(float(weight.sum()))
        found = _reaching(weight, ranks)
        wide = np.unique(found[low[found] < high[found]])
        if not len(wide):
            return low[found]
        if count[wide].sum() <= MOST_FETCHED:
            others = np.delete([low, weight], wide, axis=1)
            values, weights = np.hstack([others, *total(partial(_inside, low[wide], high[wide]))])
            order = np.argsort(values)
            return values[order][_reaching(weights[order], ranks)]
        finer = np.linspace(low[wide], high[wide], _CELLS)
        edges = np.unique(np.concatenate((finer, low[found], np.nextafter(high[found], np.inf)), axis=None))


def percentiles(total: Total, guide: Array, shares: Array) -> Array:
    """As `numpy.quantile` gives for the values repeated by their weights, which are whole numbers."""
    fraction = np.zeros(len(shares))

    def neighbours(count: float) -> Array:
        fraction[:], below = np.modf(shares * (count - 1))
        return np.array([below + 1, below + 2])

    low, high = values_at(total, guide, neighbours)
    return low + fraction * (high - low)


def _reaching(weights: Array, ranks: Array) -> Array:
    return np.minimum(np.searchsorted(np.cumsum(weights), ranks), len(weights) - 1)


def _inside(low: Array, high: Array, values: Array, weights: Array) -> list[Array]:
    inside = (values >= low[0]) & (values <= high[np.searchsorted(low, values, "right") - 1])
    return [np.array([values[inside], weights[inside]])]

"""Sums of exp(eta) over risk sets, with nothing subtracted, so that a small set keeps its digits beside a large one.

Event times are numbered stratum by stratum, and row i is at risk at the times first[i] <= k < stop[i].
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._types import Array

_FEW_STRATA = 40  # up to which a loop over strata beats the tree
_SMALLEST_TOTAL = 1e-200  # below this a risk set needs a scale of its own
_SAME_TIME = 2.0**-26  # the root of the machine's precision, as in R's coxph


def merge_near_ties(times: Array) -> Array:
    """Times, of any shape, with each run of nearly equal ones set to its least."""
    distinct, codes = np.unique(times, return_inverse=True)
    # Neither a far origin, as in a timestamp, nor one huge time may widen the tolerance.
    typical = min(np.median(np.abs(distinct)), np.ptp(distinct))
    starts = np.append(True, np.diff(distinct) > np.maximum(_SAME_TIME * typical, 1e-15 * np.abs(distinct[1:])))
    return distinct[starts][np.cumsum(starts) - 1][codes].reshape(times.shape)


class Risks(NamedTuple):
    """The matrix exp(eta[i] - top[k]), which is 0 where row i is not at risk at time k, as products with it."""

    top: Array
    total: Array  # over_rows(weights)
    over_rows: Callable[[Array], Array]  # (columns, rows) -> (columns, times)
    over_times: Callable[[Array], Array]  # (columns, times) -> (columns, rows)


class RiskSets:
    """Who is at risk, on (entry, exit], at each distinct event time of each stratum."""

    def __init__(self, exit: Array, event: Array, entry: Array | None, strata: Array) -> None:
        times, rank = np.unique(exit, return_inverse=True)
        origin = strata.astype(np.int64) * len(times)
        key = origin + rank
        keys = np.unique(key[event])
        self.times, self.strata = times[keys % len(times)], keys // len(times)
        self.order = np.argsort(-key)  # latest first
        self.stop = np.empty(len(key), np.intp)
        self.stop[self.order] = np.searchsorted(keys, key[self.order], "right")
        self.edges = np.searchsorted(self.strata, np.arange(strata.max() + 2))
        self.first = self.edges[strata]
        self._nested = len(self.edges) <= _FEW_STRATA
        if entry is not None:
            first = np.searchsorted(keys, origin + np.searchsorted(times, entry, "right"))
            self._nested &= np.array_equal(first, self.first)
            self.first = first
        self.order = self.order[(self.first < self.stop)[self.order]]

    def at(self, eta: Array, weights: Array) -> Risks:
        """The risks at these values of the predictor."""
        if self._nested:
            risks = self._running_sums(eta, weights)
            if risks.total.min(initial=1.0) > _SMALLEST_TOTAL:
                return risks
        return self._tree_sums(eta, weights)

    def components(self) -> Array:
        """Codes of the sets of rows that risk sets link. A row that is in no risk set is alone."""
        seen, size = self.first < self.stop, len(self.times)
        spanning = np.cumsum(np.bincount(self.first[seen], None, size) - np.bincount(self.stop[seen] - 1, None, size))
        of_time = np.cumsum(spanning == 0) - (spanning == 0)
        return np.where(seen, of_time[self.stop - 1], of_time[-1] + np.cumsum(~seen))

    @cached_property
    def _layout(self) -> tuple[Array, list[slice], list[slice], Array]:
        """For each time its last row in `order`; each stratum's rows there, and its times; each row's last time."""
        last = np.searchsorted(-self.stop[self.order], -np.arange(len(self.times))) - 1
        times = [slice(a, b) for a, b in itertools.pairwise(self.edges.tolist()) if a < b]
        ends = [int(last[span.start]) + 1 for span in times] + [0]
        rows = [slice(b, a) for a, b in itertools.pairwise(ends)]
        return last, rows, times, np.maximum(self.stop - 1, 0)

    def _running_sums(self, eta: Array, weights: Array) -> Risks:
        """Without delayed entry, each risk set is the next one and a few more rows."""
        last, row_spans, time_spans, own_time = self._layout
        ordered = eta[self.order]
        top = ordered.max(initial=-np.inf)
        ordered = np.exp(ordered - top)
        risk = np.zeros(len(eta))
        risk[self.order] = ordered

        def over_rows(values: Array) -> Array:
            values = values.take(self.order, axis=-1)
            values *= ordered
            return _accumulate(values, row_spans).take(last, axis=-1)

        def over_times(values: Array) -> Array:
            return _accumulate(values.copy(), time_spans).take(own_time, axis=-1) * risk

        return Risks(np.full(len(last), top), over_rows(weights), over_rows, over_times)

    @cached_property
    def _tree(self) -> tuple[Any, list[slice]]:
        """A binary tree over the times: the (nodes, rows) that tile each row's range, and the nodes of each level."""
        rows = np.flatnonzero(self.first < self.stop).astype(np.int32)
        low, high = self.first[rows].astype(np.int32), self.stop[rows].astype(np.int32)
        depth = int((high - low).max(initial=1)).bit_length()
        width = -(-len(self.times) // 2**depth) * 2**depth
        levels, parts, start = [], [], 0
        for _ in range(depth):
            left, right = low % 2 == 1, high % 2 == 1
            cells = np.concatenate((low[left], high[right] - 1)), np.concatenate((rows[left], rows[right]))
            parts.append(sparse.csr_matrix((np.ones(len(cells[0]), bool), cells), (width, len(self.first))))
            levels.append(slice(start, start + width))
            low, high, start, width = (low + 1) // 2, high // 2, start + width, width // 2
            rows, low, high = (values[low < high] for values in (rows, low, high))
        return sparse.vstack(parts, "csr"), levels

    def _tree_sums(self, eta: Array, weights: Array) -> Risks:
        """A risk set is the rows of the nodes above its time. Each node is scaled by the largest eta at or above it."""
        tiles, levels = self._tree
        counts, values = np.diff(tiles.indptr), eta[tiles.indices]
        top = np.full(len(counts), -1e300)
        top[counts > 0] = np.maximum.reduceat(values, tiles.indptr[:-1][counts > 0])
        links = []
        for parents, children in itertools.pairwise(levels[::-1]):
            inherited, own = top[parents, None], top[children].reshape(-1, 2)
            np.maximum(own, inherited, out=own)
            links.append((parents, children, np.exp(inherited - own)[:, :, None]))
        matrix = sparse.csr_matrix((np.exp(values - top.repeat(counts)), tiles.indices, tiles.indptr), tiles.shape)
        n_times = len(self.times)

        def over_rows(values: Array) -> Array:
            sums = matrix @ values.T
            for parents, children, factor in links:
                sums[children] += (sums[parents, None] * factor).reshape(-1, len(values))
            return sums[:n_times].T

        def over_times(values: Array) -> Array:
            sums = np.zeros((len(top), len(values)))
            sums[:n_times] = values.T
            for parents, children, factor in links[::-1]:
                sums[parents] = sums[children][::2] * factor[:, 0] + sums[children][1::2] * factor[:, 1]
            return (matrix.T @ sums).T

        return Risks(top[:n_times], over_rows(weights[None])[0], over_rows, over_times)


def _accumulate(values: Array, spans: list[slice]) -> Array:
    for span in spans:
        np.cumsum(values[..., span], axis=-1, out=values[..., span])
    return values

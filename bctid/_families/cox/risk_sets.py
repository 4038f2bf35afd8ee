"""Sums of exp(eta) over risk sets, in which a small set keeps its digits beside a large one.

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

_UNITS = 2.0**62  # into which the sum of a column's sizes is cut, so that any part of it is a 64-bit integer
_ROUNDING = 2e-15  # of a risk set's total, on average, that those units may cost
_MOST_WORDS = 3  # of finer units; beyond that, risk sets need scales of their own
_CELLS = 60_000  # of the columns that are summed at once, and stay in the cache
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
        order = np.argsort(exit)
        is_new = _is_new(exit[order])
        times = exit[order[is_new]]
        origin = strata.astype(np.int64) * len(times)
        key = origin[order] + np.cumsum(is_new) - 1
        if strata.any():
            by_stratum = np.argsort(key)
            order, key = order[by_stratum], key[by_stratum]
        keys = key[event[order]]
        keys = keys[_is_new(keys)]
        self.times, self.strata = times[keys % len(times)], keys // len(times)
        self.stop = np.empty(len(key), np.intp)
        self.stop[order] = np.searchsorted(keys, key, "right")
        self.edges = np.searchsorted(self.strata, np.arange(strata.max() + 2))
        self.first = self.edges[strata]
        if entry is not None:
            rising = np.argsort(entry)  # which makes the searches several times faster
            entered = origin[rising] + np.searchsorted(times, entry[rising], "right")
            self.first[rising] = np.searchsorted(keys, entered)
        self.order = order[(self.first < self.stop)[order]][::-1].copy()  # the rows at risk, latest first

    def at(self, eta: Array, weights: Array) -> Risks:
        """The risks at these values of the predictor."""
        own = eta[self.order]
        top = own.max(initial=-np.inf)
        own = np.exp(own - top)
        weighted = own * weights[self.order]
        error = weighted.sum() / _UNITS  # of one row
        for words in range(1, _MOST_WORDS + 1):
            total = _exactly(self._over_rows, weighted, words)
            if total.min(initial=1.0) > 0 and error * (self._root_sizes / total).sum() <= _ROUNDING * len(total):
                return self._running_sums(own, np.full(len(total), top), total, words)
            error *= len(own) / _UNITS
        return self._tree_sums(eta, weights)

    def components(self) -> Array:
        """Codes of the sets of rows that risk sets link. A row that is in no risk set is alone."""
        seen, size = self.first < self.stop, len(self.times)
        spanning = np.cumsum(np.bincount(self.first[seen], None, size) - np.bincount(self.stop[seen] - 1, None, size))
        of_time = np.cumsum(spanning == 0) - (spanning == 0)
        return np.where(seen, of_time[self.stop - 1], of_time[-1] + np.cumsum(~seen))

    @cached_property
    def _layout(self) -> tuple[Array, Array | None, Array]:
        """Going back in time, rows join the risk set in `order`, and leave it in the order that stands second here.

        That is None if it is the same. The others say how many rows have joined, and how many have left, at each time.
        """
        first, stop = self.first[self.order], self.stop[self.order]
        joined, left = (len(own) - np.cumsum(np.bincount(own, None, len(self.times) + 1))[:-1] for own in (stop, first))
        return joined, None if (np.diff(first) <= 0).all() else np.argsort(-first), left

    @cached_property
    def _root_sizes(self) -> Array:
        joined, _, left = self._layout
        return np.sqrt(joined - left)

    def _over_rows(self, units: Array) -> Array:
        joined, leaving, left = self._layout
        running = _running(units)
        sums = running.take(joined, axis=-1)
        if left[:1].any():
            sums -= (running if leaving is None else _running(units.take(leaving, axis=-1))).take(left, axis=-1)
        return sums

    def _over_times(self, units: Array) -> Array:
        running = _running(units)
        return running.take(self.stop, axis=-1) - running.take(self.first, axis=-1)

    def _running_sums(self, own: Array, top: Array, total: Array, words: int) -> Risks:
        """A risk set is the rows that have joined, less those that have left. `own` are the risks in `order`."""
        risk = np.zeros(len(self.first))
        risk[self.order] = own
        step = max(1, _CELLS // len(risk))

        def over_rows(values: Array) -> Array:
            sums = np.empty((len(values), len(total)))
            for start in range(0, len(values), step):
                part = values[start : start + step].take(self.order, axis=-1)
                part *= own
                sums[start : start + step] = _exactly(self._over_rows, part, words)
            return sums

        return Risks(top, total, over_rows, lambda values: _exactly(self._over_times, values, words) * risk)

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


def _is_new(rising: Array) -> Array:
    is_new = np.ones(len(rising), bool)
    is_new[1:] = rising[1:] != rising[:-1]
    return is_new


def _exactly(add: Callable[[Array], Array], values: Array, words: int) -> Array:
    """Add and subtract values along the last axis as integers, which loses nothing however much cancels.

    Each further word takes what the last one rounded off, in finer units.
    """
    unit = np.maximum(np.abs(values).sum(axis=-1, keepdims=True) / _UNITS, 1e-300)
    values = values * (1 / unit)
    whole = np.rint(values, out=None if words > 1 else values)
    sums = add(whole.astype(np.int64)) * unit
    return sums if words == 1 else sums + _exactly(add, values - whole, words - 1) * unit


def _running(values: Array) -> Array:
    """The sums of the first 0, 1, ... values along the last axis."""
    sums = np.empty((*values.shape[:-1], values.shape[-1] + 1), values.dtype)
    sums[..., 0] = 0
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    return sums

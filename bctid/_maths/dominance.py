"""Weighted counts of the points that lie below, level with and above others, in n log n time."""

from __future__ import annotations

import numpy as np

from .._types import Array


def sums_by_rank(keys: Array, ranks: Array, weights: Array, limits: Array, at: Array) -> Array:
    """(3, queries): the weight of the points whose key is below `limits`, and whose rank is below, at or above `at`.

    Keys and limits are small integers, from 0. This is a wavelet matrix: the points, in order of rank, are split by
    each bit of their keys in turn, and each query follows the part whose keys still agree with its limit.
    """
    order = np.argsort(ranks, kind="stable")
    keys, ranks, weights = keys[order], ranks[order], weights[order]
    # Queries in order of rank read the points in order too, which keeps them in the cache.
    asked = np.argsort(at)
    limits, at = limits[asked], at[asked]
    edges = np.zeros((4, len(at)), np.intp)
    edges[1:] = np.searchsorted(ranks, at), np.searchsorted(ranks, at, "right"), np.full(len(at), len(ranks))
    sums = np.zeros((3, len(at)))
    for bit in reversed(range(int(max(keys.max(initial=0), limits.max(initial=0))).bit_length())):
        is_low, passes = (keys >> bit) & 1 == 0, (limits >> bit) & 1 == 1
        low, high = np.flatnonzero(is_low), np.flatnonzero(~is_low)
        before = np.append(0, np.cumsum(is_low)).take(edges)
        sums += np.diff(np.append(0.0, np.cumsum(weights[low])).take(before), axis=0) * passes
        edges = np.where(passes, edges - before + len(low), before)
        order = np.concatenate((low, high))
        keys, weights = keys[order], weights[order]
    found = np.empty_like(sums)
    found[:, asked] = sums
    return found

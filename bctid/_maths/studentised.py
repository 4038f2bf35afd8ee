"""The upper tail of the studentised range, for many values at once.

scipy's `studentized_range` integrates each value adaptively, which takes minutes for the pairs of a hundred means, and
loses small p-values in 1 - cdf.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy import interpolate, special

from .._types import Array

_WIDEST = 50.0  # a range of normal values beyond which the probability is below 1e-270
_NODES = 800


def range_tail(q: Array, count: float, df: float) -> Array:
    """P(range / s > q), for `count` standard normal values and an independent s**2 that is chi-square(df) / df."""
    if df > 1e9:
        return np.exp(_log_normal_tail(q, count))
    # The trapezoid rule in u = log s. The integrand's peak lies between 0 and the tilted density's, at `peak`.
    spread, peak = 1 / math.sqrt(2 * df), -0.5 * np.log1p(np.minimum(q, 1e100) ** 2 / (2 * df))
    start, stop = peak - 30 / df - 8 * spread, 8 * spread
    step = (stop - start) / _NODES
    u = start[:, None] + step[:, None] * np.arange(_NODES + 1)
    half = df / 2
    constant = math.log(2) + half * math.log(half) - half - special.gammaln(half)
    log_density = constant + half * (2 * u - np.expm1(2 * u))
    return np.minimum(step * np.exp(log_density + _log_normal_tail(q[:, None] * np.exp(u), count)).sum(axis=1), 1.0)


def _log_normal_tail(width: Array, count: float) -> Array:
    return np.where(width < _WIDEST, _tabulated(count)(np.minimum(width, _WIDEST)), -np.inf)


@lru_cache(maxsize=16)
def _tabulated(count: float) -> interpolate.CubicSpline:
    """log P(range > w): the least value is at z, and not all of the others are below z + w."""
    width = np.concatenate((np.arange(0, 10, 0.02), np.linspace(10, _WIDEST, 161)))
    z, step = np.linspace(-9, 9, 241)[:, None] - width / 2, 18 / 240
    above = special.log_ndtr(-z)
    with np.errstate(divide="ignore"):
        beyond = -np.expm1((count - 1) * np.log1p(-np.exp(special.log_ndtr(-z - width) - above)))
    density = count * np.exp((count - 1) * above - z**2 / 2) / math.sqrt(2 * math.pi)
    return interpolate.CubicSpline(width, np.log(step * (density * beyond).sum(axis=0)))

"""P-values and critical values that allow for a family of pairwise comparisons."""

from __future__ import annotations

import math

import numpy as np
from scipy import optimize, stats
from statsmodels.stats.multitest import multipletests

from .._maths.studentised import range_tail
from .._types import Array

ADJUSTMENTS = ("tukey", "holm", "bonferroni", "none")
_BLOCK = 500  # values whose integrals are held at once


def adjusted_tests(statistics: Array, df: float, adjust: str, alpha: float) -> tuple[Array, float]:
    """The p-values of a family's t statistics, and the multiple of an error that gives its simultaneous limits.

    A statistic that is NaN does not count. Holm's method has no limits of its own, so it takes Bonferroni's.
    """
    known, pvalues = ~np.isnan(statistics), np.full(len(statistics), np.nan)
    size, count = np.abs(statistics[known]), max(int(known.sum()), 1)
    pvalues[known] = 2 * stats.t.sf(size, df)
    single, bonferroni = float(stats.t.isf(alpha / 2, df)), float(stats.t.isf(alpha / (2 * count), df))
    if adjust == "none" or count == 1:
        return pvalues, single
    if adjust != "tukey":
        pvalues[known] = multipletests(pvalues[known], method=adjust)[1]
        return pvalues, bonferroni
    means = (1 + math.sqrt(1 + 8 * count)) / 2  # how many have that many pairs

    def tail(t: Array) -> Array:
        return range_tail(math.sqrt(2) * t, means, df)

    pvalues[known] = np.concatenate([tail(size[start : start + _BLOCK]) for start in range(0, count, _BLOCK)])
    return pvalues, optimize.brentq(lambda t: tail(np.array([t]))[0] - alpha, 0.9 * single, 1.1 * bonferroni)

"""Rubin's rules, which combine estimates from several imputations of missing data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._types import Array
from .linalg import solve_uphill


class Pooled(NamedTuple):
    estimate: Array
    se: Array
    df: Array
    missing_information: Array  # the fraction of it

    def limits(self, alpha: float) -> Array:
        """(2, estimates)."""
        return self.estimate + np.outer((1, -1), special.stdtrit(self.df, alpha / 2) * self.se)

    @property
    def pvalues(self) -> Array:
        with np.errstate(all="ignore"):
            return 2 * special.stdtr(self.df, -np.abs(self.estimate / self.se))


def pooled(estimates: Array, errors: Array, complete_df: Array | float) -> Pooled:
    """From (imputations, estimates), with Barnard and Rubin's degrees of freedom."""
    m = len(estimates)
    with np.errstate(all="ignore"):
        between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
        total = np.mean(errors**2, axis=0) + between
        share = np.where(total == 0, 0.0, between / total)
        df = _small_sample(share**2 / (m - 1), share, complete_df)
        return Pooled(estimates.mean(axis=0), np.sqrt(total), df, share + (1 - share) * 2 / (df + 3))


def _small_sample(inverse_df: Array | float, share: Array | float, complete_df: Array | float) -> Array:
    """The imputations' df, combined with those that the observed share of the data would have."""
    observed = (np.asarray(complete_df) + 1) / (complete_df + 3) * complete_df * (1 - share)
    return 1 / (inverse_df + 1 / observed)


def wald_pvalue(estimates: Array, covariances: Array, complete_df: float) -> float:
    """That all of k parameters are 0, by Li, Raghunathan and Rubin's test, known as D1. For one, it is `pooled`'s."""
    (m, k), within, mean = estimates.shape, covariances.mean(axis=0), estimates.mean(axis=0)
    ratio = (1 + 1 / m) * np.trace(solve_uphill(within, np.atleast_2d(np.cov(estimates.T)))) / k
    share, t = ratio / (1 + ratio), k * (m - 1)
    with np.errstate(all="ignore"):
        few, many = t * (1 + 1 / k) / (2 * share**2), 4 + (t - 4) * (1 + (1 - 2 / t) / ratio) ** 2
        df = _small_sample(1 / (few if k == 1 or t <= 4 else many), share, complete_df)
    return float(special.fdtrc(k, df, mean @ solve_uphill(within, mean) / (k * (1 + ratio))))


def combined_pvalue(pvalues: Sequence[float], k: float) -> float:
    """From each imputation's own test on k df, by Li, Meng, Raghunathan and Rubin's rule, known as D2."""
    statistics, m = special.chdtri(k, np.maximum(pvalues, 1e-300)), len(pvalues)
    ratio = (1 + 1 / m) * np.sqrt(statistics).var(ddof=1)
    df = k ** (-3 / m) * (m - 1) * (1 + 1 / ratio) ** 2 if ratio > 1e-12 else math.inf
    statistic = max((statistics.mean() / k - (m + 1) / (m - 1) * ratio) / (1 + ratio), 0.0)
    return float(special.chdtrc(k, k * statistic) if df > 1e9 else special.fdtrc(k, df, statistic))

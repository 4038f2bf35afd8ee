"""The test of scores that a penalty shrinks, allowing for the search for its weight."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy import special

from .._types import Array

_DRAWS = 6000
_WEIGHTS = 24
_FAINT = 100.0  # a weight so many times the greatest information leaves next to nothing, and gives the score test
_BEYOND_DOUBT = 1e-290


def tail_probability(plain: Array, scores: Array, information: Array, searched: bool, df: float) -> float:
    """The chance of so large a restricted likelihood ratio, if all the `plain` and penalised `scores` are noise.

    They are standard normal, over a standard deviation that is estimated on `df`. The penalty's weight is 1, or if
    `searched` the best one. Crainiceanu and Ruppert (2004) give this form of the ratio.
    """
    if not len(scores):
        count, total = len(plain), float(plain @ plain)
        return float(special.chdtrc(count, total) if df == math.inf else special.fdtrc(count, df, total / count))
    weights = np.geomspace(_FAINT * information.max(), information.min(), _WEIGHTS) if searched else np.ones(1)
    ratios = information / weights[:, None]
    shares, costs = (
        np.hstack((np.ones((len(weights), len(plain))), ratios / (1 + ratios))),
        np.log1p(ratios).sum(axis=1),
    )
    observed = float((shares @ np.append(plain, scores) ** 2 - costs).max())
    return _exceedance(shares, observed + costs, df)


def _exceedance(shares: Array, levels: Array, df: float) -> float:
    """P(shares[g] @ z**2 >= levels[g] * s**2 for some g), by importance sampling with fixed random numbers.

    Each draw comes from the exponential tilt that makes one g's event typical, so small chances keep two digits.
    """
    low, high = np.zeros(len(levels)), 0.5 / shares.max(axis=1)
    for _ in range(50):
        tilt = (low + high) / 2
        short = (shares / (1 - 2 * tilt[:, None] * shares)).sum(axis=1) < levels / (1 + 2 * tilt * levels / df)
        low, high = np.where(short, tilt, low), np.where(short, high, tilt)
    variances, rates = 1 / (1 - 2 * low[:, None] * shares), 2 * low * levels / df
    log_norms = 0.5 * np.log(variances).sum(axis=1) - (low * levels if df == math.inf else 0.5 * df * np.log1p(rates))
    source = np.arange(_DRAWS) % len(levels)
    scale = np.ones(_DRAWS) if df == math.inf else np.random.default_rng(1).chisquare(df, _DRAWS) / df
    excess = (_squares(shares.shape[1]) * variances[source]) @ shares.T - np.outer(scale / (1 + rates[source]), levels)
    log_ratios = special.logsumexp(low * excess - log_norms, axis=1) - math.log(len(levels))
    chance = float(np.exp(-log_ratios[excess.max(axis=1) >= 0]).sum() / _DRAWS)
    return min(chance, 1.0) if chance > _BEYOND_DOUBT else 0.0


@lru_cache(maxsize=4)
def _squares(count: int) -> Array:
    return np.random.default_rng(0).standard_normal((count, _DRAWS)).T ** 2

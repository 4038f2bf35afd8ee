"""Plotting positions of censored samples, and the Shapiro-Wilk coefficients."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtri

from .._types import Array

BLOM = 0.375
# The sides of censoring for which each method is offered.
METHODS = {
    "michael-schucany": ("left", "right"),
    "hirsch-stedinger": ("left", "right"),
    "kaplan-meier": ("right",),
    "modified-kaplan-meier": ("left",),
    "nelson": ("right",),
}
# Royston (1992): corrections to the two outermost coefficients, as polynomials in 1 / sqrt(n).
_ROYSTON = (
    (-2.706056, 4.434685, -2.071190, -0.147981, 0.221157, 0.0),
    (-3.582633, 5.682633, -1.752461, -0.293762, 0.042981, 0.0),
)


def plotting_positions(detected: Array, limits: Array, side: str, method: str, a: float) -> Array:
    """The cumulative probability of each detected value. Both arrays are sorted; `a` is the plotting constant."""
    if side == "left":
        return _from_left(detected, limits, method, a)
    return 1 - _from_left(-detected[::-1], -limits[::-1], method, a)[::-1]


def _from_left(detected: Array, limits: Array, method: str, a: float) -> Array:
    """For left censoring. The two methods that are offered only on the right appear here as their mirror images."""
    n = len(detected) + len(limits)
    rank = np.arange(1, len(detected) + 1) + np.searchsorted(limits, detected, "right")  # a limit precedes its ties
    if method == "michael-schucany":
        return (n - a + 1) / (n - 2 * a + 1) * _product_upwards((rank - a) / (rank - a + 1))
    if method == "nelson":
        return _product_upwards(np.exp(-1 / rank))
    if method == "hirsch-stedinger":
        return _hirsch_stedinger(detected, limits, a)
    below = np.append(_product_upwards((rank - 1) / rank), (n - BLOM) / (n + 1 - 2 * BLOM))
    return below[np.searchsorted(detected, detected, "left" if method == "kaplan-meier" else "right")]


def _product_upwards(factors: Array) -> Array:
    return np.cumprod(factors[::-1])[::-1]


def _hirsch_stedinger(detected: Array, limits: Array, a: float) -> Array:
    """Estimate the probability below each limit, and spread the detected values evenly between the limits."""
    edges = np.append(-np.inf, np.unique(limits))
    first = np.searchsorted(detected, edges, "left")
    between = np.diff(first, append=len(detected))
    below = first + np.searchsorted(limits, edges, "right")
    at_edge = np.append(_product_upwards(below / np.maximum(between + below, 1)), 1.0)
    band = np.repeat(np.arange(len(edges)), between)
    rank = np.arange(1, len(detected) + 1) - first[band]
    with np.errstate(invalid="ignore"):  # 0 / 0 for a lone value with a = 1
        return at_edge[band] + np.diff(at_edge)[band] * (rank - a) / (between[band] - 2 * a + 1)


def shapiro_wilk_coefficients(n: int) -> Array:
    """Royston's (1992) approximation, for n >= 3."""
    scores = ndtri((np.arange(1, n + 1) - BLOM) / (n + 1 - 2 * BLOM))
    coefficients = scores / math.sqrt(scores @ scores)
    if n > 3:
        k = 2 if n > 5 else 1
        outer = np.array([coefficients[-1 - i] + np.polyval(_ROYSTON[i], n**-0.5) for i in range(k)])
        inner = scores[k:-k] * math.sqrt((1 - 2 * outer @ outer) / (scores[k:-k] @ scores[k:-k]))
        coefficients = np.concatenate((-outer, inner, outer[::-1]))
    return coefficients

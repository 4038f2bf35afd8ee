"""The law of the residuals, condensed to a few hundred points, over which a smeared mean averages."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..._types import Array

_EXACT, _ENDS, _BINS = 600, 40, 200  # residuals kept as they are; else those at each end, and bins between
_TAIL_NODES = 32


def residual_law(residuals: Array, censored: Array, weights: Array | None) -> Array:
    """(2, at most 600): values and probabilities that stand for standardised residuals, some only upper bounds.

    The probabilities are Kaplan and Meier's. What they leave below the lowest bound follows the normal tail.
    """
    values, codes = np.unique(residuals, return_inverse=True)
    weights = np.ones(len(codes)) if weights is None else weights
    hazard = np.bincount(codes, weights * ~censored) / np.cumsum(np.bincount(codes, weights))
    below = np.append(np.cumprod((1 - hazard)[::-1])[::-1], 1.0)
    masses = hazard * below[1:]
    law = _condensed(values[masses > 0], masses[masses > 0])
    if not censored[codes == 0].any():
        return law
    roots, shares = np.polynomial.legendre.leggauss(_TAIL_NODES)
    tail = special.ndtri_exp(np.log((roots + 1) / 2) + special.log_ndtr(values[0]))
    return np.hstack((np.array([tail, below[0] * shares / 2]), law))


def _condensed(values: Array, masses: Array) -> Array:
    """Sorted values, with those of each inner bin replaced by two that have the same first three moments."""
    if len(values) <= _EXACT - _TAIL_NODES:
        return np.array([values, masses])
    x, w = values[_ENDS:-_ENDS], masses[_ENDS:-_ENDS]
    bins = np.unique(((x - x[0]) / (x[-1] - x[0]) * _BINS).astype(np.intp), return_inverse=True)[1]
    total = np.bincount(bins, w)
    mean = np.bincount(bins, w * x) / total
    x = x - mean[bins]
    variance = np.maximum(np.bincount(bins, w * x * x) / total, 1e-30)
    lean = np.bincount(bins, w * x * x * x) / total / (2 * variance)
    half = np.sqrt(variance + lean**2)
    pairs = [np.array([mean + lean + side * half, total * (1 - side * lean / half) / 2]) for side in (-1, 1)]
    law = np.array([values, masses])
    return np.hstack((law[:, :_ENDS], *pairs, law[:, -_ENDS:]))

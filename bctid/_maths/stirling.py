"""The remainder of Stirling's formula, which lets differences of large log-gammas be taken exactly."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import digamma, gammaln, zeta

from .._types import Array

_SERIES = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360])
_POWERS = np.arange(1, 12, 2)
_LARGE = 15.0


def stirling_remainder(x: Array) -> Array:
    """log Gamma(x) - (x - 1/2) log x + x - log(2 pi) / 2, and its first two derivatives, as three rows."""
    inverse = 1 / np.maximum(x, _LARGE)
    coefficients = np.array([_SERIES, -_SERIES * _POWERS, _SERIES * _POWERS * (_POWERS + 1)])
    result = np.polynomial.polynomial.polyval(inverse**2, coefficients.T) * [inverse, inverse**2, inverse**3]
    small = x[x < _LARGE]
    result[:, x < _LARGE] = (
        gammaln(small) - (small - 0.5) * np.log(small) + small - 0.5 * math.log(2 * math.pi),
        digamma(small) - np.log(small) + 0.5 / small,
        zeta(2, small) - 1 / small - 0.5 / small**2,
    )
    return result

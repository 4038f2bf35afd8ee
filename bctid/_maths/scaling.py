"""Standardising values, and the Box-Cox function, within what floating point can hold."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._types import Array

# A reported coefficient may shrink or grow by exp(this), and its variance is still a float.
EXPONENT_ROOM = 280.0
_MAX_EXPONENT = 300.0  # the largest q * u: its exponential can still be squared
# Where y**lambda is below exp(-this), (y**lambda - 1) / lambda has lost half of its digits.
_CANCELLATION = 18.0


def mean_and_spread(values: Array, weights: Array | None) -> tuple[float, float]:
    """The weighted mean and standard deviation, without overflow for large values."""
    mean = float(np.average(values, weights=weights))
    deviation = values - mean
    size = max(float(deviation.max()), -float(deviation.min()))
    if size == 0:
        return mean, 0.0
    deviation /= size
    return mean, size * math.sqrt(np.average(np.square(deviation, out=deviation), weights=weights))


def round_within(value: float, tolerance: float) -> float:
    """The shortest decimal within `tolerance` of `value`, so that a summary can print it exactly."""
    for digits in range(1, 17):
        rounded = float(f"{value:.{digits}g}")
        if abs(rounded - value) <= tolerance:
            return rounded
    return value


def needed_divisor(origin: float, spread: float, lmbda: float) -> float:
    """For values whose logarithms have this mean and spread: 1, unless floating point cannot hold their power."""
    if -_CANCELLATION < lmbda * origin < EXPONENT_ROOM:
        return 1.0
    return round_within(math.exp(origin), math.exp(origin) * min(spread, 1.0) / 4)


def signed_log1p(y: Array) -> Array:
    """log(1 + |y|) with the sign of y: Yeo and Johnson's counterpart of the logarithm."""
    return np.copysign(np.log1p(np.abs(y)), y)


def signed_expm1(s: Array) -> Array:
    """The inverse of `signed_log1p`."""
    with np.errstate(over="ignore"):
        return np.copysign(np.expm1(np.abs(s)), s)


def box_cox(u: Array, q: Any) -> Array:
    """expm1(q * u) / q, and u at q = 0."""
    with np.errstate(over="ignore"):
        return u * 1.0 if q == 0 else np.expm1(q * u) / q


def inverse_box_cox(z: Array, q: float) -> Array:
    """The inverse of `box_cox`. Beyond its range this is the limit, -inf or inf."""
    with np.errstate(divide="ignore"):
        return z * 1.0 if q == 0 else np.log1p(np.maximum(q * z, -1.0)) / q


def shape_limits(u: Array, ends: tuple[float, float] | None = None) -> tuple[float, float]:
    """How far q may go either way in exp(q * u): until that is, in effect, an indicator of the extreme value of u.

    `ends` are values beyond the range of u at which it must not overflow either.
    """
    low, high = float(u.min()), float(u.max())
    gaps = u.min(where=u > low, initial=high) - low, high - u.max(where=u < high, initial=low)
    down, up = (
        min(max(25 / max(gap, 1e-300), 8.0), _MAX_EXPONENT / abs(end))
        for gap, end in zip(gaps, ends or (low, high), strict=True)
    )
    return -float(down), float(up)

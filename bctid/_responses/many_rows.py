"""An integral over each row's errors, in time linear in the rows and in little memory."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from .._types import Array

_KNOTS = 1024
_BLOCK = 512
_CACHED = 16_000  # rows that are interpolated at once


def over_rows(integral: Callable[[Array, Array], Array], eta: Array, sigma: Array | float) -> Array:
    """`integral` takes eta and sigma as columns. Its values must be on a scale on which 1e-9 is negligible."""

    def direct(eta: Array) -> Array:
        values, each = np.empty(len(eta)), sigma + np.zeros(len(eta))
        for start in range(0, len(eta), _BLOCK):
            rows = slice(start, start + _BLOCK)
            values[rows] = integral(eta[rows, None], each[rows, None])
        return values

    with np.errstate(all="ignore"):
        return _interpolated(direct, eta) if np.ndim(sigma) == 0 and len(eta) > 4 * _KNOTS else direct(eta)


def _interpolated(function: Callable[[Array], Array], x: Array) -> Array:
    """A smooth function of many points from a spline, but directly between knots where the spline is not exact."""
    if not x.min() < x.max() < math.inf:
        return function(x)
    grid = np.linspace(x.min(), x.max(), 2 * _KNOTS + 1)
    known = function(grid)
    finite = np.isfinite(known[::2])
    if finite.sum() < 4 or not (np.diff(grid) > 0).all():
        return function(x)
    spline = CubicSpline(grid[::2][finite], known[::2][finite])
    good = (np.abs(spline(grid[1::2]) - known[1::2]) < 1e-9) & finite[1:] & finite[:-1]
    values, rough = np.empty(len(x)), np.empty(len(x), bool)
    for start in range(0, len(x), _CACHED):
        rows = slice(start, start + _CACHED)
        values[rows] = spline(x[rows])
        rough[rows] = ~good[np.minimum(((x[rows] - grid[0]) / (grid[2] - grid[0])).astype(np.intp), _KNOTS - 1)]
    values[rough] = function(x[rough])
    return values

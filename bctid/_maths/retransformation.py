"""The mean of a back-transformed response: under normal errors, or by smearing over the residuals."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from .._types import Array
from .scaling import BoxCoxScale

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(64)
# Nodes on (0, 1) that crowd towards 0, where the inverse transformation may have a kink.
_NODES, _MASSES = ((_ROOTS + 1) / 2) ** 2, _WEIGHTS * (_ROOTS + 1) / 2
_REACH = 7.5  # standard deviations on each side of the integrand's peak
_EXACT, _ENDS, _BINS = 600, 40, 200  # residuals kept as they are; else those at each end, and bins between
_TAIL_NODES = 32
_KNOTS = 1024
_BLOCK = 512


def log_mean(scale: BoxCoxScale, eta: Array, sigma: Any, q: float, law: Array | None) -> Array:
    """log E(y + shift), where the transformed y is eta + sigma * e, in time linear in the rows.

    `law` holds the values of e and their probabilities; None is the standard normal. With -1 <= lambda < 0 the normal
    integral is infinite, and this is the finite stand-in of `_short_of_pole`.
    """

    def direct(eta: Array, sigma: Any = sigma) -> Array:
        values, sigma = np.empty(len(eta)), sigma + np.zeros(len(eta))
        for start in range(0, len(eta), _BLOCK):
            at, spread = eta[start : start + _BLOCK, None], sigma[start : start + _BLOCK, None]
            values[start : start + _BLOCK] = (
                _normal(scale, at, spread, q) if law is None else _log_sum(scale, at + spread * law[0], q, law[1])
            )
        return values

    with np.errstate(all="ignore"):
        return _interpolated(direct, eta) if np.ndim(sigma) == 0 and len(eta) > 4 * _KNOTS else direct(eta)


def margin(scale: BoxCoxScale, eta: Array, q: float) -> Array:
    """1 + q * z, which is (y / its geometric mean)**lambda: the transformation has an inverse where it is positive."""
    return 1 + q * (eta - scale.transform(np.zeros(1), q)[0])


def _log_sum(scale: BoxCoxScale, z: Array, q: float, masses: Array) -> Array:
    return scale.origin + np.log((np.exp(scale.log_value(z, q) - scale.origin) * masses).sum(axis=1))


def _normal(scale: BoxCoxScale, eta: Array, sigma: Array, q: float) -> Array:
    if q == 0:
        return (scale.log_value(eta, q) + 0.5 * (scale.spread * sigma) ** 2)[:, 0]
    centre, tilt, power = margin(scale, eta, q), scale.spread * sigma, scale.spread / q
    if power <= -1:
        return _short_of_pole(scale.log_value(eta, q), tilt / centre, q * sigma / centre)
    peak = 2 * tilt / (centre + np.sqrt(np.maximum(centre**2 + 4 * q * sigma * tilt, 0.0)))
    low = np.maximum(peak - _REACH, -centre / (q * sigma)) if q > 0 else peak - _REACH
    length = peak + _REACH - low
    e = low + length * _NODES
    values = _log_sum(scale, eta + sigma * e, q, length * _MASSES * np.exp(-0.5 * e * e) / math.sqrt(2 * math.pi))
    if -1 < power < 0:  # the pole is integrable: a parabolic cylinder function, given that y is finite
        width = -q * sigma[:, 0]
        gap = centre[:, 0] / width
        near = np.clip(gap, -20, 20)
        integral = np.log(special.pbdv(-power - 1, -near)[0]) - near**2 / 4 + special.gammaln(power + 1)
        closed = scale.origin + power * np.log(width) + integral - 0.5 * math.log(2 * math.pi) - special.log_ndtr(near)
        values = np.where(np.abs(gap) < 20, closed, values)
    return np.where((centre[:, 0] <= 0) & (q < 0), np.inf, values)


def _short_of_pole(median: Array, slope: Array, bend: Array) -> Array:
    """The integral about its peak of log y = median + slope * log1p(bend * e) / bend, for a negative bend.

    The pole at e = -1 / bend is moved smoothly out of reach where it would come near.
    """
    bend = bend / (1 + (bend * (12 + 4 * slope)) ** 4) ** 0.25
    e = 2 * slope / (1 + np.sqrt(1 + 4 * bend * slope)) + _REACH * _ROOTS
    total = np.exp(slope * np.log1p(bend * e) / bend - 0.5 * e * e) @ _WEIGHTS * _REACH / math.sqrt(2 * math.pi)
    return np.where(np.isfinite(median[:, 0]), median[:, 0] + np.log(total), np.inf)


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
    values = spline(x)
    rough = ~good[np.minimum(((x - grid[0]) / (grid[2] - grid[0])).astype(np.intp), _KNOTS - 1)]
    values[rough] = function(x[rough])
    return values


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

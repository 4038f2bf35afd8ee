"""The mean of a Box-Cox response: under normal errors, or by smearing over the residuals."""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np
from scipy import special

from .._types import Array
from .many_rows import over_rows

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(64)
# Nodes on (0, 1) that crowd towards 0, where the inverse transformation may have a kink.
_NODES, _MASSES = ((_ROOTS + 1) / 2) ** 2, _WEIGHTS * (_ROOTS + 1) / 2
_REACH = 7.5  # standard deviations on each side of the integrand's peak


class LogScale(Protocol):
    """What is needed here of a Box-Cox response's scale."""

    @property
    def origin(self) -> float: ...

    @property
    def spread(self) -> float: ...

    def transform(self, u: Array, q: float) -> Array: ...

    def log_value(self, z: Array, q: float) -> Array: ...


def log_mean(scale: LogScale, eta: Array, sigma: Any, q: float, law: Array | None) -> Array:
    """log E(y + shift), where the transformed y is eta + sigma * e, in time linear in the rows.

    `law` holds the values of e and their probabilities; None is the standard normal. With -1 <= lambda < 0 the normal
    integral is infinite, and this is the finite stand-in of `_short_of_pole`.
    """

    def block(eta: Array, sigma: Array) -> Array:
        return _normal(scale, eta, sigma, q) if law is None else _log_sum(scale, eta + sigma * law[0], q, law[1])

    return over_rows(block, eta, sigma)


def _margin(scale: LogScale, eta: Array, q: float) -> Array:
    """1 + q * z, which is (y / its geometric mean)**lambda: the transformation has an inverse where it is positive."""
    return 1 + q * (eta - scale.transform(np.zeros(1), q)[0])


def _log_sum(scale: LogScale, z: Array, q: float, masses: Array) -> Array:
    return scale.origin + np.log((np.exp(scale.log_value(z, q) - scale.origin) * masses).sum(axis=1))


def _normal(scale: LogScale, eta: Array, sigma: Array, q: float) -> Array:
    if q == 0:
        return (scale.log_value(eta, q) + 0.5 * (scale.spread * sigma) ** 2)[:, 0]
    centre, tilt, power = _margin(scale, eta, q), scale.spread * sigma, scale.spread / q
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

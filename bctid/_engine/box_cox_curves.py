"""Many curves expm1(q * u) / q at once. With few rows, a call for each would cost far more than its arithmetic."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import Array

_CANCELS = 0.02  # q * reach, below which the closed form of the derivatives loses too many digits
_SERIES = np.arange(9.0)[::-1]  # enough terms to reach rounding there
_IDENTITY = np.eye(3)


class BoxCoxBends(NamedTuple):
    """The curves' derivatives in their shapes, [curve, row]."""

    first: Array
    second: Array
    amplitude: Array
    coefficients: Array  # where the parameters lie
    shapes: Array

    def add_to(self, total: Array, slope: Array) -> None:
        cross = self.first @ slope
        total[self.shapes, self.coefficients] += cross
        total[self.coefficients, self.shapes] += cross
        total[self.shapes, self.shapes] += self.amplitude * (self.second @ slope)


class BoxCoxCurves:
    """`u` is [curve, 2 + row]. Its first two values are the ends of the range, where a curve is scaled to size 1.

    Each curve's shape lies straight after its coefficient.
    """

    def __init__(self, u: Array, coefficients: Array) -> None:
        self._u, self._reach = u, np.abs(u).max(axis=1)
        self.coefficients, self.shapes = coefficients, coefficients + 1
        self._last: tuple[bytes, Array] = (b"", u)  # a scan of one shape asks for nearly the same columns many times

    def columns(self, theta: Array) -> Array:
        """[curve, row]. The result is shared: do not write to it."""
        q, (known, columns) = theta[self.shapes], self._last
        if q.tobytes() != known:
            raw = np.expm1(np.where(np.abs(q) < 1e-100, 1e-100, q)[:, None] * self._u)
            raw *= (np.where(q > -1e-100, 1.0, -1.0) / np.hypot(raw[:, 0], raw[:, 1]))[:, None]
            columns = raw[:, 2:]
            self._last = q.tobytes(), columns
        return columns

    def derivatives(self, theta: Array) -> tuple[Array, BoxCoxBends]:
        """The columns, and their derivatives."""
        raw, sign = self._unscaled(theta[self.shapes])
        inverse = sign / np.hypot(raw[:, 0, 0], raw[:, 0, 1])
        ends = raw[:, :, :2] * inverse[:, None, None]
        # The scaling changes with the shape too, which mixes the lower derivatives into the higher.
        products, mixing = ends @ ends.transpose(0, 2, 1), np.zeros((len(raw), 3, 3))
        slope = products[:, 0, 1]
        mixing[:, 1, 0], mixing[:, 2, 1] = -slope, -2 * slope
        mixing[:, 2, 0] = 3 * slope * slope - products[:, 1, 1] - products[:, 0, 2]
        value, first, second = (((mixing + _IDENTITY) * inverse[:, None, None]) @ raw[:, :, 2:]).transpose(1, 0, 2)
        return value, BoxCoxBends(first, second, theta[self.coefficients], self.coefficients, self.shapes)

    def _unscaled(self, q: Array) -> tuple[Array, Array]:
        """[curve, derivative, 2 + row] times a factor that the scaling removes; and the sign of that factor."""
        u, small = self._u, np.abs(q) * self._reach < _CANCELS
        raw = np.empty((3, *u.shape))
        np.exp(np.multiply(u, q[:, None], out=raw[0]), out=raw[0])
        np.multiply(np.multiply(raw[0], u, out=raw[1]), u, out=raw[2])
        raw[0] -= 1.0
        for k in small.nonzero()[0]:
            # Derivative j is u**(j + 1) times the sum of (q * u)**m / (m! * (m + j + 1)).
            exponent, orders, total = q[k] * u[k], np.arange(1.0, 4.0)[:, None], np.zeros((3, u.shape[1]))
            for m in _SERIES:
                total *= exponent / (m + 1)
                total += 1 / (m + orders)
            raw[:, k] = total * np.cumprod([u[k]] * 3, axis=0)
        return raw.transpose(1, 0, 2), np.where(small, 1.0, np.sign(q))

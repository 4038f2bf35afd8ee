"""The Box-Cox likelihood of one complete sample, whose mean and variance have closed forms."""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import brentq

from .._types import Array
from .differences import ExpDifferences
from .one_variable import crossing
from .scaling import box_cox

_CONDENSE_FROM = 20_000
# Two nodes in a bin of width h have a relative error of (2 q h)**4 / 4320: under 2e-11 with these.
_BINS_PER_SD = 512
_CONDENSED_REACH = 4.0
_BLOCK = 1 << 16


def log_ratio(x: Array, centre: float) -> Array:
    """log(x / centre), which neither overflows nor loses the digits in which bunched values differ."""
    with np.errstate(divide="ignore"):
        ratio = np.log(x)
    ratio -= math.log(centre)
    near = np.abs(ratio) < 0.01
    ratio[near] = np.log1p((x[near] - centre) / centre)
    return ratio


def bounded_box_cox(logs: Array, lmbda: float) -> tuple[Array, float]:
    """The transformation measured from the value whose power is largest, so that it cannot overflow; and its log."""
    top = float(logs.max() if lmbda > 0 else logs.min())
    return box_cox(logs - top, lmbda), top


class SampleLikelihood:
    """The profile log-likelihood of lambda for positive values that are not all equal. It is concave."""

    def __init__(self, x: Array) -> None:
        self.n = len(x)
        u = log_ratio(x, float(x[0]))
        mean = float(u.mean())
        u -= mean
        self.origin, self.spread = math.log(x[0]) + mean, math.sqrt(np.einsum("i,i", u, u) / self.n)
        u /= self.spread
        self._u = u
        self._condensed = _condense(u) if self.n >= _CONDENSE_FROM else None

    def __call__(self, lmbda: float) -> float:
        """The full log-likelihood, with the Jacobian."""
        constant = self.origin + math.log(self.spread) + 0.5 * (math.log(2 * math.pi) + 1)
        return -self.n * (self._log_sd(lmbda * self.spread) + constant)

    def maximise(self) -> float:
        """The maximum likelihood estimate."""
        side = -math.copysign(1.0, self._slope(0.0))
        near, far = 0.0, side
        while side * self._slope(far) < 0:
            near, far = far, 2 * far
        return brentq(self._slope, near, far, xtol=1e-14) / self.spread

    def interval(self, estimate: float, drop: float) -> tuple[float, float]:
        """Where the log-likelihood is `drop` below that at the estimate."""
        q = estimate * self.spread
        cut, step = self._log_sd(q) + drop / self.n, 2 * math.sqrt(drop / self.n)
        low, high = (crossing(lambda at: cut - self._log_sd(at), q, side * step) / self.spread for side in (-1, 1))
        return low, high

    def _points(self, q: float) -> tuple[Array, Array | None]:
        return self._condensed if self._condensed is not None and abs(q) <= _CONDENSED_REACH else (self._u, None)

    def _log_sd(self, q: float) -> float:
        u, weights = self._points(q)
        z, top = bounded_box_cox(u, q)
        z -= np.average(z, weights=weights)
        return q * top + 0.5 * math.log(np.average(z * z, weights=weights))

    def _slope(self, q: float) -> float:
        """Of `_log_sd`. Its root is known to the last digits, where a flat minimum would give only half of them."""
        u, weights = self._points(q)
        z, top = bounded_box_cox(u, q)
        z -= np.average(z, weights=weights)
        weighted = z if weights is None else z * weights
        return top + float(weighted @ ExpDifferences(u - top)(0.0, q, q)) / float(weighted @ z)


def _condense(u: Array) -> tuple[Array, Array]:
    """Nodes and weights that stand in for the sample: for each narrow bin, two that share its first three moments."""
    low = float(u.min())
    size = int((float(u.max()) - low) * _BINS_PER_SD) + 1
    sums = np.zeros((4, size))
    for start in range(0, len(u), _BLOCK):
        within = (u[start : start + _BLOCK] - low) * _BINS_PER_SD
        bins = within.astype(np.intp)
        within -= bins
        square = within * within
        for total, power in zip(sums, (None, within, square, square * within), strict=True):
            total += np.bincount(bins, power, size)
    used = np.flatnonzero(sums[0])
    count = sums[0, used]
    mean, second, third = sums[1:, used] / count
    variance = np.maximum(second - mean**2, 1e-14)  # the floor is for a bin of equal values
    tilt = np.clip((third - 3 * mean * second + 2 * mean**3) / (2 * variance), -0.5, 0.5)
    half = np.sqrt(variance + tilt**2)
    nodes = used + mean + tilt + np.array([-half, half])
    weights = count * (1 + np.array([tilt, -tilt]) / half) / 2
    return low + nodes.ravel() / _BINS_PER_SD, weights.ravel()

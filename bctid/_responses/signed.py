"""The scale of bc(y, signed=True): Bickel and Doksum's (sign(y) * |y|**lambda - 1) / lambda."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._maths.scaling import box_cox, inverse_box_cox
from .._types import Array
from .._warnings import Diagnostic, note
from .box_cox_scale import RescalableScale
from .power_scale import box_cox_derivatives, box_cox_ends

_LEAST_LAMBDA = 1e-6  # with both signs: the gap between them is 2 / lambda


def log_size(y: Array) -> Array:
    """log |y|, with 0 for a zero, whose Jacobian is left out of the likelihood."""
    return np.log(np.abs(np.where(y == 0, 1.0, y)))


@dataclass(frozen=True)
class SignedScale(RescalableScale):
    """With r = (y + shift) / exp(origin) and t = log |r| / spread, z = (sign(r) * exp(q * t) - side) / q.

    u is asinh(r), stretched if the values are bunched. For q <= 0 the curve covers only the values on `side`.
    """

    side: int = 1  # the sign of most values
    spans_zero: bool = False  # so that lambda must be positive
    has_zeros: bool = False

    def having_seen(self, y: Array) -> SignedScale:
        exact = y if y.ndim == 1 else y[y[:, 0] == y[:, 1], 0]
        signs = np.sign(y[np.isfinite(y)] + self.shift)
        side = -1 if signs.mean() < 0 else 1
        spans_zero = bool((signs != side).any()) or (side < 0 and not self.anchored)
        return replace(self, side=side, spans_zero=spans_zero, has_zeros=bool((exact + self.shift == 0).any()))

    def standardise(self, y: Array) -> Array:
        return np.arcsinh((y + self.shift) / math.exp(self.origin)) / self._log_unit

    def unstandardise(self, u: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.sinh(u * self._log_unit) * math.exp(self.origin) - self.shift

    def tilt(self, u: Array) -> Array:
        return np.where(u == 0, -self.origin / self.spread, self._size(u))

    @property
    def first_shape(self) -> float:
        return min(self.spread, 1.0) if self.spans_zero else 0.0

    def shape_limits(self, u: Array) -> tuple[float, float]:
        lower, upper = super().shape_limits(u)
        return _LEAST_LAMBDA * self.spread if self.spans_zero else lower, upper

    def bend(self, u: Array, q: float) -> Array:
        z, across = box_cox(self._size(u), q), self.side * u < 0
        if q <= 0:  # the other side lies beyond the curve's range
            return self.side * np.where(across, -np.inf, z)
        return self.side * np.where(across, -z - 2 / q, z)

    def bend_derivatives(self, u: Array, q: float) -> tuple[Array, Array, Array]:
        parts = box_cox_derivatives(np.where(u == 0, 0.0, self._size(u)), q)
        if q > 0:
            sign = np.sign(self.side * u)
            gaps = (1 / q, -1 / q**2, 2 / q**3)
            z, first, second = (sign * part + (sign - 1) * gap for part, gap in zip(parts, gaps, strict=True))
        else:
            z, first, second = (np.where(self.side * u > 0, part, -np.inf) for part in parts)
        return self.side * z, self.side * first, self.side * second

    def unbend(self, z: Array, q: float) -> Array:
        z, sign = self.side * z, np.ones(np.shape(z))
        if q > 0:
            sign = np.where(q * z < -1, -1.0, 1.0)
            z = np.where(sign < 0, -z - 2 / q, z)
        with np.errstate(over="ignore"):
            return np.arcsinh(self.side * sign * np.exp(self.spread * inverse_box_cox(z, q))) / self._log_unit

    def bent_ends(self, q: float) -> tuple[float, float]:
        low, high = box_cox_ends(min(q, 0.0))
        return (low, high) if self.side > 0 else (-high, -low)

    def heavy_tail(self, lmbda: float) -> tuple[int, float]:
        return self.side, lmbda

    def notes(self, name: str, q: float) -> Iterator[Diagnostic]:
        yield from super().notes(name, q)
        yield note("response_signed", f"The transformation of {name} is signed: (sign(y) * |y|^lambda - 1) / lambda.")
        if self.has_zeros and not math.isclose(q, self.spread):
            yield note(
                "zeros_without_density",
                f"The signed transformation has no finite, positive slope at the zeros of {name}, so their Jacobian "
                "is left out. Compare the log-likelihood, AIC and BIC only between fits with this same lambda.",
            )

    def _at_origin(self, origin: float, lmbda: Any) -> Any:
        size = super()._at_origin(origin, lmbda)
        return size if self.side > 0 else -size - (2 / lmbda if lmbda else 0.0)

    def _size(self, u: Array) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            return np.log(np.abs(np.sinh(u * self._log_unit))) / self.spread

    @property
    def _log_unit(self) -> float:
        return min(self.spread, 1.0)

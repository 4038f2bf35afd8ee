"""The scale of a bc() response, and how its coefficients are reported."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._maths.scaling import box_cox, inverse_box_cox, needed_divisor
from .._types import Array
from .._warnings import Diagnostic, note, signed
from .box_cox_mean import log_mean
from .power_scale import PowerScale, box_cox_derivatives, box_cox_ends


@dataclass(frozen=True)
class RescalableScale(PowerScale):
    """What the plain and the signed form share: a divisor of y changes them by only a factor and a constant."""

    shift: float = 0.0
    rescale: bool = False
    scale: float | None = None  # the user's divisor of y; None lets `divisor` choose
    held: float | None = None  # in a resample with `rescale`: the original fit's origin, whose units the report keeps

    @property
    def y_at_zero(self) -> float:
        return (self.scale or 1.0) - self.shift

    @property
    def y_at_kink(self) -> float:
        return 0 - self.shift

    def log_jacobian(self, u: Array) -> Array:
        return -(self.origin + self.spread * self.tilt(u)) - math.log(self.spread)

    def divisor(self, q: float) -> float:
        """What y is divided by for the report: 1, unless floating point cannot hold y**lambda."""
        if self.scale is not None:
            return self.scale
        return needed_divisor(self.origin, self.spread, q / self.spread) if self.anchored else 1.0

    def reported(self, q: Any, like: float | None = None) -> tuple[Any, Any]:
        lmbda = q / self.spread
        origin = self.origin - math.log(self.divisor(q.real if like is None else like))
        factor = self.spread * np.exp(lmbda * origin)
        constant = self._at_origin(origin, lmbda) if self.anchored else 0.0
        if self.rescale:
            jacobian = np.exp(self.origin - lmbda * origin)
            if self.held is not None:
                jacobian = jacobian * np.exp((self.held - self.origin) * (1 - lmbda))
            return factor * jacobian, constant * jacobian
        return factor, constant

    def _at_origin(self, origin: float, lmbda: Any) -> Any:
        """The reported transformation where z is 0, given the logarithm of that value's size."""
        return box_cox(np.array(origin), lmbda)

    def notes(self, name: str, q: float) -> Iterator[Diagnostic]:
        shifted = f"({name} {signed(self.shift)})" if self.shift else name
        if self.shift:
            yield note("response_shifted", f"The response is shifted to {shifted}.")
        if (divisor := self.divisor(q)) != 1:
            reason = ", since floating point cannot hold its power in the original units" if self.scale is None else ""
            text = f"The response is rescaled: the coefficients are for {shifted} / {divisor:.12g}{reason}."
            yield note("response_divided", text)
        if self.rescale:
            text = f"The response is rescaled by its geometric mean, {math.exp(self.origin):.6g}, to the lambda - 1."
            yield note("response_rescaled", text)


@dataclass(frozen=True)
class BoxCoxScale(RescalableScale):
    """u = (log(y + shift) - origin) / spread, and z = expm1(q * u) / q."""

    def standardise(self, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            return (np.log(np.maximum(y + self.shift, 0.0)) - self.origin) / self.spread

    def unstandardise(self, u: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(self.origin + self.spread * u) - self.shift

    def bend(self, u: Array, q: float) -> Array:
        return box_cox(u, q)

    def bend_derivatives(self, u: Array, q: float) -> tuple[Array, Array, Array]:
        return box_cox_derivatives(u, q)

    def unbend(self, z: Array, q: float) -> Array:
        return inverse_box_cox(z, q)

    def bent_ends(self, q: float) -> tuple[float, float]:
        return box_cox_ends(q)

    def heavy_tail(self, lmbda: float) -> tuple[int, float]:
        return 1, lmbda

    def log_value(self, z: Array, q: float) -> Array:
        """log(y + shift) at z: -inf or inf where the transformation has no inverse."""
        return self.origin + self.spread * self.unbend(z + self.level(q), q)

    def mean(self, eta: Array, sigma: Array | float, q: float, errors: Array | None) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(log_mean(self, eta, sigma, q, errors)) - self.shift

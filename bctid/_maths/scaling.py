"""The standardised scales on which the engine works, and the way back to the user's units."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from .differences import ExpDifferences

# A reported coefficient may shrink or grow by exp(this), and its variance is still a float.
EXPONENT_ROOM = 280.0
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


def box_cox(u: Array, q: Any) -> Array:
    """expm1(q * u) / q, and u at q = 0."""
    with np.errstate(over="ignore"):
        return u * 1.0 if q == 0 else np.expm1(q * u) / q


def inverse_box_cox(z: Array, q: float) -> Array:
    """The inverse of `box_cox`. Beyond its range this is the limit, -inf or inf."""
    with np.errstate(divide="ignore"):
        return z * 1.0 if q == 0 else np.log1p(np.maximum(q * z, -1.0)) / q


@dataclass(frozen=True)
class CovariateScale:
    """u = (t - origin) / spread, where t is log(x) for a power and x for an exponential; q = p * spread."""

    logarithmic: bool
    origin: float
    spread: float
    low: float  # the range of u
    high: float
    fixed_zero: float | None = None  # the user's choice of `zero`

    def zero(self, powers: Array, log_factor: float = 0.0) -> float:
        """The t from which exp(p * t) is reported: 0, unless floating point cannot hold it or its coefficient.

        `log_factor` is the logarithm of the predictor's unit.
        """
        if self.fixed_zero is not None:
            return self.fixed_zero
        exponents = np.multiply.outer(powers, self.origin + self.spread * np.array([self.low, self.high])).max(axis=1)
        if max(np.abs(exponents).max(), np.abs(exponents - log_factor).max()) < EXPONENT_ROOM:
            return 0.0
        if not self.logarithmic:
            return round_within(self.origin, self.spread / 4)
        return math.log(round_within(math.exp(self.origin), math.exp(self.origin) * min(self.spread, 1.0) / 4))


@dataclass(frozen=True)
class ResponseScale:
    """A normal response, standardised: z = (y - origin) / spread.

    Methods take the shape q of a Box-Cox response, which this plain scale ignores.
    """

    origin: float
    spread: float

    def standardise(self, y: Array) -> Array:
        """The values u on which the likelihood works."""
        return (y - self.origin) / self.spread

    def transform(self, u: Array, q: float) -> Array:
        """The z that the engine's predictor describes."""
        return u

    def derivatives(self, u: Array, q: float) -> tuple[Array, Array, Array]:
        """z, and its first and second derivatives in q."""
        return u, np.zeros_like(u), np.zeros_like(u)

    def invert(self, z: Array, q: float) -> Array:
        """Back to y."""
        return self.origin + self.spread * z

    def log_jacobian(self, u: Array) -> Array:
        """log(dz/dy), less its part q * u."""
        return np.full_like(u, -math.log(self.spread))

    def reported(self, q: Any, like: float | None = None) -> tuple[Any, Any]:
        """The factor and the constant that take z to the scale on which coefficients are reported."""
        return self.spread, self.origin


@dataclass(frozen=True)
class BoxCoxScale(ResponseScale):
    """u = (log(y + shift) - origin) / spread, q = lambda * spread and z = expm1(q * u) / q.

    Without an intercept to absorb the change of origin, z is measured from where y + shift equals the divisor.
    """

    shift: float = 0.0
    anchored: bool = True
    rescale: bool = False
    scale: float | None = None  # the user's divisor of y; None lets `divisor` choose

    def standardise(self, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            return (np.log(np.maximum(y + self.shift, 0.0)) - self.origin) / self.spread

    def transform(self, u: Array, q: float) -> Array:
        return box_cox(u, q) if self.anchored else box_cox(u, q) - box_cox(self._zero, q)

    def derivatives(self, u: Array, q: float) -> tuple[Array, Array, Array]:
        difference = ExpDifferences(u if self.anchored else np.concatenate((u, self._zero)))
        z, first, second = difference(0.0, q), difference(0.0, q, q), 2 * difference(0.0, q, q, q)
        if self.anchored:
            return z, first, second
        return z[:-1] - z[-1], first[:-1] - first[-1], second[:-1] - second[-1]

    def log_value(self, z: Array, q: float) -> Array:
        """log(y + shift) at z: -inf or inf where the transformation has no inverse."""
        return self.origin + self.spread * inverse_box_cox(z if self.anchored else z + box_cox(self._zero, q), q)

    def invert(self, z: Array, q: float) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(self.log_value(z, q)) - self.shift

    def log_jacobian(self, u: Array) -> Array:
        return -(self.origin + self.spread * u) - math.log(self.spread)

    def divisor(self, q: float) -> float:
        """What y is divided by for the report: 1, unless floating point cannot hold y**lambda."""
        if self.scale is not None:
            return self.scale
        exponent = q / self.spread * self.origin
        if not self.anchored or -_CANCELLATION < exponent < EXPONENT_ROOM:
            return 1.0
        return round_within(math.exp(self.origin), math.exp(self.origin) * min(self.spread, 1.0) / 4)

    def reported(self, q: Any, like: float | None = None) -> tuple[Any, Any]:
        lmbda = q / self.spread
        origin = self.origin - math.log(self.divisor(q.real if like is None else like))
        factor = self.spread * np.exp(lmbda * origin)
        constant = box_cox(np.array(origin), lmbda) if self.anchored else 0.0
        if self.rescale:
            jacobian = np.exp(self.origin - lmbda * origin)
            return factor * jacobian, constant * jacobian
        return factor, constant

    @property
    def _zero(self) -> Array:
        return np.array([(math.log(self.scale or 1.0) - self.origin) / self.spread])

"""yj(): the Yeo-Johnson transformation of a response of any sign."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from .._maths.scaling import box_cox, inverse_box_cox, needed_divisor, shape_limits, signed_expm1, signed_log1p
from .._types import Array
from .._warnings import Diagnostic, note
from .power_scale import PowerScale, box_cox_derivatives
from .transform import ResponseScale, ResponseTransform


@dataclass(frozen=True)
class YeoJohnson(ResponseTransform):
    """((1 + y)**lambda - 1) / lambda for y >= 0, and -((1 - y)**(2 - lambda) - 1) / (2 - lambda) below."""

    call: ClassVar[str] = "yj"
    title: ClassVar[str] = "Yeo-Johnson"
    option_names: ClassVar[tuple[str, ...]] = ("lmbda",)
    yields_to_caller: ClassVar[bool] = True

    def line(self, y: Array) -> Array:
        return signed_log1p(y)

    def measure(self, origin: float, spread: float, anchored: bool, earlier: ResponseScale | None) -> YeoJohnsonScale:
        return YeoJohnsonScale(origin, spread, anchored)

    def restore(self, **measured: Any) -> YeoJohnsonScale:
        return YeoJohnsonScale(**measured)


@dataclass(frozen=True)
class YeoJohnsonScale(PowerScale):
    """u = (signed_log1p(y) - origin) / spread, and z joins two Box-Cox curves in u, with one slope, at y = 0.

    Their shapes are q for a positive y and q - 2 * spread for a negative one. The near curve is the one on the
    origin's side, and z is measured along it, so that a far-off zero cannot overflow.
    """

    first_lambda: float = 1.0

    def having_seen(self, y: Array) -> YeoJohnsonScale:
        """Start where the two ends are stretched alike. From elsewhere, Newton's steps crawl down an exponential."""
        finite = y[np.isfinite(y)]
        below, above = math.log1p(-finite.min(initial=0.0)), math.log1p(finite.max(initial=0.0))
        return replace(self, first_lambda=2 * below / (below + above) if below + above else 1.0)

    @property
    def y_at_zero(self) -> float:
        return 0.0

    @property
    def y_at_kink(self) -> float:
        return 0.0

    def standardise(self, y: Array) -> Array:
        return (signed_log1p(y) - self.origin) / self.spread

    def unstandardise(self, u: Array) -> Array:
        return signed_expm1(self.origin + self.spread * u)

    @property
    def first_shape(self) -> float:
        return self.spread * self.first_lambda

    def shape_limits(self, u: Array) -> tuple[float, float]:
        lower, upper = shape_limits(u)
        gap = 2 * self.spread  # by which the shape of the negative values is lower
        return lower + (gap if u.max() <= self._kink else 0.0), upper + (gap if u.min() < self._kink else 0.0)

    def bend(self, u: Array, q: float) -> Array:
        (near, far), across = self._shapes(q), self._is_across(u)
        z = box_cox(np.where(across, self._kink, u), near)
        if across.any():
            with np.errstate(over="ignore", invalid="ignore"):
                # An infinite u gives the far curve's end, even where the slope at the kink has underflowed.
                rest = box_cox(u[across] - self._kink, far)
                z[across] += np.where(np.isinf(rest), rest, np.exp(near * self._kink) * rest)
        return z

    def bend_derivatives(self, u: Array, q: float) -> tuple[Array, Array, Array]:
        (near, far), across, kink = self._shapes(q), self._is_across(u), self._kink
        if not across.any():
            return box_cox_derivatives(u, near)
        z, first, second = (part.copy() for part in box_cox_derivatives(np.where(across, kink, u), near))
        slope, rest = np.exp(near * kink), box_cox_derivatives(u[across] - kink, far)
        z[across] += slope * rest[0]
        first[across] += slope * (kink * rest[0] + rest[1])
        second[across] += slope * (kink * kink * rest[0] + 2 * kink * rest[1] + rest[2])
        return z, first, second

    def unbend(self, z: Array, q: float) -> Array:
        near, far = self._shapes(q)
        with np.errstate(all="ignore"):
            beyond = z - box_cox(np.array(self._kink), near)
            rest = inverse_box_cox(beyond / np.exp(near * self._kink), far)
            return np.where(self._side * beyond < 0, self._kink + rest, inverse_box_cox(z, near))

    def bent_ends(self, q: float) -> tuple[float, float]:
        low, high = self.bend(np.array([-np.inf, np.inf]), q)
        return float(low), float(high)

    def heavy_tail(self, lmbda: float) -> tuple[int, float]:
        return (1, lmbda) if lmbda <= 1 else (-1, 2 - lmbda)

    def log_jacobian(self, u: Array) -> Array:
        return 2 * min(self.origin, 0.0) - (self.origin + self.spread * u) - math.log(self.spread)

    def divisor(self, q: float) -> float:
        """What 1 + |y| is divided by for the report: 1, unless floating point cannot hold its power."""
        power = self._side * self._shapes(q)[0] / self.spread
        return needed_divisor(abs(self.origin), self.spread, power) if self.anchored else 1.0

    def reported(self, q: Any, like: float | None = None) -> tuple[Any, Any]:
        power = self._shapes(q)[0] / self.spread
        origin = self.origin - self._side * math.log(self.divisor(q.real if like is None else like))
        return self.spread * np.exp(power * origin), box_cox(np.array(origin), power) if self.anchored else 0.0

    def notes(self, name: str, q: float) -> Iterator[Diagnostic]:
        yield note(
            "depends_on_units",
            f"The Yeo-Johnson transformation bends at {name} = 0, over a distance of about 1. So its lambda, unlike "
            f"that of bc(), depends on the units of {name}, and so does the fit: report the units with it.",
        )
        if (divisor := self.divisor(q)) != 1:
            yield note(
                "response_divided",
                f"The response is rescaled: the coefficients are for (1 + |{name}|) / {divisor:.12g} in place of "
                f"1 + |{name}|, since floating point cannot hold its power in the original units.",
            )

    @property
    def _side(self) -> int:
        return -1 if self.origin < 0 else 1

    @property
    def _kink(self) -> float:
        return -self.origin / self.spread

    def _is_across(self, u: Array) -> Array:
        return u > self._kink if self.origin < 0 else u < self._kink

    def _shapes(self, q: Any) -> tuple[Any, Any]:
        """Of the near curve and of the far one."""
        return (q - 2 * self.spread, q) if self.origin < 0 else (q, q - 2 * self.spread)

"""bc(): the Box-Cox transformation of a positive response."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._data.columns import require
from .._data.options import Call, flag_option, number_option, scale_option
from .._maths.differences import ExpDifferences
from .._maths.scaling import EXPONENT_ROOM, box_cox, inverse_box_cox, round_within
from .._types import Array
from .._warnings import Diagnostic, note, signed
from .box_cox_mean import log_mean
from .transform import ResponseScale, ResponseTransform

# Where y**lambda is below exp(-this), (y**lambda - 1) / lambda has lost half of its digits.
_CANCELLATION = 18.0


@dataclass(frozen=True)
class BoxCox(ResponseTransform):
    call: ClassVar[str] = "bc"
    option_names: ClassVar[tuple[str, ...]] = ("lmbda", "shift", "rescale", "scale")

    shift: float = 0.0
    rescale: bool = False
    scale: float | None = None

    @classmethod
    def read(cls, call: Call) -> BoxCox:
        given, label = call.options, call.label
        return cls(
            super().read(call).lmbda,
            number_option(given.get("shift", 0.0), label, "shift"),
            flag_option(given.get("rescale", False), label, "rescale"),
            scale_option(given.get("scale", "auto"), label),
        )

    @property
    def is_logarithm(self) -> bool:
        return self.lmbda == 0 and not self.rescale

    @property
    def floor(self) -> float:
        return 0 - self.shift

    def check(self, y: Array, name: str, index: pd.Index) -> None:
        name = f"{name} + {self.shift:g}" if self.shift else name
        remedy = "a constant with bc(..., shift=), or give a zero its detection limit with cens()."
        if (y[np.isfinite(y)] < 0).any():
            convention = "If a negative result stands for a non-detect at that limit, write cens(abs(y), left=y < 0)."
            remedy = f"{convention} Otherwise add {remedy}"
        else:
            remedy = f"Add {remedy}"
        if y.ndim == 1:
            require(y + self.shift > 0, y + self.shift, index, f"bc() needs positive values of {name}", remedy)
            return
        low, high = y.T + self.shift
        # An interval's lower bound of 0 is an open end, but a limit of 0 says nothing.
        valid = (high > 0) & ((low > 0) | np.isneginf(low) | ((low == 0) & np.isfinite(high)))
        shown = np.where(np.isfinite(high) & ((high <= 0) | np.isneginf(low)), high, low)
        require(valid, shown, index, f"bc() needs positive values and limits of {name}", remedy)

    def line(self, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(y + self.shift, 0.0))

    def measure(self, origin: float, spread: float, anchored: bool, earlier: ResponseScale | None) -> BoxCoxScale:
        held = None
        if self.rescale and isinstance(earlier, BoxCoxScale):
            held = earlier.origin if earlier.held is None else earlier.held
        return BoxCoxScale(origin, spread, self.shift, anchored, self.rescale, self.scale, held)

    def restore(self, **measured: Any) -> BoxCoxScale:
        return BoxCoxScale(**measured)


@dataclass(frozen=True)
class BoxCoxScale(ResponseScale):
    """u = (log(y + shift) - origin) / spread, q = lambda * spread and z = expm1(q * u) / q.

    Without an intercept to absorb the change of origin, z is measured from where y + shift equals the divisor.
    """

    shift: float = 0.0
    anchored: bool = True
    rescale: bool = False
    scale: float | None = None  # the user's divisor of y; None lets `divisor` choose
    held: float | None = None  # in a resample with `rescale`: the original fit's origin, whose units the report keeps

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

    def lacks_inverse(self, z: Array, q: float) -> Array:
        return np.isinf(self.log_value(z, q))

    def mean(self, eta: Array, sigma: Array | float, q: float, errors: Array | None) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(log_mean(self, eta, sigma, q, errors)) - self.shift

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
            if self.held is not None:
                jacobian = jacobian * np.exp((self.held - self.origin) * (1 - lmbda))
            return factor * jacobian, constant * jacobian
        return factor, constant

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

    @property
    def _zero(self) -> Array:
        return np.array([(math.log(self.scale or 1.0) - self.origin) / self.spread])

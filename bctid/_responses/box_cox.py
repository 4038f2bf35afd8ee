"""bc(): the Box-Cox transformation of a positive response, or its signed form."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._data.columns import require
from .._data.options import Call, flag_option, number_option, scale_option
from .._types import Array
from .box_cox_scale import BoxCoxScale, RescalableScale
from .signed import SignedScale, log_size
from .transform import ResponseScale, ResponseTransform


@dataclass(frozen=True)
class BoxCox(ResponseTransform):
    call: ClassVar[str] = "bc"
    title: ClassVar[str] = "Box-Cox"
    option_names: ClassVar[tuple[str, ...]] = ("lmbda", "shift", "rescale", "scale", "signed")

    shift: float = 0.0
    rescale: bool = False
    scale: float | None = None
    signed: bool = False

    @classmethod
    def read(cls, call: Call) -> BoxCox:
        given, label = call.options, call.label
        return cls(
            super().read(call).lmbda,
            number_option(given.get("shift", 0.0), label, "shift"),
            flag_option(given.get("rescale", False), label, "rescale"),
            scale_option(given.get("scale", "auto"), label),
            flag_option(given.get("signed", False), label, "signed"),
        )

    @property
    def is_logarithm(self) -> bool:
        return self.lmbda == 0 and not (self.rescale or self.signed)

    @property
    def floor(self) -> float:
        return -math.inf if self.signed else 0 - self.shift

    @property
    def form(self) -> str:
        options = [f"shift={self.shift:g}"] if self.shift else []
        return f"bc({', '.join([*options, 'signed=True'] if self.signed else options)})"

    def check(self, y: Array, name: str, index: pd.Index) -> None:
        name = f"{name} + {self.shift:g}" if self.shift else name
        if self.signed:
            self._check_signed(y + self.shift, name, index)
            return
        remedy = (
            "a constant with bc(..., shift=), or give a zero its detection limit with cens(). For values that are "
            "truly zero or negative, use yj(), the Yeo-Johnson transformation."
        )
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

    def _check_signed(self, shifted: Array, name: str, index: pd.Index) -> None:
        low, high = (shifted, shifted) if shifted.ndim == 1 else shifted.T
        if self.lmbda is None:
            problem = f"With lambda estimated, bc(..., signed=True) needs values of {name} other than 0"
            remedy = (
                "A zero makes the likelihood infinite for every lambda below 1. Use yj(), or fix a positive lmbda=."
            )
            require((low != 0) | (high != 0), low, index, problem, remedy)
        elif self.lmbda <= 0 and not ((finite := shifted[np.isfinite(shifted)]).min() > 0 or finite.max() < 0):
            raise ValueError(
                f"bc(..., signed=True) with lmbda={self.lmbda:g} does not keep the order of {name}, which has zeros or "
                "both signs. Use a positive lmbda=, or yj()."
            )

    def line(self, y: Array) -> Array:
        if self.signed:
            return log_size(y + self.shift)
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(y + self.shift, 0.0))

    def measure(self, origin: float, spread: float, anchored: bool, earlier: ResponseScale | None) -> RescalableScale:
        held = None
        if self.rescale and isinstance(earlier, RescalableScale):
            held = earlier.origin if earlier.held is None else earlier.held
        kind = SignedScale if self.signed else BoxCoxScale
        return kind(origin, spread, anchored, self.shift, self.rescale, self.scale, held)

    def restore(self, **measured: Any) -> RescalableScale:
        return SignedScale(**measured) if self.signed else BoxCoxScale(**measured)

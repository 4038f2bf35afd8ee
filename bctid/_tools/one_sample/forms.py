"""The two families of transformations of one sample, measured so that no lambda overflows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..._maths.sample_likelihood import log_ratio
from ..._maths.scaling import box_cox, mean_and_spread, signed_log1p
from ..._maths.transformation import Transformation
from ..._responses.yeo_johnson import YeoJohnsonScale
from ..._types import Array
from .checks import divisor


@dataclass(frozen=True)
class BoxCoxForm:
    title: ClassVar[str] = "Box-Cox"
    divided: ClassVar[str] = "{}"  # what a divisor divides, given the values' name
    caveat: ClassVar[str] = ""

    def logs(self, values: Array, centre: float) -> Array:
        """The transformation at lambda = 0, up to a constant. `centre` is a typical value."""
        return log_ratio(values, centre)

    def steepest(self, logs: Array, lmbda: float) -> float:
        """Where, within the range of these logarithms, the transformation rises fastest."""
        return float(logs.max() if lmbda > 0 else logs.min())

    def bend(self, logs: Array, top: float, lmbda: float) -> Array:
        """The transformation, changed by a factor and a constant to have a value of 0 and a slope of 1 at `top`."""
        return box_cox(logs - top, lmbda)

    def log_jacobian(self, values: Array, top: float) -> float:
        """The sum of log(d bend / dy), less its part lambda * (logs - top)."""
        return -float(np.log(values).sum())

    def plain(self, values: Array, lmbda: float) -> Transformation:
        """The textbook formula, with a divisor only if floating point needs one."""
        return Transformation(lmbda, divisor=divisor(values, lmbda))


@dataclass(frozen=True)
class YeoJohnsonForm(BoxCoxForm):
    title: ClassVar[str] = "Yeo-Johnson"
    divided: ClassVar[str] = "(1 + |{}|)"
    caveat: ClassVar[str] = "The Yeo-Johnson lambda depends on the units of the values: report the units with it."

    def logs(self, values: Array, centre: float = 0.0) -> Array:
        return signed_log1p(values)

    def steepest(self, logs: Array, lmbda: float) -> float:
        low, high = float(logs.min()), float(logs.max())
        return max((low, high, min(max(low, 0.0), high)), key=lambda at: lmbda * at - 2 * min(at, 0.0))

    def bend(self, logs: Array, top: float, lmbda: float) -> Array:
        return YeoJohnsonScale(top, 1.0).bend(logs - top, lmbda)

    def log_jacobian(self, values: Array, top: float) -> float:
        return float(YeoJohnsonScale(top, 1.0).log_jacobian(self.logs(values) - top).sum())

    def plain(self, values: Array, lmbda: float) -> YeoJohnsonColumn:
        origin, spread = mean_and_spread(self.logs(values), None)
        size = YeoJohnsonScale(origin, spread or 1.0).divisor(lmbda * (spread or 1.0))
        return YeoJohnsonColumn(lmbda, divisor=size, origin=math.copysign(math.log(size), origin))

    def standardized(self, values: Array, lmbda: float) -> YeoJohnsonColumn:
        """Measured from the middle, which keeps the most digits, unless that overflows."""
        logs = self.logs(values)
        one = YeoJohnsonColumn(lmbda, origin=float(logs.mean()))
        if not np.abs(one.forward(values)).max() < 1e150:
            one = replace(one, origin=self.steepest(logs, lmbda))
        centre, spread = mean_and_spread(one.forward(values), None)
        return replace(one, centre=centre, factor=1 / (spread or 1.0))


@dataclass(frozen=True)
class YeoJohnsonColumn(Transformation):
    """factor * (w - centre), where w is the transformation of y + shift, measured from a signed logarithm `origin`."""

    origin: float = 0.0

    def forward(self, y: Array) -> Array:
        scale = YeoJohnsonScale(self.origin, 1.0)
        with np.errstate(over="ignore"):
            return self.factor * (scale.transform(scale.standardise(y + self.shift), self.lmbda) - self.centre)

    def backward(self, z: Array, negative: Array | None = None) -> tuple[Array, Array]:
        y = YeoJohnsonScale(self.origin, 1.0).invert(z / self.factor + self.centre, self.lmbda)
        return y - self.shift, np.isinf(y)


BOX_COX, YEO_JOHNSON = BoxCoxForm(), YeoJohnsonForm()
FORMS = {"box-cox": BOX_COX, "yeo-johnson": YEO_JOHNSON}

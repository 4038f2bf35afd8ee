"""One column's Box-Cox transformation and its inverse, in the plain and in Bickel and Doksum's signed form."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._types import Array
from .one_variable import highest
from .sample_likelihood import SampleLikelihood, log_ratio
from .scaling import box_cox, inverse_box_cox


@dataclass(frozen=True)
class Transformation:
    """factor * (w - centre), where w is the transformation of (y + shift) / divisor."""

    lmbda: float
    shift: float = 0.0
    signed: bool = False
    divisor: float = 1.0
    centre: float = 0.0
    factor: float = 1.0

    def forward(self, y: Array) -> Array:
        """Infinite where the result overflows."""
        shifted = y + self.shift
        with np.errstate(over="ignore"):
            w = box_cox(log_ratio(np.abs(shifted), self.divisor), self.lmbda)
            if self.signed:
                w = np.where(shifted < 0, self._mirror(w), w)
            return self.factor * (w - self.centre)

    def backward(self, z: Array, negative: Array | None = None) -> tuple[Array, Array]:
        """y, and the rows beyond the transformation's range, which get its limit.

        `negative` marks the rows in which y + shift < 0. Only the signed logarithm needs to be told.
        """
        with np.errstate(over="ignore"):
            w = z / self.factor + self.centre
            if self.signed:
                if self.lmbda != 0 or negative is None:
                    negative = np.zeros(len(w), bool) if self.lmbda == 0 else self.lmbda * w < -1
                w = np.where(negative, self._mirror(w), w)
            size = self.divisor * np.exp(inverse_box_cox(w, self.lmbda))
        beyond = np.isinf(size) if self.signed else np.isinf(size) | (size == 0)
        return (np.where(negative, -size, size) if self.signed and negative is not None else size) - self.shift, beyond

    def _mirror(self, w: Array) -> Array:
        """From the transformation of a value to that of its negative, and back."""
        return -w - (2 / self.lmbda if self.lmbda else 0.0)


def estimate_lambda(y: Array) -> float:
    """By maximum likelihood, for values that are not 0 nor all of one size.

    With both signs lambda is positive, since only then does the signed form keep the values' order.
    """
    sizes = SampleLikelihood(np.abs(y))
    if y.min() > 0 or y.max() < 0:
        return sizes.maximise()
    u, sign = (np.log(np.abs(y)) - sizes.origin) / sizes.spread, np.sign(y)
    top = float(u.max())

    def likelihood(log_q: float) -> float:
        q = math.exp(log_q)
        return log_q - q * top - math.log(np.std(sign * np.exp(q * (u - top))))

    return math.exp(highest(likelihood, -30.0, 30.0)) / sizes.spread

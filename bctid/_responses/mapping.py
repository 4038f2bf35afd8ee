"""How a normal response's standardisation carries into the reported coefficients."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._types import Array
from .transform import ResponseScale


@dataclass(frozen=True)
class ResponseMap:
    """The standardisation of a normal response, which the only predictor follows."""

    scale: ResponseScale
    q: float | None  # None where it is the first extra
    constant: Array | None  # the constant 1 as a sum of linear columns

    def carry(self, matrix: Array, constant: Array, factor: Any, level: Any) -> tuple[Array, Array]:
        """From the coefficients `matrix @ theta + constant` of z, those of factor * z + level."""
        if self.constant is not None:
            constant = constant.copy()
            constant[: len(self.constant)] = level * self.constant
        return matrix * factor, constant

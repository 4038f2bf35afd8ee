"""How a normal response's standardisation carries into the reported coefficients."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from .transform import ResponseScale


@dataclass(frozen=True)
class ResponseMap:
    """The standardisation of a normal response, which the first predictor follows. A second one is its log sigma."""

    scale: ResponseScale
    q: float | None  # None where it is the first extra
    constant: Array | None  # the constant 1 as a sum of linear columns
    sigma_start: int | None = None  # where the parameters of a predictor of log sigma start in theta
    sigma_constant: Array | None = None  # as `constant`, for that predictor

    def carry(self, matrix: Array, constant: Array, factor: Any, level: Any) -> tuple[Array, Array]:
        """From the coefficients `matrix @ theta + constant` of z, those of factor * z + level."""
        matrix, constant = matrix.copy(), constant.copy()
        matrix[: self.sigma_start] *= factor
        if self.constant is not None:
            constant[: len(self.constant)] = level * self.constant
        if self.sigma_constant is not None:
            constant[self.sigma_start :][: len(self.sigma_constant)] = np.log(factor) * self.sigma_constant
        return matrix, constant

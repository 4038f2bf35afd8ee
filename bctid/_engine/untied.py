"""A predictor on rows that break a tie which held in the fit.

An anchored basis leaves a level, times the term's multiplier, to the linear columns that summed to that multiplier,
such as a dummy for x > 0. Where they no longer do, the working form and the reported one differ by that level.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._maths.basis import PowerBasis
from .._types import Array
from .predictor import Bend, Predictor


class Gap(NamedTuple):
    term: int
    size: Array  # (multipliers, rows): the linear columns' sum, less the multiplier
    centre: float | None  # the u at which the term is centred


class UntiedPredictor(Predictor):
    """Follows the reported parameters. The gaps enter the value and the Jacobian, but not the curvature."""

    def __init__(self, tied: Predictor, gaps: Sequence[Gap]) -> None:
        super().__init__(tied.linear, tied.terms, tied.offset)
        self.gaps = tuple(gaps)

    def value(self, theta: Array, rows: slice = slice(None)) -> Array:
        eta = super().value(theta, rows)
        for gap in self.gaps:
            slot, basis = self.slots[gap.term], self.terms[gap.term].basis
            level = _level(basis, theta[slot.shapes], gap.centre)
            eta += (theta[slot.coefficients].reshape(-1, basis.degree) @ level) @ gap.size[:, rows]
        return eta

    def linearise(
        self, theta: Array, rows: slice = slice(None), shapes: bool = True
    ) -> tuple[Array, Array, list[Bend]]:
        eta, jacobian, bends = super().linearise(theta, rows, shapes)
        for gap in self.gaps:
            slot, basis, size = self.slots[gap.term], self.terms[gap.term].basis, gap.size[:, rows]
            q, coefficients = theta[slot.shapes], theta[slot.coefficients].reshape(-1, basis.degree)
            level = _level(basis, q, gap.centre)
            eta += (coefficients @ level) @ size
            jacobian[slot.coefficients] += np.kron(size, level[:, None])
            for a in range(basis.degree if shapes else 0):
                together = q == q[a]  # shapes that have met move as one, and share the derivative
                slope = _level(basis, q + 1e-30j * together, gap.centre).imag * (1e30 / together.sum())
                jacobian[slot.shapes.start + a] += (coefficients @ slope) @ size
        return eta, jacobian, bends

    def take(self, rows: Array) -> Predictor:
        return UntiedPredictor(super().take(rows), [gap._replace(size=gap.size[:, rows]) for gap in self.gaps])


def _level(basis: PowerBasis, q: Array, centre: float | None) -> Array:
    return basis.expansion(q, basis.order(q), 0.0, 1.0, centre)[1]

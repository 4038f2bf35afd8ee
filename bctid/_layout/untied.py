"""A predictor on rows that break a tie which held in the fit.

An anchored basis leaves a level, times the term's multiplier, to the linear columns that summed to that multiplier,
such as a dummy for x > 0. Where they no longer do, the working form and the reported one differ by that level.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._engine.predictor import Bend, Predictor
from .._terms.term import Curve
from .._types import Array


class Gap(NamedTuple):
    term: int
    size: Array  # (multipliers, rows): the linear columns' sum, less the multiplier
    curve: Curve
    centred: bool

    def level(self, shapes: Array) -> Array:
        """The constant in each of the anchored basis' columns."""
        with np.errstate(all="ignore"):
            return self.curve.expansion(shapes, shapes.real, True, self.centred, 0.0)[1]


class UntiedPredictor(Predictor):
    """Follows the reported parameters. The gaps enter the value and the Jacobian, but not the curvature."""

    def __init__(self, tied: Predictor, gaps: Sequence[Gap]) -> None:
        super().__init__(tied.linear, tied.terms, tied.offset)
        self.gaps = tuple(gaps)

    def value(self, theta: Array, rows: slice = slice(None)) -> Array:
        eta = super().value(theta, rows)
        for gap in self.gaps:
            slot, basis = self.slots[gap.term], self.terms[gap.term].basis
            level = gap.level(theta[slot.shapes])
            eta += (theta[slot.coefficients].reshape(-1, basis.degree) @ level) @ gap.size[:, rows]
        return eta

    def linearise(
        self, theta: Array, rows: slice = slice(None), shapes: bool = True
    ) -> tuple[Array, Array, list[Bend]]:
        eta, jacobian, bends = super().linearise(theta, rows, shapes)
        for gap in self.gaps:
            slot, basis, size = self.slots[gap.term], self.terms[gap.term].basis, gap.size[:, rows]
            q, coefficients = theta[slot.shapes], theta[slot.coefficients].reshape(-1, basis.degree)
            level = gap.level(q)
            eta += (coefficients @ level) @ size
            jacobian[slot.coefficients] += np.kron(size, level[:, None])
            for a in range(basis.degree if shapes else 0):
                together = q == q[a]  # shapes that have met move as one, and share the derivative
                slope = gap.level(q + 1e-30j * together).imag * (1e30 / together.sum())
                jacobian[slot.shapes.start + a] += (coefficients @ slope) @ size
        return eta, jacobian, bends

    def take(self, rows: Array) -> Predictor:
        return UntiedPredictor(super().take(rows), [gap._replace(size=gap.size[:, rows]) for gap in self.gaps])

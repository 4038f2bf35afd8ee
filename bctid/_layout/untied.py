"""A predictor on rows that break a tie which held in the fit.

An anchored basis leaves a level, times the term's multiplier, to the linear columns that summed to that multiplier,
such as a dummy for x > 0. Where they no longer do, the working form and the reported one differ by that level.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._engine.predictor import Bend, Predictor, Summand
from .._engine.product import tensor
from .._types import Array


class Gap(NamedTuple):
    term: int
    size: Array  # (multipliers, rows): the linear columns' sum, less the multiplier
    level: Callable[[Summand, Array, slice], Array]  # what each bare column leaves to them, at some shapes and rows

    def columns(self, term: Summand, shapes: Array, rows: slice) -> Array:
        """What the reported form adds to each of the term's columns."""
        with np.errstate(all="ignore"):
            return tensor([self.size[:, rows], self.level(term, shapes, rows)])


class UntiedPredictor(Predictor):
    """Follows the reported parameters. The gaps enter the value and the Jacobian, but not the curvature."""

    def __init__(self, tied: Predictor, gaps: Sequence[Gap]) -> None:
        super().__init__(tied.linear, tied.terms, tied.offset)
        self.gaps = tuple(gaps)

    def value(self, theta: Array, rows: slice = slice(None)) -> Array:
        eta = super().value(theta, rows)
        for gap in self.gaps:
            slot = self.slots[gap.term]
            eta += theta[slot.coefficients] @ gap.columns(self.terms[gap.term], theta[slot.shapes], rows)
        return eta

    def linearise(
        self, theta: Array, rows: slice = slice(None), shapes: bool = True
    ) -> tuple[Array, Array, list[Bend]]:
        eta, jacobian, bends = super().linearise(theta, rows, shapes)
        for gap in self.gaps:
            slot, term = self.slots[gap.term], self.terms[gap.term]
            q, coefficients = theta[slot.shapes], theta[slot.coefficients]
            columns = gap.columns(term, q, rows)
            eta += coefficients @ columns
            jacobian[slot.coefficients] += columns
            for own in term.places if shapes else ():
                for a in range(own.start, own.stop):
                    together = np.zeros(len(q), bool)
                    together[own] = q[own] == q[a]  # shapes that have met move as one, and share the derivative
                    slope = gap.columns(term, q + 1e-30j * together, rows).imag * (1e30 / together.sum())
                    jacobian[slot.shapes.start + a] += coefficients @ slope
        return eta, jacobian, bends

    def take(self, rows: Array) -> Predictor:
        return UntiedPredictor(super().take(rows), [gap._replace(size=gap.size[:, rows]) for gap in self.gaps])

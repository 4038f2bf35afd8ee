"""Values with their gradients, from which the delta method gives errors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._types import Array

_BLOCK = 8192  # rows whose products stay in the cache


@dataclass(frozen=True)
class Linearised:
    """Values (rows,) and their gradients (parameters, rows), in the parameters of `covariance`."""

    value: Array
    gradient: Array

    def __sub__(self, other: Linearised) -> Linearised:
        with np.errstate(invalid="ignore"):
            return Linearised(self.value - other.value, self.gradient - other.gradient)

    def times(self, factor: Any) -> Linearised:
        return Linearised(self.value * factor, self.gradient * factor)

    def average(self, weights: Array | None = None) -> Linearised:
        """The weighted mean, as one row."""
        share = shares(weights, len(self.value))
        with np.errstate(invalid="ignore"):
            return Linearised(self.value[None] @ share, self.gradient @ share[:, None])

    def se(self, covariance: Array) -> Array:
        return root_form(covariance, self.gradient)


@dataclass(frozen=True)
class Quantity(Linearised):
    """A prediction that can be moved along a predictor, on whose scale its limits stay in range."""

    moved: Callable[[Any], Array]  # the value when that predictor is larger by so much
    slope: Array  # of the value in that predictor
    span: slice  # of that predictor's parameters
    jacobian: Array  # of that predictor

    @cached_property
    def link_gradient(self) -> Array:
        """gradient / slope: every parameter's effect, as a move of that predictor."""
        link_gradient = np.empty_like(self.gradient)
        # Elsewhere the value has reached an end of its range.
        sloped = np.isfinite(self.slope) & (self.slope != 0) & ~np.isinf(self.value)
        with np.errstate(all="ignore"):
            for others in (slice(self.span.start), slice(self.span.stop, None)):
                link_gradient[others] = np.where(sloped, self.gradient[others] / self.slope, 0.0)
        link_gradient[self.span] = self.jacobian
        return link_gradient

    def link_se(self, covariance: Array) -> Array:
        return root_form(covariance, self.link_gradient)


def shares(weights: Array | None, count: int) -> Array:
    return np.full(count, 1 / count) if weights is None else weights / weights.sum()


def root_form(matrix: Array, columns: Array) -> Array:
    """sqrt(c' matrix c) for each column c."""
    squares = np.empty(columns.shape[1])
    with np.errstate(all="ignore"):
        for start in range(0, len(squares), _BLOCK):
            part = columns[:, start : start + _BLOCK]
            squares[start : start + _BLOCK] = np.einsum("ij,ij->j", matrix @ part, part)
        return np.sqrt(np.maximum(squares, 0.0))

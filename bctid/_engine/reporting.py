"""The map from the engine's parameters theta to the reported ones, b * x**p in the user's units, and back.

The reported vector has theta's layout. Given the shapes and extras, its coefficients are affine in theta's.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._likelihoods.base import Extra
from .._maths.basis import PowerBasis
from .._maths.scaling import CovariateScale, ResponseScale
from .._types import Array


@dataclass(frozen=True)
class TermMap:
    basis: PowerBasis
    scale: CovariateScale
    coefficients: slice
    shapes: slice
    linear: slice  # its predictor's linear coefficients
    absorbed: Array | None  # (linear, multipliers): each multiplier as a sum of linear columns, if anchored
    centre: float | None  # a value of u


@dataclass(frozen=True)
class ResponseMap:
    """The standardisation of a normal response, which the only predictor follows."""

    scale: ResponseScale
    q: float | None  # None where it is the first extra
    constant: Array | None  # the constant 1 as a sum of linear columns


class Reporting:
    """`conditioning` holds, for spans of linear coefficients, the matrix from internal to reported ones."""

    def __init__(
        self,
        size: int,
        conditioning: Sequence[tuple[slice, Array]],
        terms: Sequence[TermMap],
        extras: Sequence[Extra],
        response: ResponseMap | None,
    ) -> None:
        self.size, self.conditioning, self.terms = size, tuple(conditioning), tuple(terms)
        self.extras, self.response = tuple(extras), response
        self.first_extra = size - len(extras)
        self.curved = np.arange(size) >= self.first_extra
        for term in terms:
            self.curved[term.shapes] = True

    def shape(self, theta: Array) -> Any:
        """The response's Box-Cox shape q."""
        assert self.response is not None
        return theta[self.first_extra] if self.response.q is None else self.response.q

    def response_units(self, theta: Array, like: Array | None = None) -> tuple[Any, Any]:
        """The factor and the constant that take the predictor to the reported scale."""
        if self.response is None:
            return 1.0, 0.0
        return self.response.scale.reported(self.shape(theta), None if like is None else self.shape(like))

    def zero(self, term: TermMap, theta: Array) -> float:
        """The value of log(x), or x for an exponential, from which the term is reported."""
        factor = float(self.response_units(theta)[0])
        return term.scale.zero(theta[term.shapes] / term.scale.spread, math.log(factor) if factor > 0 else 0.0)

    def forward(self, theta: Array, like: Array | None = None) -> Array:
        """The reported parameters. Discrete choices, such as a rescaling, are made as at `like`."""
        matrix, constant = self._affine(theta, theta.real if like is None else like)
        with np.errstate(all="ignore"):
            return matrix @ theta + constant

    def backward(self, reported: Array) -> Array:
        theta = np.zeros(self.size)
        for term in self.terms:
            theta[term.shapes] = reported[term.shapes] * term.scale.spread
        with np.errstate(all="ignore"):
            for i, extra in enumerate(self.extras, self.first_extra):
                value = reported[i] / extra.unit / (self.response_units(theta)[0] if extra.in_response_units else 1)
                theta[i] = np.log(value) if extra.log else value
        matrix, constant = self._affine(theta, theta)
        plain = ~self.curved
        theta[plain] = solve_by_rows(matrix[plain][:, plain], (reported - constant)[plain])
        return theta

    def jacobian(self, theta: Array, like: Array | None = None) -> Array:
        """d reported / d theta. Shapes that have met move together, and share that derivative equally."""
        like = theta if like is None else like
        jacobian = self._affine(theta, like)[0]
        for group in self.groups(like):
            # A complex step is exact to rounding, and the map is analytic.
            jacobian[:, group] = (self.forward(theta + 1e-30j * group, like).imag * (1e30 / group.sum()))[:, None]
        return jacobian

    def groups(self, theta: Array) -> list[Array]:
        """Masks of the shapes and extras, with equal shapes of a term in one mask."""
        label = np.arange(self.size)
        for term in self.terms:
            shapes = theta[term.shapes]
            label[term.shapes] = term.shapes.start + np.argmax(shapes[:, None] == shapes, axis=1)
        return [label == value for value in np.unique(label[self.curved])]

    def inverse_jacobian(self, theta: Array) -> Array:
        """d theta / d reported."""
        jacobian, plain = self.jacobian(theta), ~self.curved
        merge = np.column_stack([np.eye(self.size)[:, plain], *self.groups(theta)])
        average = merge.T / merge.sum(axis=0)[:, None]
        return merge @ solve_by_rows(average @ jacobian @ merge, average)

    def curvature(self, theta: Array, weights: Array) -> Array:
        """The second derivatives in theta of weights @ forward(theta), by differences of the exact Jacobian."""
        total = np.zeros((self.size, self.size))
        for group in self.groups(theta):
            step = 1e-4 * self._distance_to_pole(theta, group)
            ahead, behind = (weights @ self.jacobian(theta + side * step * group, theta) for side in (1, -1))
            total[:, group] = ((ahead - behind) / (2 * step * group.sum()))[:, None]
        total[np.ix_(self.curved, ~self.curved)] = total[np.ix_(~self.curved, self.curved)].T
        return (total + total.T) / 2

    def _distance_to_pole(self, theta: Array, group: Array) -> float:
        """How far a shape or extra can move before the map changes much."""
        for term in self.terms:
            if group[term.shapes].any():
                gaps = np.abs(np.append(theta[term.shapes], 0.0) - theta[group][0])
                rate = abs(term.scale.origin - self.zero(term, theta)) / term.scale.spread + term.basis.reach
                return float(gaps.min(where=gaps > 0, initial=1 / rate))
        if self.response is not None and self.response.q is None and group[self.first_extra]:
            return 1 / (1 + abs(self.response.scale.origin) / self.response.scale.spread)
        return 1.0

    def _affine(self, theta: Array, like: Array) -> tuple[Array, Array]:
        """forward(theta) = matrix @ theta + constant, with the shapes and extras all in the constant."""
        matrix, constant = np.diag(~self.curved).astype(theta.dtype), np.zeros(self.size, theta.dtype)
        for span, block in self.conditioning:
            matrix[span, span] = block
        with np.errstate(all="ignore"):
            for term in self.terms:
                shapes, scale, m = theta[term.shapes], term.scale, term.basis.degree
                origin, order = scale.origin - self.zero(term, like), term.basis.order(like[term.shapes])
                block, level = term.basis.expansion(shapes, order, origin, scale.spread, term.centre)
                for r, start in enumerate(range(term.coefficients.start, term.coefficients.stop, m)):
                    matrix[start : start + m, start : start + m] = block
                    if term.absorbed is not None:
                        matrix[term.linear, start : start + m] = term.absorbed[:, r, None] * level
                constant[term.shapes] = shapes / scale.spread
            factor, level = self.response_units(theta, like)
            if self.response is not None:
                matrix *= factor
                if self.response.constant is not None:
                    constant[: len(self.response.constant)] = level * self.response.constant
            for i, extra in enumerate(self.extras, self.first_extra):
                value = np.exp(theta[i]) if extra.log else theta[i]
                constant[i] = value * extra.unit * (factor if extra.in_response_units else 1)
        return matrix, constant


def solve_by_rows(matrix: Array, right: Array) -> Array:
    """Solve a system whose rows differ by many orders of magnitude. NaN where there is no solution."""
    with np.errstate(all="ignore"):
        size = np.abs(matrix.diagonal())
        size = np.where(size > 0, size, 1.0)
        try:
            return np.linalg.solve(matrix / size[:, None], (right.T / size).T)
        except np.linalg.LinAlgError:
            return np.full(right.shape, np.nan)

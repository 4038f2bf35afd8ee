"""The map from the engine's parameters theta to the reported ones, b * x**p in the user's units, and back.

The reported vector has theta's layout. Given the shapes and extras, its coefficients are affine in theta's.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engine.likelihood import Extra
from .._engine.ties import Ties, Use
from .._responses.mapping import ResponseMap
from .._terms.term import Curve
from .._types import Array
from .layout import SummandLayout, TermLayout
from .variances import VarianceMap


@dataclass(frozen=True)
class TermMap:
    """An estimated term, and where its parameters lie in theta. As a factor, it has its product's coefficients."""

    layout: TermLayout
    coefficients: slice
    shapes: slice
    linear: slice  # its predictor's linear coefficients
    power: str  # the name of a shared power, or else its own prefixed label

    @property
    def curve(self) -> Curve:
        return self.layout.curve


@dataclass(frozen=True)
class SummandMap:
    """An estimated term or product, and where its parameters lie in theta."""

    layout: SummandLayout
    coefficients: slice
    shapes: slice
    factors: tuple[TermMap, ...]
    targets: tuple[slice, ...]  # the coefficients of each link's target


class Reporting:
    """`conditioning` holds, for spans of linear coefficients, the matrix from internal to reported ones.

    As in the engine, shapes that follow another are ignored, and their derivatives are their leader's.
    """

    def __init__(
        self,
        size: int,
        conditioning: Sequence[tuple[slice, Array]],
        terms: Sequence[SummandMap],
        extras: Sequence[Extra],
        response: ResponseMap | None,
        variances: VarianceMap | None = None,
    ) -> None:
        self.size, self.conditioning, self.terms = size, tuple(conditioning), tuple(terms)
        self.extras, self.response, self.variances = tuple(extras), response, variances
        self.first_extra = size - len(extras)
        self.curved = np.arange(size) >= self.first_extra
        self._owner = np.zeros(size, np.intp)  # the term of each shape
        for k, term in enumerate(terms):
            self.curved[term.shapes], self._owner[term.shapes] = True, k
        self.factors = [factor for term in terms for factor in term.factors]
        self.ties = Ties([Use(f.power, f.shapes, f.curve.unit) for f in self.factors], extras, size)

    def shape(self, theta: Array) -> Any:
        """The response's shape q."""
        assert self.response is not None
        return theta[self.first_extra] if self.response.q is None else self.response.q

    def response_units(self, theta: Array, like: Array | None = None) -> tuple[Any, Any]:
        """The factor and the constant that take the predictor to the reported scale."""
        if self.response is None:
            return 1.0, 0.0
        return self.response.scale.reported(self.shape(theta), None if like is None else self.shape(like))

    def zero(self, term: TermMap, theta: Array) -> float:
        """The origin from which the term is reported."""
        factor = float(self.response_units(theta)[0])
        return term.curve.zero(theta[term.shapes], math.log(factor) if factor > 0 else 0.0)

    def forward(self, theta: Array, like: Array | None = None) -> Array:
        """The reported parameters. Discrete choices, such as a rescaling, are made as at `like`."""
        matrix, constant = self._affine(theta, theta.real if like is None else like)
        with np.errstate(all="ignore"):
            return matrix @ theta + constant

    def backward(self, reported: Array) -> Array:
        theta = np.zeros(self.size)
        for term in self.factors:
            theta[term.shapes] = reported[term.shapes] * term.curve.unit
        with np.errstate(all="ignore"):
            for i, extra in enumerate(self.extras, self.first_extra):
                value = reported[i] / extra.unit / (self.response_units(theta)[0] if extra.in_response_units else 1)
                theta[i] = np.log(value) if extra.log else value
            if self.variances is not None:
                extras, own = theta[self.first_extra :], self.variances.own
                unit = self.response_units(theta)[0]
                extras[own] = self.variances.backward(reported[self.first_extra :][own], extras, unit)
        theta = self.ties.spread(theta)
        matrix, constant = self._affine(theta, theta)
        plain = ~self.curved
        theta[plain] = solve_by_rows(matrix[plain][:, plain], (reported - constant)[plain])
        return theta

    def jacobian(self, theta: Array, like: Array | None = None) -> Array:
        """d reported / d theta. Shapes that have met move together, and share that derivative equally."""
        like = theta if like is None else like
        zeros = self._zeros(like)
        jacobian = self._affine(theta, like, zeros)[0]
        for batch in self._batches(like):
            # A complex step is exact to rounding, and the map is analytic.
            point = theta + 1e-30j * np.any([group for group, _ in batch], axis=0)
            matrix, constant = self._affine(point, like, zeros)
            for group, own in batch:
                with np.errstate(all="ignore"):
                    change = (matrix[:, own] @ point[own] + np.where(own, constant, 0.0)).imag
                    jacobian[:, group] = (change * (1e30 / group.sum()))[:, None]
        return jacobian

    def _batches(self, theta: Array) -> list[list[tuple[Array, Array]]]:
        """The `groups`, each with a mask of the parameters of the terms that it changes. A batch's masks are disjoint.

        An extra may change everything.
        """
        batches: list[list[tuple[Array, Array]]] = []
        taken: list[Array] = []
        for group in self.groups(theta):
            own = np.full(self.size, group[self.first_extra :].any())
            for k in set(self._owner[self.ties.spread(group * 1.0) != 0]) if not own.any() else ():
                own[self.terms[k].coefficients] = own[self.terms[k].shapes] = True
            number = next((i for i, used in enumerate(taken) if not (used & own).any()), len(taken))
            if number == len(taken):
                batches.append([])
                taken.append(np.zeros(self.size, bool))
            batches[number].append((group, own))
            taken[number] |= own
        return batches

    def groups(self, theta: Array) -> list[Array]:
        """Masks of the leading shapes and extras, with equal shapes of a term in one mask."""
        label = np.arange(self.size)
        for term in self.factors:
            shapes = theta[term.shapes]
            label[term.shapes] = term.shapes.start + np.argmax(shapes[:, None] == shapes, axis=1)
        return [label == value for value in np.unique(label[self.curved & ~self.ties.follows])]

    def inverse_jacobian(self, theta: Array) -> Array:
        """d theta / d reported."""
        jacobian, plain = self.jacobian(theta), ~self.curved
        merge = np.column_stack([np.eye(self.size)[:, plain], *self.groups(theta)])
        average = merge.T / merge.sum(axis=0)[:, None]
        return self.ties.spread(merge) @ solve_by_rows(average @ jacobian @ merge, average)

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
        moves = self.ties.spread(group.astype(float))
        distances = [
            term.curve.smooth_range(theta[term.shapes], theta[term.shapes][own > 0][0], self.zero(term, theta))
            / own.max()
            for term in self.factors
            if (own := moves[term.shapes]).any()
        ]
        if self.response is not None and self.response.q is None and group[self.first_extra]:
            distances.append(1 / (1 + abs(self.response.scale.origin) / self.response.scale.spread))
        return min(distances, default=1.0)

    def _zeros(self, like: Array) -> dict[int, list[float]]:
        """Those of each term's factors."""
        like = self.ties.spread(like)
        with np.errstate(all="ignore"):
            return {k: [self.zero(each, like) for each in term.factors] for k, term in enumerate(self.terms)}

    def _affine(self, theta: Array, like: Array, zeros: Mapping[int, list[float]] | None = None) -> tuple[Array, Array]:
        """forward(theta) = matrix @ theta + constant, with the shapes and extras all in the constant."""
        zeros = self._zeros(like) if zeros is None else zeros
        theta, like = self.ties.spread(theta), self.ties.spread(like)
        matrix, constant = np.diag(~self.curved).astype(theta.dtype), np.zeros(self.size, theta.dtype)
        for span, block in self.conditioning:
            matrix[span, span] = block
        with np.errstate(all="ignore"):
            for k, origins in zeros.items():
                term = self.terms[k]
                block, handed = term.layout.expansion(theta[term.shapes], like[term.shapes], origins)
                for r, start in enumerate(range(term.coefficients.start, term.coefficients.stop, len(block))):
                    own = slice(start, start + len(block))
                    matrix[own, own] = block
                    for link, target, part in zip(term.layout.links, term.targets, handed, strict=True):
                        matrix[target, own] = (link.weights[:, r, None, None] * part).reshape(-1, len(block))
                for each in term.factors:
                    constant[each.shapes] = theta[each.shapes] / each.curve.unit
            factor, level = self.response_units(theta, like)
            if self.response is not None:
                matrix, constant = self.response.carry(matrix, constant, factor, level)
            for i, extra in enumerate(self.extras, self.first_extra):
                value = np.exp(theta[i]) if extra.log else theta[i]
                constant[i] = value * extra.unit * (factor if extra.in_response_units else 1)
            if self.variances is not None:
                variances = self.variances.forward(theta[self.first_extra :], factor)
                constant[self.first_extra :][self.variances.own] = variances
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

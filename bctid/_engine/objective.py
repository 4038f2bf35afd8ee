"""Predictors and a likelihood joined into one function of the internal parameters theta."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._progress import pulse
from .._types import Array
from .likelihood import BLOCK_ROWS, Likelihood
from .predictor import Bend, Predictor, Summand, Term
from .ties import Tie, Ties, Use


class Evaluation(NamedTuple):
    """The Hessian is curvature - information."""

    value: float
    gradient: Array
    information: Array  # J'WJ: that of the linear model with the auxiliary columns
    curvature: Array  # from the predictors' second derivatives


class PlacedSummand(NamedTuple):
    """A term or a product, its predictor, and where its parameters lie in theta."""

    term: Summand
    predictor: int
    coefficients: slice
    shapes: slice


class PlacedTerm(NamedTuple):
    """A curve in one variable, and where its shapes lie in theta. A product has one for each of its factors."""

    term: Term
    predictor: int
    coefficients: slice  # those of its summand
    shapes: slice
    summand: int


class Power(NamedTuple):
    """What the search moves as one: the leading shapes, and all the curves that use them. Units are the leader's."""

    shapes: slice
    term: Term  # the most sensitive of those curves
    stretch: float  # that curve's shape over the leader
    summands: tuple[int, ...]
    limits: tuple[float, float]
    starts: tuple[tuple[float, ...], ...]

    @property
    def degree(self) -> int:
        return self.term.basis.degree


class Box(NamedTuple):
    """Limits of theta. A parameter whose limits are equal is held there."""

    lower: Array
    upper: Array

    @property
    def free(self) -> Array:
        return self.lower < self.upper

    def holding(self, where: Array | slice | int, values: Array | float) -> Box:
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[where] = upper[where] = values
        return Box(lower, upper)


class Objective:
    """theta holds each predictor's parameters in turn, then the likelihood's extras.

    Shapes that follow another by `ties` are ignored: their derivatives are 0, and their leader's include theirs.
    The value and its derivatives include any `penalty` of the predictors, but the rows' `scores` do not.
    """

    is_partitioned = False

    def __init__(self, predictors: Sequence[Predictor], likelihood: Likelihood) -> None:
        self.predictors, self.likelihood = tuple(predictors), likelihood
        self.spans: list[slice] = []
        self.summands: list[PlacedSummand] = []
        start = 0
        for k, predictor in enumerate(self.predictors):
            self.spans.append(slice(start, start + predictor.size))
            for term, slot in zip(predictor.terms, predictor.slots, strict=True):
                self.summands.append(PlacedSummand(term, k, *(_moved(own, start) for own in slot)))
            start += predictor.size
        self.terms = [
            PlacedTerm(factor, whole.predictor, whole.coefficients, _moved(own, whole.shapes.start), index)
            for index, whole in enumerate(self.summands)
            for factor, own in zip(whole.term.factors, whole.term.places, strict=True)
        ]
        self.products = {i for i, whole in enumerate(self.summands) if len(whole.term.factors) > 1}
        self.size = start + len(likelihood.extras)
        self.extras = slice(start, self.size)
        uses = [
            Use(placed.term.shared or (placed.predictor, placed.term.label or i), placed.shapes, placed.term.unit)
            for i, placed in enumerate(self.terms)
        ]
        self.ties = Ties(uses, likelihood.extras, self.size)
        self.box = Box(np.full(self.size, -np.inf), np.full(self.size, np.inf))
        self.is_shape = np.zeros(self.size, bool)  # it changes some columns, as an extra that leads a shape does too
        for placed in self.terms:
            self.is_shape[placed.shapes] = True
            self.box.lower[placed.shapes], self.box.upper[placed.shapes] = placed.term.limits
        for i, extra in enumerate(likelihood.extras, start):
            self.box.lower[i], self.box.upper[i] = extra.lower, extra.upper
        self.powers = [self._power(tie) for tie in self.ties.powers]
        for power in self.powers:
            self.is_shape[power.shapes] = True
            self.box.lower[power.shapes], self.box.upper[power.shapes] = power.limits
        self.is_spiky = np.zeros(self.size, bool)  # a shape that is climbed, but never scanned
        for k in likelihood.spiky:
            self.is_spiky[self.spans[k]] = self.is_shape[self.spans[k]] & ~self.ties.follows[self.spans[k]]
        self.is_coefficient = ~self.is_shape
        self.is_coefficient[self.extras] = False
        self.penalty: Array | None = None  # a weight for each entry of theta
        for predictor, span in zip(self.predictors, self.spans, strict=True):
            if predictor.penalty is not None:
                self.penalty = np.zeros(self.size) if self.penalty is None else self.penalty
                self.penalty[span][: len(predictor.penalty)] = predictor.penalty

    def _power(self, tie: Tie) -> Power:
        members = [(self.terms[i].term, ratio) for i, ratio in zip(tie.uses, tie.ratios, strict=True)]
        lower = max(self.box.lower[tie.leader.start], *(term.limits[0] / ratio for term, ratio in members))
        upper = min(self.box.upper[tie.leader.start], *(term.limits[1] / ratio for term, ratio in members))
        starts = (tuple(q / ratio for q in start) for term, ratio in members for start in term.starts)
        summands = sorted({self.terms[i].summand for i in tie.uses})
        term, stretch = max(members, key=lambda member: member[1])
        return Power(tie.leader, term, stretch, tuple(summands), (lower, upper), tuple(dict.fromkeys(starts)))

    @property
    def subsample(self) -> Objective:
        """The same on rows that are in memory, weighted to resemble them all."""
        return self

    def free(self, box: Box) -> Array:
        """The parameters that are neither held nor tied to another."""
        return box.free & ~self.ties.follows

    def confine(self, theta: Array, box: Box) -> Array:
        """The nearest point in the box, with the followers set from their leaders."""
        return self.ties.spread(np.clip(theta, box.lower, box.upper))

    def blocks(self) -> Iterator[slice]:
        n = self.likelihood.n_rows
        step = BLOCK_ROWS if self.likelihood.separable else n
        for start in range(0, n, step):
            pulse()
            yield slice(start, start + step)

    def evaluate(
        self, theta: Array, shapes: bool = True, expected: bool = False, trials: Mapping[int, Array] | None = None
    ) -> Evaluation:
        """The value and derivatives; the value is -inf wherever any of them is not finite.

        Without `shapes`, the derivatives in the shapes are left at 0. `trials` maps summands to rows of other shapes.
        Their columns join the model with coefficients of 0, and follow theta in the result, in the summands' order.
        """
        trials = trials or {}
        value, gradient, information = 0.0, np.zeros(1), np.zeros(1)
        curvature = np.zeros((self.size, self.size))
        with np.errstate(all="ignore"):
            for rows in self.blocks():
                eta, jacobians, bends = self.linearise(theta, rows, shapes)
                for index in sorted(trials):
                    term, k = self.summands[index][:2]
                    jacobians[k] = np.concatenate((jacobians[k], term.columns(trials[index], rows)))
                part = self.likelihood.derivatives(eta, theta[self.extras], jacobians, rows, expected)
                value += float(part.value)
                gradient, information = gradient + part.gradient, information + part.information
                for predictor, span, bend, slope in zip(self.predictors, self.spans, bends, part.slopes, strict=True):
                    predictor.add_curvature(curvature[span, span], bend, slope)
            if not math.isfinite(value + gradient.sum() + information.sum() + curvature.sum()):
                value = -math.inf
        if trials:
            own = [np.arange(len(block)) < p.size for block, p in zip(jacobians, self.predictors, strict=True)]
            order = np.argsort(~np.concatenate([*own, np.ones(len(self.likelihood.extras), bool)]), kind="stable")
            gradient, information = gradient[order], information[order][:, order]
        if self.penalty is not None and value > -math.inf:
            value -= self.roughness(theta)
            gradient[: self.size] -= self.penalty * theta
            information[np.diag_indices(self.size)] += self.penalty
        ties = self.ties
        return Evaluation(value, ties.gather(gradient), ties.gather_both(information), ties.gather_both(curvature))

    def roughness(self, theta: Array) -> float:
        """What the penalty takes from the value."""
        return 0.0 if self.penalty is None else 0.5 * float(self.penalty @ theta**2)

    def penalised(self, penalty: Array | None) -> Objective:
        """The same with other weights for the entries of theta, or with none."""
        if penalty is None and self.penalty is None:
            return self
        other = copy.copy(self)
        other.penalty = penalty
        other.predictors = tuple(
            own.penalised(None if penalty is None else penalty[span][: len(own.linear)])
            for own, span in zip(self.predictors, self.spans, strict=True)
        )
        return other

    def linearise(
        self, theta: Array, rows: slice, shapes: bool = True
    ) -> tuple[list[Array], list[Array], list[list[Bend]]]:
        """Each predictor's value, Jacobian and second derivatives, in which each follower keeps its own row."""
        theta = self.ties.spread(theta)
        parts = [p.linearise(theta[span], rows, shapes) for p, span in zip(self.predictors, self.spans, strict=True)]
        eta, jacobians, bends = zip(*parts, strict=True)
        return list(eta), list(jacobians), list(bends)

    def eta(self, theta: Array) -> list[Array]:
        """Each predictor in every row, with any absorbed effects."""
        theta = self.ties.spread(theta)
        eta = [
            np.concatenate([predictor.value(theta[span], rows) for rows in self.blocks()])
            for predictor, span in zip(self.predictors, self.spans, strict=True)
        ]
        return self.likelihood.with_effects(eta, theta[self.extras])

    def scores(self, theta: Array, scale: float) -> Array:
        """(parameters, rows): the gradient of each row, for each unit of its weight."""
        scores = np.empty((self.size, self.likelihood.n_rows))
        with np.errstate(all="ignore"):
            for rows in self.blocks():
                eta, jacobians, _ = self.linearise(theta, rows)
                scores[:, rows] = self.likelihood.scores(eta, theta[self.extras], jacobians, rows, scale)
        return self.ties.gather(scores)

    def dispersion(self, value: float) -> float:
        """What turns small differences of the value into differences of log-likelihood."""
        return max(-2 * value / self.likelihood.total_weight, 1e-300) if self.likelihood.has_scale else 1.0

    def height(self, value: float) -> float:
        """The value as a log-likelihood, up to a constant, with any dispersion concentrated out."""
        if not self.likelihood.has_scale:
            return value
        return -0.5 * self.likelihood.total_weight * math.log(self.dispersion(value))

    @cached_property
    def unit(self) -> Array:
        """A change in each parameter that changes the model a good deal."""
        unit = np.ones(self.size)
        with np.errstate(all="ignore"):
            starts = self.likelihood.start()[0]
        for predictor, span, eta in zip(self.predictors, self.spans, starts, strict=True):
            linear = predictor.linear
            size = np.ones(predictor.size)
            size[: len(linear)] = _root_mean_square(linear)
            for term, slot in zip(predictor.terms, predictor.slots, strict=True):
                if term.multipliers is not None:
                    size[slot.coefficients] = np.repeat(_root_mean_square(term.multipliers), term.width)
            typical = float(_root_mean_square(eta[None])[0])
            unit[span] = (typical if self.likelihood.has_scale else max(typical, 1.0)) / size
        unit[self.is_shape] = 1.0
        return unit

    def take(self, rows: Array, weights: Array) -> Objective:
        part = Objective([predictor.take(rows) for predictor in self.predictors], self.likelihood.take(rows, weights))
        if self.penalty is None:
            return part
        return part.penalised(self.penalty * (part.likelihood.total_weight / self.likelihood.total_weight))


def _moved(span: slice, by: int) -> slice:
    return slice(span.start + by, span.stop + by)


def _root_mean_square(matrix: Array) -> Array:
    size = np.sqrt(np.einsum("ij,ij->i", matrix, matrix) / matrix.shape[1])
    return np.where(size > 0, size, 1.0)

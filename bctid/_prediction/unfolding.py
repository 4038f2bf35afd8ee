"""One weighted sum of the absorbed effects as a parameter, so that a profile likelihood can move them.

At an extreme of some function of the effects, they lie where the likelihood is highest for a given sum, with the
function's gradient as the weights. The hidden intercept's place in theta is free to hold that sum.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np

from .._engine.absorbed import Absorbed
from .._engine.objective import Box, Objective
from .._engine.search import Solution
from .._fit.absorbed import absorbing, reported_predictor, sweep_at
from .._fit.covariances import covariances
from .._fit.fit import Fit
from .._maths.levels import Unsolved
from .._types import Array


@dataclass(frozen=True)
class Unfolded:
    """In `fit`, theta[0] is the change in the sum from its estimate. Predictions take `moves` instead of it."""

    original: Fit
    fit: Fit
    weights: Array
    direction: Array  # of the effects, in which the sum grows by 1

    @classmethod
    def of(cls, fit: Fit, weights: Array) -> Unfolded:
        problem, known = fit.problem, absorbing(fit.problem)
        assert problem.data is not None
        direction = known.levels.unweighted.solve(weights[None])[0]
        direction /= np.sqrt(np.mean(known.levels.spread(direction) ** 2))
        weights = weights / (weights @ direction)
        predictor = copy.copy(reported_predictor(problem))
        predictor.linear = np.vstack((known.levels.spread(direction), predictor.linear[1:]))
        predictor.offset = known.levels.spread(_estimated(fit)) + (
            0.0 if predictor.offset is None else predictor.offset
        )
        objective = Objective([predictor], Absorbed(known.inner, known.levels, known.sides, weights))
        objective = objective.penalised(problem.objective.penalty)
        box = Box(np.append(-np.inf, fit.box.lower[1:]), np.append(np.inf, fit.box.upper[1:]))
        problem = replace(problem, data=problem.data._replace(objective=objective, box=box))
        peak = replace(fit.solution.peak, evaluation=objective.evaluate(fit.theta))
        joint = covariances(problem, peak, fit.covariance, fit.estimate.dispersion)[0]
        estimate = replace(fit.estimate, theta_cov=joint)
        return cls(
            fit, replace(fit, problem=problem, estimate=estimate, search=Solution(peak), cache={}), weights, direction
        )

    def lifted(self, point: Array) -> Array:
        """A point of the original fit, with the sum that the best effects have there."""
        point = without_sum(point)
        try:
            effects = sweep_at(self.original.problem, point[: len(self.fit.theta)]).effects
        except Unsolved:
            return point
        point[0] = self.weights @ (effects - _estimated(self.original))
        return point

    def moves(self, point: Array) -> tuple[Array, Array]:
        """How far the effects are from their estimates, and the (point, levels) derivatives of that."""
        slopes, objective = np.zeros((len(point), len(self.weights))), self.fit.objective
        try:
            found = sweep_at(self.fit.problem, point[: objective.size], predictor=objective.predictors[0])
        except Unsolved:
            return np.full(len(self.weights), np.nan), slopes
        slopes[: objective.size] = -found.slopes
        slopes[0] += self.direction
        return found.effects + point[0] * self.direction, slopes


def without_sum(point: Array) -> Array:
    return np.append(0.0, point[1:])


def _estimated(fit: Fit) -> Array:
    assert fit.estimate.effects is not None
    return np.nan_to_num(fit.estimate.effects.values)

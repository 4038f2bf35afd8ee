"""Profile likelihoods of a shape or an extra, and the limits at which they fall by a given amount."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._types import Array
from .linalg import solve_uphill
from .newton import Peak, Settings, climb, reshaped_terms
from .objective import Box, Objective
from .projection import project
from .search import Solution

_SETTINGS = Settings(tol=1e-8)
_RELEVANT = 30.0  # rival peaks within this log-likelihood of the best are followed too


class Profile:
    """The likelihood maximised over all but theta[index]. `height` turns a value into a log-likelihood."""

    def __init__(
        self, objective: Objective, box: Box, solution: Solution, index: int, height: Callable[[float], float]
    ) -> None:
        self.objective, self.box, self.index, self.height = objective, box, index, height
        self.estimate = float(solution.peak.theta[index])
        self.top = height(solution.peak.value)
        self._shapes = next((p.shapes for p in objective.terms if p.shapes.start <= index < p.shapes.stop), None)
        self._path = [solution.peak]
        self._rivals = [
            (self._sorted(theta), height(value))
            for theta, value in solution.rivals
            if height(value) > self.top - _RELEVANT
        ]

    def __call__(self, at: float) -> float:
        return self.height(self.peak_at(at).value)

    def peak_at(self, at: float) -> Peak:
        """The best fit with the parameter held at `at`, reached in short steps from the nearest one known."""
        if self._shapes is not None:  # beyond its limits a column no longer changes
            at = float(np.clip(at, self.box.lower[self.index], self.box.upper[self.index]))
        peak = min(self._path, key=lambda known: abs(known.theta[self.index] - at))
        while (here := peak.theta[self.index]) != at:
            stride = max(1.0, abs(here))
            target = at if abs(at - here) <= stride else here + math.copysign(stride, at - here)
            peak = self._climb(peak.theta, target, self._tangent(peak))
            if peak.value == -math.inf:
                return peak
            self._path.append(peak)
        # With other shapes to estimate, the ridge of another peak may be higher here.
        others = self.objective.is_shape & self.box.free
        others[self.index] = False
        for theta, height in self._rivals if others.any() else ():
            if self.top + 1e-6 > height > self.height(peak.value):
                peak = max(peak, self._climb(theta, at, None), key=lambda found: found.value)
        return peak

    def limit(self, drop: float, side: int) -> float:
        """The outermost point on one side (-1 or 1) where the profile has fallen by `drop`, or infinity."""
        cut, inside = self.top - drop, self.estimate
        end = (self.box.upper if side > 0 else self.box.lower)[self.index]
        for theta, height in self._rivals:
            if height > cut and side * (theta[self.index] - inside) > 0:
                inside = float(theta[self.index])
                self._path.append(self._climb(theta, inside, None))
        outside = None
        at = inside + side * min(math.sqrt(2 * drop) * self._standard_error(), max(1.0, abs(inside)))
        for _ in range(100):
            at = end if side * (at - end) > 0 else at
            peak = self.peak_at(at)
            fall = self.top - self.height(peak.value)
            if fall < drop and at == end:
                return side * math.inf
            inside, outside = (at, outside) if fall < drop else (inside, at)
            # Newton's method on the root of the fall, which is nearly straight, kept within the bracket.
            slope = side * -self._slope(peak) if 0 < fall < math.inf else 0.0
            step = side * 2 * (math.sqrt(drop * fall) - fall) / slope if slope > 0 else math.inf * side
            if abs(step) < 1e-5 * abs(at - self.estimate):
                return at + step
            if outside is None:
                at += side * min(abs(step), max(1.0, abs(at)))
            elif abs(outside - inside) < 1e-9 * (1 + abs(at)):
                break
            else:
                at = at + step if side * inside < side * (at + step) < side * outside else (inside + outside) / 2
        return at if outside is not None else side * math.inf

    def _standard_error(self) -> float:
        peak, free = self._path[0], self.box.free
        unit = (np.arange(len(free)) == self.index)[free] * 1.0
        hessian = (peak.evaluation.information - peak.evaluation.curvature)[free][:, free]
        return math.sqrt(max(unit @ solve_uphill(hessian, unit) / self._steepness(peak.value), 0.0)) or 1.0

    def _steepness(self, value: float) -> float:
        """d height / d value."""
        step = 1e-6 * abs(value) or 1e-6
        return (self.height(value + step) - self.height(value - step)) / (2 * step)

    def _slope(self, peak: Peak) -> float:
        """Of the profile: the partial derivative, with those of any shapes that it pushes along."""
        gradient = peak.evaluation.gradient
        if self._shapes is None:
            return float(gradient[self.index]) * self._steepness(peak.value)
        together = peak.theta[self._shapes] == peak.theta[self.index]
        return float(gradient[self._shapes][together].sum()) * self._steepness(peak.value)

    def _tangent(self, peak: Peak) -> Array:
        """How the other parameters move along the profile."""
        free = self.box.free
        free[self.index] = False
        hessian = peak.evaluation.information - peak.evaluation.curvature
        tangent = np.zeros(len(free))
        tangent[free] = -solve_uphill(hessian[free][:, free], hessian[free, self.index])
        return tangent

    def _climb(self, theta: Array, at: float, tangent: Array | None) -> Peak:
        objective, box = self.objective, self.box.holding(self.index, at)
        if self._shapes is not None:  # the powers are named in rising order
            box.upper[self._shapes.start : self.index] = at
            box.lower[self.index + 1 : self._shapes.stop] = at
        move = 0.0 if tangent is None else tangent * (at - theta[self.index])
        if np.abs(move * ~objective.is_coefficient).max() > 1:
            move = 0.0
        for step, damping in ((move, 1.0), (0.0, 0.0)):
            start = np.clip(theta + step, box.lower, box.upper)
            if terms := reshaped_terms(objective, theta, start):
                start = project(objective, theta, start[None], terms, box.free, damping)[0][0]
            peak = climb(objective, start, box, _SETTINGS)
            if peak.value > -math.inf:
                break
        if self._shapes is not None and not (objective.is_shape & box.free).any():
            return Peak(peak.theta, objective.evaluate(peak.theta), peak.status, peak.iterations)
        return peak

    def _sorted(self, theta: Array) -> Array:
        theta = theta.copy()
        for placed in self.objective.terms:
            theta[placed.shapes].sort()
        return theta

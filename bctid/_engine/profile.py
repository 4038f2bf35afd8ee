"""Profile likelihoods of a shape or an extra, and the limits at which they fall by a given amount."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .._maths.linalg import solve_uphill
from .._types import Array
from .newton import NEAR, Peak, Settings, Status, climb, reshaped_terms
from .objective import Box, Objective
from .projection import project
from .scan import fit_shapes, grid
from .search import Solution, maximise
from .start import initial_point

_SETTINGS = Settings(tol=1e-8, shortcut=2e-3)
_SEARCH = replace(_SETTINGS, resumes=True, bar=math.inf)
RELEVANT = 30.0  # rival peaks within this log-likelihood of the best may lead to a higher ridge
_FIRM = 0.2  # shapes with a smaller error than this stay on their ridge
_SETTLED = (Status.CONVERGED, Status.DRIFTING)
_RIDGE_CHANGES = 6
_TINY = 1e-6
_SLIGHT = 0.2  # a shape that is nearer to 0 than the scan looks


def _value(peak: Peak) -> float:
    return peak.value


class Profile:
    """The likelihood maximised over all but theta[index]. `height` turns a value into a log-likelihood.

    It follows the ridge from the peak. Where other shapes could have a higher ridge, it searches them again.
    """

    def __init__(
        self, objective: Objective, box: Box, solution: Solution, index: int, height: Callable[[float], float]
    ) -> None:
        self.objective, self.box, self.index, self.height = objective, box, index, height
        self.estimate = float(solution.peak.theta[index])
        self.top = height(solution.peak.value)
        self.unsettled: list[float] = []  # values at which the best fit found is not a maximum
        powers = objective.powers
        self._power = next((k for k, p in enumerate(powers) if p.shapes.start <= index < p.shapes.stop), None)
        self._shapes = slice(index, index + 1) if self._power is None else powers[self._power].shapes
        own = [] if self._power is None else [objective.summands[k] for k in powers[self._power].summands]
        self._pinched = [placed.shapes for placed in own if placed.term.pinched]
        self._solution, self._path, self._summit = solution, [solution.peak], solution.peak.theta
        self._rivals = [
            (self._sorted(theta), height(value))
            for theta, value in solution.rivals
            if height(value) > self.top - RELEVANT
        ]
        self._errors = self._standard_errors(solution.peak)
        others = objective.is_shape & objective.free(box)
        others[index] = False
        loose = self._rivals or (self._errors[others] > _FIRM).any()
        self._tangled = others.any() and (loose or any(p.term.basis.degree > 1 for p in objective.terms))

    def tamed(self) -> Profile:
        """The profile over the fits in which no other power, if it is near at the peak, goes far out."""
        objective, peak = self.objective, self._solution.peak
        others = objective.is_shape & objective.free(self.box) & (np.abs(peak.theta) <= NEAR)
        others[objective.extras] = others[self._shapes] = False
        rivals = tuple(rival for rival in self._solution.rivals if (np.abs(rival[0][others]) <= NEAR).all())
        box = Box(*(np.where(others, np.clip(limit, -NEAR, NEAR), limit) for limit in self.box))
        return Profile(objective, box, Solution(peak, rivals), self.index, self.height)

    def __call__(self, at: float) -> float:
        if self._pinched and at == 0:  # the limit, which the model at 0 itself does not reach
            at = math.copysign(_TINY, self.estimate)
        peak = self._reconsider(self._follow(at))
        self._check(peak)
        return self.height(peak.value)

    def limit(self, drop: float, side: int) -> float:
        """The outermost point on one side (-1 or 1) where the profile has fallen by `drop`, or infinity."""
        inside = self.estimate
        for theta, height in self._rivals:
            if height > self.top - drop and side * (theta[self.index] - inside) > 0:
                inside = float(theta[self.index])
                self._path.append(self._climb(theta, inside, None))
        for _ in range(_RIDGE_CHANGES):
            at, peak = self._crossing(drop, side, inside)
            if math.isinf(at):
                return at
            better = self._reconsider(peak)
            if better is peak or self.height(better.value) < self.top - drop:
                self._check(better)
                return at
            inside = float(better.theta[self.index])
        self.unsettled.append(at)
        return at

    def _crossing(self, drop: float, side: int, inside: float) -> tuple[float, Peak]:
        """Where the present ridge, followed outwards from `inside`, has fallen by `drop`; and a fit close by."""
        end, outside = (self.box.upper if side > 0 else self.box.lower)[self.index], None
        at = inside + side * min(math.sqrt(2 * drop) * self._errors[self.index] or 1.0, max(1.0, abs(inside)))
        for _ in range(100):
            at = end if side * (at - end) > 0 else at
            peak = self._follow(at)
            fall = self.top - self.height(peak.value)
            if fall < drop and at == end:
                return side * math.inf, peak
            inside, outside = (at, outside) if fall < drop else (inside, at)
            # Newton's method on the root of the fall, which is nearly straight, kept within the bracket.
            slope = side * -self._slope(peak) if 0 < fall < math.inf and peak.status in _SETTLED else 0.0
            step = side * 2 * (math.sqrt(drop * fall) - fall) / slope if slope > 0 else math.inf * side
            if abs(step) < 1e-5 * abs(at - self.estimate) and abs(fall - drop) < 1e-3 * drop:
                return at + step, peak
            if outside is None:
                at += side * min(abs(step), max(1.0, abs(at)))
            elif abs(outside - inside) < 1e-7 * (self._errors[self.index] or 1.0):
                if abs(fall - drop) > 0.01 * drop:  # a jump, which a true profile does not have
                    self.unsettled.append(at)
                return at, self._follow(outside)
            else:
                at = at + step if side * inside < side * (at + step) < side * outside else (inside + outside) / 2
        return (side * math.inf if outside is None else at), peak

    def _check(self, peak: Peak) -> None:
        at_edge = self.objective.likelihood.n_smoothings and peak.status is not Status.INVALID
        if peak.status not in _SETTLED and not at_edge:
            self.unsettled.append(float(peak.theta[self.index]))

    def _follow(self, at: float) -> Peak:
        """The fit with the parameter held at `at`, reached in short steps from the nearest one known."""
        # Beyond its limits a column no longer changes, though another that shares its power may.
        if self._power is not None and self.objective.powers[self._power].term.shared is None:
            at = float(np.clip(at, self.box.lower[self.index], self.box.upper[self.index]))
        peak = min(self._path, key=lambda known: (abs(known.theta[self.index] - at), -known.value))
        while (here := peak.theta[self.index]) != at:
            stride = max(1.0, abs(here))
            target = at if abs(at - here) <= stride else here + math.copysign(stride, at - here)
            peak = self._climb(peak.theta, target, self._heading(peak, target) if peak.converged else None)
            if peak.value == -math.inf:
                return peak
            self._path.append(peak)
        return peak

    def _reconsider(self, peak: Peak) -> Peak:
        """`peak`, or a higher fit at the same value, whose ridge then replaces the path from there outwards."""
        others = [*self._along_ray(peak), *(self._alternatives(peak) if self._tangled else ())]
        best = max(others, key=_value, default=peak)
        if self.height(best.value) < self.height(peak.value) + 1e-5:
            return peak
        at = best.theta[self.index]
        self._path = [p for p in self._path if (p.theta[self.index] - at) * (at - self.estimate) < 0] + [best]
        return best

    def _along_ray(self, peak: Peak) -> Iterator[Peak]:
        """Near 0 the data fix only the ratio of a product's shapes, so its ridge narrows to a point and can be lost."""
        at = float(peak.theta[self.index])
        for shapes in self._pinched if abs(at) < _SLIGHT and 0 < abs(self.estimate) < 1 else ():
            ray, leaders = np.zeros(self.objective.size), self.objective.ties.leader[shapes]
            ray[leaders] = self._summit[leaders] / self.estimate
            yield self._climb(self._summit, at, ray)

    def _alternatives(self, peak: Peak) -> Iterator[Peak]:
        objective, at = self.objective, float(peak.theta[self.index])
        box = self._held_at(at)
        for theta, height in self._rivals:
            if self.top + 1e-6 > height > self.height(peak.value):
                yield self._climb(theta, at, None)
        scanned = box.holding(objective.is_spiky, peak.theta[objective.is_spiky])
        if any(k != self._power and scanned.free[power.shapes].all() for k, power in enumerate(objective.powers)):
            found = maximise(objective, scanned, _SEARCH, [peak.theta]).peak
            yield self._climb(found.theta, at, None) if objective.is_spiky.any() else self._with_gradient(found, box)
        if self._power is not None and self._shapes.stop - self._shapes.start > 1 and peak.value > -math.inf:
            # The term's other shapes: anywhere on their side of the held one, or equal to it.
            shapes = np.clip(grid(objective.powers[self._power].term), box.lower[self._shapes], box.upper[self._shapes])
            shapes = np.unique(shapes, axis=0)
            points, heights = fit_shapes(objective, peak.theta, [self._power], shapes, box, exact=True)
            for i in np.argsort(-heights)[:3]:
                yield climb(objective, points[i], box, _SETTINGS)

    def _standard_errors(self, peak: Peak) -> Array:
        free, errors = self.objective.free(self.box), np.zeros(self.objective.size)
        if peak.value > -math.inf:
            hessian = (peak.evaluation.information - peak.evaluation.curvature)[free][:, free]
            variance = solve_uphill(hessian, np.eye(len(hessian))).diagonal()
            errors[free] = np.sqrt(np.abs(variance) / (self._steepness(peak.value) or 1.0))
        return errors

    def _steepness(self, value: float) -> float:
        """d height / d value."""
        step = 1e-6 * abs(value) or 1e-6
        return (self.height(value + step) - self.height(value - step)) / (2 * step)

    def _slope(self, peak: Peak) -> float:
        """Of the profile: the partial derivative, with those of any shapes that it pushes along."""
        together = peak.theta[self._shapes] == peak.theta[self.index]
        return float(peak.evaluation.gradient[self._shapes][together].sum()) * self._steepness(peak.value)

    def _heading(self, peak: Peak, target: float) -> Array:
        """The mean slope of the ridge on the way to `target`, allowing for how it has turned so far."""
        here, tangent = peak.theta[self.index], self._tangent(peak)
        others = [known for known in self._path if known.converged and known.theta[self.index] != here]
        if not others or self._tangled:
            return tangent
        last = min(others, key=lambda known: abs(known.theta[self.index] - here))
        turn = (tangent - self._tangent(last)) / (here - last.theta[self.index]) * (target - here) / 2
        return tangent + turn if np.abs(turn).sum() < np.abs(tangent).sum() else tangent

    def _tangent(self, peak: Peak) -> Array:
        """How the other parameters move along the profile."""
        free = self.objective.free(self.box)
        free[self.index] = False
        hessian = peak.evaluation.information - peak.evaluation.curvature
        tangent = np.zeros(len(free))
        tangent[free] = -solve_uphill(hessian[free][:, free], hessian[free, self.index])
        return tangent

    def _held_at(self, at: float) -> Box:
        """The powers of a term are named in rising order, so the others stay on their side."""
        box = self.box.holding(self.index, at)
        box.upper[self._shapes.start : self.index] = at
        box.lower[self.index + 1 : self._shapes.stop] = at
        return box

    def _climb(self, theta: Array, at: float, tangent: Array | None) -> Peak:
        """From a fit nearby; if that fails, more cautiously, and then afresh."""
        objective, box = self.objective, self._held_at(at)
        move = 0.0 if tangent is None else tangent * (at - theta[self.index])
        if np.abs(move * ~objective.is_coefficient).max() > 1:
            move = 0.0
        peaks = []
        for step, damping in ((move, 1.0), (0.0, 0.0), (0.0, None)):
            start = objective.confine(theta + step, box)
            if damping is None:
                start = initial_point(objective, box.holding(objective.is_shape, start[objective.is_shape]))
            elif terms := reshaped_terms(objective, theta, start):
                start = project(objective, theta, start[None], terms, box.free, damping)[0][0]
            peaks.append(climb(objective, start, box, _SETTINGS))
            high = self.height(peaks[-1].value) > self.top - RELEVANT  # a climb that drifts far below may be lost
            if peaks[-1].converged or (peaks[-1].status is Status.DRIFTING and high):
                break
        return self._with_gradient(max(peaks, key=_value), box)

    def _with_gradient(self, peak: Peak, box: Box) -> Peak:
        """A climb with every shape held leaves out their derivatives, which the slope and the tangent need."""
        objective = self.objective
        if not objective.terms or (objective.is_shape & objective.free(box)).any() or peak.value == -math.inf:
            return peak
        evaluation = objective.evaluate(peak.theta)
        # On the very edge of a link's domain, rounding can put the second evaluation outside it.
        return peak if evaluation.value == -math.inf else replace(peak, evaluation=evaluation)

    def _sorted(self, theta: Array) -> Array:
        theta = theta.copy()
        for placed in self.objective.terms:
            theta[placed.shapes].sort()
        return theta

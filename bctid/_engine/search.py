"""The search for the best peak: scan each term's shapes, climb from the best grid points, and scan again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from .newton import Peak, Settings, Status, climb, climb_roughly
from .objective import Box, Objective
from .scan import NEAR, Point, fit_shapes, scan
from .start import initial_point
from .subsample import subsample

# These are differences in log-likelihood.
_FAR_PEAK_WINS = 4.0  # by which a peak far out must beat a near one to be reported
_RUNAWAY_WINS = 10.0  # by which a runaway must beat every finite peak to fail the fit
_WORTH_CLIMBING = 25.0  # below the best, for a near grid point
_WORTH_PROBING = 2.0  # below the best, for a far one
_DECISIVE = 6.0  # by which a subsample's peak must beat all else to be trusted

_CLIMBS_PER_POWER = 3
_MAX_ROUNDS = 6
_TIE = 1e-3  # shapes closer than this, times the reach of u, have met


@dataclass(frozen=True)
class Solution:
    """The peak to report, and the other high places that the search met, as (theta, value)."""

    peak: Peak
    rivals: tuple[tuple[Array, float], ...] = ()


def maximise(
    objective: Objective, box: Box | None = None, settings: Settings | None = None, starts: Sequence[Array] = ()
) -> Solution:
    """Find the best finite peak. `starts` are further points to climb from."""
    box, settings = objective.box if box is None else box, settings or Settings()
    small = subsample(objective)
    search = _Search(small or objective, box, replace(settings, trace=None) if small else settings, exact=True)
    search.run(None, starts)
    if small is not None:
        rough, search = search, _Search(objective, box, settings, exact=False)
        if not rough.decisive() or not search.climb_from(rough.best.theta).converged:
            search.run(rough.fallback(), starts)
    best = search.best
    rivals = tuple((peak.theta, peak.value) for peak in search.peaks if peak is not best)
    return Solution(_tidy(objective, best, box), rivals)


class _Search:
    def __init__(self, objective: Objective, box: Box, settings: Settings, exact: bool) -> None:
        self.objective, self.box, self.settings, self.exact = objective, box, settings, exact
        self.terms = [i for i, placed in enumerate(objective.terms) if box.free[placed.shapes].all()]
        self.peaks: list[Peak] = []
        self.passed_over: dict[int, float] = {}  # for each term, the highest grid maximum that was not climbed

    def height(self, peak: Peak) -> float:
        return self.objective.height(peak.value)

    @property
    def best(self) -> Peak:
        return max(self.peaks, key=self._merit)

    def _merit(self, peak: Peak) -> float:
        if not peak.converged:
            return self.height(peak) - _RUNAWAY_WINS
        far = np.abs(peak.theta[self.objective.is_shape & self.box.free]) > NEAR
        return self.height(peak) - _FAR_PEAK_WINS * far.any()

    def climb_from(self, theta: Array) -> Peak:
        peak = climb(self.objective, theta, self.box, self.settings)
        for known in self.peaks:
            if known.converged == peak.converged and self._same(known, peak):
                return known
        self.peaks.append(peak)
        return peak

    def _same(self, one: Peak, other: Peak) -> bool:
        return abs(self.height(one) - self.height(other)) < 1e-6 and all(
            np.allclose(np.sort(one.theta[placed.shapes]), np.sort(other.theta[placed.shapes]), 1e-3, 1e-3)
            for placed in self.objective.terms
        )

    def run(self, theta: Array | None, starts: Sequence[Array]) -> None:
        objective, box = self.objective, self.box
        if theta is None or objective.evaluate(theta, shapes=False).value == -np.inf:
            theta = initial_point(objective, box)
        for start in starts:
            self.climb_from(start)
        if not self.terms:
            self.climb_from(theta)
            return
        theta = climb_roughly(objective, theta, box, -np.inf)[0]
        # A greedy pass first, so that no climb starts with another term's shape far from the truth.
        for index in self.terms[:0:-1]:
            near = [point for point in scan(objective, theta, index, box, self.exact) if point.near]
            theta = climb_roughly(objective, near[0].theta, box, -np.inf)[0] if near else theta
        for index in self.terms:
            self._climb_from_given_shapes(theta, index)

        scanned_at: dict[int, Peak] = {}
        for index in self.terms * _MAX_ROUNDS:
            if not scanned_at or scanned_at.get(index) is not self.best:
                self._explore(self.best.theta if scanned_at else theta, index)
                if not self.peaks:
                    self.climb_from(theta)
                scanned_at[index] = self.best

    def _climb_from_given_shapes(self, theta: Array, index: int) -> None:
        term = self.objective.terms[index].term
        if term.starts:
            shapes = np.clip(term.starts, *term.limits)
            points, heights = fit_shapes(self.objective, theta, index, shapes, self.box, self.exact)
            self.climb_from(points[np.argmax(heights)])

    def _explore(self, theta: Array, index: int) -> None:
        points = scan(self.objective, theta, index, self.box, self.exact)
        allowed = _CLIMBS_PER_POWER * self.objective.terms[index].term.basis.degree
        left = {True: allowed, False: 2}
        self.passed_over[index] = -np.inf
        for point in sorted(points, key=lambda point: not point.near):
            if self._leads_to_known_peak(point, index):
                continue
            margin = _WORTH_CLIMBING if point.near else _WORTH_PROBING
            if left[point.near] and (not self.peaks or point.height > self.height(self.best) - margin):
                left[point.near] -= 1
                self.climb_from(point.theta)
            else:
                self.passed_over[index] = max(self.passed_over[index], point.height)

    def _leads_to_known_peak(self, point: Point, index: int) -> bool:
        """Whether a peak lies beside the grid point, is higher, and has the same shapes in the other terms."""
        shapes = self.objective.terms[index].shapes
        others = self.objective.is_shape.copy()
        others[shapes] = False
        for peak in self.peaks:
            own = np.sort(peak.theta[shapes])
            beside = ((point.low < own) & (own < point.high)).all() and self.height(peak) > point.height - 0.05
            if beside and np.array_equal(peak.theta[others], point.theta[others]):
                return True
        return False

    def decisive(self) -> bool:
        """Whether more rows of the same kind would surely prefer the same peak."""
        best = self.best
        others = [self.height(peak) for peak in self.peaks if peak is not best] + list(self.passed_over.values())
        if not best.converged or max(others, default=-np.inf) > self.height(best) - _DECISIVE:
            return False
        free = self.box.free
        hessian = (best.evaluation.information - best.evaluation.curvature)[free][:, free]
        variance = np.linalg.inv(hessian).diagonal() * self.objective.dispersion(best.value)
        return bool((variance[self.objective.is_shape[free]] < 1.0).all())

    def fallback(self) -> Array | None:
        """A sound point from which to search all rows."""
        mild = [p for p in self.peaks if p.converged and (np.abs(p.theta[self.objective.is_shape]) <= NEAR).all()]
        return max(mild, key=self.height).theta if mild else None


def _tidy(objective: Objective, peak: Peak, box: Box) -> Peak:
    """Put each term's shapes in rising order, and make those that have met exactly equal."""
    theta = peak.theta.copy()
    for placed in objective.terms:
        if box.free[placed.shapes].all():
            shapes = np.sort(theta[placed.shapes])
            group = np.cumsum(np.diff(shapes, prepend=shapes[0]) * placed.term.basis.reach > _TIE)
            shapes = (np.bincount(group, shapes) / np.bincount(group))[group]
            theta[placed.shapes] = np.where(shapes == 0, 1e-12, shapes)  # a reported power of 0 means the logarithm
    held_shapes = objective.terms and not (objective.is_shape & box.free).any()
    if peak.status is Status.INVALID or (np.array_equal(theta, peak.theta) and not held_shapes):
        return peak
    return replace(peak, theta=theta, evaluation=objective.evaluate(theta))

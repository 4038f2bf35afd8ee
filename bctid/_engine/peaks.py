"""The peaks found on one set of rows: how they rank, and what they leave in doubt for a stage with more rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._types import Array
from .gaps import attainable_height, gap_error, variances
from .newton import NEAR, Peak, Settings, Status, climb
from .objective import Box, Objective
from .scan import shape_positions

# These are differences in log-likelihood.
FAR_PEAK_WINS = 4.0  # by which a peak far out must beat a near one to be reported
RUNAWAY_WINS = 10.0  # by which a runaway must beat every finite peak to fail the fit
DECISIVE = 6.0  # by which a subsample's peak must beat all else, or the next stage scans again

_NOISE = 5.0  # standard errors of its gap, within which a subsample's rival is carried to the next stage
SAME_END = 0.3  # in the inverse sinh of the shapes, from an earlier climb's peak
FIRM = 0.25  # a shape with a smaller error stays on its peak, in a refit or with more rows


class Peaks:
    def __init__(self, objective: Objective, box: Box, settings: Settings, is_last: bool) -> None:
        self.objective, self.box, self.settings = objective, box, settings
        self.is_last = is_last  # or else a later stage has more rows, and may rank the peaks in another order
        self.free = objective.free(box)
        self._searched = objective.is_shape & self.free[objective.ties.leader]
        self.powers = [i for i, power in enumerate(objective.powers) if self.free[power.shapes].all()]
        self.peaks: list[Peak] = []
        self._starts: list[Array] = []
        # For each scan, the highest grid maximum that was not climbed.
        self.passed_over: dict[tuple[int, ...], float] = {}

    def height(self, peak: Peak) -> float:
        return self.objective.height(peak.value)

    @property
    def best(self) -> Peak:
        return max(self.peaks, key=self._merit)

    def _merit(self, peak: Peak) -> float:
        if not peak.converged:
            return self.height(peak) - RUNAWAY_WINS
        return self.height(peak) - FAR_PEAK_WINS * self._far(peak.theta).any()

    def _far(self, theta: Array) -> Array:
        return (np.abs(theta) > NEAR) & self._searched

    def climb_from(self, theta: Array) -> Peak:
        peak = climb(self.objective, theta, self.box, self.settings)
        self._starts.append(theta)
        for known in self.peaks:
            if known.converged == peak.converged and self._same(known, peak):
                return known
        self.peaks.append(peak)
        return peak

    def consider(self, theta: Array, margin: float) -> bool:
        """Climb from theta, unless the peak above it is sure to end more than `margin` below the best."""
        if self.peaks and not self._in_reach(theta, attainable_height(self.objective, theta, self.box) + margin):
            return False
        self.climb_from(theta)
        return True

    def _in_reach(self, theta: Array, height: float) -> bool:
        """Whether a fit at theta, if it had this height, could be the best on all the rows."""
        best = self.best
        gap = self.height(best) - height
        if gap <= 0 or self.is_last or not np.isfinite(gap):
            return not gap > 0
        return gap < _NOISE * gap_error(self.objective, best.theta, theta, best.value)

    def contenders(self, with_best: bool) -> list[Array]:
        """The finite peaks that more rows might prefer."""
        others = (peak for peak in self.peaks if peak.converged and (with_best or peak is not self.best))
        return [peak.theta for peak in others if self._in_reach(peak.theta, self.height(peak) + DECISIVE)]

    def _is_near(self, theta: Array, others: Sequence[Array], distance: float) -> bool:
        gaps = (np.abs(np.arcsinh(theta) - np.arcsinh(other))[self.objective.is_shape] for other in others)
        return any(gap.max(initial=0.0) < distance for gap in gaps)

    def _same(self, one: Peak, other: Peak) -> bool:
        return abs(self.height(one) - self.height(other)) < 1e-6 and all(
            np.allclose(np.sort(one.theta[placed.shapes]), np.sort(other.theta[placed.shapes]), 1e-3, 1e-3)
            for placed in self.objective.terms
        )

    def decisive(self) -> bool:
        """Whether the profile is steep enough that more rows of the same kind would show no new peak."""
        best = self.best
        others = [self.height(peak) for peak in self.peaks if peak is not best] + list(self.passed_over.values())
        if not best.converged or max(others, default=-np.inf) > self.height(best) - DECISIVE:
            return False
        runaways = (peak for peak in self.peaks if not peak.converged)
        if any(self._in_reach(peak.theta, self.height(peak)) for peak in runaways):
            return False
        return bool((variances(self.objective, best, self.free)[self.objective.is_shape] < 1.0).all())

    def fallback(self) -> Array | None:
        """A sound point from which to search all rows."""
        mild = [p for p in self.peaks if p.converged and (np.abs(p.theta[self.objective.is_shape]) <= NEAR).all()]
        return max(mild, key=self.height).theta if mild else None

    def doubtful_powers(self) -> list[int]:
        """Those that more rows might move far; all of them if the best peak is no guide."""
        objective, best = self.objective, self.best
        if best.status not in (Status.CONVERGED, Status.DRIFTING):
            return self.powers
        close = [peak.theta for peak in self.peaks if self._in_reach(peak.theta, self.height(peak) + DECISIVE)]
        doubtful = np.ptp(np.arcsinh([best.theta, *close]), axis=0) > SAME_END
        with np.errstate(all="ignore"):
            doubtful |= ~(variances(objective, best, self.free) < FIRM**2) | self._far(best.theta)
        for powers, height in self.passed_over.items():
            doubtful[shape_positions(objective, powers)] |= height > self.height(best) - DECISIVE
        return [index for index in self.powers if doubtful[objective.powers[index].shapes].any()]

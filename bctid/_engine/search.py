"""The search for the best peak: scan each power's shapes, climb from the best grid points, and scan again."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from .gaps import variances
from .newton import Peak, Settings, Status, climb_roughly
from .objective import Box, Objective
from .peaks import DECISIVE, FAR_PEAK_WINS, FIRM, RUNAWAY_WINS, SAME_END, Peaks
from .scan import Point, correlated_pairs, fit_shapes, is_outlying, scan, scan_pair, shape_positions
from .start import initial_point
from .subsample import subsamples
from .sweep import can_sweep, sweep

# These are differences in log-likelihood.
_WORTH_CLIMBING = 25.0  # below the best, for a near grid point
_WORTH_PROBING = 2.0  # below the best, for a far one
_WORTH_REFITTING = 0.5  # below the height at which a peak would change the answer of a refit

_CLIMBS_PER_POWER = 3
_MAX_ROUNDS = 6
_MAX_CROSSED = 3  # rivals whose shapes are combined
_SAME_START = 0.1  # in the inverse sinh of the shapes, from an earlier climb's start
_FEW_POWERS = 2  # are searched afresh even in a refit, since that costs little
_MOVED = 0.5  # a refit's firm shape that ends nearer its start has stayed on its peak
_ROUGH = 3e-3  # a last step that is not evaluated, where the peak is only the next stage's start
_GUIDE_SHARE = 0.07  # of a stage's rows, at most
_TIE = 1e-3  # shapes closer than this, times the reach of u, have met


@dataclass(frozen=True)
class Solution:
    """The peak to report, and the other high places that the search met, as (theta, value).

    `set_aside` are higher peaks that a model's own search has rejected. Tests count them, and profiles do not.
    """

    peak: Peak
    rivals: tuple[tuple[Array, float], ...] = ()
    set_aside: tuple[tuple[Array, float], ...] = ()

    @property
    def highest(self) -> float:
        """The greatest value that the search met anywhere."""
        return max([self.peak.value, *(value for _, value in self.rivals + self.set_aside)])


def maximise(
    objective: Objective, box: Box | None = None, settings: Settings | None = None, starts: Sequence[Array] = ()
) -> Solution:
    """Find the best finite peak. `starts` are further points to climb from."""
    box, settings = objective.box if box is None else box, settings or Settings()
    search: _Search | None = None
    trusted = False
    stages = subsamples(objective)
    for stage in (*stages, objective):
        rough = search
        is_last = stage is objective
        trusted = rough is not None and (trusted or rough.decisive())
        own = settings if is_last else replace(settings, trace=None, shortcut=_ROUGH if trusted else settings.shortcut)
        own = replace(own, guide=_guide(stage, stages)) if trusted else own
        search = _Search(stage, box, own, rough is None, is_last)
        if rough is not None:
            stage.unit = rough.objective.unit  # only its order of magnitude matters
        # Once a subsample has found the peaks, more rows need only climb those that could still win.
        trusted = trusted and rough is not None and search.climb_from(rough.best.theta).converged
        if not trusted and rough is not None and not starts and search.sweep_faint_terms(rough):
            continue
        if not trusted:
            search.run(None if rough is None else rough.fallback(), starts)
        if rough is not None:
            search.take_over(rough.contenders(with_best=not trusted))
    assert search is not None
    return search.solution()


def _guide(stage: Objective, stages: Sequence[Objective]) -> Objective | None:
    """The largest subsample on which a few evaluations cost little beside one of this stage."""
    if stage.is_partitioned or not stage.likelihood.separable or stage.likelihood.n_smoothings:
        return None
    return next((own for own in stages[::-1] if _GUIDE_SHARE * stage.likelihood.n_rows > own.likelihood.n_rows), None)


def climb_again(objective: Objective, box: Box, settings: Settings, rough: Solution) -> Solution:
    """The solution of an objective that differs only a little from the one that gave `rough`."""
    search = _Search(objective, box, settings, True, True)
    search.climb_from(rough.peak.theta)
    for theta, value in rough.rivals:
        if value > rough.peak.value - (RUNAWAY_WINS if not rough.peak.converged else DECISIVE) * objective.dispersion(
            value
        ):
            search.climb_from(theta)
    return search.solution()


class _Search(Peaks):
    """Where to climb from, on one set of rows."""

    def __init__(self, objective: Objective, box: Box, settings: Settings, exact: bool, is_last: bool) -> None:
        super().__init__(objective, box, settings, is_last)
        self.exact = exact
        self._swept: list[int] = []  # the faint powers, while only they are searched
        self._multiplied = {i for i in self.powers if objective.products.intersection(objective.powers[i].summands)}
        self._brief: set[int] = set()  # powers whose lower peaks are of no interest

    def solution(self) -> Solution:
        best = self.best
        rivals = tuple((peak.theta, peak.value) for peak in self.peaks if peak is not best)
        return Solution(_tidy(self.objective, best, self.box), rivals)

    def run(self, theta: Array | None, starts: Sequence[Array]) -> None:
        objective, box = self.objective, self.box
        for start in starts:
            self.climb_from(start)
        if not (self.settings.resumes and len(self.powers) > _FEW_POWERS and self._resume()):
            if theta is None or objective.evaluate(theta, shapes=False).value == -np.inf:
                theta = initial_point(objective, box)
            if not self.powers:
                self.climb_from(theta)
                return
            self._search_afresh(theta)
        # Two shapes of one term may do better with one of them far out, which the grid is too coarse to show.
        for index in self.powers:
            if objective.powers[index].degree > 1:
                self._probe_ends(index)

    def _resume(self) -> bool:
        """Go on from the first climb, or the given shapes, and seek only higher peaks. False if that fails."""
        objective, held, everyone = self.objective, self.box, self.powers
        if not self.peaks:
            for power in (objective.powers[index] for index in self.powers):
                if power.starts:
                    held = held.holding(power.shapes, np.clip(power.starts[0], *power.limits))
            self.climb_from(climb_roughly(objective, initial_point(objective, held), self.box, -np.inf)[0])
        start, peak = self._starts[0], self.peaks[0]
        far = self._far(peak.theta)
        # One runaway is replaced by a scan of its power, but several must come back together.
        explained = far.any() and (far.sum() == 1 or self._far(start).sum() > 1)
        if not (peak.converged or (peak.status is Status.DRIFTING and explained)):
            return False
        firm = (variances(objective, peak, self.free) < FIRM**2) & (np.abs(peak.theta - start) < _MOVED) & ~far
        single = {k: p for k, p in enumerate(objective.powers) if p.degree == 1 and k not in self._multiplied}
        stays = {k for k, p in single.items() if len(p.starts) == 1 and firm[p.shapes].all()}
        self.powers = [index for index in everyone if index not in stays]
        self._brief = {k for k, p in single.items() if self.is_last and not far[p.shapes].any()}
        self._scan_in_turn()
        if not (self._far(self.best.theta) & ~self._far(start)).any():
            return True
        self.powers, self._brief = everyone, set()  # a power has newly gone far, so even a low near peak would win
        return False

    def _search_afresh(self, theta: Array) -> None:
        objective, box = self.objective, self.box
        theta = climb_roughly(objective, theta, box, -np.inf)[0]
        # A greedy pass first, so that no climb starts with another term's shape far from the truth.
        for index in self.powers[:0:-1]:
            near = [point for point in scan(objective, theta, index, box, self.exact, far=False) if point.near]
            theta = climb_roughly(objective, near[0].theta, box, -np.inf)[0] if near else theta
        for index in self.powers:
            self._climb_from_given_shapes(theta, index)

        self._explore(theta, self.powers[:1])
        if not self.peaks:
            self.climb_from(theta)
        if len(self.powers) > 1:
            self._scan_in_turn()

    def sweep_faint_terms(self, rough: Peaks) -> bool:
        """Search only the powers that an earlier stage left in doubt, if all their terms are faint. False otherwise."""
        objective, theta, faint = self.objective, rough.best.theta, rough.doubtful_powers()
        if self.peaks or not faint or not all(can_sweep(objective, index) for index in faint):
            return False
        if any(index in faint for pair in correlated_pairs(objective, self.powers) for index in pair):
            return False
        for index in faint:
            if not (points := sweep(objective, theta, index, faint, self.box)):
                return False
            theta = max(points, key=lambda point: point.near).theta  # beside a runaway, no climb could converge
        every, self.powers, self._swept = self.powers, faint, faint
        self._climb_points(points, faint[-1:])
        if len(faint) > 1:
            self._scan_in_turn()
        self.powers, self._swept = every, []
        # One sweep shows every peak in one power. With several, only the whole search may report a height far out.
        if self.is_last and len(faint) > 1 and self._merit(self.best) < max(map(self.height, self.peaks)):
            self.peaks, self._starts = [], []
        return bool(self.peaks)

    def take_over(self, contenders: Sequence[Array]) -> None:
        """Climb an earlier stage's peaks. If one wins, the other terms' shapes may no longer be the best beside it."""
        best = self.best
        for theta in contenders:
            if not self._is_near(theta, [peak.theta for peak in self.peaks if peak.converged], SAME_END):
                self.consider(theta, _WORTH_CLIMBING)
        if self.best is not best and len(self.powers) > 1:
            self._scan_in_turn()

    def _scan_in_turn(self) -> None:
        """Scan each power, and each correlated pair, at the best peak, until that no longer changes."""
        scans = [*((index,) for index in self.powers), *correlated_pairs(self.objective, self.powers)]
        scanned_at: dict[tuple[int, ...], Peak] = {}
        for _ in range(_MAX_ROUNDS):
            best = self.best
            # A runaway comes first, since every other power must be scanned again once it is replaced.
            loose = self._far(best.theta) & (not best.converged)
            for powers in sorted(
                scans, key=lambda own: len(own) > 1 or not loose[self.objective.powers[own[0]].shapes].any()
            ):
                if scanned_at.get(powers) is not (origin := self.best):
                    self._explore(origin.theta, powers)
                    # In a product, a power's scan changes much with a small move in its partner, as a climb makes.
                    scanned_at[powers] = origin if powers[0] in self._multiplied else self.best
            if self.best is best:
                self._cross_rivals()
            if self.best is best:
                return

    def _cross_rivals(self) -> None:
        """Two terms may gain by moving to their second peaks together, though neither gains alone."""
        best, moves = self.best, {}
        for peak in sorted((peak for peak in self.peaks if peak.converged), key=self.height, reverse=True):
            change = np.abs(peak.theta - best.theta)
            moved = [index for index in self.powers if change[self.objective.powers[index].shapes].max() > 1]
            if len(moved) == 1 and moved[0] not in moves:
                moves[moved[0]] = peak.theta[self.objective.terms[moved[0]].shapes]
        for pair in itertools.combinations(sorted(list(moves)[:_MAX_CROSSED]), 2):
            shapes = np.concatenate([moves[index] for index in pair])[None]
            points, heights = fit_shapes(self.objective, best.theta, pair, shapes, self.box, self.exact)
            if np.isfinite(heights[0]):
                self.consider(points[0], _WORTH_PROBING)

    def _climb_from_given_shapes(self, theta: Array, index: int) -> None:
        power = self.objective.powers[index]
        if power.starts:
            shapes = np.clip(power.starts, *power.limits)
            points, heights = fit_shapes(self.objective, theta, [index], shapes, self.box, self.exact)
            self.climb_from(points[np.argmax(heights)])

    def _probe_ends(self, index: int) -> None:
        power, best = self.objective.powers[index], self.best
        own, (lower, upper) = np.sort(best.theta[power.shapes]), power.limits
        rests = [np.delete(own, a) for a in range(len(own))]
        shapes = np.array([np.sort(np.append(rest, end)) for end in (lower, upper) for rest in rests])
        points, heights = fit_shapes(self.objective, best.theta, [index], shapes, self.box, self.exact)
        for side in np.split(np.arange(len(shapes)), 2):
            theta = points[side[np.argmax(heights[side])]]
            if heights[side].max() > self.height(best) - _WORTH_CLIMBING / 2:
                self.climb_from(theta)
            elif np.isfinite(heights[side].max()):
                self.consider(theta, 0.0)

    def _explore(self, theta: Array, powers: Sequence[int]) -> None:
        brief = self._brief.issuperset(powers)
        exact = self.exact and (not brief or any(is_outlying(self.objective.powers[index]) for index in powers))
        if len(powers) == 1:
            points = sweep(self.objective, theta, powers[0], self._swept, self.box) if self._swept else []
            points = points or scan(self.objective, theta, powers[0], self.box, exact)
        else:
            points = scan_pair(self.objective, theta, (powers[0], powers[1]), self.box, exact)
        self._climb_points(points, powers)

    def _climb_points(self, points: Sequence[Point], powers: Sequence[int]) -> None:
        positions, brief = shape_positions(self.objective, powers), self._brief.issuperset(powers)
        left = {True: _CLIMBS_PER_POWER * len(positions), False: 2 * len(positions)}
        passed_over = -np.inf
        for point in sorted(points, key=lambda point: not point.near):
            if self._leads_to_known_peak(point, positions, len(powers) == 1):
                continue
            if not self.exact and self._is_near(point.theta, self._starts, _SAME_START):  # climbs are dear here
                continue
            margin = _WORTH_CLIMBING if point.near else _WORTH_PROBING * len(positions)
            may_climb = left[point.near] or self._swept
            if may_climb and (self._climbs_if_it_matters(point) if brief else self._climbs(point, margin)):
                left[point.near] -= 1
            else:
                passed_over = max(passed_over, point.height)
        self.passed_over[tuple(powers)] = passed_over

    def _climbs(self, point: Point, margin: float) -> bool:
        """Climb from a grid point unless it is hopeless, and say which."""
        # A swept point is a peak already, so it counts if it could be reported in place of a runaway.
        gap = (self._merit if self._swept else self.height)(self.best) - point.height if self.peaks else 0.0
        if gap < margin:
            self.climb_from(point.theta)
            return True
        # Far out the grid often lies on a plateau, which hides no peak and is not worth an evaluation.
        return (point.near or gap < 2 * point.relief) and self.consider(point.theta, margin)

    def _climbs_if_it_matters(self, point: Point) -> bool:
        """Climb from a grid point if its peak could be the one to report, or the highest."""
        best, far = self.best, self._far(point.theta)
        runs_away = not best.converged and far[self._far(best.theta)].any()
        handicap = RUNAWAY_WINS if runs_away else FAR_PEAK_WINS * far.any()
        needed, bar = self._merit(best) + handicap, self.settings.bar
        if best.value > bar or (bar < np.inf and self._merit(best) < self.height(best)):
            needed = min(needed, max(map(self.height, self.peaks)))
        if point.is_covered or point.height < needed - _WORTH_CLIMBING:
            return False
        return self.consider(point.theta, self.height(best) - needed + _WORTH_REFITTING)

    def _leads_to_known_peak(self, point: Point, positions: Array, one_power: bool) -> bool:
        """Whether a peak lies beside the grid point, is higher, and has the same shapes in the other terms."""
        others = self.objective.is_shape & ~self.objective.ties.follows
        others[positions] = False
        for peak in self.peaks:
            own = np.sort(peak.theta[positions]) if one_power else peak.theta[positions]
            beside = ((point.low < own) & (own < point.high)).all() and self.height(peak) > point.height - 0.05
            if beside and np.array_equal(peak.theta[others], point.theta[others]):
                return True
        return False


def _tidy(objective: Objective, peak: Peak, box: Box) -> Peak:
    """Put each term's shapes in rising order, and make those that have met exactly equal."""
    theta = peak.theta.copy()
    for power in objective.powers:
        if box.free[power.shapes].all():
            shapes = np.sort(theta[power.shapes])
            if power.degree > 1:
                group = np.cumsum(np.diff(shapes, prepend=shapes[0]) * power.term.basis.reach > _TIE)
                shapes = (np.bincount(group, shapes) / np.bincount(group))[group]
            theta[power.shapes] = np.where(shapes == 0, 1e-12, shapes)  # a reported power of 0 means the logarithm
    theta = objective.ties.spread(theta)
    held_shapes = objective.terms and not (objective.is_shape & objective.free(box)).any()
    if peak.status is Status.INVALID or (np.array_equal(theta, peak.theta) and not held_shapes):
        return peak
    return replace(peak, theta=theta, evaluation=objective.evaluate(theta))

"""Profile-likelihood limits of any smooth function of averaged predictions, in any family."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._engine.covariance import CovarianceType
from .._engine.landscape import Extreme, Landscape, Place
from .._engine.objective import Box
from .._engine.predictor import Predictor
from .._engine.region import Smooth
from .._engine.scan import fit_shapes, grid
from .._fit.covariances import covariances
from .._fit.fit import Fit
from .._fit.weak_limits import has_weak_lambda, weak_terms
from .._inference.critical import student_drop
from .._maths.linalg import solve_uphill
from .._maths.linearised import Linearised, Quantity
from .._rows.rows import Rows
from .._types import Array
from .._warnings import ConvergenceWarning, warn
from . import delta
from .absorbed import effect_gradient, level_shares
from .predictors import extras, linearise_predictors, predictors_on
from .unfolding import Unfolded, without_sum

_RIVAL = 4.0  # log-likelihood below the peak, within which another peak makes the powers uncertain
_MOST_PLACES = 60  # for each power
_SAME = 1e-6  # standard errors, within which rows count as equal
_CANCELLED = 1e-4  # standard errors by which moving each absorbed effect by 1 may move a target that is free of them
_TURNS = 4  # of the sum of absorbed effects that a search moves


@dataclass(frozen=True)
class Target:
    """A prediction is averaged over each of `places`, which are the same rows with other values, and then combined."""

    fit: Fit
    which: str
    options: Mapping[str, Any]
    places: Sequence[Rows]
    weights: Array
    combine: Callable[..., Linearised]
    table: bool = False  # it owes nothing to a power term, and so has the degrees of freedom of the parameters' table

    def each_place(self) -> list[Linearised]:
        return [delta.linearise(self.fit, self.which, rows, **self.options) for rows in self.places]

    def estimate(self) -> Linearised:
        return self.combine(*(each.average(self.weights) for each in self.each_place()))

    def condensed(self) -> Target:
        """On a single row, if every row gives the same, as for a contrast in an additive predictor."""
        if len(self.weights) == 1:
            return self
        with delta.probe():
            each = self.combine(*(self._at(rows, None, _peak(self.fit)) for rows in self.places))
            covariance = delta.covariance(self.fit)
            first = Linearised(each.value[:1], each.gradient[:, :1])
            gaps, errors = each - first, np.sqrt(np.abs(covariance.diagonal()))
            apart = np.abs(gaps.value) + errors @ np.abs(gaps.gradient)
            if not (apart <= _SAME * first.se(covariance)).all():
                return self
        return replace(self, places=[rows.take(np.zeros(1, np.intp)) for rows in self.places], weights=np.ones(1))

    def function(self) -> Smooth:
        """Of theta, followed by any nuisance parameter. It must not depend on absorbed effects."""
        places = self._prepared()

        def function(point: Array) -> tuple[float, Array]:
            with delta.probe():
                found = self.combine(*(self._at(*place, point).average(self.weights) for place in places))
            return float(found.value[0]), found.gradient[:, 0]

        return function

    def moving_effects(self, unfolded: Unfolded) -> Callable[[Array], tuple[float, Array, Array]]:
        """As `function`, of an unfolded fit's point, and also with the gradient in the effects."""
        places = [(*place, level_shares(place[0])) for place in self._prepared()]
        share = self.weights / self.weights.sum()

        def function(point: Array) -> tuple[float, Array, Array]:
            (change, slopes), averages = unfolded.moves(point), []
            with delta.probe():
                for rows, predictors, shares in places:
                    each = self._at(rows, predictors, without_sum(point), shares @ change)
                    gradient = np.append(each.summed_gradient(share), shares.T @ (each.slope * share))
                    averages.append(Linearised(each.value[None] @ share, gradient[:, None]))
                found = self.combine(*averages)
            own, in_effects = np.split(found.gradient[:, 0], [len(point)])
            return float(found.value[0]), without_sum(own) + slopes @ in_effects, in_effects

        return function

    def _prepared(self) -> list[tuple[Rows, list[Predictor]]]:
        with delta.probe():
            return [(rows, predictors_on(self.fit, rows)) for rows in self.places]

    def _at(self, rows: Rows, predictors: list[Predictor] | None, point: Array, shift: Array | float = 0.0) -> Quantity:
        # What a family adds to the predictor, such as a baseline hazard, is estimated again at the point.
        fit = self.fit
        moved = replace(fit, estimate=replace(fit.estimate, theta=point[: len(fit.theta)]), kept={}, cache={})
        eta, jacobians = linearise_predictors(moved, self.which, rows, predictors)
        extra = point[fit.structure.spans[-1].stop :]
        return delta.chained(fit, self.which, rows, [eta[0] + shift, *eta[1:]], jacobians, extra, self.options)


def is_poorly_determined(fit: Fit, labels: Iterable[str]) -> bool:
    """Whether Wald limits fail for something that depends on lambda and on the powers of these terms."""
    return has_weak_lambda(fit.problem, fit.estimate) or not set(labels).isdisjoint(_loose_terms(fit))


def extremes(
    target: Target, alpha: float, sides: Sequence[int] = (-1, 1), hints: Sequence[Array] = ()
) -> list[Extreme]:
    """The target's two-sided limits: the lower for the side -1, and the upper for 1.

    `hints` are the points at which like targets had their extremes.
    """
    fit = target.fit
    fit.sample_for("A profile likelihood")
    peak = _peak(fit)
    if not fit.converged:  # there is no peak to measure from
        return [Extreme(math.nan, peak) for _ in sides]
    if fit.structure.n_absorbed and fit.estimate.dispersion >= 1e-20:
        with delta.probe():
            found, covariance = target.estimate(), delta.covariance(fit)
        if np.abs(weights := effect_gradient(found, len(covariance))).sum() > _CANCELLED * found.se(covariance)[0]:
            return _moving_effects(target, Unfolded.of(fit, weights), alpha, sides, hints)
    function = target.condensed().function()
    value, gradient = function(peak)
    if fit.estimate.dispersion < 1e-20:  # an exact fit
        return [Extreme(value, peak) for _ in sides]
    drop = student_drop(fit, alpha, _inflation(fit, gradient, target.table), target.table, gradient)
    if not math.isfinite(drop):
        return [Extreme(math.nan, peak) for _ in sides]
    return _landscape(fit, drop, hints).extremes(function, drop, sides)


def _peak(fit: Fit) -> Array:
    return np.append(fit.solution.peak.theta, extras(fit)[len(fit.structure.extras) :])


def _moving_effects(
    target: Target, first: Unfolded, alpha: float, sides: Sequence[int], hints: Sequence[Array]
) -> list[Extreme]:
    """Each search moves the sum of the effects whose weights are the target's gradient where the last one ended."""
    fit, peak = target.fit, _peak(target.fit)
    centre, gradient, _ = target.moving_effects(first)(peak)
    drop = student_drop(fit, alpha, _inflation(first.fit, gradient, target.table), target.table)

    def search(unfolded: Unfolded, side: int, hints: Sequence[Array]) -> tuple[Extreme, Array]:
        function = target.moving_effects(unfolded)
        (found,) = _landscape(fit, drop, hints, unfolded).extremes(lambda point: function(point)[:2], drop, [side])
        return found, function(found.point)[2]

    def extreme(side: int) -> Extreme:
        best, weights = search(first, side, hints)
        for _ in range(_TURNS):
            if not (np.isfinite(best.value + weights.sum()) and weights.any()):
                return best
            found, weights = search(Unfolded.of(fit, weights), side, [best.point])
            gain = side * (found.value - best.value)
            best = found if gain > 0 else best
            if not gain > 1e-3 * abs(best.value - centre):
                return best
        return best._replace(settled=False)

    return [extreme(side) if math.isfinite(drop) else Extreme(math.nan, peak) for side in sides]


def warn_if_unsettled(found: Iterable[Extreme]) -> None:
    if not all(each.settled for each in found):
        warn(
            "The search for a profile limit did not converge, so that limit may be too narrow. Lower the degree, fix "
            "a power with power=, or check the limits with bootstrap(statistic=).",
            ConvergenceWarning,
        )


def _loose_terms(fit: Fit) -> list[str]:
    """The terms whose powers have large errors, or lie elsewhere at a rival peak."""
    weak, rivals = weak_terms(fit.problem, fit.estimate), _rivals(fit, _RIVAL) if fit.has_data else []
    return [
        label
        for label, term in fit.structure.terms.items()
        if label in weak or any(np.ptp([np.sort(x[term.shapes]) for x in (r, fit.theta)], 0).max() > 1 for r in rivals)
    ]


def _rivals(fit: Fit, drop: float) -> list[Array]:
    cut = fit.height(fit.solution.peak.value) - drop
    return [theta for theta, value in fit.solution.rivals if fit.height(value) > cut]


def _model_based(fit: Fit) -> Array:
    """The peak is evaluated afresh, as that of a saved fit is, since the solver may have extrapolated its last step."""
    peak = replace(fit.solution.peak, evaluation=fit.family.evaluate(fit.problem, fit.solution.peak.theta))
    return covariances(fit.problem, peak, CovarianceType(), fit.estimate.dispersion)[0]


def _inflation(fit: Fit, gradient: Array, table: bool) -> float:
    """The target's robust variance over its model-based one."""
    if not fit.robust:
        return 1.0
    robust, size = delta.covariance(fit), len(fit.theta)
    plain = robust.copy()
    plain[:size, :size] = fit.remembered("model-based", partial(_model_based, fit))
    with np.errstate(all="ignore"):
        own = float(gradient @ robust @ gradient / (gradient @ plain @ gradient))
    if 0 < own < math.inf and (table or not _loose_terms(fit)):
        return own
    # At an extreme power the sandwich rests on a row or two, and says little about the other powers in the region.
    free = fit.problem.directions(fit.theta)
    plain, robust = (free.T @ each[:size, :size] @ free for each in (plain, robust))
    return float(np.fmax(own if own < math.inf else 0.0, np.trace(solve_uphill(plain, robust)) / len(plain)))


def _landscape(fit: Fit, drop: float, hints: Sequence[Array], unfolded: Unfolded | None = None) -> Landscape:
    """The likelihood of theta, times a normal one for any nuisance parameter."""
    thetas = [*_rivals(fit, drop), *_along_shapes(fit, drop)]
    if unfolded is not None:
        fit, thetas, hints = unfolded.fit, list(map(unfolded.lifted, thetas)), list(map(unfolded.lifted, hints))
    objective, size, nuisance = fit.objective, len(fit.theta), fit.family.nuisance(fit)
    centre, precision = np.array([[nuisance[0]], [1 / nuisance[1]]]) if nuisance else np.zeros((2, 0))
    more = len(centre)

    def evaluate(point: Array) -> tuple[float, Array, Array]:
        value, gradient, information, _ = objective.evaluate(point[:size])
        if value == -math.inf:
            return value, np.zeros(len(point)), np.eye(len(point))
        dispersion, away = fit.problem.likelihood_dispersion(value, fit.estimate.dispersion), point[size:] - centre
        joint = np.diag(np.append(np.zeros(size), precision))
        joint[:size, :size] = information / dispersion
        height = fit.height(value) - 0.5 * float(precision @ away**2)
        return height, np.append(gradient / dispersion, -precision * away), joint

    def survey(point: Array) -> Place:
        height, _, information = evaluate(point)
        free = np.pad(fit.problem.directions(point[:size]), (0, more))
        free[size:, free.shape[1] - more :] = np.eye(more)
        return Place(point, height, information, free)

    surveyed: dict[bytes, Place] = fit.remembered("places", dict)
    points = [np.append(theta, centre) for theta in (fit.solution.peak.theta, *thetas)]
    surveyed.update({point.tobytes(): survey(point) for point in points if point.tobytes() not in surveyed})
    box = Box(np.append(fit.box.lower, [-np.inf] * more), np.append(fit.box.upper, [np.inf] * more))
    places = [surveyed[point.tobytes()] for point in points] + [survey(point) for point in hints]
    return Landscape(lambda point: evaluate(point)[:2], survey, places, box, np.pad(objective.is_shape, (0, more)))


def _along_shapes(fit: Fit, drop: float) -> list[Array]:
    """Fits on the search's own grid of each uncertain power, where they are within `drop` of the peak."""
    cut, found = fit.height(fit.solution.peak.value) - drop, []
    for name in dict.fromkeys(fit.structure.terms[label].power for label in _loose_terms(fit)):
        inside = [theta for theta, height in fit.remembered(("grid", name), partial(_grid, fit, name)) if height > cut]
        found += [inside[i] for i in np.linspace(0, len(inside) - 1, min(len(inside), _MOST_PLACES), dtype=int)]
    return found


def _grid(fit: Fit, name: str) -> list[tuple[Array, float]]:
    objective, k = fit.objective, list(fit.structure.powers).index(name)
    power = objective.powers[k]
    shapes = np.unique(np.clip(grid(power.term) / max(power.stretch, 1.0), *power.limits), axis=0)
    points, heights = fit_shapes(objective, fit.theta, [k], shapes, fit.box, exact=True)
    if objective.likelihood.has_scale and not fit.problem.concentrates_scale:  # the scan's heights concentrate it out
        weight = objective.likelihood.total_weight
        heights = -0.5 * weight * np.exp(-2 * heights / weight) / fit.estimate.dispersion
    return list(zip(points, heights, strict=True))

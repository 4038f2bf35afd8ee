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
from .._engine.region import Smooth
from .._engine.scan import fit_shapes, grid
from .._fit.covariances import covariances
from .._fit.fit import Fit
from .._fit.weak_limits import has_weak_lambda, weak_terms
from .._inference.critical import student_drop
from .._maths.linalg import solve_uphill
from .._maths.linearised import Linearised
from .._rows.rows import Rows
from .._types import Array
from .._warnings import ConvergenceWarning, warn
from . import delta
from .predictors import extras, linearise_predictors, predictors_on

_RIVAL = 4.0  # log-likelihood below the peak, within which another peak makes the powers uncertain
_MOST_PLACES = 60  # for each power
_SAME = 1e-6  # standard errors, within which rows count as equal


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
            each, covariance = self.combine(*self.each_place()), delta.covariance(self.fit)
            first = Linearised(each.value[:1], each.gradient[:, :1])
            gaps, errors = each - first, np.sqrt(np.abs(covariance.diagonal()))
            apart = np.abs(gaps.value) + errors @ np.abs(gaps.gradient)
            if not (apart <= _SAME * first.se(covariance)).all():
                return self
        return replace(self, places=[rows.take(np.zeros(1, np.intp)) for rows in self.places], weights=np.ones(1))

    def function(self) -> Smooth:
        """Of theta, followed by any nuisance parameter."""
        fit, which, size = self.fit, self.which, len(self.fit.theta)
        with delta.probe():
            places = [(rows, predictors_on(fit, rows)) for rows in self.places]

        def function(point: Array) -> tuple[float, Array]:
            # What a family adds to the predictor, such as a baseline hazard, is estimated again at the point.
            moved = replace(fit, estimate=replace(fit.estimate, theta=point[:size]), kept={}, cache={})
            extra, averages = point[fit.structure.spans[-1].stop :], []
            with delta.probe():
                for rows, predictors in places:
                    eta, jacobians = linearise_predictors(moved, which, rows, predictors)
                    each = delta.chained(fit, which, rows, eta, jacobians, extra, self.options)
                    averages.append(each.average(self.weights))
                found = self.combine(*averages)
            return float(found.value[0]), found.gradient[:, 0]

        return function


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
    peak = np.append(fit.theta[: fit.structure.spans[-1].stop], extras(fit))
    fit.sample_for("A profile likelihood")
    if not fit.converged:  # there is no peak to measure from
        return [Extreme(math.nan, peak) for _ in sides]
    function = target.condensed().function()
    value, gradient = function(peak)
    if fit.estimate.dispersion < 1e-20:  # an exact fit
        return [Extreme(value, peak) for _ in sides]
    drop = student_drop(fit, alpha, _inflation(fit, gradient, target.table), target.table)
    if not math.isfinite(drop):
        return [Extreme(math.nan, peak) for _ in sides]
    return _landscape(fit, drop, hints).extremes(function, drop, sides)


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


def _inflation(fit: Fit, gradient: Array, table: bool) -> float:
    """The target's robust variance over its model-based one."""
    if not fit.robust:
        return 1.0
    robust, size = delta.covariance(fit), len(fit.theta)
    plain = robust.copy()
    plain[:size, :size] = fit.remembered(
        "model-based", lambda: covariances(fit.problem, fit.solution.peak, CovarianceType(), fit.estimate.dispersion)[0]
    )
    with np.errstate(all="ignore"):
        own = float(gradient @ robust @ gradient / (gradient @ plain @ gradient))
    if 0 < own < math.inf and (table or not _loose_terms(fit)):
        return own
    # At an extreme power the sandwich rests on a row or two, and says little about the other powers in the region.
    free = fit.problem.directions(fit.theta)
    plain, robust = (free.T @ each[:size, :size] @ free for each in (plain, robust))
    return float(np.fmax(own if own < math.inf else 0.0, np.trace(solve_uphill(plain, robust)) / len(plain)))


def _landscape(fit: Fit, drop: float, hints: Sequence[Array]) -> Landscape:
    """The likelihood of theta, times a normal one for any nuisance parameter."""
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
    points = [np.append(theta, centre) for theta in (fit.theta, *_rivals(fit, drop), *_along_shapes(fit, drop))]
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

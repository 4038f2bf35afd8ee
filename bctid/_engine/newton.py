"""The one solver: Newton's method with a line search, inside a box."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from .._maths.linalg import solve_definite, solve_uphill
from .._types import Array
from .objective import Box, Evaluation, Objective
from .projection import project

TOLERANCE = 1e-10
NEAR = 7.0  # a shape beyond this describes a few rows at the end of the range
_SETTLED_STEPS = 5  # steps that gain nothing before a parameter that still moves is said to drift
_HALVINGS = 40
_LEAPS = 3  # that may fail, before a climb tries no more
_GUIDED = (1e-4, 0.1)  # the lengths of step that a guide corrects: a shorter one needs no help
_CRAWLS = 3  # steps in a row that gain next to nothing, though they promise much


class Status(Enum):
    CONVERGED = "converged"
    DRIFTING = "drifting"  # the value has settled, but a parameter is on a limit, still moves, or is not identified
    STALLED = "stalled"  # no step uphill was found
    EXHAUSTED = "exhausted"  # out of iterations
    INVALID = "invalid"  # the likelihood is not finite at the start


@dataclass(frozen=True)
class Settings:
    """`tol` bounds the Newton decrement, twice the gain in log-likelihood that another step promises."""

    maxiter: int = 100
    tol: float = TOLERANCE
    trace: Callable[[int, float, float, Array], None] | None = None  # iteration, value, decrement, theta
    shortcut: float = 0.0  # a last step this short is not evaluated, and the Hessian may be off by as much
    resumes: bool = False  # the powers' starts are the peaks, best first, of a model that differs in one term
    bar: float = -math.inf  # a resumed search that ends below this value, at mild shapes, need not find the `highest`
    guide: Objective | None = None  # the same on far fewer rows, which shows how the Hessian changes along a step


@dataclass(frozen=True)
class Peak:
    """Where a climb ended."""

    theta: Array
    evaluation: Evaluation
    status: Status
    iterations: int

    @property
    def value(self) -> float:
        return self.evaluation.value

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED


class _Direction(NamedTuple):
    step: Array
    decrement: float
    definite: bool
    blocked: bool  # a parameter presses on a limit


def climb(objective: Objective, theta: Array, box: Box, settings: Settings) -> Peak:
    """Climb from theta to the nearest peak, by way of the likelihood's smoothed versions if it has cusps."""
    spent = 0
    for stage in range(objective.likelihood.n_smoothings):
        with np.errstate(all="ignore"):
            easier = objective.likelihood.smoothed(stage, objective.eta(theta))
        if easier is None:
            break
        rough = replace(settings, maxiter=min(settings.maxiter, 50), tol=max(settings.tol, 1e-4))
        peak = _newton(Objective(objective.predictors, easier), theta, box, rough)
        theta, spent = peak.theta, spent + peak.iterations
    peak = _newton(objective, theta, box, settings)
    return replace(peak, iterations=peak.iterations + spent) if spent else peak


def _newton(objective: Objective, theta: Array, box: Box, settings: Settings) -> Peak:
    theta = objective.confine(theta, box)
    shapes = bool((objective.is_shape & objective.free(box)).any())
    here = objective.evaluate(theta, shapes)
    if here.value == -math.inf:
        return Peak(theta, here, Status.INVALID, 0)
    iteration = settled = crawls = 0
    promised, before, last_step, leaps = math.inf, here, np.zeros(len(theta)), _LEAPS
    while True:
        direction = _direction(objective, theta, here, box)
        dispersion = objective.dispersion(here.value)
        if settings.trace:
            settings.trace(iteration, here.value, direction.decrement / dispersion, theta)
        size = np.abs(theta) + objective.unit
        move = float(np.max(np.abs(direction.step) / size, initial=0.0))
        status = Status.DRIFTING if direction.blocked else Status.CONVERGED
        # The quadratic model errs by about the gain times the length of the step.
        short = direction.definite and move < settings.shortcut and direction.decrement * move < 5e-5 * dispersion
        if short and (end := _extrapolated(objective, theta, here, direction, box)):
            return Peak(*end, status, iteration)
        # An exact fit has no dispersion to measure the decrement by.
        exact = objective.likelihood.has_scale and dispersion < 1e-20 * _variance(objective)
        if direction.decrement < settings.tol * dispersion or move < (1e-9 if exact else 1e-13):
            if direction.definite and move < (1e-4 if settled else 1e-7):
                if move < 1e-7 and not exact:  # too short a step to change the Hessian
                    theta, here = _extrapolated(objective, theta, here, direction, box) or (theta, here)
                return Peak(theta, here, status, iteration)
            settled += 1
            if settled > _SETTLED_STEPS and direction.decrement < TOLERANCE * dispersion:
                return Peak(theta, here, Status.DRIFTING, iteration)
        # Within a numerical integral's noise, the steps may stop shrinking.
        noise, previous, promised = objective.likelihood.noise, promised, direction.decrement
        is_noise = direction.definite and previous / 4 < promised < noise and move**2 < noise
        if is_noise and not _flattens(before, here, objective.is_coefficient & objective.free(box)):
            return Peak(theta, here, status, iteration)
        if iteration >= settings.maxiter:
            return Peak(theta, here, Status.EXHAUSTED, iteration)
        # So near the peak, rounding in the value would mislead the line search.
        trusted = direction.definite and (move < 1e-7 or direction.decrement < max(1e-8 * dispersion, noise))
        slack = max(1e-6 * dispersion, 1e-9 * abs(here.value), noise) if trusted else 0.0
        found = None
        if leaps and not settled and 0.2 * previous < promised < min(previous, 0.1 * dispersion):
            leap = _leap(objective, theta, direction.step, last_step, promised / dispersion, promised / previous)
            if leap is not None:
                found = _landing(objective, theta, leap, box, shapes, here.value + 0.7 * promised)
                leaps -= found is None
        step = direction.step
        if settings.guide is not None and not found and direction.definite and _GUIDED[0] < move < _GUIDED[1]:
            step = _guided(objective, settings.guide, theta, here, step, box)
        found = found or _line_search(objective, theta, here, step, box, shapes, slack)
        last_step = direction.step
        if found is None:
            flat = exact or direction.decrement < 1e-6 * dispersion
            return Peak(theta, here, Status.DRIFTING if flat else Status.STALLED, iteration)
        # Far out, a product and its main effects fit the same few rows, and rounding cannot tell them apart.
        gain = found[1].value - here.value
        crawls = crawls + 1 if objective.products and gain < min(1e-4 * dispersion, 1e-2 * direction.decrement) else 0
        before, (theta, here) = here, found
        iteration += 1
        if crawls >= _CRAWLS and not trusted:
            return Peak(theta, here, Status.DRIFTING, iteration)


def climb_roughly(objective: Objective, theta: Array, box: Box, hopeless: float) -> tuple[Array, float]:
    """Fit all but the shapes well enough to rank them; stop early once the height will stay below `hopeless`."""
    box = box.holding(objective.is_shape, theta[objective.is_shape])
    here = objective.evaluate(theta, shapes=False)
    for _ in range(25):
        if here.value == -math.inf:
            break
        step, decrement, definite, _ = _direction(objective, theta, here, box)
        gain = decrement / objective.dispersion(here.value)
        if definite and (gain < 0.02 or objective.height(here.value) + 4 * gain < hopeless):
            return theta, here.value + 0.5 * decrement
        found = _line_search(objective, theta, here, step, box, False, 0.0) if gain > 1e-3 else None
        if found is None:
            break
        theta, here = found
    return theta, here.value


def promised_gain(objective: Objective, theta: Array, here: Evaluation, box: Box) -> float:
    """By how much the value would rise in one step from theta, if the likelihood were quadratic."""
    return 0.5 * _direction(objective, theta, here, box).decrement


def _extrapolated(
    objective: Objective, theta: Array, here: Evaluation, direction: _Direction, box: Box
) -> tuple[Array, Evaluation] | None:
    """Take a short last step on the quadratic model, without another pass over the rows, if that model holds."""
    end = objective.confine(theta + direction.step, box)
    rough = objective.likelihood.n_smoothings or any(placed.term.pinched for placed in objective.summands)
    if rough or reshaped_terms(objective, theta, end):
        return None
    gradient = here.gradient + (here.curvature - here.information) @ (end - theta)
    return end, here._replace(value=here.value + 0.5 * (here.gradient + gradient) @ (end - theta), gradient=gradient)


def _guided(objective: Objective, guide: Objective, theta: Array, here: Evaluation, step: Array, box: Box) -> Array:
    """Newton's step, corrected for what the quadratic model misses of the guide's gradient. That can save a pass."""
    start, better = guide.evaluate(theta), step
    share = guide.likelihood.total_weight / objective.likelihood.total_weight
    for _ in range(2):
        end = guide.evaluate(objective.confine(theta + better, box))
        if min(start.value, end.value) == -math.inf:
            return step
        missed = end.gradient - start.gradient + (start.information - start.curvature) @ better
        better = _direction(objective, theta, here._replace(gradient=here.gradient + missed / share), box).step
    change = better - step
    is_slight = change @ (here.information - here.curvature) @ change < 0.25 * (here.gradient @ step)
    return better if is_slight else step


def _flattens(before: Evaluation, here: Evaluation, own: Array) -> bool:
    """Whether a coefficient may be running away: each step then divides the information about it by e."""
    first, second = (np.linalg.slogdet(each.information[own][:, own])[1] for each in (before, here))
    return bool(second < first - 0.5)


def _variance(objective: Objective) -> float:
    """The square of the predictor's typical size."""
    return float(np.median(objective.unit)) ** 2


def _direction(objective: Objective, theta: Array, here: Evaluation, box: Box) -> _Direction:
    """The Newton step in the parameters that are free to move."""
    free, blocked, hessian = objective.free(box), False, here.information - here.curvature
    low, high = theta <= box.lower, theta >= box.upper
    while True:
        step = np.zeros(len(theta))
        with np.errstate(all="ignore"):
            step[free], decrement, definite = _safe_step(
                hessian if free.all() else hessian[free][:, free],
                here.gradient[free],
                ~objective.is_coefficient[free],
                np.maximum(1.0, 0.5 * np.abs(theta[free])),
            )
        pressing = (low & (step < 0)) | (high & (step > 0))
        if not pressing.any():
            return _Direction(step, decrement, definite, blocked)
        free, blocked = free & ~pressing, True


def _safe_step(matrix: Array, gradient: Array, curved: Array, cap: Array) -> tuple[Array, float, bool]:
    """Newton's step if it is uphill and short. Otherwise a bounded one in the `curved` parameters; the rest follow."""
    step = solve_definite(matrix, gradient)
    definite = step is not None
    if step is not None and (np.abs(step) <= cap)[curved].all():
        return step, float(gradient @ step), True
    plain, cap = ~curved, cap[curved]
    cross = matrix[plain][:, curved]
    solved = solve_uphill(matrix[plain][:, plain], np.column_stack((gradient[plain], cross)))
    profile = (matrix[curved][:, curved] - cross.T @ solved[:, 1:]) * cap * cap[:, None]
    if not np.isfinite(profile).all():  # no step can be trusted
        return np.zeros(len(gradient)), 0.0, False
    values, vectors = np.linalg.eigh(profile)
    slope = vectors.T @ ((gradient[curved] - cross.T @ solved[:, 0]) * cap)
    length = np.abs(slope) / np.maximum(np.maximum(np.abs(values), np.abs(slope)), 1e-300)
    length = np.where(values < 0, np.maximum(length, 0.25), length)  # leave a saddle briskly
    step = np.empty(len(gradient))
    step[curved] = cap * (vectors @ np.copysign(length, slope))
    step[plain] = solved[:, 0] - solved[:, 1:] @ step[curved]
    gain = np.abs(slope) @ length + np.maximum(-values, 0) @ length**2
    return step, float(gradient[plain] @ solved[:, 0] + gain), definite


def _leap(objective: Objective, theta: Array, step: Array, last: Array, decrement: float, ratio: float) -> Array | None:
    """Many of a runaway's steps in one, if some steps do not shrink while the decrement does, by `ratio`.

    Its value nears a ceiling exponentially: each step divides the decrement by e, and together they gain all of it.
    Near a finite peak only half of it is left to gain. A far shape that drags its coefficient along is slower still.
    """
    steady = (np.abs(step - 1.15 * last) < 0.35 * np.abs(last)) & (
        np.abs(step) > 0.01 * (np.abs(theta) + objective.unit)
    )
    if ratio < 0.6:
        count = max(math.log(10 * decrement / TOLERANCE), 1.0)
        return step * np.where(steady, count, 1.0) if steady.any() else None
    outwards = objective.is_shape & (np.abs(theta) > NEAR) & (step * theta > 0) & (last * theta > 0)
    return np.where(outwards, 0.5 * theta, step) if outwards.any() else None


def _landing(
    objective: Objective, theta: Array, leap: Array, box: Box, shapes: bool, needed: float
) -> tuple[Array, Evaluation] | None:
    """Where a leap ends, with its own coefficients or else with new ones, if the value is high enough there."""
    end = objective.confine(theta + leap, box)
    found = end, objective.evaluate(end, shapes)
    if not found[1].value > needed and shapes and reshaped_terms(objective, theta, end):
        found = _try(objective, theta, leap, box, shapes, 1.0)
    return found if found[1].value > needed else None


def _try(
    objective: Objective, theta: Array, step: Array, box: Box, shapes: bool, fraction: float
) -> tuple[Array, Evaluation]:
    """The point at a fraction of a step, with new coefficients for any term that this reshapes."""
    trial = objective.confine(theta + fraction * step, box)
    if shapes and (reshaped := reshaped_terms(objective, theta, trial)):
        trial = project(objective, theta, trial[None], reshaped, box.free, fraction)[0][0]
    return trial, objective.evaluate(trial, shapes)


def _line_search(
    objective: Objective, theta: Array, here: Evaluation, step: Array, box: Box, shapes: bool, slack: float
) -> tuple[Array, Evaluation] | None:
    fraction = 1.0
    for attempt in range(_HALVINGS):
        trial, there = _try(objective, theta, step, box, shapes, fraction)
        if shapes and -math.inf < there.value <= here.value - slack:
            # A ridge bends, so a straight step falls off it. Other coefficients may lead back up.
            back = _direction(objective, trial, there, box.holding(objective.is_shape, trial[objective.is_shape]))
            if there.value + 0.5 * back.decrement > here.value:
                trial, there = _try(objective, trial, back.step, box, shapes, 1.0)
        if there.value > here.value - slack:
            return trial, there
        if (
            fraction * abs(here.gradient @ step) < max(1e-16 * abs(here.value), 0.01 * objective.likelihood.noise)
            and attempt > 3
        ):
            break
        fraction *= 0.5 if attempt < 3 else 0.25
    return None


def reshaped_terms(objective: Objective, old: Array, new: Array) -> list[int]:
    """The summands whose shapes move too far for their coefficients to follow in a straight line."""
    before, after, summands = old.tolist(), new.tolist(), enumerate(objective.summands)
    return [i for i, (term, _, _, shapes) in summands if term.reshapes(before[shapes], after[shapes])]

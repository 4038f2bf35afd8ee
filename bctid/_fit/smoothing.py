"""The search for a model with smooths: their smoothness, any power of their variables, and what to say of both."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._engine.covariance import CovarianceType
from .._engine.newton import Peak, Settings
from .._engine.objective import Objective
from .._engine.search import Solution
from .._engine.smoothing import Bends, Smoother, carried_over, marginal_height
from .._rows.partitions import partitions_of
from .._terms.smooth import MAX_K
from .._types import Array
from .._warnings import Diagnostic, Severity, caution, note
from .problem import Problem, Smoothness

_TOL, _ROUGH_TOL = 1e-3, 0.1  # in degrees of freedom
_MOST_SEARCHES, _FIRST_ITERATIONS = 4, 15
_STIFF = 100.0  # a weight, over the information about a curve's first bend
_SAME_PEAK = 0.02  # in log-likelihood
_POWERS = (-2.0, -1.0, -0.5, 0.0, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0)
_POWERS_FROM_ZERO = (0.1, *_POWERS[4:])
_PULL = 0.25  # log-likelihood for each unit of a power's distance from 1, which settles one that the data leave open
_PAST = 1.0  # a fall in log-likelihood that ends the walk along the powers
_NEARLY_ALL = 0.85  # of a basis


class _Trial(NamedTuple):
    problem: Problem  # without its penalty
    objective: Objective
    peak: Peak


def maximise_smoothly(
    problem: Problem, settings: Settings, starts: Sequence[Array]
) -> tuple[Problem, Solution, list[Diagnostic]]:
    """The problem with its smoothness, the peak there, and any trouble in finding them. A known smoothness is held."""
    family, smooths = problem.family, problem.structure.smooths
    if problem.smoothness.keys() >= smooths.keys():
        solution = family.maximise(problem, settings, starts)
        return _measured(problem, solution.peak), solution, []
    sizes = _smoother(problem).sizes(problem.objective)
    trial = _first_trial(problem, sizes, settings.maxiter, starts)
    for variable in dict.fromkeys(smooth.curve.variable for smooth in smooths.values() if smooth.curve.awaits_power):
        trial = _with_best_power(trial, variable, sizes)
    problem, objective, peak = trial
    smoother = _smoother(problem)
    # The search for the powers and lambda is made again at the smoothness that its peak calls for.
    for _ in range(_MOST_SEARCHES):
        objective, start, is_steady, checked = smoother.settle(objective, peak.theta, sizes, _TOL)
        problem = _weighted(problem, smoother.weights(objective))
        solution = family.maximise(problem, settings, [start.theta])
        peak = replace(solution.peak, iterations=solution.peak.iterations + start.iterations)
        gain = objective.height(objective.evaluate(peak.theta, shapes=False).value) - objective.height(start.value)
        if not peak.converged or (start.converged and not gain > _SAME_PEAK):
            break
    troubles = _troubles(list(smooths), is_steady, checked)
    return _measured(problem, peak), replace(solution, peak=peak), list(troubles)


def _first_trial(problem: Problem, sizes: Sequence[float], maxiter: int, starts: Sequence[Array]) -> _Trial:
    """A rough peak with a few bends in each curve, or if there is none with next to no bends."""
    smoother, rough = _smoother(problem), Settings(min(maxiter, _FIRST_ITERATIONS), tol=1e-3, shortcut=0.02)
    for weights in (smoother.first_weights(problem.objective, sizes), [_STIFF * size for size in sizes]):
        problem = _weighted(problem, weights)
        if (peak := problem.family.maximise(problem, rough, starts).peak).converged:
            break
    return _Trial(problem, problem.objective, peak)


def _troubles(names: list[str], is_steady: bool, checked: Array) -> Iterator[Diagnostic]:
    if not is_steady:
        text = f"The fit did not converge: the smoothness of {', '.join(names)} did not settle."
        yield Diagnostic("unsettled", Severity.FAILURE, f"{text} Set it with df=, or use fewer smooths.")
    if checked.any():
        yield caution(
            "checked_smooth",
            f"{', '.join(np.array(names)[checked])} is kept smoother than the data or df= ask, since the likelihood "
            "has no peak with a rougher curve. Its limits may not hold. Set a small df=, or drop the term.",
        )


def _smoother(problem: Problem) -> Smoother:
    smooths, family, likelihood = problem.structure.smooths, problem.family, problem.objective.likelihood
    curves = [Bends(s.bends, s.curve.term.df and s.curve.term.df - s.n_unpenalised) for s in smooths.values()]

    def dispersion(objective: Objective, peak: Peak, df: list[float]) -> float:
        known = _weighted(problem, smoother.weights(objective), df)
        # Maximum likelihood gives the dispersion where the smooths have left the residuals nothing.
        return family.dispersion(known, peak) if known.df_resid > 1 else objective.dispersion(peak.value)

    expected = family.uses_expected_information("nonrobust") and not likelihood.observed_is_expected
    smoother = Smoother(problem.box, curves, expected, dispersion)
    return smoother


def _weighted(problem: Problem, weights: Sequence[float], df: Sequence[float] | None = None) -> Problem:
    """`df` are those of the bends."""
    each = zip(problem.structure.smooths.items(), weights, df or [0.0] * len(weights), strict=True)
    return problem.with_smoothness({name: Smoothness(w, s.n_unpenalised + own) for (name, s), w, own in each})


def _measured(problem: Problem, peak: Peak) -> Problem:
    smoother = _smoother(problem)
    return _weighted(problem, smoother.weights(problem.objective), smoother.df(problem.objective, peak))


def _with_best_power(start: _Trial, variable: str, sizes: Sequence[float]) -> _Trial:
    """Walk uphill from a power of 1 in all the smooths of a variable, and end at the top of a parabola."""
    smooths = start.problem.structure.smooths.values()
    waiting = {s.label: s.curve for s in smooths if s.curve.awaits_power and s.curve.variable == variable}
    sample, known = start.problem.sample.stand_in, dict[float, tuple[float, _Trial]]()
    x = next(own.x[curve.label] for own in sample.columns for curve in waiting.values() if curve.label in own.x)
    x, frequency = (
        partitions_of(start.problem).distributions[variable] if start.problem.is_partitioned else (x, sample.frequency)
    )
    # Beside its auxiliary column, a wrong power would do as well as the right one.
    box = start.problem.box.holding(
        np.array([s.bends[0] - 1 for s in smooths if s.label in waiting and not s.curve.term.follows], int), 0.0
    )

    def height(power: float) -> float:
        if power not in known:
            sound = [tried for tried in known if known[tried][0] > -math.inf]
            near = known[min(sound, key=lambda tried: abs(tried - power))][1] if sound else start
            curves = {n: c.term.in_power(c.label, variable, x, frequency, power) for n, c in waiting.items()}
            if power != 1 and any(curve.is_crowded for curve in curves.values()):
                return -math.inf
            problem = start.problem.with_curves(curves)
            if problem.structure.names != start.problem.structure.names:  # another term has this very power
                return -math.inf
            objective = problem.objective.penalised(near.objective.penalty)
            theta = carried_over(near.objective, near.peak.theta, objective, box.free)
            objective, peak, *_ = replace(_smoother(problem), box=box).settle(objective, theta, sizes, _ROUGH_TOL)
            found = marginal_height(objective, peak) if peak.converged >= near.peak.converged else -math.inf
            known[power] = found - _PULL * abs(power - 1), _Trial(problem, objective, peak)
        return known[power][0]

    grid = _POWERS if x.min() > 0 else _POWERS_FROM_ZERO
    middle, top = grid.index(1.0), height(1.0)
    for side in (grid[middle - 1 :: -1], grid[middle + 1 :]):
        if top < height(1.0) + _PAST:
            for power in side:
                top = max(top, height(power))
                if power in known and height(power) < top - _PAST:
                    break
    tried = sorted(known)
    best = tried.index(max(tried, key=height))
    if 0 < best < len(tried) - 1 and np.isfinite(heights := [height(p) for p in tried[best - 1 : best + 2]]).all():
        bend, slope, _ = np.polyfit(tried[best - 1 : best + 2], heights, 2)
        height(round(float(-slope / (2 * bend)), 2) + 0.0 if bend < 0 else tried[best])
    return known[max(known, key=height)][1]


def review_smooths(problem: Problem, kind: CovarianceType) -> Iterator[Diagnostic]:
    """Of a fit that converged."""
    smooths = problem.structure.smooths
    for name, smooth in smooths.items():
        curve, edf = smooth.curve, problem.smoothness[name].edf
        if curve.term.df is not None:
            if abs(edf - curve.term.df) > 0.05:
                text = f"{name} has {edf:.3g} degrees of freedom, not df={curve.term.df:g}: its rows allow no more."
                yield caution("unreached_df", f"{text} Lower df=, or leave it out.")
        elif edf > _NEARLY_ALL * (curve.k - 1) and curve.term.wanted_k == curve.k < MAX_K:
            yield caution(
                "full_basis",
                f"{name} uses {edf:.1f} of the {curve.k - 1} degrees of freedom that its basis allows, so it may miss "
                f"some of the curve. Raise k=, as in k={min(2 * curve.k, MAX_K)}.",
            )
    is_dependent = bool(kind.groups) or kind.lag_weights is not None or problem.sample.probability is not None
    if is_dependent and any(smooth.curve.term.df is None for smooth in smooths.values()):
        yield note(
            "smooth_if_independent",
            "The smoothness is estimated as for independent rows of equal weight, so a curve may follow noise that "
            "these rows share. Set it with df= if a curve looks too rough.",
        )

"""Why a fit found no usable peak, or found a higher likelihood than at the one that it reports."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._engine.newton import Peak, Status
from .._engine.scan import NEAR
from .._engine.search import Solution
from .._layout.layout import Parameter
from .._rows.sample import Sample
from .._types import Array
from .._warnings import Diagnostic, Severity
from .estimate import Estimate
from .problem import Problem

_FLAT = 1e-6  # information about a direction of unit length, below which the data do not fix it
_HIGHER = 0.01  # log-likelihood by which a place far out must beat the peak to be mentioned
_LEVEL = 1e-6  # a fall in log-likelihood, over a long step, that is no fall
_POWER_REMEDY = "Fix it with power=, lower the degree, or enter the variable linearly or as a spline."


def explain(problem: Problem, peak: Peak) -> str:
    """Why a climb that did not converge stopped, and what to do."""
    if peak.status is Status.INVALID:
        return (
            "The fit did not converge: no start was found at which the likelihood of "
            f"{problem.structure.specification.response.label} is finite. Choose a link that suits the response, or "
            "pass start_params."
        )
    causes = [*_unbounded_coefficients(problem, peak), *_runaways(problem, peak)]
    if peak.status is Status.EXHAUSTED:
        causes.append(f"It stopped after {peak.iterations} iterations: if nothing else is wrong, raise maxiter.")
    return "The fit did not converge. " + " ".join(causes or [_unidentified(problem, peak)])


def _curved(problem: Problem) -> Iterator[tuple[Parameter, str]]:
    """The powers and extras that are free, each with its remedy."""
    structure = problem.structure
    remedies = {extra.name: extra.remedy for extra in structure.extras}
    for parameter in structure.parameters:
        if parameter.kind != "coefficient" and problem.free[parameter.position]:
            yield parameter, remedies.get(parameter.name, _POWER_REMEDY)


def _runaways(problem: Problem, peak: Peak) -> Iterator[str]:
    box = problem.box
    for parameter, remedy in _curved(problem):
        i = parameter.position
        value, on_limit = peak.theta[i], not box.lower[i] < peak.theta[i] < box.upper[i]
        if on_limit or (abs(value) > NEAR and peak.status is not Status.EXHAUSTED):
            logged = any(extra.log and extra.name == parameter.name for extra in problem.structure.extras)
            end = "+infinity" if value > 0 else "0" if logged else "-infinity"
            yield f"{parameter.name} runs away towards {end}: the likelihood has no finite peak in it. {remedy}".strip()


def open_ends(problem: Problem, peak: Peak) -> dict[str, str]:
    """The coefficients and extras that can move far one way at no cost in likelihood, and the way."""
    objective, free, ends = problem.objective, problem.free, {}
    unit = objective.unit[free]
    values, vectors = np.linalg.eigh(peak.evaluation.information[free][:, free] * unit * unit[:, None])
    covariance = np.zeros((objective.size, objective.size))
    covariance[np.ix_(free, free)] = (vectors / np.maximum(np.abs(values), 1e-12)) @ vectors.T
    for parameter in problem.structure.parameters:
        i = parameter.position
        # Far out, a numerical information may be all rounding, and so cannot vouch for a parameter.
        if objective.is_shape[i] or (covariance[i, i] < 1 and abs(peak.theta[i]) < NEAR * objective.unit[i]):
            continue
        # Alone, and with the others following it.
        steps = 10 * objective.unit * np.array([np.arange(objective.size) == i, covariance[i] / covariance[i, i]])
        for sign in (1, -1) if peak.theta[i] > 0 else (-1, 1):
            if any(objective.evaluate(peak.theta + sign * step, False).value > peak.value - _LEVEL for step in steps):
                ends[parameter.name] = "+infinity" if sign > 0 else "-infinity"
                break
    return ends


def _flat_directions(problem: Problem, peak: Peak, among: Array, at_least: int) -> Array:
    """(parameters, directions) that the data do not fix, in units of a large change."""
    objective = problem.objective
    unit = objective.unit[among]
    information = peak.evaluation.information[among][:, among] * unit * unit[:, None]
    if objective.likelihood.has_scale:
        information = information / max(objective.dispersion(peak.value), 1e-6 * np.median(unit) ** 2)
    values, vectors = np.linalg.eigh(information)
    flat = (np.abs(values) < max(_FLAT, 1e-13 * values.max(initial=0))) | (np.arange(len(values)) < at_least)
    directions = np.zeros((objective.size, flat.sum()))
    directions[among] = vectors[:, flat]
    return directions


def _unbounded_coefficients(problem: Problem, peak: Peak) -> Iterator[str]:
    objective, structure = problem.objective, problem.structure
    directions = _flat_directions(problem, peak, problem.free & objective.is_coefficient, 0)
    if not directions.shape[1] or objective.likelihood.quadratic:
        return
    steps = directions * objective.unit[:, None]
    size = np.linalg.norm(directions, axis=1)
    if structure.n_absorbed:  # the effects follow, and hold the other rows in place
        here = objective.eta(peak.theta)[0]
        moved = np.linalg.norm([objective.eta(peak.theta + 0.01 * step)[0] - here for step in steps.T], axis=0)
    else:
        moved = _movement(problem, peak, steps)
    for span, matrix in structure.reporting.conditioning:
        size[span] = np.linalg.norm(matrix @ steps[span], axis=1) * np.linalg.norm(np.linalg.inv(matrix), axis=0)
    named = [p.name for p in structure.parameters if size[p.position] > 0.02 * size.max()]
    names = [name for name in named if not name.endswith("Intercept")] or named
    affected = moved > 1e-3 * moved.max()
    cause = objective.likelihood.explain_drift(affected)
    yield (
        f"No finite estimate exists for {_listed(names)}. It rests on {describe_rows(problem.sample, affected)}, and "
        f"{cause}. Merge levels, drop the term or leave those rows out."
    )


def _movement(problem: Problem, peak: Peak, steps: Array) -> Array:
    """How far these steps of the coefficients move each row's predictors."""
    objective = problem.objective
    moved = np.zeros(objective.likelihood.n_rows)
    for rows in objective.blocks():
        for jacobian, span in zip(objective.linearise(peak.theta, rows, False)[1], objective.spans, strict=True):
            shifts = steps[span].T @ jacobian
            if problem.structure.hides_intercept:  # only differences count, so the commonest shift is none
                shifts = np.array([shift - _commonest(shift) for shift in shifts])
            moved[rows] += np.linalg.norm(shifts, axis=0)
    return moved


def _commonest(values: Array) -> float:
    """The value that most rows share, to rounding; 0 if no two do."""
    ordered = np.sort(values)
    counts = np.searchsorted(ordered, ordered + 1e-5 * np.ptp(ordered), "right") - np.arange(len(ordered))
    return float(ordered[np.argmax(counts)]) if counts.max() > 1 else 0.0


def describe_rows(sample: Sample, rows: Array) -> str:
    """Name the rows by the levels that they fill, if they fill any."""
    found, named = [], np.zeros(len(rows), bool)
    for design in sample.specification.designs:
        for name, factor in design.factors.items():
            if factor.levels is not None and not rows.all():
                codes = factor.evaluate(sample.variables, sample.index)
                whole = np.setdiff1d(codes[rows], codes[~rows])
                if len(whole):
                    found.append(f"{name} is {_listed([repr(factor.levels[code]) for code in whole])}")
                named |= np.isin(codes, whole)
    count, where = f"{rows.sum()} of the {len(rows)} rows", f"the rows where {' or '.join(dict.fromkeys(found))}"
    return count if not found else where if named.sum() == rows.sum() else f"{count}, among them {where}"


def _unidentified(problem: Problem, peak: Peak) -> str:
    size = np.linalg.norm(_flat_directions(problem, peak, problem.free, 1), axis=1)
    for parameter, remedy in _curved(problem):
        if size[parameter.position] > 0.1:
            return f"{parameter.name} is not identified: the likelihood is flat in it, or has no peak. {remedy}".strip()
    names = [p.name for p in problem.structure.parameters if size[p.position] > 0.1]
    return (
        f"No peak was found in {_listed(names)}: the maximum may lie where a fitted mean leaves its range, or the "
        "terms may be nearly collinear. Try another link or fewer terms."
    )


def _listed(names: list[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def higher_elsewhere(problem: Problem, solution: Solution) -> Iterator[Diagnostic]:
    """A caution if the search met a higher likelihood than at the finite peak that it reports."""
    objective, peak = problem.objective, solution.peak
    theta, value = max(solution.rivals, key=lambda rival: rival[1], default=(peak.theta, peak.value))
    gain = objective.height(value) - objective.height(peak.value)
    candidates = list(_curved(problem))
    if gain < _HIGHER or not candidates:
        return
    parameter, remedy = max(candidates, key=lambda c: abs(theta[c[0].position]) - abs(peak.theta[c[0].position]))
    name, position = parameter.name, parameter.position
    yield Diagnostic(
        "higher_far_out",
        Severity.CONVERGENCE,
        f"The estimates are at a finite peak, but the log-likelihood is higher by {gain:.2g} far out, where "
        f"{name} runs away towards {'+' if theta[position] > 0 else '-'}infinity and fits a few rows at "
        f"the end of the range. Look at those rows, and at profile(). {remedy}",
    )


def not_finite(problem: Problem, estimate: Estimate) -> str | None:
    """Why a fit at a peak still has a number that cannot be reported."""
    variance = estimate.cov.diagonal()
    exact = estimate.dispersion < 1e-20 or problem.structure.variances is not None  # a variance of 0 has no error
    wrong = ~(np.isfinite(estimate.params) & np.isfinite(variance) & ((variance > 0) | (exact & (variance == 0))))
    if not wrong.any():
        finite = np.isfinite(estimate.llf)
        return None if finite else "The fit did not converge to a finite log-likelihood. Choose another family."
    names = _listed([name for name, bad in zip(problem.structure.names, wrong, strict=True) if bad])
    if not np.isfinite(estimate.theta_cov).all():
        return f"The fit did not converge to a usable peak: {names} cannot be told apart. Use fewer terms or powers."
    return (
        f"The fit did not converge to numbers that can be reported: {names} or its variance is not a finite, positive "
        "number. Leave scale='auto', rescale the variables, or check the clusters."
    )

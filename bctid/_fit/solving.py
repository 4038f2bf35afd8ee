"""From a problem to its fit: the search, the estimates, and the review of both."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.columns import is_number
from .._engine.covariance import CovarianceType
from .._engine.newton import Peak, Settings
from .._engine.profile import RELEVANT
from .._engine.search import Solution
from .._layout.explanations import changes, reading_notes
from .._layout.layout import Role
from .._rows.partitions import fair_part
from .._types import Array
from .._warnings import Diagnostic, Severity
from . import absorbed, failures
from .covariance_options import covariance_type
from .covariances import estimate_at
from .estimate import Estimate
from .fit import Fit
from .problem import Problem
from .smoothing import maximise_smoothly, review_smooths
from .weak_limits import weak_limits

_UNCHECKED_STEP = 1e-5  # a last step so short is not worth another pass over partitions


def solve(
    problem: Problem,
    covariance: CovarianceType | None = None,
    use_t: bool | None = None,
    settings: Settings | None = None,
    starts: Sequence[Array] = (),
) -> Fit:
    """Fit without raising a warning: the caller may `announce` the diagnostics."""
    covariance = covariance or covariance_type(problem)
    if problem.is_partitioned:
        settings = replace(settings := settings or Settings(), shortcut=max(settings.shortcut, _UNCHECKED_STEP))
    if problem.structure.smooths:
        problem, solution, troubles = maximise_smoothly(problem, settings or Settings(), starts)
    else:
        solution, troubles = problem.family.maximise(problem, settings or Settings(), starts), []
    return _reviewed(problem, solution, covariance, use_t, troubles)


def with_covariance(fit: Fit, covariance: CovarianceType, use_t: bool | None) -> Fit:
    """The finished fit at the same peak, with another covariance and the cautions that go with that one."""
    reviewed = {each.code for each in finished(_reviewed(fit.problem, fit.solution, fit.covariance, None)).diagnostics}
    others = [each for each in fit.diagnostics if each.code not in reviewed]  # from the search, or from a tool
    return finished(_reviewed(fit.problem, fit.solution, covariance, use_t, others))


def _reviewed(
    problem: Problem,
    solution: Solution,
    covariance: CovarianceType,
    use_t: bool | None,
    troubles: Sequence[Diagnostic] = (),
) -> Fit:
    estimate = estimate_at(problem, solution.peak, covariance, use_t)
    reviewed = problem.family.review(fair_part(problem), solution, estimate, covariance.name)
    own = [*absorbed.review(problem, estimate), *(_with_source(problem, each) for each in reviewed)]
    unsettled = next((each for each in troubles if each.severity is Severity.FAILURE), None)
    if failure := _failure(problem, solution.peak, estimate) or unsettled:
        estimate, doubts = replace(estimate, converged=False), [failure]
    else:
        doubts = [*failures.higher_elsewhere(problem, solution), *(each for each in own if not _is_note(each))]
        cautions = (
            *troubles,
            *review_smooths(problem.stand_in, covariance),
            *weak_limits(problem, estimate, covariance),
        )
        doubts += sorted(cautions, key=_is_note)
    structure = problem.structure
    remarks = [*problem.sample.notes, *changes(structure), *reading_notes(structure, estimate.theta)]
    return Fit(problem, estimate, covariance, (*doubts, *remarks, *filter(_is_note, own)), solution)


def finished(fit: Fit) -> Fit:
    """A fit as the user gets it. The refits behind a test stay at the peak of the likelihood, and need none of this."""
    return fit.family.finished(fit)


def with_role(fit: Fit, label: str, role: Role, refit: bool) -> Fit:
    """The fit in which one special term, or all that share the power of this name, play another role.

    The other shapes start, or are held, at this one's.
    """
    fit.sample_for("A test of nonlinearity")
    roles = dict.fromkeys(fit.structure.powers.get(label, [label]), role)
    return solve_beside(fit, fit.problem.rearranged(roles), fit.covariance, hold=not refit)


def solve_beside(fit: Fit, problem: Problem, covariance: CovarianceType, hold: bool = False) -> Fit:
    """Solve a problem that differs from the fit's in a term. Its shapes start, or are held, at the fit's."""
    cut = fit.height(fit.solution.peak.value) - RELEVANT
    rivals = [] if hold else [theta for theta, value in fit.solution.rivals if fit.height(value) > cut]
    shapes = {}
    for label, term in fit.structure.terms.items():
        own = fit.theta[term.shapes]
        shapes[label] = np.array([own, *(r[term.shapes] for r in rivals if np.abs(r[term.shapes] - own).max() > 1)])
    settings = Settings(shortcut=0.0 if covariance.robust else 3e-6, resumes=True, bar=fit.solution.peak.value)
    return solve(problem.starting_from(shapes, hold), covariance, fit.estimate.use_t, settings)


def _is_note(diagnostic: Diagnostic) -> bool:
    return diagnostic.severity is Severity.NOTE


def _with_source(problem: Problem, found: Diagnostic) -> Diagnostic:
    """A warning that was found among the stand-ins says so. For the notes, the summary does."""
    if not problem.is_partitioned or _is_note(found):
        return found
    return replace(found, text=f"{found.text} (Any rows that this counts or describes are those of a subsample.)")


def _failure(problem: Problem, peak: Peak, estimate: Estimate) -> Diagnostic | None:
    if not peak.converged:
        text = problem.family.explain_failure(problem.stand_in, peak) or failures.explain(problem.stand_in, peak)
        return _with_source(problem, Diagnostic(peak.status.value, Severity.FAILURE, text))
    reason = failures.not_finite(problem, estimate)
    return None if reason is None else Diagnostic("not_finite", Severity.FAILURE, reason)


def checked_settings(problem: Problem, maxiter: Any, tol: Any, disp: bool) -> Settings:
    if not is_number(maxiter) or not 0 <= maxiter < 1e9 or maxiter != int(maxiter):
        raise ValueError(f"maxiter must be a whole number, 0 or more, not {maxiter!r}.")
    if not is_number(tol) or not 0 < tol < 1:
        raise ValueError(f"tol must be between 0 and 1, such as 1e-10, not {tol!r}.")
    return Settings(int(maxiter), tol, _tracer(problem) if disp else None)


def _tracer(problem: Problem) -> Callable[[int, float, float, Array], None]:
    structure, objective = problem.structure, problem.objective
    shown = [parameter for parameter in structure.parameters if parameter.kind != "coefficient"]
    constant = objective.likelihood.constant()

    def trace(iteration: int, value: float, decrement: float, theta: Array) -> None:
        reported = structure.reporting.forward(theta)
        powers = "".join(f", {p.name} = {reported[p.position]:.6g}" for p in shown)
        measure = (
            f"deviance = {-2 * value:.6f}"
            if problem.family.holds_scale_in_llf
            else f"log-likelihood = {objective.height(value) + constant:.6f}"
        )
        print(f"Iteration {iteration}: {measure}, decrement = {decrement:.2g}{powers}")

    return trace

"""Around the search: the checks before it, the trace during it, and the review after it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._engine.covariance import CovarianceType
from .._engine.search import Solution
from .._formula.columns import is_number
from .._results import diagnosis, notes, reliability
from .._results.estimate import Estimate
from .._types import Array
from .._warnings import ConvergenceWarning, InferenceWarning

MAX_POWERS = 60

Caution = tuple[str, type[Warning]]


def check_estimable(model: Any) -> None:
    structure, names = model._structure, model._structure.names
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"Two parameters would be named {repeated!r}. Rename the column, or write I({repeated}).")
    if model._objective.is_shape.sum() > MAX_POWERS:
        raise ValueError(f"The model has more than {MAX_POWERS} powers to search. Fix some with power=.")
    if not names:
        raise ValueError(" ".join([f"{model.formula!r} leaves nothing to estimate.", *notes.changes(structure)]))
    if model.nobs < len(names) + model._objective.likelihood.has_scale or model.df_resid <= 0:
        problem = (
            f"Too few rows: {model.nobs:g} observations cannot estimate {len(names) + len(structure.omitted)} "
            "parameters and their errors. Use fewer terms, fix powers with power=, or add data."
        )
        raise ValueError(" ".join([problem, *model._sample.notes]))


def check_settings(maxiter: Any, tol: Any) -> None:
    if not is_number(maxiter) or not 0 <= maxiter < 1e9 or maxiter != int(maxiter):
        raise ValueError(f"maxiter must be a whole number, 0 or more, not {maxiter!r}.")
    if not is_number(tol) or not 0 < tol < 1:
        raise ValueError(f"tol must be between 0 and 1, such as 1e-10, not {tol!r}.")


def tracer(model: Any) -> Callable[[int, float, float, Array], None]:
    structure, objective = model._structure, model._objective
    shown = [parameter for parameter in structure.parameters if parameter.kind != "coefficient"]
    constant = objective.likelihood.constant()

    def trace(iteration: int, value: float, decrement: float, theta: Array) -> None:
        reported = structure.reporting.forward(theta)
        powers = "".join(f", {p.name} = {reported[p.position]:.6g}" for p in shown)
        measure = (
            f"deviance = {-2 * value:.6f}"
            if model._has_moment_scale_in_llf
            else f"log-likelihood = {objective.height(value) + constant:.6f}"
        )
        print(f"Iteration {iteration}: {measure}, decrement = {decrement:.2g}{powers}")

    return trace


def reviewed(model: Any, solution: Solution, found: Estimate, kind: CovarianceType) -> tuple[Estimate, list[Caution]]:
    """The estimate with its notes, and those of them that are also warnings."""
    cautions: list[Caution] = []
    remarks = []
    if not found.converged:
        cautions.append((model._failure(solution.peak), ConvergenceWarning))
    elif problem := diagnosis.not_finite(model, found):
        found = replace(found, converged=False)
        cautions.append((problem, ConvergenceWarning))
    else:
        if higher := diagnosis.higher_elsewhere(model, solution):
            cautions.append((higher, ConvergenceWarning))
        cautions += [(message, InferenceWarning) for message in model._cautions(found)]
        for message, grave in reliability.weakness(model, found, kind):
            cautions += [(message, InferenceWarning)] * grave
            remarks += [message] * (not grave)
    structure = model._structure
    remarks += [*model._sample.notes, *notes.changes(structure), *notes.reporting_notes(structure, found.theta)]
    return replace(found, notes=(*(message for message, _ in cautions), *remarks, *model._notes(found))), cautions

"""The options of `fit`: their limits, and the trace of the iterations."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._formula.columns import is_number
from .._types import Array

MAX_POWERS = 60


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

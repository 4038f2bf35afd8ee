"""The random effects in the summary: their variances, a test of each, and the groups."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._engine.newton import Settings, climb
from ..._engine.objective import Objective
from ..._fit.fit import Fit, Section, lasting
from ..._fit.problem import Problem
from ..._inference.comparison import boundary_pvalue
from ..._inference.critical import parameter_df
from ..._rows.sample import SLOPES, Specification
from ..._types import Array
from .columns import RandomColumns, component_names, slope_names, whitening
from .predicted import grouped, variance_map


def parameter_names(specification: Specification) -> list[str]:
    slopes = slope_names(specification)
    pairs = ((slopes[j], slopes[i]) for i, j in zip(*np.tril_indices(len(slopes)), strict=True))
    own = [f"var({first})" if first == second else f"cov({first}, {second})" for first, second in pairs]
    return own + [f"var({name})" for name in component_names(specification)]


def group_name(specification: Specification) -> str:
    return specification.argument_columns["groups"] or "Group"


def facts(fit: Fit, scale: str, shares: Array) -> list[tuple[str, str]]:
    """`shares` are those of the groups' own effects and of each component, in each row."""
    sizes, specification = grouped(fit).sizes, fit.structure.specification
    span = f"{sizes.min()}" if sizes.min() == sizes.max() else f"{sizes.min()} to {sizes.max()}"
    notes = ", ".join(filter(None, [scale, "mean" if np.ptp(shares, axis=1).any() else ""]))
    found = [("No. Groups", f"{len(sizes)}"), ("Group Size", span)]
    found.append(("Intraclass Corr.", f"{shares.sum(axis=0).mean():.3f}" + (f" ({notes})" if notes else "")))
    parts = list(zip([group_name(specification), *component_names(specification)], shares.mean(axis=1), strict=True))
    parts = parts if SLOPES in specification.random else parts[1:]
    return found + [(f"Share of {name}", f"{share:.3f}") for name, share in parts if len(parts) > 1]


def blocks(fit: Fit, table: pd.DataFrame) -> list[Section]:
    """The table of estimates, split into the fixed effects and the variances."""
    variances, structure, params = variance_map(fit), fit.structure, fit.estimate.params
    own = np.arange(structure.n_in_predictors, len(params))[variances.own]
    rows = np.append(own, len(params) - 1) if variances.relative else own
    fixed = table.iloc[np.delete(np.arange(len(params)), rows)].copy()
    if fit.estimate.satterthwaite is not None and fit.estimate.use_t:
        df = np.delete(np.round(parameter_df(fit), 1), rows)
        fixed.insert(2, "df", np.where(fixed.iloc[:, 2].isna(), np.nan, df))
    random = table.iloc[rows, [0, 1, 4, 5]].set_axis(["variance", *table.columns[[1, 4, 5]]], axis=1)
    with np.errstate(all="ignore"):
        roots = np.sqrt(np.where(variances.is_variance, params[own], np.nan))
        matrix = variances.matrix(params[own])
        correlations = (matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal())))[np.tril_indices(len(matrix))]
    standard = np.where(variances.is_variance, roots, np.pad(correlations, (0, len(variances.units))))
    tests = variance_tests(fit)
    if variances.relative:
        sigma, error, lower, upper = random.iloc[-1]
        random.iloc[-1] = sigma**2, 2 * sigma * error, max(lower, 0.0) ** 2, upper**2
        random.index = [*random.index[:-1], f"Residual, {random.index[-1]}^2"]
        standard, tests = np.append(standard, sigma), np.vstack((tests, [np.nan, np.nan]))
    random["sd" if variances.is_variance.all() else "sd or corr"] = standard
    random[["LR chi2", "P>chibar2"]] = tests
    return [("", fixed), (f"Random effects of {group_name(structure.specification)}", random)]


@lasting("variance_tests")
def variance_tests(fit: Fit) -> Array:
    """(variances and covariances, 2): the deviance and the p-value of dropping each random effect.

    An intercept beside a slope has none, since that test would depend on where the slope's variable is 0.
    """
    variances, slopes = variance_map(fit), slope_names(fit.structure.specification)
    tests, r = np.full((len(variances.is_variance), 2), np.nan), variances.n_slopes
    for kind, position in enumerate(np.flatnonzero(variances.is_variance) if fit.converged else ()):
        if kind < r and r > 1 and slopes[kind] == "Intercept":
            continue
        # With a slope standardised last, its row of the Cholesky factor is all that it adds.
        problem = _with_slope_last(fit, kind) if kind < r - 1 else fit.problem
        last = r * (r + 1) // 2
        held = np.arange(last - r, last) if kind < r else np.array([position])
        if (value := _height_without(fit, problem, held)) is not None:
            deviance = max(round(2 * (fit.solution.peak.value - value), 8), 0.0) + 0.0
            tests[position] = deviance, boundary_pvalue(deviance, len(held))
    return tests


def _with_slope_last(fit: Fit, kind: int) -> Problem:
    variances, sample, r = variance_map(fit), fit.sample, variance_map(fit).n_slopes
    order = [*np.delete(np.arange(r), kind), kind]
    matrix = whitening(RandomColumns.of(sample.specification, sample.variables, sample.index).values[order])
    structure = replace(fit.structure, variances=replace(variances, whitening=matrix[:, np.argsort(order)]))
    return replace(fit.problem, structure=structure).on_rows(sample)


def _height_without(fit: Fit, problem: Problem, held: Array) -> float | None:
    """The peak with some of the variances' extras at 0, or None if there is none."""
    objective: Objective = problem.objective
    first = objective.extras.start + variance_map(fit).first
    box, start = problem.box.holding(first + held, 0.0), fit.solution.peak.theta
    if (peak := climb(objective, start, box, Settings(tol=1e-8))).converged:
        return peak.value
    assert problem.data is not None
    peak = fit.family.maximise(replace(problem, data=problem.data._replace(box=box)), Settings(), ()).peak
    return peak.value if peak.converged else None

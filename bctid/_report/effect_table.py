"""Every variable's effect, with its limits and its test."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.columns import as_numbers
from .._fit.fit import Fit
from .._inference.association import variable_test
from .._inference.critical import check_alpha
from .._inference.outcomes import Outcome, reported
from .._inference.submodels import formula_terms, markers, terms_of
from .._prediction.averages import fitted_quantiles
from .._prediction.effects import effect
from .._prediction.names import shown
from .._prediction.predictions import averaging_weights
from .._prediction.varied import weighted_quantiles
from .._progress import counted
from .._rows import variables
from .._rows.rows import Rows, fitted_rows
from .._tables import PaperTable
from .._types import Array
from .._warnings import InferenceWarning, collecting, warn

NUMBERS = ["estimate", "se", "lower", "upper"]
_TAILS = (0.25, 0.1, 0.0)  # the quartiles, or where ties make them equal the next pair that differ


class Contrasts(NamedTuple):
    """One variable's rows, as plain data."""

    labels: list[str]
    at: list[Any]
    ref: Any
    numbers: list[list[float]]
    limits: str  # how they were found
    remarks: list[str]  # the warnings that go with them


def effect_table(
    fit: Fit, at: Any = None, ref: Any = None, alpha: float = 0.05, *, level: str | None = None
) -> pd.DataFrame:
    """Every variable's odds ratio, hazard ratio or difference, with limits and a test of all its terms together.

    A number compares its upper quartile with its lower, or its 90th and 10th percentiles or its extremes if those are
    equal. A factor compares each level with its reference. Each row is what `effect` gives, so a variable in an
    interaction is averaged over the fitted rows. A column that only marks where a ``zero=True`` variable is above 0 is
    part of that variable, and has no row.

    Parameters
    ----------
    at : dict, optional
        Other values to compare with the reference, by variable, such as ``{"age": [60, 70]}``.
    ref : dict, optional
        Other reference values, by variable, such as ``{"age": 50}``.
    alpha : float
        One minus the level of the limits.
    level : {"population", "group", "marginal"}, optional
        In a mixed model, as in `effect`.

    Returns
    -------
    pandas.DataFrame
        Indexed by (variable, contrast), with the columns `at`, `ref`, `estimate`, `se`, `lower`, `upper` and `pvalue`.
        The scale is in ``columns.name`` and ``attrs["scale"]``. `pvalue` is the variable's, as `anova` would find it
        for all its terms at once, and is the same in each of its rows. What cannot be computed is NaN, with a warning.
        `to_latex` escapes the names unless told otherwise.
    """
    alpha, options = check_alpha(alpha), {} if level is None else {"level": level}

    def contrasts(name: str, at: Any, ref: Any) -> Contrasts | None:
        if at is None and ref is None and level is None:
            return usual_contrasts(fit, name, alpha)
        fit.sample_for("effect_table() with at= or ref=" if level is None else "effect_table() with level=")
        return _contrasts(fit, name, at, ref, alpha, **options)

    return table_of_effects(fit, contrasts, partial(variable_test, fit), at, ref)


def table_of_effects(
    fit: Fit,
    contrasts: Callable[[str, Any, Any], Contrasts | None],
    test: Callable[[str], Outcome | None],
    at: Any,
    ref: Any,
) -> pd.DataFrame:
    """From each variable's test, and its contrasts at any given values. None says that they need the data."""
    at, ref = _by_variable(fit, at, "at"), _by_variable(fit, ref, "ref")
    listed = variables.variable_names(fit.structure.specification)
    names = [name for name in listed if name not in markers(fit) or name in at or name in ref]
    tests = reported(fit, "effect_table", {name: test(name) for name in counted(names, "test")})
    rows, labels, remarks = [], [], []
    for name in counted(names, "effect"):
        found = contrasts(name, at.get(name), ref.get(name))
        if found is None:
            raise ValueError(
                "effect_table() needs the data, which were removed. Call it with the same alpha before saving, or save "
                "with remove_data=False."
            )
        labels += [(name, label) for label in found.labels]
        rows += [[a, found.ref, *own, tests["pvalue"][name]] for a, own in zip(found.at, found.numbers, strict=True)]
        remarks += found.remarks
    for remark in dict.fromkeys(remarks):
        warn(remark, InferenceWarning)
    scale = fit.family.effect_scale(fit).name
    index = pd.MultiIndex.from_tuples(labels, names=["variable", "contrast"])
    table = PaperTable(rows, index, pd.Index(["at", "ref", *NUMBERS, "pvalue"], name=scale))
    table.attrs.update(scale=scale, reasons=tests.attrs["reasons"])
    return table


def usual_contrasts(fit: Fit, name: str, alpha: float) -> Contrasts | None:
    """Those of the default values, which outlive the rows. None if the rows were removed first."""
    key = f"effect of {name} at {alpha!r}{' by t' if fit.estimate.use_t else ''}"
    if key not in fit.kept:
        if not fit.has_data:
            return None
        try:
            found = _contrasts(fit, name, None, None, alpha)
        except Exception as error:  # one variable must not stop the table of the others
            found = Contrasts(
                [""], [np.nan], np.nan, [[np.nan] * 4], "wald", [f"{name} has no effect to show. {error}"]
            )
        fit.kept[key] = tuple(found)
    return Contrasts(*fit.kept[key])


def _by_variable(fit: Fit, given: Any, option: str) -> dict[str, Any]:
    if not isinstance(given, Mapping | pd.Series | None):
        raise ValueError(f"{option} must map variables' names to values, as in {{'x': 2}}, not {given!r:.60}.")
    pairs = () if given is None else given.items()
    return {variables.resolve(fit.structure.specification, name): values for name, values in pairs}


def _contrasts(fit: Fit, name: str, at: Any, ref: Any, alpha: float, **options: Any) -> Contrasts:
    rows, quantiles = (
        fitted_rows(fit.sample.stand_in),
        partial(fitted_quantiles, fit, name) if fit.is_partitioned else None,
    )
    variables.require_settable(rows, name)
    at, ref = compared_values(rows, averaging_weights(fit.stand_in, None, rows), name, at, ref, quantiles)
    return as_contrasts(fit, name, partial(effect, fit, name, at, ref, alpha, **options))


def compared_values(
    rows: Rows, weights: Array, name: str, at: Any, ref: Any, quantiles: Callable[[Any], Array] | None = None
) -> tuple[Any, Any]:
    """`at` and `ref`, with the defaults that these rows suggest, or the `quantiles` of all that they stand in for."""
    usual = variables.levels(rows, name)
    if usual is None:
        x = as_numbers(rows.variables[name], name)
        tails = _TAILS[-1:] if ((x == x.min()) | (x == x.max())).all() else _TAILS
        quantiles = quantiles or partial(weighted_quantiles, x, weights)
        pairs = (quantiles([t, 1 - t]) if t else np.array([x.min(), x.max()]) for t in tails)
        usual = next((pair for pair in pairs if pair[0] < pair[1]), x[:2]).tolist()
        at = usual[1:] if at is None else at
    ref = usual[0] if ref is None else ref
    at = [level for level in usual if level != variables.as_level(ref, usual)] or usual if at is None else at
    return at, ref


def as_contrasts(fit: Fit, name: str, effects: Callable[[], pd.DataFrame]) -> Contrasts:
    """From a table such as `effect` gives, with the warnings that making it raises."""
    with collecting() as raised:
        table = effects()
    values, ref = table.index.tolist(), table.attrs["ref"]
    labels = [f"{shown(value)} vs {shown(ref)}{_elsewhere(fit, name)}" for value in values]
    remarks = [each.text for each in raised]
    return Contrasts(labels, values, ref, table[NUMBERS].to_numpy().tolist(), table.attrs["limits"], remarks)


def _elsewhere(fit: Fit, name: str) -> str:
    """A variable that only changes the spread or the shape has a test, but by the model's form hardly an effect."""
    terms = formula_terms(fit)
    entered = sorted({terms[term].predictor for term in terms_of(fit, name)})
    names = fit.structure.specification.predictor_names
    return "" if 0 in entered else f" (in {', '.join(names[k] for k in entered)} only)"

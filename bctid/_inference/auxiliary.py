"""The fitted power columns and the auxiliary columns b * x**p * log(x), in the user's units."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._engine.product import tensor
from .._fit.fit import Fit
from .._formula.design import Columns
from .._layout.layout import kept_multipliers
from .._layout.reporting import SummandMap
from .._layout.structure import Structure
from .._progress import pulse
from .._rows.sample import Sample
from .._types import Array

SUFFIX = ".aux"


def auxiliary_design(fit: Fit) -> pd.DataFrame:
    """Every column of the model at the fitted powers, named as its coefficient, then the auxiliary columns."""
    structure, sample = fit.structure, fit.sample_for("The auxiliary columns")
    rows = _columns(structure, sample, fit.theta)
    named = {p.name: rows[p.position] for p in structure.parameters if p.kind == "coefficient"}
    powers = (p for p in structure.parameters if p.kind == "power" and p.position in rows)
    named.update({column_name(p.name): rows[p.position] for p in powers})
    return pd.DataFrame(named, sample.index)


def parameter_columns(structure: Structure, sample: Sample, theta: Array | None) -> Array:
    """(rows, coefficients and powers), in the parameters' order. Powers that have met repeat their shared column."""
    rows = _columns(structure, sample, theta)
    listed = [p.position for p in structure.parameters if p.kind != "extra"]
    columns = [rows[max(known for known in rows if known <= position)] for position in listed]
    return np.array(columns).reshape(len(listed), len(sample.y)).T


def _columns(structure: Structure, sample: Sample, theta: Array | None) -> dict[int, Array]:
    """By position in theta, which is needed only if powers are estimated."""
    rows: dict[int, Array] = {}
    for layout, columns, span in zip(structure.layouts, sample.columns, structure.spans, strict=True):
        rows.update(enumerate(layout.candidates(columns)[layout.kept], span.start))
        pulse()
        for term in (term for term in structure.summands if span.start <= term.shapes.start < span.stop):
            assert theta is not None
            fitted, auxiliary = _term_columns(structure, term, columns, theta)
            rows.update(enumerate(fitted, term.coefficients.start))
            pulse()
            for position, column in auxiliary:  # a power's column sums those of all its terms
                leader = int(structure.reporting.ties.leader[position])
                rows[leader] = rows.get(leader, 0.0) + column
    return rows


def _term_columns(
    structure: Structure, term: SummandMap, columns: Columns, theta: Array
) -> tuple[Array, list[tuple[int, Array]]]:
    """The term's columns, and its derivative in each power, under the position of the first that equals it."""
    reported, multipliers = structure.reporting.forward(theta), kept_multipliers(term.layout, columns)
    multipliers = np.ones((1, columns.linear.shape[1])) if multipliers is None else multipliers
    curves, slopes = [], []
    for factor in term.factors:
        x, zero = columns.x[factor.layout.label], structure.reporting.zero(factor, theta)
        own = factor.curve.reported_columns(x, reported[factor.shapes], factor.layout.centred, zero)
        curves.append(own[0])
        slopes.append(own[1])
    auxiliary = []
    for k, factor in enumerate(term.factors):
        powers = reported[factor.shapes].tolist()
        for a, power in enumerate(powers):
            slope = np.where(np.arange(len(powers))[:, None] == a, slopes[k], 0.0)
            column = reported[term.coefficients] @ tensor([multipliers, *curves[:k], slope, *curves[k + 1 :]])
            auxiliary.append((factor.shapes.start + powers.index(power), column))
    return tensor([multipliers, *curves]), auxiliary


def transformed(fit: Fit) -> pd.DataFrame:
    """The fitted power columns and the auxiliary columns, for the fitted rows.

    Returns
    -------
    pandas.DataFrame
        ``bt(x)`` is x**p, shifted, scaled and centred as the summary says. ``bt(x).aux`` is the derivative of the
        fitted term in p, b * x**p * log(x); powers that have met share one such column. A shared power
        has one too, the sum over its terms, and so has a variable that is in several terms.
    """
    design = auxiliary_design(fit)
    plain = [p.name for p in fit.structure.parameters if p.kind == "coefficient" and p.label is None]
    return design.drop(columns=plain)


def auxiliary_fit(fit: Fit, as_params: bool = False) -> Any:
    """statsmodels' fit of `auxiliary_design`, or with its columns in the order of the parameters."""
    if fit.structure.smooths:
        raise AttributeError("aux_results: statsmodels would fit a smooth without its penalty. Use bs() for that.")
    if fit.structure.n_absorbed:
        raise AttributeError("aux_results: statsmodels would need the dummies that absorb= avoids. Use C() for it.")
    design = auxiliary_design(fit)
    if as_params:
        names = (column_name(p.name) if p.kind == "power" else p.name for p in fit.structure.parameters)
        design = design[[name for name in names if name in design]]
    # The coefficients of the auxiliary columns are 0.
    return fit.family.auxiliary_fit(fit, design, fit.params.reindex(design.columns, fill_value=0.0).to_numpy())


def column_name(power: str) -> str:
    """The name of a power's auxiliary column."""
    return power.removesuffix(".power") + SUFFIX

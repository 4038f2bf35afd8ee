"""The fitted power columns and the auxiliary columns b * x**p * log(x), in the user's units."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._fit.fit import Fit
from .._formula.design import Columns
from .._layout.layout import TermLayout
from .._layout.structure import Structure
from .._rows.sample import Sample
from .._types import Array

SUFFIX = ".aux"


def auxiliary_design(fit: Fit) -> pd.DataFrame:
    """Every column of the model at the fitted powers, named as its coefficient, then the auxiliary columns."""
    structure, sample = fit.structure, fit.sample_for("The auxiliary columns")
    rows = _columns(structure, sample, fit.theta)
    named = {p.name: rows[p.position] for p in structure.parameters if p.kind == "coefficient"}
    powers = (p for p in structure.parameters if p.kind == "power" and p.position in rows)
    named.update({p.name.removesuffix(".power") + SUFFIX: rows[p.position] for p in powers})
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
    for layout, columns, span, prefix in zip(
        structure.layouts, sample.columns, structure.spans, structure.prefixes, strict=True
    ):
        rows.update(enumerate(layout.candidates(columns)[layout.kept], span.start))
        for term in layout.estimated:
            assert theta is not None
            label, reported = prefix + term.label, structure.reporting.forward(theta)
            mapped, zero = structure.terms[label], structure.zero(label, theta)
            coefficients = reported[mapped.coefficients].reshape(-1, term.degree)
            fitted, auxiliary = _term_columns(term, columns, reported[mapped.shapes], coefficients, zero)
            rows.update(enumerate(fitted, mapped.coefficients.start))
            rows.update((mapped.shapes.start + a, column) for a, column in auxiliary.items())
    return rows


def _term_columns(
    term: TermLayout, columns: Columns, parameters: Array, coefficients: Array, zero: float
) -> tuple[Array, dict[int, Array]]:
    """The term's columns, and its derivative in each distinct power."""
    x, multipliers, powers = columns.x[term.label], term.multipliers(columns), parameters.tolist()
    multipliers = np.ones((1, len(x))) if multipliers is None else multipliers[list(term.kept)]
    curves, slopes = term.curve.reported_columns(x, parameters, term.centred, zero)
    auxiliary: dict[int, Array] = {}
    for power, column in zip(powers, (coefficients.T @ multipliers) * slopes, strict=True):
        auxiliary[powers.index(power)] = auxiliary.get(powers.index(power), 0.0) + column
    return (multipliers[:, None] * curves).reshape(-1, len(x)), auxiliary


def transformed(fit: Fit) -> pd.DataFrame:
    """The fitted power columns and the auxiliary columns, for the fitted rows.

    Returns
    -------
    pandas.DataFrame
        ``bt(x)`` is x**p, shifted, scaled and centred as the summary says. ``bt(x).aux`` is the derivative of the
        fitted term in p, b * x**p * log(x); powers that have met share one such column.
    """
    design = auxiliary_design(fit)
    plain = [p.name for p in fit.structure.parameters if p.kind == "coefficient" and p.label is None]
    return design.drop(columns=plain)


def auxiliary_start(fit: Fit, design: pd.DataFrame) -> Array:
    """The coefficients of `auxiliary_design` at the fit: those of the auxiliary columns are 0."""
    return fit.params.reindex(design.columns, fill_value=0.0).to_numpy()

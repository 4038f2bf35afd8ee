"""Prediction beyond the fitted range: B-splines that go on as straight lines, and the warning that goes with them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._data.columns import as_numbers
from ..._formula.expression import Expression
from ..._rows.rows import Rows
from ..._rows.sample import Sample, Specification
from ..._terms.smooth import outside_range

Ranges = dict[str, tuple[float, float]]


def extend_splines(specification: Specification) -> Specification:
    """The same formulas, with every bs() defined for all values."""

    def extended(expression: Expression) -> Expression:
        states = (replace(s, kind="extended_bs") if s.kind == "bs" else s for s in expression.states)
        return replace(expression, states=tuple(states))

    designs = tuple(
        replace(design, factors={n: replace(f, expression=extended(f.expression)) for n, f in design.factors.items()})
        for design in specification.designs
    )
    return replace(specification, designs=designs)


def covariate_names(specification: Specification) -> list[str]:
    return list(dict.fromkeys(name for expression in specification.expressions for name in expression.variables))


def fitted_ranges(sample: Sample) -> Ranges:
    """The least and greatest value of each variable that enters as a number."""
    ranges = {}
    for design in sample.specification.designs:
        numeric = [f.expression for f in design.factors.values() if f.levels is None]
        for expression in numeric + [term.expression for term in design.curves.values()]:
            for name in expression.variables:
                values = np.asarray(sample.variables[name])
                if values.ndim == 1 and values.dtype.kind in "fiu":
                    ranges[name] = float(np.nanmin(values)), float(np.nanmax(values))
    return ranges


def warn_outside(ranges: Ranges, rows: Rows) -> None:
    for name, (low, high) in ranges.items():
        values = as_numbers(rows.variables[name], name)
        if text := outside_range(name, values, low, high, "The curves are extrapolated there"):
            rows.warn_once(f"outside {name}", text)

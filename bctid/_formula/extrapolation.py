"""Prediction beyond the fitted range: B-splines that go on as straight lines, and the warning that goes with them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._types import Array
from .._warnings import InferenceWarning, warn
from .columns import as_numbers
from .expression import Expression
from .sample import Sample, Specification
from .stateful import State

Ranges = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class ExtendedSpline:
    """A frozen bs() that follows its tangent beyond each end, as cr() does."""

    spline: State

    def transform(self, x: Any, *args: Any, **kwargs: Any) -> Array:
        x, settings = as_numbers(x, "The first argument"), self.spline.settings
        low, high = settings["lower_bound"], settings["upper_bound"]
        if not len(x):  # patsy refuses zero rows
            return self.transform([low])[:0]
        inside = np.clip(x, low, high)
        basis, out = np.array(self.spline.apply((inside,), {})), np.flatnonzero(x != inside)
        if len(out):
            step = np.where(x[out] < low, 1e-8, -1e-8) * (high - low)
            change = self.spline.apply((inside[out] + step,), {}) - basis[out]
            basis[out] += change * ((x - inside)[out] / step).reshape(-1, 1)
        return basis


def extend_splines(specification: Specification) -> Specification:
    """The same formulas, with every bs() defined for all values."""

    def extended(expression: Expression) -> Expression:
        states = (State("custom", {"transform": ExtendedSpline(s)}) if s.kind == "bs" else s for s in expression.states)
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
        for expression in numeric + [term.expression for term in design.powers.values()]:
            for name in expression.variables:
                values = np.asarray(sample.variables[name])
                if values.ndim == 1 and values.dtype.kind in "fiu":
                    ranges[name] = float(np.nanmin(values)), float(np.nanmax(values))
    return ranges


def warn_outside(ranges: Ranges, variables: Mapping[str, Any]) -> None:
    for name, (low, high) in ranges.items():
        values, slack = as_numbers(variables[name], name), 1e-12 * (high - low)
        if (outside := (values < low - slack) | (values > high + slack)).any():
            warn(
                f"{name} is outside the fitted range, {low:g} to {high:g}, in {outside.sum()} of {len(values)} rows "
                f"(such as {values[outside][0]:g}). The curves are extrapolated there and may be far off.",
                InferenceWarning,
            )

"""What must move when a variable does: a column that says whether it is above 0, and per-row arguments."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._formula.expression import Expression
from .._types import Array
from .sample import Sample, Specification

_REPEATS = 3  # rows for each value, before a variable's values at x = 0 are taken for a pattern


class Indicator(NamedTuple):
    """A variable that had one value where a zero=True term's argument was at most 0, and another where it was not."""

    argument: Expression
    values: pd.Series  # those two

    def at(self, x: Array, index: pd.Index) -> pd.Series:
        return self.values.iloc[(np.ravel(x) > 0).astype(np.intp)].set_axis(index)


def indicators(sample: Sample) -> dict[str, Indicator]:
    """By the name of the variable. One that marks several terms cannot follow them all, so it is left out."""
    sample, separated = sample.stand_in, list(separated_by_zero(sample))
    return {
        name: Indicator(argument, sample.variables[name].iloc[[positive.argmin(), positive.argmax()]])
        for name, argument, positive, codes in separated
        if codes.max() == 1 and sum(other == name for other, *_ in separated) == 1
    }


def separated_by_zero(sample: Sample) -> Iterator[tuple[str, Expression, Array, Array]]:
    """The variables whose values tell on which side of 0 a zero=True term is; that side; and codes of the values."""
    sample, specification = sample.stand_in, sample.specification
    for design, columns in zip(specification.designs, sample.columns, strict=True):
        for label, term in design.curves.items():
            if not term.term.has_spike or (positive := columns.x[label] > 0).all():
                continue
            for name in _covariates(specification, sample.variables):
                if name not in term.expression.variables:
                    codes = pd.factorize(sample.variables[name], use_na_sentinel=False)[0]
                    at_zero = np.bincount(codes[~positive], minlength=codes.max() + 1) > 0
                    patterned = codes.max() == 1 or _REPEATS * at_zero.sum() <= (~positive).sum()
                    if patterned and not at_zero[codes[positive]].any():
                        yield name, term.expression, positive, codes


def argument_sources(
    specification: Specification, variables: Mapping[str, Any], numbers: Mapping[str, Array], named: Mapping[str, Any]
) -> dict[str, str]:
    """The covariate that each per-row argument is: the one that `named` gives, or else one with the same values."""
    sources = {}
    for argument, values in numbers.items():
        if isinstance(column := named.get(argument), str) and column in variables:
            sources[argument] = column
        elif len(values) and values.min() < values.max():
            for name in _covariates(specification, variables):
                if variables[name].dtype.kind in "fiub" and np.array_equal(variables[name], values):
                    sources.setdefault(argument, name)
    return sources


def _covariates(specification: Specification, variables: Mapping[str, Any]) -> list[str]:
    names = dict.fromkeys(name for expression in specification.expressions for name in expression.variables)
    return [name for name in names if np.ndim(variables[name]) == 1]

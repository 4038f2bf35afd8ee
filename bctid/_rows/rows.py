"""Rows to predict for: new data or the fitted sample, read under the frozen design."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import as_numbers, missing_rows, take
from .._data.table import Table
from .._formula.binding import gather
from .._formula.design import Columns
from .._formula.expression import Expression
from .._types import Array
from .._warnings import InferenceWarning, warn
from .sample import Sample, Specification, missing_by_name, read_argument, response_values
from .ties import Indicator

_NEUTRAL = {"offset": 0.0, "exposure": 1.0}  # what a prediction assumes when it is given none


@dataclass(frozen=True)
class Rows:
    """The complete rows among those given. `spread` puts a result back among all of them."""

    specification: Specification
    all_index: pd.Index
    positions: Array | None  # of the complete rows; None if all are
    index: pd.Index
    variables: dict[str, Any]
    arguments: dict[str, Any]
    known_columns: tuple[Columns, ...] | None = None
    indicators: Mapping[str, Indicator] = field(default_factory=dict)  # variables that follow others
    sources: Mapping[str, str] = field(default_factory=dict)  # the variable that each per-row argument follows
    warned: set[str] = field(default_factory=set)  # shared by all the rows that are made from these
    mixtures: Mapping[str, Array] = field(default_factory=dict)  # shares of an absorbed factor's levels, in every row

    def warn_once(self, topic: str, message: str) -> None:
        """One call may evaluate its rows many times."""
        if topic not in self.warned:
            self.warned.add(topic)
            warn(message, InferenceWarning)

    def columns(self) -> tuple[Columns, ...]:
        if self.known_columns is not None:
            return self.known_columns
        for expression in self.specification.expressions:
            if not expression.row_by_row:
                warn(
                    f"{expression.code} depends on all the rows given, so it means something else here than in the "
                    "fit. Use center() or standardize(), or compute the column before you fit.",
                    InferenceWarning,
                )
        return tuple(design.evaluate(self.variables, self.index) for design in self.specification.designs)

    def response(self) -> Array:
        """The response, if it was asked for when the rows were read."""
        return response_values(self.specification.response, self.variables, self.index)

    def changed(self, **values: Any) -> Rows:
        """The same rows with some variables set to other values, and with all that follows those variables."""
        new = {name: pd.Series(value, self.index, name=name) for name, value in values.items()}
        variables = {**self.variables, **new}
        for name, indicator in self.indicators.items():
            if name not in values and not values.keys().isdisjoint(indicator.argument.variables):
                with np.errstate(all="ignore"):
                    x = indicator.argument.evaluate(variables, numeric=True)
                variables[name] = new[name] = indicator.at(x, self.index)
        moved = {argument: as_numbers(new[name], name) for argument, name in self.sources.items() if name in new}
        return replace(self, variables=variables, arguments={**self.arguments, **moved}, known_columns=None)

    def take(self, rows: Array) -> Rows:
        index = self.index[rows]
        variables, arguments = (
            {name: take(values, rows, index) for name, values in group.items()}
            for group in (self.variables, self.arguments)
        )
        known = self.known_columns and tuple(columns.take(rows) for columns in self.known_columns)
        ties = self.indicators, self.sources, self.warned, self.mixtures
        return Rows(self.specification, index, None, index, variables, arguments, known, *ties)

    def spread(self, values: Array) -> Array:
        """Values for the complete rows, along the first axis, with NaN for the others."""
        if self.positions is None:
            return values
        full = np.full((len(self.all_index), *values.shape[1:]), np.nan)
        full[self.positions] = values
        return full

    def series(self, values: Array, name: Any = None) -> pd.Series:
        return pd.Series(self.spread(values), self.all_index, name=name)


def fitted_rows(sample: Sample) -> Rows:
    return Rows(
        sample.specification, sample.index, None, sample.index, sample.variables, sample.arguments, sample.columns
    )


def new_rows(
    specification: Specification,
    data: Any,
    numbers: Mapping[str, Any] | None = None,
    labels: Mapping[str, Any] | None = None,
    with_response: bool = False,
    more: Sequence[Expression] = (),
) -> Rows:
    """Read new data. A per-row argument of None comes from the column that the fit named for it, if there is one."""
    expressions = [*specification.expressions, *more, *(specification.response.expressions if with_response else ())]
    table = Table(data, [name for expression in expressions for name in expression.columns])
    variables = gather(expressions, table, {})
    arguments = {}
    for name, value in {**(numbers or {}), **(labels or {})}.items():
        column = specification.argument_columns.get(name)
        if value is None and column is not None and column in table:
            value = column
        if value is not None:
            arguments[name] = read_argument(table, value, name, name in (numbers or {}))
        elif name in specification.argument_columns and name in _NEUTRAL:
            message = f"The model has an {name}, but the new data have none, so it is {_NEUTRAL[name]:g} here."
            warn(f"{message} Pass {name}= to set it.", InferenceWarning)
    absent: Sequence[Array] = [
        *missing_by_name(expressions, variables, table.index).values(),
        *map(missing_rows, arguments.values()),
    ]
    incomplete = np.any(absent, axis=0) if absent else np.zeros(len(table.index), bool)
    positions = np.flatnonzero(~incomplete) if incomplete.any() else None
    index = table.index if positions is None else table.index[positions]
    variables, arguments = (
        {name: take(values, positions, index) for name, values in group.items()} for group in (variables, arguments)
    )
    return Rows(specification, table.index, positions, index, variables, arguments)

"""The rows that a model is fitted to, and the frozen formulas that describe them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from .._data.columns import (
    as_numbers,
    clean,
    decode,
    is_text,
    looks_numeric,
    missing_rows,
    take,
)
from .._data.table import Table, combined
from .._formula.design import Columns, Design
from .._formula.expression import Categorical, Expression
from .._formula.factors import Factor
from .._formula.parsing import Response
from .._types import Array
from .._warnings import Diagnostic, note

SLOPES = ""
_EVENT_WORDS = ("dead", "died", "death", "event", "failed", "failure", "relapse", "yes")  # only to word a remedy


@dataclass(frozen=True)
class Request:
    """What a model asks to have read. Per-row arguments that are None are ignored."""

    formula: str
    more_formulas: Mapping[str, str] = field(default_factory=dict)  # right sides of further predictors, by name
    numbers: Mapping[str, Any] = field(default_factory=dict)  # per-row arguments, read as floats
    labels: Mapping[str, Any] = field(default_factory=dict)  # per-row arguments, kept as Series
    force_intercept: bool = False
    ordinal: bool = False  # an ordered categorical response is read as its codes
    absorb: Any = None  # the columns whose levels have effects that are not listed
    # Right sides of random effects: under SLOPES that of a group's own, and the variance components by their names.
    random_formulas: Mapping[str, str] = field(default_factory=dict)
    required: tuple[str, ...] = ()  # the labels for lack of which a row is refused, and not left out


@dataclass(frozen=True)
class Specification:
    """The frozen formulas, with no data."""

    formula: str
    response: Response
    designs: tuple[Design, ...]
    predictor_names: tuple[str, ...]  # the first is ""
    argument_columns: dict[str, str | None]  # each per-row argument given, and its column if it was named
    absorbed: dict[str, Factor] = field(default_factory=dict, kw_only=True)  # by the name of the column
    random: dict[str, Design] = field(default_factory=dict)  # a component's has no columns, only its terms

    @property
    def prefixes(self) -> tuple[str, ...]:
        """Of each predictor's parameter names."""
        return tuple(name and f"{name}:" for name in self.predictor_names)

    @property
    def expressions(self) -> list[Expression]:
        listed = [expression for design in self.designs for expression in design.expressions]
        return listed + [factor.expression for factor in self.absorbed.values()]


class Totals(NamedTuple):
    """What a sample that holds only some of the fitted rows knows of them all."""

    n_rows: int
    nobs: float
    mean_probability: float  # of the probability weights as they were given
    response: tuple[float, float] | None = None  # the mean and the spread of the family's `response_line`
    is_part: bool = False  # its rows are just any, so they may be all alike, and nothing can be measured on them


@dataclass(frozen=True)
class Sample:
    """`y` is (rows,), or (rows, 2) for censoring bounds or a two-column response."""

    is_partitioned: ClassVar[bool] = False

    specification: Specification
    table: Table
    variables: dict[str, Any]
    y: Array
    columns: tuple[Columns, ...]
    arguments: dict[str, Any]
    notes: tuple[Diagnostic, ...] = ()
    # For each kind of weight that was 0 in rows that are otherwise complete, those rows' labels. It is not saved.
    weightless: Mapping[str, Mapping[str, pd.Series]] = field(default_factory=dict)
    totals: Totals | None = None

    @property
    def n_rows(self) -> int:
        return self.totals.n_rows if self.totals else len(self.y)

    @property
    def is_part(self) -> bool:
        return self.totals is not None and self.totals.is_part

    @property
    def stand_in(self) -> Sample:
        """Rows in memory with the range and the levels of the fitted ones, which here are those themselves."""
        return self

    def redesigned(self, change: Callable[[Sample], Sample]) -> Sample:
        """The same rows with other terms."""
        return change(self)

    @property
    def index(self) -> pd.Index:
        return self.table.index

    @property
    def frequency(self) -> Array | None:
        return self.arguments.get("freq_weights")

    @property
    def nobs(self) -> float:
        if self.totals is not None:
            return self.totals.nobs
        return float(len(self.y) if self.frequency is None else self.frequency.sum())

    @property
    def probability(self) -> Array | None:
        """The probability weights, scaled to a mean of 1."""
        if (given := self.arguments.get("prob_weights")) is None:
            return None
        return given / (self.totals.mean_probability if self.totals else np.average(given, weights=self.frequency))

    @property
    def weights(self) -> Array | None:
        """How many times each row counts in the likelihood."""
        frequency, probability = self.frequency, self.probability
        return probability if frequency is None else frequency if probability is None else frequency * probability

    def take(self, rows: Array) -> Sample:
        """Some rows, by position and perhaps repeated, under the same frozen design."""
        table = self.table.take(rows)
        return replace(
            self,
            table=table,
            variables={name: take(values, rows, table.index) for name, values in self.variables.items()},
            y=self.y[rows],
            columns=tuple(columns.take(rows) for columns in self.columns),
            arguments={name: take(values, rows, table.index) for name, values in self.arguments.items()},
        )

    def noting(self, code: str, text: str) -> Sample:
        """The sample with a note for the summary, which replaces any earlier one of that code."""
        return replace(self, notes=(*(known for known in self.notes if known.code != code), note(code, text)))


def read_argument(table: Table, value: Any, name: str, numeric: bool) -> Any:
    values = table.argument(value if numeric else table.joined(value, name), name)
    if values.ndim > 1 and not numeric and values.shape[1]:
        return combined([clean(column) for _, column in pd.DataFrame(values).set_axis(table.index).items()])
    if values.ndim > 1:
        if values.shape[1] != 1:
            raise ValueError(f"{name} must be one column, but has {values.shape[1]}.")
        values = table.align(np.asarray(values)[:, 0], name)
    if name == "status" and (words := words_in(values)):
        column = f"data.{value}" if isinstance(value, str) and value.isidentifier() else "data[...]"
        event = next((word for word in words if word.lower() in _EVENT_WORDS), words[-1])
        raise ValueError(
            f"status must be 0/1 or boolean, but it holds text such as {words[:5]}. Say which value marks an event, as "
            f"in status={column} == {event!r}."
        )
    return as_numbers(values, name) if numeric else values


def words_in(column: Any) -> list[str]:
    """The distinct values that are text, and not numbers written as text."""
    distinct = column.dropna().unique() if is_text(column) else ()
    return [value for value in distinct if isinstance(value, str) and not looks_numeric(value)]


def missing_by_name(
    expressions: Sequence[Expression], variables: Mapping[str, Any], index: pd.Index
) -> dict[str, Array]:
    """The rows that lack each variable. An expression that handles missing values itself is judged by its result."""
    absent = {}
    for expression in expressions:
        if expression.reads_missing and not expression.states:
            own = {name: take(variables[name], None, index) for name in expression.variables}
            value = expression.learn(own, None)[1]
            absent[expression.code] = missing_rows(value.data if isinstance(value, Categorical) else value)
        elif not expression.reads_missing:
            # A whole frame used as d.x says nothing by its other columns.
            names = (name for name in expression.variables if name not in absent)
            absent.update({name: missing_rows(variables[name]) for name in names if not _is_frame(variables[name])})
            if any(_is_frame(variables[name]) for name in expression.variables):
                value = expression.learn({name: variables[name] for name in expression.variables}, None)[1]
                absent[expression.code] = missing_rows(value.data if isinstance(value, Categorical) else value)
    return absent


def _is_frame(values: Any) -> bool:
    return isinstance(values, pd.DataFrame)


def response_values(response: Response, variables: Mapping[str, Any], index: pd.Index) -> Array:
    """A frozen response on any rows, with NaN where it is missing."""
    own = {name: take(variables[name], None, index) for e in response.expressions for name in e.variables}
    if response.censored:
        return np.column_stack(response.expressions[0].evaluate({name: _plain(v) for name, v in own.items()}))
    values = [expression.evaluate(own, numeric=True) for expression in response.expressions]
    return values[0] if len(values) == 1 else np.column_stack(values)


def _plain(column: Any) -> Any:
    ordered = isinstance(column, pd.Series) and isinstance(column.dtype, pd.CategoricalDtype)
    return decode(column.cat.as_unordered() if ordered else column)

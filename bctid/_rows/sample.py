"""The rows that a model is fitted to: one mask for the subset, missing values and zero weights."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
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
    require_finite,
    take,
)
from .._data.table import Table, combined
from .._formula.binding import gather
from .._formula.calls import called
from .._formula.design import Columns, Design, learn_design, learn_terms
from .._formula.expression import Categorical, Expression
from .._formula.factors import Factor, checked_numbers, learn_factor
from .._formula.grouping import refuse_bar_in_slopes
from .._formula.parsing import Response, Right, names_in, read_response, read_right, split
from .._formula.sharing import with_shared_powers
from .._types import Array
from .._warnings import Diagnostic, note
from .absorbed import read_absorbed
from .losses import WEIGHTS, Losses, kept_rows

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


class Complete(NamedTuple):
    """The rows that lack nothing. The variables may still share the caller's memory."""

    table: Table
    variables: dict[str, Any]
    arguments: dict[str, Any]
    bounds: Array | None  # of a censored response
    losses: Losses
    weightless: dict[str, dict[str, pd.Series]]


@dataclass(frozen=True)
class Reading:
    """A request whose formulas are bound to the data's names, and have learnt nothing from any rows."""

    request: Request
    response: Response
    absorbed: dict[str, Expression]
    rights: Sequence[Right]
    random: dict[str, Right]
    missing: str

    @classmethod
    def of(cls, request: Request, table: Table, namespace: Mapping[str, Any], missing: str) -> Reading:
        if missing not in ("drop", "raise", "none"):
            raise ValueError(f"missing must be 'drop' or 'raise', not {missing!r}.")
        for name, formula in request.more_formulas.items():
            if split(formula).left:
                raise ValueError(f"The formula for {name} takes no response: write {name}='~ x', not {formula!r}.")
        response = read_response(request.formula, table, namespace)
        absorbed = read_absorbed(request.absorb, table)
        formulas, intercept = (
            [request.formula, *request.more_formulas.values()],
            request.force_intercept or bool(absorbed),
        )
        rights = with_shared_powers(
            [read_right(formula, table, namespace, intercept) for formula in formulas], response
        )
        random = {name: _read_random(text, table, namespace) for name, text in request.random_formulas.items()}
        return cls(request, response, absorbed, rights, random, missing)

    @property
    def expressions(self) -> list[Expression]:
        expressions = [*self.response.expressions, *self.absorbed.values()]
        for right in (*self.rights, *self.random.values()):
            expressions += [*right.factors.values(), *(term.expression for term in right.curves.values())]
        return expressions

    def given(self, table: Table) -> dict[str, Any]:
        """The per-row arguments."""
        request = self.request
        given = {name: value for name, value in {**request.numbers, **request.labels}.items() if value is not None}
        return given | {name: table.joined(given[name], name) for name in request.labels if name in given}

    def complete_rows(self, table: Table, namespace: Mapping[str, Any]) -> Complete:
        request, response, expressions = self.request, self.response, self.expressions
        variables, given = gather(expressions, table, namespace), self.given(table)
        arguments = {name: read_argument(table, value, name, name in request.numbers) for name, value in given.items()}
        absent = missing_by_name(expressions[1:] if response.censored else expressions, variables, table.index)
        absent.update({name: missing_rows(values) for name, values in arguments.items()})
        bounds = response_values(response, variables, table.index) if response.censored else None
        if bounds is not None:
            absent[response.name] = np.isnan(bounds[:, 0])
        _refuse_unlabelled(request, absent, table.index)
        rows, losses = kept_rows(absent, arguments, table.index, self.missing)
        weightless = _weightless(absent, arguments, request.labels)
        if rows is not None:
            table, bounds = table.take(rows), None if bounds is None else bounds[rows]
        variables = {name: take(values, rows, table.index, copy=False) for name, values in variables.items()}
        arguments = {name: take(values, rows, table.index) for name, values in arguments.items()}
        for name in request.numbers.keys() & arguments.keys():
            require_finite(arguments[name], name, table.index)
        return Complete(table, variables, arguments, bounds, losses, weightless)


def read_sample(request: Request, data: Any, namespace: Mapping[str, Any], subset: Any, missing: str) -> Sample:
    formulas = request.formula, *request.more_formulas.values(), *request.random_formulas.values()
    table = Table(data, [name for formula in formulas for name in names_in(formula)], namespace).subset(subset)
    reading = Reading.of(request, table, namespace, missing)
    return learn_sample(reading, reading.complete_rows(table, namespace))


def learn_sample(reading: Reading, rows: Complete) -> Sample:
    """Freeze the formulas on these rows."""
    table, variables, arguments, bounds, losses, weightless = rows
    request, response, rights, index, notes = (
        reading.request,
        reading.response,
        reading.rights,
        table.index,
        losses.notes(),
    )
    homes = _copy_all_but_linear(variables, rights[0], reading.expressions, index)
    counts = arguments.get("freq_weights")
    if bounds is None:
        response, y = learn_response(response, variables, index, counts, request.ordinal)
    else:
        y = bounds
    designs, columns = zip(*(learn_design(right, variables, index, counts) for right in rights), strict=True)
    for i, column in enumerate(designs[0].columns_of(None)):
        if column.name in homes:
            variables[column.name] = pd.Series(columns[0].linear[i], index, name=column.name, copy=False)
    effects = {
        name: learn_design(right, variables, index, None)[0] if name == SLOPES else learn_terms(right, variables, index)
        for name, right in reading.random.items()
    }
    named = {name: value if isinstance(value, str) else None for name, value in reading.given(table).items()}
    factors = {name: learn_factor(each, variables, index, counts).factor for name, each in reading.absorbed.items()}
    specification = Specification(
        request.formula, response, designs, ("", *request.more_formulas), named, absorbed=factors, random=effects
    )
    return Sample(specification, table, variables, y, columns, arguments, notes, weightless)


def _read_random(formula: str, table: Table, namespace: Mapping[str, Any]) -> Right:
    if split(formula).left:
        raise ValueError(f"A formula for random effects takes no response: write '~ x', not {formula!r}.")
    refuse_bar_in_slopes(formula)
    right = read_right(formula, table, namespace, False)
    if right.curves:
        label, code = next((label, term.expression.code) for label, term in right.curves.items())
        raise ValueError(
            f"{label} is for the fixed effects. A random slope needs a known column, such as {code}, np.log({code}) "
            f"or I({code}**0.5)."
        )
    return right


def _refuse_unlabelled(request: Request, absent: Mapping[str, Array], index: pd.Index) -> None:
    for name in request.required:
        lost = absent[name] & ~np.any([rows for other, rows in absent.items() if other != name], axis=0)
        if lost.any():
            column = f" ({given})" if isinstance(given := request.labels[name], str) else ""
            raise ValueError(
                f"{name}{column} is missing in {lost.sum()} of {len(index)} rows, such as row "
                f"{index[np.argmax(lost)]}. Give those rows their labels, or leave them out with subset=."
            )


def _weightless(
    absent: Mapping[str, Array], arguments: Mapping[str, Any], labels: Iterable[str]
) -> dict[str, dict[str, pd.Series]]:
    found = {}
    for name in (name for name in WEIGHTS if name in arguments and not arguments[name].all()):
        zero = (arguments[name] == 0) & ~np.any(list(absent.values()), axis=0)
        found[name] = {label: arguments[label][zero] for label in labels if label in arguments}
    return found


def _copy_all_but_linear(
    variables: dict[str, Any], right: Right, expressions: Sequence[Expression], index: pd.Index
) -> set[str]:
    """Detach the variables from the caller's data. Those returned are left to the design matrix, which copies them."""
    uses = Counter(name for expression in expressions for name in expression.variables)
    floats = (
        name for name, values in variables.items() if isinstance(values, pd.Series) and values.dtype == np.float64
    )
    linear = {name for name in floats if (name,) in right.terms and name.isidentifier() and uses[name] == 1}
    variables.update({name: take(values, None, index) for name, values in variables.items() if name not in linear})
    return linear


def read_argument(table: Table, value: Any, name: str, numeric: bool) -> Any:
    values = table.argument(value if numeric else table.joined(value, name), name)
    if values.ndim > 1 and not numeric and values.shape[1]:
        return combined([clean(column) for _, column in pd.DataFrame(values).set_axis(table.index).items()])
    if values.ndim > 1:
        if values.shape[1] != 1:
            raise ValueError(f"{name} must be one column, but has {values.shape[1]}.")
        values = table.align(np.asarray(values)[:, 0], name)
    if name == "status" and (words := _words(values)):
        column = f"data.{value}" if isinstance(value, str) and value.isidentifier() else "data[...]"
        event = next((word for word in words if word.lower() in _EVENT_WORDS), words[-1])
        raise ValueError(
            f"status must be 0/1 or boolean, but it holds text such as {words[:5]}. Say which value marks an event, as "
            f"in status={column} == {event!r}."
        )
    return as_numbers(values, name) if numeric else values


def _words(column: Any) -> list[str]:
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


def _ordered(value: Any, name: str, index: pd.Index) -> Any:
    """An ordinal response, with any order that C(y, levels=) gives it. Text has none of its own."""
    column, levels = (pd.Series(value.data, index), value.levels) if isinstance(value, Categorical) else (value, None)
    if levels is not None:
        codes = pd.Index(list(levels)).get_indexer(np.asarray(column))
        if (codes < 0).any():
            raise ValueError(f"The response {name} has the value {column.iloc[np.argmin(codes)]!r}: add it to levels.")
        return pd.Series(pd.Categorical.from_codes(codes, list(levels), ordered=True), index)
    if not getattr(getattr(column, "dtype", None), "ordered", False) and (words := _words(column)):
        raise ValueError(
            f"The response {name} has outcomes such as {words[:5]}, with no order. List them from the lowest up, with "
            "C(y, levels=[...]) in the formula or pd.Categorical(y, [...], ordered=True) in the data."
        )
    if isinstance(value, Categorical) and not getattr(column.dtype, "ordered", False):
        return pd.Series(pd.Categorical(as_numbers(column, name), ordered=True), index)
    return column


def learn_response(
    response: Response, variables: Mapping[str, Any], index: pd.Index, counts: Array | None, ordinal: bool
) -> tuple[Response, Array]:
    if ordinal:
        column = _ordered(response.expressions[0].learn(variables, counts)[1], response.label, index)
        if isinstance(getattr(column, "dtype", None), pd.CategoricalDtype) and column.dtype.ordered:
            column = column.cat.remove_unused_categories()
            return replace(response, levels=tuple(column.cat.categories)), column.cat.codes.to_numpy(dtype=float)
    for expression in response.expressions:
        if called(expression.code) == "C":
            raise ValueError(
                f"The response {expression.code} is categorical, but this model needs numbers. For two outcomes, say "
                "which counts as 1, as in I(y == 'yes'). For ordered ones, use wrap(OrderedModel, ...)."
            )
    learnt = [expression.learn(variables, counts, numeric=True) for expression in response.expressions]
    y = np.column_stack([checked_numbers(values, expression.code, index) for expression, values in learnt])
    return replace(response, expressions=tuple(e for e, _ in learnt)), y[:, 0] if y.shape[1] == 1 else y

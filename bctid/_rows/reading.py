"""From the data to a sample: one mask for the subset, missing values and zero weights, and then the formulas."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.columns import (
    as_numbers,
    missing_rows,
    require_finite,
    take,
)
from .._data.table import Table
from .._formula.binding import gather
from .._formula.calls import called
from .._formula.design import learn_design, learn_terms
from .._formula.expression import Categorical, Expression
from .._formula.factors import checked_numbers, learn_factor
from .._formula.grouping import refuse_bar_in_slopes
from .._formula.parsing import Response, Right, names_in, read_response, read_right, split
from .._formula.sharing import with_shared_powers
from .._types import Array
from .absorbed import read_absorbed
from .losses import WEIGHTS, Losses, kept_rows
from .sample import SLOPES, Request, Sample, Specification, missing_by_name, read_argument, response_values, words_in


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


def _ordered(value: Any, name: str, index: pd.Index) -> Any:
    """An ordinal response, with any order that C(y, levels=) gives it. Text has none of its own."""
    column, levels = (pd.Series(value.data, index), value.levels) if isinstance(value, Categorical) else (value, None)
    if levels is not None:
        codes = pd.Index(list(levels)).get_indexer(np.asarray(column))
        if (codes < 0).any():
            raise ValueError(f"The response {name} has the value {column.iloc[np.argmin(codes)]!r}: add it to levels.")
        return pd.Series(pd.Categorical.from_codes(codes, list(levels), ordered=True), index)
    if not getattr(getattr(column, "dtype", None), "ordered", False) and (words := words_in(column)):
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

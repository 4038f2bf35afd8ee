"""Dates and durations in a formula, seen as the numbers that it makes of them, such as ``stay.dt.days``."""

from __future__ import annotations

import ast
import datetime
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import clean
from .._formula.expression import Categorical, Expression, parse, syntax
from .rows import Rows

_TIMES = (datetime.date, datetime.time, datetime.timedelta, pd.Period)


def is_time(values: Any) -> bool:
    """Whether a column holds dates, times of day or durations."""
    if not isinstance(values, pd.Series | pd.Index):
        return False
    if values.dtype.kind in "Mm":
        return True
    return values.dtype.kind == "O" and len(values) > 0 and isinstance(next(iter(values[:1])), _TIMES)


def without_times(rows: Rows, held: Mapping[str, Any]) -> Rows:
    """The rows under a formula in which each piece that turns times into something else is a variable.

    A derivative in a date has no unit, but one in ``(day - start).dt.days`` has. `held` sets some of the times first.
    """
    times = {name for name, values in rows.variables.items() if is_time(values)}
    if not times:
        return rows
    if settings := {name: _as_time(value, rows.variables[name], name) for name, value in held.items()}:
        rows = rows.changed(**settings)
    variables = dict(rows.variables)

    def lifted(expression: Expression) -> Expression:
        if times.isdisjoint(expression.variables) or expression.syntax.bare or expression.syntax.labelled:
            return expression
        found = dict(_conversions(parse(expression.code).body, expression, variables, times))
        variables.update({code: values for code, (_, values) in found.items()})
        parts = {**expression.parts, **{code: part for code, (part, _) in found.items()}}
        names = [name for name in syntax(expression.code, tuple(parts)).names if name in variables]
        new = replace(expression, variables=tuple(names), parts=parts, row_by_row=True)
        return replace(new, row_by_row=new.is_row_by_row(variables, new.evaluate(variables), False))

    designs = tuple(
        replace(
            design,
            factors={label: replace(f, expression=lifted(f.expression)) for label, f in design.factors.items()},
            curves={label: replace(p, expression=lifted(p.expression)) for label, p in design.curves.items()},
        )
        for design in rows.specification.designs
    )
    return replace(rows, specification=replace(rows.specification, designs=designs), variables=variables)


def _conversions(
    node: ast.AST, expression: Expression, variables: Mapping[str, Any], times: set[str]
) -> Iterator[tuple[str, tuple[Expression, pd.Series]]]:
    """The smallest pieces below `node` that use a time and give a column of something else."""
    inner = [each for child in ast.iter_child_nodes(node) for each in _conversions(child, expression, variables, times)]
    yield from inner
    if inner or not isinstance(node, ast.expr) or isinstance(node, ast.Starred | ast.Slice):
        return
    code = ast.unparse(node)
    own = [name for name in syntax(code).names if name in expression.variables]
    if times.isdisjoint(own):
        return
    part = replace(expression, code=code, variables=tuple(own), states=(), parts={})
    try:
        values = part.learn(variables, None)[1]
    except ValueError:  # a piece that means nothing alone
        return
    index = variables[own[0]].index
    if not isinstance(values, Categorical) and np.shape(values) == (len(index),) and not is_time(pd.Series(values)):
        yield code, (part, clean(pd.Series(np.asarray(values), index, name=code)))


def _as_time(value: Any, column: pd.Series, name: str) -> Any:
    try:
        if column.dtype.kind == "m":
            return pd.Timedelta(value)
        moment = pd.Timestamp(value) if column.dtype.kind == "M" else value
    except (ValueError, TypeError):
        raise ValueError(f"{name} must be set to one date or duration, not {value!r}.") from None
    zone = getattr(column.dtype, "tz", None)
    return moment.tz_localize(zone) if zone and moment.tzinfo is None else moment

"""The original variables behind a design: their kinds, setting them, and differentiating the columns in them."""

from __future__ import annotations

import contextlib
import datetime
import difflib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import as_numbers, is_number, is_text, looks_numeric, require_finite, sorted_levels
from .._data.table import spelling
from .._formula.design import Block, Design
from .._formula.expression import Expression
from .._formula.factors import Factor
from .._terms.term import Curve
from .._types import Array
from .._warnings import InferenceWarning, warn
from .rows import Rows
from .sample import Specification

_STEP = 1e-5
_MOST_LEVELS = 200  # of a variable that is not itself a factor, such as a date


def variable_names(specification: Specification) -> list[str]:
    """The covariates, in the order of the formulas' columns."""
    names: list[str] = []
    for design in specification.designs:
        for block in design.blocks:
            names += _variables_in(design, block)
    return list(dict.fromkeys(names))


def _variables_in(design: Design, block: Block) -> list[str]:
    expressions = [design.curves[label].expression for label in design.curves_in(block)]
    expressions += [design.factors[factor].expression for factor, _ in block.factors]
    return [name for expression in expressions for name in expression.variables]


def stands_alone(specification: Specification, name: str) -> bool:
    """Whether the columns that the variable enters depend on nothing else, and multiply no special term."""
    return all(expression.row_by_row for expression in specification.expressions) and all(
        block.curve is None and set(own) == {name}
        for design in specification.designs
        for block in design.blocks
        if name in (own := _variables_in(design, block))
    )


def curves_with(specification: Specification, name: str) -> list[str]:
    """The prefixed labels of the special terms that the variable is in, or that it multiplies."""
    labels = []
    for design, prefix in zip(specification.designs, specification.prefixes, strict=True):
        for block in design.blocks:
            if name in _variables_in(design, block):
                labels += [prefix + label for label in design.curves_in(block)]
    return list(dict.fromkeys(labels))


def resolve(specification: Specification, name: Any) -> str:
    """The variable that is meant by its name, or by a term of it such as ``bt(x)`` or ``C(g)``."""
    names = list(dict.fromkeys([*variable_names(specification), *specification.absorbed]))
    name = spelling(name, names)
    for design in specification.designs:
        for label, expression in zip((*design.factors, *design.curves), design.expressions, strict=True):
            found = expression.syntax
            if name not in names and name == label and (found.bare or found.labelled):
                name = expression.variables[0]
    if name not in names:
        close = difflib.get_close_matches(str(name), names, 1)
        hint = f"Did you mean {close[0]!r}?" if close else f"Choose one of {names}."
        raise ValueError(f"{name!r} is not a covariate of the model. {hint}")
    return str(name)


def require_settable(rows: Rows, name: str) -> None:
    if np.ndim(rows.variables[name]) != 1:
        raise ValueError(f"{name} has several columns. Give each its own name in the formula.")
    for expression in rows.specification.expressions:
        if name in expression.variables and not expression.row_by_row:
            raise ValueError(
                f"{name} cannot be varied, because {expression.code} depends on all the rows. Use center() or "
                "standardize(), or compute the column before you fit."
            )


def labelling_factor(specification: Specification, name: str) -> Factor | None:
    """The factor whose levels are the variable's own values, if there is one."""
    for design in specification.designs:
        for factor in design.factors.values():
            found = factor.expression.syntax
            if (
                factor.levels is not None
                and (found.bare or found.labelled)
                and factor.expression.variables[:1] == (name,)
            ):
                return factor
    return specification.absorbed.get(name)


def enters_as_number(specification: Specification, name: str) -> bool:
    """Whether some term takes numbers from the variable, and not only categories."""
    return any(
        any(name in factor.expression.variables and factor.levels is None for factor in design.factors.values())
        or any(name in term.expression.variables for term in design.curves.values())
        for design in specification.designs
    )


def levels(rows: Rows, name: str) -> list[Any] | None:
    """The values of a categorical variable, the reference level first. None for a number."""
    factor, column = labelling_factor(rows.specification, name), rows.variables[name]
    if factor is None:
        if not is_text(column) and column.dtype != bool:
            return None
        distinct = column.drop_duplicates().tolist()
        if column.dtype != bool and enters_as_number(rows.specification, name) and all(map(looks_numeric, distinct)):
            return None
        if len(distinct) > _MOST_LEVELS:
            raise ValueError(f"{name} is not a number, and has {len(distinct)} values. Convert it before you fit.")
        return sorted_levels(distinct)
    assert factor.levels is not None
    for design in rows.specification.designs:
        for label, contrast in (pair for block in design.blocks for pair in block.factors):
            if design.factors[label] is factor and contrast is not None and not contrast.any(axis=1).all():
                first = factor.levels[int(np.argmin(contrast.any(axis=1)))]
                return [first, *(level for level in factor.levels if level != first)]
    return list(factor.levels)


def setting(rows: Rows, values: Mapping[str, Any]) -> Rows:
    """The rows with each of these variables at one value."""
    columns: dict[str, Any] = {}
    for name, value in values.items():
        require_settable(rows, name)
        known, column = levels(rows, name), rows.variables[name]
        if np.ndim(value) or pd.isna(value) or (known is None and not (is_number(value) and np.isfinite(float(value)))):
            raise ValueError(f"{name} must be set to one {'level' if known else 'finite number'}, not {value!r}.")
        if known is None:
            columns[name] = float(value)
        elif (value := as_level(value, known)) not in known:
            raise ValueError(f"{name} has no level {value!r}. Its levels are {', '.join(map(repr, known[:12]))}.")
        elif isinstance(column.dtype, pd.CategoricalDtype) and value in column.cat.categories:
            codes = np.full(len(column), column.cat.categories.get_loc(value))
            columns[name] = pd.Categorical.from_codes(codes, dtype=column.dtype)
        else:
            columns[name] = known[known.index(value)]
    return rows.changed(**columns) if columns else rows


def as_level(value: Any, known: list[Any]) -> Any:
    """The level that is meant by a date in any form, or by a number that was stored in single precision."""
    if value in known:
        return value
    if isinstance(known[0], datetime.date) and isinstance(value, str | datetime.date | np.datetime64):
        with contextlib.suppress(ValueError, TypeError):
            zone, moment = getattr(known[0], "tzinfo", None), pd.Timestamp(value)
            moment = moment if moment.tzinfo else moment.tz_localize(zone)
            return next((level for level in known if pd.Timestamp(level) == moment), value)
    elif is_number(value):
        with np.errstate(over="ignore"):
            single = float(np.float32(value))
        return single if isinstance(known[0], float) and single in known else value
    return value


def fixing(rows: Rows, atexog: Any, also: Specification | None = None) -> dict[str, Any]:
    """Check a user's mapping of variables to values. They may `also` be those of another view of the formula."""
    if not isinstance(atexog, Mapping | pd.Series | None):
        raise ValueError(f"atexog must map variables' names to values, as in {{'x': 2}}, not {atexog!r}.")
    others = [] if also is None else variable_names(also)
    given = dict({} if atexog is None else atexog)
    return {name if name in others else resolve(rows.specification, name): value for name, value in given.items()}


class Ingredients:
    """Each design's factors and power variables on some rows, from which columns can be built with small changes."""

    def __init__(self, rows: Rows) -> None:
        self.rows, self.designs = rows, rows.specification.designs
        self.factors = [
            {label: factor.evaluate(rows.variables, rows.index) for label, factor in design.factors.items()}
            for design in self.designs
        ]
        self.x = [columns.x for columns in rows.columns()]

    def built(self, factors: Mapping[str, Array], x: Mapping[str, Array] | None = None) -> Rows:
        """The rows with other values of some factors and power variables, which are keyed by their code."""
        columns = (
            design.assemble(
                {label: factors.get(design.factors[label].expression.code, values) for label, values in own.items()},
                {label: (x or {}).get(design.curves[label].expression.code, values) for label, values in line.items()},
                len(self.rows.index),
            )
            for design, own, line in zip(self.designs, self.factors, self.x, strict=True)
        )
        return replace(self.rows, known_columns=tuple(columns))

    def tangents(self, name: str, column: Array, curves: Mapping[str, Curve]) -> tuple[Rows, Rows, Array]:
        """The rows a step down and a step up along their tangents in a variable, and that step.

        Factors with levels stay as they are, and no step leaves a term's domain. `column` shows the variable's range,
        and `curves` holds the special terms by their labels.
        """
        x, spread = as_numbers(self.rows.variables[name], name), float(column.std()) or abs(float(column[0])) or 1.0
        require_finite(x, f"For a margin, {name}", self.rows.index)
        sizes = np.abs(column[column != 0])
        smallest = 0.0 if x.min() > 0 else float(np.quantile(sizes, 0.1)) if len(sizes) else 1.0
        small = np.maximum(_STEP * np.minimum(np.maximum(np.abs(x), smallest), spread), 1e-12 * np.abs(x))
        step, factors, powers = np.full(len(x), 10 * _STEP * spread), {}, {}
        for design, own, line in zip(self.designs, self.factors, self.x, strict=True):
            for label, factor in design.factors.items():
                if factor.levels is None and name in factor.expression.variables:
                    slope = self._slope(factor.expression, name, x, small, column)
                    factors[factor.expression.code] = own[label], slope
                    if not factor.expression.syntax.bare:
                        step = np.minimum(step, np.maximum(10 * small, 1e-3 * step))
            for label, term in design.curves.items():
                if name in term.expression.variables:
                    slope = self._slope(term.expression, name, x, small, column).ravel()
                    room = curves[label].room(line[label])
                    slope = np.where(room > 0, slope, 0.0)  # with zero=True the term is flat there
                    with np.errstate(divide="ignore", invalid="ignore"):
                        step = np.fmin(step, np.where(room > 0, 10 * _STEP * room / np.abs(slope), np.inf))
                    powers[term.expression.code] = line[label], slope
        tied = [argument for argument, source in self.rows.sources.items() if source == name]
        if tied:  # an exposure or a weight must stay positive
            step = np.where(x > 0, np.minimum(step, np.maximum(10 * _STEP * x, 1e-6 * step)), step)

        def moved(move: Array) -> Rows:
            parts = ({k: at + (slope.T * move).T for k, (at, slope) in part.items()} for part in (factors, powers))
            return replace(self.built(*parts), arguments={**self.rows.arguments, **dict.fromkeys(tied, x + move)})

        return moved(-step), moved(step), step

    def _slope(self, expression: Expression, name: str, x: Array, step: Array, column: Array) -> Array:
        """An expression's derivative: one-sided at the ends of the range, where a spline stops, and 0 at a jump."""
        if expression.syntax.bare:
            return np.ones(len(x))
        low, high = column.min(), column.max()
        inside = (low <= x) & (x <= high) & (low < high)

        def rise(step: Array) -> tuple[Array, Array]:
            ends = [np.where(inside, np.clip(x + side * step, low, high), x + side * step) for side in (-1, 1)]
            first, last = (expression.evaluate(self.rows.changed(**{name: end}).variables, True) for end in ends)
            change = (last - first).T
            return np.where(np.abs(change) > 1e-14 * np.abs(last.T), change, 0.0), ends[1] - ends[0]

        (wide, _), (narrow, run) = rise(4 * step), rise(step)
        wide_size, narrow_size = (np.abs(np.atleast_2d(change)).sum(axis=0) for change in (wide, narrow))
        jumps = (narrow_size > 0.4 * wide_size) & (wide_size > 0)
        if jumps.any():
            warn(
                f"{expression.code} jumps or is vertical in {name} at {x[jumps][0]:g}, so it has no derivative and "
                f"adds nothing to the margin in {jumps.sum()} rows. Use effect() for the change across such a point.",
                InferenceWarning,
            )
        return np.where(jumps, 0.0, narrow / run).T

"""Rows along one variable, with the others held at typical values: one slice for each level that it interacts with."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import as_numbers, take
from .._formula.design import Design
from .._formula.expression import Expression
from .._layout.structure import Structure
from .._rows.rows import Rows, fitted_rows
from .._rows.sample import Sample
from .._rows.ties import indicators
from .._rows.variables import levels
from .._types import Array

_FEW = 5  # a number with at most this many values interacts like a factor
_SLICED_AT = (0.1, 0.5, 0.9)  # the quantiles at which any other interacting number is held
_GRID = 50


@dataclass(frozen=True)
class Axis:
    """What a term is plotted against: its variable, or the whole argument of a power term that has several."""

    name: str
    predictor: int
    variables: tuple[str, ...]
    power: str | None  # the label, without any prefix, of a power term in these variables


def find_axis(structure: Structure, term: Any) -> Axis:
    """`term` is a variable or a factor of the formula, perhaps after the prefix of a predictor."""
    axes: dict[str, Axis] = {}
    for k, (layout, prefix) in enumerate(zip(structure.layouts, structure.prefixes, strict=True)):
        design, own = layout.design, {}
        for label, power in design.curves.items():
            variables = power.expression.variables
            own[label] = Axis(variables[0] if len(variables) == 1 else power.expression.code, k, variables, label)
        for name in (name for expression in design.expressions for name in expression.variables):
            own[name] = Axis(name, k, (name,), next((a.power for a in own.values() if a.variables == (name,)), None))
        for code, factor in design.factors.items():
            if len(factor.expression.variables) == 1:
                own[code] = own[factor.expression.variables[0]]
        axes = {**own, **{prefix + name: axis for name, axis in own.items()}, **axes}
    if isinstance(term, str):
        for name in (term, term.removesuffix(".power"), term.partition(",")[0] + ")"):
            if name in axes:
                return axes[name]
    raise ValueError(f"{term!r} is not a variable or a term of the model. Choose one of {list(axes)}.")


class Slices:
    """A held value is given by the position of a fitted row that has it, so that it keeps its type."""

    def __init__(self, sample: Sample, axis: Axis) -> None:
        self.sample, self.axis = sample, axis
        design = sample.specification.designs[axis.predictor]
        names = dict.fromkeys(name for e in sample.specification.expressions for name in e.variables)
        self.typical = {name: self._typical_row(name) for name in names}
        self.is_factor = len(axis.variables) == 1 and self._is_factor(axis.name)
        if len(axis.variables) > 1:
            self.x = sample.columns[axis.predictor].x[str(axis.power)]
        elif sample.variables[axis.name].ndim > 1:
            raise ValueError(f"{axis.name} has several columns. Make the one to plot a column of the data, and refit.")
        elif self.is_factor:
            self.x, self._level_rows = _levels(sample.variables[axis.name])
        else:
            self.x = as_numbers(sample.variables[axis.name], axis.name)
        self.member = np.zeros(len(sample.y), np.intp)  # each fitted row's slice
        self.baseline: dict[str, int] = {}  # each interacting variable's reference level, or its median
        chosen, tied = {}, indicators(sample)
        followers = [name for name, tie in tied.items() if set(axis.variables) & set(tie.argument.variables)]
        for name in _interacting(design, axis, followers):
            if sample.variables[name].ndim == 1:
                codes, rows = self._cuts(name)
                chosen[name], self.baseline[name] = rows[codes], self._baseline_row(name, rows)
                self.member = pd.factorize(self.member * len(rows) + codes, sort=True)[0]
        firsts = np.unique(self.member, return_index=True)[1]
        self.count = len(firsts)
        self.held = {name: rows[firsts] for name, rows in chosen.items()}  # the interacting variables, in each slice
        self.indicators = {name: tie for name, tie in tied.items() if name not in (*axis.variables, *self.held)}
        self._followers = followers

    @property
    def typical_value(self) -> Any:
        """The axis' own."""
        return self.x[self.typical[self.axis.name] if self.is_factor else self._quantile_rows(self.x, [0.5])[0]]

    def repeated(self, values: Any) -> tuple[Array, Array]:
        """The user's values in every slice, and those slices."""
        x = self.read(values, "values")
        return np.tile(x, self.count), np.arange(self.count).repeat(len(x))

    def spanning(self, logx: bool) -> list[Array]:
        """A grid within each slice's own range."""
        if logx and (self.is_factor or not 0 <= np.nanmin(self.x) < np.nanmax(self.x)):
            raise ValueError(f"logx=True needs a number that is never negative, which {self.axis.name} is not.")
        return [self._spanning(self.x[self.member == s], logx) for s in range(self.count)]

    def rows(self, x: Array, member: Array, at_baseline: list[str]) -> Rows:
        """Rows at these points of these slices, with no offset, but with some variables `at_baseline`."""
        index, axis = pd.RangeIndex(len(x)), self.axis
        positions = {name: np.full(len(x), row) for name, row in self.typical.items()}
        positions.update({name: rows[member] for name, rows in self.held.items()})
        positions.update({name: np.full(len(x), self.baseline[name]) for name in at_baseline})
        if self.is_factor:
            positions[axis.name] = self._level_rows[x]
        variables = {name: take(self.sample.variables[name], rows, index) for name, rows in positions.items()}
        rows = Rows(self.sample.specification, index, None, index, variables, {}, None, self.indicators)
        for name, tie in self.indicators.items():
            whole = len(axis.variables) > 1 and tie.argument.code == axis.name
            variables[name] = tie.at(x if whole else tie.argument.evaluate(variables, numeric=True), index)
        if len(axis.variables) == 1:
            return rows if self.is_factor else rows.changed(**{axis.name: x})
        columns = list(rows.columns())
        columns[axis.predictor].x[str(axis.power)] = x
        return replace(rows, known_columns=tuple(columns))

    def labels(self, x: Array) -> Any:
        """Points as the user knows them."""
        return self.values(self.axis.name, self._level_rows[x]) if self.is_factor else x

    def values(self, name: str, rows: Any) -> list[Any]:
        return self.sample.variables[name].iloc[rows].tolist()

    def others(self) -> dict[str, Any]:
        """The values of the variables that are the same in every slice."""
        fixed = (name for name in self.typical if name not in (self.axis.name, *self.held, *self._followers))
        return {n: self.values(n, [self.typical[n]])[0] for n in fixed if self.sample.variables[n].ndim == 1}

    def interacting_with(self, names: list[str]) -> list[str]:
        """The variables that share a column with any of these, with the axis, or with one that follows it."""
        design = self.sample.specification.designs[self.axis.predictor]
        return _interacting(design, self.axis, [*self._followers, *names])

    def read(self, values: Any, option: str) -> Array:
        """Points, from what the user gave as that option."""
        if self.is_factor:
            known = self.values(self.axis.name, self._level_rows)
            codes = pd.Index(known).get_indexer([values] if np.ndim(values) == 0 else list(values))
            if not len(codes) or (codes < 0).any():
                raise ValueError(f"{option} must be levels of {self.axis.name}: {known[:12]}.")
            return codes
        x = np.atleast_1d(as_numbers(values, option))
        if x.ndim > 1 or not len(x) or not np.isfinite(x).all():
            raise ValueError(f"{option} must be finite numbers of {self.axis.name}, not {values!r:.60}.")
        return x

    def _spanning(self, x: Array, logx: bool) -> Array:
        if self.is_factor:
            return np.unique(x)
        x = x[np.isfinite(x)]
        ends = [x[x <= 0], x[x > 0]] if self.has_spike or logx else [x]
        # Quantiles add points where the data, and so often the bends, are.
        steps = np.linspace(0, 1, _GRID)
        parts = []
        for part in filter(len, ends):
            spaced = np.geomspace if logx and part.min() > 0 else np.linspace
            parts += [spaced(part.min(), part.max(), _GRID), np.quantile(part, steps)]
        return np.unique(np.concatenate(parts))

    @property
    def has_spike(self) -> bool:
        """Whether the curve may jump at 0."""
        powers = self.sample.specification.designs[self.axis.predictor].curves
        return self.axis.power is not None and powers[self.axis.power].term.has_spike

    def _is_factor(self, name: str) -> bool:
        values = self.sample.variables[name]
        factors = (f for design in self.sample.specification.designs for f in design.factors.values() if f.levels)
        plain = (f.expression for f in factors if f.expression.syntax.labelled or f.expression.syntax.bare)
        if name in self.sample.specification.absorbed or any(each.variables == (name,) for each in plain):
            return True
        try:
            as_numbers(values, name)
        except ValueError:
            return True
        return values.ndim == 1 and values.dtype.kind == "b"

    def _typical_row(self, name: str) -> int:
        """A number's median, or a factor's commonest level."""
        values = self.sample.variables[name]
        if values.ndim > 1:
            return 0
        if not self._is_factor(name):
            return int(self._quantile_rows(as_numbers(values, name), [0.5])[0])
        codes, rows = _levels(values)
        return int(rows[np.bincount(codes, self.sample.weights).argmax()])

    def _baseline_row(self, name: str, held: Array) -> int:
        """Among the rows with its held values: a factor's reference level, the lower of two numbers, or the median."""
        if self._is_factor(name):
            known, values = levels(fitted_rows(self.sample), name), self.values(name, held)
            return int(held[values.index(known[0]) if known and known[0] in values else 0])
        return int(held[0]) if len(held) == 2 else self.typical[name]

    def _quantile_rows(self, x: Array, shares: Any) -> Array:
        count, weights = np.isfinite(x).sum(), self.sample.weights
        if weights is None:  # no sort is needed
            ranks = np.maximum(np.ceil(np.multiply(shares, count)).astype(np.intp) - 1, 0)
            return np.argpartition(x, ranks)[ranks]
        order = np.argsort(x)[:count]
        below = np.cumsum(weights[order])
        return order[np.searchsorted(below, np.multiply(shares, below[-1]))]

    def _cuts(self, name: str) -> tuple[Array, Array]:
        """Each fitted row's nearest held value of an interacting variable, and rows that have those values."""
        values = self.sample.variables[name]
        if self._is_factor(name) or values.nunique() <= _FEW:
            return _levels(values)
        x = as_numbers(values, name)
        rows = self._quantile_rows(x, _SLICED_AT)
        at, first = np.unique(x[rows], return_index=True)
        return np.searchsorted((at[1:] + at[:-1]) / 2, x), rows[first]


def _levels(values: pd.Series) -> tuple[Array, Array]:
    """Codes in sorted order, and a row with each."""
    codes = pd.factorize(values, sort=True, use_na_sentinel=False)[0]
    rows = np.empty(codes.max() + 1, np.intp)
    rows[codes] = np.arange(len(codes))
    return codes, rows


def _interacting(design: Design, axis: Axis, followers: list[str]) -> list[str]:
    """The variables that share a column with the axis, or with a variable that follows it."""
    names: dict[str, None] = {}
    for block in design.blocks:
        expressions: list[Expression] = [design.factors[name].expression for name, _ in block.factors]
        expressions += [design.curves[label].expression for label in design.curves_in(block)]
        own = [name for expression in expressions for name in expression.variables]
        if {axis.name, *followers} & set(own) or axis.power in design.curves_in(block):
            names.update(dict.fromkeys(own))
    return [name for name in names if name not in (*axis.variables, *followers)]

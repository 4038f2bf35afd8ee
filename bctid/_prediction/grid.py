"""A balanced grid of the covariates, and one row for each cell of it whose columns are averages over the rest."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import as_numbers, is_number
from .._data.table import is_array
from .._fit.fit import Fit
from .._formula.design import Block, Columns, Design
from .._rows import ties, variables
from .._rows.absorbed import by_factor
from .._rows.rows import Rows, fitted_rows
from .._types import Array
from .._warnings import collecting
from .estimability import blaming, warn_of_held_indicators
from .predictors import predictors_on
from .questions import Question, ask

_SHIFTS = ("offset", "exposure")


class Grid:
    """A cell is one combination of the values of `names`, of which the last varies fastest."""

    def __init__(self, fit: Fit, names: Sequence[str], atexog: Mapping[str, Any]) -> None:
        self.fit, self.names = fit, list(names)
        specification = fit.structure.specification
        self._fitted = fitted_rows(fit.sample) if fit.has_data else None
        followers = ties.indicators(fit.sample) if fit.has_data else {}
        self._followers = {name: tie for name, tie in followers.items() if name not in (*names, *atexog)}
        self._in_curves = {
            name for design in specification.designs for c in design.curves.values() for name in c.expression.variables
        }
        covariates = dict.fromkeys([*variables.variable_names(specification), *specification.absorbed])
        self.values = {name: self._values(name, atexog) for name in covariates}
        others = [name for name in self.values if name not in (*names, *self._followers)]
        self.averaged = [name for name in others if len(self.values[name]) > 1]
        self.held = {name: self.values[name].tolist()[0] for name in others if name not in self.averaged}
        for name in names:
            if len(self.values[name]) == 1 and name not in atexog:
                raise ValueError(
                    f"{name} is a number, not a factor. Say where to take its means, as in atexog={{{name!r}: [1, 2]}}."
                )
            warn_of_held_indicators(fit, name)
        if curved := [name for name in self.averaged if name in self._in_curves]:
            raise ValueError(
                f"{curved[0]} is inside a power term, so its values cannot be averaged over. Hold it at one with "
                f"atexog=, or pass by={curved[0]!r}."
            )
        self.parents = self._nesting([name for name in (*names, *self.averaged) if name not in atexog])
        self.codes = dict(zip(names, _combinations([len(self.values[name]) for name in names]), strict=True))

    def question(self, which: str | None, options: Mapping[str, Any]) -> Question:
        """The cells, as rows to predict for."""
        fit, count = self.fit, len(self.codes[self.names[0]])
        frame = pd.DataFrame(
            {name: self.at(name, self.codes.get(name, np.zeros(count, int))) for name in self.values}, range(count)
        )
        which, rows, options = ask(fit, frame, which, {**options, **self._shifts(options)}, errors=True)
        if rows.positions is not None:
            raise ValueError("An option of the marginal means is missing. Give each one a value.")
        rows = replace(rows, indicators=self._followers, mixtures=self._mixtures())
        rows = rows.changed(**{name: frame[name] for name in self._in_curves})
        numbers = [name for name in (*self.held, *self.names) if variables.enters_as_number(rows.specification, name)]
        with blaming(fit, rows, numbers, f"A value of {' or '.join(numbers)}", "Set it with atexog=."), collecting():
            predictors_on(fit, rows)
            columns = rows.columns()
        designs = zip(rows.specification.designs, columns, strict=True)
        return Question(which, replace(rows, known_columns=tuple(self._averaged(rows, *d) for d in designs)), options)

    def at(self, name: str, codes: Array) -> pd.Series:
        return self.values[name].iloc[codes].reset_index(drop=True)

    def empty_cells(self, cells: Array) -> Iterator[dict[str, Any]]:
        """The combinations of interacting levels that these cells average over, and that no fitted row has."""
        if self._fitted is None:
            return
        designs = self._fitted.specification.designs
        for names in dict.fromkeys(tuple(_variables(design, block)) for design in designs for block in design.blocks):
            crossed = [name for name in names if name in (*self.names, *self.averaged) and self._has_levels(name)]
            seen = set(zip(*(self._fitted_codes(name).tolist() for name in crossed), strict=True))
            own = [name for name in crossed if name in self.names]
            wanted = set(zip(*(self.codes[name][cells].tolist() for name in own), strict=True))
            for codes in _combinations([len(self.values[name]) for name in crossed]).T.tolist() if crossed else ():
                place = dict(zip(crossed, codes, strict=True))
                nested = any(place[p] != of[place[c]] for c, (p, of) in self.parents.items() if {c, p} <= place.keys())
                if tuple(codes) not in seen and not nested and (not own or tuple(place[n] for n in own) in wanted):
                    yield {name: self.values[name].tolist()[code] for name, code in place.items()}

    def _values(self, name: str, atexog: Mapping[str, Any]) -> pd.Series:
        """The values given; or a factor's levels, both of a number that has only two, or its mean."""
        fitted, factor = self._fitted, variables.labelling_factor(self.fit.structure.specification, name)
        known = None if factor is None else list(factor.levels or ())
        if fitted is not None:
            variables.require_settable(fitted, name)
            known = known or variables.levels(fitted, name)
        if name in atexog:
            values = _checked(name, atexog[name], known)
        elif known is not None:
            values = known
        elif fitted is None:
            raise ValueError(
                f"The mean of {name} needs the data, which were removed. Give its value, as in atexog={{{name!r}: 1}}."
            )
        elif fitted.variables[name].dtype.kind in "mM":
            values = [fitted.variables[name].mean()]
        else:
            x = as_numbers(fitted.variables[name], name)
            is_binary = name not in self._in_curves and ((x == x.min()) | (x == x.max())).all()
            values = np.unique(x).tolist() if is_binary else [self._mean(x)]
        dtype = None if fitted is None or known is None else fitted.variables[name].dtype
        return pd.Series(values, dtype=dtype if isinstance(dtype, pd.CategoricalDtype) else None)

    def _mixtures(self) -> dict[str, Array]:
        """Equal shares for the levels of each absorbed factor that is averaged over, if they were fitted."""
        factors, effects, mixtures = self.fit.structure.specification.absorbed, self.fit.estimate.effects, {}
        for name, own in by_factor(factors, effects.values).items() if effects else ():
            if name in self.averaged:
                taken = pd.Index(list(factors[name].levels or ())).isin(self.values[name]) & ~np.isnan(own)
                mixtures[name] = taken / taken.sum()
        return mixtures

    def _mean(self, values: Array) -> float:
        return float(np.average(values, weights=self.fit.sample.weights))

    def _shifts(self, options: Mapping[str, Any]) -> dict[str, float]:
        """An offset or an exposure is held at its mean too, unless it is a covariate."""
        named, shifts = self.fit.structure.specification.argument_columns, {}
        for name in _SHIFTS:
            if name in named and named[name] not in self.values and self._fitted is not None:
                shifts[name] = self._mean(self._fitted.arguments[name])
        shifts.update({name: options[name] for name in _SHIFTS if options.get(name) is not None})
        self.held.update(shifts)
        return shifts

    def _has_levels(self, name: str) -> bool:
        """Whether every value of it in the grid is one that fitted rows have."""
        return bool(np.isin(np.arange(len(self.values[name])), self._fitted_codes(name)).all())

    def _fitted_codes(self, name: str) -> Array:
        assert self._fitted is not None
        codes, seen = pd.factorize(self._fitted.variables[name])
        places = {value: code for code, value in enumerate(self.values[name].tolist())}
        return np.array([places.get(value, -1) for value in seen.tolist()])[codes]

    def _nesting(self, names: list[str]) -> dict[str, tuple[str, Array]]:
        """For each factor whose every level lies within one level of another: the finest such, and those levels."""
        if self._fitted is None or not self.fit.structure.omitted:
            return {}
        codes, parents = {name: self._fitted_codes(name) for name in names}, {}
        for child in names:
            for parent in sorted(names, key=lambda name: len(self.values[name])):
                within = np.zeros(len(self.values[child]), int)
                within[codes[child]] = codes[parent]
                if len(self.values[parent]) < len(within) and (within[codes[child]] == codes[parent]).all():
                    parents[child] = parent, within
        return parents

    def _averaged(self, cells: Rows, design: Design, columns: Columns) -> Columns:
        """Block by block, over its own factors alone, since the whole grid can be astronomically large."""
        stacks = dict([(None, columns.linear), *columns.multipliers.items()])
        starts = dict.fromkeys(stacks, 0)
        for block in design.blocks:
            own = slice(starts[block.curve], starts[block.curve] + len(block.names))
            starts[block.curve] = own.stop
            names = self._with_relatives(_variables(design, block))
            if (stack := stacks[block.curve]) is not None and not set(names).isdisjoint(self.averaged):
                stack[own] = self._block_means(cells, design, block, names)
        return columns

    def _with_relatives(self, names: list[str]) -> list[str]:
        for _ in self.parents:
            links = [(child, parent) for child, (parent, _) in self.parents.items()]
            names = list(dict.fromkeys([*names, *(n for link in links if set(link) & set(names) for n in link)]))
        return names

    def _block_means(self, cells: Rows, design: Design, block: Block, names: list[str]) -> Array:
        """(columns, cells)."""
        keys = [pd.factorize(cells.variables[name])[0] for name in names if name not in self.averaged]
        _, first, kind = np.unique([np.zeros(len(cells.index)), *keys], True, True, axis=1)
        over = [name for name in names if name in self.averaged]
        position, *picked = _combinations([len(first), *(len(self.values[name]) for name in over)])
        codes = {
            **{name: own[first[position]] for name, own in self.codes.items()},
            **dict(zip(over, picked, strict=True)),
        }
        weights: Array = np.ones(len(position))
        for child, (parent, within) in self.parents.items():
            if child in names:
                weights *= (within[codes[child]] == codes[parent]) / np.bincount(within)[codes[parent]]
        index = pd.RangeIndex(len(position))
        values = {name: cells.variables[name].iloc[first[position]].set_axis(index) for name in names}
        values.update({name: self.at(name, codes[name]) for name in over})
        factors = {label: design.factors[label] for label, _ in block.factors}
        alone = replace(design, factors=factors, curves={}, products={}, blocks=(replace(block, curve=None),))
        weights = weights.reshape(len(first), -1)
        totals = (alone.evaluate(values, index).linear.reshape(-1, *weights.shape) * weights).sum(axis=2)
        return (totals / np.maximum(weights.sum(axis=1), 1e-300))[:, kind.ravel()]


def _combinations(sizes: Sequence[int]) -> Array:
    """(variables, combinations): codes, with the last varying fastest."""
    return np.indices(sizes).reshape(len(sizes), -1)


def _variables(design: Design, block: Block) -> list[str]:
    return list(
        dict.fromkeys(name for label, _ in block.factors for name in design.factors[label].expression.variables)
    )


def _checked(name: str, given: Any, known: list[Any] | None) -> list[Any]:
    values = list(given) if is_array(given) or isinstance(given, range) else [given]
    if known is None:
        valid = all(isinstance(value, str) or (is_number(value) and np.isfinite(value)) for value in values)
    else:
        values = [variables.as_level(value, known) for value in values]
        valid = all(value in known for value in values)
    if not valid or not values or len(set(values)) < len(values):
        choices = "finite numbers" if known is None else f"levels among {', '.join(map(repr, known[:12]))}"
        raise ValueError(f"atexog must give {name} one or more distinct {choices}, not {given!r}.")
    return values if known is None else [known[known.index(value)] for value in values]

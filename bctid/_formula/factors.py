"""A factor of a formula: numbers, or labels with the levels that the fit saw."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.columns import as_numbers, clean, looks_numeric, require_finite, sorted_levels
from .._types import Array
from .._warnings import DataWarning, listed, warn
from .expression import Categorical, Expression


@dataclass(frozen=True)
class Factor:
    expression: Expression
    levels: tuple[Any, ...] | None = None

    def evaluate(self, variables: Mapping[str, Any], index: pd.Index, strict: bool = True) -> Array:
        """The numbers, (rows,) or (rows, columns), or positions in `levels`. Unless `strict`, an unseen one is -1."""
        if self.levels is None:
            return checked_numbers(self.expression.evaluate(variables, numeric=True), self.expression.code, index)
        value = self.expression.evaluate(variables)
        return self._codes(
            *_distinct(value.data if isinstance(value, Categorical) else value, self, index), index, strict
        )

    def _codes(self, codes: Array, labels: list[Any], index: pd.Index, strict: bool = True) -> Array:
        assert self.levels is not None
        number = {level: i for i, level in enumerate(self.levels)}
        result = np.array([number.get(label, -1) for label in labels] + [-1])[codes]
        if strict and (result < 0).any():
            row = int(np.argmax(result < 0))
            shown = listed(map(repr, self.levels), 12)
            found = "no value" if codes[row] < 0 else f"the unseen level {labels[codes[row]]!r}"
            raise ValueError(
                f"{self.expression.code} has {found} in row {index[row]}. "
                f"Its levels are {shown}: use one of them, or leave the row out."
            )
        return result


class Learnt(NamedTuple):
    factor: Factor
    values: Array
    contrast: Any = None


def learn_factor(expression: Expression, variables: Mapping[str, Any], index: pd.Index, counts: Array | None) -> Learnt:
    """Evaluate a factor on the fitted rows, and fix its kind and levels."""
    expression, value = expression.learn(variables, counts)
    box = value if isinstance(value, Categorical) else None
    if box is None:
        if np.ndim(value) == 1:
            value = clean(value if isinstance(value, pd.Series) else pd.Series(value))
        if np.ndim(value) != 1 or value.dtype.kind in "fiuMmc":
            return Learnt(
                Factor(expression), checked_numbers(as_numbers(value, expression.code), expression.code, index)
            )
    codes, labels = _distinct(value if box is None else box.data, Factor(expression), index)
    if box is not None and box.levels is not None:
        levels = list(box.levels)
    else:
        seen = np.bincount(codes + 1, minlength=len(labels) + 1)[1:] > 0
        levels = [label for label, used in zip(labels, seen, strict=True) if used]
        if levels and all(isinstance(level, bool) for level in levels):
            levels = [False, True]
    if box is None and expression.syntax.bare:
        _warn_of_numbers(expression.code, levels)
        _warn_of_look_alikes(expression.code, levels)
    if box is None:
        _warn_of_dates(expression.code, levels)
    factor = Factor(expression, tuple(level.item() if isinstance(level, np.generic) else level for level in levels))
    return Learnt(factor, factor._codes(codes, labels, index), None if box is None else box.contrast)


def checked_numbers(values: Array, name: str, index: pd.Index) -> Array:
    _require_rows(values, name, index)
    require_finite(values, name, index)
    return values


def _require_rows(values: Any, name: str, index: pd.Index) -> None:
    if not 1 <= np.ndim(values) <= 2 or len(values) != len(index):
        raise ValueError(
            f"{name} must give a value for each of the {len(index)} rows, but its shape is {np.shape(values)}. "
            "Make it a column of the data."
        )


def _distinct(values: Any, factor: Factor, index: pd.Index) -> tuple[Array, list[Any]]:
    """Codes into the distinct labels, which are in their natural order."""
    _require_rows(values, factor.expression.code, index)
    column = clean(values if isinstance(values, pd.Series) else pd.Series(values))
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy().astype(np.intp), column.cat.categories.tolist()
    codes, distinct = pd.factorize(column)
    labels = distinct.tolist()
    ordered = sorted_levels(labels)
    number = {label: i for i, label in enumerate(ordered)}
    return np.array([number[label] for label in labels] + [-1])[codes], ordered


def _warn_of_numbers(name: str, levels: list[Any]) -> None:
    text = [level for level in levels if isinstance(level, str)]
    words = [level for level in text if not looks_numeric(level)]
    if not text or len(words) == len(levels):
        return
    found = f"mixes numbers with text such as {words[0]!r}" if words else f"holds numbers as text, such as {text[0]!r}"
    warn(
        f"{name} {found}, so it is a factor with {len(levels)} levels. If it is a number, correct the text or read "
        f"the file with na_values= or decimal=. If it is a factor, write C({name}).",
        DataWarning,
    )


def _warn_of_dates(name: str, levels: list[Any]) -> None:
    if levels and all(
        isinstance(level, datetime.date | datetime.time | datetime.timedelta | pd.Period) for level in levels
    ):
        warn(
            f"{name} holds dates or times, such as {levels[0]}, so it is a factor with {len(levels)} levels. For a "
            "trend, convert it to a number first, such as days since a start date. If it is a factor, write "
            f"C({name}).",
            DataWarning,
        )


def _warn_of_look_alikes(name: str, levels: list[Any]) -> None:
    """A slip of case, spacing or a final full stop would otherwise make a level of its own."""
    first: dict[str, str] = {}
    for level in (level for level in levels if isinstance(level, str)):
        plain = re.sub(r"[\s\x00-\x1f]+|\.$", "", unicodedata.normalize("NFKC", level).casefold())
        if first.setdefault(plain, level) != level:
            warn(
                f"{name} has the levels {first[plain]!r} and {level!r}, which are kept apart. If they are one, "
                f"correct the text. If they differ, write C({name}).",
                DataWarning,
            )
            return

"""One column at a time: dtypes brought to a few plain ones, and text read as numbers or refused."""

from __future__ import annotations

import numbers
import re
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._types import Array
from .laboratory import is_range

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_NUMBER_WITH_COMMA = re.compile(r"[+-]?[\d.\s']*\d,\d[\d,.]*([eE][+-]?\d+)?", re.ASCII)
_PADDING = re.compile(r"^[\s\ufeff\u200b]+|[\s\ufeff\u200b]+$")


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real | Decimal | np.bool_)


def looks_numeric(value: Any) -> bool:
    """Whether a person would read the value as a number."""
    if isinstance(value, str):
        text = value.replace("\u2212", "-")
        return bool(_NUMBER.fullmatch(text) or _NUMBER_WITH_COMMA.fullmatch(text))
    return is_number(value) and not isinstance(value, bool | np.bool_)


def is_text(column: Any) -> bool:
    """Whether a Series holds labels rather than numbers."""
    return isinstance(column, pd.Series) and (column.dtype == object or not types.is_numeric_dtype(column.dtype))


def clean(column: Any) -> Any:
    """Find what an object or text column holds. Text loses its padding, blank text is missing, and both are coded."""
    if not isinstance(column, pd.Series):
        return column
    dtype = column.dtype
    if isinstance(dtype, pd.SparseDtype):
        return clean(column.sparse.to_dense())
    if isinstance(dtype, pd.CategoricalDtype):
        labels = [_unpad(label) for label in dtype.categories]
        if labels == list(dtype.categories):
            return column
        return _coded(column, column.cat.codes.to_numpy(), labels, sort=False, ordered=bool(dtype.ordered))
    if dtype.kind in "fiubMmc":
        return column
    try:
        codes, distinct = pd.factorize(column)
    except TypeError as error:
        raise ValueError(f"{column.name!r} holds lists or other containers. Give one value in each cell.") from error
    labels = [_unpad(label) for label in distinct.tolist()]
    present = [label for label in labels if label is not None]
    if all(is_number(label) for label in present):
        flags = present and all(isinstance(label, bool | np.bool_) for label in present)
        whole = present and all(isinstance(label, numbers.Integral) and abs(int(label)) < 2**63 for label in present)
        values = labels if flags or whole else [np.nan if label is None else float(label) for label in labels]
        array = pd.array([*values, None], dtype="boolean" if flags else "Int64" if whole else "Float64")
        return pd.Series(array.take(codes), column.index, name=column.name)
    return _coded(column, codes, labels, sort=True, ordered=False)


def _unpad(label: Any) -> Any:
    return (_PADDING.sub("", label) or None) if isinstance(label, str) else label


def _coded(column: pd.Series, codes: Array, labels: list[Any], sort: bool, ordered: bool) -> pd.Series:
    levels = list(dict.fromkeys(label for label in labels if label is not None))
    levels = sorted_levels(levels) if sort else levels
    number = {level: i for i, level in enumerate(levels)}
    recode = np.array([number.get(label, -1) for label in labels] + [-1], dtype=np.int32)
    values = pd.Categorical.from_codes(recode[codes], pd.Index(levels, dtype=object, tupleize_cols=False), ordered)
    return pd.Series(values, column.index, name=column.name)


def sorted_levels(levels: list[Any]) -> list[Any]:
    try:
        return sorted(levels)
    except TypeError:
        return sorted(levels, key=lambda level: (isinstance(level, str), str(level)))


def missing_rows(values: Any) -> Array:
    """Which rows of a column or matrix lack a value."""
    missing = np.asarray(pd.isna(values))
    return missing if missing.ndim == 1 else np.asarray(missing.any(axis=tuple(range(1, missing.ndim))))


def take(values: Any, rows: Array | None, index: pd.Index, copy: bool = True) -> Any:
    """A private copy of some rows (None is all), in numpy's own dtypes where they can hold it.

    Without `copy`, all rows of a column of floats may still share the caller's memory.
    """
    if isinstance(values, np.ndarray):
        return values.copy() if rows is None else values[rows]
    if isinstance(values, pd.DataFrame):
        return (values if rows is None else values.iloc[rows]).copy().set_axis(index)
    if rows is None and not copy and values.dtype == np.float64:
        return pd.Series(values.to_numpy(), index, name=values.name, copy=False)
    array = values.array.copy() if rows is None else values.array.take(rows)
    kind = values.dtype.kind
    if kind in "iub" and not array.isna().any():
        array = array.to_numpy(dtype=bool if kind == "b" else np.int64)
    elif kind in "iubf":
        array = np.asarray(array) if values.dtype == np.float64 else array.to_numpy(dtype=float, na_value=np.nan)
    return pd.Series(array, index, name=values.name, copy=False)


def decode(column: Any) -> Any:
    """A coded column as its plain values, on which Python's operators work. Ordered categories keep their order."""
    if not isinstance(column, pd.Series) or not isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if column.dtype.categories.dtype.kind in "iuf":
        return pd.Series(np.asarray(column), column.index, name=column.name)
    return column if column.dtype.ordered else column.astype(object)


def as_numbers(values: Any, name: str) -> Array:
    """Floats, with NaN for what is missing. Text that is not a number is refused, and quoted."""
    if isinstance(values, pd.DataFrame):
        return np.column_stack([as_numbers(column, name) for _, column in values.items()])
    if not isinstance(values, pd.Series):
        array = np.asarray(values)
        if array.dtype.kind in "fiub":
            return array.astype(float, copy=False)
        return as_numbers(pd.Series(array.ravel()), name).reshape(array.shape)
    column = clean(values)
    if column.dtype.kind in "fiub":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if not isinstance(column.dtype, pd.CategoricalDtype):
        raise ValueError(_not_numbers(name, column.dtype))
    codes, levels = column.cat.codes.to_numpy(), column.cat.categories.tolist()
    read = np.full(len(levels) + 1, np.nan)
    for code in pd.unique(codes[codes >= 0]):
        level = levels[code]
        text = level.replace("\u2212", "-") if isinstance(level, str) else ""
        if not is_number(level) and not _NUMBER.fullmatch(text):
            raise ValueError(_not_a_number(name, level, column.index[np.argmax(codes == code)], levels))
        read[code] = float(text or level)
    return read[codes]


def _not_numbers(name: str, dtype: Any) -> str:
    remedy = "Convert it to a number first, such as days since a start date." if dtype.kind in "Mm" else "Convert it."
    return f"{name} must be real numbers, but its type is {dtype}. {remedy}"


def _not_a_number(name: str, value: Any, row: Any, levels: list[Any]) -> str:
    remedy = "Correct the value, or make it missing (NaN)."
    if looks_numeric(value):
        remedy = "If the comma is a decimal mark, read the file with decimal=','; if it groups digits, thousands=','."
    elif isinstance(value, str) and re.match(r"[<>≤≥]|nd\b|bdl\b", value, re.IGNORECASE):
        remedy = "If it marks a detection limit in the response, write cens(...) around the response."
    elif isinstance(value, str) and is_range(value):
        remedy = "If it is a range of the response, put its ends in two columns, and write interval(lo, hi)."
    elif len(levels) == 2 and not any(map(looks_numeric, levels)):
        remedy = f"If it is a yes/no variable, say which value counts as 1, as in I({name} == {levels[1]!r})."
    return f"{name} must be numeric, but row {row} holds the text {value!r}. {remedy}"


def more_rows(count: int) -> str:
    """What follows the quotation of the first bad row."""
    return {0: "", 1: " (and 1 more row)"}.get(count, f" (and {count} more rows)")


def require(valid: Array, values: Array, index: pd.Index, problem: str, remedy: str) -> None:
    """Refuse the first row that is not `valid`, quoting it. `problem` reads like 'x must be positive'."""
    if not valid.all():
        bad = ~valid if valid.ndim == 1 else ~valid.all(axis=1)
        row, others = int(np.argmax(bad)), int(bad.sum()) - 1
        shown = ", ".join(f"{value:g}" for value in np.atleast_1d(values[row]))
        raise ValueError(f"{problem}, but row {index[row]} has {shown}{more_rows(others)}. {remedy}")


def require_finite(values: Array, name: str, index: pd.Index) -> None:
    remedy = "Correct those rows, leave them out with subset=, or change the expression so that it is defined there."
    require(np.isfinite(values), values, index, f"{name} must be finite, neither inf nor undefined", remedy)


def coded(labels: pd.Series) -> tuple[Array, list[Any]]:
    """Codes 0, 1, ... in the sorted order of the labels, and the labels."""
    codes, seen = pd.factorize(labels)
    levels = sorted_levels(seen.tolist())
    return pd.Index(levels, tupleize_cols=False).get_indexer(seen)[codes], levels

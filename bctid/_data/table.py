"""The caller's data and variables, seen as one table of aligned rows."""

from __future__ import annotations

import copy
import difflib
import re
import sys
import unicodedata
from collections import ChainMap
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from .._warnings import outside_frame
from .columns import clean, missing_rows
from .passes import is_dask, refuse_dask

JOIN = " & "  # between the names of columns that label the rows together


def caller_namespace(eval_env: Any = None) -> Mapping[str, Any]:
    """The names visible where the user called bctid. `eval_env` is a mapping, or how many frames further up to go."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if hasattr(eval_env, "namespace"):  # patsy's EvalEnvironment
        return eval_env.namespace
    if eval_env == -1:
        return {}
    frame = outside_frame(sys._getframe())[0]
    for _ in range(eval_env or 0):
        frame = frame.f_back or frame
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def spelling(name: Any, known: Collection[Any]) -> Any:
    """The known name that differs only as the micro sign does from the Greek mu; else the name itself."""
    if name in known or not isinstance(name, str) or name.isascii():
        return name
    plain = unicodedata.normalize("NFKC", name)
    return next((key for key in known if isinstance(key, str) and unicodedata.normalize("NFKC", key) == plain), name)


def is_array(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    if isinstance(value, pd.Series | pd.DataFrame | pd.Index | pd.api.extensions.ExtensionArray | list | tuple | range):
        return True
    return hasattr(value, "to_pandas") and not isinstance(value, type)


def combined(columns: Sequence[pd.Series]) -> pd.Series:
    """A label for each combination of the columns' values: a tuple, or missing if any part is."""
    if len(columns) == 1:
        return columns[0]
    labels = pd.Series(list(zip(*(column.tolist() for column in columns), strict=True)), columns[0].index, object)
    return clean(labels.mask(np.any([missing_rows(column) for column in columns], axis=0)))


def as_frame(data: Any) -> Any:
    """A pandas frame, or a mapping of names to columns."""
    if data is None:
        return {}
    refuse_dask(data, "The data")
    if hasattr(data, "to_pandas") and not isinstance(data, pd.DataFrame):
        data = _to_pandas(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    if isinstance(data, pd.Series):
        return data.to_frame() if isinstance(data.name, str) and data.name not in data.index else data.to_dict()
    if not isinstance(data, pd.DataFrame | Mapping):
        raise TypeError(
            f"The data must be a pandas DataFrame, a dict of columns or have to_pandas(), not {type(data).__name__}."
        )
    if isinstance(data, Mapping) and any(map(is_dask, data.values())):
        raise TypeError(
            "The data are a dict that holds Dask columns. Pass one Dask DataFrame, as dd.concat(columns, axis=1) "
            "makes, or call .compute() on each column."
        )
    return data


def _to_pandas(data: Any) -> Any:
    try:
        return data.to_pandas()
    except ImportError:  # polars needs pyarrow for that
        return pd.DataFrame(data.to_dict(as_series=False)) if hasattr(data, "columns") else pd.Series(data.to_list())


class Table:
    """Some rows of the data. `names` and `namespace` give the rows where the data are not a frame."""

    def __init__(self, data: Any, names: Iterable[str] = (), namespace: Mapping[str, Any] | None = None) -> None:
        data = as_frame(data)
        if isinstance(data, pd.DataFrame):
            self._data: Any = data.copy(deep=False)
            self.all_index = data.index
        else:
            self._data = dict(data)
            known = ChainMap(self._data, dict(namespace or {}))
            arrays = [known[name] for name in names if is_array(known.get(name))]
            arrays = arrays or [value for value in self._data.values() if is_array(value)] or [[0]]
            labelled = [a for a in arrays if isinstance(a, pd.Series | pd.DataFrame) and len(a) == len(arrays[0])]
            self.all_index = labelled[0].index if labelled else pd.RangeIndex(len(arrays[0]))
        self.index = self.all_index
        self.positions: Array | None = None  # of these rows in the data

    def __contains__(self, name: str) -> bool:
        if spelling(name, self._data) in self._data:
            return True
        return all(part in self._data for part in str(name).split(JOIN))

    @property
    def length(self) -> int:
        """The number of rows in the data as given."""
        return len(self.all_index)

    def take(self, rows: Array) -> Table:
        part = copy.copy(self)
        part.index, part.positions = self.index[rows], rows if self.positions is None else self.positions[rows]
        return part

    def whole(self) -> Table:
        """All the data's rows."""
        every = copy.copy(self)
        every.index, every.positions = self.all_index, None
        return every

    def as_given(self) -> pd.DataFrame:
        """These rows of a frame, uncleaned."""
        return self._data if self.positions is None else self._data.iloc[self.positions]

    def with_columns(self, columns: Mapping[str, Any]) -> Table:
        """The same rows of other columns. With none, it can still align arrays and Series."""
        other = copy.copy(self)
        other._data = dict(columns)
        return other

    def column(self, name: str) -> Any:
        if (key := spelling(name, self._data)) not in self._data:
            if name not in self:
                raise ValueError(self.unknown(name))
            return combined([self.column(part) for part in name.split(JOIN)])
        values = self._data[key]
        if isinstance(self._data, pd.DataFrame) and isinstance(values, pd.DataFrame):
            raise ValueError(f"The data have several columns named {name!r}. Rename or drop all but one.")
        return self.align(values if is_array(values) else [values] * self.length, name, name)

    def joined(self, value: Any, name: str) -> Any:
        """A list of columns' names as one name, which `column` reads; anything else as it is."""
        if not (isinstance(value, list | tuple) and value and all(isinstance(part, str) for part in value)):
            return value
        absent = [part for part in value if part not in self._data]
        if len(value) in (self.length, len(self.index)) and (absent or len(set(value)) < len(value)):
            return value  # a label for each row
        if absent and len(absent) < len(value):
            raise ValueError(f"{name}: {self.unknown(absent[0])}")
        return value if absent else JOIN.join(value)

    def unknown(self, name: str) -> str:
        known = [str(column) for column in self._data]
        close = [column for column in known if column.strip().strip("\ufeff").lower() == name.lower()]
        close = close or difflib.get_close_matches(name, known, 1)
        # A formula reads the words of a name such as "Depth (m)" as names of their own.
        close = close or [column for column in known if name in re.findall(r"\w+", column)]
        hint = f"Did you mean {close[0]!r}?" if close else f"Its columns are {known[:20]}."
        if close and close[0] != close[0].strip():
            hint += (
                " Its name is padded with spaces: read the file with skipinitialspace=True, or set "
                "data.columns = data.columns.str.strip()."
            )
        elif known and (mark := known[0].lstrip("\ufeff")[:1]) in ("#", "%", "!"):
            hint += f" If the file starts with comment lines, read it with comment={mark!r}."
        elif len(known) == 1 and any(mark in known[0] for mark in ";\t|"):
            hint = f"Its only column is {known[0]!r}: read the file with the right sep=."
        elif not close and any(column.startswith("Unnamed: ") for column in known):
            hint += " If the file has lines above its header, skip them with skiprows=."
        elif close and not close[0].isidentifier():
            hint += f" In a formula, write it as Q({close[0]!r})."
        return f"There is no column {name!r} in the data. {hint}" if known else f"There is no variable {name!r}."

    def argument(self, values: Any, name: str) -> Any:
        """A per-row argument: a column's name, a Series (by index), or an array or list (by position)."""
        if isinstance(values, str):
            return self.column(values)
        refuse_dask(values, name)
        return self.align(values if is_array(values) else np.full(self.length, values), name)

    def align(self, values: Any, name: str, label: str | None = None) -> Any:
        """`values` on these rows: a cleaned Series, a frame or a matrix."""
        if hasattr(values, "to_pandas") and not isinstance(values, pd.Series | pd.DataFrame):
            values = _to_pandas(values)
            values = values.to_numpy() if values.ndim > 1 else values.array
        if isinstance(values, pd.Series | pd.DataFrame):
            values = self._by_index(values, name)
            return clean(values.rename(label) if label and values.ndim == 1 and values.name != label else values)
        if len(values) not in (self.length, len(self.index)):
            raise ValueError(
                f"{name} has {len(values)} values, but the data have {self.length} rows. Give one for each."
            )
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        rows = self.positions if len(values) == self.length and self.positions is not None else slice(None)
        if np.ndim(values) > 1:
            return np.asarray(values)[rows]
        return clean(pd.Series(values, name=label).iloc[rows].set_axis(self.index))

    def _by_index(self, values: Any, name: str) -> Any:
        if values.index.equals(self.all_index):
            return values if self.positions is None else values.iloc[self.positions]
        if values.index.equals(self.index):
            return values
        remedy = "Give it the data's index, or pass an array to match by position."
        if not values.index.is_unique:
            raise ValueError(f"{name} cannot be aligned: its index has duplicates and is not the data's. {remedy}")
        found = values.index.get_indexer(self.index)
        if (found < 0).any():
            raise ValueError(f"{name} has no value for the data's row {self.index[np.argmax(found < 0)]}. {remedy}")
        return values.iloc[found].set_axis(self.index)

    def subset(self, subset: Any) -> Table:
        """The rows chosen by a boolean mask, a boolean column's name, or a list of index labels."""
        if subset is None:
            return self
        if isinstance(subset, slice):
            return self.take(pd.Series(np.arange(self.length), self.all_index).loc[subset].to_numpy())
        chosen = self.column(subset) if isinstance(subset, str) else clean(pd.Series(subset))
        binary = len(chosen) == self.length > 2 and chosen.dtype.kind in "iuf" and chosen.dropna().isin((0, 1)).all()
        if chosen.dtype.kind == "b" or binary:
            mask = self.argument(subset, "subset").to_numpy(dtype=float, na_value=0.0)
            return self.take(np.flatnonzero(mask == 1))
        if isinstance(subset, str):
            raise ValueError(f"subset names the column {subset!r}, which is not boolean. Pass a mask of the rows.")
        absent = ~chosen.isin(self.all_index)
        if absent.any():
            raise ValueError(f"subset has the label {chosen[absent].iloc[0]!r}, which is not in the data's index.")
        return self.take(self.all_index.get_indexer_for(chosen))

"""Plain values as JSON and arrays. What JSON lacks becomes an object whose key "$" names its type."""

from __future__ import annotations

import datetime
import math
import re
import uuid
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array

TAG = "$"
_AS_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "float": (float, float),
    "complex": (complex, complex),
    "decimal": (Decimal, Decimal),
    "uuid": (uuid.UUID, uuid.UUID),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
}
_COLLECTIONS = {"tuple": tuple, "set": set, "frozenset": frozenset}
_MASKED = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)
_RENAMED_PERIODS = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}  # in pandas 2.2
_ZONE = re.compile(r"(?!dateutil)[\w+-]+(/[\w+-]+)*")


def refusal(problem: str) -> ValueError:
    return ValueError(
        f"This model cannot be saved as plain data: {problem}. Use pickle, which works for every model but carries "
        "no promise across versions."
    )


class Encoder:
    """Gives JSON's own types, and collects in `arrays` the arrays to which they refer."""

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        self._path: list[str] = []

    def encode(self, value: Any) -> Any:
        if type(value) in (np.float64, np.int64, np.str_):
            value = value.item()
        kind = type(value)
        if value is None or kind in (str, bool, int) or (kind is float and math.isfinite(value)):
            return value
        if kind is list:
            return [self.encode(each) for each in value]
        if kind is dict and TAG not in value and all(type(key) is str for key in value):
            return {key: self._member(key, each) for key, each in value.items()}
        if kind is np.ndarray and value.dtype.kind in "biufcmMSU":
            self.arrays[name := f"arrays/{len(self.arrays)}.npy"] = value
            return {TAG: "array", "file": name}
        tag, parts = self._scalar(value) or self._collection(value)
        return {TAG: tag, **{key: self.encode(part) for key, part in parts.items()}}

    def _member(self, key: str, value: Any) -> Any:
        self._path.append(key)
        encoded = self.encode(value)
        self._path.pop()
        return encoded

    def _refusal(self, value: Any) -> ValueError:
        return refusal(f"{': '.join(self._path[-2:])} holds an object of type {type(value).__name__}")

    def _scalar(self, value: Any) -> tuple[str, dict[str, Any]] | None:
        kind = type(value)
        for tag, (known, _) in _AS_TEXT.items():
            if kind is known:
                return tag, {"text": str(value)}
        if value is pd.NA or value is pd.NaT:
            return "na" if value is pd.NA else "nat", {}
        if kind is bytes:
            return "bytes", {"hex": value.hex()}
        if kind in (pd.Timestamp, datetime.datetime):
            moment = pd.Timestamp(value).to_datetime64()
            return "timestamp" if kind is pd.Timestamp else "datetime", {
                "utc": moment,
                "zone": self._zone(value.tzinfo),
            }
        if kind in (pd.Timedelta, datetime.timedelta):
            return "timedelta" if kind is pd.Timedelta else "duration", {"length": pd.Timedelta(value).to_timedelta64()}
        if kind is pd.Period:
            return "period", {"ordinal": value.ordinal, "frequency": _period_name(value.freqstr)}
        if kind is pd.Interval:
            return "interval", {"left": value.left, "right": value.right, "closed": value.closed}
        if isinstance(value, np.generic) and value.dtype.kind in "biufmM" and value.dtype.itemsize <= 8:
            number = value.astype(np.int64) if value.dtype.kind in "mM" else value
            return "numpy", {"dtype": value.dtype.name, "value": number.item()}
        return None

    def _collection(self, value: Any) -> tuple[str, dict[str, Any]]:
        kind = type(value)
        if kind in _COLLECTIONS.values():
            return kind.__name__, {"items": list(value)}
        if kind is dict:
            return "dict", {"keys": list(value), "values": list(value.values())}
        if kind is range:
            return "range", {"start": value.start, "stop": value.stop, "step": value.step}
        if kind is np.ndarray and value.dtype.kind in "OT":
            return "objects", {"shape": list(value.shape), "items": value.ravel().tolist()}
        if isinstance(value, pd.RangeIndex):
            return "range_index", {"range": range(value.start, value.stop, value.step), "name": value.name}
        if isinstance(value, pd.MultiIndex):
            codes = [np.asarray(each) for each in value.codes]
            return "multi_index", {"levels": list(value.levels), "codes": codes, "names": list(value.names)}
        if isinstance(value, pd.Index):
            frequency = value.freqstr if isinstance(value, pd.DatetimeIndex | pd.TimedeltaIndex) else None
            return "index", {"values": cells(value), "name": value.name, "frequency": frequency}
        if isinstance(value, pd.Series):
            return "series", {"values": cells(value), "index": value.index, "name": value.name}
        if isinstance(value, pd.DataFrame):
            columns = [cells(column) for _, column in value.items()]
            return "frame", {"values": columns, "index": value.index, "columns": value.columns}
        if isinstance(value, pd.api.extensions.ExtensionArray):
            return self._extension(value)
        raise self._refusal(value)

    def _extension(self, values: Any) -> tuple[str, dict[str, Any]]:
        dtype = values.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            return "categorical", {"codes": values.codes, "levels": dtype.categories, "ordered": bool(dtype.ordered)}
        if isinstance(dtype, pd.DatetimeTZDtype):
            return "timestamps", {"utc": np.asarray(values.tz_convert(None)), "zone": self._zone(dtype.tz)}
        if isinstance(dtype, pd.PeriodDtype):
            return "periods", {"ordinals": values.asi8, "frequency": _period_name(values.freqstr)}
        if isinstance(dtype, pd.IntervalDtype):
            return "intervals", {"left": values.left, "right": values.right, "closed": values.closed}
        if isinstance(dtype, pd.StringDtype):
            return "text", {
                "items": values.to_numpy(object, na_value=None).tolist(),
                "nullable": dtype.na_value is pd.NA,
            }
        if isinstance(values, _MASKED):
            return "masked", {"values": values.to_numpy(dtype.numpy_dtype, na_value=0), "missing": values.isna()}
        return "column", {"values": np.asarray(values)}  # Arrow's and sparse columns, in numpy's types

    def _zone(self, zone: Any) -> str | float | None:
        """Its name in the IANA database, or its fixed offset in seconds."""
        if zone is None:
            return None
        name = getattr(zone, "key", None) or getattr(zone, "zone", None)
        name = name or getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]
        if _ZONE.fullmatch(name):
            return name
        if zone.utcoffset(None) is None:
            raise self._refusal(zone)
        return zone.utcoffset(None).total_seconds()


def cells(column: Any) -> Any:
    """The values of a Series or an index, without their labels."""
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _period_name(name: str) -> str:
    return re.sub(r"^(\d*)([A-Z])\b", lambda found: found[1] + _RENAMED_PERIODS.get(found[2], found[2]), name)


class Decoder:
    """The inverse of `Encoder`. It makes only the types that are listed here."""

    def __init__(self, array: Callable[[str], Array]) -> None:
        self._makers: dict[str, Callable[..., Any]] = {**_MAKERS, "array": lambda file: array(file)}

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.decode(each) for each in value]
        if not isinstance(value, dict):
            return value
        parts = {key: self.decode(each) for key, each in value.items()}
        if TAG not in parts:
            return parts
        tag = parts.pop(TAG)
        if tag in _AS_TEXT:
            return _AS_TEXT[tag][1](parts["text"])
        return _COLLECTIONS[tag](parts["items"]) if tag in _COLLECTIONS else self._makers[tag](**parts)


def _in_zone(moments: Any, zone: str | float | None) -> Any:
    if zone is None:
        return moments
    if isinstance(zone, str) and not _ZONE.fullmatch(zone):
        raise ValueError(f"{zone!r} is not a time zone")
    named = zone if isinstance(zone, str) else datetime.timezone(datetime.timedelta(seconds=zone))
    return moments.tz_localize("UTC").tz_convert(named)


def _numpy(dtype: str, value: Any) -> Any:
    return np.array(value, np.int64).astype(dtype)[()] if np.dtype(dtype).kind in "mM" else np.array(value, dtype)[()]


def _objects(shape: list[int], items: list[Any]) -> Array:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _index(values: Any, name: Any, frequency: str | None) -> pd.Index:
    index = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    if frequency is not None:
        with suppress(ValueError):  # its name may differ in this pandas, and the labels do not depend on it
            index = type(index)(index, freq=frequency)
    return index


def series(values: Any, index: pd.Index | None, name: Any) -> pd.Series:
    """With the dtype of `values`, which pandas would otherwise guess anew for objects."""
    return pd.Series(values, index, values.dtype, name)


def _frame(values: list[Any], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame({i: series(each, None, i) for i, each in enumerate(values)}, range(len(index)))
    return frame.set_axis(index).set_axis(columns, axis=1)


def _text(items: list[str | None], nullable: bool) -> Any:
    """In this pandas' own type for text."""
    return cells(pd.Series(items, dtype="string" if nullable else pd.Series([""]).dtype))


def _masked(values: Array, missing: Array) -> Any:
    return _MASKED[{"f": 1, "b": 2}.get(values.dtype.kind, 0)](values, missing)


_MAKERS: dict[str, Callable[..., Any]] = {
    "na": lambda: pd.NA,
    "nat": lambda: pd.NaT,
    "bytes": lambda hex: bytes.fromhex(hex),
    "timestamp": lambda utc, zone: _in_zone(pd.Timestamp(utc), zone),
    "datetime": lambda utc, zone: _in_zone(pd.Timestamp(utc), zone).to_pydatetime(),
    "timedelta": lambda length: pd.Timedelta(length),
    "duration": lambda length: pd.Timedelta(length).to_pytimedelta(),
    "period": lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    "interval": lambda left, right, closed: pd.Interval(left, right, closed),
    "numpy": _numpy,
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "range": lambda start, stop, step: range(start, stop, step),
    "objects": _objects,
    "range_index": lambda range, name: pd.RangeIndex(range, name=name),
    "multi_index": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "index": _index,
    "series": series,
    "frame": _frame,
    "categorical": lambda codes, levels, ordered: pd.Categorical.from_codes(codes, levels, ordered),
    "timestamps": lambda utc, zone: _in_zone(pd.DatetimeIndex(utc), zone).array,
    "periods": lambda ordinals, frequency: pd.arrays.PeriodArray(ordinals, dtype=pd.PeriodDtype(frequency)),
    "intervals": lambda left, right, closed: pd.arrays.IntervalArray.from_arrays(left, right, closed),
    "text": _text,
    "masked": _masked,
    "column": lambda values: values,
}

"""What a user's statistic returns for a group, as named numbers for that group's row."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import is_number

_DEFAULT = "statistic"


def named_numbers(value: Any, fitted: pd.Index, name: str | None = None) -> dict[str, float]:
    """`fitted` labels the group's rows, which would make other columns in every group. `name` is an enclosing key."""
    if isinstance(value, np.ndarray | list | tuple) and np.ndim(value) < 3:
        value = pd.DataFrame(value) if np.ndim(value) == 2 else pd.Series(np.atleast_1d(value))
    if is_number(value):
        return {name or _DEFAULT: float(value)}
    if not isinstance(value, Mapping | pd.Series | pd.DataFrame) or not len(value):
        raise ValueError(f"It must return a number, or a dict, Series, frame or array of numbers, not {value!r:.60}.")
    if isinstance(value, pd.Series):
        own = name or (value.name if isinstance(value.name, str) else None)
        is_text = all(isinstance(label, str) for label in value.index)
        if value.index.equals(fitted) and value.nunique(dropna=False) > 1:
            raise ValueError("It returns a different value for each fitted row. Pass it one new row, or reduce them.")
        if value.index.equals(fitted) or (len(value) == 1 and not is_text):
            return named_numbers(value.iloc[0], fitted, own)
        name = name if is_text else own or _DEFAULT
    numbers: dict[str, float] = {}
    for key, part in value.items():
        found = named_numbers(part, fitted, str(key) if name is None else f"{name}[{key}]")
        if repeated := found.keys() & numbers.keys():
            raise ValueError(f"It returns {min(repeated)!r} twice. Give each number its own label.")
        numbers.update(found)
    return numbers

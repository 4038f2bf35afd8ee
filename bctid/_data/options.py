"""The options of a special call in a formula, such as bt(x, degree=2), checked one by one."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .columns import is_number


class Call(NamedTuple):
    """A special call: its name, the code of its argument, and its evaluated options."""

    name: str
    argument: str
    options: dict[str, Any]

    @property
    def label(self) -> str:
        return f"{self.name}({self.argument})"


def number_option(value: Any, label: str, option: str, expected: str = "a finite number") -> float:
    if not is_number(value) or isinstance(value, bool) or not math.isfinite(value):
        raise ValueError(f"{label}: {option} must be {expected}, not {value!r}.")
    return float(value)


def numbers_option(values: Any, label: str, option: str) -> tuple[float, ...]:
    listed = list(values) if np.ndim(values) == 1 and len(values) else [values]
    return tuple(number_option(value, label, option, "a finite number or a list of them") for value in listed)


def flag_option(value: Any, label: str, option: str) -> bool:
    if not is_number(value) or value not in (0, 1):
        raise ValueError(f"{label}: {option} must be True or False, not {value!r}.")
    return bool(value)


def automatic_option(value: Any, off: float, label: str, option: str) -> float | None:
    """None for "auto", `off` for False, and otherwise the number given."""
    if value is True or (isinstance(value, str) and value == "auto"):
        return None
    return off if value is None or value is False else number_option(value, label, option, "'auto', False or a number")


def scale_option(value: Any, label: str) -> float | None:
    scale = automatic_option(value, 1.0, label, "scale")
    if scale is not None and scale <= 0:
        raise ValueError(f"{label}: scale divides the variable, so it must be positive, not {scale:g}.")
    return scale

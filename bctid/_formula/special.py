"""The special calls of a formula, bt(), expo() and bc(), and their options."""

from __future__ import annotations

import ast
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .columns import is_number
from .expression import constant, parse, syntax

MAX_DEGREE = 5
MAX_FIXED_POWERS = 12
MAX_STARTS = 5000
POWER_TERMS = ("bt", "expo")
RESPONSE_TERMS = ("bc", "cens", "interval")
_OPTIONS = {
    "bt": ("degree", "power", "init", "zero", "shift", "center", "scale"),
    "expo": ("degree", "power", "init", "center", "scale"),
    "bc": ("lmbda", "shift", "rescale", "scale"),
}


class Call(NamedTuple):
    """A special call: its name, the code of its argument, and its evaluated options."""

    name: str
    argument: str
    options: dict[str, Any]

    @property
    def label(self) -> str:
        return f"{self.name}({self.argument})"


@dataclass(frozen=True)
class PowerOptions:
    """The options of bt() or expo(). None stands for the automatic choice of `shift` and `scale`."""

    kind: str
    degree: int = 1
    power: tuple[float, ...] | None = None
    init: tuple[float, ...] = ()
    zero: bool = False
    shift: float | None = None
    center: float | str | None = "mean"
    scale: float | None = None


@dataclass(frozen=True)
class BoxCoxOptions:
    lmbda: float | None = None
    shift: float = 0.0
    rescale: bool = False
    scale: float | None = None


def called(code: str) -> str | None:
    """The name of the function, if the whole expression is one call."""
    if not syntax(code).functions:
        return None
    body = parse(code).body
    return body.func.id if isinstance(body, ast.Call) and isinstance(body.func, ast.Name) else None


def read_call(code: str, namespace: Mapping[str, Any]) -> Call:
    code = code.strip()
    node = parse(code).body
    assert isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
    name, allowed = node.func.id, _OPTIONS[node.func.id]
    if len(node.args) != 1:
        raise ValueError(f"{code}: {name}() takes one variable, then named options ({', '.join(allowed)}).")
    options = {}
    for keyword in node.keywords:
        if keyword.arg not in allowed:
            raise ValueError(f"{code}: {name}() has no option {keyword.arg!r}. Its options are {', '.join(allowed)}.")
        options[str(keyword.arg)] = constant(str(ast.get_source_segment(code, keyword.value)), namespace)
    return Call(name, str(ast.get_source_segment(code, node.args[0])), options)


def refuse_nested(code: str, whole: str, allowed: tuple[str, ...] = ()) -> None:
    """Special calls mark a whole term or the whole response; they are not functions to compute with."""
    for name in syntax(code).functions:
        if name in POWER_TERMS:
            raise ValueError(
                f"{whole}: {name}() must be a term of its own on the right of '~', not inside another expression. "
                f"Put the expression inside it instead, as in {name}(x / 1000)."
            )
        if name in RESPONSE_TERMS and name not in allowed:
            raise ValueError(
                f"{whole}: {name}() must wrap the whole response on the left of '~', as in bc(cens(y)) ~ x. "
                "Use bt() for a covariate's power."
            )


def power_options(call: Call) -> PowerOptions:
    given, label = call.options, call.label
    power = None if given.get("power") is None else _numbers(given["power"], label, "power")
    init = () if given.get("init") is None else _numbers(given["init"], label, "init")
    degree = given.get("degree", len(power) if power else 1)
    most = MAX_FIXED_POWERS if power else MAX_DEGREE
    if not is_number(degree) or isinstance(degree, bool) or not 1 <= degree <= most or degree != int(degree):
        raise ValueError(
            f"{label}: degree must be a whole number from 1 to {most}, not {degree!r}. Try a spline, bs()."
        )
    degree = int(degree)
    if power and (len(power) != degree or init):
        raise ValueError(f"{label}: power= fixes every power, so give {degree} of them (the degree) and no init=.")
    if 0 < len(init) < degree:
        raise ValueError(f"{label}: init needs at least {degree} starting powers, one for each degree.")
    if math.comb(len(init), degree) > MAX_STARTS:
        raise ValueError(f"{label}: init makes a grid of more than {MAX_STARTS} starting points. Give fewer powers.")
    zero = _flag(given.get("zero", False), label, "zero")
    shift = _automatic(given.get("shift", "auto"), 0.0, label, "shift")
    if zero and shift:
        raise ValueError(f"{label}: zero=True and shift= are two ways to treat x <= 0. Choose one.")
    center = given.get("center", "mean")
    if center is None or isinstance(center, bool | np.bool_):
        center = "mean" if center else None
    elif not (isinstance(center, str) and center == "mean"):
        center = _number(center, label, "center", "'mean', False or a number")
    scale = _scale(given.get("scale", "auto"), label) if call.name == "bt" else None
    if call.name == "expo":
        scale = _automatic(given.get("scale", "auto"), 0.0, label, "scale")
    return PowerOptions(call.name, degree, power and tuple(sorted(power)), init, zero, shift, center, scale)


def box_cox_options(call: Call) -> BoxCoxOptions:
    given, label = call.options, call.label
    return BoxCoxOptions(
        None if given.get("lmbda") is None else _number(given["lmbda"], label, "lmbda"),
        _number(given.get("shift", 0.0), label, "shift"),
        _flag(given.get("rescale", False), label, "rescale"),
        _scale(given.get("scale", "auto"), label),
    )


def _number(value: Any, label: str, option: str, expected: str = "a finite number") -> float:
    if not is_number(value) or isinstance(value, bool) or not math.isfinite(value):
        raise ValueError(f"{label}: {option} must be {expected}, not {value!r}.")
    return float(value)


def _numbers(values: Any, label: str, option: str) -> tuple[float, ...]:
    listed = list(values) if np.ndim(values) == 1 and len(values) else [values]
    return tuple(_number(value, label, option, "a finite number or a list of them") for value in listed)


def _flag(value: Any, label: str, option: str) -> bool:
    if not is_number(value) or value not in (0, 1):
        raise ValueError(f"{label}: {option} must be True or False, not {value!r}.")
    return bool(value)


def _automatic(value: Any, off: float, label: str, option: str) -> float | None:
    if value is True or (isinstance(value, str) and value == "auto"):
        return None
    return off if value is None or value is False else _number(value, label, option, "'auto', False or a number")


def _scale(value: Any, label: str) -> float | None:
    scale = _automatic(value, 1.0, label, "scale")
    if scale is not None and scale <= 0:
        raise ValueError(f"{label}: scale divides the variable, so it must be positive, not {scale:g}.")
    return scale

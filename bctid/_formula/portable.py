"""Pickling a formula's own functions by value, since pickle stores only a name that another process may lack."""

from __future__ import annotations

import builtins
import importlib
import io
import marshal
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import patsy.builtins

_PYTHON = sys.version_info[:2]

# Each holds just its constructor's arguments, but refuses to be pickled.
CONTRASTS = {name: getattr(patsy, name) for name in ("Treatment", "Poly", "Sum", "Helmert", "Diff", "ContrastMatrix")}


def portable(named: dict[str, Any]) -> Any:
    """What unpickles as the same dict, even where its functions cannot be imported."""
    return _Packed(named) if named else named


class _Packed:
    def __init__(self, value: Any) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        file = io.BytesIO()
        _Pickler(file).dump(self.value)
        return pickle.loads, (file.getvalue(),)


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            return importlib.import_module, (value.__name__,)
        if type(value) in CONTRASTS.values():
            return partial(CONTRASTS[type(value).__name__], **vars(value)), ()
        if not isinstance(value, FunctionType) or _is_installed(value):
            return NotImplemented
        alias = next((name for name in patsy.builtins.__all__ if getattr(patsy.builtins, name) is value), None)
        return _by_value(value) if alias is None else (getattr, (patsy.builtins, alias))


def _is_installed(function: FunctionType) -> bool:
    """Whether another process, in another working directory, can find it by name."""
    module = found = sys.modules.get(function.__module__)
    for name in function.__qualname__.split("."):
        found = getattr(found, name, None)
    file = getattr(module, "__file__", None)
    if function.__module__ == "__main__" or found is not function or file is None:
        return False
    return bool(getattr(module, "__package__", "")) or Path(file).resolve().parent not in _own_folders()


def _own_folders() -> set[Path]:
    script = getattr(sys.modules["__main__"], "__file__", None)
    return {Path.cwd(), *([Path(script).resolve().parent] if script else [])}


def _by_value(function: FunctionType) -> tuple[Any, ...]:
    """It is made empty and then filled, so that functions may refer to themselves and to each other."""
    code, cells = function.__code__, {}
    used = {name: function.__globals__[name] for name in _names(code) if name in function.__globals__}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            cells[name] = cell.cell_contents
    state = used, cells, function.__defaults__, function.__kwdefaults__, vars(function)
    return _empty_function, (marshal.dumps(code), _PYTHON), state, None, None, _fill


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _empty_function(compiled: bytes, python: tuple[int, int]) -> FunctionType:
    if python != _PYTHON:
        raise ValueError(f"This pickle holds a function compiled by Python {python[0]}.{python[1]}. Open it with that.")
    code = marshal.loads(compiled)
    return FunctionType(code, {"__builtins__": builtins}, closure=tuple(CellType() for _ in code.co_freevars))


def _fill(function: FunctionType, state: tuple[Any, ...]) -> None:
    used, cells, function.__defaults__, function.__kwdefaults__, attributes = state
    function.__globals__.update(used)
    vars(function).update(attributes)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        if name in cells:
            cell.cell_contents = cells[name]

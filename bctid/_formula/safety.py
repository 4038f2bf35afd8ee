"""The expressions that a saved model may hold. They are evaluated at prediction, so none may reach other code."""

from __future__ import annotations

import ast
import builtins
import math
from typing import Any

import numpy as np
import patsy.builtins

from .._data.table import spelling
from .expression import Expression, Module, parse

_PATSY = "I C ContrastMatrix Treatment Poly Sum Helmert Diff center standardize scale bs cr cc te"
_PYTHON = "abs bool float int len list max min pow range round str tuple"
_HELPERS = (
    "where select clip round around isin digitize interp nan_to_num isclose sinc array asarray column_stack "
    "arange linspace ones_like zeros_like float64 int64 pi e inf nan"
)
_OWN = {*_PATSY.split(), *_PYTHON.split(), "cens", "interval"}  # names that need no import

# Everything that the caller may have imported, by a name that does not change between releases.
_IMPORTS: dict[str, Any] = {
    "numpy": Module("numpy"),
    "math": Module("math"),
    **{f"numpy.{name}": value for name, value in vars(np).items() if isinstance(value, np.ufunc)},
    **{f"numpy.{name}": getattr(np, name) for name in _HELPERS.split()},
    **{f"math.{name}": getattr(math, name) for name in ("pi", "e", "inf", "exp", "log", "log2", "log10", "sqrt")},
    **{f"patsy.{name}": getattr(patsy.builtins, name) for name in _PATSY.split()},
    **{f"python.{name}": getattr(builtins, name) for name in _PYTHON.split()},
}
_OPERATIONS = (ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.List, ast.Tuple, ast.Constant)
_MARKS = (ast.operator, ast.unaryop, ast.boolop, ast.cmpop, ast.Load)
_LITERAL_INDEX = (ast.Constant, ast.Slice, ast.Tuple, ast.List, ast.UnaryOp, *_MARKS)


class Unsafe(ValueError):
    """Its message completes "The term ... "."""


def import_name(value: Any) -> str | None:
    """The lasting name of a module or function that is allowed, such as "numpy.log"."""
    if isinstance(value, Module):
        return value.name if value in (_IMPORTS["numpy"], _IMPORTS["math"]) else None
    names = [name for name, known in _IMPORTS.items() if known is value and callable(value)]
    # Of a ufunc's aliases, its own name is the one that every numpy has.
    return min(names, key=lambda name: not name.endswith(f".{value.__name__}"), default=None)


def imported(name: str) -> Any:
    """The inverse of `import_name`."""
    if name not in _IMPORTS:
        raise Unsafe(f"uses {name}")
    return _IMPORTS[name]


def check(expression: Expression) -> None:
    """Raise `Unsafe` unless the code is on the allow-list. Whether its constants are plain is the caller's to check."""
    _check(parse(expression.code).body, expression)


def _check(node: ast.AST, expression: Expression) -> None:
    if isinstance(node, ast.Name):
        known = (*expression.variables, *expression.constants, *_OWN)
        if spelling(node.id, known) not in known:
            raise Unsafe(f"uses {node.id}")
    elif isinstance(node, ast.Attribute):
        _member(node, expression)
    elif isinstance(node, ast.Call):
        _check_call(node, expression)
    elif isinstance(node, ast.Subscript) and all(isinstance(part, _LITERAL_INDEX) for part in ast.walk(node.slice)):
        _check(node.value, expression)
    elif isinstance(node, (*_OPERATIONS, *_MARKS)):
        for child in ast.iter_child_nodes(node):
            _check(child, expression)
    else:
        raise Unsafe(f"uses {ast.unparse(node)}")


def _member(node: ast.Attribute, expression: Expression) -> Any:
    """An allowed member of numpy or math. A column may be named np, and is then no module."""
    if isinstance(node.value, ast.Name) and node.value.id not in expression.variables:
        module = expression.constants.get(node.value.id, Module("numpy") if node.value.id == "np" else None)
        if isinstance(module, Module) and import_name(module):
            return imported(f"{module.name}.{node.attr}")
    hint = " (write np.isin(x, values) instead)" if node.attr == "isin" else ""
    raise Unsafe(f"uses the attribute or method .{node.attr}{hint}")


def _check_call(node: ast.Call, expression: Expression) -> None:
    function: Any = None
    if isinstance(node.func, ast.Attribute):
        function = _member(node.func, expression)
    elif not isinstance(node.func, ast.Name):
        raise Unsafe(f"calls {ast.unparse(node.func)}")
    elif node.func.id == "Q":
        if not (len(node.args) == 1 and isinstance(node.args[0], ast.Constant)):
            raise Unsafe("calls Q() on something other than a quoted name")
        return _check(ast.Name(str(node.args[0].value)), expression)
    elif node.func.id in expression.functions:
        function = expression.functions[node.func.id]
        if isinstance(function, Module) or import_name(function) is None:
            raise Unsafe(f"calls the function {node.func.id}()")
    elif node.func.id not in _OWN:
        raise Unsafe(f"calls the function {node.func.id}()")
    keywords = {keyword.arg for keyword in node.keywords}
    if keywords & {None, "out"} or (isinstance(function, np.ufunc) and len(node.args) > function.nin):
        raise Unsafe(f"passes an output array or ** to {ast.unparse(node.func)}()")
    for argument in (*node.args, *(keyword.value for keyword in node.keywords)):
        _check(argument, expression)

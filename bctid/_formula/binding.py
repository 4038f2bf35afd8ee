"""What each name in an expression means, and the per-row variables that those names fetch."""

from __future__ import annotations

import ast
import builtins
import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from .._data.columns import take
from .._data.table import Table, is_array
from .expression import BUILT_IN, Expression, Module, as_python, parse, syntax
from .stateful import is_stateful

# Methods that reach into neighbouring rows, and leave a missing value where there is none.
_LAGS, _WINDOWS = {"shift", "diff", "pct_change"}, {"rolling", "expanding", "ewm"}
_FILLS = {"where", "select", "nan_to_num", "fmax", "fmin"}  # numpy's functions that can cover those
_FROM_R = {
    "Surv": "Write the time alone as the response, and pass status= and entry= to the model.",
    "strata": "Pass strata= to phreg, or groups= to conditional_logit.",
    "cluster": "Pass cov_type='cluster' and cov_kwds={'groups': ...} to fit.",
    "offset": "Pass offset= to the model.",
    "factor": "Write C(...).",
    "ns": "Write cr(...) for a natural spline.",
    "poly": "Write x + I(x**2), or bt(x, degree=2) to estimate the powers.",
    "cbind": "Write successes + failures as the response.",
    "boxcox": "Write bc(y) for the response, or bt(x) for a covariate.",
}


def _lags(node: ast.AST) -> list[str]:
    """The pieces of code that look at other rows than their own, with whatever then fills or compares their gaps."""
    if isinstance(node, ast.Lambda | ast.ListComp | ast.GeneratorExp):  # its names mean nothing outside it
        return []
    inner = [lag for child in ast.iter_child_nodes(node) for lag in _lags(child)]
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        owner, name = node.func.value, node.func.attr
        if ast.unparse(owner) in ("np", "numpy"):
            return [ast.unparse(node)] if inner and name in _FILLS else inner
        windowed = isinstance(owner, ast.Call) and isinstance(owner.func, ast.Attribute) and owner.func.attr in _WINDOWS
        if windowed or name in _LAGS or _lags(owner):
            return [ast.unparse(node)]
    return [ast.unparse(node)] if inner and isinstance(node, ast.Compare) else inner


def _has_state(code: str, namespace: Mapping[str, Any]) -> bool:
    return any(is_stateful(namespace.get(name, BUILT_IN.get(name))) for name in syntax(code).functions)


def bind(code: str, table: Table, namespace: Mapping[str, Any], whole: bool = False) -> Expression:
    """Decide what each name means: a column, a per-row variable of the caller's, a constant or a function.

    A lag becomes a variable of its own, unless the expression is to be evaluated on the `whole` table anyway.
    """
    lags = _lags(parse(code)) if syntax(code).methods and not whole else ()
    parts = {lag: bind(lag, table, namespace, whole=True) for lag in lags if not _has_state(lag, namespace)}
    found = syntax(code, tuple(parts))
    variables, constants, functions = [], {}, {}
    for typed in found.names:
        name = as_python(typed) if typed not in namespace else typed
        value: Any = namespace.get(name)
        per_row = is_array(value) and (isinstance(value, pd.Series) or len(value) == table.length or found.bare)
        if typed in parts or typed in table:
            variables.append(typed)
        elif per_row and typed not in found.options:
            variables.append(name)
        elif name in namespace and not (found.bare and callable(value)):
            constants[name] = Module(value.__name__) if isinstance(value, ModuleType) else _snapshot(value)
        elif found.bare or not (name in BUILT_IN or hasattr(builtins, name)):
            raise ValueError(table.unknown(typed))
    for name in found.functions:
        value = namespace.get(name)
        if callable(value) and name not in ("cens", "interval") and value is not getattr(patsy.builtins, name, None):
            functions[name] = value
        elif name not in BUILT_IN and not hasattr(builtins, name):
            hint = f"Write np.{name}(...)." if hasattr(np, name) else "Define or import it before you make the model."
            raise ValueError(f"The formula calls {name}(), which is not defined. {_FROM_R.get(name, hint)}")
    return Expression(code, tuple(variables), constants, functions, parts=parts)


def gather(expressions: Iterable[Expression], table: Table, namespace: Mapping[str, Any]) -> dict[str, Any]:
    """The per-row variables that the expressions use, on all of the table's rows."""
    variables = {}
    for expression in expressions:
        for name in (name for name in expression.variables if name not in variables):
            if name in expression.parts:
                part = expression.parts[name]
                own = {key: take(value, None, table.index) for key, value in gather([part], table, namespace).items()}
                variables[name] = table.align(part.evaluate(own), name, name)
            elif name in namespace and name not in table:
                variables[name] = table.align(namespace[name], name, name)
            else:
                variables[name] = table.column(name)
    return variables


def _snapshot(value: Any) -> Any:
    """A copy, so that the model does not change when the caller's variable does."""
    try:
        return copy.deepcopy(value)
    except (TypeError, NotImplementedError):  # such as patsy's contrasts
        return value


def constant(code: str, namespace: Mapping[str, Any]) -> Any:
    """The value of an option, such as the 2 in degree=2."""
    try:
        return ast.literal_eval(code)
    except ValueError:
        if code in ("TRUE", "FALSE", "true", "false") and code not in namespace:
            raise ValueError(f"There is no variable {code!r}. Python spells it {code.title()}.") from None
        nothing = Table(pd.DataFrame())
        names = [as_python(name) for name in syntax(code).names]
        values = {name: _snapshot(namespace[name]) for name in names if is_array(namespace.get(name))}
        rest = {name: namespace[name] for name in (*names, *syntax(code).functions) if name in namespace}
        bound = bind(code, nothing, {**rest, **dict.fromkeys(values, 0)})
        return replace(bound, constants={**bound.constants, **values}).evaluate({})

"""A piece of Python in a formula, with what it needs from the caller held as plain data."""

from __future__ import annotations

import ast
import builtins
import importlib
import re
import unicodedata
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy.builtins

from .._data import censoring
from .._data.columns import as_numbers, decode, is_text
from .._data.table import spelling
from .._types import Array
from .portable import portable
from .stateful import State, is_stateful, learn

# Functions that give a missing value a meaning, so that its row is not dropped beforehand.
_READS_MISSING = {"isnan", "isna", "isnull", "notna", "notnull", "fillna", "nan_to_num", "isfinite", "cens", "interval"}
# For code that Python cannot read: the first pattern that it matches gives the remedy.
_REMEDIES = {
    r"\blambda\s*=": "Python reserves the word lambda, so write lmbda=.",
    r"^\s*\.\s*$": "Name each covariate, since a dot does not stand for the other columns.",
    "": 'Write a name with spaces or symbols as Q("the name").',
}


class _Reached(BaseException):
    """Ends an evaluation early. It is no Exception, which would be reported as the expression's own."""


class Categorical(NamedTuple):
    """What C() returns."""

    data: Any
    contrast: Any = None
    levels: Any = None


def _categorical(data: Any, contrast: Any = None, levels: Any = None) -> Categorical:
    inner = data if isinstance(data, Categorical) else Categorical(data)
    return Categorical(
        inner.data, inner.contrast if contrast is None else contrast, inner.levels if levels is None else levels
    )


BUILT_IN: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "C": _categorical,
    "np": np,
    "cens": censoring.cens,
    "interval": censoring.interval,
}


@dataclass(frozen=True)
class Module:
    """A module that the formula uses, by name, since modules cannot be pickled."""

    name: str


@dataclass(frozen=True)
class Syntax:
    """What an expression's text says about it."""

    compiled: CodeType
    names: tuple[str, ...]  # looked up in the data first, as they were typed
    options: frozenset[str]  # those of `names` that stand only in keyword arguments, such as knots
    functions: tuple[str, ...]
    methods: frozenset[str]
    bare: bool  # a variable alone
    labelled: bool  # C() of a variable alone
    multiplies: bool


class _Reader(ast.NodeTransformer):
    """Collects the names, and renames them so that a column may share its name with a function."""

    def __init__(self, code: str, tree: ast.AST, parts: tuple[str, ...]) -> None:
        self.code, self.parts, nodes = code.strip(), parts, list(ast.walk(tree))
        self.local = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        self.local |= {n.arg for n in nodes if isinstance(n, ast.arg)}
        self.methods: set[str] = set()
        self.multiplies = any(isinstance(n, ast.Pow | ast.Mult) for n in nodes)
        self.names: list[str] = []
        self.functions: list[str] = []
        self.positional: set[str] = set()
        self.in_keyword = False

    def _variable(self, name: str) -> ast.AST:
        if name not in self.names:
            self.names.append(name)
        if not self.in_keyword:
            self.positional.add(name)
        return ast.Name(f"_v{self.names.index(name)}", ast.Load())

    def visit(self, node: ast.AST) -> Any:
        if self.parts and isinstance(node, ast.expr) and (text := ast.unparse(node)) in self.parts:
            return self._variable(text)
        return super().visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        # Python reads the micro sign in a name as the Greek mu, but the data's column is spelt as it was typed.
        typed = node.id if node.id.isascii() else ast.get_source_segment(self.code, node) or node.id
        return node if node.id in self.local else self._variable(typed)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        self.methods.add(node.attr)
        return self.generic_visit(node)

    def visit_keyword(self, node: ast.keyword) -> ast.AST:
        outer, self.in_keyword = self.in_keyword, self.in_keyword or node.arg in ("knots", "levels", "bins", "labels")
        self.generic_visit(node)
        self.in_keyword = outer
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = node.func
        if not isinstance(function, ast.Name) or function.id in self.local:
            return self.generic_visit(node)
        if function.id == "Q":
            if len(node.args) != 1 or not isinstance(node.args[0], ast.Constant):
                raise ValueError('Q() takes one quoted name, as in Q("odd name").')
            return self._variable(node.args[0].value)  # type: ignore[arg-type]
        if function.id not in self.functions:
            self.functions.append(function.id)
        node.args, node.keywords = [self.visit(a) for a in node.args], [self.visit(k) for k in node.keywords]
        node.func = ast.Name(f"_f{self.functions.index(function.id)}", ast.Load())
        return node


def parse(code: str) -> ast.Expression:
    try:
        return ast.parse(code.strip(), mode="eval")
    except SyntaxError as error:
        remedy = next(text for pattern, text in _REMEDIES.items() if re.search(pattern, code))
        raise ValueError(f"The formula's term {code!r} is not valid Python. {remedy}") from error


@lru_cache(maxsize=4096)
def syntax(code: str, parts: tuple[str, ...] = ()) -> Syntax:
    """`parts` are pieces of the code that count as variables."""
    tree = parse(code)
    reader = _Reader(code, tree, parts)
    tree = ast.fix_missing_locations(reader.visit(tree))
    body = tree.body
    labelled = isinstance(body, ast.Call) and reader.functions[:1] == ["C"] and isinstance(body.func, ast.Name)
    return Syntax(
        compile(tree, "<formula>", "eval"),
        tuple(reader.names),
        frozenset(reader.names) - reader.positional,
        tuple(reader.functions),
        frozenset(reader.methods),
        isinstance(body, ast.Name),
        labelled and any(isinstance(first, ast.Name) for first in body.args[:1]),
        reader.multiplies,
    )


@dataclass(frozen=True)
class Expression:
    """`code` over the per-row `variables`. Other names are in `constants` and `functions`, or are built in."""

    code: str
    variables: tuple[str, ...]
    constants: dict[str, Any] = field(default_factory=dict)
    functions: dict[str, Any] = field(default_factory=dict)
    states: tuple[State, ...] = ()  # of its stateful calls, in the order in which they run
    row_by_row: bool = True  # False where a row's value depends on the other rows, as in x - x.mean()
    # Those of `variables` that are pieces of the code, such as x.shift(1), and are computed before any row is dropped.
    parts: dict[str, Expression] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        """A function from a script or a notebook is pickled by value, since a new process does not have it."""
        return {**vars(self), "constants": portable(self.constants), "functions": portable(self.functions)}

    @property
    def syntax(self) -> Syntax:
        return syntax(self.code, tuple(self.parts))

    @property
    def columns(self) -> list[str]:
        """The variables that the data must supply."""
        return [c for name in self.variables for c in (self.parts[name].columns if name in self.parts else [name])]

    @property
    def reads_missing(self) -> bool:
        found = self.syntax
        return not _READS_MISSING.isdisjoint((*found.functions, *found.methods))

    @property
    def has_state(self) -> bool:
        return any(is_stateful(_resolve(name, self.functions)) for name in self.syntax.functions)

    def stateful_call(self, k: int, variables: Mapping[str, Any]) -> tuple[Any, tuple[Any, ...], dict[str, Any]]:
        """The function and the arguments of the k-th stateful call on these rows. It is not made."""
        calls = []

        def record(*call: Any) -> State:
            calls.append(call)
            if len(calls) > k:
                raise _Reached
            return self.states[len(calls) - 1]

        with suppress(_Reached):
            self._run(variables, False, record, calls.clear)
        return calls[k]

    def evaluate(self, variables: Mapping[str, Any], numeric: bool = False) -> Any:
        """The value on these rows. With `numeric`, an array of floats."""
        states = iter(self.states)
        return self._run(variables, numeric, lambda *_: next(states))

    def learn(
        self, variables: Mapping[str, Any], counts: Array | None, numeric: bool = False
    ) -> tuple[Expression, Any]:
        """Evaluate for the first time: the expression with its states frozen, and its value."""
        states: list[State] = []

        def freeze(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> State:
            states.append(learn(function, args, kwargs, counts))
            return states[-1]

        value = self._run(variables, numeric, freeze, states.clear)
        frozen = replace(self, states=tuple(states)) if states else self
        return (frozen if frozen.is_row_by_row(variables, value, numeric) else replace(frozen, row_by_row=False)), value

    def _run(self, variables: Mapping[str, Any], numeric: bool, state: Callable[..., State], reset: Any = None) -> Any:
        found = self.syntax
        own = {name: variables[name] for name in self.variables}
        if found.bare and own:
            value = own[self.variables[0]]
            return as_numbers(value, self.code) if numeric else value
        if not found.labelled:
            own = {name: _prepared(column, found.multiplies) for name, column in own.items()}
        text = [name for name, column in own.items() if is_text(column) and column.dtype.kind not in "Mm"]
        try:
            value = self._eval(own, state)
            # Arithmetic on text repeats or joins it, where the user meant numbers.
            if not (text and (numeric or found.multiplies) and is_text(value)):
                return as_numbers(value, self.code) if numeric else value
        except Exception as error:
            if "cens" in found.functions or "interval" in found.functions:
                raise
            if not text or not isinstance(error, TypeError | AttributeError):
                raise ValueError(f"{self.code} could not be evaluated: {str(error).rstrip('.')}.") from error
        if reset:
            reset()
        numbers = {name: pd.Series(as_numbers(own[name], name), own[name].index) for name in text}
        return self._run({**own, **numbers}, numeric, state, reset)

    def _eval(self, own: Mapping[str, Any], state: Callable[..., State]) -> Any:
        found, scope = self.syntax, {}
        for i, name in enumerate(found.names):
            key = spelling(name, own)
            scope[f"_v{i}"] = own[key] if key in own else _resolve(as_python(name), self.constants)
        for i, name in enumerate(found.functions):
            function = _resolve(name, self.functions)
            scope[f"_f{i}"] = _frozen_call(function, state) if is_stateful(function) else function
        with np.errstate(all="ignore"):
            return eval(found.compiled, scope)

    def is_row_by_row(self, variables: Mapping[str, Any], value: Any, numeric: bool) -> bool:
        if not self._may_read_other_rows:
            return True
        whole = _values(value)
        rows = np.unique(np.linspace(0, len(whole) - 1 if whole.ndim else 0, 7).astype(int))
        try:
            return all(self._agrees(variables, part, whole, numeric) for part in (rows[:3], rows[3:]))
        except (ValueError, TypeError, IndexError):
            return False

    def borrows_for_odd_rows(self, variables: Mapping[str, Any]) -> bool:
        """Whether a missing or an extreme value is replaced from other rows, as by x.fillna(x.mean()).

        The few rows of `is_row_by_row` seldom hold one.
        """
        if not self._may_read_other_rows:
            return False
        odd = {row for name in self.variables for row in _odd_rows(variables[name])}
        with suppress(ValueError, TypeError):  # what cannot be evaluated has its own refusal
            whole = _values(self.evaluate(variables))
            return not all(self._agrees(variables, np.array([row]), whole, False) for row in odd)
        return False

    @property
    def _may_read_other_rows(self) -> bool:
        found = self.syntax
        return bool(self.variables and (found.methods or self.functions or set(found.functions) - set(BUILT_IN)))

    def _agrees(self, variables: Mapping[str, Any], rows: Array, whole: Array, numeric: bool) -> bool:
        """Whether these rows alone have the values that they have among all."""
        again = _values(self.evaluate({name: variables[name].take(rows, axis=0) for name in self.variables}, numeric))
        if whole.dtype.kind == "f":
            # Vectorised functions may round a row differently by its place.
            return np.allclose(again, whole[rows], max(1e-9, 8 * np.finfo(whole.dtype).eps), 0, equal_nan=True)
        known = ~pd.isna(whole[rows])
        return bool((pd.isna(again) != known).all() and (again[known] == whole[rows][known]).all())


def _values(value: Any) -> Array:
    return np.asarray(value.data if isinstance(value, Categorical) else value)


def _odd_rows(column: Any) -> list[int]:
    """The positions of the last missing value, and of the least and the greatest number."""
    if np.ndim(column) != 1:
        return []
    missing = np.asarray(pd.isna(column))
    rows = np.flatnonzero(missing)[-1:].tolist()
    if column.dtype.kind in "fiu" and not missing.all():
        numbers = pd.Series(column).to_numpy(float, na_value=np.nan)
        rows += [np.nanargmin(numbers), np.nanargmax(numbers)]
    return rows


def _prepared(column: Any, multiplies: bool) -> Any:
    column = decode(column)
    # Integers overflow in silence, and refuse negative powers.
    return column.astype(float) if multiplies and getattr(column, "dtype", None) == np.int64 else column


def _resolve(name: str, captured: Mapping[str, Any]) -> Any:
    if name not in captured:
        return BUILT_IN[name] if name in BUILT_IN else getattr(builtins, name)
    value = captured[name]
    return importlib.import_module(value.name) if isinstance(value, Module) else value


def _frozen_call(function: Any, state: Callable[..., State]) -> Callable[..., Any]:
    return lambda *args, **kwargs: state(function, args, kwargs).apply(args, kwargs)


def as_python(name: str) -> str:
    """The name as Python itself spells it, and so as the caller's variable is known."""
    return unicodedata.normalize("NFKC", name)

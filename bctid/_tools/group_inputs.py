"""The arguments of `fit_groups`, checked once and cut into each group's own."""

from __future__ import annotations

import functools
import importlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.columns import missing_rows
from .._data.table import Table, as_frame, caller_namespace, is_array
from .._face.model import PowerModel
from .._formula.expression import Module, syntax
from .._formula.parsing import names_in, read_response, read_right, split
from .._rows.losses import WEIGHTS
from .._types import Array

_FIT_OPTIONS = tuple(inspect.signature(PowerModel.fit).parameters)[1:]
_PER_ROW = (*WEIGHTS, "offset", "exposure", "status", "entry", "strata", "groups")
_FURTHER_FORMULAS = ("sigma", "nu", "tau")


class _PerRow(NamedTuple):
    """A Series, frame or matrix with a row for each of the data's."""

    values: Any


@dataclass(frozen=True)
class ModelCall:
    """A model's arguments, and those of its `fit`, on some rows."""

    model: Callable[..., Any]
    formula: str
    data: pd.DataFrame
    arguments: dict[str, Any]
    names: dict[str, Any] | None  # the caller's variables that the formulas use; None if `model` takes no eval_env
    fit_options: dict[str, Any]

    def take(self, rows: Any) -> ModelCall:
        def cut(value: Any) -> Any:
            return _PerRow(value[rows] if isinstance(value, np.ndarray) else value.iloc[rows])

        arguments, names, options = _convert([self.arguments, self.names, self.fit_options], cut)
        return replace(self, data=self.data.iloc[rows], arguments=arguments, names=names, fit_options=options)

    def resolved(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The keywords of the model and of its `fit`."""
        arguments, names, options = _convert([self.arguments, self.names, self.fit_options], lambda value: value)
        if names is None:
            return arguments, options
        names = {k: importlib.import_module(v.name) if isinstance(v, Module) else v for k, v in names.items()}
        return {**arguments, "eval_env": names}, options


def _convert(value: Any, function: Callable[[Any], Any]) -> Any:
    """Apply `function` to the per-row values, however they are nested."""
    if isinstance(value, _PerRow):
        return function(value.values)
    if type(value) is dict:
        return {name: _convert(item, function) for name, item in value.items()}
    return [_convert(item, function) for item in value] if type(value) is list else value


def read_call(
    model: Any, formula: str, data: Any, by: Any, keywords: Mapping[str, Any]
) -> tuple[ModelCall, pd.DataFrame]:
    """The call on all the rows, and their keys. A mistake that no group could escape is raised here."""
    if not callable(model):
        raise TypeError(f"model must be a function such as bctid.ols, not {model!r}.")
    keywords, function = dict(keywords), model
    if isinstance(model, functools.partial):  # its keywords may be per-row too
        keywords, function = {**model.keywords, **keywords}, model.func
        model = functools.partial(function, *model.args)
    namespace = dict(caller_namespace(keywords.pop("eval_env", None)))
    further = [keywords[name] for name in _FURTHER_FORMULAS if isinstance(keywords.get(name), str)]
    used = names_in(formula) + [name for text in further for name in names_in(text)]
    data = as_frame(data)
    table = Table(data, used, namespace).subset(keywords.pop("subset", None))
    if not len(table.index):
        raise ValueError("There are no rows to fit: the data, or the subset, are empty.")
    options = {name: keywords.pop(name) for name in _FIT_OPTIONS if name in keywords}
    for name in {"groups", "time"}.intersection(options.get("cov_kwds") or {}):
        options["cov_kwds"] = {**options["cov_kwds"], name: _clusters(options["cov_kwds"][name], table)}

    own = getattr(function, "__module__", "").startswith("bctid.")  # another function may add columns or arguments
    if own:
        _check(model, formula, further, table, namespace, keywords)
    if isinstance(data, pd.DataFrame):
        frame = data if table.positions is None else data.iloc[table.positions]
    else:
        columns = {name for name, value in data.items() if is_array(value) and np.ndim(value) == 1}
        wanted = [name for name in data if name in columns and len(data[name]) == table.length]
        frame = pd.DataFrame({name: table.column(name).array for name in wanted}, table.index)
        namespace.update(data)
    names = _callers_names([formula, *further], frame, table, namespace)
    arguments = {
        name: _PerRow(table.align(value, name)) if is_array(value) and _is_per_row(name, value, table) else value
        for name, value in keywords.items()
    }
    parameters = inspect.signature(model).parameters.values()
    takes_names = own or (names and any(p.name == "eval_env" or p.kind is p.VAR_KEYWORD for p in parameters))
    return ModelCall(model, formula, frame, arguments, names if takes_names else None, options), _keys(by, table)


def _check(
    model: Any, formula: str, further: list[str], table: Table, namespace: Mapping[str, Any], keywords: dict[str, Any]
) -> None:
    try:
        inspect.signature(model).bind(formula, None, **keywords)
    except TypeError as error:
        raise TypeError(f"Neither the model nor its fit takes these arguments: {error}.") from None
    read_response(formula, table, namespace)
    for text in (formula, *further):
        read_right(text, table, namespace, False)
    for name in _PER_ROW:
        if isinstance(keywords.get(name), str) and keywords[name] not in table:
            raise ValueError(f"{name}: {table.unknown(keywords[name])}")


def _is_per_row(name: str, value: Any, table: Table) -> bool:
    return name in _PER_ROW or isinstance(value, pd.Series) or len(value) == table.length


def _clusters(groups: Any, table: Table) -> Any:
    if isinstance(groups, list | tuple) and len(groups) <= 2:
        return [_clusters(one, table) for one in groups]
    return _PerRow(table.align(groups, "groups")) if is_array(groups) else groups


def _callers_names(formulas: list[str], frame: pd.DataFrame, table: Table, namespace: Mapping[str, Any]) -> Any:
    names = {}
    for code in (code for formula in formulas for side in split(formula) for term in side for code in term):
        found = syntax(code)
        for name in (*(name for name in found.names if name not in frame), *found.functions):
            if name not in namespace:
                continue
            value = namespace[name]
            if isinstance(value, ModuleType):
                value = Module(value.__name__)
            elif is_array(value) and name not in found.options and (found.bare or _is_per_row("", value, table)):
                value = _PerRow(table.align(value, name, name))
            names[name] = value
    return names


def _keys(by: Any, table: Table) -> pd.DataFrame:
    """A column for each part of `by`: a name of a column or of an index level, a Series or an array."""
    several = isinstance(by, list | tuple) and (
        len(by) != table.length or all(is_array(part) or part in table for part in by)
    )
    columns = []
    for part in by if several else [by]:
        if is_array(part):
            name = getattr(part, "name", None)
            columns.append(table.align(part, "by").rename("group" if name is None else name))
        elif part is not None and part not in table and part in table.index.names:
            columns.append(pd.Series(table.index.get_level_values(part), name=part))
        else:
            columns.append(table.column(part if part in table else str(part)))
    if not columns:
        raise ValueError("by is empty. Name at least one column that tells the groups apart.")
    return pd.concat([column.reset_index(drop=True) for column in columns], axis=1)


class Grouping(NamedTuple):
    """The groups that occur, in the order of their keys."""

    index: pd.Index
    order: Array  # the rows, group by group
    edges: Array  # where each group starts in `order`, and where the last ends
    unnamed: Array  # which groups lack a key, or a part of it


def find_groups(keys: pd.DataFrame) -> Grouping:
    columns = [keys.iloc[:, j] for j in range(keys.shape[1])]
    codes = np.array([pd.factorize(column, sort=True)[0] for column in columns])
    codes[codes < 0] = len(keys)  # missing keys go last
    order = np.lexsort(codes[::-1])
    starts = np.flatnonzero(np.append(True, np.diff(codes[:, order]).any(axis=0)))
    firsts = [pd.Index(c.iloc[order[starts]].tolist(), name=c.name, tupleize_cols=False) for c in columns]
    index = firsts[0] if len(firsts) == 1 else pd.MultiIndex.from_arrays(firsts)
    return Grouping(index, order, np.append(starts, len(keys)), missing_rows(keys.iloc[order[starts]]))

"""Results with a value for each row, as lazy Dask collections where the rows are a Dask DataFrame's."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd

from .._data.passes import Passes, is_dask, no_rows
from .._fit.fit import Fit
from .._fit.partitioned import needs_all_rows
from .._rows.partitions import fair_part, partitions_of
from .._rows.sample import Sample
from .._warnings import announce, collecting
from .registry import Registered

# In these, a row's value depends on that row and on the fit alone.
_METHODS = {"predict", "predict_quantile", "predict_survival", "predict_params", "centiles", "zscores"}
_RESIDUALS = (
    "response",
    "pearson",
    "deviance",
    "dev",
    "working",
    "generalized",
    "anscombe",
    "anscombe_scaled",
    "anscombe_unscaled",
)
BY_ROW = {*_METHODS, "fittedvalues", "mu", "resid", "wresid", "martingale_residuals"} | {
    f"resid_{r}" for r in _RESIDUALS
}
_FOR_ALL_ROWS = ("q", "times", "y_values")  # the options that may be lists
_TRIED = 4  # rows


@dataclass(frozen=True)
class _Member:
    """An attribute of the results, or with `arguments` a call of a method."""

    model_class: type[Registered]
    name: str
    arguments: Mapping[str, Any] | None

    def of(self, fit: Fit, **rows: Any) -> Any:
        found = getattr(self.model_class._results_of(fit)._results, self.name)
        return found if self.arguments is None else found(**self.arguments, **rows)


def member(results: Any, name: str) -> Any:
    """One of `BY_ROW`, of the unwrapped results."""
    fit: Fit = results._fit
    if name not in _METHODS:
        if fit.is_partitioned and hasattr(type(results), name):
            return _of_fitted_rows(fit, _Member(type(results.model), name, None))
        return getattr(results, name)
    method = getattr(results, name)

    @wraps(method)
    def call(*args: Any, **kwargs: Any) -> Any:
        new = next((rows for rows in (*args[:1], kwargs.get("new"), kwargs.get("exog")) if rows is not None), None)
        if not (is_dask(new) or (new is None and fit.is_partitioned)):
            return method(*args, **kwargs)
        inspect.signature(method).bind(*args, **kwargs)
        given = dict(zip(inspect.signature(method).parameters, args, strict=False), **kwargs)
        asked = _Member(type(results.model), name, _checked(name, given))
        return _of_fitted_rows(fit, asked) if new is None else _of_new_rows(fit, asked, new)

    return call


def _checked(method: str, given: Mapping[str, Any]) -> dict[str, Any]:
    arguments = {name: value for name, value in given.items() if name not in ("new", "exog")}
    for name, value in arguments.items():
        if name not in _FOR_ALL_ROWS and (is_dask(value) or np.ndim(value)):
            raise TypeError(
                f"With a Dask DataFrame, {name} must be one value or the name of a column. Add the values to the "
                "frame, as in data.assign(name=...), and pass that name."
            )
    if method == "predict_survival" and arguments.get("times") is None:
        raise ValueError("With a Dask DataFrame, predict_survival needs times=, since the event times are too many.")
    if arguments.get("which") == "prob" and arguments.get("y_values") is None:
        raise ValueError("With a Dask DataFrame, which='prob' needs y_values=, the counts to give probabilities for.")
    return arguments


def _of_fitted_rows(fit: Fit, asked: _Member) -> Any:
    # A few rows first, so that errors come now, and whatever rests on all the rows is computed and kept.
    like, said = _tried(lambda: asked.of(replace(fair_part(fit, _TRIED), kept=fit.kept, whole=fit)), False)
    recipe = fit.recipe()

    def of_part(part: Sample) -> Any:
        return _beyond(said, lambda: asked.of(recipe(part)))

    return partitions_of(fit).mapped(of_part, like)


def _of_new_rows(fit: Fit, asked: _Member, new: Any) -> Any:
    for expression in fit.structure.specification.expressions:
        if expression.parts or not expression.row_by_row:
            raise ValueError(needs_all_rows(expression.code))
    if not isinstance(no_rows(new), pd.DataFrame):
        raise TypeError("The rows must be a Dask DataFrame, not one column. Call .to_frame() on it.")
    like, said = _tried(lambda: asked.of(fit, new=no_rows(new)), True)
    # What the other models need of their own rows, such as a baseline hazard, is not kept by a trial without any.
    bare = fit.bare() if fit.family.takes_partitions and not fit.structure.n_absorbed else fit

    def of_partition(frame: pd.DataFrame) -> Any:
        for expression in bare.structure.specification.expressions:
            if all(name in frame for name in expression.variables) and expression.borrows_for_odd_rows(dict(frame)):
                raise ValueError(needs_all_rows(expression.code))
        return _beyond(said, lambda: asked.of(bare, new=frame)) if len(frame) else like

    return Passes(new, tuple(new.columns)).mapped(of_partition, like)


def _tried(compute: Callable[[], Any], speaks: bool) -> tuple[Any, set[str]]:
    """The result's form, and the warnings that were raised now and so need not be again."""
    with collecting() as raised:
        like = compute().iloc[:0]
    announce(raised if speaks else ())
    return like, {each.text for each in raised if speaks}


def _beyond(said: set[str], compute: Callable[[], Any]) -> Any:
    with collecting() as raised:
        found = compute()
    announce(each for each in raised if each.text not in said)
    return found

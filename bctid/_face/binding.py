"""How a function of a `Fit` becomes a method of the public results."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

import pandas as pd

from .._fit.fit import Fit
from .._progress import watching
from .._types import Array

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")


class FitFace:
    """Something that presents a fit."""

    _fit: Fit

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, self._fit.names, copy=True)

    def _by_row(self, values: Array) -> pd.Series:
        return pd.Series(values, self._fit.sample.index)


def method(
    report: Callable[Concatenate[Fit, _Arguments], _Value], first: str = "results"
) -> Callable[Concatenate[FitFace, _Arguments], _Value]:
    """A function of a `Fit` as a method of the results. `first` is the released name of its first parameter."""

    @wraps(report)
    def bound(results: FitFace, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Value:
        with watching(report.__name__):
            return report(results._fit, *args, **kwargs)

    signature = inspect.signature(report)
    own = inspect.Parameter(first, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    vars(bound)["__signature__"] = signature.replace(parameters=[own, *list(signature.parameters.values())[1:]])
    return bound

"""Another statsmodels class, seen as a function of its linear predictor."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel
from statsmodels.tsa.base.tsa_model import TimeSeriesModel

from ..._engine.likelihood import deviation_importance
from ..._types import Array
from ..statsmodels_fits import quietly

FEW_VALUES = 50  # up to which each value of the response may have a parameter of its own


def cannot_wrap(model_class: Any, reason: str) -> ValueError:
    return ValueError(f"wrap cannot estimate powers in {getattr(model_class, '__name__', model_class)}: {reason}")


def require_row_likelihood(model_class: Any) -> None:
    if not isinstance(model_class, type):
        raise ValueError("wrap needs a model class, such as sm.Logit, not a function, a model or a fit.")
    if issubclass(model_class, TimeSeriesModel):
        raise cannot_wrap(model_class, "its rows are not independent. Fit the mean with cov_type='HAC' instead.")
    if not issubclass(model_class, LikelihoodModel) or not hasattr(model_class, "loglikeobs"):
        raise cannot_wrap(
            model_class,
            "it gives no log-likelihood for each independent row (loglikeobs), which the search for the powers and "
            "their tests need. Choose a likelihood model with one predictor, and a robust cov_type if need be.",
        )


def is_from_statsmodels(model_class: Any) -> bool:
    return isinstance(model_class, type) and model_class.__module__.startswith("statsmodels.")


def require_known_keywords(model_class: Any, names: Iterable[str]) -> None:
    """statsmodels' classes ignore a misspelt keyword. A user's own may read any keyword as an attribute."""
    known = {name for base in model_class.__mro__[:-1] for name in inspect.signature(base.__init__).parameters}
    for name in names:
        if name not in known and (is_from_statsmodels(model_class) or name in ("offset", "exposure")):
            hint = f" Pass the columns as {name.removesuffix('_formula')}=." if name.endswith("_formula") else ""
            raise TypeError(f"{model_class.__name__} has no argument {name!r}.{hint}")


@dataclass
class Foreign:
    """The class on a single column, which is the predictor, with a coefficient of 1."""

    model_class: Any
    y: Array
    levels: tuple[Any, ...]  # of an ordered response, whose codes are in y
    per_row: Mapping[str, Any]
    options: Mapping[str, Any]
    leading: int = 0  # of the class's own parameters come before the coefficients
    threshold: str | None = (
        None  # the name of its first own parameter, if that does the intercept's job; it is held at 0
    )
    reusable: bool = False  # it reads exog afresh at each evaluation
    _idle: list[Any] = field(default_factory=list, init=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_idle": []}

    def build(self, exog: Any, name: str = "y", **more: Any) -> Any:
        index = getattr(exog, "index", None)
        y = pd.Categorical.from_codes(self.y.astype(int), self.levels, ordered=True) if self.levels else self.y
        per_row = {k: v.set_axis(index) if index is not None and v.ndim > 1 else v for k, v in self.per_row.items()}
        endog = pd.Series(y, index, name=name) if self.levels or index is not None else y
        return self.model_class(endog, exog, **per_row, **self.options, **more)

    def params(self, coefficients: Any, extra: Array) -> Array:
        """In the class's order."""
        own = np.append(0.0, extra) if self.threshold else extra
        return np.concatenate((own[: self.leading], coefficients, own[self.leading :]))

    def __call__(self, eta: Array, extra: Array) -> Array:
        if not np.isfinite(eta).all():
            return np.full(len(eta), -np.inf)
        if not self.reusable:
            return np.asarray(self.build(eta[:, None]).loglikeobs(self.params([1.0], extra)), dtype=float)
        try:
            model = self._idle.pop()  # so that no two threads share one
        except IndexError:
            with quietly():
                model = self.build(noise(len(eta), 1))
        model.exog[:, 0] = eta
        values = np.asarray(model.loglikeobs(self.params([1.0], extra)), dtype=float)
        self._idle.append(model)
        return values

    def take(self, rows: Array) -> Foreign:
        per_row = {name: v.iloc[rows] if v.ndim > 1 else v[rows] for name, v in self.per_row.items()}
        return replace(self, y=self.y[rows], per_row=per_row)

    def importance(self) -> Array | None:
        _, codes, counts = np.unique(self.y, return_inverse=True, return_counts=True)
        return len(codes) / (len(counts) * counts[codes]) if len(counts) <= FEW_VALUES else deviation_importance(self.y)


def noise(n: int, columns: int) -> Array:
    return np.cos(np.outer(np.arange(1, n + 1), 2.39996 + np.arange(columns)))

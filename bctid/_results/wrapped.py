"""Results of `wrap`."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from statsmodels.discrete.count_model import GenericZeroInflated

from .._formula.rows import Rows
from .._formula.structure import Structure
from .._types import Array
from .base import PowerResults
from .intervals import critical_value


class WrappedResults(PowerResults):
    """A fit of another statsmodels class. `params` ends with that class's own parameters, as it reports them.

    `predict` takes ``which="mean"`` (the default), ``"linear"``, or another choice of the class's own `predict` that
    gives a number for each row. For an ordered model it takes ``"prob"`` (the default) and ``"cumprob"``, which give a
    column for each outcome or, with `level`, one outcome's probability.
    """

    @property
    def _quantities(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.model._predictions.choices

    @property
    def _row_numbers(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("offset", "exposure", *(key for keys in self.model._options["per_row"].values() for key in keys))

    @property
    def resid(self) -> pd.Series:
        """The response less its predicted mean; for a class that has none, each row's score in the predictor."""
        if "mean" in self._quantities:
            return self._fitted_model("A residual")._sample.y - self.predict()
        return pd.Series(self._pointwise().slope[0], self.model._sample.index)

    def predict(self, new: Any = None, which: str | None = None, **options: Any) -> Any:
        which, levels = self._which(which), self.model._predictions.levels
        if levels and which != "linear" and "level" not in options:
            return pd.concat({level: self.predict(new, which, level=level, **options) for level in levels}, axis=1)
        return PowerResults.predict(self._for(which), new, which, **options)

    predict.__doc__ = PowerResults.predict.__doc__

    def get_prediction(self, new: Any = None, which: str | None = None, *more: Any, **options: Any) -> Any:
        """Predictions with confidence limits. The arguments are those of `PowerResults.get_prediction`.

        Without a `level`, an ordered model's `summary_frame` is indexed by outcome, then row.
        """
        which, levels = self._which(which), self.model._predictions.levels
        if levels and which != "linear" and "level" not in options:
            return LevelPredictions({at: self.get_prediction(new, which, *more, level=at, **options) for at in levels})
        return PowerResults.get_prediction(self._for(which), new, which, *more, **options)

    def _for(self, which: str) -> WrappedResults:
        """The engine's predictor is measured from an ordered model's first threshold, and the class's is not."""
        if which != "linear" or type(self._structure) is Structure:
            return self
        view = copy.copy(self)
        given = {field.name: getattr(self._structure, field.name) for field in fields(Structure)}
        view._structure = Structure(**{**given, "hides_intercept": True})
        return view

    def _which(self, which: str | None) -> str:
        which = "linear" if which == "linpred" else which
        return which if which and "mean" in self._quantities else super()._which(which)

    def _unused(self, which: str, observations: bool) -> dict[str, str]:
        own = self.model._options["per_row"] if which == "linear" else ()
        return dict.fromkeys(own, "it is no part of the linear predictor")

    def _rows(self, new: Any, options: dict[str, Any], with_response: bool = False) -> Rows:
        for name, keys in self.model._options["per_row"].items():
            if name in options:
                options.update(zip(keys, split_columns(options.pop(name), len(keys), name).values(), strict=True))
        return super()._rows(new, options, with_response)

    def _quantity(self, which: str, eta: Sequence[Array], extra: Array, rows: Rows, level: Any = None) -> Array:
        if which == "linear":
            return eta[0]
        own = extra * np.array([each.unit for each in self._structure.extras])
        return self.model._predictions(which, eta[0], own, self.model._per_row(rows.arguments, len(eta[0])), level)

    def _prediction_limits(
        self, which: str, rows: Rows, quantity: Any, weights: Array | None, alpha: float, options: Any
    ) -> tuple[Array, Array] | None:
        """A middle outcome's probability is not monotone in the predictor, so its limits are on the logit scale."""
        if which != "prob":
            return None
        shown = quantity if weights is None else quantity.average(weights)
        chance = np.clip(shown.value, 0.0, 1.0)
        reach = critical_value(self, alpha) * shown.se(self) / np.maximum(chance * (1 - chance), 1e-300)
        return expit(logit(chance) - reach), expit(logit(chance) + reach)

    @property
    def _effect_scale(self) -> tuple[str, str, bool]:
        if ratio := self.model._predictions.ratio:
            inflated = issubclass(self.model._options["class"], GenericZeroInflated)
            return f"{ratio} of the count part" if inflated else ratio, "linear", True
        return "difference", "mean" if "mean" in self._quantities else "linear", False

    def _pointwise(self) -> Any:
        objective, theta = self._fitted_model("A residual")._objective, self._estimate.theta
        with np.errstate(all="ignore"):
            return objective.likelihood.pointwise(objective.eta(theta), self._extra(theta), slice(None), False)

    def _working_residuals(self) -> Array:
        rows = self._pointwise()
        return rows.slope[0] / np.average(rows.information[0][0], weights=self.model._sample.weights)


class LevelPredictions(dict[Any, Any]):
    """The predictions for each outcome of an ordered model."""

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Every outcome's predictions, errors and limits, indexed by outcome, then row."""
        return pd.concat({level: each.summary_frame(alpha) for level, each in self.items()}, names=["level"])


def split_columns(value: Any, expected: int | None, name: str) -> dict[Any, Any]:
    """A per-row vector or matrix as columns that each follow the rows, by their labels."""
    if isinstance(value, pd.DataFrame):
        columns = dict(value.items())
    elif isinstance(value, str | pd.Series):
        columns = {getattr(value, "name", value): value}
    elif isinstance(value, list | tuple) and all(isinstance(each, str) for each in value):
        columns = {each: each for each in value}
    else:
        columns = dict(enumerate(np.asarray(value).reshape(len(value), -1).T, 1))
    if expected not in (None, len(columns)):
        raise ValueError(f"{name} has {len(columns)} columns, but it had {expected} in the fit.")
    return columns

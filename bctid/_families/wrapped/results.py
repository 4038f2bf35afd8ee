"""Results of `wrap`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..._face.results import PowerResults
from ..._prediction.predictions import PredictionResults
from ..._prediction.predictors import fitted
from ..residuals import pointwise
from .family import wrapped_structure


class WrappedResults(PowerResults):
    """A fit of another statsmodels class. `params` ends with that class's own parameters, as it reports them.

    `predict` takes ``which="mean"`` (the default), ``"linear"``, or another choice of the class's own `predict` that
    gives a number for each row. For an ordered model it takes ``"prob"`` (the default) and ``"cumprob"``, which give a
    column for each outcome or, with `level`, one outcome's probability.
    """

    _elsewhere = "The members of the wrapped class's own results are on aux_results."

    @property
    def resid(self) -> pd.Series:
        """The response less its predicted mean; for a class that has none, each row's score in the predictor."""
        fit = self._fit
        if "mean" in fit.family.quantities(fit):
            return self._by_row(fit.sample_for("A residual").y - fitted(fit, "mean"))
        return self._by_row(pointwise(fit).slope[0])

    def predict(self, new: Any = None, which: str | None = None, **options: Any) -> Any:
        if levels := self._open_levels(which, options):
            return pd.concat({level: self.predict(new, which, level=level, **options) for level in levels}, axis=1)
        return super().predict(new, which, **options)

    predict.__doc__ = PowerResults.predict.__doc__

    def get_prediction(self, new: Any = None, which: str | None = None, *more: Any, **options: Any) -> Any:
        """Predictions with confidence limits. The arguments are those of `PowerResults.get_prediction`.

        Without a `level`, an ordered model's `summary_frame` is indexed by outcome, then row.
        """
        if levels := self._open_levels(which, options):
            return LevelPredictions({at: self.get_prediction(new, which, *more, level=at, **options) for at in levels})
        return super().get_prediction(new, which, *more, **options)

    def _open_levels(self, which: str | None, options: Mapping[str, Any]) -> tuple[Any, ...]:
        """An ordered model's outcomes, if the prediction needs one and none was chosen."""
        if self._fit.family.resolve(self._fit, which) == "linear" or "level" in options:
            return ()
        return wrapped_structure(self._fit).predictions.levels


class LevelPredictions(dict[Any, PredictionResults]):
    """The predictions for each outcome of an ordered model."""

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Every outcome's predictions, errors and limits, indexed by outcome, then row."""
        return pd.concat({level: each.summary_frame(alpha) for level, each in self.items()}, names=["level"])

"""Predictions from several imputations, pooled on a scale on which their limits stay in range."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._fit.fit import Fit
from ..._inference.critical import check_alpha, limits_df
from ..._maths.rubin import pooled
from ..._prediction.predictions import PredictionResults
from ..._types import Array

_Function = Callable[[Array], Array]
# Each scale, its derivative and its inverse.
_SCALES: dict[str, tuple[_Function, _Function, _Function]] = {
    "plain": (np.positive, np.ones_like, np.positive),
    "log": (np.log, np.reciprocal, np.exp),
    "logit": (special.logit, lambda p: 1 / (p * (1 - p)), special.expit),
}


def complete_df(fit: Fit, table: bool = False) -> float:
    """Those of the limits if no data were missing."""
    return min(limits_df(fit, table), fit.estimate.df_inference)


class PooledPredictionResults:
    """What a pooled `get_prediction` returns.

    Attributes
    ----------
    predicted, se : numpy.ndarray
        The predictions and their standard errors. A probability is pooled as its logit, and any other curved, positive
        prediction as its logarithm.
    row_labels : pandas.Index
        The rows' labels.
    """

    def __init__(self, fits: Sequence[Fit], each: Sequence[PredictionResults]) -> None:
        first, (values, errors) = each[0], np.swapaxes([(own.predicted, own.se) for own in each], 0, 1)
        self._scale = _SCALES[_scale_name(fits[0], first, values)]
        forward, slope, back = self._scale
        with np.errstate(all="ignore"):
            self._pooled = pooled(
                forward(values), np.where(errors == 0, 0.0, errors * slope(values)), min(map(complete_df, fits))
            )
            self.predicted = back(self._pooled.estimate)
            self.se = self._pooled.se / slope(self.predicted)
        self.row_labels, self._names = first.row_labels, first._names

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:
        """Two-sided limits, with a row for each prediction. `obs` is refused: a new observation has none."""
        if obs is not False:
            raise ValueError("Pooled predictions have no limits for a new observation. For a level, pass alpha=.")
        return self._scale[2](self._pooled.limits(check_alpha(alpha)).T)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The predictions, their errors and their limits, under the names that one fit gives them."""
        columns: Any = np.column_stack((self.predicted, self.se, self.conf_int(alpha=alpha)))
        return pd.DataFrame(columns, self.row_labels, self._names)


def _scale_name(fit: Fit, first: PredictionResults, values: Array) -> str:
    known = values[~np.isnan(values)]
    if first._is_straight or not (known > 0).all():
        return "plain"
    is_probability = first._which in ("exceedance", "survival", "prob", fit.family.risk_quantity(fit))
    if is_probability:
        return "logit" if (known < 1).all() else "plain"
    return "log"

"""Results of `negativebinomial`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.genmod import families

from .._engine.objective import Objective
from .._engine.predictor import Predictor
from .._engine.search import maximise
from .._formula.rows import Rows
from .._types import Array
from . import quantiles
from .glm import DiscreteResults
from .survival import normal_scores, stepped_probability


class NegativeBinomialResults(DiscreteResults):
    """A fitted negative binomial model. `params` ends with `alpha`; deviances and residuals take it as known.

    `predict` takes ``which="mean"`` (the default), ``"linear"``, or ``"quantile"`` with `q`; and `offset` and
    `exposure`. A quantile is the least count whose cumulative probability reaches q.
    """

    _quantities = ("mean", "linear", "quantile")  # type: ignore[assignment]

    predict_quantile = quantiles.predict_quantile

    @property
    def family(self) -> Any:
        """The statsmodels family at the estimated alpha."""
        return families.NegativeBinomial(alpha=float(self._estimate.params[-1]))

    @property
    def lnalpha(self) -> float:
        """The logarithm of alpha."""
        return math.log(self.params["alpha"])

    @property
    def lnalpha_std_err(self) -> float:
        """The standard error of `lnalpha`."""
        return float(self.bse["alpha"] / self.params["alpha"])

    @property
    def resid_deviance(self) -> pd.Series:
        """The signed roots of each row's deviance."""
        y, mean = self._likelihood.y, self.mu
        return pd.Series(self.family.resid_dev(y, mean.to_numpy()), mean.index)

    @cached_property
    def deviance(self) -> float:
        """The deviance."""
        return self._sum_of_squares(self.resid_deviance)

    @cached_property
    def pearson_chi2(self) -> float:
        """The sum of squared Pearson residuals."""
        return self._sum_of_squares(self.resid_pearson)

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of the model with a constant and the offset alone, at this fit's alpha."""
        return self.deviance + 2 * (self._solution.peak.value - self._null_value(self._estimate.theta[-1]))

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood of the model with a constant, the offset and its own alpha."""
        return self.llf - self._solution.peak.value + self._null_value(None)

    def _quantity(self, which: str, eta: Sequence[Array], extra: Array, rows: Rows, q: Any = None) -> Array:
        if which == "quantile":
            return self._law(super()._quantity("mean", eta, extra, rows)).ppf(stepped_probability(q))
        if q is not None:
            raise TypeError("q is only for which='quantile'.")
        return super()._quantity(which, eta, extra, rows)

    def _law(self, mean: Array) -> Any:
        alpha = self.params["alpha"]
        return stats.nbinom(1 / alpha, 1 / (1 + alpha * mean))

    def _null_value(self, log_alpha: float | None) -> float:
        likelihood, offset = self._likelihood, self.model._objective.predictors[0].offset
        null = Objective([Predictor(np.ones((1, likelihood.n_rows)), (), offset)], likelihood)
        return maximise(null, None if log_alpha is None else null.box.holding(1, log_alpha)).peak.value

    def _sum_of_squares(self, residuals: pd.Series) -> float:
        return float(np.average(residuals**2, weights=self._likelihood.weights)) * self._likelihood.total_weight

    @property
    def _precision(self) -> float:
        return 1.0

    @property
    def _effect_scale(self) -> tuple[str, str, bool]:
        return "rate ratio", "linear", True

    def _quantile_residuals(self, rng: np.random.Generator) -> Array:
        y = self._likelihood.y
        if (y % 1).any():
            return self.resid_deviance.to_numpy()
        law = self._law(self.mu.to_numpy())
        return normal_scores(law.sf(y) + rng.uniform(size=len(y)) * law.pmf(y))

"""Results of `glm`, `logit`, `probit` and `poisson`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from ..._face.results import PowerResults
from ..._prediction import predictions
from ..null_model import NullTestResults
from .means import LinkedMean, precision, response_residuals


class GLMResults(PowerResults):
    """A fitted generalised linear model.

    `predict` takes ``which="mean"`` (the default) or ``"linear"``, and `offset` and `exposure`.
    """

    def predict_quantile(self, new: Any = None, q: Any = 0.5, **options: Any) -> pd.Series | pd.DataFrame:
        """Quantiles of the family's distribution, at the fitted mean and `scale`.

        Parameters
        ----------
        new : DataFrame, dict or anything with ``to_pandas()``, optional
            The rows; the default is the fitted ones.
        q : float or array_like
            Probabilities between 0 and 1.
        **options
            `offset`, `exposure` and `var_weights`. A binomial quantile is a proportion, and for new rows
            `var_weights` is its number of trials.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            A Series for one probability, and a column for each of several.
        """
        return predictions.predict_quantile(self._fit, new, q, **options)

    @property
    def _family(self) -> LinkedMean:
        assert isinstance(self._fit.family, LinkedMean)
        return self._fit.family

    @property
    def family(self) -> families.Family:
        """The statsmodels family; for `negativebinomial`, at the estimated alpha."""
        return self._family.distribution(self._fit)

    @property
    def mu(self) -> pd.Series:
        """The fitted means."""
        return self.predict(which="mean")

    @property
    def resid_response(self) -> pd.Series:
        """The response minus its fitted mean."""
        return self._by_row(response_residuals(self._fit))

    resid = resid_response

    @property
    def resid_pearson(self) -> pd.Series:
        """The residuals over their standard deviations at a dispersion of 1."""
        residuals, weights = self.resid_response, precision(self._fit.sample)
        return residuals * np.sqrt((1.0 if weights is None else weights) / self.family.variance(self.mu.to_numpy()))

    @property
    def resid_deviance(self) -> pd.Series:
        """The signed roots of each row's deviance."""
        return self._by_row(self._family.deviance_residuals(self._fit))

    @property
    def resid_working(self) -> pd.Series:
        """The residuals on the scale of the linear predictor."""
        return self._by_row(self._family.working_residuals(self._fit))

    @property
    def deviance(self) -> float:
        """The deviance, not divided by `scale`."""
        return self._family.deviance(self._fit)

    @property
    def pearson_chi2(self) -> float:
        """The sum of squared Pearson residuals."""
        return self._family.pearson_chi2(self._fit)

    @property
    def null_deviance(self) -> float:
        """The deviance of the model with a constant and the offset alone."""
        return self._family.null_deviance(self._fit)

    @property
    def llnull(self) -> float:
        """The log-likelihood of the model with a constant and the offset alone."""
        return self._family.llnull(self._fit)


class DiscreteResults(GLMResults, NullTestResults):
    """A fitted `logit`, `probit` or `poisson` model.

    `predict` takes ``which="mean"`` (the default) or ``"linear"``, and `offset` and `exposure`.
    """

    @property
    def fittedvalues(self) -> pd.Series:
        """The linear predictor without the offset, as in statsmodels' discrete models. `predict()` gives the means."""
        return self.predict(which="linear", offset=0.0, exposure=1.0)

    @property
    def resid_dev(self) -> pd.Series:
        """The signed roots of each row's deviance."""
        return self.resid_deviance

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared."""
        return 1 - self.llf / self.llnull

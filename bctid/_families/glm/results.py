"""Results of `glm`, `logit`, `probit` and `poisson`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from ..._data.columns import is_number
from ..._engine.search import maximise
from ..._face.habits import borrowed, lender
from ..._face.results import PowerResults
from ..._fit.fit import Fit
from ..._prediction import predictions
from ..._prediction.predictors import fitted
from ..._report.notes import likelihood_caveat
from ..._rows.partitions import summed
from ..._types import Array
from ..._warnings import InferenceWarning, warn
from ..null_model import NullTestResults
from ..residuals import pointwise
from . import law
from .means import COUNTS, LinkedMean, null_objective, precision, proportions, response_residuals
from .saturated import saturated_loglikes


class GLMResults(PowerResults):
    """A fitted generalised linear model.

    `predict` takes ``which="mean"`` (the default) or ``"linear"``, and `offset` and `exposure`. ``"var"`` is the
    response's variance, and ``"var_unscaled"`` the family's variance function. For counts, ``"prob"`` gives a column of
    probabilities for each of `y_values`, which by default run from 0 to the largest count.
    """

    score_test = borrowed("score_test", "The score test of further columns, `exog_extra`.", by_row=True)
    get_hat_matrix_diag = borrowed("get_hat_matrix_diag", "Each row's leverage, with any powers.", by_row=True)
    plot_added_variable = borrowed("plot_added_variable", "The added-variable plot of one column.")
    plot_partial_residuals = borrowed("plot_partial_residuals", "One column's partial residuals.")
    plot_ceres_residuals = borrowed("plot_ceres_residuals", "One column's CERES residuals.")

    def predict(self, new: Any = None, which: str | None = None, **options: Any) -> Any:
        if which == "prob":
            return law.probabilities(self._fit, new, options)
        if which in law.SPREADS:
            return law.variances(self._fit, new, which, options)
        return super().predict(new, which, **options)

    predict.__doc__ = PowerResults.predict.__doc__

    def get_distribution(self, new: Any = None, **options: Any) -> Any:
        """Each row's distribution of the response, at the estimates.

        Parameters
        ----------
        new : DataFrame, dict or anything with ``to_pandas()``, optional
            The rows; the default is the fitted ones.
        **options
            `offset`, `exposure`, `var_weights` and `n_trials`. The fitted rows have their own by default.

        Returns
        -------
        scipy.stats frozen distribution
            With parameters for each row. A binomial one is that of the number of successes.
        """
        return law.distribution(self._fit, new, None, options)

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
    def resid_anscombe_unscaled(self) -> pd.Series:
        """Anscombe's residuals at a dispersion of 1."""
        sample, mean = self._fit.sample_for("A residual"), self.mu.to_numpy()
        weights = precision(sample)
        return self._by_row(
            self.family.resid_anscombe(proportions(sample.y), mean, 1.0 if weights is None else weights)
        )

    @property
    def resid_anscombe(self) -> pd.Series:
        """Anscombe's residuals, which are transformed to be nearly normal, over the root of `scale`."""
        return self.resid_anscombe_unscaled / math.sqrt(self.scale)

    resid_anscombe_scaled = resid_anscombe

    @property
    def null(self) -> pd.Series:
        """The fitted means of the model with a constant and the offset alone."""
        null = null_objective(self._fit)
        return self._by_row(self.family.link.inverse(null.eta(maximise(null).peak.theta)[0]))

    @property
    def bic_llf(self) -> float:
        """The same as `bic`."""
        return self.bic

    @property
    def bic_deviance(self) -> float:
        """The deviance, less the residual degrees of freedom times the logarithm of `nobs`."""
        return self.deviance - self.df_resid * math.log(self.nobs)

    def llf_scaled(self, scale: float | None = None) -> float:
        """The log-likelihood at the fitted means and another dispersion. The default gives `llf`."""
        if scale is None:
            return self.llf
        if not (is_number(scale) and scale > 0):
            raise ValueError(f"scale must be a positive number, not {scale!r}.")
        sample = self._fit.sample_for("llf_scaled")
        saturated = np.average(saturated_loglikes(self.family, sample, scale), weights=sample.weights)
        return float(saturated * self.nobs - 0.5 * self.deviance / scale)

    def info_criteria(self, crit: str, scale: float | None = None, dk_params: float = 0) -> float:
        """As `PowerResults.info_criteria`, with ``"qaic"`` for overdispersed counts.

        That one needs `scale`, which must be the same for all the models compared: usually that of the largest.
        """
        if str(crit).lower() != "qaic":
            if scale is not None:
                raise ValueError("scale is only for crit='qaic'. For further parameters, pass dk_params=.")
            return super().info_criteria(crit, dk_params)
        if not isinstance(self.family, COUNTS):
            raise ValueError("crit='qaic' is for the binomial, Poisson and negative binomial families. Use 'aic'.")
        if not (scale is not None and is_number(scale) and scale > 0):
            raise ValueError("crit='qaic' needs one scale for all the models compared. Pass scale=largest.scale.")
        if self._fit.is_sampled:
            warn(likelihood_caveat(self._fit), InferenceWarning)
        return -2 * self.llf_scaled(1.0) / scale + 2 * (self._fit.edf + dk_params)

    def pseudo_rsquared(self, kind: str = "cs") -> float:
        """Cox and Snell's pseudo R-squared, ``"cs"``, or McFadden's, ``"mcf"``."""
        if str(kind).lower().startswith("mcf"):
            return 1 - self.llf / self.llnull
        if str(kind).lower() not in ("cs", "lr") and not str(kind).lower().startswith("cox"):
            raise ValueError(f"kind must be 'cs', for Cox and Snell's, or 'mcf', for McFadden's, not {kind!r}.")
        return -math.expm1(2 * (self.llnull - self.llf) / self.nobs)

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

    `predict` takes ``which="mean"`` (the default), ``"linear"``, ``"var"`` or ``"prob"``, and `offset` and `exposure`.
    """

    _method = "MLE"
    _given_llnull: float | None = None

    def info_criteria(self, crit: str, dk_params: float = 0, scale: float | None = None) -> float:
        """As `GLMResults.info_criteria`, with the arguments in the order of statsmodels' discrete models."""
        return super().info_criteria(crit, scale, dk_params)

    @property
    def llnull(self) -> float:
        """The log-likelihood of the model with a constant and the offset alone."""
        return super().llnull if self._given_llnull is None else self._given_llnull

    def set_null_options(self, llnull: float | None = None) -> None:
        """Give `llr`, `llr_pvalue` and `prsquared`, but not the summary, another `llnull`. None restores the fit's."""
        self._given_llnull = None if llnull is None else float(llnull)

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
        return self.pseudo_rsquared("mcf")

    @property
    def resid_generalized(self) -> pd.Series:
        """The derivative of each row's log-likelihood in its linear predictor."""
        return self._by_row(pointwise(self._fit).slope[0])

    def pred_table(self, threshold: float = 0.5) -> Array:
        """How many fitted rows, with their weights, have outcome i and prediction j: 1 above `threshold`, else 0."""
        if not isinstance(self.family, families.Binomial):
            raise ValueError("pred_table is for logit and probit. For counts, use predict(which='prob').")
        if not (is_number(threshold) and 0 <= threshold <= 1):
            raise ValueError(f"threshold must be a probability, between 0 and 1, not {threshold!r}.")
        return _outcomes_by_prediction(self._fit, threshold)

    def predict_prob(self, n: Any = None, exog: Any = None, **options: Any) -> pd.DataFrame:
        """The same as ``predict(exog, which="prob", y_values=n)``."""
        return self.predict(exog, "prob", y_values=n, **options)

    def get_diagnostic(self, y_max: int | None = None) -> Any:
        """statsmodels' tests of dispersion, of zero inflation and of the counts' frequencies, on `aux_results`."""
        if isinstance(self.family, families.Binomial):
            raise ValueError("get_diagnostic is for poisson and negativebinomial. Use plot_diagnostics().")
        self._family.require_distribution()
        if self._fit.sample_for("get_diagnostic").probability is not None:
            raise ValueError("get_diagnostic's tests take no prob_weights. Compare pearson_chi2 with df_resid.")
        return lender(self, "get_diagnostic").get_diagnostic(y_max)


@summed
def _outcomes_by_prediction(fit: Fit, threshold: float) -> Array:
    sample = fit.sample_for("pred_table")
    if (sample.y % 1).any():
        raise ValueError("pred_table needs outcomes of 0 or 1, and these are proportions. Use plot_diagnostics().")
    cells = 2 * sample.y.astype(int) + (fitted(fit, "mean") > threshold)
    return np.bincount(cells, sample.weights, 4).reshape(2, 2).astype(float)

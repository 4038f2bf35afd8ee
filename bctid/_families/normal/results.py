"""Results of `ols` and `wls`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._face.binding import method
from ..._face.habits import borrowed, lender
from ..._face.results import PowerResults, as_compared
from ..._inference import comparison
from ..._inference.auxiliary import parameter_columns
from ..._inference.profiles import lambda_tests
from ..._inference.wald import wald_statistic
from ..._prediction import distribution
from ..._prediction.predictions import predict_quantile
from ..._prediction.predictors import fitted
from ..._types import Array
from ..._warnings import InferenceWarning, warn
from .influence import LeastSquaresInfluence
from .response import adjusted_rsquared, is_transformed, lmbda, reported_unit, residuals, rsquared, total_squares

_NO_EL = "Use conf_int(method='profile'), with a robust cov_type if need be, or bootstrap()."


class NormalResults(PowerResults):
    """What the results of `ols` and `wls` share."""

    predict_quantile = method(predict_quantile)
    lambda_tests = method(lambda_tests, "self")
    zscores = method(distribution.zscores)
    simulate = method(distribution.simulate)

    @property
    def lmbda(self) -> float | None:
        """The power of a `bc()` or `yj()` response, estimated or fixed. None without a transformation."""
        return lmbda(self._fit) if is_transformed(self._fit) else None

    @property
    def resid(self) -> pd.Series:
        """The residuals, on the transformed scale. A censored row counts at its limit, or in the middle of its two."""
        return self._by_row(residuals(self._fit))


class OLSResults(NormalResults, LeastSquaresInfluence):
    """A fitted `ols` or `wls` model whose response is not censored.

    `predict` takes ``which="median"`` (the default), ``"mean"`` or ``"linear"``. Without `bc()` or `yj()` they are
    the same. With one, the first two are in y's units, and `resid`, `scale`, `ssr` and `rsquared` are on the
    transformed scale. The mean takes ``method="smearing"`` (the default) or ``"normal"``. ``which="exceedance"`` is
    the probability of a response above `value`.
    """

    def compare_f_test(results, restricted: Any) -> tuple[float, float, float]:
        """Test this least-squares model against a nested one with the same transformation of the response.

        Parameters
        ----------
        restricted : results
            A bctid or statsmodels fit to the same rows and response.

        Returns
        -------
        f_value, p_value, df_diff : float
        """
        return comparison.f_test(results._fit, as_compared(restricted))

    def compare_lm_test(self, restricted: Any, demean: bool = True, use_lr: bool = False) -> tuple[float, float, float]:
        """statsmodels' Lagrange multiplier test against a nested fit, for models with no special term.

        Returns
        -------
        lm_value, p_value, df_diff : float
        """
        remedy, other = "Use compare_lr_test, or anova().", getattr(restricted, "_results", restricted)
        large = lender(self, "compare_lm_test", plain=remedy)
        small = lender(other, "compare_lm_test", plain=remedy) if isinstance(other, PowerResults) else restricted
        statistic, pvalue, df = large.compare_lm_test(getattr(small, "_results", small), demean, use_lr)
        return float(statistic), float(pvalue), float(df)

    el_test = borrowed("el_test", "The empirical likelihood test of some coefficients.", plain=_NO_EL)
    conf_int_el = borrowed("conf_int_el", "A coefficient's limits by empirical likelihood.", plain=_NO_EL)

    @property
    def eigenvals(self) -> Array:
        """The eigenvalues of X'WX, largest first, where X is `model.exog` and so has a column for each power."""
        sample = self._fit.sample_for("eigenvals")
        weights = sample.arguments.get("weights", 1.0) * (1.0 if sample.weights is None else sample.weights)
        self._require_listed("eigenvals")
        columns = parameter_columns(self._fit.structure, sample, self._fit.theta).T * np.sqrt(weights)
        return np.linalg.svd(columns, compute_uv=False) ** 2

    @property
    def condition_number(self) -> float:
        """The root of the ratio of the extreme `eigenvals`. It depends on the variables' units."""
        largest, smallest = self.eigenvals[[0, -1]]
        return math.sqrt(largest / smallest) if smallest else math.inf

    @property
    def wresid(self) -> pd.Series:
        """The residuals times the roots of their analytic weights."""
        return self.resid * np.sqrt(self._fit.sample.arguments.get("weights", 1.0))

    @property
    def resid_pearson(self) -> pd.Series:
        """`wresid` over the residual standard deviation."""
        return self.wresid / math.sqrt(self.scale)

    @property
    def centered_tss(self) -> float:
        """The weighted sum of squares about the mean."""
        return total_squares(self._fit, True) * reported_unit(self._fit) ** 2

    @property
    def uncentered_tss(self) -> float:
        """The weighted sum of squares about 0."""
        sample = self._fit.sample_for("A sum of squares")
        weights = sample.arguments.get("weights", 1.0) * (1.0 if sample.weights is None else sample.weights)
        return float((weights * (self.resid + self.predict(which="linear")) ** 2).sum())

    @property
    def mse_model(self) -> float:
        """`ess` for each degree of freedom of the coefficients, powers and smooths."""
        df = self.nobs - self.k_constant - self.df_resid
        return self.ess / df if df > 0 else math.nan

    @property
    def mse_total(self) -> float:
        """The total sum of squares for each degree of freedom: about the mean if the model has a constant."""
        return (self.centered_tss if self.k_constant else self.uncentered_tss) / (self.nobs - self.k_constant)

    @property
    def ess(self) -> float:
        """The explained sum of squares: about the mean if the model has a constant, and otherwise about 0."""
        return (
            total_squares(self._fit, bool(self.k_constant)) * reported_unit(self._fit) ** 2 - self.scale * self.df_resid
        )

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals. Under an estimated lambda it is on this fit's own scale, and warns."""
        if self._fit.structure.lambda_position is not None:
            warn(
                f"ssr is on the scale of this fit's own lambda, {self.lmbda:.3g}, so it cannot be compared with "
                "another fit's. Test them with large.compare_lr_test(small), or test each term with anova().",
                InferenceWarning,
            )
        return self.scale * self.df_resid

    @property
    def mse_resid(self) -> float:
        """The residual variance."""
        return self.scale

    @property
    def rsquared(self) -> float:
        """The share of variation explained: about the mean if the model has a constant, and otherwise about 0."""
        return rsquared(self._fit)

    @property
    def rsquared_adj(self) -> float:
        """R-squared, adjusted for the number of coefficients and powers."""
        return adjusted_rsquared(self._fit)

    @property
    def fvalue(self) -> float:
        """The F statistic against the constant alone. It is only a rough test with estimated powers or smooths.

        With a robust covariance it is NaN for those, and with absorbed effects.
        """
        df, structure = self.nobs - self.k_constant - self.df_resid, self._fit.structure
        if df < 1 or (self._fit.robust and (structure.terms or structure.smooths or structure.n_absorbed)):
            return math.nan
        if not self._fit.robust:
            return self.rsquared / df / max((1 - self.rsquared) / self.df_resid, 1e-300)
        parameters, constant = self._fit.structure.parameters, self._fit.structure.layouts[0].constant
        chosen = [parameter.kind == "coefficient" for parameter in parameters]
        order = [parameter.position for parameter in parameters if parameter.kind == "coefficient"]
        contrasts = np.eye(len(order))
        if constant is not None:  # every direction but the constant's
            pivot = np.argmax(np.abs(constant[order]))
            contrasts = np.delete(
                contrasts - np.outer(constant[order] / constant[order][pivot], contrasts[pivot]), pivot, 0
            )
        covariance = contrasts @ self._fit.estimate.cov[chosen][:, chosen] @ contrasts.T
        statistic, rank = wald_statistic(contrasts @ self._fit.estimate.params[chosen], covariance)
        return statistic / max(rank, 1)

    @property
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`."""
        return float(special.fdtrc(self.nobs - self.k_constant - self.df_resid, self.df_resid_inference, self.fvalue))


class CensoredResults(NormalResults):
    """A fitted `ols` or `wls` model of a `cens()` or `interval()` response.

    `predict` takes ``which="median"`` (the default), ``"mean"`` or ``"linear"``. All describe the true value, as it
    would be without censoring. `sigma`, the last parameter, is its standard deviation on the transformed scale.
    With `bc()`, the mean takes ``method="smearing"``, the default for left censoring, or ``"normal"``.

    ``which="exceedance"`` is the probability of a true value above `value`. ``which="observed"`` is the mean of what
    is recorded, with a censored value counted at its limit; `left` and `right` give other limits than the sample's.
    """


class HeteroscedasticResults(NormalResults):
    """A fitted `ols` or `wls` model with a formula for log sigma, whose response may be censored.

    `predict` takes what it does without `sigma=`, and uses each row's own sigma. ``which="sigma"`` is that standard
    deviation, on the transformed scale. `scale` is the mean of its square over the fitted rows, at a weight of 1.
    """

    @property
    def resid_pearson(self) -> pd.Series:
        """`resid` over each row's own sigma."""
        return self.resid / fitted(self._fit, "sigma")

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, float]:
        """Test this model against a nested fit to the same rows, with or without `sigma=`, by the likelihood ratio.

        Returns
        -------
        lr_stat, p_value, df_diff : float
        """
        small = as_compared(restricted)
        if (
            small.law.fixed.get("sigma", "constant") is not None
        ):  # its one sigma, which it does not count, is among ours
            small = small._replace(n_parameters=small.n_parameters + 1)
        return comparison.likelihood_ratio_test(self._fit, small)

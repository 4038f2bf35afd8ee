"""Results of `ols` and `wls`: a normal response, perhaps after a Box-Cox transformation, perhaps censored."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._formula.columns import require
from .._formula.rows import Rows
from .._likelihoods.censored import representative
from .._maths.retransformation import residual_law
from .._maths.scaling import BoxCoxScale, ResponseScale
from .._types import Array
from .._warnings import InferenceWarning, warn
from . import comparison, means, tolerance
from .base import PowerResults
from .delta import Quantity, probing
from .intervals import design_effect
from .mean_limits import mean_limits
from .quantiles import predict_quantile
from .wald import wald_statistic


class NormalResults(PowerResults):
    """What `OLSResults` and `CensoredResults` share."""

    _quantities = _observed_quantities = ("median", "mean", "linear")
    _row_numbers = ("weights",)

    predict_quantile = predict_quantile
    _observation_limits = tolerance.observation_limits

    @property
    def lmbda(self) -> float | None:
        """The power of a `bc()` response, estimated or fixed. None without `bc()`."""
        options = self._structure.specification.response.box_cox
        if options is None:
            return None
        return float(self.params["lambda"]) if options.lmbda is None else options.lmbda

    @property
    def scale(self) -> float:
        """The residual variance, on the transformed scale."""
        theta = self._estimate.theta
        return float(self._sigma(self._extra(theta)) * self._structure.reporting.response_units(theta)[0]) ** 2

    @property
    def resid(self) -> pd.Series:
        """The residuals, on the transformed scale. A censored row counts at its limit, or in the middle of its two."""
        factor = self._structure.reporting.response_units(self._estimate.theta)[0]
        bounds, eta = self._bounds(), self._eta(self._rows(None, {}), self._estimate.theta)[0]
        return pd.Series((representative(*bounds) - eta) * factor, self.model._sample.index)

    def lambda_tests(self, values: Any = (-1, 0, 0.5, 1)) -> pd.DataFrame:
        """Likelihood-ratio tests of given values of lambda, with everything else re-estimated.

        Parameters
        ----------
        values : array_like
            The values to test.

        Returns
        -------
        pandas.DataFrame
            `deviance` and `pvalue`, indexed by value. With a robust covariance, the deviance is divided by the ratio
            of lambda's robust to its model-based variance before it is referred to chi-square.
        """
        if self._structure.lambda_position is None:
            raise ValueError("lambda_tests needs an estimated lambda: write the response as bc(y), without lmbda=.")
        deviance = (2 * (self.llf - self.profile("lambda", values))).clip(lower=0)
        pvalue = special.chdtrc(1, deviance / design_effect(self, "lambda"))
        return pd.DataFrame({"deviance": deviance, "pvalue": pvalue})

    @property
    def _response_scale(self) -> ResponseScale:
        assert self._structure.response is not None
        return self._structure.response.scale

    def _shape(self, extra: Array) -> float:
        assert self._structure.response is not None
        return float(extra[0]) if self._structure.response.q is None else self._structure.response.q

    def _sigma(self, extra: Array) -> float:
        """The standard deviation of a row of weight 1, on the engine's scale. The delta method appends its log."""
        return math.exp(extra[-1]) if len(extra) > len(self._structure.extras) else math.sqrt(self._estimate.dispersion)

    @cached_property
    def _log_sigma_variance(self) -> float | None:
        """Of a sigma that is not in theta, and is independent of it. Unequal probability weights raise it."""
        if self._structure.specification.response.censored:
            return None
        sample = self.model._sample
        if sample is None or sample.probability is None:
            return 0.5 / self.df_resid
        return 0.5 / self.df_resid * float(np.average(sample.probability**2, weights=sample.frequency))

    @cached_property
    def _smearing(self) -> Array | None:
        """A few hundred standardised residuals and their probabilities; None where smearing does not apply."""
        if self.lmbda is None:
            return None
        (low, high), rows, theta = self._bounds(), self._rows(None, {}), self._estimate.theta
        if ((low < high) & np.isfinite(low)).any():
            return None
        sigma = np.maximum(self._row_sigma(self._extra(theta), rows), 1e-300)
        return residual_law((high - self._eta(rows, theta)[0]) / sigma, low < high, self.model._sample.weights)

    @cached_property
    def _implausible_means(self) -> dict[str, str]:
        """A caution for each `method` whose means the sample contradicts."""
        return means.implausible(self)

    @property
    def _also_means(self) -> tuple[str, ...]:
        """The other choices of `which` that are the response's mean."""
        return ("median", "linear") if self.lmbda is None else ()

    @property
    def _effect_scale(self) -> tuple[str, str, bool]:
        return "difference" if self.lmbda is None else "difference of medians", "median", False

    def _unused(self, which: str, observations: bool) -> dict[str, str]:
        unused = {}
        if self.lmbda is None:
            unused["method"] = "without bc(), the mean needs no transforming back"
        if not (observations or which == "quantile" or (which == "mean" and self.lmbda is not None)):
            unused["weights"] = "it sets the spread behind a quantile, a bc() mean and the limits of a new observation"
        return unused

    def _prediction_limits(
        self, which: str, rows: Rows, quantity: Quantity, weights: Array | None, alpha: float, options: dict[str, Any]
    ) -> tuple[Array, Array] | None:
        """Confidence limits where the delta method's would not hold. `weights` are those of an average."""
        if which == "mean" and self.lmbda is not None:
            return mean_limits(self, rows, quantity, weights, alpha, options.get("method"))
        if which == "quantile" and weights is None and self.converged:
            return tolerance.quantile_limits(self, quantity, alpha)
        return None

    def _row_sigma(self, extra: Array, rows: Rows) -> Any:
        weights = rows.arguments.get("weights")
        if weights is None:
            if "weights" in rows.specification.argument_columns and not probing.get():
                rows.warn_once(
                    "weights",
                    "The model has weights, but the new rows have none, so each has a weight of 1 here. That sets the "
                    "spread behind a quantile, a bc() mean and the limits for a new observation. Pass weights=.",
                )
            return self._sigma(extra)
        require(weights > 0, weights, rows.index, "weights must be positive", "Correct the weights.")
        return self._sigma(extra) / np.sqrt(weights)

    def _bounds(self) -> tuple[Array, Array]:
        """The fitted rows' transformed response on the engine's scale, as equal bounds where it is exact."""
        y, scale = self._fitted_model("A residual")._sample.y, self._response_scale
        u = scale.standardise(y)
        z = np.where(np.isfinite(u), scale.transform(u, self._shape(self._extra(self._estimate.theta))), u)
        return (z, z) if z.ndim == 1 else (z[:, 0], z[:, 1])

    def _invert(self, z: Array, extra: Array, rows: Rows, which: str) -> Array:
        """Back to y's units, with a warning where the transformation has no inverse."""
        scale, q = self._response_scale, self._shape(extra)
        if isinstance(scale, BoxCoxScale) and not probing.get() and (beyond := np.isinf(scale.log_value(z, q))).any():
            limit = "inf" if q < 0 else f"{0 - scale.shift:g}"
            place = "above every finite value" if q < 0 else f"below the response's lower bound, {limit}"
            rows.warn_once(
                "range",
                f"In {beyond.sum()} of {beyond.size} rows, the normal model with lambda = {q / scale.spread:.3g} puts "
                f"the {which} {place}. That is outside the range of the Box-Cox transformation, so it is given as the "
                f"limit, {limit}.",
            )
        return scale.invert(z, q)

    def _quantity(self, which: str, eta: Sequence[Array], extra: Array, rows: Rows, **options: Any) -> Array:
        for name in options.keys() - {{"mean": "method", "quantile": "q"}.get(which)}:
            raise TypeError(f"which={which!r} takes no option {name!r}.")
        means.check_method(options.get("method"))
        if which == "quantile":
            z = eta[0] + self._row_sigma(extra, rows) * special.ndtri(options["q"])
            return self._invert(z, extra, rows, which)
        if which == "mean" and self.lmbda is not None:
            return means.mean(self, eta[0], extra, rows, **options)
        if which == "linear":
            like = self._shape(self._extra(self._estimate.theta))
            factor, constant = self._response_scale.reported(self._shape(extra), like)
            return eta[0] * factor + constant
        return self._invert(eta[0], extra, rows, "median")

    def _working_residuals(self) -> Array:
        return self.resid.to_numpy()

    def _quantile_residuals(self, rng: np.random.Generator) -> Array:
        rows, theta = self._rows(None, {}), self._estimate.theta
        eta, sigma = self._eta(rows, theta)[0], self._row_sigma(self._extra(theta), rows)
        low, high = ((bound - eta) / sigma for bound in self._bounds())
        share = rng.uniform(size=len(low))
        drawn = special.ndtri(special.ndtr(low) * (1 - share) + special.ndtr(high) * share)
        return np.where(np.isfinite(drawn) & (low < high), drawn, representative(low, high))

    def _sections(self) -> list[tuple[str, pd.DataFrame]]:
        if self._structure.lambda_position is None or not self.converged:
            return []
        tests = self.lambda_tests().rename(columns={"pvalue": "P>chi2"})
        return [("Likelihood-ratio tests of lambda", tests.rename(index=lambda value: f"lambda = {value:g}"))]

    def _facts(self) -> list[tuple[str, str]]:
        fixed = self.lmbda is not None and self._structure.lambda_position is None
        return [("Lambda (fixed)", f"{self.lmbda:g}")] if fixed else []


class OLSResults(NormalResults):
    """A fitted `ols` or `wls` model whose response is not censored.

    `predict` takes ``which="median"`` (the default), ``"mean"`` or ``"linear"``. Without `bc()` they are the same.
    With it, the first two are in y's units, and `resid`, `scale`, `ssr` and `rsquared` are on the transformed scale.
    The mean takes ``method="smearing"`` (the default) or ``"normal"``.
    """

    compare_f_test = comparison.compare_f_test

    @property
    def wresid(self) -> pd.Series:
        """The residuals times the roots of their analytic weights."""
        return self.resid * np.sqrt(self.model._sample.arguments.get("weights", 1.0))

    @property
    def resid_pearson(self) -> pd.Series:
        """`wresid` over the residual standard deviation."""
        return self.wresid / math.sqrt(self.scale)

    @property
    def centered_tss(self) -> float:
        """The weighted sum of squares about the mean."""
        return self._total(True) * self._structure.reporting.response_units(self._estimate.theta)[0] ** 2

    @property
    def ess(self) -> float:
        """The explained sum of squares: about the mean if the model has a constant, and otherwise about 0."""
        factor = self._structure.reporting.response_units(self._estimate.theta)[0]
        return self._total(bool(self.k_constant)) * factor**2 - self.scale * self.df_resid

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals. Under an estimated lambda it is on this fit's own scale, and warns."""
        if self._structure.lambda_position is not None:
            warn(
                f"ssr is on the scale of this fit's own lambda, {self.lmbda:.3g}, so it cannot be compared with "
                "another fit's, and an anova_lm() of such fits means nothing. Test them with "
                "large.compare_lr_test(small).",
                InferenceWarning,
            )
        return self.scale * self.df_resid

    @property
    def mse_resid(self) -> float:
        """The residual variance."""
        return self.scale

    @cached_property
    def rsquared(self) -> float:
        """The share of variation explained: about the mean if the model has a constant, and otherwise about 0."""
        return 1 - self._estimate.dispersion * self.df_resid / self._total(bool(self.k_constant))

    def _total(self, centred: bool) -> float:
        """The response's weighted sum of squares, on the engine's scale."""
        sample, z = self._fitted_model("A sum of squares")._sample, self._bounds()[0]
        weights = (
            np.ones(len(z)) * sample.arguments.get("weights", 1.0) * (1.0 if sample.weights is None else sample.weights)
        )
        return float(weights @ (z - np.average(z, weights=weights) * centred) ** 2)

    @property
    def rsquared_adj(self) -> float:
        """R-squared, adjusted for the number of coefficients and powers."""
        return 1 - (1 - self.rsquared) * (self.nobs - self.k_constant) / self.df_resid

    @property
    def fvalue(self) -> float:
        """The F statistic against the constant alone. It is only a rough test if powers are estimated."""
        df = self.nobs - self.k_constant - self.df_resid
        if df < 1 or (self._estimate.robust and self._structure.terms):
            return math.nan
        if not self._estimate.robust:
            return self.rsquared / df / max((1 - self.rsquared) / self.df_resid, 1e-300)
        parameters, constant = self._structure.parameters, self._structure.layouts[0].constant
        chosen = [parameter.kind == "coefficient" for parameter in parameters]
        order = [parameter.position for parameter in parameters if parameter.kind == "coefficient"]
        contrasts = np.eye(len(order))
        if constant is not None:  # every direction but the constant's
            pivot = np.argmax(np.abs(constant[order]))
            contrasts = np.delete(
                contrasts - np.outer(constant[order] / constant[order][pivot], contrasts[pivot]), pivot, 0
            )
        covariance = contrasts @ self._estimate.cov[chosen][:, chosen] @ contrasts.T
        statistic, rank = wald_statistic(contrasts @ self._estimate.params[chosen], covariance)
        return statistic / max(rank, 1)

    @property
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`."""
        return float(special.fdtrc(self.nobs - self.k_constant - self.df_resid, self.df_resid_inference, self.fvalue))

    def _facts(self) -> list[tuple[str, str]]:
        return [
            ("R-squared", f"{self.rsquared:.3f}"),
            ("Adj. R-squared", f"{self.rsquared_adj:.3f}"),
            ("Root MSE", f"{math.sqrt(self.scale):.5g}"),
            *super()._facts(),
        ]


class CensoredResults(NormalResults):
    """A fitted `ols` or `wls` model of a `cens()` or `interval()` response.

    `predict` takes ``which="median"`` (the default), ``"mean"`` or ``"linear"``. All describe the true value, as it
    would be without censoring. `sigma`, the last parameter, is its standard deviation on the transformed scale.
    With `bc()`, the mean takes ``method="smearing"``, the default for left censoring, or ``"normal"``.
    """

    def _sigma(self, extra: Array) -> float:
        return math.exp(extra[-1])

    def _censored(self) -> Array:
        low, high = self._bounds()
        return low < high

    def _facts(self) -> list[tuple[str, str]]:
        frequency = self.model._sample.frequency
        return [("Censored", f"{np.average(self._censored(), weights=frequency):.1%}"), *super()._facts()]

    def _sections(self) -> list[tuple[str, pd.DataFrame]]:
        sample, (low, high) = self.model._sample, self._bounds()
        counts = np.ones(len(low)) if sample.frequency is None else sample.frequency
        sides = {
            "left": (np.isinf(low) & np.isfinite(high), sample.y[:, 1]),
            "right": (np.isinf(high) & np.isfinite(low), sample.y[:, 0]),
            "interval": (np.isfinite(low) & np.isfinite(high) & (low < high), sample.y),
        }
        table = {
            side: [f"{counts[rows].sum():.10g}", f"{counts[rows].sum() / counts.sum():.1%}", _limits(limits[rows])]
            for side, (rows, limits) in sides.items()
            if rows.any()
        }
        censoring = [("Censoring", pd.DataFrame(table, ["rows", "share", "limits"]).T)] if table else []
        return super()._sections() + censoring


def _limits(values: Array) -> str:
    distinct = np.unique(values)
    if len(distinct) > 6:
        return f"{len(distinct)} from {distinct[0]:g} to {distinct[-1]:g}"
    return ", ".join(f"{value:g}" for value in distinct)

"""Results of `glm`, `logit`, `probit` and `poisson`."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats
from statsmodels.genmod import families

from .._engine.objective import Objective
from .._engine.predictor import Predictor
from .._engine.search import maximise
from .._formula.columns import require
from .._formula.rows import Rows
from .._types import Array
from .._warnings import InferenceWarning, warn
from . import comparison, quantiles
from .base import PowerResults
from .prediction import asks_for_quantile


class GLMResults(PowerResults):
    """A fitted generalised linear model.

    `predict` takes ``which="mean"`` (the default) or ``"linear"``, and `offset` and `exposure`.
    """

    _quantities = ("mean", "linear")
    _has_quantile_limits = False  # they would need the dispersion's error, and a count's quantile has no slope

    def predict(self, new: Any = None, which: str | None = None, **options: Any) -> pd.Series:
        if not asks_for_quantile(which, options):
            return super().predict(new, which, **options)
        if "q" not in options or np.ndim(options["q"]):
            raise ValueError("which='quantile' needs one probability, such as q=0.95.")
        return self.predict_quantile(options.pop("exog", new), **options)

    predict.__doc__ = PowerResults.predict.__doc__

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
        view = copy.copy(self)
        view._row_numbers = (*self._row_numbers, "var_weights")
        view._quantity = self._quantile  # type: ignore[method-assign,assignment]
        if len(self._structure.specification.response.expressions) > 1 and options.get("var_weights") is None:
            if new is not None:
                raise ValueError("A binomial quantile needs the new rows' numbers of trials. Pass var_weights=.")
            options["var_weights"] = self._precision
        return quantiles.predict_quantile(view, new, q, **options)

    def _quantile(self, which: str, eta: Sequence[Array], extra: Array, rows: Rows, q: float) -> Array:
        family, mean = self.family, self._quantity("mean", eta, extra, rows)
        if "var_weights" in rows.specification.argument_columns and "var_weights" not in rows.arguments:
            rows.warn_once("weights", "The new rows have no var_weights, so each has 1 here. Pass var_weights=.")
        size = rows.arguments.get("var_weights", np.ones(len(mean)))
        require(size > 0, size, rows.index, "var_weights must be positive", "Correct the weights.")
        spread = self.scale / size
        if isinstance(family, families.Gaussian):
            return mean + np.sqrt(spread) * special.ndtri(q)
        inside = (mean >= 0) & ((mean <= 1) | (not isinstance(family, families.Binomial)))
        require(inside, mean, rows.index, "A quantile needs a mean in the family's range", "Use another link.")
        if isinstance(family, families.Gamma):
            return mean * spread * special.gammaincinv(1 / spread, q)
        if isinstance(family, families.InverseGaussian):
            return stats.invgauss.ppf(q, mean * spread) / spread
        if isinstance(family, families.Poisson):
            return stats.poisson.ppf(q, mean * size) / size
        if isinstance(family, families.NegativeBinomial):
            return stats.nbinom.ppf(q, size / family.alpha, 1 / (1 + family.alpha * mean)) / size
        if isinstance(family, families.Binomial):
            require(size % 1 == 0, size, rows.index, "The trials must be whole numbers", "Correct var_weights.")
            return stats.binom.ppf(q, size, mean) / size
        raise ValueError(
            f"The {type(family).__name__} family has no quantiles here. The Gaussian, Gamma, inverse Gaussian, "
            "Poisson, binomial and negative binomial families have."
        )

    @property
    def family(self) -> Any:
        """The statsmodels family."""
        return self.model.family

    @property
    def mu(self) -> pd.Series:
        """The fitted means."""
        return self.predict(which="mean")

    @property
    def resid_response(self) -> pd.Series:
        """The response minus its fitted mean."""
        return self._likelihood.y - self.mu

    resid = resid_response

    @property
    def resid_pearson(self) -> pd.Series:
        """The residuals over their standard deviations at a dispersion of 1."""
        return self.resid_response * np.sqrt(self._precision / self.family.variance(self.mu.to_numpy()))

    @property
    def resid_deviance(self) -> pd.Series:
        """The signed roots of each row's deviance."""
        return np.sign(self.resid_response) * np.sqrt(np.maximum(-2 * self._pointwise().value, 0.0))

    @property
    def resid_working(self) -> pd.Series:
        """The residuals on the scale of the linear predictor."""
        return self.resid_response * self.family.link.deriv(self.mu.to_numpy())

    @property
    def deviance(self) -> float:
        """The deviance, not divided by `scale`."""
        return -2 * self._solution.peak.value

    @cached_property
    def pearson_chi2(self) -> float:
        """The sum of squared Pearson residuals."""
        return self._fitted_model("Pearson's chi-square")._pearson(self._estimate.theta)

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of the model with a constant and the offset alone."""
        offset = self._fitted_model("The null model")._objective.predictors[0].offset
        likelihood = self._likelihood
        peak = maximise(Objective([Predictor(np.ones((1, likelihood.n_rows)), (), offset)], likelihood)).peak
        return -2 * peak.value if peak.converged else np.nan

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood of the model with a constant and the offset alone."""
        return self.llf + self._height(-0.5 * self.null_deviance) - self._height(-0.5 * self.deviance)

    @property
    def _likelihood(self) -> Any:
        return self._fitted_model("A residual")._objective.likelihood

    @property
    def _precision(self) -> Any:
        return 1.0 if self._likelihood.precision is None else self._likelihood.precision

    def _pointwise(self) -> Any:
        with np.errstate(all="ignore"):
            eta = self._fitted_model("A residual")._objective.eta(self._estimate.theta)
            return self._likelihood.pointwise(eta, np.zeros(0), slice(None), True)

    def _quantity(self, which: str, eta: Sequence[Array], extra: Array, rows: Rows) -> Array:
        with np.errstate(over="ignore"):
            return eta[0] if which == "linear" else self.family.link.inverse(eta[0])

    @property
    def _effect_scale(self) -> tuple[str, str, bool]:
        link, family = self.model._link_name, type(self.family).__name__
        if link == "logit":
            return "odds ratio", "linear", True
        if link == "log":
            ratios = {"Binomial": "risk ratio", "Poisson": "rate ratio", "NegativeBinomial": "rate ratio"}
            return ratios.get(family, "ratio of means"), "linear", True
        return "difference", "mean", False

    def _trials(self) -> Array | None:
        sample = self.model._sample
        weights = sample.arguments.get("var_weights")
        if not isinstance(self.family, families.Binomial) or (sample.y.ndim == 2) == (weights is not None):
            return None
        counts = sample.y if weights is None else np.column_stack((sample.y, 1 - sample.y)) * weights[:, None]
        counts = counts if sample.frequency is None else counts * sample.frequency[:, None]
        if not np.allclose(counts, np.rint(counts), 0, 1e-6):
            return None
        if self.pearson_chi2 > max(1.5 * self.df_resid, special.chdtri(self.df_resid, 0.001)):
            warn(
                f"The bootstrap draws single trials, but the rows vary {self.pearson_chi2 / self.df_resid:.2g} times "
                "as much as independent trials would, so its limits may be too narrow. To draw whole rows, pass "
                "groups=data.index.",
                InferenceWarning,
            )
        return np.rint(counts)

    def _working_residuals(self) -> Array:
        return self.resid_working.to_numpy()

    def _quantile_residuals(self, rng: np.random.Generator) -> Array:
        y, mean, sample = self._likelihood.y, self.mu.to_numpy(), self.model._sample
        family, weighted = type(self.family).__name__, "var_weights" in sample.arguments
        trials = sample.y.sum(axis=1) if sample.y.ndim == 2 else np.ones(len(y))
        counts = np.rint(y * trials)
        if weighted or family not in ("Binomial", "Poisson") or not np.allclose(counts, y * trials):
            return self.resid_deviance.to_numpy() / np.sqrt(self.scale)

        def cumulative(k: Array) -> Array:
            at = np.maximum(k, 0)
            return (k >= 0) * (
                special.pdtr(at, mean) if family == "Poisson" else special.bdtr(at, trials.astype(int), mean)
            )

        share = rng.uniform(size=len(y))
        return special.ndtri(
            np.clip(share * cumulative(counts) + (1 - share) * cumulative(counts - 1), 1e-300, 1 - 1e-16)
        )

    def _facts(self) -> list[tuple[str, str]]:
        return [
            ("Model Family", type(self.family).__name__),
            ("Link Function", type(self.family.link).__name__),
            ("Scale", f"{self.scale:.5g}"),
            ("Deviance", f"{self.deviance:.6g}"),
            ("Pearson chi2", f"{self.pearson_chi2:.6g}"),
        ]


class DiscreteResults(GLMResults):
    """A fitted `logit`, `probit` or `poisson` model.

    `predict` takes ``which="mean"`` (the default) or ``"linear"``, and `offset` and `exposure`.
    """

    _names_its_means = False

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

    llr = property(comparison.llr)
    llr_pvalue = property(comparison.llr_pvalue)

    def _facts(self) -> list[tuple[str, str]]:
        return [("LL-Null", f"{self.llnull:.3f}"), ("Pseudo R-squ.", f"{self.prsquared:.4f}")]

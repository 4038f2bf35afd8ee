"""Results of `lms`: the L, M, S table, centiles, z-scores and simulated values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._engine.predictor import Predictor
from .._formula.columns import as_numbers, require
from .._formula.extrapolation import warn_outside
from .._formula.rows import Rows
from .._maths.box_cox_law import BoxCoxLaw
from .._maths.symmetric import LAWS
from .._types import Array
from .._warnings import InferenceWarning, warn
from . import delta, lms_plots, quantiles
from .base import PowerResults
from .survival import one_probability

PARAMETERS = ("mu", "sigma", "nu", "tau")
_BLOCK_TITLES = ("log(mu): median", "log(sigma): relative spread", "nu: Box-Cox power", "log(tau): tails")


class LMSResults(PowerResults):
    """A fitted `lms` model.

    `predict` takes ``which="median"`` (the default), ``"mean"``, ``"quantile"`` with `q`, ``"linear"`` (log mu) or
    the name of a parameter. Every method that takes new rows warns if they lie outside the fitted range.
    """

    _row_numbers = ()
    _log_linked = (True, True, False, True)
    _observed_quantities = ("median", "mean", "mu", "linear")  # on the scale of the response or of its logarithm

    @property
    def _quantities(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("median", "mean", "quantile", "linear", *self._parameter_names)

    @property
    def _parameter_names(self) -> tuple[str, ...]:
        return PARAMETERS[: len(self._structure.layouts)]

    @property
    def resid(self) -> pd.Series:
        """The z-scores of the fitted rows, which are standard normal under the model."""
        return self.zscores()

    def predict_params(self, new: Any = None) -> pd.DataFrame:
        """The distribution's parameters in each row. An L, M, S table's columns are nu, mu and sigma.

        Parameters
        ----------
        new : DataFrame, dict or anything with ``to_pandas()``, optional
            The rows; the default is the fitted ones.

        Returns
        -------
        pandas.DataFrame
            Columns `mu`, `sigma`, `nu` and, unless the distribution is bccg, `tau`. So ``bctid.bct(**table)`` is
            the fitted distribution of every row.
        """
        rows, law = self._laws(new)
        return pd.DataFrame({name: rows.spread(getattr(law, name)) for name in self._parameter_names}, rows.all_index)

    def centiles(self, new: Any = None, q: Any = lms_plots.CENTILES) -> pd.Series | pd.DataFrame:
        """Centiles of the response.

        Parameters
        ----------
        new : DataFrame, dict or anything with ``to_pandas()``, optional
            The rows; the default is the fitted ones.
        q : float or array_like
            Probabilities such as ``[0.03, 0.5, 0.97]``. If any value is above 1, all are read as percentages.

        Returns
        -------
        pandas.DataFrame or pandas.Series
            A column for each value of `q`, labelled as given; a Series for a single number.
        """
        table = self.predict_quantile(new, self._probabilities(q))
        return table if np.ndim(q) == 0 else table.set_axis(list(q), axis=1)

    def zscores(self, new: Any = None) -> pd.Series:
        """The standard normal value at each response's centile. It stays finite far into both tails.

        Parameters
        ----------
        new : DataFrame, dict or anything with ``to_pandas()``, optional
            Rows with the covariates and the response; the default is the fitted ones.

        Returns
        -------
        pandas.Series
            A row for each row given, NaN where a variable is missing.
        """
        rows, law = self._laws(new, with_response=True)
        y = self.model._sample.y if new is None else np.ravel(rows.response())
        problem = f"The response {self.model.endog_names} must be positive and finite"
        require((y > 0) & (y < np.inf), y, rows.index, problem, "Correct it, or make it NaN.")
        return rows.series(law.zscore(y))

    def simulate(self, new: Any = None, rng: Any = None) -> pd.Series:
        """Draw one response for each row, from its distribution at the estimates.

        Parameters
        ----------
        new : DataFrame, dict or anything with ``to_pandas()``, optional
            The covariates of the virtual population; the default is the fitted rows.
        rng : int or numpy.random.Generator, optional
            A seed or a generator.

        Returns
        -------
        pandas.Series
            Named after the response; NaN where a covariate is missing.
        """
        rows, law = self._laws(new)
        generator = rng if isinstance(rng, np.random.RandomState) else np.random.default_rng(rng)
        return rows.series(law.sample(generator), self.model.endog_names)

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, float]:
        """Test this model against a nested `lms` fit to the same rows, by the likelihood ratio.

        bccg is nested in both bct and bcpe. It lies on the boundary of bct, at an infinite tau, so with a constant
        tau the p-value is from an equal mixture of chi-squares with `df_diff` and `df_diff` - 1 degrees of freedom.

        Returns
        -------
        lr_stat, p_value, df_diff : float
        """
        own, other = self.model.dist, getattr(restricted.model, "dist", None)
        if other not in (own, "bccg") and len(restricted.params) <= len(self.params):
            what = other if other in LAWS else "a model that is not from lms"
            raise ValueError(f"The test needs nested models, but {what} is not nested in {own}. Compare their aic.")
        statistic, pvalue, df = super().compare_lr_test(restricted)
        tau = self._structure.spans[-1]
        if (own, other) == ("bct", "bccg") and tau.stop - tau.start == 1:
            fewer = special.chdtrc(df - 1, max(statistic, 0.0)) if df > 1 else statistic < 1e-6
            pvalue = 0.5 * (pvalue + float(fewer))
        return statistic, pvalue, df

    predict_quantile = quantiles.predict_quantile
    plot_centiles = lms_plots.plot_centiles
    plot_density = lms_plots.plot_density
    plot_diagnostics = lms_plots.plot_diagnostics

    @staticmethod
    def _probabilities(q: Any) -> Array:
        values = as_numbers(q, "q").reshape(np.shape(q))
        probabilities = values / 100 if (values > 1).any() else values
        if not values.size or not ((probabilities > 0) & (probabilities < 1)).all():
            raise ValueError(f"q must be probabilities between 0 and 1, or percentages between 0 and 100, not {q!r}.")
        return probabilities

    def _laws(self, new: Any, with_response: bool = False) -> tuple[Rows, BoxCoxLaw]:
        rows = self._rows(new, {}, with_response)
        return rows, self._law(self._eta(rows, self._estimate.theta))

    def _law(self, eta: Sequence[Array]) -> BoxCoxLaw:
        return BoxCoxLaw.from_predictors(LAWS[self.model.dist], eta)

    def _rows(self, new: Any, options: dict[str, Any], with_response: bool = False) -> Rows:
        rows = super()._rows(new, options, with_response)
        if new is not None:
            warn_outside(self.model._ranges, rows.variables)
        return rows

    def _predictors(self, rows: Rows) -> list[Predictor]:
        predictors = super()._predictors(rows)
        self.model._hold(predictors)
        return predictors

    def _quantity(self, which: str, eta: Sequence[Array], extra: Array, rows: Rows, **options: Any) -> Array:
        for name in options.keys() - ({"q"} if which == "quantile" else set()):
            raise TypeError(f"predict takes no option {name!r} for an lms model.")
        law = self._law(eta)
        if which in ("median", "quantile"):
            q = 0.5 if which == "median" else one_probability(options.get("q"))
            return law.quantile(np.full(len(law.mu), q))
        if which == "mean":
            return _means(law)
        return eta[0] if which == "linear" else getattr(law, which)

    def _observation_limits(self, which: str, rows: Rows, alpha: float) -> tuple[Array, Array]:
        """The two centiles, moved out by the error of log(mu) as for a sum of independent variances."""
        log_mu = delta.linearise(self, "linear", rows)
        if which not in self._observed_quantities:
            return log_mu.value * np.nan, log_mu.value * np.nan
        law, margin = self._law(self._eta(rows, self._estimate.theta)), special.ndtri(alpha / 2) * log_mu.se(self)
        with np.errstate(divide="ignore", over="ignore"):
            low, centre, high = (np.log(law.quantile(np.full(len(law.mu), p))) for p in (alpha / 2, 0.5, 1 - alpha / 2))
            low, high = centre - np.hypot(centre - low, margin), centre + np.hypot(high - centre, margin)
            return (low, high) if which == "linear" else (np.exp(low), np.exp(high))

    def _working_residuals(self) -> Array:
        return np.log(self._fitted_model("A residual")._sample.y) - self.predict(which="linear").to_numpy()

    def _quantile_residuals(self, rng: np.random.Generator) -> Array:
        return self.zscores().to_numpy()

    def _facts(self) -> list[tuple[str, str]]:
        return [("Distribution", self.model.dist.upper())]

    def _coefficient_blocks(self, table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
        spans = zip(_BLOCK_TITLES, self._structure.spans, strict=False)
        return [(title, table.iloc[span]) for title, span in spans if span.stop > span.start]


def _means(law: BoxCoxLaw) -> Array:
    """By quadrature, once for each distinct shape."""
    absent = int((~law.has_moment(1)).sum())
    if absent and not delta.probing.get():
        warn(
            f"The mean is infinite in {absent} of {len(law.mu)} rows, where the upper tail is too heavy (as it is for "
            "every nu from -1 up to 0). Use the median or other centiles.",
            InferenceWarning,
        )
    shapes = np.column_stack((law.sigma, law.nu, law.tau))
    _, first, codes = np.unique(shapes, axis=0, return_index=True, return_inverse=True)
    ratios = np.array([law[i : i + 1].raw_moment(1) / law.mu[i] for i in first])
    return law.mu * ratios[codes.ravel()]

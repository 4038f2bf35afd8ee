"""Predictions with their standard errors, confidence limits and prediction limits."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._data.table import Table
from .._fit.fit import Fit
from .._inference.critical import check_alpha, critical_values
from .._maths.linearised import shares
from .._rows.rows import Rows
from .._rows.sample import read_argument
from .._types import Array
from .._warnings import collecting
from . import delta
from .predictors import evaluate, extras, predictor_values
from .questions import ask, check_probabilities, given_rows
from .strata import aligned


def predict(fit: Fit, new: Any = None, which: str | None = None, **options: Any) -> pd.Series:
    """Predict for new rows, or for the fitted ones.

    Parameters
    ----------
    new : DataFrame, dict or anything with ``to_pandas()``, optional
        The original variables, in their original units. statsmodels' name for it, `exog`, works too.
    which : str, optional
        What to predict. The results class lists the choices; ``"linear"`` is the linear predictor. Where the model
        has `predict_quantile`, also ``"quantile"``, with `q`.
    **options
        Per-row arguments such as `offset` and `exposure`, which default to the columns that the fit named, and
        the options of `which`.

    Returns
    -------
    pandas.Series
        A row for each row given, NaN where a variable is missing.
    """
    which, rows, options = ask(fit, given_rows(new, options), which, options)
    return rows.series(evaluate(fit, which, rows, **options))


def predict_quantile(fit: Fit, new: Any = None, q: Any = 0.5, **options: Any) -> pd.Series | pd.DataFrame:
    """Quantiles of the response, in its own units.

    Parameters
    ----------
    new : DataFrame, dict or anything with ``to_pandas()``, optional
        The rows; the default is the fitted ones.
    q : float or array_like
        Probabilities between 0 and 1.
    **options
        Per-row arguments, as in `predict`.

    Returns
    -------
    pandas.Series or pandas.DataFrame
        A Series for one probability, and a column for each of several.
    """
    probabilities = check_probabilities(q)
    which, rows, options = ask(fit, given_rows(new, options), "quantile", {**options, "q": 0.5})
    eta, extra = predictor_values(fit, which, rows), extras(fit)
    each = ({**options, "q": float(p)} for p in probabilities)
    columns = [rows.spread(fit.family.quantity(fit, which, eta, extra, rows, **own)) for own in each]
    if np.ndim(q) == 0:
        return pd.Series(columns[0], rows.all_index)
    return pd.DataFrame(np.column_stack(columns), rows.all_index, probabilities)


def get_prediction(
    fit: Fit,
    new: Any = None,
    which: str | None = None,
    average: bool = False,
    agg_weights: Any = None,
    row_labels: Any = None,
    **options: Any,
) -> PredictionResults:
    """Predict with limits, which carry the uncertainty of every power and of lambda.

    Parameters
    ----------
    new : DataFrame, dict or anything with ``to_pandas()``, optional
        The original variables, in their original units; the default is the fitted rows. statsmodels' name for it,
        `exog`, works too.
    which : str, optional
        As in `predict`, with the same default. Where the model has `predict_quantile`, also ``"quantile"``, with `q`.
    average : bool
        Whether to give the average of the complete rows' predictions instead of each one.
    agg_weights : str, Series or array_like, optional
        The rows' weights in that average. The default is the fit's frequency and probability weights, from the
        columns of the same names if `new` has them.
    row_labels : array_like, optional
        Labels to use instead of the rows' index.
    **options
        Per-row arguments such as `offset`, `exposure` and `weights`; `q` for a quantile; and for the mean of a
        `bc()` response `method`, ``"smearing"`` or ``"normal"``.

    Returns
    -------
    PredictionResults
        Its `summary_frame(alpha)` has a row for each row given, NaN where a variable is missing.
    """
    new = given_rows(new, options)
    which, rows, options = ask(fit, new, which, options, errors=True, observations=not average, latent=True)
    if average:
        fit.family.check_average(fit, which, rows)
    if agg_weights is not None and not average:
        raise ValueError("agg_weights are the weights of an average: pass average=True too.")
    weights = averaging_weights(fit, new, rows, agg_weights) if average else None
    if weights is not None:
        (rows,) = aligned(fit, which, options, [rows], weights, lambda average: average)
    delta.warn_unless_converged(fit)
    return PredictionResults(fit, which, rows, options, weights, row_labels)


def averaging_weights(fit: Fit, new: Any, rows: Rows, given: Any = None) -> Array:
    """How much each complete row counts in an average."""
    weights = np.ones(len(rows.index))
    if new is None:
        sample = fit.sample
        table, sources = sample.table, []
        weights = weights if given is not None or sample.weights is None else sample.weights
    else:
        table, named = Table(new, rows.variables), rows.specification.argument_columns
        sources = [
            named[name] for name in ("freq_weights", "prob_weights") if named.get(name) and str(named[name]) in table
        ]
    for source in sources if given is None else [given]:
        column = read_argument(table, source, "agg_weights", True)
        weights = weights * (column if rows.positions is None else column[rows.positions])
    if not len(weights):
        raise ValueError("There is no complete row to average over. Fill in the missing values.")
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.sum() > 0):
        raise ValueError("The weights of an average must be finite, not negative and not all 0. Correct agg_weights.")
    return weights


class PredictionResults:
    """What `get_prediction` returns. Everything is in the prediction's units.

    Attributes
    ----------
    predicted, se : numpy.ndarray
        The predictions and their delta-method standard errors. For a mean, also `predicted_mean` and `se_mean`.
    row_labels : pandas.Index
        The rows' labels.
    """

    def __init__(
        self, fit: Fit, which: str, rows: Rows, options: dict[str, Any], weights: Array | None, labels: Any
    ) -> None:
        self._fit, self._which, self._rows, self._options, self._weights = fit, which, rows, options, weights
        self._linearise()
        self._is_mean = fit.family.is_mean(fit, which)
        self.predicted, self.se = self._spread(self._shown.value), self._spread(self._shown.se(delta.covariance(fit)))
        self.row_labels = rows.all_index if weights is None else pd.RangeIndex(1)
        if labels is not None:
            if len(labels) != len(self.row_labels):
                raise ValueError(f"row_labels has {len(labels)} labels for {len(self.row_labels)} rows.")
            self.row_labels = pd.Index(labels)

    def _linearise(self) -> None:
        self._quantity = delta.linearise(self._fit, self._which, self._rows, **self._options)
        self._shown = self._quantity if self._weights is None else self._quantity.average(self._weights)

    def __getstate__(self) -> dict[str, Any]:
        """Without the gradients, which hold local functions and are quickly rebuilt."""
        return {name: value for name, value in vars(self).items() if name not in ("_quantity", "_shown")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        with collecting():
            self._linearise()

    @property
    def predicted_mean(self) -> Array:
        """The predictions, if they are means."""
        return self._if_mean(self.predicted, "predicted")

    @property
    def se_mean(self) -> Array:
        """Their standard errors, if they are means."""
        return self._if_mean(self.se, "se")

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:
        """Two-sided limits.

        Parameters
        ----------
        obs : bool
            Whether to give limits for a new observation, which `ols`, `wls` and `lms` have.
        alpha : float
            One minus the level. Each limit alone is a one-sided limit at ``1 - alpha / 2``.

        Returns
        -------
        numpy.ndarray
            A row for each prediction, with its lower and upper limits.
        """
        if not isinstance(obs, bool | np.bool_):
            raise ValueError(f"obs must be True or False, not {obs!r}. For a level, write conf_int(alpha={obs!r}).")
        fit, alpha = self._fit, check_alpha(alpha)
        if obs and not self._has_observations:
            raise ValueError(
                "Limits for a new observation are for single rows' medians or means in normal and lms models."
            )
        if obs:
            limits = fit.family.observation_limits(fit, self._which, self._rows, alpha, **self._options)
        else:
            own = fit.family.limits(fit, self._which, self._rows, self._quantity, self._weights, alpha, **self._options)
            limits = own or (
                delta.link_limits(fit, self._quantity, alpha) if self._weights is None else self._average(alpha)
            )
        return self._spread(np.column_stack(limits))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The predictions, their errors and their limits.

        Parameters
        ----------
        alpha : float
            One minus the level. Each limit alone is a one-sided limit at ``1 - alpha / 2``.

        Returns
        -------
        pandas.DataFrame
            For a mean: `mean`, `mean_se`, `mean_ci_lower` and `mean_ci_upper`. For anything else, and as in statsmodels
            for the discrete models: `predicted`, `se`, `ci_lower` and `ci_upper`.
            Then `obs_ci_lower` and `obs_ci_upper`, where the model has limits for a new
            observation. ``attrs["which"]`` names the quantity.
        """
        names = self._names
        columns = [self.predicted, self.se, self.conf_int(False, alpha)]
        if self._has_observations:
            names, columns = [*names, "obs_ci_lower", "obs_ci_upper"], [*columns, self.conf_int(True, alpha)]
        frame = pd.DataFrame(np.column_stack(columns), self.row_labels, names)
        frame.attrs["which"] = self._which
        return frame

    @property
    def _names(self) -> list[str]:
        if self._is_mean and self._fit.family.names_its_means:
            return ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        return ["predicted", "se", "ci_lower", "ci_upper"]

    @property
    def _is_straight(self) -> bool:
        """Whether the prediction is linear in the predictor."""
        below, above = self._quantity.moved(-0.1), self._quantity.moved(0.1)
        with np.errstate(invalid="ignore"):
            return not (np.abs(above + below - 2 * self._quantity.value) > 1e-7 * np.abs(above - below)).any()

    @property
    def _has_observations(self) -> bool:
        return self._fit.family.has_observation_limits(self._which) and self._weights is None

    def _average(self, alpha: float) -> tuple[Array, Array]:
        """Limits from moving every row's predictor together. A mean has statsmodels' symmetric ones while in range."""
        quantity, share = self._quantity, shares(self._weights, 0)
        with np.errstate(all="ignore"):
            reach = critical_values(self._fit, alpha, self._shown.gradient) * self.se / (quantity.slope @ share)
            low, high = quantity.moved(-reach), quantity.moved(reach)
            limits = low[None] @ share, high[None] @ share
        lower, upper = delta.wald_limits(self._fit, self._shown, alpha)
        usable = limits[0] <= self.predicted <= limits[1] and not (quantity.slope.min() < 0 < quantity.slope.max())
        if not usable or (self._is_mean and low.min() <= lower and upper <= high.max()):
            return lower, upper
        delta.warn_of_open_limits(self.predicted, *limits)
        return limits

    def _spread(self, values: Array) -> Array:
        return self._rows.spread(values) if self._weights is None else values

    def _if_mean(self, values: Array, name: str) -> Array:
        if not self._is_mean:
            raise AttributeError(f"This prediction is which={self._which!r}, not a mean. Use .{name}, or which='mean'.")
        return values

"""One-sided limits for regulatory work: of the mean, of a quantile, and of future values."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from .._data.columns import is_number
from .._fit.fit import Fit
from . import delta
from .distribution import distribution_rows
from .predictions import get_prediction
from .questions import given_rows

_KINDS = ("mean", "tolerance", "prediction")
_COVERAGE = 0.95


def upper_limit(
    fit: Fit,
    new: Any = None,
    kind: str = "mean",
    confidence: float = 0.95,
    coverage: float = _COVERAGE,
    k: int = 1,
    **options: Any,
) -> pd.Series:
    """One-sided upper limits, in the response's units, that carry the uncertainty of every power and of lambda.

    Parameters
    ----------
    new : DataFrame, dict or anything with ``to_pandas()``, optional
        The rows; the default is the fitted ones. In a model with no covariates, every row has the same limit.
    kind : {"mean", "tolerance", "prediction"}
        A confidence limit for the mean (UCL); a tolerance limit (UTL), which is a confidence limit for the quantile
        at `coverage`; or a prediction limit (UPL), which all of `k` future values at that row stay below.
        The last two are for `ols` and `wls`.
    confidence : float
        The one-sided level, between 0.5 and 1.
    coverage : float
        The share of the population that a tolerance limit lies above.
    k : int
        The number of future values. They are treated jointly and exactly, not by Bonferroni's inequality.
    **options
        Per-row arguments, such as the `weights` of `wls`, and for the mean its `method`, as in `predict`. With
        ``bc(y, lmbda=0)`` and linear terms, ``method="normal"`` gives Land's exact limit.

    Returns
    -------
    pandas.Series
        A row for each row given, NaN where a variable is missing. A limit that the data leave open is infinite.

    Notes
    -----
    With lambda estimated from about 20 values, many of them censored, a tolerance limit's level is approximate. Those
    that drew no warning held 89% to 99% of the time, according to the true distribution. If that is known, fix lambda.

    Examples
    --------
    >>> wells = {"chrysene": [19.7, 39.2, 7.8, 12.8, 10.2, 7.2, 16.1, 5.7]}
    >>> res = bctid.ols("bc(chrysene, lmbda=0) ~ 1", wells).fit()
    >>> print(res.upper_limit(kind="tolerance").iloc[0].round(1))
    90.9
    """
    _check(kind, confidence, coverage, k)
    new = given_rows(new, options)
    if "q" in options:
        raise TypeError("upper_limit takes no option 'q'. For a limit of a quantile, pass kind='tolerance', coverage=.")
    if kind == "mean":
        if "mean" not in fit.family.quantities(fit):
            raise ValueError(
                f"A {fit.family.title} model predicts no mean. For a one-sided 95% limit of what it does predict, take "
                "the upper one of get_prediction(...).conf_int(alpha=0.10)."
            )
        prediction = get_prediction(fit, new, "mean", **options)
        if (exact := fit.family.exact_mean_bounds(fit, prediction._rows, confidence, **options)) is not None:
            return prediction._rows.series(exact, kind)
        return pd.Series(prediction.conf_int(alpha=2 * (1 - confidence))[:, 1], prediction.row_labels, name=kind)
    rows = distribution_rows(fit, new, options)
    delta.warn_unless_converged(fit)
    # A prediction limit is sought from the quantile that it would be if the parameters were known.
    q, future = (coverage, 0) if kind == "tolerance" else (confidence ** (1 / k), int(k))
    return rows.series(fit.family.upper_bounds(fit, rows, confidence, q, future), kind)


def _check(kind: Any, confidence: Any, coverage: Any, k: Any) -> None:
    if not isinstance(kind, str) or kind not in _KINDS:
        raise ValueError(f"kind must be 'mean', 'tolerance' or 'prediction', not {kind!r}.")
    if not is_number(confidence) or not 0.5 < confidence < 1:
        raise ValueError(f"confidence must be between 0.5 and 1, such as 0.95, not {confidence!r}.")
    if not is_number(coverage) or not 0 < coverage < 1:
        raise ValueError(f"coverage must be between 0 and 1, such as 0.95 for the 95th percentile, not {coverage!r}.")
    if not is_number(k) or not 1 <= k < math.inf or k != int(k):
        raise ValueError(f"k is the number of future values, so it must be a whole number, 1 or more, not {k!r}.")
    if k != 1 and kind != "prediction":
        raise ValueError(
            f"k= counts the future values of a prediction limit, but kind={kind!r}. Pass kind='prediction'."
        )
    if coverage != _COVERAGE and kind != "tolerance":
        raise ValueError(
            f"coverage= belongs to a tolerance limit, but kind={kind!r}. Pass kind='tolerance', or set confidence=."
        )

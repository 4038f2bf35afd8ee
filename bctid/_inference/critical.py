"""Levels, degrees of freedom and critical values of limits."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from .._data.columns import is_number
from .._fit.fit import Fit


def check_alpha(alpha: Any) -> float:
    if not is_number(alpha) or not 0 < alpha < 1:
        raise ValueError(f"alpha must be between 0 and 1, such as 0.05 for 95% limits, not {alpha!r}.")
    return float(alpha)


def limits_df(fit: Fit, table: bool = False) -> float:
    """Of the t distribution; inf is the normal. The `table` of parameters keeps to statsmodels' convention."""
    df = fit.estimate.df_inference if fit.estimate.use_t else np.inf
    return df if table else min(df, fit.estimate.df_sandwich)


def critical_value(fit: Fit, alpha: float, table: bool = False) -> float:
    """The multiple of a standard error that gives two-sided limits."""
    tail, df = check_alpha(alpha) / 2, limits_df(fit, table)
    return -float(special.ndtri(tail) if df == np.inf else special.stdtrit(df, tail))

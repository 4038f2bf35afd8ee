"""Levels, degrees of freedom and critical values of limits."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from .._data.columns import is_number
from .._fit.fit import Fit
from .._fit.weak_limits import estimates_spread, sample_size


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
    return student(limits_df(fit, table), alpha)


def student(df: float, alpha: float) -> float:
    tail = check_alpha(alpha) / 2
    return -float(special.ndtri(tail) if df == np.inf else special.stdtrit(df, tail))


def student_drop(fit: Fit, alpha: float, inflation: float = 1.0, table: bool = False) -> float:
    """The fall in log-likelihood that gives Student's limits in a normal linear model of this size.

    With no variance to estimate it is chi-square's. `inflation` is a robust variance over the model-based one.
    """
    problem, df = fit.problem, limits_df(fit, table) if fit.robust else np.inf
    if not estimates_spread(problem):
        return 0.5 * inflation * student(df, alpha) ** 2
    size, likelihood = sample_size(problem, fit.estimate), problem.objective.likelihood
    square = student(min(df, size.df), alpha) ** 2
    if problem.concentrates_scale:
        return 0.5 * likelihood.total_weight * math.log1p(inflation * square / size.df)
    # A dispersion that is held at Pearson's estimate has already allowed for the parameters.
    return 0.5 * inflation * (square if likelihood.has_scale else size.rows * math.log1p(square / size.df))

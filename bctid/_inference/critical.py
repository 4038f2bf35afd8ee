"""Levels, degrees of freedom and critical values of limits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from .._data.columns import is_number
from .._fit.fit import Fit
from .._fit.satterthwaite import Stratum
from .._fit.weak_limits import estimates_spread, sample_size
from .._layout.layout import Parameter
from .._types import Array


def check_alpha(alpha: Any) -> float:
    if not is_number(alpha) or not 0 < alpha < 1:
        raise ValueError(f"alpha must be between 0 and 1, such as 0.05 for 95% limits, not {alpha!r}.")
    return float(alpha)


def limits_df(fit: Fit, table: bool = False) -> float:
    """Of the t distribution; inf is the normal. The `table` of parameters keeps to statsmodels' convention."""
    df = fit.estimate.df_inference if fit.estimate.use_t else np.inf
    return df if table else min(df, fit.estimate.df_sandwich)


def contrast_df(fit: Fit, gradient: Array, table: bool = False) -> Array | float:
    """`limits_df` for each column of a gradient in theta, where they differ."""
    own = fit.estimate.satterthwaite
    return own.df(gradient) if own is not None and fit.estimate.use_t else limits_df(fit, table)


def parameter_gradient(fit: Fit) -> Array:
    """(theta, reported parameters)."""
    structure = fit.structure
    return fit.remembered("gradient", lambda: structure.reporting.jacobian(fit.theta)[structure.positions].T)


def parameter_df(fit: Fit, matrix: Array | None = None) -> Array | float:
    """Of the t tests of the reported parameters, or of these combinations of them."""
    if fit.estimate.satterthwaite is None:
        return fit.estimate.df_inference
    return fit.estimate.satterthwaite.df(
        parameter_gradient(fit) if matrix is None else parameter_gradient(fit) @ matrix.T
    )


def stratum(fit: Fit, tested: Sequence[Parameter]) -> Stratum | None:
    """With normal random effects, the size of the linear model whose test of these parameters is like the fit's."""
    if fit.estimate.satterthwaite is None or not tested:
        return None
    # A curve's own parameters are nearly collinear as they are reported, and span the same as the engine's.
    reported, own = parameter_gradient(fit), np.eye(len(fit.theta))
    columns = [own[p.position] if p.label else reported[:, fit.structure.names.index(p.name)] for p in tested]
    return fit.estimate.satterthwaite.stratum(np.transpose(columns))


def critical_values(fit: Fit, alpha: float, gradient: Array, table: bool = False) -> Array | float:
    """`critical_value` for each column of a gradient in theta."""
    own = fit.estimate.satterthwaite
    if own is None or not fit.estimate.use_t:
        return critical_value(fit, alpha, table)
    return own.critical_values(gradient, check_alpha(alpha))


def critical_value(fit: Fit, alpha: float, table: bool = False) -> float:
    """The multiple of a standard error that gives two-sided limits."""
    return student(limits_df(fit, table), alpha)


def student(df: float, alpha: float) -> float:
    tail = check_alpha(alpha) / 2
    return -float(special.ndtri(tail) if df == np.inf else special.stdtrit(df, tail))


def student_drop(
    fit: Fit, alpha: float, inflation: float = 1.0, table: bool = False, gradient: Array | None = None
) -> float:
    """The fall in log-likelihood that gives Student's limits in a normal linear model of this size.

    With no variance to estimate it is chi-square's. `inflation` is a robust variance over the model-based one.
    With random effects, the size is that of the stratum in which the target, with this `gradient`, is estimated.
    """
    if fit.estimate.satterthwaite is not None and gradient is not None:
        return fit.estimate.satterthwaite.stratum(gradient[:, None]).drop(alpha)
    problem, df = fit.problem, limits_df(fit, table) if fit.robust else np.inf
    if not estimates_spread(problem):
        return 0.5 * inflation * student(df, alpha) ** 2
    size, likelihood = sample_size(problem, fit.estimate), problem.objective.likelihood
    square = student(min(df, size.df), alpha) ** 2
    if problem.concentrates_scale:
        return 0.5 * likelihood.total_weight * math.log1p(inflation * square / size.df)
    # A dispersion that is held at Pearson's estimate has already allowed for the parameters.
    return 0.5 * inflation * (square if likelihood.has_scale else size.rows * math.log1p(square / size.df))

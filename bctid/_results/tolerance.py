"""Limits for a quantile and for a new observation of a normal response, allowing for sigma's own error."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special, stats
from scipy.interpolate import CubicSpline

from .._formula.rows import Rows
from .._types import Array
from . import delta

_LARGE = 1000  # degrees of freedom, or a noncentrality, beyond which the noncentral t is slow or fails
_KNOTS = 200


def _degrees(results: Any) -> tuple[float, float]:
    """The degrees of freedom of sigma, and the factor that takes its estimate to the root of an unbiased variance."""
    size = 0.5 / delta.covariance(results)[-1, -1]
    if results._log_sigma_variance is not None:
        return size, 1.0
    df = size * results.df_resid / results.nobs
    return df, (size / df) ** 0.5


def quantile_limits(results: Any, quantity: delta.Quantity, alpha: float) -> tuple[Array, Array]:
    """By the noncentral t, which is exact for least squares with no estimated power.

    The error splits into a multiple of sigma's and a part that is independent of it.
    """
    joint, (df, factor) = delta.covariance(results), _degrees(results)
    with np.errstate(all="ignore"):
        multiple = joint[-1] @ quantity.link_gradient / joint[-1, -1]
        rest = np.sqrt(np.maximum(quantity.link_se(results) ** 2 - multiple**2 * joint[-1, -1], 1e-300))
        lower, upper = (
            quantity.moved(factor * rest * _noncentral_t(p, df, multiple / rest) - multiple)
            for p in (alpha / 2, 1 - alpha / 2)
        )
    delta.warn_of_open_limits(quantity.value, lower, upper)
    return lower, upper


def _noncentral_t(p: float, df: float, centre: Array) -> Array:
    # Recovering the variance from each part's own limits is accurate where df or the noncentrality is large.
    ratio = np.sqrt(df / np.where(centre > 0, special.chdtri(df, p), special.chdtri(df, 1 - p)))
    values = centre + np.sign(p - 0.5) * np.hypot(special.stdtrit(df, p), centre * (ratio - 1))
    usual = (np.abs(centre) < _LARGE) & (df < _LARGE)
    wanted = np.arcsinh(centre[usual])
    if len(wanted) > _KNOTS:
        grid = np.linspace(wanted.min() - 0.01, wanted.max() + 0.01, _KNOTS)
        values[usual] = CubicSpline(grid, stats.nct.ppf(p, df, np.sinh(grid)))(wanted)
    elif len(wanted):
        values[usual] = stats.nct.ppf(p, df, centre[usual])
    return values


def observation_limits(results: Any, which: str, rows: Rows, alpha: float) -> tuple[Array, Array]:
    """Student's prediction limits on the transformed scale, with lambda's uncertainty as it is at each limit."""
    (df, factor), extra = _degrees(results), delta.extras(results)
    if results._log_sigma_variance is not None:
        critical = delta.critical_value(results, alpha)
    else:
        critical = -special.stdtrit(df, alpha / 2) * factor
    with delta.probe():
        centre = delta.linearise(results, "linear" if which == "linear" else "median", rows)
    sigma, position, limits = results._row_sigma(extra, rows), results._structure.lambda_position, []
    for side in (-1, 1):
        gradient = centre.link_gradient
        if position is not None and which != "linear":
            with delta.probe():
                gradient = delta.linearise(results, "quantile", rows, q=0.5 + side * (1 - alpha) / 2).link_gradient
            gradient[-1] = 0.0  # Student's t allows for sigma
        elif position is not None:  # the scale is that of the estimated lambda
            with delta.probe():
                gradient = delta.linearise(results, "median", rows).link_gradient
        error = delta.Linearised(centre.value, gradient).se(results)
        limits.append(centre.moved(side * critical * np.hypot(sigma, error)))
    delta.warn_of_open_limits(centre.value, *limits)
    return limits[0], limits[1]

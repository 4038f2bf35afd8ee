"""Limits for a quantile and for a new observation of a normal response, allowing for sigma's own error."""

from __future__ import annotations

import numpy as np
from scipy import special, stats
from scipy.interpolate import CubicSpline

from ..._fit.fit import Fit
from ..._inference.critical import critical_value
from ..._maths.linearised import Linearised, Quantity
from ..._prediction import delta
from ..._prediction.predictors import extras
from ..._rows.rows import Rows
from ..._types import Array
from .response import is_censored, row_sigma

_LARGE = 1000  # degrees of freedom, or a noncentrality, beyond which the noncentral t is slow or fails
_KNOTS = 200


def _degrees(fit: Fit) -> tuple[float, float]:
    """The degrees of freedom of sigma, and the factor that takes its estimate to the root of an unbiased variance."""
    size = 0.5 / delta.covariance(fit)[-1, -1]
    if not is_censored(fit):
        return size, 1.0
    df = size * fit.df_resid / fit.nobs
    return df, (size / df) ** 0.5


def quantile_limits(fit: Fit, quantity: Quantity, alpha: float) -> tuple[Array, Array]:
    """By the noncentral t, which is exact for least squares with no estimated power.

    The error splits into a multiple of sigma's and a part that is independent of it.
    """
    joint, (df, factor) = delta.covariance(fit), _degrees(fit)
    with np.errstate(all="ignore"):
        multiple = joint[-1] @ quantity.link_gradient / joint[-1, -1]
        rest = np.sqrt(np.maximum(quantity.link_se(delta.covariance(fit)) ** 2 - multiple**2 * joint[-1, -1], 1e-300))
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


def observation_limits(fit: Fit, which: str, rows: Rows, alpha: float) -> tuple[Array, Array]:
    """Student's prediction limits on the transformed scale, with lambda's uncertainty as it is at each limit."""
    (df, factor), extra = _degrees(fit), extras(fit)
    critical = -special.stdtrit(df, alpha / 2) * factor if is_censored(fit) else critical_value(fit, alpha)
    with delta.probe():
        centre = delta.linearise(fit, "linear" if which == "linear" else "median", rows)
    sigma, position, limits = row_sigma(extra, rows), fit.structure.lambda_position, []
    for side in (-1, 1):
        gradient = centre.link_gradient
        if position is not None and which != "linear":
            with delta.probe():
                gradient = delta.linearise(fit, "quantile", rows, q=0.5 + side * (1 - alpha) / 2).link_gradient
            gradient[-1] = 0.0  # Student's t allows for sigma
        elif position is not None:  # the scale is that of the estimated lambda
            with delta.probe():
                gradient = delta.linearise(fit, "median", rows).link_gradient
        error = Linearised(centre.value, gradient).se(delta.covariance(fit))
        limits.append(centre.moved(side * critical * np.hypot(sigma, error)))
    delta.warn_of_open_limits(centre.value, *limits)
    return limits[0], limits[1]

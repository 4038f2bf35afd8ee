"""Limits for a quantile, an exceedance probability and a new observation, allowing for sigma's own error."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import special, stats
from scipy.interpolate import CubicSpline

from ..._fit.fit import Fit
from ..._inference.critical import critical_value
from ..._maths.linearised import Linearised, Quantity
from ..._prediction import delta
from ..._rows.rows import Rows
from ..._types import Array
from ..._warnings import InferenceWarning, warn
from .along_lambda import Mixture, is_averaged, solved
from .pivots import LARGE, Pivot, solve_rising
from .response import centre_and_sigma, is_censored, n_detected, response_scale, shape
from .row_normals import RowNormals

_KNOTS = 200
_FEW = 8  # detected values


def quantile_limits(fit: Fit, rows: Rows, quantity: Quantity, q: float, alpha: float) -> tuple[Array, Array]:
    """By the noncentral t, which is exact for least squares with no estimated power."""
    if is_averaged(fit):
        lower, upper = _bounds(fit, rows, [alpha / 2, 1 - alpha / 2], q)
        delta.warn_of_open_limits(quantity.value, lower, upper)
        return lower, upper
    with delta.probe():
        found = RowNormals.of(fit, rows).estimated()
        pivot = Pivot.of(fit, found._replace(eta_gradient=quantity.link_gradient), delta.covariance(fit))
        lower, upper = (
            quantity.moved(
                pivot.unit * pivot.rest * _noncentral_t(p, pivot.df, pivot.lean / pivot.rest) - pivot.lean * found.sigma
            )
            for p in (alpha / 2, 1 - alpha / 2)
        )
    delta.warn_of_open_limits(quantity.value, lower, upper)
    return lower, upper


def _noncentral_t(p: float, df: Array, centre: Array) -> Array:
    # Recovering the variance from each part's own limits is accurate where df or the noncentrality is large.
    ratio = np.sqrt(df / np.where(centre > 0, special.chdtri(df, p), special.chdtri(df, 1 - p)))
    values = centre + np.sign(p - 0.5) * np.hypot(special.stdtrit(df, p), centre * (ratio - 1))
    usual = (np.abs(centre) < LARGE) & (df < LARGE)
    wanted = np.arcsinh(centre[usual])
    if len(wanted) > _KNOTS and np.ptp(df) == 0:
        grid = np.linspace(wanted.min() - 0.01, wanted.max() + 0.01, _KNOTS)
        values[usual] = CubicSpline(grid, stats.nct.ppf(p, df[0], np.sinh(grid)))(wanted)
    elif len(wanted):
        values[usual] = stats.nct.ppf(p, df[usual], centre[usual])
    return values


def upper_bounds(fit: Fit, rows: Rows, confidence: float, q: float, k: int) -> Array:
    if not (fit.converged and len(rows.index)):
        return np.full(len(rows.index), np.nan)
    (limits,), kind = _bounds(fit, rows, [confidence], q, k), "prediction" if k else "tolerance"
    if (count := np.isposinf(limits).sum()) > 0:
        warn(
            f"{count} of {len(limits)} {kind} limits are infinite: lambda is, or may be, so low that the upper tail "
            "has no bound at this level. Collect more data, or fix lambda with lmbda=, such as 0 for a lognormal.",
            InferenceWarning,
        )
    is_exact = not is_censored(fit) and fit.structure.lambda_position is None
    if fit.has_data and not is_exact and round(detected := n_detected(fit)) < _FEW:
        warn(
            f"The {kind} limit rests on {detected:g} detected values, too few for it to hold its level. Collect more "
            "data, or pool similar samples.",
            InferenceWarning,
        )
    return limits


def _bounds(fit: Fit, rows: Rows, confidences: list[float], q: float, k: int = 0) -> Array:
    """(confidences, rows): the values that lie above the q quantile, or else above all of k future values."""
    scale, (eta, sigma) = response_scale(fit), centre_and_sigma(fit, rows)
    score = np.full(len(eta), special.ndtri(q))
    plug_in = scale.invert(eta + sigma * score, shape(fit))
    if fit.estimate.dispersion < 1e-20:
        return np.tile(plug_in, (len(confidences), 1))
    start = np.nan_to_num(scale.standardise(plug_in), posinf=0.0, neginf=0.0)
    step = np.minimum(sigma, np.ones(len(eta)))

    def solve(mixture: Mixture, own: Array) -> Array:
        covers = mixture.covering_future(k) if k else partial(mixture.covers_quantile, score=score[own])
        found = [solve_rising(lambda u: covers(mixture.bent(u)), p, start[own], step[own]) for p in confidences]
        return np.array(found)

    return scale.unstandardise(solved(fit, rows, start, solve))


def exceedance_limits(fit: Fit, rows: Rows, value: Array, alpha: float) -> tuple[Array, Array]:
    """The tail probabilities whose quantiles have `value` as a limit. They are exact where those limits are."""
    scale, (eta, sigma) = response_scale(fit), centre_and_sigma(fit, rows)
    level = scale.standardise(value)
    u = np.where(np.isfinite(level), level, 0.0)  # beyond an end of the response's range, the answer is certain
    start = (scale.transform(u, shape(fit)) - eta) / sigma

    def solve(mixture: Mixture, own: Array) -> Array:
        z, pivot = mixture.bent(u[own]), mixture.pivot
        width = np.hypot(mixture.average(pivot.rest), start[own] / np.sqrt(2 * mixture.average(pivot.df)))
        limit = partial(solve_rising, lambda score: 1 - mixture.covers_quantile(z, score), start=start[own], step=width)
        return np.array([limit(1 - alpha / 2), limit(alpha / 2)])

    lower, upper = special.ndtr(-np.where(np.isfinite(level), solved(fit, rows, u, solve), level))
    return lower, upper


def observation_limits(fit: Fit, which: str, rows: Rows, alpha: float) -> tuple[Array, Array]:
    """Student's prediction limits on the transformed scale, with lambda's uncertainty as it is at each limit."""
    with delta.probe():
        centre = delta.linearise(fit, "linear" if which == "linear" else "median", rows)
    found, position, limits = RowNormals.of(fit, rows).estimated(), fit.structure.lambda_position, []
    if fit.family.nuisance(fit) is None:
        pivot = Pivot.of(fit, found, delta.covariance(fit))
        critical = -special.stdtrit(pivot.df, alpha / 2) * pivot.unit / found.sigma
    else:
        critical = critical_value(fit, alpha)
    for side in (-1, 1):
        gradient = centre.link_gradient
        if position is not None and which != "linear":
            with delta.probe():
                gradient = delta.linearise(fit, "quantile", rows, q=0.5 + side * (1 - alpha) / 2).link_gradient
            gradient[found.sigma_gradient.any(axis=1)] = 0.0  # Student's t allows for sigma
        elif position is not None:  # the scale is that of the estimated lambda
            with delta.probe():
                gradient = delta.linearise(fit, "median", rows).link_gradient
        error = Linearised(centre.value, gradient).se(delta.covariance(fit))
        limits.append(centre.moved(side * critical * np.hypot(found.sigma, error)))
    delta.warn_of_open_limits(centre.value, *limits)
    return limits[0], limits[1]

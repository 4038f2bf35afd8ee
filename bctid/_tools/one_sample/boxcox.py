"""`boxcox`, with the call and the returns of `scipy.stats.boxcox`."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._data.censoring import Column
from ..._maths.sample_likelihood import SampleLikelihood, log_ratio
from ..._maths.scaling import box_cox
from ..._progress import watched
from ..._types import Array
from ..._warnings import InferenceWarning, warn
from .checks import collapses, divisor, likelihood_drop, plain_power, read_values, require_variation

_NOT_POSITIVE = (
    "but the Box-Cox transformation needs positive values. "
    "Add a constant, or use BoxCoxTransformer with shift= or signed=True."
)
_MISSING = "so it is missing (NaN). Pass nan_policy='omit' to keep it as NaN and use the other values."
_REMEDY = "BoxCoxTransformer(standardize=True) has no such trouble."


@watched
def boxcox(
    x: Any,
    lmbda: Any = None,
    alpha: float | None = None,
    optimizer: Callable[..., Any] | None = None,
    *,
    nan_policy: str | None = None,
) -> Any:
    """Transform positive values by ``(x**lmbda - 1) / lmbda``, or ``log(x)`` at 0.

    Parameters
    ----------
    x : array_like
        Positive values. To estimate lambda they must be one-dimensional and not constant.
    lmbda : float, optional
        The power. By default it is estimated by maximum likelihood.
    alpha : float, optional
        Also return the ``1 - alpha`` likelihood interval of lambda. Ignored if `lmbda` is given.
    optimizer : callable, optional
        Takes the negative log-likelihood as a function of lambda, and returns an object whose attribute ``x`` is the
        lambda to use, as `scipy.optimize.minimize_scalar` does. Ignored if `lmbda` is given.
    nan_policy : {"omit", "raise", "propagate"}, optional
        What a missing value does, as in scipy. With ``"omit"`` it stays NaN, and lambda is estimated from the others.
        With ``"propagate"`` an estimated lambda, and so every return, is NaN. By default a missing value is refused
        where lambda is estimated, and stays NaN where `lmbda` is given.

    Returns
    -------
    transformed : ndarray
        The only return if `lmbda` is given.
    lmbda : float
        The estimate.
    interval : tuple of float
        Only if `alpha` is given.

    Warns
    -----
    InferenceWarning
        If distinct values collapse to one, or overflow. Where an estimated lambda would overflow, `x` is first divided
        by a number near its geometric mean, which the warning gives.

    See Also
    --------
    BoxCoxTransformer : Shifts, rescales and inverts, and keeps distinct values distinct.
    select_lambda : For censored samples, and other objectives.

    Examples
    --------
    >>> transformed, lmbda = bctid.boxcox([1.0, 2.0, 4.0, 9.0, 30.0])
    >>> print(f"{lmbda:.2f}")
    -0.17
    """
    if nan_policy not in (None, "omit", "raise", "propagate"):
        raise ValueError(f"nan_policy must be 'omit', 'raise' or 'propagate', not {nan_policy!r}.")
    if lmbda is not None:
        return _at_given_power(x, lmbda, refuses_nan=nan_policy == "raise")
    drop = None if alpha is None else likelihood_drop(alpha)
    if np.ndim(x) != 1:
        raise ValueError("x must be 1-dimensional to estimate lambda. BoxCoxTransformer takes a table, by column.")
    column = Column(x, "x")
    values = read_values(column)
    missing = np.isnan(values)
    if nan_policy in (None, "raise"):
        column.refuse(missing, _MISSING)
    column.refuse(values <= 0, _NOT_POSITIVE)
    if nan_policy == "propagate" and missing.any():
        unknown = np.full(len(values), np.nan), np.float64(np.nan)
        return unknown if drop is None else (*unknown, (math.nan, math.nan))
    present = values[~missing] if missing.any() else values
    require_variation(present, column.name, "lambda cannot be estimated. Give lmbda=.")

    likelihood = SampleLikelihood(present)
    estimate = likelihood.maximise() if optimizer is None else _optimise(likelihood, optimizer)
    transformed = box_cox(np.log(values), estimate)
    if np.isinf(transformed).any():
        scale = divisor(present, estimate)
        scale = scale if scale != 1 else math.exp(likelihood.origin)
        warn(
            f"{column.name}**{estimate:.6g} overflows, so {column.name} / {scale!r} was transformed instead, "
            f"which has the same lambda. {_REMEDY}",
            InferenceWarning,
        )
        transformed = box_cox(log_ratio(values, scale), estimate)
    else:
        _warn_of_collapse(values, transformed, estimate)
    if drop is None:
        return transformed, np.float64(estimate)
    return transformed, np.float64(estimate), likelihood.interval(estimate, drop)


def _optimise(likelihood: SampleLikelihood, optimizer: Callable[..., Any]) -> float:
    if not callable(optimizer):
        raise ValueError("optimizer must be a callable, such as scipy.optimize.minimize_scalar.")
    # scipy's boxcox_llf leaves out the normal density's constant.
    constant = 0.5 * likelihood.n * (math.log(2 * math.pi) + 1)
    found = getattr(optimizer(lambda lmbda: -likelihood(float(np.asarray(lmbda).item())) - constant), "x", None)
    if found is None or np.size(found) != 1 or not np.isfinite(found).all():
        raise ValueError("optimizer must return an object with the optimal lambda, a finite number, in attribute x.")
    return float(np.asarray(found).item())


def _at_given_power(x: Any, lmbda: Any, refuses_nan: bool) -> Any:
    if np.asarray(lmbda).dtype.kind not in "fiu" or not np.isfinite(lmbda).all():
        raise ValueError(f"lmbda must be a finite number, or None to estimate it, not {lmbda!r}.")
    shape = np.broadcast_shapes(np.shape(x), np.shape(lmbda))
    column = Column(x if np.ndim(x) == 1 and np.shape(x) == shape else np.broadcast_to(x, shape).ravel(), "x")
    values = read_values(column)
    if refuses_nan:
        column.refuse(np.isnan(values), _MISSING)
    powers = np.broadcast_to(lmbda, shape).ravel()
    column.refuse((values < 0) | ((values == 0) & (powers <= 0)), _NOT_POSITIVE)
    transformed = np.empty(len(values))
    for power in np.unique(lmbda):
        rows = powers == power if np.ndim(lmbda) else slice(None)
        with np.errstate(divide="ignore"):
            transformed[rows] = box_cox(np.log(values[rows]), plain_power(power))
        _warn_of_collapse(values[rows], transformed[rows], float(power))
    if np.isinf(transformed).any():
        warn(f"{column.quote(np.isinf(transformed))}, and its power overflows. {_REMEDY}", InferenceWarning)
    return transformed.reshape(shape)[()]


def _warn_of_collapse(values: Array, transformed: Array, lmbda: float) -> None:
    # Only values whose power is lost beside the 1 can collapse, so that most samples need no sorting.
    lost = np.abs(1 + lmbda * transformed) < 1e-7 if np.isfinite(transformed).any() else np.zeros(len(values), bool)
    if lost.any() and collapses(values[lost], transformed[lost]):
        warn(
            f"With lambda = {lmbda:.6g}, distinct values collapse to {-1 / lmbda:.6g} in floating point. {_REMEDY}",
            InferenceWarning,
        )

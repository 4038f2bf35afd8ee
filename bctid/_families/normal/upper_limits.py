"""One-sided limits for regulatory work: of the mean, of a quantile, and of future values."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from scipy.linalg import block_diag

from ..._data.columns import is_number
from ..._engine.newton import Peak, Settings, climb
from ..._fit.covariances import covariances
from ..._fit.fit import Fit
from ..._inference.profiles import design_effect
from ..._prediction import delta
from ..._prediction.predictions import get_prediction
from ..._prediction.questions import ask, given_rows
from ..._rows.rows import Rows
from ..._types import Array
from ..._warnings import InferenceWarning, warn
from .pivots import Pivot, solve_rising
from .response import is_censored, n_detected, response_scale
from .row_normals import RowNormals, estimates

_KINDS = ("mean", "tolerance", "prediction")
_COVERAGE = 0.95
_SPACING, _MOST_NODES = 0.6, 30  # of the values of lambda: in its standard errors, and on each side
_NEGLIGIBLE = 8.0  # a fall in log-likelihood
_BLOCK = 1024  # rows
_FEW = 8  # detected values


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
    confidence : float
        The one-sided level, between 0.5 and 1.
    coverage : float
        The share of the population that a tolerance limit lies above.
    k : int
        The number of future values. They are treated jointly and exactly, not by Bonferroni's inequality.
    **options
        The `weights` of the new rows in `wls`, and for the mean its `method`, as in `predict`.

    Returns
    -------
    pandas.Series
        A row for each row given, NaN where a variable is missing. A limit that the data leave open is infinite.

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
        prediction = get_prediction(fit, new, "mean", **options)
        return pd.Series(prediction.conf_int(alpha=2 * (1 - confidence))[:, 1], prediction.row_labels, name=kind)
    if unknown := [name for name in options if name not in fit.family.row_numbers("quantile")]:
        raise TypeError(f"kind={kind!r} takes no option {unknown[0]!r}. Its only option is weights.")
    rows = ask(fit, new, "quantile", {**options, "q": coverage}).rows
    delta.warn_unless_converged(fit)
    if not (fit.converged and len(rows.index)):
        return rows.series(np.full(len(rows.index), np.nan), kind)
    if kind == "tolerance":
        score = float(special.ndtri(coverage))
        limits = _limits(fit, rows, confidence, lambda pivot: partial(pivot.covers_quantile, score=score))
    else:
        limits = _limits(fit, rows, confidence, lambda pivot: pivot.covering_future(int(k)))
    _warn_of_doubts(fit, limits, kind)
    return rows.series(limits, kind)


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


class _Conditional(NamedTuple):
    """The fit at one value of lambda, and the weight that the data give that value."""

    point: Array
    covariance: Array
    weight: float


def _limits(fit: Fit, rows: Rows, confidence: float, covering: Callable[[Pivot], Callable[[Array], Array]]) -> Array:
    """Where the confidence, averaged over lambda, reaches its target. Given lambda, it is that of normal theory."""
    scale, every = response_scale(fit), RowNormals.of(fit, rows)
    at_estimates = every.at(estimates(fit))
    if fit.estimate.dispersion < 1e-20:
        return scale.invert(at_estimates.eta, at_estimates.q)
    fits = _conditional_fits(fit)

    def solve(normals: RowNormals) -> Array:
        found = [normals.at(each.point) for each in fits]
        parts = [covering(Pivot.of(fit, here, each.covariance)) for here, each in zip(found, fits, strict=True)]

        def averaged(u: Array) -> Array:
            terms = zip(fits, parts, found, strict=True)
            return np.sum([each.weight * part(scale.transform(u, here.q)) for each, part, here in terms], axis=0)

        start = np.nan_to_num(scale.standardise(scale.invert(found[0].eta, found[0].q)), posinf=0.0, neginf=0.0)
        return solve_rising(averaged, confidence, start, np.minimum(found[0].sigma, 1.0) + np.zeros(len(start)))

    first, codes = at_estimates.distinct()
    with np.errstate(all="ignore"):
        levels = [solve(every.take(first[start : start + _BLOCK])) for start in range(0, len(first), _BLOCK)]
        return scale.unstandardise(np.concatenate(levels))[codes]


def _conditional_fits(fit: Fit) -> list[_Conditional]:
    """The fit itself comes first."""
    if fit.structure.lambda_position is None:
        return [_Conditional(estimates(fit), delta.covariance(fit), 1.0)]
    fit.sample_for("A limit that allows for an estimated lambda")
    fits = fit.remembered("conditional_fits", lambda: list(_along_lambda(fit)))
    total = sum(each.weight for each in fits)
    return [each._replace(weight=each.weight / total) for each in fits]


def _along_lambda(fit: Fit) -> Iterator[_Conditional]:
    """Refits on an even grid, weighted by Box and Cox's marginal likelihood, which counts the residuals' df."""
    position, peak, joint = fit.structure.lambda_position, fit.solution.peak, fit.estimate.theta_cov
    assert position is not None
    top, temper = fit.height(peak.value), fit.df_resid / fit.nobs / design_effect(fit, "lambda")
    yield _conditional(fit, peak, 1.0)
    for side in (-1, 1):
        theta, step = fit.theta, side * _SPACING * joint[position] / math.sqrt(joint[position, position])
        for _ in range(_MOST_NODES):
            at = theta[position] + step[position]
            if not fit.box.lower[position] < at < fit.box.upper[position]:
                break
            found = climb(fit.objective, theta + step, fit.box.holding(position, at), Settings(tol=1e-8))
            fall = temper * (top - fit.height(found.value))
            if not fall < _NEGLIGIBLE:
                break
            each = _conditional(fit, found, math.exp(-fall))
            if np.isfinite(each.covariance).all():
                yield each
            theta, step = found.theta, found.theta - theta


def _conditional(fit: Fit, peak: Peak, weight: float) -> _Conditional:
    with np.errstate(all="ignore"):
        dispersion = fit.family.dispersion(fit.problem, peak)
        covariance = covariances(fit.problem, peak, fit.covariance, dispersion)[1]
    assert covariance is not None
    if (nuisance := fit.family.nuisance(fit)) is None:
        return _Conditional(peak.theta, covariance, weight)
    return _Conditional(np.append(peak.theta, 0.5 * math.log(dispersion)), block_diag(covariance, nuisance[1]), weight)


def _warn_of_doubts(fit: Fit, limits: Array, kind: str) -> None:
    if (count := np.isposinf(limits).sum()) > 0:
        warn(
            f"{count} of {len(limits)} {kind} limits are infinite: the data allow a lambda under which the upper tail "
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

"""The mean of a Box-Cox response, in its own units."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from .._formula.rows import Rows
from .._maths.retransformation import log_mean, margin
from .._types import Array
from .delta import probe, probing

_COMPARED = 3000  # rows on which fitted means are held against the sample's
_FAR, _ERRORS = 1.5, 3.0  # the ratio, and the standard errors, by which the two must differ to be in conflict
_NOTABLE = 0.05  # of a row's distribution, outside the range of the transformation
_NOTABLE_TAIL = 1e-3  # of normal errors beyond its pole, where y is infinite


def check_method(method: Any) -> None:
    if method not in (None, "smearing", "normal"):
        raise ValueError(f"method must be 'smearing' or 'normal', not {method!r}.")


def error_law(results: Any, method: str | None) -> Array | None:
    """The standardised errors over which to average, and their probabilities. None is the normal distribution."""
    check_method(method)
    if method == "normal":
        return None
    if method == "smearing" and results._smearing is None:
        raise ValueError(
            "method='smearing' needs complete or left-censored data: here the residuals do not show the upper tail, "
            "and the mean would be too low. Use method='normal'."
        )
    return results._smearing


def mean(results: Any, eta: Array, extra: Array, rows: Rows, method: str | None = None) -> Array:
    law, scale, q = error_law(results, method), results._response_scale, results._shape(extra)
    if law is None and -1 - 1e-12 <= results.lmbda < 0:
        if not probing.get():
            other = "method='smearing', " * (results._smearing is not None)
            rows.warn_once(
                "range",
                f"With a negative lambda, {results.lmbda:.3g}, normal errors give an infinite mean. Use {other}the "
                "median, or bc(..., lmbda=0) if lambda_tests() allows it.",
            )
        return np.full(len(eta), np.inf)
    sigma = results._row_sigma(extra, rows)
    if not probing.get() and (caution := results._implausible_means.get("normal" if law is None else "smearing")):
        rows.warn_once("implausible", caution)
    with np.errstate(over="ignore"):
        values = np.exp(log_mean(scale, eta, sigma, q, law)) - scale.shift
    if q and not probing.get():
        with np.errstate(all="ignore"):
            edge = -margin(scale, eta, q) / (q * sigma)
        if law is None and q < 0:
            values = np.where(special.ndtr(-edge) > _NOTABLE_TAIL, np.inf, values)
        _warn_of_range(results, rows, values, edge, law)
    return values


def implausible(results: Any) -> dict[str, str]:
    """A caution for each method whose average mean over the fitted rows lies far from any that the sample allows."""
    sample, scale, theta = results.model._sample, results._response_scale, results._estimate.theta
    if sample is None or results.lmbda is None:
        return {}
    rows = results._rows(None, {}).take(np.arange(0, len(sample.y), 1 + len(sample.y) // _COMPARED))
    chosen = slice(None, None, 1 + len(sample.y) // _COMPARED)
    weights = np.ones(len(rows.index)) if sample.weights is None else sample.weights[chosen]
    y = sample.y[chosen] if sample.y.ndim == 2 else np.column_stack((sample.y[chosen],) * 2)
    size, extra, cautions = weights.sum(), results._extra(theta), {}
    with probe():
        ends = np.maximum(y + scale.shift, 0.0).T
        low, high = ends @ weights / size
        low_error, high_error = np.sqrt((ends - [[low], [high]]) ** 2 @ weights) / size
        eta, sigma = results._eta(rows, theta)[0], results._row_sigma(extra, rows)
        laws = {"normal": None} if results._smearing is None else {"normal": None, "smearing": results._smearing}
        for method, law in laws.items():
            fitted = np.exp(log_mean(scale, eta, sigma, results._shape(extra), law)) @ weights / size
            if max(_FAR * high, high + _ERRORS * high_error) < fitted < np.inf:
                bound = f"cannot exceed {high - scale.shift:.3g}"
            elif fitted < min(low / _FAR, low - _ERRORS * low_error):
                bound = f"is at least {low - scale.shift:.3g}"
            else:
                continue
            cautions[method] = (
                f"The fitted means of the sample's own rows average {fitted - scale.shift:.3g}, but the sample's mean "
                f"{bound}. The model does not describe the largest values, so its means and their limits are not "
                "reliable. Look at plot_diagnostics(), and report a median or a quantile."
            )
    return cautions


def _warn_of_range(results: Any, rows: Rows, values: Array, edge: Array, law: Array | None) -> None:
    """`edge` is the standardised error at which each row leaves the range of the transformation."""
    if law is None:
        below = special.ndtr(edge)
    else:
        order = np.argsort(law[0])
        below = np.append(0.0, np.cumsum(law[1, order]))[np.searchsorted(law[0, order], edge)]
    # Non-detects lie near the lower end anyway, so there it matters only once the median has no inverse.
    notable = 0.5 if results._log_sigma_variance is None and results._smearing is not None else _NOTABLE
    problem = f"over {notable:.0%} of the errors lie"
    if (count := np.isinf(values).sum()) > 0:
        problem, result = "errors reach", "so the mean is given as the limit, inf. Use the median"
    elif results.lmbda > 0:
        count, result = (below > notable).sum(), f"so they count as the limit, {0 - results._response_scale.shift:g}"
    if count:
        rows.warn_once(
            "range",
            f"In {count} of {len(values)} rows, {problem} outside the range of the Box-Cox transformation with "
            f"lambda = {results.lmbda:.3g}. It has no inverse there, {result}.",
        )

"""The mean of a transformed response, in its own units."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..._fit.fit import Fit, lasting
from ..._prediction.delta import probe, probing
from ..._prediction.predictors import extras, predictor_values
from ..._responses.box_cox import BoxCoxScale
from ..._responses.box_cox_mean import log_mean, margin
from ..._rows.rows import Rows, fitted_rows
from ..._types import Array
from .response import is_censored, lmbda, response_scale, row_sigma, shape, smearing

_COMPARED = 3000  # rows on which fitted means are held against the sample's
_FAR, _ERRORS = 1.5, 3.0  # the ratio, and the standard errors, by which the two must differ to be in conflict
_NOTABLE = 0.05  # of a row's distribution, outside the range of the transformation
_NOTABLE_TAIL = 1e-3  # of normal errors beyond its pole, where y is infinite


def error_law(fit: Fit, method: str | None) -> Array | None:
    """The standardised errors over which to average, and their probabilities. None is the normal distribution."""
    if method == "normal":
        return None
    if method == "smearing" and smearing(fit) is None:
        raise ValueError(
            "method='smearing' needs complete or left-censored data: here the residuals do not show the upper tail, "
            "and the mean would be too low. Use method='normal'."
        )
    return smearing(fit)


def mean(fit: Fit, eta: Array, extra: Array, rows: Rows, method: str | None = None) -> Array:
    law, scale, q = error_law(fit, method), response_scale(fit), shape(fit, extra)
    if isinstance(scale, BoxCoxScale) and law is None and -1 - 1e-12 <= lmbda(fit) < 0:
        if not probing.get():
            other = "" if smearing(fit) is None else "method='smearing', "
            rows.warn_once(
                "range",
                f"With a negative lambda, {lmbda(fit):.3g}, normal errors give an infinite mean. Use {other}the "
                "median, or bc(..., lmbda=0) if lambda_tests() allows it.",
            )
        return np.full(len(eta), np.inf)
    sigma = row_sigma(extra, rows)
    values = scale.mean(eta, sigma, q, law)
    if probing.get():
        return values
    if conflict := implausible(fit).get("normal" if law is None else "smearing"):
        rows.warn_once("implausible", conflict)
    if q and isinstance(scale, BoxCoxScale):
        with np.errstate(all="ignore"):
            edge = -margin(scale, eta, q) / (q * sigma)
        if law is None and q < 0:
            values = np.where(special.ndtr(-edge) > _NOTABLE_TAIL, np.inf, values)
        _warn_of_range(fit, scale, rows, values, edge, law)
    return values


@lasting("implausible_means")
def implausible(fit: Fit) -> dict[str, str]:
    """A caution for each method whose average mean over the fitted rows lies far from any that the sample allows."""
    scale = response_scale(fit)
    if not (fit.has_data and isinstance(scale, BoxCoxScale)):
        return {}
    sample = fit.sample
    rows = fitted_rows(fit.sample).take(np.arange(0, len(sample.y), 1 + len(sample.y) // _COMPARED))
    chosen = slice(None, None, 1 + len(sample.y) // _COMPARED)
    weights = np.ones(len(rows.index)) if sample.weights is None else sample.weights[chosen]
    y = sample.y[chosen] if sample.y.ndim == 2 else np.column_stack((sample.y[chosen],) * 2)
    size, extra, cautions = weights.sum(), extras(fit), {}
    with probe():
        ends = np.maximum(y + scale.shift, 0.0).T
        low, high = ends @ weights / size
        low_error, high_error = np.sqrt((ends - [[low], [high]]) ** 2 @ weights) / size
        eta, sigma = predictor_values(fit, "linear", rows)[0], row_sigma(extra, rows)
        laws = {"normal": None} if smearing(fit) is None else {"normal": None, "smearing": smearing(fit)}
        for method, law in laws.items():
            average = np.exp(log_mean(scale, eta, sigma, shape(fit, extra), law)) @ weights / size
            if max(_FAR * high, high + _ERRORS * high_error) < average < np.inf:
                bound = f"cannot exceed {high - scale.shift:.3g}"
            elif average < min(low / _FAR, low - _ERRORS * low_error):
                bound = f"is at least {low - scale.shift:.3g}"
            else:
                continue
            cautions[method] = (
                f"The fitted means of the sample's own rows average {average - scale.shift:.3g}, but the sample's mean "
                f"{bound}. The model does not describe the largest values, so its means and their limits are not "
                "reliable. Look at plot_diagnostics(), and report a median or a quantile."
            )
    return cautions


def _warn_of_range(fit: Fit, scale: BoxCoxScale, rows: Rows, values: Array, edge: Array, law: Array | None) -> None:
    """`edge` is the standardised error at which each row leaves the range of the transformation."""
    if law is None:
        below = special.ndtr(edge)
    else:
        order = np.argsort(law[0])
        below = np.append(0.0, np.cumsum(law[1, order]))[np.searchsorted(law[0, order], edge)]
    # Non-detects lie near the lower end anyway, so there it matters only once the median has no inverse.
    notable = 0.5 if is_censored(fit) and smearing(fit) is not None else _NOTABLE
    problem = f"over {notable:.0%} of the errors lie"
    if (count := np.isinf(values).sum()) > 0:
        problem, result = "errors reach", "so the mean is given as the limit, inf. Use the median"
    elif lmbda(fit) > 0:
        count, result = (below > notable).sum(), f"so they count as the limit, {0 - scale.shift:g}"
    if count:
        rows.warn_once(
            "range",
            f"In {count} of {len(values)} rows, {problem} outside the range of the Box-Cox transformation with "
            f"lambda = {lmbda(fit):.3g}. It has no inverse there, {result}.",
        )

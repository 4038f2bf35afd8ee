"""The mean of a transformed response, in its own units."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import special

from ..._fit.fit import Fit, lasting
from ..._prediction.delta import probe, probing
from ..._rows.partitions import fair_part
from ..._rows.rows import Rows, fitted_rows
from ..._types import Array
from .response import centre_and_sigma, heavy_tail, is_censored, is_transformed, lmbda, response_scale, shape, smearing

UNCLIPPED = (-math.inf, math.inf)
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


def infinite_tail(fit: Fit) -> str:
    """The start of a warning, for a fit whose heavy tail has a negative power."""
    which = "a negative lambda" if lmbda(fit) < 0 else "a lambda above 2"
    return f"With {which}, {lmbda(fit):.3g}, normal errors give an infinite mean."


def has_open_tail(fit: Fit, clip: tuple[float, float]) -> bool:
    """Whether the heavy tail counts in a mean whose values are clipped to these limits."""
    return math.isinf(clip[heavy_tail(fit)[0] > 0])


def expectation(
    fit: Fit, eta: Array, sigma: Array | float, q: float, law: Array | None, clip: tuple[float, float]
) -> Array:
    """The mean of y, with no checks. A clipped one has normal errors."""
    scale = response_scale(fit)
    return scale.mean(eta, sigma, q, law) if clip == UNCLIPPED else scale.clipped_mean(eta, sigma, q, *clip)


def mean(
    fit: Fit,
    eta: Array,
    sigma: Array | float,
    q: float,
    rows: Rows,
    law: Array | None,
    clip: tuple[float, float] = UNCLIPPED,
) -> Array:
    """`expectation`, infinite where the tail makes it so, with warnings."""
    side, power = heavy_tail(fit)
    has_pole = law is None and power < 0 and has_open_tail(fit, clip)
    if has_pole and power >= -1 - 1e-12:
        if not probing.get():
            other = "" if smearing(fit) is None or clip != UNCLIPPED else "method='smearing', "
            call = fit.structure.specification.response.transform.call
            rows.warn_once(
                "range",
                f"{infinite_tail(fit)} Use {other}the median, or {call}(..., lmbda={0 if lmbda(fit) < 0 else 2}) if "
                "lambda_tests() allows it.",
            )
        return np.full(len(eta), side * np.inf)
    values = expectation(fit, eta, sigma, q, law, clip)
    if probing.get():
        return values
    if has_open_tail(fit, clip) and (conflict := implausible(fit).get("normal" if law is None else "smearing")):
        rows.warn_once("implausible", conflict)
    with np.errstate(all="ignore"):
        edges = [(end - eta) / sigma for end in response_scale(fit).ends(q)]
    if has_pole:
        values = np.where(special.ndtr(-side * edges[side > 0]) > _NOTABLE_TAIL, side * np.inf, values)
    _warn_of_range(fit, rows, values, edges[0] if clip == UNCLIPPED else np.full(len(eta), -np.inf), law)
    return values


@lasting("implausible_means")
def implausible(fit: Fit) -> dict[str, str]:
    """A caution for each method whose average mean over the fitted rows lies far from any that the sample allows."""
    if not (fit.has_data and is_transformed(fit)):
        return {}
    if fit.is_partitioned:
        fit = replace(fair_part(fit), kept=fit.kept, whole=fit)
    sample, floor = fit.sample, fit.structure.specification.response.transform.floor
    rows = fitted_rows(fit.sample).take(np.arange(0, len(sample.y), 1 + len(sample.y) // _COMPARED))
    chosen = slice(None, None, 1 + len(sample.y) // _COMPARED)
    weights = np.ones(len(rows.index)) if sample.weights is None else sample.weights[chosen]
    y = sample.y[chosen] if sample.y.ndim == 2 else np.column_stack((sample.y[chosen],) * 2)
    shares, cautions = weights / weights.sum(), {}
    with probe():
        ends = np.maximum(y, floor).T
        low, high = ends @ shares
        low_error, high_error = np.sqrt((ends - [[low], [high]]) ** 2 @ shares / weights.sum())
        low_size, high_size = np.abs(ends - (floor if math.isfinite(floor) else 0.0)) @ shares
        eta, sigma = centre_and_sigma(fit, rows)
        laws = {"normal": None} if smearing(fit) is None else {"normal": None, "smearing": smearing(fit)}
        for method, law in laws.items():
            average = response_scale(fit).mean(eta, sigma, shape(fit), law) @ shares
            if high + max((_FAR - 1) * high_size, _ERRORS * high_error) < average < np.inf:
                bound = f"cannot exceed {high:.3g}"
            elif -np.inf < average < low - max((1 - 1 / _FAR) * low_size, _ERRORS * low_error):
                bound = f"is at least {low:.3g}"
            else:
                continue
            cautions[method] = (
                f"The fitted means of the sample's own rows average {average:.3g}, but the sample's mean "
                f"{bound}. The model does not describe the largest values, so its means and their limits are not "
                "reliable. Look at plot_diagnostics(), and report a median or a quantile."
            )
    return cautions


def _warn_of_range(fit: Fit, rows: Rows, values: Array, edge: Array, law: Array | None) -> None:
    """`edge` is the standardised error at which each row falls below the range of the transformation."""
    if law is None:
        below = special.ndtr(edge)
    else:
        order = np.argsort(law[0])
        below = np.append(0.0, np.cumsum(law[1, order]))[np.searchsorted(law[0, order], edge)]
    # Non-detects lie near the lower end anyway, so there it matters only once the median has no inverse.
    notable = 0.5 if is_censored(fit) and smearing(fit) is not None else _NOTABLE
    problem = f"over {notable:.0%} of the errors lie"
    transform = fit.structure.specification.response.transform
    if (count := np.isinf(values).sum()) > 0:
        limit = values[np.isinf(values)][0]
        problem, result = "errors reach", f"so the mean is given as the limit, {limit:g}. Use the median"
    elif math.isfinite(transform.floor):
        count, result = (below > notable).sum(), f"so they count as the limit, {transform.floor:g}"
    if count:
        rows.warn_once(
            "range",
            f"In {count} of {len(values)} rows, {problem} outside the range of the {transform.title} transformation "
            f"with lambda = {lmbda(fit):.3g}. It has no inverse there, {result}.",
        )

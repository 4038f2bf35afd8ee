"""Each row's fitted distribution of the response: z-scores and simulated values."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._data.columns import is_number, require
from .._fit.fit import Fit
from .._rows.rows import Rows, fitted_rows, new_rows
from .._rows.sample import read_argument
from .._types import Array
from .._warnings import ConvergenceWarning, InferenceWarning, warn
from .names import response_name


def zscores(fit: Fit, new: Any = None, **options: Any) -> pd.Series:
    """The standard normal value at each response's centile. It stays finite far into both tails.

    Parameters
    ----------
    new : DataFrame, dict or anything with ``to_pandas()``, optional
        Rows with the covariates and the response; the default is the fitted ones.
    **options
        Per-row arguments, such as the `weights` of `wls`.

    Returns
    -------
    pandas.Series
        A row for each row given. It is NaN where a variable is missing, and where the response is censored.
    """
    rows = distribution_rows(fit, new, options, with_response=True)
    y = fit.sample.y if new is None else rows.response()
    response, (low, high) = fit.structure.specification.response, fit.family.support(fit)
    known = y[:, 0] == y[:, 1] if response.censored else np.ones(len(y), bool)
    y = y[:, 0] if response.censored else np.ravel(y)
    needed = "finite" if low == -math.inf else "positive and finite" if low == 0 else f"above {low:g} and finite"
    problem = f"The response {response.label} must be {needed}"
    require(((y > low) & (y < high)) | ~known, y, rows.index, problem, "Correct it, or make it NaN.")
    if known.all():
        return rows.series(fit.family.zscores(fit, rows, y))
    warn(
        f"{response.label} is censored in {(~known).sum()} of {len(y)} rows, whose z-scores are not known and are NaN. "
        "The others are not a standard normal sample. For the z-score of a limit, pass the limit as a detected value.",
        InferenceWarning,
    )
    scores = np.full(len(y), np.nan)
    scores[known] = fit.family.zscores(fit, rows.take(np.flatnonzero(known)), y[known])
    return rows.series(scores)


def simulate(fit: Fit, new: Any = None, rng: Any = None, bounds: Any = None, **options: Any) -> pd.Series:
    """Draw one response for each row, from its distribution at the estimates.

    Parameters
    ----------
    new : DataFrame, dict or anything with ``to_pandas()``, optional
        The covariates of the virtual population; the default is the fitted rows.
    rng : int or numpy.random.Generator, optional
        A seed or a generator.
    bounds : (low, high), optional
        The plausible values, in the response's units, with None for an open end. Each row's distribution is
        truncated to them, so no draws pile up at a bound.
    **options
        Per-row arguments, such as the `weights` of `wls`.

    Returns
    -------
    pandas.Series
        In the response's own units, and never censored; NaN where a covariate is missing.
    """
    family, label = fit.family, response_name(fit)
    low, high = _checked_bounds(bounds, family.support(fit), label)
    rows = distribution_rows(fit, new, options)
    if not fit.converged:
        warn("The fit did not converge, so the distribution of these draws is not reliable.", ConvergenceWarning)
    generator = rng if isinstance(rng, np.random.RandomState) else np.random.default_rng(rng)
    draws = family.draws(fit, rows, generator)
    # Those inside already follow the truncated law, so a seed gives them the same values with and without bounds.
    outside = np.flatnonzero(~((draws > low) & (draws < high)))
    if len(outside):
        draws[outside] = _truncated_draws(fit, rows.take(outside), low, high, generator)
    return rows.series(draws, label)


def distribution_rows(fit: Fit, new: Any, options: Mapping[str, Any], with_response: bool = False) -> Rows:
    """The rows, with the per-row arguments that a quantile would take."""
    names = fit.family.row_numbers("quantile")
    if unknown := [name for name in options if name not in names]:
        raise TypeError(f"There is no option {unknown[0]!r}. The per-row arguments are: {', '.join(names) or 'none'}.")
    if new is not None:
        numbers = {name: options.get(name) for name in names}
        rows = new_rows(fit.structure.specification, new, numbers, with_response=with_response)
        fit.family.check_rows(fit, rows)
        return rows
    sample = fit.sample_for("Without new data, a prediction")
    given = {name: read_argument(sample.table, v, name, True) for name, v in options.items() if v is not None}
    return replace(fitted_rows(sample), arguments={**sample.arguments, **given})


def _checked_bounds(bounds: Any, support: tuple[float, float], label: str) -> tuple[float, float]:
    """The part of the response's range that lies within the user's bounds."""
    if bounds is None:
        return support
    given = list(bounds) if np.ndim(bounds) == 1 else []
    if len(given) != 2 or not all(end is None or (is_number(end) and not math.isnan(end)) for end in given):
        raise ValueError(f"bounds must be two numbers such as (12, 60), with None for an open end, not {bounds!r}.")
    low = support[0] if given[0] is None else max(float(given[0]), support[0])
    high = support[1] if given[1] is None else min(float(given[1]), support[1])
    if not low < high:
        raise ValueError(
            f"bounds={bounds!r} leave no value of {label}, which lies between {support[0]:g} and {support[1]:g}. Give "
            "the lower bound first, in the response's units."
        )
    return low, high


def _truncated_draws(fit: Fit, rows: Rows, low: float, high: float, rng: Any) -> Array:
    """By inversion, in z-scores, which keep their digits in both tails."""
    count = len(rows.index)
    start, stop = (fit.family.zscores(fit, rows, np.full(count, end)) for end in (low, high))
    if (remote := ~((start < stop) & (start < 30) & (stop > -30))).any():
        raise ValueError(
            f"The fitted distribution of row {rows.index[np.argmax(remote)]} has next to no probability between "
            f"{low:g} and {high:g}. Check that row's covariates, and that any bounds are in the response's units."
        )
    z = stats.truncnorm.ppf(rng.uniform(size=count), np.maximum(start, -38.0), np.minimum(stop, 38.0))
    return np.clip(fit.family.at_zscores(fit, rows, z), low, high)

"""How well a fit ranks the outcomes: Harrell's C, which for a binary response is the area under the ROC curve."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import missing_rows, require
from .._data.table import Table
from .._engine.covariance import CovarianceType, sandwich
from .._fit.checks import Outcomes
from .._fit.fit import Fit
from .._maths.dominance import sums_by_rank
from .._rows.rows import Rows, fitted_rows, new_rows
from .._types import Array
from .._warnings import InferenceWarning, warn
from . import delta
from .predictors import predictor_values

_WEIGHTS = ("freq_weights", "prob_weights")
_LABELS = ("strata", "groups")
_ROUNDING = 1e-13  # of the predictor's size; equal rows can differ by that much


def concordance(fit: Fit, new: Any = None, **options: Any) -> pd.Series:
    """The share of comparable pairs of rows that the model puts in the right order, as R's `concordance` gives it.

    In a survival model a pair is comparable if one row has its event while the other is still at risk. In a binary
    model it is a case and a control, and the share is the area under the ROC curve. Pairs lie within one stratum or
    matched set, and a tie in the predictor counts as a half.

    Parameters
    ----------
    new : DataFrame, dict or anything with ``to_pandas()``, optional
        Rows with the covariates and the outcome, on which to validate the model. The default is the fitted rows, on
        which every estimated coefficient and power makes the share a little optimistic.
    **options
        Per-row arguments of `new`, such as `status`, `entry`, `strata` and `freq_weights`. They default to the columns
        that the fit named.

    Returns
    -------
    pandas.Series
        `estimate`, and `se` from the infinitesimal jackknife, which follows the fit's weights and clusters.
    """
    family = fit.family
    if (needed := family.outcome_arguments(fit)) is None:
        raise ValueError(
            "concordance ranks events, so it is for survival models and binary responses, without random effects. It "
            f"is not for this {family.title} model. Compare its fits by aic."
        )
    if new is not None:
        rows = _read(fit, new, needed, options)
    elif options:
        raise TypeError(f"{next(iter(options))}= describes new rows. Pass them as new=, or leave it out.")
    else:
        rows = fitted_rows(fit.sample_for("Without new data, the concordance"))
    delta.warn_unless_converged(fit)
    y, eta = fit.sample.y if new is None else rows.response(), predictor_values(fit, "linear", rows)[0]
    require(np.isfinite(eta), eta, rows.index, "The linear predictor must be finite", "Leave those rows out.")
    outcomes = family.outcomes(fit, rows, y if y.ndim == 1 or y.shape[1] > 1 else y[:, 0], eta)
    return _estimate(outcomes, rows, fit.covariance if new is None else _new_covariance(fit, new, rows))


def _estimate(outcomes: Outcomes, rows: Rows, kind: CovarianceType) -> pd.Series:
    size, row = len(rows.index), outcomes.row
    given = {name: rows.arguments.get(name, np.ones(size)) for name in _WEIGHTS}
    counts = np.ones(len(row)) if outcomes.counts is None else outcomes.counts
    frequency, probability = given.values()
    weights = (frequency * probability)[row] * counts
    # A pair has the product of its rows' weights, but a matched set's weight only once.
    own = [given[name][row] for name in _WEIGHTS if name not in outcomes.set_weights]
    wins, pairs = _pairs(outcomes, np.prod([counts, *own], axis=0))
    if not (total := weights @ pairs / 2) > 0:
        raise ValueError(
            "No two of these rows can be compared: that takes an event, and a row of the same stratum that goes on "
            "without one. Check the coding of the outcome, and the strata."
        )
    estimate = weights @ wins / (2 * total)
    influence = (wins - estimate * pairs) / total * probability[row]  # of one trial, in one copy of its row
    by_row = np.bincount(row, influence * counts, size)[None]
    if "freq_weights" in outcomes.set_weights:
        variance = sandwich(by_row / 2, kind, frequency, outcomes.strata, 0)[0, 0]
    elif outcomes.set_weights:
        variance = sandwich(by_row * frequency / 2, kind, None, outcomes.strata, 0)[0, 0]
    elif kind.robust:  # a row's trials may then depend on each other
        variance = sandwich(by_row, kind, frequency, None, 0)[0, 0]
    else:
        variance = (frequency[row] * counts) @ influence**2
    if variance < 0:
        warn("The robust variance of the concordance is negative, so its se is NaN. Cluster one way.", InferenceWarning)
    return pd.Series({"estimate": estimate, "se": np.sqrt(variance) if variance >= 0 else np.nan}, name="concordance")


def _pairs(outcomes: Outcomes, weights: Array) -> tuple[Array, Array]:
    """For each outcome: the weight of the others that it is rightly ordered with, and of all that it is compared to."""
    count, event = len(weights), np.flatnonzero(outcomes.event)
    distinct, rank = np.unique(outcomes.risk, return_inverse=True)
    noise = _ROUNDING * (np.abs(distinct) + np.median(np.abs(distinct)))
    rank = np.cumsum(np.diff(distinct, prepend=distinct[0]) > noise)[rank]
    # Event times are numbered stratum by stratum. An outcome outlasts the events at first <= k < stop.
    times, place = np.unique(outcomes.time, return_inverse=True)
    origin = np.zeros(count, np.int64) if outcomes.strata is None else outcomes.strata.astype(np.int64) * len(times)
    keys = np.unique((origin + place)[event])
    stop = np.searchsorted(keys, origin + place + ~outcomes.event)
    entry = 0 if outcomes.entry is None else np.searchsorted(times, outcomes.entry, "right")
    first = np.searchsorted(keys, origin + entry)
    late = np.flatnonzero(first > 0)
    # Each range is that below its stop, less that below its first.
    ends, owner = np.append(stop, first[late]), np.append(np.arange(count), late)
    sign = np.append(np.ones(count), -np.ones(len(late)))
    earlier = sums_by_rank(stop[event], rank[event], weights[event], ends, rank[owner]) * sign
    later = sums_by_rank(len(keys) - ends, rank[owner], sign * weights[owner], len(keys) - stop[event], rank[event])
    wins = np.bincount(owner, earlier[2] + earlier[1] / 2) + np.bincount(event, later[0] + later[1] / 2, count)
    pairs = np.bincount(owner, earlier.sum(axis=0)) + np.bincount(event, later.sum(axis=0), count)
    is_compared = pairs > _ROUNDING * weights.sum()  # the differences of sums leave noise where there are none
    return wins * is_compared, pairs * is_compared


def _read(fit: Fit, new: Any, needed: tuple[str, ...], options: Mapping[str, Any]) -> Rows:
    specification, names = fit.structure.specification, (*needed, "offset", *_WEIGHTS)
    if unknown := [name for name in options if name not in names]:
        raise TypeError(f"concordance takes no option {unknown[0]!r}. Its options here are: {', '.join(names)}.")
    numbers = {name: options.get(name) for name in names if name not in _LABELS}
    labels = {name: options.get(name) for name in names if name in _LABELS}
    rows = new_rows(specification, new, numbers, labels, with_response=True)
    for name in needed:
        if name in specification.argument_columns and name not in rows.arguments:
            raise ValueError(
                f"The model has {name}, but the new rows have none. Pass {name}=, such as a column's name."
            )
    for name in _WEIGHTS:
        if (weights := rows.arguments.get(name)) is not None:
            valid = np.isfinite(weights) & (weights >= 0)
            require(valid, weights, rows.index, f"{name} must be finite and not negative", "Correct those rows.")
        elif name in specification.argument_columns:
            warn(f"The model has {name}, but the new rows have none, so they count equally.", InferenceWarning)
    if not len(rows.index):
        raise ValueError("None of the new rows is complete. Fill in the missing values.")
    if rows.positions is not None:
        left = len(rows.all_index) - len(rows.index)
        warn(f"{left} of the {len(rows.all_index)} new rows have missing values, and are left out.", InferenceWarning)
    return rows


def _new_covariance(fit: Fit, new: Any, rows: Rows) -> CovarianceType:
    """The fit's covariance, with the new rows' clusters from the columns that it named."""
    kind, table = fit.covariance, Table(new, fit.covariance.columns)
    if kind.name not in ("cluster", "survey"):
        return kind
    columns = [table.column(name) for name in kind.columns if name in table]
    columns = [column if rows.positions is None else column.iloc[rows.positions] for column in columns]
    groups = tuple(pd.factorize(column)[0] for column in columns if not missing_rows(column).any())
    if groups and len(groups) == len(kind.columns) and min(codes.max() for codes in groups) > 0:
        return CovarianceType(kind.name, groups, use_correction=kind.use_correction)
    warn(
        "The error takes the new rows as independent, though the fit has clusters. Name their column in cov_kwds, and "
        "give new a complete column of that name with at least two clusters.",
        InferenceWarning,
    )
    return CovarianceType("HC0")

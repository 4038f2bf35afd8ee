"""`cov_type` and `cov_kwds`, checked against what a model can give."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import is_number, missing_rows
from .._engine.covariance import HETEROSKEDASTIC, MODEL_BASED, PANEL, CovarianceType
from .._engine.likelihood import Likelihood
from .._rows.sample import Sample
from .._types import Array
from .problem import Problem
from .survey import survey_covariance
from .units import counted_clusters

_NAMES = {name.lower(): name for name in (*MODEL_BASED, *HETEROSKEDASTIC, "cluster", "HAC", *PANEL, "survey")}
_ALIASES = {"nw-panel": "hac-panel", "nw-groupsum": "hac-groupsum"}  # statsmodels' older names
_LAGS = ("maxlags", "kernel", "weights_func", "use_correction")
_KEYWORDS = {
    "cluster": ("groups", "use_correction", "df_correction"),
    "survey": ("strata", "psu", "fpc"),
    "HAC": _LAGS,
    "hac-panel": ("groups", "time", *_LAGS, "df_correction"),
    "hac-groupsum": ("time", *_LAGS, "df_correction"),
}


def covariance_type(
    problem: Problem, name: Any = "nonrobust", keywords: Mapping[str, Any] | None = None
) -> CovarianceType:
    sample, likelihood = problem.sample.stand_in, problem.objective.likelihood
    name = _ALIASES.get(str(name).lower(), name)
    if str(name).lower() not in _NAMES:
        raise ValueError(f"cov_type {name!r} is not available. Choose one of {', '.join(_NAMES.values())}.")
    name, keywords = _NAMES[name.lower()], dict(keywords or {})
    if unknown := [keyword for keyword in keywords if keyword not in _KEYWORDS.get(name, ())]:
        takes = ", ".join(_KEYWORDS.get(name, ())) or "none"
        raise ValueError(f"cov_kwds has {unknown[0]!r}, which cov_type={name!r} does not use. It takes {takes}.")
    if "prob_weights" in sample.arguments:
        if name == "oim":
            raise ValueError("cov_type='oim' is not valid with prob_weights. Use a sandwich: HC0 to HC3 or cluster.")
        if name == "nonrobust":
            name = "HC1" if likelihood.has_scale else "HC0"
    if name in ("HC2", "HC3") and not likelihood.has_leverage:
        raise ValueError(f"cov_type={name!r} needs leverages, which this model does not have. Use HC0, HC1 or cluster.")
    if problem.is_partitioned and name not in (*MODEL_BASED, *HETEROSKEDASTIC, "cluster"):
        raise ValueError(
            f"cov_type={name!r} is not a sum over rows or clusters, so it cannot be added up over the partitions of a "
            "Dask DataFrame. Call .compute() on the data first, or use cov_type='cluster'."
        )
    if name == "cluster":
        small_sample = bool(keywords.get("use_correction", problem.family.corrects_clusters))
        few_df = bool(keywords.get("df_correction", True))
        if problem.is_partitioned and keywords.get("groups") is not None:
            groups, named = counted_clusters(problem, keywords["groups"])
            return CovarianceType(name, groups, None, small_sample, few_df, named)
        groups = _groups(keywords.get("groups"), sample, likelihood)
        given = keywords["groups"] if isinstance(keywords["groups"], list | tuple) else [keywords["groups"]]
        named = tuple(column for column in given[:2] if isinstance(column, str) and column in sample.table)
        return CovarianceType(name, groups, None, small_sample, few_df, named if len(given) <= 2 else ())
    if name == "survey":
        kind = survey_covariance(sample, keywords)
        _require_whole_units(kind.groups[0], likelihood, "psu")
        return kind
    if (name == "HAC" or name in PANEL) and not likelihood.given_effects.separable:
        raise ValueError(f"cov_type={name!r} needs rows that form a time series, and this model has none. Use cluster.")
    if name in PANEL:
        return _panel(name, keywords, sample, likelihood)
    if name == "HAC":
        if sample.frequency is not None and (sample.frequency % 1).any():
            raise ValueError("cov_type='HAC' needs whole numbers as freq_weights, since they stand for repeated rows.")
        return CovarianceType(
            name, (), _lag_weights(name, keywords, sample.nobs), bool(keywords.get("use_correction", False))
        )
    return CovarianceType(name)


def _panel(name: str, keywords: Mapping[str, Any], sample: Sample, likelihood: Likelihood) -> CovarianceType:
    """Newey and West's errors within each unit, or Driscoll and Kraay's of the periods' totals."""
    time = None if keywords.get("time") is None else _periods(keywords["time"], sample)
    if name == "hac-groupsum":
        if time is None:
            raise ValueError("cov_type='hac-groupsum' needs each row's period: pass 'time': 'a column' in cov_kwds.")
        groups, periods, length = time, None, time.max() + 1
    else:
        groups, periods = _units(keywords.get("groups"), time, sample, likelihood)
        length = periods.max() + 1
    weights = _lag_weights(name, keywords, length)
    correction = keywords.get("use_correction", True)
    if correction not in (True, False, "hac", "cluster"):
        raise ValueError(f"use_correction must be 'hac', 'cluster' or False, not {correction!r}.")
    if correction == "cluster" or (correction is True and name == "hac-groupsum"):
        weights = weights * (1 + 1 / groups.max()) * (1 - 1 / sample.nobs)  # its ratio to the factor of "hac"
    given = (keywords.get("groups"), keywords.get("time"))
    named = tuple(column for column in given if isinstance(column, str) and column in sample.table)
    few_df = bool(keywords.get("df_correction", True))
    return CovarianceType(name, (groups,), weights, bool(correction), few_df, named, periods=periods)


def _periods(time: Any, sample: Sample) -> Array:
    """The rank of each row's time among the distinct ones."""
    values = pd.Series(_per_row(time, "time", "a time", sample))
    is_ordered = isinstance(values.dtype, pd.PeriodDtype) or getattr(values.dtype, "ordered", False)
    if not (is_ordered or values.infer_objects().dtype.kind in "iufmM"):
        raise ValueError("time must have an order: give numbers, dates or an ordered categorical, and not text.")
    codes = pd.factorize(values, sort=True)[0]
    if codes.max() < 1:
        raise ValueError("time is the same in every row, so there is no series. Use cov_type='cluster'.")
    return codes


def _units(groups: Any, time: Array | None, sample: Sample, likelihood: Likelihood) -> tuple[Array, Array]:
    """Each row's unit and period. Either can be told from the other, if the rows are in order."""
    if sample.frequency is not None:
        raise ValueError(
            "cov_type='hac-panel' takes no freq_weights, since a unit has one row in a period. Use cluster."
        )
    if groups is not None:
        units = group_codes(groups, sample, likelihood)
    elif time is None or not (np.diff(time) < 0).any():
        raise ValueError("cov_type='hac-panel' needs each row's unit: pass 'groups': 'a column' in cov_kwds.")
    else:
        units = np.cumsum(np.diff(time, prepend=0) < 0)
    periods = pd.Series(units).groupby(units).cumcount().to_numpy() if time is None else time
    if (repeated := pd.MultiIndex.from_arrays([units, periods]).duplicated()).any():
        raise ValueError(
            f"Row {sample.index[np.argmax(repeated)]} has the same unit and time as an earlier one. Pass both groups "
            "and time, with one row for each pair, or use cov_type='cluster'."
        )
    return units, periods


def _groups(groups: Any, sample: Sample, likelihood: Likelihood) -> tuple[Array, ...]:
    if groups is None:
        raise ValueError("cov_type='cluster' needs the clusters: pass cov_kwds={'groups': 'a column'}.")
    if isinstance(groups, pd.DataFrame):
        groups = [column for _, column in groups.items()]
    elif isinstance(groups, np.ndarray) and groups.ndim == 2:
        groups = list(groups.T)
    elif not (isinstance(groups, list | tuple) and len(groups) <= 2):
        groups = [groups]
    if len(groups) > 2:
        raise ValueError(f"groups has {len(groups)} columns, but clusters can be one-way or two-way.")
    return tuple(group_codes(column, sample, likelihood) for column in groups)


def group_codes(groups: Any, sample: Sample, likelihood: Likelihood) -> Array:
    """Clusters of the fitted rows, coded 0, 1, ..."""
    codes = pd.factorize(_per_row(groups, "groups", "a cluster", sample))[0]
    if codes.max() < 1:
        raise ValueError("groups has one cluster, from which no variance can be estimated. Give at least two.")
    _require_whole_units(codes, likelihood, "groups")
    return codes


def _per_row(given: Any, name: str, noun: str, sample: Sample) -> Any:
    known = isinstance(given, str) and given in sample.variables
    values = sample.variables[given] if known else sample.table.argument(given, name)
    if (absent := missing_rows(values)).any():
        row = sample.index[np.argmax(absent)]
        raise ValueError(f"{name} is missing in row {row}. Give every fitted row {noun}, or leave it out with subset=.")
    return values


def _require_whole_units(codes: Array, likelihood: Likelihood, argument: str) -> None:
    units, name = likelihood.units, likelihood.unit_name
    if units is not None and len(np.unique(units * (codes.max() + 1) + codes)) > len(np.unique(units)):
        raise ValueError(f"{argument} splits a {name} between clusters. Each {name} must lie within one cluster.")


def _lag_weights(name: str, keywords: Mapping[str, Any], nobs: float) -> Array:
    lags = keywords.get("maxlags")
    if lags is None or not is_number(lags) or not 0 <= lags < np.inf or lags != int(lags):
        raise ValueError(
            f"cov_type={name!r} needs a whole number of lags: pass cov_kwds={{'maxlags': 4}}, for example."
        )
    if lags > nobs:
        raise ValueError(
            f"maxlags is {lags:g}, but the series has only {nobs:g} observations. Use far fewer lags, such as "
            f"{int(4 * (nobs / 100) ** (2 / 9))}."
        )
    kernel, lags = keywords.get("kernel", keywords.get("weights_func", "bartlett")), int(lags)
    if callable(kernel):
        return np.asarray(kernel(lags), dtype=float)
    if kernel not in ("bartlett", "uniform"):
        raise ValueError(f"The HAC kernel must be 'bartlett', 'uniform' or a function, not {kernel!r}.")
    return 1 - np.arange(lags + 1) / (lags + 1) if kernel == "bartlett" else np.ones(lags + 1)

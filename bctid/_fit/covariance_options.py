"""`cov_type` and `cov_kwds`, checked against what a model can give."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import is_number, missing_rows
from .._engine.covariance import HETEROSKEDASTIC, MODEL_BASED, CovarianceType
from .._engine.likelihood import Likelihood
from .._rows.sample import Sample
from .._types import Array
from .problem import Problem
from .survey import survey_covariance

_NAMES = {name.lower(): name for name in (*MODEL_BASED, *HETEROSKEDASTIC, "cluster", "HAC", "survey")}
_KEYWORDS = {
    "cluster": ("groups", "use_correction", "df_correction"),
    "survey": ("strata", "psu", "fpc"),
    "HAC": ("maxlags", "kernel", "weights_func", "use_correction"),
}


def covariance_type(
    problem: Problem, name: Any = "nonrobust", keywords: Mapping[str, Any] | None = None
) -> CovarianceType:
    sample, likelihood = problem.sample, problem.objective.likelihood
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
    if name == "cluster":
        groups = _groups(keywords.get("groups"), sample, likelihood)
        small_sample = bool(keywords.get("use_correction", problem.family.corrects_clusters))
        few_df = bool(keywords.get("df_correction", True))
        given = keywords["groups"] if isinstance(keywords["groups"], list | tuple) else [keywords["groups"]]
        named = tuple(column for column in given[:2] if isinstance(column, str) and column in sample.table)
        return CovarianceType(name, groups, None, small_sample, few_df, named if len(given) <= 2 else ())
    if name == "survey":
        kind = survey_covariance(sample, keywords)
        _require_whole_units(kind.groups[0], likelihood, "psu")
        return kind
    if name == "HAC":
        if not likelihood.given_effects.separable:
            raise ValueError("cov_type='HAC' needs rows that form a time series, and this model has none. Use cluster.")
        if sample.frequency is not None and (sample.frequency % 1).any():
            raise ValueError("cov_type='HAC' needs whole numbers as freq_weights, since they stand for repeated rows.")
        return CovarianceType(
            name, (), _lag_weights(keywords, sample.nobs), bool(keywords.get("use_correction", False))
        )
    return CovarianceType(name)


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
    known = isinstance(groups, str) and groups in sample.variables
    values = sample.variables[groups] if known else sample.table.argument(groups, "groups")
    if (absent := missing_rows(values)).any():
        row = sample.index[np.argmax(absent)]
        raise ValueError(
            f"groups is missing in row {row}. Give every fitted row a cluster, or leave it out with subset=."
        )
    codes = pd.factorize(values)[0]
    if codes.max() < 1:
        raise ValueError("groups has one cluster, from which no variance can be estimated. Give at least two.")
    _require_whole_units(codes, likelihood, "groups")
    return codes


def _require_whole_units(codes: Array, likelihood: Likelihood, argument: str) -> None:
    units, name = likelihood.units, likelihood.unit_name
    if units is not None and len(np.unique(units * (codes.max() + 1) + codes)) > len(np.unique(units)):
        raise ValueError(f"{argument} splits a {name} between clusters. Each {name} must lie within one cluster.")


def _lag_weights(keywords: Mapping[str, Any], nobs: float) -> Array:
    lags = keywords.get("maxlags")
    if lags is None or not is_number(lags) or not 0 <= lags < np.inf or lags != int(lags):
        raise ValueError("cov_type='HAC' needs a whole number of lags: pass cov_kwds={'maxlags': 4}, for example.")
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

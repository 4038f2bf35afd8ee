"""The baseline hazard of a Cox model, which outlives the rows."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from ..._data.columns import coded
from ..._fit.fit import Fit, lasting
from ..._prediction.predictors import linearise_predictors
from ..._rows.rows import Rows, fitted_rows
from ..._types import Array
from .likelihood import PartialLikelihood


class Steps(TypedDict):
    """A stratum's cumulative hazard for a predictor of 0. Each array but `time` starts before the first event."""

    time: Array
    log_hazard: Array
    variance: Array  # of the log, at known coefficients
    slopes: Array  # minus its derivatives in theta
    end: float  # of follow-up


class Hazards(TypedDict):
    levels: list[Any] | None  # of the strata, sorted
    strata: list[Steps]


def partial_likelihood(fit: Fit) -> PartialLikelihood:
    fit.sample_for("A residual or a baseline hazard")
    assert isinstance(fit.objective.likelihood, PartialLikelihood)
    return fit.objective.likelihood


@lasting("baseline")
def baseline(fit: Fit) -> Hazards:
    likelihood, labels, strata = partial_likelihood(fit), fit.sample.arguments.get("strata"), []
    (eta,), (jacobian,) = linearise_predictors(fit, "linear", fitted_rows(fit.sample))
    ends = pd.Series(likelihood.time).groupby(likelihood.strata).max()
    with np.errstate(all="ignore"):
        log_jump, variance, slopes = likelihood.jumps(eta, jacobian)
        for (start, stop), end in zip(itertools.pairwise(likelihood.sets.edges), ends, strict=True):
            own = slice(start, stop)
            logs = np.logaddexp.accumulate(log_jump[own])
            spread = np.exp(np.logaddexp.accumulate(2 * log_jump[own] + np.log(variance[own])) - 2 * logs)
            means = np.cumsum(slopes[:, own] * np.exp(log_jump[own] - logs[-1:]), axis=1) / np.exp(logs - logs[-1:])
            strata.append(
                Steps(
                    time=likelihood.sets.times[own],
                    log_hazard=np.append(-np.inf, logs),
                    variance=np.append(0.0, spread),
                    slopes=np.insert(means, 0, 0.0, axis=1),
                    end=float(end),
                )
            )
    return Hazards(levels=None if labels is None else coded(labels)[1], strata=strata)


def by_stratum(fit: Fit, rows: Rows) -> Iterator[tuple[Array | slice, Steps]]:
    """The positions of the rows in each stratum, with its hazard."""
    hazards, labels = baseline(fit), rows.arguments.get("strata")
    levels = hazards["levels"]
    if (levels is None) != (labels is None):
        raise ValueError("A curve needs strata= for the new rows if the model has strata, and otherwise takes none.")
    if labels is None:
        yield slice(None), hazards["strata"][0]
        return
    codes = pd.Index(levels, tupleize_cols=False).get_indexer(labels)
    if (codes < 0).any():
        raise ValueError(f"strata has {labels.iloc[np.argmin(codes)]!r}, which is not among the fitted strata.")
    for code, own in pd.Series(codes).groupby(codes).indices.items():
        yield own, hazards["strata"][code]

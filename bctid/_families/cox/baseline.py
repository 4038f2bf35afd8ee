"""The baseline hazard of a Cox model, which outlives the rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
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
    levels = _levels(fit)
    return Hazards(levels=levels, strata=_hazards(fit, range(1 if levels is None else len(levels))))


def by_stratum(fit: Fit, rows: Rows) -> Iterator[tuple[Array | slice, Steps]]:
    """The positions of the rows in each stratum, with its hazard."""
    levels, labels = _levels(fit), rows.arguments.get("strata")
    if (levels is None) != (labels is None):
        raise ValueError("A curve needs strata= for the new rows if the model has strata, and otherwise takes none.")
    if labels is None:
        yield slice(None), _hazards(fit, [0])[0]
        return
    codes = pd.Index(levels, tupleize_cols=False).get_indexer(labels)
    if (codes < 0).any():
        raise ValueError(f"strata has {labels.iloc[np.argmin(codes)]!r}, which is not among the fitted strata.")
    groups = pd.Series(codes).groupby(codes).indices
    yield from zip(groups.values(), _hazards(fit, list(groups)), strict=True)


def event_times(fit: Fit) -> Array:
    """Those of all the strata."""
    if fit.has_data:
        return np.unique(partial_likelihood(fit).sets.times)
    return np.unique(np.concatenate([steps["time"] for steps in baseline(fit)["strata"]]))


def _levels(fit: Fit) -> list[Any] | None:
    if not fit.has_data:
        return baseline(fit)["levels"]
    labels = fit.sample.arguments.get("strata")
    return None if labels is None else fit.remembered("strata", lambda: coded(labels)[1])


def _hazards(fit: Fit, codes: Sequence[int]) -> list[Steps]:
    """Each is built when it is first needed, from its own rows."""
    if not fit.has_data:
        return [baseline(fit)["strata"][code] for code in codes]
    built: dict[int, Steps] = fit.remembered("hazards", dict)
    if missing := [code for code in codes if code not in built]:
        built.update(_build(fit, missing))
    return [built[code] for code in codes]


def _build(fit: Fit, codes: Sequence[int]) -> dict[int, Steps]:
    likelihood, rows = partial_likelihood(fit), fitted_rows(fit.sample)
    kept = np.flatnonzero(np.isin(likelihood.strata, codes))
    if len(kept) < likelihood.n_rows:
        likelihood, rows = likelihood.part(kept), rows.take(kept)
    (eta,), (jacobian,) = linearise_predictors(fit, "linear", rows)
    ends, strata = pd.Series(likelihood.time).groupby(likelihood.strata).max().to_dict(), {}
    with np.errstate(all="ignore"):
        log_jump, variance, slopes = likelihood.jumps(eta, jacobian)
        for code in codes:
            own = slice(*likelihood.sets.edges[code : code + 2])
            logs = np.logaddexp.accumulate(log_jump[own])
            spread = np.exp(np.logaddexp.accumulate(2 * log_jump[own] + np.log(variance[own])) - 2 * logs)
            means = np.cumsum(slopes[:, own] * np.exp(log_jump[own] - logs[-1:]), axis=1) / np.exp(logs - logs[-1:])
            strata[code] = Steps(
                time=likelihood.sets.times[own],
                log_hazard=np.append(-np.inf, logs),
                variance=np.append(0.0, spread),
                slopes=np.hstack((np.zeros((len(means), 1)), means)),
                end=float(ends[code]),
            )
    return strata

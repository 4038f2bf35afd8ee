"""`phreg`: Cox's proportional hazards regression."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._formula.columns import require
from .._formula.layout import Layout
from .._formula.sample import Request, Sample
from .._likelihoods.cox import PartialLikelihood
from .._maths.risk_sets import merge_near_ties
from .._results.cox import PHRegResults
from .._types import Array
from .entry import entry_point
from .events import EventModel, checked_times, coded, count_events
from .statsmodels_fits import quietly, repeated_rows

_MOST_TIED_EVENTS = 5e7


class PHReg(EventModel):
    """Cox regression with estimated powers. The response is the time, and coefficients are log hazard ratios.

    Parameters
    ----------
    {first}
    status : str, Series or array_like, optional
        1 or True for an event, 0 or False for a censored time. By default every time is an event.
    entry : str, Series or array_like, optional
        A row is at risk on (entry, time], so start-stop rows work.
    strata : str, list of str, Series, DataFrame or array_like, optional
        Each stratum has its own baseline hazard. Several columns give a stratum for each combination.
    offset : str, Series or array_like, optional
        Added to the log hazard.
    ties : {"breslow", "efron"}
        The approximation for tied event times.
    {common}
    """

    _title = "Cox"
    _results_class = PHRegResults
    _hides_intercept = True
    _levels: list[Any] | None  # of the strata

    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        status: Any = None,
        entry: Any = None,
        strata: Any = None,
        offset: Any = None,
        ties: str = "breslow",
        **common: Any,
    ) -> None:
        if str(ties).lower() not in ("breslow", "efron"):
            raise ValueError(f"ties must be 'breslow' or 'efron', not {ties!r}.")
        request = Request(
            formula, numbers={"status": status, "entry": entry, "offset": offset}, labels={"strata": strata}
        )
        self._read(request, data, {"ties": ties.lower()}, **common)

    @property
    def ties(self) -> str:
        """``"breslow"`` or ``"efron"``."""
        return self._options["ties"]

    def _select(self, sample: Sample) -> Sample:
        sample = checked_times(_with_merged_times(sample))
        counts, status = sample.frequency, sample.arguments["status"]
        self._n_events = count_events(sample, status)
        if self.ties == "efron" and counts is not None:
            remedy = "Use ties='breslow', or prob_weights for sampling weights."
            problem = "Under Efron's method freq_weights count tied events, so they must be whole numbers"
            require(status * counts % 1 == 0, counts, sample.index, problem, remedy)
            if self._n_events > _MOST_TIED_EVENTS:
                raise ValueError(f"freq_weights add up to too many events for Efron's method. {remedy}")
        return sample

    def _strata(self) -> Array:
        """Sets of rows that never share a risk set. They are finer than the user's strata where follow-up has gaps."""
        labels, sample = self._sample.arguments.get("strata"), self._sample
        codes, self._levels = (None, None) if labels is None else coded(labels)
        self._partial = PartialLikelihood(
            sample.y,
            sample.arguments["status"] == 1,
            sample.arguments.get("entry"),
            codes,
            self.ties == "efron",
            sample.weights,
            sample.frequency,
        )
        return self._partial.sets.components()

    def _likelihood(self, layouts: Sequence[Layout]) -> PartialLikelihood:
        return self.__dict__.pop("_partial")

    def _auxiliary_fit(self, results: Any, design: pd.DataFrame, start: Array) -> Any:
        from statsmodels.duration import hazard_regression

        sample, kind, likelihood = self._sample, results._covariance, results._likelihood
        if sample.probability is not None or len(kind.groups) > 1:
            raise ValueError("aux_results: statsmodels' PHReg has neither prob_weights nor two-way clusters.")
        rows = repeated_rows(sample.frequency, len(design))
        if kind.robust:  # statsmodels gives a row that is in no risk set a score of NaN
            rows = rows[(likelihood.sets.first < likelihood.sets.stop)[rows]]
        entry, offset = (
            sample.arguments[name][rows] if name in sample.arguments else None for name in ("entry", "offset")
        )
        origin = min(0.0, sample.y.min() if entry is None else entry.min())  # statsmodels refuses negative times
        entry = None if entry is None else np.nextafter(entry - origin, np.inf)  # and has a row at risk at its entry
        time = pd.Series(sample.y - origin, design.index, name=self.endog_names).iloc[rows]
        status, strata = sample.arguments["status"][rows], likelihood.strata[rows]
        groups = kind.groups[0][rows] if kind.groups else np.arange(len(rows)) if kind.robust else None
        with quietly():
            model = hazard_regression.PHReg(time, design.iloc[rows], status, entry, strata, offset, self.ties)
            return model.fit(groups, start_params=start, maxiter=1, tol=np.inf)


def _with_merged_times(sample: Sample) -> Sample:
    """Only the order of the times counts, so rounding error must not decide it."""
    entry = sample.arguments.get("entry")
    given = np.array([sample.y] if entry is None else [sample.y, entry])
    merged = merge_near_ties(given)
    if np.array_equal(merged, given):
        return sample
    arguments = sample.arguments if entry is None else {**sample.arguments, "entry": merged[1]}
    note = "Times that differ only by rounding error are taken as tied."
    return replace(sample, y=merged[0], arguments=arguments, notes=tuple(dict.fromkeys((*sample.notes, note))))


phreg = entry_point(PHReg, "phreg")

"""`survreg`: parametric survival regression."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._engine.newton import Settings
from .._engine.objective import Box, Objective
from .._engine.search import Solution, maximise
from .._formula.columns import require
from .._formula.layout import Layout
from .._formula.sample import Request, Sample
from .._likelihoods.survival import LAWS, AcceleratedTimes, GompertzTimes, SurvivalTimes
from .._results.parametric_survival import SurvRegResults
from .._types import Array
from .entry import entry_point
from .events import EventModel, checked_times, count_events

_DISTRIBUTIONS = (*LAWS, "gompertz")
_NESTED_KAPPAS = {"lognormal": 0.0, "weibull": 1.0}


class SurvReg(EventModel):
    """Parametric survival regression with estimated powers. The response is the time, which must be positive.

    Parameters
    ----------
    {first}
    status : str, Series or array_like, optional
        1 or True for an event, 0 or False for a censored time. By default every time is an event.
    entry : str, Series or array_like, optional
        A row is watched on (entry, time]; 0 is no delay.
    dist : {"weibull", "exponential", "lognormal", "loglogistic", "gengamma", "gompertz"}
        Coefficients are log time ratios, but log hazard ratios for ``"gompertz"``.
    offset : str, Series or array_like, optional
        Added to the linear predictor.
    {common}
    """

    _title = "Survival"
    _results_class = SurvRegResults

    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        status: Any = None,
        entry: Any = None,
        dist: str = "weibull",
        offset: Any = None,
        **common: Any,
    ) -> None:
        if str(dist).lower() not in _DISTRIBUTIONS:
            raise ValueError(f"dist must be one of {', '.join(map(repr, _DISTRIBUTIONS))}, not {dist!r}.")
        request = Request(formula, numbers={"status": status, "entry": entry, "offset": offset})
        self._read(request, data, {"dist": dist.lower()}, **common)

    @property
    def dist(self) -> str:
        """The name of the distribution."""
        return self._options["dist"]

    def _select(self, sample: Sample) -> Sample:
        problem = f"The time {sample.specification.response.label} must be positive in a parametric model"
        require(sample.y > 0, sample.y, sample.index, problem, "Correct those rows, leave them out, or use phreg.")
        if (entry := sample.arguments.get("entry")) is not None:
            require(entry >= 0, entry, sample.index, "entry must not be negative", "Use 0 where there is no delay.")
        sample = checked_times(sample)
        self._n_events = count_events(sample, sample.arguments["status"])
        return sample

    def _likelihood(self, layouts: Sequence[Layout]) -> SurvivalTimes:
        sample = self._sample
        rows = sample.y, sample.arguments["status"] == 1, sample.arguments.get("entry"), sample.weights
        likelihood = GompertzTimes(*rows) if self.dist == "gompertz" else AcceleratedTimes(*rows, self.dist)
        self._distribution = likelihood.without_rows()
        return likelihood

    def _maximise(self, settings: Settings, starts: Sequence[Array]) -> Solution:
        """The generalised gamma has ridges, above all with delayed entry, so it also climbs from its special cases."""
        if self.dist != "gengamma":
            return super()._maximise(settings, starts)
        own: Any = self._objective.likelihood
        if own.entry is None and (solution := super()._maximise(settings, starts)).peak.converged:
            return solution
        box, starts = Box(self._box.lower[:-1], self._box.upper[:-1]), list(starts)
        for dist, kappa in _NESTED_KAPPAS.items():
            likelihood = AcceleratedTimes(own.time, own.event, own.entry, own.weights, dist)
            peak = maximise(Objective(self._objective.predictors, likelihood), box, replace(settings, trace=None)).peak
            starts.append(np.append(peak.theta, kappa))
        return super()._maximise(settings, starts)

    def _notes(self, found: Any) -> list[str]:
        if self.dist == "gompertz":
            return ["Coefficients are log hazard ratios: a positive one shortens survival."]
        return ["Coefficients are log time ratios (accelerated failure time): a positive one lengthens survival."]


survreg = entry_point(SurvReg, "survreg")

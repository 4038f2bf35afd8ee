"""Parametric survival times: the search, the curves and the quantiles."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..._data.columns import require
from ..._engine.newton import Settings
from ..._engine.objective import Box, Objective
from ..._engine.search import Solution, maximise
from ..._fit.estimate import Estimate
from ..._fit.fit import EffectScale, Fit
from ..._fit.law import Law
from ..._fit.problem import Problem
from ..._layout.structure import Structure
from ..._rows.partitions import summed
from ..._rows.rows import Rows, fitted_rows
from ..._rows.sample import Sample
from ..._types import Array
from ..._warnings import Diagnostic, note
from ..event_times import EventTimes, count_events
from ..residuals import scaled_scores
from .likelihood import LAWS, AcceleratedTimes, GompertzTimes, SurvivalTimes

DISTRIBUTIONS = (*LAWS, "gompertz")
_NESTED_KAPPAS = {"lognormal": 0.0, "weibull": 1.0}
_SPECIAL_CASES = {
    "weibull": ("exponential",),
    "gompertz": ("exponential",),
    "gengamma": ("weibull", "exponential", "lognormal"),
}


@dataclass(frozen=True)
class ParametricSurvival(EventTimes):
    takes_partitions: ClassVar[bool] = True
    beyond_follow_up: ClassVar[str] = (
        "The result there rests on the assumed distribution alone: compare other choices of dist."
    )

    dist: str = "weibull"
    last_time: float = math.inf  # of follow-up

    def settled(self, sample: Sample) -> ParametricSurvival:
        return replace(self, last_time=float(sample.y.max()))

    def select(self, sample: Sample) -> Sample:
        problem = f"The time {sample.specification.response.label} must be positive in a parametric model"
        require(sample.y > 0, sample.y, sample.index, problem, "Correct those rows, leave them out, or use phreg.")
        if (entry := sample.arguments.get("entry")) is not None:
            require(entry >= 0, entry, sample.index, "entry must not be negative", "Use 0 where there is no delay.")
        return super().select(sample)

    def likelihood(self, sample: Sample, has_constant: bool, earlier: Structure | None) -> SurvivalTimes:
        times = self._times(sample.y, sample.arguments["status"] == 1, sample.arguments.get("entry"), sample.weights)
        if sample.is_part and isinstance(times, GompertzTimes):
            times.span = self.last_time
        return times

    def maximise(self, problem: Problem, settings: Settings, starts: Sequence[Array]) -> Solution:
        """The generalised gamma has ridges, above all with delayed entry, so it also climbs from its special cases."""
        if self.dist != "gengamma":
            return super().maximise(problem, settings, starts)
        own = _fitted_times(rough := problem.objective.subsample)
        if own.entry is None and (solution := super().maximise(problem, settings, starts)).peak.converged:
            return solution
        box, starts = Box(problem.box.lower[:-1], problem.box.upper[:-1]), list(starts)
        for dist, kappa in _NESTED_KAPPAS.items():
            likelihood = AcceleratedTimes(own.time, own.event, own.entry, own.weights, dist)
            peak = maximise(Objective(rough.predictors, likelihood), box, replace(settings, trace=None)).peak
            starts.append(np.append(peak.theta, kappa))
        return super().maximise(problem, settings, starts)

    def review(self, problem: Problem, solution: Solution, estimate: Estimate, cov_type: str) -> Iterator[Diagnostic]:
        if self.dist == "gompertz":
            text = "Coefficients are log hazard ratios: a positive one shortens survival."
        else:
            text = "Coefficients are log time ratios (accelerated failure time): a positive one lengthens survival."
        yield note("coefficient_scale", text)

    def quantities(self, fit: Fit) -> tuple[str, ...]:
        return ("median", "quantile", "linear", "survival", "hazard", "cumhaz")

    def quantity(self, fit: Fit, which: str, eta: Sequence[Array], extra: Array, rows: Rows, **options: Any) -> Array:
        if which == "linear":
            return eta[0]
        law = self._distribution(fit)
        with np.errstate(all="ignore"):
            if which in ("median", "quantile"):
                return law.quantile(options.get("q", 0.5), eta[0], extra)
            time = self.times(fit, rows)
            if which == "hazard":
                require(time > 0, time, rows.index, "time must be positive for a hazard", "Choose a later time.")
                return law.hazard(time, eta[0], extra)
            hazard = law.cumulative_hazard(_not_negative(time), eta[0], extra)
            return hazard if which == "cumhaz" else np.exp(-hazard)

    def cumulative_hazard(self, fit: Fit, times: Array, eta: Array, rows: Rows) -> Array:
        extra, each = fit.structure.extra(fit.theta), eta.repeat(times.shape[1])
        with np.errstate(all="ignore"):
            hazard = self._distribution(fit).cumulative_hazard(_not_negative(times).ravel(), each, extra)
        return hazard.reshape(times.shape)

    def last_times(self, fit: Fit, rows: Rows) -> float:
        return self.last_time

    def expected_events(self, fit: Fit) -> Array:
        sample = fit.sample_for("A residual")
        times = np.column_stack((sample.arguments.get("entry", np.zeros(len(sample.y))), sample.y))
        return np.diff(self.cumulative_hazard(fit, times, fit.objective.eta(fit.theta)[0], fitted_rows(sample)))[:, 0]

    @property
    def is_accelerated(self) -> bool:
        return self.dist != "gompertz"

    def effect_scale(self, fit: Fit) -> EffectScale:
        return EffectScale("time ratio" if self.is_accelerated else "hazard ratio", "linear", True)

    def working_residuals(self, fit: Fit) -> Array:
        return scaled_scores(fit)

    def facts(self, fit: Fit) -> list[tuple[str, str]]:
        return [
            ("Distribution", self.dist),
            ("Coefficients", f"log {self.effect_scale(fit).name}s"),
            ("No. Events", f"{_n_events(fit):.10g}"),
        ]

    def law(self, problem: Problem | None) -> Law:
        return Law(self.dist, special_cases=_SPECIAL_CASES.get(self.dist, ()))

    def _times(self, time: Array, event: Array, entry: Array | None, weights: Array | None) -> SurvivalTimes:
        rows = time, event, entry, weights
        return GompertzTimes(*rows) if self.dist == "gompertz" else AcceleratedTimes(*rows, self.dist)

    def _distribution(self, fit: Fit) -> SurvivalTimes:
        """The likelihood of one stand-in row, for its formulas. Gompertz's measures gamma by that row's time."""
        time = 1 / fit.structure.extras[0].unit if self.dist == "gompertz" else 1.0
        return self._times(np.array([time]), np.ones(1, bool), None, None)


def _fitted_times(objective: Objective) -> SurvivalTimes:
    assert isinstance(objective.likelihood, SurvivalTimes)
    return objective.likelihood


@summed
def _n_events(fit: Fit) -> float:
    return count_events(fit.sample)


def _not_negative(time: Array) -> Array:
    if (time < 0).any():
        raise ValueError(f"A time must not be negative, but one is {time.min():g}. Survival starts from time 0.")
    return time

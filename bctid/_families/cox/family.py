"""Cox's model: its rows, and its predictions, whose curves carry the baseline hazard's own error."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.duration import hazard_regression

from ..._data.columns import coded, require
from ..._fit.checks import HazardCheck
from ..._fit.fit import EffectScale, Fit
from ..._fit.law import Law
from ..._fit.problem import Problem
from ..._layout.structure import Structure
from ..._prediction.strata import LOADING
from ..._rows.rows import Rows
from ..._rows.sample import Sample
from ..._types import Array
from ..._warnings import InferenceWarning, warn
from ..event_times import EventTimes, count_events, events
from ..null_model import llf_without_effects
from ..statsmodels_fits import quietly, repeated_rows
from .baseline import Steps, baseline, by_stratum, event_times, partial_likelihood
from .likelihood import PartialLikelihood
from .proportionality import check_hazards
from .risk_sets import merge_near_ties

_MOST_TIED_EVENTS = 5e7
_CURVES = ("survival", "cumhaz")
_NO_HAZARD = -1000.0  # its exponential is 0


@dataclass(frozen=True)
class Cox(EventTimes):
    hides_intercept: ClassVar[bool] = True
    row_labels: ClassVar[tuple[str, ...]] = ("strata",)
    relative_quantities: ClassVar[tuple[str, ...]] = ("linear", "hr")
    has_smooth_quantiles: ClassVar[bool] = False
    beyond_follow_up: ClassVar[str] = (
        "A Cox curve is only held level there, which overstates survival. To extrapolate, use survreg."
    )

    ties: str = "breslow"

    def select(self, sample: Sample) -> Sample:
        sample = super().select(_with_merged_times(sample))
        counts, status = sample.frequency, sample.arguments["status"]
        if self.ties == "efron" and counts is not None:
            remedy = "Use ties='breslow', or prob_weights for sampling weights."
            problem = "Under Efron's method freq_weights count tied events, so they must be whole numbers"
            require(status * counts % 1 == 0, counts, sample.index, problem, remedy)
            if count_events(sample) > _MOST_TIED_EVENTS:
                raise ValueError(f"freq_weights add up to too many events for Efron's method. {remedy}")
        return sample

    def likelihood(self, sample: Sample, has_constant: bool, earlier: Structure | None) -> PartialLikelihood:
        labels, event = sample.arguments.get("strata"), sample.arguments["status"] == 1
        strata, efron = None if labels is None else coded(labels)[0], self.ties == "efron"
        return PartialLikelihood(
            sample.y, event, sample.arguments.get("entry"), strata, efron, sample.weights, sample.frequency
        )

    def quantities(self, fit: Fit) -> tuple[str, ...]:
        return ("linear", "hr", *_CURVES, "quantile")

    def unused(self, fit: Fit, which: str, observations: bool) -> Mapping[str, str]:
        unused = dict(super().unused(fit, which, observations))
        if which in ("linear", "hr"):
            unused["strata"] = "a stratum has its own baseline, which only a curve or a quantile uses"
        return unused

    def check_average(self, fit: Fit, which: str, rows: Rows) -> None:
        # A stratum's baseline has one error, which its rows must share.
        if which in _CURVES and any(len(np.unique(at)) > 1 for _, _, at in self._places(fit, rows)):
            raise ValueError("The rows of an averaged curve must share one time. Give it as a number, as in time=5.")

    def adjusted(
        self, fit: Fit, which: str, rows: Rows, eta: Array, jacobian: Array | None
    ) -> tuple[Array, Array | None]:
        """A curve's predictor is the log of the row's cumulative hazard."""
        if which not in _CURVES:
            return eta, jacobian
        eta, jacobian = eta.copy(), None if jacobian is None else jacobian.copy()
        for own, steps, at in self._places(fit, rows):
            eta[own] = np.where(at > 0, eta[own] + steps["log_hazard"][at], _NO_HAZARD)
            if jacobian is not None:
                jacobian[:, own] = np.where(at > 0, jacobian[:, own] - steps["slopes"][:, at], 0.0)
        return eta, jacobian

    def nuisance(self, fit: Fit) -> tuple[float, float]:
        """The error of the log baseline hazard, in its own standard errors."""
        return 0.0, 1.0

    def quantity(self, fit: Fit, which: str, eta: Sequence[Array], extra: Array, rows: Rows, **options: Any) -> Array:
        if which == "quantile":
            return _quantile(fit, options["q"], eta[0], rows)
        if which == "linear":
            return eta[0]
        log_hazard = eta[0].copy()
        if which in _CURVES and extra[-1]:
            error = extra[-1] * rows.arguments.get(LOADING, np.ones(len(log_hazard)))
            for own, steps, at in self._places(fit, rows):
                log_hazard[own] += error[own] * np.sqrt(steps["variance"][at])
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(log_hazard)) if which == "survival" else np.exp(log_hazard)

    def cumulative_hazard(self, fit: Fit, times: Array, eta: Array, rows: Rows) -> Array:
        log_hazard = np.empty(times.shape)
        for own, steps in by_stratum(fit, rows):
            log_hazard[own] = steps["log_hazard"][np.searchsorted(steps["time"], times[own], "right")]
        with np.errstate(over="ignore"):
            return np.exp(log_hazard + eta[:, None])

    def last_times(self, fit: Fit, rows: Rows) -> Array:
        last = np.empty(len(rows.index))
        for own, steps in by_stratum(fit, rows):
            last[own] = steps["end"]
        return last

    def event_times(self, fit: Fit) -> Array:
        return event_times(fit)

    def expected_events(self, fit: Fit) -> Array:
        return partial_likelihood(fit).expected_events(fit.objective.eta(fit.theta)[0])

    def effect_scale(self, fit: Fit) -> EffectScale:
        return EffectScale("hazard ratio", "linear", True)

    def working_residuals(self, fit: Fit) -> Array:
        """Over the mean expected count, since a row that leaves early has almost none of its own."""
        return (events(fit) - self.expected_events(fit)) / np.average(events(fit), weights=fit.sample.weights)

    def outcome_arguments(self, fit: Fit) -> tuple[str, ...]:
        return (*super().outcome_arguments(fit), "strata")

    def check_hazards(self, fit: Fit, transform: Any) -> HazardCheck:
        return check_hazards(fit, transform)

    def auxiliary_fit(self, fit: Fit, design: pd.DataFrame, start: Array) -> Any:
        sample, kind, likelihood = fit.sample, fit.covariance, partial_likelihood(fit)
        if sample.probability is not None or len(kind.groups) > 1 or kind.design is not None:
            raise ValueError("aux_results: statsmodels' PHReg has no prob_weights, survey design or two-way clusters.")
        rows = repeated_rows(sample.frequency, len(design))
        if kind.robust:  # statsmodels gives a row that is in no risk set a score of NaN
            rows = rows[(likelihood.sets.first < likelihood.sets.stop)[rows]]
        entry, offset = (
            sample.arguments[name][rows] if name in sample.arguments else None for name in ("entry", "offset")
        )
        origin = min(0.0, sample.y.min() if entry is None else entry.min())  # statsmodels refuses negative times
        entry = None if entry is None else np.nextafter(entry - origin, np.inf)  # and has a row at risk at its entry
        time = pd.Series(sample.y - origin, design.index, name=sample.specification.response.label).iloc[rows]
        status, strata = sample.arguments["status"][rows], likelihood.strata[rows]
        groups = kind.groups[0][rows] if kind.groups else np.arange(len(rows)) if kind.robust else None
        with quietly():
            model = hazard_regression.PHReg(time, design.iloc[rows], status, entry, strata, offset, self.ties)
            return model.fit(groups, start_params=start, maxiter=1, tol=np.inf)

    def facts(self, fit: Fit) -> list[tuple[str, str]]:
        facts = [
            ("Ties", self.ties.capitalize()),
            ("Coefficients", "log hazard ratios"),
            ("No. Events", f"{count_events(fit.sample):.10g}"),
        ]
        if "strata" in fit.sample.arguments:
            facts.append(("No. Strata", str(partial_likelihood(fit).strata.max() + 1)))
        return facts

    def law(self, problem: Problem | None) -> Law:
        untied = False  # the two methods are then one
        if problem is not None and problem.has_data and problem.sample.frequency is None:
            times = problem.sample.y[problem.sample.arguments["status"] == 1]
            untied = len(np.unique(times)) == len(times)
        return Law("Cox", fixed={} if untied else {"ties": self.ties}, partial=True)

    def statistics(self) -> Iterable[Callable[[Fit], object]]:
        return (baseline, llf_without_effects)

    def _places(self, fit: Fit, rows: Rows) -> Iterator[tuple[Array | slice, Steps, Array]]:
        """For each stratum: its rows, its hazard, and the step that each of those rows' times has reached."""
        time = self.times(fit, rows)
        for own, steps in by_stratum(fit, rows):
            yield own, steps, np.searchsorted(steps["time"], time[own], "right")


def _quantile(fit: Fit, q: float, eta: Array, rows: Rows) -> Array:
    needed, times = np.log(-np.log1p(-q)) - eta, np.empty(len(eta))
    for own, steps in by_stratum(fit, rows):
        times[own] = np.append(steps["time"], np.nan)[np.searchsorted(steps["log_hazard"][1:], needed[own])]
    if unreached := int(np.isnan(times).sum()):
        warn(
            f"In {unreached} of {len(times)} rows the survival curve does not fall to {1 - q:g} by the last event, "
            f"so the {q:g} quantile is NaN. Ask for a smaller q, or extrapolate with survreg.",
            InferenceWarning,
        )
    return times


def _with_merged_times(sample: Sample) -> Sample:
    """Only the order of the times counts, so rounding error must not decide it."""
    entry = sample.arguments.get("entry")
    given = np.array([sample.y] if entry is None else [sample.y, entry])
    merged = merge_near_ties(given)
    if np.array_equal(merged, given):
        return sample
    arguments = sample.arguments if entry is None else {**sample.arguments, "entry": merged[1]}
    merged_sample = replace(sample, y=merged[0], arguments=arguments)
    return merged_sample.noting("merged_times", "Times that differ only by rounding error are taken as tied.")

"""What the models of times to an event share: the checks of their rows, their curves and their residuals."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from .._data.columns import as_numbers, require, require_finite
from .._face.binding import method
from .._face.results import PowerResults
from .._fit.checks import Outcomes
from .._fit.fit import Family, Fit
from .._prediction import delta
from .._prediction.predictions import predict_quantile
from .._prediction.predictors import predictor_values
from .._prediction.questions import ask
from .._rows.rows import Rows
from .._rows.sample import Sample
from .._types import Array
from .cox.risk_sets import merge_near_ties
from .residuals import normal_scores

CURVES = ("survival", "cumhaz", "hazard")


@dataclass(frozen=True)
class EventTimes(Family):
    """The sample has a `status` in every row, and its response as the default `time` of a prediction."""

    corrects_clusters: ClassVar[bool] = False  # as in R
    beyond_follow_up: ClassVar[str]  # what a curve rests on there

    @abstractmethod
    def cumulative_hazard(self, fit: Fit, times: Array, eta: Array, rows: Rows) -> Array:
        """At the estimates, for (rows, times)."""

    @abstractmethod
    def expected_events(self, fit: Fit) -> Array:
        """Each fitted row's cumulative hazard while it is at risk."""

    @abstractmethod
    def last_times(self, fit: Fit, rows: Rows) -> Array | float:
        """The end of follow-up for each row."""

    def event_times(self, fit: Fit) -> Array:
        return np.unique(fit.sample_for("A curve at the fitted times").y[events(fit)])

    def select(self, sample: Sample) -> Sample:
        time = sample.y
        status = _checked_status(time, sample.arguments, sample.index, sample.specification.response.label)
        if not (status.any() or sample.is_part):
            raise ValueError("There are no events: status is 0 in every fitted row. Check its coding (1 is an event).")
        if "status" not in sample.specification.argument_columns:
            text = "No status= was given, so every time is taken as an event, and none as censored."
            sample = sample.noting("all_events", text)
        return replace(sample, arguments={**sample.arguments, "status": status, "time": time})

    def row_numbers(self, which: str) -> tuple[str, ...]:
        return ("offset", "time")

    def unused(self, fit: Fit, which: str, observations: bool) -> Mapping[str, str]:
        return (
            {} if which in CURVES else {"time": "for the probability of surviving to that time, pass which='survival'"}
        )

    def risk_quantity(self, fit: Fit) -> str:
        return "survival"

    def quantity_name(self, fit: Fit, which: str, response: str) -> str:
        names = {"survival": "probability of survival", "cumhaz": "cumulative hazard", "hazard": "hazard"}
        return names.get(which) or super().quantity_name(fit, which, response)

    def times(self, fit: Fit, rows: Rows) -> Array:
        """The time at which each row's curve is wanted."""
        if "time" not in rows.arguments:
            raise ValueError("A survival or hazard needs time=: a number, a column's name or a value for each row.")
        if not delta.probing.get():
            self.warn_beyond_follow_up(fit, rows.arguments["time"], rows)
        return rows.arguments["time"]

    def warn_beyond_follow_up(self, fit: Fit, times: Array, rows: Rows) -> None:
        last = np.broadcast_to(self.last_times(fit, rows), times.shape)
        if (beyond := times > last).any():
            rows.warn_once(
                "follow-up",
                f"The time {times[beyond][0]:g} is beyond the end of follow-up, {last[beyond][0]:g}, in {beyond.sum()} "
                f"of {len(times)} rows. {self.beyond_follow_up}",
            )

    def quantile_residuals(self, fit: Fit, rng: np.random.Generator) -> Array:
        """A censored row is given a time beyond its own, drawn from the fit."""
        event = events(fit)
        return normal_scores(np.exp(-self.expected_events(fit)) * np.where(event, 1.0, rng.uniform(size=len(event))))

    def censored(self, fit: Fit) -> Array:
        return ~events(fit)

    def outcome_arguments(self, fit: Fit) -> tuple[str, ...]:
        return ("status", "entry")

    def outcomes(self, fit: Fit, rows: Rows, y: Array, eta: Array) -> Outcomes:
        name, entry, labels = (
            rows.specification.response.label,
            rows.arguments.get("entry"),
            rows.arguments.get("strata"),
        )
        require_finite(y, f"The time {name}", rows.index)
        event = _checked_status(y, rows.arguments, rows.index, name) == 1
        times = merge_near_ties(np.array([y] if entry is None else [y, entry]))
        strata = None if labels is None else pd.factorize(labels)[0]
        risk = -eta if self.is_accelerated else eta
        return Outcomes(np.arange(len(y)), risk, times[0], event, None if entry is None else times[1], strata)

    @property
    def is_accelerated(self) -> bool:
        """Whether a larger predictor lengthens survival."""
        return False


def _checked_status(time: Array, arguments: Mapping[str, Any], index: pd.Index, name: str) -> Array:
    status, entry = arguments.get("status", np.ones(len(time))), arguments.get("entry")
    remedy = "Say which value marks an event, as in status=data.status == 2."
    require((status == 0) | (status == 1), status, index, "status must be 0/1 or boolean (1 is an event)", remedy)
    if entry is not None:
        remedy = "A row is at risk on (entry, exit]: correct those rows, or leave them out with subset=."
        require(entry < time, np.column_stack((entry, time)), index, f"entry must be before the exit {name}", remedy)
    return status


def events(fit: Fit) -> Array:
    return np.asarray(fit.sample_for("A residual").arguments["status"] == 1)


def count_events(sample: Sample) -> float:
    status = sample.arguments["status"]
    return float(status.sum() if sample.frequency is None else status @ sample.frequency)


class SurvivalResults(PowerResults):
    """The results of a model for times to an event."""

    predict_quantile = method(predict_quantile)

    @property
    def _family(self) -> EventTimes:
        assert isinstance(self._fit.family, EventTimes)
        return self._fit.family

    @property
    def martingale_residuals(self) -> pd.Series:
        """Each row's status less its expected number of events while at risk."""
        return self._by_row(events(self._fit) - self._family.expected_events(self._fit))

    resid = martingale_residuals

    @property
    def resid_deviance(self) -> pd.Series:
        """The martingale residuals, made more nearly symmetric."""
        martingale = self.martingale_residuals
        deviance = -2 * (martingale + special.xlogy(events(self._fit), self._family.expected_events(self._fit)))
        return np.sign(martingale) * np.sqrt(np.maximum(deviance, 0.0))

    def predict_survival(self, new: Any = None, times: Any = None, **options: Any) -> pd.DataFrame:
        """Survival curves, from time 0.

        Parameters
        ----------
        new : DataFrame, dict or anything with ``to_pandas()``, optional
            The rows; the default is the fitted ones.
        times : float or array_like, optional
            The default is every distinct time of an event.
        **options
            Per-row arguments, as in `predict`.

        Returns
        -------
        pandas.DataFrame
            A row for each row given, and a column for each time.
        """
        fit, family = self._fit, self._family
        at = family.event_times(fit) if times is None else np.atleast_1d(as_numbers(times, "times"))
        if at.ndim > 1 or not len(at) or np.isnan(at).any():
            raise ValueError("times must be a number or a list of numbers, with none missing.")
        if options.get("time") is not None:
            raise TypeError("predict_survival takes times=, a list for all rows. For a time in each row, use predict.")
        rows = ask(fit, new, "survival", options).rows
        if times is not None:
            family.warn_beyond_follow_up(fit, np.full(len(rows.index), at.max()), rows)
        eta = predictor_values(fit, "linear", rows)[0]
        hazard = family.cumulative_hazard(fit, np.broadcast_to(at, (len(eta), len(at))), eta, rows)
        return pd.DataFrame(rows.spread(np.exp(-hazard)), rows.all_index, pd.Index(at, name="time"))

"""What the results of survival models share: residuals and survival curves."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._formula.columns import as_numbers
from .._formula.rows import Rows
from .._types import Array
from . import delta
from .base import PowerResults
from .quantiles import check_probabilities


def normal_scores(upper_tail: Array) -> Array:
    """The standard normal values with these probabilities above them."""
    return -special.ndtri(np.clip(upper_tail, 1e-300, 1 - 1e-16))


def one_probability(q: Any) -> float:
    if q is None or np.size(q) != 1:
        raise ValueError("which='quantile' takes one probability, as in q=0.25. For several, use predict_quantile.")
    return float(check_probabilities(q)[0])


def stepped_probability(q: Any) -> float:
    """The probability of a quantile that moves in steps, and so has no derivative for the delta method."""
    if delta.probing.get():
        raise ValueError("This model's quantiles move in steps, so they have no standard error. Use bootstrap.")
    return one_probability(q)


class SurvivalResults(PowerResults):
    """The results of a model for times to an event. A subclass gives `_expected_events`."""

    _row_numbers: tuple[str, ...] = ("offset", "time")
    _beyond_follow_up = "The result there rests on the assumed distribution alone: compare other choices of dist."

    @property
    def martingale_residuals(self) -> pd.Series:
        """Each row's status less its expected number of events while at risk."""
        return pd.Series(self._likelihood.event - self._expected_events(), self.model._sample.index)

    resid = martingale_residuals

    @property
    def resid_deviance(self) -> pd.Series:
        """The martingale residuals, made more nearly symmetric."""
        martingale = self.martingale_residuals
        deviance = -2 * (martingale + special.xlogy(self._likelihood.event, self._expected_events()))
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
        at = self._event_times() if times is None else np.atleast_1d(as_numbers(times, "times"))
        if at.ndim > 1 or not len(at) or np.isnan(at).any():
            raise ValueError("times must be a number or a list of numbers, with none missing.")
        if options.get("time") is not None:
            raise TypeError("predict_survival takes times=, a list for all rows. For a time in each row, use predict.")
        rows = self._rows(new, options)
        for name in options:
            raise TypeError(f"predict_survival takes no option {name!r}.")
        if times is not None:
            self._warn_beyond_follow_up(np.full(len(rows.index), at.max()), rows)
        eta = self._eta(rows, self._estimate.theta)[0]
        hazard = self._cumulative_hazard(np.broadcast_to(at, (len(eta), len(at))), eta, rows)
        return pd.DataFrame(rows.spread(np.exp(-hazard)), rows.all_index, pd.Index(at, name="time"))

    def _cumulative_hazard(self, times: Array, eta: Array, rows: Rows) -> Array:
        """At the estimates, for (rows, times)."""
        raise NotImplementedError

    def _expected_events(self) -> Array:
        raise NotImplementedError

    def _unused(self, which: str, observations: bool) -> dict[str, str]:
        if which in ("survival", "cumhaz", "hazard"):
            return {}
        return {"time": "for the probability of surviving to that time, pass which='survival'"}

    def _last_times(self, rows: Rows) -> Array | float:
        """The end of follow-up for each row; inf if it is not known."""
        raise NotImplementedError

    def _warn_beyond_follow_up(self, times: Array, rows: Rows) -> None:
        last = np.broadcast_to(self._last_times(rows), times.shape)
        if (beyond := times > last).any():
            rows.warn_once(
                "follow-up",
                f"The time {times[beyond][0]:g} is beyond the end of follow-up, {last[beyond][0]:g}, in {beyond.sum()} "
                f"of {len(times)} rows. {self._beyond_follow_up}",
            )

    def _event_times(self) -> Array:
        return np.unique(self._likelihood.time[self._likelihood.event])

    @property
    def _likelihood(self) -> Any:
        return self._fitted_model("A residual, or a curve at the fitted times,")._objective.likelihood

    def _times(self, rows: Rows) -> Array:
        if "time" not in rows.arguments:
            raise ValueError("A survival or hazard needs time=: a number, a column's name or a value for each row.")
        if not delta.probing.get():
            self._warn_beyond_follow_up(rows.arguments["time"], rows)
        return rows.arguments["time"]

    def _quantile_residuals(self, rng: np.random.Generator) -> Array:
        """A censored row is given a time beyond its own, drawn from the fit."""
        event = self._likelihood.event
        return normal_scores(np.exp(-self._expected_events()) * np.where(event, 1.0, rng.uniform(size=len(event))))

    def _censored(self) -> Array:
        return ~self._likelihood.event

"""Results of `survreg`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._formula.columns import require
from .._formula.rows import Rows
from .._types import Array
from . import quantiles
from .survival import SurvivalResults


class SurvRegResults(SurvivalResults):
    """A fitted parametric survival model. `params` ends with `sigma`, `sigma` and `kappa`, or Gompertz's `gamma`.

    `predict` takes ``which="median"`` (the default), ``"quantile"`` with `q`, or ``"linear"``; or ``"survival"``,
    ``"hazard"`` or ``"cumhaz"`` with `time`. All are from time 0, whatever the entry.
    """

    _quantities = ("median", "quantile", "linear", "survival", "hazard", "cumhaz")

    predict_quantile = quantiles.predict_quantile

    def _quantity(self, which: str, eta: Sequence[Array], extra: Array, rows: Rows, q: Any = None) -> Array:
        if (which == "quantile") == (q is None) or np.size(q) != 1:
            raise ValueError("which='quantile' takes one probability, as in q=0.25, and no other choice takes q.")
        if which == "linear":
            return eta[0]
        law = self.model._distribution
        with np.errstate(all="ignore"):
            if which in ("median", "quantile"):
                return law.quantile(0.5 if q is None else quantiles.check_probabilities(q)[0], eta[0], extra)
            time = self._times(rows)
            if which == "hazard":
                require(time > 0, time, rows.index, "time must be positive for a hazard", "Choose a later time.")
                return law.hazard(time, eta[0], extra)
            hazard = law.cumulative_hazard(_not_negative(time), eta[0], extra)
            return hazard if which == "cumhaz" else np.exp(-hazard)

    def _cumulative_hazard(self, times: Array, eta: Array, rows: Rows | None = None) -> Array:
        extra, each = self._extra(self._estimate.theta), eta.repeat(times.shape[1])
        with np.errstate(all="ignore"):
            hazard = self.model._distribution.cumulative_hazard(_not_negative(times).ravel(), each, extra)
        return hazard.reshape(times.shape)

    def _last_times(self, rows: Rows) -> float:
        return np.inf if self.model._sample is None else float(self.model._sample.y.max())

    def _expected_events(self) -> Array:
        time, entry = self._likelihood.time, self._likelihood.entry
        times = np.column_stack((np.zeros(len(time)) if entry is None else entry, time))
        return np.diff(self._cumulative_hazard(times, self.model._objective.eta(self._estimate.theta)[0]))[:, 0]

    @property
    def _effect_scale(self) -> tuple[str, str, bool]:
        return "hazard ratio" if self.model.dist == "gompertz" else "time ratio", "linear", True

    def _working_residuals(self) -> Array:
        """Each row's score over the mean information, since a censored row may have almost none of its own."""
        likelihood, theta = self._likelihood, self._estimate.theta
        with np.errstate(all="ignore"):
            rows = likelihood.pointwise(self.model._objective.eta(theta), self._extra(theta), slice(None), False)
        return rows.slope[0] / np.average(rows.information[0][0], weights=likelihood.weights)

    def _facts(self) -> list[tuple[str, str]]:
        return [
            ("Distribution", self.model.dist),
            ("Coefficients", f"log {self._effect_scale[0]}s"),
            ("No. Events", f"{self.model._n_events:.10g}"),
        ]


def _not_negative(time: Array) -> Array:
    if (time < 0).any():
        raise ValueError(f"A time must not be negative, but one is {time.min():g}. Survival starts from time 0.")
    return time

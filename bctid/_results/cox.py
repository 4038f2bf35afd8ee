"""Results of `phreg`."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from .._formula.rows import Rows, fitted_rows
from .._types import Array
from .._warnings import InferenceWarning, warn
from . import quantiles
from .base import PowerResults
from .conditional import ConditionalResults
from .prediction import given_rows
from .survival import SurvivalResults, stepped_probability

_CURVES = ("survival", "cumhaz")
_NO_HAZARD = -1000.0  # its exponential is 0
_STATSMODELS_NAMES = {"lhr": "linear", "surv": "survival"}


class Baseline(NamedTuple):
    """A stratum's curves at its event times, each including the jump there."""

    time: Array
    cumulative_hazard: Array
    survival: Array


class _Steps(NamedTuple):
    """A stratum's cumulative hazard for a predictor of 0. Each array but `time` starts before the first event."""

    time: Array
    log_hazard: Array
    variance: Array  # of the log, at known coefficients
    slopes: Array  # minus its derivatives in theta
    end: float = np.inf  # of follow-up


class PHRegResults(SurvivalResults, ConditionalResults):
    """A fitted Cox model.

    `predict` takes ``which="linear"`` (the default: the log hazard ratio) or ``"hr"``; or ``"survival"`` or
    ``"cumhaz"`` with `time`, or ``"quantile"`` with `q`, and any `strata`. statsmodels' `pred_type` and `endog`
    work too. A quantile is the first time at which the row's curve falls to 1 - q, and NaN if it never does.
    """

    _quantities = ("linear", "hr")  # the curves are apart, since their errors include the baseline's
    _row_labels = ("strata",)
    _beyond_follow_up = "A Cox curve is only held level there, which overstates survival. To extrapolate, use survreg."

    predict_quantile = quantiles.predict_quantile

    @property
    def baseline_cumulative_hazard(self) -> list[Baseline]:
        """For each stratum, in sorted order: the event times, and the cumulative hazard and survival at them.

        The baseline is a row whose linear predictor is 0: each `bt()` term at its centre, and every other column 0.
        """
        with np.errstate(over="ignore"):
            hazards = [np.exp(steps.log_hazard[1:]) for steps in self._steps]
        return [
            Baseline(s.time.copy(), hazard, np.exp(-hazard)) for s, hazard in zip(self._steps, hazards, strict=True)
        ]

    @property
    def score_residuals(self) -> pd.DataFrame:
        """Each row's share of the score, for each unit of its weight."""
        return self._by_parameter(self._fitted_model("A residual")._objective.scores(self._estimate.theta, 1.0))

    @property
    def schoenfeld_residuals(self) -> pd.DataFrame:
        """Each event's columns less their means over its risk set; NaN for a censored row.

        A power's column is its auxiliary column.
        """
        likelihood = self._likelihood
        eta, jacobians, _ = self.model._objective.linearise(self._estimate.theta, slice(None))
        residuals = np.full(jacobians[0].shape, np.nan)
        residuals[:, likelihood.events] = likelihood.schoenfeld(eta[0], jacobians[0])
        return self._by_parameter(residuals)

    def predict(self, new: Any = None, which: str | None = None, **options: Any) -> pd.Series:
        new, which = _translate(new, which, options)
        if which not in _CURVES:
            return super().predict(new, which, **options)
        rows = self._rows(new, options)
        for name in options:
            raise TypeError(f"A predicted curve takes no option {name!r}.")
        hazard = self._cumulative_hazard(self._times(rows)[:, None], self._eta(rows, self._estimate.theta)[0], rows)
        return rows.series(hazard[:, 0] if which == "cumhaz" else np.exp(-hazard[:, 0]))

    predict.__doc__ = PowerResults.predict.__doc__

    def get_prediction(
        self, new: Any = None, which: str | None = None, average: bool = False, *more: Any, **options: Any
    ) -> Any:
        """Predictions with confidence limits, which for a curve include the uncertainty of the baseline hazard.

        The arguments are those of `predict` and of `PowerResults.get_prediction`. The rows of an averaged curve must
        share one time and one stratum.
        """
        new, which = _translate(new, which, options)
        results = _Curves(self, average) if which in _CURVES else self
        return PowerResults.get_prediction(results, new, which, average, *more, **options)

    def _which(self, which: str | None) -> str:
        if which is not None and which not in (*self._quantities, "quantile"):
            raise ValueError(
                f"which must be 'linear' or 'hr', or in a prediction 'survival', 'cumhaz' or 'quantile', not {which!r}."
            )
        return which or "linear"

    def _quantity(self, which: str, eta: Sequence[Array], extra: Array, rows: Rows, q: Any = None) -> Array:
        if which == "quantile":
            return self._quantile(stepped_probability(q), eta[0], rows)
        if q is not None:
            raise TypeError("q is only for which='quantile'.")
        with np.errstate(over="ignore"):
            return eta[0] if which == "linear" else np.exp(eta[0])

    def _quantile(self, q: float, eta: Array, rows: Rows) -> Array:
        needed, times = np.log(-np.log1p(-q)) - eta, np.empty(len(eta))
        for own, steps in self._by_stratum(rows):
            times[own] = np.append(steps.time, np.nan)[np.searchsorted(steps.log_hazard[1:], needed[own])]
        if unreached := int(np.isnan(times).sum()):
            warn(
                f"In {unreached} of {len(times)} rows the survival curve does not fall to {1 - q:g} by the last event, "
                f"so the {q:g} quantile is NaN. Ask for a smaller q, or extrapolate with survreg.",
                InferenceWarning,
            )
        return times

    def _cumulative_hazard(self, times: Array, eta: Array, rows: Rows) -> Array:
        log_hazard = np.empty(times.shape)
        for own, steps in self._by_stratum(rows):
            log_hazard[own] = steps.log_hazard[np.searchsorted(steps.time, times[own], "right")]
        with np.errstate(over="ignore"):
            return np.exp(log_hazard + eta[:, None])

    def _by_stratum(self, rows: Rows) -> Iterator[tuple[Any, _Steps]]:
        levels, labels = self.model._levels, rows.arguments.get("strata")
        if (levels is None) != (labels is None):
            raise ValueError(
                "A curve needs strata= for the new rows if the model has strata, and otherwise takes none."
            )
        if labels is None:
            yield slice(None), self._steps[0]
            return
        codes = pd.Index(levels, tupleize_cols=False).get_indexer(labels)
        if (codes < 0).any():
            raise ValueError(f"strata has {labels.iloc[np.argmin(codes)]!r}, which is not among the fitted strata.")
        for code, own in pd.Series(codes).groupby(codes).indices.items():
            yield own, self._steps[code]

    @cached_property
    def _steps(self) -> list[_Steps]:
        likelihood, steps = self._likelihood, []
        (eta,), (jacobian,) = self._eta_jacobians(fitted_rows(self.model._sample))
        ends = pd.Series(likelihood.time).groupby(likelihood.strata).max()
        with np.errstate(all="ignore"):
            log_jump, variance, slopes = likelihood.jumps(eta, jacobian)
            for own, end in zip(itertools.starmap(slice, itertools.pairwise(likelihood.sets.edges)), ends, strict=True):
                logs = np.logaddexp.accumulate(log_jump[own])
                spread = np.exp(np.logaddexp.accumulate(2 * log_jump[own] + np.log(variance[own])) - 2 * logs)
                means = np.cumsum(slopes[:, own] * np.exp(log_jump[own] - logs[-1:]), axis=1) / np.exp(logs - logs[-1:])
                padded = np.append(-np.inf, logs), np.append(0.0, spread), np.insert(means, 0, 0.0, axis=1)
                steps.append(_Steps(likelihood.sets.times[own], *padded, end))
        return steps

    def _unused(self, which: str, observations: bool) -> dict[str, str]:
        unused = super()._unused(which, observations)
        if which in self._quantities:
            unused["strata"] = "a stratum has its own baseline, which only a curve or a quantile uses"
        return unused

    def _last_times(self, rows: Rows) -> Array:
        last = np.empty(len(rows.index))
        for own, steps in self._by_stratum(rows):
            last[own] = steps.end
        return last

    def _event_times(self) -> Array:
        return np.unique(np.concatenate([steps.time for steps in self._steps]))

    def _expected_events(self) -> Array:
        return self._likelihood.expected_events(self.model._objective.eta(self._estimate.theta)[0])

    def _by_parameter(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values.T @ self.model._chain(self._estimate.theta), self.model._sample.index, self._names)

    @property
    def _effect_scale(self) -> tuple[str, str, bool]:
        return "hazard ratio", "linear", True

    def _working_residuals(self) -> Array:
        """Over the mean expected count, since a row that leaves early has almost none of its own."""
        likelihood = self._likelihood
        return self.martingale_residuals.to_numpy() / np.average(likelihood.event, weights=likelihood.weights)

    def _facts(self) -> list[tuple[str, str]]:
        levels = self.model._levels
        return [
            ("Ties", self.model.ties.capitalize()),
            ("Coefficients", "log hazard ratios"),
            ("No. Events", f"{self.model._n_events:.10g}"),
            *([] if levels is None else [("No. Strata", str(len(levels)))]),
        ]


def _translate(new: Any, which: Any, options: dict[str, Any]) -> tuple[Any, Any]:
    """Take statsmodels' spellings out of `options`."""
    if "endog" in options:
        options["time"] = options.pop("endog")
    which = options.pop("pred_type", which)
    return given_rows(new, options), _STATSMODELS_NAMES.get(which, which)


class _Curves(PowerResults):
    """A fit seen with the log cumulative hazard as its predictor, and the baseline's own error as a standard extra."""

    _quantities = _CURVES
    _row_numbers, _row_labels = PHRegResults._row_numbers, PHRegResults._row_labels

    def __init__(self, fit: PHRegResults, average: bool) -> None:
        estimate = fit._estimate
        wider = replace(estimate, theta=np.append(estimate.theta, 0.0), theta_cov=block_diag(estimate.theta_cov, 1.0))
        super().__init__(fit.model, wider, fit._solution, fit._covariance)
        self._fit, self._average = fit, average

    def _eta_jacobians(self, rows: Rows) -> tuple[list[Array], list[Array]]:
        (eta,), (jacobian,) = self._fit._eta_jacobians(rows)
        time, self._error, places = self._fit._times(rows), np.empty(len(eta)), 0
        for own, steps in self._fit._by_stratum(rows):
            at = np.searchsorted(steps.time, time[own], "right")
            eta[own] = np.where(at > 0, eta[own] + steps.log_hazard[at], _NO_HAZARD)
            jacobian[:, own] = (jacobian[:, own] - steps.slopes[:, at]) * (at > 0)
            self._error[own], places = np.sqrt(steps.variance[at]), places + len(np.unique(at))
        if self._average and places > 1:
            raise ValueError(
                "The rows of an averaged curve must share one time and one stratum. Otherwise use bootstrap."
            )
        return [eta], [jacobian]

    def _quantity(self, which: str, eta: Sequence[Array], extra: Array, rows: Rows) -> Array:
        with np.errstate(over="ignore"):
            hazard = np.exp(eta[0] + extra[0] * self._error)
        return hazard if which == "cumhaz" else np.exp(-hazard)

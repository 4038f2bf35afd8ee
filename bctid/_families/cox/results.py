"""Results of `phreg`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import rv_discrete_float

from ..._face.habits import lender
from ..._face.results import PowerResults
from ..._prediction.questions import given_rows
from ..._rows.rows import fitted_rows
from ..._types import Array
from ..event_times import SurvivalResults
from ..null_model import ConditionalResults
from .baseline import baseline, by_stratum, partial_likelihood

_STATSMODELS_NAMES = {"lhr": "linear", "surv": "survival"}


class Baseline(NamedTuple):
    """A stratum's curves at its event times, each including the jump there."""

    time: Array
    cumulative_hazard: Array
    survival: Array


class PHRegResults(SurvivalResults, ConditionalResults):
    """A fitted Cox model.

    `predict` takes ``which="linear"`` (the default: the log hazard ratio) or ``"hr"``; or ``"survival"`` or
    ``"cumhaz"`` with `time`, or ``"quantile"`` with `q`, and any `strata`. statsmodels' `pred_type` and `endog`
    work too. A quantile is the first time at which the row's curve falls to 1 - q, and NaN if it never does.
    """

    @property
    def baseline_cumulative_hazard(self) -> list[Baseline]:
        """For each stratum, in sorted order: the event times, and the cumulative hazard and survival at them.

        The baseline is a row whose linear predictor is 0: each `bt()` term at its centre, and every other column 0.
        """
        strata = baseline(self._fit)["strata"]
        with np.errstate(over="ignore"):
            hazards = [np.exp(steps["log_hazard"][1:]) for steps in strata]
        return [Baseline(s["time"].copy(), hazard, np.exp(-hazard)) for s, hazard in zip(strata, hazards, strict=True)]

    @property
    def baseline_cumulative_hazard_function(self) -> dict[Any, Callable[[Any], Array]]:
        """`baseline_cumulative_hazard` as a step function of time, for each stratum's label; 0 if there are none."""
        labels, curves = baseline(self._fit)["levels"] or [0], self.baseline_cumulative_hazard
        return {label: partial(_step, curve) for label, curve in zip(labels, curves, strict=True)}

    @property
    def weighted_covariate_averages(self) -> list[Array]:
        """For each stratum with events: the means of the columns of `aux_results` over each event time's risk set."""
        return list(lender(self, "weighted_covariate_averages").weighted_covariate_averages)

    @property
    def standard_errors(self) -> pd.Series:
        """The same as `bse`."""
        return self.bse

    @property
    def covariance_type(self) -> str:
        """``"naive"``, or else the robust `cov_type`."""
        return self.cov_type if self._fit.robust else "naive"

    @property
    def groups(self) -> Array | None:
        """The fitted rows' clusters, as codes; None if the covariance has none."""
        return self.cov_kwds.get("groups")

    @property
    def score_residuals(self) -> pd.DataFrame:
        """Each row's share of the score, for each unit of its weight."""
        return self._by_parameter(self._fit.objective.scores(self._fit.theta, 1.0))

    @property
    def schoenfeld_residuals(self) -> pd.DataFrame:
        """Each event's columns less their means over its risk set; NaN for a censored row.

        A power's column is its auxiliary column.
        """
        likelihood = partial_likelihood(self._fit)
        eta, jacobians, _ = self._fit.objective.linearise(self._fit.theta, slice(None))
        residuals = np.full(jacobians[0].shape, np.nan)
        residuals[:, likelihood.events] = likelihood.schoenfeld(eta[0], jacobians[0])
        return self._by_parameter(residuals)

    def get_distribution(self) -> rv_discrete_float:
        """Each fitted row's distribution of survival times, as statsmodels' object with `mean`, `std` and `rvs`.

        The chance of outliving the stratum's last event is put at that event, so the mean is restricted to that time.
        """
        curves = self.predict_survival()
        last = np.full((len(curves), 1), np.nan)
        for own, steps in by_stratum(self._fit, fitted_rows(self._fit.sample)):
            last[own] = steps["time"][-1] if len(steps["time"]) else np.nan
        chances = -np.diff(curves.to_numpy()[:, :-1], prepend=1.0, append=0.0)
        return rv_discrete_float(np.minimum(curves.columns.to_numpy(), last), chances)

    def predict(self, new: Any = None, which: str | None = None, **options: Any) -> pd.Series:
        new, which = _translate(new, which, options)
        return super().predict(new, which, **options)

    predict.__doc__ = PowerResults.predict.__doc__

    def get_prediction(
        self, new: Any = None, which: str | None = None, average: bool = False, *more: Any, **options: Any
    ) -> Any:
        """Predictions with confidence limits, which for a curve include the uncertainty of the baseline hazard.

        The arguments are those of `predict` and of `PowerResults.get_prediction`. The rows of an averaged curve must
        share one time and one stratum.
        """
        new, which = _translate(new, which, options)
        return super().get_prediction(new, which, average, *more, **options)

    def _by_parameter(self, values: Array) -> pd.DataFrame:
        fit = self._fit
        return pd.DataFrame(values.T @ fit.structure.chain(fit.theta), fit.sample.index, fit.names)


def _step(curve: Baseline, time: Any) -> Array:
    hazard = np.append(0.0, curve.cumulative_hazard)[np.searchsorted(curve.time, time, "right")]
    return np.where(np.isnan(time), np.nan, hazard)


def _translate(new: Any, which: Any, options: dict[str, Any]) -> tuple[Any, Any]:
    """Take statsmodels' spellings out of `options`."""
    if "endog" in options:
        options["time"] = options.pop("endog")
    which = options.pop("pred_type", which)
    return given_rows(new, options), _STATSMODELS_NAMES.get(which, which)

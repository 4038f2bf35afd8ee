"""Parametric survival times, with right censoring and delayed entry."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from ..._engine.likelihood import Extra, Pointwise, RowLikelihood, deviation_importance
from ..._maths.differences import ExpDifferences
from ..._maths.scaling import box_cox, inverse_box_cox, mean_and_spread
from ..._types import Array
from . import log_time

_FEWER_TERMS = "The model can fit the event times exactly, or there are too few events: use fewer terms or more data."
_SIGMA = Extra("sigma", log=True, lower=-20.0, upper=10.0, remedy=_FEWER_TERMS)
_KAPPA = Extra(
    "kappa", lower=-12.0, upper=12.0, remedy="These data do not fix the shape: use dist='weibull' or 'lognormal'."
)
_LOST_AT_ENTRY = -1e9  # a log survival at entry beside which the row's own likelihood is rounding error

# For each accelerated-failure-time distribution, the law of its standardised log time and its extras.
LAWS: dict[str, tuple[log_time.LogTimeLaw, tuple[Extra, ...]]] = {
    "weibull": (log_time.EXTREME_VALUE, (_SIGMA,)),
    "exponential": (log_time.EXTREME_VALUE, ()),
    "lognormal": (log_time.NORMAL, (_SIGMA,)),
    "loglogistic": (log_time.LOGISTIC, (_SIGMA,)),
    "gengamma": (log_time.LOG_GAMMA, (_SIGMA, _KAPPA)),
}


class SurvivalTimes(RowLikelihood):
    """Rows are watched on (entry, time]; an entry of 0 is no delay."""

    per_row = ("time", "event", "entry")
    drift_cause = "those rows have no events (a monotone likelihood)"

    def __init__(self, time: Array, event: Array, entry: Array | None, weights: Array | None) -> None:
        super().__init__(len(time), weights)
        self.time, self.event, self.entry = time, event, entry

    @abstractmethod
    def cumulative_hazard(self, time: Array, eta: Array, extra: Array) -> Array:
        """From 0 to `time`."""

    @abstractmethod
    def hazard(self, time: Array, eta: Array, extra: Array) -> Array:
        """At `time`."""

    @abstractmethod
    def quantile(self, q: float, eta: Array, extra: Array) -> Array:
        """The time by which a share q has failed."""

    def explain_drift(self, rows: Array) -> str:
        if not self.event[rows].any():
            return self.drift_cause
        if self.entry is not None and (self.entry[rows] > 0).any():
            return "after their delayed entry only the far tail of the distribution is seen (another dist may fit)"
        return "the data do not bound it"

    def importance(self) -> Array | None:
        return deviation_importance(self.event.astype(float))

    def _crude_rate(self) -> float:
        watched = self.time if self.entry is None else self.time - self.entry
        return float(np.average(self.event, weights=self.weights) / np.average(watched, weights=self.weights))


class AcceleratedTimes(SurvivalTimes):
    """log time = eta + sigma * z. The extras are log sigma, then the shape of z, where the law has them."""

    def __init__(self, time: Array, event: Array, entry: Array | None, weights: Array | None, dist: str) -> None:
        super().__init__(time, event, entry, weights)
        self.dist, self.extras = dist, LAWS[dist][1]

    @property
    def law(self) -> log_time.LogTimeLaw:
        return LAWS[self.dist][0]

    def start(self) -> tuple[list[Array], list[float]]:
        logs = np.log(self.time)
        mean, spread = mean_and_spread(logs, self.weights)
        spread = (spread or 1.0) if self.extras else 1.0
        # The level at which a Weibull of this spread expects as many events as there are.
        rate = np.average(np.exp(np.minimum((logs - mean) / spread, 50.0)), weights=self.weights)
        level = spread * math.log(rate / np.average(self.event, weights=self.weights))
        return [logs + level], [math.log(spread), 0.5][: len(self.extras)]

    def pointwise(self, eta: Sequence[Array], extra: Array, rows: slice, expected: bool) -> Pointwise:
        event, log_sigma = self.event[rows], extra[0] if len(extra) else 0.0
        inverse = math.exp(-log_sigma)
        z = (np.log(self.time[rows]) - eta[0]) * inverse
        table = np.empty((6 if len(extra) == 2 else 3, len(z)))
        for part, function in ((np.flatnonzero(event), self.law.density), (np.flatnonzero(~event), self.law.survival)):
            table[:, part] = function(z[part], *extra[1:])
        cells = _chain(table, z, inverse)
        if self.entry is not None:
            late = np.flatnonzero(self.entry[rows] > 0)
            z = (np.log(self.entry[rows][late]) - eta[0][late]) * inverse
            table = self.law.survival(z, *extra[1:])
            table[0, table[0] < _LOST_AT_ENTRY] = np.nan
            for cell, before in zip(cells, _chain(table, z, inverse), strict=True):
                cell[late] -= before
        cells[0] -= event * log_sigma
        cells[3] -= event
        lines = [cells[1:3], cells[3:6], cells[6:]][: 1 + len(extra)]
        return Pointwise(cells[0], [line[0] for line in lines], [line[1:] for line in lines])

    def row_constants(self) -> Array:
        return np.where(self.event, -np.log(self.time), 0.0)

    def cumulative_hazard(self, time: Array, eta: Array, extra: Array) -> Array:
        z = (np.log(time) - eta) / _sigma(extra)
        return np.where(np.isinf(z), np.maximum(z, 0.0), np.maximum(-self.law.survival(z, *extra[1:])[0], 0.0))

    def hazard(self, time: Array, eta: Array, extra: Array) -> Array:
        slope = self.law.survival((np.log(time) - eta) / _sigma(extra), *extra[1:])[1]
        return np.maximum(-slope, 0.0) / (_sigma(extra) * time)

    def quantile(self, q: float, eta: Array, extra: Array) -> Array:
        return np.exp(eta + _sigma(extra) * self.law.quantile(np.array([q]), *extra[1:]))


def _sigma(extra: Array) -> float:
    return math.exp(extra[0]) if len(extra) else 1.0


def _chain(table: Array, z: Array, inverse: float) -> list[Array]:
    """From derivatives in z: the value, then for eta, log sigma and any shape, its slope and line of information."""
    value, slope, steep = table[:3]
    bend = steep * z - slope
    cells = [value, -inverse * slope, inverse**2 * steep, -z * slope, inverse * bend, z * bend]
    return cells if len(table) == 3 else [*cells, table[3], -inverse * table[4], -z * table[4], table[5]]


class GompertzTimes(SurvivalTimes):
    """The hazard is exp(eta + gamma * time). The extra is gamma times the longest time."""

    def __init__(self, time: Array, event: Array, entry: Array | None, weights: Array | None) -> None:
        super().__init__(time, event, entry, weights)
        self.span = float(time.max())
        self.extras = (Extra("gamma", unit=1 / self.span, upper=600.0, remedy=_FEWER_TERMS),)

    def start(self) -> tuple[list[Array], list[float]]:
        return [np.full(self.n_rows, math.log(self._crude_rate()))], [0.0]

    def pointwise(self, eta: Sequence[Array], extra: Array, rows: slice, expected: bool) -> Pointwise:
        event, time, gamma = self.event[rows], self.time[rows], float(extra[0])
        entry = 0.0 if self.entry is None else self.entry[rows]
        difference = ExpDifferences((time - entry) / self.span)
        time, entry = time / self.span, entry / self.span
        at_entry = self.span * np.exp(eta[0] + gamma * entry)
        # The integrals of the hazard times 1, t and t**2 over the time at risk.
        total, first = at_entry * difference(0.0, gamma), at_entry * difference(0.0, gamma, gamma)
        second = 2 * at_entry * difference(0.0, gamma, gamma, gamma) + entry * (2 * first + entry * total)
        first += entry * total
        value = event * (eta[0] + gamma * time) - total
        return Pointwise(value, [event - total, event * time - first], [[total], [first, second]])

    def cumulative_hazard(self, time: Array, eta: Array, extra: Array) -> Array:
        return np.exp(eta) * box_cox(time, extra[0] / self.span)

    def hazard(self, time: Array, eta: Array, extra: Array) -> Array:
        return np.exp(eta + extra[0] / self.span * time)

    def quantile(self, q: float, eta: Array, extra: Array) -> Array:
        return inverse_box_cox(-math.log1p(-q) * np.exp(-eta), extra[0] / self.span)

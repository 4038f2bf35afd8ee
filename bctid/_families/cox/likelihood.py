"""Cox's partial likelihood, with Breslow's or Efron's treatment of ties."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._engine.likelihood import Derivatives, Likelihood, deviation_importance
from ..._maths.levels import Levels
from ..._maths.linalg import cross_products
from ..._types import Array
from .risk_sets import Risks, RiskSets

_ROUNDING = 1e-13  # of a second moment; a variance below it is noise


class _State(NamedTuple):
    """The risk sets at one value of the predictor.

    Efron's method removes the fractions f = 0, 1/d, ... of d tied events from their risk set, which leaves a share s
    of its total risk. At each time, `once[j]` is the weighted sum of f**j / s, and `twice[j]` that of f**j / s**2.
    """

    risks: Risks
    value: float
    share: Array  # each event's part of its risk set's total, for each unit of its weight
    once: Sequence[Array]
    twice: Sequence[Array]


class PartialLikelihood(Likelihood):
    """Rows are at risk on (entry, time].

    Under Efron's method a row is `counts` tied rows, and tied rows share their mean weight, as in R's coxph.
    """

    drift_cause = "it orders the events perfectly (a monotone likelihood)"

    def __init__(
        self,
        time: Array,
        event: Array,
        entry: Array | None,
        strata: Array | None,
        efron: bool,
        weights: Array | None,
        counts: Array | None = None,
    ) -> None:
        super().__init__(len(time), weights)
        self.time, self.event, self.entry, self.efron, self._counts = time, event, entry, efron, counts
        self.strata = np.zeros(len(time), np.intp) if strata is None else strata
        self._weights = np.ones(len(time)) if weights is None else weights
        counted = event & (self._weights > 0)
        self.sets = RiskSets(time, counted, entry, self.strata)
        self.events = self.sets.order[counted[self.sets.order]][::-1].copy()  # their rows, in order of time
        self._slot = self.sets.stop[self.events] - 1
        self._starts = np.flatnonzero(np.diff(self._slot, prepend=-1))
        self._event_weights = self._weights[self.events]
        self._deaths = np.bincount(self._slot, self._event_weights)
        counts = np.bincount(self._slot, None if counts is None else counts[self.events]).astype(np.intp)
        self._tied = efron and bool((counts > 1).any())
        if self._tied:
            self._step_slot = np.repeat(np.arange(len(counts)), counts)
            self._step_starts = np.cumsum(counts) - counts
            position = np.arange(len(self._step_slot)) - self._step_starts[self._step_slot]
            self._fraction = position / counts[self._step_slot]
            self._step_weights = (self._deaths / counts)[self._step_slot]

    def start(self) -> tuple[list[Array], list[float]]:
        return [np.zeros(self.n_rows)], []

    def constant_within(self) -> Levels:
        """Rows that never share a risk set. These sets are finer than the user's strata where follow-up has gaps."""
        return Levels.of(self.sets.components())

    def explain_drift(self, rows: Array) -> str:
        return self.drift_cause if self.event[rows].any() else "those rows have no events (a monotone likelihood)"

    def _state(self, eta: Array) -> _State:
        risks = self.sets.at(eta, self._weights)
        log_share = (eta[self.events] - risks.top[self._slot]) - np.log(risks.total)[self._slot]
        value, share = float(self._event_weights @ log_share), np.exp(log_share)
        once = twice = [self._deaths]
        if self._tied:
            dying = np.add.reduceat(share * self._event_weights, self._starts)
            left = 1 - self._fraction * dying[self._step_slot]
            value -= float(self._step_weights @ np.log(left))
            first = self._step_weights / left
            once = [np.add.reduceat(first * self._fraction**j, self._step_starts) for j in range(2)]
            twice = [np.add.reduceat(first / left * self._fraction**j, self._step_starts) for j in range(3)]
        return _State(risks, value, share, once, twice)

    def _expected(self, state: _State, factor: Array | float = 1.0) -> Array:
        """Each row's cumulative hazard. Here and below, each event time's part is multiplied by its `factor`."""
        expected = state.risks.over_times((factor * state.once[0] / state.risks.total)[None])[0]
        if self._tied:
            expected[self.events] -= state.share * (factor * state.once[1])[self._slot]
        return expected

    def _means(self, state: _State, columns: Array) -> tuple[Array, Array]:
        """The columns' risk-weighted means at each time, and the part of them that the tied events supply."""
        means = state.risks.over_rows(columns if self.weights is None else columns * self.weights)
        means /= state.risks.total
        if not self._tied:
            return means, np.zeros(0)
        dying = columns.take(self.events, axis=1) * (state.share * self._event_weights)
        return means, np.add.reduceat(dying, self._starts, axis=1)

    def derivatives(
        self, eta: Sequence[Array], extra: Array, jacobians: Sequence[Array], rows: slice, expected: bool
    ) -> Derivatives:
        state, columns = self._state(eta[0]), jacobians[0]
        hazards = self._expected(state)
        slopes = (self.event - hazards) * self._weights
        return Derivatives(state.value, [slopes], columns @ slopes, self._information(state, columns, hazards))

    def information(self, eta: Array, columns: Array, factor: Array) -> Array:
        """The columns' variances in the risk sets, summed with a factor of 0 or more for each of `sets.times`."""
        state = self._state(eta)
        return self._information(state, columns, self._expected(state, factor), factor)

    def _information(self, state: _State, columns: Array, hazards: Array, factor: Array | float = 1.0) -> Array:
        moments = _gram(columns, hazards * self._weights)
        means, dying = self._means(state, columns)
        if self._tied:
            plain, cross, square = state.twice
            ratio = cross / plain
            information = moments - _gram(means - ratio * dying, factor * plain)
            information -= _gram(dying, factor * (square - ratio * cross))
        else:
            information = moments - _gram(means, factor * self._deaths)
        # Noise must not pass for curvature, or a coefficient that has leapt far out would seem to be at a peak.
        lost = information.diagonal() < _ROUNDING * moments.diagonal()
        information[lost] = information[:, lost] = 0.0
        return information

    def row_values(self, eta: Sequence[Array], extra: Array) -> Array:
        """An event's term of the partial likelihood, and 0 for a censored row. Tied events share Efron's correction."""
        state, values = self._state(eta[0]), np.zeros(self.n_rows)
        values[self.events] = np.log(state.share)
        if self._tied:
            dying = np.add.reduceat(state.share * self._event_weights, self._starts)
            logs = self._step_weights * np.log1p(-self._fraction * dying[self._step_slot])
            values[self.events] -= (np.add.reduceat(logs, self._step_starts) / self._deaths)[self._slot]
        return values

    def scores(
        self, eta: Sequence[Array], extra: Array, jacobians: Sequence[Array], rows: slice, scale: float
    ) -> Array:
        return self.row_scores(eta[0], jacobians[0])

    def row_scores(self, eta: Array, columns: Array, factor: Array | float = 1.0) -> Array:
        """Each row's share of the score of the columns, multiplied by a factor for each of `sets.times`."""
        state = self._state(eta)
        means, dying = self._means(state, columns)
        scores = state.risks.over_times(factor * self._drift(state, means, dying) / state.risks.total)
        scores -= columns * self._expected(state, factor)
        own = self._surprise(state, columns, means, dying)
        if self._tied:
            own -= state.share * (state.twice[1] * means - state.twice[2] * dying)[:, self._slot]
        scores[:, self.events] += own * np.broadcast_to(factor, self._deaths.shape)[self._slot]
        return scores

    def _surprise(self, state: _State, columns: Array, means: Array, dying: Array) -> Array:
        if self._tied:
            means = (state.once[0] * means - state.once[1] * dying) / self._deaths
        return columns[:, self.events] - means[:, self._slot]

    def schoenfeld(self, eta: Array, columns: Array) -> Array:
        """(columns, `events`): each event's value less the mean of its risk set."""
        state = self._state(eta)
        return self._surprise(state, columns, *self._means(state, columns))

    def expected_events(self, eta: Array) -> Array:
        """Each row's cumulative hazard while it is at risk."""
        return self._expected(self._state(eta))

    def jumps(self, eta: Array, columns: Array) -> tuple[Array, Array, Array]:
        """The baseline hazard's jump at each of `sets.times`, for a predictor of 0.

        Returns its log, its relative variance at known coefficients, and minus the slopes of its log in the columns.
        """
        state = self._state(eta)
        log_jump = np.log(state.once[0] / state.risks.total) - state.risks.top
        return (
            log_jump,
            state.twice[0] / state.once[0] ** 2,
            self._drift(state, *self._means(state, columns)) / state.once[0],
        )

    def _drift(self, state: _State, means: Array, dying: Array) -> Array:
        return state.twice[0] * means - state.twice[1] * dying if self._tied else self._deaths * means

    def take(self, rows: Array, weights: Array | None, counts: Array | None = None) -> PartialLikelihood:
        time, event, entry = self.time[rows], self.event[rows], None if self.entry is None else self.entry[rows]
        return PartialLikelihood(time, event, entry, self.strata[rows], self.efron, weights, counts)

    def part(self, rows: Array) -> PartialLikelihood:
        """Some rows, with their own weights."""
        return self.take(rows, *(None if own is None else own[rows] for own in (self.weights, self._counts)))

    def importance(self) -> Array | None:
        return deviation_importance(self.event.astype(float))


def _gram(columns: Array, weights: Array) -> Array:
    return cross_products(columns, np.maximum(weights, 0.0), columns)

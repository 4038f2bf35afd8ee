"""Any likelihood of rows, with an effect for each level of some factors maximised out of it.

The gradient and information are the full model's once the effects are eliminated, which comes to sweeping the levels
out of the Jacobian with each row's information as its weight. So the engine climbs the same peaks as with dummies.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._maths.levels import Equations, Levels, Unsolved, bounded
from .._types import Array
from .likelihood import BLOCK_ROWS, Derivatives, Likelihood, Pointwise, RowLikelihood, chain_rule

_TOLERANCE = 1e-11  # of the Newton decrement in the effects, before a last step
_MOST_STEPS, _HALVINGS = 200, 60
_SMALL_LEVEL = 200  # rows, on average: a subsample takes such levels whole, or it would have one row of each


class Sweep(NamedTuple):
    """The likelihood at the best effects for some eta."""

    effects: Array
    each: Pointwise  # unweighted, as the rows' own likelihood gives it
    equations: Equations
    slopes: Array  # (Jacobian's columns then extras, levels): minus the derivatives of the effects in those


class Absorbed(Likelihood):
    """`derivatives`, `scores` and `leverage` add the effects to the one predictor. All else takes it with them.

    `sides` is the inner likelihood's `open_sides`. `held` are the weights of a sum of the effects that stays at 0.
    """

    def __init__(self, inner: RowLikelihood, levels: Levels, sides: Array | None, held: Array | None = None) -> None:
        super().__init__(inner.n_rows, inner.weights)
        self.inner, self.levels, self.sides, self.held = inner, levels, sides, held
        self.n_effects = levels.rank - (held is not None)
        self.extras, self.quadratic, self.drift_cause = inner.extras, inner.quadratic, inner.drift_cause
        self.has_scale, self.has_leverage = inner.has_scale, inner.has_leverage
        self.observed_is_expected = inner.observed_is_expected
        self._scores_expected = False
        self._fixed: Equations | None = None  # where the information never changes

    @property
    def given_effects(self) -> RowLikelihood:
        return self.inner

    def with_effects(self, eta: list[Array], extra: Array) -> list[Array]:
        return [eta[0] + self.levels.spread(self.effects(eta[0], extra))]

    def for_expected_information(self) -> Absorbed:
        twin = copy.copy(self)
        twin._scores_expected = True
        return twin

    def effects(self, eta: Array, extra: Array) -> Array:
        """The best ones; NaN where none are found."""
        try:
            with np.errstate(all="ignore"):
                return self._climb(eta, extra)
        except Unsolved:
            return np.full(self.levels.size, np.nan)

    def sweep(self, eta: Array, extra: Array, jacobian: Array, expected: bool) -> Sweep:
        effects = self._climb(eta, extra)
        each = self._pointwise(eta, effects, extra, expected)
        equations = self._equations(each)
        mixed = [self.levels.sums(self._weighted(line[0])) for line in each.information[1:]]
        slopes = equations.regress(jacobian)
        return Sweep(
            effects, each, equations, np.vstack((slopes, equations.solve(np.array(mixed)))) if mixed else slopes
        )

    def derivatives(
        self, eta: Sequence[Array], extra: Array, jacobians: Sequence[Array], rows: slice, expected: bool
    ) -> Derivatives:
        (jacobian,), width = jacobians, len(jacobians[0])
        gradient, information = np.zeros(width + len(extra)), np.zeros((width + len(extra),) * 2)
        try:
            _, each, equations, slopes = self.sweep(eta[0], extra, jacobian, expected)
        except Unsolved:
            return Derivatives(-math.inf, [np.zeros(self.n_rows)], gradient, information)
        whole = np.zeros(width)
        for block, swept in self._swept(jacobian, slopes):
            part = chain_rule(_cut(each, block), None if self.weights is None else self.weights[block], [swept])
            gradient, information = gradient + part.gradient, information + part.information
            whole += jacobian[:, block] ** 2 @ np.abs(equations.weights[block])
        for i, line in enumerate(each.information[1:], width):
            information[i, width:] -= slopes[width:] @ self.levels.sums(self._weighted(line[0]))
        # What rounding leaves of an absorbed column must not pass for information.
        gone = np.flatnonzero(np.abs(information.diagonal()[:width]) <= self.levels.rounding**2 * whole)
        gradient[gone] = information[gone] = information[:, gone] = 0.0
        return Derivatives(self._weighted(each.value).sum(), [self._weighted(each.slope[0])], gradient, information)

    def scores(
        self, eta: Sequence[Array], extra: Array, jacobians: Sequence[Array], rows: slice, scale: float
    ) -> Array:
        (jacobian,), width = jacobians, len(jacobians[0])
        scores = np.full((width + len(extra), self.n_rows), np.nan)
        try:
            effects, each, _, slopes = self.sweep(eta[0], extra, jacobian, self._scores_expected)
        except Unsolved:
            return scores
        for block, swept in self._swept(jacobian, slopes):
            whole = eta[0][block] + self.levels.spread(effects, block)
            scores[:, block] = self.inner.scores([whole], extra, [swept], block, scale)
        scores[width:] -= self.levels.spread(slopes[width:]) * (each.slope[0] / scale)
        return scores

    def leverage(self, eta: Sequence[Array], extra: Array, jacobian: Array, rows: slice, bread: Array) -> Array:
        found = self.sweep(eta[0], extra, jacobian, True)
        hat = found.equations.forms(self.levels.dummies())
        for block, swept in self._swept(jacobian, found.slopes):
            hat[block] += np.einsum("ij,ij->j", bread @ swept, swept)
        return hat * found.each.information[0][0]

    def unbounded(self, eta: Array, extra: Array) -> Array:
        """The rows whose effects still move at no gain, on their way to infinity. `eta` is with the effects."""
        each = self.inner.pointwise([eta], extra, slice(None), False)
        moving = np.abs(self.levels.spread(self._step(each, eta, extra)[0])) > 0.01
        return moving & (self.sides != 0)

    def start(self) -> tuple[list[Array], list[float]]:
        return self.inner.start()

    def take(self, rows: Array, weights: Array) -> Absorbed:
        assert self.held is None
        levels, sides = self.levels.take(rows), None if self.sides is None else self.sides[rows]
        if sides is not None and not (kept := bounded(levels, sides)).all() and kept.any():
            weights = weights * kept
            levels.free = Levels([codes[kept] for codes in levels.codes], levels.sizes).free
        inner = self.inner.take(rows, weights)
        assert isinstance(inner, RowLikelihood)
        return Absorbed(inner, levels, sides)

    def sampling_units(self) -> Array | None:
        codes = self.levels.codes[self.levels.largest]
        numbers = np.cumsum(np.bincount(codes) > 0) - 1  # of the levels that have rows
        return numbers[codes] if self.n_rows < _SMALL_LEVEL * numbers[-1] else None

    def constant_within(self) -> Levels:
        return self.levels

    def row_values(self, eta: Sequence[Array], extra: Array) -> Array:
        return self.inner.row_values(eta, extra)

    def row_constants(self) -> Array | float:
        return self.inner.row_constants()

    def row_loglikes(self, eta: Sequence[Array], extra: Array, dispersion: float) -> Array:
        return self.inner.row_loglikes(eta, extra, dispersion)

    def importance(self) -> Array | None:
        return self.inner.importance()

    def explain_drift(self, rows: Array) -> str:
        return self.inner.explain_drift(rows)

    def _climb(self, eta: Array, extra: Array) -> Array:
        """Newton's method in the effects. Its start depends on nothing but eta, so that results can be repeated."""
        if self.inner.is_least_squares:
            return self._step(self.inner.pointwise([eta], extra, slice(None), False), eta, extra)[0]
        effects, each = self._start(eta, extra)
        value = self._weighted(each.value).sum()
        for _ in range(_MOST_STEPS):
            step, decrement = self._step(each, eta + self.levels.spread(effects), extra)
            dispersion = max(-2 * value / self.total_weight, 1e-20) if self.has_scale else 1.0
            if decrement < _TOLERANCE * dispersion:
                return effects + step
            for _ in range(_HALVINGS):
                each = self._pointwise(eta, effects + step, extra, False)
                if (reached := self._weighted(each.value).sum()) >= value - 1e-12 * abs(value):
                    break
                step /= 2
            else:
                raise Unsolved
            if reached <= value and decrement < 1e-9 * abs(value):  # all that is left is rounding
                return effects + step
            effects, value = effects + step, reached
        raise Unsolved

    def _start(self, eta: Array, extra: Array) -> tuple[Array, Pointwise]:
        """The effects that come nearest to the likelihood's rough predictor, or else that put no row below it."""
        levels, gap, main = self.levels, self._rough - eta, self.levels.spans[self.levels.largest]
        effects = levels.unweighted.holding(self.held).regress(gap[None])[0]
        if np.isfinite((each := self._pointwise(eta, effects, extra, False)).value).all():
            return effects, each
        effects = np.zeros(levels.size)
        if self.held is None:
            effects[main] = gap.min()
            np.maximum.at(effects[main], levels.codes[levels.largest], gap)
        if not np.isfinite((each := self._pointwise(eta, effects, extra, False)).value).all():
            raise Unsolved
        return effects, each

    @cached_property
    def _rough(self) -> Array:
        return self.inner.start()[0][0]

    def _step(self, each: Pointwise, eta: Array, extra: Array) -> tuple[Array, float]:
        """Newton's step and its decrement; Fisher's where the likelihood is not concave. `eta` is with the effects."""
        gradient = self.levels.sums(self._weighted(each.slope[0]))
        try:
            step = self._equations(each).solve(gradient[None])[0]
        except Unsolved:
            step = self._equations(self.inner.pointwise([eta], extra, slice(None), True)).solve(gradient[None])[0]
        return step, float(step @ gradient)

    def _pointwise(self, eta: Array, effects: Array, extra: Array, expected: bool) -> Pointwise:
        return self.inner.pointwise([eta + self.levels.spread(effects)], extra, slice(None), expected)

    def _equations(self, each: Pointwise) -> Equations:
        if self._fixed is not None:
            return self._fixed
        weights = self._weighted(each.information[0][0])
        equations = (
            self.levels.unweighted if (weights == 1).all() else Equations(self.levels, weights, self.levels.free)
        )
        equations = equations.holding(self.held)
        if self.inner.is_least_squares:
            self._fixed = equations
        return equations

    def _weighted(self, values: Array | float) -> Array:
        return np.broadcast_to(values, self.n_rows) if self.weights is None else values * self.weights

    def _swept(self, jacobian: Array, slopes: Array) -> Iterator[tuple[slice, Array]]:
        slopes = np.asfortranarray(slopes[: len(jacobian)])
        for start in range(0, self.n_rows, BLOCK_ROWS):
            block = slice(start, start + BLOCK_ROWS)
            yield block, jacobian[:, block] - self.levels.spread(slopes, block)

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_fixed": None}


def _cut(each: Pointwise, rows: slice) -> Pointwise:
    information = [[cell[rows] if np.ndim(cell) else cell for cell in line] for line in each.information]
    return Pointwise(each.value[rows], [slope[rows] for slope in each.slope], information)

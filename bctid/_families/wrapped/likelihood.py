"""A likelihood of which only each row's value is known, differentiated numerically.

Rows are independent, so one evaluation moves the predictor in all of them at once: the cost does not grow with the
number of coefficients.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ..._engine.likelihood import Extra, Likelihood, Pointwise, RowLikelihood
from ..._types import Array

_STEP = 2e-3  # of the distance over which the curvature changes
_SMOOTH = 1e-5  # the fourth difference over the second, at a good step


class RowValues(Protocol):
    """Each row's log-likelihood, given the predictor and the extras in their reported units."""

    def __call__(self, eta: Array, extra: Array) -> Array: ...

    def take(self, rows: Array) -> RowValues: ...

    def importance(self) -> Array | None: ...


class _Differences(NamedTuple):
    step: float
    slope: Array
    steep: Array
    second: Array  # the plain second difference
    roughness: float


def _differences(moved: Callable[[float], Array], here: Array, step: float) -> _Differences:
    far_low, low, high, far_high = (moved(k * step) - here for k in (-2, -1, 1, 2))
    second = low + high
    fourth = far_low + far_high - 4 * second
    slope = (8 * (high - low) - (far_high - far_low)) / (12 * step)
    roughness = float(np.abs(fourth).sum() / max(np.abs(second).sum(), 1e-300))
    usable = np.isfinite(roughness) and second.any()
    return _Differences(step, slope, (fourth / 12 - second) / step**2, second, roughness if usable else np.inf)


def natural_scale(moved: Callable[[float], Array], size: float) -> float | None:
    """A large change in one variable, or None if the values are not smooth in it. `size` is its rough size."""
    here, best = moved(0.0), None
    for step in max(size, 1.0) * 4.0 ** np.arange(2, -25, -1):
        found = _differences(moved, here, step)
        if np.abs(found.second).mean() < 1e-4:
            if found.roughness < _SMOOTH / 2:
                return step / _STEP
            best = found if best is None or found.roughness < best.roughness else best
    return best.step / _STEP if best is not None and best.roughness < 1e-3 else None


class NumericalRows(RowLikelihood):
    """`scale` is a large change in the predictor. `level` and `initial` start the predictor and the internal extras."""

    separable = False  # `values` takes all of its rows at once
    drift_cause = "the likelihood there only rises as it grows, as under separation"

    def __init__(
        self,
        values: RowValues,
        extras: Sequence[Extra],
        scale: float,
        level: Array,
        initial: Array,
        weights: Array | None,
    ) -> None:
        super().__init__(len(level), weights)
        self.values, self.extras, self.scale, self.level, self.initial = values, tuple(extras), scale, level, initial

    def start(self) -> tuple[list[Array], list[float]]:
        return [self.level], self.initial.tolist()

    def pointwise(self, eta: Sequence[Array], extra: Array, rows: slice, expected: bool) -> Pointwise:
        units, axes = np.array([each.unit for each in self.extras]), np.eye(1 + len(extra))

        def moved(direction: Array, distance: float) -> Array:
            return self.values(eta[0] + distance * direction[0], (extra + distance * direction[1:]) * units)

        here = moved(axes[0], 0.0)
        if not np.isfinite(here).all():
            nothing = np.zeros(len(here))
            return Pointwise(here, [nothing] * len(axes), [[nothing] * (i + 1) for i in range(len(axes))])
        steps = _STEP * np.append(self.scale, np.ones(len(extra)))
        own = [_refined(partial(moved, axis), here, step) for axis, step in zip(axes, steps, strict=True)]
        information: list[list[Array]] = [[] for _ in axes]
        for i, one in enumerate(own):
            for j, other in enumerate(own[:i]):
                diagonal = one.step * axes[i] + other.step * axes[j]
                both = (moved(diagonal, 1.0) - here) + (moved(diagonal, -1.0) - here)
                information[i].append((one.second + other.second - both) / (2 * one.step * other.step))
            information[i].append(one.steep)
        return Pointwise(here, [one.slope for one in own], information)

    def take(self, rows: Array, weights: Array) -> Likelihood:
        return NumericalRows(self.values.take(rows), self.extras, self.scale, self.level[rows], self.initial, weights)

    def importance(self) -> Array | None:
        return self.values.importance()


def _refined(moved: Callable[[float], Array], here: Array, step: float) -> _Differences:
    """Shorten the step where the fit is much sharper than the one for which it was chosen."""
    best = _differences(moved, here, step)
    for _ in range(6):
        if best.roughness < 2 * _SMOOTH:
            break
        step /= 6
        found = _differences(moved, here, step)
        if found.roughness < best.roughness:
            best = found
        elif best.roughness < 1e-2:  # rounding has taken over
            break
    return best

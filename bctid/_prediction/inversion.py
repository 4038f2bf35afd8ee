"""Where a fitted curve reaches a goal, and the values around there at which the likelihood allows it to."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy import optimize

from .._engine.landscape import Extreme
from .._maths.linearised import Linearised, shares
from .._rows import variables
from .._rows.rows import Rows
from .._types import Array
from . import delta
from .effects import powers_of
from .predictors import evaluate
from .profiled import Target, extremes
from .varied import Varied

_INNER = 33  # points at equal steps over the data, and as many at their quantiles
_BEYOND = 4.0 ** np.arange(-2, 11)  # distances from the data, in units of their range
_TOWARDS_ZERO = 4.0 ** -np.arange(1, 21)  # of the least positive value, where a term has a spike at 0
_HALVINGS = 40  # towards an end of the domain
_JUMP = 1e-3  # of the change between two points, which is left at a step but not at a root


class Inversion:
    """The curve is `combine` of the average prediction at x, and then of that at each of `references`.

    `data` are the variable's fitted values.
    """

    def __init__(
        self, varied: Varied, references: list[float], combine: Callable[..., Linearised], goal: float, data: Array
    ) -> None:
        self.varied, self.combine, self.goal, self.data = varied, combine, goal, np.unique(data)
        self.searches: list[Extreme] = []
        self._references = [varied.place(value) for value in references]
        self._table = not powers_of(varied.fit, varied.name)
        tried = np.quantile(self.data, [0.0, 0.3, 0.8, 1.0])
        if all(len(self.target(x).condensed().weights) == 1 for x in tried):
            self.varied = varied.first_row()
            self._references = [self.varied.place(value) for value in references]

    def target(self, x: float) -> Target:
        return self.varied.target([self.varied.place(x), *self._references], self.combine, self._table)

    def gap(self, x: float) -> float:
        """How far the fitted curve is above the goal; NaN outside the model's domain."""
        try:
            with delta.probe():
                gap = float(self.combine(self._average(self.varied.place(x)), *self._bases).value[0]) - self.goal
        except ValueError:
            return math.nan
        return gap

    @cached_property
    def scan(self) -> tuple[Array, Array]:
        """Rising values of x that span the domain, and the gap at each."""
        low, high, steps = self.data[0], self.data[-1], np.linspace(0, 1, _INNER)
        inner = [low + (high - low) * steps[:-1], np.quantile(self.data, steps)]
        if self._has_spike:
            inner.append(self.data[self.data > 0][0] * _TOWARDS_ZERO)
        found = {float(x): self.gap(x) for x in np.unique(np.concatenate(inner))}
        found |= self._outwards(high, high - low)
        if not (self._has_spike and low == 0):  # below a dose of 0 there is nothing
            found |= self._outwards(low, low - high)
        x, gaps = np.array(sorted(found.items())).T
        return x[~np.isnan(gaps)], gaps[~np.isnan(gaps)]

    def crossings(self) -> tuple[list[float], list[float]]:
        """The solutions within the data and the nearest on each side of them; and where the curve jumps the goal."""
        x, gaps = self.scan
        touches = [x[i] for i in np.flatnonzero(gaps == 0) if 0 < i < len(x) - 1 and gaps[i - 1] * gaps[i + 1] > 0]
        x, gaps = x[gaps != 0], gaps[gaps != 0]
        changes = np.flatnonzero(np.sign(gaps[:-1]) != np.sign(gaps[1:]))
        below, above = x[changes + 1] <= self.data[0], x[changes] >= self.data[-1]
        roots, jumps = [float(each) for each in touches], []
        for i in (*changes[below][-1:], *changes[~below & ~above], *changes[above][:1]):
            if self._has_spike and x[i] == 0:
                jumps.append(0.0)
                continue
            size = np.abs(gaps[i : i + 2]).min()
            root = optimize.brentq(
                lambda at, size=size: math.atan(self.gap(at) / size),
                x[i],
                x[i + 1],
                xtol=1e-13 * (x[i + 1] - x[i]),
                disp=False,
            )
            is_root = abs(self.gap(root)) < _JUMP * size + 1e-9 * abs(self.goal) + 1e-12 * np.abs(gaps[i : i + 2]).max()
            (roots if is_root else jumps).append(float(root))
        return sorted(roots), jumps

    def margin(self, x: float, alpha: float) -> float:
        """How far the goal lies inside the curve's profile limits at x. It is negative outside them."""
        side = -1 if self.gap(x) > 0 else 1
        # Where the fitted curve has levelled off, only an earlier extreme shows which way the goal lies.
        (found,) = extremes(self.target(x), alpha, [side], [each.point for each in self.searches[-2:]])
        margin = side * (found.value - self.goal)
        # A search that has passed the goal has answered, even if it could have gone further.
        self.searches.append(found._replace(settled=found.settled or margin > 0))
        return margin

    def limit(self, solution: float, side: int, alpha: float) -> float:
        """The end, on one side, of the run of values around a solution at which the margin is positive."""
        with delta.probe():
            size = float(self.target(solution).estimate().se(delta.covariance(self.varied.fit))[0]) or 1.0
        known: dict[float, float] = {}

        def margin(x: float) -> float:
            if x not in known:
                known[x] = math.atan(self.margin(x, alpha) / size / 4)
            return known[x]

        inside = solution
        for x in self._stops(solution, side):
            if margin(x) < 0:
                if not margin(inside) > 0:
                    return inside if margin(inside) <= 0 else math.nan
                precision = 1e-7 * min(abs(x - inside), min(abs(x), abs(inside)) or math.inf)
                return float(optimize.brentq(margin, inside, x, xtol=precision, disp=False))
            if math.isnan(margin(x)):
                return math.nan
            inside = x
        return side * math.inf

    def _stops(self, solution: float, side: int) -> Iterator[float]:
        """Ever longer strides outwards, which skip no end of the data and no place where the curve turns back."""
        x, gaps = (each[::side] for each in self.scan)
        ahead = (side * (x - solution) > 0) & ~(self._has_spike & (x == 0) & (self.data[0] == 0))
        x, distance = x[ahead], np.abs(gaps[ahead])
        turns = np.zeros(len(x), bool)
        turns[1:-1] = (distance[1:-1] > distance[:-2]) & (distance[1:-1] >= distance[2:])
        strides = np.isin(np.arange(len(x)), [1, 4, *range(9, len(x), 6), len(x) - 1])
        return iter(x[strides | turns | np.isin(x, self.data[[0, -1]])].tolist())

    @cached_property
    def _has_spike(self) -> bool:
        structure = self.varied.fit.structure
        own = variables.curves_with(structure.specification, self.varied.name)
        spikes = (term.curve for label, term in structure.all_terms() if label in own and term.curve.has_zeros)
        return self.data[-1] > 0 and any(curve.variable == self.varied.name for curve in spikes)

    def _outwards(self, end: float, span: float) -> dict[float, float]:
        """The gaps beyond one end of the data, up to any end of the domain."""
        found, inside = {}, end
        for outside in (end + span * _BEYOND).tolist():
            found[outside] = self.gap(outside)
            if math.isnan(found[outside]):
                for _ in range(_HALVINGS):
                    middle = (inside + outside) / 2
                    found[middle] = self.gap(middle)
                    inside, outside = (inside, middle) if math.isnan(found[middle]) else (middle, outside)
                break
            inside = outside
        return found

    @cached_property
    def _bases(self) -> list[Linearised]:
        return [self._average(rows) for rows in self._references]

    def _average(self, rows: Rows) -> Linearised:
        """Without a gradient."""
        which, _, options = self.varied.question
        values = evaluate(self.varied.fit, which, rows, **options)
        return Linearised(values[None] @ shares(self.varied.weights, len(values)), np.zeros((0, 1)))

"""A function's extremes over a likelihood region that may be long, bent or in pieces, as a weak power's is.

With the shapes held the region is nearly an ellipsoid, over which an extreme has a closed form. That ranks places
spread over all the shapes that the data allow, and a local search then starts from the most promising.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._maths.linalg import solve_uphill
from .._types import Array
from .objective import Box
from .region import Chart, Push, Smooth

_TOL = 1e-6  # of a limit, in half-widths
_SEARCHES, _RESTARTS = 3, 3
_CLOSE = 0.25  # of the half-width, by which a place may promise less than the best extreme and still be tried
_APART = 0.6  # in the inverse sinh of the shapes: nearer places lead to the same extreme
_OUTSIDE = 1e-4  # of the drop, by which an end may miss the cut
_STALLED = 1e-3  # of the half-width: a restart that gains less has found the extreme
_END = 300.0  # a shape at which a column no longer changes, if its box has not ended before


class Place(NamedTuple):
    """A point, and the log-likelihood's quadratic model there."""

    point: Array
    height: float
    information: Array
    directions: Array  # (parameters, directions) in which the point may move


class Extreme(NamedTuple):
    value: float
    point: Array  # at which it is reached
    settled: bool = True  # or else the true extreme may lie further out


class _Lead(NamedTuple):
    """What a place promises with its shapes held."""

    place: Place
    start: Array  # where it is reached
    reach: float  # the target there, times the side
    width: float  # the part of that which is gained on the way from the place


class Landscape:
    """`places` start with the peak, from which the drop is measured. `survey` describes any other point."""

    def __init__(
        self, loglike: Smooth, survey: Callable[[Array], Place], places: Sequence[Place], box: Box, is_shape: Array
    ) -> None:
        self._loglike, self._survey, self._places, self._box, self._is_shape = loglike, survey, places, box, is_shape

    def extremes(self, target: Smooth, drop: float, sides: Sequence[int] = (-1, 1)) -> list[Extreme]:
        """The least (side -1) or greatest (1) target within `drop` of the peak. It is infinite where there is none."""
        cut = self._places[0].height - drop
        with np.errstate(all="ignore"):
            known = [(place, *target(place.point)) for place in self._places if place.height > cut - _TOL * drop]
            if not known or math.isnan(known[0][1]):
                return [Extreme(math.nan, self._places[0].point) for _ in sides]
            return [self._extreme(target, cut, side, known) for side in sides]

    def _extreme(self, target: Smooth, cut: float, side: int, known: list[tuple[Place, float, Array]]) -> Extreme:
        centre = side * known[0][1]
        leads = [self._lead(place, side * value, side * gradient, cut) for place, value, gradient in known]
        for lead in leads:
            if lead.reach == math.inf or self._runs_away(target, side, lead, centre):
                return Extreme(side * math.inf, lead.place.point)
        place, value, _ = known[int(np.nanargmax([side * value for _, value, _ in known]))]
        best = Extreme(side * value, place.point)
        visited: list[Array] = []
        ranked = sorted((lead for lead in leads if math.isfinite(lead.reach)), key=lambda lead: -lead.reach)
        for lead in [*ranked, leads[0]]:
            # The peak is always worth a search, since its ridge may be too short to hold another place.
            promising = len(visited) < 2 * _SEARCHES and lead.reach >= best.value - _CLOSE * (best.value - centre)
            is_new = all(self._distance(lead.place.point, point) > _APART for point in visited)
            if is_new and (promising or lead is leads[0]):
                end = self._search(target, side, cut, lead, centre)
                visited += [lead.place.point, end.point]
                if end.value >= best.value:
                    best = Extreme(end.value, end.point, end.settled)
        # A search that failed at its first step has found no limit, and the estimate must not pass for one.
        return best._replace(value=side * best.value if best.settled or best.value > centre else math.nan)

    def _lead(self, place: Place, value: float, gradient: Array, cut: float) -> _Lead:
        held = place.directions[:, ~place.directions[self._is_shape].any(axis=0)]
        move = held @ solve_uphill(held.T @ place.information @ held, held.T @ gradient)
        variance = float(gradient @ move)
        if not 0 < variance < math.inf:
            return _Lead(place, place.point, value, 0.0)
        length = math.sqrt(2 * max(place.height - cut, 0.0) / variance)
        start = np.clip(place.point + length * move, self._box.lower, self._box.upper)
        return _Lead(place, start, value + length * variance, length * variance)

    def _runs_away(self, target: Smooth, side: int, lead: _Lead, centre: float) -> bool:
        """Whether the target still grows by leaps where a shape has stopped changing the fitted rows."""
        point, box = lead.start, self._box
        ended = self._is_shape & box.free & ((point <= box.lower) | (point >= box.upper) | (np.abs(point) >= _END))
        if not ended.any():
            return False
        value, gradient = target(point)
        moving = lead.place.directions[:, lead.place.directions[ended].any(axis=0)] != 0  # tied shapes move as one
        growth = ((side * gradient * point) @ moving).max(initial=0.0)
        return bool(side * value > centre and growth > max(abs(value), side * value - centre, lead.width))

    def _distance(self, first: Array, second: Array) -> float:
        return float(np.abs(np.arcsinh(first) - np.arcsinh(second))[self._is_shape].max(initial=0.0))

    def _search(self, target: Smooth, side: int, cut: float, lead: _Lead, centre: float) -> Push:
        """From a lead to a point in the region. A search that loses its way goes on in new coordinates."""
        drop, place, start = self._places[0].height - cut, lead.place, lead.start
        best = Push(place.point, lead.reach - lead.width, place.height - cut, False)

        def scaled(point: Array) -> tuple[float, Array]:
            """In units in which the region's radius is 1."""
            value, gradient = self._loglike(point)
            return (value - cut) / (2 * drop), gradient / (2 * drop)

        for _ in range(_RESTARTS):
            value, gradient = target(start)
            if not math.isfinite(value + gradient.sum()):
                start, (value, gradient) = place.point, target(place.point)
            chart = Chart(scaled, start, self._covariance(place, drop), self._box, _TOL)
            size = float(np.linalg.norm(gradient @ chart.root))
            if not 0 < size < math.inf:
                return best._replace(settled=size == 0)
            end = chart.push(target, side, 0.0, 1.0, np.zeros(chart.root.shape[1]), side * value, size)
            if end.value == math.inf or (end.settled and end.excess > -_OUTSIDE and end.value >= best.value):
                return end
            start = end.point if end.excess > -_OUTSIDE else self._last_inside(place.point, end.point, cut)
            value = side * target(start)[0]
            if not value > best.value + _STALLED * (best.value - centre):
                return best._replace(settled=best.point is not lead.place.point or not lead.width)
            best, place = Push(start, value, 0.0, False), self._survey(start)
        return best

    def _covariance(self, place: Place, drop: float) -> Array:
        """Whose unit ellipsoid is about the region near a place, but spans only a modest change of shape."""
        stride = np.maximum(1.0, 0.5 * np.abs(place.point))
        information, directions = place.information / (2 * drop) + np.diag(self._is_shape / stride**2), place.directions
        return directions @ solve_uphill(directions.T @ information @ directions, directions.T)

    def _last_inside(self, inside: Array, outside: Array, cut: float) -> Array:
        for _ in range(16):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self._loglike(middle)[0] >= cut else (inside, middle)
        return inside

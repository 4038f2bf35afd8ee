"""The highest point of a smooth curve in one variable, and where it crosses zero."""

from __future__ import annotations

import math
from collections.abc import Callable

from scipy.optimize import brentq, minimize_scalar

from .._progress import pulsing

_GRID = (-5.0, -2.5, -1.25, -0.5, 0.0, 0.5, 1.25, 2.5, 5.0)
_FARTHEST = 1e10  # one gross outlier can make a step of 1 a tiny one for the other values
_FLAT = 1e-11  # relative differences this small are rounding


def highest(curve: Callable[[float], float], lower: float = -math.inf, upper: float = math.inf) -> float:
    """Where the curve is highest, for a variable in which 1 is a large step. Infinite if it never turns down."""
    curve = pulsing(curve)
    grid = {at for at in _GRID if lower < at < upper} | {end for end in (lower, upper) if math.isfinite(end)}
    heights = {at: curve(at) for at in grid}
    for side, pick, end in ((-1, min, lower), (1, max, upper)):
        at = pick((at for at in heights if at != end), default=end)
        # Go on outwards while the curve is at its best, so that a distant bound cannot hide the peak.
        while heights[at] >= (best := max(heights.values())) - _FLAT * abs(best):
            at += side * max(abs(at), 1.0)
            if side * (at - end) >= 0:
                break
            if abs(at) > _FARTHEST:
                return end
            heights[at] = curve(at)
    points = sorted(heights)
    for i, at in enumerate(points):
        around = points[max(i - 1, 0)], points[min(i + 1, len(points) - 1)]
        if heights[at] >= max(heights[around[0]], heights[around[1]]):
            found = minimize_scalar(lambda q: -curve(q), bounds=around, method="bounded", options={"xatol": 1e-9})
            if -found.fun > heights[at] + (_FLAT * abs(heights[at]) if at in (lower, upper) else 0.0):
                heights[float(found.x)] = -found.fun
    return max(heights, key=heights.__getitem__)


def crossing(curve: Callable[[float], float], start: float, step: float) -> float:
    """Where a curve that is positive at `start` falls to 0, in the direction of `step`. Infinite if it never does."""
    if not abs(step) > 0:
        raise ValueError(f"A search cannot advance by a step of {step}.")
    curve, inside = pulsing(curve), start
    while abs(step) < _FARTHEST * max(1.0, abs(start)):
        if curve(start + step) < 0:
            return float(brentq(curve, inside, start + step, xtol=1e-13, rtol=1e-12))
        inside, step = start + step, 2 * step
    return math.copysign(math.inf, step)

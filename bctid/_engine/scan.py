"""The likelihood along a grid of one power's shapes, with the other powers held."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._types import Array
from .newton import NEAR, climb_roughly
from .objective import Box, Objective, Power
from .predictor import Term
from .projection import project
from .start import initial_point

_NEAR_GRID = (0.2, 0.6, 1.25, 2.0, 3.0, 5.0)
_FAR_GRID = (8.0, 14.0, 30.0, 80.0, 300.0)
_MAX_REFINED = 200  # grid points whose coefficients are fitted, rather than predicted
_HOPELESS = 8.0  # log-likelihood below the best at which a rough value will do
_REMOTE = 50.0  # and at which the predicted one will, if the best is no gain on the point that predicts it
_OUTLYING = 6.0  # a reach of u at which one row can change the likelihood quickly, and the prediction fails
_MAX_PAIRS = 6
_CORRELATED = 0.3
_GLANCE = 20_000  # rows from which a correlation is judged
_PAIR_GRID = (-3.0, -1.25, -0.5, 0.2, 0.8, 1.6, 3.0)


class Point(NamedTuple):
    """A grid point with its fitted coefficients."""

    theta: Array
    height: float
    low: Array  # the shapes of the grid points around it
    high: Array
    near: bool
    relief: float  # how far it stands above its lowest neighbour
    is_covered: bool  # its slope seems to lead where another point's does: further out, or in the scan of one power


def scan(objective: Objective, theta: Array, index: int, box: Box, exact: bool, far: bool = True) -> list[Point]:
    """The local maxima of the grid for one power, best first. Unless `exact`, heights are the quadratic model's."""
    power = objective.powers[index]
    axis = _axis(power.term, power.limits, power.stretch)
    if not far and (mild := np.abs(axis) * max(power.stretch, 1.0) <= NEAR).sum() > power.degree:
        axis = axis[mild]
    cells, neighbours = _cells(len(axis), power.degree)
    points, heights = fit_shapes(objective, theta, [index], axis[cells], box, exact)
    near = np.abs(axis[cells]).max(axis=1) * max(power.stretch, 1.0) <= NEAR
    around = np.append(heights, -np.inf)[neighbours]
    lowest = np.where(np.isfinite(around), around, heights[:, None]).min(axis=1)
    rises = heights < around.max(axis=1)
    # A slope that rises out of the near range may hide a peak, so near points are compared with their own kind.
    around[near[:, None] & ~np.append(near, True)[neighbours]] = -np.inf
    tops = np.flatnonzero((heights >= around.max(axis=1)) & np.isfinite(heights))
    padded = np.concatenate(([-np.inf], axis, [np.inf]))
    return [
        Point(points[i], heights[i], padded[cells[i]], padded[cells[i] + 2], near[i], heights[i] - lowest[i], rises[i])
        for i in tops[np.argsort(-heights[tops], kind="stable")]
    ]


def scan_pair(objective: Objective, theta: Array, pair: tuple[int, int], box: Box, exact: bool) -> list[Point]:
    """The local maxima of a coarse grid for two powers of degree 1, best first. Correlated terms can trade roles."""
    size = len(_PAIR_GRID)
    cells = np.array(list(itertools.product(range(size), repeat=2)))
    limits = np.array([objective.powers[index].limits for index in pair]).T
    stretch = np.maximum([objective.powers[index].stretch for index in pair], 1.0)
    shapes = np.clip(np.array(_PAIR_GRID)[cells] / stretch, *limits)
    points, heights = fit_shapes(objective, theta, pair, shapes, box, False)
    if exact and not _foretold(objective, pair, points, heights, box):
        points, heights = fit_shapes(objective, theta, pair, shapes, box, True)
    around = sliding_window_view(np.pad(heights.reshape(size, size), 1, mode="edge"), (3, 3))
    tops = heights == around.max(axis=(2, 3)).ravel()
    padded = np.array([-NEAR, *_PAIR_GRID, NEAR])
    low, high, origin = padded[cells] / stretch, padded[cells + 2] / stretch, theta[shape_positions(objective, pair)]
    moves_one = ((low < origin) & (origin < high)).sum(axis=1) == 1
    return [
        Point(points[i], heights[i], low[i], high[i], True, np.inf, moves_one[i])
        for i in np.argsort(-heights, kind="stable")
        if tops[i] and np.isfinite(heights[i])
    ]


def correlated_pairs(objective: Objective, among: Sequence[int]) -> list[tuple[int, int]]:
    """The pairs of powers of degree 1 that meet in a product, and those whose variables are most alike."""
    powers = objective.powers
    single = [index for index in among if powers[index].degree == 1]
    if len(single) < 2:
        return []
    with np.errstate(all="ignore"):
        likeness = np.abs(np.corrcoef([powers[index].term.u[:_GLANCE] for index in single]))
    pairs = sorted(itertools.combinations(range(len(single)), 2), key=lambda pair: -likeness[pair])
    alike = [(single[i], single[j]) for i, j in pairs[:_MAX_PAIRS] if likeness[i, j] > _CORRELATED]
    met = [(i, j) for i, j in itertools.combinations(single, 2) if {*powers[i].summands} & {*powers[j].summands}]
    return list(dict.fromkeys(met + alike))


def _foretold(objective: Objective, powers: Sequence[int], points: Array, heights: Array, box: Box) -> bool:
    """Whether the quadratic model's heights hold at the best and the worst point of a near grid, and so between."""
    if objective.likelihood.quadratic or shape_positions(objective, powers).max() >= objective.extras.start:
        return True
    if not np.isfinite(heights).all() or any(is_outlying(objective.powers[index]) for index in powers):
        return False
    allowed = min(0.25 + 0.15 * np.ptp(heights), 4.0)
    return all(
        abs(objective.height(climb_roughly(objective, points[i], box, -np.inf)[1]) - heights[i]) < allowed
        for i in (np.argmin(heights), np.argmax(heights))
    )


def fit_shapes(
    objective: Objective, theta: Array, powers: Sequence[int], shapes: Array, box: Box, exact: bool
) -> tuple[Array, Array]:
    """The parameters and the height at each row of `shapes`, which holds those of `powers` in turn."""
    targets, positions = np.tile(theta, (len(shapes), 1)), shape_positions(objective, powers)
    targets[:, positions] = shapes
    targets = objective.ties.spread(targets.T).T
    if positions.max() >= objective.extras.start:
        return _fit_afresh(objective, targets, box)
    terms = sorted({term for index in powers for term in objective.powers[index].summands})
    points, values = project(objective, theta, targets, terms, box.free)
    heights = np.array([objective.height(value) if np.isfinite(value) else -np.inf for value in values])
    if exact and not objective.likelihood.quadratic:
        order, best = np.argsort(-heights, kind="stable"), -np.inf
        heights[order[_MAX_REFINED:]] = -np.inf
        outlying = any(is_outlying(objective.powers[index]) for index in powers)
        origin = objective.height(objective.evaluate(theta, shapes=False).value)
        for i in order[:_MAX_REFINED]:
            # A prediction errs in proportion to the gains at stake, which grow with the number of rows.
            if heights[i] < best - _REMOTE - 0.5 * max(best - origin, 0.0) and not outlying:
                break
            points[i], value = climb_roughly(objective, points[i], box, best - _HOPELESS)
            if value == -np.inf:  # the full step left the link's domain
                cautious = project(objective, theta, targets[i : i + 1], terms, box.free, 0.0)[0][0]
                points[i], value = climb_roughly(objective, cautious, box, best - _HOPELESS)
            heights[i] = objective.height(value)
            best = max(best, heights[i])
    return points, heights


def _fit_afresh(objective: Objective, targets: Array, box: Box) -> tuple[Array, Array]:
    """Where an extra moves with the shapes, the likelihood itself changes, and no quadratic model spans the grid."""
    points, heights = targets.copy(), np.full(len(targets), -np.inf)
    for i in np.argsort(np.abs(targets[:, objective.is_shape]).max(axis=1), kind="stable"):
        held = box.holding(objective.is_shape, targets[i, objective.is_shape])
        points[i], value = climb_roughly(objective, initial_point(objective, held), held, heights.max() - _HOPELESS)
        heights[i] = objective.height(value)
    return points, heights


def is_outlying(power: Power) -> bool:
    return power.term.basis.reach > _OUTLYING


def shape_positions(objective: Objective, powers: Sequence[int]) -> Array:
    return np.concatenate([np.arange(objective.size)[objective.powers[index].shapes] for index in powers])


def grid(term: Term) -> Array:
    """Every row of shapes that a scan tries, on the term's own scale."""
    axis = _axis(term, term.limits, 1.0)
    return axis[_cells(len(axis), term.basis.degree)[0]]


def _axis(term: Term, limits: tuple[float, float], stretch: float) -> Array:
    """The leading shapes to try, in rising order, where the term's are `stretch` times those."""
    degree, reach, (lower, upper) = term.basis.degree, term.basis.reach, limits
    sizes = _NEAR_GRID + (_FAR_GRID if degree == 1 else _FAR_GRID[::2] if degree == 2 else ())
    if reach > _OUTLYING and degree < 3:
        sizes += (0.4 / reach, 0.4)
    axis = np.unique(np.clip(np.multiply.outer(sizes, (-1, 1)) / max(stretch, 1.0), lower, upper))
    return axis if len(axis) > degree + 2 else np.linspace(lower, upper, degree + 5)


@lru_cache(maxsize=64)
def _cells(length: int, degree: int) -> tuple[Array, Array]:
    """Every rising choice of positions on an axis, and each choice's neighbours (-1 where there is none)."""
    cells = list(itertools.combinations(range(length), degree))
    number = {cell: i for i, cell in enumerate(cells)}
    neighbours = [
        [number.get((*cell[:a], cell[a] + step, *cell[a + 1 :]), -1) for a in range(degree) for step in (-1, 1)]
        for cell in cells
    ]
    return np.array(cells), np.array(neighbours)

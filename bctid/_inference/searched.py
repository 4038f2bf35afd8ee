"""The columns that some terms could have had, at each of the powers among which the fit chose."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from .._engine.newton import Settings, climb
from .._engine.objective import Box, PlacedSummand, Power
from .._engine.scan import fit_shapes
from .._engine.start import initial_point
from .._fit.fit import Fit
from .._layout.reporting import TermMap
from .._rows.partitions import on_part
from .._types import Array
from .scores import AddedColumns

# Of the shapes that a test searches. Further out a few rows carry the column, and their gain follows no known law,
# least of all where a power can separate them from the rest.
RANGE = 3.0
_MOST_CANDIDATES = 300
# A likelihood ratio is the best over all shapes, which a fine grid must follow. A score test is the best on its grid.
_POINTS, _ROBUST_POINTS, _STARTING_POINTS = 19, 9, 11
_CLIMB = Settings(maxiter=20, tol=1e-5)


class Search(NamedTuple):
    """Columns to add to the smaller fit, and the sets of them that the larger one can choose: (candidates, size)."""

    added: AddedColumns
    candidates: Array


class _Piece(NamedTuple):
    """The `wanted` columns of a term or a product, at each combination of its factors' searched powers."""

    placed: PlacedSummand
    powers: list[str]  # of the factors that are searched
    shapes: Array  # (combinations, shapes)
    wanted: Array

    def columns(self, rows: slice) -> Array:
        columns = self.placed.term.columns(self.shapes, rows)
        return columns if self.wanted.all() else columns[np.tile(self.wanted, len(self.shapes))]


def vanishing(larger: Fit, smaller: Fit) -> dict[str, Power]:
    """The powers that the larger fit estimates and the smaller one does not, by name. Lambda never vanishes."""
    powers = [dict(zip(fit.structure.powers, fit.objective.powers, strict=True)) for fit in (larger, smaller)]
    left = [name for name, power in powers[1].items() if smaller.box.free[power.shapes].all()]
    own = larger.objective.extras.start
    return {name: power for name, power in powers[0].items() if name not in left and power.shapes.start < own}


def is_outside(fit: Fit, powers: Collection[Power]) -> bool:
    """Whether one of these lies beyond the range that a test searches."""
    return any(np.abs(fit.theta[power.shapes]).max() * power.stretch > RANGE for power in powers)


def best_inside(fit: Fit, powers: Collection[Power]) -> tuple[Array, float]:
    """theta and the engine's value at the best place with these powers inside the range: nearly always the fit."""
    solution, objective = fit.solution, fit.objective
    found = [] if is_outside(fit, powers) else [(fit.theta, solution.peak.value)]
    if found and solution.highest <= solution.peak.value:
        return found[0]
    box, start = Box(fit.box.lower.copy(), fit.box.upper.copy()), fit.theta.copy()
    for power in powers:
        box.lower[power.shapes], box.upper[power.shapes] = _axis(power, 2)
        start[power.shapes] = _axis(power, power.degree + 2)[1:-1]
    theta = initial_point(objective, box.holding(objective.is_shape, start[objective.is_shape]))
    searched = [power.shapes for power in powers]
    for index, power in enumerate(objective.powers):
        if power.shapes in searched:
            axis = _axis(power, _points([power.degree], _STARTING_POINTS))
            grid = np.array(list(itertools.combinations(axis, power.degree)))
            points, heights = fit_shapes(objective, theta, [index], grid, box, False)
            theta = climb(objective, points[np.argmax(heights)], box, _CLIMB).theta
    return max([*found, (theta, fit.family.evaluate(fit.problem, theta, False).value)], key=lambda pair: pair[1])


def search(larger: Fit, smaller: Fit, terms: Collection[str], robust: bool) -> Search:
    """What the larger fit adds with these terms. A power that the smaller one has too stays at its value there."""
    structure, objective, powers = larger.structure, larger.objective, vanishing(larger, smaller)
    tested = np.zeros(objective.size, bool)
    for p in structure.parameters:
        # Several powers span what each does alone, and a term's first column is that of one power.
        further = any(
            a and label in structure.terms and structure.terms[label].power in powers for label, a in p.factors
        )
        tested[p.position] = p.term in terms and not further
    linear = []
    for layout, predictor, span in zip(structure.layouts, objective.predictors, objective.spans, strict=True):
        own = tested[span][: len(predictor.linear)]
        linear.append(np.eye(len(own))[own] if layout.conditioning is None else layout.conditioning[own])

    points = _points([power.degree for power in powers.values()], _ROBUST_POINTS if robust else _POINTS)
    tried = {name: _axis(power, points) * power.stretch / power.term.unit for name, power in powers.items()}
    pieces = []
    for mapped, placed in zip(structure.summands, objective.summands, strict=True):
        if tested[placed.coefficients].any():
            each = [_shapes(factor, tried, smaller) for factor in mapped.factors]
            shapes = np.array([np.concatenate(parts) for parts in itertools.product(*each)])
            searched = [factor.power for factor in mapped.factors if factor.power in powers]
            pieces.append(_Piece(placed, searched, shapes, tested[placed.coefficients]))
    by_predictor = [[piece for piece in pieces if piece.placed.predictor == k] for k in range(len(linear))]

    def columns(rows: slice) -> list[Array]:
        return [
            np.concatenate([weights @ predictor.linear[:, rows], *(piece.columns(rows) for piece in own)])
            for weights, predictor, own in zip(linear, objective.predictors, by_predictor, strict=True)
        ]

    again = on_part(lambda *fits: search(fits[0], fits[1], terms, robust).added, larger, smaller)
    return Search(AddedColumns(smaller, columns, again), _candidates(linear, by_predictor, powers, points))


def _shapes(factor: TermMap, tried: Mapping[str, Array], smaller: Fit) -> Array:
    """(choices, degree): each of the powers that are tried, or else the smaller fit's."""
    structure = smaller.structure
    if factor.power in tried:
        powers = np.repeat(tried[factor.power][:, None], factor.layout.degree, axis=1)
    elif factor.power in structure.powers:
        known = structure.terms[structure.powers[factor.power][0]]
        powers = smaller.theta[None, known.shapes] / known.curve.unit
    else:
        powers = np.array([[smaller.params[factor.power]]])
    return powers * factor.curve.unit


def _points(degrees: list[int], most: int) -> int:
    """How many shapes to try for each power."""
    while most > max(degrees, default=0) + 1 and math.prod(math.comb(most, m) for m in degrees) > _MOST_CANDIDATES:
        most -= 1
    return most


def _axis(power: Power, points: int) -> Array:
    """Leading shapes across the range. They are closest where the column turns fastest, which is near 0."""
    rate, end = power.term.basis.reach * power.stretch / 2, RANGE / power.stretch
    low, high = np.arcsinh(np.clip([-end, end], *power.limits) * rate)
    return np.sinh(np.linspace(low, high, points)) / rate


def _candidates(linear: list[Array], pieces: list[list[_Piece]], powers: Mapping[str, Power], points: int) -> Array:
    """For each choice of powers, the numbers of its columns."""
    numbered: list[tuple[list[str], Array]] = []  # each array has an axis for each of those powers, and one for columns
    start = 0
    for weights, own in zip(linear, pieces, strict=True):
        for names, width in [([], len(weights)), *((piece.powers, int(piece.wanted.sum())) for piece in own)]:
            shape = (*[points] * len(names), width)
            numbered.append((names, start + np.arange(math.prod(shape)).reshape(shape)))
            start += math.prod(shape)
    candidates = []
    for choice in itertools.product(*(itertools.combinations(range(points), p.degree) for p in powers.values())):
        chosen = dict(zip(powers, choice, strict=True))
        parts = (numbers[np.ix_(*(chosen[name] for name in names))].ravel() for names, numbers in numbered)
        candidates.append(np.concatenate(list(parts)))
    return np.array(candidates)

"""The columns that some terms could have had, at each of the powers among which the fit chose."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from .._engine.newton import Settings, climb
from .._engine.objective import Box
from .._engine.predictor import Term
from .._engine.scan import NEAR, scan
from .._engine.start import initial_point
from .._fit.fit import Fit
from .._types import Array
from .scores import AddedColumns

_MOST_CANDIDATES = 300
_CLIMBS, _STEPS = 2, 12  # enough for a likelihood to two decimals
# A likelihood ratio is the best over all shapes, which a fine grid must follow. A score test is the best on its grid.
_POINTS, _ROBUST_POINTS = 25, 9
_ROBUST_RANGE = 3.0  # further out a few rows carry the column, and a sandwich can say nothing about it


class Search(NamedTuple):
    """Columns to add to the smaller fit, and the sets of them that the larger one can choose: (candidates, size)."""

    added: AddedColumns
    candidates: Array


class _Piece(NamedTuple):
    """A term's columns at each row of `shapes`, of which `chosen` are wanted: (shapes, columns for each)."""

    predictor: int
    term: Term
    shapes: Array
    chosen: Array
    size: int  # how many of the shapes make one candidate

    def columns(self, rows: slice) -> Array:
        columns = self.term.columns(self.shapes, rows)
        return columns if self.chosen.all() else columns[self.chosen.ravel()]


def vanishing(larger: Fit, smaller: Fit) -> list[str]:
    """The labels of the terms whose powers the larger fit estimates, and the smaller one does not."""
    left = [label for label, term in smaller.structure.terms.items() if smaller.box.free[term.shapes].all()]
    return [label for label in larger.structure.terms if label not in left]


def is_far(fit: Fit, labels: Collection[str]) -> bool:
    """Whether one of these terms has a power that describes only a few rows at one end."""
    return any(np.abs(fit.theta[fit.structure.terms[label].shapes]).max() > NEAR for label in labels)


def best_near(fit: Fit, labels: Collection[str]) -> float:
    """The engine's highest value while none of these terms is far out.

    A gain that comes from a few rows follows no known law, least of all where a power can separate them from the rest.
    """
    solution, objective = fit.solution, fit.objective
    values = [] if is_far(fit, labels) else [solution.peak.value]
    if values and solution.highest <= values[0]:
        return values[0]
    terms = {i: objective.terms[i].shapes for i, label in enumerate(fit.structure.terms) if label in labels}
    box, start = Box(fit.box.lower.copy(), fit.box.upper.copy()), fit.theta.copy()
    for shapes in terms.values():
        box.lower[shapes], box.upper[shapes] = np.maximum(box.lower[shapes], -NEAR), np.minimum(box.upper[shapes], NEAR)
        start[shapes] = initial_point(objective, box)[shapes]
    theta = initial_point(objective, box.holding(objective.is_shape, start[objective.is_shape]))
    for index in terms:
        near = [point for point in scan(objective, theta, index, box, False) if point.near][:_CLIMBS]
        peaks = [climb(objective, point.theta, box, Settings(maxiter=_STEPS, tol=1e-4)) for point in near]
        theta = max(peaks, key=lambda peak: peak.value).theta
        values.append(fit.family.evaluate(fit.problem, theta, False).value)
    return max(values)


def search(larger: Fit, smaller: Fit, terms: Collection[str], robust: bool) -> Search:
    """What the larger fit adds with these terms. A power that the smaller one has too stays at its value there."""
    structure, objective = larger.structure, larger.objective
    tested = np.zeros(objective.size, bool)
    tested[[p.position for p in structure.parameters if p.term in terms]] = True
    linear = []
    for layout, predictor, span in zip(structure.layouts, objective.predictors, objective.spans, strict=True):
        own = tested[span][: len(predictor.linear)]
        linear.append(np.eye(len(own))[own] if layout.conditioning is None else layout.conditioning[own])

    searched, pieces = vanishing(larger, smaller), []
    points = _points([structure.terms[label].layout.degree for label in searched], robust)
    for label, placed in zip(structure.terms, objective.terms, strict=True):
        term, own = placed.term, tested[placed.coefficients]
        if label in searched:
            # Several powers span what each does alone, and a term's first column is that of one power.
            axis, degree = _axis(term, points, robust), term.basis.degree
            chosen = np.tile(np.arange(len(own)) % degree == 0, (points, 1))
            pieces.append(_Piece(placed.predictor, term, np.repeat(axis[:, None], degree, axis=1), chosen, degree))
        elif own.any():
            shapes = smaller.theta[None, smaller.structure.terms[label].shapes]
            pieces.append(_Piece(placed.predictor, term, shapes, own[None], 1))

    def columns(rows: slice) -> list[Array]:
        return [
            np.concatenate([own @ predictor.linear[:, rows], *(p.columns(rows) for p in pieces if p.predictor == k)])
            for k, (own, predictor) in enumerate(zip(linear, objective.predictors, strict=True))
        ]

    return Search(AddedColumns(smaller, columns), _candidates([len(own) for own in linear], pieces))


def _points(degrees: list[int], robust: bool) -> int:
    """How many shapes to try for each power."""
    points = _ROBUST_POINTS if robust else _POINTS
    while points > max(degrees, default=0) + 1 and math.prod(math.comb(points, m) for m in degrees) > _MOST_CANDIDATES:
        points -= 1
    return points


def _axis(term: Term, points: int, robust: bool) -> Array:
    """Shapes that are closest where the column turns fastest, which is near 0."""
    end, reach = _ROBUST_RANGE if robust else NEAR, term.basis.reach
    ends = np.arcsinh(np.clip([-end, end], *term.limits) * reach / 2)
    return 2 * np.sinh(np.linspace(*ends, points)) / reach


def _candidates(linear: list[int], pieces: list[_Piece]) -> Array:
    """Every way to take the linear columns and one choice from each piece, by the columns' numbers."""
    choices, start = [], 0
    for k, count in enumerate(linear):
        choices.append([np.arange(start, start + count)])
        start += count
        for piece in (piece for piece in pieces if piece.predictor == k):
            numbers = start + np.arange(piece.chosen.sum()).reshape(len(piece.shapes), -1)
            choices.append([np.concatenate(some) for some in itertools.combinations(numbers, piece.size)])
            start += numbers.size
    return np.array([np.concatenate(parts) for parts in itertools.product(*choices)])

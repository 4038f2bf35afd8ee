"""Coefficients for new shapes, from the quadratic model of the likelihood at the present fit.

Coefficients change exponentially with a power, so a long step in the powers must refit them. For least squares the
result is exact; otherwise it is one step of reweighted least squares.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .._maths.linalg import solve_uphill
from .._types import Array
from .objective import Objective

_MAX_COLUMNS = 100  # trial columns in one pass


def project(
    objective: Objective, theta: Array, targets: Array, terms: Sequence[int], free: Array, damping: float = 1.0
) -> tuple[Array, Array]:
    """Refit the coefficients of each row of `targets`, and predict the value there.

    The targets share everything but the shapes of the summands `terms`. Only their predictors are refitted.
    A `damping` of 0 aims at the present fit, and 1 at the best one.
    """
    width = sum(objective.summands[index].term.n_coefficients for index in terms)
    batch = max(1, _MAX_COLUMNS // width)
    with np.errstate(all="ignore"):
        parts = [
            _project_batch(objective, theta, targets[start : start + batch], sorted(terms), free, damping)
            for start in range(0, len(targets), batch)
        ]
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def _project_batch(
    objective: Objective, theta: Array, targets: Array, terms: list[int], free: Array, damping: float
) -> tuple[Array, Array]:
    size, count = objective.size, len(targets)
    placed = [objective.summands[index] for index in terms]
    trials = {index: targets[:, place.shapes] for index, place in zip(terms, placed, strict=True)}
    value, gradient, information, _ = objective.evaluate(theta, shapes=False, expected=True, trials=trials)
    if not np.isfinite(value):
        return targets, np.full(count, -np.inf)

    kept = np.zeros(size, bool)
    for place in placed:
        kept[objective.spans[place.predictor]] = True
    kept &= free & objective.is_coefficient
    replaced = np.concatenate([np.arange(size)[place.coefficients] for place in placed])
    kept[replaced] = False
    forced = np.where(kept | objective.is_shape, 0.0, targets[0] - theta)
    forced[objective.extras] = (targets[0] - theta)[objective.extras]  # even one that leads a shape
    forced[replaced] = -theta[replaced]
    pull = information[:, :size] @ forced
    value += forced @ (gradient[:size] - 0.5 * pull[:size])
    right = damping * gradient - pull

    # Eliminate the kept coefficients once, then solve a small system for each target.
    cross = information[:size][kept]
    solved = solve_uphill(cross[:, :size][:, kept], np.column_stack((right[:size][kept], cross[:, size:])))
    reduced = information[size:, size:] - cross[:, size:].T @ solved[:, 1:]
    reduced_right = right[size:] - cross[:, size:].T @ solved[:, 0]
    edges = np.cumsum([0, *(count * place.term.n_coefficients for place in placed)])
    own = np.hstack([np.arange(a, b).reshape(count, -1) for a, b in pairwise(edges)])
    factor = 1 / np.sqrt(np.maximum(np.abs(information.diagonal()[size:]), 1e-300))[own]
    systems = reduced[own[:, :, None], own[:, None, :]] * factor[:, :, None] * factor[:, None, :]
    values, vectors = np.linalg.eigh(np.nan_to_num(systems))
    along = np.einsum("tij,ti->tj", vectors, reduced_right[own] * factor)
    steps = along / np.where(np.abs(values) > 1e-13, np.abs(values), np.inf)
    new = np.einsum("tij,tj->ti", vectors, steps) * factor

    fitted = targets.copy()
    fitted[:, replaced] = new
    fitted[:, kept] = theta[kept] + solved[:, 0] - np.einsum("ktj,tj->tk", solved[:, 1:][:, own], new)
    return fitted, value + 0.5 * (right[:size][kept] @ solved[:, 0] + (along * steps).sum(axis=1))

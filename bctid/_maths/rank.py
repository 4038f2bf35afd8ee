"""Aliased and nearly collinear columns. Matrices are (columns, rows)."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import lapack, solve_triangular

from .._types import Array
from .levels import Levels
from .linalg import equilibrate, solve_uphill

_ALIASED = 1e-10  # the share of a column's length that the earlier columns leave unexplained
_COMFORTABLE = 1e-5  # the least reciprocal condition at which normal equations keep their digits
_QR_ROWS, _GLANCE = 20_000, 10_000


def is_comfortable(matrix: Array) -> bool:
    if not len(matrix):
        return True
    scaled = equilibrate(matrix @ matrix.T)[0]
    root, failed = lapack.dpotrf(scaled)
    return not failed and root.diagonal().min() ** 2 > _COMFORTABLE


def triangle(matrix: Array) -> Array:
    """The R of a QR decomposition, built block by block."""
    root: Any = np.zeros((0, len(matrix)))
    for start in range(0, matrix.shape[1], _QR_ROWS):
        root = np.linalg.qr(np.vstack((root, matrix[:, start : start + _QR_ROWS].T)), mode="r")
    return root


def independent(matrix: Array, strata: Levels | None = None) -> tuple[Array, bool]:
    """Which columns add to those before them, and whether all are far from collinear: within strata, if any."""
    if strata is not None:
        rows = strata.glance(_GLANCE)  # what is clearly independent in some rows is so in all
        if 0 < 4 * len(rows) < matrix.shape[1] and is_comfortable(strata.take(rows).within(matrix[:, rows])):
            return np.ones(len(matrix), bool), True
        matrix = strata.within(matrix)
    if is_comfortable(matrix):
        return np.ones(len(matrix), bool), True
    root = triangle(matrix)
    kept, basis, rank = np.zeros(len(matrix), bool), np.zeros((len(root), len(root))), 0
    for j, column in enumerate(root.T):
        rest = column - basis[:rank].T @ (basis[:rank] @ column)
        rest -= basis[:rank].T @ (basis[:rank] @ rest)
        length = np.linalg.norm(rest)
        if rank < len(root) and length > _ALIASED * np.linalg.norm(column):
            kept[j], basis[rank], rank = True, rest / length, rank + 1
    return kept, False


def conditioning(matrix: Array) -> Array | None:
    """A matrix C for which C' @ matrix has orthogonal columns of size 1, or None if there is no need."""
    if is_comfortable(matrix):
        return None
    root = triangle(matrix)
    return solve_triangular(root, np.diag(np.sign(root.diagonal()))) * np.sqrt(matrix.shape[1])


def combination(matrix: Array, conditioner: Array | None, targets: Array) -> Array | None:
    """T (columns, targets) with targets = T' @ matrix, or None if some target is outside the span."""
    if not len(matrix):
        return None
    working = matrix if conditioner is None else conditioner.T @ matrix
    weights = solve_uphill(working @ working.T, working @ targets.T)
    size = np.abs(targets).max(axis=1)
    if (np.abs(targets - weights.T @ working).max(axis=1) > 1e-7 * size).any():
        return None
    weights = weights if conditioner is None else conditioner @ weights
    weights[np.abs(weights) * np.abs(matrix).max(axis=1)[:, None] < 1e-9 * size] = 0.0
    return np.where(np.abs(weights - np.rint(weights)) < 1e-9 * np.abs(weights), np.rint(weights), weights)

"""Solving with small symmetric matrices whose rows differ greatly in scale."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from .._types import Array

_SINGULAR = 1e-14  # an eigenvalue or squared pivot, on the correlation scale


def equilibrate(matrix: Array) -> tuple[Array, Array]:
    """The matrix with a unit diagonal, and the factors by which its rows and columns were multiplied."""
    size = np.sqrt(np.abs(matrix.diagonal()))
    factor = 1 / np.where(size > 1e-150, size, 1.0)
    with np.errstate(over="ignore"):
        return np.clip(matrix * factor * factor[:, None], -1e100, 1e100), factor


def solve_definite(matrix: Array, right: Array) -> Array | None:
    """matrix^-1 right, or None if the matrix is not clearly positive definite."""
    if not len(matrix):
        return right
    scaled, factor = equilibrate(matrix)
    root, failed = lapack.dpotrf(scaled)
    if failed or not root.diagonal().min() ** 2 > _SINGULAR:
        return None
    return (lapack.dpotrs(root, (right.T * factor).T)[0].T * factor).T


def solve_uphill(matrix: Array, right: Array) -> Array:
    """As `solve_definite`, but always: negative eigenvalues are reflected, and null directions left alone."""
    solution = solve_definite(matrix, right)
    if solution is not None:
        return solution
    scaled, factor = equilibrate(matrix)
    values, vectors = np.linalg.eigh(scaled)
    vectors = vectors * factor[:, None]
    size = np.abs(values)
    return (vectors / np.where(size > _SINGULAR * len(size), size, np.inf)) @ (vectors.T @ right)


def inverse(matrix: Array) -> Array:
    """The inverse of an information matrix, or NaN throughout if it is not positive definite."""
    solution = solve_definite(matrix, np.eye(len(matrix))) if np.isfinite(matrix).all() else None
    return np.full_like(matrix, np.nan) if solution is None else (solution + solution.T) / 2

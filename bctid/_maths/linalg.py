"""Small symmetric matrices: summing them over rows, and solving with those whose rows differ greatly in scale."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from .._types import Array

_SINGULAR = 1e-14  # an eigenvalue or squared pivot, on the correlation scale
_NARROW = 800  # cells of a product, up to which BLAS has a kernel for small matrices that is twice as fast
_PIECE, _PIECES = 500, 16  # rows that such a kernel takes, and how many of those pieces stay in the cache


def cross_products(left: Array, weights: Array | float, right: Array) -> Array:
    """left @ diag(weights) @ right.T, for matrices of (columns, rows)."""
    n = left.shape[1]
    if n < 4 * _PIECE or len(left) * len(right) > _NARROW or min(len(left), len(right)) < 2:
        if not isinstance(weights, np.ndarray):
            return weights * (left @ right.T)
        return (left * weights) @ right.T if len(left) <= len(right) else left @ (right * weights).T
    weights, whole = np.broadcast_to(weights, n), n - n % _PIECE
    total = (left[:, whole:] * weights[whole:]) @ right[:, whole:].T
    for start in range(0, whole, _PIECE * _PIECES):
        rows = slice(start, min(start + _PIECE * _PIECES, whole))
        first, second = (own.reshape(len(own), -1, _PIECE) for own in (left[:, rows] * weights[rows], right[:, rows]))
        total += (first.transpose(1, 0, 2) @ second.transpose(1, 2, 0)).sum(axis=0)
    return total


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

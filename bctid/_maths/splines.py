"""Cubic splines on [0, 1], in a basis whose roughness is the sum of the squared coefficients."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import BSpline

from .._types import Array

_CLOSEST = 1e-3  # knots; the roughness of a B-spline grows as the inverse cube of its width


def place_knots(distinct: Array, count: int) -> Array:
    """The knots of `count` B-splines, for rising values from 0 to 1.

    Half go by length and half by the number of values, so that neither a crowded end nor a long tail lacks them.
    """
    intervals = count - 3
    shares = np.minimum(1 / (len(distinct) - 1), np.diff(distinct) / (2 * _CLOSEST * intervals))
    position = distinct + np.append(0.0, np.cumsum(shares))
    inner = np.interp(np.linspace(0, position[-1], intervals + 1), position, distinct)
    return np.concatenate(([0.0] * 3, inner, [1.0] * 3))


def spline(knots: Array, coefficients: Array, t: Array, derivative: int = 0) -> Array:
    """(splines, rows), from coefficients (B-splines, splines)."""
    return np.ascontiguousarray(BSpline(knots, coefficients, 3)(t, derivative).T)


def quadrature(knots: Array) -> tuple[Array, Array]:
    """Nodes, and the roots of their weights, that integrate the product of two splines exactly."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    starts, widths = knots[3:-4, None], np.diff(knots[3:-3])[:, None]
    return (starts + widths * (nodes + 1) / 2).ravel(), np.sqrt(widths * weights / 2).ravel()


def bends(knots: Array) -> Array:
    """The coefficients of all that a spline adds to a straight line, smoothest first.

    Their second derivatives are orthonormal, so the integral of f''(t)**2 is a plain sum of squares.
    """
    nodes, roots = quadrature(knots)
    _, sizes, vectors = np.linalg.svd((spline(knots, np.eye(len(knots) - 4), nodes, 2) * roots).T, full_matrices=False)
    found = (vectors[:-2] / sizes[:-2, None])[::-1].T
    return found * np.where(np.cos(np.arange(len(found))) @ found < 0, -1, 1)  # the same signs on every machine


def nearest(knots: Array, values: Array) -> Array:
    """The coefficients of the splines that are nearest to some functions, given as (functions, quadrature's nodes)."""
    nodes, roots = quadrature(knots)
    return np.linalg.lstsq((spline(knots, np.eye(len(knots) - 4), nodes) * roots).T, (values * roots).T, rcond=None)[0]

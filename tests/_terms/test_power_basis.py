"""Divided differences against mpmath, and the basis against its own derivatives and expansion."""

import mpmath
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from bctid._maths.differences import ExpDifferences
from bctid._terms.power_basis import PowerBasis
from tests.support import differentiate

U = np.linspace(-2.5, 3, 7)
GAPS = st.sampled_from([0, 1e-12, 1e-6, 1e-3, 0.006, 0.02, 0.1, 0.2, 1, 4])
SHAPES = st.lists(st.floats(-4, 4), min_size=1, max_size=3)


def exact_difference(nodes, u):
    if nodes[0] == nodes[-1]:
        return u ** (len(nodes) - 1) * mpmath.exp(nodes[0] * u) / mpmath.factorial(len(nodes) - 1)
    return (exact_difference(nodes[1:], u) - exact_difference(nodes[:-1], u)) / (nodes[-1] - nodes[0])


@settings(max_examples=150)
@given(st.sampled_from([0.0, -3.0, -1e-7, 0.4]), st.lists(GAPS, min_size=1, max_size=4))
def test_divided_differences(first, gaps):
    nodes = (first + np.cumsum([0, *gaps])).tolist()
    with mpmath.workdps(120):
        exact = np.array([float(exact_difference([mpmath.mpf(node) for node in nodes], mpmath.mpf(u))) for u in U])
    np.testing.assert_allclose(ExpDifferences(U)(*nodes), exact, rtol=1e-9, atol=1e-9 * np.abs(exact[[0, -1]]).min())


@given(SHAPES, st.booleans())
def test_derivatives_of_the_columns(shapes, anchored):
    q = np.array(shapes) + 0.01 * np.sqrt(np.arange(2, len(shapes) + 2))  # no step changes the order of growth
    basis = PowerBasis(len(q), anchored, U[0], U[-1])
    columns, first, second = basis.derivatives(U, q)
    np.testing.assert_allclose(columns, basis.columns(U, q[None]), atol=1e-12)
    numerical = differentiate(lambda at: basis.columns(U, at[None]), q)
    np.testing.assert_allclose(first, np.moveaxis(numerical, -1, 1), atol=1e-7)
    numerical = differentiate(lambda at: basis.derivatives(U, at)[1], q)
    np.testing.assert_allclose(second, np.moveaxis(numerical, -1, 1), atol=1e-6)


@given(st.lists(st.sampled_from([-2.0, -0.5, 0.7, 3.0]), min_size=1, max_size=3), st.booleans())
def test_expansion_in_plain_powers(shapes, anchored):
    q, origin, spread = np.array(shapes), 1.2, 0.8
    basis, t = PowerBasis(len(q), anchored, U[0], U[-1]), origin + spread * U
    matrix, constant = basis.expansion(q, basis.order(q), origin, spread, None)
    plain = np.array([t ** shapes[:a].count(shape) * np.exp(shape / spread * t) for a, shape in enumerate(shapes)])
    np.testing.assert_allclose(matrix.T @ plain + constant[:, None], basis.columns(U, q[None]), atol=1e-9)

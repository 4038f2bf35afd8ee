"""Sums of products that are taken in pieces."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bctid._maths.linalg import cross_products


@pytest.mark.parametrize("n", [0, 7, 2000, 8000, 17_003])
@pytest.mark.parametrize(("one", "other"), [(0, 3), (1, 5), (5, 1), (4, 13), (40, 30)])
def test_equals_the_plain_product(n, one, other):
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(one, n + 5))[:, 5:], rng.normal(size=(n, other)).T
    for weights in (2.5, rng.normal(size=n)):
        assert_allclose(cross_products(left, weights, right), (left * weights) @ right.T, 0, 1e-10)

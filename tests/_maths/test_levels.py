"""Sums, ranks and equations over levels, against dense dummies."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bctid._maths import levels as module
from bctid._maths.levels import Equations, Levels


def check(codes, sizes, rng):
    levels, dense = Levels(codes, sizes), np.hstack([np.eye(size)[own] for own, size in zip(codes, sizes, strict=True)])
    assert levels.rank == np.linalg.matrix_rank(dense) == np.linalg.matrix_rank(dense[:, levels.free])
    weights, columns = rng.uniform(0.1, 10, len(dense)), rng.normal(size=(2, len(dense)))
    hat = dense @ np.linalg.pinv(dense.T * weights @ dense, 1e-11, hermitian=True) @ dense.T
    equations = Equations(levels, weights, levels.free)
    assert_allclose(levels.spread(equations.regress(columns)), columns * weights @ hat, atol=1e-8)
    assert_allclose(equations.forms(levels.dummies()), hat.diagonal(), atol=1e-8)
    assert not levels.within(rng.normal(size=(1, sum(sizes))) @ dense.T).any()


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 12), min_size=1, max_size=4), st.integers(1, 40), st.booleans())
def test_sparse_and_disconnected_designs(sizes, n, iterates):
    rng = np.random.default_rng(n)
    with pytest.MonkeyPatch.context() as patch:
        if iterates:
            patch.setattr(module, "_MOST_DENSE", 0)
        check([rng.integers(size, size=n) for size in sizes], sizes, rng)


def test_dependence_that_no_pair_of_factors_shows():
    rng, (exporter, importer, year) = np.random.default_rng(0), np.indices((5, 5, 7)).reshape(3, -1)
    check([exporter * 7 + year, importer * 7 + year, exporter * 5 + importer], [35, 35, 25], rng)
    check([year, exporter, year - exporter + 4], [7, 5, 11], rng)  # period, cohort and age


def test_a_long_chain_of_levels():
    worker = np.arange(1000) // 2
    levels = Levels([worker, worker + np.arange(1000) % 2], [500, 501])
    assert levels.rank == 1000  # so the dummies span every column
    assert not levels.within(np.random.default_rng(0).normal(size=(1, 1000))).any()

"""Order statistics from pieces, against numpy on the whole."""

from functools import reduce
from unittest import mock

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from bctid._data.passes import added
from bctid._maths import ranks


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 3000), st.sampled_from([0, 2, 15]), st.sampled_from([0, 10**6]))
def test_percentiles_are_numpy_s(seed, n, digits, fetched):
    rng = np.random.default_rng(seed)
    values, counts = rng.standard_cauchy(n).round(digits), rng.integers(1, 4, n)
    pieces = np.array_split(np.array([values, counts]), min(n, 5), axis=1)
    shares = np.array([0, 0.1, 1 / 3, 0.5, 0.99, 1])
    with mock.patch.object(ranks, "MOST_FETCHED", fetched):
        found = ranks.percentiles(lambda f: reduce(added, (f(*piece) for piece in pieces)), values[:3], shares)
    np.testing.assert_allclose(found, np.quantile(values.repeat(counts), shares), rtol=1e-10, atol=1e-12)

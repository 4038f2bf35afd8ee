"""The sets of rows that the argument `groups` labels, also in a sample that has drawn some of them twice."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from .._rows.sample import Sample
from .._types import Array


def set_codes(sample: Sample) -> Array:
    """0, 1, ... in the order of first appearance. Each copy of a set is a set of its own."""
    if "row" not in sample.arguments:
        return pd.factorize(sample.arguments["groups"])[0]
    return separate_copies(sample.arguments["sets"], sample.arguments["row"])


def separate_copies(sets: Array, rows: Array) -> Array:
    """New codes for rows that were taken, perhaps several times, from these positions."""
    return pd.factorize(sets + (sets.max() + 1) * pd.Series(rows).groupby(rows).cumcount().to_numpy())[0]


def with_sets(sample: Sample, sets: Array) -> Sample:
    """The sample with the arguments `sets`, and `row`, by which a resample tells their copies apart."""
    return replace(sample, arguments={**sample.arguments, "sets": sets, "row": np.arange(len(sets))})

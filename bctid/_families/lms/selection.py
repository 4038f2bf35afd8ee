"""The fitted rows that a chart or a check is about."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._prediction.names import stated
from ..._rows.sample import Sample
from ..._types import Array
from .extrapolation import covariate_names


def checked_at(sample: Sample, at: Any) -> dict[str, Any]:
    names = covariate_names(sample.specification)
    if at is not None and not (
        isinstance(at, Mapping) and set(at) <= set(names) and not any(map(np.ndim, at.values()))
    ):
        raise ValueError(f"at must map some of the model's variables, {names}, to one value each, not {at!r}.")
    return dict(at or {})


def matching(sample: Sample, values: Mapping[str, Any]) -> Array:
    rows = np.ones(len(sample.y), bool)
    for name, value in values.items():
        rows &= np.asarray(sample.variables[name], dtype=object) == value
    if not rows.any():
        raise ValueError(f"No fitted row has {stated(values)}. Give at= values that occur in the data.")
    return rows


def row_weights(sample: Sample) -> Array:
    return np.ones(len(sample.y)) if sample.weights is None else sample.weights

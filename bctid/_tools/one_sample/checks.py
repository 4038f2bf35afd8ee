"""Checks that the tools for a single sample share."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._data.censoring import Column
from ..._maths.scaling import needed_divisor
from ..._types import Array


def plain_power(lmbda: Any) -> float:
    """A float. A power so small that its products would underflow is the logarithm, to every digit."""
    return float(lmbda) if abs(lmbda) > 1e-100 else 0.0


def read_values(column: Column) -> Array:
    """The column as floats, with NaN where it is missing. The result may be the caller's own array."""
    cells = column.cells
    if cells.dtype.kind in "bcmM":
        raise ValueError(f"{column.name} must hold real numbers, not {cells.dtype}. Convert it first.")
    if cells.dtype.kind not in "fiu":
        cells = pd.to_numeric(cells.astype(object), errors="coerce")
        column.refuse(
            (cells.isna() & column.cells.notna()).to_numpy(),
            "which is not a number. For non-detects such as <0.5 use select_lambda, or bc(cens(...)) in a model.",
        )
    values = cells.to_numpy(dtype=float, na_value=np.nan)
    column.refuse(np.isinf(values), "which is not finite. Remove it.")
    return values


def require_variation(values: Array, name: str, remedy: str) -> None:
    """Refuse a sample that has fewer than two distinct values."""
    if not len(values):
        raise ValueError(f"{name} has no values: it is empty, or all missing.")
    if values.min() == values.max():
        raise ValueError(f"{name} is constant, so {remedy}")


def likelihood_drop(alpha: Any) -> float:
    """By how much the log-likelihood falls at the limits of a 1 - alpha interval."""
    if np.ndim(alpha) or isinstance(alpha, str) or not 0 < alpha < 1:
        raise ValueError(f"alpha must be between 0 and 1, such as 0.05 for a 95% interval, not {alpha!r}.")
    return 0.5 * float(ndtri(alpha / 2)) ** 2


def divisor(values: Array, lmbda: float) -> float:
    """What bc() would divide these positive values by: 1, unless floating point cannot hold their transformation."""
    logs = np.log(values)
    return needed_divisor(float(logs.mean()), float(logs.std()) or 1.0, lmbda)


def collapses(before: Array, after: Array) -> bool:
    """Whether values that differ by more than rounding have become equal."""
    order = np.argsort(before)
    before, after = before[order], after[order]
    size = np.abs(before[1:])
    apart = np.diff(before) > np.maximum(1e-8 * np.minimum(size, before[-1] - before[0]), 1e-14 * size)
    return bool((apart & (after[1:] == after[:-1])).any())

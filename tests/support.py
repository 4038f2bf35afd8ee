"""Data and numerical derivatives for the tests."""

from pathlib import Path

import numpy as np
import pandas as pd

import bctid

DATA = Path(__file__).parent / "data"


def table(name):
    """A public table, from tests/data or from the package."""
    path = DATA / f"{name}.csv"
    return pd.read_csv(path) if path.exists() else bctid.datasets.load(name)


def differentiate(function, at, step=1e-4):
    """Five-point derivatives of `function` in each element of `at`, along the last axis."""
    at = np.asarray(at, dtype=float)
    columns = []
    for move in np.diag(np.broadcast_to(step, at.shape)):
        values = [np.asarray(function(at + k * move)) for k in (-2, -1, 1, 2)]
        columns.append((values[0] - 8 * values[1] + 8 * values[2] - values[3]) / (12 * move.sum()))
    return np.stack(columns, axis=-1)

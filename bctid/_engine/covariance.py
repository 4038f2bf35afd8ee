"""Covariance matrices of the internal parameters: model-based, and sandwiches."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._maths.linalg import equilibrate, inverse
from .._types import Array
from .objective import Box, Objective

MODEL_BASED = ("nonrobust", "oim")
HETEROSKEDASTIC = ("HC0", "HC1", "HC2", "HC3")


@dataclass(frozen=True)
class CovarianceType:
    """A `cov_type` with its options checked and its groups coded 0, 1, ..."""

    name: str = "nonrobust"
    groups: tuple[Array, ...] = ()
    lag_weights: Array | None = None  # for HAC: the kernel at lags 0, 1, ...
    use_correction: bool = False
    df_correction: bool = True
    columns: tuple[str, ...] = ()  # the data's columns that named the clusters

    @property
    def robust(self) -> bool:
        return self.name not in MODEL_BASED


def free_directions(objective: Objective, theta: Array, box: Box) -> Array:
    """(parameters, directions) in which the estimate varies. Shapes that have met move as one."""
    directions, keep = np.eye(objective.size), box.free
    for placed in objective.terms:
        for i in range(placed.shapes.stop - 1, placed.shapes.start, -1):
            if theta[i] == theta[i - 1]:
                directions[:, i - 1] += directions[:, i]
                keep[i] = False
    return directions[:, keep]


def restricted_inverse(information: Array, directions: Array) -> Array:
    """The inverse of the information within the span of `directions`."""
    return directions @ inverse(directions.T @ information @ directions) @ directions.T


def leverage(objective: Objective, theta: Array, directions: Array) -> Array:
    """The hat values of the first predictor's weighted least-squares problem, for each unit of a row's weight."""
    likelihood, span = objective.likelihood, objective.spans[0]
    information = objective.evaluate(theta, expected=True).information[span, span]
    within = directions[span]
    bread = restricted_inverse(information, within[:, within.any(axis=0)])
    hat = np.empty(likelihood.n_rows)
    with np.errstate(all="ignore"):
        for rows in objective.blocks():
            eta, jacobians, _ = objective.linearise(theta, rows)
            weights = likelihood.working_weights(eta, theta[objective.extras], rows)
            hat[rows] = weights * np.einsum("ij,ij->j", bread @ jacobians[0], jacobians[0])
    return hat


def sandwich(
    influence: Array, kind: CovarianceType, frequency: Array | None, units: Array | None, n_parameters: float
) -> Array:
    """The covariance from each row's influence (parameters, rows), where a row stands for `frequency` equal rows."""
    n = influence.shape[1] if frequency is None else frequency.sum()
    weighted = influence if frequency is None else influence * frequency
    if kind.name == "cluster":
        correction = (n - 1) / (n - n_parameters) if kind.use_correction else 1.0
        return correction * _clustered(weighted, kind)
    if kind.name == "HAC":
        assert kind.lag_weights is not None
        series = influence if frequency is None else np.repeat(influence, frequency.astype(np.intp), axis=1)
        total = kind.lag_weights[0] * (series @ series.T)
        for lag, weight in enumerate(kind.lag_weights[1 : series.shape[1]], 1):
            cross = series[:, lag:] @ series[:, :-lag].T
            total += weight * (cross + cross.T)
        return total * (n / (n - n_parameters) if kind.use_correction else 1.0)
    if units is not None:
        influence, weighted = _sums(influence, units), _sums(weighted, units)
        n = len(np.unique(units)) if frequency is None else (frequency / np.bincount(units)[units]).sum()
    return weighted @ influence.T * (n / (n - n_parameters) if kind.name == "HC1" else 1.0)


def sandwich_df(influence: Array, kind: CovarianceType, frequency: Array | None, units: Array | None) -> float:
    """Welch's degrees of freedom of a sandwich, (sum of squares)^2 / (sum of fourth powers), over all directions.

    A few rows or clusters carry most of a curve's shape, so this is far below their number.
    """
    counts = np.ones(influence.shape[1]) if frequency is None else frequency
    parts: list[tuple[Array, Array | float]]
    if kind.groups:
        parts = [(_sums(influence * counts, codes), 1.0) for codes in kind.groups]
    elif units is not None:
        totals = _sums(influence * counts, units)
        repeats = np.bincount(units, counts) / np.maximum(np.bincount(units), 1)
        parts = [(totals / np.maximum(repeats, 1e-300), repeats)]
    else:
        parts = [(influence, counts)]
    df = np.inf
    for totals, times in parts:
        meat, factor = equilibrate((totals * times) @ totals.T)
        if np.isfinite(meat).all() and meat.any():
            values, vectors = np.linalg.eigh(meat)
            kept = values > 1e-10
            share = (((vectors[:, kept] / np.sqrt(values[kept])).T * factor @ totals) ** 2).sum(axis=0)
            df = min(df, kept.sum() * (kept.sum() + 2) / (3 * (times * share**2).sum()))
    # Satterthwaite's figure is twice this. The smaller one also covers the downward bias, which HC2 and HC3 remove.
    return float(df * (2 if kind.name in ("HC2", "HC3") else 1))


def _sums(values: Array, codes: Array) -> Array:
    return np.array([np.bincount(codes, row) for row in values])


def _clustered(influence: Array, kind: CovarianceType) -> Array:
    def one_way(codes: Array) -> Array:
        totals = _sums(influence, codes)
        count = totals.shape[1]
        return totals @ totals.T * (count / (count - 1) if kind.use_correction else 1.0)

    if len(kind.groups) == 1:
        return one_way(kind.groups[0])
    first, second = kind.groups
    both = np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]
    return one_way(first) + one_way(second) - one_way(both)

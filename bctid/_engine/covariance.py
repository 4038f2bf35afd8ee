"""Covariance matrices of the internal parameters: model-based, and sandwiches."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._maths.levels import Levels
from .._maths.linalg import equilibrate, inverse
from .._types import Array
from .objective import Box, Objective

MODEL_BASED = ("nonrobust", "oim")
HETEROSKEDASTIC = ("HC0", "HC1", "HC2", "HC3")
PANEL = ("hac-panel", "hac-groupsum")  # the groups of the first are the units, and those of the second the periods


class Stratification(NamedTuple):
    """A survey's primary sampling units, in their strata."""

    strata: Array  # of each PSU that has a fitted row
    sizes: Array  # (strata,): their PSUs, with those that have none
    factors: Array  # (strata,): what turns the sum of squares between a stratum's PSUs into a variance

    @property
    def df(self) -> float:
        return float((self.sizes - 1).sum())


@dataclass(frozen=True)
class CovarianceType:
    """A `cov_type` with its options checked and its groups coded 0, 1, ..."""

    name: str = "nonrobust"
    groups: tuple[Array, ...] = ()  # of partitioned rows, only the last code of each
    lag_weights: Array | None = None  # for HAC: the kernel at lags 0, 1, ...
    use_correction: bool = False
    df_correction: bool = True
    columns: tuple[str, ...] = ()  # the data's columns that named the clusters
    design: Stratification | None = None  # of a survey, whose PSUs are the groups
    periods: Array | None = None  # for "hac-panel": each row's place in its unit's series

    @property
    def cluster_df(self) -> float | None:
        """The degrees of freedom between the clusters, if there are any."""
        if self.design is not None:
            return self.design.df
        return float(min(codes.max() for codes in self.groups)) if self.groups else None

    @property
    def clusters(self) -> tuple[Array, ...]:
        """The groups, if each counts as one observation. A unit's long series counts as many."""
        return () if self.name == "hac-panel" else self.groups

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


def leverage(objective: Objective, theta: Array, directions: Array, information: Array | None = None) -> Array:
    """The hat values of the first predictor's weighted least-squares problem, for each unit of a row's weight.

    If the rows are only a part, `information` is the expected one of them all.
    """
    likelihood, span = objective.likelihood, objective.spans[0]
    information = (objective.evaluate(theta, expected=True).information if information is None else information)[
        span, span
    ]
    within = directions[span]
    bread = restricted_inverse(information, within[:, within.any(axis=0)])
    hat = np.empty(likelihood.n_rows)
    with np.errstate(all="ignore"):
        for rows in objective.blocks():
            eta, jacobians, _ = objective.linearise(theta, rows)
            hat[rows] = likelihood.leverage(eta, theta[objective.extras], jacobians[0], rows, bread)
    return hat


class Kernel(NamedTuple):
    """A sandwich of the rows' influences A is (A units) weights (A units)'."""

    units: sparse.spmatrix  # (rows, units): the rows that add up to each
    weights: sparse.spmatrix  # (units, units)


def kernel(
    kind: CovarianceType, n_rows: int, frequency: Array | None, units: Array | None, n_parameters: float
) -> Kernel:
    """A row stands for `frequency` equal rows. `units` are sets of rows that are independent only as wholes."""
    counts = np.ones(n_rows) if frequency is None else frequency
    n = counts.sum()
    if kind.design is not None:  # the squares of the PSUs' totals, less those of the strata's over their sizes
        (psus,), (strata, sizes, own) = kind.groups, kind.design
        members = sparse.hstack([Levels.of(codes).dummies(counts) for codes in (psus, strata[psus])], format="csr")
        return Kernel(members, sparse.diags(np.append(own[strata], -own / sizes)))
    if kind.name == "cluster":
        ways = [(codes, 1.0) for codes in kind.groups]
        if len(ways) == 2:
            first, second = kind.groups
            ways.append((np.unique(first * (second.max() + 1) + second, return_inverse=True)[1], -1.0))
        factors = []
        for codes, sign in ways:
            count = codes.max() + 1
            factors.append(np.full(count, sign * (count / (count - 1) if kind.use_correction else 1.0)))
        correction = (n - 1) / (n - n_parameters) if kind.use_correction else 1.0
        members = sparse.hstack([Levels.of(codes).dummies(counts) for codes, _ in ways], format="csr")
        return Kernel(members, sparse.diags(correction * np.concatenate(factors)))
    if kind.lag_weights is not None:
        members = _series(kind, counts)
        weights = kind.lag_weights[: members.shape[1]] * (n / (n - n_parameters) if kind.use_correction else 1.0)
        if kind.periods is not None:
            return Kernel(members, _within_units(kind.groups[0], kind.periods, weights))
        lags = np.arange(1 - len(weights), len(weights))
        return Kernel(members, sparse.diags(list(weights[np.abs(lags)]), lags, (members.shape[1],) * 2))
    members = Levels.of(np.arange(n_rows) if units is None else units).dummies()
    if units is not None:
        counts = np.bincount(units, counts) / np.maximum(np.bincount(units), 1)
        n = counts.sum()
    return Kernel(members, sparse.diags(counts * (n / (n - n_parameters) if kind.name == "HC1" else 1.0)))


def _series(kind: CovarianceType, counts: Array) -> sparse.spmatrix:
    """(rows, terms of the series): each period's total, or else each copy of a row."""
    if kind.name == "hac-groupsum":
        return Levels.of(kind.groups[0]).dummies(counts)
    return Levels.of(np.repeat(np.arange(len(counts)), counts.astype(np.intp))).dummies().T


def _within_units(units: Array, periods: Array, weights: Array) -> sparse.spmatrix:
    """(rows, rows): the weight of the lag between two rows of one unit."""
    places = units.astype(np.int64) * (periods.max() + len(weights)) + periods  # no lag reaches another unit
    order, pairs = np.argsort(places), []
    for step in range(min(len(weights), len(order))):
        earlier, later = order[: len(order) - step], order[step:]
        near = (lags := places[later] - places[earlier]) < len(weights)
        pairs.append((weights[lags[near]] / (1 if step else 2), earlier[near], later[near]))
    values, rows, columns = map(np.concatenate, zip(*pairs, strict=True))
    half = sparse.csr_matrix((values, (rows, columns)), (len(order),) * 2)
    return half + half.T


def sandwich(
    influence: Array, kind: CovarianceType, frequency: Array | None, units: Array | None, n_parameters: float
) -> Array:
    """The covariance from each row's influence (parameters, rows)."""
    members, weights = kernel(kind, influence.shape[1], frequency, units, n_parameters)
    totals = members.T @ influence.T
    return totals.T @ (weights @ totals)


def sandwich_df(influence: Array, kind: CovarianceType, frequency: Array | None, units: Array | None) -> float:
    """Welch's degrees of freedom of a sandwich, (sum of squares)^2 / (sum of fourth powers), over all directions.

    A few rows or clusters carry most of a curve's shape, so this is far below their number.
    """
    counts = np.ones(influence.shape[1]) if frequency is None else frequency
    parts: list[tuple[Array, Array | float]]
    if kind.clusters:
        parts = [(_sums(influence * counts, codes), 1.0) for codes in kind.clusters]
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

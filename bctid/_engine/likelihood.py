"""What the engine asks of a likelihood.

A likelihood sees one or more predictors `eta` (an array each, a value for each row) and a few scalar parameters of
its own, `extra`. It never sees a formula or a power: the engine hands it the Jacobian of each predictor, with shape
(parameters, rows), and it applies the chain rule. Parameters are ordered predictor by predictor, then the extras.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._maths.levels import Levels
from .._maths.linalg import cross_products
from .._types import Array

BLOCK_ROWS = 8000  # a block's Jacobian stays in the cache, where a power of 2 would make its columns collide


@dataclass(frozen=True)
class Extra:
    """A scalar parameter of the likelihood. Choose its internal form so that a step of 1 is a large one."""

    name: str
    log: bool = False  # the engine works on the logarithm
    unit: float = 1.0  # reported = unit * internal, or unit * exp(internal)
    in_response_units: bool = False  # a standard deviation, which follows the response's scale
    lower: float = -math.inf  # internal limits; a fit that ends on one has not converged
    upper: float = math.inf
    remedy: str = ""  # a sentence for the user when it runs away


class Derivatives(NamedTuple):
    """Weighted sums over a block of rows."""

    value: float
    slopes: Sequence[Array]  # d value / d eta, for each predictor and row
    gradient: Array
    information: Array  # minus the Hessian, as if each predictor were linear in its parameters


class Pointwise(NamedTuple):
    """Each row's unweighted log-likelihood and its derivatives in the predictors, then the extras."""

    value: Array
    slope: Sequence[Array]
    information: Sequence[Sequence[Any]]  # minus the second derivatives [i][j], j <= i; an array or a number each


class Likelihood(ABC):
    """A log-likelihood, up to `constant`, in which each row counts `weights` times."""

    extras: tuple[Extra, ...] = ()
    separable = False  # a sum over rows, so that it can be evaluated in blocks
    quadratic = False  # in the predictor, with no extras
    has_scale = False  # the value is -deviance / 2, and the dispersion is estimated apart
    has_leverage = False  # `working_weights` exists, and with it HC2 and HC3
    observed_is_expected = True  # `expected` changes nothing
    units: Array | None = None  # codes 0, 1, ... of sets of rows that are independent only as wholes
    n_effects = 0  # parameters that it maximises over by itself
    unit_name = "matched set"  # what a message calls one of those
    noise = 0.0  # how far its latest value may be off, where that is a numerical integral
    n_smoothings = 0  # how many ever closer smooth versions `smoothed` offers
    spiky: tuple[int, ...] = ()  # predictors in which an extreme power makes the likelihood infinite, so none is sought
    drift_cause = "the data do not bound it"  # why a coefficient can run to infinity

    def __init__(self, n_rows: int, weights: Array | None) -> None:
        self.n_rows = n_rows
        self.weights = weights
        self.total_weight = float(n_rows if weights is None else weights.sum())

    @abstractmethod
    def start(self) -> tuple[list[Array], list[float]]:
        """A rough value of each predictor in each row, and of each extra."""

    @abstractmethod
    def derivatives(
        self, eta: Sequence[Array], extra: Array, jacobians: Sequence[Array], rows: slice, expected: bool
    ) -> Derivatives:
        """Evaluate on `rows`, which are all rows unless `separable`. A value of -inf or NaN rejects the point.

        `expected` asks for the expected information, where the likelihood has one.
        """

    @abstractmethod
    def scores(
        self, eta: Sequence[Array], extra: Array, jacobians: Sequence[Array], rows: slice, scale: float
    ) -> Array:
        """(parameters, rows): each row's share of the gradient for each unit of its weight, over the dispersion."""

    @abstractmethod
    def take(self, rows: Array, weights: Array) -> Likelihood:
        """The same likelihood on some rows (rising positions; whole `units`), with new weights."""

    @abstractmethod
    def row_values(self, eta: Sequence[Array], extra: Array) -> Array:
        """Each row's share of the value, for each unit of its weight."""

    def row_constants(self) -> Array | float:
        """What to add to each row's value for its full log-likelihood."""
        return 0.0

    def row_loglikes(self, eta: Sequence[Array], extra: Array, dispersion: float) -> Array:
        """Each row's full log-likelihood, for each unit of its weight."""
        return self.row_values(eta, extra) + self.row_constants()

    def constant(self) -> float:
        """What to add to the value for the full log-likelihood."""
        each = self.row_constants()
        return self.total_weight * float(each if np.ndim(each) == 0 else np.average(each, weights=self.weights))

    def smoothed(self, stage: int, eta: Sequence[Array]) -> Likelihood | None:
        """A version with its cusps rounded, less at each stage, to climb first. None if `eta` needs no more."""
        return None

    def rounded(self) -> Likelihood:
        """A version that needs no `smoothed` ones, if one is near enough to choose the weights of penalties by."""
        return self

    def constant_within(self) -> Levels | None:
        """The sets of rows within which a constant in eta cancels, if it does."""
        return None

    def sampling_units(self) -> Array | None:
        """Codes 0, 1, ... of the sets of rows that a subsample keeps whole."""
        return self.units

    @property
    def given_effects(self) -> Likelihood:
        """The likelihood of predictors that already hold any absorbed effects."""
        return self

    def with_effects(self, eta: list[Array], extra: Array) -> list[Array]:
        """The predictors in all rows, with any absorbed effects at their best."""
        return eta

    def for_expected_information(self) -> Likelihood:
        """The same, with `scores` that suit a sandwich whose bread is the expected information."""
        return self

    def explain_drift(self, rows: Array) -> str:
        """Why a coefficient that moves only these rows has no finite estimate."""
        return self.drift_cause

    def importance(self) -> Array | None:
        """How much each row's response matters, with mean 1, so that a subsample keeps rare events."""
        return None

    def working_weights(self, eta: Sequence[Array], extra: Array, rows: slice) -> Array:
        """The expected information about the first predictor in each row, for each unit of its weight."""
        raise NotImplementedError

    def leverage(self, eta: Sequence[Array], extra: Array, jacobian: Array, rows: slice, bread: Array) -> Array:
        """The hat values for each unit of weight, given the first predictor's Jacobian and inverse information."""
        return self.working_weights(eta, extra, rows) * np.einsum("ij,ij->j", bread @ jacobian, jacobian)


class RowLikelihood(Likelihood):
    """A sum over independent rows. A subclass gives `pointwise` and `start`, and lists its arrays in `per_row`."""

    separable = True
    per_row: tuple[str, ...] = ()
    is_least_squares = False  # quadratic in the predictor, with the same information whatever the extras

    @abstractmethod
    def pointwise(self, eta: Sequence[Array], extra: Array, rows: slice, expected: bool) -> Pointwise:
        """The rows' log-likelihoods and derivatives. `eta` is already cut to `rows`."""

    def binary_trials(self) -> float | None:
        """How many outcomes of two kinds the rows hold, if that is what they are."""
        return None

    def open_sides(self) -> Array | None:
        """-1 in the rows whose likelihood only rises as the first predictor falls, 1 as it grows, and otherwise 0."""
        return None

    def derivatives(
        self, eta: Sequence[Array], extra: Array, jacobians: Sequence[Array], rows: slice, expected: bool
    ) -> Derivatives:
        weights = None if self.weights is None else self.weights[rows]
        return chain_rule(self.pointwise(eta, extra, rows, expected), weights, jacobians)

    def scores(
        self, eta: Sequence[Array], extra: Array, jacobians: Sequence[Array], rows: slice, scale: float
    ) -> Array:
        slopes = self.pointwise(eta, extra, rows, False).slope
        blocks = _with_extras(jacobians, len(extra))
        return np.concatenate([block * (slope / scale) for block, slope in zip(blocks, slopes, strict=True)])

    def row_values(self, eta: Sequence[Array], extra: Array) -> Array:
        return self.pointwise(eta, extra, slice(None), False).value

    def working_weights(self, eta: Sequence[Array], extra: Array, rows: slice) -> Array:
        return np.broadcast_to(self.pointwise(eta, extra, rows, True).information[0][0], eta[0].shape)

    def take(self, rows: Array, weights: Array) -> Likelihood:
        part = copy.copy(self)
        Likelihood.__init__(part, len(rows), weights)
        for name in self.per_row:
            values = getattr(self, name)
            setattr(part, name, None if values is None else values[rows])
        return part


def chain_rule(each: Pointwise, weights: Array | None, jacobians: Sequence[Array]) -> Derivatives:
    """From the rows' derivatives in the predictors and the extras to their sums in the parameters."""
    value, slopes, second = each
    if weights is not None:
        value, slopes = value * weights, [slope * weights for slope in slopes]
        second = [[cell * weights for cell in line] for line in second]
    blocks = _with_extras(jacobians, len(slopes) - len(jacobians))
    if len(blocks) == 1:
        return Derivatives(
            value.sum(), slopes, blocks[0] @ slopes[0], cross_products(blocks[0], second[0][0], blocks[0])
        )
    edges = np.cumsum([0, *(len(block) for block in blocks)]).tolist()
    information = np.empty((edges[-1], edges[-1]))
    for i, left in enumerate(blocks):
        for j, right in enumerate(blocks[: i + 1]):
            cell = cross_products(left, second[i][j], right)
            information[edges[i] : edges[i + 1], edges[j] : edges[j + 1]] = cell
            information[edges[j] : edges[j + 1], edges[i] : edges[i + 1]] = cell.T
    gradient = np.concatenate([block @ slope for block, slope in zip(blocks, slopes, strict=True)])
    return Derivatives(value.sum(), slopes[: len(jacobians)], gradient, information)


def deviation_importance(y: Array) -> Array | None:
    """An `importance` that favours the rows far from the mean response."""
    deviation = y - y.mean()
    mean = np.abs(deviation, out=deviation).mean()
    return np.divide(deviation, mean, out=deviation) if mean > 0 else None


def _with_extras(jacobians: Sequence[Array], n_extras: int) -> list[Array]:
    """An extra enters every row alike, so its Jacobian is a row of ones."""
    return [*jacobians, *(np.ones((1, jacobians[0].shape[1])) for _ in range(n_extras))]

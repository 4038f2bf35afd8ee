"""What the likelihoods of groups share. Each integrates a likelihood of rows over its group's random effects."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from ..._engine.likelihood import Derivatives, Extra, Likelihood, RowLikelihood
from ..._layout.variances import VarianceMap
from ..._types import Array
from .effects import Effects

_LARGEST = 14.0  # a standard deviation of 600,000 units, beyond which the rows' own scatter is lost in rounding
_REMEDY = "The groups alone may decide the response, or nearly so. Use fewer random effects, or fit the groups' means."


class GroupSums(NamedTuple):
    """Derivatives in the predictor's parameters and the extras, with the `roots` in place of their own extras."""

    values: Array  # (groups,)
    slope: Array  # (rows,), in eta
    scores: Array  # (extras, groups)
    information: Array  # summed with the groups' weights


class Posterior(NamedTuple):
    """The standardised effects given the rows."""

    modes: Array
    roots: list[Array]  # of their covariance: (groups, effects, effects) for each batch


class Grouped(Likelihood):
    """The extras are those of the `given` likelihood, with the variances' before its last."""

    unit_name = "group"
    wants_relative_roots: ClassVar[bool]  # whether `sums` takes them in units of any sigma

    def __init__(self, given: RowLikelihood, effects: Effects, variances: VarianceMap, names: Sequence[str]) -> None:
        super().__init__(given.n_rows, None)
        self.given, self.effects, self.variances = given, effects, variances
        self.units, self.drift_cause = effects.groups, given.drift_cause
        self.sizes = np.bincount(effects.groups)
        self.group_weights = np.ones(len(self.sizes))
        own = (Extra(name, lower=-_LARGEST, upper=_LARGEST, remedy=_REMEDY) for name in names)
        self.extras = (*given.extras[: variances.first], *own, *given.extras[variances.first :])

    @abstractmethod
    def sums(self, eta: Array, extra: Array, roots: Array, jacobian: Array) -> GroupSums:
        """`extra` is the given likelihood's, and `roots` are the entries of the effects' root covariance."""

    @abstractmethod
    def posterior(self, eta: Array, extra: Array) -> Posterior:
        """At the engine's extras."""

    def split(self, extra: Array) -> tuple[Array, Array]:
        """The given likelihood's extras, and the `roots`."""
        own = self.variances.own
        return np.delete(extra, own), np.sinh(extra[own]) * self._root_unit(extra)

    def start(self) -> tuple[list[Array], list[float]]:
        eta, extra = self.given.start()
        own = 0.4 * self.variances.is_variance
        own[0] = 0.8
        return eta, [*extra[: self.variances.first], *own, *extra[self.variances.first :]]

    def derivatives(
        self, eta: Sequence[Array], extra: Array, jacobians: Sequence[Array], rows: slice, expected: bool
    ) -> Derivatives:
        p, own = len(jacobians[0]), self.variances.own
        values, slope, scores, information = self._sums(eta[0], extra, jacobians[0])
        slope = slope if self.weights is None else slope * self.weights
        chain, gradient = self._chain(extra), scores @ self.group_weights
        information[:, p:] = information[:, p:] @ chain
        information[p:] = chain.T @ information[p:]
        # The roots are their own second derivatives, in their extras and in any log sigma.
        bend, second = gradient[own] * self.split(extra)[1], information[p:, p:]
        second[own, own] -= np.diag(bend)
        if self._scales_roots:
            second[own, -1] = second[-1, own] = second[own, -1] - gradient[own] * chain.diagonal()[own]
            second[-1, -1] -= bend.sum()
        gradient = np.concatenate((jacobians[0] @ slope, gradient @ chain))
        return Derivatives(float(values @ self.group_weights), [slope], gradient, information)

    def scores(
        self, eta: Sequence[Array], extra: Array, jacobians: Sequence[Array], rows: slice, scale: float
    ) -> Array:
        """Only their sums over a group have a meaning. Its rows have equal shares of the extras' scores."""
        _, slope, scores, _ = self._sums(eta[0], extra, np.zeros((0, self.n_rows)))
        shares = self._chain(extra).T @ scores / self.sizes
        return np.concatenate((jacobians[0] * slope, shares[:, self.effects.groups]))

    def row_values(self, eta: Sequence[Array], extra: Array) -> Array:
        return (self._sums(eta[0], extra, np.zeros((0, self.n_rows))).values / self.sizes)[self.effects.groups]

    def row_constants(self) -> Array | float:
        return self.given.row_constants()

    def explain_drift(self, rows: Array) -> str:
        return self.given.explain_drift(rows)

    def importance(self) -> Array | None:
        return self.given.importance()

    def take(self, rows: Array, weights: Array) -> Grouped:
        part = copy.copy(self)
        Likelihood.__init__(part, len(rows), weights)
        given = self.given.take(rows, weights)
        assert isinstance(given, RowLikelihood)
        part.given, part.effects = given, self.effects.take(rows)
        part.units, part.sizes = part.effects.groups, np.bincount(part.effects.groups)
        part.group_weights = np.bincount(part.effects.groups, weights) / part.sizes
        return part

    def _sums(self, eta: Array, extra: Array, jacobian: Array) -> GroupSums:
        try:
            return self.sums(eta, *self.split(extra), jacobian)
        except np.linalg.LinAlgError:  # so far out that the point is rejected
            size, count = len(jacobian) + len(extra), len(self.sizes)
            return GroupSums(np.full(count, np.nan), 0 * eta, np.zeros((len(extra), count)), np.zeros((size, size)))

    @property
    def _scales_roots(self) -> bool:
        return self.variances.relative and not self.wants_relative_roots

    def _root_unit(self, extra: Array) -> float:
        return float(np.exp(extra[-1])) if self._scales_roots else 1.0

    def _chain(self, extra: Array) -> Array:
        """The derivatives of the extras that `sums` takes, in the engine's."""
        chain, own = np.eye(len(extra)), self.variances.own
        chain[own, own] = np.diag(np.cosh(extra[own]) * self._root_unit(extra))
        if self._scales_roots:
            chain[own, -1] = self.split(extra)[1]
        return chain


def transposed(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2)


def inverse_roots(matrices: Array) -> tuple[Array, Array]:
    """For a stack of positive definite M: R with RR' the inverse of M, and the logarithm of R's determinant."""
    if matrices.shape[-1] == 1:  # the commonest case, and LAPACK would be called once for each
        return matrices**-0.5, -0.5 * np.log(matrices[:, 0, 0])
    roots = transposed(np.linalg.inv(np.linalg.cholesky(matrices)))
    return roots, np.log(np.einsum("gii->gi", roots)).sum(axis=1)

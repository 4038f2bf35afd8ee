"""The dummies D of some factors, which are never formed: sums over their levels, their rank, and solving with D'WD.

Levels are numbered factor by factor. Matrices are (columns, rows) or (columns, levels).
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from .._types import Array

_PRECISION = 1e-26  # of a squared residual, as a share of the right side's
_MOST_STEPS = 20_000
_PROBES = 4
_MOST_DENSE, _SPARSEST = 400, 8  # levels outside the largest factor, and cells for each row, of a dense table
_MOST_CELLS, _MOST_WORK = 20_000_000, 2_000_000_000  # of a dense matrix; and of solutions, times the rows
Meat = tuple[
    Callable[[Array], Array], Array
]  # a symmetric matrix, as its product with rows of effects and its diagonal


class Unsolved(ArithmeticError):
    """The weights leave D'WD indefinite, or too near to singular."""


class Levels:
    """`codes` holds each factor's level in each row, and `sizes` its number of levels, some of which may be empty."""

    def __init__(self, codes: Sequence[Array], sizes: Sequence[int]) -> None:
        self.codes, self.sizes, self.size = tuple(codes), tuple(sizes), sum(sizes)
        self.spans = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        self.largest = int(np.argmax(sizes))
        self.rounding = 1e-12 if len(sizes) == 1 else 1e-10  # what a sweep can leave of a column that the dummies span

    @classmethod
    def of(cls, codes: Array) -> Levels:
        return cls([codes], [int(codes.max()) + 1])

    def take(self, rows: Array) -> Levels:
        """Some rows, and only the levels that they are in."""
        found = [np.unique(codes[rows], return_inverse=True) for codes in self.codes]
        return Levels([codes for _, codes in found], [len(used) for used, _ in found])

    def glance(self, count: int) -> Array:
        """About so many rows, which fill some levels of the largest factor."""
        codes = self.codes[self.largest]
        return np.flatnonzero(codes % max(len(codes) // count, 1) == 0)

    def dummies(self, weights: Array | None = None, factors: Sequence[int] | None = None) -> sparse.csr_matrix:
        """WD, (rows, levels), with the columns of all other factors empty."""
        factors = range(len(self.codes)) if factors is None else factors
        places = np.column_stack([self.codes[k] + self.spans[k].start for k in factors])
        values = np.ones(places.size) if weights is None else np.repeat(weights, len(factors))
        starts = np.arange(0, places.size + 1, len(factors))
        return sparse.csr_matrix((values, places.ravel(), starts), (len(places), self.size))

    def sums(self, values: Array | None) -> Array:
        """Of one column, in each level; with None, the counts of rows."""
        return np.concatenate([np.bincount(c, values, size) for c, size in zip(self.codes, self.sizes, strict=True)])

    def spread(self, effects: Array, rows: slice = slice(None)) -> Array:
        """The sum of each row's effects. Several sets are quickest in Fortran's order."""
        first, *others = (
            effects.T[span].take(codes[rows], axis=0) for codes, span in zip(self.codes, self.spans, strict=True)
        )
        for other in others:
            first += other
        return first.T

    def within(self, matrix: Array) -> Array:
        """The columns less their regressions on the dummies; exactly 0 where nothing but rounding is left."""
        left = np.empty(matrix.shape)
        for own, column, effects in zip(left, matrix, self.unweighted.regress(matrix), strict=True):
            np.subtract(column, self.spread(effects), out=own)
            if own @ own <= self.rounding**2 * (column @ column):
                own[:] = 0.0
        return left

    def holds(self, codes: Array) -> bool:
        """Whether a variable with these codes is constant within the levels of some factor."""
        for own, size in zip(self.codes, self.sizes, strict=True):
            one = np.zeros(size, np.intp)
            one[own] = codes
            if (one[own] == codes).all():
                return True
        return False

    @cached_property
    def unweighted(self) -> Equations:
        return Equations(self, np.ones(len(self.codes[0])), self.free)

    @property
    def rank(self) -> int:
        return int(self.free.sum())

    @cached_property
    def free(self) -> Array:
        """A mask of independent dummies that span them all. It has every level of the largest factor that has rows."""
        free, before = self.sums(None) > 0, [self.largest]
        for k in sorted(set(range(len(self.codes))) - {self.largest}, key=lambda k: -self.sizes[k]):
            occupied = free[self.spans[k]]
            tied = max((self._first_in_components(k, j) for j in before), key=lambda first: occupied[first].sum())
            occupied[tied] = False
            before.append(k)
        # With three factors, dummies can depend on one another in ways that no pair shows.
        rng, count = np.random.default_rng(0), _PROBES
        while len(self.codes) > 2:
            hidden = Equations(self, np.ones(len(self.codes[0])), free).unidentified(
                free * rng.normal(size=(count, self.size))
            )
            places = np.flatnonzero(free)
            places = places[(places < self.spans[self.largest].start) | (places >= self.spans[self.largest].stop)]
            if not len(places):
                break
            root, order = linalg.qr(hidden[:, places], mode="r", pivoting=True)
            found = int((np.abs(root.diagonal()) > 1e-5).sum())
            free[places[order[:found]]] = False
            if found < count:
                break
            count = min(2 * count, 16 * _PROBES)
        return free

    def _first_in_components(self, k: int, j: int) -> Array:
        """A level of factor k in each set of levels that rows connect with one another by way of factor j."""
        size, own = self.sizes[k], self.codes[k]
        one = np.zeros(self.sizes[j], np.intp)
        one[self.codes[j]] = own
        links = sparse.coo_matrix((np.ones(len(own), bool), (own, one[self.codes[j]])), (size, size))
        return np.unique(connected_components(links, directed=False)[1], return_index=True)[1]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "unweighted"}


class Equations:
    """The normal equations D'WD x = b, in which x is 0 outside the `free` levels.

    The largest factor's block is diagonal, so it is eliminated exactly. The `rest` are solved for directly if they are
    few, and otherwise by conjugate gradients.
    """

    def __init__(self, levels: Levels, weights: Array, free: Array) -> None:
        self.levels, self.weights, self.main = levels, weights, levels.spans[levels.largest]
        self._held: tuple[Array, Array] | None = None
        self._root: Array | None = None
        diagonal = levels.sums(weights)
        if not (diagonal >= 0).all() or not np.isfinite(diagonal).all():
            raise Unsolved
        usable = free & (diagonal > 1e-300)
        self.reciprocals = np.divide(1.0, diagonal, out=np.zeros(levels.size), where=usable)
        usable[self.main] = False
        self.rest = np.flatnonzero(usable)
        if len(self.rest):
            others = [k for k in range(len(levels.codes)) if k != levels.largest]
            width, height = levels.size - max(levels.sizes), max(levels.sizes)
            if width <= _MOST_DENSE and width * height <= _SPARSEST * max(len(weights), 10_000):
                self._tabulate(others)
            else:
                dummies = levels.dummies(None, others)[:, self.rest]
                self._cross = levels.dummies(weights, [levels.largest]).T.tocsr()[self.main] @ dummies
                self._own = (dummies.T.multiply(weights) @ dummies).tocsr()
                self._taken = self._cross.power(2).T @ self.reciprocals[self.main]

    def _tabulate(self, others: list[int]) -> None:
        """Where the rest are few, their tables are dense, and have a Cholesky factor unless they are singular."""
        levels = self.levels
        places = np.concatenate([np.arange(levels.size)[levels.spans[k]] for k in others])
        used = np.searchsorted(places, self.rest)

        def table(k: int, j: int) -> Array:
            cells = levels.codes[k] * levels.sizes[j] + levels.codes[j]
            return np.bincount(cells, self.weights, levels.sizes[k] * levels.sizes[j]).reshape(levels.sizes[k], -1)

        self._cross = np.hstack([table(levels.largest, j) for j in others]).take(used, axis=1)
        self._own = np.vstack([np.hstack([table(k, j) for j in others]) for k in others])[used][:, used]
        taken = self._cross.T @ (self._cross * self.reciprocals[self.main, None])
        root, failed = linalg.lapack.dpotrf(self._own - taken)
        self._taken = taken.diagonal()
        if not failed and (root.diagonal() ** 2 * self.reciprocals[self.rest] > 1e-12).all():
            self._root = root

    def regress(self, matrix: Array) -> Array:
        """The weighted least-squares effects of each column."""
        sums = [self.levels.sums(self.weights * column) for column in matrix]
        return self.solve(np.reshape(sums, (len(matrix), self.levels.size)))

    def unidentified(self, effects: Array) -> Array:
        """For each set of effects, one that is 0 in every row. From random ones, it is 0 in no other combination."""
        return effects - np.array([self.regress(self.levels.spread(each)[None])[0] for each in effects])

    def holding(self, weights: Array | None) -> Equations:
        """The same least-squares problem among the x for which this weighted sum is 0."""
        if weights is None:
            return self
        other, solved = copy.copy(self), self._solve(weights[None])[0]
        other._held = solved, solved / (solved @ weights)
        return other

    def solve(self, right: Array) -> Array:
        """x for each row of `right`."""
        x = self._solve(right)
        return x if self._held is None else x - np.outer(right @ self._held[0], self._held[1])

    def _solve(self, right: Array) -> Array:
        x = right * self.reciprocals
        if len(self.rest):
            size, main = np.einsum("ij,ij->i", x, right), x[:, self.main].copy()
            left = right[:, self.rest].T - self._cross.T @ main.T
            found = self._iterate(left, size) if self._root is None else linalg.lapack.dpotrs(self._root, left)[0]
            x[:, self.rest] = found.T
            x[:, self.main] = main - (self._cross @ found).T * self.reciprocals[self.main]
        return x

    def forms(self, shares: sparse.csr_matrix, meat: Meat | None = None) -> Array:
        """d'z for each row d of `shares`, where z solves the equations for d; with a `meat` M, z'Mz."""
        count, size, main = shares.shape[0], self.levels.size, shares[:, self.main]
        is_plain = main.nnz == count and (main.data == 1).all()  # each row is in one level of the largest factor
        if is_plain and len(self.rest) < count and len(self.rest) * size <= _MOST_CELLS:
            forms = self._forms_by_elimination(shares, main.indices + self.main.start, meat)
            return forms if self._held is None else forms - (shares @ self._held[0]) * (shares @ self._held[1])
        if count * len(self.weights) > _MOST_WORK:
            raise ValueError(
                f"Two absorbed factors have many levels, so the error of each row's effects is a fit of its own, and "
                f"{count} are too many. Ask for at most {_MOST_WORK // len(self.weights)} rows at a time, or for "
                "their average. For the covariance, use HC1 or cluster and not HC2 or HC3."
            )
        forms = np.empty(count)
        for block in _blocks(count, size):
            solved = self.solve(right := shares[block].toarray())
            forms[block] = (solved * (right if meat is None else meat[0](solved))).sum(axis=1)
        return forms

    def _forms_by_elimination(self, shares: sparse.csr_matrix, level: Array, meat: Meat | None) -> Array:
        """z is the row's `level` of the largest factor, times its reciprocal, plus E'Td."""
        (first, second), own = self._eliminated, self.reciprocals[level]
        if meat is None:
            forms, other = own.copy(), np.ascontiguousarray(second.T)
        else:
            forms, spread = own**2 * meat[1][level], meat[0](second)
            other = first.T @ (spread @ second.T)
        first = np.ascontiguousarray(first.T)
        for block in _blocks(len(level), len(self.rest)) if len(self.rest) else ():
            right = shares[block] @ other
            if meat is not None:
                right += 2 * own[block, None] * spread.T[level[block]]
            forms[block] += ((shares[block] @ first) * right).sum(axis=1)
        return forms

    @cached_property
    def _eliminated(self) -> tuple[Array, Array]:
        """T and E, each (rest, levels), where the inverse of D'WD is T'E plus the largest factor's `reciprocals`."""
        first = np.zeros((len(self.rest), self.levels.size))
        first[np.arange(len(first)), self.rest] = 1.0
        second = self._solve(first)
        if len(first):
            first[:, self.main] = -(self._cross @ np.eye(len(first))).T * self.reciprocals[self.main]
        return first, second

    def _iterate(self, right: Array, size: Array) -> Array:
        """Preconditioned conjugate gradients on the Schur complement, for each column until it has converged."""
        found, active = np.zeros_like(right), np.arange(right.shape[1])
        reciprocals, diagonal = self.reciprocals[self.main, None], self._own.diagonal()
        conditioner = 1 / np.maximum(diagonal - self._taken, 1e-10 * diagonal)[:, None]
        residual, direction, previous = right, np.zeros_like(right), np.ones(len(active))
        if not np.isfinite(size).all():
            raise Unsolved
        for _ in range(_MOST_STEPS):
            going = self.reciprocals[self.rest] @ residual**2 > _PRECISION * size[active]
            if not going.any():
                return found
            active, residual, direction = active[going], residual[:, going], direction[:, going]
            scaled = conditioner * residual
            square = np.einsum("ij,ij->j", scaled, residual)
            direction, previous = scaled + direction * (square / previous[going]), square
            image = self._own @ direction - self._cross.T @ (reciprocals * (self._cross @ direction))
            bend = np.einsum("ij,ij->j", direction, image)
            if not (bend > 0).all():
                raise Unsolved
            found[:, active] += direction * (square / bend)
            residual = residual - image * (square / bend)
        raise Unsolved


def _blocks(count: int, width: int) -> Iterator[slice]:
    step = max(1_000_000 // width, 1)
    return (slice(start, start + step) for start in range(0, count, step))


def bounded(levels: Levels, sides: Array) -> Array:
    """The rows that are left once every level whose rows all have one side, -1 or 1, is taken out, in turn."""
    kept = np.ones(len(sides), bool)
    while True:
        counts = levels.sums(kept)
        is_open = (np.abs(levels.sums(sides * kept)) == counts) & (counts > 0)
        if not is_open.any():
            return kept
        kept &= levels.spread(is_open.astype(np.intp)) == 0

"""Any likelihood of rows that is log-concave in the predictor, integrated by adaptive Gauss-Hermite quadrature.

A group's effects are L u, with u standard normal. Its nodes are centred on the mode of u given its rows, and scaled by
the curvature there. The score is the mean of the rows' score over the nodes, and the information is the mean of theirs
less the variance of that score (Louis's identity).
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import sparse, special

from ..._progress import pulse
from ..._types import Array
from .effects import Batch, Effects
from .grouped import Grouped, GroupSums, Posterior, inverse_roots, transposed

MOST_EFFECTS = 3
# Nodes for each effect. With fewer than five, the information is not accurate in groups that have much of it.
_LADDERS = {1: (7, 11, 19, 35, 67, 131, 259, 515), 2: (5, 7, 11, 17, 27, 41, 65), 3: (5, 7, 11, 17, 25)}
# The change in the log-likelihood from one rule to the next, at which the finer one is accurate enough.
_SETTLED_IN_GROUP, _SETTLED_IN_ALL = 3e-4, 2e-2
_ROUGH_NOISE = 1.0
_CELLS = 60_000  # rows times nodes at once, which stay in the cache
_STEPS, _SHORTENINGS = 100, 30


class _Part(NamedTuple):
    """Some groups of a batch, with their rows in order."""

    batch: Batch
    rows: Any  # positions, which `pointwise` takes as it does a slice
    codes: Array  # each row's group, counted within the part
    starts: Array  # each group's first row
    columns: Array  # (rows, effects)

    @classmethod
    def of(cls, effects: Effects, batch: Batch) -> _Part:
        rows = np.flatnonzero(np.isin(effects.groups, batch.groups))
        rows = rows[np.argsort(effects.groups[rows], kind="stable")]
        codes = np.searchsorted(batch.groups, effects.groups[rows])
        columns = [np.ravel(effects.columns[own[codes], rows]) for own in batch.effects.T]
        return cls(batch, rows, codes, np.searchsorted(codes, np.arange(len(batch.groups))), np.transpose(columns))

    def summed(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts, axis=0)

    def loadings(self, factor: Array) -> Array:
        """(rows, effects): each row's columns times its group's factor."""
        return (
            self.columns @ factor[0] if len(factor) == 1 else np.einsum("ri,rij->rj", self.columns, factor[self.codes])
        )

    def pieces(self, chosen: Array, most_rows: float) -> Iterator[tuple[Array, _Part]]:
        """The chosen groups, a few at a time, each time with their positions here."""
        if len(chosen) == len(self.starts) and len(self.rows) <= most_rows:
            yield chosen, self
            return
        every, (groups, effects, patterns) = np.diff(self.starts, append=len(self.rows)), self.batch
        for own in np.split(chosen, np.flatnonzero(np.diff(np.cumsum(every[chosen]) // most_rows)) + 1):
            codes, starts = np.repeat(np.arange(len(own)), every[own]), np.cumsum(every[own]) - every[own]
            rows = np.arange(len(codes)) + (self.starts[own] - starts)[codes]
            batch = Batch(groups[own], effects[own], patterns[:, own] if patterns.shape[1] > 1 else patterns)
            yield own, _Part(batch, self.rows[rows], codes, starts, self.columns[rows])


class _Mode(NamedTuple):
    u: Array  # (groups, effects)
    root: Array  # of the inverse curvature there
    log_determinant: Array  # of that root


class _AtNodes(NamedTuple):
    """Arrays over the nodes end in (rows, nodes) or (groups, nodes)."""

    values: Array  # each group's log-likelihood
    shares: Array  # of that, at each node
    slope: Array
    second: Sequence[Sequence[Array]]  # as `pointwise` gives them, flattened
    moves: list[Array]  # each of L's entries is the coefficient of such a column
    scores: Array  # of L's entries and the given extras


class Integrated(Grouped):
    """Each group gets ever finer rules until two agree. A `rough` version, for the search, stops at the first.

    The nodes follow the parameters, so the value and its derivatives agree only to within their error. That is `noise`,
    which each evaluation measures afresh.
    """

    wants_relative_roots: ClassVar[bool] = False
    is_rough = False

    def rough(self) -> Integrated:
        other = copy.copy(self)
        other.is_rough = True
        return other

    def take(self, rows: Array, weights: Array) -> Grouped:
        part = super().take(rows, weights)
        vars(part).pop("_parts", None)
        return part

    def posterior(self, eta: Array, extra: Array) -> Posterior:
        (extra, entries), modes, roots = self.split(extra), np.empty(len(self.effects.owners)), []
        for part in self._parts:
            factor = np.tensordot(entries, part.batch.patterns, 1)
            mode = self._mode(part, eta[part.rows], extra, part.loadings(factor))
            modes[part.batch.effects] = (factor @ mode.u[..., None])[..., 0]
            roots.append(factor @ mode.root)
        return Posterior(modes, roots)

    def sums(self, eta: Array, extra: Array, roots: Array, jacobian: Array) -> GroupSums:
        size, count = len(extra) + len(roots), len(self.sizes)
        information = np.zeros((len(jacobian) + size,) * 2)
        sums = GroupSums(np.full(count, np.inf), np.empty(self.n_rows), np.zeros((size, count)), information)
        unsettled = sum(self._integrate(part, eta, extra, roots, jacobian, sums) for part in self._parts)
        self.noise = _ROUGH_NOISE if self.is_rough else max(_SETTLED_IN_GROUP, min(unsettled, _ROUGH_NOISE))
        # From the roots, then the given extras, to the engine's order.
        order = np.insert(np.arange(len(roots), size), self.variances.first, np.arange(len(roots)))
        whole = np.append(np.arange(len(jacobian)), len(jacobian) + order)
        return sums._replace(scores=sums.scores[order], information=information[whole][:, whole])

    @cached_property
    def _parts(self) -> list[_Part]:
        return [_Part.of(self.effects, batch) for batch in self.effects.batches]

    def _integrate(
        self, part: _Part, eta: Array, extra: Array, entries: Array, jacobian: Array, sums: GroupSums
    ) -> float:
        """Fill in the sums of a batch. Return the last change in those groups that no rule settles."""
        dimensions, pending, unsettled = part.columns.shape[1], np.arange(len(part.starts)), 0.0
        ladder = _LADDERS[dimensions][: 1 if self.is_rough else None]
        mode = self._mode(part, eta[part.rows], extra, part.loadings(np.tensordot(entries, part.batch.patterns, 1)))
        tolerance = min(_SETTLED_IN_GROUP, _SETTLED_IN_ALL / len(self.sizes))
        for count in ladder:
            left = []
            for own, piece in part.pieces(pending, max(_CELLS / count**dimensions, 1.0)):
                pulse()
                groups = piece.batch.groups
                found = self._at_nodes(
                    piece, eta[piece.rows], extra, entries, _Mode(*(each[own] for each in mode)), count
                )
                scores, change = np.einsum("pgk,gk->pg", found.scores, found.shares), found.values - sums.values[groups]
                # Two values may agree by chance, but hardly their scores as well.
                drift = (np.abs(scores - sums.scores[:, groups]) / (1 + np.abs(scores))).max(axis=0)
                moving = (np.abs(change) > tolerance) | (drift > 30 * tolerance)
                sums.values[groups], sums.scores[:, groups] = found.values, scores
                if count == ladder[-1]:
                    unsettled, moving = unsettled + np.abs(change[moving]).sum(), np.zeros(len(own), bool)
                if not moving.all():
                    sums.slope[piece.rows] = np.einsum("rk,rk->r", found.slope, found.shares[piece.codes])
                    weights = self.group_weights[groups] * ~moving
                    sums.information[:] += _information(piece, found, jacobian[:, piece.rows], weights)
                left.append(own[moving])
            if not len(pending := np.concatenate(left)):
                break
        return unsettled

    def _at_nodes(self, part: _Part, eta: Array, extra: Array, entries: Array, mode: _Mode, count: int) -> _AtNodes:
        nodes, log_masses = _rule(count, part.columns.shape[1])
        u = mode.u[..., None] + mode.root @ nodes
        by_row = u[part.codes]
        moves = [np.einsum("ri,rik->rk", part.loadings(pattern), by_row) for pattern in part.batch.patterns]
        at = eta[:, None] + sum(entry * move for entry, move in zip(entries, moves, strict=True))
        rows: Any = np.repeat(part.rows, at.shape[1])
        value, slopes, second = self.given.pointwise([at.ravel()], extra, rows, False)
        terms = part.summed(value.reshape(at.shape)) - 0.5 * (u**2).sum(axis=1) + log_masses
        top = terms.max(axis=1, keepdims=True)
        shares = np.exp(terms - top)
        total = shares.sum(axis=1, keepdims=True)
        slope, *others = (each.reshape(at.shape) for each in slopes)
        scores = np.array([part.summed(each) for each in (*(slope * move for move in moves), *others)])
        return _AtNodes(
            (top + np.log(total))[:, 0] + mode.log_determinant, shares / total, slope, second, moves, scores
        )

    def _mode(self, part: _Part, eta: Array, extra: Array, loadings: Array) -> _Mode:
        """By Newton's method, in all groups at once."""
        identity, squares = np.eye(loadings.shape[1]), loadings[:, :, None] * loadings[:, None]

        def at(u: Array) -> tuple[Array, Array, Array]:
            shifted = eta + np.einsum("ri,ri->r", loadings, u[part.codes])
            value, slopes, second = self.given.pointwise([shifted], extra, part.rows, False)
            gradient = part.summed(slopes[0][:, None] * loadings) - u
            return part.summed(value) - 0.5 * (u**2).sum(axis=1), gradient, second[0][0]

        u = np.zeros((len(part.starts), len(identity)))
        value, gradient, steep = at(u)
        for _ in range(_STEPS):
            root, log_determinant = inverse_roots(
                part.summed(np.maximum(steep, 0.0)[:, None, None] * squares) + identity
            )
            promise = transposed(root) @ gradient[..., None]
            step = (root @ promise)[..., 0]
            if not np.abs(promise).max() > 1e-7:
                return _Mode(u + step, root, log_determinant)
            for _ in range(_SHORTENINGS):
                there = at(u + step)
                if not (worse := ~(there[0] >= value - 1e-9 * (1 + np.abs(value)))).any():
                    break
                step[worse] *= 0.25
            u, (value, gradient, steep) = u + step, there
        return _Mode(u, root, log_determinant)


def _information(part: _Part, found: _AtNodes, jacobian: Array, weights: Array) -> Array:
    """About the coefficients, L's entries and the given extras, summed over the groups."""
    scores = np.concatenate((_group_products(part, jacobian, found.slope), found.scores))
    mean, shares = np.einsum("pgk,gk->pg", scores, found.shares), found.shares * weights[:, None]
    scatter = ((scores - mean[..., None]) * np.sqrt(shares)).reshape(len(scores), -1)
    return _mean_information(found.second, shares[part.codes], jacobian, found.moves) - scatter @ scatter.T


def _group_products(part: _Part, jacobian: Array, slope: Array) -> Array:
    """(parameters, groups, nodes): the sum over each group's rows of the Jacobian times the slope."""
    (p, n), count = jacobian.shape, len(part.starts)
    places = part.codes[:, None] + count * np.arange(p)
    spread = sparse.csc_array((jacobian.T.ravel(), places.ravel(), p * np.arange(n + 1)), (p * count, n))
    return (spread @ slope).reshape(p, count, slope.shape[1])


def _mean_information(second: Sequence[Sequence[Array]], shares: Array, jacobian: Array, moves: list[Array]) -> Array:
    """The rows' own information, averaged over the nodes."""
    cells = [[cell.reshape(shares.shape) * shares for cell in line] for line in second]
    with_eta = [cells[0][0] * move for move in moves] + [line[0] for line in cells[1:]]
    p, m = len(jacobian), len(moves)
    lower = np.zeros((p + len(with_eta),) * 2)
    lower[:p, :p] = (jacobian * cells[0][0].sum(axis=1)) @ jacobian.T
    for i, each in enumerate(with_eta, p):
        lower[i, :p] = jacobian @ each.sum(axis=1)
        lower[i, p : p + m] = [np.vdot(each, move) for move in moves]
    for i, line in enumerate(cells[1:], p + m):
        lower[i, p + m : i + 1] = [cell.sum() for cell in line[1:]]
    return np.tril(lower) + np.tril(lower, -1).T


@lru_cache(maxsize=32)
def _rule(count: int, dimensions: int) -> tuple[Array, Array]:
    """(dimensions, nodes), and the logarithm of each node's mass over the standard normal's kernel there."""
    nodes, masses = special.roots_hermitenorm(count)
    nodes, masses = nodes[masses > 1e-290], masses[masses > 1e-290]
    cells = np.indices((len(nodes),) * dimensions).reshape(dimensions, -1)
    return nodes[cells], (np.log(masses / math.sqrt(2 * math.pi)) + 0.5 * nodes**2)[cells].sum(axis=0)

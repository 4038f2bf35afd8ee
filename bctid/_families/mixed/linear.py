"""The likelihood of normal rows with normal effects, which has a closed form.

A group's covariance is sigma**2 * H, with H = I + Z L L' Z'. With A = Z'Z and K = L (I + L'A L)**-1 L', the
inverse of H is I - Z K Z', so that a group enters through matrices with a row for each of its effects.
"""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from ..._types import Array
from ..normal.censored import CensoredNormal
from .grouped import Grouped, GroupSums, Posterior, inverse_roots, transposed


class _Shrunk(NamedTuple):
    """The rows less their predicted effects."""

    errors: Array
    modes: Array
    squares: Array  # (groups,): r' H**-1 r
    log_determinants: Array  # (groups,): of H**-0.5
    factors: list[Array]  # L, for each batch
    roots: list[Array]  # of K


class LinearMixed(Grouped):
    """A `restricted` one is REML's: it also integrates over the coefficients of the Jacobian that it is given."""

    given: CensoredNormal  # of which no row is censored
    wants_relative_roots: ClassVar[bool] = True
    restricted = False

    def restricted_at(self, extra: Array) -> LinearMixed:
        """REML's likelihood, with any lambda held where these extras have it, and so no longer one of them."""
        other = copy.copy(self)
        other.restricted = True
        if self.given.q is None:
            other.given, other.extras = copy.copy(self.given), self.extras[1:]
            other.given.q, other.given.extras = float(extra[0]), self.given.extras[1:]
            other.variances = replace(self.variances, first=0)
        return other

    def posterior(self, eta: Array, extra: Array) -> Posterior:
        extra, roots = self.split(extra)
        q = extra[0] if self.given.q is None else self.given.q
        shrunk = self._shrink(self.given.scale.transform(self.given.low, q) - eta, roots)
        return Posterior(shrunk.modes, [math.exp(extra[-1]) * root for root in shrunk.roots])

    def sums(self, eta: Array, extra: Array, roots: Array, jacobian: Array) -> GroupSums:
        scale, u, groups, precision = self.given.scale, self.given.low, self.effects.groups, np.exp(-2 * extra[-1])
        if self.given.q is None:  # lambda moves the residuals as one more coefficient would
            q = float(extra[0])
            z, first, second = scale.derivatives(u, q)
            jacobian = np.concatenate((jacobian, -first[None]))
        else:
            q, z = self.given.q, scale.transform(u, self.given.q)
        shrunk, tilts = self._shrink(z - eta, roots), np.bincount(groups, scale.tilt(u))
        slope, p = shrunk.errors * precision, len(jacobian)
        values = shrunk.log_determinants - 0.5 * precision * shrunk.squares - self.sizes * extra[-1] + q * tilts
        scores, information = np.empty((len(roots) + 1, len(values))), np.zeros((p + len(roots) + 1,) * 2)
        scores[-1] = precision * shrunk.squares - self.sizes

        weighted = jacobian if self.weights is None else jacobian * self.weights
        products, totals, whitened = weighted @ jacobian.T, self.effects.columns @ jacobian.T, []
        for batch, gram, root in zip(self.effects.batches, self.effects.grams, shrunk.roots, strict=True):
            own = totals[batch.effects]
            half = transposed(root) @ own
            products -= _summed(half * self.group_weights[batch.groups, None, None], half)
            whitened.append(own - gram @ root @ half)  # Z' H**-1 X
        information[:p, :p] = precision * products
        information[:p, -1] = 2 * weighted @ slope
        information[-1, -1] = 2 * precision * shrunk.squares @ self.group_weights
        spread = np.linalg.inv(products) if self.restricted else None
        self._add_variances(shrunk, whitened, precision, spread, scores[:-1], information)
        if self.restricted:  # these belong to no one group
            values += (p * extra[-1] - 0.5 * np.linalg.slogdet(products)[1]) / len(values)
            scores[-1] += p / len(values)
        if self.given.q is None:
            scores = np.concatenate(([tilts - np.bincount(groups, slope * first)], scores))
            information[p - 1, p - 1] += (slope if self.weights is None else slope * self.weights) @ second
        return GroupSums(values, slope, scores, np.triu(information) + np.triu(information, 1).T)

    def _shrink(self, residuals: Array, entries: Array) -> _Shrunk:
        effects, count = self.effects, len(self.sizes)
        totals, factors, roots = effects.columns @ residuals, [], []
        modes, penalties, log_determinants = np.empty(len(totals)), np.empty(count), np.empty(count)
        for batch, gram in zip(effects.batches, effects.grams, strict=True):
            factor = np.tensordot(entries, batch.patterns, 1)
            inner, log_determinants[batch.groups] = inverse_roots(
                transposed(factor) @ gram @ factor + np.eye(gram.shape[1])
            )
            root = factor @ inner
            standard = inner @ (transposed(root) @ totals[batch.effects, None])
            modes[batch.effects], penalties[batch.groups] = (factor @ standard)[..., 0], (standard**2).sum(axis=(1, 2))
            factors.append(factor)
            roots.append(root)
        # As a sum of squares, which keeps its digits when the effects dwarf the errors.
        errors = residuals - modes @ effects.columns
        squares = np.bincount(effects.groups, errors**2) + penalties
        return _Shrunk(errors, modes, squares, log_determinants, factors, roots)

    def _add_variances(
        self,
        shrunk: _Shrunk,
        whitened: list[Array],
        precision: float,
        spread: Array | None,
        scores: Array,
        information: Array,
    ) -> None:
        """Fill in the scores of L's entries, and their part of the information's upper triangle.

        With G_k the derivative of LL' in one entry, T = Z' H**-1 Z and S the square of Z' H**-1 r / sigma, the score
        is tr((S - T) G_k) / 2. Under REML, S also holds the `spread` of the coefficients.
        """
        effects, p = self.effects, whitened[0].shape[2]
        own, totals, bends = slice(p, -1), effects.columns @ shrunk.errors, np.zeros((len(scores), p, p))
        for batch, gram, factor, root, columns in zip(
            effects.batches, effects.grams, shrunk.factors, shrunk.roots, whitened, strict=True
        ):
            weights, total, reach = (
                self.group_weights[batch.groups, None, None],
                totals[batch.effects, None],
                gram @ root,
            )
            moves = batch.patterns @ transposed(factor)
            moves = moves + transposed(moves)
            t, s = gram - reach @ transposed(reach), precision * total * transposed(total)
            pulls = precision * weights * (moves @ total)
            information[:p, own] += np.tensordot(columns, pulls[..., 0], ((0, 1), (1, 2)))
            information[own, -1] += np.tensordot(pulls, total, 3)
            if spread is not None:
                s = s + columns @ spread @ transposed(columns)
                bends += [_summed(columns, move @ columns) for move in moves]
            scores[:, batch.groups] = 0.5 * (moves * (s - t)).sum(axis=(2, 3))
            patterns = np.broadcast_to(batch.patterns, (len(moves), *gram.shape))
            information[own, own] += _traces(weights * (s - 0.5 * t) @ moves, transposed(t @ moves))
            information[own, own] -= _traces(weights * (s - t) @ patterns, patterns)
        if spread is not None:
            information[own, own] -= 0.5 * np.einsum("kij,lji->kl", spread @ bends, spread @ bends)


def _summed(left: Array, right: Array) -> Array:
    """The sum over groups of left' right."""
    return np.tensordot(left, right, ((0, 1), (0, 1)))


def _traces(left: Array, right: Array) -> Array:
    """[k, l] is the sum over groups of tr(left[k] right[l]')."""
    return left.reshape(len(left), -1) @ right.reshape(len(right), -1).T

"""Values with their gradients, from which the delta method gives errors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._types import Array

_BLOCK = 8192  # rows whose products stay in the cache


class Latent(NamedTuple):
    """How predicted random effects err in each row."""

    gradient: Array  # (parameters, rows): they follow the estimates
    loadings: sparse.csc_array  # (effects, rows): and beyond that, they are off by these times standard normal errors


@dataclass(frozen=True)
class Linearised:
    """Values (rows,) and their gradients (parameters, rows), in the parameters of `covariance`.

    Absorbed effects are too many for that matrix, so a gradient that depends on them runs on. With c its gradient in
    them, there follow the covariances of c'effects with the parameters, then c, then the effects' covariance times c.
    All are linear in c. Values of single rows have only their own effect in c, so add rows up by `summed_gradient`.
    """

    value: Array
    gradient: Array
    loadings: sparse.csc_array | None = field(default=None, kw_only=True)  # as a `Latent`'s

    def __sub__(self, other: Linearised) -> Linearised:
        loadings = None if self.loadings is None else self.loadings - other.loadings
        with np.errstate(invalid="ignore"):
            return Linearised(self.value - other.value, self.gradient - other.gradient, loadings=loadings)

    def times(self, factor: Any) -> Linearised:
        loadings = None if self.loadings is None else sparse.csc_array(self.loadings * factor)
        return Linearised(self.value * factor, self.gradient * factor, loadings=loadings)

    def average(self, weights: Array | None = None) -> Linearised:
        """The weighted mean, as one row."""
        share = shares(weights, len(self.value))
        loadings = None if self.loadings is None else sparse.csc_array(self.loadings @ share[:, None])
        with np.errstate(invalid="ignore"):
            return Linearised(self.value[None] @ share, self.summed_gradient(share)[:, None], loadings=loadings)

    def summed_gradient(self, weights: Array) -> Array:
        return self.gradient @ weights

    def se(self, covariance: Array) -> Array:
        se = root_form(covariance, self.gradient)
        return se if self.loadings is None else np.hypot(se, self.latent_se)

    @property
    def latent_se(self) -> Array | float:
        return 0.0 if self.loadings is None else np.sqrt(np.ravel((self.loadings**2).sum(axis=0)))


def side_by_side(parts: Sequence[Linearised]) -> Linearised:
    loadings = None if parts[0].loadings is None else sparse.csc_array(sparse.hstack([p.loadings for p in parts]))
    return Linearised(np.hstack([p.value for p in parts]), np.hstack([p.gradient for p in parts]), loadings=loadings)


@dataclass(frozen=True)
class Quantity(Linearised):
    """A prediction that can be moved along a predictor, on whose scale its limits stay in range."""

    moved: Callable[[Any], Array]  # the value when that predictor is larger by so much
    slope: Array  # of the value in that predictor
    span: slice  # of that predictor's parameters
    jacobian: Array  # of that predictor

    @cached_property
    def link_gradient(self) -> Array:
        """gradient / slope: every parameter's effect, as a move of that predictor."""
        link_gradient = np.empty_like(self.gradient)
        # Elsewhere the value has reached an end of its range.
        sloped = np.isfinite(self.slope) & (self.slope != 0) & ~np.isinf(self.value)
        with np.errstate(all="ignore"):
            for others in (slice(self.span.start), slice(self.span.stop, None)):
                link_gradient[others] = np.where(sloped, self.gradient[others] / self.slope, 0.0)
        link_gradient[self.span] = self.jacobian
        return link_gradient

    def link_se(self, covariance: Array) -> Array:
        se = root_form(covariance, self.link_gradient)
        with np.errstate(all="ignore"):
            return se if self.loadings is None else np.hypot(se, np.nan_to_num(self.latent_se / self.slope))


def shares(weights: Array | None, count: int) -> Array:
    return np.full(count, 1 / count) if weights is None else weights / weights.sum()


def times_covariance(matrix: Array, gradient: Array) -> Array:
    """matrix @ gradient, which times another gradient is a covariance, even if both run on through absorbed effects."""
    size = len(matrix)
    if len(gradient) == size:
        return matrix @ gradient
    own, crossed, rest = np.split(gradient, [size, 2 * size])
    in_effects, with_effects = np.split(rest, 2)
    return np.concatenate((matrix @ own + crossed, own, with_effects / 2, in_effects / 2))


def root_form(matrix: Array, columns: Array) -> Array:
    """sqrt(c' matrix c) for each column c."""
    squares = np.empty(columns.shape[1])
    with np.errstate(all="ignore"):
        for start in range(0, len(squares), _BLOCK):
            part = columns[:, start : start + _BLOCK]
            squares[start : start + _BLOCK] = np.einsum("ij,ij->j", times_covariance(matrix, part), part)
        return np.sqrt(np.maximum(squares, 0.0))

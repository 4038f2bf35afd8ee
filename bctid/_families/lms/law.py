"""The law of Y > 0 for which Z = ((Y / mu)**nu - 1) / (nu * sigma) is symmetric, but for its truncation.

Z cannot pass the bound 1 / (sigma * |nu|) on one side. Y's tail on that side is called near: it is the lower tail
if nu >= 0. The other is called far.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..._types import Array
from .symmetric import LOG_HALF, PowerExponential, Symmetric

MAX_LOG_TAU = 40.0  # beyond it no law changes
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# A sliver beside the bound is at most this share of the bound wide, and holds this share of the mass cut off.
_LOG_SLIVER_WIDTH, _LOG_SLIVER_MASS = math.log(0.25), math.log(0.1)


@dataclass(frozen=True)
class BoxCoxLaw:
    """Valid parameters, as vectors of one length. Arguments of the methods have that length too."""

    law: Symmetric
    mu: Array
    sigma: Array
    nu: Array
    tau: Array

    @classmethod
    def from_predictors(cls, law: Symmetric, eta: Sequence[Array]) -> BoxCoxLaw:
        """From log(mu), log(sigma), nu and, if the law has one, log(tau)."""
        with np.errstate(over="ignore"):
            tau = np.exp(np.minimum(eta[3], MAX_LOG_TAU)) if law.has_tau else np.ones(len(eta[0]))
            return cls(law, np.exp(eta[0]), np.exp(eta[1]), eta[2], tau)

    def __getitem__(self, rows: Any) -> BoxCoxLaw:
        return BoxCoxLaw(self.law, self.mu[rows], self.sigma[rows], self.nu[rows], self.tau[rows])

    def log_density(self, y: Array) -> Array:
        with np.errstate(all="ignore"):
            inside = self.log_density_of_log(self._log_ratio(y)) - np.log(y)
        return np.where((y == 0) | (y == np.inf), -np.inf, inside)

    def log_tails(self, y: Array) -> tuple[Array, Array]:
        """log P(Y <= y) and log P(Y > y)."""
        with np.errstate(all="ignore"):
            t, cut = self._log_ratio(y), self._log_cut()
            tail, kept = self.law.log_tail(self._size(t), self.tau), _log_complement(cut)
            on_far_side = (t > 0) == (self.nu >= 0)
            near = np.where(tail == -np.inf, tail, tail + _log_complement(cut - tail))
            gap = self.nu * t
            thin = (gap < _LOG_SLIVER_WIDTH) & (tail - cut < math.exp(_LOG_SLIVER_MASS))
            if thin.any():
                near[thin] = self[thin]._log_sliver(gap[thin])
            own = np.minimum(np.where(on_far_side, tail, near) - kept, 0.0)
            other = _log_complement(own)
            return np.where(t > 0, other, own), np.where(t > 0, own, other)

    def zscore(self, y: Array) -> Array:
        """The normal deviate with the same tail probabilities as y."""
        lower, upper = self.log_tails(y)
        return np.where(lower < upper, 1, -1) * special.ndtri_exp(np.maximum(np.minimum(lower, upper), -1e300))

    def quantile(self, p: Array, upper: bool = False) -> Array:
        """The y with probability p below it, or above it if `upper`."""
        with np.errstate(all="ignore"):
            cut, given, rest = self._log_cut(), np.log(p), np.log1p(-p)
            kept, given_near = _log_complement(cut), (self.nu >= 0) != upper
            near, far = np.where(given_near, given, rest) + kept, np.where(given_near, rest, given) + kept
            on_far_side = far < LOG_HALF
            tail = np.minimum(np.where(on_far_side, far, np.logaddexp(cut, near)), LOG_HALF)
            t = self._from_size(self.law.tail_size(tail, self.tau), on_far_side == (self.nu >= 0))
            gap = near - self._bound() - self.law.log_density(self._bound(), self.tau)
            thin = (gap < _LOG_SLIVER_WIDTH) & (near - cut < _LOG_SLIVER_MASS)
            if thin.any():
                t[thin] = self[thin]._sliver_gap(near[thin], gap[thin]) / self.nu[thin]
            return self._from_log_ratio(t)

    def sample(self, rng: Any) -> Array:
        """One draw for each element. A Z beyond the bound, at most half of them, is drawn again."""
        with np.errstate(all="ignore"):
            z, again = np.empty(len(self.mu)), np.arange(len(self.mu))
            while len(again):
                z[again] = self.law.sample(rng, self.tau[again])
                again = again[self.sigma[again] * self.nu[again] * z[again] <= -1]
            return self._from_log_ratio(self._from_size(np.log(np.abs(z)), z > 0))

    def has_moment(self, order: float) -> Array:
        """Whether E[Y**order] is finite, for a positive order."""
        with np.errstate(all="ignore"):
            at_zero = self.law.has_exponential(order * self.sigma, self.tau)
            above = self.law.has_power(order / self.nu, self.tau)
        return np.where(self.nu < 0, order < -self.nu, np.where(self.nu == 0, at_zero, above))

    def quadrature(self) -> tuple[Array, Array, Array]:
        """For a law of one element: nodes t = log(y / mu), their log probabilities, and t's log density there.

        The trapezoid rule in log|t| copes with the cusp at 0 and with tails that decay very slowly.
        """
        sharpness = float(self.tau[0]) if isinstance(self.law, PowerExponential) else 1.0  # of the shoulders
        step = 0.2 / min(max(sharpness, 10.0), 1000.0)
        log_t = np.arange(-45.0, 30.0, step) + math.log(min(self.sigma[0], 1.0))
        t = np.concatenate((-np.exp(log_t), np.exp(log_t)))
        with np.errstate(all="ignore"):
            density = self.log_density_of_log(t)
        mass = density + np.tile(log_t, 2)
        used = mass > -np.inf
        return t[used], mass[used] - special.logsumexp(mass[used]), density[used]

    def raw_moment(self, order: float) -> float:
        """E[Y**order] for a law of one element."""
        if not self.has_moment(order):
            return math.inf
        t, log_mass, _ = self.quadrature()
        with np.errstate(over="ignore"):
            return np.exp(special.logsumexp(order * (t + np.log(self.mu)) + log_mass))

    def moments(self) -> tuple[float, float, float, float]:
        """The mean, variance, skewness and excess kurtosis of a law of one element."""
        if not self.has_moment(1):
            return math.inf, math.inf, math.nan, math.nan
        t, log_mass, _ = self.quadrature()
        log_mean = special.logsumexp(t + log_mass)
        t = t - log_mean
        distance = np.maximum(t, 0.0) + _log_complement(-np.abs(t))  # log|y / mean - 1|
        second, third, fourth = (
            np.sign(t) ** k @ np.exp(k * distance + log_mass) if self.has_moment(k) else math.nan for k in (2, 3, 4)
        )
        mean = self.mu[0] * np.exp(log_mean)
        return mean, math.inf if math.isnan(second) else mean**2 * second, third / second**1.5, fourth / second**2 - 3

    def _log_ratio(self, y: Array) -> Array:
        t = np.log(y / self.mu)
        return np.where(np.abs(t) < 700, t, np.log(y) - np.log(self.mu))

    def _from_log_ratio(self, t: Array) -> Array:
        return np.where(np.abs(t) < 700, self.mu * np.exp(t), np.exp(t + np.log(self.mu)))

    def _bound(self) -> Array:
        """The log of the bound."""
        return -np.log(self.sigma * np.abs(self.nu))

    def _log_cut(self) -> Array:
        """The log of the probability that the truncation removes."""
        bound = self._bound()
        return np.broadcast_to(self.law.log_tail(collapse(bound), collapse(self.tau)), bound.shape)

    def _size(self, t: Array) -> Array:
        """log|z|."""
        u = self.nu * t
        return np.maximum(u, 0.0) + np.log(np.abs(t) * special.exprel(-np.abs(u)) / self.sigma)

    def _from_size(self, size: Array, positive: Array) -> Array:
        """t, from log|z| and the sign of z."""
        sign, share = np.where(positive, 1.0, -1.0), size - self._bound()
        ratio = np.maximum(sign * np.sign(self.nu) * np.exp(share), -1.0)
        bent = np.where(ratio > 1, np.logaddexp(0.0, share), np.log1p(ratio)) / self.nu
        return np.where(np.abs(ratio) > 1e-17, bent, sign * self.sigma * np.exp(size))

    def log_density_of_log(self, t: Array) -> Array:
        """Of t = log(y / mu)."""
        density = self.law.log_density(self._size(t), collapse(self.tau))
        return self.nu * t - np.log(self.sigma) + density - _log_complement(self._log_cut())

    def _log_sliver(self, gap: Array) -> Array:
        """The log of Z's mass within exp(gap) * bound of the bound, where a difference of tails would cancel."""
        bound = self._bound()
        sizes = bound + np.log1p(-np.exp(gap) * (_NODES[:, None] + 1) / 2)
        return bound + gap + special.logsumexp(self.law.log_density(sizes, self.tau), 0, _WEIGHTS[:, None] / 2)

    def _sliver_gap(self, log_mass: Array, gap: Array) -> Array:
        """The inverse of `_log_sliver`, by Newton's method from a first `gap`."""
        bound = self._bound()
        for _ in range(4):
            reached = self._log_sliver(gap)
            edge = self.law.log_density(bound + _log_complement(gap), self.tau)
            gap = gap + (log_mass - reached) * np.exp(reached - bound - gap - edge)
        return gap


def collapse(values: Array) -> Array:
    """One element if all are equal, so that special functions of it are computed once."""
    return values[:1] if len(values) > 1 and values[0] == values[-1] and (values == values[0]).all() else values


def _log_complement(log_p: Array) -> Array:
    """log(1 - p)."""
    return np.where(log_p < LOG_HALF, np.log1p(-np.exp(log_p)), np.log(-np.expm1(log_p)))

"""What the scales of bc() and yj() share: where z is measured from, and the mean by quadrature."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._maths.differences import ExpDifferences
from .._types import Array
from .many_rows import over_rows
from .transform import ResponseScale

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(64)
# Nodes on (0, 1) that crowd towards both ends, where the inverse transformation may have a cusp or a pole.
_NODES, _MASSES = np.sin(math.pi * (_ROOTS + 1) / 4) ** 2, _WEIGHTS * math.pi / 4 * np.cos(math.pi * _ROOTS / 2)
_REACH = 8.0  # standard deviations beyond the integrand's peak
_FARTHEST_PEAK = 25.0


def box_cox_derivatives(u: Array, q: float) -> tuple[Array, Array, Array]:
    """expm1(q * u) / q, and its first and second derivatives in q."""
    difference = ExpDifferences(u)
    return difference(0.0, q), difference(0.0, q, q), 2 * difference(0.0, q, q, q)


def box_cox_ends(q: float) -> tuple[float, float]:
    """The range of expm1(q * u) / q."""
    return -1 / q if q > 0 else -math.inf, -1 / q if q < 0 else math.inf


@dataclass(frozen=True)
class PowerScale(ResponseScale, ABC):
    """z is `bend(u)`. Without an intercept to absorb the change of origin, it is measured from `y_at_zero`."""

    anchored: bool = True

    @property
    @abstractmethod
    def y_at_zero(self) -> float:
        """Where the transformation, as it is reported, is 0."""

    @property
    @abstractmethod
    def y_at_kink(self) -> float:
        """The one value at which the inverse is not smooth."""

    @abstractmethod
    def bend(self, u: Array, q: float) -> Array:
        """The standardised curve. An infinite u gives an end of its range."""

    @abstractmethod
    def bend_derivatives(self, u: Array, q: float) -> tuple[Array, Array, Array]:
        """`bend`, and its first and second derivatives in q."""

    @abstractmethod
    def unbend(self, z: Array, q: float) -> Array:
        """The inverse of `bend`."""

    @abstractmethod
    def bent_ends(self, q: float) -> tuple[float, float]:
        """The range of `bend`."""

    def level(self, q: float) -> float:
        """What is taken from `bend` to give z."""
        return 0.0 if self.anchored else float(self.bend(self._zero, q)[0])

    def transform(self, u: Array, q: float) -> Array:
        return self.bend(u, q) if self.anchored else self.bend(u, q) - self.level(q)

    def derivatives(self, u: Array, q: float) -> tuple[Array, Array, Array]:
        if self.anchored:
            return self.bend_derivatives(u, q)
        z, first, second = self.bend_derivatives(np.concatenate((u, self._zero)), q)
        return z[:-1] - z[-1], first[:-1] - first[-1], second[:-1] - second[-1]

    def invert(self, z: Array, q: float) -> Array:
        return self.unstandardise(self.unbend(z + self.level(q), q))

    def ends(self, q: float) -> tuple[float, float]:
        (low, high), level = self.bent_ends(q), self.level(q)
        return low - level, high - level

    def mean(self, eta: Array, sigma: Array | float, q: float, errors: Array | None) -> Array:
        if errors is None:
            return self.clipped_mean(eta, sigma, q, -math.inf, math.inf)

        def smeared(eta: Array, sigma: Array) -> Array:
            return self.standardise(self.invert(eta + sigma * errors[0], q) @ errors[1])

        return self.unstandardise(over_rows(smeared, eta, sigma))

    def clipped_mean(self, eta: Array, sigma: Array | float, q: float, low: float, high: float) -> Array:
        """The errors beyond a pole are left out. A row whose median lies beyond one has an infinite mean."""
        marks = np.array([low, self.y_at_kink, high])
        floor, ceiling = self.invert(np.array([-np.inf, np.inf]), q)
        marks = np.clip(marks, floor, ceiling)
        with np.errstate(all="ignore"):
            start, kink, stop = np.clip(self.transform(self.standardise(marks), q), *self.ends(q))

        def integral(eta: Array, sigma: Array) -> Array:
            first, last = (start - eta) / sigma, (stop - eta) / sigma
            left = np.clip(-self._reach(eta, -sigma, q), first, last)
            right = np.clip(self._reach(eta, sigma, q), first, last)
            middle = np.clip((kink - eta) / sigma, left, right)
            e = np.hstack((left + (middle - left) * _NODES, middle + (right - middle) * _NODES))
            masses = np.hstack(((middle - left) * _MASSES, (right - middle) * _MASSES)) * np.exp(-0.5 * e * e)
            y = np.clip(self.invert(eta + sigma * e, q), marks[0], marks[2])
            masses = np.where(np.isfinite(y), masses, 0.0) / math.sqrt(2 * math.pi)
            total, mass = np.where(masses > 0, y * masses, 0.0).sum(axis=1), masses.sum(axis=1)
            for limit, edge in ((marks[0], first[:, 0]), (marks[2], -last[:, 0])):
                if math.isfinite(limit):
                    total, mass = total + limit * special.ndtr(edge), mass + special.ndtr(edge)
            median = np.clip(self.invert(eta[:, 0], q), marks[0], marks[2])
            return self.standardise(np.where(np.isfinite(median), total / mass, median))

        return self.unstandardise(over_rows(integral, eta, sigma))

    def _reach(self, eta: Array, step: Array, q: float) -> Array:
        """How many steps out the integrand matters. Its peak is as far out as y's logarithm grows in a step."""
        near, far = (self.unbend(eta + k * step + self.level(q), q) for k in (4, 5))
        return _REACH + np.fmin(np.abs(far - near) * self._log_unit, _FARTHEST_PEAK)

    @property
    def _log_unit(self) -> float:
        """The change in the logarithm of a large y when u changes by 1."""
        return self.spread

    @property
    def _zero(self) -> Array:
        return self.standardise(np.array([self.y_at_zero]))

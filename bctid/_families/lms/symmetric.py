"""The symmetric laws of Z behind the Box-Cox distributions: normal, Student's t and power exponential.

Their functions take `size`, which is log|z|, so that a z beyond the largest float still has a probability.
Callers silence floating-point warnings.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from ..._types import Array

LOG_HALF = -math.log(2)
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_NORMAL_TAU = 1e30  # Student's t equals the normal to rounding
_STEP = 1e-4
_DIFFERENCES_END = 1e4  # beyond this tau, differences of Student's tail drown in rounding, and they fall as 1 / tau
# log(Gamma((tau + 1) / 2) / Gamma(tau / 2) / sqrt(tau / 2)), in powers of 1 / tau
_STUDENT_SERIES = np.array([0, -1 / 4, 0, 1 / 24, 0, -1 / 20, 0, 17 / 112, 0, -31 / 36])


class LogDensity(NamedTuple):
    """A log density, and its derivatives in z and in t = log(tau)."""

    value: Array
    z: Array
    zz: Any
    t: Any = 0.0
    zt: Any = 0.0
    tt: Any = 0.0


class Symmetric(ABC):
    """A law that is symmetric about 0, with a shape tau."""

    has_tau = True

    @abstractmethod
    def log_density(self, size: Array, tau: Array) -> Array:
        """At |z| = exp(size)."""

    @abstractmethod
    def log_tail(self, size: Array, tau: Array) -> Array:
        """log P(Z > exp(size))."""

    @abstractmethod
    def tail_size(self, log_tail: Array, tau: Array) -> Array:
        """The inverse of `log_tail`, for probabilities up to a half."""

    @abstractmethod
    def derivatives(self, z: Array, tau: Array, rounding: float = 0.0) -> LogDensity:
        """With `rounding`, a law that has a cusp at 0 takes hypot(z, rounding) for |z|."""

    @abstractmethod
    def sample(self, rng: Any, tau: Array) -> Array:
        """One draw for each tau."""

    def tail_derivatives(self, size: Array, tau: Array, log_tail: Array) -> tuple[Array, Array]:
        """The first and second derivatives of `log_tail` in log(tau), by central differences."""
        below, above = (self.log_tail(size, tau * math.exp(step)) for step in (-_STEP, _STEP))
        return (above - below) / (2 * _STEP), (above - 2 * log_tail + below) / _STEP**2

    def has_power(self, power: Array, tau: Array) -> Any:
        """Whether E|Z|**power is finite."""
        return True

    def has_exponential(self, rate: Array, tau: Array) -> Any:
        """Whether E exp(rate * Z) is finite."""
        return True


class Normal(Symmetric):
    """The standard normal. It ignores tau."""

    has_tau = False

    def log_density(self, size: Array, tau: Array) -> Array:
        return -0.5 * np.exp(2 * size) - _LOG_ROOT_2PI

    def log_tail(self, size: Array, tau: Array) -> Array:
        return special.log_ndtr(-np.exp(size))

    def tail_size(self, log_tail: Array, tau: Array) -> Array:
        return np.log(np.abs(special.ndtri_exp(log_tail)))

    def derivatives(self, z: Array, tau: Array, rounding: float = 0.0) -> LogDensity:
        return LogDensity(-0.5 * z * z - _LOG_ROOT_2PI, -z, -1.0)

    def sample(self, rng: Any, tau: Array) -> Array:
        return rng.standard_normal(tau.shape)


class Student(Symmetric):
    """Student's t with tau degrees of freedom, which may be infinite."""

    def log_density(self, size: Array, tau: Array) -> Array:
        tau = np.minimum(tau, _NORMAL_TAU)
        return self._constant(tau) - 0.5 * (tau + 1) * np.logaddexp(0.0, 2 * size - np.log(tau))

    def log_tail(self, size: Array, tau: Array) -> Array:
        size, tau = np.broadcast_arrays(size, np.minimum(tau, _NORMAL_TAU))
        far = size > math.log(30)
        result = np.empty(size.shape)
        result[~far] = np.log(special.stdtr(tau[~far], -np.exp(size[~far])))
        size, tau = size[far], tau[far]
        # Mills' ratio as a hypergeometric series, whose terms fall at least as fast as the normal's.
        inverse_square, series = np.exp(-2 * size), np.ones(size.shape)
        for k in range(9, -1, -1):
            series = 1 - (2 * k + 1) * tau / (tau + 2 * k + 2) * inverse_square * series
        mills = size + np.log((inverse_square + 1 / tau) * series)
        result[far] = np.where(size == np.inf, -np.inf, self.log_density(size, tau) + mills)
        return result

    def tail_size(self, log_tail: Array, tau: Array) -> Array:
        # Newton's method, safe because the log tail is concave in the size. scipy's stdtrit fails far out.
        log_tail, tau = np.broadcast_arrays(log_tail, np.minimum(tau, _NORMAL_TAU))
        exponent = special.ndtri_exp(log_tail) ** 2 / np.maximum(tau - 0.5, 0.75 * tau)
        size = 0.5 * (np.log(tau) + exponent + np.log(-np.expm1(-exponent)))
        moving = np.isfinite(size)
        for _ in range(60):
            at, shape, target = size[moving], tau[moving], log_tail[moving]
            reached = self.log_tail(at, shape)
            step = (reached - target) * np.exp(reached - at - self.log_density(at, shape))
            off = np.abs(reached - target) > 1e-15
            size[moving] = np.where(off, at + step, at)
            moving[moving] = off & (np.abs(step) > 1e-8)
            if not moving.any():
                break
        return size

    def derivatives(self, z: Array, tau: Array, rounding: float = 0.0) -> LogDensity:
        square = z * z
        log, inverse = np.log1p(square / tau), 1 / (tau + square)
        share, weight = square * inverse, (tau + 1) * inverse
        first, second = self._constant_derivatives(tau)
        # log - share, which would cancel for a large tau
        rest = np.where(share < 1e-3, share**2 * polyval(share, (1 / 2, 1 / 3, 1 / 4, 1 / 5)), log - share)
        return LogDensity(
            self._constant(tau) - 0.5 * (tau + 1) * log,
            -weight * z,
            weight * (2 * share - 1),
            first + 0.5 * (share - tau * rest),
            z * (1 - square) * tau * inverse**2,
            second + 0.5 * (tau * (share**2 - rest) - share * (1 - share)),
        )

    def sample(self, rng: Any, tau: Array) -> Array:
        return rng.standard_t(np.minimum(tau, _NORMAL_TAU))

    def tail_derivatives(self, size: Array, tau: Array, log_tail: Array) -> tuple[Array, Array]:
        if tau.max() <= _DIFFERENCES_END:
            return super().tail_derivatives(size, tau, log_tail)
        near = np.minimum(tau, _DIFFERENCES_END)
        first, second = super().tail_derivatives(size, near, self.log_tail(size, near))
        return first * (near / tau), second * (near / tau)

    def has_power(self, power: Array, tau: Array) -> Any:
        return power < tau

    def has_exponential(self, rate: Array, tau: Array) -> Any:
        return tau == np.inf

    @staticmethod
    def _constant(tau: Array) -> Array:
        direct = special.gammaln((tau + 1) / 2) - special.gammaln(tau / 2) - 0.5 * np.log(tau / 2)
        return np.where(tau > 30, polyval(1 / tau, _STUDENT_SERIES), direct) - _LOG_ROOT_2PI

    @staticmethod
    def _constant_derivatives(tau: Array) -> tuple[Array, Array]:
        half, order = tau / 2, np.arange(len(_STUDENT_SERIES))
        first = half * (special.digamma(half + 0.5) - special.digamma(half))
        second = first + half**2 * (_trigamma(half + 0.5) - _trigamma(half))
        return (
            np.where(tau > 30, polyval(1 / tau, -order * _STUDENT_SERIES), first - 0.5),
            np.where(tau > 30, polyval(1 / tau, order**2 * _STUDENT_SERIES), second),
        )


class PowerExponential(Symmetric):
    """Density proportional to exp(-|z / width|**tau), with the width that makes the variance 1."""

    def log_density(self, size: Array, tau: Array) -> Array:
        width = self.log_width(tau)
        return LOG_HALF - width - special.gammaln(1 + 1 / tau) - np.exp(tau * (size - width))

    def log_tail(self, size: Array, tau: Array) -> Array:
        shape, log_x = np.broadcast_arrays(1 / tau, tau * (size - self.log_width(tau)))
        x = np.exp(log_x)
        result = np.log(special.gammaincc(shape, x))
        tiny = log_x < -40  # x may underflow although x**shape is far from 0
        result[tiny] = np.log(-np.expm1(shape[tiny] * log_x[tiny] - special.gammaln(1 + shape[tiny])))
        far = (result < -600) & (x < np.inf)
        if far.any():
            shape, log_x, x = shape[far], log_x[far], x[far]
            fraction = np.zeros(x.shape)
            for k in range(20, 0, -1):  # Legendre's continued fraction
                fraction = k * (k - shape) / (x + 2 * k + 1 - shape - fraction)
            result[far] = shape * log_x - x - special.gammaln(shape) - np.log(x + 1 - shape - fraction)
        return result + LOG_HALF

    def tail_size(self, log_tail: Array, tau: Array) -> Array:
        both = np.minimum(log_tail - LOG_HALF, 0.0)
        flat = np.log(-np.expm1(both)) + special.gammaln(1 + 1 / tau)
        curved = np.log(special.gammainccinv(1 / tau, np.exp(both))) / tau
        return self.log_width(tau) + np.where(flat * tau < -40, flat, curved)

    def derivatives(self, z: Array, tau: Array, rounding: float = 0.0) -> LogDensity:
        a, width = 1 / tau, self.log_width(tau)
        psi, psi3, tri = special.digamma(a), special.digamma(3 * a), _trigamma(a)
        width_t = 0.5 * a * (3 * psi3 - psi)
        width_tt = 0.5 * a * a * (tri - 9 * _trigamma(3 * a)) - width_t
        square = z * z + max(rounding**2, 1e-300)
        log_x = tau * (0.5 * np.log(square) - width)
        x = np.exp(log_x)
        log_x_t = log_x - tau * width_t
        weight = tau * x / square
        return LogDensity(
            LOG_HALF - width - special.gammaln(1 + a) - x,
            -weight * z,
            -weight * (1 + (tau - 2) * (z * z / square)),
            1 + a * psi - width_t - x * log_x_t,
            -weight * z * (1 + log_x_t),
            -a * (psi + a * tri) - width_tt - x * (log_x_t * (1 + log_x_t) - tau * (width_t + width_tt)),
        )

    def sample(self, rng: Any, tau: Array) -> Array:
        radius = np.exp(self.log_width(tau) + np.log(rng.standard_gamma(1 + 1 / tau)) / tau)
        return radius * rng.uniform(-1.0, 1.0, tau.shape)

    def has_exponential(self, rate: Array, tau: Array) -> Any:
        return (tau > 1) | ((tau == 1) & (rate < math.sqrt(2)))

    def mean_curvature(self, bound: Array, tau: Array) -> Array:
        """E[-(log density)''] given Z > -exp(bound), for tau >= 1.

        Below 1 that promises more than samples of any usual size deliver, and it is infinite from 1/2 down. There
        this is the information of the sample median, which is smaller and meets it at 1.
        """
        width, smooth = self.log_width(tau), np.maximum(tau, 1.0)
        whole = tau**2 * np.exp(special.gammaln(2 - 1 / smooth) - special.gammaln(1 / tau) - 2 * width)
        bound = np.minimum(bound, width + 7 / tau)  # nothing lies further out
        x = np.exp(tau * (bound - width))
        edge = tau * x * np.exp(self.log_density(bound, tau) - bound)
        mean = whole * (1 - 0.5 * special.gammaincc(2 - 1 / smooth, x)) + edge
        median = np.exp(-2 * (width + special.gammaln(1 + 1 / tau)))
        return np.where(tau < 1, median, mean) / -np.expm1(self.log_tail(bound, tau))

    @staticmethod
    def log_width(tau: Array) -> Array:
        return 0.5 * (special.gammaln(1 / tau) - special.gammaln(3 / tau))


def _trigamma(x: Array) -> Array:
    """Six steps of the recurrence, then the asymptotic series: ten times as fast as scipy's, to 11 digits."""
    inverse = 1 / (x + 6)
    series = polyval(inverse * inverse, (1, 1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730))
    return inverse * (series + 0.5 * inverse) + sum(1 / (x + k) ** 2 for k in range(6))


LAWS: dict[str, Symmetric] = {"bccg": Normal(), "bct": Student(), "bcpe": PowerExponential()}

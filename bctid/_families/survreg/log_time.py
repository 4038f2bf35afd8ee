"""Standard distributions of z = (log time - eta) / sigma, for accelerated failure times."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._maths.stirling import stirling_remainder
from ..._types import Array

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)

# The generalised gamma is interpolated in its shape between these odd multiples of half a step. That gives its
# derivatives in the shape, which have no closed form, and carries it smoothly through the lognormal at 0.
_STEP = 0.01
_NODES = np.arange(-3.5, 4.0)
_TO_POLYNOMIAL = np.linalg.inv(np.vander(_NODES, increasing=True))


class LogTimeLaw(NamedTuple):
    """Each function takes the shapes after z. `density` and `survival` return rows: the log, its slope in z and minus
    its second derivative; then for a shape, the log's slope in it, minus the mixed and minus the second derivative.
    """

    density: Callable[..., Array]
    survival: Callable[..., Array]
    quantile: Callable[..., Array]


def _extreme_density(z: Array) -> Array:
    rate = np.exp(z)
    return np.array([z - rate, 1 - rate, rate])


def _extreme_survival(z: Array) -> Array:
    rate = np.exp(z)
    return np.array([-rate, -rate, rate])


def _normal_density(z: Array) -> Array:
    return np.array([-0.5 * z * z - _LOG_ROOT_2PI, -z, np.ones_like(z)])


def _normal_survival(z: Array) -> Array:
    hazard = math.sqrt(2 / math.pi) / special.erfcx(z / math.sqrt(2))
    return np.array([special.log_ndtr(-z), -hazard, np.clip(hazard * (hazard - z), 0.0, 1.0)])


def _logistic_survival(z: Array) -> Array:
    failed = special.expit(z)
    return np.array([special.log_expit(-z), -failed, failed * special.expit(-z)])


def _logistic_density(z: Array) -> Array:
    value, slope, steep = _logistic_survival(z)
    return np.array([value + special.log_expit(z), 1 + 2 * slope, 2 * steep])


def _stencil(shape: float) -> tuple[Array, Array]:
    """A column of shapes around this one, and the weights that give a function and its two derivatives from them."""
    centre = round(shape / _STEP)
    polynomials = [np.polynomial.polynomial.polyder(_TO_POLYNOMIAL, order, 1 / _STEP) for order in range(3)]
    weights = np.array([np.polynomial.polynomial.polyval(shape / _STEP - centre, part) for part in polynomials])
    return (centre + _NODES[:, None]) * _STEP, weights


def _in_shape(function: Callable[[Array, Array], Array]) -> Callable[[Array, float], Array]:
    def interpolated(z: Array, shape: float) -> Array:
        shapes, weights = _stencil(shape)
        table = function(z, shapes)
        middle = table[:, 3]
        value, slope, steep = weights @ (table - middle[:, None])
        return np.array(
            [value[0] + middle[0], slope[0] + middle[1], steep[0] + middle[2], value[1], -slope[1], -value[2]]
        )

    return interpolated


def _gamma_density(z: Array, shapes: Array) -> Array:
    growth = np.expm1(shapes * z)
    constant = _LOG_ROOT_2PI + stirling_remainder(shapes[:, 0] ** -2)[0][:, None]
    return np.array([(z - growth / shapes) / shapes - constant, -growth / shapes, growth + 1])


def _gamma_survival(z: Array, shapes: Array) -> Array:
    size, rising = shapes**-2, shapes[:, 0] > 0
    log_x = np.log(size) + shapes * z
    value = np.empty(log_x.shape)
    for side, tail in ((rising, special.gammaincc), (~rising, special.gammainc)):
        value[side] = np.log(tail(size[side], np.exp(log_x[side])))
    # A gamma variable of small size has real mass below the smallest float.
    lower = size * log_x - special.gammaln(size + 1)
    value = np.where(log_x < -40, np.where(shapes > 0, np.log(-np.expm1(lower)), lower), value)
    density, slope, steep = _gamma_density(z, shapes)
    log_hazard = density - value
    far = value < -600
    if far.any():  # Mills' ratio takes over before the tail underflows
        bend = steep / slope**2
        log_hazard = np.where(far, np.log(-slope) - np.log1p(bend * (3 * bend - 1 + shapes / slope)), log_hazard)
        value = np.where(far, density - log_hazard, value)
    hazard = np.exp(log_hazard)
    return np.array([value, -hazard, np.where(hazard > 0, hazard * (hazard + slope), 0.0)])


def _gamma_quantile(q: Array, shape: float) -> Array:
    shapes, weights = _stencil(shape)
    size = shapes**-2
    x = np.where(shapes > 0, special.gammaincinv(size, q), special.gammainccinv(size, q))
    small = (np.where(shapes > 0, np.log(q), np.log1p(-q)) + special.gammaln(size + 1)) / size
    return weights[0] @ ((np.where(small < -40, small, np.log(x)) - np.log(size)) / shapes)


EXTREME_VALUE = LogTimeLaw(_extreme_density, _extreme_survival, lambda q: np.log(-np.log1p(-q)))
NORMAL = LogTimeLaw(_normal_density, _normal_survival, special.ndtri)
LOGISTIC = LogTimeLaw(_logistic_density, _logistic_survival, special.logit)
LOG_GAMMA = LogTimeLaw(_in_shape(_gamma_density), _in_shape(_gamma_survival), _gamma_quantile)

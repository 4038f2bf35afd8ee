"""The Box-Cox distributions, with predictors for log(mu), log(sigma), nu and, but for the normal law, log(tau)."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from ..._engine.likelihood import Pointwise, RowLikelihood
from ..._types import Array
from .law import MAX_LOG_TAU, BoxCoxLaw, collapse
from .symmetric import LogDensity, PowerExponential, Symmetric

# The power exponential's cusp is rounded over this much of z, so that every peak has a gradient of 0.
ROUNDING = 1e-6
_COARSE_ROUNDINGS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)  # on the way there
_MIN_LOG_SIGMA, _MIN_TAU = -45.0, 0.05  # stop a climb towards a spike before it overflows
_SECOND_SERIES = [1 / (math.factorial(k) * (k + 3)) for k in range(9)]


class BoxCoxLikelihood(RowLikelihood):
    """The truncated density of Rigby and Stasinopoulos. The value lacks the Jacobian's -log(y)."""

    per_row = ("log_y", "guess")
    drift_cause = "they are too few, or too alike, to give it a value"

    def __init__(self, y: Array, law: Symmetric, weights: Array | None) -> None:
        super().__init__(len(y), weights)
        self.log_y, self.law, self.rounding = np.log(y), law, ROUNDING
        self.guess: Array | None = None  # (rows, predictors): where to start
        self.observed_is_expected = not isinstance(law, PowerExponential)
        self.n_smoothings = 0 if self.observed_is_expected else len(_COARSE_ROUNDINGS)

    def replace(self, **changes: Any) -> BoxCoxLikelihood:
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def start(self) -> tuple[list[Array], list[float]]:
        if self.guess is not None:
            return list(self.guess.T), []
        tau = 2.0 if isinstance(self.law, PowerExponential) else 8.0
        levels = [math.log(self.log_y.std() or 1.0), 0.0, math.log(tau)][: 2 + self.law.has_tau]
        return [self.log_y, *(np.full(self.n_rows, level) for level in levels)], []

    def smoothed(self, stage: int, eta: Sequence[Array]) -> BoxCoxLikelihood | None:
        smooth_enough = stage > 0 and eta[3].min() > math.log(1.5)
        return None if smooth_enough else self.replace(rounding=_COARSE_ROUNDINGS[stage])

    def rounded(self) -> BoxCoxLikelihood:
        return self.replace(rounding=_COARSE_ROUNDINGS[0], n_smoothings=0) if self.n_smoothings else self

    def row_constants(self) -> Array:
        return -self.log_y

    def row_values(self, eta: Sequence[Array], extra: Array) -> Array:
        """With no rounding of the cusp."""
        return BoxCoxLaw.from_predictors(self.law, eta).log_density_of_log(self.log_y - eta[0])

    def exact_value(self, eta: Sequence[Array]) -> float:
        """The value on all rows with no rounding, and no derivatives."""
        with np.errstate(all="ignore"):
            each = self.row_values(eta, np.zeros(0))
            total = float(each.sum() if self.weights is None else each @ self.weights)
        return total if math.isfinite(total) else -math.inf

    def pointwise(self, eta: Sequence[Array], extra: Array, rows: slice, expected: bool) -> Pointwise:
        t, log_sigma, nu = self.log_y[rows] - eta[0], collapse(eta[1]), collapse(eta[2])
        tau = np.exp(np.minimum(collapse(eta[3]), MAX_LOG_TAU)) if self.law.has_tau else np.ones(1)
        u, inverse = nu * t, np.exp(-log_sigma)
        power, curve, first, second = _box_cox_ratios(u)
        scaled = t * inverse
        z, z_mu, z_nu, z_nu_nu = scaled * curve, -power * inverse, scaled * t * first, scaled * t * t * second
        h = self.law.derivatives(z, tau, self.rounding)
        if isinstance(self.law, PowerExponential):  # the information would underflow on a large tau's flat top
            h = h._replace(zz=h.zz - 1e-12)
        spread = h.z + h.zz * z  # the derivative of z * h.z
        value = u - log_sigma + h.value
        if log_sigma.min() < _MIN_LOG_SIGMA or tau.min() < _MIN_TAU:
            value[:] = -np.inf
        slope = [h.z * z_mu - nu, -1 - h.z * z, t + h.z * z_nu]
        information = [
            [z_mu * (nu * h.z - h.zz * z_mu)],
            [spread * z_mu, -spread * z],
            [1 - z_mu * (h.zz * z_nu + h.z * t), spread * z_nu, -h.zz * z_nu**2 - h.z * z_nu_nu],
        ]
        if self.law.has_tau:
            slope.append(h.t)
            information.append([-h.zt * z_mu, h.zt * z, -h.zt * z_nu, -h.tt])
        bound = -log_sigma - np.log(np.abs(nu))
        point = Pointwise(value, slope, information)
        if expected and isinstance(self.law, PowerExponential) and tau.min() < 2:
            for line, cell in zip(information, _steady(self.law, z, h, tau, nu, inverse, bound), strict=True):
                line[0] = line[0] if cell is None else np.where(tau < 2, cell, line[0])
        _truncate(point, self.law, *np.broadcast_arrays(bound, nu, tau))
        return point


def check_sample(y: Array, name: str, n_rows: float, n_parameters: int) -> None:
    """Refuse finite values to which no Box-Cox distribution can be fitted."""
    if bad := int((y <= 0).sum()):
        raise ValueError(
            f"{name} must be positive, but {bad} of its values are zero or negative (the least is {y.min():g}). "
            "Drop those rows, or add a constant."
        )
    if n_rows <= n_parameters:
        raise ValueError(
            f"{name} has too few rows: {n_rows:g}, for {n_parameters} parameters. Use more data or fewer parameters."
        )
    if y.max() - y.min() <= 1e-14 * y.max():
        raise ValueError(f"{name} is constant ({y[0]:g} in every row), so it has no spread or shape to estimate.")


def _box_cox_ratios(u: Array) -> tuple[Array, Array, Array, Array]:
    """exp(u), then expm1(u) / u with its first and second derivatives."""
    power, small = np.exp(u), np.abs(u) < 0.05
    inverse = 1 / u
    curve = np.expm1(u) * inverse
    first = (power - curve) * inverse
    second = (power - 2 * first) * inverse
    v, near = u[small], power[small]
    second[small] = series = polyval(v, _SECOND_SERIES)
    first[small] = series = 0.5 * (near - v * series)
    curve[small] = near - v * series
    return power, curve, first, second


def _steady(
    law: PowerExponential, z: Array, h: LogDensity, tau: Array, nu: Array, inverse: Array, bound: Array
) -> list[Array | None]:
    """Mu's column of the information, with the same expectation but no term that is unbounded at z = 0.

    For tau < 2 the few rows nearest the median rule the observed curvature, so its mean takes its place. The other
    unbounded terms are odd in z: rounding them near 0 leaves their mean alone.
    """
    odd = law.derivatives(z, tau, 0.05)
    slope, slope_t = np.where(tau < 1, odd.z, h.z), np.where(tau < 1, odd.zt, h.zt)
    curvature = law.mean_curvature(bound, tau)
    return [
        curvature * inverse**2 - nu * ((2 * tau - 1) * slope * inverse + tau * h.z * nu * z),
        -tau * (slope * inverse + h.z * nu * z),
        None,
        slope_t * inverse + h.zt * nu * z,
    ]


def _truncate(point: Pointwise, law: Symmetric, bound: Array, nu: Array, tau: Array) -> None:
    """Subtract log P(Z < exp(bound)) and its derivatives, in the rows where they are not lost to rounding."""
    felt = np.flatnonzero(bound + law.log_density(bound, collapse(tau)) > -45)
    if not len(felt):
        return
    rows = slice(None) if len(felt) == len(bound) else felt
    bound, nu, tau = bound[rows], nu[rows], collapse(tau[rows])
    edge, cut = np.exp(bound), law.log_tail(bound, tau)
    h, kept = law.derivatives(edge, tau), np.log1p(-np.exp(cut))
    rate = np.exp(bound + h.value - kept)
    bend = rate * (1 + edge * h.z - rate)
    value, slope, information = point
    value[rows] -= kept
    slope[1][rows] += rate
    slope[2][rows] += rate / nu
    information[1][1][rows] += bend
    information[2][1][rows] += bend / nu
    information[2][2][rows] += (bend + rate) / nu**2
    if law.has_tau:
        cut_t, cut_tt = law.tail_derivatives(bound, tau, cut)
        odds = np.exp(cut - kept)
        kept_t = -odds * cut_t
        mixed = rate * (h.t - kept_t)
        slope[3][rows] -= kept_t
        information[3][1][rows] -= mixed
        information[3][2][rows] -= mixed / nu
        information[3][3][rows] -= odds * (cut_tt + cut_t**2) + kept_t**2

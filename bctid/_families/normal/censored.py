"""The full likelihood of a normal response, some of whose rows may be known only to lie between bounds."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from ..._engine.likelihood import Extra, Pointwise, RowLikelihood
from ..._maths.scaling import mean_and_spread
from ..._responses.transform import ResponseScale
from ..._types import Array
from .least_squares import lambda_extra

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_NARROW = 1e-5  # in standard deviations of the response
_SIGMA = Extra(
    "sigma",
    log=True,
    in_response_units=True,
    lower=-30.0,
    upper=30.0,
    remedy="The model can fit the uncensored values exactly, or there are too few: use fewer terms or more data.",
)


def log_normal_mass(a: Array, b: Array) -> Array:
    """log(Phi(b) - Phi(a)), accurate in both tails."""
    flip = a > -b
    upper, lower = log_ndtr(np.where(flip, -a, b)), log_ndtr(np.where(flip, -b, a))
    return upper + np.log(-np.expm1(lower - upper))


def representative(low: Array, high: Array) -> Array:
    """One finite value for each row: the value itself, its one limit, or the middle of its interval."""
    return 0.5 * np.where(np.isfinite(low), low, high) + 0.5 * np.where(np.isfinite(high), high, low)


def drawn_scores(low: Array, high: Array, rng: np.random.Generator) -> Array:
    """A standard normal value between each row's standardised bounds."""
    share = rng.uniform(size=len(low))
    drawn = ndtri(ndtr(low) * (1 - share) + ndtr(high) * share)
    return np.where(np.isfinite(drawn) & (low < high), drawn, representative(low, high))


class CensoredNormal(RowLikelihood):
    """The standardised response lies in [low, high]: equal bounds are an exact value, an infinite one an open end.

    The extras are the transformation's shape (if q is None), then log sigma, unless that is a second predictor.
    """

    per_row = ("low", "high", "root_precision", "log_widths")
    drift_cause = "they are all censored on the same side"

    def __init__(
        self,
        low: Array,
        high: Array,
        scale: ResponseScale,
        q: float | None,
        precision: Array | None,
        weights: Array | None,
        predicts_sigma: bool = False,
    ) -> None:
        super().__init__(len(low), weights)
        # The probability of a very narrow interval is its width times the density, where a difference would cancel.
        narrow = np.flatnonzero((low < high) & (high - low < _NARROW))
        shape = scale.first_shape
        widths = np.log(scale.transform(high[narrow], shape) - scale.transform(low[narrow], shape))
        low, high = low.copy(), high.copy()
        low[narrow] = high[narrow] = 0.5 * (low[narrow] + high[narrow])
        widths -= shape * scale.tilt(low[narrow]) + scale.log_jacobian(low[narrow])
        self.log_widths = np.bincount(narrow, widths, len(low)) if len(narrow) else None
        self.low, self.high, self.scale, self.q = low, high, scale, q
        self.root_precision = None if precision is None else np.sqrt(precision)
        self.predicts_sigma = predicts_sigma
        self.spiky = (1,) if predicts_sigma else ()
        self.extras = () if predicts_sigma else (_SIGMA,)
        if q is None:
            bounds = np.concatenate((low, high))
            self.extras = (lambda_extra(bounds[np.isfinite(bounds)], scale), *self.extras)

    def explain_drift(self, rows: Array) -> str:
        if self.predicts_sigma and (self.low == self.high)[rows].any():
            return "the model fits them exactly, so sigma runs to 0 there"
        return self.drift_cause

    def start(self) -> tuple[list[Array], list[float]]:
        q = self.scale.first_shape if self.q is None else self.q
        z = self.scale.transform(representative(self.low, self.high), q)
        spread = mean_and_spread(z, self.weights)[1] or 1.0
        if self.root_precision is not None:
            spread *= self.root_precision.mean()
        shapes = [q] if self.q is None else []
        if self.predicts_sigma:
            return [z, np.full(len(z), math.log(spread))], shapes
        return [z], [*shapes, math.log(spread)]

    def open_sides(self) -> Array | None:
        sides = np.isposinf(self.high).astype(float) - np.isneginf(self.low)
        return sides if sides.any() else None

    def pointwise(self, eta: Sequence[Array], extra: Array, rows: slice, expected: bool) -> Pointwise:
        low, high = self.low[rows], self.high[rows]
        q = float(extra[0]) if self.q is None else self.q
        inverse_sd = np.exp(-eta[1]) if self.predicts_sigma else np.full(len(low), math.exp(-extra[-1]))
        if self.root_precision is not None:
            inverse_sd *= self.root_precision[rows]
        bound = np.where(np.isfinite(high), high, low)
        t, moves, bend = self._deviate(bound, eta[0], inverse_sd, q)

        # Each row's value is a function of the deviate t, with this slope and minus this second derivative.
        exact, tilt = low == high, self.scale.tilt(bound)
        value, slope, steep = np.log(inverse_sd) + q * tilt - 0.5 * t * t, -t, np.ones_like(t)
        cut = np.flatnonzero(~exact)
        side = np.where(np.isfinite(high[cut]), 1.0, -1.0)
        value[cut] = log_ndtr(side * t[cut])
        both = cut[np.isfinite(low[cut]) & (side > 0)]
        if len(both):
            t_low, moves_low, bend_low = self._deviate(low[both], eta[0][both], inverse_sd[both], q)
            value[both] = log_normal_mass(t_low, t[both])
        slope[cut] = side * np.exp(-0.5 * t[cut] ** 2 - _LOG_ROOT_2PI - value[cut])
        steep[cut] = slope[cut] * (t[cut] + slope[cut])

        gradient, information = _chain(slope, steep, moves, bend)
        gradient[-1] -= exact
        if self.q is None:
            gradient[1] += tilt * exact
        if len(both):
            slope_low = -np.exp(-0.5 * t_low**2 - _LOG_ROOT_2PI - value[both])
            more_gradient, more = _chain(slope_low, slope_low * (t_low + slope_low), moves_low, bend_low)
            for i, line in enumerate(information):
                gradient[i][both] += more_gradient[i]
                for j, cell in enumerate(line):
                    mixed = moves[i][both] * moves_low[j] + moves[j][both] * moves_low[i]
                    cell[both] += more[i][j] + slope[both] * slope_low * mixed
        if self.predicts_sigma and self.q is None:  # the engine lists every predictor before the shape
            order = (0, 2, 1)
            gradient = [gradient[i] for i in order]
            information = [[information[max(i, j)][min(i, j)] for j in order[: k + 1]] for k, i in enumerate(order)]
        return Pointwise(value, gradient, information)

    def _deviate(self, u: Array, eta: Array, inverse_sd: Array, q: float) -> tuple[Array, list[Array], Array | None]:
        """t = (z - eta) / sigma, its derivatives in eta, any q and log sigma, and its second derivative in q."""
        if self.q is not None:
            t = (self.scale.transform(u, q) - eta) * inverse_sd
            return t, [-inverse_sd, -t], None
        z, first, second = self.scale.derivatives(u, q)
        t = (z - eta) * inverse_sd
        return t, [-inverse_sd, first * inverse_sd, -t], second * inverse_sd

    def row_constants(self) -> Array:
        exact = self.low == self.high
        each = np.zeros(self.n_rows) if self.log_widths is None else self.log_widths.copy()
        each[exact] += self.scale.log_jacobian(self.low[exact]) - _LOG_ROOT_2PI
        return each

    def importance(self) -> Array | None:
        exact = self.low == self.high
        share = exact.mean()
        importance = np.where(exact, 0.5 / share, 0.5 / (1 - share)) if 0 < share < 1 else np.ones(len(exact))
        if self.root_precision is not None:
            importance *= self.root_precision**2
        return importance / importance.mean()


def _chain(slope: Array, steep: Array, moves: list[Array], bend: Array | None) -> tuple[list[Array], list[list[Array]]]:
    """Carry the derivatives in t to the parameters. Log sigma, the last, scales t and all of its derivatives."""
    gradient = [slope * move for move in moves]
    weighted = [steep * move for move in moves]
    information = [[weighted[i] * moves[j] for j in range(i + 1)] for i in range(len(moves))]
    for cell, part in zip(information[-1], gradient, strict=True):
        cell += part
    if bend is not None:
        information[1][1] -= slope * bend
    return gradient, information

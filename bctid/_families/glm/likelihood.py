"""Generalised linear models. The value is -deviance / 2."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import erfcx, log_ndtr, xlogy

from ..._engine.likelihood import Pointwise, RowLikelihood, deviation_importance
from ..._types import Array

# log P(success) or log P(failure) in eta, its derivative, and minus its second derivative
Tail = tuple[Array, Array, Array]
_BARRIERS = (1e-2, 1e-4, 1e-6, 1e-8)


class ExponentialFamily(RowLikelihood):
    """Any statsmodels family and link, through the family's own functions of the mean.

    `precision` is the variance weight, times the number of trials for a binomial proportion. `reaches_edge` says that
    a finite eta gives a mean on the edge of `mean_range`, as in a log-binomial model.
    """

    has_leverage = True
    observed_is_expected = False
    per_row = ("y", "precision")
    drift_cause = "the outcome is predicted perfectly there (separation)"

    def __init__(
        self,
        y: Array,
        family: Any,
        precision: Array | None,
        weights: Array | None,
        mean_range: tuple[float, float] = (0.0, math.inf),
        has_scale: bool = False,
        reaches_edge: bool = False,
    ) -> None:
        super().__init__(len(y), weights)
        self.y, self.family, self.precision = y, family, precision
        self.mean_range, self.has_scale = mean_range, has_scale
        self.n_smoothings = len(_BARRIERS) if reaches_edge and np.isin(y, mean_range).any() else 0

    def smoothed(self, stage: int, eta: Sequence[Array]) -> ExponentialFamily:
        """A response on the edge of the range lets its mean go there. Moved a little inside, it is a barrier."""
        inside = copy.copy(self)
        inside.y = self.y + _BARRIERS[stage] * (self.y.mean() - self.y)
        return inside

    def binary_trials(self) -> float | None:
        if self.mean_range[1] != 1:
            return None
        return self.total_weight * float(
            1.0 if self.precision is None else np.average(self.precision, weights=self.weights)
        )

    def open_sides(self) -> Array | None:
        sides = (self.y == self.mean_range[1]).astype(float) - (self.y == self.mean_range[0])
        return sides if sides.any() else None

    def at_edge(self, eta: Array) -> bool:
        """Whether a fitted mean has reached the edge of its range."""
        return bool(self._room(self.family.link.inverse(eta), self.family.link.inverse_deriv(eta), eta).min() < 1e-5)

    def _room(self, mean: Array, rate: Array, eta: Array) -> Array:
        """How far each row is from the edge, as a share of the size of eta."""
        return np.minimum(mean - self.mean_range[0], self.mean_range[1] - mean) / np.abs(rate) / np.abs(eta).max()

    def start(self) -> tuple[list[Array], list[float]]:
        mean = np.average(self.y, weights=self.weights)
        eta = np.asarray(self.family.link(0.5 * (self.y + mean)), dtype=float)
        usable = np.isfinite(eta)
        return [np.where(usable, eta, np.median(eta[usable]) if usable.any() else 1.0)], []

    def pointwise(self, eta: Sequence[Array], extra: Array, rows: slice, expected: bool) -> Pointwise:
        value, slope, information = self.unit(self.y[rows], eta[0], expected)
        if self.precision is not None:
            precision = self.precision[rows]
            value, slope, information = value * precision, slope * precision, information * precision
        return Pointwise(value, [slope], [[information]])

    def unit(self, y: Array, eta: Array, expected: bool) -> Tail:
        """The value, slope and information of rows of precision 1."""
        link, variance = self.family.link, self.family.variance
        mean = link.inverse(eta)
        rate, spread = link.inverse_deriv(eta), variance(mean)
        value = -0.5 * self.family.resid_dev(y, mean) ** 2
        value[~((mean > self.mean_range[0]) & (mean < self.mean_range[1]))] = -np.inf
        if self.n_smoothings:  # any nearer, the information is all rounding, and the edge would pass for a peak
            value[self._room(mean, rate, eta) < 1e-12] = -np.inf
        ratio = rate / spread
        information = rate * ratio
        if not expected:
            bend = link.inverse_deriv2(eta) / spread - ratio**2 * variance.deriv(mean)
            information = information - (y - mean) * bend
        return value, (y - mean) * ratio, information

    def importance(self) -> Array | None:
        importance = deviation_importance(self.y)
        if self.precision is None or importance is None:
            return importance
        importance *= self.precision
        return importance / importance.mean()


class LogPoisson(ExponentialFamily):
    """Poisson counts with the log link."""

    observed_is_expected = True
    drift_cause = "their counts are all zero (separation)"

    def unit(self, y: Array, eta: Array, expected: bool) -> Tail:
        mean = np.exp(eta)
        residual = y - mean
        return y * (eta - np.log(y + (y == 0))) + residual, residual, mean


class Logistic(ExponentialFamily):
    """Binomial proportions with the logit link."""

    observed_is_expected = True

    def unit(self, y: Array, eta: Array, expected: bool) -> Tail:
        # From the side of the likelier outcome, so that a row far out in a tail keeps its digits.
        size, positive = np.abs(eta), eta > 0
        odds = np.exp(-size)
        small = odds / (1 + odds)
        surprise = y - positive
        value = surprise * eta - np.log1p(odds) - _saturated(y)
        return value, surprise + np.copysign(small, positive - 0.5), small * (1 - small)


class BinomialTails(ExponentialFamily):
    """Binomial proportions with a link whose two log-probabilities are written in eta, so that neither saturates."""

    def __init__(
        self, y: Array, family: Any, precision: Array | None, weights: Array | None, link: str, has_scale: bool = False
    ) -> None:
        super().__init__(y, family, precision, weights, (0.0, 1.0), has_scale)
        self.link = link

    def unit(self, y: Array, eta: Array, expected: bool) -> Tail:
        upper, lower = TAILS[self.link]
        success, failure = upper(eta), lower(-eta)
        value = y * success[0] + (1 - y) * failure[0] - _saturated(y)
        information = success[1] * failure[1] if expected else y * success[2] + (1 - y) * failure[2]
        return value, y * success[1] - (1 - y) * failure[1], information


def _saturated(y: Array) -> Any:
    return xlogy(y, y) + xlogy(1 - y, 1 - y) if (y * (1 - y)).any() else 0.0


def _normal_tail(eta: Array) -> Tail:
    hazard = math.sqrt(2 / math.pi) / erfcx(-eta / math.sqrt(2))
    return log_ndtr(eta), hazard, np.clip(hazard * (hazard + eta), 0.0, 1.0)


def _gumbel_tail(eta: Array) -> Tail:
    """Of exp(-exp(-eta))."""
    rate = np.exp(np.minimum(-eta, 300.0))
    return -rate, rate, rate


def _complementary_gumbel_tail(eta: Array) -> Tail:
    """Of 1 - exp(-exp(eta))."""
    rate = np.exp(np.clip(eta, -300.0, 300.0))
    slope = rate / np.expm1(rate)
    value = np.where(rate > 1, np.log1p(-np.exp(-rate)), np.log(-np.expm1(-rate)) + np.minimum(eta + 300.0, 0.0))
    return value, slope, np.where(rate < 1e-6, rate / 2, slope * (rate + slope - 1))


# For each link: the success's tail at eta, and the failure's at -eta.
TAILS: dict[str, tuple[Callable[[Array], Tail], Callable[[Array], Tail]]] = {
    "probit": (_normal_tail, _normal_tail),
    "cloglog": (_complementary_gumbel_tail, _gumbel_tail),
    "loglog": (_gumbel_tail, _complementary_gumbel_tail),
}

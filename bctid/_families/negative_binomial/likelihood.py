"""Counts with mean exp(eta) and variance mean + alpha * mean**2."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln, xlogy

from ..._engine.likelihood import Extra, Pointwise, RowLikelihood, deviation_importance
from ..._maths.stirling import stirling_remainder
from ..._types import Array
from ..glm.likelihood import LogPoisson


class NegativeBinomialCounts(RowLikelihood):
    """The extra is log alpha. The value is written about the saturated model, and so is exact as alpha nears 0."""

    per_row = ("y", "codes")
    drift_cause = LogPoisson.drift_cause

    def __init__(self, y: Array, weights: Array | None) -> None:
        super().__init__(len(y), weights)
        self.y = y
        self.distinct, self.codes = np.unique(y, return_inverse=True)
        lower = math.log(1e-7 / max(float(y.mean()), 1.0))
        remedy = "If it tends to 0, the counts vary no more than Poisson counts do: use bctid.poisson, or that family."
        self.extras = (Extra("alpha", log=True, lower=lower, upper=20.0, remedy=remedy),)

    def explain_drift(self, rows: Array) -> str:
        """Why a coefficient that moves only these rows has no finite estimate."""
        return "the data do not bound it" if self.y[rows].any() else self.drift_cause

    def start(self) -> tuple[list[Array], list[float]]:
        return [np.log(0.5 * (self.y + np.average(self.y, weights=self.weights)))], [-1.0]

    def pointwise(self, eta: Sequence[Array], extra: Array, rows: slice, expected: bool) -> Pointwise:
        y, size, mean = self.y[rows], math.exp(-extra[0]), np.exp(eta[0])
        if len(self.distinct) < len(y):
            own = _saturated(self.distinct, size).take(self.codes[rows], axis=1)
        else:
            own = _saturated(y, size)
        fitted, observed = size + mean, size + y
        gap, share = (y - mean) / fitted, mean / fitted
        log_ratio = np.copysign(np.log1p(np.abs(y - mean) / np.minimum(fitted, observed)), gap)
        value = y * (eta[0] - np.log(y + (y == 0))) + observed * log_ratio + own[0]
        slope = size * (gap - log_ratio - own[1])
        steep = slope - size**2 * (gap**2 / observed + own[2])
        information = [[size * share * observed / fitted], [size * share * gap, steep]]
        return Pointwise(value, [size * gap, slope], information)

    def row_constants(self) -> Array:
        return xlogy(self.y, self.y) - self.y - gammaln(self.y + 1)

    def importance(self) -> Array | None:
        return deviation_importance(np.log1p(self.y))


def _saturated(y: Array, size: float) -> Array:
    """The log-likelihood at mean y less a Poisson's, and its first two derivatives in size = 1 / alpha."""
    total = y + size
    remainder = stirling_remainder(np.append(total, size))
    ratio = y / (size * total)
    leading = np.array([-np.log1p(y / size), ratio, -ratio * (1 / size + 1 / total)])
    return 0.5 * leading + (remainder[:, :-1] - remainder[:, -1:])

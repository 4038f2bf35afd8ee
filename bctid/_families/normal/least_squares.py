"""Least squares, for a plain or a transformed response."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._engine.likelihood import Extra, Pointwise, RowLikelihood, deviation_importance
from ..._responses.transform import ResponseScale
from ..._types import Array


def lambda_extra(u: Array, scale: ResponseScale) -> Extra:
    """The shape q of a transformed response, reported as lambda."""
    lower, upper = scale.shape_limits(u)
    remedy = "The data say too little about it: fix it with lmbda=, such as 0 for the logarithm or 1 for no change."
    return Extra("lambda", unit=1 / scale.spread, lower=lower, upper=upper, remedy=remedy)


class LeastSquares(RowLikelihood):
    """-RSS / 2 of the standardised response u, transformed with the shape q (None estimates it).

    The scale's tilt of u must have mean 0 under `weights`. The Jacobian of the transformation is then the same for
    every q, and least squares is maximum likelihood.
    """

    has_scale = True
    has_leverage = True
    is_least_squares = True
    per_row = ("u", "z", "precision")

    def __init__(
        self, u: Array, scale: ResponseScale, q: float | None, precision: Array | None, weights: Array | None
    ) -> None:
        super().__init__(len(u), weights)
        self.u, self.scale, self.q, self.precision = u, scale, q, precision
        self.z = None if q is None else scale.transform(u, q)
        self.mean_tilt = 0.0  # of a subsample, whose z is divided by exp(q * this) to keep its Jacobian constant
        self.quadratic = q is not None
        self.extras = (lambda_extra(u, scale),) if q is None else ()

    def start(self) -> tuple[list[Array], list[float]]:
        q = self.scale.first_shape
        return ([self.scale.transform(self.u, q)], [q]) if self.z is None else ([self.z], [])

    def pointwise(self, eta: Sequence[Array], extra: Array, rows: slice, expected: bool) -> Pointwise:
        precision = 1.0 if self.precision is None else self.precision[rows]
        if self.z is not None:
            residual = self.z[rows] - eta[0]
            slope = residual if self.precision is None else residual * precision
            return Pointwise(-0.5 * slope * residual, [slope], [[precision]])
        z, first, second = self.scale.derivatives(self.u[rows], float(extra[0]))
        if mean := self.mean_tilt:
            parts = z, first - mean * z, second - 2 * mean * first + mean * mean * z
            z, first, second = (part * np.exp(-mean * extra[0]) for part in parts)
        residual = z - eta[0]
        slope, mixed = residual * precision, -precision * first
        return Pointwise(
            -0.5 * slope * residual, [slope, mixed * residual], [[precision], [mixed, slope * second - mixed * first]]
        )

    def scores(
        self, eta: Sequence[Array], extra: Array, jacobians: Sequence[Array], rows: slice, scale: float
    ) -> Array:
        scores = super().scores(eta, extra, jacobians, rows, scale)
        if self.z is None:
            scores[-1] += (
                self.scale.tilt(self.u[rows]) - self.mean_tilt
            )  # the Jacobian's share sums to 0, but not row by row
        return scores

    def take(self, rows: Array, weights: Array) -> LeastSquares:
        part = super().take(rows, weights)
        assert isinstance(part, LeastSquares)
        if self.z is None:
            part.mean_tilt = float(np.average(self.scale.tilt(part.u), weights=weights))
        return part

    def row_constants(self) -> Array:
        each = self.scale.log_jacobian(self.u)
        if self.precision is not None:
            each += 0.5 * np.log(self.precision)
        return each - 0.5 * (math.log(2 * math.pi) + 1)

    def row_loglikes(self, eta: Sequence[Array], extra: Array, dispersion: float) -> Array:
        # The Jacobian's part q * tilt sums to 0 over the rows, so the value leaves it out.
        bend = (extra[0] if self.q is None else self.q) * self.scale.tilt(self.u)
        return self.row_values(eta, extra) / dispersion + 0.5 * (1 - math.log(dispersion)) + bend + self.row_constants()

    def importance(self) -> Array | None:
        deviation = deviation_importance(self.u)
        if self.precision is None or deviation is None:
            return deviation
        return (1 + deviation) * (self.precision / (2 * self.precision.mean()))

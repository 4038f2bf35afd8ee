"""Small-sample degrees of freedom, where an estimate's variance rests on several estimated variances."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .._maths.linalg import solve_uphill
from .._types import Array


class Stratum(NamedTuple):
    """The size of a normal linear model, whose deviance for k columns is rows * log(1 + k * F / df)."""

    rows: float
    df: float

    def test(self, deviance: float, k: int) -> tuple[float, float]:
        """F and its p-value."""
        with np.errstate(over="ignore"):
            statistic = float(np.expm1(max(deviance, 0.0) / self.rows)) * self.df / k
        return statistic, float(special.fdtrc(k, self.df, statistic))

    def drop(self, alpha: float) -> float:
        """The fall in log-likelihood that gives Student's limits."""
        return 0.5 * self.rows * math.log1p(special.stdtrit(self.df, alpha / 2) ** 2 / self.df)


@dataclass(frozen=True)
class Satterthwaite:
    """How the covariance of the predictor's parameters, the first of theta, moves with the variances.

    `slopes` are its derivatives along independent directions of the variances, each one standard error long.
    """

    covariance: Array  # (parameters, parameters)
    slopes: Array  # (directions, parameters, parameters)
    bias: Array  # (directions,): how far the restricted estimate of the variances lies from the full likelihood's
    restricted: bool  # whether they are the restricted estimate
    most: float  # the residual degrees of freedom

    def df(self, gradient: Array) -> Array:
        """For each column of a gradient in theta: twice its variance squared, over the variance of that variance."""
        with np.errstate(all="ignore"):
            return np.fmax(np.fmin(2 / np.square(self._moves(gradient)).sum(axis=0), self.most), 1.0)

    def critical_values(self, gradient: Array, alpha: float) -> Array:
        """Student's for each column. After maximum likelihood they also make up for its bias in the variances."""
        rows = df = self.df(gradient)
        if not self.restricted:
            df = np.maximum(rows * (1 - np.fmax(self.bias @ self._moves(gradient), 0.0)), 1.0)
        return -special.stdtrit(df, alpha / 2) * np.sqrt(rows / df)

    def joint_df(self, gradient: Array) -> float:
        """For an F test of all the columns. It is the same for any other columns with their span."""
        moves = self._relative_slopes(gradient)
        with np.errstate(all="ignore"):
            return float(np.fmax(np.fmin(2 * moves.shape[1] / np.einsum("mij,mji->", moves, moves), self.most), 1.0))

    def stratum(self, gradient: Array) -> Stratum:
        """The linear model whose likelihood-ratio test of these columns is like ours.

        In a balanced design that is exact: a test between groups has the groups as its rows.
        """
        moves, df = self._relative_slopes(gradient), self.joint_df(gradient)
        share = max(float(self.bias @ np.einsum("mii->m", moves)) / moves.shape[1], 0.0)
        return Stratum(df * (1 + share), df) if self.restricted else Stratum(df, max(df * (1 - share), 1.0))

    def _moves(self, gradient: Array) -> Array:
        """(directions, columns): the relative change in each column's variance. NaN if it has none."""
        own = gradient[: len(self.covariance)]
        with np.errstate(all="ignore"):
            own = own / np.abs(own).max(axis=0, initial=0.0)
            variance, *moves = (np.einsum("ij,ij->j", each @ own, own) for each in (self.covariance, *self.slopes))
            return np.asarray(moves / variance)

    def _relative_slopes(self, gradient: Array) -> Array:
        own = gradient[: len(self.covariance)]
        own = own / np.maximum(np.abs(own).max(axis=0), 1e-300)
        return np.array([solve_uphill(own.T @ self.covariance @ own, own.T @ each @ own) for each in self.slopes])

"""The covariance of a group's random effects: from the engine's parameters to the reported variances, and back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array


@dataclass(frozen=True)
class VarianceMap:
    """The engine's parameters are the inverse sinh of a Cholesky factor's entries, row by row, then of each component's
    standard deviation. Their signs are free, so a variance of 0 is a smooth peak and not an edge.

    They describe the effects of standardised columns, which are `whitening` times the user's.
    """

    first: int  # their position among the extras
    whitening: Array  # (slopes, slopes), lower triangular; the intercept counts as a slope
    units: Array  # (components,): what each one's column is multiplied by
    relative: bool  # they are in units of sigma, whose logarithm is the last extra

    @property
    def n_slopes(self) -> int:
        return len(self.whitening)

    @property
    def own(self) -> slice:
        """Of the extras."""
        return slice(self.first, self.first + self.n_slopes * (self.n_slopes + 1) // 2 + len(self.units))

    @property
    def is_variance(self) -> Array:
        """Which of its parameters are variances, and not covariances."""
        return np.append(np.equal(*np.tril_indices(self.n_slopes)), np.ones(len(self.units), bool))

    def roots(self, extra: Array) -> tuple[Array, Array]:
        """The Cholesky factor and the components' standard deviations, for the standardised columns."""
        entries = np.sinh(extra[self.own]) * (np.exp(extra[-1]) if self.relative else 1.0)
        factor, split = np.zeros((self.n_slopes,) * 2, entries.dtype), len(entries) - len(self.units)
        factor[np.tril_indices(self.n_slopes)] = entries[:split]
        return factor, entries[split:]

    def forward(self, extra: Array, unit: Any) -> Array:
        """The variances and covariances, where the predictor is reported times `unit`."""
        factor, spreads = self.roots(extra)
        root = self.whitening.T @ factor
        return np.append((root @ root.T)[np.tril_indices(self.n_slopes)], (spreads * self.units) ** 2) * unit**2

    def matrix(self, reported: Array) -> Array:
        """The slopes' covariance, from `forward`'s values."""
        lower = np.zeros((self.n_slopes,) * 2)
        lower[np.tril_indices(self.n_slopes)] = reported[: len(reported) - len(self.units)]
        return lower + np.tril(lower, -1).T

    def backward(self, reported: Array, extra: Array, unit: float) -> Array:
        """The inverse of `forward`, given the other extras. NaN for what is no covariance matrix."""
        reported = reported / (unit * (np.exp(extra[-1]) if self.relative else 1.0)) ** 2
        back = np.linalg.inv(self.whitening.T)
        factor = _semidefinite_cholesky(back @ self.matrix(reported) @ back.T)
        spreads = np.sqrt(reported[len(reported) - len(self.units) :]) / self.units
        return np.arcsinh(np.append(factor[np.tril_indices(self.n_slopes)], spreads))


def _semidefinite_cholesky(matrix: Array) -> Array:
    factor, rounding = np.zeros_like(matrix), 1e-12 * np.abs(matrix).max(initial=0.0)
    for j in range(len(matrix)):
        left = matrix[j:, j] - factor[j:] @ factor[j]
        if not np.abs(left).max() <= rounding:
            factor[j:, j] = left / np.sqrt(left[0])
    return factor

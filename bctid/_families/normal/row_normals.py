"""The normal distribution of any rows on the engine's scale, as a smooth function of the parameters."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._engine.covariance import leverage
from ..._engine.predictor import Predictor
from ..._fit.fit import Fit, lasting
from ..._prediction.predictors import extras, predictors_on
from ..._rows.rows import Rows
from ..._types import Array
from .response import predicts_sigma, relative_sigma, shape

_MOST_USED = 0.9


def estimates(fit: Fit) -> Array:
    """theta, then log sigma where least squares has concentrated it out: the order of `delta.covariance`."""
    return np.concatenate((fit.theta[: fit.structure.spans[-1].stop], extras(fit)))


class Normals(NamedTuple):
    """z is normal in each row. The gradients are (parameters, rows), of eta and of log sigma."""

    eta: Array
    sigma: Array | float
    q: float
    eta_gradient: Array
    sigma_gradient: Array

    def moved(self, step: Array, lambda_position: int | None) -> Normals:
        """After a step in the parameters, to first order."""
        change = step @ self.sigma_gradient
        sigma = self.sigma * (np.exp(change) if np.ndim(self.sigma) else math.exp(change[0]))
        q = self.q if lambda_position is None else self.q + step[lambda_position]
        return self._replace(eta=self.eta + step @ self.eta_gradient, sigma=sigma, q=q)

    def distinct(self) -> tuple[Array, Array]:
        """The first of each set of equal rows, and each row's set."""
        mix = np.sqrt(np.arange(2, len(self.eta_gradient) + 2) + math.pi)
        key = self.eta + mix @ self.eta_gradient + 1j * (np.log(self.sigma) + mix @ self.sigma_gradient)
        _, first, codes = np.unique(key, return_index=True, return_inverse=True)
        return first, codes


@dataclass(frozen=True)
class RowNormals:
    fit: Fit
    predictors: list[Predictor]
    relative: Array | float  # each row's sigma over that at a weight of 1

    @classmethod
    def of(cls, fit: Fit, rows: Rows) -> RowNormals:
        return cls(fit, predictors_on(fit, rows), relative_sigma(rows))

    def take(self, rows: Array) -> RowNormals:
        relative = self.relative[rows] if isinstance(self.relative, np.ndarray) else self.relative
        return RowNormals(self.fit, [predictor.take(rows) for predictor in self.predictors], relative)

    def at(self, point: Array) -> Normals:
        """At parameters in the order of `estimates`."""
        spans, values, gradients = self.fit.structure.spans, [], []
        for predictor, span in zip(self.predictors, spans, strict=True):
            value, jacobian, _ = predictor.linearise(point[span])
            values.append(value)
            gradients.append(np.zeros((len(point), len(value))))
            gradients[-1][span] = jacobian
        if not predicts_sigma(self.fit):
            values.append(point[-1])
            gradients.append(np.broadcast_to(np.eye(len(point))[:, -1:], gradients[0].shape))
        q = shape(self.fit, point[spans[-1].stop :])
        return Normals(values[0], np.exp(values[1]) * self.relative, q, *gradients)


@lasting("leverages")
def leverages(fit: Fit) -> dict[str, Array]:
    """How much of each row's information about sigma goes into the mean, which biases sigma downwards.

    "total" is the gradient of the sum of leverage * log sigma, and "trend" regresses leverage on that of log sigma.
    """
    objective, span = fit.objective, fit.structure.spans[1]
    total, trend = np.zeros(objective.size), np.zeros(objective.size)
    if fit.converged:
        directions = fit.problem.directions(fit.theta)
        hat = leverage(objective, fit.theta, directions[:, ~directions[span.start :].any(axis=0)])
        columns = objective.predictors[1].linearise(fit.theta[span])[1]
        weighted = columns if fit.sample.weights is None else columns * fit.sample.weights
        total[span] = weighted @ hat
        trend[span] = np.linalg.lstsq(weighted @ columns.T, total[span], rcond=1e-12)[0]
    return {"total": total, "trend": trend}


def used_share(fit: Fit, sigma_gradient: Array) -> Array | float:
    """The share of the information about these rows' sigma that the mean has used up."""
    if not predicts_sigma(fit):
        return 1 - fit.df_resid / fit.nobs
    return np.clip(leverages(fit)["trend"] @ sigma_gradient, 0.0, _MOST_USED)

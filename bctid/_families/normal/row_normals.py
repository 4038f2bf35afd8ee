"""The normal distribution of any rows on the engine's scale, as a smooth function of the parameters."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._engine.covariance import leverage
from ..._engine.predictor import Predictor
from ..._fit.absorbed import EffectCovariance
from ..._fit.fit import Fit, lasting
from ..._prediction import absorbed
from ..._prediction.predictors import extras, predictors_on
from ..._prediction.unfolding import Unfolded, without_sum
from ..._rows.partitions import summed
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
    shares: sparse.csr_matrix | None  # (rows, levels) of any absorbed effects
    unfolded: Unfolded | None = None  # whose points `at` then takes

    @classmethod
    def of(cls, fit: Fit, rows: Rows) -> RowNormals:
        return cls(
            fit,
            predictors_on(fit, rows),
            relative_sigma(rows),
            absorbed.level_shares(rows) if fit.structure.n_absorbed else None,
        )

    def take(self, rows: Array) -> RowNormals:
        relative = self.relative[rows] if isinstance(self.relative, np.ndarray) else self.relative
        predictors, shares = (
            [each.take(rows) for each in self.predictors],
            None if self.shares is None else self.shares[rows],
        )
        return replace(self, predictors=predictors, relative=relative, shares=shares)

    def estimated(self) -> Normals:
        """At the estimates, with gradients that carry the error of any absorbed effects."""
        found = self.at(estimates(self.fit))
        return found if self.shares is None else self._with_errors(found, absorbed.covariance(self.fit))

    def refitted(self, point: Array, covariance: Array) -> Normals:
        """As `estimated`, at the estimates and their covariance for another lambda."""
        found, size = self.at(point), len(self.fit.theta)
        if self.shares is None:
            return found
        change, known = absorbed.refitted(self.fit, point[:size], covariance[:size, :size])
        return self._with_errors(found._replace(eta=found.eta + self.shares @ change), known)

    def moved(self, found: Normals, step: Array) -> Normals:
        """The `estimated` ones after a step in the parameters, to first order. Any absorbed effects follow it."""
        change, position = step @ found.sigma_gradient[: len(step)], self.fit.structure.lambda_position
        sigma = found.sigma * (np.exp(change) if np.ndim(found.sigma) else math.exp(change[0]))
        eta = found.eta + step @ found.eta_gradient[: len(step)]
        if self.shares is not None:
            eta -= self.shares @ (step[: len(self.fit.theta)] @ absorbed.covariance(self.fit).slopes)
        return found._replace(eta=eta, sigma=sigma, q=found.q if position is None else found.q + step[position])

    def _with_errors(self, found: Normals, known: EffectCovariance) -> Normals:
        errors = absorbed.row_errors(known, self.shares, len(found.eta_gradient))
        return found._replace(
            eta_gradient=np.vstack((found.eta_gradient, errors)),
            sigma_gradient=np.vstack((found.sigma_gradient, np.zeros_like(errors))),
        )

    def at(self, point: Array) -> Normals:
        """At parameters in the order of `estimates`. Absorbed effects stay at their estimates unless `unfolded`."""
        if self.unfolded is not None:
            found, (change, slopes) = replace(self, unfolded=None).at(without_sum(point)), self.unfolded.moves(point)
            found.eta_gradient[0] = 0.0
            gradient = found.eta_gradient + (self.shares @ slopes.T).T
            return found._replace(eta=found.eta + self.shares @ change, eta_gradient=gradient)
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
        squares, total[span] = _leverage_sums(fit, objective.evaluate(fit.theta, expected=True).information)
        trend[span] = np.linalg.lstsq(squares, total[span], rcond=1e-12)[0]
    return {"total": total, "trend": trend}


@summed
def _leverage_sums(fit: Fit, information: Array) -> tuple[Array, Array]:
    objective, span, directions = fit.objective, fit.structure.spans[1], fit.problem.directions(fit.theta)
    hat = leverage(objective, fit.theta, directions[:, ~directions[span.start :].any(axis=0)], information)
    columns = objective.predictors[1].linearise(fit.theta[span])[1]
    weighted = columns if fit.sample.weights is None else columns * fit.sample.weights
    return weighted @ columns.T, weighted @ hat


def used_share(fit: Fit, sigma_gradient: Array) -> Array | float:
    """The share of the information about these rows' sigma that the mean has used up."""
    if not predicts_sigma(fit):
        return 1 - fit.df_resid / fit.nobs
    return np.clip(leverages(fit)["trend"] @ sigma_gradient, 0.0, _MOST_USED)

"""By how much a deviance tends to exceed chi-square, where a few rows carry the effect that it measures."""

from __future__ import annotations

import numpy as np

from .._engine.objective import Objective
from .._engine.predictor import Predictor
from .._maths import maxima
from .._rows.partitions import summed
from .._types import Array
from .scores import AddedColumns

_STEP, _NUDGE = 0.1, 1e-5  # standard errors
_MOST = 1.25  # the expansion fails where one row carries the effect, and the excess is then about this


def bartlett_factor(added: AddedColumns) -> float:
    """Bartlett's factor for these columns. For one, it is 1 + (5 * skewness**2 - 3 * kurtosis) / 12.

    With a canonical link, the scores' cumulants are the derivatives of the information. With another they are near it.
    """
    covariance = added.covariance()
    whitener = maxima.whiteners(covariance, np.arange(len(covariance))[None])[0]
    if not len(whitener := whitener[whitener.any(axis=1)]):
        return 1.0
    third, fourth = _cumulants(added, whitener)
    excess = 3 * (np.einsum("kii->k", third) ** 2).sum() + 2 * (third**2).sum() - 3 * np.einsum("kii->", fourth)
    factor = 1 + excess / (12 * len(whitener))
    return float(np.clip(factor, 1.0, _MOST)) if np.isfinite(factor) else 1.0


@summed
def _cumulants(added: AddedColumns, whitener: Array) -> tuple[Array, Array]:
    """The first and second derivatives of the information, along each direction."""
    null, eta = added.fit, added.fit.objective.eta(added.fit.theta)
    directions = _directions(added, eta, whitener)
    count, k = len(directions[0]), len(directions)
    predictors = [Predictor(own, (), here) for own, here in zip(directions, eta, strict=True)]
    plane = Objective(predictors, null.objective.likelihood.given_effects)

    def information(move: Array) -> Array:
        theta = np.append(np.tile(move, k), null.structure.extra(null.theta))
        whole = plane.evaluate(theta, shapes=False, expected=True).information[: k * count, : k * count]
        return whole.reshape(k, count, k, count).sum(axis=(0, 2))

    middle = information(np.zeros(count))
    behind, ahead = (np.array([information(side * _STEP * unit) for unit in np.eye(count)]) for side in (-1, 1))
    return (ahead - behind) / (2 * _STEP), (ahead - 2 * middle + behind) / _STEP**2


def _directions(added: AddedColumns, eta: list[Array], whitener: Array) -> list[Array]:
    """For each predictor, (directions, rows): what the columns add to the fit's own, with unit information."""
    objective, slopes, parts = added.fit.objective, whitener @ added.slopes().T, []
    for rows in objective.blocks():
        columns, jacobians = added.columns(rows), objective.linearise(added.fit.theta, rows)[1]
        weights = np.split(whitener, np.cumsum([len(own) for own in columns])[:-1], axis=1)
        each = zip(weights, columns, objective.spans, jacobians, strict=True)
        parts.append([weight @ own - slopes[:, span] @ jacobian for weight, own, span, jacobian in each])
    directions = [np.hstack(own) for own in zip(*parts, strict=True)]
    if objective.likelihood.given_effects is not objective.likelihood:  # absorbed effects follow the columns too
        for row in directions[0]:
            moved = objective.likelihood.with_effects([eta[0] + _NUDGE * row], added.fit.theta[objective.extras])
            row[:] = (moved[0] - eta[0]) / _NUDGE
    return directions

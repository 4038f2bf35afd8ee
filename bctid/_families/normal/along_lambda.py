"""Normal theory at each of several values of lambda, averaged with the weights that the data give those values."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
from scipy.linalg import block_diag

from ..._engine.newton import Peak, Settings, climb
from ..._fit.covariances import covariances
from ..._fit.fit import Fit, lasting
from ..._inference.profiles import design_effect
from ..._prediction import delta
from ..._responses.transform import ResponseScale
from ..._rows.rows import Rows
from ..._types import Array
from ..._warnings import InferenceWarning, warn
from .pivots import LARGE, Pivot
from .response import is_censored, n_detected, response_scale
from .row_normals import RowNormals, estimates

_KEY = "along_lambda"
_SHARP = 0.015  # an error of the shape, below which the delta method serves
_SPACING, _MOST_NODES = 0.6, 30  # of the values of lambda: in its standard errors, and on each side
_NEGLIGIBLE = 8.0  # a fall in log-likelihood
_LEAST_LEFT = 0.25
_BLOCK = 2048  # pivots
_SMOOTH = 100  # degrees of freedom, from which an average has no use for the exact noncentral t


class Refits(TypedDict):
    """The fit at each value of lambda, along the first axis."""

    points: Array  # in the order of `estimates`
    covariances: Array  # given lambda
    weights: Array
    thinning: float  # of sigma's degrees of freedom


@dataclass(frozen=True)
class Mixture:
    """The pivots of some rows, at one value of lambda after another."""

    scale: ResponseScale
    shapes: Array
    weights: Array
    pivot: Pivot

    def bent(self, u: Array) -> Array:
        """Each row's standardised response, transformed for each of its pivots."""
        return np.concatenate([self.scale.transform(u, q) for q in self.shapes])

    def average(self, confidences: Array) -> Array:
        return self.weights @ confidences.reshape(len(self.weights), -1)

    def covers_quantile(self, z: Array, score: Array) -> Array:
        """The confidence that `bent` values are above each row's eta + score * sigma."""
        return self.average(self.pivot.covers_quantile(z, np.tile(score, len(self.weights)), self._large))

    def covering_future(self, k: int) -> Callable[[Array], Array]:
        covers = self.pivot.covering_future(k, self._large)
        return lambda z: self.average(covers(z))

    @property
    def _large(self) -> int:
        return LARGE if len(self.weights) == 1 else _SMOOTH


def is_averaged(fit: Fit) -> bool:
    """Whether limits average over refits. Otherwise lambda is fixed, or enters by the delta method."""
    position = fit.structure.lambda_position
    if position is None or not fit.converged or not fit.estimate.theta_cov[position, position] > _SHARP**2:
        return False
    if not (fit.has_data or _KEY in fit.kept):
        warn(
            "This model was saved without its data by an early version, so these limits allow for lambda only by the "
            "delta method, and may be too narrow. Refit it.",
            InferenceWarning,
        )
        return False
    return True


def solved(fit: Fit, rows: Rows, near: Array, solve: Callable[[Mixture, Array], Array]) -> Array:
    """`solve(mixture, positions)` for every row, along the last axis. Equal rows are solved once.

    `near` is the standardised response at which the delta method takes the effect of lambda.
    """
    every, scale, position = RowNormals.of(fit, rows), response_scale(fit), fit.structure.lambda_position
    own = Refits(points=estimates(fit)[None], covariances=delta.covariance(fit)[None], weights=np.ones(1), thinning=1.0)
    fits = (refits(fit) if is_averaged(fit) else None) or own

    def mixture(chosen: Array) -> Mixture:
        normals = every.take(chosen)
        found = (
            [normals.estimated()] if fits is own else list(map(normals.refitted, fits["points"], fits["covariances"]))
        )
        if fits is own and position is not None:
            found[0].eta_gradient[position] -= scale.derivatives(near[chosen], found[0].q)[1]
        pivots = [Pivot.of(fit, *each) for each in zip(found, fits["covariances"], strict=True)]
        pivot = Pivot(*(np.concatenate(parts) for parts in zip(*pivots, strict=True)))
        pivot = pivot._replace(unit=pivot.unit / np.sqrt(fits["thinning"]), df=pivot.df * fits["thinning"])
        return Mixture(scale, np.array([each.q for each in found]), fits["weights"], pivot)

    _, first, codes = np.unique(every.estimated().distinct()[1] + 1j * near, True, True)
    blocks = np.array_split(first, 1 + len(first) * len(fits["weights"]) // _BLOCK)
    with delta.probe():
        return np.concatenate([solve(mixture(chosen), chosen) for chosen in blocks], axis=-1)[..., codes]


@lasting(_KEY)
def refits(fit: Fit) -> Refits | None:
    if not is_averaged(fit):
        return None
    usual = left = fit.df_resid / fit.nobs  # the share of the information that is left for sigma
    if is_censored(fit):
        # Lambda and the coefficients are then paid for by the detected values. Otherwise 95% is 91% at n = 20.
        left = min(usual, max(1 - (fit.nobs - fit.df_resid + 1) / max(n_detected(fit), 1.0), _LEAST_LEFT))
    points, conditional, weights = map(np.array, zip(*_walk(fit, left), strict=True))
    return Refits(points=points, covariances=conditional, weights=weights / weights.sum(), thinning=left / usual)


def _walk(fit: Fit, left: float) -> Iterator[tuple[Array, Array, float]]:
    """On an even grid, weighted by Box and Cox's marginal likelihood, which counts the residuals' df."""
    position, peak, joint = fit.structure.lambda_position, fit.solution.peak, fit.estimate.theta_cov
    assert position is not None
    top, temper = fit.height(peak.value), left / design_effect(fit, "lambda")
    yield *_conditional(fit, peak), 1.0
    for side in (-1, 1):
        theta, step = fit.theta, side * _SPACING * joint[position] / math.sqrt(joint[position, position])
        for _ in range(_MOST_NODES):
            at = theta[position] + step[position]
            if not fit.box.lower[position] < at < fit.box.upper[position]:
                break
            found = climb(fit.objective, theta + step, fit.box.holding(position, at), Settings(tol=1e-8))
            fall = temper * (top - fit.height(found.value))
            if not fall < _NEGLIGIBLE:
                break
            point, covariance = _conditional(fit, found)
            if np.isfinite(covariance).all():
                yield point, covariance, math.exp(-fall)
            theta, step = found.theta, found.theta - theta


def _conditional(fit: Fit, peak: Peak) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):
        dispersion = fit.family.dispersion(fit.problem, peak)
        covariance = covariances(fit.problem, peak, fit.covariance, dispersion)[1]
    assert covariance is not None
    if (nuisance := fit.family.nuisance(fit)) is None:
        return peak.theta, covariance
    return np.append(peak.theta, 0.5 * math.log(dispersion)), block_diag(covariance, nuisance[1])

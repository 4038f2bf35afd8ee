"""The delta method: any prediction on any rows, with its gradient, standard error and limits."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from .._formula.rows import Rows
from .._types import Array
from .._warnings import ConvergenceWarning, InferenceWarning, collecting, warn
from .intervals import critical_value

_BLOCK = 8192  # rows whose products stay in the cache

# True while a quantity is evaluated away from the estimates, where its warnings would not be about the prediction.
probing: ContextVar[bool] = ContextVar("probing", default=False)


@contextmanager
def probe() -> Iterator[None]:
    token = probing.set(True)
    try:
        with np.errstate(all="ignore"), collecting():
            yield
    finally:
        probing.reset(token)


@dataclass(frozen=True)
class Linearised:
    """Values (rows,) and their gradients (parameters, rows), in the parameters of `covariance`."""

    value: Array
    gradient: Array

    def __sub__(self, other: Linearised) -> Linearised:
        with np.errstate(invalid="ignore"):
            return Linearised(self.value - other.value, self.gradient - other.gradient)

    def times(self, factor: Any) -> Linearised:
        return Linearised(self.value * factor, self.gradient * factor)

    def average(self, weights: Array | None = None) -> Linearised:
        """The weighted mean, as one row."""
        share = shares(weights, len(self.value))
        with np.errstate(invalid="ignore"):
            return Linearised(self.value[None] @ share, self.gradient @ share[:, None])

    def se(self, results: Any) -> Array:
        return _root_form(covariance(results), self.gradient)

    def wald(self, results: Any, alpha: float) -> tuple[Array, Array]:
        """Symmetric limits."""
        se, errors = self.se(results), np.sqrt(np.abs(results._estimate.theta_cov.diagonal()))
        curves = [term.coefficients for _, term in results._structure.terms.values()]
        # What owes nothing to a power term does not share its sandwich's few degrees of freedom.
        straight = not any((errors[own] @ np.abs(self.gradient[own]) > 1e-6 * se).any() for own in curves)
        width = critical_value(results, alpha, table=straight) * se
        with np.errstate(invalid="ignore"):
            return self.value - width, self.value + width


@dataclass(frozen=True)
class Quantity(Linearised):
    """A prediction that can be moved along a predictor, on whose scale its limits stay in range."""

    moved: Callable[[Any], Array]  # the value when that predictor is larger by so much
    slope: Array  # of the value in that predictor
    span: slice  # of that predictor's parameters
    jacobian: Array  # of that predictor

    @cached_property
    def link_gradient(self) -> Array:
        """gradient / slope: every parameter's effect, as a move of that predictor."""
        link_gradient = np.empty_like(self.gradient)
        # Elsewhere the value has reached an end of its range.
        sloped = np.isfinite(self.slope) & (self.slope != 0) & ~np.isinf(self.value)
        with np.errstate(all="ignore"):
            for others in (slice(self.span.start), slice(self.span.stop, None)):
                link_gradient[others] = np.where(sloped, self.gradient[others] / self.slope, 0.0)
        link_gradient[self.span] = self.jacobian
        return link_gradient

    def link_se(self, results: Any) -> Array:
        return _root_form(covariance(results), self.link_gradient)

    def limits(self, results: Any, alpha: float) -> tuple[Array, Array]:
        """Wald limits on the scale of the link or of the transformed response, carried back."""
        critical = critical_value(results, alpha)
        reach = critical * self.link_se(results) * np.where(self.slope < 0, -1, 1)
        limits = []
        with np.errstate(all="ignore"):
            for side in (-1, 1):
                limit = self.moved(side * reach)
                astray = np.isfinite(reach + self.value) & ~(side * (limit - self.value) >= -1e-12 * np.abs(self.value))
                if astray.any():  # the link has a pole or turns back within the limits
                    width = side * critical * self.se(results)
                    turned = np.where(self.value > 0, self.value * np.exp(width / self.value), self.value + width)
                    pole = ~(limit * self.value > 0) & (side * self.value > 0)
                    limit = np.where(astray, np.where(pole, side * np.inf, turned), limit)
                limits.append(limit)
        lower, upper = limits
        if (flat := ~np.isfinite(self.slope) | (self.slope == 0)).any():  # no slope tells which way is up
            swapped = flat & (lower > upper)
            lower, upper = np.where(swapped, upper, lower), np.where(swapped, lower, upper)
        if (rough := np.isinf(self.value) & (np.isfinite(lower) | np.isfinite(upper))).any():
            warn(
                f"{rough.sum()} of {rough.size} predictions are infinite. The finite limit of each is rough, since it "
                "takes the shape of the distribution as known.",
                InferenceWarning,
            )
        warn_of_open_limits(self.value, lower, upper)
        return lower, upper


def shares(weights: Array | None, count: int) -> Array:
    return np.full(count, 1 / count) if weights is None else weights / weights.sum()


def covariance(results: Any) -> Array:
    """The joint covariance of theta, then of log sigma where least squares concentrates it out."""
    variance = getattr(results, "_log_sigma_variance", None)
    return results._estimate.theta_cov if variance is None else block_diag(results._estimate.theta_cov, variance)


def extras(results: Any) -> Array:
    """The parameters that follow the predictors' in `covariance`."""
    extra = results._extra(results._estimate.theta)
    if getattr(results, "_log_sigma_variance", None) is None:
        return extra
    return np.append(extra, 0.5 * np.log(max(results._estimate.dispersion, 1e-300)))


def linearise(results: Any, which: str, rows: Rows, **options: Any) -> Quantity:
    """`results._quantity(which, ...)` on the complete rows, with its gradient."""
    eta, jacobians = results._eta_jacobians(rows)
    extra, joint, spans = extras(results), covariance(results), results._structure.spans
    value = np.asarray(results._quantity(which, eta, extra, rows, **options), dtype=float)

    def at(eta: Sequence[Array], extra: Array) -> Array:
        with probe():
            return results._quantity(which, eta, extra, rows, **options)

    def along(k: int, move: Any) -> Array:
        return at([part + move if j == k else part for j, part in enumerate(eta)], extra)

    gradient, slopes = np.empty((len(joint), len(value))), []
    with np.errstate(all="ignore"):
        for k, (span, jacobian) in enumerate(zip(spans, jacobians, strict=True)):
            step = _step(eta[k], _root_form(joint[span, span], jacobian))
            slopes.append((along(k, step) - along(k, -step)) / (2 * step))
            np.multiply(jacobian, slopes[k], out=gradient[span])
        for i, move in enumerate(np.eye(len(extra)) * 1e-5, spans[-1].stop):
            gradient[i] = (at(eta, extra + move) - at(eta, extra - move)) / 2e-5
        k = next((k for k, slope in enumerate(slopes) if slope.any()), 0)
    gradient[:, np.flatnonzero(np.isinf(value))] = np.nan
    if not slopes[k].any() and gradient.any():  # it depends on the extras alone
        return Quantity(value, gradient, lambda move: value + move, np.ones(len(value)), slice(0, 0), gradient[:0])
    return Quantity(value, gradient, lambda move: along(k, move), slopes[k], spans[k], jacobians[k])


def warn_unless_converged(results: Any) -> None:
    if not results.converged:
        warn("The fit did not converge, so these estimates and their limits are not reliable.", ConvergenceWarning)


def warn_of_open_limits(value: Array, lower: Array, upper: Array) -> None:
    if (unbounded := np.isfinite(value) & (np.isinf(lower) | np.isinf(upper))).any():
        warn(
            f"{unbounded.sum()} of {unbounded.size} intervals reach beyond the range of the link or the "
            "transformation, which has no inverse there, so a limit is infinite. The data do not bound it.",
            InferenceWarning,
        )


def _root_form(matrix: Array, columns: Array) -> Array:
    squares = np.empty(columns.shape[1])
    with np.errstate(all="ignore"):
        for start in range(0, len(squares), _BLOCK):
            part = columns[:, start : start + _BLOCK]
            squares[start : start + _BLOCK] = np.einsum("ij,ij->j", matrix @ part, part)
        return np.sqrt(np.maximum(squares, 0.0))


def _step(eta: Array, se: Array) -> Array:
    """A step that suits the predictor's units, whatever the link."""
    size = np.abs(eta)
    step = np.maximum(1e-3 * np.fmin(se, 0.1 * (1 + size)), 1e-5 * size)
    return np.where(step > 0, step, 1e-6)

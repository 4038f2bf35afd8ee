"""The delta method: any prediction on any rows, with its gradient, standard error and limits."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._fit.fit import Fit
from .._inference.critical import critical_values
from .._maths.linearised import Linearised, Quantity, root_form
from .._rows.rows import Rows
from .._types import Array
from .._warnings import ConvergenceWarning, InferenceWarning, collecting, warn
from .absorbed import WithEffects
from .predictors import extras, linearise_predictors

# True while a quantity is evaluated away from the estimates, where its warnings would not be about the prediction.
probing: ContextVar[bool] = ContextVar("probing", default=False)
_LITTLE = 0.02  # a row's share of the weight


@contextmanager
def probe() -> Iterator[None]:
    token = probing.set(True)
    try:
        with np.errstate(all="ignore"), collecting():
            yield
    finally:
        probing.reset(token)


def covariance(fit: Fit) -> Array:
    """The joint covariance of theta, then of any nuisance parameter."""
    nuisance, own = fit.family.nuisance(fit), fit.estimate.theta_cov
    if nuisance is None:
        return own
    joint = np.zeros((len(own) + 1, len(own) + 1))
    joint[:-1, :-1], joint[-1, -1] = own, nuisance[1]
    return joint


def linearise(fit: Fit, which: str, rows: Rows, **options: Any) -> Quantity:
    """A prediction on the complete rows, with its gradient."""
    found = chained(fit, which, rows, *linearise_predictors(fit, which, rows), extras(fit), options)
    return WithEffects(fit, found, rows) if fit.structure.n_absorbed else found


def chained(
    fit: Fit, which: str, rows: Rows, eta: list[Array], jacobians: list[Array], extra: Array, options: Mapping[str, Any]
) -> Quantity:
    """A prediction and its gradient from any values of the predictors and the extras, by the chain rule."""
    spans = fit.structure.spans
    value, in_predictors, in_extras, along = slopes(fit, which, rows, eta, steps(fit, eta, jacobians), extra, options)
    gradient = np.empty((spans[-1].stop + len(extra), len(value)))
    with np.errstate(all="ignore"):
        for span, jacobian, slope in zip(spans, jacobians, in_predictors, strict=True):
            np.multiply(jacobian, slope, out=gradient[span])
    gradient[spans[-1].stop :] = in_extras
    k = next((k for k, slope in enumerate(in_predictors) if slope.any()), 0)
    gradient[:, np.flatnonzero(np.isinf(value))] = np.nan
    if not in_predictors[k].any() and gradient.any():  # it depends on the extras alone
        return Quantity(value, gradient, lambda move: value + move, np.ones(len(value)), slice(0, 0), gradient[:0])
    jacobian, loadings = jacobians[k], None
    if (latent := fit.family.latent(fit, rows, options)) is not None:
        gradient += latent.gradient * in_predictors[0]
        jacobian, loadings = jacobian + latent.gradient[spans[0]], sparse.csc_array(latent.loadings * in_predictors[0])
    return Quantity(
        value, gradient, lambda move: along(k, move), in_predictors[k], spans[k], jacobian, loadings=loadings
    )


class Slopes(NamedTuple):
    """A prediction in each row, and its derivatives there."""

    value: Array
    in_predictors: list[Array]
    in_extras: Array  # (extras, rows)
    along: Callable[[int, Any], Array]  # the value when one predictor is larger by so much


def slopes(
    fit: Fit, which: str, rows: Rows, eta: list[Array], by: list[Array], extra: Array, options: Mapping[str, Any]
) -> Slopes:
    """Central differences, in which each predictor moves `by` its steps."""
    value = np.asarray(fit.family.quantity(fit, which, eta, extra, rows, **options), dtype=float)

    def at(eta: Sequence[Array], extra: Array) -> Array:
        with probe():
            return fit.family.quantity(fit, which, eta, extra, rows, **options)

    def along(k: int, move: Any) -> Array:
        return at([part + move if j == k else part for j, part in enumerate(eta)], extra)

    in_extras = np.empty((len(extra), len(value)))
    with np.errstate(all="ignore"):
        for i, move in enumerate(np.eye(len(extra)) * 1e-5):
            in_extras[i] = (at(eta, extra + move) - at(eta, extra - move)) / 2e-5
        in_predictors = [(along(k, step) - along(k, -step)) / (2 * step) for k, step in enumerate(by)]
    return Slopes(value, in_predictors, in_extras, along)


def steps(fit: Fit, eta: list[Array], jacobians: list[Array]) -> list[Array]:
    """For each predictor, the steps over which to take its `slopes`."""
    joint, parts = covariance(fit), zip(eta, jacobians, fit.structure.spans, strict=True)
    with np.errstate(all="ignore"):
        return [_step(own, root_form(joint[span, span], jacobian)) for own, jacobian, span in parts]


def wald_limits(fit: Fit, found: Linearised, alpha: float, table: bool = False) -> tuple[Array, Array]:
    """Symmetric limits. `table` says that they are about a variable that is in no power term."""
    se, errors = found.se(covariance(fit)), np.sqrt(np.abs(fit.estimate.theta_cov.diagonal()))
    curves = [term.coefficients for term in fit.structure.terms.values()]
    # What owes nothing to a power term does not share its sandwich's few degrees of freedom.
    straight = not any((errors[own] @ np.abs(found.gradient[own]) > 1e-6 * se).any() for own in curves)
    width = critical_values(fit, alpha, found.gradient, table or straight) * se
    with np.errstate(invalid="ignore"):
        return found.value - width, found.value + width


def link_limits(fit: Fit, found: Quantity, alpha: float) -> tuple[Array, Array]:
    """Wald limits on the scale of the link or of the transformed response, carried back."""
    critical = critical_values(fit, alpha, found.gradient)
    reach = critical * found.link_se(covariance(fit)) * np.where(found.slope < 0, -1, 1)
    limits = []
    with np.errstate(all="ignore"):
        for side in (-1, 1):
            limit = found.moved(side * reach)
            astray = np.isfinite(reach + found.value) & ~(side * (limit - found.value) >= -1e-12 * np.abs(found.value))
            if astray.any():  # the link has a pole or turns back within the limits
                width = side * critical * found.se(covariance(fit))
                turned = np.where(found.value > 0, found.value * np.exp(width / found.value), found.value + width)
                pole = ~(limit * found.value > 0) & (side * found.value > 0)
                limit = np.where(astray, np.where(pole, side * np.inf, turned), limit)
            limits.append(limit)
    lower, upper = limits
    if (flat := ~np.isfinite(found.slope) | (found.slope == 0)).any():  # no slope tells which way is up
        swapped = flat & (lower > upper)
        lower, upper = np.where(swapped, upper, lower), np.where(swapped, lower, upper)
    if (rough := np.isinf(found.value) & (np.isfinite(lower) | np.isfinite(upper))).any():
        warn(
            f"{rough.sum()} of {rough.size} predictions are infinite. The finite limit of each is rough, since it "
            "takes the shape of the distribution as known.",
            InferenceWarning,
        )
    warn_of_open_limits(found.value, lower, upper)
    return lower, upper


def warn_unless_converged(fit: Fit) -> None:
    if not fit.converged:
        warn("The fit did not converge, so these estimates and their limits are not reliable.", ConvergenceWarning)


def warn_of_open_limits(value: Array, lower: Array, upper: Array) -> None:
    if (unbounded := np.isfinite(value) & (np.isinf(lower) | np.isinf(upper))).any():
        warn(
            f"{unbounded.sum()} of {unbounded.size} intervals reach beyond the range of the link or the "
            "transformation, which has no inverse there, so a limit is infinite. The data do not bound it.",
            InferenceWarning,
        )


def _step(eta: Array, se: Array) -> Array:
    """A step that suits the predictor's units, whatever the link."""
    size = np.abs(eta)
    step = np.maximum(1e-3 * np.fmin(se, 0.1 * (1 + size)), 1e-5 * size)
    return np.where(step > 0, step, 1e-6)


def rests_on_one_row(values: Array, base: Array, weights: Array) -> bool:
    """Whether one row with little weight makes most of an average change, as one near a pole of the inverse does."""
    with np.errstate(all="ignore"):
        parts = np.abs(values - base) * weights
        most = int(parts.argmax())
        is_rounding = np.isclose(values[most], base[most], 1e-9, 0.0)
        return bool(parts[most] > parts.sum() / 2 and weights[most] < _LITTLE * weights.sum() and not is_rounding)

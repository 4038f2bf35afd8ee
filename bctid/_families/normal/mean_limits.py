"""Profile-likelihood limits for the mean of a Box-Cox response."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special
from scipy.linalg import block_diag

from ..._engine.covariance import CovarianceType
from ..._engine.objective import Box
from ..._engine.predictor import Predictor
from ..._engine.region import Region, Smooth
from ..._fit.covariances import covariances
from ..._fit.fit import Fit
from ..._maths.linearised import Linearised, Quantity, shares
from ..._prediction import delta
from ..._prediction.predictors import extras, predictors_on
from ..._responses.box_cox import BoxCoxScale
from ..._responses.box_cox_mean import log_mean
from ..._rows.rows import Rows, fitted_rows
from ..._types import Array
from ..._warnings import InferenceWarning, warn
from .means import error_law
from .response import bounds, is_censored, lmbda, row_sigma, shape, smearing

_POLE = 20.0  # sigmas
_REJECTED = 0.5 * float(special.chdtri(1, 0.01))  # the fall in log-likelihood at which the data rule that out
_BUDGET, _OVERHEAD, _ALWAYS = 1_000_000, 3000, 10  # profile each of k rows while k * (n + overhead) is within budget
_FEW = 8  # detected values
_STEP = 1e-5


def mean_limits(
    fit: Fit,
    scale: BoxCoxScale,
    rows: Rows,
    quantity: Quantity,
    weights: Array | None,
    alpha: float,
    method: str | None,
) -> tuple[Array, Array]:
    """Limits for each row's mean, or given `weights` for their average."""
    fit.sample_for("The profile likelihood of a mean")
    estimate = quantity.value if weights is None else quantity.average(weights).value
    if not (fit.converged and np.isfinite(fit.estimate.theta_cov).all() and len(estimate)):
        return np.full(len(estimate), np.nan), np.full(len(estimate), np.nan)
    if fit.estimate.dispersion < 1e-20:
        return estimate, estimate
    infinite = np.isinf(estimate)
    profile = _MeanProfile(fit, scale, alpha, error_law(fit, method))
    if profile.caution and not infinite.all():  # an infinite mean has had its warning
        warn(profile.caution, InferenceWarning)
    predictor = predictors_on(fit, rows)[0]
    relative = row_sigma(profile.extra, rows) / math.exp(profile.extra[-1])
    if weights is not None:
        logs = profile.limits(predictor, relative, shares(weights, len(weights)))[:, None]
    else:
        logs = _each_row(profile, predictor, relative, quantity)
    with np.errstate(over="ignore"):
        lower, upper = np.exp(logs) - scale.shift
    lower, upper = np.where(np.isposinf(lower), np.nan, lower), np.where(infinite, np.inf, upper)
    if (astray := (estimate < lower) | (estimate > upper)).any():
        warn(
            f"In {astray.sum()} of {astray.size} rows the mean lies outside its own limits, which rest on a lighter "
            "tail than the fit's. Neither is reliable: report the median or a quantile.",
            InferenceWarning,
        )
    if (failed := (np.isnan(lower) | np.isnan(upper)) & ~infinite).any():
        warn(
            f"The profile likelihood of the mean did not reach its cut-off in {failed.sum()} of {failed.size} rows, so "
            "a limit is NaN. The data say too little: fix lambda or the powers, or use fewer terms.",
            InferenceWarning,
        )
    delta.warn_of_open_limits(estimate, lower, upper)
    if smearing(fit) is not None:
        chosen = np.unique(np.linspace(0, len(rows.index) - 1, _ALWAYS).astype(np.intp))
        with np.errstate(all="ignore"):
            room = (upper - estimate) / (estimate + scale.shift)
        eta = predictor.take(chosen).value(fit.theta[profile.span])
        sigma = row_sigma(profile.extra, rows.take(chosen))
        _warn_of_outliers(fit, scale, eta, sigma, room[chosen] if weights is None else room, alpha)
    return lower, upper


def _warn_of_outliers(fit: Fit, scale: BoxCoxScale, eta: Array, sigma: Any, room: Array, alpha: float) -> None:
    """Compare the upper limits, as shares above the mean, with what the residuals' own scatter asks for."""
    law = smearing(fit)
    assert law is not None
    errors, masses = law
    with np.errstate(all="ignore"):
        z = eta[:, None] + np.reshape(sigma, (-1, 1)) * errors
        y = np.exp(scale.log_value(z, shape(fit, extras(fit))) - scale.origin)
        variation = np.sqrt((y / (y @ masses)[:, None] - 1) ** 2 @ masses / fit.nobs)
        if (-special.ndtri(alpha / 2) * variation > 1.5 * room).any():
            warn(
                "The largest values are more extreme than the model allows, so the mean's upper limit is likely too "
                "low. Look at plot_diagnostics(), and report a median or a quantile, or bootstrap the mean.",
                InferenceWarning,
            )


def _each_row(profile: _MeanProfile, predictor: Predictor, relative: Any, quantity: Quantity) -> Array:
    """(2, rows). Equal rows share a profile. Too many for one each share a quadratic one, checked against a few."""
    fit = profile.fit

    def exact(chosen: Array) -> Array:
        parts = ((predictor.take(i), relative[i] if np.ndim(relative) else relative) for i in chosen[:, None])
        return np.column_stack([profile.limits(*part, np.ones(1)) for part in parts])

    eta, jacobian, _ = predictor.linearise(fit.theta[profile.span])
    key = eta + np.sqrt(np.arange(2, len(jacobian) + 2) + math.pi) @ jacobian + 1j * relative
    _, first, codes = np.unique(key, return_index=True, return_inverse=True)
    if len(first) <= max(_ALWAYS, _BUDGET // (len(fit.sample.y) + _OVERHEAD)):
        return exact(first)[:, codes]
    logs = profile.quadratic_limits(eta, jacobian, relative)
    anchors = np.unique([eta.argmin(), eta.argmax(), quantity.link_se(delta.covariance(fit)).argmax()])
    checked = exact(anchors)
    with np.errstate(invalid="ignore"):
        error = np.abs(logs[:, anchors] - checked) / (checked[1] - checked[0])
    if not (error < 0.05).all():
        warn(
            f"For {len(first)} different rows, the mean's limits come from a quadratic approximation to the "
            "likelihood, which is poor here. Ask for fewer rows at a time, and each gets its exact profile.",
            InferenceWarning,
        )
    return logs


class _MeanProfile:
    """The likelihood in theta and log sigma, adjusted as REML is for the parameters that the fit has used up."""

    def __init__(self, fit: Fit, scale: BoxCoxScale, alpha: float, law: Array | None) -> None:
        problem, found, self.scale = fit.problem, fit.estimate, scale
        self.fit, self.law, self.span = fit, law, fit.structure.spans[0]
        self.extra = extras(fit)
        self.errors: Array | None = None  # over which the profiled mean averages; None is the normal distribution
        self.df = max(found.df_resid - (fit.structure.lambda_position is not None), 1.0)
        self.plain = delta.covariance(fit)
        if fit.robust:
            self.plain = covariances(problem, fit.solution.peak, CovarianceType(), found.dispersion)[0]
            if not is_censored(fit):
                self.plain = block_diag(self.plain, 0.5 / found.df_resid)
            warn("With a robust covariance, the mean's limits use a cut-off scaled to its variance.", InferenceWarning)
        t = float(special.stdtrit(min(self.df, found.df_inference), alpha / 2))
        self.drop = 0.5 * self.df * math.log1p(t * t / self.df)  # gives Student's limits for a normal mean
        self.adjustment = np.eye(len(self.plain))[-1] * (found.nobs - self.df)
        if (k := fit.structure.lambda_position) is not None:
            # Under censoring sigma moves with lambda, which a reward for a larger sigma must not drag along.
            self.adjustment[k] = -self.adjustment[-1] * self.plain[k, -1] / self.plain[k, k]
        self.caution = ""  # about the tail that the limits assume
        self.region = self._region()
        detected = np.isfinite(bounds(fit)).all(axis=0)
        informative = found.nobs * float(np.average(detected, weights=problem.sample.frequency))
        if min(round(informative), self.df + 1) < _FEW:
            warn(
                f"The mean's limits rest on {informative:g} detected values and {self.df:g} degrees of freedom, too "
                "few for any method to hold its level. Collect more data, or report the median.",
                InferenceWarning,
            )

    def _region(self) -> Region:
        fit, objective = self.fit, self.fit.objective
        centre = np.concatenate((fit.theta[self.span], self.extra))
        more = len(centre) - objective.size
        lower, upper = (np.append(limit, [end] * more) for limit, end in zip(fit.box, (-np.inf, np.inf), strict=True))
        position, floor = fit.structure.lambda_position, self._floor()
        tol = min(max(1e-9 * len(fit.sample.y), 1e-7), 1e-3)  # rounding grows as the errors shrink
        floored = lower.copy()
        if position is not None:
            floored[position] = max(floor, lower[position])
        region = Region(self._loglike, centre, self.plain, Box(floored, upper), tol)
        if lmbda(fit) >= 0:
            if position is not None and is_censored(fit):
                region.add_origin(position)  # under censoring the heaviest tail can give a second, higher extreme
            return region
        name = f"With a negative lambda, {lmbda(fit):.3g}, normal errors give an infinite mean."
        if shape(fit, self.extra) >= floor or (position is not None and region.unrestricted - region.top < _REJECTED):
            self.caution = f"{name} The limits assume a tail little heavier than the lognormal's."
            return region
        self.caution = (
            f"{name} No method gives it reliable limits: these ignore any tail beyond the largest residual, so the "
            "upper one may be far too low. Report the median or a quantile."
        )
        count = int(min(fit.nobs, 500))
        scores = np.array([special.ndtri((np.arange(count) + 0.5) / count), np.full(count, 1 / count)])
        self.errors = scores if self.law is None else self.law
        return Region(self._loglike, centre, self.plain, Box(lower, upper), tol)

    def _floor(self) -> float:
        """The lowest shape at which the pole of the inverse is too far above every fitted value to matter."""
        fit, scale = self.fit, self.scale
        origin = scale.transform(np.zeros(1), shape(fit, self.extra))[0]
        highest = max(float(fit.objective.eta(fit.theta)[0].max() - origin), 0.0)
        sigma = float(np.median(row_sigma(self.extra, fitted_rows(fit.sample))))
        return -1 / (highest + _POLE * sigma * (1 + 10 * (scale.spread * sigma) ** 2))  # skewed data need more room

    def _loglike(self, point: Array) -> tuple[float, Array]:
        objective, nobs = self.fit.objective, self.fit.nobs
        value, gradient = objective.evaluate(point[: objective.size])[:2]
        if len(point) > objective.size:  # least squares: the value is -RSS / 2
            precision = float(np.exp(-2 * point[-1]))
            gradient = np.append(gradient * precision, -2 * value * precision - nobs)
            value = value * precision - nobs * point[-1]
        return value + self.adjustment @ point, gradient + self.adjustment

    def _log_mean(self, eta: Array, extra: Array, relative: Any, law: Array | None) -> Array:
        return log_mean(self.scale, eta, np.exp(extra[-1]) * relative, shape(self.fit, extra), law)

    def _slopes(self, function: Callable[[Array, Array], Any], eta: Array, extra: Array) -> list[Any]:
        """Central differences in each extra."""
        moves = np.eye(len(extra)) * _STEP
        return [(function(eta, extra + move) - function(eta, extra - move)) / (2 * _STEP) for move in moves]

    def _target(self, predictor: Predictor, relative: Any, shares: Array) -> Smooth:
        origin = self.scale.origin

        def each(eta: Array, extra: Array) -> Array:
            return np.exp(self._log_mean(eta, extra, relative, self.errors) - origin) * shares

        def target(point: Array) -> tuple[float, Array]:
            with np.errstate(all="ignore"):
                (eta, jacobian, _), extra = predictor.linearise(point[self.span]), point[self.span.stop :]
                total = each(eta, extra).sum()
                slope = (each(eta + _STEP, extra) - each(eta - _STEP, extra)) / (2 * _STEP)
                gradient = np.append(jacobian @ slope, np.sum(self._slopes(each, eta, extra), axis=1))
                return origin + float(np.log(total)), gradient / total

        return target

    def _inflation(self, gradient: Array) -> Array:
        """The robust variance of each column's function over its model-based one."""
        robust, plain = (((cov @ gradient) * gradient).sum(axis=0) for cov in (delta.covariance(self.fit), self.plain))
        return robust / plain

    def limits(self, predictor: Predictor, relative: Any, shares: Array) -> Array:
        """The logarithms of the limits of the rows' average mean, plus the shift."""
        target, drop = self._target(predictor, relative, shares), self.drop
        with np.errstate(all="ignore"):
            centre, gradient = target(self.region.peak)
            if self.fit.robust and math.isfinite(centre):
                drop *= float(self._inflation(gradient))
            logs = np.array([self.region.extreme(target, drop, side) for side in (-1, 1)])
            if self.law is None:
                return logs
            eta = predictor.value(self.fit.theta[self.span])
            smeared = special.logsumexp(self._log_mean(eta, self.extra, relative, self.law), b=shares)
            return _widened(logs, smeared - centre)

    def quadratic_limits(self, eta: Array, jacobian: Array, relative: Any) -> Array:
        """As `limits`, for each row, where the likelihood is quadratic and the mean's logarithm linear."""

        def each(eta: Array, extra: Array) -> Array:
            return self._log_mean(eta, extra, relative, self.errors)

        peak = self.region.peak
        moved, extra = eta + (peak - self.region.centre)[self.span] @ jacobian, peak[self.span.stop :]
        with np.errstate(all="ignore"):
            centre, slope = each(moved, extra), (each(moved + _STEP, extra) - each(moved - _STEP, extra)) / (2 * _STEP)
            gradient = np.vstack((jacobian * slope, *self._slopes(each, moved, extra)))
            width = math.sqrt(2 * self.drop) * Linearised(centre, gradient).se(delta.covariance(self.fit))
            logs = np.array([centre - width, centre + width])
            return (
                logs
                if self.law is None
                else _widened(logs, self._log_mean(eta, self.extra, relative, self.law) - centre)
            )


def _widened(logs: Array, gap: Any) -> Array:
    """Follow the smeared mean where it leaves the normal one by more than chance, since the errors are not normal."""
    gap, chance = np.where(np.isfinite(gap), gap, 0.0), (logs[1] - logs[0]) / 8  # about half a standard error
    return np.array([logs[0] + np.fmin(gap + chance, 0), logs[1] + np.fmax(gap - chance, 0)])

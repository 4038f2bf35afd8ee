"""Profile-likelihood limits for the mean of a transformed response."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special
from scipy.linalg import block_diag

from ..._engine.covariance import CovarianceType
from ..._engine.objective import Box
from ..._engine.region import Region, Smooth
from ..._fit.covariances import covariances
from ..._fit.fit import Fit
from ..._maths.linearised import Linearised, Quantity, shares
from ..._maths.one_variable import crossing
from ..._prediction import delta
from ..._prediction.unfolding import Unfolded
from ..._responses.transform import ResponseScale
from ..._rows.partitions import summed
from ..._rows.rows import Rows, fitted_rows
from ..._types import Array
from ..._warnings import InferenceWarning, collecting, warn
from .means import UNCLIPPED, expectation, has_open_tail, infinite_tail
from .response import (
    centre_and_sigma,
    heavy_tail,
    is_censored,
    n_detected,
    predicts_sigma,
    response_scale,
    shape,
    smearing,
)
from .row_normals import Normals, RowNormals, estimates, leverages, used_share

_POLE = 20.0  # sigmas
_REJECTED = 0.5 * float(special.chdtri(1, 0.01))  # the fall in log-likelihood at which the data rule that out
_BUDGET, _OVERHEAD, _ALWAYS = 1_000_000, 3000, 10  # profile each of k rows while k * (n + overhead) is within budget
_FEW = 8  # detected values
_STEP = 1e-5
_TURNS = 2  # further searches for each limit of an average over absorbed levels


def mean_limits(
    fit: Fit,
    rows: Rows,
    quantity: Quantity,
    weights: Array | None,
    alpha: float,
    law: Array | None,
    clip: tuple[float, float] = UNCLIPPED,
) -> tuple[Array, Array]:
    """Limits for each row's mean, or given `weights` for their average. `law` and `clip` are `expectation`'s."""
    fit.sample_for("The profile likelihood of a mean")
    estimate = quantity.value if weights is None else quantity.average(weights).value
    if not (fit.converged and np.isfinite(fit.estimate.theta_cov).all() and len(estimate)):
        return np.full(len(estimate), np.nan), np.full(len(estimate), np.nan)
    if fit.estimate.dispersion < 1e-20:
        return estimate, estimate
    infinite = np.isinf(estimate)
    profile = _MeanProfile(fit, alpha, law, clip)
    if profile.caution and not infinite.all():  # an infinite mean has had its warning
        warn(profile.caution, InferenceWarning)
    normals = RowNormals.of(fit, rows)
    if weights is not None:
        levels = profile.limits(normals, shares(weights, len(weights)))[:, None]
    else:
        levels = _each_row(profile, normals, quantity)
    lower, upper = response_scale(fit).unstandardise(levels)
    lower = np.where(np.isneginf(estimate), -np.inf, np.where(np.isposinf(lower), np.nan, lower))
    upper = np.where(np.isposinf(estimate), np.inf, np.where(np.isneginf(upper), np.nan, upper))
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
    if smearing(fit) is not None and has_open_tail(fit, clip):
        chosen = np.unique(np.linspace(0, len(rows.index) - 1, _ALWAYS).astype(np.intp))
        with np.errstate(all="ignore"):
            room = np.abs((upper if heavy_tail(fit)[0] > 0 else lower) - estimate) / _stretch(profile.scale, estimate)
        found = normals.take(chosen).at(estimates(fit))
        _warn_of_outliers(fit, found, room[chosen] if weights is None else room, alpha)
    return lower, upper


def _stretch(scale: ResponseScale, y: Any) -> Array:
    """dy / du, which for bc() is proportional to y."""
    u = scale.standardise(y)
    return (scale.unstandardise(u + _STEP) - scale.unstandardise(u - _STEP)) / (2 * _STEP)


def _warn_of_outliers(fit: Fit, found: Normals, room: Array, alpha: float) -> None:
    """Compare the room that the limits leave in the heavy tail with what the residuals' own scatter asks for."""
    law, scale = smearing(fit), response_scale(fit)
    assert law is not None
    errors, masses = law
    with np.errstate(all="ignore"):
        y = scale.invert(found.eta[:, None] + np.reshape(found.sigma, (-1, 1)) * errors, found.q)
        centre = (y @ masses)[:, None]
        variation = np.sqrt(((y - centre) / _stretch(scale, centre)) ** 2 @ masses / fit.nobs)
        if (-special.ndtri(alpha / 2) * variation > 1.5 * room).any():
            values, limit, way = ("largest", "upper", "low") if heavy_tail(fit)[0] > 0 else ("lowest", "lower", "high")
            warn(
                f"The {values} values are more extreme than the model allows, so the mean's {limit} limit is likely "
                f"too {way}. Look at plot_diagnostics(), and report a median or a quantile, or bootstrap the mean.",
                InferenceWarning,
            )


def _each_row(profile: _MeanProfile, normals: RowNormals, quantity: Quantity) -> Array:
    """(2, rows). Equal rows share a profile. Too many for one each share a quadratic one, checked against a few."""
    fit = profile.fit

    def exact(chosen: Array) -> Array:
        return np.column_stack([profile.limits(normals.take(i), np.ones(1)) for i in chosen[:, None]])

    found = normals.estimated()
    first, codes = found.distinct()
    if len(first) <= max(_ALWAYS, _BUDGET // (fit.sample.n_rows + _OVERHEAD)):
        return exact(first)[:, codes]
    levels = profile.quadratic_limits(normals, found)
    anchors = np.unique([found.eta.argmin(), found.eta.argmax(), quantity.link_se(delta.covariance(fit)).argmax()])
    checked = exact(anchors)
    with np.errstate(invalid="ignore"):
        error = np.abs(levels[:, anchors] - checked) / (checked[1] - checked[0])
    if not (error < 0.05).all():
        warn(
            f"For {len(first)} different rows, the mean's limits come from a quadratic approximation to the "
            "likelihood, which is poor here. Ask for fewer rows at a time, and each gets its exact profile.",
            InferenceWarning,
        )
    return levels


@summed
def _fitted_ends(fit: Fit) -> list[tuple[float, float, float]]:
    """The least and the greatest fitted value, and the median sigma, of each part."""
    eta, sigmas = centre_and_sigma(fit, fitted_rows(fit.sample))
    return [(eta.min(), eta.max(), float(np.median(sigmas)))]


class _MeanProfile:
    """The likelihood in theta and log sigma, adjusted as REML is for the parameters that the fit has used up.

    A mean is handled as its level, the standardised u, in which it is nearly linear. For bc() that is its logarithm.
    """

    def __init__(self, fit: Fit, alpha: float, law: Array | None, clip: tuple[float, float]) -> None:
        problem, found, self.scale = fit.problem, fit.estimate, response_scale(fit)
        self.fit, self.alpha, self.law, self.clip = fit, alpha, law, clip
        self.errors: Array | None = None  # over which the profiled mean averages; None is the normal distribution
        self.df = max(found.df_resid - (fit.structure.lambda_position is not None), 1.0)
        self.plain = delta.covariance(fit)
        if fit.robust:
            self.plain = covariances(problem, fit.solution.peak, CovarianceType(), found.dispersion)[0]
            if fit.family.nuisance(fit) is not None:
                self.plain = block_diag(self.plain, 0.5 / found.df_resid)
            warn("With a robust covariance, the mean's limits use a cut-off scaled to its variance.", InferenceWarning)
        self.adjustment = self._adjustment()
        self.caution = ""  # about the tail that the limits assume
        self.region = self._region()
        informative = n_detected(fit)
        if min(round(informative), self.df + 1) < _FEW:
            warn(
                f"The mean's limits rest on {informative:g} detected values and {self.df:g} degrees of freedom, too "
                "few for any method to hold its level. Collect more data, or report the median.",
                InferenceWarning,
            )

    def _adjustment(self) -> Array:
        """A reward for a larger log sigma, of 1 for each parameter of the mean and for lambda."""
        fit, k = self.fit, self.fit.structure.lambda_position
        if predicts_sigma(fit):
            n_in_mean = max(fit.structure.spans[0].stop, 1)
            adjustment = leverages(fit)["total"] * (1 + (k is not None) / n_in_mean)
        else:
            adjustment = np.eye(len(self.plain))[-1] * (fit.nobs - self.df)
        if k is not None:
            # Under censoring sigma moves with lambda, which a reward for a larger sigma must not drag along.
            adjustment[k] = -adjustment @ self.plain[k] / self.plain[k, k]
        return adjustment

    def _drop(self, found: Normals, shares: Array) -> float:
        """The cut-off that gives Student's limits for a normal mean."""
        df = self.df
        if predicts_sigma(self.fit):  # these rows' sigma may rest on few others
            gradient = found.sigma_gradient @ shares
            size = 0.5 / (gradient @ self.plain @ gradient)
            df = min(df, max(size * (1 - float(used_share(self.fit, gradient))), 1.0))
        t = float(special.stdtrit(min(df, self.fit.estimate.df_inference), self.alpha / 2))
        return 0.5 * df * math.log1p(t * t / df)

    def _region(self) -> Region:
        fit, objective = self.fit, self.fit.objective
        centre, position, (side, power) = estimates(fit), fit.structure.lambda_position, heavy_tail(fit)
        more = len(centre) - objective.size
        box = Box(*(np.append(limit, [end] * more) for limit, end in zip(fit.box, (-np.inf, np.inf), strict=True)))
        floor, ceiling = self._lightest(-1), self._lightest(1)
        tol = min(max(1e-9 * fit.sample.n_rows, 1e-7), 1e-3)  # rounding grows as the errors shrink
        lower, upper = box.lower.copy(), box.upper.copy()
        if position is not None:
            lower[position], upper[position] = max(floor, lower[position]), min(ceiling, upper[position])
        region = Region(self._loglike, centre, self.plain, Box(lower, upper), tol)
        if power >= 0 or not has_open_tail(fit, self.clip):
            if position is not None and is_censored(fit):
                region.add_origin(position)  # under censoring the heaviest tail can give a second, higher extreme
            return region
        if floor <= shape(fit) <= ceiling or (position is not None and region.unrestricted - region.top < _REJECTED):
            self.caution = f"{infinite_tail(fit)} The limits assume a tail little heavier than the lognormal's."
            return region
        harm = "upper one may be far too low" if side > 0 else "lower one may be far too high"
        self.caution = (
            f"{infinite_tail(fit)} No method gives it reliable limits: these ignore any tail beyond the largest "
            f"residual, so the {harm}. Report the median or a quantile."
        )
        count = int(min(fit.nobs, 500))
        scores = np.array([special.ndtri((np.arange(count) + 0.5) / count), np.full(count, 1 / count)])
        self.errors = scores if self.law is None else self.law
        return Region(self._loglike, centre, self.plain, box, tol)

    def _lightest(self, way: int) -> float:
        """How far the shape can fall (-1) or rise (1) before a pole comes near enough to a fitted value to matter."""
        fit, scale, side = self.fit, self.scale, -way
        if math.isfinite(self.clip[side > 0]) or scale.heavy_tail(way * math.inf) != (side, -math.inf):
            return way * math.inf

        def from_origin(z: Any, q: float) -> Any:
            return side * (z + scale.level(q))

        ends = np.transpose(fit.remembered("fitted ends", lambda: _fitted_ends(fit)))
        eta, sigma = ends[:2], float(np.median(ends[2]))
        room = max(float(from_origin(eta, shape(fit)).max()), 0.0)
        room += _POLE * sigma * (1 + 10 * (scale.spread * sigma) ** 2)  # skewed data need more room
        with np.errstate(all="ignore"):
            return crossing(lambda q: 1 - room / from_origin(scale.ends(q)[side > 0], q), scale.spread, way / room)

    def _loglike(self, point: Array) -> tuple[float, Array]:
        objective, nobs = self.fit.objective, self.fit.nobs
        value, gradient = objective.evaluate(point[: objective.size])[:2]
        if len(point) > objective.size:  # least squares: the value is -RSS / 2
            precision = float(np.exp(-2 * point[-1]))
            gradient = np.append(gradient * precision, -2 * value * precision - nobs)
            value = value * precision - nobs * point[-1]
        return value + self.adjustment @ point, gradient + self.adjustment

    def _means(self, found: Normals, law: Array | None, moves: Any = (0.0, 0.0, 0.0)) -> Array:
        """With eta, log sigma and q moved by so much."""
        sigma = found.sigma * math.exp(moves[1])
        return expectation(self.fit, found.eta + moves[0], sigma, found.q + moves[2], law, self.clip)

    def _slope(self, found: Normals, k: int) -> Array:
        """Of the profiled means in eta, log sigma or q, by central differences."""
        ahead, behind = (self._means(found, self.errors, np.eye(3)[k] * step) for step in (_STEP, -_STEP))
        return (ahead - behind) / (2 * _STEP)

    def _linearised(self, found: Normals) -> Linearised:
        gradient = found.eta_gradient * self._slope(found, 0) + found.sigma_gradient * self._slope(found, 1)
        if (position := self.fit.structure.lambda_position) is not None:
            gradient[position] += self._slope(found, 2)
        return Linearised(self._means(found, self.errors), gradient)

    def _level(self, means: Linearised) -> Linearised:
        return Linearised(self.scale.standardise(means.value), means.gradient / _stretch(self.scale, means.value))

    def _target(self, normals: RowNormals, shares: Array) -> Smooth:
        def target(point: Array) -> tuple[float, Array]:
            with np.errstate(all="ignore"):
                level = self._level(self._linearised(normals.at(point)).average(shares))
            return float(level.value[0]), level.gradient[:, 0]

        return target

    def _inflation(self, gradient: Array) -> Array:
        """The robust variance of each column's function over its model-based one."""
        robust, plain = (((cov @ gradient) * gradient).sum(axis=0) for cov in (delta.covariance(self.fit), self.plain))
        return robust / plain

    def limits(self, normals: RowNormals, shares: Array) -> Array:
        """The levels of the limits of the rows' average mean."""
        found = normals.at(estimates(self.fit))
        profile, drop = self, self._drop(found, shares)
        if normals.shares is not None:
            if (unfolded := self._unfolded(normals, found, shares)) is None:
                return np.full(2, np.nan)
            profile, normals = unfolded
        with np.errstate(all="ignore"):
            centre, gradient = profile._target(normals, shares)(profile.region.peak)
            if self.fit.robust and math.isfinite(centre):
                drop *= float(profile._inflation(gradient))
            turns = _TURNS if normals.shares is not None and len(shares) > 1 else 0
            levels = np.array([profile._extreme(normals, shares, drop, side, turns) for side in (-1, 1)])
            if self.law is None:
                return levels
            return _widened(levels, self.scale.standardise(self._means(found, self.law) @ shares) - centre)

    def _extreme(self, normals: RowNormals, shares: Array, drop: float, side: int, turns: int) -> float:
        """Each turn moves the sum of absorbed effects that the average depends on where the last search ended."""
        level = self.region.extreme(self._target(normals, shares), drop, side)
        if (
            turns
            and math.isfinite(level)
            and (again := self._unfolded(normals, normals.at(self.region.reached), shares))
        ):
            return side * float(
                np.fmax(side * level, side * again[0]._extreme(again[1], shares, drop, side, turns - 1))
            )
        return level

    def _unfolded(self, normals: RowNormals, found: Normals, shares: Array) -> tuple[_MeanProfile, RowNormals] | None:
        """With the absorbed effects free to move the average mean, as they do at `found`."""
        assert normals.shares is not None
        with np.errstate(all="ignore"):
            weights = normals.shares.T @ (self._slope(found, 0) * shares)
        if not (np.isfinite(weights).all() and weights.any()):
            return None
        unfolded = Unfolded.of(normals.fit, weights)
        with collecting():  # its warnings are this profile's
            return _MeanProfile(unfolded.fit, self.alpha, self.law, self.clip), replace(normals, unfolded=unfolded)

    def quadratic_limits(self, normals: RowNormals, found: Normals) -> Array:
        """As `limits`, for each row, where the likelihood is quadratic and the mean's level linear."""
        move = self.region.peak - self.region.centre
        with np.errstate(all="ignore"):
            level = self._level(self._linearised(normals.moved(found, move)))
            drop = self._drop(found, shares(None, len(found.eta)))
            width = math.sqrt(2 * drop) * level.se(delta.covariance(self.fit))
            levels = np.array([level.value - width, level.value + width])
            if self.law is None:
                return levels
            return _widened(levels, self.scale.standardise(self._means(found, self.law)) - level.value)


def _widened(levels: Array, gap: Any) -> Array:
    """Follow the smeared mean where it leaves the normal one by more than chance, since the errors are not normal."""
    gap, chance = np.where(np.isfinite(gap), gap, 0.0), (levels[1] - levels[0]) / 8  # about half a standard error
    return np.array([levels[0] + np.fmin(gap + chance, 0), levels[1] + np.fmax(gap - chance, 0)])

"""The confidence that a bound lies above a quantile, or above future values, of a normal response.

The error of a row's eta splits into a multiple of sigma's error and a part that is independent of it. What is left
is the theory of one normal sample, which is exact for least squares with no estimated power.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ..._fit.fit import Fit
from ..._maths.linearised import root_form, times_covariance
from ..._types import Array
from .response import predicts_sigma
from .row_normals import Normals, used_share

LARGE = 1000  # degrees of freedom, or a noncentrality, beyond which the noncentral t is slow or fails
_WIDE = 0.7  # an error of eta, in sigmas, that is wider than the largest of several normal values is
_DOUBLINGS, _STEPS = 40, 60


class Pivot(NamedTuple):
    """centre is normal about eta - lean * sigma with an error of rest * sigma; unit is sigma * sqrt(chi2(df) / df)."""

    centre: Array
    unit: Array
    lean: Array
    rest: Array
    df: Array

    @classmethod
    def of(cls, fit: Fit, found: Normals, covariance: Array) -> Pivot:
        with np.errstate(all="ignore"):
            if predicts_sigma(fit):
                variance = root_form(covariance, found.sigma_gradient) ** 2
                shared = np.einsum("ij,ij->j", covariance @ found.sigma_gradient, found.eta_gradient)
            else:
                variance = np.full(len(found.eta), covariance[-1, -1])
                shared = times_covariance(covariance, found.eta_gradient)[len(covariance) - 1]
            lean = shared / variance / found.sigma
            total = root_form(covariance, found.eta_gradient) / found.sigma
            rest = np.sqrt(np.maximum(total**2 - lean**2 * variance, 1e-300))
            # Least squares has already allowed for the parameters of the mean, but maximum likelihood has not.
            left = 1 - used_share(fit, found.sigma_gradient) if fit.family.nuisance(fit) is None else 1.0
            unit = found.sigma / np.sqrt(left) + np.zeros(len(lean))
            return cls(found.eta - lean * found.sigma, unit, lean, rest, 0.5 / variance * left)

    def covers_quantile(self, z: Array, score: Array | float, large: int) -> Array:
        """The confidence that z is above eta + score * sigma. From `large` df on, a normal approximation serves."""
        return _noncentral_cdf((z - self.centre) / self.unit, self.df, score + self.lean, self.rest, large)

    def covering_future(self, k: int, large: int) -> Callable[[Array], Array]:
        """The confidence that z is above all of k new values, as a function of z. They share the fit's errors."""
        if k == 1:
            return lambda z: self._replace(rest=np.hypot(1.0, self.rest)).covers_quantile(z, 0.0, large)
        fewest = self.df.min(initial=np.inf)
        scores, shares = _normal_nodes(64 if fewest < 30 else 16 if fewest < LARGE else 4)
        ratios = np.sqrt(special.chdtri(self.df[:, None], special.ndtr(scores)) / self.df[:, None])
        nodes, masses = _normal_nodes(6 if self.rest.max(initial=0.0) < 0.1 else 24)
        largest = special.ndtri_exp(special.log_ndtr(nodes) / k)
        wide, rest = self.rest > _WIDE, self.rest[:, None, None]

        def covers(z: Array) -> Array:
            room = (((z - self.centre) / self.unit)[:, None] * ratios - self.lean[:, None])[:, :, None]
            each = np.empty((*ratios.shape, len(nodes)))
            # The sum is over the narrower of the two errors, so that its terms are smooth.
            each[wide] = special.ndtr((room[wide] - largest) / rest[wide])
            each[~wide] = special.ndtr(room[~wide] + rest[~wide] * nodes) ** k
            return each @ masses @ shares

        return covers


def _normal_nodes(count: int) -> tuple[Array, Array]:
    nodes, masses = np.polynomial.hermite_e.hermegauss(count)
    kept = np.abs(nodes) < 7
    return nodes[kept], masses[kept] / masses[kept].sum()


def _noncentral_cdf(t: Array, df: Array, shift: Array, error: Array, large: int) -> Array:
    """P(shift + error * N < t * S), where N is standard normal and S is sqrt(chi2(df) / df)."""
    t = np.clip(t, -1e100, 1e100)
    values = special.ndtr((t * (1 - 0.25 / df) - shift) / np.hypot(error, t / np.sqrt(2 * df)))
    steep = (df < large) & (np.abs(shift) >= LARGE * error)  # there the normal part hardly counts
    ratio = np.maximum(shift[steep] / t[steep], 0.0)
    above = special.chdtrc(df[steep], df[steep] * ratio**2)
    values[steep] = np.where(t[steep] > 0, above, 1 - above)
    usual = (df < large) & ~steep & (np.abs(t) < 1e8 * error)
    exact = stats.nct.cdf(t[usual] / error[usual], df[usual], shift[usual] / error[usual])
    # scipy gives NaN far in a tail.
    values[usual] = np.where(np.isnan(exact), t[usual] > shift[usual], exact)
    return np.where(np.abs(t) < 1e100, values, t > 0)


def solve_rising(probability: Callable[[Array], Array], target: float, start: Array, step: Array) -> Array:
    """Where each row's rising probability reaches the target; infinite where it never does."""

    def gap(x: Array) -> Array:
        return special.ndtri(np.clip(probability(x), 1e-15, 1 - 1e-15)) - special.ndtri(target)

    near, at_near = start, gap(start)
    way = np.where(at_near > 0, -1.0, 1.0)
    far, at_far = near, at_near
    for doubling in range(_DOUBLINGS):
        if not (short := way * at_far < 0).any():
            break
        near, at_near = np.where(short, far, near), np.where(short, at_far, at_near)
        far = np.where(short, start + way * step * 2.0 ** (doubling + 1), far)
        at_far = gap(far)
    never = way * at_far < 0
    for _ in range(_STEPS):  # the Illinois form of false position
        if not (moving := ~never & (np.abs(at_far) > 1e-10) & (np.abs(far - near) > 1e-12 * step)).any():
            break
        x = np.where(moving, far - at_far * (far - near) / (at_far - at_near), far)
        at_x = gap(x)
        crossed = at_x * at_far < 0
        near, at_near = np.where(crossed, far, near), np.where(crossed, at_far, at_near / 2)
        far, at_far = x, at_x
    return np.where(never, way * np.inf, np.where(np.isnan(at_far), np.nan, far))

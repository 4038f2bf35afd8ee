"""Absorbed effects in predictions: as an offset of the predictor, and as a further source of error."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from .._fit.absorbed import EffectCovariance, effects_at
from .._fit.covariances import effect_covariance
from .._fit.fit import Fit
from .._maths.levels import Levels
from .._maths.linearised import Linearised, Quantity
from .._rows.absorbed import by_factor
from .._rows.rows import Rows
from .._types import Array

_NEEDS_DATA = "With absorb=, the error of a prediction or an effect"


def absorbed_effects(fit: Fit) -> pd.Series | dict[str, pd.Series] | None:
    factors, effects = fit.structure.specification.absorbed, fit.estimate.effects
    if effects is None:
        return None
    reporting = fit.structure.reporting
    values = by_factor(factors, effects.values * reporting.response_units(fit.theta)[0])
    values[next(iter(factors))] += reporting.forward(fit.theta)[0]
    series = {
        name: pd.Series(values[name], pd.Index(list(factor.levels or ()), name=name), name="absorbed")
        for name, factor in factors.items()
    }
    return series if len(series) > 1 else next(iter(series.values()))


def level_shares(rows: Rows) -> sparse.csr_matrix:
    """(rows, levels): how much of each effect each row has."""
    parts = []
    for name, factor in rows.specification.absorbed.items():
        if name in rows.mixtures:
            parts.append(sparse.csr_matrix(rows.mixtures[name])[np.zeros(len(rows.index), np.intp)])
        else:
            parts.append(Levels([factor.evaluate(rows.variables, rows.index)], [len(factor.levels or ())]).dummies())
    return sparse.hstack(parts, format="csr")


def offset(fit: Fit, rows: Rows) -> Array:
    """The sum of each row's effects; NaN where the fit does not identify it."""
    effects, shares = fit.estimate.effects, level_shares(rows)
    assert effects is not None
    values = shares @ effects.values
    if (unknown := np.abs(shares @ effects.unidentified) > 1e-6).any():
        rows.warn_once(
            "absorbed",
            f"The prediction is NaN in {unknown.sum()} rows, such as row {rows.index[np.argmax(unknown)]}, whose "
            f"absorbed effects of {', '.join(rows.specification.absorbed)} the data do not identify: a level was left "
            "out of the fit, or no fitted rows connect the levels. Keep to levels and combinations that were fitted.",
        )
    return np.where(unknown, np.nan, values)


def covariance(fit: Fit) -> EffectCovariance:
    fit.sample_for(_NEEDS_DATA)
    return fit.remembered(
        "effects",
        lambda: effect_covariance(
            fit.problem, fit.solution.peak, fit.covariance, fit.estimate.dispersion, fit.estimate.theta_cov
        ),
    )


def refitted(fit: Fit, theta: Array, theta_cov: Array) -> tuple[Array, EffectCovariance]:
    """At the peak for another lambda: how far the effects are from their estimates, and their covariance."""
    fit.sample_for(_NEEDS_DATA)

    def compute() -> tuple[Array, EffectCovariance]:
        problem, peak = fit.problem, replace(fit.solution.peak, theta=theta, evaluation=fit.objective.evaluate(theta))
        there, here = effects_at(problem, theta), fit.estimate.effects
        assert there is not None and here is not None
        dispersion = fit.family.dispersion(problem, peak)
        return there.values - here.values, effect_covariance(problem, peak, fit.covariance, dispersion, theta_cov)

    return fit.remembered(("effects", theta.tobytes()), compute)


def row_errors(known: EffectCovariance, shares: sparse.csr_matrix, size: int) -> Array:
    """What `Linearised` adds to the gradient of each row's effects, after `size` parameters."""
    with_theta, variance = known.of_rows(shares)
    return np.vstack((with_theta, np.zeros((size - len(with_theta), len(variance))), np.ones(len(variance)), variance))


def effect_gradient(found: Linearised, size: int) -> Array:
    """Of one sum of predictions, in each effect. `size` is that of the covariance."""
    return np.split(found.gradient[2 * size :, 0], 2)[0]


class WithEffects(Quantity):
    """A prediction whose gradient runs on through the effects.

    Each row's own is costly with several factors, and is made only on demand: a sum of rows does not need it.
    """

    _fit: Fit
    _plain: Quantity
    _shares: sparse.csr_matrix

    def __init__(self, fit: Fit, plain: Quantity, rows: Rows) -> None:
        fields = {name: value for name, value in vars(plain).items() if name != "gradient"}
        vars(self).update(fields, _fit=fit, _plain=plain, _shares=level_shares(rows))

    @cached_property
    def gradient(self) -> Array:
        return np.vstack((self._plain.gradient, self._errors * self._slope))

    @cached_property
    def link_gradient(self) -> Array:
        return np.vstack((self._plain.link_gradient, self._errors * bool(len(self.jacobian))))

    def summed_gradient(self, weights: Array) -> Array:
        own, in_effects = self._plain.summed_gradient(weights), self._shares.T @ (self._slope * weights)
        if not np.isfinite(in_effects).all():
            return np.full(2 * (len(own) + len(in_effects)), np.nan)
        with_theta, with_effects = covariance(self._fit).of_sum(in_effects)
        return np.concatenate((own, with_theta, np.zeros(len(own) - len(with_theta)), in_effects, with_effects))

    @cached_property
    def _errors(self) -> Array:
        return row_errors(covariance(self._fit), self._shares, len(self._plain.gradient))

    @property
    def _slope(self) -> Array:
        """In the predictor, which has no Jacobian if the prediction depends on the extras alone."""
        return self.slope * bool(len(self.jacobian))

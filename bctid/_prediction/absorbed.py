"""Absorbed effects in predictions: as an offset of the predictor, and as a further source of error."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._fit.absorbed import EffectCovariance, absorbing, effects_at
from .._fit.covariances import effect_covariance
from .._fit.fit import Fit, lasting
from .._formula.design import Columns
from .._maths.levels import Levels
from .._maths.linearised import Linearised, Quantity
from .._rows.absorbed import by_factor
from .._rows.rows import Rows
from .._types import Array
from .._warnings import listed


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


def warn_of_omitted(fit: Fit, rows: Rows, columns: Columns) -> None:
    """If an absorbed column, such as a person's sex, is not what it was in the fit beside those levels."""
    if (known := omitted_columns(fit)) is None:
        return
    layout, shares = fit.structure.layouts[0], level_shares(rows)
    candidates = layout.candidates(columns)
    kept, omitted = candidates[layout.kept][1:], candidates[~layout.kept]
    gap = np.abs(omitted - known["aliases"].T @ kept - (shares @ known["effects"].T).T)
    if (wrong := gap > 1e-6 * known["sizes"][:, None]).any():
        names = [name for name, own in zip(layout.omitted(), wrong, strict=False) if own.any()]
        rows.warn_once(
            "omitted",
            f"The prediction for row {rows.index[np.argmax(wrong.any(axis=0))]} ignores its {listed(names, 5)}, which "
            f"the effects of {' and '.join(rows.specification.absorbed)} absorb. The data hold no row like it.",
        )


@lasting("absorbed_columns")
def omitted_columns(fit: Fit) -> dict[str, Array] | None:
    """The omitted columns as sums of the kept ones and of effects, if it takes effects to give them."""
    layout = fit.structure.layouts[0]
    if layout.kept.all() or layout.aliases is not None:
        return None
    levels, candidates = absorbing(fit.problem).levels, layout.candidates(fit.sample.columns[0])
    kept, omitted = candidates[layout.kept][1:], candidates[~layout.kept]
    within = levels.within(kept)
    size = np.maximum(np.linalg.norm(within, axis=1), 1e-300)[:, None]
    aliases = np.linalg.lstsq((within / size).T, levels.within(omitted).T, rcond=1e-12)[0] / size
    effects = levels.unweighted.regress(omitted - aliases.T @ kept)
    return {"aliases": aliases, "effects": effects, "sizes": np.abs(omitted).max(axis=1)}


def covariance(fit: Fit) -> EffectCovariance:
    def compute() -> EffectCovariance:
        if not fit.has_data and (kept := lasting_covariance(fit)) is not None:
            return EffectCovariance.from_levels(**kept)
        fit.sample_for("With several absorbed factors, or errors that tie levels together, an error or a limit")
        # The search's last evaluation may be a short step away, and a reloaded fit must give the same numbers.
        found, peak = fit.estimate, replace(fit.solution.peak, evaluation=fit.objective.evaluate(fit.theta))
        return effect_covariance(fit.problem, peak, fit.covariance, found.dispersion, found.theta_cov)

    return fit.remembered("effects", compute)


@lasting("absorbed_covariance")
def lasting_covariance(fit: Fit) -> dict[str, Any] | None:
    return covariance(fit).by_level() if fit.converged and len(fit.structure.specification.absorbed) == 1 else None


def refitted(fit: Fit, theta: Array, theta_cov: Array) -> tuple[Array, EffectCovariance]:
    """At the peak for another lambda: how far the effects are from their estimates, and their covariance."""
    fit.sample_for("With absorb= and an uncertain lambda, this limit")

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

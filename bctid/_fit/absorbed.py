"""A fit's absorbed effects: their estimates, how they vary with one another and with theta, and their review."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._engine.absorbed import Absorbed, Sweep
from .._engine.covariance import Kernel
from .._engine.predictor import Predictor
from .._maths.levels import Equations, Levels
from .._rows.absorbed import by_factor
from .._types import Array
from .._warnings import Diagnostic, Severity, caution, note
from .estimate import Effects, Estimate
from .problem import Problem

_FEW_TRIALS, _VERY_FEW_TRIALS = 50, 20  # for each effect: the relative bias of a logit's coefficients is about 1 / this
_MANY = 6  # effects; with fewer, it is the sample that is small


def absorbing(problem: Problem) -> Absorbed:
    likelihood = problem.objective.likelihood
    assert isinstance(likelihood, Absorbed)
    return likelihood


def reported_predictor(problem: Problem) -> Predictor:
    """As predictions have it. It differs from the engine's by a constant in each level, which the effects take up."""
    return problem.structure.layouts[0].untied(problem.objective.predictors[0])


def sweep_at(problem: Problem, theta: Array, expected: bool = False, predictor: Predictor | None = None) -> Sweep:
    """The best effects, with minus their derivatives in theta as `slopes`."""
    objective = problem.objective
    with np.errstate(all="ignore"):
        eta, jacobian, _ = (predictor or reported_predictor(problem)).linearise(
            objective.ties.spread(theta)[objective.spans[0]]
        )
        found = absorbing(problem).sweep(eta, theta[objective.extras], jacobian, expected)
    return found._replace(slopes=objective.ties.gather(found.slopes))


def effects_at(problem: Problem, theta: Array) -> Effects | None:
    if not problem.structure.specification.absorbed:
        return None
    likelihood, objective = absorbing(problem), problem.objective
    levels, predictor = likelihood.levels, reported_predictor(problem)
    with np.errstate(all="ignore"):
        eta = predictor.value(theta[objective.spans[0]])
    values, is_empty = likelihood.effects(eta, theta[objective.extras]), levels.sums(None) == 0
    for span in levels.spans[1:]:  # each later factor is measured from its first level, as with C()
        origin = values[span][np.argmin(is_empty[span])]
        values[span] -= origin
        values[levels.spans[0]] += origin
    unidentified = levels.unweighted.unidentified(np.random.default_rng(0).normal(size=(1, levels.size)))[0]
    return Effects(np.where(is_empty, np.nan, values), unidentified)


@dataclass(frozen=True)
class EffectCovariance:
    """The effects' error is -slopes' (theta's error), plus that of the best effects at the true theta.

    The latter is `equations` solved for the levels' sums of the scores. Without a sandwich, the two are independent.
    """

    equations: Equations
    slopes: Array  # (theta, levels)
    theta_cov: Array
    dispersion: float
    sandwich: tuple[sparse.csr_matrix, sparse.spmatrix] | None = None  # U and K, for a variance U K U' of the sums
    cross: Array | None = None  # (theta, levels): the covariance of theta with that second part

    def robust(self, influence: Array, scores: Array, kernel: Kernel) -> EffectCovariance:
        """Under a sandwich, from each row's influence on theta and its score in eta."""
        units = (self.equations.levels.dummies(scores).T @ kernel.units).tocsr()
        cross = self.equations.solve((units @ (kernel.weights @ (kernel.units.T @ influence.T))).T)
        return replace(self, sandwich=(units, kernel.weights), cross=cross)

    def by_level(self) -> dict[str, Any] | None:
        """For one factor, as plain data with nothing of single rows; None if a sandwich ties its levels together."""
        levels, meat = self.equations.levels, None
        information = levels.sums(self.equations.weights)
        if self.sandwich is not None:
            meat, probe = self._diagonal(), np.random.default_rng(0).normal(size=levels.size)
            if np.abs(self._meat(probe[None]) - meat * probe).max() > 1e-9 * self.dispersion * information.max():
                return None
        own = {name: vars(self)[name] for name in ("slopes", "theta_cov", "dispersion", "cross")}
        return {"information": information, "meat": meat, **own}

    @classmethod
    def from_levels(cls, information: Array, meat: Array | None, **own: Any) -> EffectCovariance:
        levels = Levels.of(np.arange(len(information)))
        sandwich = None if meat is None else (levels.dummies(), sparse.diags(meat))
        return cls(Equations(levels, information, levels.free), sandwich=sandwich, **own)

    def of_sum(self, weights: Array) -> tuple[Array, Array]:
        """The covariances of a weighted sum of the effects: with theta, and with each effect."""
        solved, slopes = self.equations.solve(weights[None]), self.slopes @ weights
        own = self.dispersion * solved[0] if self.sandwich is None else self.equations.solve(self._meat(solved))[0]
        with_theta = -self.theta_cov @ slopes
        if self.cross is not None:
            with_theta, own = with_theta + self.cross @ weights, own - slopes @ self.cross
        return with_theta, own - with_theta @ self.slopes

    def of_rows(self, shares: sparse.csr_matrix) -> tuple[Array, Array]:
        """For each row of (rows, levels), as a sum of the effects: its covariances with theta, and its variance."""
        slopes = (shares @ self.slopes.T).T
        with_theta = -self.theta_cov @ slopes
        if self.sandwich is None:
            own = self.dispersion * self.equations.forms(shares)
        else:
            assert self.cross is not None
            cross = (shares @ self.cross.T).T
            own = self.equations.forms(shares, (self._meat, self._diagonal())) - (cross * slopes).sum(axis=0)
            with_theta += cross
        return with_theta, own - (with_theta * slopes).sum(axis=0)

    def _diagonal(self) -> Array:
        assert self.sandwich is not None
        units, weights = self.sandwich
        return np.ravel((units @ weights).multiply(units).sum(axis=1))

    def _meat(self, effects: Array) -> Array:
        assert self.sandwich is not None
        units, weights = self.sandwich
        return np.array([units @ (weights @ (units.T @ each)) for each in effects]).reshape(effects.shape)


def review(problem: Problem, estimate: Estimate) -> Iterator[Diagnostic]:
    """What was absorbed, and any reason to distrust the fit for it."""
    if estimate.effects is None:
        return
    structure, likelihood = problem.structure, absorbing(problem)
    factors, count = structure.specification.absorbed, structure.n_absorbed
    fitted = {name: int(np.isfinite(own).sum()) for name, own in by_factor(factors, estimate.effects.values).items()}
    text = (
        f"Absorbed, with the intercept: {', '.join(f'{name} ({size} levels)' for name, size in fitted.items())}. These "
        f"{count} effects count in the degrees of freedom, in AIC and BIC, and in any R-squared, and are in `absorbed`."
    )
    if spare := sum(fitted.values()) - len(fitted) + 1 - count:
        text += (
            f" The factors are nested or fall into separate sets, so {spare} more are redundant: single effects are "
            "then arbitrary, and only their sums in a row have a meaning."
        )
    yield note("absorbed", text)
    if likelihood.sides is None or not estimate.converged:
        return
    theta, largest = estimate.theta, max(fitted, key=fitted.__getitem__)
    if len(factors) > 1:
        with np.errstate(all="ignore"):
            rows = likelihood.unbounded(problem.objective.eta(theta)[0], structure.extra(theta))
        if rows.any():
            yield Diagnostic(
                "unbounded_effects",
                Severity.CONVERGENCE,
                f"Some absorbed effects have no finite estimate. They rest on {rows.sum()} rows, such as row "
                f"{problem.sample.index[np.argmax(rows)]}, and {likelihood.explain_drift(rows)}. The coefficients are "
                "those of the other rows, but `absorbed` is not reliable. Merge levels, or leave those rows out.",
            )
    trials = likelihood.inner.binary_trials()
    if trials is not None and count >= _MANY and trials < _FEW_TRIALS * count:
        yield caution(
            "biased_effects",
            f"With {trials / count:.1f} binary outcomes for each absorbed effect, the coefficients are biased away "
            f"from 0, by roughly {count / max(trials - count, 1):.0%}, and more levels do not help. Use "
            f"mixedglm(groups={largest!r}), or for a logit conditional_logit(groups={largest!r}).",
            trials < _VERY_FEW_TRIALS * count,
        )

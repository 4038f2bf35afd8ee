"""Counts with the variance mean + alpha * mean**2. Deviances and residuals take alpha as known."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.discrete import discrete_model
from statsmodels.genmod import families

from ..._data.columns import require
from ..._engine.search import maximise
from ..._fit.fit import EffectScale, Fit, lasting
from ..._fit.law import Law
from ..._fit.problem import Problem
from ..._layout.structure import Structure
from ..._prediction.predictors import fitted
from ..._rows.partitions import summed
from ..._rows.sample import Sample
from ..._types import Array
from ..glm.means import LinkedMean, null_objective
from ..residuals import normal_scores
from ..statsmodels_fits import fit_at_peak
from .likelihood import NegativeBinomialCounts


@dataclass(frozen=True)
class Overdispersed(LinkedMean):
    names_its_means: ClassVar[bool] = False

    def select(self, sample: Sample) -> Sample:
        y, name = sample.y, sample.specification.response.label
        require(y >= 0, y, sample.index, f"The counts {name} must not be negative", "Correct those rows.")
        if not (y.any() or sample.is_part):
            raise ValueError(f"The counts {name} are all 0, so no finite estimate exists. Check their coding.")
        return sample

    def likelihood(self, sample: Sample, has_constant: bool, earlier: Structure | None) -> NegativeBinomialCounts:
        return NegativeBinomialCounts(sample.y, sample.weights)

    def distribution(self, fit: Fit) -> families.Family:
        return families.NegativeBinomial(alpha=float(fit.estimate.params[-1]))

    def deviance_residuals(self, fit: Fit) -> Array:
        return np.asarray(self.distribution(fit).resid_dev(fit.sample_for("A residual").y, fitted(fit, "mean")))

    @lasting("deviance")
    def deviance(self, fit: Fit) -> float:
        return _deviance(fit, self)

    @lasting("null_deviance")
    def null_deviance(self, fit: Fit) -> float:
        null = null_objective(fit)
        value = maximise(null, null.box.holding(1, fit.theta[-1])).peak.value
        return self.deviance(fit) + 2 * (fit.problem.unpenalised(fit.solution.peak) - value)

    @lasting("llnull")
    def llnull(self, fit: Fit) -> float:
        return fit.estimate.llf - fit.problem.unpenalised(fit.solution.peak) + maximise(null_objective(fit)).peak.value

    def effect_scale(self, fit: Fit) -> EffectScale:
        return EffectScale("rate ratio", "linear", True)

    def quantile_residuals(self, fit: Fit, rng: np.random.Generator) -> Array:
        y, alpha = fit.sample.y, fit.estimate.params[-1]
        if (y % 1).any():
            return self.deviance_residuals(fit)
        law = stats.nbinom(1 / alpha, 1 / (1 + alpha * fitted(fit, "mean")))
        return normal_scores(law.sf(y) + rng.uniform(size=len(y)) * law.pmf(y))

    def auxiliary_fit(self, fit: Fit, design: pd.DataFrame, start: Array) -> Any:
        def build(rows: Array, **shifts: Array) -> Any:
            y = pd.Series(fit.sample.y, design.index, name=fit.structure.specification.response.label)
            return discrete_model.NegativeBinomial(y.iloc[rows], design.iloc[rows], check_rank=False, **shifts)

        return fit_at_peak(fit, build, np.append(start, fit.estimate.params[-1]))

    def facts(self, fit: Fit) -> list[tuple[str, str]]:
        return self.pseudo_facts(fit)

    def law(self, problem: Problem | None) -> Law:
        return negative_binomial_law(2)


@summed
def _deviance(fit: Fit, family: Overdispersed) -> float:
    squares, weights = family.deviance_residuals(fit) ** 2, fit.sample.weights
    return float(squares.sum() if weights is None else squares @ weights)


def negative_binomial_law(power: float) -> Law:
    """With the variance mean + alpha * mean**power."""
    return Law("NegativeBinomialP", "log", {"p": power, "alpha": None}, ("Poisson", "negative binomial GLM"))

"""Another statsmodels class's likelihood, maximised by numerical derivatives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.special import expit
from statsmodels.discrete import count_model

from ..._engine.likelihood import Likelihood
from ..._engine.newton import Peak, Settings, Status
from ..._engine.search import Solution
from ..._face.registry import law_of
from ..._fit.failures import open_ends
from ..._fit.fit import EffectScale, Family, Fit, Limits
from ..._fit.law import Law
from ..._fit.problem import Problem
from ..._inference.critical import critical_value
from ..._layout.structure import Structure
from ..._maths.linearised import Quantity
from ..._prediction import delta
from ..._rows.rows import Rows
from ..._rows.sample import Sample
from ..._types import Array
from ..residuals import scaled_scores
from ..statsmodels_fits import fit_at_peak
from .foreign import Foreign, cannot_wrap
from .likelihood import NumericalRows
from .saving import read_call, write_call
from .structure import OwnPredictions, WrappedStructure
from .trials import adapt


@dataclass(frozen=True)
class Wrapped(Family):
    model_class: type
    per_row: Mapping[str, Mapping[str, Any]]  # each per-row argument's columns: their names in the sample, and labels
    keywords: Mapping[str, Any]

    def select(self, sample: Sample) -> Sample:
        if sample.y.min() == sample.y.max():
            name = sample.specification.response.label
            raise ValueError(f"The response {name} is constant, so no finite estimate exists. Check its coding.")
        return sample

    def likelihood(self, sample: Sample, has_constant: bool, earlier: Structure | None) -> NumericalRows:
        levels, per_row = sample.specification.response.levels, self._per_row(sample.arguments, len(sample.y))
        foreign = Foreign(self.model_class, sample.y, tuple(levels or ()), per_row, self.keywords)
        return adapt(foreign, sample.weights, {each.name: each.unit for each in earlier.extras} if earlier else {})

    def completed(self, structure: Structure, likelihood: Likelihood) -> WrappedStructure:
        foreign, columns = _foreign(likelihood), structure.layouts[0].design.columns_of(None)
        if foreign.threshold and not any(column.term == "Intercept" for column in columns):
            raise cannot_wrap(self.model_class, "its thresholds take the place of the intercept, so leave out '0 +'.")
        return _with_predictions(structure, foreign)

    def maximise(self, problem: Problem, settings: Settings, starts: Sequence[Array]) -> Solution:
        """Rounding in numerical derivatives can make a plateau look like a peak, so the values have the last word."""
        solution = super().maximise(problem, settings, starts)
        if solution.peak.converged and open_ends(problem, solution.peak):
            return replace(solution, peak=replace(solution.peak, status=Status.DRIFTING))
        return solution

    def explain_failure(self, problem: Problem, peak: Peak) -> str | None:
        if peak.status is Status.INVALID:
            return None
        ends = {**open_ends(problem, peak), **self._vanishing(problem, peak)}
        own = [
            f"{extra.name} runs towards {ends[extra.name]}" for extra in problem.structure.extras if extra.name in ends
        ]
        if not own or len(own) < len(ends):
            return None
        return (
            f"The fit did not converge: {', and '.join(own)}, so it has no estimate inside its range. The data do not "
            f"call for that part of {self.title}: use a model without it, such as one with no zero inflation or no "
            "overdispersion."
        )

    def _vanishing(self, problem: Problem, peak: Peak) -> dict[str, str]:
        """The class's own parameters that have reached 0, below which it has no likelihood."""
        objective, ends = problem.objective, {}
        for i, extra in enumerate(problem.structure.extras, objective.extras.start):
            beyond = np.where(np.arange(objective.size) == i, -0.02, peak.theta)
            if abs(peak.theta[i]) < 0.02 and objective.evaluate(beyond, shapes=False).value == -np.inf:
                ends[extra.name] = "0"
        return ends

    def quantities(self, fit: Fit) -> tuple[str, ...]:
        return wrapped_structure(fit).predictions.choices

    def resolve(self, fit: Fit, which: str | None) -> str:
        """A class with a mean may have any other choices, which its own `predict` checks."""
        which = "linear" if which == "linpred" else which
        return which if which and "mean" in self.quantities(fit) else super().resolve(fit, which)

    def row_numbers(self, which: str) -> tuple[str, ...]:
        return ("offset", "exposure", *(key for keys in self.per_row.values() for key in keys))

    def options(self, which: str) -> tuple[str, ...]:
        return ("level",)

    def unused(self, fit: Fit, which: str, observations: bool) -> Mapping[str, str]:
        return dict.fromkeys(
            (*self.per_row, "level") if which == "linear" else (), "it is no part of the linear predictor"
        )

    def spelt_out(self, fit: Fit, which: str, options: Mapping[str, Any], fitted: bool) -> dict[str, Any]:
        spelt = dict(options)
        for name, keys in self.per_row.items():
            if name in spelt:
                spelt.update(zip(keys, split_columns(spelt.pop(name), len(keys), name).values(), strict=True))
        return spelt

    def adjusted(
        self, fit: Fit, which: str, rows: Rows, eta: Array, jacobian: Array | None
    ) -> tuple[Array, Array | None]:
        """The engine's predictor is measured from an ordered model's first threshold, and the class's is not."""
        if which != "linear" or self.fixes_level(fit):
            return eta, jacobian
        reporting = fit.structure.reporting
        if jacobian is not None:
            jacobian = jacobian + reporting.jacobian(fit.theta)[0, fit.structure.spans[0], None]
        return eta + reporting.forward(fit.theta)[0], jacobian

    def quantity(self, fit: Fit, which: str, eta: Sequence[Array], extra: Array, rows: Rows, **options: Any) -> Array:
        if which == "linear":
            return eta[0]
        own = extra * np.array([each.unit for each in fit.structure.extras])
        per_row = self._per_row(rows.arguments, len(eta[0]))
        return wrapped_structure(fit).predictions(which, eta[0], own, per_row, options.get("level"))

    def limits(
        self, fit: Fit, which: str, rows: Rows, quantity: Quantity, weights: Array | None, alpha: float, **options: Any
    ) -> Limits | None:
        """A middle outcome's probability is not monotone in the predictor, so its limits are on the logit scale."""
        if which != "prob":
            return None
        shown = quantity if weights is None else quantity.average(weights)
        chance = np.clip(shown.value, 0.0, 1.0)
        reach = critical_value(fit, alpha) * shown.se(delta.covariance(fit)) / np.maximum(chance * (1 - chance), 1e-300)
        return expit(special.logit(chance) - reach), expit(special.logit(chance) + reach)

    def effect_scale(self, fit: Fit) -> EffectScale:
        if ratio := wrapped_structure(fit).predictions.ratio:
            inflated = issubclass(self.model_class, count_model.GenericZeroInflated)
            return EffectScale(f"{ratio} of the count part" if inflated else ratio, "linear", True)
        return EffectScale("difference", "mean" if "mean" in self.quantities(fit) else "linear", False)

    def fixes_level(self, fit: Fit) -> bool:
        return wrapped_structure(fit).threshold is None

    def working_residuals(self, fit: Fit) -> Array:
        return scaled_scores(fit)

    def auxiliary_fit(self, fit: Fit, design: pd.DataFrame, start: Array) -> Any:
        foreign, name = _foreign(fit.objective.likelihood), fit.structure.specification.response.label
        own = fit.estimate.params[[parameter.kind == "extra" for parameter in fit.structure.parameters]]

        def build(rows: Array, **shifts: Array) -> Any:
            return foreign.take(rows).build(design.iloc[rows], name, **shifts)

        return fit_at_peak(fit, build, replace(foreign, threshold=None).params(start, own))

    def law(self, problem: Problem | None) -> Law:
        assert problem is not None and isinstance(problem.structure, WrappedStructure)
        return law_of(problem.structure.predictions.example())  # the class's own instance knows its defaults

    def saved(self) -> dict[str, Any]:
        return {**write_call(self.model_class, self.keywords), "per_row": dict(self.per_row)}

    @classmethod
    def restore(cls, title: str, stored: Mapping[str, Any]) -> Family:
        model_class, keywords = read_call(stored)
        return cls(model_class.__name__, model_class, stored["per_row"], keywords)

    def saved_structure(self, structure: Structure) -> dict[str, Any]:
        assert isinstance(structure, WrappedStructure)
        few = structure.predictions.few_rows
        return {name: getattr(few, name) for name in ("y", "levels", "per_row", "leading", "threshold")}

    def restored_structure(self, structure: Structure, stored: Any) -> WrappedStructure:
        return _with_predictions(structure, Foreign(self.model_class, options=self.keywords, **stored))

    def _per_row(self, arguments: Mapping[str, Any], n: int) -> dict[str, Any]:
        """The class's per-row arguments, NaN where they are not given."""
        frames = {
            name: pd.DataFrame({label: arguments.get(key, np.full(n, np.nan)) for key, label in keys.items()})
            for name, keys in self.per_row.items()
        }
        return {k: v if k.startswith("exog_") or v.shape[1] > 1 else v.to_numpy()[:, 0] for k, v in frames.items()}


def wrapped_structure(fit: Fit) -> WrappedStructure:
    assert isinstance(fit.structure, WrappedStructure)
    return fit.structure


def _with_predictions(structure: Structure, foreign: Foreign) -> WrappedStructure:
    given = {each.name: getattr(structure, each.name) for each in fields(structure)}
    return WrappedStructure(**given, predictions=OwnPredictions(foreign), threshold=foreign.threshold)


def _foreign(likelihood: Likelihood) -> Foreign:
    assert isinstance(likelihood, NumericalRows) and isinstance(likelihood.values, Foreign)
    return likelihood.values


def split_columns(value: Any, expected: int | None, name: str) -> dict[Any, Any]:
    """A per-row vector or matrix as columns that each follow the rows, by their labels."""
    if isinstance(value, pd.DataFrame):
        columns = dict(value.items())
    elif isinstance(value, str | pd.Series):
        columns = {getattr(value, "name", value): value}
    elif isinstance(value, list | tuple) and all(isinstance(each, str) for each in value):
        columns = {each: each for each in value}
    else:
        columns = dict(enumerate(np.asarray(value).reshape(len(value), -1).T, 1))
    if expected not in (None, len(columns)):
        raise ValueError(f"{name} has {len(columns)} columns, but it had {expected} in the fit.")
    return columns

"""`wrap`: powers in any other statsmodels likelihood model that has one linear predictor."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.miscmodels.ordinal_model import OrderedModel

from .._engine.newton import Peak, Settings, Status
from .._engine.reporting import Reporting
from .._engine.search import Solution
from .._formula.layout import Layout, Parameter
from .._formula.sample import Request, Sample
from .._formula.structure import Structure
from .._likelihoods.base import Likelihood
from .._results import diagnosis
from .._results.wrapped import WrappedResults, split_columns
from .._types import Array
from . import cox, glm, linear, matched, negative_binomial
from .base import PowerModel
from .entry import entry_point
from .foreign import (
    Foreign,
    Predictions,
    adapt,
    is_from_statsmodels,
    own_fit,
    refusal,
    require_known_keywords,
    require_row_likelihood,
)

_COMMON = [p.name for p in inspect.signature(PowerModel._read).parameters.values() if p.kind is p.KEYWORD_ONLY]

# statsmodels' classes that give no likelihood for each row, but that bctid has itself.
_NATIVE: dict[str, Any] = {
    "OLS": linear.OLS,
    "WLS": linear.WLS,
    "GLM": glm.GLM,
    "PHReg": cox.PHReg,
    "ConditionalLogit": matched.ConditionalLogit,
    "NegativeBinomial": negative_binomial.NegativeBinomial,
}


class WrappedModel(PowerModel):
    """Another statsmodels likelihood model, with estimated powers in its linear predictor.

    The class's own `loglikeobs` is maximised, and `aux_results` is its own fit with the auxiliary columns. A class
    whose rows are not independent, or that has no smooth likelihood or several predictors, is refused.

    Parameters
    ----------
    model_class : type
        Such as ``OrderedModel``, ``BetaModel`` or ``GeneralizedPoisson``. For ``OLS``, ``WLS``, ``GLM``, ``PHReg``,
        ``ConditionalLogit`` and ``NegativeBinomial``, `wrap` returns bctid's own model.
    {first}
    {common}
    **kwargs
        Passed to the class. `offset`, `exposure`, arguments whose names start with ``exog_``, and any Series or
        frame are per-row arguments.
    """

    _results_class = WrappedResults

    def __init__(self, model_class: Any, formula: str, data: Any = None, **kwargs: Any) -> None:
        require_row_likelihood(model_class)
        common = {name: kwargs.pop(name) for name in _COMMON if name in kwargs}
        numbers = {name: kwargs.pop(name, None) for name in ("offset", "exposure")}
        require_known_keywords(model_class, [*kwargs, *(name for name, value in numbers.items() if value is not None)])
        per_row: dict[str, dict[str, Any]] = {}
        for name, value in list(kwargs.items()):
            if value is not None and (name.startswith("exog_") or _is_per_row(value, data)):
                columns = split_columns(kwargs.pop(name), None, name)
                per_row[name] = {f"{name}[{label}]": label for label in columns}
                numbers.update(zip(per_row[name], columns.values(), strict=True))
        ordered = issubclass(model_class, OrderedModel)
        self._title = model_class.__name__
        request = Request(formula, numbers=numbers, force_intercept=ordered, ordinal=ordered)
        self._read(request, data, {"class": model_class, "per_row": per_row, "keywords": kwargs}, **common)

    @classmethod
    def from_formula(cls, formula: str, data: Any = None, subset: Any = None, **kwargs: Any) -> WrappedModel:
        """Make the model. Name the class as ``model_class=``."""
        return cls(formula=formula, data=data, subset=subset, **kwargs)

    def _select(self, sample: Sample) -> Sample:
        if sample.y.min() == sample.y.max():
            name = sample.specification.response.label
            raise ValueError(f"The response {name} is constant, so no finite estimate exists. Check its coding.")
        return sample

    def _per_row(self, arguments: Mapping[str, Any], n: int) -> dict[str, Any]:
        """The class's per-row arguments, NaN where they are not given."""
        frames = {
            name: pd.DataFrame({label: arguments.get(key, np.full(n, np.nan)) for key, label in keys.items()})
            for name, keys in self._options["per_row"].items()
        }
        return {k: v if k.startswith("exog_") or v.shape[1] > 1 else v.to_numpy()[:, 0] for k, v in frames.items()}

    def _likelihood(self, layouts: Sequence[Layout]) -> Likelihood:
        sample, options = self._sample, self._options
        levels, per_row = sample.specification.response.levels, self._per_row(sample.arguments, len(sample.y))
        foreign = Foreign(options["class"], sample.y, tuple(levels or ()), per_row, options["keywords"])
        likelihood, foreign, self._threshold = adapt(foreign, sample.weights)
        if self._threshold and not any(column.term == "Intercept" for column in layouts[0].design.columns_of(None)):
            raise refusal(options["class"], "its thresholds take the place of the intercept, so leave out '0 +'.")
        self._predictions = Predictions(foreign)
        return likelihood

    def _maximise(self, settings: Settings, starts: Sequence[Array]) -> Solution:
        """Rounding in numerical derivatives can make a plateau look like a peak, so the values have the last word."""
        solution = super()._maximise(settings, starts)
        if solution.peak.converged and diagnosis.open_ends(self, solution.peak):
            return replace(solution, peak=replace(solution.peak, status=Status.DRIFTING))
        return solution

    def _failure(self, peak: Peak) -> str:
        if peak.status is Status.INVALID:
            return super()._failure(peak)
        ends = {**diagnosis.open_ends(self, peak), **self._vanishing(peak)}
        own = [
            f"{extra.name} runs towards {ends[extra.name]}" for extra in self._structure.extras if extra.name in ends
        ]
        if not own or len(own) < len(ends):
            return super()._failure(peak)
        return (
            f"The fit did not converge: {', and '.join(own)}, so it has no estimate inside its range. The data do not "
            f"call for that part of {self._title}: use a model without it, such as one with no zero inflation or no "
            "overdispersion."
        )

    def _vanishing(self, peak: Peak) -> dict[str, str]:
        """The class's own parameters that have reached 0, below which it has no likelihood."""
        objective, ends = self._objective, {}
        for i, extra in enumerate(self._structure.extras, objective.extras.start):
            beyond = np.where(np.arange(objective.size) == i, -0.02, peak.theta)
            if abs(peak.theta[i]) < 0.02 and objective.evaluate(beyond, shapes=False).value == -np.inf:
                ends[extra.name] = "0"
        return ends

    def _describe(self, structure: Structure, nobs: float) -> None:
        if self._threshold is None:
            return super()._describe(structure, nobs)
        given = {field.name: getattr(structure, field.name) for field in fields(Structure)}
        super()._describe(_ThresholdStructure(**given, threshold=self._threshold), nobs)
        self.k_constant, self.df_resid = 0, nobs - self.nparams

    def _auxiliary_fit(self, results: Any, design: pd.DataFrame, start: Array) -> Any:
        foreign: Any = self._objective.likelihood.values  # type: ignore[attr-defined]
        own = results.params[[parameter.kind == "extra" for parameter in self._structure.parameters]].to_numpy()
        return own_fit(foreign, results, design, replace(foreign, absorbing=False).params(start, own))


def _is_per_row(value: Any, data: Any) -> bool:
    if isinstance(value, np.ndarray | list) and isinstance(data, pd.DataFrame):
        return np.shape(value)[:1] == (len(data),)
    return isinstance(value, pd.Series | pd.DataFrame)


class _ThresholdReporting(Reporting):
    def _affine(self, theta: Array, like: Array) -> tuple[Array, Array]:
        matrix, constant = super()._affine(theta, like)
        matrix[0] *= -1
        return matrix, constant


@dataclass(frozen=True)
class _ThresholdStructure(Structure):
    """The engine fits an intercept with the first threshold at 0. Minus that intercept is reported as the threshold."""

    threshold: str = ""

    @cached_property
    def parameters(self) -> list[Parameter]:
        listed = super().parameters[1:]
        listed.insert(len(listed) - len(self.extras), Parameter(self.threshold, self.threshold, "extra", 0))
        return listed

    @cached_property
    def reporting(self) -> Reporting:
        plain = super().reporting
        return _ThresholdReporting(plain.size, plain.conditioning, plain.terms, plain.extras, None)


_make = entry_point(WrappedModel, "wrap")


def wrap(model_class: Any, formula: str, data: Any = None, **kwargs: Any) -> Any:
    native = _NATIVE.get(model_class.__name__) if is_from_statsmodels(model_class) else None
    if native is negative_binomial.NegativeBinomial and kwargs.pop("loglike_method", "nb2") != "nb2":
        raise refusal(model_class, "only nb2 is built in. For nb1, wrap NegativeBinomialP with p=1.")
    return native(formula, data, **kwargs) if native else _make(model_class, formula, data, **kwargs)


wrap.__doc__, wrap.__signature__ = _make.__doc__, inspect.signature(_make)  # type: ignore[attr-defined]

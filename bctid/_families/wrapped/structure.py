"""The parameters of a wrapped class, with its own predictions from them."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.base.model import Model
from statsmodels.discrete import discrete_model

from ..._layout.layout import Parameter
from ..._layout.reporting import Reporting
from ..._layout.structure import Structure
from ..._types import Array
from ..statsmodels_fits import quietly
from .foreign import Foreign, noise


class OwnPredictions:
    """The class's own `predict`, from a model of a few rows that only fixes its shape."""

    def __init__(self, foreign: Foreign) -> None:
        kind, (values, firsts) = foreign.model_class, np.unique(foreign.y, return_index=True)
        few = foreign.take(firsts if foreign.threshold else firsts[[0, -1] * 3])
        self.few_rows = replace(few, per_row={name: 0 * v + 1 for name, v in few.per_row.items()})
        self.levels = (foreign.levels or tuple(values.tolist())) if foreign.threshold else ()
        self.choices: tuple[str, ...] = ("prob", "cumprob", "linear") if self.levels else ("mean", "linear")
        if kind.predict is Model.predict:
            self.choices, self.levels = ("linear",), ()
        logistic = issubclass(kind, discrete_model.Logit) or (self.levels and foreign.options.get("distr") == "logit")
        counts = issubclass(kind, discrete_model.CountModel) and "truncated" not in kind.__module__
        self.ratio = "odds ratio" if logistic else "rate ratio" if counts else ""

    def example(self) -> Any:
        """An instance of the class, with the fit's options."""
        with quietly():
            return self.few_rows.build(noise(len(self.few_rows.y), 1))

    def __call__(self, which: str, eta: Array, extra: Array, per_row: Mapping[str, Any], level: Any) -> Array:
        name = self.few_rows.model_class.__name__
        if level not in (self.levels or (None,)):
            choices = f"level= as one of {list(self.levels)}" if self.levels else "no level"
            raise ValueError(f"This prediction from {name} takes {choices}.")
        model = self.example()
        with quietly():
            takes = inspect.signature(model.predict).parameters
            keywords: dict[str, Any] = {key: np.asarray(value) for key, value in per_row.items() if key in takes}
            keywords.update({} if which == "mean" else {"which": which})
            values = np.asarray(
                model.predict(self.few_rows.params([1.0], extra), eta[:, None], **keywords), dtype=float
            )
        values = values[:, self.levels.index(level)] if self.levels else values
        if values.shape != eta.shape:
            raise ValueError(f"which={which!r} does not give one number for each row in {name}. Use aux_results.")
        for key in per_row.keys() & takes.keys():
            if np.isnan(values).any() and np.isnan(keywords[key]).any():
                raise ValueError(f"This prediction needs {key}= for the new rows.")
        return values


@dataclass(frozen=True)
class WrappedStructure(Structure):
    """An ordered model has no intercept. The engine fits one with the first threshold at 0, and reports minus it."""

    predictions: OwnPredictions = field(kw_only=True)
    threshold: str | None = field(kw_only=True)

    @cached_property
    def parameters(self) -> list[Parameter]:
        if self.threshold is None:
            return super().parameters
        listed = super().parameters[1:]
        listed.insert(len(listed) - len(self.extras), Parameter(self.threshold, self.threshold, "extra", 0))
        return listed

    @cached_property
    def reporting(self) -> Reporting:
        plain = super().reporting
        if self.threshold is None:
            return plain
        return _ThresholdReporting(plain.size, plain.conditioning, plain.terms, plain.extras, None)

    @property
    def k_constant(self) -> int:
        return super().k_constant if self.threshold is None else 0

    @property
    def n_in_predictors(self) -> int:
        return super().n_in_predictors if self.threshold is None else len(self.names)

    @property
    def df_model(self) -> float:
        return float(super().n_in_predictors - super().k_constant)


class _ThresholdReporting(Reporting):
    def _affine(self, theta: Array, like: Array, zeros: Mapping[int, list[float]] | None = None) -> tuple[Array, Array]:
        matrix, constant = super()._affine(theta, like, zeros)
        matrix[0] *= -1
        return matrix, constant

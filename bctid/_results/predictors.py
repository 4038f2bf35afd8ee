"""The fitted predictors on any rows: what every prediction, effect and plot is built from."""

from __future__ import annotations

import inspect
from dataclasses import replace
from typing import Any

import numpy as np

from .._engine.predictor import Predictor
from .._formula.rows import Rows, fitted_rows, new_rows
from .._formula.sample import read_argument
from .._formula.structure import Structure
from .._types import Array
from .._warnings import InferenceWarning, warn
from .estimate import Estimate
from .means import check_method


class FittedPredictors:
    """The part of `PowerResults` that reads rows and evaluates the predictors there."""

    model: Any
    _structure: Structure
    _estimate: Estimate
    _quantities: tuple[str, ...] = ("linear",)  # the choices of `which`; the first is the default
    _row_numbers: tuple[str, ...] = ("offset", "exposure")  # per-row arguments that `predict` takes
    _row_labels: tuple[str, ...] = ()

    def _fitted_model(self, purpose: str) -> Any:
        """The model, for something that needs its data."""
        if self.model._sample is None:
            raise ValueError(f"{purpose} needs the data, which were removed. Refit, or save with remove_data=False.")
        return self.model

    def _which(self, which: str | None) -> str:
        if which is not None and which not in self._quantities:
            raise ValueError(f"which must be one of {', '.join(map(repr, self._quantities))}, not {which!r}.")
        return which or self._quantities[0]

    def _check_options(self, which: str, options: dict[str, Any]) -> None:
        """Refuse what `_rows` has left and `_quantity` does not take. One that takes any option checks them itself."""
        own = list(inspect.signature(self._quantity).parameters.values())[4:]  # type: ignore[attr-defined]
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in own):
            for name in options.keys() - {parameter.name for parameter in own}:
                known = ", ".join([*self._row_numbers, *self._row_labels, *(parameter.name for parameter in own)])
                raise TypeError(f"which={which!r} takes no option {name!r}. This model's options are: {known}.")

    def _unused(self, which: str, observations: bool) -> dict[str, str]:
        """The options that change nothing in this prediction, each with what it is for."""
        return {}

    def _warn_of_unused(self, which: str, options: dict[str, Any], observations: bool = False) -> None:
        """`observations` says that the call also gives limits for a new observation."""
        check_method(options.get("method"))
        for name, purpose in self._unused(which, observations).items():
            if options.get(name) is not None:
                warn(f"{name}= has no effect on this result, which={which!r}: {purpose}.", InferenceWarning)

    def _rows(self, new: Any, options: dict[str, Any], with_response: bool = False) -> Rows:
        """The rows to predict for. The per-row arguments are taken out of `options`."""
        if not options.pop("transform", True) and new is not None:
            raise ValueError(
                "transform=False is not available, since the columns depend on the estimated powers. Pass the "
                "original variables by name, and leave it out."
            )
        if options.pop("linear", False):
            raise ValueError("linear=True is statsmodels' old spelling. Write which='linear'.")
        numbers, labels = ({name: options.pop(name, None) for name in n} for n in (self._row_numbers, self._row_labels))
        if new is not None:
            return new_rows(self._structure.specification, new, numbers, labels, with_response)
        sample = self._fitted_model("Without new data, a prediction")._sample
        given = {
            name: read_argument(sample.table, value, name, name in numbers)
            for name, value in {**numbers, **labels}.items()
            if value is not None
        }
        return replace(fitted_rows(sample), arguments={**sample.arguments, **given})

    def _predictors(self, rows: Rows) -> list[Predictor]:
        """The engine's predictors on any rows, which are checked against the terms' domains."""
        predictors: list[Predictor] = []
        offset = self.model._offset(rows.arguments, rows.index)
        for layout, columns in zip(self._structure.layouts, rows.columns(), strict=True):
            if rows.known_columns is None:
                for term in layout.terms:
                    term.covariate.check_domain(columns.x[term.label], rows.index)
                if (wrong := layout.inestimable(columns)).any():
                    warn(
                        f"The prediction for row {rows.index[np.argmax(wrong)]} depends on omitted columns "
                        f"({', '.join(layout.omitted()[:5])}), which it takes as 0. The data hold no row like it.",
                        InferenceWarning,
                    )
            predictors.append(layout.untied(layout.predictor(columns, None if predictors else offset)))
        self._allow_for_the_constant(predictors[0], rows)
        return predictors

    def _allow_for_the_constant(self, predictor: Predictor, rows: Rows) -> None:
        """A normal response is centred by the columns that summed to 1 in the fit, as shares do. Here they may not."""
        structure, response = self._structure, self._structure.response
        if response is None or response.constant is None:
            return
        if (gap := structure.layouts[0].gap(predictor, response.constant[:, None], 1.0)) is not None:
            factor, constant = structure.reporting.response_units(self._estimate.theta)
            predictor.offset = gap[0] * (constant / factor)
            if structure.specification.response.box_cox is not None:
                rows.warn_once(
                    "constant",
                    "Columns that summed to 1 in every fitted row do not here. With bc(), the prediction then depends "
                    "on the response's units, and its limits are not valid. Keep the sum at 1.",
                )

    def _eta(self, rows: Rows, theta: Array) -> list[Array]:
        """Each predictor on the engine's scale, without any hidden intercept."""
        structure = self._structure
        with np.errstate(all="ignore"):
            eta = [p.value(theta[span]) for p, span in zip(self._predictors(rows), structure.spans, strict=True)]
        if structure.hides_intercept:
            eta[0] -= structure.reporting.forward(theta)[0]
        return eta

    def _eta_jacobians(self, rows: Rows) -> tuple[list[Array], list[Array]]:
        """`_eta` at the estimates, and its Jacobians: each is (parameters in that predictor's span, rows)."""
        structure, theta = self._structure, self._estimate.theta
        with np.errstate(all="ignore"):
            parts = [p.linearise(theta[span]) for p, span in zip(self._predictors(rows), structure.spans, strict=True)]
        eta, jacobians = [part[0] for part in parts], [part[1] for part in parts]
        if structure.hides_intercept:
            eta[0] = eta[0] - structure.reporting.forward(theta)[0]
            jacobians[0] = jacobians[0] - structure.reporting.jacobian(theta)[0, structure.spans[0], None]
        return eta, jacobians

    def _extra(self, theta: Array) -> Array:
        return theta[self._structure.spans[-1].stop :]

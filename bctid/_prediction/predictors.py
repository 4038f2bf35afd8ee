"""The fitted predictors on any rows: what every prediction, effect and plot is built from."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._engine.likelihood import BLOCK_ROWS
from .._engine.predictor import Predictor
from .._fit.fit import Fit
from .._rows.rows import Rows, fitted_rows
from .._types import Array
from .._warnings import InferenceWarning, warn
from . import absorbed


def predictors_on(fit: Fit, rows: Rows) -> list[Predictor]:
    """The engine's predictors on any rows, which are checked against the terms' domains."""
    offsets, predictors = fit.family.offsets(rows.arguments, rows.index), []
    if fit.structure.n_absorbed:
        offsets[0] = offsets.get(0, 0.0) + absorbed.offset(fit, rows)
    for k, (layout, columns) in enumerate(zip(fit.structure.layouts, rows.columns(), strict=True)):
        if rows.known_columns is None:
            for term in layout.terms:
                term.curve.check_domain(columns.x[term.label], rows.index)
                if text := term.curve.extrapolation(columns.x[term.label]):
                    rows.warn_once(f"outside {term.curve.variable}", text)
            if fit.structure.n_absorbed:
                absorbed.warn_of_omitted(fit, rows, columns)
            if (wrong := layout.inestimable(columns)).any():
                warn(
                    f"The prediction for row {rows.index[np.argmax(wrong)]} depends on omitted columns "
                    f"({', '.join(layout.omitted()[:5])}), which it takes as 0. The data hold no row like it.",
                    InferenceWarning,
                )
        predictor = layout.predictor(columns, offsets.get(k))
        predictors.append(layout.untied(predictor if k else _with_constant(fit, predictor, rows)))
    return predictors


def _with_constant(fit: Fit, predictor: Predictor, rows: Rows) -> Predictor:
    """A normal response is centred by the columns that summed to 1 in the fit, as shares do. Here they may not."""
    structure, response = fit.structure, fit.structure.response
    if response is None or response.constant is None:
        return predictor
    gap = structure.layouts[0].gap(predictor, response.constant[:, None], 1.0)
    if gap is None:
        return predictor
    if not structure.specification.response.transform.is_identity:
        rows.warn_once(
            "constant",
            "Columns that summed to 1 in every fitted row do not here. With bc(), the prediction then depends "
            "on the response's units, and its limits are not valid. Keep the sum at 1.",
        )
    factor, constant = structure.reporting.response_units(fit.theta)
    return Predictor(predictor.linear, predictor.terms, gap[0] * (constant / factor))


def predictor_values(fit: Fit, which: str, rows: Rows) -> list[Array]:
    """Each predictor on the engine's scale, without any hidden intercept, as the prediction `which` takes it."""
    structure = fit.structure
    blocks = [slice(start, start + BLOCK_ROWS) for start in range(0, len(rows.index) or 1, BLOCK_ROWS)]
    with np.errstate(all="ignore"):
        eta = [
            np.concatenate([predictor.value(fit.theta[span], block) for block in blocks])
            for predictor, span in zip(predictors_on(fit, rows), structure.spans, strict=True)
        ]
    if fit.family.hides_intercept:
        eta[0] = eta[0] - structure.reporting.forward(fit.theta)[0]
    return [fit.family.adjusted(fit, which, rows, eta[0], None)[0], *eta[1:]]


def linearise_predictors(
    fit: Fit, which: str, rows: Rows, known: Sequence[Predictor] | None = None
) -> tuple[list[Array], list[Array]]:
    """`predictor_values` and their Jacobians, each of which is (parameters in that predictor's span, rows).

    `known` are the `predictors_on` these rows, for a caller that evaluates them many times.
    """
    structure, theta = fit.structure, fit.theta
    with np.errstate(all="ignore"):
        predictors = known or predictors_on(fit, rows)
        parts = [p.linearise(theta[span]) for p, span in zip(predictors, structure.spans, strict=True)]
    eta, jacobians = [part[0] for part in parts], [part[1] for part in parts]
    if fit.family.hides_intercept:
        reporting = structure.reporting
        level, slopes = fit.remembered("intercept", lambda: (reporting.forward(theta)[0], reporting.jacobian(theta)[0]))
        eta[0], jacobians[0] = eta[0] - level, jacobians[0] - slopes[structure.spans[0], None]
    first, jacobian = fit.family.adjusted(fit, which, rows, eta[0], jacobians[0])
    assert jacobian is not None
    return [first, *eta[1:]], [jacobian, *jacobians[1:]]


def extras(fit: Fit) -> Array:
    """The likelihood's own parameters as the engine has them, then any nuisance parameter."""
    extra, nuisance = fit.structure.extra(fit.theta), fit.family.nuisance(fit)
    return extra if nuisance is None else np.append(extra, nuisance[0])


def evaluate(fit: Fit, which: str, rows: Rows, **options: Any) -> Array:
    """A prediction for the complete rows."""
    return fit.family.quantity(fit, which, predictor_values(fit, which, rows), extras(fit), rows, **options)


def fitted(fit: Fit, which: str) -> Array:
    """A prediction for the fitted rows."""
    return evaluate(fit, which, fitted_rows(fit.sample_for("Without new data, a prediction")))

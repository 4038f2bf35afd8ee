"""What a user asks to have predicted: `which`, the rows and the options, checked against the family."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._data.columns import as_numbers
from .._fit.fit import Fit, RowNeeds
from .._rows.rows import Rows, fitted_rows, new_rows
from .._rows.sample import read_argument
from .._types import Array
from .._warnings import InferenceWarning, warn


class Question(NamedTuple):
    which: str
    rows: Rows
    options: dict[str, Any]  # those that are not per-row arguments


def ask(
    fit: Fit,
    new: Any,
    which: str | None,
    options: Mapping[str, Any],
    errors: bool = False,
    observations: bool = False,
    latent: bool = False,
) -> Question:
    """`errors` says that standard errors are wanted, and `observations` that limits for new ones come too.

    `latent` says that the caller's errors include the `loadings` of predicted random effects.
    """
    family = fit.family
    if which is None and "q" in options and "quantile" in family.quantities(fit):
        which = "quantile"
    which = family.resolve(fit, which)
    if which == "quantile" and errors and not family.has_smooth_quantiles:
        raise ValueError(
            "This model's quantiles have no standard errors, since they move in steps or take a dispersion as known. "
            "Use predict_quantile, and bootstrap it."
        )
    if which == "exceedance" and options.get("value") is None:
        raise ValueError(
            "which='exceedance' is P(y > value), so it needs value=: a number in the response's units, a column's name "
            "or a value for each row."
        )
    given, left = options, family.spelt_out(fit, which, options, new is None)
    if which == "quantile":
        if "q" not in left or np.ndim(left["q"]):
            raise ValueError("which='quantile' needs one probability, such as q=0.95. For more, use predict_quantile.")
        left["q"] = float(check_probabilities(left["q"])[0])
    elif "q" in left and "quantile" in family.quantities(fit):
        raise TypeError(f"which={which!r} takes no option 'q', which is only for which='quantile'.")
    needs = family.needs(fit, which, left, observations)
    if errors and needs.latent and not latent:
        raise ValueError(
            "level='group' is for predict, get_prediction and effect's Wald limits, which allow for the error of each "
            "group's predicted effects. Here, use level='population' or 'marginal'."
        )
    rows = _read_rows(fit, new, which, left, needs)
    if unknown := [name for name in left if name not in family.options(which)]:
        known = ", ".join([*family.row_numbers(which), *needs.labels, *family.options(which)]) or "none"
        raise TypeError(f"which={which!r} takes no option {unknown[0]!r}. Its options in this model are: {known}.")
    for name, purpose in family.unused(fit, which, observations).items():
        if given.get(name) is not None:
            warn(f"{name}= has no effect on this result, which={which!r}: {purpose}.", InferenceWarning)
    return Question(which, rows, left)


def given_rows(new: Any, options: dict[str, Any]) -> Any:
    """The new rows, under either of their names. statsmodels' is taken out of `options`."""
    if (exog := options.pop("exog", None)) is not None and new is not None:
        raise TypeError("exog= is another name for new=. Give the rows once.")
    return new if exog is None else exog


def check_probabilities(q: Any) -> Array:
    probabilities = np.atleast_1d(as_numbers(q, "q"))
    if probabilities.ndim > 1 or not ((probabilities > 0) & (probabilities < 1)).all():
        raise ValueError(f"q must be between 0 and 1, such as 0.95 for the 95th percentile, not {q!r}.")
    return probabilities


def _read_rows(fit: Fit, new: Any, which: str, options: dict[str, Any], needs: RowNeeds) -> Rows:
    """The rows to predict for. The per-row arguments are taken out of `options`."""
    if not options.pop("transform", True) and new is not None:
        raise ValueError(
            "transform=False is not available, since the columns depend on the estimated powers. Pass the "
            "original variables by name, and leave it out."
        )
    if options.pop("linear", False):
        raise ValueError("linear=True is statsmodels' old spelling. Write which='linear'.")
    numbers = {name: options.pop(name, None) for name in fit.family.row_numbers(which)}
    labels = {name: options.pop(name, None) for name in needs.labels}
    if new is not None:
        rows = new_rows(fit.structure.specification, new, numbers, labels, more=needs.expressions)
        fit.family.check_rows(fit, rows)
        return rows
    sample = fit.sample_for("Without new data, a prediction")
    given = {
        name: read_argument(sample.table, value, name, name in numbers)
        for name, value in {**numbers, **labels}.items()
        if value is not None
    }
    return replace(fitted_rows(sample), arguments={**sample.arguments, **given})

"""Each row's distribution in a model of a linked mean, as scipy's."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.genmod import families

from ..._data.columns import as_numbers, require
from ..._fit.fit import Fit
from ..._prediction.predictors import evaluate
from ..._prediction.questions import ask, given_rows
from ..._rows.rows import Rows
from ..._types import Array
from .means import COUNTS, LinkedMean, checked_sizes, row_sizes

SPREADS = ("var", "var_unscaled")


def _family(fit: Fit) -> LinkedMean:
    assert isinstance(fit.family, LinkedMean)
    return fit.family


def _means(fit: Fit, new: Any, options: dict[str, Any]) -> tuple[Rows, Array]:
    """With the per-row arguments that a quantile takes, among which are the trials of fitted binomial counts."""
    if "n_trials" in options:
        options["var_weights"] = options.pop("n_trials")
    if unknown := [name for name in options if name not in (*fit.family.row_numbers("quantile"), "exog", "transform")]:
        known = ", ".join(fit.family.row_numbers("quantile"))
        raise TypeError(f"There is no option {unknown[0]!r}. The per-row arguments are: {known}.")
    rows = ask(fit, given_rows(new, options), "quantile", {**options, "q": 0.5}).rows
    return rows, evaluate(fit, "mean", rows)


def _frozen(fit: Fit, rows: Rows, mean: Array, scale: float | None) -> Any:
    _family(fit).require_distribution()
    family = _family(fit).distribution(fit)
    size = checked_sizes(family, mean, rows)
    if isinstance(family, families.Binomial):
        return stats.binom(rows.spread(size), rows.spread(mean))
    if isinstance(family, COUNTS):
        remedy = "Model the counts themselves, with exposure=, or pass var_weights=1."
        require(size == 1, size, rows.index, "For a distribution of counts, var_weights must be 1", remedy)
    scale = fit.estimate.dispersion if scale is None else scale
    return family.get_distribution(rows.spread(mean), scale, var_weights=rows.spread(size))


def distribution(fit: Fit, new: Any, scale: float | None, options: dict[str, Any]) -> Any:
    return _frozen(fit, *_means(fit, new, options), scale)


def variances(fit: Fit, new: Any, which: str, options: dict[str, Any]) -> pd.Series:
    """Of the response; or unscaled, the family's variance function at the mean."""
    variance = _family(fit).distribution(fit).variance
    if which == "var_unscaled":
        rows = ask(fit, given_rows(new, options), "mean", options).rows
        return rows.series(variance(evaluate(fit, "mean", rows)))
    rows, mean = _means(fit, new, options)
    return rows.series(fit.estimate.dispersion * variance(mean) / row_sizes(rows))


def probabilities(fit: Fit, new: Any, options: dict[str, Any]) -> pd.DataFrame:
    """Of each count."""
    if not isinstance(_family(fit).distribution(fit), COUNTS):
        raise ValueError("which='prob' is for counts, and this response is continuous. Use get_distribution().cdf.")
    if (counts := options.pop("y_values", None)) is None:
        y = fit.sample_for("Without y_values=, which='prob'").y
        largest = y.max() if y.ndim == 1 else y.sum(axis=1).max()
        is_share = isinstance(_family(fit).distribution(fit), families.Binomial) and y.ndim == 1
        counts = np.arange((np.max(fit.sample.arguments.get("var_weights", 1)) if is_share else largest) + 1)
    counts = np.ravel(as_numbers(counts, "y_values"))
    if not (np.isfinite(counts).all() and (counts >= 0).all()) or (counts % 1).any():
        raise ValueError("y_values must be counts, such as range(5).")
    rows, mean = _means(fit, new, options)
    law = _frozen(fit, rows, mean, None)
    return pd.DataFrame(law.pmf(counts[:, None]).T, rows.all_index, counts.astype(int))

"""Quantiles of the response, for the models that describe its whole distribution."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._formula.columns import as_numbers
from .._types import Array


def check_probabilities(q: Any) -> Array:
    probabilities = np.atleast_1d(as_numbers(q, "q"))
    if probabilities.ndim > 1 or not ((probabilities > 0) & (probabilities < 1)).all():
        raise ValueError(f"q must be between 0 and 1, such as 0.95 for the 95th percentile, not {q!r}.")
    return probabilities


def predict_quantile(results: Any, new: Any = None, q: Any = 0.5, **options: Any) -> pd.Series | pd.DataFrame:
    """Quantiles of the response, in its own units.

    Parameters
    ----------
    new : DataFrame, dict or anything with ``to_pandas()``, optional
        The rows; the default is the fitted ones.
    q : float or array_like
        Probabilities between 0 and 1.
    **options
        Per-row arguments, as in `predict`.

    Returns
    -------
    pandas.Series or pandas.DataFrame
        A Series for one probability, and a column for each of several.
    """
    results._warn_of_unused("quantile", options)
    probabilities, rows, theta = check_probabilities(q), results._rows(new, options), results._estimate.theta
    for name in options:
        raise TypeError(f"predict_quantile takes no option {name!r}.")
    eta, extra = results._eta(rows, theta), results._extra(theta)
    columns = [rows.spread(results._quantity("quantile", eta, extra, rows, q=float(p))) for p in probabilities]
    if np.ndim(q) == 0:
        return pd.Series(columns[0], rows.all_index)
    return pd.DataFrame(np.column_stack(columns), rows.all_index, probabilities)

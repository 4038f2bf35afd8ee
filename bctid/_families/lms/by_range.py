"""Q statistics and worm plots of an `lms` fit, by ranges of a variable."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..._data.columns import is_number
from ..._fit.fit import Fit
from ..._maths.linalg import solve_uphill
from ..._types import Array
from ..._warnings import ConvergenceWarning, InferenceWarning, warn
from .family import centiles_of
from .ranges import LEAST_ROWS, Moments, moments, split
from .selection import checked_at, matching, row_weights

MOMENTS = ["mean", "variance", "skewness", "kurtosis"]
_MOST_GROUPS = 200
_LEAST_DF = 0.5


class Ranged(NamedTuple):
    rows: Array  # a mask of the fitted ones
    codes: Array  # of those rows' ranges
    z: Array
    weights: Array
    moments: Moments


def ranged(fit: Fit, x: Any, groups: Any, at: Any, argument: str) -> Ranged:
    sample, numeric = fit.sample_for("A check by ranges"), list(centiles_of(fit).ranges)
    if not isinstance(x, str) or x not in numeric:
        raise ValueError(f"{argument} must name one of the model's numeric variables, {numeric}, not {x!r:.60}.")
    if not is_number(groups) or not 2 <= groups <= _MOST_GROUPS or groups != int(groups):
        raise ValueError(f"groups must be a whole number from 2 to {_MOST_GROUPS}, not {groups!r}.")
    rows = matching(sample, checked_at(sample, at))
    values, weights = np.asarray(sample.variables[x], dtype=float)[rows], row_weights(sample)[rows]
    if (most := int(weights.sum() // LEAST_ROWS)) < groups:
        remedy = f"Pass groups={most}." if most > 1 else "plot_diagnostics() checks all the rows at once."
        raise ValueError(f"{weights.sum():g} rows are too few for {groups} ranges of {LEAST_ROWS} or more. {remedy}")
    codes, z = split(values, weights, int(groups)), centiles_of(fit).quantile_residuals(fit)[rows]
    probability = None if sample.probability is None else sample.probability[rows]
    return Ranged(rows, codes, z, weights, moments(values, z, weights, probability, codes))


def q_stats(fit: Fit, x: str, groups: int = 10, at: Any = None) -> pd.DataFrame:
    """Royston and Wright's Q statistics: whether the z-scores are standard normal within each range of a variable.

    The mean checks mu, the variance sigma, the skewness nu and the kurtosis tau. A deviate beyond about 2 says where
    the misfit is, and the p-value below it whether that is more than chance.

    Parameters
    ----------
    x : str
        A numeric variable of the model, such as age.
    groups : int
        How many ranges, with about equal numbers of rows. Tied values can leave fewer.
    at : mapping, optional
        Use only the rows with these values, such as ``{"sex": "f"}``.

    Returns
    -------
    pandas.DataFrame
        A row for each range, with its size `n` and a standard normal deviate for `mean`, `variance`, `skewness` and
        `kurtosis`. Then the rows "Q", the sum of their squares; "df", the number of ranges less what the parameter's
        own curve can follow of them; and "pvalue". With less than half a degree of freedom, the p-value is NaN.
    """
    found = ranged(fit, x, groups, at, "x")
    if not fit.converged:
        warn("The fit did not converge, so its Q statistics are not reliable.", ConvergenceWarning)
    if fit.covariance.groups or fit.covariance.lag_weights is not None:
        warn("The Q statistics take the rows as independent, so their p-values may be too small.", InferenceWarning)
    deviates, df = found.moments.deviates(), len(found.moments.size) - _used(fit, found)
    totals = (deviates**2).sum(axis=1)
    pvalues = np.where(df >= _LEAST_DF, special.chdtrc(np.maximum(df, _LEAST_DF), totals), np.nan)
    index = pd.Index([*found.moments.labels, "Q", "df", "pvalue"], name=x)
    table = pd.DataFrame(np.vstack((deviates.T, totals, df, pvalues)), index, MOMENTS)
    table.insert(0, "n", [*np.bincount(found.codes, found.weights), np.nan, np.nan, np.nan])
    return table


def _used(fit: Fit, found: Ranged) -> Array:
    """For each moment, the trace of its parameter's influence matrix over the means of the ranges."""
    objective, weights, used = fit.objective, row_weights(fit.sample), np.zeros(len(MOMENTS))
    information, totals = fit.solution.peak.evaluation.information, np.bincount(found.codes, found.weights)
    penalty = np.zeros(objective.size) if objective.penalty is None else objective.penalty
    jacobians = objective.linearise(fit.theta, slice(None))[1]
    for k, (columns, span) in enumerate(zip(jacobians, objective.spans, strict=True)):
        if len(columns):
            gram, plain = (columns * weights) @ columns.T, penalty[span] == 0
            each = np.abs(information.diagonal()[span][plain]).sum() / gram.diagonal()[plain].sum()  # row's information
            sums = np.array([np.bincount(found.codes, found.weights * column[found.rows]) for column in columns])
            used[k] = (sums * solve_uphill(gram + np.diag(penalty[span] / max(each, 1e-300)), sums) / totals).sum()
    return used

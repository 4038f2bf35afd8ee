"""Tests that compare fits: each power term against a straight line, and any model against a restricted one."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._engine.newton import Status
from .._formula.layout import Role
from .._warnings import ConvergenceWarning, InferenceWarning, warn
from .wald import wald_statistic

COLUMNS = ["deviance", "df", "statistic", "pvalue", "linear_coef", "linear_se"]


def nonlinearity(results: Any, refit: bool = True) -> pd.DataFrame:
    """Test each estimated `bt()` or `expo()` term against the same model with that variable entered linearly.

    The statistic is F where the scale is estimated by moments, and chi-square otherwise. With a robust covariance it
    is the Wald test, under that covariance, of x * log(x) added to the linear model (2m - 1 such columns for degree m,
    and x**2, x**3, ... for `expo`), since the deviance is then no valid test.

    Parameters
    ----------
    refit : bool
        True re-estimates the other terms' powers, a true likelihood-ratio test. False holds them at their fitted
        values, as Stata's boxtid does. Lambda is re-estimated either way.

    Returns
    -------
    pandas.DataFrame
        A row for each term: `deviance`, `df`, `statistic`, `pvalue`, and the linear model's `linear_coef` and
        `linear_se` (NaN where the term has no single slope).
    """
    refit = bool(refit)
    if refit not in results._nonlinearity_tables:
        labels = list(results._structure.terms)
        rows = [_test(results, label, refit) for label in labels]
        results._nonlinearity_tables[refit] = pd.DataFrame(rows, labels, COLUMNS, float).astype({"df": int})
    return results._nonlinearity_tables[refit].copy()


def _test(results: Any, label: str, refit: bool) -> list[float]:
    linear = results._variant(label, Role.LINEAR, refit)
    df = len(results.params) - len(linear.params)
    slope = [linear.params.get(label, np.nan), linear.bse.get(label, np.nan)]
    status = linear._solution.peak.status
    if status not in (Status.CONVERGED, Status.DRIFTING):
        warn(f"The model with {label} entered linearly did not converge, so it has no test.", ConvergenceWarning)
        return [np.nan, df, np.nan, np.nan, np.nan, np.nan]
    full, null = results._solution.peak.value, linear._solution.peak.value
    deviance = 2 * (results._height(full) - results._height(null))
    deviance = 0.0 if -1e-6 < deviance < 0 else deviance
    if results._estimate.robust:
        chi_square, df = added_columns_test(results._variant(label, Role.EXPANDED, refit), label)
    else:
        chi_square = 2 * (full - null) / results._estimate.dispersion if results._scale_by_moments else deviance
    return [deviance, df, *refer(results, chi_square, df), *slope]


def added_columns_test(expanded: Any, label: str) -> tuple[float, int]:
    """The Wald statistic and degrees of freedom of the columns that an expanded term adds to its straight line."""
    added = [p.label == label and p.part > 0 for p in expanded._structure.parameters]
    if not expanded.converged and expanded._solution.peak.status is not Status.DRIFTING:
        return np.nan, sum(added)
    return wald_statistic(expanded.params.to_numpy()[added], expanded._estimate.cov[added][:, added])


def refer(results: Any, chi_square: float, df: int) -> tuple[float, float]:
    """The statistic, as F or chi-square, and its p-value."""
    if df < 1:
        return np.nan, np.nan
    chi_square = max(chi_square, 0.0)
    if results._scale_by_moments:
        return chi_square / df, float(special.fdtrc(df, results._estimate.df_inference, chi_square / df))
    return chi_square, float(special.chdtrc(df, chi_square))


def compare_lr_test(results: Any, restricted: Any) -> tuple[float, float, float]:
    """Test this model against a nested one by the likelihood ratio.

    A model without a `bt()` term's variable is not a regular restriction, since the power is then undefined.

    Parameters
    ----------
    restricted : results
        A bctid or statsmodels fit to the same rows.

    Returns
    -------
    lr_stat, p_value, df_diff : float
    """
    weights = getattr(restricted.model, "freq_weights", None)
    nobs = restricted.nobs if weights is None or hasattr(restricted, "_estimate") else np.sum(weights)
    if not np.isclose(nobs, results.nobs, rtol=1e-12):
        raise ValueError(
            f"The models have {results.nobs:g} and {nobs:g} observations. Fit both to the same rows, with subset=."
        )
    ours = hasattr(restricted, "_estimate")
    aliased = 0 if ours else max(0, round(restricted.df_resid - (nobs - len(restricted.params))))
    df = len(results.params) - len(restricted.params) + aliased * (not getattr(restricted.model, "k_extra", 0))
    if df < 1:
        raise ValueError("The restricted model must have fewer parameters. Call the test on the larger model.")
    if results._estimate.robust or getattr(restricted, "cov_type", "nonrobust") not in ("nonrobust", "oim"):
        warn(
            "A likelihood-ratio test is not valid where a robust covariance is needed. Use wald_test.", InferenceWarning
        )
    if not (results.converged and getattr(restricted, "converged", True)):
        warn("One of the fits did not converge, so their likelihood ratio is not a valid test.", ConvergenceWarning)
    statistic = 2 * (results.llf - restricted.llf)
    if results.model._has_moment_scale_in_llf:  # the two llf have different scales in them
        statistic = (restricted.deviance - results.deviance) / results.scale
    if statistic < -1e-6:
        warn("The restricted model fits better, so the two are not nested.", InferenceWarning)
    return statistic, float(special.chdtrc(df, max(statistic, 0.0))), float(df)

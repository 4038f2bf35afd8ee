"""Each power term, tested against a straight line."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._engine.newton import Status
from .._engine.scan import NEAR
from .._formula.layout import Role
from .._warnings import ConvergenceWarning, warn
from .wald import wald_statistic

COLUMNS = ["deviance", "df", "statistic", "pvalue", "linear_coef", "linear_se"]


def nonlinearity(results: Any, refit: bool = True) -> pd.DataFrame:
    """Test each estimated `bt()` or `expo()` term against the same model with that variable entered linearly.

    The statistic is F where the scale is estimated by moments, and chi-square otherwise. With a robust covariance it
    is the Wald test, under that covariance, of x * log(x) added to the linear model (2m - 1 such columns for degree m,
    and x**2, x**3, ... for `expo`), since the deviance is then no valid test. It is referred to F on the sandwich's
    own degrees of freedom, which are few, since a few rows or clusters carry the curvature.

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
    singular = status is Status.CONVERGED and not np.isfinite(linear._estimate.theta_cov).all()
    if singular or status not in (Status.CONVERGED, Status.DRIFTING):
        warn(f"The model with {label} entered linearly did not converge, so it has no test.", ConvergenceWarning)
        return [np.nan, df, np.nan, np.nan, np.nan, np.nan]
    if results.converged and label in linear.params and not np.isfinite(slope).all():
        message = f"The model with {label} entered linearly has no usable peak, so its test is only a rough one."
        warn(message, ConvergenceWarning)
    full, null = results._solution.peak.value, linear._solution.peak.value
    far = np.abs(linear._estimate.theta[linear.model._objective.is_shape]) > NEAR
    if refit and (far.any() or null > full):  # the null is far out or on another peak, so allow both to be
        full, null = (r._solution.highest for r in (results, linear))
    deviance = 2 * (results._height(full) - results._height(null))
    deviance = 0.0 if -1e-6 < deviance < 0 else deviance
    term = results._structure.terms[label][0]
    if deviance < 0 and (term.covariate.scale.logarithmic or term.absorbed is not None):
        warn(f"The model fits better with {label} linear, on another peak, so it has no test.", ConvergenceWarning)
        return [np.nan, df, np.nan, np.nan, *slope]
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
    if results._scale_by_moments or results._estimate.df_sandwich < np.inf:
        denominator = min(results._estimate.df_inference, results._estimate.df_sandwich)
        return chi_square / df, float(special.fdtrc(df, denominator, chi_square / df))
    return chi_square, float(special.chdtrc(df, chi_square))

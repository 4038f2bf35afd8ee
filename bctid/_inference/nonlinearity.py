"""Each power term, tested against a straight line."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from .._engine.newton import Status
from .._engine.scan import NEAR
from .._fit.fit import Fit, lasting
from .._fit.solving import with_role
from .._formula.sharing import LAMBDA
from .._layout.layout import Role
from .._progress import counted
from .._warnings import ConvergenceWarning, InferenceWarning, warn
from .critical import stratum
from .outcomes import with_whole_df
from .profiles import design_effect, lambda_tests
from .smooths import deviance_between, smooth_test
from .submodels import is_settled
from .wald import wald_statistic

COLUMNS = ["deviance", "df", "statistic", "pvalue", "linear_coef", "linear_se"]


def nonlinearity(fit: Fit, refit: bool = True) -> pd.DataFrame:
    """Test each estimated `bt()`, `expo()` or `s()` term against the same model with that variable entered linearly.

    The statistic is F where the scale is estimated by moments, and chi-square otherwise. With a robust covariance it
    is the Wald test, under that covariance, of x * log(x) added to the linear model (2m - 1 such columns for degree m,
    and x**2, x**3, ... for `expo`), since the deviance is then no valid test. It is referred to F on the sandwich's
    own degrees of freedom, which are few, since a few rows or clusters carry the curvature.

    Terms that share a power are tested together, in one row under its name. The row "lambda" tests lambda = 1, as
    `lambda_tests` does, so it straightens the response too. A smooth is tested as in `anova`.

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
    if not is_settled(fit):
        warn("The fit did not converge, so its tests of nonlinearity are not reliable.", ConvergenceWarning)
    table = refitted_tests(fit) if refit else fit.remembered("held tests", lambda: _tests(fit, False))
    return table.copy()


@lasting("nonlinearity")
def refitted_tests(fit: Fit) -> pd.DataFrame:
    return _tests(fit, True)


def _tests(fit: Fit, refit: bool) -> pd.DataFrame:
    rows = {label: _test(fit, label, refit) for label in counted(fit.structure.powers, "test")}
    smooths = dict.fromkeys(smooth.label for smooth in fit.structure.smooths.values())
    rows.update({label: _smooth_test(fit, label, refit) for label in smooths})
    return with_whole_df(pd.DataFrame(list(rows.values()), list(rows), COLUMNS, float))


def _smooth_test(fit: Fit, label: str, refit: bool) -> list[float]:
    linear, names = with_role(fit, label, Role.LINEAR, refit), fit.structure.smooths
    test = smooth_test(fit, [i for smooth in names.values() if smooth.label == label for i in smooth.positions], True)
    if test.reason:
        warn(f"nonlinearity() has no test of {label}. {test.reason}", InferenceWarning)
    slope = [np.nan, np.nan]
    if label in linear.names and linear.converged and sum(smooth.label == label for smooth in names.values()) == 1:
        slope = [linear.params[label], linear.estimate.errors[linear.structure.names.index(label)]]
    return [deviance_between(fit, fit, linear), test.df, test.statistic, test.pvalue, *slope]


def _test(fit: Fit, label: str, refit: bool) -> list[float]:
    if label == LAMBDA:
        deviance, pvalue = lambda_tests(fit, [1.0]).iloc[0]
        return [deviance, 1, deviance / design_effect(fit, LAMBDA), pvalue, np.nan, np.nan]
    linear, labels = with_role(fit, label, Role.LINEAR, refit), fit.structure.powers[label]
    df, status, slope = len(fit.names) - len(linear.names), linear.solution.peak.status, [np.nan, np.nan]
    singular = status is Status.CONVERGED and not np.isfinite(linear.estimate.theta_cov).all()
    if singular or status not in (Status.CONVERGED, Status.DRIFTING):
        warn(f"The model with {label} entered linearly did not converge, so it has no test.", ConvergenceWarning)
        return [np.nan, df, np.nan, np.nan, np.nan, np.nan]
    in_products = any(p.label != label and label in dict(p.factors) for p in linear.structure.parameters)
    if label in linear.structure.names and labels == [label] and not in_products:
        i = linear.structure.names.index(label)
        slope = [linear.estimate.params[i], linear.estimate.errors[i]]
        if fit.converged and not np.isfinite(slope).all():
            message = f"The model with {label} entered linearly has no usable peak, so its test is only a rough one."
            warn(message, ConvergenceWarning)
    full, null = fit.solution.peak.value, linear.solution.peak.value
    far = np.abs(linear.theta[linear.objective.is_shape]) > NEAR
    if refit and (far.any() or null > full):  # the null is far out or on another peak, so allow both to be
        full, null = fit.solution.highest, linear.solution.highest
    deviance = 2 * (fit.height(full) - fit.height(null))
    deviance = 0.0 if -1e-6 < deviance < 0 else deviance
    terms = [fit.structure.terms[each].layout for each in labels]
    if deviance < 0 and all(term.curve.contains_line(term.anchored) for term in terms):
        warn(f"The model fits better with {label} linear, on another peak, so it has no test.", ConvergenceWarning)
        return [np.nan, df, np.nan, np.nan, *slope]
    if df > 0 and (size := stratum(fit, [p for p in fit.structure.parameters if p.label in labels])):
        return [deviance, df, *size.test(deviance, df), *slope]
    if fit.robust:
        chi_square, df = added_columns_test(with_role(fit, label, Role.EXPANDED, refit), *labels)
    else:
        chi_square = 2 * (full - null) / fit.estimate.dispersion if fit.uses_f_tests else deviance
    return [deviance, df, *refer(fit, chi_square, df), *slope]


def added_columns_test(expanded: Fit, *labels: str) -> tuple[float, int]:
    """The Wald statistic and degrees of freedom of the columns that expanded terms add to their straight lines."""
    structure, estimate = expanded.structure, expanded.estimate
    added = [any(label in labels and a > 0 for label, a in p.factors) for p in structure.parameters]
    if not expanded.converged and expanded.solution.peak.status is not Status.DRIFTING:
        return np.nan, sum(added)
    cov = estimate.cov
    if any(len(p.factors) > 1 for p, is_added in zip(structure.parameters, added, strict=True) if is_added):
        # A product's coefficient also changes with the other power, through the units. That is no evidence against 0.
        jacobian = structure.reporting.jacobian(estimate.theta)[structure.positions] * expanded.objective.is_coefficient
        cov = jacobian @ estimate.theta_cov @ jacobian.T
    return wald_statistic(estimate.params[added], cov[added][:, added])


def refer(fit: Fit, chi_square: float, df: int) -> tuple[float, float]:
    """The statistic, as F or chi-square, and its p-value."""
    if df < 1:
        return np.nan, np.nan
    chi_square = max(chi_square, 0.0)
    if fit.uses_f_tests or fit.estimate.df_sandwich < np.inf:
        denominator = min(fit.estimate.df_inference, fit.estimate.df_sandwich)
        return chi_square / df, float(special.fdtrc(df, denominator, chi_square / df))
    return chi_square, float(special.chdtrc(df, chi_square))

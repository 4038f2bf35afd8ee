"""A fit, tested against a nested one."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._fit.fit import Fit
from .._warnings import ConvergenceWarning, InferenceWarning, warn
from .nesting import Compared, compared, require_nested


def likelihood_ratio_test(fit: Fit, restricted: Compared) -> tuple[float, float, float]:
    """The statistic, its p-value and its degrees of freedom."""
    large = compared(fit)
    df = _extra_parameters(large, restricted)
    statistic = 2 * (large.llf - restricted.llf)
    if fit.family.holds_scale_in_llf:  # the two llf have different scales in them
        statistic = (restricted.deviance - large.deviance) / fit.estimate.dispersion
    if statistic < -1e-6:
        warn("The restricted model fits better, so the two are not nested.", InferenceWarning)
    pvalue = float(special.chdtrc(df, max(statistic, 0.0)))
    if restricted.law.name in large.law.on_boundary:  # an equal mixture of chi-squares with df and df - 1
        fewer = special.chdtrc(df - 1, max(statistic, 0.0)) if df > 1 else statistic < 1e-6
        pvalue = 0.5 * (pvalue + float(fewer))
    return statistic, pvalue, float(df)


def f_test(fit: Fit, restricted: Compared) -> tuple[float, float, float]:
    """Of two least-squares fits with the same transformation of the response."""
    large = compared(fit)
    if not (fit.uses_f_tests and large.law.fixed == (restricted.law.fixed or large.law.fixed)):
        raise ValueError("An F test needs the same fixed lambda in both models. Use compare_lr_test.")
    df = _extra_parameters(large, restricted)
    statistic = float(np.expm1(2 * (large.llf - restricted.llf) / fit.nobs) * fit.df_resid / df)
    return statistic, float(special.fdtrc(df, fit.df_resid, max(statistic, 0.0))), float(df)


def _extra_parameters(large: Compared, small: Compared) -> int:
    """How many more parameters the large fit has, once the two are known to be comparable."""
    if not np.isclose(small.nobs, large.nobs, rtol=1e-12):
        raise ValueError(
            f"The models have {large.nobs:g} and {small.nobs:g} observations. Fit both to the same rows, with subset=."
        )
    ours, theirs = large.response, small.response
    if ours.shape == theirs.shape and not np.allclose(np.sort(ours, axis=0), np.sort(theirs, axis=0), 1e-6, 0):
        raise ValueError(
            "The models have different responses or rows, so their likelihoods cannot be compared. Fit both to the "
            "same rows; for a logarithm write bc(y, lmbda=0), whose likelihood is that of y."
        )
    df = large.n_parameters - small.n_parameters
    if df >= 0:
        require_nested(large, small)
    if df < 1:
        raise ValueError("The restricted model must have fewer parameters. Call the test on the larger model.")
    if large.robust or small.robust:
        warn(
            "A test of two likelihoods is not valid with a robust covariance. Use anova() or wald_test.",
            InferenceWarning,
        )
    if not (large.converged and small.converged):
        warn("One of the fits did not converge, so their likelihood ratio is not a valid test.", ConvergenceWarning)
    return df

"""A fit, tested against a nested one."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._fit.fit import Fit
from .._fit.solving import solve
from .._warnings import ConvergenceWarning, InferenceWarning, warn
from .nesting import Compared, compared, require_nested, responses_differ


def likelihood_ratio_test(fit: Fit, restricted: Compared) -> tuple[float, float, float]:
    """The statistic, its p-value and its degrees of freedom."""
    large = compared(fit)
    df, large, restricted = _comparable(fit, large, restricted)
    statistic = 2 * (large.llf - restricted.llf)
    if fit.family.holds_scale_in_llf:  # the two llf have different scales in them
        statistic = (restricted.deviance - large.deviance) / fit.estimate.dispersion
    if statistic < -1e-6:
        warn("The restricted model fits better, so the two are not nested.", InferenceWarning)
    pvalue = float(special.chdtrc(df, max(statistic, 0.0)))
    if restricted.law.name in large.law.on_boundary or restricted.law.random < large.law.random:
        pvalue = boundary_pvalue(statistic, df)
    return statistic, pvalue, float(df)


def boundary_pvalue(statistic: float, df: int) -> float:
    """Where the null puts one parameter at the end of its range: an equal mixture of chi-squares on df and df - 1.

    With more than one there, it is an upper bound.
    """
    fewer = special.chdtrc(df - 1, max(statistic, 0.0)) if df > 1 else statistic < 1e-6
    return 0.5 * float(special.chdtrc(df, max(statistic, 0.0)) + fewer)


def f_test(fit: Fit, restricted: Compared) -> tuple[float, float, float]:
    """Of two least-squares fits with the same transformation of the response."""
    large = compared(fit)
    if not (fit.uses_f_tests and large.law.fixed == (restricted.law.fixed or large.law.fixed)):
        raise ValueError("An F test needs the same fixed lambda in both models. Use compare_lr_test.")
    df, large, restricted = _comparable(fit, large, restricted)
    statistic = float(np.expm1(2 * (large.llf - restricted.llf) / fit.nobs) * fit.df_resid / df)
    if fit.structure.smooths:  # the sum of squares in llf is then not the one in the scale
        statistic *= large.deviance / (fit.estimate.dispersion * fit.df_resid)
    return statistic, float(special.fdtrc(df, fit.df_resid, max(statistic, 0.0))), float(df)


def _comparable(fit: Fit, large: Compared, small: Compared) -> tuple[int, Compared, Compared]:
    """The test's degrees of freedom, and the two fits with any smooths under the larger one's penalties."""
    ours, theirs = (
        {name: smooth.curve.term for name, smooth in each.structure.smooths.items()} if each else {}
        for each in (fit, small.fit)
    )
    if ours != theirs:
        name = next(name for name in (*ours, *theirs) if ours.get(name) != theirs.get(name))
        raise ValueError(
            f"The models differ in the smooth {name}, whose likelihood ratio has no chi-square distribution. Test it "
            "with anova() or nonlinearity() of the model that has it, or compare their aic."
        )
    df = _extra_parameters(large, small)
    if not (ours and small.fit):
        return df, large, small
    rows, other = (each.sample_for("A test between fits with smooths").index for each in (fit, small.fit))
    if not rows.equals(other):
        raise ValueError("A test between fits with smooths needs the same rows in the same order. Refit one of them.")
    # A penalty is relative to any dispersion, which one model may concentrate out and the other not.
    problem, likelihoods = small.fit.problem, (fit.objective.likelihood, small.fit.objective.likelihood)
    unit = 1.0 if likelihoods[0].has_scale == likelihoods[1].has_scale else small.fit.estimate.dispersion
    held = {name: own._replace(weight=own.weight * unit) for name, own in fit.problem.smoothness.items()}
    curves = {smooth.label: smooth.curve for smooth in fit.structure.smooths.values()}
    refit = solve(problem.with_curves(curves).with_smoothness(held))
    if small.converged and not refit.converged:
        warn("At this fit's smoothness the other did not converge, so the test is not valid.", ConvergenceWarning)
    return df, _penalised(large, fit, 1.0), _penalised(small, refit, unit)


def _penalised(known: Compared, fit: Fit, unit: float) -> Compared:
    value, roughness = fit.solution.peak.value, fit.objective.roughness(fit.theta)
    cost = fit.height(value + roughness) - fit.height(value) if unit == 1 else roughness / unit
    return known._replace(llf=fit.estimate.llf - cost, deviance=-2 * value)


def _extra_parameters(large: Compared, small: Compared) -> int:
    """How many more parameters the large fit has, once the two are known to be comparable."""
    if not np.isclose(small.nobs, large.nobs, rtol=1e-12):
        raise ValueError(
            f"The models have {large.nobs:g} and {small.nobs:g} observations. Fit both to the same rows, with subset=."
        )
    if responses_differ(large, small):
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

"""A fit, tested against a nested one."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from .._warnings import ConvergenceWarning, InferenceWarning, warn
from .nesting import is_ours, require_nested


def llr(results: Any) -> float:
    """The likelihood-ratio statistic against `llnull`."""
    return 2 * (results.llf - results.llnull)


def llr_pvalue(results: Any) -> float:
    """The p-value of `llr`. It is only a rough one if powers are estimated, and ignores clusters and sampling."""
    return float(special.chdtrc(results.df_model, results.llr))


def compare_lr_test(results: Any, restricted: Any) -> tuple[float, float, float]:
    """Test this model against a nested one by the likelihood ratio.

    A model without a `bt()` term's variable is not a regular restriction, since the power is then undefined.

    Parameters
    ----------
    restricted : results
        A bctid or statsmodels fit to the same rows and response, with the same weights, events and strata. Its
        distribution must be this model's, or a special case of it.

    Returns
    -------
    lr_stat, p_value, df_diff : float
    """
    df = _extra_parameters(results, restricted)
    statistic = 2 * (results.llf - restricted.llf)
    if results.model._has_moment_scale_in_llf:  # the two llf have different scales in them
        statistic = (restricted.deviance - results.deviance) / results.scale
    if statistic < -1e-6:
        warn("The restricted model fits better, so the two are not nested.", InferenceWarning)
    return statistic, float(special.chdtrc(df, max(statistic, 0.0))), float(df)


def compare_f_test(results: Any, restricted: Any) -> tuple[float, float, float]:
    """Test this least-squares model against a nested one with the same transformation of the response.

    Parameters
    ----------
    restricted : results
        A bctid or statsmodels fit to the same rows and response.

    Returns
    -------
    f_value, p_value, df_diff : float
    """
    if not (results._scale_by_moments and results.lmbda == getattr(restricted, "lmbda", None)):
        raise ValueError("An F test needs the same fixed lambda in both models. Use compare_lr_test.")
    df = _extra_parameters(results, restricted)
    statistic = float(np.expm1(2 * (results.llf - restricted.llf) / results.nobs) * results.df_resid / df)
    return statistic, float(special.fdtrc(df, results.df_resid, max(statistic, 0.0))), float(df)


def _extra_parameters(results: Any, restricted: Any) -> int:
    """How many more parameters `results` has, once the two fits are known to be comparable."""
    weights = None if is_ours(restricted) else getattr(restricted.model, "freq_weights", None)
    nobs = getattr(restricted, "nobs", len(_response(restricted))) if weights is None else np.sum(weights)
    if not np.isclose(nobs, results.nobs, rtol=1e-12):
        raise ValueError(
            f"The models have {results.nobs:g} and {nobs:g} observations. Fit both to the same rows, with subset=."
        )
    ours, theirs = _response(results), _response(restricted)
    if ours.shape == theirs.shape and not np.allclose(np.sort(ours, axis=0), np.sort(theirs, axis=0), 1e-6, 0):
        raise ValueError(
            "The models have different responses or rows, so their likelihoods cannot be compared. Fit both to the "
            "same rows; for a logarithm write bc(y, lmbda=0), whose likelihood is that of y."
        )
    df = _count(results) - _count(restricted)
    if df < 1:
        raise ValueError("The restricted model must have fewer parameters. Call the test on the larger model.")
    require_nested(results, restricted)
    if results._estimate.robust or getattr(restricted, "cov_type", "nonrobust") not in ("nonrobust", "oim"):
        warn("A test of two likelihoods is not valid with a robust covariance. Use wald_test.", InferenceWarning)
    if not (results.converged and getattr(restricted, "converged", True)):
        warn("One of the fits did not converge, so their likelihood ratio is not a valid test.", ConvergenceWarning)
    return df


def _response(results: Any) -> Any:
    """The response in the fitted rows; empty if the data were removed, or if statsmodels has recoded it."""
    if not is_ours(results):
        recoded = results.model.endog is None or hasattr(results.model, "k_levels")
        return np.asarray(() if recoded else results.model.endog)
    sample = results.model._sample
    if sample is None:
        return np.zeros(0)
    exact = sample.specification.response.censored and (sample.y[:, 0] == sample.y[:, 1]).all()
    return sample.y[:, 0] if exact else sample.y


def _count(results: Any) -> int:
    """The parameters, without a normal response's sigma, which only censored models list."""
    if is_ours(results):
        return len(results.params) - sum(extra.in_response_units for extra in results._structure.extras)
    exog = results.model.exog
    if exog is None:
        return len(results.params)
    size = np.abs(exog).max(axis=0)
    return len(results.params) - exog.shape[1] + int(np.linalg.matrix_rank(exog / np.where(size > 0, size, 1.0)))

"""Wald tests that keep their accuracy when parameters differ by many orders of magnitude."""

from __future__ import annotations

import itertools
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults, t_test_multi

from .._fit.fit import Fit
from .._formula.parsing import constraints, respell
from .._maths.linalg import equilibrate
from .._types import Array
from .._warnings import InferenceWarning, warn
from .critical import parameter_df, parameter_gradient
from .untestable import warn_of_untestable


def z_values(fit: Fit) -> Array:
    """Each estimate over its standard error. That is no test of a variance, whose 0 is the end of its range."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(fit.structure.is_variance, np.nan, fit.estimate.params / fit.estimate.errors)


def p_values(fit: Fit) -> Array:
    """Two-sided, of the tests that each parameter is 0."""
    tail = -np.abs(z_values(fit))
    return 2 * (special.stdtr(parameter_df(fit), tail) if fit.estimate.use_t else special.ndtr(tail))


def _contrast(fit: Fit, r_matrix: Any, cov_p: Any) -> tuple[Array, Array, Array, Array]:
    """The contrasts' matrix, estimates, hypothesised values and covariance."""
    matrix, values = constraints(r_matrix, fit.structure.names)
    used = matrix.any(axis=0)
    if (used & fit.structure.is_variance).any():
        warn("A Wald test of a variance is not reliable. Use the summary's test, or compare_lr_test.", InferenceWarning)
    covariance = np.asarray(fit.estimate.cov if cov_p is None else cov_p)[used][:, used]
    return matrix, matrix @ fit.estimate.params, values, matrix[:, used] @ covariance @ matrix[:, used].T


def t_test(fit: Fit, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> ContrastResults:
    """Test linear hypotheses one at a time.

    Parameters
    ----------
    r_matrix : str, list of str, array_like or tuple
        Hypotheses such as ``"bt(x).power = 1"``, a matrix R for R @ params = 0, or a pair (R, q).
    cov_p : array_like, optional
        A covariance to use instead of ``cov_params()``.
    use_t : bool, optional
        Whether to use the t distribution. The default follows the fit.

    Returns
    -------
    statsmodels.stats.contrast.ContrastResults
    """
    matrix, effect, values, covariance = _contrast(fit, r_matrix, cov_p)
    with np.errstate(all="ignore"):
        sd = np.sqrt(covariance if len(effect) == 1 else covariance.diagonal())
        statistic = (effect - values) / sd
    df = parameter_df(fit, matrix)
    if fit.estimate.use_t if use_t is None else use_t:
        return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=df)
    return ContrastResults(effect=effect, statistic=statistic, sd=sd, df_denom=df, distribution="norm")


def wald_statistic(difference: Array, covariance: Array) -> tuple[float, int]:
    """The chi-square statistic, and the rank of the covariance."""
    if not np.isfinite(covariance).all():
        return np.nan, len(difference)
    scaled, factor = equilibrate(covariance)
    values, vectors = np.linalg.eigh(scaled)
    kept = values > 1e-14 * len(values)
    return float(((vectors[:, kept].T @ (difference * factor)) ** 2 / values[kept]).sum()), int(kept.sum())


def wald_test(
    fit: Fit,
    r_matrix: Any,
    cov_p: Any = None,
    invcov: Any = None,
    use_f: bool | None = None,
    df_constraints: int | None = None,
    scalar: bool = True,
) -> ContrastResults:
    """Test linear hypotheses jointly.

    Parameters
    ----------
    r_matrix : str, list of str, array_like or tuple
        As in `t_test`.
    cov_p : array_like, optional
        A covariance to use instead of ``cov_params()``.
    invcov : array_like, optional
        The inverse covariance of the contrasts, if it is known.
    use_f : bool, optional
        Whether to use the F distribution rather than chi-square. The default follows the fit's `use_t`.
    df_constraints : int, optional
        The degrees of freedom, if not the number of independent hypotheses.
    scalar : bool
        Whether the statistic is a number rather than a 1 x 1 array.

    Returns
    -------
    statsmodels.stats.contrast.ContrastResults
    """
    matrix, effect, values, covariance = _contrast(fit, r_matrix, cov_p)
    statistic: Any
    statistic, rank = wald_statistic(effect - values, covariance)
    if invcov is not None:
        statistic, rank = float((effect - values) @ np.atleast_2d(invcov) @ (effect - values)), len(effect)
    if rank < len(effect):
        warn(f"Only {rank} of the {len(effect)} hypotheses are independent under this covariance.", InferenceWarning)
    df, statistic = df_constraints or max(rank, 1), statistic if scalar else np.array([[statistic]])
    if fit.estimate.use_t if use_f is None else use_f:
        own = fit.estimate.satterthwaite
        denominator = fit.estimate.df_inference if own is None else own.joint_df(parameter_gradient(fit) @ matrix.T)
        return ContrastResults(F=statistic / df, df_denom=denominator, df_num=df)
    return ContrastResults(chi2=statistic, df_denom=df, statistic=statistic, distribution="chi2", distargs=(df,))


def wald_test_terms(
    fit: Fit,
    skip_single: bool = False,
    extra_constraints: Any = None,
    combine_terms: list[str] | None = None,
    scalar: bool = True,
) -> WaldTestResults:
    """Test that each term's coefficients are 0, and likewise each power and each further parameter.

    The test of a `bt()` coefficient is not a test of association, since the power is undefined at 0, and it changes
    with the units of x. Such rows draw a warning: use `anova`.

    Parameters
    ----------
    skip_single : bool
        Whether to leave out terms with one parameter.
    extra_constraints : list of (str, array_like), optional
        Further named hypotheses.
    combine_terms : list of str, optional
        For each string, a joint test of all coefficients whose term contains it.
    scalar : bool
        As in `wald_test`.

    Returns
    -------
    statsmodels.stats.contrast.WaldTestResults
    """
    parameters, identity = fit.structure.parameters, np.eye(len(fit.names))
    terms = dict.fromkeys(p.term for p, skip in zip(parameters, fit.structure.is_variance, strict=True) if not skip)
    tests = [(term, identity[[parameter.term == term for parameter in parameters]]) for term in terms]
    tests = [(term, matrix) for term, matrix in tests if len(matrix) > 1 or not skip_single]
    for part in combine_terms or ():
        tests.append((part, identity[[part in p.term and p.kind == "coefficient" for p in parameters]]))
    tested = np.any([np.zeros(len(parameters)), *(matrix.any(axis=0) for _, matrix in tests)], axis=0)
    warn_of_untestable(fit, tested, "Wald tests", "Use anova().")
    rows = []
    for _, matrix in (tests := tests + list(extra_constraints or ())):
        test = wald_test(fit, matrix, scalar=scalar)
        rows.append(
            [test.statistic, test.pvalue, *((test.df_num, test.df_denom) if fit.estimate.use_t else [test.df_denom])]
        )
    columns = [
        "statistic",
        "pvalue",
        "df_constraint",
    ]
    if fit.estimate.use_t:
        columns.append("df_denom")
    table = pd.DataFrame(rows, [name for name, _ in tests], columns).astype({"df_constraint": int})
    return WaldTestResults(None, "F" if fit.estimate.use_t else "chi2", None, table=table)


def t_test_pairwise(
    fit: Fit, term_name: str, method: str | list[str] = "hs", alpha: float = 0.05, factor_labels: Any = None
) -> Any:
    """Test the difference between each pair of a factor's levels, with p-values adjusted for their number.

    Parameters
    ----------
    term_name : str
        The factor, as the formula writes it.
    method : str or list of str
        The adjustments, as in ``statsmodels.stats.multitest.multipletests``.
    alpha : float
        The level of the tests.
    factor_labels : list of str, optional
        Names to print for the levels.

    Returns
    -------
    statsmodels.stats.contrast.MultiCompResult
        The table is its `result_frame`.
    """
    design, names = fit.structure.specification.designs[0], fit.structure.names
    blocks = {block.term: block for block in design.blocks if len(block.factors) == 1 and block.curve is None}
    block = blocks.get(respell(term_name, list(blocks)))
    if block is None or block.factors[0][1] is None or not set(block.names) <= set(names):
        raise ValueError(f"{term_name!r} is not the main effect of a factor with all of its columns in the model.")
    factor, contrast = block.factors[0][0], np.asarray(block.factors[0][1])
    levels = list(design.factors[factor].levels or () if factor_labels is None else factor_labels)
    pairs = list(itertools.combinations(range(len(contrast)), 2))
    matrix = np.zeros((len(pairs), len(names)))
    matrix[:, [names.index(name) for name in block.names]] = [contrast[b] - contrast[a] for a, b in pairs]
    labels = [f"{levels[b]}-{levels[a]}" for a, b in pairs]
    frame = t_test_multi(
        SimpleNamespace(t_test=partial(t_test, fit)), matrix, method=method, alpha=alpha, contrast_names=labels
    )
    return MultiCompResult(
        result_frame=frame, contrasts=matrix, term=term_name, contrast_labels=labels, term_encoding_matrix=contrast
    )

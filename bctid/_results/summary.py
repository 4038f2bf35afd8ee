"""What a summary says."""

from __future__ import annotations

import math
from itertools import zip_longest
from typing import Any

import pandas as pd

from .rendering import Summary, Summary2, Table, frame_table


def _header(results: Any, yname: str | None) -> list[list[str]]:
    left = [
        ("Dep. Variable", yname or results.model.endog_names),
        ("Model", results.model._title),
        ("No. Observations", f"{results.nobs:.10g}"),
        ("Df Residuals", f"{results.df_resid:.10g}"),
        ("Df Model", f"{results.df_model:g}"),
        ("Covariance Type", results.cov_type),
    ]
    right = [
        ("Log-Likelihood", f"{results.llf:.3f}"),
        ("AIC", f"{results.aic:.3f}"),
        ("BIC", f"{results.bic:.3f}"),
        ("Converged", str(results.converged)),
        ("No. Iterations", str(results._estimate.iterations)),
    ]
    for fact in results._summary_facts:
        (left if len(left) < len(right) else right).append(fact)
    pairs = zip_longest(left, right, fillvalue=("", ""))
    return [[a and f"{a}:", b, c and f"{c}:", d] for (a, b), (c, d) in pairs]


def _sections(results: Any, xname: Any, alpha: float, labels: tuple[str, str]) -> list[tuple[str, pd.DataFrame]]:
    """The titled tables below the header."""
    letter, limits = "t" if results.use_t else "z", results.conf_int(alpha)
    coefficients = pd.concat([results.params, results.bse, results.tvalues, results.pvalues, limits], axis=1)
    coefficients.columns = [*labels, letter, f"P>|{letter}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    if xname is not None:
        if len(xname) != len(coefficients):
            raise ValueError(f"xname has {len(xname)} names, but there are {len(coefficients)} parameters.")
        coefficients.index = list(xname)
    sections = results._coefficient_blocks(coefficients)
    if results._structure.terms and results.converged:
        statistic = "F" if results._scale_by_moments or results._estimate.df_sandwich < math.inf else "chi2"
        tests = results.nonlinearity()
        tests.columns = ["deviance", "df", statistic, f"P>{statistic}", "linear coef", "std err"]
        sections.append(("Tests of nonlinearity", tests))
    return sections + results._summary_sections


def _notes(results: Any) -> list[str]:
    notes = list(results._estimate.notes)
    if results._estimate.robust and results._structure.terms:
        notes.append("The tests of nonlinearity are Wald tests of added columns, under the robust covariance.")
    return ["Notes:", *(f"[{i}] {note}" for i, note in enumerate(notes, 1))] if notes else []


def _title(results: Any, title: str | None) -> str:
    return title or f"{'Box-Tidwell ' * bool(results._structure.terms)}{results.model._title} Regression Results"


def summary(
    results: Any, yname: str | None = None, xname: Any = None, title: str | None = None, alpha: float = 0.05
) -> Summary:
    """Summarise the fit: the estimates, the tests of nonlinearity, and notes on how to read them.

    Parameters
    ----------
    yname : str, optional
        The name to print for the response.
    xname : list of str, optional
        The names to print for the parameters.
    title : str, optional
        The title.
    alpha : float
        One minus the level of the Wald limits.

    Returns
    -------
    statsmodels.iolib.summary.Summary
        Print it, or use `as_text`, `as_html` or `as_latex`.
    """
    header = Table(_header(results, yname), _title(results, title), pairs=True)
    sections = _sections(results, xname, alpha, ("coef", "std err"))
    return Summary([header, *(frame_table(frame, name) for name, frame in sections)], _notes(results))


def summary2(
    results: Any,
    yname: str | None = None,
    xname: Any = None,
    title: str | None = None,
    alpha: float = 0.05,
    float_format: str | None = None,
) -> Summary2:
    """As `summary`, but its `tables` are frames of numbers.

    Parameters
    ----------
    yname, xname, title, alpha
        As in `summary`.
    float_format : str, optional
        A format such as ``"%.3f"``. The default shows at least four significant digits.

    Returns
    -------
    statsmodels.iolib.summary2.Summary
    """
    sections = [(_title(results, title), pd.DataFrame(_header(results, yname)))]
    sections += _sections(results, xname, alpha, ("Coef.", "Std.Err."))
    return Summary2([frame for _, frame in sections], [name for name, _ in sections], _notes(results), float_format)

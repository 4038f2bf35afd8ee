"""What a summary says."""

from __future__ import annotations

import math
from itertools import zip_longest
from typing import Any

import pandas as pd

from .._fit.fit import Fit, Section, lasting
from .._inference.intervals import parameter_table
from .._inference.nonlinearity import nonlinearity
from .._tables import Summary, Summary2, TextTable, frame_table


@lasting("facts")
def own_facts(fit: Fit) -> list[tuple[str, str]]:
    return fit.family.facts(fit)


@lasting("sections")
def own_sections(fit: Fit) -> list[Section]:
    return fit.family.sections(fit)


def _header(fit: Fit, yname: str | None) -> list[list[str]]:
    left = [
        ("Dep. Variable", yname or fit.structure.specification.response.label),
        ("Model", fit.family.title),
        ("No. Observations", f"{fit.nobs:.10g}"),
        ("Df Residuals", f"{fit.df_resid:.10g}"),
        ("Df Model", f"{fit.structure.df_model:g}"),
        ("Covariance Type", fit.covariance.name),
    ]
    right = [
        ("Log-Likelihood", f"{fit.estimate.llf:.3f}"),
        ("AIC", f"{fit.aic:.3f}"),
        ("BIC", f"{fit.bic:.3f}"),
        ("Converged", str(fit.converged)),
        ("No. Iterations", str(fit.estimate.iterations)),
    ]
    for fact in own_facts(fit):
        (left if len(left) < len(right) else right).append(fact)
    pairs = zip_longest(left, right, fillvalue=("", ""))
    return [[a and f"{a}:", b, c and f"{c}:", d] for (a, b), (c, d) in pairs]


def _sections(fit: Fit, xname: Any, alpha: float, labels: tuple[str, str]) -> list[tuple[str, pd.DataFrame]]:
    """The titled tables below the header."""
    letter, coefficients = "t" if fit.estimate.use_t else "z", parameter_table(fit, alpha)
    coefficients.columns = [*labels, letter, f"P>|{letter}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    if xname is not None:
        if len(xname) != len(coefficients):
            raise ValueError(f"xname has {len(xname)} names, but there are {len(coefficients)} parameters.")
        coefficients.index = list(xname)
    sections = fit.family.coefficient_blocks(fit, coefficients)
    if fit.structure.terms and fit.converged:
        statistic = "F" if fit.uses_f_tests or fit.estimate.df_sandwich < math.inf else "chi2"
        tests = nonlinearity(fit)
        tests.columns = ["deviance", "df", statistic, f"P>{statistic}", "linear coef", "std err"]
        sections.append(("Tests of nonlinearity", tests))
    return sections + own_sections(fit)


def _notes(fit: Fit) -> list[str]:
    notes = [diagnostic.text for diagnostic in fit.diagnostics]
    if fit.robust and fit.structure.terms:
        notes.append("The tests of nonlinearity are Wald tests of added columns, under the robust covariance.")
    return ["Notes:", *(f"[{i}] {note}" for i, note in enumerate(notes, 1))] if notes else []


def _title(fit: Fit, title: str | None) -> str:
    return title or f"{'Box-Tidwell ' if fit.structure.terms else ''}{fit.family.title} Regression Results"


def summary(
    fit: Fit, yname: str | None = None, xname: Any = None, title: str | None = None, alpha: float = 0.05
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
    header = TextTable(_header(fit, yname), _title(fit, title), pairs=True)
    sections = _sections(fit, xname, alpha, ("coef", "std err"))
    return Summary([header, *(frame_table(frame, name) for name, frame in sections)], _notes(fit))


def summary2(
    fit: Fit,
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
    sections = [(_title(fit, title), pd.DataFrame(_header(fit, yname)))]
    sections += _sections(fit, xname, alpha, ("Coef.", "Std.Err."))
    return Summary2([frame for _, frame in sections], [name for name, _ in sections], _notes(fit), float_format)

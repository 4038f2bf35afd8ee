"""What a summary says."""

from __future__ import annotations

from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from .._fit.fit import Fit, Section, lasting
from .._inference.intervals import parameter_table
from .._inference.untestable import of_smooths, untestable
from .._tables import Summary, Summary2, TextTable, frame_table
from .notes import likelihood_caveat, numbered_notes
from .power_terms import findings, replacement_p_values


@lasting("facts")
def own_facts(fit: Fit) -> list[tuple[str, str]]:
    return fit.family.facts(fit)


@lasting("sections")
def own_sections(fit: Fit) -> list[Section]:
    try:
        return fit.family.sections(fit)
    except Exception as error:  # a refit must not stop the summary
        return [("Further tests", pd.DataFrame({"reason": [str(error)]}, ["not available"]))]


def _model_name(fit: Fit) -> str:
    """A censored response is fitted by maximum likelihood, whichever function was called."""
    if not fit.structure.specification.response.censored:
        return fit.family.title
    return f"Censored {'Normal' if fit.structure.variances is None else fit.family.title}"


def description(fit: Fit) -> str:
    """The results' repr."""
    state = "" if fit.converged else ", NOT converged"
    state += "" if fit.has_data else ", data removed"
    formula = fit.structure.specification.formula
    return f"<bctid {_model_name(fit)} results: {formula!r}, {fit.nobs:.10g} observations{state}; see summary()>"


def _header(fit: Fit, yname: str | None, slim: bool = False) -> list[list[str]]:
    left = [
        ("Dep. Variable", yname or fit.structure.specification.response.label),
        ("Model", _model_name(fit)),
        ("No. Observations", f"{fit.nobs:.10g}"),
        ("Df Residuals", f"{round(fit.df_resid, 2) if fit.structure.smooths else fit.df_resid:.10g}"),
        ("Df Model", f"{round(fit.problem.df_model, 2):g}"),
        ("Covariance Type", fit.covariance.name),
    ]
    llf = f"{fit.estimate.reported_llf:.3f}"
    right = [("Log-Likelihood", llf), ("AIC", f"{fit.aic:.3f}"), ("BIC", f"{fit.bic:.3f}")]
    if likelihood_caveat(fit):
        right = [(f"Log {'Pseudo' if fit.is_sampled else 'Quasi'}-Lik.", llf)]
    right += [("Converged", str(fit.converged)), ("No. Iterations", str(fit.estimate.iterations))]
    if slim:
        left, right = [*left[:3], left[-1]], [("Converged", str(fit.converged))]
    for fact in own_facts(fit):
        (left if len(left) < len(right) else right).append(fact)
    pairs = zip_longest(left, right, fillvalue=("", ""))
    return [[a and f"{a}:", b, c and f"{c}:", d] for (a, b), (c, d) in pairs]


def _body(fit: Fit, xname: Any, alpha: float, labels: tuple[str, str]) -> tuple[list[Section], list[str]]:
    """The titled tables below the header, and the notes below those."""
    letter, coefficients = "t" if fit.estimate.use_t else "z", parameter_table(fit, alpha)
    if xname is not None:
        if len(xname) != len(coefficients):
            raise ValueError(f"xname has {len(xname)} names, but there are {len(coefficients)} parameters.")
        coefficients.index = list(xname)
    # Limits are the same test in another form, so they go too.
    withheld = untestable(fit)
    coefficients.loc[withheld, ["statistic", "lower", "upper"]] = np.nan
    coefficients.loc[withheld, "pvalue"] = replacement_p_values(fit)[withheld]
    coefficients.columns = [*labels, letter, f"P>|{letter}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    found = findings(fit, float(alpha))
    basis = coefficients.index[of_smooths(fit.structure)]
    blocks = (
        (name, block[~block.index.isin(basis)]) for name, block in fit.family.coefficient_blocks(fit, coefficients)
    )
    sections = [*(block for block in blocks if len(block[1]) or basis.empty), *found.sections, *own_sections(fit)]
    return sections, numbered_notes(fit, [*fit.family.cautions(fit), *found.cautions], found.notes)


def _title(fit: Fit, title: str | None) -> str:
    return title or f"{'Box-Tidwell ' if fit.structure.terms else ''}{_model_name(fit)} Regression Results"


def summary(
    fit: Fit,
    yname: str | None = None,
    xname: Any = None,
    title: str | None = None,
    alpha: float = 0.05,
    slim: bool = False,
) -> Summary:
    """Summarise the fit: the estimates, each power term's effect and tests, and notes on how to read them.

    No p-value in it depends on the units of a power term's variable. A coefficient whose Wald test would, such as that
    of x**p, has no statistic or limits, and any p-value beside it is the test of its term in `anova`. A smooth
    has one row for each curve, and its coefficients are not shown.

    Parameters
    ----------
    yname : str, optional
        The name to print for the response.
    xname : list of str, optional
        The names to print for the parameters.
    title : str, optional
        The title.
    alpha : float
        One minus the level of the limits.
    slim : bool
        Whether the header leaves out the degrees of freedom, the likelihood and the iterations. The notes all stay.

    Returns
    -------
    statsmodels.iolib.summary.Summary
        Print it, or use `as_text`, `as_html` or `as_latex`.
    """
    header = TextTable(_header(fit, yname, slim), _title(fit, title), pairs=True)
    sections, notes = _body(fit, xname, alpha, ("coef", "std err"))
    return Summary([header, *(frame_table(frame, name, missing="") for name, frame in sections)], notes)


def summary2(
    fit: Fit,
    yname: str | None = None,
    xname: Any = None,
    title: str | None = None,
    alpha: float = 0.05,
    float_format: str | None = None,
) -> Summary2:
    """As `summary`, but its `tables` are frames of numbers, with NaN for a blank cell.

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
    sections, notes = _body(fit, xname, alpha, ("Coef.", "Std.Err."))
    sections.insert(0, (_title(fit, title), pd.DataFrame(_header(fit, yname))))
    return Summary2([frame for _, frame in sections], [name for name, _ in sections], notes, float_format)

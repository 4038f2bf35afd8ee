"""What a summary says about each power term: its effect, its tests, and what they mean for the table of estimates."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._fit.fit import Fit, Section
from .._inference.association import effect_terms, term_test, variable_test
from .._inference.influence import deciding_rows
from .._inference.lack_of_fit import spline_tests
from .._inference.nonlinearity import nonlinearity
from .._inference.outcomes import Outcome, as_frame, explanations, is_f, remarks, with_whole_df
from .._inference.submodels import containing, formula_terms, terms_of
from .._inference.untestable import of_smooths, untestable
from .._layout.layout import Role, TermLayout
from .._progress import counted
from .._terms.power import MAX_DEGREE
from .._types import Array
from .effect_table import usual_contrasts
from .smooth_terms import smooth_table

USUAL_ALPHA = 0.05
_CLEAR = 0.01  # the chance that a summary speaks of lack of fit when no term has any


class Findings(NamedTuple):
    sections: list[Section]
    cautions: list[str]
    notes: list[str]


def findings(fit: Fit, alpha: float) -> Findings:
    """With the data this computes them, and without it gives those that were kept."""
    smooths, remarks = smooth_table(fit)
    parts = [
        Findings(smooths, deciding_rows(fit), remarks),
        _effects(fit, alpha),
        _association(fit),
        _nonlinearity(fit),
        _lack_of_fit(fit),
    ]
    return Findings(*([item for own in kind for item in own] for kind in zip(*parts, strict=True)))


def replacement_p_values(fit: Fit) -> Array:
    """For each parameter that has no Wald test: its term's p-value if that tests it alone, and otherwise NaN."""
    tests, coefficients = _term_tests(fit), [p.term for p in fit.structure.parameters]
    alone = {name: test.pvalue for name, test in tests.items() if test and coefficients.count(name) == 1}
    return np.array([alone.get(term, np.nan) for term in coefficients])


def _variables(fit: Fit) -> list[str]:
    """Those inside power terms."""
    labels, specification = dict(fit.structure.all_terms()), fit.structure.specification
    found = (
        name
        for design, prefix in zip(specification.designs, specification.prefixes, strict=True)
        for label, curve in design.curves.items()
        if prefix + label in labels and not labels[prefix + label].is_smooth
        for name in curve.expression.variables
    )
    return list(dict.fromkeys(found))


def _term_tests(fit: Fit) -> dict[str, Outcome | None]:
    """Of the terms that have no Wald test. Inside an interaction, a term's test would be of another model."""
    terms = {
        p.term
        for p, lacks in zip(fit.structure.parameters, untestable(fit) & ~of_smooths(fit.structure), strict=True)
        if lacks
    }
    names = [name for name in formula_terms(fit) if name in terms and not containing(fit, name)]
    return {name: term_test(fit, name) for name in counted(names, "test")}


def _effects(fit: Fit, alpha: float) -> Findings:
    if not fit.converged:
        return Findings([], [], [])
    found = {name: usual_contrasts(fit, name, alpha) for name in counted(_variables(fit), "effect")}
    if None in found.values():  # the data are gone, so only the level that was kept can be shown
        alpha, found = USUAL_ALPHA, {name: usual_contrasts(fit, name, USUAL_ALPHA) for name in found}
    known = {name: own for name, own in found.items() if own is not None}
    if not known:
        return Findings([], [], [])
    labels = [f"{name}: {label}" for name, own in known.items() for label in own.labels]
    numbers = [[row[0], *row[2:], own.limits.title()] for own in known.values() for row in own.numbers]
    columns = [fit.family.effect_scale(fit).name, f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", "limits"]
    terms = formula_terms(fit)
    mixed = [name for name in known if any(len(terms[term].factors) > 1 for term in terms_of(fit, name))]
    notes = [f"An interaction changes the effect of {', '.join(mixed)}: its average is shown. See effect(by=)."]
    cautions = [remark for own in known.values() for remark in own.remarks]
    section = "Effects across the quartiles", pd.DataFrame(numbers, labels, columns)
    return Findings([section], cautions, notes if mixed else [])


def _association(fit: Fit) -> Findings:
    tests: dict[str, Outcome | None] = {}
    for name in _variables(fit):
        terms = effect_terms(fit, name)
        tests[terms[0] if len(terms) == 1 else f"{name}, all terms"] = variable_test(fit, name)
    tests.update(_term_tests(fit))
    known = {name: test for name, test in tests.items() if test is not None}
    notes = explanations("There is no test of association for", {n: t.reason for n, t in known.items() if t.reason})
    if len(known) < len(tests):
        notes.append("This fit was saved without its data, its effects or its tests of association. Refit it for them.")
    if not any(np.isfinite(test.pvalue) for test in known.values()):
        return Findings([], [], notes if fit.converged else [])
    table, statistic = as_frame(known), "F" if is_f(fit) else "chi2"
    table.columns = ["deviance", "df", statistic, "P-value"]
    title = "Tests of association" + (", allowing for the search for the power" if fit.structure.terms else "")
    return Findings([(title, table)], remarks(known), notes)


def _nonlinearity(fit: Fit) -> Findings:
    if not (fit.structure.terms and fit.converged):
        return Findings([], [], [])
    try:
        table = nonlinearity(fit).loc[list(fit.structure.powers)]
    except Exception as error:  # a refit must not stop the summary
        cause = f" {error}" if fit.has_data else ""
        return Findings([], [], [f"There are no tests of nonlinearity, since a refit failed.{cause}"])
    failed = ", ".join(table.index[table["pvalue"].isna()])
    notes = [f"There is no test of nonlinearity for {failed}: with a straight line, the model has no comparable peak."]
    statistic = "F" if is_f(fit) or fit.uses_f_tests or fit.estimate.df_sandwich < math.inf else "chi2"
    table = with_whole_df(table)
    table.columns = ["deviance", "df", statistic, f"P>{statistic}", "linear coef", "std err"]
    return Findings([("Tests of nonlinearity", table)], [], notes if failed else [])


def _lack_of_fit(fit: Fit) -> Findings:
    tests, terms, cautions = spline_tests(fit), dict(fit.structure.all_terms()), []
    for label, test in tests.items():
        if test is not None and test.pvalue < _CLEAR / len(tests):
            cautions.append(
                f"{label} does not follow the data: a spline fits better (lack_of_fit() gives P = {test.pvalue:.2g}), "
                f"so its effects may mislead. Try {_remedy(fit, label, terms[label])}."
            )
    return Findings([], cautions, [])


def _remedy(fit: Fit, label: str, term: TermLayout) -> str:
    smooth = f"a smooth, s({term.curve.variable})"
    if fit.structure.variances is not None:  # a mixed model takes no s()
        smooth = f"a spline, cr({term.curve.variable}, df=5, constraints='center')"
    if term.role is Role.FIXED:
        return f"estimating the power, degree={min(term.degree + 1, MAX_DEGREE)}, or {smooth}"
    if fit.structure.terms[label].power != label:
        return f"a power of its own, or {smooth}"
    return f"degree={term.degree + 1}, or {smooth}" if term.degree < MAX_DEGREE else smooth

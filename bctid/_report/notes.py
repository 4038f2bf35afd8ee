"""The notes below a summary: warnings first, and each thing once."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

from .._fit.fit import Fit
from .._inference.untestable import of_smooths, untestable
from .._layout.explanations import reading_notes
from .._layout.layout import TermLayout
from .._terms.power import PowerCurve
from .._warnings import Diagnostic, Severity, note

_FORM = "term_form"
_UNSORTED = "version_1"  # that format kept texts without their codes
_ORDER = (Severity.FAILURE, Severity.CONVERGENCE, Severity.INFERENCE, Severity.DATA, Severity.NOTE)
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Za-z])")


def numbered_notes(fit: Fit, cautions: list[str], remarks: list[str]) -> list[str]:
    """The fit's own, with those that the summary's tables call for."""
    own = [each for each in fit.diagnostics if each.code != _FORM]
    if len(own) < len(fit.diagnostics):
        own += _forms(fit)
    groups: dict[str, list[Diagnostic]] = {}
    for each in own:
        groups.setdefault(each.text if each.code == _UNSORTED else each.code, []).append(each)
    ranked = [(min(_ORDER.index(each.severity) for each in group), _merged(group)) for group in groups.values()]
    ranked += [(_ORDER.index(Severity.INFERENCE), text) for text in cautions]
    ranked += [(len(_ORDER), text) for text in (*remarks, likelihood_caveat(fit), _how_to_read(fit)) if text]
    texts = dict.fromkeys(text for _, text in sorted(ranked, key=lambda pair: pair[0]))
    return ["Notes:", *(f"[{i}] {text}" for i, text in enumerate(texts, 1))] if texts else []


def likelihood_caveat(fit: Fit) -> str:
    """Why AIC and BIC do not hold for this fit, if they do not."""
    if fit.is_sampled:
        has_tic = not (fit.structure.n_absorbed or (fit.family.holds_scale_in_llf and fit.uses_f_tests))
        other = ", or compare models by info_criteria('tic'), the AIC that allows for the design" if has_tic else ""
        return (
            "With sampling weights or a survey's design, the log-likelihood is a pseudo-likelihood, so AIC, BIC and "
            f"likelihood ratios are not valid. Use anova(){other}."
        )
    if fit.family.is_quasi:
        return (
            "The log-likelihood is a quasi-likelihood, divided by this fit's own scale, so AIC and BIC are not valid. "
            "Use anova(), or compare models by info_criteria('qaic', scale=largest.scale)."
        )
    return ""


def _merged(group: list[Diagnostic]) -> str:
    """Notes of one kind as one, in which the advice that they share comes once, at the end."""
    sentences = [sentence for each in group for sentence in _SENTENCE_END.split(each.text)]
    return " ".join(reversed(dict.fromkeys(reversed(sentences))))


def _forms(fit: Fit) -> Iterable[Diagnostic]:
    """What was done to each term's variable, with all the centres in one note."""
    layouts = tuple(replace(each, terms=tuple(map(_uncentred, each.terms))) for each in fit.structure.layouts)
    yield from (
        each for each in reading_notes(replace(fit.structure, layouts=layouts), fit.theta) if each.code == _FORM
    )
    curves = (term.curve for _, term in fit.structure.all_terms() if term.centred)
    centres = dict.fromkeys(f"{c.variable} = {c.centre:.6g}" for c in curves if isinstance(c, PowerCurve))
    if centres:
        yield note("centres", f"The power terms are centred at {', '.join(centres)}.")


def _uncentred(term: TermLayout) -> TermLayout:
    curve = term.curve
    if not (term.centred and isinstance(curve, PowerCurve)):
        return term
    return replace(term, centred=False, curve=replace(curve, term=replace(curve.term, center=None)))


def _how_to_read(fit: Fit) -> str:
    sentences, letter = [], "t" if fit.estimate.use_t else "z"
    if (untestable(fit) & ~of_smooths(fit.structure)).any():
        sentences.append(
            f"A coefficient without {letter} or limits depends on a power, or on the units of its variable. Any P "
            "beside it is its test of association."
        )
    powered = [term.layout for term in fit.structure.terms.values() if isinstance(term.layout.curve, PowerCurve)]
    if powered and any(parameter.kind == "power" for parameter in fit.structure.parameters):
        tested = "0, the logarithm" if all(map(_tends_to_logarithm, powered)) else "only whether that power is 0"
        sentences.append(f"A power's own {letter} tests {tested}.")
    if fit.robust and fit.structure.terms:
        sentences.append("The tests use the robust covariance, not the deviance.")
    return " ".join(sentences)


def _tends_to_logarithm(term: TermLayout) -> bool:
    """At a power of 0, the other terms are a step, a constant or a straight line."""
    return term.anchored and isinstance(term.curve, PowerCurve) and term.curve.term.logarithmic

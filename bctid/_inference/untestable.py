"""The parameters whose Wald tests must not be read: they change with a variable's units, or with its power."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from .._fit.fit import Fit
from .._layout.layout import Role, TermLayout
from .._layout.structure import Structure
from .._terms.power import PowerTerm
from .._types import Array
from .._warnings import InferenceWarning, listed, warn
from .submodels import formula_terms, with_markers


def untestable(fit: Fit) -> Array:
    """A mask of the coefficients of smooths and of x**p, and of those that make up for the latter's constant."""
    structure = fit.structure
    found = np.zeros(len(structure.parameters), bool)
    for label, term in structure.all_terms():
        fixed = _fixed_powers(term)
        mixed = len(set(fixed)) < len(fixed)  # new units mix x**p with x**p * log(x)
        if term.role is Role.ESTIMATED or term.is_smooth or mixed:
            found |= [label in dict(p.factors) for p in structure.parameters]
        if (term.role is Role.ESTIMATED or 0 in fixed) and not term.centred:
            found |= _beside(fit, label, term)
    return found


def of_smooths(structure: Structure) -> Array:
    """A mask of the parameters."""
    return np.isin(structure.positions, [i for smooth in structure.smooths.values() for i in smooth.positions])


def sets_origin(fit: Fit, terms: Collection[str]) -> str | None:
    """The label of a fixed logarithm with zero=True, if these terms are the step that frees it from the units."""
    known = formula_terms(fit)
    for label, term in fit.structure.all_terms():
        if 0 in _fixed_powers(term) and term.curve.has_zeros and not any(label in known[n].curves for n in terms):
            beside = (p for p, found in zip(fit.structure.parameters, _beside(fit, label, term), strict=True) if found)
            if any(p.term in terms for p in beside):
                return label
    return None


def _fixed_powers(term: TermLayout) -> tuple[float, ...]:
    written = term.curve.term
    return tuple(written.power or ()) if term.role is Role.FIXED and isinstance(written, PowerTerm) else ()


def _beside(fit: Fit, label: str, term: TermLayout) -> Array:
    """The intercept, the main effects and the steps at 0 from which an uncentred term is measured."""
    structure, terms = fit.structure, formula_terms(fit)
    own = [each for each in terms.values() if label in each.curves]
    span, design = structure.spans[own[0].predictor], structure.layouts[own[0].predictor].design
    inside = with_markers(fit, design.curves[term.label].expression.variables)
    variables = inside.union(*(each.variables for each in own))
    plain = {
        name: each for name, each in terms.items() if label not in each.curves and each.predictor == own[0].predictor
    }
    related = {name for name, each in plain.items() if each.variables <= variables}
    found = np.zeros(structure.reporting.size, bool)
    if not term.curve.has_zeros or any(plain[name].variables & inside for name in related):
        for p in structure.parameters:
            is_intercept = p.term not in terms and p.position == span.start
            found[p.position] = is_intercept or p.term in related
    if term.absorbed is not None:
        found[structure.terms[label].linear] |= term.absorbed.any(axis=1)
    return found[structure.positions]


def warn_of_untestable(fit: Fit, shown: Array, what: str, remedy: str) -> None:
    """If any of the `shown` parameters, a mask, is one of them."""
    if (basis := shown & of_smooths(fit.structure)).any():
        warn(
            f"The {what} of {listed(fit.names[basis], 3)} are those of a smooth's penalised basis, so they do not say "
            f"whether its variable matters. {remedy}",
            InferenceWarning,
        )
    if (wrong := shown & untestable(fit) & ~basis).any():
        warn(
            f"The {what} of {listed(fit.names[wrong], 6)} depend on an estimated power or on the units of its "
            f"variable, so they do not say whether it matters. {remedy}",
            InferenceWarning,
        )

"""Notes on what was done to the model or its report: shifts, omissions, centring, rescaling and met powers."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._formula.layout import Role, TermLayout
from .._formula.structure import Structure
from .._maths.scaling import BoxCoxScale
from .._types import Array


def _signed(value: float) -> str:
    return f"{'+' if value >= 0 else '-'} {abs(value):.12g}"


def changes(structure: Structure) -> Iterator[str]:
    """What changed the model that the user wrote. Each is also a warning."""
    for label, term in structure.all_terms():
        covariate = term.covariate
        if covariate.shift and covariate.term.options.shift is None:
            name = covariate.term.expression.code
            yield (
                f"{label}: {name} has values <= 0, so it is shifted to {name} {_signed(covariate.shift)}. The power "
                "depends on the shift: set it with shift=, or use zero=True or expo()."
            )
    if structure.omitted:
        within = ", or constant within sets" * structure.hides_intercept
        yield (
            f"Omitted as constant or aliased with other columns{within}: {', '.join(structure.omitted)}. "
            "The data cannot separate their effects; drop them from the formula."
        )


def reporting_notes(structure: Structure, theta: Array) -> Iterator[str]:
    """How to read the reported coefficients."""
    for label, term in structure.all_terms():
        if term.role in (Role.ESTIMATED, Role.FIXED):
            yield from _term_notes(label, term, structure.zero(label, theta))
    for label, (term, mapped) in structure.terms.items():
        if len(np.unique(theta[mapped.shapes])) < term.degree:
            form = "x^p * (b1 + b2 * log x)" if term.covariate.scale.logarithmic else "exp(p * x) * (b1 + b2 * x)"
            yield f"{label}: powers meet at the maximum, so that part is reported as {form}, with one repeated power."
    response = structure.response
    if response is not None and isinstance(response.scale, BoxCoxScale):
        name, scale = structure.specification.response.name, response.scale
        shifted = f"({name} {_signed(scale.shift)})" if scale.shift else name
        if scale.shift:
            yield f"The response is shifted to {shifted}."
        if (divisor := scale.divisor(structure.reporting.shape(theta))) != 1:
            reason = ", since floating point cannot hold its power in the original units" * (scale.scale is None)
            yield f"The response is rescaled: the coefficients are for {shifted} / {divisor:.12g}{reason}."
        if scale.rescale:
            yield f"The response is rescaled by its geometric mean, {math.exp(scale.origin):.6g}, to the lambda - 1."
        if response.q is None:
            yield (
                "The errors of the coefficients are conditional on lambda. Those of lambda and of any powers are "
                "joint, and cov_params(joint=True) is joint throughout."
            )


def _term_notes(label: str, term: TermLayout, zero: float) -> Iterator[str]:
    covariate = term.covariate
    options, name = covariate.term.options, covariate.term.expression.code
    shifted = f"({name} {_signed(covariate.shift)})" if covariate.shift else name
    facts = []
    if options.power:
        facts.append(f"has its power fixed at {', '.join(f'{power:g}' for power in options.power)}")
    if options.shift:
        facts.append(f"is shifted to {shifted}")
    if covariate.has_zeros:
        facts.append(f"is 0 where {name} <= 0")
    if term.centred:
        facts.append(f"is centred at {name} = {covariate.centre:.6g}")
    elif isinstance(options.center, float):
        facts.append("is not centred, since that would change the model")
    if zero:
        scaled = f"{shifted} / {math.exp(zero):.12g}" if covariate.scale.logarithmic else f"{name} {_signed(-zero)}"
        reason = ", since floating point cannot hold its coefficient in the original units" * (options.scale is None)
        facts.append(f"is rescaled and reported on {scaled}{reason}")
    if facts:
        yield f"{label} {'; it '.join(facts)}."

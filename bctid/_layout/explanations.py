"""Notes on what was done to the model or its report: shifts, omissions, centring, rescaling and met powers."""

from __future__ import annotations

from collections.abc import Iterator

from .._types import Array
from .._warnings import Diagnostic, Severity, note
from .layout import Role
from .structure import Structure


def changes(structure: Structure) -> Iterator[Diagnostic]:
    """What changed the model that the user wrote. Each is also a warning."""
    for label, term in structure.all_terms():
        yield from term.curve.changes(label)
    if structure.omitted:
        within = ", or constant within sets" if structure.hides_intercept else ""
        if absorbed := structure.specification.absorbed:
            within = f", or absorbed by the effects of {' and '.join(absorbed)}"
        yield Diagnostic(
            "omitted",
            Severity.DATA,
            f"Omitted as constant or aliased with other columns{within}: {', '.join(structure.omitted)}. "
            "The data cannot separate their effects; drop them from the formula.",
        )


def reading_notes(structure: Structure, theta: Array) -> Iterator[Diagnostic]:
    """How to read the reported coefficients."""
    for label, term in structure.all_terms():
        if term.role in (Role.ESTIMATED, Role.FIXED):
            shapes = theta[structure.terms[label].shapes] if label in structure.terms else None
            yield from term.curve.notes(label, shapes, term.centred, structure.zero(label, theta))
    for layout, prefix in zip(structure.layouts, structure.prefixes, strict=True):
        for product, labels in layout.design.products.items():
            if mains := [prefix + label for label in labels if layout.design.columns_of(label)]:
                yield note(
                    "product_form",
                    f"The terms in {prefix}{product} are not centred, so the coefficient of {' or '.join(mains)} alone "
                    "holds where the rest of that product is 0, perhaps far outside the data. effect() gives the "
                    "whole effect of a variable.",
                )
    if structure.response is not None:
        name = structure.specification.response.name
        yield from structure.response.scale.notes(name, structure.reporting.shape(theta))
    if structure.lambda_position is not None:
        yield note(
            "conditional_errors",
            "The errors of the coefficients are conditional on lambda. Those of lambda and of any powers are "
            "joint, and cov_params(joint=True) is joint throughout.",
        )

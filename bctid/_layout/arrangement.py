"""Choosing a layout for the fitted rows: what is aliased, what spans a constant, and where centring is harmless."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from .._engine.predictor import Predictor
from .._formula.design import Columns, Design
from .._maths.rank import combination, conditioning, independent
from .._types import Array
from .layout import Layout, Role, TermLayout

_GLANCE = 4000  # rows on which independence is tried first


def arrange(
    design: Design,
    columns: Columns,
    index: pd.Index,
    frequency: Array | None,
    strata: Array | None,
    offset: Array | None,
    roles: Mapping[str, Role] | None = None,
    known: Layout | None = None,
) -> tuple[Layout, Predictor]:
    """The layout, and its predictor on these rows. `known`, a layout of the same rows, saves measuring them again.

    With `strata`, the first column is an intercept that the likelihood ignores, as it does any constant within them.
    """
    measured = {term.label: term.curve for term in known.terms} if known else {}
    terms = []
    for label, factor in design.curves.items():
        role = (roles or {}).get(label, Role.FIXED if factor.term.is_fixed else Role.ESTIMATED)
        curve = measured.get(label) or factor.term.measure(
            label, factor.expression.code, columns.x[label], index, frequency
        )
        terms.append(TermLayout(curve, role))
    if any(term.role is Role.FIXED for term in terms):
        plain = _Span(design, columns.linear, strata)
        terms = [
            replace(term, centred=term.curve.may_centre and plain.holds(term.multipliers(columns)) is not None)
            if term.role is Role.FIXED
            else term
            for term in terms
        ]
    layout = Layout(design, tuple(terms), np.zeros(0, bool))
    candidates = layout.candidates(columns)
    span = _Span(design, candidates, strata)
    terms = [_anchor(term, columns, span) if term.role is Role.ESTIMATED else term for term in terms]
    layout = Layout(design, tuple(terms), span.kept, span.conditioning, span.aliases(), span.constant())
    predictor = layout.predictor(columns, offset, candidates)

    kept = _independent_multipliers(predictor, strata)
    if all(mask.all() for mask in kept):
        return layout, predictor
    masks = iter(kept)
    terms = [
        _anchor(term, columns, span, np.flatnonzero(next(masks))) if term.role is Role.ESTIMATED else term
        for term in terms
    ]
    layout = replace(layout, terms=tuple(terms))
    return layout, layout.predictor(columns, offset, candidates)


class _Span:
    """The independent ones among some columns, and what they can express."""

    def __init__(self, design: Design, candidates: Array, strata: Array | None) -> None:
        self._candidates = candidates
        self._has_intercept = any(column.term == "Intercept" for column in design.columns_of(None)[:1])
        if max(candidates.max(initial=0), -candidates.min(initial=0)) > 1e150 or np.isnan(candidates[:, :1]).any():
            raise ValueError("A column of the model exceeds 1e150. Rescale its variable, or use a smaller fixed power.")
        if strata is None:
            self.kept, comfortable = independent(candidates)
        else:
            self.kept, comfortable = np.append(True, independent(candidates[1:], strata)[0]), False
        self.matrix = candidates if self.kept.all() else candidates[self.kept]
        self.conditioning = None if comfortable else conditioning(self.matrix)

    def holds(self, multipliers: Array | None) -> Array | None:
        """The multipliers (None is a column of ones) as sums of the kept columns, or None if they are not."""
        if multipliers is None and self._has_intercept:
            return np.eye(len(self.matrix), 1)
        targets = np.ones((1, self.matrix.shape[1])) if multipliers is None else multipliers
        return combination(self.matrix, self.conditioning, targets)

    def constant(self) -> Array | None:
        weights = self.holds(None)
        return None if weights is None else weights[:, 0]

    def aliases(self) -> Array | None:
        return None if self.kept.all() else self.holds(self._candidates[~self.kept])


def _anchor(term: TermLayout, columns: Columns, span: _Span, kept: Array | None = None) -> TermLayout:
    """Settle an estimated term's basis, which includes a constant only where the linear part can take it back."""
    curve, multipliers = term.curve, term.multipliers(columns)
    if kept is None:
        kept = np.arange(1 if multipliers is None else len(multipliers))
    if not len(kept):
        return replace(term, kept=())
    absorbed = span.holds(None if multipliers is None else multipliers[kept]) if curve.can_anchor else None
    curve.require_estimable(columns.x[term.label], absorbed is not None)
    if multipliers is not None and len(kept) < len(multipliers):
        term = replace(term, aliases=combination(multipliers[kept], None, np.delete(multipliers, kept, axis=0)))
    return replace(
        term, kept=tuple(kept.tolist()), absorbed=absorbed, centred=absorbed is not None and curve.may_centre
    )


def _independent_multipliers(predictor: Predictor, strata: Array | None) -> list[Array]:
    """For each term, the multipliers whose curve, at an arbitrary shape, is not aliased with what comes before."""
    n = predictor.linear.shape[1]
    if not predictor.terms:
        return []
    tried = [slice(None)] if n < 2 * _GLANCE or strata is not None else [slice(None, None, n // _GLANCE), slice(None)]
    for rows in tried:
        curves = []
        for k, term in enumerate(predictor.terms):
            curve = np.exp(term.u[rows] * ((1.37 + 0.61 * k) % 2.3 + 0.4) / term.basis.reach)[None]
            curves.append(curve if term.multipliers is None else curve * term.multipliers[:, rows])
        linear = predictor.linear[0 if strata is None else 1 :, rows]
        kept = independent(np.concatenate((linear, *curves)), strata)[0][len(linear) :]
        if kept.all():
            break
    return np.split(kept, np.cumsum([len(curve) for curve in curves])[:-1])

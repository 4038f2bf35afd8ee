"""Choosing a layout for the fitted rows: what is aliased, what spans a constant, and where centring is harmless."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._engine.predictor import Predictor
from .._formula.design import Columns, Design
from .._maths.levels import Levels
from .._maths.rank import combination, conditioning, independent
from .._terms.term import Curve
from .._types import Array
from .layout import Layout, Link, Role, SummandLayout, TermLayout, kept_multipliers
from .products import ProductLayout, with_products

_GLANCE = 4000  # rows on which independence is tried first
_MOST_SMOOTH_COLUMNS = 1200  # in a predictor; a fit then takes about a minute


def arrange(
    design: Design,
    columns: Columns,
    index: pd.Index,
    frequency: Array | None,
    strata: Levels | None,
    offset: Array | None,
    roles: Mapping[str, Role] | None = None,
    measured: Mapping[str, Curve] | None = None,
    absorbed: bool = False,
) -> tuple[Layout, Predictor]:
    """The layout, and its predictor on these rows. The `measured` curves are not measured again.

    With `strata`, the first column is an intercept that the likelihood ignores, as it does any constant within them.
    If they are `absorbed`, their effects are estimated, and can take back a term's constant as linear columns can.
    """
    terms = []
    for label, factor in design.curves.items():
        role = (roles or {}).get(label, Role.FIXED if factor.term.is_fixed else Role.ESTIMATED)
        curve = (measured or {}).get(label) or factor.term.measure(
            label, factor.expression.code, columns.x[label], index, frequency
        )
        terms.append(TermLayout(curve, role))
    if any(term.role is Role.FIXED for term in terms):
        plain = _Span(design, columns.linear, strata, absorbed)
        terms = [
            replace(term, centred=_may_centre(term, design) and plain.holds(term.multipliers(columns)) is not None)
            if term.role is Role.FIXED
            else term
            for term in terms
        ]
    products = [
        ProductLayout(label, tuple(term for term in terms if term.label in labels))
        for label, labels in design.products.items()
    ]
    products.sort(key=lambda product: len(product.shaped))  # each may lean on simpler ones
    unsettled, smooths = (
        with_products(Layout(design, tuple(terms), np.zeros(0, bool)), products),
        _smooths(terms, design),
    )
    candidates = unsettled.candidates(columns)
    span = _Span(design, candidates, strata, absorbed, unsettled.penalised() if smooths else None)
    for term in smooths:
        if span.holds(term.multipliers(columns)) is None:
            raise ValueError(
                f"{term.label} is centred, so it needs an intercept, or a term for every level of a factor. Take the "
                "'0 +' or '- 1' out of the formula."
            )

    def settled(kept: Mapping[str, Array]) -> tuple[Layout, Predictor]:
        own = [_anchor(t, design, columns, span, kept.get(t.label)) if t.shaped else t for t in terms]
        linked: list[ProductLayout] = []
        for product in products:
            simpler: list[SummandLayout] = [*own, *linked]
            linked.append(
                _link(product, columns, span, kept.get(product.label), simpler) if product.shaped else product
            )
        linear = span.kept, span.conditioning, span.aliases(), span.constant()
        layout = with_products(Layout(design, tuple(own), *linear), linked)
        return layout, layout.predictor(columns, offset, candidates)

    layout, predictor = settled({})
    unpenalised = Predictor(predictor.linear[span.plain], predictor.terms) if smooths else predictor
    masks = _independent_multipliers(unpenalised, strata)
    if all(mask.all() for mask in masks):
        return layout, predictor
    return settled({term.label: np.flatnonzero(mask) for term, mask in zip(layout.estimated, masks, strict=True)})


class _Span:
    """The independent ones among some columns, and what they can express.

    A penalty determines its own columns, so those are kept as they are unless they are all 0, and express nothing.
    """

    def __init__(
        self, design: Design, candidates: Array, strata: Levels | None, absorbed: bool, penalised: Array | None = None
    ) -> None:
        self._candidates, candidates = candidates, candidates if penalised is None else candidates[~penalised]
        self._absorbed = strata if absorbed else None
        self._has_intercept = any(column.term == "Intercept" for column in design.columns_of(None)[:1])
        if max(candidates.max(initial=0), -candidates.min(initial=0)) > 1e150 or np.isnan(candidates[:, :1]).any():
            raise ValueError("A column of the model exceeds 1e150. Rescale its variable, or use a smaller fixed power.")
        if strata is None:
            self.kept, comfortable = independent(candidates)
        else:
            self.kept, comfortable = np.append(True, independent(candidates[1:], strata)[0]), False
        self.matrix = candidates if self.kept.all() else candidates[self.kept]
        self.conditioning = self._conditioner = None if comfortable else conditioning(self.matrix)
        self.plain = np.ones(len(self.matrix), bool)  # among the kept columns
        if penalised is not None:
            kept = penalised & self._candidates.any(axis=1)
            kept[~penalised] = self.kept
            self.kept, self.plain = kept, ~penalised[kept]
            if self._conditioner is not None:
                self.conditioning = np.eye(len(self.plain))
                self.conditioning[np.ix_(self.plain, self.plain)] = self._conditioner

    def holds(self, multipliers: Array | None) -> Array | None:
        """As `_sums`, but for whatever absorbed effects can express."""
        weights = self._sums(multipliers)
        if weights is not None or multipliers is None or self._absorbed is None:
            return weights
        weights, within = np.zeros((len(self.plain), len(multipliers))), self._absorbed.within(multipliers)
        if within.any():
            columns = self._absorbed.within(self.matrix[1:])
            if (found := combination(columns, conditioning(columns), within)) is None:
                return None
            weights[np.flatnonzero(self.plain)[1:]] = found
        return weights

    def _sums(self, multipliers: Array | None) -> Array | None:
        """The multipliers (None is a column of ones) as sums of the kept columns, or None if they are not."""
        if multipliers is None and self._has_intercept:
            return np.eye(len(self.plain), 1)
        targets = np.ones((1, self.matrix.shape[1])) if multipliers is None else multipliers
        if (found := combination(self.matrix, self._conditioner, targets)) is None:
            return None
        weights = np.zeros((len(self.plain), len(targets)))
        weights[self.plain] = found
        return weights

    def constant(self) -> Array | None:
        weights = self.holds(None)
        return None if weights is None else weights[:, 0]

    def aliases(self) -> Array | None:
        return None if self.kept.all() else self._sums(self._candidates[~self.kept])


def _smooths(terms: Sequence[TermLayout], design: Design) -> list[TermLayout]:
    smooths = [term for term in terms if term.is_smooth]
    if (size := sum(term.degree * len(design.columns_of(term.label)) for term in smooths)) > _MOST_SMOOTH_COLUMNS:
        raise ValueError(
            f"{', '.join(term.label for term in smooths)} would have {size} columns, and the limit is "
            f"{_MOST_SMOOTH_COLUMNS}. Lower k=, merge levels, or use fewer smooths."
        )
    return smooths


def _may_centre(term: TermLayout, design: Design) -> bool:
    """A variable has one form wherever it appears, and a product is reported as it stands."""
    return term.curve.may_centre and not any(term.label in labels for labels in design.products.values())


def _kept(multipliers: Array | None, kept: Array | None) -> tuple[tuple[int, ...], Array | None]:
    """The numbers of the multipliers to keep, by default all, and the others as sums of those."""
    count = 1 if multipliers is None else len(multipliers)
    if kept is None:
        return tuple(range(count)), None
    if multipliers is None or len(kept) in (0, count):
        return tuple(kept.tolist()), None
    return tuple(kept.tolist()), combination(multipliers[kept], None, np.delete(multipliers, kept, axis=0))


def _anchor(term: TermLayout, design: Design, columns: Columns, span: _Span, chosen: Array | None) -> TermLayout:
    """Settle an estimated term's basis, which includes a constant only where the linear part can take it back."""
    kept, aliases = _kept(term.multipliers(columns), chosen)
    if not kept:
        return term
    term = replace(term, kept=kept, aliases=aliases)
    absorbed = span.holds(kept_multipliers(term, columns)) if term.curve.can_anchor else None
    term.curve.require_estimable(columns.x[term.label], absorbed is not None)
    return replace(term, absorbed=absorbed, centred=absorbed is not None and _may_centre(term, design))


def _link(
    product: ProductLayout, columns: Columns, span: _Span, chosen: Array | None, simpler: Sequence[SummandLayout]
) -> ProductLayout:
    """Settle a product's basis: anchor as many factors as the `simpler` terms and the linear part can make up for."""
    kept, aliases = _kept(product.multipliers(columns), chosen)
    if not kept:
        return product
    product = replace(product, kept=kept, aliases=aliases)
    shaped, multipliers = product.shaped, kept_multipliers(product, columns)
    ones = np.ones((1, columns.linear.shape[1]))

    def link(dropped: tuple[int, ...]) -> Link | None:
        rest = [factor.label for i, factor in enumerate(shaped) if i not in dropped]
        if not rest:
            return None if (weights := span.holds(multipliers)) is None else Link(None, weights, dropped)
        for target in simpler:
            if target.kept and [factor.label for factor in target.shaped] == rest:
                theirs, ours = (ones if m is None else m for m in (kept_multipliers(target, columns), multipliers))
                if (weights := combination(theirs, conditioning(theirs), ours)) is not None:
                    return Link(target.label, weights, dropped)
        return None

    anchored: list[int] = []
    for i in (i for i, factor in enumerate(shaped) if factor.curve.can_anchor):
        subsets = (others for size in range(len(anchored) + 1) for others in itertools.combinations(anchored, size))
        needed = [link((*others, i)) for others in subsets]
        if all(needed):
            anchored.append(i)
            product = replace(product, links=(*product.links, *filter(None, needed)))
    if not anchored and product.exponentials and (whole := link(tuple(range(len(shaped))))):
        product = replace(product, links=(whole,), levelled=True)
    for i, factor in enumerate(shaped):
        factor.curve.require_estimable(columns.x[factor.label], i in anchored)
    return product


def _independent_multipliers(predictor: Predictor, strata: Levels | None) -> list[Array]:
    """For each term, the multipliers whose curve, at an arbitrary shape, is not aliased with what comes before."""
    n = predictor.linear.shape[1]
    if not predictor.terms:
        return []
    tried = [slice(None)] if n < 2 * _GLANCE or strata is not None else [slice(None, None, n // _GLANCE), slice(None)]
    powers: dict[str | None, float] = {}  # terms that have one power must have it here too
    for factor in (factor for term in predictor.terms for factor in term.factors):
        key, shape = factor.shared or factor.label, ((1.37 + 0.61 * len(powers)) % 2.3 + 0.4) / factor.basis.reach
        powers[key] = min(powers.get(key, np.inf), shape / factor.unit)
    for rows in tried:
        curves = []
        for term in predictor.terms:
            curve = np.exp(sum(f.u[rows] * (f.unit * powers[f.shared or f.label]) for f in term.factors))[None]
            curves.append(curve if term.multipliers is None else curve * term.multipliers[:, rows])
        linear = predictor.linear[0 if strata is None else 1 :, rows]
        kept = independent(np.concatenate((linear, *curves)), strata)[0][len(linear) :]
        if kept.all():
            break
    return np.split(kept, np.cumsum([len(curve) for curve in curves])[:-1])

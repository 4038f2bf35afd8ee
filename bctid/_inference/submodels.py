"""The terms of a fit's formulas, and the same model without some of them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._engine.covariance import CovarianceType
from .._engine.newton import Status
from .._fit.fit import Fit, lasting
from .._fit.problem import Problem, pose
from .._fit.solving import solve, solve_beside
from .._formula.design import Block, Columns, Design
from .._rows.sample import Sample
from .._rows.ties import indicators

_INTERCEPT = Block("Intercept", (), ("Intercept",))


class FormulaTerm(NamedTuple):
    """A term such as bt(x):C(g)."""

    predictor: int
    factors: frozenset[str]  # with the labels of its special terms
    curves: frozenset[str]  # those labels, prefixed
    variables: frozenset[str]

    def contains(self, other: FormulaTerm) -> bool:
        return self.predictor == other.predictor and self.factors > other.factors


def formula_terms(fit: Fit) -> Mapping[str, FormulaTerm]:
    """By prefixed name, in the order of the columns. Intercepts are left out."""
    return fit.remembered("formula terms", lambda: _formula_terms(fit))


def _formula_terms(fit: Fit) -> dict[str, FormulaTerm]:
    terms, specification = {}, fit.structure.specification
    for k, (design, prefix) in enumerate(zip(specification.designs, specification.prefixes, strict=True)):
        expressions = dict(zip((*design.factors, *design.curves), design.expressions, strict=True))
        factors: dict[str, set[str]] = {}
        for block in design.blocks:
            factors.setdefault(block.term, set()).update((name for name, _ in block.factors), design.curves_in(block))
        for name, own in factors.items():
            if own:
                curves = frozenset(prefix + label for label in own & design.curves.keys())
                variables = frozenset(variable for label in own for variable in expressions[label].variables)
                terms[prefix + name] = FormulaTerm(k, frozenset(own), curves, variables)
    return terms


def containing(fit: Fit, name: str) -> list[str]:
    """The interactions that a term is part of."""
    terms = formula_terms(fit)
    return [other for other, term in terms.items() if term.contains(terms[name])]


@lasting("markers")
def markers(fit: Fit) -> dict[str, tuple[str, ...]]:
    """The columns that only say whether a zero=True term's argument is above 0, each with that argument's variables."""
    found = indicators(fit.sample) if fit.has_data else {}
    return {name: tuple(indicator.argument.variables) for name, indicator in found.items()}


def with_markers(fit: Fit, variables: Collection[str]) -> set[str]:
    """The variables, and the columns that move with them."""
    return {*variables, *(name for name, marked in markers(fit).items() if set(marked) & set(variables))}


def terms_of(fit: Fit, variable: str) -> list[str]:
    """Every term that changes when the variable does."""
    moved = with_markers(fit, [variable])
    return [name for name, term in formula_terms(fit).items() if term.variables & moved]


def is_settled(fit: Fit) -> bool:
    """Whether its likelihood has reached its height, even if a parameter that no longer matters has run away."""
    return fit.failure is None or fit.failure.code in (Status.DRIFTING.value, "not_finite")


def refit_without(fit: Fit, terms: Collection[str], covariance: CovarianceType) -> Fit:
    """The fit to the same rows without these terms. Every remaining power is estimated again."""
    sample = fit.sample.redesigned(lambda own: without_terms(own, terms))
    blocks = [block for design in sample.specification.designs for block in design.blocks]
    if fit.structure.extras or fit.structure.n_absorbed or len(blocks) > fit.structure.hides_intercept:
        return solve_beside(fit, pose(fit.family, sample, None, fit.problem), covariance)
    return solve(_without_effects(fit), covariance, fit.estimate.use_t)


def n_parameters(fit: Fit) -> int:
    """Those that are estimated."""
    return int(fit.problem.free.sum())


def _without_effects(fit: Fit) -> Problem:
    """A model with no parameter cannot be posed, so it is the fit's own with every coefficient held at 0."""
    assert fit.problem.data is not None
    box = fit.box.holding(slice(None), np.where(fit.objective.is_shape, fit.theta, 0.0))
    return replace(fit.problem, data=fit.problem.data._replace(box=box))


def without_terms(sample: Sample, terms: Collection[str]) -> Sample:
    specification, designs, columns = sample.specification, [], []
    for design, own, prefix in zip(specification.designs, sample.columns, specification.prefixes, strict=True):
        dropped = {block.term for block in design.blocks if prefix + block.term in terms}
        if dropped:
            design, own = _reduced_design(design, own, dropped)
        designs.append(design)
        columns.append(own)
    return replace(sample, specification=replace(specification, designs=tuple(designs)), columns=tuple(columns))


def _reduced_design(design: Design, columns: Columns, dropped: set[str]) -> tuple[Design, Columns]:
    def kept(curve: str | None) -> list[bool]:
        return [column.term not in dropped for column in design.columns_of(curve)]

    blocks, linear = [block for block in design.blocks if block.term not in dropped], columns.linear[kept(None)]
    # In "0 + g" the factor is also the constant, and its test must not ask whether the response is 0.
    if any(block.term in dropped and is_constant(block) for block in design.blocks):
        blocks, linear = [_INTERCEPT, *blocks], np.concatenate((np.ones((1, linear.shape[1])), linear))
    used = {label for block in blocks for label in (block.curve, *design.curves_in(block))}
    curves = {label: curve for label, curve in design.curves.items() if label in used}
    products = {label: factors for label, factors in design.products.items() if label in used}
    multipliers = {
        label: m if m is None else m[kept(label)] for label, m in columns.multipliers.items() if label in used
    }
    smaller = replace(design, curves=curves, blocks=tuple(blocks), products=products)
    return smaller, Columns(linear, {label: columns.x[label] for label in curves}, multipliers)


def is_constant(block: Block) -> bool:
    """Whether its columns are those of every level of its factors, which add up to a constant."""
    return block.curve is None and all(c is not None and c.shape[0] == c.shape[1] for _, c in block.factors)

"""What a selection chooses among: a formula's terms, the forms that each may take, and the formula of a choice."""

from __future__ import annotations

import ast
import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from patsy.parse_formula import parse_formula

from ..._formula.calls import called
from ..._formula.design import Design
from ..._formula.expression import parse
from ..._formula.parsing import split
from ..._inference.submodels import is_constant
from ..._rows.sample import Sample
from ..._terms.power import PowerTerm
from ..._terms.smooth import SmoothTerm
from ..._warnings import listed
from ..expand import allowed_degrees

POWERS = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 3.0)
_DEFAULT_DF = 4
_MOST_TERMS, _MOST_FORMS, _MOST_POWERS = 200, 10_000, 40  # a cycle then takes minutes


class Form(NamedTuple):
    degree: int
    powers: tuple[float, ...] | None = None  # None where the fit estimates them

    @property
    def is_curve(self) -> bool:
        return self not in (OUT, LINEAR)

    @property
    def hidden_df(self) -> int:
        """The powers that were chosen, though the fit takes them as known."""
        return self.degree if self.is_curve and self.powers else 0

    @property
    def kind(self) -> str:
        return f"degree {self.degree}" if self.is_curve else "linear" if self.degree else "dropped"

    def __str__(self) -> str:
        return f"({_numbers(self.powers)})" if self.is_curve and self.powers else self.kind


OUT, LINEAR = Form(0, ()), Form(1, (1.0,))  # a term that has no choice of power is LINEAR as it is written
Choice = tuple[Form, ...]  # a form for each item of the menu


@dataclass(frozen=True)
class Item:
    """One term of the formula."""

    name: str  # its variable's, if it has only that
    term: str  # as the user's design calls it
    factors: frozenset[str]
    degree: int = 0  # the most powers that it may have
    argument: str | None = None  # what they would be powers of
    options: tuple[tuple[str, str], ...] = ()  # the user's own in bt(), as text
    is_plain: bool = True  # its straight line needs no bt()
    is_kept: bool = False
    is_smooth: bool = False

    @property
    def label(self) -> str:
        return f"bt({self.argument})"

    def code(self, form: Form) -> str:
        if form == LINEAR and self.is_plain:
            return str(self.argument)
        options = [f"{name}={text}" for name, text in self.options if name != "init" or form.powers is None]
        if form.powers:
            options.insert(
                0, f"power={_numbers(form.powers)}" if form.degree == 1 else f"power=[{_numbers(form.powers)}]"
            )
        elif form.degree > 1:
            options.insert(0, f"degree={form.degree}")
        return f"bt({', '.join([str(self.argument), *options])})"


@dataclass(frozen=True)
class Menu:
    formula: str
    items: tuple[Item, ...]
    is_continuous: bool
    constant: frozenset[str] | None  # in "0 + g", the term that also supplies the constant

    @property
    def start(self) -> Choice:
        return (LINEAR,) * len(self.items)

    def forms(self, degree: int) -> list[Form]:
        if self.is_continuous:
            return [Form(degree)]
        every = (Form(degree, powers) for powers in itertools.combinations_with_replacement(POWERS, degree))
        return [form for form in every if form != LINEAR]

    def above(self, i: int) -> list[int]:
        """The interactions that an item is part of."""
        return [j for j, other in enumerate(self.items) if other.factors > self.items[i].factors]

    def below(self, i: int) -> list[int]:
        return [j for j, other in enumerate(self.items) if other.factors < self.items[i].factors]

    def marked(self) -> str:
        """The whole formula, with a fixed power for every term that may have one, so that its scale is measured."""
        return self.written(
            [Form(1, (0.5,)) if item.degree or item.term == item.label else LINEAR for item in self.items]
        )

    def written(self, choice: Sequence[Form]) -> str:
        pairs = list(zip(self.items, choice, strict=True))
        codes = {item.term: item.code(form) for item, form in pairs if item.argument and form != OUT}
        dropped = {item.factors for item, form in pairs if form == OUT}
        terms = [
            ":".join(codes.get(name, code) for name, code in zip(names, term, strict=True))
            for term, names in _terms_as_written(self.formula, {name for item in self.items for name in item.factors})
            if frozenset(names) not in dropped
        ]
        first = [] if () in split(self.formula).right or self.constant in dropped else ["0"]
        text = self.formula.replace("\n", " ").strip()  # as patsy counts positions
        left = text[: parse_formula(self.formula).token.origin.start].strip()
        return f"{left} ~ {' + '.join([*first, *dict.fromkeys(terms)]) or '1'}"


def read_menu(sample: Sample, is_continuous: bool, keep: Any, df: Any) -> Menu:
    formula, design = sample.specification.formula, sample.specification.designs[0]
    terms: dict[str, frozenset[str]] = {}
    for block in design.blocks:
        if own := {*(name for name, _ in block.factors), *design.curves_in(block)}:
            terms[block.term] = terms.get(block.term, frozenset()) | own
    if not terms:
        raise ValueError(f"{formula!r} has no terms to choose among. List the candidates on the right of '~'.")
    if len(terms) > _MOST_TERMS:
        raise ValueError(f"The formula has {len(terms)} terms, and the limit is {_MOST_TERMS}. Offer fewer candidates.")
    _require_margins(design, terms)
    place = {
        frozenset(own): i for i, (_, own) in enumerate(_terms_as_written(formula, frozenset().union(*terms.values())))
    }
    terms = dict(sorted(terms.items(), key=lambda pair: place.get(frozenset(pair[1]), len(place))))
    names, kept = _names(design, terms), [keep] if isinstance(keep, str) else keep
    if not isinstance(kept, Iterable):
        raise TypeError(f"keep must be a term's name or a list of them, not {keep!r}.")
    kept = list(kept)
    if unknown := [name for name in kept if name not in (*names, *names.values())]:
        raise ValueError(f"keep names {unknown[0]!r}, which is not one of the terms: {listed(names.values(), 30)}.")

    options = {_label(code): _options(code) for term in split(formula).right for code in term if called(code) == "bt"}
    distinct = {term: count for term in terms if (count := _count_distinct(sample, term)) is not None}
    written = {names[t]: 2 * design.curves[t].term.degree for t in distinct if "degree" in options.get(t, ())}
    degrees = allowed_degrees({names[term]: count for term, count in distinct.items()}, df, _DEFAULT_DF, written)
    smooths = {label for label, curve in design.curves.items() if isinstance(curve.term, SmoothTerm)}
    items = []
    for term, factors in terms.items():
        is_smooth = bool(factors & smooths)
        is_kept = is_smooth or term in kept or names[term] in kept
        if term not in distinct:
            items.append(Item(names[term], term, factors, is_kept=is_kept, is_smooth=is_smooth))
            continue
        degree, curve = degrees[names[term]], design.curves.get(term)
        expression = curve.expression if curve else design.factors[term].expression
        own_options = {k: text for k, text in options.get(term, {}).items() if k not in ("degree", "power")}
        if curve and isinstance(curve.term, PowerTerm) and 0 < len(curve.term.init) < degree and is_continuous:
            raise ValueError(f"{term}: init needs {degree} starting powers for {2 * degree} df. Give more, or degree=.")
        is_plain = expression.syntax.bare and not own_options.keys() - {"init"}
        items.append(
            Item(names[term], term, factors, degree, expression.code, tuple(own_options.items()), is_plain, is_kept)
        )
    _require_few(items, is_continuous)
    constant = next((terms[b.term] for b in design.blocks if b.term in terms and is_constant(b)), None)
    return Menu(formula, tuple(items), is_continuous, constant)


def _terms_as_written(formula: str, known: Collection[str]) -> list[tuple[tuple[str, ...], list[str]]]:
    """The code of each term's factors, and the names by which the design knows them."""
    return [(term, [code if code in known else _label(code) for code in term]) for term in split(formula).right if term]


def _count_distinct(sample: Sample, term: str) -> int | None:
    """The values that a power could tell apart; None for a term whose power is not to be chosen."""
    design, columns = sample.specification.designs[0], sample.columns[0]
    if term in design.curves:
        own, x = design.curves[term].term, columns.x[term]
        if type(own) is not PowerTerm or own.is_fixed or own.shared:
            return None
        return len(np.unique(x[x > 0] if own.zero else x))
    factor, names = design.factors.get(term), [column.name for column in design.columns_of(None)]
    if factor is None or factor.levels is not None or not factor.expression.syntax.bare or term not in names:
        return None
    if any(curve.expression.code == term and curve.term.call == "bt" for curve in design.curves.values()):
        return None
    return len(np.unique(columns.linear[names.index(term)]))


def _names(design: Design, terms: Iterable[str]) -> dict[str, str]:
    """x stands for bt(x), and g for C(g), unless another term would have that name too."""
    expressions, names = dict(zip((*design.factors, *design.curves), design.expressions, strict=True)), {}
    for term in terms:
        own = expressions.get(term)
        names[term] = own.variables[0] if own and own.variables and (own.syntax.bare or own.syntax.labelled) else term
    every = list(names.values())
    return {term: name if every.count(name) == 1 else term for term, name in names.items()}


def _require_margins(design: Design, terms: Mapping[str, frozenset[str]]) -> None:
    """Otherwise one interaction would hold a part of another, which would not stay when the first is dropped."""
    categorical = {name for name, factor in design.factors.items() if factor.levels is not None}
    for (one, own), (other, theirs) in itertools.combinations(terms.items(), 2):
        if (shared := own & theirs) and own ^ theirs <= categorical and shared not in terms.values():
            raise ValueError(
                f"{one} and {other} overlap, so they cannot be dropped one by one. Add the term that they share, "
                f"{':'.join(sorted(shared))}."
            )


def _require_few(items: Sequence[Item], is_continuous: bool) -> None:
    powers = sum(item.degree for item in items)
    forms = sum(math.comb(len(POWERS) + item.degree, item.degree) for item in items)
    if is_continuous and powers > _MOST_POWERS:
        problem = f"{powers} continuous powers to estimate, and the limit is {_MOST_POWERS}"
    elif not is_continuous and forms > _MOST_FORMS:
        problem = f"{forms} candidates in each cycle, and the limit is {_MOST_FORMS}"
    else:
        return
    raise ValueError(f"The selection would have {problem}. Lower df=, or offer fewer variables.")


def _call(code: str) -> ast.Call:
    node = parse(code.strip()).body
    assert isinstance(node, ast.Call)
    return node


def _label(code: str) -> str:
    """A special term without its options."""
    return f"{called(code)}({ast.get_source_segment(code.strip(), _call(code).args[0])})"


def _options(code: str) -> dict[str, str]:
    return {str(each.arg): str(ast.get_source_segment(code.strip(), each.value)) for each in _call(code).keywords}


def _numbers(powers: Sequence[float]) -> str:
    return ", ".join(f"{power:g}" for power in powers)

"""A formula's text, read into a response and terms whose names are bound. No data are evaluated here."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import patsy

from .._types import Array
from .expression import Expression, bind, syntax
from .grouping import refuse_grouping
from .special import (
    POWER_TERMS,
    BoxCoxOptions,
    PowerOptions,
    box_cox_options,
    called,
    power_options,
    read_call,
    refuse_nested,
)
from .table import Table

Terms = tuple[tuple[str, ...], ...]  # the code of each factor of each term; the intercept has none


class Sides(NamedTuple):
    left: Terms
    right: Terms


@dataclass(frozen=True)
class Response:
    """The left of '~'. `expressions` give one column each, or one pair of bounds if `censored`."""

    label: str
    expressions: tuple[Expression, ...]
    censored: bool = False
    box_cox: BoxCoxOptions | None = None
    levels: tuple[Any, ...] | None = None  # of an ordinal response

    @property
    def name(self) -> str:
        """The response without bc()."""
        return " + ".join(expression.code for expression in self.expressions)


@dataclass(frozen=True)
class PowerTerm:
    """A bt() or expo() factor."""

    label: str
    expression: Expression
    options: PowerOptions


class Right(NamedTuple):
    """The right of '~', with each factor under its name; special ones drop their options from it."""

    terms: Terms
    factors: dict[str, Expression]
    powers: dict[str, PowerTerm]


@lru_cache(maxsize=256)
def _split(formula: str) -> Sides:
    if "||" in formula:  # R's uncorrelated random effects, which are not even Python
        formula = re.sub(r"""("[^"]*"|'[^']*')|\|\|""", lambda found: found[1] or "|", formula)
    try:
        description = patsy.ModelDesc.from_formula(formula)
    except patsy.PatsyError as error:
        raise ValueError(f"The formula cannot be read: {error}") from error
    except RecursionError:
        raise ValueError(
            f"The formula has too many terms in one sum for patsy to read, about {formula.count('+') + 1}. Put them in "
            "brackets of up to 100 each, as in (x1 + ... + x100) + (x101 + ...), or pass a matrix as one term."
        ) from None
    left, right = (
        tuple(tuple(factor.code for factor in term.factors) for term in side)
        for side in (description.lhs_termlist, description.rhs_termlist)
    )
    return Sides(left, right)


def split(formula: Any) -> Sides:
    if not isinstance(formula, str):
        raise TypeError(f"The formula must be a string such as 'y ~ bt(x)', not {type(formula).__name__}.")
    return _split(formula)


def names_in(formula: str) -> list[str]:
    """Every variable name in the formula, the response's first."""
    return [name for side in split(formula) for term in side for code in term for name in syntax(code).names]


def read_response(formula: str, table: Table, namespace: Mapping[str, Any]) -> Response:
    terms = split(formula).left
    if not terms or any(len(term) != 1 for term in terms):
        raise ValueError(f"The formula {formula!r} needs a response on the left of '~', as in 'y ~ bt(x)'.")
    codes, box_cox = [term[0] for term in terms], None
    label = " + ".join(codes)
    if len(codes) == 1 and called(codes[0]) == "bc":
        call = read_call(codes[0], namespace)
        codes, box_cox, label = [call.argument], box_cox_options(call), call.label
    outer = called(codes[0]) if len(codes) == 1 else None
    censored = outer in ("cens", "interval")
    for code in codes:
        refuse_nested(code, label, (str(outer),) if censored else ())
    return Response(label, tuple(bind(code, table, namespace) for code in codes), censored, box_cox)


def read_right(formula: str, table: Table, namespace: Mapping[str, Any], force_intercept: bool) -> Right:
    factors: dict[str, Expression] = {}
    powers: dict[str, PowerTerm] = {}

    def name_of(code: str) -> str:
        if "|" in code:
            refuse_grouping(code, formula, table, namespace)
        if called(code) not in POWER_TERMS:
            refuse_nested(code, code)
            if code not in factors:
                factors[code] = bind(code, table, namespace)
            return code
        call = read_call(code, namespace)
        refuse_nested(call.argument, code)
        term = PowerTerm(call.label, bind(call.argument, table, namespace), power_options(call))
        # Q("x") and x are one variable.
        alike = (t for t in powers.values() if t.options.kind == call.name and _same(t.expression, term.expression))
        known = powers.setdefault(next(alike, term).label, term)
        if known.options != term.options:
            raise ValueError(
                f"{call.label} appears with conflicting options. A variable has one set of powers in a formula: "
                "repeat the same options in each of its terms, and use degree=2 for a second power."
            )
        return known.label

    terms = [tuple(dict.fromkeys(name_of(code) for code in term)) for term in split(formula).right]
    for term in terms:
        if sum(name in powers for name in term) > 1:
            raise ValueError(
                f"{':'.join(term)} multiplies two power terms, which is not supported. "
                "Fix one of the powers and write it as a plain term, such as I(x**2) or np.log(x)."
            )
    unique = {frozenset(term): term for term in [()] * force_intercept + terms}
    return Right(tuple(unique.values()), factors, powers)


def _same(one: Expression, other: Expression) -> bool:
    both_bare = one.syntax.bare and other.syntax.bare
    return one.variables == other.variables if both_bare else one.code == other.code


def respell(text: str, names: list[str]) -> str:
    """The text with each name spaced as patsy spaces it, so that bt(x/1000) finds bt(x / 1000)."""
    for name in names:
        if "(" in name and name not in text:
            pattern = r"\s*".join(re.escape(character) for character in name if not character.isspace())
            text = name.join(re.split(pattern, text))
    return text


def constraints(hypotheses: Any, names: list[str]) -> tuple[Array, Array]:
    """R and q of R @ params = q, from text such as 'bt(x).power = 1', a matrix or a pair."""
    if isinstance(hypotheses, tuple) and all(isinstance(part, str) for part in hypotheses):
        hypotheses = list(hypotheses)
    if isinstance(hypotheses, str):
        hypotheses = respell(hypotheses, names)
    elif isinstance(hypotheses, list) and all(isinstance(part, str) for part in hypotheses):
        hypotheses = [respell(part, names) for part in hypotheses]
    try:
        found = patsy.DesignInfo(names).linear_constraint(hypotheses)
    except patsy.PatsyError as error:
        raise ValueError(f"The hypothesis cannot be read: {error}\nThe parameters are {names}.") from error
    return found.coefs, found.constants.ravel()

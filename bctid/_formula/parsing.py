"""A formula's text, read into a response and terms whose names are bound. No data are evaluated here."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import patsy
import patsy.parse_formula

from .._data.table import Table
from .._responses.transform import ResponseTransform
from .._terms.smooth import SmoothTerm
from .._terms.term import SpecialTerm
from .._types import Array
from .._warnings import DataWarning, warn
from .binding import bind
from .calls import CENSORINGS, called, read_call, refuse_nested, terms_in, transforms_in
from .expression import Expression, parse, syntax
from .grouping import refuse_caret, refuse_grouping

Terms = tuple[tuple[str, ...], ...]  # the code of each factor of each term; the intercept has none
_LOGGED = re.compile(r"((np|numpy)\.)?log\([^()]*(\([^()]*\)[^()]*)*\)")
_IDENTITY = ResponseTransform()


class Sides(NamedTuple):
    left: Terms
    right: Terms


@dataclass(frozen=True)
class Response:
    """The left of '~'. `expressions` give one column each, or one pair of bounds if `censored`."""

    label: str
    expressions: tuple[Expression, ...]
    censored: bool = False
    transform: ResponseTransform = _IDENTITY
    levels: tuple[Any, ...] | None = None  # of an ordinal response

    @property
    def name(self) -> str:
        """The response without its transformation."""
        return " + ".join(expression.code for expression in self.expressions)

    @property
    def is_logarithm(self) -> bool:
        """Whether it is the natural logarithm of something, by its transformation or as it is written."""
        if not self.transform.is_identity:
            return self.transform.is_logarithm
        values = [self.name]
        if self.censored:
            call = parse(self.name).body
            assert isinstance(call, ast.Call)
            values = [ast.unparse(value) for value in call.args[: 2 if called(self.name) == "interval" else 1]]
        return bool(values) and all(_LOGGED.fullmatch(value) for value in values)


@dataclass(frozen=True)
class SpecialFactor:
    """A factor such as bt(x): its label, the expression inside it, and the kind of term with its options."""

    label: str
    expression: Expression
    term: SpecialTerm


class Right(NamedTuple):
    """The right of '~', with each factor under its name; special ones drop their options from it."""

    terms: Terms
    factors: dict[str, Expression]
    curves: dict[str, SpecialFactor]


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
    codes, transform = [term[0] for term in terms], _IDENTITY
    label = " + ".join(codes)
    if len(codes) == 1 and (kind := transforms_in(namespace).get(called(codes[0]) or "")):
        call = read_call(codes[0], kind.option_names, namespace)
        codes, transform, label = [call.argument], kind.read(call), call.label
    outer = called(codes[0]) if len(codes) == 1 else None
    censored = outer in CENSORINGS
    if outer in terms_in(namespace):
        raise ValueError(f"{label}: {outer}() is for covariates. To transform the response, use bc() or yj().")
    for code in codes:
        refuse_nested(code, label, namespace, (str(outer),) if censored else ())
        refuse_caret(code, table, namespace)
    return Response(label, tuple(bind(code, table, namespace) for code in codes), censored, transform)


def read_right(formula: str, table: Table, namespace: Mapping[str, Any], force_intercept: bool) -> Right:
    factors: dict[str, Expression] = {}
    curves: dict[str, SpecialFactor] = {}

    def name_of(code: str) -> str:
        if "|" in code:
            refuse_grouping(code, formula, table, namespace)
        if (kind := terms_in(namespace).get(called(code) or "")) is None:
            refuse_nested(code, code, namespace)
            refuse_caret(code, table, namespace)
            if code not in factors:
                factors[code] = bind(code, table, namespace)
            return code
        call = read_call(code, kind.option_names, namespace)
        refuse_nested(call.argument, code, namespace)
        refuse_caret(call.argument, table, namespace)
        factor = SpecialFactor(call.label, bind(call.argument, table, namespace), kind.read(call))
        # Q("x") and x are one variable.
        alike = (f for f in curves.values() if f.term.call == call.name and _same(f.expression, factor.expression))
        known = curves.setdefault(next(alike, factor).label, factor)
        if known.term != factor.term:
            raise ValueError(
                f"{call.label} appears with conflicting options. A variable has one form in a formula: repeat the same "
                f"options in each of its terms{'' if kind is SmoothTerm else ', and use degree=2 for a second power'}."
            )
        return known.label

    terms = [tuple(dict.fromkeys(name_of(code) for code in term)) for term in split(formula).right]
    _warn_of_idle_powers(formula)
    terms = _beside_smooths(terms, factors, curves)
    unique = {frozenset(term): term for term in ([(), *terms] if force_intercept else terms)}
    return Right(tuple(unique.values()), factors, curves)


def _warn_of_idle_powers(formula: str) -> None:
    """To patsy, ** crosses terms with each other, so x**2 is just x."""
    nodes = [patsy.parse_formula.parse_formula(formula)] if "**" in formula else []
    for node in nodes:
        nodes += node.args
        if node.type == "**" and node.args[0].type == "PYTHON_EXPR":
            base, power = (side.token.extra for side in node.args)
            warn(
                f"In a formula, {base}**{power} is read as just {base}. For a power, write I(x**{power}).", DataWarning
            )


def _beside_smooths(
    terms: list[tuple[str, ...]], factors: Mapping[str, Expression], curves: Mapping[str, SpecialFactor]
) -> list[tuple[str, ...]]:
    """A smooth is centred, so what multiplies it is a term too: s(x):g brings g, the level of each curve."""
    for label, smooth in curves.items():
        if not isinstance(smooth.term, SmoothTerm):
            continue
        for other in curves.values():
            if other is not smooth and any(label in term and other.label in term for term in terms):
                raise ValueError(
                    f"{label}:{other.label} is not available. A smooth can be multiplied by a factor or by a plain "
                    f"number, as in {label}:{other.expression.code}."
                )
            if other is not smooth and _same(other.expression, smooth.expression):
                raise ValueError(f"{label} can already take the shape of {other.label}. Keep one of the two.")
        for code in (code for code, plain in factors.items() if _same(plain, smooth.expression)):
            for term in (term for term in terms if label in term and code not in term):
                if (line := frozenset(term) - {label} | {code}) in map(frozenset, terms):
                    raise ValueError(
                        f"{':'.join(term)} includes the straight line {':'.join(sorted(line))}. Keep one of the two. "
                        "nonlinearity() tests the smooth against that line."
                    )
        levels = (tuple(name for name in term if name != label) for term in terms if label in term and len(term) > 1)
        terms = terms + [level for level in levels if frozenset(level) not in map(frozenset, terms)]
    return terms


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

"""The frozen formulas. Expressions are checked both on the way out and the way in."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from .._formula import safety
from .._formula.design import Block, Design
from .._formula.expression import Expression, Module
from .._formula.factors import Factor
from .._formula.parsing import Response, SpecialFactor
from .._formula.portable import CONTRASTS
from .._formula.stateful import State
from .._responses import TRANSFORMS
from .._responses.transform import ResponseTransform
from .._rows.sample import Specification
from .._terms import TERMS
from .codecs import FLAG, PLAIN, Codec, dict_of, optional, record, tuple_of
from .values import Encoder, refusal

_KNOTS = ("knots", "lower_bound", "upper_bound")
_SETTINGS = {
    "bs": (*_KNOTS, "degree", "include_intercept"),
    "extended_bs": (*_KNOTS, "degree", "include_intercept"),
    "cr": (*_KNOTS, "constraints"),
    "cc": (*_KNOTS, "constraints"),
    "te": ("constraints",),
    "affine": ("origin", "spread"),
}


def _write_state(state: State) -> dict[str, Any]:
    if state.kind not in _SETTINGS:
        raise safety.Unsafe("uses a stateful transform that is not patsy's")
    return {"kind": state.kind, **state.settings}


def _read_state(stored: dict[str, Any]) -> State:
    return State(stored["kind"], {name: stored[name] for name in _SETTINGS[stored["kind"]]})


def _imports(named: dict[str, Any]) -> dict[str, str]:
    found = {name: safety.import_name(value) for name, value in named.items()}
    return {name: lasting for name, lasting in found.items() if lasting}


_EXPRESSION = record(
    Expression,
    ("constants", "functions", "parts"),  # parts come from methods, which are never saved
    code=PLAIN,
    variables=tuple_of(),
    states=tuple_of(Codec(_write_state, _read_state)),
    row_by_row=FLAG,
)


def _write_expression(expression: Expression) -> dict[str, Any]:
    try:
        safety.check(expression)
        imports = _imports(expression.constants)
        contrasts = {
            name: {"name": type(value).__name__, "settings": vars(value)}
            for name, value in expression.constants.items()
            if type(value) in CONTRASTS.values()
        }
        constants = {name: value for name, value in expression.constants.items() if name not in {*imports, *contrasts}}
        if code := [name for name, value in constants.items() if isinstance(value, Module) or callable(value)]:
            raise safety.Unsafe(f"uses {code[0]}")
        stored = _EXPRESSION.write(expression)
    except safety.Unsafe as error:
        raise refusal(
            f"the term {expression.code} {error}, and a saved formula may hold only arithmetic, comparisons, numpy's "
            "ufuncs and patsy's built-ins (a column computed before the fit avoids this)"
        ) from None
    Encoder().encode({f"the term {expression.code}": constants})
    functions = _imports(expression.functions)
    return {**stored, "constants": constants, "contrasts": contrasts, "imports": imports, "functions": functions}


def _read_expression(stored: dict[str, Any]) -> Expression:
    try:
        imports, functions = (
            {name: safety.imported(lasting) for name, lasting in stored[key].items()}
            for key in ("imports", "functions")
        )
        contrasts = {name: CONTRASTS[each["name"]](**each["settings"]) for name, each in stored["contrasts"].items()}
        constants = {**stored["constants"], **contrasts, **imports}
        expression = _EXPRESSION.read(stored, constants=constants, functions=functions)
        safety.check(expression)
    except safety.Unsafe as error:
        raise safety.Unsafe(f"the term {stored['code']} {error}") from None
    return expression


_CHECKED = Codec(_write_expression, _read_expression)
_FACTOR = record(Factor, expression=_CHECKED, levels=optional(tuple_of()))


def _write_factor(factor: Factor) -> dict[str, Any]:
    stored = _FACTOR.write(factor)
    Encoder().encode({f"the term {factor.expression.code}": stored["levels"]})
    return stored


def _call(kinds: Mapping[str, Callable[..., object]]) -> Codec:
    """A special term or a transformation: the name of its call, and its options."""
    return Codec(
        lambda kind: {"call": kind.call, "options": dict(vars(kind))},
        lambda stored: kinds[stored["call"]](**stored["options"]),
    )


_FACTORS = dict_of(Codec(_write_factor, _FACTOR.read))
_DESIGN = record(
    Design,
    factors=_FACTORS,
    curves=dict_of(record(SpecialFactor, label=PLAIN, expression=_CHECKED, term=_call(TERMS))),
    blocks=tuple_of(record(Block, term=PLAIN, factors=tuple_of(tuple_of()), names=tuple_of(), curve=PLAIN)),
    products=dict_of(tuple_of()),
)
_RESPONSE = record(
    Response,
    label=PLAIN,
    expressions=tuple_of(_CHECKED),
    censored=FLAG,
    transform=_call({**TRANSFORMS, "": ResponseTransform}),
    levels=optional(tuple_of()),
)
_SPECIFICATION = record(
    Specification,
    text="formula",
    response=_RESPONSE,
    designs=tuple_of(Codec(_DESIGN.write, lambda stored: _DESIGN.read({"products": {}, **stored}))),
    predictor_names=tuple_of(),
    argument_columns=PLAIN,
    absorbed=_FACTORS,
    random=dict_of(_DESIGN),
)
_UNGROUPED: dict[str, Any] = {"absorbed": {}, "random": {}}  # what a file means that lacks these keys
SPECIFICATION = Codec(_SPECIFICATION.write, lambda stored: _SPECIFICATION.read({**_UNGROUPED, **stored}))

"""The frozen formulas and the layout of the parameters. Expressions are checked both on the way out and the way in."""

from __future__ import annotations

from typing import Any

from ..._engine.reporting import ResponseMap
from ..._formula import safety
from ..._formula.covariate import Covariate
from ..._formula.design import Block, Design
from ..._formula.expression import Expression, Module
from ..._formula.extrapolation import ExtendedSpline
from ..._formula.factors import Factor
from ..._formula.layout import Layout, Role, TermLayout
from ..._formula.parsing import PowerTerm, Response
from ..._formula.portable import CONTRASTS
from ..._formula.sample import Specification
from ..._formula.special import BoxCoxOptions, PowerOptions
from ..._formula.stateful import State
from ..._formula.structure import Structure
from ..._likelihoods.base import Extra
from ..._maths.scaling import BoxCoxScale, CovariateScale, ResponseScale
from .records import FLAG, PLAIN, Codec, dict_of, optional, record, tuple_of
from .values import Encoder, refusal

_KNOTS = ("knots", "lower_bound", "upper_bound")
_SETTINGS = {
    "bs": (*_KNOTS, "degree", "include_intercept"),
    "cr": (*_KNOTS, "constraints"),
    "cc": (*_KNOTS, "constraints"),
    "te": ("constraints",),
    "affine": ("origin", "spread"),
}


def _write_state(state: State) -> dict[str, Any]:
    transform = state.settings.get("transform")
    if isinstance(transform, ExtendedSpline):
        return {**_write_state(transform.spline), "kind": "extended_bs"}
    if state.kind not in _SETTINGS:
        raise safety.Unsafe("uses a stateful transform that is not patsy's")
    return {"kind": state.kind, **state.settings}


def _read_state(stored: dict[str, Any]) -> State:
    if stored["kind"] == "extended_bs":
        return State("custom", {"transform": ExtendedSpline(_read_state({**stored, "kind": "bs"}))})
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
        for name in (name for name, value in constants.items() if isinstance(value, Module) or callable(value)):
            raise safety.Unsafe(f"uses {name}")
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
        expression = _EXPRESSION.read(stored, constants=constants, functions=functions)  # type: ignore[call-arg]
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


_POWER_OPTIONS = record(
    PowerOptions,
    kind=PLAIN,
    degree=PLAIN,
    power=optional(tuple_of()),
    init=tuple_of(),
    zero=FLAG,
    shift=PLAIN,
    center=PLAIN,
    scale=PLAIN,
)
_DESIGN = record(
    Design,
    factors=dict_of(Codec(_write_factor, _FACTOR.read)),
    powers=dict_of(record(PowerTerm, label=PLAIN, expression=_CHECKED, options=_POWER_OPTIONS)),
    blocks=tuple_of(record(Block, term=PLAIN, factors=tuple_of(tuple_of()), names=tuple_of(), power=PLAIN)),
)
_RESPONSE = record(
    Response,
    label=PLAIN,
    expressions=tuple_of(_CHECKED),
    censored=FLAG,
    box_cox=optional(record(BoxCoxOptions, lmbda=PLAIN, shift=PLAIN, rescale=FLAG, scale=PLAIN)),
    levels=optional(tuple_of()),
)
SPECIFICATION = record(
    Specification,
    text="formula",
    response=_RESPONSE,
    designs=tuple_of(_DESIGN),
    predictor_names=tuple_of(),
    argument_columns=PLAIN,
)

_SCALE = record(CovariateScale, logarithmic=FLAG, origin=PLAIN, spread=PLAIN, low=PLAIN, high=PLAIN, fixed_zero=PLAIN)
_COVARIATE: Any = record(Covariate, ("term",), shift=PLAIN, scale=_SCALE, centre=PLAIN, has_zeros=FLAG)
_ROLES = {"estimated": Role.ESTIMATED, "fixed": Role.FIXED}
_TERM: Any = record(
    TermLayout,
    ("covariate",),
    role=Codec({role: name for name, role in _ROLES.items()}.__getitem__, _ROLES.__getitem__),
    centred=FLAG,
    kept=tuple_of(),
    absorbed=PLAIN,
    limits=tuple_of(),
    starts=tuple_of(tuple_of()),
    aliases=PLAIN,
)
_LAYOUT: Any = record(Layout, ("design", "terms"), kept=PLAIN, conditioning=PLAIN, aliases=PLAIN, constant=PLAIN)


def _write_layout(layout: Layout) -> dict[str, Any]:
    terms = {term.label: {**_TERM.write(term), "covariate": _COVARIATE.write(term.covariate)} for term in layout.terms}
    return {**_LAYOUT.write(layout), "terms": terms}


def _read_layout(stored: dict[str, Any], design: Design) -> Layout:
    terms = tuple(
        _TERM.read(term, covariate=_COVARIATE.read(term["covariate"], term=design.powers[label]))
        for label, term in stored["terms"].items()
    )
    return _LAYOUT.read(stored, design=design, terms=terms)


_IDENTITY = record(ResponseScale, origin=PLAIN, spread=PLAIN)
_BOX_COX = record(BoxCoxScale, origin=PLAIN, spread=PLAIN, shift=PLAIN, anchored=FLAG, rescale=FLAG, scale=PLAIN)
_RESPONSE_SCALE = Codec(
    lambda scale: {
        "box_cox": (bent := isinstance(scale, BoxCoxScale)),
        **(_BOX_COX if bent else _IDENTITY).write(scale),
    },
    lambda stored: (_BOX_COX if stored["box_cox"] else _IDENTITY).read(stored),
)
_EXTRA = record(Extra, name=PLAIN, log=FLAG, unit=PLAIN, in_response_units=FLAG, lower=PLAIN, upper=PLAIN, remedy=PLAIN)
_STRUCTURE: Any = record(
    Structure,
    ("specification", "layouts"),
    extras=tuple_of(_EXTRA),
    response=optional(record(ResponseMap, scale=_RESPONSE_SCALE, shape="q", constant=PLAIN)),
    hides_intercept=FLAG,
    prefixes=tuple_of(),
)


def write_structure(structure: Structure) -> dict[str, Any]:
    layouts = [_write_layout(layout) for layout in structure.layouts]
    return {"names": list(structure.names), "predictors": layouts, **_STRUCTURE.write(structure)}


def read_structure(stored: dict[str, Any], specification: Specification) -> Structure:
    layouts = tuple(_read_layout(*pair) for pair in zip(stored["predictors"], specification.designs, strict=True))
    return _STRUCTURE.read(stored, specification=specification, layouts=layouts)

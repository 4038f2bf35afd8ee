"""The parameters' names, and the columns and scales that give each its meaning."""

from __future__ import annotations

from typing import Any

from .._engine.likelihood import Extra
from .._formula.design import Design
from .._layout.layout import Layout, Role, TermLayout
from .._layout.structure import Structure
from .._layout.variances import VarianceMap
from .._responses.mapping import ResponseMap
from .._rows.sample import Specification
from .codecs import FLAG, PLAIN, Codec, optional, record, tuple_of

_TERM = record(
    TermLayout,
    ("curve",),
    role=Codec(lambda role: role.value, Role),
    centred=FLAG,
    kept=tuple_of(),
    absorbed=PLAIN,
    aliases=PLAIN,
)
_LAYOUT = record(Layout, ("design", "terms"), kept=PLAIN, conditioning=PLAIN, aliases=PLAIN, constant=PLAIN)
# An extra's limits and remedy belong to the solver, which has them again if the data are there.
_EXTRA = record(Extra, ("lower", "upper", "remedy"), name=PLAIN, log=FLAG, unit=PLAIN, in_response_units=FLAG)
_RESPONSE = record(ResponseMap, ("scale",), shape="q", constant=PLAIN, sigma_start=PLAIN, sigma_constant=PLAIN)
_ONE_SIGMA = {"sigma_start": None, "sigma_constant": None}  # what a file means that lacks these keys
_VARIANCES = record(VarianceMap, first=PLAIN, whitening=PLAIN, units=PLAIN, relative=FLAG)
_STRUCTURE = record(
    Structure,
    ("specification", "layouts", "response"),
    extras=tuple_of(_EXTRA),
    hides_intercept=FLAG,
    n_absorbed=PLAIN,
    variances=optional(_VARIANCES),
)


def write_structure(structure: Structure) -> dict[str, Any]:
    response = structure.response
    return {
        "names": list(structure.names),
        "predictors": [_write_layout(layout) for layout in structure.layouts],
        "response": None if response is None else {**_RESPONSE.write(response), "scale": dict(vars(response.scale))},
        **_STRUCTURE.write(structure),
    }


def read_structure(stored: dict[str, Any], specification: Specification) -> Structure:
    layouts = tuple(_read_layout(*pair) for pair in zip(stored["predictors"], specification.designs, strict=True))
    response = stored["response"]
    if response is not None:
        scale = specification.response.transform.restore(**response["scale"])
        response = _RESPONSE.read({**_ONE_SIGMA, **response}, scale=scale)
    structure: Structure = _STRUCTURE.read(
        {"n_absorbed": 0, "variances": None, **stored}, specification=specification, layouts=layouts, response=response
    )
    return structure


def _write_layout(layout: Layout) -> dict[str, Any]:
    terms = {term.label: {**_TERM.write(term), "curve": term.curve.measured()} for term in layout.terms}
    return {**_LAYOUT.write(layout), "terms": terms}


def _read_layout(stored: dict[str, Any], design: Design) -> Layout:
    terms = []
    for label, term in stored["terms"].items():
        factor = design.curves[label]
        terms.append(_TERM.read(term, curve=factor.term.restore(label, factor.expression.code, **term["curve"])))
    layout: Layout = _LAYOUT.read(stored, design=design, terms=tuple(terms))
    return layout

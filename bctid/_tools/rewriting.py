"""Finding a formula's plain numeric covariates, and replacing factors in its text."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from patsy.parse_formula import parse_formula

from .._data.columns import as_numbers
from .._data.table import Table
from .._formula.binding import gather
from .._formula.expression import syntax
from .._formula.parsing import names_in, read_response, read_right, split
from .._rows.sample import missing_by_name
from .._types import Array


class PlainCovariate(NamedTuple):
    code: str  # as the formula writes it, perhaps Q("name")
    values: Array  # in the complete rows


def continuous_factors(formula: str, data: Any, namespace: Mapping[str, Any]) -> dict[str, PlainCovariate]:
    """The numeric variables that stand alone as factors, by name."""
    table = Table(data, names_in(formula), namespace)
    right = read_right(formula, table, namespace, force_intercept=False)
    expressions = [*right.factors.values(), *(term.expression for term in right.curves.values())]
    if split(formula).left and not (response := read_response(formula, table, namespace)).censored:
        expressions += response.expressions
    variables = gather(expressions, table, namespace)
    complete = ~np.any(
        [np.zeros(len(table.index), bool), *missing_by_name(expressions, variables, table.index).values()], axis=0
    )
    found = {}
    for code, expression in right.factors.items():
        if syntax(code).bare and expression.variables:
            name = expression.variables[0]
            if variables[name].ndim == 1 and variables[name].dtype.kind in "fiu":
                found[name] = PlainCovariate(code, as_numbers(variables[name], name)[complete])
    return found


def rewrite(formula: str, replacements: Mapping[str, str]) -> str:
    """The formula with some factors on the right of '~' replaced, and the rest of its text as it was."""
    places, pending = [], [parse_formula(formula).args[-1]]
    while pending:
        node = pending.pop()
        pending += node.args
        if node.type == "PYTHON_EXPR" and node.token.extra in replacements:
            places.append((node.origin.start, node.origin.end, replacements[node.token.extra]))
    text = formula.replace("\n", " ").strip()  # as patsy counts positions
    for start, end, new in sorted(places, reverse=True):
        text = text[:start] + new + text[end:]
    return text

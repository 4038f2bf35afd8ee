"""R's notation for groups, ``(1 | subject)`` and ``x | id``, which Python would evaluate as a bitwise OR."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._data.columns import clean
from .._data.table import Table
from .._responses import TRANSFORMS
from .._terms import TERMS
from .binding import bind, gather
from .calls import called
from .expression import parse

_RANDOM = re.compile(r"\+?\s*(?<![\w)])\(((?:[^()|]|\([^()]*\))*)\|+((?:[^()|]|\([^()]*\))*)\)")
_SPECIAL = re.compile(rf"\b(?:{'|'.join([*TERMS, *TRANSFORMS])}|cens)\(\s*([^(),]+?)\s*(?:,[^()]*)?\)")


def refuse_grouping(code: str, formula: str, table: Table, namespace: Mapping[str, Any]) -> None:
    """Refuse an OR of anything but booleans outside I(), and give the call that was meant."""
    for bar in _bars(parse(code).body):
        if not all(_is_boolean(ast.unparse(side), table, namespace) for side in (bar.left, bar.right)):
            raise ValueError(
                f"In the formula, {ast.unparse(bar)} would be Python's bitwise OR, not a grouping. "
                f"{_as_random(formula) or _as_fixed(formula)} For a true OR, write I((a > 0) | (b > 0))."
            )


def _bars(node: ast.AST) -> Iterator[ast.BinOp]:
    if isinstance(node, ast.Lambda | ast.ListComp | ast.GeneratorExp):  # plainly meant as Python
        return
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "I":
        return
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr):
        yield node
    for child in ast.iter_child_nodes(node):
        yield from _bars(child)


def _as_random(formula: str) -> str | None:
    """The remedy for lme4's notation, if the formula has it."""
    found = _RANDOM.findall(formula)
    if not found:
        return None
    rest = re.sub(r"~\s*\+", "~", _RANDOM.sub("", formula)).strip()
    rest = f"{rest} 1" if rest.endswith("~") else rest
    slopes, grouping = (part.strip() for part in found[0])
    first, *inner = (_bare(name) for name in re.split(r"[/:]", grouping))
    arguments = f"groups={first!r}" if slopes == "1" else f"groups={first!r}, re_formula={'~ ' + slopes!r}"
    if len(found) == 1 and not inner:
        call = f"smf.mixedlm({_plain(rest)!r}, data, {arguments})"
    else:
        call = "smf.mixedlm, with the outermost factor as groups= and the others in vc_formula="
    return (
        f"bctid has no mixed models. Fit {rest!r} with fit(cov_type='cluster', cov_kwds={{'groups': {first!r}}}), "
        f"which allows for {first} in its errors. For a linear mixed model without powers, use statsmodels: {call}."
    )


def _as_fixed(formula: str) -> str:
    """The remedy for fixest's notation, in which a^b is the combinations of two factors."""
    rest, _, effects = formula.rpartition("|")
    if effects.count("(") != effects.count(")"):  # the bar is inside a call
        return "To absorb groups as fixed effects, add them as a term of their own, such as + C(id)."
    dummies = (":".join(f"C({_bare(name)})" for name in effect.split("^")) for effect in effects.split("+"))
    return f"To absorb the groups as fixed effects, write {' + '.join([rest.strip(), *dummies])!r}."


def _bare(name: str) -> str:
    return re.sub(r"^(?:C|factor)\((.*)\)$", r"\1", name.strip())


def _is_boolean(code: str, table: Table, namespace: Mapping[str, Any]) -> bool:
    if called(code) in TERMS or "^" in code:
        return False
    expression = bind(code, table, namespace)
    value = clean(expression.learn(gather([expression], table, namespace), None)[1])
    return isinstance(value, bool) or getattr(value, "dtype", np.dtype(object)).kind == "b"


def _plain(formula: str) -> str:
    """The formula without its powers and censoring."""
    while (plainer := _SPECIAL.sub(r"\1", formula)) != formula:
        formula = plainer
    return formula

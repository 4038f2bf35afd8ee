"""R's notation for groups, ``(1 | subject)`` and ``x | id``, which Python would evaluate as a bitwise OR."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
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
    """Refuse a factor that is an OR of anything but booleans, and give the call that was meant."""
    node = parse(code).body
    if isinstance(node, ast.Call) and called(code) in TERMS and node.args:
        node = node.args[0]
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr)):
        return
    if all(_is_boolean(ast.unparse(side), table, namespace) for side in (node.left, node.right)):
        return
    group = ast.unparse(node.right)
    problem = f"In the formula, {code} would be Python's bitwise OR, not a grouping by {group}."
    either = "For a true OR of two conditions, write I((a > 0) | (b > 0))."
    cluster = f"fit(cov_type='cluster', cov_kwds={{'groups': {group!r}}})"
    if random := _RANDOM.search(formula):
        rest = re.sub(r"~\s*\+", "~", _RANDOM.sub("", formula)).strip()
        rest += " 1" if rest.endswith("~") else ""
        slopes = "" if random[1].strip() == "1" else f", re_formula={'~ ' + random[1].strip()!r}"
        raise ValueError(
            f"{problem} bctid has no mixed models. Fit {rest!r} with {cluster}, which allows for the groups in its "
            f"errors, or add C({group}). For a linear mixed model without powers, use statsmodels: "
            f"smf.mixedlm({_plain(rest)!r}, data, groups={group!r}{slopes}). {either}"
        )
    rest, _, effects = formula.rpartition("|")
    dummies = " + ".join(f"C({effect.strip()})" for effect in effects.split("+"))
    if effects.count("(") != effects.count(")"):  # the bar is inside a call
        rest, dummies = formula.replace("|", ") + C(", 1), ""
    meant = f"{rest.strip()} + {dummies}" if dummies else rest
    raise ValueError(f"{problem} To absorb the groups as fixed effects, write {meant!r}. {either}")


def _is_boolean(code: str, table: Table, namespace: Mapping[str, Any]) -> bool:
    if called(code) in TERMS:
        return False
    expression = bind(code, table, namespace)
    value = clean(expression.learn(gather([expression], table, namespace), None)[1])
    return isinstance(value, bool) or getattr(value, "dtype", np.dtype(object)).kind == "b"


def _plain(formula: str) -> str:
    """The formula without its powers and censoring."""
    while (plainer := _SPECIAL.sub(r"\1", formula)) != formula:
        formula = plainer
    return formula

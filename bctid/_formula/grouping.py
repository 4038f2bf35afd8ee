"""R's notation for groups, ``(1 | subject)`` and ``x | id``, and for powers, ``x^2``, which is bitwise in Python."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import clean
from .._data.table import Table
from .._terms import TERMS
from .binding import bind, gather
from .calls import called
from .expression import parse

_RANDOM = re.compile(r"\+?\s*(?<![\w)])\(((?:[^()|]|\([^()]*\))*)\|+((?:[^()|]|\([^()]*\))*)\)")


def refuse_grouping(code: str, formula: str, table: Table, namespace: Mapping[str, Any]) -> None:
    """Refuse an OR of anything but booleans outside I(), and give the call that was meant."""
    for bar in _operations(parse(code).body, ast.BitOr, exempt="I"):
        if not all(_is_boolean(ast.unparse(side), table, namespace) for side in (bar.left, bar.right)):
            raise ValueError(
                f"In the formula, {ast.unparse(bar)} would be Python's bitwise OR, not a grouping. "
                f"{as_random(formula) or _as_fixed(formula)} For a true OR, write I((a > 0) | (b > 0))."
            )


def refuse_caret(code: str, table: Table, namespace: Mapping[str, Any]) -> None:
    """Refuse ^ between anything but booleans or 0/1 columns. For whole numbers, age^2 would run, and give nonsense."""
    carets = list(_operations(parse(code).body, ast.BitXor)) if "^" in code else []
    sides = (side for caret in carets for side in (caret.right, caret.left) if side not in carets)
    if not all(_is_boolean(ast.unparse(side), table, namespace, or_dummy=True) for side in sides):
        raise ValueError(
            f"In the formula, the ^ of {code} would be Python's bitwise XOR, not a power. Write a power with ** inside "
            "I(), as in I(x**2). For a true XOR, write np.bitwise_xor(a, b)."
        )


def refuse_bar_in_slopes(formula: str) -> None:
    """Refuse nlme's ``~ t | id``, or lme4's ``(t | id)``, as a formula for random effects."""
    if found := re.fullmatch(r"\s*~?\s*\(?((?:[^()|]|\([^()]*\))*)\|+([^()|]*)\)?\s*", formula):
        raise ValueError(
            f"A formula for random effects takes no grouping: write {'~ ' + found[1].strip()!r}, not {formula!r}, and "
            "name the groups in groups=."
        )


def _operations(node: ast.AST, operator: type[ast.operator], exempt: str = "") -> Iterator[ast.BinOp]:
    if isinstance(node, ast.Lambda | ast.ListComp | ast.GeneratorExp):  # plainly meant as Python
        return
    if isinstance(node, ast.Call) and ast.unparse(node.func) == exempt:
        return
    if isinstance(node, ast.BinOp) and isinstance(node.op, operator):
        yield node
    for child in ast.iter_child_nodes(node):
        yield from _operations(child, operator, exempt)


def as_random(formula: str) -> str | None:
    """The remedy for lme4's notation, if the formula has it."""
    found = _RANDOM.findall(formula)
    if not found:
        return None
    rest = re.sub(r"~\s*\+", "~", _RANDOM.sub("", formula)).strip()
    rest = f"{rest} 1" if rest.endswith("~") else rest
    terms = [(slopes.strip(), [_bare(name) for name in re.split(r"[/:]", grouping)]) for slopes, grouping in found]
    slopes, (outer, *inner) = min(terms, key=lambda term: len(term[1]))
    inner += [name for _, names in terms if outer in names for name in names if name != outer]
    if crossed := [names[0] for _, names in terms if outer not in names]:
        return (
            f"For random effects, use bctid.mixedlm or mixedglm with groups={outer!r}. If {crossed[0]} is nested in "
            f"it, add re_formula='1', vc_formula={{{crossed[0]!r}: '0 + C({crossed[0]})'}}. Crossed random effects "
            f"are not available, so otherwise add + C({crossed[0]}) to the formula."
        )
    components = {name: f"0 + C({name})" for name in inner}
    components.update({own: f"0 + {own}" for own in _uncorrelated(terms, outer, "||" in formula)})
    slopes = "1" if "||" in formula else slopes
    arguments = f"groups={outer!r}" + (f", re_formula={'~ ' + slopes!r}" if slopes != "1" or components else "")
    arguments += f", vc_formula={components!r}" if components else ""
    return (
        f"For random effects, write bctid.mixedlm({rest!r}, data, {arguments}). For counts or a binary response, use "
        "mixedglm with a family."
    )


def _uncorrelated(terms: list[tuple[str, list[str]]], outer: str, has_double_bar: bool) -> list[str]:
    """The slopes that lme4 would keep apart from the intercept: those before ||, or in a second bracket."""
    own = [slopes for slopes, names in terms if names == [outer]][0 if has_double_bar else 1 :]
    return [part.strip() for slopes in own for part in slopes.split("+") if part.strip() not in ("0", "1")]


def _as_fixed(formula: str) -> str:
    """The remedy for fixest's notation, in which a^b is the combinations of two factors."""
    rest, _, effects = formula.rpartition("|")
    if effects.count("(") != effects.count(")"):  # the bar is inside a call
        return "For fixed effects of groups, leave them out of the formula and pass their column, as in absorb='id'."
    factors = [[_bare(name) for name in effect.split("^")] for effect in effects.split("+")]
    names = ["_".join(parts) for parts in factors]
    columns = "".join(
        f" First set data[{name!r}] = data.groupby({parts}).ngroup()."
        for name, parts in zip(names, factors, strict=True)
        if len(parts) > 1
    )
    absorb = names if len(names) > 1 else names[0]
    return f"For fixed effects, fit {rest.strip()!r} with absorb={absorb!r} in ols, wls, glm or poisson.{columns}"


def _bare(name: str) -> str:
    return re.sub(r"^(?:C|factor)\((.*)\)$", r"\1", name.strip())


def _is_boolean(code: str, table: Table, namespace: Mapping[str, Any], or_dummy: bool = False) -> bool:
    if called(code) in TERMS or "^" in code:
        return False
    expression = bind(code, table, namespace)
    value = clean(expression.learn(gather([expression], table, namespace), None)[1])
    if or_dummy and np.ndim(value) and pd.Series(np.ravel(value)).dropna().isin([0, 1]).all():
        return True
    return isinstance(value, bool) or getattr(value, "dtype", np.dtype(object)).kind == "b"

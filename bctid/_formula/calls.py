"""The special calls of a formula, such as bt() and bc(): finding them, and evaluating their options."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from typing import Any

from .._data.options import Call
from .._responses import TRANSFORMS
from .._responses.transform import ResponseTransform
from .._terms import TERMS
from .._terms.term import SpecialTerm
from .binding import constant
from .expression import parse, syntax

CENSORINGS = ("cens", "interval")


def called(code: str) -> str | None:
    """The name of the function, if the whole expression is one call."""
    if not syntax(code).functions:
        return None
    body = parse(code).body
    return body.func.id if isinstance(body, ast.Call) and isinstance(body.func, ast.Name) else None


def read_call(code: str, allowed: tuple[str, ...], namespace: Mapping[str, Any]) -> Call:
    code = code.strip()
    node = parse(code).body
    assert isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
    name = node.func.id
    if len(node.args) != 1:
        raise ValueError(f"{code}: {name}() takes one variable, then named options ({', '.join(allowed)}).")
    options = {}
    for keyword in node.keywords:
        if keyword.arg not in allowed:
            text = f"{code}: {name}() has no option {keyword.arg!r}. Its options are {', '.join(allowed)}."
            if keyword.arg == "by" and name in TERMS:
                variable, by = ast.unparse(node.args[0]), ast.unparse(keyword.value).strip("'")
                text += f" For a curve at each level of {by}, write {name}({variable}):C({by})."
            raise ValueError(text)
        options[str(keyword.arg)] = constant(str(ast.get_source_segment(code, keyword.value)), namespace)
    return Call(name, str(ast.get_source_segment(code, node.args[0])), options)


def transforms_in(namespace: Mapping[str, Any]) -> dict[str, type[ResponseTransform]]:
    """The transformations of a response, by name, without those that yield to a function of the caller's."""
    return {
        name: kind for name, kind in TRANSFORMS.items() if not (kind.yields_to_caller and callable(namespace.get(name)))
    }


def terms_in(namespace: Mapping[str, Any]) -> dict[str, type[SpecialTerm]]:
    """As `transforms_in`, for the special terms."""
    return {name: kind for name, kind in TERMS.items() if not (kind.yields_to_caller and callable(namespace.get(name)))}


def refuse_nested(code: str, whole: str, namespace: Mapping[str, Any], allowed: tuple[str, ...] = ()) -> None:
    """Special calls mark a whole term or the whole response; they are not functions to compute with."""
    for name in syntax(code).functions:
        if name in terms_in(namespace):
            raise ValueError(
                f"{whole}: {name}() must be a term of its own on the right of '~', not inside another expression. "
                f"Put the expression inside it instead, as in {name}(x / 1000)."
            )
        if name in (*transforms_in(namespace), *CENSORINGS) and name not in allowed:
            raise ValueError(
                f"{whole}: {name}() must wrap the whole response on the left of '~', as in bc(cens(y)) ~ x. "
                "Use bt() for a covariate's power."
            )

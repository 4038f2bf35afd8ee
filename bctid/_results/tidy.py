"""The estimates as a plain frame."""

from __future__ import annotations

import ast
import re
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array

_LOGGED = re.compile(r"((np|numpy)\.)?log\([^()]*(\([^()]*\)[^()]*)*\)")


def tidy(results: Any, exponentiate: bool = False, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
    """The estimates, with their errors, tests and limits.

    Parameters
    ----------
    exponentiate : bool
        Whether to give the coefficients as ratios: of odds, rates, hazards, times or geometric means. Their limits
        are exponentiated too, their errors follow by the delta method, and their tests are of a ratio of 1. Powers,
        lambda and the parameters of the distribution stay as they are. A model with no such ratios is refused.
        The ratio for ``bt(x)`` is per unit of x**p; `effect` gives one between two values of x.
    alpha : float
        One minus the level of the limits.
    method : {"wald", "profile"}
        The limits of the powers and lambda, as in `conf_int`.

    Returns
    -------
    pandas.DataFrame
        A row for each parameter, and columns `estimate`, `se`, `statistic`, `pvalue`, `lower` and `upper`. With
        `exponentiate`, a last column `exponentiated` marks the rows that are ratios.
    """
    ratios = _log_ratios(results) if exponentiate else None
    columns = [results.params, results.bse, results.tvalues, results.pvalues, results.conf_int(alpha, method=method)]
    table = pd.concat(columns, axis=1).rename_axis("term")
    table.columns = ["estimate", "se", "statistic", "pvalue", "lower", "upper"]
    if ratios is not None:
        raised = ["estimate", "lower", "upper"]
        with np.errstate(over="ignore"):
            table.loc[ratios, raised] = np.exp(table.loc[ratios, raised])
        table.loc[ratios, "se"] *= table.loc[ratios, "estimate"]
        table["exponentiated"] = ratios
    return table


def _log_ratios(results: Any) -> Array:
    """Which parameters are logarithms of ratios."""
    structure = results._structure
    names = structure.specification.predictor_names
    if len(names) > 1:  # lms, whose links are logarithms but for nu's
        logged = [name != "nu" for name in names]
    else:
        logged = [results._effect_scale[2] or _has_logged_response(results)]
    in_logs = np.zeros(structure.reporting.size, bool)
    for span, flag in zip(structure.spans, logged, strict=True):
        in_logs[span] = flag
    if not in_logs.any():
        raise ValueError(
            f"The coefficients of this {results.model._title} model are not logarithms of ratios, so their "
            "exponentials mean nothing. exponentiate=True needs a log or logit link, or a logged response. "
            "effect() suits any model."
        )
    return np.array([p.kind == "coefficient" and in_logs[p.position] for p in structure.parameters])


def _has_logged_response(results: Any) -> bool:
    """Whether a model with an identity link describes the natural logarithm of something."""
    response = results._structure.specification.response
    if response.box_cox is not None:
        return response.box_cox.lmbda == 0 and not response.box_cox.rescale
    identity = results._structure.response is not None or getattr(results.model, "_link_name", "") == "identity"
    if identity and response.censored:
        call: Any = ast.parse(response.expressions[0].code.strip(), mode="eval").body
        values = call.args[: 2 if ast.unparse(call.func).endswith("interval") else 1]
        return bool(values) and all(_LOGGED.fullmatch(ast.unparse(value)) for value in values)
    return identity and _LOGGED.fullmatch(response.name) is not None

"""The estimates as a plain frame."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._fit.fit import Fit
from .._inference.intervals import parameter_table
from .._inference.untestable import warn_of_untestable
from .._types import Array


def tidy(fit: Fit, exponentiate: bool = False, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
    """The estimates, with their errors, tests and limits.

    The tests are Wald's. That of the coefficient of a `bt()` term is no test of association: use `anova`.

    Parameters
    ----------
    exponentiate : bool
        Whether to give the coefficients as ratios: of odds, rates, hazards, times or geometric means. Their limits
        are exponentiated too, their errors follow by the delta method, and their tests are of a ratio of 1. Powers,
        lambda and the parameters of the distribution stay as they are. A model with no such ratios is refused.
        The ratio for ``bt(x)`` is per unit of x**p, so it draws a warning: `effect_table` gives one between two values
        of x.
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
    ratios = _log_ratios(fit) if exponentiate else None
    table = parameter_table(fit, alpha, method).rename_axis("term")
    if ratios is not None:
        warn_of_untestable(fit, ratios, "ratios", "Use effect_table() for ratios, and anova() for tests.")
        raised = ["estimate", "lower", "upper"]
        with np.errstate(over="ignore"):
            table.loc[ratios, raised] = np.exp(table.loc[ratios, raised])
        table.loc[ratios, "se"] *= table.loc[ratios, "estimate"]
        table["exponentiated"] = ratios
    return table


def _log_ratios(fit: Fit) -> Array:
    """Which parameters are logarithms of ratios."""
    structure = fit.structure
    in_logs = np.zeros(structure.reporting.size, bool)
    for span, flag in zip(structure.spans, fit.family.log_ratios(fit), strict=True):
        in_logs[span] = flag
    if not in_logs.any():
        raise ValueError(
            f"The coefficients of this {fit.family.title} model are not logarithms of ratios, so their "
            "exponentials mean nothing. exponentiate=True needs a log or logit link, or a logged response. "
            "effect() suits any model."
        )
    return np.array([p.kind == "coefficient" and in_logs[p.position] for p in structure.parameters])

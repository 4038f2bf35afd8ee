"""What a summary says about each smooth."""

from __future__ import annotations

import pandas as pd

from .._fit.fit import Fit, Section
from .._inference.outcomes import Outcome, explanations, is_f
from .._inference.smooths import curve_test
from .._terms.smooth import AUTO


def smooth_table(fit: Fit) -> tuple[list[Section], list[str]]:
    """A row for each curve, and the notes on them."""
    smooths, rows, reasons = fit.structure.smooths, [], {}
    if not smooths:
        return [], []
    for name, smooth in smooths.items():
        effect, bends = (curve_test(fit, name, straight) or Outcome() for straight in (False, True))
        rows.append(
            [fit.problem.smoothness[name].edf, smooth.curve.power, effect.statistic, effect.pvalue, bends.pvalue]
        )
        if effect.reason and fit.converged:
            reasons[name] = effect.reason
    columns = ["edf", "power", "F" if is_f(fit) else "chi2", "P-value", "P-straight"]
    table = pd.DataFrame(rows, list(smooths), columns, float)
    note = (
        "A smooth's edf is 1 where it has no bends. Its P-value tests no effect, and P-straight tests a straight line "
        "in the variable itself. plot_partial() shows its curve."
    )
    if any(smooth.curve.term.power == AUTO for smooth in smooths.values()):
        note += " An estimated power adds 1 to the edf of the first smooth that has it."
    table = table.drop(columns="power") if table["power"].isna().all() else table
    return [("Smooth terms", table)], [*explanations("There is no test of", reasons), note]

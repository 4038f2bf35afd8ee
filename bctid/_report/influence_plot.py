"""The plot of each row's influence on the powers and lambda."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._fit.fit import Fit
from .._inference.deletion import case_name
from .._inference.influence import power_influence
from .._inference.profiles import profiled_names
from . import figures
from .figures import literal

_MOST_LABELS = 3
_NOTABLE = 0.5  # a change, in standard errors, that earns a label


def plot_power_influence(fit: Fit, refit: int | bool = 5, fig: Any = None) -> Any:
    """Plot what each power, and lambda, would be without each row, as `power_influence` gives it.

    A band reaches one standard error to each side of the estimate. The rows that move it most are labelled, and a
    dotted line marks a row without which the fit does not converge. Large data are thinned, but keep their extremes.

    Parameters
    ----------
    refit : int or bool
        How many of the most influential rows to refit. True refits them all.
    fig : matplotlib.figure.Figure, optional
        An empty figure to draw on.

    Returns
    -------
    matplotlib.figure.Figure
    """
    table, names = power_influence(fit, refit), profiled_names(fit)
    columns = 1 if len(names) < 4 else 2
    lines = -(-len(names) // columns)
    fig = figures.figure(fig, (7.0 * columns, 0.8 + 2.8 * lines))
    for k, name in enumerate(names):
        ax = fig.add_subplot(lines, columns, k + 1)
        _panel(ax, fit, table, name)
        if k == 0:
            figures.legend(ax)
    return fig


def _panel(ax: Any, fit: Fit, table: pd.DataFrame, name: str) -> None:
    kind, estimate, error = case_name(fit), fit.params[name], fit.estimate.errors[fit.names.get_loc(name)]
    values, exact = table[name].to_numpy(), table["refitted"].to_numpy()
    sizes = np.nan_to_num(np.abs(values - estimate) / error)
    ax.axhspan(estimate - error, estimate + error, color="C0", alpha=0.12, linewidth=0, label="± 1 standard error")
    ax.axhline(estimate, color="C0", linewidth=1.0, label=f"with every {kind}")
    shown = figures.thinned(np.where(np.isnan(values), estimate, values))
    rough = shown[~exact[shown]]
    figures.scatter(ax, rough, values[rough], np.zeros(len(rough), int))
    if exact.any():
        ax.scatter(np.flatnonzero(exact), values[exact], 24, color="C3", linewidths=0, zorder=3, label="refitted")
    style = {"xytext": (5, 0), "textcoords": "offset points", "va": "center", "fontsize": "small"}
    for case in np.argsort(-sizes)[:_MOST_LABELS]:
        if sizes[case] > _NOTABLE:
            ax.annotate(literal(table.index[case]), (case, values[case]), **style)
    for case in np.flatnonzero(np.isnan(values)):
        ax.axvline(case, color="C3", linestyle=":", label="no convergence without it")
        ax.annotate(literal(table.index[case]), (case, 0.95), xycoords=ax.get_xaxis_transform(), **style)
    if len(shown) < len(values):
        ax.set_title(f"Showing {len(shown):,} of {len(values):,} {kind}s.", fontsize="small")
    ax.margins(y=0.12)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel=f"position of the {kind} that is left out", ylabel=literal(name))

"""The table of effects as a forest plot."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._fit.fit import Fit
from .._types import Array
from .effect_table import effect_table
from .figures import axes, literal, logarithmic

_ROW_HEIGHT = 0.34  # inches
_MARGIN = 0.07  # of the range of the finite limits


def plot_effects(
    fit: Fit, at: Any = None, ref: Any = None, alpha: float = 0.05, ax: Any = None, *, level: str | None = None
) -> Any:
    """Draw `effect_table` as a forest plot, with its numbers beside it.

    Ratios are on a logarithmic axis. A limit that the data leave open ends in an arrow.

    Parameters
    ----------
    at, ref, alpha, level
        As in `effect_table`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    table, scale = effect_table(fit, at, ref, alpha, level=level), fit.family.effect_scale(fit)
    if table.empty:
        raise ValueError("The model has no covariates, so there are no effects to plot.")
    is_new = ax is None
    figure, ax = axes(ax)
    if is_new:
        figure.set_size_inches(8.5, 1.1 + _ROW_HEIGHT * (len(table) + 1))
    estimate, lower, upper = table[["estimate", "lower", "upper"]].to_numpy(float).T
    places, null = np.arange(len(table)), 1.0 if scale.is_ratio else 0.0
    left, right = _range(np.concatenate(([null], estimate, lower, upper)), scale.is_ratio)
    ax.axvline(null, color="0.6", linewidth=0.8)
    ax.hlines(places, np.clip(lower, left, right), np.clip(upper, left, right), color="C0")
    ax.plot(estimate, places, "s", color="C0", markersize=5)
    for end, is_open, marker in ((left, lower < left, "<"), (right, upper > right, ">")):
        ax.plot(np.full(is_open.sum(), end), places[is_open], marker, color="C0", clip_on=False)
    ax.set(
        xlim=(left, right), ylim=(len(table) - 0.5, -0.5), xlabel=f"{scale.name}, with {100 * (1 - alpha):g}% limits"
    )
    if scale.is_ratio:
        logarithmic(ax, "x")
    ax.set_yticks(places, [literal(f"{name}: {contrast}") for name, contrast in table.index])

    is_first = ~table.index.get_level_values("variable").duplicated()
    numbers = [
        _written(*row) + (_p_value(p) if first else "")
        for *row, p, first in zip(estimate, lower, upper, table["pvalue"], is_first, strict=True)
    ]
    beside = ax.secondary_yaxis("right")
    beside.set_yticks(places, numbers)
    beside.tick_params(length=0, pad=8)
    return figure


def _range(values: Array, is_ratio: bool) -> tuple[float, float]:
    with np.errstate(divide="ignore"):
        line = np.log(values) if is_ratio else values
    low, high = line[np.isfinite(line)].min(), line[np.isfinite(line)].max()
    margin = _MARGIN * (high - low) or 1.0
    ends = np.array([low - margin, high + margin])
    left, right = np.exp(np.clip(ends, -200, 200)) if is_ratio else ends
    return float(left), float(right)


def _written(*numbers: float) -> str:
    if np.isnan(numbers[0]):
        return "no estimate"
    texts = (f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:#.3g}".rstrip(".") for value in numbers)
    return "{} ({} to {})".format(*texts)


def _p_value(value: float) -> str:
    """Of the variable, so it is written once."""
    if np.isnan(value):
        return ""
    return ";  overall P < 0.001" if value < 0.001 else f";  overall P = {value:.3f}"

"""What the plots share. matplotlib is imported only when a plot is asked for."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._fit.fit import Fit
from .._types import Array

MOST_POINTS = 3000
_EXTREMES = 5
CENSORING = {1: ("v", "left-censored"), 2: ("^", "right-censored"), 3: ("s", "interval-censored"), 4: ("o", "censored")}


def pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install bctid's extra 'plot', or run: pip install matplotlib"
        ) from error
    return pyplot


def axes(ax: Any = None) -> tuple[Any, Any]:
    """The figure and the axes to draw on: the given ones, or new ones."""
    if ax is not None and not isinstance(ax, pyplot().Axes):
        raise TypeError(f"ax must be one matplotlib Axes to draw on, not {ax!r:.60}. Leave it out for a new figure.")
    return pyplot().subplots(layout="constrained") if ax is None else (ax.figure, ax)


def figure(fig: Any = None, size: tuple[float, float] = (9.0, 7.0)) -> Any:
    """The figure for several panels: the given one, or a new one."""
    if fig is not None and not hasattr(fig, "add_subplot"):
        raise TypeError(
            f"fig must be a matplotlib Figure to draw on, not {fig!r:.60}. Leave it out for a new one. To see the "
            "residuals along one variable, use plot_partial with its name."
        )
    return pyplot().figure(figsize=size, layout="constrained") if fig is None else fig


def literal(text: Any) -> str:
    """A user's text for a label, where dollar signs would otherwise start mathematics."""
    return str(text).replace("$", r"\$")


def logarithmic(ax: Any, side: str, linear_below: float | None = None) -> None:
    """Give side "x" or "y" a log scale whose ticks are plain numbers, and which reaches 0 if it is linear near it."""
    from matplotlib import ticker

    axis, set_scale = (ax.xaxis, ax.set_xscale) if side == "x" else (ax.yaxis, ax.set_yscale)
    if linear_below is None:
        set_scale("log")
    else:
        set_scale("symlog", linthresh=linear_below, linscale=0.4)
    ax.autoscale_view()
    low, high = sorted(axis.get_view_interval())
    start = low if linear_below is None else linear_below
    most = int(np.clip(axis.get_tick_space(), 4, 8))  # fewer in a small panel
    even = ticker.MaxNLocator(min(most, 6), steps=[1, 2, 5, 10]).tick_values(start, high)
    ticks = [tick for tick in (even if high < 3 * start else _round_ticks(start, high, most)) if start <= tick <= high]
    axis.set_major_locator(ticker.FixedLocator(ticks if linear_below is None else [0.0, *ticks]))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_locator(ticker.NullLocator())


def _round_ticks(low: float, high: float, most: int) -> Array:
    """The densest round numbers that leave room for their labels."""
    decades = 10 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    for steps in ((1, 1.5, 2, 3, 4, 5, 7), (1, 2, 5), (1, 3), (1,)):
        ticks = np.outer(decades, steps).ravel()
        if len(ticks := ticks[(ticks >= low) & (ticks <= high)]) <= most:
            break
    return ticks[:: len(ticks) // (most + 1) + 1]


def thinned(*columns: Array) -> Array:
    """The rows to draw: all of a small sample, or a fixed random part with the extremes of each column."""
    n = len(columns[0])
    if n <= MOST_POINTS:
        return np.arange(n)
    extremes = [np.argpartition(column, (_EXTREMES, n - _EXTREMES)) for column in columns]
    ends = [part for order in extremes for part in (order[:_EXTREMES], order[-_EXTREMES:])]
    return np.unique(np.concatenate([np.random.default_rng(0).choice(n, MOST_POINTS, replace=False), *ends]))


def binned(x: Array, y: Array, weights: Array | None) -> tuple[Array, Array]:
    """The means of x and of y in bins of x that hold about equally many rows."""
    usable = np.isfinite(x) & np.isfinite(y)
    x, y, weights = x[usable], y[usable], np.ones(usable.sum()) if weights is None else weights[usable]
    if not len(x):
        return x, y
    count = int(np.clip(len(x) ** 0.4, 3, 30))
    bins = np.searchsorted(np.unique(np.quantile(x, np.arange(1, count) / count)), x)
    totals = np.bincount(bins, weights)
    filled = totals > 0
    return np.bincount(bins, weights * x)[filled] / totals[filled], np.bincount(bins, weights * y)[filled] / totals[
        filled
    ]


def scatter(ax: Any, x: Array, y: Array, censoring: Array, colour: str = "0.35") -> None:
    """Points, of which the censored are open: `censoring` holds codes of `CENSORING`, and 0 for an exact row."""
    size, alpha = (16, 0.6) if len(x) < 500 else (7, 0.3)
    style = {"rasterized": len(x) > 1000, "zorder": 1}
    ax.scatter(x[censoring == 0], y[censoring == 0], size, color=colour, alpha=alpha, linewidths=0, **style)
    for code, (marker, label) in CENSORING.items():
        if (own := censoring == code).any():
            hollow = {"facecolors": "none", "edgecolors": colour, "linewidths": 0.7, "alpha": alpha + 0.15}
            ax.scatter(x[own], y[own], 1.4 * size, marker=marker, label=label, **hollow, **style)


def censoring_codes(fit: Fit) -> Array:
    """How each fitted row is censored."""
    censored, y = fit.family.censored(fit), fit.sample.y
    if censored is None:
        return np.zeros(len(y), int)
    return censored * (np.select([np.isneginf(y[:, 0]), np.isposinf(y[:, 1])], [1, 2], 3) if y.ndim == 2 else 4)


def legend(ax: Any) -> None:
    """A legend with each label once. Labels are taken as they are, even if they start with an underscore."""
    entries: dict[str, Any] = {}
    for artist in (*ax.lines, *ax.collections, *ax.patches):
        if not artist.get_label().startswith("_child") and artist.get_label() != "_nolegend_":
            entries.setdefault(artist.get_label(), artist)
    if entries:
        ax.legend(
            entries.values(), [f" {label}" if label.startswith("_") else label for label in entries], fontsize="small"
        )

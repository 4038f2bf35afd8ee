"""A picture of one variable's effect along another."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import as_numbers
from .._fit.fit import Fit
from .._prediction.effects import effect, modifiers, scale_of
from .._prediction.names import shown
from .._prediction.predictions import averaging_weights
from .._prediction.varied import weighted_quantiles
from .._rows import variables
from .._rows.rows import fitted_rows
from .._types import Array
from . import figures
from .figures import literal

_POINTS = 25
_TRIMMED = 0.01  # of the rows at each end, where a curve and its band would dwarf the rest
_MOST_CURVES = 10


def plot_effect_by(
    fit: Fit,
    variable: str,
    by: Any,
    at: Any = None,
    ref: Any = None,
    alpha: float = 0.05,
    *,
    ax: Any = None,
    **options: Any,
) -> Any:
    """Plot what `effect(variable, by=by)` gives, such as a treatment's hazard ratio along a covariate, with its limits.

    A ratio has a logarithmic axis, and a dotted line marks no effect. Ticks along the bottom show the fitted values.

    Parameters
    ----------
    variable : str
        The covariate whose effect is shown.
    by : str or dict
        The variable of the horizontal axis, or a dict that gives its values. A number's default values run from its
        1st to its 99th percentile. Further variables in the dict give a curve for each of their values.
    at, ref : optional
        As in `effect`; each value of `at` has a curve. For a number with many values, the defaults are its quartiles.
    alpha : float
        One minus the level of the pointwise limits.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    **options
        Further arguments of `effect`, such as `atexog`, `which` and `limits`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    name, wanted = variables.resolve(fit.structure.specification, variable), modifiers(fit, by)
    if not wanted:
        raise ValueError(f"by must name the variable along which to plot the effect of {name}.")
    along = next(iter(wanted))
    rows = fitted_rows(fit.sample_for("A plot of an effect"))
    x = as_numbers(rows.variables[along], along) if variables.levels(rows, along) is None else None
    if x is not None and len(np.unique(x)) == 2 and wanted[along] is None:
        x = None  # it is a factor in all but name
    if x is not None and wanted[along] is None:
        wanted[along] = _grid(x)
    if at is None and variables.levels(rows, name) is None:
        own, weights = as_numbers(rows.variables[name], name), averaging_weights(fit, None, rows)
        lower, upper = weighted_quantiles(own, weights, [0.25, 0.75]).tolist()
        if lower < upper and len(np.unique(own)) > 2:
            at, ref = upper, lower if ref is None else ref
    table = effect(fit, name, at, ref, alpha, by=wanted, **options)
    curves = _curves(table, name)
    fig, ax = figures.axes(ax)
    is_ratio = scale_of(fit, options.get("which")).is_ratio
    _frame(ax, pd.concat(curves.values()), is_ratio)
    for i, (label, curve) in enumerate(curves.items()):
        lower, upper = np.clip(curve[["lower", "upper"]].to_numpy(), *ax.get_ylim()).T
        if x is None:
            places = np.arange(len(curve)) + 0.5 * ((i + 0.5) / len(curves) - 0.5)
            ax.plot(places, curve["estimate"], "o", color=f"C{i}", label=literal(label))
            ax.vlines(places, lower, upper, color=f"C{i}", linewidth=2)
            ax.set_xticks(range(len(curve)), [literal(shown(level)) for level in curve.index])
            ax.set_xlim(-0.5, len(curve) - 0.5)
        else:
            order = np.argsort(places := curve.index.to_numpy(float))
            ax.plot(places[order], curve["estimate"].iloc[order], color=f"C{i}", linewidth=2, label=literal(label))
            ax.fill_between(places[order], lower[order], upper[order], color=f"C{i}", alpha=0.2, linewidth=0)
    if x is not None:
        ticks = np.unique(x[figures.thinned(x)])
        ticks = ticks[(places.min() <= ticks) & (ticks <= places.max())]
        ax.plot(ticks, np.full(len(ticks), 0.015), "|", color="0.35", transform=ax.get_xaxis_transform())
    title = f"With pointwise {100 * (1 - alpha):g}% {'Wald' if table.attrs['limits'] == 'wald' else 'profile'} limits."
    held = {**variables.fixing(rows, options.get("atexog")), "time": options.get("time")}
    if stated := [f"{key} = {shown(value)}" for key, value in held.items() if value is not None and not np.ndim(value)]:
        title += f" At {', '.join(stated)}."
    if (table["lower"] < ax.get_ylim()[0]).any() or (table["upper"] > ax.get_ylim()[1]).any():
        title += " Some run off the plot."
    ax.set_title(literal(textwrap.fill(title, 80)), fontsize="small")
    ax.set(xlabel=literal(along), ylabel=literal(table.attrs["scale"]))
    figures.legend(ax)
    return fig


def _grid(x: Array) -> Array:
    """Equal steps, and quantiles for where the rows are dense and a power bends most."""
    steps = np.linspace(_TRIMMED, 1 - _TRIMMED, _POINTS // 2)
    quantiles = np.quantile(x, steps)
    return np.unique(np.concatenate((quantiles, np.linspace(quantiles[0], quantiles[-1], _POINTS))))


def _curves(table: pd.DataFrame, name: str) -> dict[str, pd.DataFrame]:
    """Each curve by its label, indexed by the horizontal variable. The reference against itself is left out."""
    ref, others, curves = table.attrs["ref"], table.index.names[1:-1], {}
    rest = [key[1:] for key in table.index]
    for key in dict.fromkeys(key for key in rest if key[-1] != ref):
        held = "".join(f", {other} = {shown(value)}" for other, value in zip(others, key, strict=False))
        own = table[[each == key for each in rest]]
        curves[f"{name} = {shown(key[-1])} against {shown(ref)}{held}"] = own.set_axis(own.index.get_level_values(0))
    if not 0 < len(curves) <= _MOST_CURVES:
        raise ValueError(
            f"There are {len(curves)} curves to draw, and a plot takes 1 to {_MOST_CURVES}. Choose values of {name} "
            "other than ref with at=."
        )
    return curves


def _frame(ax: Any, table: pd.DataFrame, is_ratio: bool) -> None:
    """A vertical axis that holds the estimates, no effect, and all but the wildest limits."""
    with np.errstate(divide="ignore"):
        values = table[["estimate", "lower", "upper"]].to_numpy()
        values = np.log(values) if is_ratio else values
    core, every = (np.append(part[np.isfinite(part)], 0.0) for part in (values[:, 0], values))
    widths = np.ptp(values[np.isfinite(values).all(axis=1)], axis=1)
    room = max(3 * float(np.median(widths)) if len(widths) else 0.0, np.ptp(core))
    low, high = max(every.min(), core.min() - room), min(every.max(), core.max() + room)
    ends = np.array([low, high]) + np.array([-0.08, 0.05]) * (high - low or 1.0)
    ax.set_ylim(*(np.exp(np.clip(ends, -300, 300)) if is_ratio else ends))
    if is_ratio:
        figures.logarithmic(ax, "y")
    ax.axhline(1.0 if is_ratio else 0.0, color="0.35", linestyle=":", linewidth=1)

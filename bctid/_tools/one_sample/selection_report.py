"""The summary and the plots of `select_lambda`."""

from __future__ import annotations

import math
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from ..._report import figures
from ..._tables import Summary, TextTable
from ..._types import Array
from .forms import BoxCoxForm
from .objectives import Correlation, SortedSample

_MOST_LIMITS = 8
_MOST_VECTOR_POINTS = 5000


def summarise(
    form: BoxCoxForm, data: list[tuple[str, str]], choice: list[tuple[str, str]], table: pd.Series, note: str
) -> Summary:
    """The facts on the data beside those on the choice, then the objective's table."""
    sides = ([(f"{name}:", value) for name, value in facts] for facts in (data, choice))
    head = [[*left, *right] for left, right in zip_longest(*sides, fillvalue=("", ""))]
    grid = [["lambda", str(table.name)], *([f"{at:.6g}", f"{value:#.7g}"] for at, value in table.items())]
    return Summary(
        [TextTable(head, f"{form.title} power of one sample", pairs=True), TextTable(grid)],
        [text for text in (note, form.caveat) if text],
    )


def describe_sample(sample: SortedSample, n_missing: int) -> list[tuple[str, str]]:
    """The summary's lines on the data."""
    facts = [
        ("Data", sample.name),
        ("Sample size", f"{sample.size}" + (f" ({n_missing} missing left out)" if n_missing else "")),
    ]
    for side, limits in (("left", sample.left), ("right", sample.right)):
        if len(limits):
            levels = [f"{level:.10g}" for level in np.unique(limits)]
            many = f"{len(levels)} limits from {levels[0]} to {levels[-1]}"
            facts.append((f"Censored on the {side}", f"{len(limits)} ({len(limits) / sample.size:.1%})"))
            facts.append((f"Limits on the {side}", ", ".join(levels) if len(levels) <= _MOST_LIMITS else many))
    return facts if len(sample.detected) < sample.size else [*facts, ("Censored", "none")]


def draw_objective(
    curve: pd.Series,
    sample: SortedSample,
    best: tuple[float, float],
    interval: tuple[float, float] | None,
    alpha: float,
    ax: Any,
) -> Any:
    """The objective against lambda."""
    figure, ax = figures.axes(ax)
    ax.plot(curve.index, curve.to_numpy(), color="C0")
    ax.plot(*best, "o", color="C3", label=f"λ = {best[0]:.3g}")
    if interval is not None:
        left, right = np.clip(interval, curve.index[0], curve.index[-1])
        label = "{:g}% interval, {:.3g} to {:.3g}".format(100 * (1 - alpha), *interval)
        ax.axvspan(left, right, color="C0", alpha=0.12, linewidth=0, label=label)
    ax.set(xlabel="λ", ylabel=curve.name, title=f"{sample.form.title} power of {figures.literal(sample.name)}")
    ax.legend()
    return figure


def draw_quantiles(sample: SortedSample, scores: Array, powers: list[float], ax: Any, fig: Any) -> Any:
    """A normal Q-Q plot for each power."""
    if ax is not None and len(powers) > 1:
        raise ValueError(f"ax holds one plot, but there are {len(powers)} values. Pass fig= instead.")
    if ax is None:
        columns, rows = min(len(powers), 3), math.ceil(len(powers) / 3)
        figure = figures.figure(fig, (3.6 * columns, 3.4 * rows))
        panels = [figure.add_subplot(rows, columns, i + 1) for i in range(len(powers))]
    else:
        figure, panels = ax.figure, [ax]
    correlation = Correlation(sample, scores, squared=False)
    for panel, lmbda in zip(panels, powers, strict=True):
        plain, name = sample.form.plain(sample.detected, lmbda), figures.literal(sample.name)
        z = plain.forward(sample.detected)
        panel.plot(scores, z, "o", markersize=4, color="C0", rasterized=len(z) > _MOST_VECTOR_POINTS)
        slope = (scores - scores.mean()) @ (z - z.mean()) / (len(z) * scores.var())
        panel.plot(scores[[0, -1]], z.mean() + slope * (scores[[0, -1]] - scores.mean()), color="C3", linewidth=1)
        panel.set(xlabel="Normal quantile", title=f"λ = {lmbda:.3g}, PPCC = {correlation(lmbda):.4f}")
        if plain.divisor != 1:
            name = f"{sample.form.divided.format(name)} / {plain.divisor:.15g}"
        panel.set_ylabel(f"Transformed {name}")
    return figure

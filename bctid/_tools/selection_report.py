"""The summary and the plots of `select_lambda`."""

from __future__ import annotations

import html
import math
from typing import Any

import numpy as np
import pandas as pd

from .._maths.sample import log_ratio
from .._maths.scaling import box_cox
from .._types import Array
from .objectives import Correlation, Sample
from .samples import divisor

_MOST_LIMITS = 8
_MOST_VECTOR_POINTS = 5000


class Report:
    """A summary that prints as text, and shows as such in a notebook."""

    def __init__(self, facts: list[tuple[str, str]], table: pd.Series, note: str) -> None:
        width = max(len(name) for name, _ in facts) + 3
        head = [f"{name + ':':<{width}}{value}" for name, value in facts]
        grid = [f"{'lambda':>8}{table.name:>18}", *(f"{at:>8.6g}{value:>#18.7g}" for at, value in table.items())]
        rule = max(map(len, head))
        self._lines = ["Box-Cox power of one sample", "=" * rule, *head, "-" * rule, *grid, "=" * rule]
        self._lines += [f"Note: {note}"] if note else []

    def as_text(self) -> str:
        """The summary as plain text."""
        return "\n".join(self._lines)

    def as_html(self) -> str:
        """The summary as HTML."""
        return f"<pre>{html.escape(self.as_text())}</pre>"

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def describe_sample(sample: Sample, n_missing: int) -> list[tuple[str, str]]:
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
    curve: pd.Series, name: str, best: tuple[float, float], interval: tuple[float, float] | None, alpha: float, ax: Any
) -> Any:
    """The objective against lambda."""
    from .._results.figures import axes

    figure, ax = axes(ax)
    ax.plot(curve.index, curve.to_numpy(), color="C0")
    ax.plot(*best, "o", color="C3", label=f"λ = {best[0]:.3g}")
    if interval is not None:
        left, right = np.clip(interval, curve.index[0], curve.index[-1])
        label = "{:g}% interval, {:.3g} to {:.3g}".format(100 * (1 - alpha), *interval)
        ax.axvspan(left, right, color="C0", alpha=0.12, linewidth=0, label=label)
    ax.set(xlabel="λ", ylabel=curve.name)
    ax.set_title(f"Box-Cox power of {name}", parse_math=False)
    ax.legend()
    return figure


def draw_quantiles(sample: Sample, scores: Array, powers: list[float], ax: Any, fig: Any) -> Any:
    """A normal Q-Q plot for each power."""
    from .._results.figures import axes

    if ax is not None and len(powers) > 1:
        raise ValueError(f"ax holds one plot, but there are {len(powers)} values. Pass fig= instead.")
    figure, panels = (axes(ax)[0], [ax]) if ax is not None else _panels(len(powers), fig)
    correlation = Correlation(sample, scores, squared=False)
    for panel, lmbda in zip(panels, powers, strict=True):
        scale = divisor(sample.detected, lmbda)
        z = box_cox(log_ratio(sample.detected, scale), lmbda)
        panel.plot(scores, z, "o", markersize=4, color="C0", rasterized=len(z) > _MOST_VECTOR_POINTS)
        slope = (scores - scores.mean()) @ (z - z.mean()) / (len(z) * scores.var())
        panel.plot(scores[[0, -1]], z.mean() + slope * (scores[[0, -1]] - scores.mean()), color="C3", linewidth=1)
        panel.set(xlabel="Normal quantile", title=f"λ = {lmbda:.3g}, PPCC = {correlation(lmbda):.4f}")
        panel.set_ylabel(f"Transformed {sample.name}" + (f" / {scale:g}" if scale != 1 else ""), parse_math=False)
    return figure


def _panels(count: int, fig: Any) -> tuple[Any, list[Any]]:
    columns = min(count, 3)
    rows = math.ceil(count / columns)
    if fig is None:
        import matplotlib.pyplot as plt

        fig = plt.figure(figsize=(3.6 * columns, 3.4 * rows), layout="constrained")
    return fig, [fig.add_subplot(rows, columns, i + 1) for i in range(count)]

"""matplotlib, imported only when a plot is asked for."""

from __future__ import annotations

from typing import Any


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
    return pyplot().subplots(layout="constrained") if ax is None else (ax.figure, ax)


def figure(fig: Any = None, size: tuple[float, float] = (9.0, 7.0)) -> Any:
    """The figure for several panels: the given one, or a new one."""
    return pyplot().figure(figsize=size, layout="constrained") if fig is None else fig


def literal(text: Any) -> str:
    """A user's text for a label, where dollar signs would otherwise start mathematics."""
    return str(text).replace("$", r"\$")

"""The growth chart, the fitted density and the diagnostics of an `lms` fit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._fit.fit import Fit
from ..._prediction.names import stated
from ..._prediction.predictions import predict_quantile
from ..._prediction.predictors import fitted
from ..._report.figures import axes, figure, literal
from ..._rows.rows import fitted_rows
from ..._types import Array
from .by_range import ranged
from .extrapolation import covariate_names
from .family import as_probabilities, centiles_of
from .selection import checked_at, matching, row_weights

CENTILES = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)
_MIXED_ROWS = 400  # whose densities are averaged
_MOST_BINS = 80


def plot_centiles(fit: Fit, x: str | None = None, q: Any = CENTILES, at: Any = None, ax: Any = None) -> Any:
    """Draw the growth chart: centile curves over the data.

    The legend gives the share of the rows shown that lie below each centile of their own distribution.

    Parameters
    ----------
    x : str, optional
        The variable along the chart, such as age. It may be left out if the model has just one numeric variable.
    q : array_like
        The centiles, as in `centiles`.
    at : mapping, optional
        Values for the other variables, such as ``{"sex": "f"}``. The defaults are a factor's commonest level and a
        number's median. Only the rows at those levels are shown.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
    """
    sample = fit.sample_for("A growth chart")
    numeric = list(centiles_of(fit).ranges)
    if x is None and len(numeric) == 1:
        x = numeric[0]
    if not isinstance(x, str) or x not in numeric:
        raise ValueError(f"x must name one of the model's numeric variables, {numeric}, not {x!r}.")
    probabilities = np.sort(np.atleast_1d(as_probabilities(q)))[::-1]
    held = {name: value for name, value in checked_at(sample, at).items() if name != x}
    shown = matching(sample, {name: value for name, value in held.items() if _is_level(fit, name)})
    for name in covariate_names(sample.specification):
        if name != x and name not in held:
            values = sample.variables[name][shown]
            held[name] = values.mode().iloc[0] if _is_level(fit, name) else values.median()
            if _is_level(fit, name):
                shown &= matching(sample, {name: held[name]})

    along = np.asarray(sample.variables[x], dtype=float)[shown]
    steps = np.linspace(0, 1, 200)
    grid = np.union1d(np.quantile(along, steps), along.min() + np.ptp(along) * steps)
    curves = predict_quantile(fit, {x: grid, **held}, probabilities).to_numpy()
    z, weights = centiles_of(fit).quantile_residuals(fit)[shown], row_weights(sample)[shown]
    fig, ax = axes(ax)
    _scatter(ax, along, sample.y[shown])
    for p, curve in zip(probabilities, curves.T, strict=True):
        label = f"{100 * p:g} ({100 * np.average(z < special.ndtri(p), weights=weights):.1f}%)"
        ax.plot(grid, curve, linewidth=2.2 if p == 0.5 else 1.3, label=label)
    ax.legend(title="Centile (rows below)", fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    ax.set(
        xlabel=literal(x),
        ylabel=literal(fit.structure.specification.response.label),
        title=_title(fit, "centiles", held),
    )
    return fig


def plot_density(fit: Fit, at: Any = None, bins: Any = None, ax: Any = None) -> Any:
    """Draw the fitted density over a histogram of the response. With covariates it is the average over the rows.

    Parameters
    ----------
    at : mapping, optional
        Use only the rows with these values, such as ``{"sex": "f"}``.
    bins : int, str or array_like, optional
        As in `numpy.histogram`.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
    """
    sample = fit.sample_for("A histogram")
    held = checked_at(sample, at)
    shown = matching(sample, held)
    y, weights, law = (
        sample.y[shown],
        row_weights(sample)[shown],
        centiles_of(fit).distributions(fit, fitted_rows(sample))[shown],
    )
    order = np.argsort(law.mu)
    shares = np.cumsum(weights[order]) / weights.sum()
    mixed = law[order[np.searchsorted(shares, (np.arange(_MIXED_ROWS) + 0.5) / _MIXED_ROWS)]]
    margin = 0.05 * np.ptp(y)
    grid = np.linspace(max(y.min() - margin, y.min() / 2), y.max() + margin, 300)
    density = np.exp(mixed[np.tile(np.arange(_MIXED_ROWS), len(grid))].log_density(np.repeat(grid, _MIXED_ROWS)))
    fig, ax = axes(ax)
    _histogram(ax, y, weights, bins)
    ax.plot(grid, density.reshape(len(grid), -1).mean(axis=1), color="C3", linewidth=2, label="Fitted")
    ax.legend(frameon=False)
    ax.set(
        xlabel=literal(fit.structure.specification.response.label), ylabel="Density", title=_title(fit, "density", held)
    )
    return fig


def plot_diagnostics(
    fit: Fit, fig: Any = None, rng: Any = 0, *, by: str | None = None, groups: int = 9, at: Any = None
) -> Any:
    """Draw the z-scores against the fitted median, their histogram, a normal Q-Q plot and a worm plot.

    The worm plot is the Q-Q plot less its diagonal, with pointwise 95% limits. A worm that is shifted shows a misfit in
    mu, a slope one in sigma, a U shape one in nu and an S shape one in tau.

    Parameters
    ----------
    fig : matplotlib.figure.Figure, optional
        Where to draw.
    rng : optional
        As in other models. Nothing here is random.
    by : str, optional
        A numeric variable, such as age. The figure is then a worm plot for each of its ranges, which shows a misfit at
        some ages that all the rows together hide.
    groups, at
        With `by`: how many ranges, and which rows, as in `q_stats`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if by is not None:
        return _worms(fit, fig, by, groups, at)
    if at is not None:
        raise ValueError("at= picks the rows for the worm plots by ranges. Pass by= too, such as by='age'.")
    sample = fit.sample_for("A diagnostic plot")
    z, weights = centiles_of(fit).quantile_residuals(fit), row_weights(sample)
    normal, ordered = _quantiles(z, weights)
    fig = figure(fig)
    (level, histogram), (quantile, worm) = fig.subplots(2, 2)

    _scatter(level, fitted(fit, "median"), z)
    level.set(xlabel="Fitted median", ylabel="z-score", title="z-scores against the fit")

    grid = np.linspace(min(normal[0], -3), max(normal[-1], 3), 200)
    _histogram(histogram, z, weights, None)
    histogram.plot(grid, _bell(grid), color="C3")
    histogram.set(xlabel="z-score", ylabel="Density", title="Histogram and standard normal")

    _scatter(quantile, normal, ordered)
    quantile.axline((0, 0), slope=1, color="C3", linewidth=1)
    quantile.set(xlabel="Normal quantile", ylabel="z-score", title="Normal Q-Q")

    # Unequal sampling weights leave fewer effective rows.
    size = sample.nobs if sample.probability is None else weights.sum() ** 2 / (weights @ sample.probability)
    reach = _worm(worm, normal, ordered, size)
    worm.set(xlabel="Normal quantile", ylabel="Deviation", title="Worm plot", ylim=(-reach, reach))
    level.axhline(0, color="C3", linewidth=1)
    return fig


def _worms(fit: Fit, fig: Any, by: str, groups: int, at: Any) -> Any:
    found = ranged(fit, by, groups, at, "by")
    count = len(found.moments.size)
    columns = math.ceil(math.sqrt(count))
    lines = math.ceil(count / columns)
    fig = figure(fig, (3.0 * columns, 2.4 * lines))
    panels = [fig.add_subplot(lines, columns, k + 1) for k in range(count)]
    reaches = []
    for k, (ax, label) in enumerate(zip(panels, found.moments.labels, strict=True)):
        own = found.codes == k
        reaches.append(_worm(ax, *_quantiles(found.z[own], found.weights[own]), found.moments.size[k]))
        ax.set_title(literal(f"{by} {label}"), fontsize="small")
    for ax in panels:
        ax.set_ylim(-max(reaches), max(reaches))
    fig.supxlabel("Normal quantile")
    fig.supylabel("Deviation of the z-scores")
    fig.suptitle(_title(fit, "worm plots", at or {}))
    return fig


def _quantiles(z: Array, weights: Array) -> tuple[Array, Array]:
    """The normal's, and the z-scores in order."""
    order = np.argsort(z)
    return special.ndtri((np.cumsum(weights[order]) - 0.5 * weights[order]) / weights.sum()), z[order]


def _worm(ax: Any, normal: Array, ordered: Array, size: float) -> float:
    """Draw it with its 95% limits, and give the height that it needs."""
    grid = np.linspace(min(normal[0], -3), max(normal[-1], 3), 200)
    limit = special.ndtri(0.975) * np.sqrt(special.ndtr(grid) * special.ndtr(-grid) / size) / _bell(grid)
    _scatter(ax, normal, ordered - normal)
    ax.plot(grid, np.column_stack((-limit, limit)), color="0.3", linestyle="--", linewidth=1)
    ax.axhline(0, color="C3", linewidth=1)
    return float(1.1 * max(np.abs(ordered - normal).max(), 4 * limit.min()))


def _bell(z: Array) -> Array:
    return np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)


def _is_level(fit: Fit, name: str) -> bool:
    """Whether a variable is a factor or an indicator."""
    return name not in centiles_of(fit).ranges or fit.sample.variables[name].nunique() <= 2


def _title(fit: Fit, what: str, held: Mapping[str, Any]) -> str:
    return literal(f"{centiles_of(fit).dist.upper()} {what}" + (f" at {stated(held)}" if held else ""))


def _scatter(ax: Any, x: Array | pd.Series, y: Array) -> None:
    many = len(y) > 2000
    ax.scatter(x, y, s=4 if many else 9, color="0.45", alpha=0.3 if many else 0.5, linewidths=0, rasterized=many)


def _histogram(ax: Any, values: Array, weights: Array, bins: Any) -> None:
    edges = np.histogram_bin_edges(values, int(np.clip(np.sqrt(len(values)), 8, _MOST_BINS)) if bins is None else bins)
    ax.hist(values, edges, weights=weights, density=True, color="0.8", edgecolor="white", linewidth=0.4, label="Data")

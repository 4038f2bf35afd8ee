"""The growth chart, the fitted density and the diagnostics of an `lms` fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._fit.fit import Fit
from ..._prediction.predictions import predict_quantile
from ..._prediction.predictors import fitted
from ..._report.figures import axes, figure, literal
from ..._rows.rows import fitted_rows
from ..._rows.sample import Sample
from ..._types import Array
from .extrapolation import covariate_names
from .family import as_probabilities, centiles_of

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
    held = {name: value for name, value in _checked(sample, at).items() if name != x}
    shown = _matching(sample, {name: value for name, value in held.items() if _is_level(fit, name)})
    for name in covariate_names(sample.specification):
        if name != x and name not in held:
            values = sample.variables[name][shown]
            held[name] = values.mode().iloc[0] if _is_level(fit, name) else values.median()
            if _is_level(fit, name):
                shown &= _matching(sample, {name: held[name]})

    along = np.asarray(sample.variables[x], dtype=float)[shown]
    steps = np.linspace(0, 1, 200)
    grid = np.union1d(np.quantile(along, steps), along.min() + np.ptp(along) * steps)
    curves = predict_quantile(fit, {x: grid, **held}, probabilities).to_numpy()
    z, weights = centiles_of(fit).quantile_residuals(fit)[shown], _weights(sample)[shown]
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
    held = _checked(sample, at)
    shown = _matching(sample, held)
    y, weights, law = (
        sample.y[shown],
        _weights(sample)[shown],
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


def plot_diagnostics(fit: Fit, fig: Any = None, rng: Any = 0) -> Any:
    """Draw the z-scores against the fitted median, their histogram, a normal Q-Q plot and a worm plot.

    The worm plot is the Q-Q plot less its diagonal, with pointwise 95% limits. A worm that is shifted shows a misfit in
    mu, a slope one in sigma, a U shape one in nu and an S shape one in tau.

    Parameters
    ----------
    fig : matplotlib.figure.Figure, optional
        Where to draw.
    rng : optional
        As in other models. Nothing here is random.

    Returns
    -------
    matplotlib.figure.Figure
    """
    sample = fit.sample_for("A diagnostic plot")
    z, weights = centiles_of(fit).quantile_residuals(fit), _weights(sample)
    order = np.argsort(z)
    p = (np.cumsum(weights[order]) - 0.5 * weights[order]) / weights.sum()
    normal = special.ndtri(p)
    fig = figure(fig)
    (level, histogram), (quantile, worm) = fig.subplots(2, 2)

    _scatter(level, fitted(fit, "median"), z)
    level.set(xlabel="Fitted median", ylabel="z-score", title="z-scores against the fit")

    grid = np.linspace(min(normal[0], -3), max(normal[-1], 3), 200)
    bell = np.exp(-0.5 * grid**2) / np.sqrt(2 * np.pi)
    _histogram(histogram, z, weights, None)
    histogram.plot(grid, bell, color="C3")
    histogram.set(xlabel="z-score", ylabel="Density", title="Histogram and standard normal")

    _scatter(quantile, normal, z[order])
    quantile.axline((0, 0), slope=1, color="C3", linewidth=1)
    quantile.set(xlabel="Normal quantile", ylabel="z-score", title="Normal Q-Q")

    # Unequal sampling weights leave fewer effective rows.
    size = sample.nobs if sample.probability is None else weights.sum() ** 2 / (weights @ sample.probability)
    limit = special.ndtri(0.975) * np.sqrt(special.ndtr(grid) * special.ndtr(-grid) / size) / bell
    _scatter(worm, normal, z[order] - normal)
    worm.plot(grid, np.column_stack((-limit, limit)), color="0.3", linestyle="--", linewidth=1)
    reach = 1.1 * max(np.abs(z[order] - normal).max(), 4 * limit.min())
    worm.set(xlabel="Normal quantile", ylabel="Deviation", title="Worm plot", ylim=(-reach, reach))
    for panel in (level, worm):
        panel.axhline(0, color="C3", linewidth=1)
    return fig


def _checked(sample: Sample, at: Any) -> dict[str, Any]:
    names = covariate_names(sample.specification)
    if at is not None and not (
        isinstance(at, Mapping) and set(at) <= set(names) and not any(map(np.ndim, at.values()))
    ):
        raise ValueError(f"at must map some of the model's variables, {names}, to one value each, not {at!r}.")
    return dict(at or {})


def _is_level(fit: Fit, name: str) -> bool:
    """Whether a variable is a factor or an indicator."""
    return name not in centiles_of(fit).ranges or fit.sample.variables[name].nunique() <= 2


def _matching(sample: Sample, values: Mapping[str, Any]) -> Array:
    rows = np.ones(len(sample.y), bool)
    for name, value in values.items():
        rows &= np.asarray(sample.variables[name], dtype=object) == value
    if not rows.any():
        raise ValueError(f"No fitted row has {_listed(values)}. Give at= values that occur in the data.")
    return rows


def _weights(sample: Sample) -> Array:
    return np.ones(len(sample.y)) if sample.weights is None else sample.weights


def _listed(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}" for name, value in values.items()
    )


def _title(fit: Fit, what: str, held: Mapping[str, Any]) -> str:
    return literal(f"{centiles_of(fit).dist.upper()} {what}" + (f" at {_listed(held)}" if held else ""))


def _scatter(ax: Any, x: Array | pd.Series, y: Array) -> None:
    many = len(y) > 2000
    ax.scatter(x, y, s=4 if many else 9, color="0.45", alpha=0.3 if many else 0.5, linewidths=0, rasterized=many)


def _histogram(ax: Any, values: Array, weights: Array, bins: Any) -> None:
    edges = np.histogram_bin_edges(values, int(np.clip(np.sqrt(len(values)), 8, _MOST_BINS)) if bins is None else bins)
    ax.hist(values, edges, weights=weights, density=True, color="0.8", edgecolor="white", linewidth=0.4, label="Data")

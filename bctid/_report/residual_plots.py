"""Plots of the residuals: their trend, their distribution and their spread."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from .._fit.checks import HazardCheck
from .._fit.fit import Fit
from .._inference.equal_variance import equal_variance_pvalue
from .._prediction.names import shown
from .._prediction.predictors import fitted
from .._types import Array
from . import figures
from .figures import literal

_PREDICTOR = "linear predictor"
_MOST_COVARIATES = 3
_MOST_TRENDS = 6
_LEVEL = 0.01  # of a panel's test, below which the plot draws attention to it


def plot_diagnostics(fit: Fit, fig: Any = None, rng: Any = 0) -> Any:
    """Plot the residuals against the predictor and each power's variable, their normal quantiles, and their spread.

    They are quantile residuals, which are standard normal if the model holds. Those of discrete and censored responses
    are randomised, and censored rows have open markers. A model that has none shows working residuals, and neither
    quantiles nor spread. Lines join means over all the rows, though large data are thinned.

    The spread's panel tests for equal variance, and if that fails, it shows the column along which the spread changes
    most. With `bc()` this matters most: unequal variance biases lambda, and no `cov_type` repairs that.

    A Cox model has no variance. In that panel's place it shows each term's scaled Schoenfeld residuals against time,
    with the p-value of `test_hazards`. Their means follow the term's effect, so they are level if hazards are
    proportional. Of more than six terms, those with the smallest p-values are shown.

    Parameters
    ----------
    fig : matplotlib.figure.Figure, optional
        An empty figure to draw on.
    rng : int or numpy.random.Generator, optional
        The seed of randomised residuals.

    Returns
    -------
    matplotlib.figure.Figure
    """
    sample = fit.sample_for("A plot of residuals")
    residuals = fit.family.quantile_residuals(fit, np.random.default_rng(rng))
    is_normal = residuals is not None
    residuals = residuals if is_normal else fit.family.working_residuals(fit)
    if residuals is None:
        raise ValueError(f"A {fit.family.title} model has no residuals to plot. Use plot_partial.")
    against = {_PREDICTOR: fitted(fit, "linear")}
    for label, term in list(sample.specification.designs[0].curves.items())[:_MOST_COVARIATES]:
        against[term.expression.code] = sample.columns[0].x[label]
    hazards = fit.family.check_hazards(fit, "km")
    terms = [] if hazards is None else _least_proportional(hazards)
    count = len(against) + ((1 + (len(terms) or 1)) if is_normal else 0)
    columns = 2 if count == 4 else min(count, 3)
    lines = -(-count // columns)
    fig = figures.figure(fig, (4.4 * columns, 3.6 * lines))
    panels = [fig.add_subplot(lines, columns, k + 1) for k in range(count)]
    censoring, rows = figures.censoring_codes(fit), figures.thinned(residuals)
    for ax, (name, x) in zip(panels, against.items(), strict=False):
        figures.scatter(ax, x[rows], residuals[rows], censoring[rows])
        ax.axhline(0.0, color="k", linewidth=0.8)
        ax.plot(*figures.binned(x, residuals, sample.weights), ".-", color="C3", label="binned mean")
        ax.set(xlabel=literal(name), ylabel=f"{'quantile' if is_normal else 'working'} residual")
    figures.legend(panels[0])
    if len(rows) < len(residuals):
        panels[0].set_title(f"Showing {len(rows):,} of {len(residuals):,} rows.", fontsize="small")
    if is_normal:
        _quantiles(panels[len(against)], residuals, sample.weights, censoring)
    if hazards is not None:
        for ax, name in zip(panels[len(against) + 1 :], terms, strict=True):
            _trend(ax, fit, hazards, name)
        figures.legend(panels[-1])
        if len(terms) < len(hazards.trends):
            fig.supxlabel(f"The {len(terms)} of {len(hazards.trends)} terms with the smallest p-values.", size="small")
    elif is_normal:
        _spread(panels[-1], fit, against, residuals, rows, censoring)
    return fig


def _least_proportional(hazards: HazardCheck) -> list[str]:
    """The terms to show, in the formula's order."""
    terms = list(hazards.trends)
    return [terms[k] for k in sorted(np.argsort(hazards.tests["pvalue"].to_numpy()[:-1])[:_MOST_TRENDS])]


def _trend(ax: Any, fit: Fit, hazards: HazardCheck, term: str) -> None:
    (values, constant, scale), x, sample = hazards.trends[term], hazards.times, fit.sample
    rows = figures.thinned(np.nan_to_num(values))
    figures.scatter(ax, x[rows], values[rows], np.zeros(len(rows), int))
    ax.axhline(constant, color="k", linewidth=0.8, label="proportional hazards")
    weights = None if sample.weights is None else sample.weights[hazards.events]
    ax.plot(*figures.binned(x, values, weights), ".-", color="C3", label="binned mean")
    order = np.argsort(x)
    ticks = np.unique(order[np.searchsorted(x[order], np.linspace(x.min(), x.max(), 5))])
    ax.set_xticks(x[ticks], [shown(float(time)) for time in sample.y[hazards.events[ticks]]])
    pvalue = hazards.tests["pvalue"].iloc[list(hazards.trends).index(term)]
    title = f"{literal(term)}\nTest of proportional hazards: {_stated(pvalue)}"
    ax.set_title(title, fontsize="small", color="C3" if pvalue < _LEVEL else "k")
    time = literal(sample.specification.response.label)
    ax.set(xlabel=f"{time}, on the Kaplan-Meier scale", ylabel=f"scaled Schoenfeld residual\n({scale})")


def _stated(pvalue: float) -> str:
    return "p < 0.001" if pvalue < 1e-3 else f"p = {pvalue:.3f}"


def _quantiles(ax: Any, residuals: Array, weights: Array | None, censoring: Array) -> None:
    order, n = np.argsort(residuals), len(residuals)
    share = np.full(n, 1 / n) if weights is None else weights[order] / weights.sum()
    expected = special.ndtri(np.cumsum(share) - share / 2)
    rows = np.arange(n)
    if n > figures.MOST_POINTS:  # evenly along the axis, so that the tails are whole
        rows = np.unique(np.searchsorted(expected, np.linspace(expected[0], expected[-1], figures.MOST_POINTS)))
    figures.scatter(ax, expected[rows], residuals[order[rows]], censoring[order[rows]])
    ax.axline((0.0, 0.0), slope=1.0, color="C3", linewidth=1.2)
    ax.set(xlabel="standard normal quantile", ylabel="quantile residual")


def _spread(ax: Any, fit: Fit, against: dict[str, Array], residuals: Array, rows: Array, censoring: Array) -> None:
    sample, name = fit.sample, _PREDICTOR
    pvalue, squares = equal_variance_pvalue(fit), residuals**2
    if np.isfinite(pvalue):
        title = f"Test of equal variance: {_stated(pvalue)}"
        if pvalue < _LEVEL and fit.structure.lambda_position is not None:
            title += "\nUnequal variance biases lambda,\nso model it with sigma=."
        ax.set_title(title, fontsize="small", color="C3" if pvalue < _LEVEL else "k")
    if pvalue < _LEVEL:  # show the column along which it changes most
        linear = zip(sample.specification.designs[0].columns_of(None), sample.columns[0].linear, strict=True)
        against = {**against, **{column.name: values for column, values in linear if np.ptp(values) > 0}}
        with np.errstate(all="ignore"):
            name = max(against, key=lambda name: np.nan_to_num(abs(np.corrcoef(against[name], squares)[0, 1])))
    figures.scatter(ax, against[name][rows], np.abs(residuals[rows]), censoring[rows])
    at, variance = figures.binned(against[name], squares, sample.weights)
    ax.axhline(1.0, color="k", linewidth=0.8)
    ax.plot(at, np.sqrt(variance), ".-", color="C3", label="binned root mean square")
    ax.set(xlabel=literal(name), ylabel="absolute quantile residual")
    figures.legend(ax)

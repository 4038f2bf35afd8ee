"""Pictures of a fitted curve and of a profile likelihood."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np

from .._fit.fit import Fit
from .._inference import profiles
from .._inference.critical import check_alpha
from .._inference.profiles import profile_drop, profile_limits, profiled_names
from .._prediction.names import shown, stated
from .._prediction.partial import PartialCurve
from .._types import Array
from .._warnings import listed
from . import figures
from .figures import literal

_MOST_BANDS = 10  # with more curves than colours, bands and legend entries cannot be told apart
_ENOUGH_TO_BIN = 50


def plot_partial(
    fit: Fit,
    term: str,
    ax: Any = None,
    alpha: float = 0.05,
    residuals: bool = True,
    *,
    ref: Any = None,
    which: str | None = None,
    logx: bool = False,
    smooth: bool = False,
    **options: Any,
) -> Any:
    """Plot the curve that `partial` gives, with its band, the linear fit and the partial residuals.

    A partial residual is the curve plus the row's working residual. Censored rows have open markers, and crosses at the
    edge mark rows beyond the axis. Large data are thinned, and diamonds then show means over all rows, as they do where
    single residuals are hard to read. A ratio or risk axis shows only those means, or the observed proportions.

    Parameters
    ----------
    term : str
        A variable or its term, such as ``"x"`` or ``"bt(x)"``.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    alpha : float
        One minus the level of the pointwise band.
    residuals : bool
        Whether to draw the partial residuals.
    ref : scalar, optional
        A value of the variable to compare with, as in `partial`. An odds, rate or hazard ratio has a log axis.
    which : str, optional
        ``"ratio"``, ``"risk"`` or a choice of `predict`, as in `partial`.
    logx : bool
        Whether the variable's axis is logarithmic. If it has zeros, the axis is linear up to its least positive value.
    smooth : bool
        Whether to lay a smooth over a power curve, from the model refitted with ``s()`` in place of the power term.
    **options
        One value for each per-row argument or option of `which`, such as ``time=365``.

    Returns
    -------
    matplotlib.figure.Figure
    """
    curve = PartialCurve(fit, term, ref, which, options)
    slices, view = curve.slices, curve.view
    x, member = curve.grid(logx)
    columns = curve.columns(x, member, alpha, smooth)
    fig, ax = figures.axes(ax)
    for s in range(slices.count):
        _draw_slice(ax, curve, s, x[member == s], {name: v[member == s] for name, v in columns.items()}, alpha)
    points, remarks = _draw_residuals(ax, curve) if residuals else (np.zeros((2, 0)), [])
    if view.is_relative and (view.is_ratio or ref is not None):
        ax.axhline(1.0 if view.is_ratio else 0.0, color="k", linewidth=0.8, zorder=0.5)
    remarks += _limit_height(ax, columns, points, view.is_ratio)
    if view.is_ratio:
        figures.logarithmic(ax, "y")
    if logx:
        figures.logarithmic(ax, "x", slices.x[slices.x > 0].min() if x.min() == 0 else None)
    if slices.is_factor:
        ax.set_xticks(np.unique(x), [literal(shown(level)) for level in slices.labels(np.unique(x))])
        ax.set_xlim(x.min() - 0.5, x.max() + 0.5)
    held = [f"{name} = {shown(value)}" for name, value in curve.conditions.items()]
    if held:
        remarks.insert(0, f"At {listed(held, 6)}.")
    ax.set_title(literal(textwrap.fill(" ".join(remarks), 80)), fontsize="small")
    ax.set(xlabel=literal(slices.axis.name), ylabel=literal(textwrap.fill(curve.scale, 55)))
    figures.legend(ax)
    return fig


def _draw_slice(ax: Any, curve: PartialCurve, s: int, x: Array, columns: dict[str, Array], alpha: float) -> None:
    slices, colour, estimate = curve.slices, f"C{s}", columns["estimate"]
    name = stated({name: slices.values(name, rows[[s]])[0] for name, rows in slices.held.items()})
    crowded = slices.count > _MOST_BANDS
    label = None if crowded else literal(name) or f"fit, with {100 * (1 - alpha):g}% limits"
    is_discrete = slices.is_factor or len(x) == 1
    jumps = not is_discrete and curve.jumps(x, s)
    apart = np.ones(len(x), bool) if is_discrete else (x <= 0) & jumps
    at = x + _dodge(curve, s)
    # An open side is drawn beyond the top or bottom of the axes.
    known = np.concatenate(list(columns.values()))
    far = 100 * min(np.abs(known[np.isfinite(known)]).max(initial=1.0), 1e300)
    lower, upper = (np.clip(columns[side], 1e-300 if curve.view.is_ratio else -far, far) for side in ("lower", "upper"))
    if apart.any():
        ax.plot(at[apart], estimate[apart], "o", color=colour, label=label if apart.all() else None)
        ax.vlines(at[apart], lower[apart], upper[apart], color=colour, linewidth=2)
    if not apart.all():
        ax.plot(x[~apart], estimate[~apart], color=colour, linewidth=2, label=label)
        if not crowded:
            ax.fill_between(x[~apart], lower[~apart], upper[~apart], color=colour, alpha=0.2, linewidth=0)
        if "linear" in columns and not crowded and np.isfinite(columns["linear"]).any():
            shade = colour if slices.count > 1 else "C3"
            label = "linear fit" if s == slices.count - 1 else None
            ax.plot(x[~apart], columns["linear"][~apart], "--", color=shade, linewidth=1.2, label=label)
        if "smooth" in columns and np.isfinite(columns["smooth"]).any():
            shade, label = colour if slices.count > 1 else "k", "smooth" if s == slices.count - 1 else None
            ax.plot(x[~apart], columns["smooth"][~apart], "-.", color=shade, linewidth=1.5, label=label)
    if jumps:
        ends = slice(apart.sum() - 1, apart.sum() + 1)
        ax.plot(x[ends], estimate[ends], ":", color=colour, label="step from 0, with no data between")


def _dodge(curve: PartialCurve, s: int) -> float:
    """How far a slice is moved sideways, so that those of a factor do not cover each other."""
    return 0.6 * ((s + 0.5) / curve.slices.count - 0.5) if curve.slices.is_factor else 0.0


def _draw_residuals(ax: Any, curve: PartialCurve) -> tuple[Array, list[str]]:
    """The points drawn, as (2, points), and a remark if they are only some."""
    slices, fit, view, residuals = curve.slices, curve.fit, curve.view, curve.residuals()
    if residuals is None:
        return np.zeros((2, 0)), []
    censoring, rows = figures.censoring_codes(fit), figures.thinned(slices.x)
    # Means would mislead where a residual is only a limit, or where the curve is a median of skewed residuals.
    is_normal, is_thinned = fit.structure.response is not None, len(rows) < len(residuals)
    singles = curve.point_residuals()
    shows_rows = singles is not None
    wants_means = is_thinned and not censoring.any() if is_normal else view.which == "linear" or not shows_rows
    drawn = [np.zeros((2, 0))]
    for s in range(slices.count):
        own, colour = rows[slices.member[rows] == s], f"C{s}" if slices.count > 1 else "0.35"
        if singles is not None and len(own):
            jitter = np.random.default_rng(s).uniform(-0.2, 0.2, len(own)) / slices.count if slices.is_factor else 0.0
            heights = curve.displaced(slices.x[own], slices.member[own], singles[own])
            drawn.append(np.array([slices.x[own] + jitter + _dodge(curve, s), heights]))
            figures.scatter(ax, drawn[-1][0], heights, censoring[own], colour)
        if wants_means and not slices.is_factor and (every := slices.member == s).sum() >= _ENOUGH_TO_BIN:
            weights = slices.sample.weights
            at, means = figures.binned(slices.x[every], residuals[every], None if weights is None else weights[every])
            moved = curve.displaced(at, np.full(len(at), s), means)
            style = {"markersize": 4, "markeredgecolor": "k", "color": colour if slices.count > 1 else "k"}
            ax.plot(at, moved, "D", label="binned residuals", **style)
            if not shows_rows:
                drawn.append(np.array([at, moved]))
    remarks = [f"Showing {len(rows):,} of {len(residuals):,} rows."] if is_thinned and shows_rows else []
    return np.hstack(drawn), remarks


def _limit_height(ax: Any, columns: dict[str, Array], points: Array, is_log: bool) -> list[str]:
    """Keep a few wild residuals, or the flaring end of a band, from flattening the curve. Mark what is cut off."""
    with np.errstate(all="ignore"):
        heights = {name: np.log(v) if is_log else v for name, v in {**columns, "points": points[1]}.items()}
    finite = {name: values[np.isfinite(values)] for name, values in heights.items() if name != "se"}
    bulk = [np.quantile(finite[name], [0.1, 0.9]) for name in ("lower", "upper", "points") if len(finite[name])]
    core, everything = np.concatenate([finite["estimate"], *bulk]), np.concatenate(list(finite.values()))
    if not len(core) or not (span := np.ptp(core)):
        return []
    ends = np.array([max(everything.min(), core.min() - span), min(everything.max(), core.max() + span)])
    ends += np.array([-0.04, 0.04]) * np.ptp(ends)
    low, high = np.exp(np.clip(ends, -200, 200)) if is_log else ends
    ax.set_ylim(low, high)
    x, y = points[:, ~((points[1] >= low) & (points[1] <= high))]
    if not len(x):
        return []
    ax.plot(x, np.clip(y, low, high), "x", color="C3", markersize=5, clip_on=False, label="beyond the axis")
    reach = [f"up to {shown(float(y[y > high].max()))}"] if (y > high).any() else []
    reach += [f"down to {shown(float(y[y < low].min()))}"] if (y < low).any() else []
    return [", ".join([f"Residuals beyond the axis: {len(x)}", *reach]) + "."]


def plot_profile(fit: Fit, name: str | None = None, ax: Any = None, alpha: float = 0.05, values: Any = None) -> Any:
    """Plot the profile log-likelihood of a power or of lambda, with the cut-off and the interval that it gives.

    Parameters
    ----------
    name : str, optional
        Such as ``"bt(x).power"`` or ``"lambda"``. It may be left out if the model has only one.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    alpha : float
        One minus the level of the interval, which is that of ``conf_int(method="profile")``.
    values : array_like, optional
        Where to evaluate the profile, as in `profile`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    alpha, name = check_alpha(alpha), _profiled_name(fit, name)
    profile = profiles.profile(fit, name, values)
    estimate, limits = fit.params[name], np.array(profile_limits(fit, name, alpha))
    if values is None and np.isfinite(limits).any():  # reach past the limits, however strict alpha is
        ends = estimate + np.outer(limits[np.isfinite(limits)] - estimate, np.linspace(0.1, 1.2, 12)).ravel()
        beyond = ends[(ends < profile.index.min()) | (ends > profile.index.max())]
        profile = profiles.profile(fit, name, np.append(profile.index, beyond)) if len(beyond) else profile
    profile = profile.sort_index()
    fig, ax = figures.axes(ax)
    ax.plot(profile.index, profile.to_numpy(), color="C0", linewidth=2)
    ax.plot(estimate, fit.estimate.llf, "o", color="C0", label=f"estimate: {estimate:.4g}")
    cut_off = "cut-off, scaled to the robust variance" if fit.robust else "cut-off"
    ax.axhline(fit.estimate.llf - profile_drop(fit, name, alpha), color="C3", linestyle="--", label=cut_off)
    shown_range = ax.get_xlim()
    interval = f"{100 * (1 - alpha):g}% limits: {limits[0]:.4g} to {limits[1]:.4g}"
    ax.axvspan(*np.clip(limits, *shown_range), color="C0", alpha=0.12, linewidth=0, label=interval)
    ax.set(xlim=shown_range, xlabel=literal(name), ylabel="profile log-likelihood")
    ax.yaxis.get_major_formatter().set_useOffset(False)
    figures.legend(ax)
    return fig


def _profiled_name(fit: Fit, name: str | None) -> str:
    names = profiled_names(fit)
    if name is None and len(names) == 1:
        return names[0]
    for candidate in (name, f"{name}.power", f"bt({name}).power", f"expo({name}).power"):
        if candidate in names:
            return str(candidate)
    if not names:
        raise ValueError("The model has no estimated power or lambda to profile. Use bt(), expo() or bc().")
    raise ValueError(f"name must be an estimated power or lambda, one of {names}, not {name!r}.")

"""Pictures of a fitted curve and of a profile likelihood."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np

from .._fit.fit import Fit
from .._inference import profiles
from .._inference.critical import check_alpha
from .._inference.profiles import profile_drop, profile_limits, profiled_names
from .._prediction.partial import PartialCurve, shown
from .._types import Array
from .._warnings import listed
from . import figures
from .figures import literal

_MOST_BANDS = 10  # with more curves than colours, bands and legend entries cannot be told apart
_ENOUGH_TO_BIN = 50


def plot_partial(fit: Fit, term: str, ax: Any = None, alpha: float = 0.05, residuals: bool = True) -> Any:
    """Plot the curve that `partial` gives, with its band, the linear fit and the partial residuals.

    A partial residual is the curve plus the row's working residual. Censored rows have open markers. Large data are
    thinned, and diamonds then show means over all rows, as they do where single residuals are hard to read.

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

    Returns
    -------
    matplotlib.figure.Figure
    """
    curve = PartialCurve(fit, term)
    slices = curve.slices
    x, member = slices.grid()
    columns = curve.columns(x, member, alpha)
    fig, ax = figures.axes(ax)
    for s in range(slices.count):
        _draw_slice(ax, curve, s, x[member == s], {name: v[member == s] for name, v in columns.items()}, alpha)
    points, remarks = _draw_residuals(ax, curve) if residuals else (np.zeros(0), [])
    remarks += _limit_height(ax, columns, points)
    if slices.is_factor:
        ax.set_xticks(np.unique(x), [literal(shown(level)) for level in slices.labels(np.unique(x))])
    held = [f"{name} = {shown(value)}" for name, value in slices.others().items()]
    if held:
        remarks.insert(0, f"At {listed(held, 6)}.")
    ax.set_title(literal(textwrap.fill(" ".join(remarks), 80)), fontsize="small")
    ax.set(xlabel=literal(slices.axis.name), ylabel=literal(curve.scale))
    figures.legend(ax)
    return fig


def _draw_slice(ax: Any, curve: PartialCurve, s: int, x: Array, columns: dict[str, Array], alpha: float) -> None:
    slices, colour = curve.slices, f"C{s}"
    name = ", ".join(f"{name} = {shown(slices.values(name, rows[[s]])[0])}" for name, rows in slices.held.items())
    crowded = slices.count > _MOST_BANDS
    label = None if crowded else literal(name) or f"fit, with {100 * (1 - alpha):g}% limits"
    apart = np.ones(len(x), bool) if slices.is_factor or len(x) == 1 else (x <= 0) & slices.has_spike
    at = x + _dodge(curve, s)
    # An open side is drawn beyond the top or bottom of the axes.
    known = np.concatenate(list(columns.values()))
    far = 100 * np.abs(known[np.isfinite(known)]).max(initial=1.0)
    lower, upper = (np.clip(columns[side], -far, far) for side in ("lower", "upper"))
    if apart.any():
        ax.plot(at[apart], columns["estimate"][apart], "o", color=colour, label=label if apart.all() else None)
        ax.vlines(at[apart], lower[apart], upper[apart], color=colour, linewidth=2)
    if not apart.all():
        ax.plot(x[~apart], columns["estimate"][~apart], color=colour, linewidth=2, label=label)
        if not crowded:
            ax.fill_between(x[~apart], lower[~apart], upper[~apart], color=colour, alpha=0.2, linewidth=0)
        if "linear" in columns and not crowded and np.isfinite(columns["linear"]).any():
            shade = colour if slices.count > 1 else "C3"
            label = "linear fit" if s == slices.count - 1 else None
            ax.plot(x[~apart], columns["linear"][~apart], "--", color=shade, linewidth=1.2, label=label)


def _dodge(curve: PartialCurve, s: int) -> float:
    """How far a slice is moved sideways, so that those of a factor do not cover each other."""
    return 0.6 * ((s + 0.5) / curve.slices.count - 0.5) if curve.slices.is_factor else 0.0


def _draw_residuals(ax: Any, curve: PartialCurve) -> tuple[Array, list[str]]:
    """The heights drawn, and a remark if they are only some."""
    slices, fit, residuals = curve.slices, curve.fit, curve.residuals()
    if residuals is None:
        return np.zeros(0), []
    censoring, rows = figures.censoring_codes(fit), figures.thinned(slices.x)
    x, member = slices.x[rows], slices.member[rows]
    heights = curve.displaced(x, member, residuals[rows])
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(x)) / slices.count if slices.is_factor else 0.0
    # Means would mislead where a residual is only a limit, or where the curve is a median of skewed residuals.
    is_normal, is_thinned = fit.structure.response is not None, len(rows) < len(residuals)
    wants_means = is_thinned and not censoring.any() if is_normal else curve.which == "linear"
    for s in range(slices.count):
        own, colour = member == s, f"C{s}" if slices.count > 1 else "0.35"
        figures.scatter(ax, (x + jitter)[own] + _dodge(curve, s), heights[own], censoring[rows][own], colour)
        if wants_means and not slices.is_factor and (every := slices.member == s).sum() >= _ENOUGH_TO_BIN:
            weights = slices.sample.weights
            at, means = figures.binned(slices.x[every], residuals[every], None if weights is None else weights[every])
            moved = curve.displaced(at, np.full(len(at), s), means)
            style = {"markersize": 4, "markeredgecolor": "k", "color": colour if slices.count > 1 else "k"}
            ax.plot(at, moved, "D", label="binned residuals", **style)
    return heights, [f"Showing {len(rows):,} of {len(residuals):,} rows."] if is_thinned else []


def _limit_height(ax: Any, columns: dict[str, Array], points: Array) -> list[str]:
    """Keep a few wild residuals, or the flaring end of a band, from flattening the curve."""
    finite = {name: values[np.isfinite(values)] for name, values in {**columns, "points": points}.items()}
    del finite["se"]
    bulk = [np.quantile(finite[name], [0.1, 0.9]) for name in ("lower", "upper", "points") if len(finite[name])]
    core, everything = np.concatenate([finite["estimate"], *bulk]), np.concatenate(list(finite.values()))
    if not len(core) or not (span := np.ptp(core)):
        return []
    low, high = max(everything.min(), core.min() - span), min(everything.max(), core.max() + span)
    low, high = low - 0.04 * (high - low), high + 0.04 * (high - low)
    ax.set_ylim(low, high)
    beyond = int((~((points >= low) & (points <= high))).sum())
    return [f"Residuals beyond the axis: {beyond}."] if beyond else []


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

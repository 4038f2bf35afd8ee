"""Confidence limits and profile likelihoods of the parameters."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._engine.covariance import CovarianceType
from .._engine.profile import Profile
from .._formula.columns import as_numbers, is_number
from .._formula.parsing import respell
from .._types import Array
from .._warnings import ConvergenceWarning, InferenceWarning, warn
from .estimate import covariances

_PROFILE_POINTS = 41


def check_alpha(alpha: Any) -> float:
    if not is_number(alpha) or not 0 < alpha < 1:
        raise ValueError(f"alpha must be between 0 and 1, such as 0.05 for 95% limits, not {alpha!r}.")
    return float(alpha)


def limits_df(results: Any, table: bool = False) -> float:
    """Of the t distribution; inf is the normal. The `table` of parameters keeps to statsmodels' convention."""
    df = results._estimate.df_inference if results.use_t else np.inf
    return df if table else min(df, results._estimate.df_sandwich)


def critical_value(results: Any, alpha: float, table: bool = False) -> float:
    """The multiple of a standard error that gives two-sided limits."""
    tail, df = check_alpha(alpha) / 2, limits_df(results, table)
    return -float(special.ndtri(tail) if df == np.inf else special.stdtrit(df, tail))


def conf_int(results: Any, alpha: float = 0.05, cols: Any = None, method: str = "wald") -> pd.DataFrame:
    """Confidence limits of the parameters.

    Parameters
    ----------
    alpha : float
        One minus the level.
    cols : list of str or int, optional
        The parameters to include.
    method : {"wald", "profile"}
        ``"profile"`` gives the powers and lambda the limits at which the profile deviance reaches the chi-square
        cut-off, and the rest Wald limits. An open side is -inf or inf. With a robust covariance, the cut-off is
        F's on the sandwich's degrees of freedom, times the robust over the model-based variance, with a warning.

    Returns
    -------
    pandas.DataFrame
        Columns 0 and 1, the lower and upper limits.
    """
    if method not in ("wald", "profile"):
        raise ValueError(f"method must be 'wald' or 'profile', not {method!r}.")
    width = critical_value(results, alpha, table=True) * results.bse
    limits = pd.DataFrame({0: results.params - width, 1: results.params + width})
    if cols is not None:
        limits = limits.iloc[positions_of(cols, results._structure.names, "cols")]
    if method == "profile":
        names = [name for name in profiled_names(results) if name in limits.index]
        if names and results._estimate.robust:
            warn("With a robust covariance, profile limits use a cut-off scaled to its variance.", InferenceWarning)
        for name in names:
            limits.loc[name] = profile_limits(results, name, alpha)
    return limits


def positions_of(chosen: Any, names: list[str], option: str) -> list[int]:
    """Where some parameters lie, given their names, their positions or a mask."""
    listed = np.atleast_1d(np.asarray(chosen, dtype=object)).tolist()
    if len(listed) == len(names) and all(isinstance(each, bool | np.bool_) for each in listed):
        return np.flatnonzero(listed).tolist()
    positions = []
    for each in listed:
        if isinstance(each, int | np.integer) and -len(names) <= each < len(names):
            positions.append(int(each))
        elif isinstance(each, str) and respell(each, names) in names:
            positions.append(names.index(respell(each, names)))
        else:
            raise ValueError(f"{option} has {each!r}, which is no parameter's name or position. They are {names}.")
    return positions


def profiled_names(results: Any) -> list[str]:
    """The powers, and lambda if it is estimated."""
    structure = results._structure
    return [p.name for p in structure.parameters if p.kind == "power" or p.position == structure.lambda_position]


def _profile(results: Any, name: str) -> tuple[Profile, float]:
    """The engine's profile, and the unit that takes its argument to the reported parameter."""
    structure = results._structure
    name = respell(name, [*structure.names, *structure.terms])
    name = f"{name}.power" if f"{name}.power" in structure.names else name
    if name not in profiled_names(results):
        raise ValueError(f"{name!r} is not an estimated power or lambda. Choose one of {profiled_names(results)}.")
    parameter, model = structure.parameters[structure.names.index(name)], results._fitted_model("A profile")
    if name not in results._profiles:
        results._profiles[name] = Profile(
            model._objective, model._box, results._solution, parameter.position, results._height
        )
    if parameter.kind == "power":
        return results._profiles[name], 1 / structure.terms[parameter.label][1].scale.spread
    return results._profiles[name], structure.extras[0].unit


def design_effect(results: Any, name: str) -> float:
    """The robust variance of a parameter over its model-based one, by which its deviance is inflated."""
    estimate = results._estimate
    if not estimate.robust:
        return 1.0
    i = _profile(results, name)[0].index
    plain = covariances(results.model, results._solution.peak, CovarianceType("oim"), estimate.dispersion)[0]
    return float(estimate.theta_cov[i, i] / plain[i, i])


def profile_drop(results: Any, name: str, alpha: float) -> float:
    """How far the profile log-likelihood falls at the limits."""
    is_noisy = name != "lambda" and results._estimate.df_sandwich < np.inf
    cut_off = critical_value(results, alpha) ** 2 if is_noisy else float(special.chdtri(1, check_alpha(alpha)))
    return 0.5 * cut_off * design_effect(results, name)


def profile_limits(results: Any, name: str, alpha: float) -> tuple[float, float]:
    curve, unit = _profile(results, name)
    if not results.converged:
        warn(f"The fit did not converge, so the profile limits of {name} are not reliable.", ConvergenceWarning)
    drop = profile_drop(results, name, alpha)
    if not np.isfinite(drop + curve.top):
        return np.nan, np.nan
    limits = curve.limit(drop, -1) * unit, curve.limit(drop, 1) * unit
    _warn_if_unsettled(curve, name, unit)
    return limits


def _warn_if_unsettled(curve: Profile, name: str, unit: float) -> None:
    if curve.unsettled:
        warn(
            f"With {name} held at {curve.unsettled[0] * unit:.4g}, the fit did not converge, so the profile may be "
            "too low there and its limits too narrow. Check with a fit that fixes it at that value.",
            ConvergenceWarning,
        )
        curve.unsettled.clear()


def profile(results: Any, name: str, values: Any = None) -> pd.Series:
    """The profile log-likelihood of a power or of lambda: everything else is re-estimated at each value.

    Parameters
    ----------
    name : str
        Such as ``"bt(x).power"`` or ``"lambda"``.
    values : array_like, optional
        Where to evaluate it. The default is a grid that includes the estimate and covers its 99% limits.

    Returns
    -------
    pandas.Series
        The log-likelihood, on the scale of `llf`, indexed by value.
    """
    curve, unit = _profile(results, name)
    at = _grid(curve) * unit if values is None else np.atleast_1d(as_numbers(values, "values"))
    if not np.isfinite(at).all():
        raise ValueError("values must be finite numbers.")
    heights = np.empty(len(at))
    for i in np.argsort(np.abs(at / unit - curve.estimate)):
        heights[i] = curve(float(at[i] / unit))
    _warn_if_unsettled(curve, name, unit)
    return pd.Series(results.llf + heights - curve.top, pd.Index(at, name=name), name="llf")


def _grid(curve: Profile) -> Array:
    sides = []
    for side in (-1, 1):
        distance = min(abs(curve.limit(4.0, side) - curve.estimate), max(6.0, abs(curve.estimate)))
        sides.append(curve.estimate + side * np.linspace(0, distance, _PROFILE_POINTS // 2 + 1))
    return np.unique(np.concatenate(sides))

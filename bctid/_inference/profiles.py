"""Profile likelihoods of the powers and lambda, and the limits that they give."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._data.columns import as_numbers
from .._data.options import flag_option
from .._engine.covariance import CovarianceType
from .._engine.profile import Profile
from .._fit.covariances import covariances
from .._fit.fit import Fit
from .._fit.weak_limits import sample_size
from .._formula.parsing import respell
from .._progress import counted
from .._types import Array
from .._warnings import ConvergenceWarning, warn
from .critical import check_alpha, critical_value, stratum, student_drop

_PROFILE_POINTS = 41


def profiled_names(fit: Fit) -> list[str]:
    """The powers, and lambda if it is estimated."""
    structure = fit.structure
    return [p.name for p in structure.parameters if p.kind == "power" or p.position == structure.lambda_position]


def _profile(fit: Fit, name: str) -> tuple[Profile, float]:
    """The engine's profile, and the unit that takes its argument to the reported parameter."""
    structure = fit.structure
    name = respell(name, [*structure.names, *structure.terms])
    name = f"{name}.power" if f"{name}.power" in structure.names else name
    if name not in profiled_names(fit):
        raise ValueError(f"{name!r} is not an estimated power or lambda. Choose one of {profiled_names(fit)}.")
    fit.sample_for("A profile")
    parameter = structure.parameters[structure.names.index(name)]
    curve = fit.remembered(
        ("profile", name), lambda: Profile(fit.objective, fit.box, fit.solution, parameter.position, fit.height)
    )
    return curve, structure.unit(parameter)


def design_effect(fit: Fit, name: str) -> float:
    """The robust variance of a parameter over its model-based one, by which its deviance is inflated."""
    estimate = fit.estimate
    if not fit.robust:
        return 1.0
    i = _profile(fit, name)[0].index
    plain = covariances(fit.problem, fit.solution.peak, CovarianceType("oim"), estimate.dispersion)[0]
    return float(estimate.theta_cov[i, i] / plain[i, i])


def profile_drop(fit: Fit, name: str, alpha: float, small_sample: bool = False) -> float:
    """How far the profile log-likelihood falls at the limits."""
    is_noisy = name != "lambda" and fit.estimate.df_sandwich < np.inf
    cut_off = critical_value(fit, alpha) ** 2 if is_noisy else float(special.chdtri(1, check_alpha(alpha)))
    if size := stratum(fit, [p for p in fit.structure.parameters if p.name == name and p.kind == "power"]):
        return size.drop(alpha)  # however many rows there are, the groups may be few
    if small_sample:
        weight = fit.objective.likelihood.total_weight / fit.nobs if fit.problem.concentrates_scale else 1.0
        cut_off = max(cut_off, 2 * student_drop(fit, alpha, table=not is_noisy) / weight)
    return 0.5 * cut_off * design_effect(fit, name)


def profile_limits(
    fit: Fit, name: str, alpha: float, small_sample: bool = False, tame: bool = False
) -> tuple[float, float]:
    """If `tame`, the other powers may not run away to widen them."""
    curve, unit = _profile(fit, name)
    curve = curve.tamed() if tame else curve
    if not fit.converged:
        warn(f"The fit did not converge, so the profile limits of {name} are not reliable.", ConvergenceWarning)
    drop = profile_drop(fit, name, alpha, small_sample)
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


def profile(fit: Fit, name: str, values: Any = None) -> pd.Series:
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
    curve, unit = _profile(fit, name)
    at = _grid(curve) * unit if values is None else np.atleast_1d(as_numbers(values, "values"))
    if not np.isfinite(at).all():
        raise ValueError("values must be finite numbers.")
    heights = np.empty(len(at))
    for i in counted(np.argsort(np.abs(at / unit - curve.estimate)), "value"):
        heights[i] = curve(float(at[i] / unit))
    _warn_if_unsettled(curve, name, unit)
    return pd.Series(fit.estimate.llf + heights - curve.top, pd.Index(at, name=name), name="llf")


def _grid(curve: Profile) -> Array:
    sides = []
    for side in (-1, 1):
        distance = min(abs(curve.limit(4.0, side) - curve.estimate), max(6.0, abs(curve.estimate)))
        sides.append(curve.estimate + side * np.linspace(0, distance, _PROFILE_POINTS // 2 + 1))
    return np.unique(np.concatenate(sides))


def lambda_tests(fit: Fit, values: Any = (-1, 0, 0.5, 1), small_sample: bool = False) -> pd.DataFrame:
    """Likelihood-ratio tests of given values of lambda, with everything else re-estimated.

    Parameters
    ----------
    values : array_like
        The values to test.
    small_sample : bool
        Whether to refer df * (exp(deviance / n) - 1) to F(1, df), which holds its size in small samples. Here df is n
        less the coefficients, the powers and lambda, and a censored value counts for little in n.

    Returns
    -------
    pandas.DataFrame
        `deviance` and `pvalue`, indexed by value. With a robust covariance, the deviance is divided by the ratio
        of lambda's robust to its model-based variance before it is referred to chi-square. A value at which the
        transformation is undefined has NaN: with ``signed=True`` and values of both signs, lambda must be positive.
    """
    if fit.structure.lambda_position is None:
        raise ValueError("lambda_tests needs an estimated lambda: write the response as bc(y), without lmbda=.")
    at = pd.Index(np.atleast_1d(as_numbers(values, "values")), name="lambda")
    fit.sample_for("A profile")
    defined = ~((at <= 0) & (fit.box.lower[fit.structure.lambda_position] > 0))
    deviance = pd.Series(np.nan, at)
    deviance[defined] = (2 * (fit.estimate.llf - profile(fit, "lambda", at[defined]).to_numpy())).clip(min=0)
    statistic = deviance / design_effect(fit, "lambda")
    pvalue = special.chdtrc(1, statistic)
    if flag_option(small_sample, "lambda_tests", "small_sample"):
        size = sample_size(fit.problem, fit.estimate)
        with np.errstate(over="ignore"):
            pvalue = special.fdtrc(1, size.df, size.df * np.expm1(statistic / size.rows))
    return pd.DataFrame({"deviance": deviance, "pvalue": pvalue})

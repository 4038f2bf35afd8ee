"""Confidence limits of the parameters, and the table that holds them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._data.options import flag_option
from .._fit.fit import Fit
from .._fit.weak_limits import estimates_spread
from .._formula.parsing import respell
from .._progress import counted
from .._types import Array
from .._warnings import InferenceWarning, warn
from .critical import check_alpha, parameter_df
from .profiles import profile_limits, profiled_names
from .wald import p_values, z_values


def conf_int(
    fit: Fit, alpha: float = 0.05, cols: Any = None, method: str = "wald", small_sample: bool = False
) -> pd.DataFrame:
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
    small_sample : bool
        Whether profile limits take the cut-off n * log(1 + F / df), which gives Student's limits in a linear model.
        It is for models that estimate a variance, where chi-square's is too small below about 30 rows.

    Returns
    -------
    pandas.DataFrame
        Columns 0 and 1, the lower and upper limits.
    """
    if method not in ("wald", "profile"):
        raise ValueError(f"method must be 'wald' or 'profile', not {method!r}.")
    if flag_option(small_sample, "conf_int", "small_sample") and method != "profile":
        raise ValueError("small_sample=True sets the cut-off of profile limits. Pass method='profile' too.")
    limits = pd.DataFrame(wald_limits(fit, alpha), fit.names.copy())
    if cols is not None:
        limits = limits.iloc[positions_of(cols, fit.structure.names, "cols")]
    if method == "profile":
        names = [name for name in profiled_names(fit) if name in limits.index]
        if names and fit.robust:
            warn("With a robust covariance, profile limits use a cut-off scaled to its variance.", InferenceWarning)
        for name in counted(names, "profile"):
            limits.loc[name] = profile_limits(fit, name, alpha, small_sample)
        if names and small_sample and not estimates_spread(fit.problem):
            warn(
                "small_sample=True changes nothing here: it allows for an estimated variance, and this model has none.",
                InferenceWarning,
            )
    return limits


def wald_limits(fit: Fit, alpha: float) -> Array:
    """(parameters, 2). Those of a variance are symmetric in its logarithm, and so NaN where it is 0."""
    params = fit.estimate.params[:, None]
    with np.errstate(all="ignore"):
        tail = check_alpha(alpha) / 2
        critical = special.stdtrit(parameter_df(fit), tail) if fit.estimate.use_t else special.ndtri(tail)
        moves = np.outer(critical * fit.estimate.errors, (1, -1))
        return np.where(fit.structure.is_variance[:, None], params * np.exp(moves / params), params + moves)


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


def parameter_table(fit: Fit, alpha: float, method: str = "wald") -> pd.DataFrame:
    """A row for each parameter: its estimate, error, statistic, p-value and two limits."""
    columns = [
        fit.estimate.params,
        fit.estimate.errors,
        z_values(fit),
        p_values(fit),
        conf_int(fit, alpha, None, method),
    ]
    names = ["estimate", "se", "statistic", "pvalue", "lower", "upper"]
    return pd.DataFrame(np.column_stack(columns), fit.names.copy(), names)

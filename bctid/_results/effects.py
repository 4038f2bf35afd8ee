"""The effect of moving one variable from a reference value: a difference or a ratio, with limits."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._formula import variables
from .._formula.columns import as_numbers
from .._formula.rows import Rows
from .._formula.table import is_array
from .._types import Array
from .._warnings import InferenceWarning, warn
from . import delta
from .intervals import check_alpha
from .prediction import averaging_weights, choose

_DEFAULT_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)


def effect(
    results: Any,
    variable: str,
    at: Any = None,
    ref: Any = None,
    alpha: float = 0.05,
    *,
    atexog: Any = None,
    new: Any = None,
    which: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Compare values of one variable with a reference value, through every term that it enters.

    The limits carry the uncertainty of every power and of lambda. Where other covariates matter, the difference, or
    the logarithm of the ratio, is averaged over the fitted rows with their frequency and probability weights.

    Parameters
    ----------
    variable : str
        A covariate's name in the data.
    at : scalar or array_like, optional
        Its values, in its own units, or its levels. The default is every level, or a number's 10th, 25th, 50th, 75th
        and 90th percentiles.
    ref : scalar, optional
        The value to compare with. The default is a factor's reference level, the lower of two values, or the median.
    alpha : float
        One minus the level.
    atexog : dict, optional
        Values at which to hold other variables, such as ``{"sex": "F"}``.
    new : DataFrame, dict or anything with ``to_pandas()``, optional
        Rows to average over instead of the fitted ones.
    which : str, optional
        Report the difference in this choice of `predict` instead, such as ``"mean"`` for a risk difference.
    **options
        Per-row arguments and the options of `which`, as in `get_prediction`.

    Returns
    -------
    pandas.DataFrame
        Columns `estimate`, `se`, `lower` and `upper`, indexed by `at`. The scale, such as ``"difference"`` or
        ``"odds ratio"``, is in ``columns.name`` and ``attrs["scale"]``, and the reference is in ``attrs["ref"]``.
        A ratio's limits are symmetric in its logarithm, and its `se` is that of the ratio itself.
    """
    alpha, name = check_alpha(alpha), variables.resolve(results._structure.specification, variable)
    scale, contrasted, is_ratio = results._effect_scale
    if which is not None:
        scale, contrasted, is_ratio = f"difference in {which}", choose(results, which, options), False
    rows, weights = averaged_rows(results, new, options, contrasted)
    variables.require_settable(rows, name)
    held = variables.fixing(rows, atexog)
    if name in held:
        raise ValueError(f"atexog holds {name}, which is the variable to vary. Give its values in at= and ref=.")
    at, ref = _values(rows, name, weights, at, ref)

    def average(value: Any) -> delta.Linearised:
        moved = variables.setting(rows, {**held, name: value})
        return delta.linearise(results, contrasted, moved, **options).average(weights)

    base = average(ref)
    changes = [average(value) - base for value in at]
    change = delta.Linearised(np.hstack([c.value for c in changes]), np.hstack([c.gradient for c in changes]))
    (lower, upper), estimate, se = change.wald(results, alpha), change.value, change.se(results)
    if is_ratio:
        with np.errstate(over="ignore", invalid="ignore"):
            estimate, lower, upper = np.exp([estimate, lower, upper])
            se = estimate * se
    frame = pd.DataFrame({"estimate": estimate, "se": se, "lower": lower, "upper": upper}, pd.Index(at, name=name))
    frame.attrs.update(scale=scale, ref=ref)
    frame.columns.name = scale
    return frame


def averaged_rows(results: Any, new: Any, options: dict[str, Any], which: str) -> tuple[Rows, Array]:
    """The rows over which an effect or a margin is averaged, and their weights."""
    if new is None and results.model._sample is None:
        raise ValueError("Effects and margins average over the data, which were removed. Pass the rows as new=.")
    rows = results._rows(new, options)
    delta.warn_unless_converged(results)
    if which == "mean" and getattr(results, "lmbda", None) is not None:
        warn(
            "These limits for a change in a back-transformed mean are Wald's, which need a large sample and errors "
            "that are nearly normal. Compare medians, or check them with a bootstrap.",
            InferenceWarning,
        )
    return rows, averaging_weights(results, new, rows)


def weighted_quantiles(values: Array, weights: Array, probabilities: Any) -> Array:
    """Those of the repeated rows, averaging where a probability falls between two values."""
    order = np.argsort(values)
    total = np.cumsum(weights[order])
    wanted = np.asarray(probabilities) * total[-1]
    return np.mean([values[order[np.searchsorted(total, wanted * (1 + fuzz))]] for fuzz in (-1e-10, 1e-10)], axis=0)


def _values(rows: Rows, name: str, weights: Array, at: Any, ref: Any) -> tuple[list[Any], Any]:
    known = variables.levels(rows, name)
    if known is None and (at is None or ref is None):
        x = as_numbers(rows.variables[name], name)
        if ((x == x.min()) | (x == x.max())).all():
            known = np.unique(x).tolist()
        else:
            usual = weighted_quantiles(x, weights, _DEFAULT_QUANTILES)
            at, ref = np.unique(usual) if at is None else at, float(usual[2]) if ref is None else ref
    if known is not None:
        at, ref = known if at is None else at, known[0] if ref is None else ref
    if is_array(at) and (np.ndim(at) != 1 or not len(at)):
        raise ValueError(f"at must be a value of {name}, or a list of at least one.")
    return (at.tolist() if hasattr(at, "tolist") else list(at)) if is_array(at) else [at], ref

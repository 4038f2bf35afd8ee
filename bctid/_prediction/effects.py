"""The effect of moving one variable from a reference value: a difference or a ratio, with limits."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._fit.fit import EffectScale, Fit
from .._inference.critical import check_alpha
from .._maths.linearised import Linearised, side_by_side
from .._rows import variables
from .._rows.rows import Rows
from .._types import Array
from .._warnings import InferenceWarning, collecting, warn
from . import delta
from .averages import Asked, averages
from .estimability import Identification, moves_rows_alike, warn_of_held_indicators
from .names import shown
from .predictors import predictors_on
from .profiled import extremes, is_poorly_determined, warn_if_unsettled
from .strata import spans_strata
from .varied import Varied, as_list, vary

_LIMITS = ("auto", "wald", "profile")


def effect(
    fit: Fit,
    variable: str,
    at: Any = None,
    ref: Any = None,
    alpha: float = 0.05,
    *,
    atexog: Any = None,
    new: Any = None,
    which: str | None = None,
    limits: str = "auto",
    by: Any = None,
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
        Rows to average over instead of the fitted ones. They need no values of what is varied or held.
    which : str, optional
        Report the difference in this choice of `predict` instead, such as ``"mean"`` for a risk difference.
    limits : {"auto", "wald", "profile"}
        ``"profile"`` gives the least and greatest effect that the likelihood allows, and needs the data. ``"auto"``
        does so where lambda, or a power in the variable's terms, is poorly determined, and otherwise gives Wald's.
    by : dict, str or list of str, optional
        Other variables and their values, such as ``{"nodes": [1, 5, 10]}``: the effect is given with them held at each
        combination. A name alone takes its levels, or a number's five percentiles.
    **options
        Per-row arguments and the options of `which`, as in `get_prediction`.

    Returns
    -------
    pandas.DataFrame
        Columns `estimate`, `se`, `lower` and `upper`, indexed by any variables of `by` and then by `at`. The scale,
        such as ``"difference"`` or ``"odds ratio"``, is in ``columns.name`` and ``attrs["scale"]``, and the reference
        is in ``attrs["ref"]`` and in the index's name. ``attrs["limits"]`` is ``"wald"`` or ``"profile"``. A ratio's
        Wald limits are symmetric in its logarithm, and `se` is always the delta method's, of the ratio itself. An
        effect that the data do not identify is NaN, and a limit that they leave open is infinite, or 0 for a ratio.
    """
    alpha, name = check_alpha(alpha), variables.resolve(fit.structure.specification, variable)
    if limits not in _LIMITS:
        raise ValueError(f"limits must be 'auto', 'wald' or 'profile', not {limits!r}.")
    scale, contrasted, is_ratio = scale_of(fit, which)
    wanted = modifiers(fit, by)
    stand_ins = {other: None if values is None else as_list(values, other, "by")[0] for other, values in wanted.items()}
    varied = vary(fit.stand_in, name, ref, atexog, new, contrasted, options, stand_ins, latent=limits != "profile").on(
        scale
    )
    if fit.is_partitioned:
        rows = varied.question.rows
        asked = Asked(contrasted, options, rows.indicators, rows.sources) if new is None else None
        varied = replace(varied, fit=fit, in_parts=asked)
    at, ref = varied.usual(name, "at=", at, ref)
    if clash := wanted.keys() & {name, *varied.held}:
        raise ValueError(
            f"by has {clash.pop()}, which is also the variable to vary or is held by atexog. Give it once."
        )
    grids = {other: _grid(varied, other, values) for other, values in wanted.items()}
    method = _method(fit, name, limits, fit.family.needs(fit, contrasted, varied.question.options, False).latent)
    warn_of_held_indicators(fit, name, [ref, *at])
    if new is None and not options and moves_rows_alike(fit, name, contrasted):
        varied = replace(varied.first_row(), in_parts=None)
    held = (dict(zip(grids, values, strict=True)) for values in itertools.product(*grids.values()))
    cases, check = [replace(varied, held={**varied.held, **own}) for own in held], Identification(fit)
    if method == "profile" and varied.in_parts and not all(there.is_uniform(at, ref) for there in cases):
        method = _without_profile(name, limits)
    parts = [_changes(there, at, ref, check, method, alpha) for there in cases]
    check.report()
    estimate, se, lower, upper = np.hstack(parts)
    if method == "profile":
        _warn_of_open_limits(name, estimate, lower, upper)
    if is_ratio:
        with np.errstate(over="ignore", invalid="ignore"):
            estimate, lower, upper = np.exp([estimate, lower, upper])
            se = estimate * se
    index = pd.Index(at, name=f"{name} (ref = {shown(ref)})")
    if grids:
        index = pd.MultiIndex.from_tuples(list(itertools.product(*grids.values(), at)), names=[*grids, index.name])
    frame = pd.DataFrame({"estimate": estimate, "se": se, "lower": lower, "upper": upper}, index)
    frame.attrs.update(scale=scale, ref=ref, limits=method)
    frame.columns.name = scale
    return frame


def scale_of(fit: Fit, which: str | None) -> EffectScale:
    """The family's own scale, or the difference in the prediction `which`."""
    return fit.family.effect_scale(fit) if which is None else EffectScale(f"difference in {which}", which, False)


def powers_of(fit: Fit, name: str) -> list[str]:
    """The labels of the terms with estimated powers that a variable enters."""
    return [label for label in variables.curves_with(fit.structure.specification, name) if label in fit.structure.terms]


def _method(fit: Fit, name: str, limits: str, for_groups: bool) -> str:
    if limits == "profile":
        fit.sample_for("limits='profile'")
    if limits != "auto":
        return limits
    if not (fit.converged and is_poorly_determined(fit, powers_of(fit, name))):
        return "wald"
    if fit.has_data and not for_groups:
        return "profile"
    needed = (
        "level='population' or 'marginal'."
        if for_groups
        else "the data, which were removed. Refit, or save with remove_data=False."
    )
    warn(
        f"The effect of {name} rests on a poorly determined power, so these Wald limits may be far too narrow. "
        f"Profile limits need {needed}",
        InferenceWarning,
    )
    return "wald"


def _without_profile(name: str, limits: str) -> str:
    needed = (
        "Profile limits of an effect that differs between rows are not available on a Dask DataFrame. Hold the other "
        "variables with atexog=, pass typical rows as new=, or call .compute() on the data."
    )
    if limits == "profile":
        raise ValueError(needed)
    doubt = f"The effect of {name} rests on a poorly determined power, so these Wald limits may be far too narrow."
    warn(f"{doubt} {needed}", InferenceWarning)
    return "wald"


def _changes(varied: Varied, at: list[Any], ref: Any, check: Identification, method: str, alpha: float) -> Array:
    """(4, values): the changes from `ref`, their errors and their two limits."""
    fit, name, (which, rows, options), values = varied.fit, varied.name, varied.question, [ref, *at]
    places = [varied.place(value) for value in values]
    if fit.structure.omitted:  # judging needs the columns, and says more than a warning about each prediction
        for place, value in zip(places, values, strict=True):
            with varied.within_domain(place, value), collecting():
                predictors_on(fit, place)
    allowed = [check.allows(name, varied.label(values[i]), places[0], places[i]) for i in range(1, len(values))]

    def average(i: int) -> Linearised:
        place = replace(places[i], known_columns=places[i].columns()) if check.unknown or check.shared else places[i]
        with varied.within_domain(places[i], values[i]):
            found = delta.linearise(fit, which, place, **options)
        by_row[min(i, 1)] = found.value
        lopsided.append(i > 0 and delta.rests_on_one_row(by_row[1], by_row[0], varied.weights))
        return found.average(varied.weights)

    by_row: dict[int, Array] = {}  # the predictions at the reference, and at the latest value
    wanted, lopsided = [i for i, known in enumerate([True, *allowed]) if known], list[bool]()
    with collecting() if varied.in_parts else nullcontext():  # stand-ins only show what cannot be computed
        means = [average(i) for i in wanted]
    if varied.in_parts:
        means, *lopsided = averages(fit, varied.in_parts, [{**varied.held, name: values[i]} for i in wanted])
    if any(lopsided):
        rows.warn_once(
            "one row",
            f"The effect of {name} is an average over rows, and one extreme row makes more than half of it. Hold "
            "the other variables at usual values with atexog=, or pass typical rows as new=.",
        )
    base, table = means[0], not powers_of(fit, name)
    changes = [means[wanted.index(i)] - base if known else base.times(np.nan) for i, known in enumerate(allowed, 1)]
    if spans_strata(fit, which, places[0]):  # each change rests on its own mixture of the baselines
        for i in np.flatnonzero(allowed):
            changes[i] = varied.target([places[i + 1], places[0]], operator.sub).estimate()
    if any(known and not np.isfinite(c.value).all() for known, c in zip(allowed, changes, strict=True)):
        warn_of_infinity(rows, which)
    change = side_by_side(changes)
    found = np.array([change.value, change.se(delta.covariance(fit)), *delta.wald_limits(fit, change, alpha, table)])
    if method == "profile":
        moving = [i for i in np.flatnonzero(np.isfinite(change.value)) if at[i] != ref]
        ends = [extremes(varied.target([places[i + 1], places[0]], operator.sub, table), alpha) for i in moving]
        found[2:, moving] = [[pair[side].value for pair in ends] for side in (0, 1)]
        warn_if_unsettled(itertools.chain(*ends))
    return found


def _warn_of_open_limits(name: str, estimate: Array, lower: Array, upper: Array) -> None:
    if (unbounded := np.isfinite(estimate) & (np.isinf(lower) | np.isinf(upper))).any():
        warn(
            f"The data do not bound {unbounded.sum()} of {unbounded.size} effects of {name}, so a limit is open. Keep "
            "to values well inside the data, or fix a power with power= or lmbda=.",
            InferenceWarning,
        )


def modifiers(fit: Fit, by: Any) -> dict[str, Any]:
    """The variables of `by`, each with its values, or None for the usual ones."""
    if isinstance(by, str):
        by = [by]
    if isinstance(by, list | tuple) and all(isinstance(each, str) for each in by):
        by = dict.fromkeys(by)
    if not isinstance(by, Mapping | None):
        raise ValueError(
            f"by must be a variable's name, or map names to values, as in {{'x': [1, 2]}}, not {by!r:.60}."
        )
    return {variables.resolve(fit.structure.specification, name): values for name, values in (by or {}).items()}


def _grid(varied: Varied, name: str, values: Any) -> list[Any]:
    variables.require_settable(varied.question.rows, name)
    if values is None:
        return varied.usual(name, "by=")[0]
    return as_list(values, name, "by")


def warn_of_infinity(rows: Rows, which: str) -> None:
    rows.warn_once(
        "range",
        f"The prediction (which={which!r}) is not finite in some rows, so neither is a change in it. Choose another "
        "`which`, such as 'linear' or a lower quantile, or other rows.",
    )

"""The effect of moving one variable from a reference value: a difference or a ratio, with limits."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import as_numbers, missing_rows
from .._data.table import as_frame, is_array
from .._fit.fit import Fit
from .._inference.critical import check_alpha
from .._maths.linearised import Linearised
from .._rows import ties, variables
from .._rows.rows import Rows, fitted_rows
from .._types import Array
from .._warnings import InferenceWarning, collecting, warn
from . import delta
from .estimability import Identification, blaming, warn_of_held_indicators
from .partial import shown
from .predictions import averaging_weights
from .predictors import predictors_on
from .questions import Question, ask

_DEFAULT_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)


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
    **options
        Per-row arguments and the options of `which`, as in `get_prediction`.

    Returns
    -------
    pandas.DataFrame
        Columns `estimate`, `se`, `lower` and `upper`, indexed by `at`. The scale, such as ``"difference"`` or
        ``"odds ratio"``, is in ``columns.name`` and ``attrs["scale"]``, and the reference is in ``attrs["ref"]`` and
        in the index's name. A ratio's limits are symmetric in its logarithm, and its `se` is that of the ratio itself.
        An effect that the data do not identify is NaN, with a warning.
    """
    alpha, name = check_alpha(alpha), variables.resolve(fit.structure.specification, variable)
    scale, contrasted, is_ratio = fit.family.effect_scale(fit)
    if which is not None:
        scale, contrasted, is_ratio = f"difference in {which}", which, False
    sample, filled = fit.sample if fit.has_data else None, set[str]()
    if new is not None:
        new, filled = _completed(fit, new, name, ref, atexog)
    (contrasted, rows, options), weights = averaged_rows(fit, new, contrasted, options)
    variables.require_settable(rows, name)
    held = variables.fixing(rows, atexog)
    if name in held:
        raise ValueError(f"atexog holds {name}, which is the variable to vary. Give its values in at= and ref=.")
    if name in filled and sample is not None:
        fitted = fitted_rows(sample)
        at, ref = _values(fitted, name, averaging_weights(fit, None, fitted), at, ref)
    elif name in filled and at is None and variables.levels(rows, name) is None:
        raise ValueError(f"new lacks values of {name}, and the data were removed, so at= has no default. Give it.")
    else:
        at, ref = _values(rows, name, weights, at, ref)
    warn_of_held_indicators(fit, name, [ref, *at])
    places = [variables.setting(rows, {**held, name: value}) for value in (ref, *at)]
    labels = [", ".join(f"{k} = {shown(v)}" for k, v in {name: value, **held}.items()) for value in (ref, *at)]
    check = Identification(fit)

    def within_domain(i: int) -> AbstractContextManager[None]:
        return blaming(fit, places[i], [name, *held], labels[i], "Choose values inside it.")

    if fit.structure.omitted:  # judging needs the columns, and says more than a warning about each prediction
        for i, place in enumerate(places):
            with within_domain(i), collecting():
                predictors_on(fit, place)
    allowed = [check.allows(name, label, places[0], place) for label, place in zip(labels[1:], places[1:], strict=True)]

    def average(i: int) -> Linearised:
        place = replace(places[i], known_columns=places[i].columns()) if check.unknown or check.shared else places[i]
        with within_domain(i):
            return delta.linearise(fit, contrasted, place, **options).average(weights)

    base = average(0)
    changes = [average(i) - base if known else base.times(np.nan) for i, known in enumerate(allowed, 1)]
    check.report()
    if any(known and not np.isfinite(c.value).all() for known, c in zip(allowed, changes, strict=True)):
        warn_of_infinity(rows, contrasted)
    change = Linearised(np.hstack([c.value for c in changes]), np.hstack([c.gradient for c in changes]))
    (lower, upper), estimate, se = delta.wald_limits(fit, change, alpha), change.value, change.se(delta.covariance(fit))
    if is_ratio:
        with np.errstate(over="ignore", invalid="ignore"):
            estimate, lower, upper = np.exp([estimate, lower, upper])
            se = estimate * se
    index = pd.Index(at, name=f"{name} (ref = {shown(ref)})")
    frame = pd.DataFrame({"estimate": estimate, "se": se, "lower": lower, "upper": upper}, index)
    frame.attrs.update(scale=scale, ref=ref)
    frame.columns.name = scale
    return frame


def averaged_rows(fit: Fit, new: Any, which: str | None, options: dict[str, Any]) -> tuple[Question, Array]:
    """What an effect or a margin averages, on rows whose tied variables move together; and the rows' weights."""
    if new is None and not fit.has_data:
        raise ValueError("Effects and margins average over the data, which were removed. Pass the rows as new=.")
    given = {name: value for name, value in options.items() if value is not None}
    which, rows, options = ask(fit, new, which, options, errors=True)
    fit.family.check_average(fit, which, rows)
    named = {**rows.specification.argument_columns, **given}
    named = {name: column for name, column in named.items() if name.partition("[")[0] not in given.keys() - {name}}
    numbers = {name: values for name, values in rows.arguments.items() if name in fit.family.row_numbers(which)}
    rows = replace(
        rows,
        indicators=ties.indicators(fit.sample) if fit.has_data else {},
        sources=ties.argument_sources(rows.specification, rows.variables, numbers, named),
    )
    delta.warn_unless_converged(fit)
    if which == "mean" and not rows.specification.response.transform.is_identity:
        warn(
            "These limits for a change in a back-transformed mean are Wald's, which need a large sample and errors "
            "that are nearly normal. Compare medians, or check them with a bootstrap.",
            InferenceWarning,
        )
    return Question(which, rows, options), averaging_weights(fit, new, rows)


def warn_of_infinity(rows: Rows, which: str) -> None:
    rows.warn_once(
        "range",
        f"The prediction (which={which!r}) is not finite in some rows, so neither is a change in it. Choose another "
        "`which`, such as 'linear' or a lower quantile, or other rows.",
    )


def _completed(fit: Fit, new: Any, name: str, ref: Any, atexog: Any) -> tuple[Any, set[str]]:
    """New rows with a stand-in for each column that will be overwritten, if it is absent or has gaps; and those."""
    new, sample = as_frame(new), fit.sample if fit.has_data else None
    stand_ins = {**(dict(atexog) if isinstance(atexog, Mapping | pd.Series) else {}), name: ref}
    if sample is not None:
        followers = [other for other, tie in ties.indicators(sample).items() if name in tie.argument.variables]
        known = [
            each for each in (*stand_ins, *followers) if each in sample.variables and sample.variables[each].ndim == 1
        ]
        stand_ins = {each: sample.variables[each].iloc[0] for each in known}
    gaps = {
        each: value
        for each, value in stand_ins.items()
        if value is not None and (each not in new or missing_rows(pd.Series(np.ravel(new[each]))).any())
    }
    return new.assign(**gaps) if isinstance(new, pd.DataFrame) else {**new, **gaps}, set(gaps)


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
    return pd.Series(at, dtype=None if hasattr(at, "dtype") else object).tolist() if is_array(at) else [at], ref

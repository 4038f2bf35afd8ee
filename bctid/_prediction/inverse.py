"""Inverse prediction: the value of a covariate at which a prediction, an effect or an extra risk is reached."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.columns import as_numbers, is_number
from .._fit.fit import Fit
from .._inference.critical import check_alpha
from .._maths.linearised import Linearised
from .._rows import variables
from .._rows.rows import fitted_rows
from .._warnings import InferenceWarning, listed, warn
from . import delta
from .effects import scale_of
from .estimability import Identification, warn_of_held_indicators
from .inversion import Inversion
from .names import prediction_name, shown
from .profiled import warn_if_unsettled
from .varied import vary, weighted_quantiles

_PROBABILITIES = ("survival", "prob", "exceedance")


class _Goal(NamedTuple):
    which: str | None  # the prediction that is averaged
    combine: Callable[..., Linearised]
    scale: str | None  # what is reached; None is the prediction itself
    value: float
    is_ratio: bool = False  # `combine` gives its logarithm


def inverse_predict(
    fit: Fit,
    x: str,
    value: float | None = None,
    effect: float | None = None,
    extra_risk: float | None = None,
    ref: float | None = None,
    atexog: Any = None,
    alpha: float = 0.05,
    *,
    new: Any = None,
    which: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The value of a covariate at which a prediction, an effect or an extra risk is reached, such as a benchmark dose.

    Give one of `value`, `effect` and `extra_risk`. The limits are by profile likelihood, and carry the uncertainty of
    every power and of lambda. As in `effect`, predictions are averaged over the other covariates of the fitted rows.

    Parameters
    ----------
    x : str
        A numeric covariate's name in the data.
    value : float, optional
        A prediction, in the units of `predict`: 0.5 gives a binary model's ED50.
    effect : float, optional
        An effect against `ref`, on the scale of `effect`: 2 is a doubled hazard in `phreg`.
    extra_risk : float, optional
        (P(x) - P(ref)) / (1 - P(ref)), between 0 and 1. In a survival model, P is the risk of an event by `time=`.
    ref : float, optional
        The value of x to compare with. The default is its median for an effect, and its least for an extra risk.
    atexog : dict, optional
        Values at which to hold other variables, such as ``{"sex": "F"}``.
    alpha : float
        One minus the level. For a one-sided 95% limit, such as the BMDL, take one limit at ``alpha=0.10``.
    new : DataFrame, dict or anything with ``to_pandas()``, optional
        Rows to average over instead of the fitted ones.
    which : str, optional
        The choice of `predict` that `value` is, that `effect` is a difference in, or that gives P.
    **options
        Per-row arguments and the options of `which`, as in `get_prediction`. If `value` is such an option, as for
        ``"exceedance"``, it has that meaning.

    Returns
    -------
    pandas.DataFrame
        Columns `estimate`, `lower` and `upper`, and a row for each solution, in rising order. Beyond the data only the
        nearest on each side is given, with a warning. A goal that is never reached gives one row of NaN, and a limit
        that the data leave open is infinite; both warn. ``columns.name`` says what was solved for.

    Notes
    -----
    With a weak or a convex curve, a benchmark dose's lower limit errs low: it held 99% of the time or more, not 95%.
    """
    alpha = check_alpha(alpha)
    inversion, goal, ref = posed(fit, x, value, effect, extra_risk, ref, atexog, new, which, options)
    varied, data = inversion.varied, inversion.data
    scale = goal.scale or prediction_name(fit, varied.question.which, varied.question.options)
    aim = f"{scale} = {shown(goal.value)}" + ("" if ref is None else f" against {varied.name} = {shown(ref)}")
    check = Identification(fit)
    is_identified = check.allows(varied.name, varied.name, varied.place(data[0]), varied.place(data[-1]))
    check.report()
    solutions = _solutions(inversion, goal, aim) if is_identified else []
    found = [[at, *(inversion.limit(at, side, alpha) for side in (-1, 1))] for at in solutions]
    frame = pd.DataFrame(found or [[math.nan] * 3], columns=["estimate", "lower", "upper"])
    warn_if_unsettled(inversion.searches)
    _warn_of_open_limits(frame, varied.name, aim)
    frame.attrs.update(scale=scale, ref=ref)
    frame.columns.name = f"{varied.name} at {aim}"
    return frame


def posed(
    fit: Fit,
    x: str,
    value: Any,
    effect: Any,
    extra_risk: Any,
    ref: Any,
    atexog: Any,
    new: Any,
    which: str | None,
    options: dict[str, Any],
) -> tuple[Inversion, _Goal, float | None]:
    """The arguments of `inverse_predict`, checked; and the reference value."""
    name, sample = variables.resolve(fit.structure.specification, x), fit.sample_for("inverse_predict")
    if which is not None and value is not None and "value" in fit.family.row_numbers(which):
        options, value = {**options, "value": value}, None
    goal = _goal(fit, value, effect, extra_risk, which)
    if value is not None and ref is not None:
        raise ValueError("value= is a prediction, which has no reference. Leave out ref=, or give effect= instead.")
    if variables.levels(fitted_rows(sample), name) is not None or not variables.enters_as_number(
        sample.specification, name
    ):
        raise ValueError(f"{name} enters the model as categories, so it has no curve to invert. Use effect({name!r}).")
    if goal.which == "survival" and new is None and options.get("time") is None:
        raise ValueError("A survival probability or a risk needs time=, the time at which it is taken, such as time=5.")
    varied = vary(fit, name, ref, atexog, new, goal.which, options).on(goal.scale)
    data = as_numbers(sample.variables[name], name)
    weights = np.ones(len(data)) if sample.weights is None else sample.weights
    median = float(weighted_quantiles(data, weights, 0.5))
    if ref is None and value is None:
        ref = median if extra_risk is None else float(data.min())
    references = [] if ref is None else [ref]
    for at in references or [median]:  # the search is silent, so whatever is wrong with the request shows here
        with varied.within_domain(place := varied.place(at), at):
            delta.linearise(fit, varied.question.which, place, **varied.question.options)
    warn_of_held_indicators(fit, name, [*references, data[data > 0].min(initial=median)])
    reached = math.log(goal.value) if goal.is_ratio else goal.value
    return Inversion(varied, references, goal.combine, reached, data), goal, ref


def _goal(fit: Fit, value: Any, effect: Any, extra_risk: Any, which: str | None) -> _Goal:
    named = {"value": value, "effect": effect, "extra_risk": extra_risk}
    given = {option: number for option, number in named.items() if number is not None}
    if len(given) != 1:
        raise ValueError("Give exactly one of value=, effect= and extra_risk=, to say what is to be reached.")
    ((option, number),) = given.items()
    if not (is_number(number) and math.isfinite(number)):
        raise ValueError(f"{option} must be one finite number, not {number!r:.60}. For several, call it for each.")
    if option == "value":
        if not fit.family.fixes_level(fit) and fit.family.resolve(fit, which) in fit.family.relative_quantities:
            raise ValueError(
                f"A {fit.family.title} model only compares rows, so value= has no meaning here. Give effect= for "
                f"the {fit.family.effect_scale(fit).name} against ref=."
            )
        return _Goal(which, lambda prediction: prediction, None, float(number))
    if option == "effect":
        scale, contrasted, is_ratio = scale_of(fit, which)
        if is_ratio and number <= 0:
            raise ValueError(f"effect is on the scale of the {scale} here, so it must be positive, not {number!r}.")
        return _Goal(contrasted, operator.sub, scale, float(number), is_ratio)
    if not 0 < number < 1:
        raise ValueError(f"extra_risk must be between 0 and 1, such as 0.1 for 10%, not {number!r}.")
    which = fit.family.resolve(fit, "survival" if which is None and "survival" in fit.family.quantities(fit) else which)
    if which not in _PROBABILITIES and not (which == "mean" and fit.family.law(fit.problem).name == "binomial"):
        raise ValueError(
            f"extra_risk needs a probability, and which={which!r} is not one in this model. Use effect= for a change "
            "on the model's own scale, or value= for a prediction."
        )
    return _Goal(which, _lost_share if which == "survival" else _extra_risk, "extra risk", float(number))


def _lost_share(spared: Linearised, base: Linearised) -> Linearised:
    """1 - spared / base."""
    with np.errstate(all="ignore"):
        ratio = spared.value / base.value
        return Linearised(1 - ratio, (ratio * base.gradient - spared.gradient) / base.value)


def _extra_risk(risk: Linearised, base: Linearised) -> Linearised:
    return _lost_share(*(Linearised(1 - each.value, -each.gradient) for each in (risk, base)))


def _solutions(inversion: Inversion, goal: _Goal, aim: str) -> list[float]:
    name, (low, high) = inversion.varied.name, inversion.data[[0, -1]].tolist()
    solutions, jumps = inversion.crossings()
    if solutions:  # a pole far beyond the data takes nothing from them
        jumps = [at for at in jumps if low <= at <= high]
    if jumps:
        warn(
            f"The fitted curve jumps across {aim} at {name} = {listed(map(shown, jumps), 5)}, so it has no solution "
            f"there{'' if solutions else ', and the result is NaN'}. Use effect() for the size of the step.",
            InferenceWarning,
        )
    elif not solutions:
        x, gaps = inversion.scan
        curve = gaps[(low <= x) & (x <= high)] + inversion.goal
        ends = [curve.min(initial=np.inf), curve.max(initial=-np.inf)]
        least, most = (shown(float(np.exp(end) if goal.is_ratio else end)) for end in ends)
        warn(
            f"The fitted curve never reaches {aim}, so the result is NaN. Over the fitted values of {name} it lies "
            f"between {least} and {most}.",
            InferenceWarning,
        )
    if outside := [at for at in solutions if not low <= at <= high]:
        warn(
            f"The curve reaches {aim} outside the data, at {name} = {listed(map(shown, outside), 2)}. They run from "
            f"{shown(low)} to {shown(high)}, and beyond them a solution and its limits rest on the curve's form alone.",
            InferenceWarning,
        )
    return solutions


def _warn_of_open_limits(frame: pd.DataFrame, name: str, aim: str) -> None:
    sides = [side for side, limit in (("below", "lower"), ("above", "upper")) if np.isinf(frame[limit]).any()]
    if sides:
        warn(
            f"The data do not bound the value of {name} at {aim} from {' or '.join(sides)}, so a limit is infinite. "
            "On that side they allow every value at which the model is defined.",
            InferenceWarning,
        )

"""The effect of moving one variable from a reference value: a difference or a ratio, with limits."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import as_numbers, missing_rows
from .._data.table import as_frame, is_array
from .._fit.fit import EffectScale, Fit
from .._inference.critical import check_alpha
from .._maths.linearised import Linearised, side_by_side
from .._rows import ties, variables
from .._rows.rows import Rows, fitted_rows
from .._types import Array
from .._warnings import InferenceWarning, collecting, warn
from . import delta
from .averages import Asked, averages, fitted_quantiles
from .estimability import Identification, blaming, moves_rows_alike, warn_of_held_indicators
from .names import shown
from .predictions import averaging_weights
from .predictors import predictors_on
from .profiled import Target, extremes, is_poorly_determined, warn_if_unsettled
from .questions import Question, ask
from .strata import aligned, spans_strata

_DEFAULT_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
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
    stand_ins = {other: None if values is None else _listed(values, other, "by")[0] for other, values in wanted.items()}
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


@dataclass(frozen=True)
class Varied:
    """Rows in which one variable is to be set to other values, and others are held."""

    fit: Fit
    name: str
    question: Question
    weights: Array
    held: dict[str, Any]
    filled: set[str]  # the variables whose values in the rows are only stand-ins
    in_parts: Asked | None = None  # if the rows stand in for partitions, over which an average must be taken

    def usual(self, name: str, option: str, at: Any = None, ref: Any = None) -> tuple[list[Any], Any]:
        """`at` and `ref`, with their defaults."""
        is_fitted = self.fit.is_partitioned and (self.in_parts is not None or name in self.filled)
        rows, weights = replace(self, fit=self.fit.stand_in).source(name, option, at is not None)
        return usual_values(
            rows, weights, name, at, ref, partial(fitted_quantiles, self.fit, name) if is_fitted else None
        )

    def is_uniform(self, at: Sequence[Any], ref: Any) -> bool:
        """Whether each change is the same in every row."""
        targets = (self.target([self.place(value), self.place(ref)], operator.sub) for value in at if value != ref)
        return all(len(target.condensed().weights) == 1 for target in targets)

    def source(self, name: str, option: str, is_given: bool = False) -> tuple[Rows, Array]:
        """The rows that show a variable's usual values, for the default of an option; and their weights."""
        if name in self.filled and self.fit.has_data:
            rows = fitted_rows(self.fit.sample)
            return rows, averaging_weights(self.fit, None, rows)
        if name in self.filled and not is_given and variables.levels(self.question.rows, name) is None:
            raise ValueError(
                f"new lacks values of {name}, and the data were removed, so {option} has no default. Give it."
            )
        return self.question.rows, self.weights

    def place(self, value: Any) -> Rows:
        rows = variables.setting(self.question.rows, {**self.held, self.name: value})
        named = rows.specification.argument_columns
        # Rows that are held at one value of a stratum's column are in that stratum.
        moved = {n: rows.variables[str(named[n])] for n in self.fit.family.row_labels if named.get(n) in self.held}
        return replace(rows, arguments={**rows.arguments, **moved})

    def on(self, scale: str | None) -> Varied:
        """For a comparison on this scale. A rate is per unit of exposure, so that stays even if it is the variable."""
        if not (scale or "").startswith("rate ratio"):
            return self
        rows = self.question.rows
        sources = {argument: name for argument, name in rows.sources.items() if argument != "exposure"}
        return replace(self, question=self.question._replace(rows=replace(rows, sources=sources)))

    def first_row(self) -> Varied:
        rows = self.question.rows.take(np.zeros(1, np.intp))
        return replace(self, question=self.question._replace(rows=rows), weights=np.ones(1))

    def label(self, value: Any) -> str:
        return ", ".join(f"{k} = {shown(v)}" for k, v in {self.name: value, **self.held}.items())

    def within_domain(self, place: Rows, value: Any) -> AbstractContextManager[None]:
        return blaming(self.fit, place, [self.name, *self.held], self.label(value), "Choose values inside it.")

    def target(self, places: Sequence[Rows], combine: Callable[..., Linearised], table: bool = False) -> Target:
        which, _, options = self.question
        places = aligned(self.fit, which, options, places, self.weights, combine)
        return Target(self.fit, which, options, places, self.weights, combine, table)


def vary(
    fit: Fit,
    name: str,
    ref: Any,
    atexog: Any,
    new: Any,
    which: str | None,
    options: dict[str, Any],
    others: Mapping[str, Any] | None = None,
    latent: bool = False,
) -> Varied:
    """Read a user's rows and options. `others` will be set too, and each has a value that it will take, or None."""
    filled = set[str]()
    if new is not None:
        given = dict(atexog) if isinstance(atexog, Mapping | pd.Series) else {}
        new, filled = _completed(fit, new, name, {**given, **(others or {}), name: ref})
    question, weights = averaged_rows(fit, new, which, options, latent)
    variables.require_settable(question.rows, name)
    held = variables.fixing(question.rows, atexog)
    if name in held:
        raise ValueError(f"atexog holds {name}, which is the variable to vary. Leave it out of atexog.")
    return Varied(fit, name, question, weights, held, filled)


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
    return _listed(values, name, "by")


def averaged_rows(
    fit: Fit, new: Any, which: str | None, options: dict[str, Any], latent: bool = False
) -> tuple[Question, Array]:
    """What an effect or a margin averages, on rows whose tied variables move together; and the rows' weights."""
    if new is None and not fit.has_data:
        raise ValueError("Effects and margins average over the data, which were removed. Pass the rows as new=.")
    given = {name: value for name, value in options.items() if value is not None}
    which, rows, options = ask(fit, new, which, options, errors=True, latent=latent)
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
            "These limits for a change in a back-transformed mean need a large sample and errors "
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


def _completed(fit: Fit, new: Any, name: str, stand_ins: dict[str, Any]) -> tuple[Any, set[str]]:
    """New rows with a stand-in for each column that will be overwritten, if it is absent or has gaps; and those."""
    new, sample = as_frame(new), fit.sample if fit.has_data else None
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


def usual_values(
    rows: Rows, weights: Array, name: str, at: Any, ref: Any, quantiles: Callable[[Any], Array] | None = None
) -> tuple[list[Any], Any]:
    """`quantiles` gives those of all the rows, if these are only some."""
    known = variables.levels(rows, name)
    if known is None and (at is None or ref is None):
        x = as_numbers(rows.variables[name], name)
        if ((x == x.min()) | (x == x.max())).all():
            known = np.unique(x).tolist()
        else:
            usual = (quantiles or partial(weighted_quantiles, x, weights))(_DEFAULT_QUANTILES)
            at, ref = np.unique(usual) if at is None else at, float(usual[2]) if ref is None else ref
    if known is not None:
        at, ref = known if at is None else at, known[0] if ref is None else ref
    return _listed(at, name, "at"), ref


def _listed(values: Any, name: str, option: str) -> list[Any]:
    if not is_array(values):
        return [values]
    if np.ndim(values) != 1 or not len(values):
        raise ValueError(f"{option} must be a value of {name}, or a list of at least one.")
    return list(pd.Series(values, dtype=None if hasattr(values, "dtype") else object).tolist())

"""Whether two fits have likelihoods of one kind, so that their ratio means something."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._engine.covariance import MODEL_BASED
from .._fit.fit import Fit, lasting
from .._fit.law import Law
from .._rows.partitions import summed
from .._types import Array
from .._warnings import InferenceWarning, warn

# The per-row arguments that define a likelihood, each with the value that its absence means.
_DEFAULTS = {"status": 1.0, "entry": 0.0, "freq_weights": 1.0, "prob_weights": 1.0, "weights": 1.0}
_SETS = ("strata", "groups")


class Compared(NamedTuple):
    """What a test between two fits needs of each, whether it is bctid's or statsmodels'."""

    law: Law
    llf: float
    deviance: float  # where the likelihood has a dispersion
    nobs: float
    n_parameters: int  # without a normal response's sigma, which only censored models list
    is_constant: bool  # it has one mean for all rows, which every link can give
    robust: bool
    converged: bool
    response: Array  # empty if the data were removed, or if statsmodels has recoded it
    y: Array | None  # one number for each row; None without the data
    arguments: Mapping[str, Any]  # per-row
    covariates: Sequence[str]  # the columns behind the predictors; none if it has no formula
    labels: pd.Index | None = None  # these three are known only for bctid's fits
    argument_columns: Mapping[str, str | None] | None = None
    fit: Fit | None = None


def compared(fit: Fit) -> Compared:
    structure, named = fit.structure, fit.structure.specification.argument_columns
    known = Compared(
        fit.family.law(fit.problem),
        fit.estimate.llf,
        engine_deviance(fit),
        fit.nobs,
        len(fit.names) + structure.n_absorbed - sum(extra.in_response_units for extra in structure.extras),
        structure.df_model == 0 and named.keys().isdisjoint(("offset", "exposure")),
        fit.robust,
        fit.converged,
        np.zeros(0),
        None,
        {},
        [column for expression in structure.specification.expressions for column in expression.columns],
        None,
        named,
        fit,
    )
    if not fit.has_data or fit.is_partitioned:
        return known
    sample = fit.sample
    y = response = sample.y
    if structure.specification.response.censored:
        y = sample.y[:, 0]
        response = y if (y == sample.y[:, 1]).all() else sample.y
    elif y.ndim == 2:  # successes and failures
        y = y[:, 0] / y.sum(axis=1)
    arguments = {**sample.arguments, "prob_weights": sample.probability}
    return known._replace(response=response, y=y, arguments=arguments, labels=sample.index)


def responses_differ(one: Compared, other: Compared) -> bool:
    """As far as can be told, whatever the order of the rows."""
    if not any(each.fit and each.fit.is_partitioned for each in (one, other)):
        ours, theirs = one.response, other.response
        return ours.shape == theirs.shape and not np.allclose(np.sort(ours, axis=0), np.sort(theirs, axis=0), 1e-6, 0)
    ours, theirs = (
        _fitted_moments(each.fit) if each.fit and each.fit.is_partitioned else _moments(each.response)
        for each in (one, other)
    )
    alike = ours[0] == theirs[0] and bool(ours[1]) == bool(theirs[1])
    return bool(alike and not np.allclose(ours[2:], theirs[2:], 1e-6, 0))


@summed
def _fitted_moments(fit: Fit) -> Array:
    return _moments(fit.sample.y)


def _moments(response: Array) -> Array:
    """The number of rows, and of those with two values; then sums that no sign cancels and no heavy tail swamps."""
    ends = np.array([response, response]) if response.ndim == 1 else response.T
    size = np.arcsinh(np.where(np.isfinite(ends), ends, 0.0))
    sums = [part.sum(axis=1) for part in (np.maximum(size, 0), np.minimum(size, 0), size**2)]
    return np.concatenate([[len(response), (ends[0] != ends[-1]).sum()], *sums])


@lasting("engine_deviance")
def engine_deviance(fit: Fit) -> float:
    """Minus twice the engine's value, which is the deviance of a generalised linear model."""
    return -2 * fit.problem.unpenalised(fit.solution.peak)


def compared_statsmodels(results: Any, law: Law) -> Compared:
    """statsmodels' classes share few attributes, so each is looked for."""
    model = results.model
    y = None if model.endog is None else np.asarray(model.endog, dtype=float)
    response = np.zeros(0) if y is None or "k_levels" in vars(model) else y
    weights, count = vars(model).get("freq_weights"), len(results.params)
    if model.exog is not None:  # aliased columns do not count
        size = np.abs(model.exog).max(axis=0)
        count += int(np.linalg.matrix_rank(model.exog / np.where(size > 0, size, 1.0))) - model.exog.shape[1]
    shifted = any(np.any(vars(model).get(name)) for name in ("offset", "exposure"))
    return Compared(
        law,
        results.llf,
        getattr(results, "deviance", np.nan),
        getattr(results, "nobs", len(response)) if weights is None else np.sum(weights),
        count,
        getattr(results, "df_model", None) == 0 and not shifted,
        getattr(results, "cov_type", "nonrobust") not in MODEL_BASED,
        getattr(results, "converged", True),
        response,
        y if y is None or y.ndim == 1 else y[:, 0] / y.sum(axis=1),
        vars(model),
        _formula_columns(model),
    )


def _formula_columns(model: Any) -> list[str]:
    formula, frame = getattr(model, "formula", None), getattr(getattr(model, "data", None), "frame", ())
    words = re.findall(r"\w+", formula.partition("~")[2]) if isinstance(formula, str) else []
    return [word for word in words if word in frame]


def require_nested(large: Compared, small: Compared) -> None:
    """Refuse fits whose distributions, events, sets or weights differ, and doubt a covariate of the small one's own."""
    one, other = large.law, small.law
    if one.name != other.name and not (one.known and other.known):
        warn(f"The test assumes that {other.name} is a special case of {one.name}: check that.", InferenceWarning)
    elif other.name not in (one.name, *one.special_cases):
        unlike = one.partial or other.partial
        remedy = "Their likelihoods are not on one scale, so neither are their aic." if unlike else "Compare their aic."
        if one.is_scaled or other.is_scaled:
            remedy = "Fit both with one family and with scale=."
        raise _refusal(
            f"the {other.name} model is not a special case of the {one.name} model, so not nested in it", remedy
        )
    if one.link and other.link and one.link != other.link and not small.is_constant:
        raise _refusal(f"their links are {one.link} and {other.link}", "Use one link, or compare their aic.")
    for name, value in one.fixed.items():
        if value is not None and (held := other.fixed.get(name, value)) != value:
            shown = "estimated" if held is None else repr(held)
            raise _refusal(f"{name} is {value!r} in one and {shown} in the other", f"Give both the same {name}.")
    if other.random > one.random:
        raise _refusal("the restricted one has more random effects", "Compare their aic.")
    ignored = ("groups",) if one.random and not other.random else ()
    if differing := [name for name in _differing_arguments(large, small) if name not in ignored]:
        raise _refusal(f"they differ in {differing[0]}", f"Give both the same {differing[0]}.")
    if own := [name for name in small.covariates if name not in large.covariates]:
        warn(
            f"The restricted model uses {own[0]}, which the larger one lacks. Unless that column is made from the "
            "larger model's terms, the two are not nested and the test is not valid: compare their aic.",
            InferenceWarning,
        )


def _refusal(cause: str, remedy: str) -> ValueError:
    return ValueError(f"The test needs nested models, but {cause}. {remedy}")


def _columns(y: Array, given: Mapping[str, Any], law: Law) -> dict[str, Array]:
    """The response `y` and the arguments that define the likelihood, in every row."""
    given, columns = {**given, "weights": given.get("var_weights", given.get("weights"))}, {"y": y}
    for name, default in _DEFAULTS.items():
        columns[name] = np.broadcast_to(default if given.get(name) is None else given[name], y.shape).astype(float)
    if law.partial:  # an entry before every exit is no delay
        late = (given.get("entry") is not None) & (columns["entry"] >= y.min())
        columns["entry"] = np.where(late, columns["entry"] - y.min() + 1, 0.0)
    if law.has_scale:
        columns["weights"] /= np.average(columns["weights"], weights=columns["freq_weights"])
    for name in _SETS:
        columns[name] = (
            np.zeros(len(y), np.intp) if given.get(name) is None else pd.factorize(np.asarray(given[name]))[0]
        )
    return columns


def _differing_arguments(large: Compared, small: Compared) -> list[str]:
    if large.y is None or small.y is None:
        first, second = large.argument_columns, small.argument_columns
        if first is not None and second is None and small.y is not None:  # statsmodels' fit, which has its rows
            is_weighted = not np.allclose(_columns(small.y, small.arguments, large.law)["weights"], 1.0)
            named = not first.keys().isdisjoint(("weights", "var_weights", "prob_weights"))
            return ["weights"] if large.law.has_scale and is_weighted and not named else []
        if first is None or second is None:
            return []
        return [
            name
            for name in (*_DEFAULTS, "var_weights", *_SETS)
            if (name in first) != (name in second)
            or (first.get(name) and second.get(name) and first[name] != second[name])
        ]
    one, other = _columns(large.y, large.arguments, large.law), _columns(small.y, small.arguments, large.law)
    if len(one["y"]) != len(other["y"]):  # one has counts where the other repeats rows, or keeps sets that say nothing
        totals = {
            name: [fit[name] @ fit["freq_weights"] for fit in (one, other)] for name in ("status", "entry", "weights")
        }
        totals["strata"] = [fit["strata"].max() for fit in (one, other)]
        return [] if large.law.drops_sets else [name for name, (a, b) in totals.items() if not np.isclose(a, b, 1e-6)]
    aligned = np.allclose(one["y"], other["y"], 1e-6, 0)
    if aligned and large.labels is not None and small.labels is not None:
        aligned = large.labels.equals(small.labels)
    return [
        name
        for name in (*_DEFAULTS, *_SETS)
        if not np.allclose(_signature(one, name, aligned), _signature(other, name, aligned), 1e-6, 0)
    ]


def _signature(columns: dict[str, Array], name: str, aligned: bool) -> Array:
    """An argument's values; if the rows may be in another order, a summary of them that ignores it."""
    values = columns[name]
    if aligned:
        return values
    with np.errstate(invalid="ignore"):
        rank = np.unique(columns["y"].astype(np.float32), return_inverse=True)[1] + 1.0
    return np.sort(np.bincount(values, rank)[values] if name in _SETS else values * rank)

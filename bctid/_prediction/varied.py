"""The rows behind an effect, in which one variable is set to other values; and the values that are usual."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import as_numbers, missing_rows
from .._data.table import as_frame, is_array
from .._fit.fit import Fit
from .._maths.linearised import Linearised
from .._rows import ties, variables
from .._rows.rows import Rows, fitted_rows
from .._types import Array
from .._warnings import InferenceWarning, warn
from . import delta
from .averages import Asked, fitted_quantiles
from .estimability import blaming
from .names import shown
from .predictions import averaging_weights
from .profiled import Target
from .questions import Question, ask
from .strata import aligned

_DEFAULT_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)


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
    return as_list(at, name, "at"), ref


def as_list(values: Any, name: str, option: str) -> list[Any]:
    if not is_array(values):
        return [values]
    if np.ndim(values) != 1 or not len(values):
        raise ValueError(f"{option} must be a value of {name}, or a list of at least one.")
    return list(pd.Series(values, dtype=None if hasattr(values, "dtype") else object).tolist())

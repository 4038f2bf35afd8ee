"""Marginal effects: derivatives of the prediction in the original variables, and discrete changes for factors."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._data.columns import as_numbers
from .._fit.fit import Fit
from .._formula.design import Columns
from .._inference.critical import contrast_df, student
from .._maths.linearised import Linearised, shares, times_covariance
from .._rows import variables
from .._rows.rows import Rows
from .._rows.times import is_time, without_times
from .._tables import Summary, TextTable, frame_table
from .._types import Array
from .._warnings import collecting
from . import delta
from .effects import powers_of, warn_of_infinity
from .estimability import Identification, blaming, warn_of_held_indicators
from .predictors import predictors_on
from .strata import spans_strata
from .totals import Totals
from .varied import averaged_rows, weighted_quantiles

_PLACES = ("overall", "mean", "median", "zero", "all")
_HEADINGS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}

_Contrast = tuple[str, str, Rows, Rows, Any]  # a variable, its margin's name, two sets of rows, and a multiplier


def get_margeff(
    fit: Fit,
    at: str = "overall",
    method: str = "dydx",
    atexog: Any = None,
    dummy: bool = False,
    count: bool = False,
    *,
    new: Any = None,
    which: str | None = None,
    **options: Any,
) -> MarginalEffects:
    """The derivative of the prediction in each original variable, through every term that it enters.

    A factor gives the change from its reference level instead, and is left out by ``"eyex"`` and ``"dyex"``. The
    errors carry the uncertainty of every power and of lambda. Averages use the frequency and probability weights.

    Parameters
    ----------
    at : {"overall", "mean", "median", "zero", "all"}
        ``"overall"`` averages the rows' margins, and ``"all"`` keeps them apart. The others set each number to its
        mean, median or 0, and each factor to its levels' shares, its columns' medians or its reference level.
    method : {"dydx", "eyex", "dyex", "eydx"}
        An e takes the logarithm of that side: ``"eyex"`` is the elasticity.
    atexog : dict, optional
        Values at which to hold variables, by name, such as ``{"dose": 20}``.
    dummy : bool
        Whether a number that is only ever 0 or 1 gives the change from 0 to 1.
    count : bool
        Whether a whole number gives half the change from one below to one above.
    new : DataFrame, dict or anything with ``to_pandas()``, optional
        Rows to use instead of the fitted ones.
    which : str, optional
        The prediction to differentiate, with `predict`'s default: for a `bc()` response, the median.
    **options
        Per-row arguments and the options of `which`, as in `get_prediction`.

    Returns
    -------
    MarginalEffects
    """
    at, method = str(at).lower(), str(method).lower()
    for option, value, choices in (("at", at, _PLACES), ("method", method, tuple(_HEADINGS))):
        if value not in choices:
            hint = " For given values, use atexog." if option == "at" else ""
            raise ValueError(f"{option} must be one of {', '.join(map(repr, choices))}, not {value!r}.{hint}")
    if (dummy or count) and method.endswith("ex"):
        raise ValueError(
            f"dummy and count give discrete changes, which method={method!r} has not. Use 'dydx' or 'eydx'."
        )
    (which, data, options), weights = averaged_rows(fit, new, which, options)
    if spans_strata(fit, which, data):
        raise ValueError("The margins of a curve are for one stratum. Name it with strata=, or use effect().")
    held = variables.fixing(data, atexog, also=without_times(data, {}).specification)
    is_factor = {name: variables.labelling_factor(data.specification, name) is not None for name in held}
    timed = [name for name in held if is_time(data.variables.get(name)) and not is_factor[name]]
    data = without_times(data, {name: held.pop(name) for name in timed})
    typical = _typical(data, weights, at)
    rows, check = variables.setting(data, {**typical, **held}), Identification(fit)
    for name in {**typical, **held} if not fit.has_data else ():
        warn_of_held_indicators(fit, name)
    with (
        blaming(fit, rows, typical.keys() - held.keys(), f"at={at!r}", "Give other values in atexog=."),
        blaming(fit, rows, held, f"atexog={held}", "Choose values inside it."),
    ):
        predictors_on(fit, rows)  # checks the terms' domains

    logged, mixtures = method.startswith("ey"), _mixtures(rows, weights, at, held)

    def evaluate(part: Rows) -> Linearised:
        part = replace(_collapsed(part, weights, at), mixtures=mixtures) if single else part
        return delta.linearise(fit, which, part, **options)

    names, values, gradients, errors, single = [], [], [], [], at in ("mean", "median", "zero")
    df: list[float] = []
    totals = Totals(fit, which, logged, options)
    known: tuple[Any, Any] = (None, None)  # a factor's levels share their reference
    for variable, name, low, high, factor in _contrasts(fit, data, rows, method, dummy, count):
        if fit.structure.omitted:  # `check` says more than a warning about each prediction
            low, high = (replace(part, known_columns=part.columns()) for part in (low, high))
        if at == "overall":
            change = totals.change(variable, low, high, shares(weights, len(weights)) * factor)
        else:
            known = known if known[0] is low else (low, evaluate(low))
            first, last = (_logged(end) if logged else end for end in (known[1], evaluate(high)))
            change = (last - first).times(np.ravel(factor)[:1] if single else factor)
        if not check.allows(variable, name, low, high):
            change = change.times(np.nan)
        elif not np.isfinite(change.value).all():
            warn_of_infinity(rows, which)
        names.append(name)
        df.append(float(np.min(contrast_df(fit, change.gradient, table=not powers_of(fit, variable)))))
        values.append(change.value)
        errors.append(change.se(delta.covariance(fit)))
        if at != "all":
            gradients.append(change.gradient)
    check.report()
    if not names:
        raise ValueError(f"The model has no covariate with a margin of method={method!r}.")
    settings = {"at": at, "method": method, "which": which}
    if at == "all":
        each, se = (data.spread(np.transpose(part)) for part in (values, errors))
        return MarginalEffects(fit, names, each, se, None, settings, df)
    gradient = np.hstack(gradients)
    covariance = gradient.T @ times_covariance(delta.covariance(fit), gradient)
    return MarginalEffects(fit, names, np.hstack(values), np.hstack(errors), covariance, settings, df)


def _logged(found: Linearised) -> Linearised:
    with np.errstate(all="ignore"):  # a derivative of log |y| is dy / y, as in statsmodels
        return Linearised(np.log(np.abs(found.value)), found.gradient / found.value)


def _mixtures(rows: Rows, weights: Array, at: str, held: Collection[str]) -> dict[str, Array]:
    """The absorbed factors' dummies in one row that stands for all, where the first level has what the others leave."""
    mixtures = {}
    for name, factor in rows.specification.absorbed.items():
        if name not in held and at in ("mean", "median", "zero"):
            codes = factor.evaluate(rows.variables, rows.index)
            share = np.bincount(codes, shares(weights, len(weights)), len(factor.levels or ()))
            if at != "mean":
                share = (np.sign(np.round(share - 0.5, 12)) + 1) / 2 * (at == "median")
                share[codes.min()] += 1 - share.sum()
            mixtures[name] = share
    return mixtures


def _typical(rows: Rows, weights: Array, at: str) -> dict[str, Any]:
    """The values that `at` gives the variables."""
    values: dict[str, Any] = {}
    for name in variables.variable_names(rows.specification) if at in ("mean", "median", "zero") else ():
        variables.require_settable(rows, name)
        if name in rows.indicators:
            continue
        levels = variables.levels(rows, name)
        if at == "zero":
            values[name] = 0.0 if levels is None else levels[0]
        elif levels is None and variables.enters_as_number(rows.specification, name):
            values[name] = float(_centre(as_numbers(rows.variables[name], name)[None], weights, at)[0, 0])
    return values


def _centre(matrix: Array, weights: Array, at: str) -> Array:
    """Each row of the matrix as one value."""
    centre = matrix[:, :1].astype(float)
    for i in np.flatnonzero((matrix != centre).any(axis=1)):
        row = matrix[i]
        centre[i] = weighted_quantiles(row, weights, 0.5) if at == "median" else np.average(row, weights=weights)
    return centre


def _collapsed(rows: Rows, weights: Array, at: str) -> Rows:
    """One row that stands for all. The numbers are already set, so only factors and per-row arguments vary."""
    columns = tuple(
        Columns(
            _centre(own.linear, weights, at),
            {label: _centre(x[None], weights, at)[0] for label, x in own.x.items()},
            {label: None if m is None else _centre(m, weights, at) for label, m in own.multipliers.items()},
        )
        for own in rows.columns()
    )
    first = rows.take(np.zeros(1, np.intp))
    numbers = {k: _centre(v[None], weights, at)[0] for k, v in rows.arguments.items() if isinstance(v, np.ndarray)}
    return replace(first, known_columns=columns, arguments={**first.arguments, **numbers})


def _contrasts(fit: Fit, data: Rows, rows: Rows, method: str, dummy: bool, count: bool) -> Iterator[_Contrast]:
    """`data` show what kind each variable is, and `rows` are where the margins are taken."""
    ingredients, seen = variables.Ingredients(rows), set()
    curves = {term.label: term.curve for layout in fit.structure.layouts for term in layout.terms}
    for name in variables.variable_names(rows.specification):
        variables.require_settable(rows, name)
        if name in rows.indicators:  # it cannot move alone, any more than I(x > 0) can
            continue
        levels = variables.levels(data, name)
        if levels is None and variables.enters_as_number(rows.specification, name):
            column, x = (as_numbers(part.variables[name], name) for part in (data, rows))
            if dummy and np.isin(column, (0, 1)).all():
                yield name, name, *_between(fit, rows, name, 0.0, 1.0, "dummy"), 1.0
            elif count and (column % 1 == 0).all() and not np.isin(column, (0, 1)).all():
                yield name, name, *_between(fit, rows, name, x - 1, x + 1, "count"), 0.5
            else:
                down, up, step = ingredients.tangents(name, column, curves)
                yield name, name, down, up, (x if method.endswith("ex") else 1.0) / (2 * step)
        elif method.endswith("ex"):
            continue
        elif levels is not None:
            factor, base = (
                variables.labelling_factor(rows.specification, name),
                variables.setting(rows, {name: levels[0]}),
            )
            label = name if factor is None else factor.expression.code
            yield from (
                (name, f"{label}[T.{level}]", base, variables.setting(rows, {name: level}), 1.0) for level in levels[1:]
            )
        else:  # a number that only defines categories, as in I(x > 3)
            for factor in (factor for design in rows.specification.designs for factor in design.factors.values()):
                if name in factor.expression.variables and (code := factor.expression.code) not in seen:
                    seen.add(code)
                    base = ingredients.built({code: np.zeros(len(rows.index), np.intp)})
                    for i, level in enumerate((factor.levels or ())[1:], 1):
                        moved = ingredients.built({code: np.full(len(rows.index), i)})
                        yield name, f"{code}[T.{level}]", base, moved, 1.0


def _between(fit: Fit, rows: Rows, name: str, low: Any, high: Any, option: str) -> tuple[Rows, Rows]:
    """The two ends of a discrete change, which must lie in the model's domain."""
    if not fit.has_data:
        warn_of_held_indicators(fit, name)
    ends = rows.changed(**{name: low}), rows.changed(**{name: high})
    for end in ends:
        cause = f"The step of 1 that {option}=True takes in {name}"
        with blaming(fit, end, [name], cause, f"Leave out {option}=True, or use effect()."), collecting():
            predictors_on(fit, end)
    return ends


class MarginalEffects:
    """What `get_margeff` returns.

    Attributes
    ----------
    margeff, margeff_se : numpy.ndarray
        The margins and their standard errors, in the order of `margeff_names`. With ``at="all"``, a row for each row.
    margeff_cov : numpy.ndarray
        Their covariance; None with ``at="all"``.
    margeff_names : list of str
        The variables, and the factors' levels.
    margeff_options : dict
        `at`, `method` and `which`.
    """

    def __init__(
        self,
        fit: Fit,
        names: list[str],
        values: Array,
        se: Array,
        cov: Array | None,
        options: dict[str, str],
        df: list[float],
    ) -> None:
        self._fit, self.margeff_names, self.margeff_options = fit, names, options
        self.margeff, self.margeff_se, self.margeff_cov = values, se, cov
        self._df = df  # of each margin: only the variables of power terms have the few of their sandwich

    @property
    def tvalues(self) -> Array:
        """Each margin over its standard error."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.margeff / self.margeff_se

    @property
    def pvalues(self) -> Array:
        """Two-sided p-values, from the t distribution if the fit uses it."""
        tail = -np.abs(self.tvalues)
        return 2 * np.where(np.isinf(self._df), special.ndtr(tail), special.stdtr(self._df, tail))

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The lower and upper limits at the level 1 - `alpha`, along the last axis."""
        width = np.array([student(df, alpha) for df in self._df]) * self.margeff_se
        return np.stack((self.margeff - width, self.margeff + width), axis=-1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each variable, with statsmodels' columns and limits at the level 1 - `alpha`."""
        if self.margeff_options["at"] == "all":
            raise ValueError("With at='all' there is a margin for each row: read margeff, margeff_se and conf_int().")
        heading = _HEADINGS[self.margeff_options["method"]]
        names = [heading, "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]  # spelt as in statsmodels
        numbers = np.column_stack((self.margeff, self.margeff_se, self.tvalues, self.pvalues, self.conf_int(alpha)))
        return pd.DataFrame(numbers, self.margeff_names, names)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The table, with limits at the level 1 - `alpha`, to print or to write as HTML or LaTeX."""
        frame, options, fit = self.summary_frame(alpha), self.margeff_options, self._fit
        letter = "t" if self._fit.estimate.use_t else "z"
        frame.columns = [frame.columns[0], "std err", letter, f"P>|{letter}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        which = "mean" if fit.family.is_mean(fit, options["which"]) else options["which"]
        facts = [
            ["Dep. Variable:", fit.structure.specification.response.label, "Method:", options["method"]],
            ["Prediction:", which, "At:", options["at"]],
        ]
        return Summary([TextTable(facts, f"{fit.family.title} Marginal Effects", pairs=True), frame_table(frame)], [])

"""Whether a spline bends in ways that a term's powers cannot."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._engine.newton import Settings, Status, climb
from .._engine.objective import Box, Objective
from .._engine.predictor import Predictor
from .._fit.fit import Fit
from .._maths import maxima
from .._progress import counted
from .._rows.partitions import derived, on_part, partitions_of
from .._types import Array
from .critical import stratum
from .outcomes import UNSETTLED, Outcome, kept_outcome, likelihood_ratio, reported
from .scores import AddedColumns
from .submodels import formula_terms, is_settled

_BENDS = 3  # degrees of freedom for each curve, beyond those of its powers and coefficients
_NEW = 0.5  # the share of a bend's information that the term must leave, for it to count as a new one
_TIED = 1e-7
_OUTER_KNOT = 0.05  # a quantile, beyond which the spline is straight so that a few rows cannot bend it
_CLIMB = Settings(tol=1e-6, shortcut=1e-3)
_MOST_SORTED = 100_000  # rows from which the knots are found


def lack_of_fit(fit: Fit) -> pd.DataFrame:
    """Test each `bt()` or `expo()` term against the same term with a spline added.

    One power gives a curve that only rises or only falls, and bends one way. A small p-value says that the data need
    more: try ``degree=2``, or a smooth, ``s(x)``.

    The spline is a natural cubic one in log x (in x for `expo`), with knots at quantiles. It adds the three directions
    that the term is least able to follow, or three for each curve of an interaction, and any that tie with those.
    Lambda is estimated again, and the powers follow through their auxiliary columns. With a robust covariance the
    statistic is the score statistic under it.

    Returns
    -------
    pandas.DataFrame
        A row for each term, with the columns of `anova`. A variable with too few distinct values has NaN, with a
        warning, and its reason in ``attrs["reasons"]``.
    """
    return reported(fit, "lack_of_fit", spline_tests(fit))


def spline_tests(fit: Fit) -> dict[str, Outcome | None]:
    labels = counted([label for label, term in fit.structure.all_terms() if not term.is_smooth], "test")
    return {label: kept_outcome(fit, f"lack of fit of {label}", partial(_test, fit, label)) for label in labels}


def _test(fit: Fit, label: str) -> Outcome:
    if not is_settled(fit):
        return Outcome(reason=UNSETTLED)
    k = next(term.predictor for term in formula_terms(fit).values() if label in term.curves)
    spline = _Spline.of(fit, label, k)
    added = _added(fit, spline, None)
    directions = _new_directions(added, label, _BENDS * spline.n_curves)
    df = len(directions)
    if not df:
        return Outcome(reason="Its variable has too few distinct values, or the model can already follow a spline.")
    if df >= fit.df_resid:
        return Outcome(reason="There are too few rows to add a spline.")
    value = _value_with(fit, spline, directions, directions @ added.slopes().T)
    if value is None:
        return Outcome(df=df, reason="The model with a spline added did not converge.")
    size = stratum(fit, [p for p in fit.structure.parameters if p.label == label and p.kind == "coefficient"])
    outcome = likelihood_ratio(fit, value, fit.solution.peak.value, df, True, size)
    if fit.robust:
        statistic, _, pvalue = _added(fit, spline, directions).robust_test(fit.covariance, np.arange(df)[None])
        return outcome._replace(statistic=statistic, pvalue=pvalue)
    return outcome


class _Spline(NamedTuple):
    """In the variable of a term of the k-th predictor, times each of that term's multipliers."""

    label: str
    k: int
    knots: Array
    n_curves: int
    known: Array | None  # its columns, if the rows are in memory

    @classmethod
    def of(cls, fit: Fit, label: str, k: int) -> _Spline:
        (u, multipliers), frequency = _variable(fit.stand_in, label, k), fit.sample.stand_in.frequency
        weights = partitions_of(fit).represents if fit.is_partitioned else np.ones(len(u))
        weights = weights if frequency is None else weights * frequency
        if multipliers is not None:
            weights = weights * multipliers.any(axis=0)
        own = dict(fit.structure.all_terms())[label].degree * (2 if label in fit.structure.terms else 1)
        spline = cls(
            label, k, _knots(u, weights, own + _BENDS + 1), 1 if multipliers is None else len(multipliers), None
        )
        return spline if fit.is_partitioned else spline._replace(known=spline.at(u, multipliers))

    def at(self, u: Array, multipliers: Array | None) -> Array:
        spline = _natural_spline(u, self.knots)
        return spline if multipliers is None else (multipliers[:, None] * spline).reshape(-1, len(u))

    def columns(self, fit: Fit, directions: Array | None) -> Array:
        columns = self.at(*_variable(fit, self.label, self.k)) if self.known is None else self.known
        return columns if directions is None else directions @ columns


def _variable(fit: Fit, label: str, k: int) -> tuple[Array, Array | None]:
    """A term's u and its multipliers."""
    term, columns = dict(fit.structure.all_terms())[label], fit.sample.columns[k]
    multipliers = term.multipliers(columns)
    if multipliers is not None and not len(multipliers):
        multipliers = _products_with(fit, label)[None]
    return term.curve.standardise(columns.x[term.label]), multipliers


def _added(fit: Fit, spline: _Spline, directions: Array | None) -> AddedColumns:
    columns, predictors = spline.columns(fit.stand_in, directions), range(len(fit.structure.layouts))
    return AddedColumns(
        fit,
        lambda rows: [columns[:, rows] if j == spline.k else columns[:0, rows] for j in predictors],
        on_part(_added, fit, spline, directions),
    )


def _products_with(fit: Fit, label: str) -> Array:
    """The fitted sum of the products that a term is in, which a spline can bend if the term has no main effect."""
    inside = [p.position for p in fit.structure.parameters if label in dict(p.factors)]
    theta = np.where(fit.objective.is_coefficient, 0.0, fit.theta)
    listed = Objective(fit.objective.predictors, fit.objective.likelihood.given_effects)
    without = np.sum(listed.eta(theta), axis=0)
    theta[inside] = fit.theta[inside]
    return np.sum(listed.eta(theta), axis=0) - without


def _knots(u: Array, weights: Array, count: int) -> Array:
    """At quantiles of the rows, or of the distinct values if ties make those meet."""
    some = np.flatnonzero(weights)
    some = some[:: 1 + len(some) // _MOST_SORTED]
    values, codes = np.unique(u[some], return_inverse=True)
    shares = np.cumsum(np.bincount(codes, weights[some])) / weights[some].sum()
    places = np.unique(np.searchsorted(shares, np.linspace(_OUTER_KNOT, 1 - _OUTER_KNOT, count) - 1e-9))
    if len(places) < count:
        ranks = np.linspace(0, len(values) - 1, count + 1 - len(places)).round().astype(np.intp)
        places = np.union1d(places, ranks) if len(values) > count else np.arange(len(values))
    return values[places]


def _natural_spline(u: Array, knots: Array) -> Array:
    """u, and a column for each inner knot: cubic between the knots, and straight outside them."""
    if len(knots) < 3:
        return u[None]
    inside, beyond = np.minimum(u, knots[-1]), np.maximum(u - knots[-1], 0.0)

    def ramp(knot: float) -> Array:
        rise = np.maximum(inside - knot, 0.0)
        return rise * (rise * rise + 3 * beyond * (rise + beyond)) / (knots[-1] - knot)

    last = ramp(knots[-2])
    return np.array([u, *(ramp(knot) - last for knot in knots[:-2])])


def _new_directions(added: AddedColumns, label: str, count: int) -> Array:
    """The combinations of the columns that the term follows least, best first. Other terms may follow any of them."""
    others = added.adjustable.copy()
    others[[p.position for p in added.fit.structure.parameters if label in (p.label, *dict(p.factors))]] = False
    before = added.covariance(others)
    whitener = maxima.whiteners(before, np.arange(len(before))[None])[0]
    shares, vectors = np.linalg.eigh(whitener @ added.covariance() @ whitener.T)
    # Only rounding could choose among those that tie, so they are all taken.
    least = shares[-count:].min(initial=1.0) - _TIED
    return (vectors.T @ whitener)[shares > max(least, _NEW)][::-1]


def _value_with(fit: Fit, spline: _Spline, directions: Array, slopes: Array) -> float | None:
    """The engine's value with these columns added. `slopes` says how much of each the parameters can express.

    Beside a spline a power is hardly identified, and would run away. So the powers are held, and the columns give up
    what a change of power could do, which comes to the same where a power is well determined.
    """
    objective, places = fit.objective, [fit.objective.spans[spline.k].start] * len(directions)
    held = objective.is_shape & (np.arange(objective.size) < objective.extras.start)
    box = fit.box.holding(held, fit.theta[held])
    theta, lower, upper = (
        np.insert(known, places, new) for known, new in zip((fit.theta, *box), (0, -np.inf, np.inf), strict=True)
    )
    penalty = None if objective.penalty is None else np.insert(objective.penalty, places, 0.0)
    larger = derived(_with_bends, fit, spline, directions, slopes * held)
    peak = climb(larger.penalised(penalty), theta, Box(lower, upper), _CLIMB)
    return peak.value if peak.status in (Status.CONVERGED, Status.DRIFTING) else None


def _with_bends(fit: Fit, spline: _Spline, directions: Array, slopes: Array) -> Objective:
    objective, span, own = fit.objective, fit.objective.spans[spline.k], fit.objective.predictors[spline.k]
    linear = np.concatenate((spline.columns(fit, directions), own.linear))
    if slopes[:, span].any():
        for rows in objective.blocks():
            linear[: len(directions), rows] -= slopes[:, span] @ own.linearise(fit.theta[span], rows)[1]
    predictors = [Predictor(linear, own.terms, own.offset) if each is own else each for each in objective.predictors]
    return Objective(predictors, objective.likelihood)

"""Whether a spline bends in ways that a term's powers cannot."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from .._engine.newton import Settings, Status, climb
from .._engine.objective import Objective
from .._engine.predictor import Predictor
from .._fit.fit import Fit
from .._maths import maxima
from .._types import Array
from .outcomes import UNSETTLED, Outcome, kept_outcome, likelihood_ratio, reported
from .scores import AddedColumns
from .submodels import formula_terms, is_settled

_BENDS = 3  # degrees of freedom for each curve, beyond those of its powers and coefficients
_NEW = 0.5  # the share of a bend's information that the term must leave, for it to count as a new one
_OUTER_KNOT = 0.05  # a quantile, beyond which the spline is straight so that a few rows cannot bend it
_MOST_SORTED = 100_000  # rows from which the knots are found


def lack_of_fit(fit: Fit) -> pd.DataFrame:
    """Test each `bt()` or `expo()` term against the same term with a spline added.

    One power gives a curve that only rises or only falls, and bends one way. A small p-value says that the data need
    more: try ``degree=2``, or a spline such as ``bs(x, df=5)``.

    The spline is a natural cubic one in log x (in x for `expo`), with knots at quantiles. It adds the three directions
    that the term is least able to follow, or three for each curve of an interaction. Lambda is estimated again, and
    the powers follow through their auxiliary columns. With a robust covariance the statistic is the score statistic
    under it.

    Returns
    -------
    pandas.DataFrame
        A row for each term, with the columns of `anova`. A variable with too few distinct values has NaN, with a
        warning, and its reason in ``attrs["reasons"]``.
    """
    return reported(fit, "lack_of_fit", spline_tests(fit))


def spline_tests(fit: Fit) -> dict[str, Outcome | None]:
    labels = (label for label, _ in fit.structure.all_terms())
    return {label: kept_outcome(fit, f"lack of fit of {label}", partial(_test, fit, label)) for label in labels}


def _test(fit: Fit, label: str) -> Outcome:
    if not is_settled(fit):
        return Outcome(reason=UNSETTLED)
    k = next(term.predictor for term in formula_terms(fit).values() if label in term.curves)
    spline, curves = _spline(fit, label, k)
    added = _added(fit, k, spline)
    bends = _new_directions(added, label)[: _BENDS * curves] @ spline
    if not len(bends):
        return Outcome(reason="Its variable has too few distinct values, or the model can already follow a spline.")
    if len(bends) >= fit.df_resid:
        return Outcome(reason="There are too few rows to add a spline.")
    values = _values(fit, k, bends, added.adjustable)
    if values is None:
        return Outcome(df=len(bends), reason="The model with a spline added did not converge.")
    df = len(bends)
    outcome = likelihood_ratio(fit, *values, df, extends=True)
    if fit.robust:
        statistic, _, pvalue = _added(fit, k, bends).robust_test(fit.covariance, np.arange(df)[None])
        return outcome._replace(statistic=statistic, pvalue=pvalue)
    return outcome


def _added(fit: Fit, k: int, columns: Array) -> AddedColumns:
    predictors = range(len(fit.structure.layouts))
    return AddedColumns(fit, lambda rows: [columns[:, rows] if j == k else columns[:0, rows] for j in predictors])


def _spline(fit: Fit, label: str, k: int) -> tuple[Array, int]:
    """The spline's columns times each of the term's multipliers, and the number of those."""
    term, columns = dict(fit.structure.all_terms())[label], fit.sample.columns[k]
    u, multipliers = term.curve.standardise(columns.x[term.label]), term.multipliers(columns)
    weights = np.ones(len(u)) if fit.sample.frequency is None else fit.sample.frequency
    if multipliers is not None:
        weights = weights * multipliers.any(axis=0)
    own = sum(p.label == label and p.kind == "power" for p in fit.structure.parameters) + term.degree
    spline = _natural_spline(u, _knots(u, weights, own + _BENDS + 1))
    if multipliers is None:
        return spline, 1
    return (multipliers[:, None] * spline).reshape(-1, len(u)), len(multipliers)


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


def _new_directions(added: AddedColumns, label: str) -> Array:
    """The combinations of the columns that the term follows least, best first. Other terms may follow any of them."""
    others = added.adjustable.copy()
    others[[p.position for p in added.fit.structure.parameters if p.label == label]] = False
    before = added.covariance(others)
    whitener = maxima.whiteners(before, np.arange(len(before))[None])[0]
    shares, vectors = np.linalg.eigh(whitener @ added.covariance() @ whitener.T)
    return (vectors.T @ whitener)[shares > _NEW][::-1]


def _values(fit: Fit, k: int, bends: Array, adjustable: Array) -> tuple[float, float] | None:
    """The engine's value with the bends and without, in the model that is linear in the auxiliary columns."""
    eta, jacobians = [], []
    for predictor, span in zip(fit.objective.predictors, fit.objective.spans, strict=True):
        parts = [predictor.linearise(fit.theta[span], rows)[:2] for rows in fit.objective.blocks()]
        eta.append(np.concatenate([part[0] for part in parts]))
        jacobians.append(np.concatenate([part[1][adjustable[span]] for part in parts], axis=1))
    jacobians[k] = np.concatenate((jacobians[k], bends))
    objective = Objective([Predictor(j, (), e) for j, e in zip(jacobians, eta, strict=True)], fit.objective.likelihood)
    theta = np.zeros(objective.size)
    theta[objective.extras] = fit.structure.extra(fit.theta)
    peak = climb(objective, theta, objective.box, Settings(tol=1e-6, shortcut=1e-3))
    if peak.status not in (Status.CONVERGED, Status.DRIFTING):
        return None
    return peak.value, fit.solution.peak.value

"""Whether hazards are proportional: Grambsch and Therneau's score test, and their scaled Schoenfeld residuals."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._engine.covariance import free_directions, restricted_inverse, sandwich
from ..._fit.checks import HazardCheck, HazardTrend
from ..._fit.fit import Fit
from ..._maths.linalg import inverse
from ..._types import Array
from ..._warnings import InferenceWarning, listed, warn
from .baseline import partial_likelihood
from .likelihood import PartialLikelihood

_TRANSFORMS = ("km", "rank", "identity", "log")
_NO_INFORMATION = 1e-8  # of what a direction would have if its events were spread over all the times


def check_hazards(fit: Fit, transform: Any) -> HazardCheck:
    sample, likelihood = fit.sample_for("A test of proportional hazards"), partial_likelihood(fit)
    times = _transformed(likelihood, sample.frequency, transform)
    (eta,), (columns,), _ = fit.objective.linearise(fit.theta, slice(None))
    weights = np.ones(len(likelihood.events)) if sample.weights is None else sample.weights[likelihood.events]
    at_events = times[likelihood.sets.stop[likelihood.events] - 1]
    spread = float(at_events.std()) if np.ptp(times) else 1.0
    # A shift of the function changes no test, and the information needs weights that are not negative.
    trend = (times - times.min()) / spread
    information, cross, square = (likelihood.information(eta, columns, trend**k) for k in range(3))
    residuals = likelihood.schoenfeld(eta, columns)
    penalty = np.diag(np.zeros(len(fit.theta)) if fit.objective.penalty is None else fit.objective.penalty)
    # What the fitted parameters, the powers among them, could absorb is taken out of the score and of its variance.
    absorbed = cross @ restricted_inverse(information + penalty, free_directions(fit.objective, fit.theta, fit.box))
    score = residuals @ (weights * (at_events - times.min()) / spread) - absorbed @ (
        residuals @ weights - penalty @ fit.theta
    )
    variance = by_row = modelled = square - absorbed @ cross
    if fit.robust:
        influence = likelihood.row_scores(eta, columns, trend) - absorbed @ likelihood.row_scores(eta, columns)
        frequency, probability = fit.family.sandwich_weights(fit.problem)
        shrunken = absorbed @ penalty @ absorbed.T
        by_row = (influence if sample.weights is None else influence * sample.weights) @ influence.T + shrunken
        influence *= 1.0 if probability is None else probability
        variance = sandwich(influence, fit.covariance, frequency, None, fit.edf) + shrunken
    terms = _term_directions(fit)
    own = [_leading(fit, term, directions) for term, directions in terms.items()]
    tested = [*own, np.hstack(own)]
    tests = pd.DataFrame(
        [_score_test(own, score, information, modelled, by_row, variance) for own in tested],
        [*terms, "global"],
        ["statistic", "df"],
    )
    # A score test's statistic cannot exceed the number of clusters, which it equals if they are too few.
    clusters = min((codes.max() + 1 for codes in fit.covariance.groups), default=np.inf)
    tests.loc[tests["df"] >= clusters, "statistic"] = np.nan
    tests["pvalue"] = special.chdtrc(tests["df"], tests["statistic"])
    if (unknown := tests["statistic"].isna()).any():
        warn(
            f"The test of proportional hazards is NaN for {listed(tests.index[unknown], 6)}: the events fall at too "
            "few distinct times, or in too few clusters, to show a trend. Merge levels, or test a smaller model.",
            InferenceWarning,
        )
    return HazardCheck(tests, _trends(fit, terms, residuals * weights.sum(), information), likelihood.events, at_events)


def _term_directions(fit: Fit) -> dict[str, Array]:
    """For each term, (theta, coefficients): the combinations of the engine's columns that are its own.

    An estimated curve keeps the engine's columns, since x**p itself is almost constant where p is near 0.
    """
    structure, chain = fit.structure, fit.structure.chain(fit.theta)
    terms: dict[str, list[Array]] = {}
    for j, parameter in enumerate(structure.parameters):
        if parameter.kind == "coefficient":
            is_curve = parameter.position >= structure.layouts[0].kept.sum()
            direction = np.eye(1, len(chain), parameter.position)[0] if is_curve else chain[:, j].copy()
            direction[0] = 0.0  # the hidden intercept
            terms.setdefault(parameter.term, []).append(direction)
    return {term: np.column_stack(directions) for term, directions in terms.items()}


def _leading(fit: Fit, term: str, directions: Array) -> Array:
    """A term's directions. Each smooth keeps its smoothest ones, as many as it has degrees of freedom."""
    positions, kept = [p.position for p in fit.structure.parameters if p.term == term], []
    for name, smooth in fit.structure.smooths.items():
        if smooth.term == term:
            kept += smooth.positions[: max(round(fit.problem.smoothness[name].edf), 1)].tolist()
    return directions[:, np.isin(positions, kept)] if kept else directions


def _score_test(
    own: Array, score: Array, information: Array, modelled: Array, by_row: Array, variance: Array
) -> tuple[float, int]:
    """In the directions, among a term's `own`, in which the data say anything about a trend.

    With a skewed covariate, a few rare rows carry a sandwich, which is far too small in the samples that lack them.
    The rows' own squares, `by_row`, then fall short of the `modelled` variance, and the sandwich is raised to match.
    """
    if not np.isfinite(modelled).all() or not np.isfinite(variance).all():
        return np.nan, own.shape[1]
    basis = np.linalg.qr(own[1:])[0]
    basis = _whitened(np.vstack((np.zeros(basis.shape[1]), basis)), information, 0.0)
    basis = _whitened(basis, modelled, _NO_INFORMATION)
    shares, turn = np.linalg.eigh(basis.T @ by_row @ basis)
    basis, count = basis @ turn, basis.shape[1]
    robust = _whitened(np.eye(count), basis.T @ variance @ basis, _NO_INFORMATION)
    shortened = np.sqrt(np.clip(shares, 0.0, 1.0)) * (score @ basis)
    return float(((shortened @ robust) ** 2).sum()) if 0 < count == robust.shape[1] else np.nan, count


def _whitened(basis: Array, matrix: Array, least: float) -> Array:
    """Combinations of the basis in which the matrix is the identity, without those in which it is below `least`."""
    values, vectors = np.linalg.eigh(basis.T @ matrix @ basis)
    return basis @ vectors[:, values > least] / np.sqrt(values[values > least])


def _trends(fit: Fit, terms: dict[str, Array], residuals: Array, information: Array) -> dict[str, HazardTrend]:
    """A term with one plain column shows its coefficient, and any other a multiple of its whole fitted effect."""
    coefficients = [p for p in fit.structure.parameters if p.kind == "coefficient"]
    collapsed, shown = [], {}
    for term, own in terms.items():
        parameters = [p for p in coefficients if p.term == term]
        is_curve = parameters[0].position >= fit.structure.layouts[0].kept.sum()
        sizes = np.array([fit.theta[p.position] if is_curve else fit.params[p.name] for p in parameters])
        if len(parameters) == 1 and parameters[0].label is None:
            collapsed.append(own[:, 0])
            shown[term] = float(sizes[0]), "log hazard ratio"
        else:
            collapsed.append(own @ sizes)
            shown[term] = 1.0, "multiple of the fitted effect"
    directions = np.column_stack(collapsed)
    scaled = inverse(directions.T @ information @ directions) @ (directions.T @ residuals)
    return {
        term: HazardTrend(fitted + values, fitted, scale)
        for (term, (fitted, scale)), values in zip(shown.items(), scaled, strict=True)
    }


def _transformed(likelihood: PartialLikelihood, frequency: Array | None, transform: Any) -> Array:
    """The function of time at each stratum's event times. Its ranks and its curve pool the strata."""
    times = likelihood.sets.times
    counts = np.ones(len(likelihood.time)) if frequency is None else frequency
    if callable(transform):
        values = np.asarray(transform(times.copy()), dtype=float)
        if values.shape != times.shape or not np.isfinite(values).all():
            raise ValueError("transform must return one finite number for each of the times that it is given.")
        return values
    if not isinstance(transform, str) or transform not in _TRANSFORMS:
        raise ValueError(
            f"transform must be a function or one of {', '.join(map(repr, _TRANSFORMS))}, not {transform!r}."
        )
    if transform == "log" and times.min() <= 0:
        raise ValueError(
            f"transform='log' needs positive times, but an event is at {times.min():g}. Use 'km' or 'rank'."
        )
    if transform in ("identity", "log"):
        return times if transform == "identity" else np.log(times)
    distinct, place = np.unique(likelihood.time, return_inverse=True)
    leaving, at = np.bincount(place, counts), np.searchsorted(distinct, times)
    if transform == "rank":
        return (np.cumsum(leaving) - (leaving - 1) / 2)[at]
    at_risk = np.cumsum(leaving[::-1])[::-1]
    if likelihood.entry is not None:
        waiting = np.bincount(np.searchsorted(distinct, likelihood.entry, "right"), counts, len(distinct) + 1)
        at_risk = at_risk - np.cumsum(waiting[::-1])[::-1][1:]
    survival = np.cumprod(1 - np.bincount(place, counts * likelihood.event) / at_risk)
    return 1 - np.append(1.0, survival)[at]  # just before each time

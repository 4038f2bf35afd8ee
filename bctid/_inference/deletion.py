"""What leaving out one case does to the estimates: to first order for every case, and by a refit for a few.

A case is one observation, so one copy of a row with a frequency weight. Where rows are independent only as wholes, as
in a matched set, it is such a set.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._engine.covariance import CovarianceType, leverage, restricted_inverse
from .._engine.likelihood import RowLikelihood
from .._fit.covariance_options import covariance_type
from .._fit.covariances import covariances
from .._fit.fit import Fit
from .._fit.solving import finished, solve
from .._maths.rank import independent
from .._types import Array

_LEAST_REST = 1e-8  # of 1 - leverage; below it, a case's score is rounding


class Steps(NamedTuple):
    """One Newton step from the fit towards the fit without each case."""

    change: Array  # (entries of theta, cases): the estimate less the one without the case
    cov: Array  # the model-based covariance of all of theta
    variance_ratio: Array  # the dispersion without the case, over the fit's


def require_peak(fit: Fit, purpose: str) -> None:
    fit.sample_for(purpose)
    if fit.failure is not None:
        raise ValueError(f"{purpose} needs a fit that converged, and this one did not. {fit.failure.text}")


def case_name(fit: Fit) -> str:
    likelihood = fit.objective.likelihood
    return "row" if likelihood.units is None else likelihood.unit_name


def case_labels(fit: Fit) -> pd.Index:
    units = fit.objective.likelihood.units
    if units is None:
        return fit.sample.index
    first = np.unique(units, return_index=True)[1]
    return pd.Index(np.asarray(fit.sample.arguments["groups"])[first], name=case_name(fit))


def steps(fit: Fit, positions: Array) -> Steps:
    """For these entries of theta, in one pass over the rows."""
    problem, objective, peak = fit.problem, fit.objective, fit.solution.peak
    likelihood, theta, extra = objective.likelihood, peak.theta, peak.theta[objective.extras]
    dispersion = problem.likelihood_dispersion(peak.value, fit.estimate.dispersion)
    cov = covariances(problem, peak, CovarianceType("oim"), fit.estimate.dispersion)[0]
    directions = problem.directions(theta)
    constructed = likelihood.has_scale and len(extra) > 0  # least squares, with lambda
    in_design = [*objective.ties.leader[objective.spans[0]], *([-1] if constructed else [])]
    bread = restricted_inverse(peak.evaluation.information, directions[:, directions[in_design].any(axis=0)])
    n = likelihood.n_rows
    change, hat, deviance = np.empty((len(positions), n)), np.zeros(n), np.zeros(n)
    with np.errstate(all="ignore"):
        for rows in objective.blocks():
            eta, jacobians, _ = objective.linearise(theta, rows)
            scores = likelihood.scores(eta, extra, jacobians, rows, dispersion)
            change[:, rows] = cov[positions] @ objective.ties.gather(scores)
            if isinstance(likelihood, RowLikelihood):
                each = likelihood.pointwise(eta, extra, rows, False)
                deviance[rows] = -2 * each.value
                design = np.zeros((objective.size, len(eta[0])))
                design[objective.spans[0]] = jacobians[0]
                if constructed:  # Atkinson's constructed variable, -dz/dlambda
                    design[-1] = each.information[1][0] / each.information[0][0]
                design = objective.ties.gather(design)
                hat[rows] = np.einsum("ij,ij->j", bread @ design, design) * each.information[0][0]
    if likelihood.has_leverage and not isinstance(likelihood, RowLikelihood):
        hat = leverage(objective, theta, directions)
        deviance = -2 * likelihood.row_values(objective.eta(theta), extra)
    share = _share(fit)
    hat = np.clip(np.nan_to_num(hat * share), 0.0, 1.0)
    rest = np.maximum(1 - hat, _LEAST_REST)
    change *= share / rest
    if (units := likelihood.units) is not None:
        change = np.array([np.bincount(units, line) for line in change])
        return Steps(change, cov, np.ones(change.shape[1]))
    ratio = np.ones(n)
    if likelihood.has_scale:
        ratio = np.clip(1 - deviance * share / rest / max(-2 * peak.value, 1e-300), _LEAST_REST, 1.0)
    return Steps(change, cov, ratio)


def has_leverage(fit: Fit) -> bool:
    """Whether `steps` divides by one minus a leverage."""
    likelihood = fit.objective.likelihood
    return isinstance(likelihood, RowLikelihood) or likelihood.has_leverage


def remoteness(fit: Fit, positions: Array) -> Array:
    """(entries of theta, cases): a case's share of the unweighted design's information, less its share of the rows.

    A remote case pulls the fit through itself, which leaves it no score. `steps` makes up for that by its leverage, and
    this is for the likelihoods that have none. It is 0 for the others.
    """
    objective, theta = fit.objective, fit.solution.peak.theta
    likelihood, span = objective.likelihood, objective.spans[0]
    if has_leverage(fit):
        return np.zeros((len(positions), 1))
    design = np.zeros((objective.size, likelihood.n_rows))
    for rows in objective.blocks():
        design[span, rows] = objective.linearise(theta, rows)[1][0]
    design, directions = objective.ties.gather(design), fit.problem.directions(theta)
    varied = directions[objective.ties.leader[span]].any(axis=0)
    shares = (restricted_inverse(design @ design.T, directions[:, varied])[positions] @ design) ** 2
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    shares -= 1 / likelihood.n_rows
    return shares if likelihood.units is None else np.array([np.bincount(likelihood.units, line) for line in shares])


def _share(fit: Fit) -> Array | float:
    """The weight that one case has in the likelihood."""
    frequency, probability = fit.family.sandwich_weights(fit.problem)
    return (1.0 if frequency is None else np.minimum(frequency, 1.0)) * (1.0 if probability is None else probability)


def without(fit: Fit, case: int) -> Fit:
    """The fit without one case, by a whole new search. It keeps the shifts, centres, knots and smoothness."""
    sample, units = fit.sample, fit.objective.likelihood.units
    counts = fit.family.sandwich_weights(fit.problem)[0]
    left = (1.0 if counts is None else counts) - ((np.arange(len(sample.y)) if units is None else units) == case)
    if counts is not None:
        sample = replace(sample, arguments={**sample.arguments, "freq_weights": left})
    problem = fit.problem.on_rows(sample.take(np.flatnonzero(left > 0)))
    if not all(independent(own.linear)[0].all() for own in problem.objective.predictors):
        problem = problem.rearranged()  # the case was alone in its level
    return finished(solve(problem, covariance_type(problem, "HC1" if fit.robust else "nonrobust")))

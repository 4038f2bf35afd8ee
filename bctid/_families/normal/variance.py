"""Whether a fit needs a formula for sigma, and whether the data can bear the one that it has."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._engine.covariance import CovarianceType
from ..._engine.newton import Peak, Settings, Status, climb
from ..._engine.search import Solution, maximise
from ..._engine.start import initial_point
from ..._fit.estimate import Estimate
from ..._fit.failures import describe_rows
from ..._fit.fit import Fit, lasting
from ..._fit.problem import Problem
from ..._inference.equal_variance import equal_variance_pvalue
from ..._maths.linearised import root_form
from ..._rows.partitions import summed
from ..._types import Array
from ..._warnings import Diagnostic, caution, note
from .response import reported_unit

_LEVEL = 0.01  # of the test of equal variance
_TESTED = 10_000  # rows, at most: what these cannot show is too slight to matter
_VANISHED = math.log(1e-7)  # a sigma so far below the response's own spread is rounding, or on its way to 0
_SHRUNKEN = math.log(1e-3)  # in a climb that failed: the same, beside the largest sigma that has not run away
_FEW_ROWS = 5
_OTHER_SHAPES = (-1.5, 1.5)  # from which a power in sigma is climbed as well, unless it is well determined
_FIRM = 100.0  # the information about such a shape


def unequal_variance(problem: Problem, estimate: Estimate) -> Iterator[Diagnostic]:
    """A note if the residuals of a transformed response change in spread along the model's columns."""
    sample, objective = problem.sample, problem.objective
    if problem.structure.n_in_predictors == problem.structure.k_constant:
        return
    if len(sample.y) > _TESTED:
        assert problem.data is not None
        rows = np.unique(np.random.default_rng(0).integers(len(sample.y), size=_TESTED))
        weights = np.ones(len(rows)) if sample.weights is None else sample.weights[rows]
        data = problem.data._replace(sample=sample.take(rows), objective=objective.take(rows, weights))
        problem = replace(problem, data=data)
    if (pvalue := equal_variance_pvalue(Fit(problem, estimate, CovarianceType(), (), None))) < _LEVEL:
        harm = "lambda, means, quantiles" if problem.structure.lambda_position is not None else "means, quantiles"
        yield note(
            "unequal_variance",
            f"The residuals show unequal variance (p {'< 0.001' if pvalue < 1e-3 else f'= {pvalue:.3f}'}). That biases "
            f"{harm} and their limits, whatever the cov_type. Model it with sigma='~ ...', in the variables along "
            "which plot_diagnostics() shows the spread to change.",
        )


def _collapsed(problem: Problem, peak: Peak) -> Array:
    """The rows whose sigma is running to 0."""
    problem = problem.stand_in
    with np.errstate(all="ignore"):
        log_sigma = problem.objective.eta(peak.theta)[1]
    if (weights := problem.sample.arguments.get("weights")) is not None:
        log_sigma = log_sigma - 0.5 * math.log(weights.mean())
    if peak.converged:
        return log_sigma < 2 * _VANISHED
    return log_sigma < max(min(log_sigma.max(), 0.0) + _SHRUNKEN, _VANISHED)


def maximise_with_sigma(problem: Problem, settings: Settings, starts: Sequence[Array]) -> Solution:
    """As `maximise`, but the powers in sigma only climb from mild values.

    An extreme power singles out the row at one end, whose sigma can then shrink to 0 as the mean passes through it.
    The likelihood has no bound there, so a scan of those powers would never end at the finite peak.
    """
    objective, box = problem.objective, problem.box
    in_sigma = objective.is_spiky & problem.free
    if not in_sigma.any():
        solution = maximise(objective, box, settings, starts)
        return replace(solution, peak=_checked(problem, solution.peak))
    mild, quiet = initial_point(objective, box)[in_sigma], replace(settings, trace=None)
    first = maximise(objective, box.holding(in_sigma, mild), quiet)
    peaks = [_checked(problem, climb(objective, theta, box, settings)) for theta in (first.peak.theta, *starts)]
    others = [theta for theta, _ in first.rivals]
    if not peaks[0].converged or (peaks[0].evaluation.information.diagonal()[in_sigma] < _FIRM).any():
        for step in _OTHER_SHAPES:
            held = box.holding(in_sigma, np.clip(mild + step, box.lower[in_sigma], box.upper[in_sigma]))
            others.append(climb(objective, initial_point(objective, held), held, quiet).theta)
    peaks += [_checked(problem, climb(objective, theta, box, quiet)) for theta in others]
    finite = [peak for peak in peaks if peak.converged]
    best = max(finite, key=lambda peak: peak.value, default=peaks[0])
    return Solution(best, tuple((peak.theta, peak.value) for peak in finite if peak.value < best.value - 1e-6))


def _checked(problem: Problem, peak: Peak) -> Peak:
    """A peak at which a sigma is only the rounding of exactly fitted rows is no peak."""
    return replace(peak, status=Status.DRIFTING) if peak.converged and _collapsed(problem, peak).any() else peak


def explain_collapse(problem: Problem, peak: Peak) -> str | None:
    if peak.status is Status.INVALID or not (rows := _collapsed(problem, peak)).any():
        return None
    return (
        f"The fit did not converge: sigma runs to 0 in {describe_rows(problem.sample, rows)}. The model can fit "
        "those rows exactly, or they are all censored, so the likelihood has no finite peak. Merge levels, use a "
        "simpler formula for sigma, fix any power in it with power=, or leave those rows out."
    )


def thin_support(problem: Problem, estimate: Estimate) -> Iterator[Diagnostic]:
    """A caution if some rows' sigma rests on very few observations, so that maximum likelihood shrinks it."""
    if not estimate.converged:
        return
    objective, span = problem.objective, problem.structure.spans[1]
    predictor, theta = objective.predictors[1], estimate.theta[span]
    columns = np.hstack([predictor.linearise(theta, rows)[1] for rows in objective.blocks()])
    weighted = columns if problem.sample.weights is None else columns * problem.sample.weights
    # The leverages of this design are one over the size of a row's level.
    thin = root_form(np.linalg.pinv(weighted @ columns.T, 1e-12, hermitian=True), columns) ** 2 > 1 / (_FEW_ROWS - 0.5)
    if thin.any():
        yield caution(
            "thin_sigma",
            f"In {describe_rows(problem.sample, thin)}, sigma rests on fewer than {_FEW_ROWS} observations. It is "
            "likely too small there, and so are the errors that depend on it. Merge levels, or use a simpler formula "
            "for sigma.",
            len(np.unique(columns[:, thin], axis=1).T) < thin.sum(),
        )


@lasting("mean_variance")
def mean_variance(fit: Fit) -> float:
    """Of the fitted rows at a weight of 1, on the reported scale."""
    return _total_variance(fit) / fit.nobs * reported_unit(fit) ** 2


@summed
def _total_variance(fit: Fit) -> float:
    with np.errstate(over="ignore"):
        variances = np.exp(2 * fit.objective.eta(fit.theta)[1])
    return float(variances.sum() if fit.sample.weights is None else fit.sample.weights @ variances)

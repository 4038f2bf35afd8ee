"""What follows the peak of the full likelihood: variances at 0, REML, and Satterthwaite's degrees of freedom."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._engine.covariance import restricted_inverse
from ..._engine.newton import Peak, Settings, climb
from ..._engine.objective import Evaluation, Objective
from ..._engine.predictor import Predictor
from ..._fit.covariances import reported_covariances
from ..._fit.fit import Fit
from ..._fit.satterthwaite import Satterthwaite
from ..._maths.linalg import equilibrate, inverse, solve_uphill
from ..._types import Array
from ..._warnings import Diagnostic, Severity, note
from .linear import LinearMixed
from .predicted import grouped, variance_map

_NOTHING = 1e-5  # a standard deviation, in the engine's units, that is only the end of a climb towards 0
_STEP = 0.01  # standard errors


def with_normal_errors(fit: Fit, reml: bool) -> Fit:
    """The fit of a normal response, whose limits allow for the errors of its variances."""
    if not fit.converged:
        return fit
    fixed, spread = _directions(fit)
    theta, peak, criterion = fit.theta, fit.solution.peak, None
    if reml:
        peak = _restricted_peak(fit, fixed)
        if not peak.converged:
            text = "The fit did not converge: REML found no peak in the variances. Use fit(reml=False), or fewer terms."
            failure = Diagnostic(peak.status.value, Severity.FAILURE, text)
            return replace(
                fit, estimate=replace(fit.estimate, converged=False), diagnostics=(failure, *fit.diagnostics)
            )
        theta, criterion = _refitted(fit, spread, peak.theta[fixed.shape[1] :]), peak.value
        of_variances = inverse(_observed(peak.evaluation))[fixed.shape[1] :, fixed.shape[1] :]
    else:
        of_variances = spread.T @ restricted_inverse(_observed(peak.evaluation), np.hstack((fixed, spread))) @ spread
    small = _satterthwaite(fit, theta, fixed, spread @ np.linalg.cholesky(of_variances), reml)
    estimate, p = fit.estimate, len(small.covariance)
    if fit.covariance.name == "nonrobust" and isinstance(grouped(fit), LinearMixed):
        # The coefficients are independent of the variances, as in the expected information.
        conditional = spread @ of_variances @ spread.T
        conditional[:p, :p] = small.covariance
        theta_cov, lmbda = conditional, fit.structure.lambda_position
        if lmbda is not None:
            along = estimate.theta_cov[lmbda]
            theta_cov = conditional + np.outer(along, along) / along[lmbda]
        cov, joint = reported_covariances(fit.problem, theta, theta_cov, None if lmbda is None else conditional)
        estimate = replace(estimate, theta_cov=theta_cov, cov=cov, joint_cov=joint)
    structure = fit.structure
    if criterion is not None:
        params = structure.reporting.forward(theta)[structure.positions]
        restricted = criterion + grouped(fit).constant() + _reported_volume(fit, fixed)
        estimate = replace(estimate, theta=theta, params=params, restricted_llf=restricted)
    if not fit.robust:
        least = small.df(structure.reporting.jacobian(theta)[structure.positions].T).min()
        estimate = replace(estimate, satterthwaite=small, df_inference=float(least))
    return replace(fit, estimate=estimate, kept={}, cache={})


def _directions(fit: Fit) -> tuple[Array, Array]:
    """(theta, directions): those of the predictor's parameters, and those of the variances and sigma."""
    directions, size = fit.problem.directions(fit.theta), fit.objective.size
    first = fit.objective.extras.start
    return directions[:, ~directions[first:].any(axis=0)], np.eye(size)[:, first + variance_map(fit).first :]


def _observed(here: Evaluation) -> Array:
    return here.information - here.curvature


def _restricted_peak(fit: Fit, fixed: Array) -> Peak:
    """Of the model that is linear in the auxiliary columns. Its theta holds their coefficients, then the variances."""
    likelihood, extra = grouped(fit), fit.structure.extra(fit.theta)
    assert isinstance(likelihood, LinearMixed)
    eta, jacobians, _ = fit.objective.linearise(fit.theta, slice(None))
    columns = fixed[: len(jacobians[0])].T @ jacobians[0]
    objective = Objective([Predictor(columns, (), eta[0])], likelihood.restricted_at(extra))
    return climb(
        objective, np.append(np.zeros(len(columns)), extra[likelihood.variances.first :]), objective.box, Settings()
    )


def _refitted(fit: Fit, spread: Array, variances: Array) -> Array:
    """theta with these variances, and with the coefficients by generalised least squares under them."""
    theta = np.where(spread.any(axis=1), spread @ variances, fit.theta)
    here, own = fit.objective.evaluate(theta, shapes=False), fit.problem.free & fit.objective.is_coefficient
    theta[own] += solve_uphill(here.information[own][:, own], here.gradient[own])
    return theta


def _reported_volume(fit: Fit, fixed: Array) -> float:
    """REML integrates over the coefficients, so its likelihood depends on their units, which are the reported ones."""
    moves = fit.structure.reporting.jacobian(fit.theta)[: fit.objective.extras.start] @ fixed
    moves = moves[(fixed != 0).argmax(axis=0)]
    sizes = np.abs(moves).max(axis=1, initial=0.0)
    return float(np.linalg.slogdet(moves / sizes[:, None])[1] + np.log(sizes * math.sqrt(2 * math.pi)).sum())


def _satterthwaite(fit: Fit, theta: Array, fixed: Array, axes: Array, restricted: bool) -> Satterthwaite:
    """`axes` are independent moves of the variances, each one standard error long."""
    p = fit.objective.extras.start

    def information(at: Array) -> Array:
        return fit.objective.evaluate(at).information[:p, :p]

    here = information(theta)
    covariance = restricted_inverse(here, fixed[:p])
    changes = [(information(theta + _STEP * axis) - information(theta - _STEP * axis)) / (2 * _STEP) for axis in axes.T]
    bias = np.array([-0.5 * np.vdot(covariance, change) for change in changes])
    return Satterthwaite(covariance, -covariance @ np.array(changes) @ covariance, bias, restricted, fit.df_resid)


def on_the_boundary(fit: Fit) -> Fit:
    """The fit in which a variance that has ended at 0 is exactly 0, has no error, and is noted."""
    variances, structure, theta = variance_map(fit), fit.structure, fit.theta.copy()
    own = structure.extra(theta)[variances.own]
    own[np.abs(own) < _NOTHING] = 0.0
    if not fit.converged or own[variances.is_variance].all():
        return fit
    params, r = structure.reporting.forward(theta)[structure.positions], variances.n_slopes
    positions = np.arange(structure.n_in_predictors, len(params))[variances.own]
    nothing = positions[params[positions] == 0]
    cov, joint = fit.estimate.cov.copy(), fit.estimate.joint_cov.copy()
    cov[nothing, nothing] = joint[nothing, nothing] = np.nan
    notes = []
    if names := [structure.names[i] for i in nothing if structure.is_variance[i]]:
        text = (
            f"{' and '.join(names)} ended at 0: the groups differ no more than chance would make them. The fit is "
            "that of a model without such effects, though the true variance may well be above 0."
        )
        notes.append(note("zero_variance", text))
    correlations = equilibrate(variances.matrix(params[positions]))[0]
    if np.count_nonzero(variances.roots(structure.extra(theta))[0].diagonal()) < np.count_nonzero(
        correlations.diagonal()
    ):
        what = f"correlation ended at {correlations[1, 0]:+.0f}" if r == 2 else "covariance matrix is singular"
        text = (
            f"The random effects' {what}, the end of its range, so their errors and limits are rough. The data support "
            "fewer random effects than re_formula has. The fixed effects are still valid."
        )
        notes.append(note("singular_covariance", text))
    estimate = replace(fit.estimate, theta=theta, params=params, cov=cov, joint_cov=joint)
    return replace(fit, estimate=estimate, diagnostics=(*fit.diagnostics, *notes), kept={}, cache={})

"""From the peak to its covariances, and with them the whole `Estimate`."""

from __future__ import annotations

import numpy as np

from .._engine.covariance import CovarianceType, leverage, restricted_inverse, sandwich, sandwich_df
from .._engine.newton import Peak
from .._layout.structure import Structure
from .._types import Array
from .estimate import Estimate
from .problem import Problem


def estimate_at(problem: Problem, peak: Peak, kind: CovarianceType, use_t: bool | None) -> Estimate:
    structure, objective, theta = problem.structure, problem.objective, peak.theta
    nobs, df_resid = problem.nobs, problem.df_resid
    with np.errstate(all="ignore"):
        dispersion = problem.family.dispersion(problem, peak)
        llf = problem.family.loglike(problem, problem.unpenalised(peak), dispersion)
        joint, conditional, df_sandwich = covariances(problem, peak, kind, dispersion)
        jacobian = structure.reporting.jacobian(theta)[structure.positions]
        joint_cov = cov = jacobian @ joint @ jacobian.T
        if conditional is not None:
            is_joint = objective.is_shape | (np.arange(len(theta)) == structure.lambda_position)
            cov = _mixed(joint_cov, jacobian @ conditional @ jacobian.T, is_joint[structure.positions], structure)
    clusters = min((codes.max() + 1 for codes in kind.groups), default=0)
    return Estimate(
        theta,
        joint,
        structure.reporting.forward(theta)[structure.positions],
        cov,
        joint_cov,
        float(llf),
        float(dispersion),
        nobs,
        df_resid,
        float(clusters - 1) if clusters and kind.df_correction else df_resid,
        problem.family.uses_t and not kind.robust if use_t is None else bool(use_t),
        peak.converged,
        peak.iterations,
        df_sandwich=df_sandwich if use_t is None or use_t else np.inf,
    )


def covariances(
    problem: Problem, peak: Peak, kind: CovarianceType, dispersion: float
) -> tuple[Array, Array | None, float]:
    """The covariance of theta, the one that takes an estimated lambda as known, and the first one's `df_sandwich`."""
    theta, here = peak.theta, peak.evaluation
    directions = problem.directions(theta)
    observed = (here.information - here.curvature) / problem.likelihood_dispersion(peak.value, dispersion)
    lmbda = problem.structure.lambda_position
    if lmbda is None:
        joint, df = _covariance(problem, peak, kind, dispersion, directions, observed if kind.name == "oim" else None)
        return joint, None, df
    others = directions[:, directions[lmbda] == 0]
    conditional = _covariance(problem, peak, kind, dispersion, others, observed if kind.name == "oim" else None)[0]
    if kind.robust:
        joint, df = _covariance(problem, peak, kind, dispersion, directions, observed)
        return joint, conditional, df
    along = restricted_inverse(observed, directions)[lmbda]
    return conditional + np.outer(along, along) / along[lmbda], conditional, np.inf


def _covariance(
    problem: Problem, peak: Peak, kind: CovarianceType, dispersion: float, directions: Array, observed: Array | None
) -> tuple[Array, float]:
    """From the `observed` information if it is given, and otherwise from the model with the auxiliary columns."""
    objective, sample, theta = problem.objective, problem.sample, peak.theta
    if observed is not None:
        information, dispersion = observed, problem.likelihood_dispersion(peak.value, dispersion)
    elif problem.family.uses_expected_information(kind.name) and not objective.likelihood.observed_is_expected:
        information = objective.evaluate(theta, expected=True).information / dispersion
    else:
        information = peak.evaluation.information / dispersion
    bread = restricted_inverse(information, directions)
    if not kind.robust:
        return bread, np.inf
    scores, (frequency, probability) = objective.scores(theta, dispersion), problem.family.sandwich_weights(problem)
    if probability is not None:
        scores *= probability
    if kind.name in ("HC2", "HC3"):
        # A power that another predictor or an extra leads has no part in the first predictor's hat values.
        first = directions[objective.spans[0]][~objective.ties.follows[objective.spans[0]]].any(axis=0)
        rest = 1 - leverage(objective, theta, directions[:, first]) * (1.0 if probability is None else probability)
        if (rest < 1e-10).any():
            raise ValueError(
                f"cov_type={kind.name!r} is not defined here: row {sample.index[np.argmax(rest < 1e-10)]} has "
                "leverage 1, so a parameter rests on it alone. Merge its level, or use HC1."
            )
        scores /= rest if kind.name == "HC3" else np.sqrt(rest)
    count = directions.shape[1] - problem.shrinkage
    influence, units = bread @ scores, objective.likelihood.units
    curves = (influence[term.coefficients.start : term.shapes.stop] for term in objective.summands)
    df = min((sandwich_df(curve, kind, frequency, units) for curve in curves), default=np.inf)
    covariance = sandwich(influence, kind, frequency, units, count)
    if objective.penalty is not None:  # the bias that it causes, which the model-based covariance includes too
        covariance += (bread * (objective.penalty / dispersion)) @ bread
    return covariance, df


def _mixed(joint: Array, conditional: Array, is_joint: Array, structure: Structure) -> Array:
    """Write joint = C + vv', with C conditional on lambda, and keep v in the rows of lambda and the powers alone."""
    lmbda = structure.names.index("lambda")
    along = np.where(is_joint, joint[lmbda] / np.sqrt(joint[lmbda, lmbda]), 0.0)
    # A sandwich does not split exactly, so C's rows for the powers are stretched to give their joint variances.
    is_power = is_joint & (np.arange(len(joint)) != lmbda)
    stretch = np.where(is_power, np.sqrt(np.maximum(joint.diagonal() - along**2, 0) / conditional.diagonal()), 1.0)
    return conditional * stretch * stretch[:, None] + np.outer(along, along)

"""From the peak to its covariances, and with them the whole `Estimate`."""

from __future__ import annotations

import numpy as np

from .._engine.covariance import CovarianceType, kernel, leverage, restricted_inverse, sandwich, sandwich_df
from .._engine.newton import Peak
from .._engine.objective import Objective
from .._layout.structure import Structure
from .._types import Array
from .absorbed import EffectCovariance, effects_at, sweep_at
from .estimate import Estimate
from .problem import Problem
from .units import Units


def estimate_at(problem: Problem, peak: Peak, kind: CovarianceType, use_t: bool | None) -> Estimate:
    structure, theta = problem.structure, peak.theta
    nobs, df_resid = problem.nobs, problem.df_resid
    with np.errstate(all="ignore"):
        dispersion = problem.family.dispersion(problem, peak)
        llf = problem.family.loglike(problem, problem.unpenalised(peak), dispersion)
        joint, conditional, df_sandwich = covariances(problem, peak, kind, dispersion)
        cov, joint_cov = reported_covariances(problem, theta, joint, conditional)
    uses_t = kind.design is not None or (problem.family.uses_t and not kind.robust)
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
        kind.cluster_df if kind.cluster_df and kind.df_correction else df_resid,
        uses_t if use_t is None else bool(use_t),
        peak.converged,
        peak.iterations,
        df_sandwich=df_sandwich if use_t is None or use_t else np.inf,
        effects=effects_at(problem, theta),
    )


def reported_covariances(
    problem: Problem, theta: Array, joint: Array, conditional: Array | None
) -> tuple[Array, Array]:
    """An `Estimate`'s `cov` and `joint_cov`, from the two covariances of theta."""
    structure = problem.structure
    jacobian = structure.reporting.jacobian(theta)[structure.positions]
    joint_cov = jacobian @ joint @ jacobian.T
    if conditional is None:
        return joint_cov, joint_cov
    is_joint = problem.objective.is_shape | (np.arange(len(theta)) == structure.lambda_position)
    return _mixed(joint_cov, jacobian @ conditional @ jacobian.T, is_joint[structure.positions], structure), joint_cov


def covariances(
    problem: Problem, peak: Peak, kind: CovarianceType, dispersion: float
) -> tuple[Array, Array | None, float]:
    """The covariance of theta, the one that takes an estimated lambda as known, and the first one's `df_sandwich`."""
    directions = problem.directions(peak.theta)
    observed = _observed(problem, peak, dispersion)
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


def effect_covariance(
    problem: Problem, peak: Peak, kind: CovarianceType, dispersion: float, theta_cov: Array
) -> EffectCovariance:
    """Of the absorbed effects, to go with either of `covariances`."""
    found = sweep_at(problem, peak.theta, _is_expected(problem, kind))
    own = problem.likelihood_dispersion(peak.value, dispersion) if kind.name == "oim" else dispersion
    plain = EffectCovariance(found.equations, found.slopes, theta_cov, own)
    if not kind.robust:
        return plain
    directions, lmbda, observed = problem.directions(peak.theta), problem.structure.lambda_position, None
    if lmbda is not None and theta_cov[lmbda, lmbda]:
        observed = _observed(problem, peak, dispersion)
    elif lmbda is not None:
        directions = directions[:, directions[lmbda] == 0]
    bread, dispersion = _bread(problem, peak, kind, dispersion, directions, observed)
    scores, factors = _scores(problem, peak.theta, kind, dispersion, directions)
    frequency = problem.family.sandwich_weights(problem)[0]
    weights = kernel(kind, scores.shape[1], frequency, None, _count(problem, directions))
    return plain.robust(bread @ scores, found.each.slope[0] * factors, weights)


def _observed(problem: Problem, peak: Peak, dispersion: float) -> Array:
    here = peak.evaluation
    return (here.information - here.curvature) / problem.likelihood_dispersion(peak.value, dispersion)


def _is_expected(problem: Problem, kind: CovarianceType) -> bool:
    return problem.family.uses_expected_information(kind.name) and not problem.objective.likelihood.observed_is_expected


def _count(problem: Problem, directions: Array) -> float:
    """The parameters that a sandwich corrects for."""
    return directions.shape[1] + problem.objective.likelihood.n_effects - problem.shrinkage


def _covariance(
    problem: Problem, peak: Peak, kind: CovarianceType, dispersion: float, directions: Array, observed: Array | None
) -> tuple[Array, float]:
    bread, dispersion = _bread(problem, peak, kind, dispersion, directions, observed)
    if not kind.robust:
        return bread, np.inf
    objective, at = problem.objective, (peak.theta, kind, dispersion, directions)
    curves = [slice(term.coefficients.start, term.shapes.stop) for term in objective.summands]
    if problem.is_partitioned:
        information = objective.evaluate(peak.theta, expected=True).information if kind.name in ("HC2", "HC3") else None
        sums = Units(kind, lambda part: bread @ _scores(part, *at, information)[0], problem)
        covariance, df = (
            sums.sandwich(_count(problem, directions)),
            sums.df([np.eye(len(bread))[own] for own in curves]),
        )
    else:
        frequency, units = problem.family.sandwich_weights(problem)[0], objective.likelihood.units
        influence = bread @ _scores(problem, *at)[0]
        df = min((sandwich_df(influence[own], kind, frequency, units) for own in curves), default=np.inf)
        covariance = sandwich(influence, kind, frequency, units, _count(problem, directions))
    if objective.penalty is not None:  # the bias that it causes, which the model-based covariance includes too
        covariance += (bread * (objective.penalty / dispersion)) @ bread
    return covariance, df


def _bread(
    problem: Problem, peak: Peak, kind: CovarianceType, dispersion: float, directions: Array, observed: Array | None
) -> tuple[Array, float]:
    """With its dispersion: from any `observed` information, and otherwise from the model with the auxiliary columns."""
    if observed is not None:
        return restricted_inverse(observed, directions), problem.likelihood_dispersion(peak.value, dispersion)
    here = problem.objective.evaluate(peak.theta, expected=True) if _is_expected(problem, kind) else peak.evaluation
    return restricted_inverse(here.information / dispersion, directions), dispersion


def _scores(
    problem: Problem,
    theta: Array,
    kind: CovarianceType,
    dispersion: float,
    directions: Array,
    information: Array | None = None,
) -> tuple[Array, Array | float]:
    """As the sandwich takes them, and the factor that this puts on each row."""
    objective, probability = problem.objective, problem.family.sandwich_weights(problem)[1]
    factors: Array | float = 1.0 if probability is None else probability
    if kind.name in ("HC2", "HC3"):
        # A power that another predictor or an extra leads has no part in the first predictor's hat values.
        first = directions[objective.spans[0]][~objective.ties.follows[objective.spans[0]]].any(axis=0)
        rest = 1 - leverage(objective, theta, directions[:, first], information) * factors
        if (rest < 1e-10).any():
            raise ValueError(
                f"cov_type={kind.name!r} is not defined here: row {problem.sample.index[np.argmax(rest < 1e-10)]} has "
                "leverage 1, so a parameter rests on it alone. Merge its level, or use HC1."
            )
        factors = factors / (rest if kind.name == "HC3" else np.sqrt(rest))
    if _is_expected(problem, kind):
        objective = Objective(objective.predictors, objective.likelihood.for_expected_information())
    scores = objective.scores(theta, dispersion)
    scores *= factors
    return scores, factors


def _mixed(joint: Array, conditional: Array, is_joint: Array, structure: Structure) -> Array:
    """Write joint = C + vv', with C conditional on lambda, and keep v in the rows of lambda and the powers alone."""
    lmbda = structure.names.index("lambda")
    along = np.where(is_joint, joint[lmbda] / np.sqrt(joint[lmbda, lmbda]), 0.0)
    # A sandwich does not split exactly, so C's rows for the powers are stretched to give their joint variances.
    is_power = is_joint & (np.arange(len(joint)) != lmbda)
    stretch = np.ones(len(joint))
    stretch[is_power] = np.sqrt(np.maximum(joint.diagonal() - along**2, 0)[is_power] / conditional.diagonal()[is_power])
    return conditional * stretch * stretch[:, None] + np.outer(along, along)

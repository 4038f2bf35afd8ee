"""Where the limits of a converged fit lose their level. docs/calibration-powers.md justifies each threshold."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from .._engine.covariance import CovarianceType
from .._rows.partitions import summed
from .._warnings import Diagnostic, caution
from .estimate import Estimate
from .problem import Problem

# Each pair is where a note in the summary begins, and where it becomes a warning.
_WEAK, _VERY_WEAK = 0.3, 1.0  # a power's error times sd(log x)
_WEAK_LAMBDA, _VERY_WEAK_LAMBDA = 0.25, 0.4  # its error times sd(log y)
_LOW_LEVEL, _VERY_LOW_LEVEL = 0.925, 0.88  # what 95% profile limits cover
_FEW_CLUSTERS, _VERY_FEW_CLUSTERS = 30, 10
_CROWDED, _VERY_CROWDED = 0.08, 0.15  # coefficients for each row, where sigma is by maximum likelihood
_MANY = 6  # coefficients; with fewer, it is the sample that is small
_FEW_DF = 20  # of a sandwich
_CENSORED_WORTH = 0.05  # of a value that is known only to lie beyond a limit, in observations
_CUT_OFF = float(special.chdtri(1, 0.05))


def weak_limits(problem: Problem, estimate: Estimate, kind: CovarianceType) -> Iterator[Diagnostic]:
    """Each reason to distrust the limits of a fit."""
    if problem.structure.terms or problem.structure.lambda_position is not None:
        yield from _weak_powers(problem, estimate)
        yield from _weak_lambda(problem, estimate)
        yield from _small_sample(problem, estimate)
    yield from _noisy_sandwich(problem, estimate, kind)
    yield from _shrunken_sigma(problem, estimate)


def _error(estimate: Estimate, where: slice | int) -> float:
    return float(np.sqrt(np.abs(estimate.theta_cov.diagonal()[where]).max()))


def weak_terms(problem: Problem, estimate: Estimate) -> list[str]:
    """The labels of the terms whose powers are too uncertain for Wald limits."""
    return [label for label, term in problem.structure.terms.items() if not _error(estimate, term.shapes) <= _WEAK]


def has_weak_lambda(problem: Problem, estimate: Estimate) -> bool:
    position = problem.structure.lambda_position
    return position is not None and _error(estimate, position) > _WEAK_LAMBDA


def _weak_powers(problem: Problem, estimate: Estimate) -> Iterator[Diagnostic]:
    for label in weak_terms(problem, estimate):
        term = problem.structure.terms[label]
        error = _error(estimate, term.shapes)
        # Several powers can trade places while their curve stays well determined.
        grave = error > _VERY_WEAK and term.layout.degree == 1
        narrow = "Those of predictions and margins may be far too narrow. " if grave else ""
        yield caution(
            "weak_power",
            f"The data say little about the power of {label}: its error, {error / term.curve.unit:.3g}, times "
            f"{term.curve.spread_name} is {error:.2f}, and Wald limits are reliable below {_WEAK}. {narrow}"
            "effect() and conf_int(method='profile') give profile limits instead. Or fix the power with power=.",
            grave,
        )


def _weak_lambda(problem: Problem, estimate: Estimate) -> Iterator[Diagnostic]:
    position = problem.structure.lambda_position
    if position is not None and has_weak_lambda(problem, estimate):
        error = _error(estimate, position)
        yield caution(
            "weak_lambda",
            f"The data say little about lambda: its error, {error * problem.structure.extras[0].unit:.3g}, times "
            f"sd(log y) is {error:.2f}, and above {_WEAK_LAMBDA} Wald limits are too narrow. effect() and "
            "conf_int(method='profile', small_sample=True) give profile limits instead. Or fix it with lmbda=, "
            "such as 0 for logs.",
            error > _VERY_WEAK_LAMBDA,
        )


def _profile_level(rows: float, parameters: float) -> float:
    """What 95% chi-square limits cover in a normal linear model, whose deviance is rows * log(1 + F / df)."""
    df = rows - parameters
    return float(special.fdtr(1, df, df * np.expm1(_CUT_OFF / rows))) if df > 0 else 0.0


class SampleSize(NamedTuple):
    """A fit's size, as that of a normal linear model."""

    exact: float  # observations that are not censored
    rows: float  # what all the observations are worth
    parameters: float

    @property
    def df(self) -> float:
        return max(self.rows - self.parameters, 1.0)


@summed
def _n_bounded(problem: Problem) -> float:
    bounded, frequency = np.isfinite(problem.sample.y).all(axis=1), problem.sample.frequency
    return float(bounded.sum() if frequency is None else frequency @ bounded)


def sample_size(problem: Problem, estimate: Estimate) -> SampleSize:
    structure, exact = problem.structure, estimate.nobs
    if structure.specification.response.censored:
        exact = round(_n_bounded(problem))
    parameters = estimate.nobs - estimate.df_resid + (structure.lambda_position is not None)
    return SampleSize(exact, exact + _CENSORED_WORTH * (estimate.nobs - exact), parameters)


def estimates_spread(problem: Problem) -> bool:
    """Whether the model estimates a variance, which is what makes chi-square too small a cut-off in a small sample."""
    structure = problem.structure
    has_sigma = len(structure.layouts) > 1 or any(extra.name == "sigma" for extra in structure.extras)
    return has_sigma or _estimates_scale(problem)


def _estimates_scale(problem: Problem) -> bool:
    return problem.concentrates_scale or problem.family.uses_f_tests(problem.structure)


def _small_sample(problem: Problem, estimate: Estimate) -> Iterator[Diagnostic]:
    structure = problem.structure
    censored = structure.specification.response.censored
    if not (censored or _estimates_scale(problem) or structure.lambda_position is not None):
        return  # with no variance to estimate, a small sample shows as a weak power
    exact, rows, parameters = sample_size(problem, estimate)
    noun = "uncensored values" if exact < estimate.nobs else "observations"
    if (level := _profile_level(rows, parameters)) < _LOW_LEVEL:
        tests = "" if structure.lambda_position is None else " and lambda_tests(small_sample=True)"
        yield caution(
            "small_sample",
            f"The sample is small: with {exact:g} {noun} for {parameters:g} parameters, 95% profile limits may "
            f"cover under {_VERY_LOW_LEVEL if level < _VERY_LOW_LEVEL else 0.93:.0%}, and other limits can be too "
            f"narrow as well. Use conf_int(method='profile', small_sample=True){tests}, fix powers with power= or "
            "lmbda=, or use fewer terms.",
            level < _VERY_LOW_LEVEL,
        )


def _noisy_sandwich(problem: Problem, estimate: Estimate, kind: CovarianceType) -> Iterator[Diagnostic]:
    df = estimate.df_sandwich
    clusters = min((int(codes.max()) + 1 for codes in kind.clusters), default=np.inf)
    if clusters < (_FEW_CLUSTERS if kind.design is None else _VERY_FEW_CLUSTERS):  # a survey's limits use t
        is_modelled = problem.structure.variances is not None or problem.structure.n_absorbed
        remedy = "Leave out cov_type=" if is_modelled else "Model the clusters, as with C()"
        noun = "clusters"
        if kind.name == "hac-groupsum":
            noun, remedy = "periods", "Add the periods as C(), with cov_type='cluster' by unit"
        yield caution(
            "few_clusters",
            f"There are only {clusters:g} {noun}, so the robust errors are noisy and too small, and the limits and "
            f"p-values of the parameters overstate what is known. {remedy}, or collect more.",
            clusters < _VERY_FEW_CLUSTERS,
        )
    elif df < _FEW_DF:
        yield caution(
            "noisy_sandwich",
            f"The robust errors of a power term have only {df:.0f} degrees of freedom, so its Wald limits are too "
            "narrow. effect(), get_prediction(), nonlinearity() and conf_int(method='profile') allow for that.",
            False,
        )


def _shrunken_sigma(problem: Problem, estimate: Estimate) -> Iterator[Diagnostic]:
    """Maximum likelihood divides by n, not by n - k, and more rows do not help if each brings its own level."""
    count = estimate.nobs - estimate.df_resid
    share = count / estimate.nobs
    if (
        any(extra.name == "sigma" and extra.log for extra in problem.structure.extras)
        and count >= _MANY
        and share > _CROWDED
    ):
        absorbed = problem.structure.specification.absorbed
        groups = repr(max(absorbed, key=lambda name: len(absorbed[name].levels or ()))) if absorbed else ""
        remedy = f"use mixedlm(groups={groups}), since C() and absorb= both have this bias"
        if problem.structure.response is None:  # a survival model
            remedy = "leave it out and pass it as the groups of cov_type='cluster'"
        remedy = f"; for a factor with few rows in each level, {remedy}"
        if problem.structure.variances is not None:  # it is a mixed model already
            remedy = "" if problem.structure.specification.response.censored else ", or use fit(reml=True)"
        yield caution(
            "shrunken_sigma",
            f"With {count:g} coefficients for {estimate.nobs:g} observations, sigma is likely "
            f"{1 - np.sqrt(1 - share):.0%} too small, or more, since maximum likelihood does not allow for them. "
            f"Errors, limits and upper quantiles are then too small as well. Merge levels or drop terms{remedy}.",
            share > _VERY_CROWDED,
        )

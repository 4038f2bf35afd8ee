"""A positive response whose median, spread, skewness and tails each have a predictor."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from ..._data.columns import as_numbers, require
from ..._engine.covariance import PANEL
from ..._engine.newton import Peak, Settings, Status
from ..._engine.objective import Evaluation, Objective
from ..._engine.search import Solution, climb_again, maximise
from ..._fit.estimate import Estimate
from ..._fit.fit import Family, Fit, Limits, Section
from ..._fit.law import Law
from ..._fit.problem import Problem
from ..._layout.structure import Structure
from ..._prediction import delta
from ..._prediction.predictors import fitted, predictor_values
from ..._rows.partitions import summed
from ..._rows.rows import Rows, fitted_rows
from ..._rows.sample import Sample
from ..._types import Array
from ..._warnings import Diagnostic, InferenceWarning, caution, note, warn
from .extrapolation import Ranges, extend_splines, fitted_ranges, warn_outside
from .law import BoxCoxLaw
from .likelihood import BoxCoxLikelihood, check_sample
from .ranges import misfits
from .search import (
    box_cox_likelihood,
    explain_runaway,
    explain_set_aside,
    maximise_lms,
    truncation_caution,
    without_truncated_rivals,
)
from .symmetric import LAWS

PARAMETERS = ("mu", "sigma", "nu", "tau")
_BLOCK_TITLES = ("log(mu): median", "log(sigma): relative spread", "nu: Box-Cox power", "log(tau): tails")
_CHECKED_ROWS = 20_000  # at most, for a misfit by ranges: what these cannot show is too slight to matter
_SHARP_TAU = 0.9  # below it, simulated 95% intervals for mu's coefficients cover less than 90% at 200 rows

_DEPENDENT = ("cluster", "HAC", *PANEL)


@dataclass(frozen=True)
class Centiles(Family):
    takes_partitions: ClassVar[bool] = True

    dist: str
    held: dict[str, float]  # the parameters that are not estimated, whose predictors have no columns
    ranges: Ranges = field(default_factory=dict)  # of the numeric covariates

    def settled(self, sample: Sample) -> Centiles:
        return replace(self, ranges=fitted_ranges(sample))

    def select(self, sample: Sample) -> Sample:
        name = f"The response {sample.specification.response.label}"
        require(sample.y > 0, sample.y, sample.index, f"{name} must be positive", "Drop those rows, or add a constant.")
        if not sample.is_part:
            check_sample(sample.y, name, sample.nobs, len(sample.columns) - len(self.held))
        return replace(sample, specification=extend_splines(sample.specification))

    def offsets(self, arguments: Mapping[str, Any], index: pd.Index) -> dict[int, Array]:
        return {
            PARAMETERS.index(name): np.full(len(index), value if name == "nu" else math.log(value))
            for name, value in self.held.items()
        }

    def likelihood(self, sample: Sample, has_constant: bool, earlier: Structure | None) -> BoxCoxLikelihood:
        return BoxCoxLikelihood(sample.y, LAWS[self.dist], sample.weights)

    def maximise(self, problem: Problem, settings: Settings, starts: Sequence[Array]) -> Solution:
        objective, rough = problem.objective, problem.objective.subsample
        solution = maximise_lms(rough, problem.box, settings, starts)
        if problem.is_partitioned:  # the subsample has chosen among the skews, but may say little about a power
            solution = climb_again(objective, problem.box, settings, solution)
            if _has_loose_power(problem, rough, solution.peak):
                solution = maximise(objective, problem.box, settings, [solution.peak.theta])
        solution = without_truncated_rivals(rough, solution)
        peak = solution.peak
        if self.dist != "bcpe" or peak.value == -np.inf:
            return solution
        return replace(solution, peak=replace(peak, evaluation=_exact(problem, peak.theta, peak.evaluation)))

    def evaluate(self, problem: Problem, theta: Array, shapes: bool = True) -> Evaluation:
        return _exact(problem, theta, problem.objective.evaluate(theta, shapes))

    def explain_failure(self, problem: Problem, peak: Peak) -> str | None:
        cause = None if peak.status is Status.INVALID else explain_runaway(problem.objective, peak.theta)
        return None if cause is None else f"The fit did not converge to a finite peak. {cause}"

    def review(self, problem: Problem, solution: Solution, estimate: Estimate, cov_type: str) -> Iterator[Diagnostic]:
        objective, observed = problem.objective, cov_type == "oim"
        tau = float(np.exp(min(objective.eta(estimate.theta)[3].min(), 1.0))) if self.dist == "bcpe" else 2.0
        for name, value in self.held.items():
            yield note("held", f"{name} is held at {value:g}.")
        if tau < 2 and not observed:
            yield note("cusp", "Where tau < 2 the curvature in mu is unbounded, so the errors use its expected value.")
        if solution.set_aside:
            yield note("higher_truncated_peak", explain_set_aside(objective, solution))
        if truncated := truncation_caution(objective, estimate.theta):
            yield caution("truncated", truncated)
        if tau < (1.25 if observed else _SHARP_TAU):
            remedy = "Use the default cov_type." if observed else "Use bootstrap(), or dist='bct' for such heavy tails."
            yield caution(
                "sharp_peak",
                f"tau falls to {tau:.2g}, where the density has a sharp peak at mu: the standard errors of mu's "
                f"parameters may be too small. {remedy}",
            )
        if estimate.converged and self.ranges:
            # Rows that share a cluster can be off together by chance, so then it is only a note.
            yield from misfits(*self._some_zscores(problem, estimate), self.ranges, cov_type not in _DEPENDENT)

    def _some_zscores(self, problem: Problem, estimate: Estimate) -> tuple[Sample, Array]:
        sample, eta = problem.sample, problem.objective.eta(estimate.theta)
        if len(sample.y) > _CHECKED_ROWS:
            rows = np.random.default_rng(0).choice(len(sample.y), _CHECKED_ROWS, replace=False)
            sample, eta = sample.take(rows), [part[rows] for part in eta]
        return sample, BoxCoxLaw.from_predictors(LAWS[self.dist], eta).zscore(sample.y)

    def uses_expected_information(self, cov_type: str) -> bool:
        return True

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return PARAMETERS if LAWS[self.dist].has_tau else PARAMETERS[:3]

    def distributions(self, fit: Fit, rows: Rows) -> BoxCoxLaw:
        """The fitted distribution of each row."""
        return BoxCoxLaw.from_predictors(LAWS[self.dist], predictor_values(fit, "linear", rows))

    def quantities(self, fit: Fit) -> tuple[str, ...]:
        return ("median", "mean", "quantile", "exceedance", "linear", *self.parameter_names)

    def row_numbers(self, which: str) -> tuple[str, ...]:
        return ("value",) if which == "exceedance" else ()

    def check_rows(self, fit: Fit, rows: Rows) -> None:
        warn_outside(self.ranges, rows)

    def quantity(self, fit: Fit, which: str, eta: Sequence[Array], extra: Array, rows: Rows, **options: Any) -> Array:
        law = BoxCoxLaw.from_predictors(LAWS[self.dist], eta)
        if which in ("median", "quantile"):
            return law.quantile(np.full(len(law.mu), options.get("q", 0.5)))
        if which == "mean":
            return _means(law)
        if which == "exceedance":
            return special.ndtr(-_zscores(law, rows.arguments["value"]))
        return {"linear": eta[0], "mu": law.mu, "sigma": law.sigma, "nu": law.nu, "tau": law.tau}[which]

    def has_observation_limits(self, which: str) -> bool:
        return which in ("median", "mean", "mu", "linear")  # on the scale of the response or of its logarithm

    def observation_limits(self, fit: Fit, which: str, rows: Rows, alpha: float, **options: Any) -> Limits:
        """The two centiles, moved out by the error of log(mu) as for a sum of independent variances."""
        error = delta.linearise(fit, "linear", rows).se(delta.covariance(fit))
        law, margin = self.distributions(fit, rows), special.ndtri(alpha / 2) * error
        with np.errstate(divide="ignore", over="ignore"):
            low, centre, high = (np.log(law.quantile(np.full(len(law.mu), p))) for p in (alpha / 2, 0.5, 1 - alpha / 2))
            low, high = centre - np.hypot(centre - low, margin), centre + np.hypot(high - centre, margin)
            return (low, high) if which == "linear" else (np.exp(low), np.exp(high))

    def curve_quantity(self, fit: Fit) -> str:
        return "median"

    def log_ratios(self, fit: Fit) -> Sequence[bool]:
        return [name != "nu" for name in self.parameter_names]

    def support(self, fit: Fit) -> tuple[float, float]:
        return 0.0, math.inf

    def zscores(self, fit: Fit, rows: Rows, y: Array) -> Array:
        return _zscores(self.distributions(fit, rows), y)

    def at_zscores(self, fit: Fit, rows: Rows, z: Array) -> Array:
        law, tail = self.distributions(fit, rows), special.ndtr(-np.abs(z))
        return np.where(z > 0, law.quantile(tail, upper=True), law.quantile(tail))

    def draws(self, fit: Fit, rows: Rows, rng: np.random.Generator | np.random.RandomState) -> Array:
        return self.distributions(fit, rows).sample(rng)

    def working_residuals(self, fit: Fit) -> Array:
        return np.log(fit.sample_for("A residual").y) - fitted(fit, "linear")

    def quantile_residuals(self, fit: Fit, rng: np.random.Generator | None = None) -> Array:
        return self.zscores(fit, fitted_rows(fit.sample), fit.sample.y)

    def facts(self, fit: Fit) -> list[tuple[str, str]]:
        return [("Distribution", self.dist.upper())]

    def coefficient_blocks(self, fit: Fit, table: pd.DataFrame) -> list[Section]:
        spans = zip(_BLOCK_TITLES, fit.structure.spans, strict=False)
        return [(title, table.iloc[span]) for title, span in spans if span.stop > span.start]

    def law(self, problem: Problem | None) -> Law:
        fixed = {name: self.held.get(name) for name in self.parameter_names[1:]}
        if self.dist == "bccg":
            return Law(self.dist, fixed=fixed)
        # The normal is Student's t at an infinite tau, which is one boundary if tau is one parameter.
        tau = None if problem is None else problem.structure.spans[-1]
        on_boundary = self.dist == "bct" and tau is not None and tau.stop - tau.start == 1
        return Law(self.dist, fixed=fixed, special_cases=("bccg",), on_boundary=("bccg",) if on_boundary else ())


def centiles_of(fit: Fit) -> Centiles:
    assert isinstance(fit.family, Centiles)
    return fit.family


def as_probabilities(q: Any) -> Array:
    """Centiles that were given as probabilities or as percentages."""
    values = as_numbers(q, "q").reshape(np.shape(q))
    probabilities = values / 100 if (values > 1).any() else values
    if not values.size or not ((probabilities > 0) & (probabilities < 1)).all():
        raise ValueError(f"q must be probabilities between 0 and 1, or percentages between 0 and 100, not {q!r}.")
    return probabilities


def _has_loose_power(problem: Problem, rough: Objective, peak: Peak) -> bool:
    """Whether a shape's error would exceed 1 on the subsample, which then cannot vouch for the peak."""
    free = problem.free
    if not (shapes := rough.is_shape[free]).any() or not peak.converged:
        return bool(shapes.any())
    variances = np.linalg.inv(peak.evaluation.information[free][:, free]).diagonal()
    return not (np.abs(variances[shapes]) * problem.nobs < rough.likelihood.total_weight).all()


def _exact(problem: Problem, theta: Array, evaluation: Evaluation) -> Evaluation:
    """With the value that has no rounding of the power exponential's cusp."""
    return evaluation._replace(value=_exact_value(problem, theta) - problem.objective.roughness(theta))


@summed
def _exact_value(problem: Problem, theta: Array) -> float:
    return box_cox_likelihood(problem.objective).exact_value(problem.objective.eta(theta))


def _zscores(law: BoxCoxLaw, y: Array) -> Array:
    inside = (y > 0) & (y < np.inf)
    return np.where(inside, law.zscore(np.where(inside, y, 1.0)), np.where(y > 0, np.inf, -np.inf))


def _means(law: BoxCoxLaw) -> Array:
    """By quadrature, once for each distinct shape."""
    absent = int((~law.has_moment(1)).sum())
    if absent and not delta.probing.get():
        warn(
            f"The mean is infinite in {absent} of {len(law.mu)} rows, where the upper tail is too heavy (as it is for "
            "every nu from -1 up to 0). Use the median or other centiles.",
            InferenceWarning,
        )
    shapes = np.column_stack((law.sigma, law.nu, law.tau))
    _, first, codes = np.unique(shapes, axis=0, return_index=True, return_inverse=True)
    ratios = np.array([law[i : i + 1].raw_moment(1) / law.mu[i] for i in first])
    return law.mu * ratios[codes.ravel()]

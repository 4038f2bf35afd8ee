"""`lms`: growth curves and reference ranges, with a formula for each parameter of a Box-Cox distribution."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._engine.lms import explain_runaway, maximise_lms, truncation_caution, without_truncated_rivals
from .._engine.newton import Peak, Settings, Status
from .._engine.predictor import Predictor
from .._engine.search import Solution
from .._formula.columns import is_number, require
from .._formula.extrapolation import extend_splines, fitted_ranges
from .._formula.layout import Layout
from .._formula.sample import Request, Sample
from .._likelihoods.lms import BoxCoxLikelihood, check_sample
from .._maths.symmetric import LAWS
from .._results.base import PowerResults
from .._results.estimate import Estimate
from .._results.lms import PARAMETERS, LMSResults
from .._types import Array
from .base import PowerModel
from .entry import entry_point

_SHARP_TAU = 0.9  # below it, simulated 95% intervals for mu's coefficients cover less than 90% at 200 rows


class LMS(PowerModel):
    """A positive response whose median, spread, skewness and tails each follow a formula.

    The links are log for mu, log for sigma, the identity for nu and log for tau. The parameters of the last three are
    named with a prefix, as in ``sigma:age``.

    Parameters
    ----------
    {first}
    sigma, nu, tau : str or float
        The right side of a formula, such as ``"~ bs(age, df=4)"``, or a number at which to hold the parameter.
    dist : {"bccg", "bct", "bcpe"}
        The Box-Cox normal (Cole and Green's LMS method, which has no tau), t or power exponential distribution.
    {common}

    Examples
    --------
    >>> trees = bctid.datasets.load("trees")
    >>> res = bctid.lms("Volume ~ bt(Girth)", trees).fit()
    >>> res.centiles({"Girth": [12]}, [0.03, 0.5, 0.97]).round(1).to_numpy().tolist()
    [[18.3, 22.3, 27.8]]
    """

    _title = "LMS"
    _results_class: type[PowerResults] = LMSResults

    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        sigma: str | float = "~ 1",
        nu: str | float = "~ 1",
        tau: str | float = "~ 1",
        dist: str = "bccg",
        **common: Any,
    ) -> None:
        name = str(getattr(dist, "name", dist)).lower()
        if name not in LAWS:
            raise ValueError(f"dist must be 'bccg', 'bct' or 'bcpe', not {dist!r}.")
        given: dict[str, Any] = {"sigma": sigma, "nu": nu, "tau": tau}
        if not LAWS[name].has_tau and str(given.pop("tau")).replace(" ", "") not in ("~1", "1"):
            raise ValueError(f"bccg has no tau, but tau={tau!r} was given. Pass dist='bct' or dist='bcpe'.")
        held = {key: _held_value(key, value) for key, value in given.items() if not isinstance(value, str)}
        formulas = {key: "~ 0" if key in held else value for key, value in given.items()}
        self._read(Request(formula, formulas), data, {"dist": name, "held": held}, **common)

    @property
    def dist(self) -> str:
        """The name of the distribution."""
        return self._options["dist"]

    def loglike(self, params: Any) -> float:
        """The log-likelihood at the reported parameters, in the order of `exog_names`."""
        return self._exact_value(self._theta(params)) + self._objective.likelihood.constant()

    def _exact_value(self, theta: Array) -> float:
        """The engine's value, without the rounding of the power exponential's cusp."""
        objective: Any = self._objective_with_data()
        return objective.likelihood.exact_value(objective.eta(theta))

    def _select(self, sample: Sample) -> Sample:
        name = f"The response {sample.specification.response.label}"
        require(sample.y > 0, sample.y, sample.index, f"{name} must be positive", "Drop those rows, or add a constant.")
        check_sample(sample.y, name, sample.nobs, len(sample.columns) - len(self._options["held"]))
        return replace(sample, specification=extend_splines(sample.specification))

    def _likelihood(self, layouts: Sequence[Layout]) -> BoxCoxLikelihood:
        return BoxCoxLikelihood(self._sample.y, LAWS[self.dist], self._sample.weights)

    def _build(self, *args: Any, **kwargs: Any) -> None:
        super()._build(*args, **kwargs)
        self._hold(self._objective.predictors)
        self._ranges = fitted_ranges(self._sample)

    def _hold(self, predictors: Sequence[Predictor]) -> None:
        """A parameter that is held has a predictor with no columns; give it its value as an offset."""
        for name, value in self._options["held"].items():
            predictor = predictors[PARAMETERS.index(name)]
            predictor.offset = np.full(predictor.linear.shape[1], value if name == "nu" else math.log(value))

    def _maximise(self, settings: Settings, starts: Sequence[Array]) -> Solution:
        solution = maximise_lms(self._objective, self._box, settings, starts)
        solution, self._passed_over = without_truncated_rivals(self._objective, solution)
        peak = solution.peak
        if self.dist != "bcpe" or peak.value == -np.inf:
            return solution
        exact = peak.evaluation._replace(value=self._exact_value(peak.theta))
        return replace(solution, peak=replace(peak, evaluation=exact))

    def _failure(self, peak: Peak) -> str:
        cause = None if peak.status is Status.INVALID else explain_runaway(self._objective, peak.theta)
        return super()._failure(peak) if cause is None else f"The fit did not converge to a finite peak. {cause}"

    def _uses_expected_information(self, cov_type: str) -> bool:
        return True

    def _least_tau(self, theta: Array) -> float:
        """Of the power exponential in the fitted rows; 2 for the laws that are smooth."""
        return float(np.exp(min(self._objective.eta(theta)[3].min(), 1.0))) if self.dist == "bcpe" else 2.0

    def _notes(self, found: Estimate) -> list[str]:
        notes = [f"{name} is held at {value:g}." for name, value in self._options["held"].items()]
        if found.cov_type != "oim" and self._least_tau(found.theta) < 2:
            notes.append("Where tau < 2 the curvature in mu is unbounded, so the errors use its expected value.")
        return [*notes, self._passed_over] if self._passed_over else notes

    def _cautions(self, found: Estimate) -> list[str]:
        truncated = truncation_caution(self._objective, found.theta)
        cautions = [truncated] if truncated else []
        tau, observed = self._least_tau(found.theta), found.cov_type == "oim"
        if tau >= (1.25 if observed else _SHARP_TAU):
            return cautions
        remedy = "Use the default cov_type." if observed else "Use bootstrap(), or dist='bct' for such heavy tails."
        return [
            *cautions,
            f"tau falls to {tau:.2g}, where the density has a sharp peak at mu: the standard errors of mu's "
            f"parameters may be too small. {remedy}",
        ]


def _held_value(name: str, value: Any) -> float:
    if not is_number(value) or not math.isfinite(value) or (name != "nu" and value <= 0):
        kind = "finite" if name == "nu" else "positive, finite"
        raise ValueError(f"{name} must be a formula such as '~ age', or a {kind} number to hold it at, not {value!r}.")
    return float(value)


lms = entry_point(LMS, "lms")

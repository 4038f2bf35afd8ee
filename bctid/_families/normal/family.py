"""A normal response, plain or transformed: by least squares, or in full where sigma cannot be concentrated out."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.regression import linear_model

from ..._engine.likelihood import Likelihood
from ..._engine.newton import Peak, Settings
from ..._engine.search import Solution
from ..._fit.estimate import Estimate
from ..._fit.fit import EffectScale, Family, Fit, Limits, Section
from ..._fit.law import Law
from ..._fit.problem import Problem
from ..._inference.profiles import lambda_tests
from ..._layout.structure import Structure
from ..._maths.linearised import Quantity
from ..._prediction import delta
from ..._prediction.predictors import fitted
from ..._responses.mapping import ResponseMap
from ..._responses.transform import ResponseTransform
from ..._rows.rows import Rows
from ..._rows.sample import Sample
from ..._types import Array
from ..._warnings import Diagnostic, note
from ..statsmodels_fits import covariance_arguments, quietly, repeated_rows, scaled_least_squares, with_full_rank
from . import censoring, land, means, tolerance, variance
from .along_lambda import refits
from .censored import CensoredNormal, drawn_scores
from .checks import measure, require_information, require_sigma_apart, require_variation, response_line
from .least_squares import LeastSquares
from .mean_limits import mean_limits
from .response import (
    adjusted_rsquared,
    bent,
    bounds,
    centre_and_sigma,
    is_censored,
    is_transformed,
    lmbda,
    log_sigma_variance,
    reported_unit,
    residuals,
    response_scale,
    row_sigma,
    rsquared,
    shape,
    smearing,
    standardised_bounds,
)
from .row_normals import leverages

_CENTRES = ("median", "mean", "linear")
_SPREAD = ("quantile", "exceedance", "observed", "sigma")  # the predictions that always depend on a row's sigma


@dataclass(frozen=True)
class Normal(Family):
    """Least squares. `settled` gives a family with the full likelihood instead where the model calls for one."""

    takes_special_response: ClassVar[bool] = True
    takes_partitions: ClassVar[bool] = True
    uses_t: ClassVar[bool] = True

    def settled(self, sample: Sample) -> Normal:
        if len(sample.columns) > 1:
            return Heteroscedastic(self.title)
        return Censored(self.title) if sample.specification.response.censored else self

    def saved(self) -> dict[str, Any]:
        return {"censored": isinstance(self, Censored)}

    @classmethod
    def restore(cls, title: str, stored: Mapping[str, Any]) -> Normal:
        if stored.get("sigma_formula"):
            return Heteroscedastic(title)
        return Censored(title) if stored["censored"] else Normal(title)

    def select(self, sample: Sample) -> Sample:
        response = sample.specification.response
        response.transform.check(sample.y, response.name, sample.index)
        if not sample.is_part:
            (require_information if response.censored else require_variation)(sample)
        return sample

    def response_line(self, sample: Sample) -> Array:
        return response_line(sample)

    def likelihood(self, sample: Sample, has_constant: bool, earlier: Structure | None) -> Likelihood:
        scale, u, q = measure(sample, has_constant, earlier)
        return LeastSquares(u, scale, q, sample.arguments.get("weights"), sample.weights)

    def completed(self, structure: Structure, likelihood: Likelihood) -> Structure:
        assert isinstance(likelihood, LeastSquares | CensoredNormal)
        return replace(structure, response=ResponseMap(likelihood.scale, likelihood.q, structure.layouts[0].constant))

    def review(self, problem: Problem, solution: Solution, estimate: Estimate, cov_type: str) -> Iterator[Diagnostic]:
        if estimate.dispersion < 1e-20:
            yield note("exact_fit", "The fit is exact, so its errors and tests are only rounding.")
        elif estimate.converged and not problem.structure.specification.response.transform.is_identity:
            yield from variance.unequal_variance(problem, estimate)

    def uses_f_tests(self, structure: Structure) -> bool:
        return structure.lambda_position is None

    def quantities(self, fit: Fit) -> tuple[str, ...]:
        return (*_CENTRES, "quantile", "exceedance", *(("observed",) if is_censored(fit) else ()))

    def resolve(self, fit: Fit, which: str | None) -> str:
        if which == "observed" and not is_censored(fit):
            raise ValueError(
                "which='observed' is the mean of what a censored response records, but this response has no cens(). "
                "Use which='mean'."
            )
        return super().resolve(fit, which)

    def row_numbers(self, which: str) -> tuple[str, ...]:
        return ("weights", "value") if which == "exceedance" else ("weights",)

    def options(self, which: str) -> tuple[str, ...]:
        return {"mean": ("method",), "observed": ("left", "right")}.get(which) or super().options(which)

    def spelt_out(self, fit: Fit, which: str, options: Mapping[str, Any], fitted: bool) -> dict[str, Any]:
        if (method := options.get("method")) not in (None, "smearing", "normal"):
            raise ValueError(f"method must be 'smearing' or 'normal', not {method!r}.")
        if which == "observed":
            return {**options, **censoring.recorded_range(fit, options.get("left"), options.get("right"))}
        return dict(options)

    def unused(self, fit: Fit, which: str, observations: bool) -> dict[str, str]:
        unused = {}
        if not is_transformed(fit):
            unused["method"] = "without bc(), the mean needs no transforming back"
        if not (observations or which in _SPREAD or (which == "mean" and is_transformed(fit))):
            unused["weights"] = "it sets the spread behind a quantile, a bc() mean and the limits of a new observation"
        return unused

    def nuisance(self, fit: Fit) -> tuple[float, float] | None:
        """log sigma, which least squares concentrates out."""
        return 0.5 * math.log(max(fit.estimate.dispersion, 1e-300)), log_sigma_variance(fit)

    def quantity(self, fit: Fit, which: str, eta: Sequence[Array], extra: Array, rows: Rows, **options: Any) -> Array:
        scale, q = response_scale(fit), shape(fit, extra)
        if which == "quantile":
            z = eta[0] + row_sigma(eta, extra, rows) * special.ndtri(options["q"])
            return _inverted(fit, z, extra, rows, which)
        if which == "exceedance":
            return special.ndtr((eta[0] - bent(fit, rows.arguments["value"], q)) / row_sigma(eta, extra, rows))
        if which == "observed":
            clip = options["left"], options["right"]
            return means.mean(fit, eta[0], row_sigma(eta, extra, rows), q, rows, None, clip)
        if which == "mean" and is_transformed(fit):
            law = means.error_law(fit, options.get("method"))
            return means.mean(fit, eta[0], row_sigma(eta, extra, rows), q, rows, law)
        if which == "linear":
            factor, constant = scale.reported(q, shape(fit))
            return eta[0] * factor + constant
        return _inverted(fit, eta[0], extra, rows, "median")

    def is_mean(self, fit: Fit, which: str) -> bool:
        return which in ("mean", "observed") or (which in _CENTRES and not is_transformed(fit))

    def limits(
        self, fit: Fit, which: str, rows: Rows, quantity: Quantity, weights: Array | None, alpha: float, **options: Any
    ) -> Limits | None:
        if which == "mean" and is_transformed(fit):
            return mean_limits(fit, rows, quantity, weights, alpha, means.error_law(fit, options.get("method")))
        if which == "observed" and is_transformed(fit):
            return mean_limits(fit, rows, quantity, weights, alpha, None, (options["left"], options["right"]))
        if weights is not None or not fit.converged:
            return None
        if which == "exceedance":
            return tolerance.exceedance_limits(fit, rows, rows.arguments["value"], alpha)
        return tolerance.quantile_limits(fit, rows, quantity, options["q"], alpha) if which == "quantile" else None

    def has_observation_limits(self, which: str) -> bool:
        return which in _CENTRES

    def observation_limits(self, fit: Fit, which: str, rows: Rows, alpha: float, **options: Any) -> Limits:
        return tolerance.observation_limits(fit, which, rows, alpha)

    def exact_mean_bounds(self, fit: Fit, rows: Rows, confidence: float, **options: Any) -> Array | None:
        is_exact = options.get("method") == "normal" and "weights" not in rows.arguments
        return land.upper_limits(fit, rows, confidence) if is_exact and land.is_lognormal_regression(fit) else None

    def upper_bounds(self, fit: Fit, rows: Rows, confidence: float, q: float, k: int) -> Array:
        return tolerance.upper_bounds(fit, rows, confidence, q, k)

    def effect_scale(self, fit: Fit) -> EffectScale:
        return EffectScale("difference of medians" if is_transformed(fit) else "difference", "median", False)

    def curve_quantity(self, fit: Fit) -> str:
        return "median" if is_transformed(fit) else "linear"

    def linear_name(self, fit: Fit, response: str) -> str:
        return response

    def log_ratios(self, fit: Fit) -> Sequence[bool]:
        return [fit.structure.specification.response.is_logarithm]

    def support(self, fit: Fit) -> tuple[float, float]:
        return fit.structure.specification.response.transform.floor, math.inf

    def zscores(self, fit: Fit, rows: Rows, y: Array) -> Array:
        (eta, sigma), scale = centre_and_sigma(fit, rows), response_scale(fit)
        return (scale.transform(scale.standardise(y), shape(fit)) - eta) / sigma

    def at_zscores(self, fit: Fit, rows: Rows, z: Array) -> Array:
        eta, sigma = centre_and_sigma(fit, rows)
        return response_scale(fit).invert(eta + sigma * z, shape(fit))

    def working_residuals(self, fit: Fit) -> Array:
        return residuals(fit)

    def quantile_residuals(self, fit: Fit, rng: np.random.Generator) -> Array:
        return drawn_scores(*standardised_bounds(fit), rng)

    def auxiliary_fit(self, fit: Fit, design: pd.DataFrame, start: Array) -> Any:
        sample = fit.sample
        y = fitted(fit, "linear") + residuals(fit) if is_transformed(fit) else sample.y
        rows, response = (
            repeated_rows(sample.frequency, len(y)),
            pd.Series(y, design.index, name=sample.specification.response.label),
        )
        parts = [part for part in (sample.arguments.get("weights"), sample.probability) if part is not None]
        with quietly():
            if parts:
                model = linear_model.WLS(response.iloc[rows], design.iloc[rows], np.prod(parts, axis=0)[rows])
            else:
                model = linear_model.OLS(response.iloc[rows], design.iloc[rows])
            return scaled_least_squares(with_full_rank(model, design, fit.df_resid), covariance_arguments(fit, rows))

    def scale(self, fit: Fit) -> float:
        return (math.sqrt(fit.estimate.dispersion) * reported_unit(fit)) ** 2

    def facts(self, fit: Fit) -> list[tuple[str, str]]:
        return [
            ("R-squared", f"{rsquared(fit):.3f}"),
            ("Adj. R-squared", f"{adjusted_rsquared(fit):.3f}"),
            ("Root MSE", f"{math.sqrt(self.scale(fit)):.5g}"),
            *_fixed_lambda(fit),
        ]

    def sections(self, fit: Fit) -> list[Section]:
        if fit.structure.lambda_position is None or not fit.converged:
            return []
        tests = lambda_tests(fit).dropna(subset="deviance").rename(columns={"pvalue": "P>chi2"})
        return [("Likelihood-ratio tests of lambda", tests.rename(index=lambda value: f"lambda = {value:g}"))]

    def law(self, problem: Problem | None) -> Law:
        transform = ResponseTransform() if problem is None else problem.structure.specification.response.transform
        # At lambda = 1 every form is a straight line, and so a special case of each of the others.
        form = {} if transform.lmbda == 1 else {"transformation": transform.form}
        return Law("normal", "identity", {**form, "lambda": transform.lmbda, "sigma": "constant"}, has_scale=True)

    def statistics(self) -> Iterable[Callable[[Fit], object]]:
        return (rsquared, log_sigma_variance, smearing, means.implausible, refits)


@dataclass(frozen=True)
class Censored(Normal):
    """The full likelihood, in which sigma is a parameter, the last of theta."""

    uses_t: ClassVar[bool] = False

    def likelihood(self, sample: Sample, has_constant: bool, earlier: Structure | None) -> Likelihood:
        scale, u, q = measure(sample, has_constant, earlier)
        low, high = (u, u) if u.ndim == 1 else u.T
        precision = sample.arguments.get("weights")
        return CensoredNormal(low, high, scale, q, precision, sample.weights, len(sample.columns) > 1)

    def uses_f_tests(self, structure: Structure) -> bool:
        return False

    def nuisance(self, fit: Fit) -> None:
        return None

    def censored(self, fit: Fit) -> Array | None:
        return np.less(*bounds(fit)) if is_censored(fit) else None

    def auxiliary_fit(self, fit: Fit, design: pd.DataFrame, start: Array) -> Any:
        raise AttributeError("aux_results: statsmodels has no censored regression. transformed() gives the columns.")

    def scale(self, fit: Fit) -> float:
        return (math.exp(fit.theta[-1]) * reported_unit(fit)) ** 2

    def facts(self, fit: Fit) -> list[tuple[str, str]]:
        if not is_censored(fit):
            return _fixed_lambda(fit)
        return [("Censored", f"{censoring.censored_share(fit):.1%}"), *_fixed_lambda(fit)]

    def sections(self, fit: Fit) -> list[Section]:
        return super().sections(fit) + (censoring.sections(fit) if is_censored(fit) else [])

    def statistics(self) -> Iterable[Callable[[Fit], object]]:
        return (smearing, means.implausible, censoring.common_limits, refits)


@dataclass(frozen=True)
class Heteroscedastic(Censored):
    """Log sigma is a second predictor. The response need not be censored."""

    def saved(self) -> dict[str, Any]:
        return {"sigma_formula": True}

    def select(self, sample: Sample) -> Sample:
        require_sigma_apart(sample)
        return super().select(sample)

    def completed(self, structure: Structure, likelihood: Likelihood) -> Structure:
        if (constant := structure.layouts[1].constant) is None:
            raise ValueError(
                "The formula for sigma needs an intercept, or a term for every level of a factor. Without one, the "
                "fit would depend on the response's units. Take the '0 +' or '- 1' out of it."
            )
        response = super().completed(structure, likelihood).response
        assert response is not None
        response = replace(response, sigma_start=structure.spans[1].start, sigma_constant=constant)
        return replace(structure, response=response)

    def maximise(self, problem: Problem, settings: Settings, starts: Sequence[Array]) -> Solution:
        return variance.maximise_with_sigma(problem, settings, starts)

    def explain_failure(self, problem: Problem, peak: Peak) -> str | None:
        return variance.explain_collapse(problem, peak)

    def review(self, problem: Problem, solution: Solution, estimate: Estimate, cov_type: str) -> Iterator[Diagnostic]:
        return variance.thin_support(problem, estimate)

    def quantities(self, fit: Fit) -> tuple[str, ...]:
        return (*super().quantities(fit), "sigma")

    def quantity(self, fit: Fit, which: str, eta: Sequence[Array], extra: Array, rows: Rows, **options: Any) -> Array:
        if which != "sigma":
            return super().quantity(fit, which, eta, extra, rows, **options)
        return row_sigma(eta, extra, rows) * response_scale(fit).reported(shape(fit, extra), shape(fit))[0]

    def log_ratios(self, fit: Fit) -> Sequence[bool]:
        return [*super().log_ratios(fit), True]

    def auxiliary_fit(self, fit: Fit, design: pd.DataFrame, start: Array) -> Any:
        raise AttributeError("aux_results: statsmodels has no model for sigma. transformed() gives the columns.")

    def scale(self, fit: Fit) -> float:
        return variance.mean_variance(fit)

    def coefficient_blocks(self, fit: Fit, table: pd.DataFrame) -> list[Section]:
        spans, positions = fit.structure.spans, fit.structure.positions
        in_sigma = (spans[1].start <= positions) & (positions < spans[1].stop)
        where = ", on the transformed scale" if is_transformed(fit) else ""
        return [("", table[~in_sigma]), (f"log(sigma){where}", table[in_sigma])]

    def law(self, problem: Problem | None) -> Law:
        law = super().law(problem)
        return law._replace(fixed={**law.fixed, "sigma": None})

    def statistics(self) -> Iterable[Callable[[Fit], object]]:
        return (*super().statistics(), leverages, variance.mean_variance)


def _inverted(fit: Fit, z: Array, extra: Array, rows: Rows, which: str) -> Array:
    """Back to y's units, with a warning where the transformation has no inverse."""
    scale, q = response_scale(fit), shape(fit, extra)
    values = scale.invert(z, q)
    if not delta.probing.get() and (beyond := scale.lacks_inverse(z, q)).any():
        limit = values[beyond][0] + 0.0
        place = f"below the response's lower bound, {limit:g}"
        if np.isinf(limit):
            place = f"{'above' if limit > 0 else 'below'} every finite value"
        rows.warn_once(
            "range",
            f"In {beyond.sum()} of {beyond.size} rows, the normal model with lambda = {q / scale.spread:.3g} puts "
            f"the {which} {place}. That is outside the range of the transformation, so it is given as the "
            f"limit, {limit:g}.",
        )
    return values


def _fixed_lambda(fit: Fit) -> list[tuple[str, str]]:
    is_fixed = is_transformed(fit) and fit.structure.lambda_position is None
    return [("Lambda (fixed)", f"{lmbda(fit):g}")] if is_fixed else []

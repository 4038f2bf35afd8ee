"""A normal response, plain or transformed: by least squares, or by maximum likelihood if it is censored."""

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
from ..._engine.search import Solution
from ..._fit.estimate import Estimate
from ..._fit.fit import EffectScale, Family, Fit, Limits, Section
from ..._fit.law import Law
from ..._fit.problem import Problem
from ..._inference.profiles import lambda_tests
from ..._layout.structure import Structure
from ..._maths.linearised import Quantity
from ..._maths.scaling import mean_and_spread
from ..._prediction import delta
from ..._prediction.predictors import fitted
from ..._responses.box_cox import BoxCoxScale
from ..._responses.mapping import ResponseMap
from ..._rows.rows import Rows
from ..._rows.sample import Sample
from ..._types import Array
from ..._warnings import Diagnostic, note
from ..statsmodels_fits import covariance_arguments, quietly, repeated_rows, scaled_least_squares, with_full_rank
from . import means, tolerance
from .censored import CensoredNormal, representative
from .checks import require_information, require_variation
from .least_squares import LeastSquares
from .mean_limits import mean_limits
from .response import (
    adjusted_rsquared,
    bounds,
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

_OBSERVED = ("median", "mean", "linear")


@dataclass(frozen=True)
class Normal(Family):
    """Least squares. `settled` gives the `Censored` family instead where the response calls for it."""

    takes_special_response: ClassVar[bool] = True
    uses_t: ClassVar[bool] = True

    def settled(self, sample: Sample) -> Normal:
        return Censored(self.title) if sample.specification.response.censored else self

    def saved(self) -> dict[str, Any]:
        return {"censored": isinstance(self, Censored)}

    @classmethod
    def restore(cls, title: str, stored: Mapping[str, Any]) -> Normal:
        return Censored(title) if stored["censored"] else Normal(title)

    def select(self, sample: Sample) -> Sample:
        response = sample.specification.response
        response.transform.check(sample.y, response.name, sample.index)
        if response.censored:
            require_information(sample)
        else:
            require_variation(sample)
        return sample

    def likelihood(self, sample: Sample, has_constant: bool, earlier: Structure | None) -> Likelihood:
        response, weights, precision = sample.specification.response, sample.weights, sample.arguments.get("weights")
        transform = response.transform
        line = transform.line(sample.y)
        origin, spread = mean_and_spread(representative(*line.T) if response.censored else line, weights)
        if spread <= 1e-15 * abs(origin):
            raise ValueError(f"The response {response.name} is constant but for rounding. Subtract a baseline from it.")
        if transform.is_identity and not 1e-150 < spread < 1e150:
            raise ValueError(
                f"The response {response.name} varies by about {spread:.0e}, and floating point cannot hold its "
                f"square. Rescale it, as in I(y / {spread:.0e}), or transform it with bc()."
            )
        held = earlier.response.scale if earlier and earlier.response else None
        scale = transform.measure(origin, spread, has_constant, held)
        u = (line - scale.origin) / scale.spread
        q = None if transform.lmbda is None else 0.0 if transform.is_identity else transform.lmbda * spread
        if q and np.abs(q * u[np.isfinite(u)]).max() > 300:
            raise ValueError(f"{response.label}: the power overflows for these values. Choose an lmbda nearer to 0.")
        if response.censored:
            return CensoredNormal(u[:, 0], u[:, 1], scale, q, precision, weights)
        return LeastSquares(u, scale, q, precision, weights)

    def completed(self, structure: Structure, likelihood: Likelihood) -> Structure:
        assert isinstance(likelihood, LeastSquares | CensoredNormal)
        return replace(structure, response=ResponseMap(likelihood.scale, likelihood.q, structure.layouts[0].constant))

    def review(self, problem: Problem, solution: Solution, estimate: Estimate, cov_type: str) -> Iterator[Diagnostic]:
        if estimate.dispersion < 1e-20:
            yield note("exact_fit", "The fit is exact, so its errors and tests are only rounding.")

    def uses_f_tests(self, structure: Structure) -> bool:
        return not structure.specification.response.censored and structure.lambda_position is None

    def quantities(self, fit: Fit) -> tuple[str, ...]:
        return (*_OBSERVED, "quantile")

    def row_numbers(self, which: str) -> tuple[str, ...]:
        return ("weights",)

    def options(self, which: str) -> tuple[str, ...]:
        return ("method",) if which == "mean" else super().options(which)

    def spelt_out(self, fit: Fit, which: str, options: Mapping[str, Any], fitted: bool) -> dict[str, Any]:
        if (method := options.get("method")) not in (None, "smearing", "normal"):
            raise ValueError(f"method must be 'smearing' or 'normal', not {method!r}.")
        return dict(options)

    def unused(self, fit: Fit, which: str, observations: bool) -> dict[str, str]:
        unused = {}
        if not is_transformed(fit):
            unused["method"] = "without bc(), the mean needs no transforming back"
        if not (observations or which == "quantile" or (which == "mean" and is_transformed(fit))):
            unused["weights"] = "it sets the spread behind a quantile, a bc() mean and the limits of a new observation"
        return unused

    def nuisance(self, fit: Fit) -> tuple[float, float] | None:
        """log sigma, which least squares concentrates out."""
        return 0.5 * math.log(max(fit.estimate.dispersion, 1e-300)), log_sigma_variance(fit)

    def quantity(self, fit: Fit, which: str, eta: Sequence[Array], extra: Array, rows: Rows, **options: Any) -> Array:
        if which == "quantile":
            return _inverted(fit, eta[0] + row_sigma(extra, rows) * special.ndtri(options["q"]), extra, rows, which)
        if which == "mean" and is_transformed(fit):
            return means.mean(fit, eta[0], extra, rows, **options)
        if which == "linear":
            factor, constant = response_scale(fit).reported(shape(fit, extra), shape(fit))
            return eta[0] * factor + constant
        return _inverted(fit, eta[0], extra, rows, "median")

    def is_mean(self, fit: Fit, which: str) -> bool:
        return which == "mean" or (which in _OBSERVED and not is_transformed(fit))

    def limits(
        self, fit: Fit, which: str, rows: Rows, quantity: Quantity, weights: Array | None, alpha: float, **options: Any
    ) -> Limits | None:
        if which == "mean" and isinstance(scale := response_scale(fit), BoxCoxScale):
            return mean_limits(fit, scale, rows, quantity, weights, alpha, options.get("method"))
        if which == "quantile" and weights is None and fit.converged:
            return tolerance.quantile_limits(fit, quantity, alpha)
        return None

    def has_observation_limits(self, which: str) -> bool:
        return which in _OBSERVED

    def observation_limits(self, fit: Fit, which: str, rows: Rows, alpha: float) -> Limits:
        return tolerance.observation_limits(fit, which, rows, alpha)

    def effect_scale(self, fit: Fit) -> EffectScale:
        return EffectScale("difference of medians" if is_transformed(fit) else "difference", "median", False)

    def curve_quantity(self, fit: Fit) -> str:
        return "median" if is_transformed(fit) else "linear"

    def linear_name(self, fit: Fit, response: str) -> str:
        return response

    def log_ratios(self, fit: Fit) -> Sequence[bool]:
        return [fit.structure.specification.response.is_logarithm]

    def working_residuals(self, fit: Fit) -> Array:
        return residuals(fit)

    def quantile_residuals(self, fit: Fit, rng: np.random.Generator) -> Array:
        low, high = standardised_bounds(fit)
        share = rng.uniform(size=len(low))
        drawn = special.ndtri(special.ndtr(low) * (1 - share) + special.ndtr(high) * share)
        return np.where(np.isfinite(drawn) & (low < high), drawn, representative(low, high))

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
        tests = lambda_tests(fit).rename(columns={"pvalue": "P>chi2"})
        return [("Likelihood-ratio tests of lambda", tests.rename(index=lambda value: f"lambda = {value:g}"))]

    def law(self, problem: Problem | None) -> Law:
        fixed = 1.0 if problem is None else problem.structure.specification.response.transform.lmbda
        return Law("normal", "identity", {"lambda": fixed}, has_scale=True)

    def statistics(self) -> Iterable[Callable[[Fit], object]]:
        return (rsquared, log_sigma_variance, smearing, means.implausible)


@dataclass(frozen=True)
class Censored(Normal):
    """sigma is a parameter, the last of theta."""

    uses_t: ClassVar[bool] = False

    def nuisance(self, fit: Fit) -> None:
        return None

    def censored(self, fit: Fit) -> Array:
        low, high = bounds(fit)
        return low < high

    def auxiliary_fit(self, fit: Fit, design: pd.DataFrame, start: Array) -> Any:
        raise AttributeError("aux_results: statsmodels has no censored regression. transformed() gives the columns.")

    def scale(self, fit: Fit) -> float:
        return (math.exp(fit.theta[-1]) * reported_unit(fit)) ** 2

    def facts(self, fit: Fit) -> list[tuple[str, str]]:
        return [
            ("Censored", f"{np.average(self.censored(fit), weights=fit.sample.frequency):.1%}"),
            *_fixed_lambda(fit),
        ]

    def sections(self, fit: Fit) -> list[Section]:
        sample, (low, high) = fit.sample, bounds(fit)
        counts = np.ones(len(low)) if sample.frequency is None else sample.frequency
        sides = {
            "left": (np.isinf(low) & np.isfinite(high), sample.y[:, 1]),
            "right": (np.isinf(high) & np.isfinite(low), sample.y[:, 0]),
            "interval": (np.isfinite(low) & np.isfinite(high) & (low < high), sample.y),
        }
        table = {
            side: [f"{counts[rows].sum():.10g}", f"{counts[rows].sum() / counts.sum():.1%}", _limits(limits[rows])]
            for side, (rows, limits) in sides.items()
            if rows.any()
        }
        censoring = [("Censoring", pd.DataFrame(table, ["rows", "share", "limits"]).T)] if table else []
        return super().sections(fit) + censoring

    def statistics(self) -> Iterable[Callable[[Fit], object]]:
        return (smearing, means.implausible)


def _inverted(fit: Fit, z: Array, extra: Array, rows: Rows, which: str) -> Array:
    """Back to y's units, with a warning where the transformation has no inverse."""
    scale, q = response_scale(fit), shape(fit, extra)
    values = scale.invert(z, q)
    if not delta.probing.get() and (beyond := scale.lacks_inverse(z, q)).any():
        limit = values[beyond][0] + 0.0
        place = "above every finite value" if limit == np.inf else f"below the response's lower bound, {limit:g}"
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


def _limits(values: Array) -> str:
    distinct = np.unique(values)
    if len(distinct) > 6:
        return f"{len(distinct)} from {distinct[0]:g} to {distinct[-1]:g}"
    return ", ".join(f"{value:g}" for value in distinct)

"""Generalised linear models with any statsmodels family and link."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.genmod import families, generalized_linear_model

from ..._data.columns import is_number, require
from ..._engine.newton import Peak
from ..._engine.search import maximise
from ..._fit.checks import Outcomes
from ..._fit.fit import EffectScale, Fit, lasting
from ..._fit.law import Law
from ..._fit.problem import Problem
from ..._inference.nesting import engine_deviance
from ..._layout.structure import Structure
from ..._prediction.predictors import fitted
from ..._rows.partitions import summed
from ..._rows.rows import Rows
from ..._rows.sample import Sample
from ..._types import Array
from ..._warnings import InferenceWarning, warn
from ..residuals import pointwise
from ..statsmodels_fits import can_repeat, covariance_arguments, quietly, repeated_rows, with_full_rank
from .likelihood import TAILS, BinomialTails, ExponentialFamily, Logistic, LogPoisson
from .means import COUNTS, LinkedMean, null_objective, pearson_sum, precision, proportions, response_residuals
from .overdispersion import overdispersion
from .ranking import binary_outcomes
from .saturated import saturated_loglikes
from .saving import read_family, write_family


@dataclass(frozen=True)
class GeneralisedLinear(LinkedMean):
    family: families.Family
    scaling: str | float | None = None  # "X2", "dev" or a known scale, where that is not the family's own

    @property
    def response_columns(self) -> int:
        return 2 if isinstance(self.family, families.Binomial) else 1

    @property
    def link_name(self) -> str:
        """The name of one of statsmodels' own links, in lower case. A user's subclass may be anything."""
        link = type(self.family.link)
        return link.__name__.lower() if link.__module__ == families.links.__name__ else ""

    @property
    def has_scale(self) -> bool:
        return self.scaling is not None or not isinstance(self.family, COUNTS)

    @property
    def is_quasi(self) -> bool:
        return self.scaling is not None and isinstance(self.family, COUNTS)

    def with_scale(self, scale: Any) -> GeneralisedLinear:
        """The family under `fit`'s argument."""
        if isinstance(scale, str) and scale.lower() in ("x2", "dev"):
            scale = "X2" if scale.lower() == "x2" else "dev"
        elif is_number(scale) and 0 < scale < math.inf:
            scale = float(scale)
        elif scale is not None:
            raise ValueError(f"scale must be 'X2', 'dev' or a positive number, not {scale!r}.")
        return replace(self, scaling=None if scale == (1 if isinstance(self.family, COUNTS) else "X2") else scale)

    def require_distribution(self) -> None:
        if self.is_quasi:
            raise ValueError(
                f"With scale={self.scaling!r} the counts have a mean and a variance, but no distribution. Use "
                "predict(which='var'), or fit a model of the overdispersion, such as negativebinomial or mixedglm."
            )

    @property
    def holds_scale_in_llf(self) -> bool:
        identity = isinstance(self.family.link, families.links.Power) and self.family.link.power == 1
        is_least_squares = isinstance(self.family, families.Gaussian) and identity
        return self.has_scale and (isinstance(self.scaling, float) or not is_least_squares)

    def select(self, sample: Sample) -> Sample:
        family, y, name = self.family, sample.y, sample.specification.response.label
        if "exposure" in sample.arguments and self.link_name != "log":
            raise ValueError("exposure needs the log link. With another link, pass offset= on that link's scale.")
        tweedie = _tweedie_power(family)
        if y.ndim == 2:
            require(y >= 0, y, sample.index, f"The counts {name} must not be negative", "Write successes + failures.")
            if (empty := y.sum(axis=1) == 0).any():
                text = f"Left out for having no trials: {empty.sum()} of {len(y)} rows."
                sample = sample.take(np.flatnonzero(~empty)).noting("no_trials", text)
        elif isinstance(family, families.Binomial):
            remedy = "Recode it, as in I(y == 2), or give counts as successes + failures to glm."
            require((y >= 0) & (y <= 1), y, sample.index, f"The response {name} must be between 0 and 1", remedy)
        elif isinstance(family, families.Gamma | families.InverseGaussian) or (tweedie or 0) >= 2:
            require(y > 0, y, sample.index, f"The response {name} must be positive", "Choose another family.")
        elif isinstance(family, families.Poisson | families.NegativeBinomial) or (tweedie or 0) >= 1:
            require(y >= 0, y, sample.index, f"The response {name} must not be negative", "Choose another family.")
        if sample.is_part:
            return sample
        mean = proportions(sample.y)
        if (size := np.abs(mean).max()) > 1e150 or 0 < size < 1e-150:
            raise ValueError(
                f"The response {name} reaches about {size:.0e}, and floating point cannot hold its square. Rescale "
                f"it, as in I(y / {size:.0e})."
            )
        at_edge = not mean.any() or (isinstance(family, families.Binomial) and (mean == 1).all())
        if at_edge or (self.has_scale and mean.min() == mean.max()):
            raise ValueError(f"The response {name} is constant, so no finite estimate exists. Check its coding.")
        return sample

    def likelihood(self, sample: Sample, has_constant: bool, earlier: Structure | None) -> ExponentialFamily:
        family, link = self.family, self.link_name
        rows = proportions(sample.y), family, precision(sample), sample.weights
        if type(family) is families.Poisson and link == "log":
            return LogPoisson(*rows, has_scale=self.has_scale)
        if type(family) is families.Binomial and link == "logit":
            return Logistic(*rows, (0.0, 1.0), self.has_scale)
        if type(family) is families.Binomial and link in TAILS:
            return BinomialTails(*rows, link, self.has_scale)
        anywhere = isinstance(family, families.Gaussian) or _tweedie_power(family) == 0
        mean_range = -math.inf if anywhere else 0.0, 1.0 if isinstance(family, families.Binomial) else math.inf
        inside = families.links.Logit if isinstance(family, families.Binomial) else families.links.Log
        reaches_edge = not isinstance(family.link, inside) and link != "negativebinomial"
        return ExponentialFamily(*rows, mean_range, self.has_scale, reaches_edge)

    def explain_failure(self, problem: Problem, peak: Peak) -> str | None:
        likelihood = problem.objective.likelihood.given_effects
        assert isinstance(likelihood, ExponentialFamily)
        if peak.value == -math.inf or not likelihood.n_smoothings:
            return None
        if not likelihood.at_edge(problem.objective.eta(peak.theta)[0]):
            return None
        return (
            "The fit did not converge: the maximum lies where a fitted mean of "
            f"{problem.structure.specification.response.label} reaches the edge of its range, so its errors are not "
            "valid. Use a link that keeps the mean inside, such as the family's default."
        )

    def uses_f_tests(self, structure: Structure) -> bool:
        return self.has_scale and not isinstance(self.scaling, float)

    def uses_expected_information(self, cov_type: str) -> bool:
        # statsmodels' sandwiches use the observed information; the others follow R's, which use the expected.
        return cov_type in ("nonrobust", "HC1", "HC2", "HC3", "survey")

    def dispersion(self, problem: Problem, peak: Peak) -> float:
        if isinstance(self.scaling, float):
            return self.scaling
        if self.has_scale and self.scaling != "dev":
            return pearson_sum(problem, peak.theta, self.family) / problem.df_resid
        return super().dispersion(problem, peak)

    def loglike(self, problem: Problem, value: float, dispersion: float) -> float:
        """The saturated model's log-likelihood, less half the scaled deviance."""
        scale = problem.likelihood_dispersion(value, dispersion)
        return _saturated_loglike(problem, self.family, scale) + value / scale

    def row_loglikes(self, problem: Problem, theta: Array, dispersion: float) -> Array:
        values = problem.objective.likelihood.row_values(problem.objective.eta(theta), np.zeros(0))
        return saturated_loglikes(self.family, problem.sample, dispersion) + values / dispersion

    def distribution(self, fit: Fit) -> families.Family:
        return self.family

    def deviance_residuals(self, fit: Fit) -> Array:
        return np.sign(response_residuals(fit)) * np.sqrt(np.maximum(-2 * pointwise(fit, expected=True).value, 0.0))

    def deviance(self, fit: Fit) -> float:
        return engine_deviance(fit)

    @lasting("null_deviance")
    def null_deviance(self, fit: Fit) -> float:
        peak = maximise(null_objective(fit)).peak
        return -2 * peak.value if peak.converged else np.nan

    @lasting("llnull")
    def llnull(self, fit: Fit) -> float:
        return fit.estimate.llf + fit.height(-0.5 * self.null_deviance(fit)) - fit.height(-0.5 * self.deviance(fit))

    def row_numbers(self, which: str) -> tuple[str, ...]:
        return ("offset", "exposure", "var_weights") if which == "quantile" else ("offset", "exposure")

    def spelt_out(self, fit: Fit, which: str, options: Mapping[str, Any], fitted: bool) -> dict[str, Any]:
        counted = len(fit.structure.specification.response.expressions) > 1
        if not (which == "quantile" and counted and options.get("var_weights") is None):
            return dict(options)
        if not fitted:
            raise ValueError("A binomial distribution needs the new rows' numbers of trials. Pass var_weights=.")
        return {**options, "var_weights": precision(fit.sample_for("Without new data, a prediction"))}

    def effect_scale(self, fit: Fit) -> EffectScale:
        if self.link_name == "logit":
            return EffectScale("odds ratio", "linear", True)
        if self.link_name != "log":
            return EffectScale("difference", "mean", False)
        if isinstance(self.family, families.Binomial):
            return EffectScale("risk ratio", "linear", True)
        counts = isinstance(self.family, families.Poisson | families.NegativeBinomial)
        return EffectScale("rate ratio" if counts else "ratio of means", "linear", True)

    def linear_name(self, fit: Fit, response: str) -> str:
        logged = "rate" if "exposure" in fit.structure.specification.argument_columns else "mean"
        names = {"identity": response, "log": f"log {logged} of {response}", "logit": f"log odds of {response}"}
        return names.get(self.link_name) or super().linear_name(fit, response)

    def risk_quantity(self, fit: Fit) -> str | None:
        return "mean" if isinstance(self.family, families.Binomial) else None

    def quantity_name(self, fit: Fit, which: str, response: str) -> str:
        return super().quantity_name(fit, "probability" if which == self.risk_quantity(fit) else which, response)

    def log_ratios(self, fit: Fit) -> Sequence[bool]:
        logged = self.link_name == "identity" and fit.structure.specification.response.is_logarithm
        return [logged or self.effect_scale(fit).is_ratio]

    def quantile_residuals(self, fit: Fit, rng: np.random.Generator) -> Array:
        sample, mean, is_poisson = fit.sample, fitted(fit, "mean"), type(self.family) is families.Poisson
        trials = sample.y.sum(axis=1) if sample.y.ndim == 2 else np.ones(len(mean))
        counts = sample.y[:, 0] if sample.y.ndim == 2 else sample.y
        is_discrete = (is_poisson or type(self.family) is families.Binomial) and np.allclose(np.rint(counts), counts)
        if "var_weights" in sample.arguments or self.is_quasi or not is_discrete:
            return self.deviance_residuals(fit) / np.sqrt(fit.estimate.dispersion)

        def cumulative(k: Array) -> Array:
            at = np.maximum(k, 0)
            return np.where(
                k < 0, 0.0, special.pdtr(at, mean) if is_poisson else special.bdtr(at, trials.astype(int), mean)
            )

        share, counts = rng.uniform(size=len(mean)), np.rint(counts)
        drawn = share * cumulative(counts) + (1 - share) * cumulative(counts - 1)
        return special.ndtri(np.clip(drawn, 1e-300, 1 - 1e-16))

    def trials(self, fit: Fit) -> Array | None:
        if self.is_quasi:  # its trials are not independent
            return None
        sample = fit.sample
        weights, df = sample.arguments.get("var_weights"), fit.df_resid
        if weights is None and sample.frequency is not None and sample.y.ndim == 1 and (sample.y % 1).any():
            # A proportion cannot be one trial, so its frequency weight counts its trials.
            weights, df = np.ones(len(sample.y)), max(df - fit.nobs + len(sample.y), 1.0)
        if not isinstance(self.family, families.Binomial) or (sample.y.ndim == 2) == (weights is not None):
            return None
        counts = sample.y if weights is None else np.column_stack((sample.y, 1 - sample.y)) * weights[:, None]
        counts = counts if sample.frequency is None else counts * sample.frequency[:, None]
        if not np.allclose(counts, np.rint(counts), 0, 1e-6):
            return None
        if self.pearson_chi2(fit) > max(1.5 * df, special.chdtri(df, 0.001)):
            warn(
                f"The bootstrap draws single trials, but the rows vary {self.pearson_chi2(fit) / df:.2g} "
                "times as much as independent trials would, so its limits may be too narrow. To draw whole rows, "
                "pass groups=data.index.",
                InferenceWarning,
            )
        return np.rint(counts)

    def outcome_arguments(self, fit: Fit) -> tuple[str, ...] | None:
        return ("var_weights",) if isinstance(self.family, families.Binomial) else None

    def outcomes(self, fit: Fit, rows: Rows, y: Array, eta: Array) -> Outcomes:
        return binary_outcomes(self.family.link, rows, y, eta)

    def auxiliary_fit(self, fit: Fit, design: pd.DataFrame, start: Array) -> Any:
        sample = fit.sample
        # statsmodels' own frequency weights are right for the model-based covariance alone.
        repeats = fit.robust or can_repeat(sample.frequency)
        rows = repeated_rows(sample.frequency if repeats else None, len(design))
        passed = ("offset", "exposure") if repeats else ("offset", "exposure", "freq_weights")
        arguments = {name: values[rows] for name, values in sample.arguments.items() if name in passed}
        parts = [part for part in (sample.arguments.get("var_weights"), sample.probability) if part is not None]
        response = (
            pd.Series(sample.y, design.index, name=sample.specification.response.label)
            if sample.y.ndim == 1
            else pd.DataFrame(sample.y, design.index)
        )
        if parts:
            arguments["var_weights"] = np.prod(parts, axis=0)[rows]
        with quietly():
            model = with_full_rank(
                self._statsmodels(response.iloc[rows], design.iloc[rows], arguments), design, fit.df_resid
            )
            options = covariance_arguments(fit, rows)
            if self.scaling is not None:
                options["scale"] = fit.estimate.dispersion
            size = np.abs(design.to_numpy()).max(axis=0)
            if isinstance(model, generalized_linear_model.GLM) and size.max() < 1e8 * size.min():
                results = model.fit(start, **options)
            else:  # Newton's method inverts the Hessian, where IRLS's pseudo-inverse would drop the small columns
                if isinstance(model, generalized_linear_model.GLM):
                    options.update(max_start_irls=0, optim_hessian="oim" if fit.robust else "eim")
                results = model.fit(
                    start, method="newton", maxiter=1, disp=False, tol=np.inf, ridge_factor=0, **options
                )
        results._results.scale = float(results.scale)  # a given one becomes an array, on which get_prediction fails
        return results

    def _statsmodels(self, response: Any, design: pd.DataFrame, arguments: dict[str, Any]) -> Any:
        return generalized_linear_model.GLM(response, design, copy.deepcopy(self.family), **arguments)

    def facts(self, fit: Fit) -> list[tuple[str, str]]:
        return [
            ("Model Family", ("Quasi-" if self.is_quasi else "") + type(self.family).__name__),
            ("Link Function", type(self.family.link).__name__),
            ("Scale", f"{fit.estimate.dispersion:.5g}"),
            ("Deviance", f"{self.deviance(fit):.6g}"),
            ("Pearson chi2", f"{self.pearson_chi2(fit):.6g}"),
        ]

    def cautions(self, fit: Fit) -> list[str]:
        return [] if self.has_scale else overdispersion(self, fit)

    def law(self, problem: Problem | None) -> Law:
        law = self._own_law()
        if self.scaling is None:
            return law
        # A test takes the larger model's scale, so the smaller one may have been fitted with none.
        return law._replace(name=f"scaled {law.name}", special_cases=(law.name,), is_scaled=True)

    def _own_law(self) -> Law:
        family, link = self.family, link_label(self.family.link)
        if type(family) is families.Gaussian:
            return Law("normal", link, {"lambda": 1.0}, has_scale=True)
        if type(family) is families.NegativeBinomial:
            return Law("negative binomial GLM", link, {"alpha": family.alpha, "p": 2})
        if type(family) is families.Tweedie:
            return Law("Tweedie", link, {"var_power": family.var_power})
        return Law("binomial" if type(family) is families.Binomial else type(family).__name__, link)

    def saved(self) -> dict[str, Any]:
        return {"family": write_family(self.family), **({} if self.scaling is None else {"scale": self.scaling})}

    @classmethod
    def restore(cls, title: str, stored: Mapping[str, Any]) -> GeneralisedLinear:
        return cls(title, read_family(stored["family"]), stored.get("scale"))


@summed
def _saturated_loglike(problem: Problem, family: families.Family, scale: float) -> float:
    each, weights = saturated_loglikes(family, problem.sample, scale), problem.sample.weights
    return float(each.sum() if weights is None else each @ weights)


def link_label(link: families.links.Link) -> str:
    """A name under which equal links compare equal."""
    if not isinstance(link, families.links.Power):
        return type(link).__name__.lower()
    return "identity" if link.power == 1 else f"power {link.power:g}"


def _tweedie_power(family: families.Family) -> float | None:
    return float(family.var_power) if isinstance(family, families.Tweedie) else None

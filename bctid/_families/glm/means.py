"""What a model of a linked mean reports, whether its variance is a GLM's or has a parameter of its own."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special, stats
from statsmodels.genmod import families

from ..._data.columns import require
from ..._engine.objective import Objective
from ..._engine.predictor import Predictor
from ..._fit.fit import Family, Fit, lasting
from ..._fit.problem import Problem
from ..._prediction.delta import probing
from ..._prediction.predictors import fitted
from ..._rows.partitions import derived, summed
from ..._rows.rows import Rows
from ..._rows.sample import Sample
from ..._types import Array

COUNTS = (families.Binomial, families.Poisson, families.NegativeBinomial)
_WITH_LAWS = (*COUNTS, families.Gaussian, families.Gamma, families.InverseGaussian)


@dataclass(frozen=True)
class LinkedMean(Family):
    takes_partitions: ClassVar[bool] = True
    has_smooth_quantiles: ClassVar[bool] = False

    @abstractmethod
    def distribution(self, fit: Fit) -> families.Family:
        """The statsmodels family, at the estimates."""

    @abstractmethod
    def deviance_residuals(self, fit: Fit) -> Array:
        """The signed roots of each row's deviance."""

    @abstractmethod
    def deviance(self, fit: Fit) -> float: ...

    @abstractmethod
    def null_deviance(self, fit: Fit) -> float: ...

    @abstractmethod
    def llnull(self, fit: Fit) -> float: ...

    @lasting("pearson_chi2")
    def pearson_chi2(self, fit: Fit) -> float:
        return pearson_sum(fit.problem, fit.theta, self.distribution(fit))

    def quantities(self, fit: Fit) -> tuple[str, ...]:
        return ("mean", "linear", "quantile")

    def resolve(self, fit: Fit, which: str | None) -> str:
        if which in ("prob", "var", "var_unscaled"):
            raise ValueError(
                f"which={which!r} is for predict alone, and has no limits here. For those, use "
                f"bootstrap(statistic=lambda fit: fit.predict(new, which={which!r}).to_numpy().ravel())."
            )
        return super().resolve(fit, which)

    def require_distribution(self) -> None:
        """Refuse a model that has only a mean and a variance."""

    def quantity(self, fit: Fit, which: str, eta: Sequence[Array], extra: Array, rows: Rows, **options: Any) -> Array:
        if which == "linear":
            return eta[0]
        if which == "quantile":
            self.require_distribution()
        family = self.distribution(fit)
        with np.errstate(over="ignore"):
            mean = np.asarray(family.link.inverse(eta[0]))
        if which == "mean" and not probing.get() and (outside := _is_impossible(family, mean)).any():
            rows.warn_once(
                "range",
                f"In {outside.sum()} of {outside.size} rows, the {type(family.link).__name__} link gives a mean that "
                f"the {type(family).__name__} family cannot have, such as {mean[outside][0]:.3g}. Whatever rests on "
                "those rows is meaningless. Keep to values like the fitted ones, or use a log or logit link.",
            )
        return mean if which == "mean" else _quantile(family, mean, fit.estimate.dispersion, rows, options["q"])

    def working_residuals(self, fit: Fit) -> Array:
        return response_residuals(fit) * self.distribution(fit).link.deriv(fitted(fit, "mean"))

    def link_residuals(self, fit: Fit) -> Array | None:
        y = proportions(fit.sample_for("A residual").y)
        if ((y == 0) | (y == 1)).all():
            return None
        with np.errstate(all="ignore"):
            return self.distribution(fit).link(y) - fitted(fit, "linear")

    def statistics(self) -> Iterable[Callable[[Fit], object]]:
        return (self.deviance, self.pearson_chi2, self.null_deviance, self.llnull)

    def pseudo_facts(self, fit: Fit) -> list[tuple[str, str]]:
        """The header of statsmodels' discrete models."""
        llnull = self.llnull(fit)
        return [("LL-Null", f"{llnull:.3f}"), ("Pseudo R-squ.", f"{1 - fit.estimate.llf / llnull:.4f}")]


def proportions(y: Array) -> Array:
    """The response, with successes and failures as one column."""
    return y if y.ndim == 1 else y[:, 0] / y.sum(axis=1)


def precision(sample: Sample) -> Array | None:
    """The variance weights, times the number of trials of a binomial proportion."""
    weights = sample.arguments.get("var_weights")
    return weights if sample.y.ndim == 1 else sample.y.sum(axis=1) * (1.0 if weights is None else weights)


def response_residuals(fit: Fit) -> Array:
    return proportions(fit.sample_for("A residual").y) - fitted(fit, "mean")


@summed
def pearson_sum(problem: Problem, theta: Array, family: families.Family) -> float:
    sample = problem.sample_for("Pearson's chi-square")
    with np.errstate(all="ignore"):
        mean = family.link.inverse(problem.objective.eta(theta)[0])
        each = (proportions(sample.y) - mean) ** 2 / family.variance(mean)
    for weights in (precision(sample), sample.weights):
        each = each if weights is None else each * weights
    return float(each.sum())


def null_objective(fit: Fit) -> Objective:
    """The likelihood with a constant and the offset alone."""
    fit.sample_for("The null model")
    return derived(_without_terms, fit)


def _without_terms(fit: Fit) -> Objective:
    likelihood, offset = fit.objective.likelihood.given_effects, fit.objective.predictors[0].offset
    return Objective([Predictor(np.ones((1, likelihood.n_rows)), (), offset)], likelihood)


def _is_impossible(family: families.Family, mean: Array) -> Array:
    if isinstance(family, families.Gaussian) or vars(family).get("var_power") == 0:
        return np.zeros(len(mean), bool)
    return (mean < 0) | ((mean > 1) & isinstance(family, families.Binomial))


def row_sizes(rows: Rows) -> Array:
    """Each row's variance weight, or its trials."""
    if "var_weights" in rows.specification.argument_columns and "var_weights" not in rows.arguments:
        rows.warn_once("weights", "The new rows have no var_weights, so each has 1 here. Pass var_weights=.")
    size = rows.arguments.get("var_weights", np.ones(len(rows.index)))
    require(size > 0, size, rows.index, "var_weights must be positive", "Correct the weights.")
    return size


def checked_sizes(family: families.Family, mean: Array, rows: Rows) -> Array:
    """`row_sizes`, of rows that have a distribution at these means."""
    if not isinstance(family, _WITH_LAWS):
        raise ValueError(
            f"The {type(family).__name__} family has no quantiles here, and no distribution. The Gaussian, Gamma, "
            "inverse Gaussian, Poisson, binomial and negative binomial families have."
        )
    size, problem = row_sizes(rows), "A quantile or a distribution needs a mean in the family's range"
    require(~_is_impossible(family, mean), mean, rows.index, problem, "Use another link.")
    if isinstance(family, families.Binomial):
        require(size % 1 == 0, size, rows.index, "The trials must be whole numbers", "Correct var_weights.")
    return size


def _quantile(family: families.Family, mean: Array, scale: float, rows: Rows, q: float) -> Array:
    size = checked_sizes(family, mean, rows)
    spread = scale / size
    if isinstance(family, families.Gaussian):
        return mean + np.sqrt(spread) * special.ndtri(q)
    if isinstance(family, families.Gamma):
        return mean * spread * special.gammaincinv(1 / spread, q)
    if isinstance(family, families.InverseGaussian):
        return stats.invgauss.ppf(q, mean * spread) / spread
    if isinstance(family, families.Poisson):
        return stats.poisson.ppf(q, mean * size) / size
    if isinstance(family, families.NegativeBinomial):
        return stats.nbinom.ppf(q, size / family.alpha, 1 / (1 + family.alpha * mean)) / size
    return stats.binom.ppf(q, size, mean) / size

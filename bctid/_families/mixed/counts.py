"""Binomial, Poisson and negative binomial responses with random effects."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from statsmodels.genmod import families

from ..._engine.search import Solution
from ..._fit.estimate import Estimate
from ..._fit.fit import Fit
from ..._fit.problem import Problem
from ..._rows.rows import Rows
from ..._rows.sample import Sample
from ..._types import Array
from ..._warnings import Diagnostic, caution, note
from ..glm.family import GeneralisedLinear
from ..glm.means import LinkedMean, precision, proportions
from ..glm.overdispersion import is_overdispersed
from ..glm.saturated import saturated_loglikes
from ..negative_binomial.family import Overdispersed
from ..sets import set_codes
from . import checks
from .family import Mixed

# The variance of the latent errors behind each binomial link. With these links the rows' likelihood is log-concave.
LATENT_VARIANCES = {"logit": math.pi**2 / 3, "probit": 1.0, "cloglog": math.pi**2 / 6, "loglog": math.pi**2 / 6}
_REACH, _WIDEST, _MOST_NODES = 8.0, 0.4, 2001  # of the trapezoid rule over a standard normal effect
_VERY_OVERDISPERSED = 2.0  # where a note becomes a warning


@dataclass(frozen=True)
class MixedCounts(Mixed):
    given: LinkedMean

    @property
    def distribution(self) -> families.Family | None:
        """None where alpha is estimated."""
        return self.given.family if isinstance(self.given, GeneralisedLinear) else None

    @property
    def is_binomial(self) -> bool:
        return isinstance(self.distribution, families.Binomial)

    def settled(self, sample: Sample) -> MixedCounts:
        sample = self.given.select(sample)
        trials = precision(sample)
        is_binary = self.is_binomial and (trials is None or trials.max() == 1)
        if self.is_binomial and trials is None and (sample.y % 1).any():
            raise ValueError(
                f"The response {sample.specification.response.label} holds proportions, but not their numbers of "
                "trials. Write it as successes + failures."
            )
        groups = set_codes(sample)
        checks.require_estimable(sample, groups, is_binary or self.distribution is None, True)
        if self.is_binomial and not (np.bincount(groups, proportions(sample.y)) / np.bincount(groups) % 1).any():
            raise ValueError(
                f"The response {sample.specification.response.label} is the same throughout each group, so the groups' "
                "variance has no finite estimate. Fit logit to one row of each group."
            )
        return self

    def loglike(self, problem: Problem, value: float, dispersion: float) -> float:
        return self.given.loglike(problem, value, dispersion)

    def row_loglikes(self, problem: Problem, theta: Array, dispersion: float) -> Array:
        each = super().row_loglikes(problem, theta, dispersion)
        return each if self.distribution is None else each + saturated_loglikes(self.distribution, problem.sample, 1.0)

    def review(self, problem: Problem, solution: Solution, estimate: Estimate, cov_type: str) -> Iterator[Diagnostic]:
        yield from super().review(problem, solution, estimate, cov_type)
        if isinstance(self.distribution, families.NegativeBinomial):
            text = f"alpha is fixed at {self.distribution.alpha:g}. To estimate it, pass family='negativebinomial'."
            yield note("fixed_alpha", text)
        yield note(
            "levels",
            "Effects and predictions are for a typical group, whose random effects are 0. For those averaged over all "
            "groups, pass level='marginal'.",
        )

    def finished(self, fit: Fit) -> Fit:
        fit = super().finished(fit)
        if not fit.converged or self.distribution is None:
            return fit
        return replace(fit, diagnostics=(*self._overdispersion(fit), *fit.diagnostics))

    def _overdispersion(self, fit: Fit) -> Iterator[Diagnostic]:
        """The predicted effects shrink Pearson's statistic, so this errs on the side of silence."""
        trials = precision(fit.sample)
        if fit.robust or (self.is_binomial and trials is None):
            return
        chi_square, df = self.given.pearson_chi2(self.within_groups(fit)), fit.df_resid
        if is_overdispersed(chi_square, df):
            remedy = "" if self.is_binomial else ", or family='negativebinomial'"
            yield caution(
                "overdispersed",
                f"Within their groups, the rows vary {chi_square / df:.2g} times as much as the family allows, so the "
                f"errors of whatever changes within groups are too small. Use cov_type='cluster'{remedy}.",
                chi_square > _VERY_OVERDISPERSED * df,
            )

    def quantities(self, fit: Fit) -> tuple[str, ...]:
        return ("mean", "linear")

    def averaged(
        self,
        view: Fit,
        which: str,
        eta: Array,
        variance: Array | None,
        extra: Array,
        rows: Rows,
        options: dict[str, Any],
    ) -> Array:
        """At level="marginal", which="linear" is the link of the average mean."""
        if variance is not None and self.is_binomial:
            link = self.given.distribution(view).link
            mean = _normal_average(link, eta, np.sqrt(variance))
            return mean if which == "mean" else np.asarray(link(mean))
        return self.given.quantity(view, which, [eta if variance is None else eta + variance / 2], extra, rows)

    def between_share(self, fit: Fit, parts: Array) -> tuple[str, Array]:
        if isinstance(self.given, GeneralisedLinear) and self.is_binomial:
            return "latent", parts / (parts.sum(axis=0) + LATENT_VARIANCES[self.given.link_name])
        # A count's variance is that of its group's mean, and the mean of its own variance.
        variance = parts.sum(axis=0)
        alpha = fit.estimate.params[-1] if self.distribution is None else vars(self.distribution).get("alpha", 0.0)
        within = np.exp(-fit.objective.eta(fit.theta)[0] - variance / 2) + alpha * np.exp(variance)
        return "counts", (np.expm1(variance) / (np.expm1(variance) + within))[None]

    def facts(self, fit: Fit) -> list[tuple[str, str]]:
        family = self.given.distribution(self.view(fit))
        return [
            ("Model Family", type(family).__name__),
            ("Link Function", type(family.link).__name__),
            *super().facts(fit),
        ]

    def saved(self) -> dict[str, Any]:
        return {"given": None if self.distribution is None else self.given.saved()}

    @classmethod
    def restore(cls, title: str, stored: Mapping[str, Any]) -> MixedCounts:
        given = Overdispersed(title) if stored["given"] is None else GeneralisedLinear.restore(title, stored["given"])
        return cls(title, given)


def _normal_average(link: families.links.Link, eta: Array, spread: Array) -> Array:
    """The mean of the inverse link at eta + spread * N(0, 1). The trapezoid rule suits such smooth curves."""
    count = min(int(2 * _REACH * max(1 / _WIDEST, 4 * np.nanmax(spread, initial=0.0))) + 1, _MOST_NODES)
    nodes = np.linspace(-_REACH, _REACH, count)
    masses = np.exp(-0.5 * nodes**2)
    total = np.zeros(len(eta))
    with np.errstate(over="ignore"):
        for node, mass in zip(nodes, masses / masses.sum(), strict=True):
            total += mass * link.inverse(eta + spread * node)
    return total

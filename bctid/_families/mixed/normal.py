"""A normal response with random effects: plain, transformed or censored."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import special

from ..._engine.likelihood import RowLikelihood
from ..._fit.fit import Fit, Limits, Section
from ..._layout.variances import VarianceMap
from ..._maths.linearised import root_form
from ..._prediction import delta
from ..._rows.rows import Rows, fitted_rows
from ..._rows.sample import Sample
from ..._types import Array
from ..._warnings import Diagnostic, note
from ..normal.censored import CensoredNormal
from ..normal.family import Censored
from ..normal.response import heavy_tail, is_censored, is_transformed
from ..sets import set_codes
from . import checks, predicted, report
from .effects import Effects
from .family import Mixed
from .grouped import Grouped
from .linear import LinearMixed
from .variances import with_normal_errors

_STEP = 1e-5


@dataclass(frozen=True)
class MixedNormal(Mixed):
    takes_special_response: ClassVar[bool] = True
    uses_t: ClassVar[bool] = True

    reml: bool = False

    def settled(self, sample: Sample) -> MixedNormal:
        response, groups = sample.specification.response, set_codes(sample)
        checks.require_estimable(sample, groups, True, response.censored)
        self.given.select(sample)
        if not response.censored and (sample.y == sample.y[np.unique(groups, return_index=True)[1]][groups]).all():
            raise ValueError(
                f"The response {response.name} is constant within each group, so the rows have no variance of their "
                "own. Fit ols to one row of each group."
            )
        return self

    def grouped(self, sample: Sample, given: RowLikelihood, effects: Effects, variances: VarianceMap) -> Grouped:
        if sample.specification.response.censored:
            return super().grouped(sample, given, effects, variances)
        assert isinstance(given, CensoredNormal)
        return LinearMixed(given, effects, variances, report.parameter_names(sample.specification))

    def finished(self, fit: Fit) -> Fit:
        fit = super().finished(with_normal_errors(fit, self.reml))
        # REML allows for the coefficients.
        kept = [each for each in fit.diagnostics if not (self.reml and each.code == "shrunken_sigma")]
        return replace(fit, diagnostics=(*kept, *self._notes(fit)))

    def _notes(self, fit: Fit) -> Iterator[Diagnostic]:
        if is_censored(fit):
            yield note("censored_ml", "The response is censored, so the fit is by maximum likelihood and not by REML.")
        elif fit.estimate.restricted_llf is not None:
            powers = "The powers, " if fit.structure.terms or fit.structure.lambda_position is not None else ""
            yield note(
                "reml",
                f"The log-likelihood is REML's, and cannot be compared between models with other fixed effects. "
                f"{powers}AIC, BIC and the likelihood-ratio tests are by maximum likelihood, whose logarithm is "
                f"{fit.estimate.llf:.3f}.",
            )
        if is_transformed(fit):
            yield note(
                "levels",
                "The variances are on the transformed scale. which='mean' predicts a typical group's mean, and with "
                "level='marginal' the mean over all groups.",
            )

    def quantities(self, fit: Fit) -> tuple[str, ...]:
        return ("median", "mean", "linear", "quantile", "exceedance")

    def usual_level(self, which: str) -> str:
        """A centile that left out the groups' variance would be too near the median."""
        return "marginal" if which in ("quantile", "exceedance") else "population"

    def row_numbers(self, which: str) -> tuple[str, ...]:
        return ("value",) if which == "exceedance" else ()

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
        predictors = [eta] if variance is None else [eta, 0.5 * np.log(np.exp(2 * extra[-1]) + variance)]
        # With a negative lambda, errors that no sample would ever show would make the mean infinite.
        method = "smearing" if is_transformed(view) and heavy_tail(view)[1] < 0 else "normal"
        return self.given.quantity(view, which, predictors, extra, rows, method=method, **options)

    def has_observation_limits(self, which: str) -> bool:
        return self.given.has_observation_limits(which)

    def observation_limits(self, fit: Fit, which: str, rows: Rows, alpha: float, **options: Any) -> Limits:
        """Of a new row in its own group at level="group", and otherwise in a new group. They are Student's."""
        level, extra = "group" if options["level"] == "group" else "marginal", fit.structure.extra(fit.theta)
        own, covariance, limits = predicted.variance_map(fit).first, delta.covariance(fit), []
        first, moves = fit.structure.spans[0].stop + own, _STEP * np.eye(len(extra))[own:]
        with delta.probe():
            centre = delta.linearise(fit, "linear" if which == "linear" else "median", rows, level=level)
            # The share of the effects' variance that the data leave unknown.
            unknown: Any = 1.0
            if level == "group":
                left = predicted.error_variances(fit, rows)
                unknown = np.nan_to_num(left / predicted.variances_in(fit, rows, extra).sum(axis=0))

            def variance(at: Array) -> Array:
                return np.exp(2 * at[-1]) + unknown * predicted.variances_in(fit, rows, at).sum(axis=0)

            slopes = np.array([variance(extra + move) - variance(extra - move) for move in moves]) / (2 * _STEP)
            df = np.clip(2 * (variance(extra) / root_form(covariance[first:, first:], slopes)) ** 2, 1.0, fit.df_resid)
            for side in (-1, 1):
                # Lambda's uncertainty counts as it is at the limit.
                there = delta.linearise(fit, "quantile", rows, level=level, q=0.5 + side * (1 - alpha) / 2)
                error = root_form(covariance[:first, :first], there.link_gradient[:first])
                limits.append(
                    centre.moved(-side * special.stdtrit(df, alpha / 2) * np.sqrt(variance(extra) + error**2))
                )
        delta.warn_of_open_limits(centre.value, *limits)
        return limits[0], limits[1]

    def quantile_residuals(self, fit: Fit, rng: np.random.Generator) -> Array | None:
        if is_censored(fit):
            return super().quantile_residuals(fit, rng)
        # A residual has this share of sigma squared as its variance.
        left = 1 - predicted.error_variances(fit, fitted_rows(fit.sample)) * np.exp(-2 * fit.theta[-1])
        return self.given.quantile_residuals(self.within_groups(fit), rng) / np.sqrt(np.maximum(left, 1e-12))

    def censored(self, fit: Fit) -> Array | None:
        return self.given.censored(fit)

    def scale(self, fit: Fit) -> float:
        return self.given.scale(fit)

    def between_share(self, fit: Fit, parts: Array) -> tuple[str, Array]:
        return "", parts / (parts.sum(axis=0) + np.exp(2 * fit.theta[-1]))

    def method(self, fit: Fit) -> str:
        return "REML" if self.reml else super().method(fit)

    def facts(self, fit: Fit) -> list[tuple[str, str]]:
        return super().facts(fit) + self.given.facts(fit)

    def sections(self, fit: Fit) -> list[Section]:
        return self.given.sections(fit)

    def saved(self) -> dict[str, Any]:
        return {"reml": self.reml}

    @classmethod
    def restore(cls, title: str, stored: Mapping[str, Any]) -> MixedNormal:
        return cls(title, Censored(title), stored["reml"])

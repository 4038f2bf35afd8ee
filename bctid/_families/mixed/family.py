"""A family of rows, given random effects for their groups. `normal.py` and `counts.py` say what each kind adds."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._engine.likelihood import Likelihood, RowLikelihood
from ..._engine.newton import Settings
from ..._engine.objective import Objective
from ..._engine.search import Solution, climb_again, maximise
from ..._fit.estimate import Estimate
from ..._fit.fit import EffectScale, Family, Fit, RowNeeds, Section
from ..._fit.law import Law
from ..._fit.problem import Problem
from ..._layout.structure import Structure
from ..._layout.variances import VarianceMap
from ..._maths.linearised import Latent
from ..._rows.rows import Rows, fitted_rows
from ..._rows.sample import Sample
from ..._types import Array
from ..._warnings import Diagnostic
from ..sets import set_codes, with_sets
from . import checks, predicted, report
from .columns import RandomColumns, expressions
from .effects import Effects
from .grouped import Grouped
from .quadrature import Integrated
from .variances import on_the_boundary

LEVELS = ("population", "group", "marginal")
# Stand-ins for the residuals of a smeared mean: normal errors, out to 7.6 standard deviations.
_NORMAL_ERRORS = np.array(np.polynomial.hermite_e.hermegauss(20)) / [[1.0], [np.sqrt(2 * np.pi)]]


@dataclass(frozen=True)
class Mixed(Family):
    given: Family  # of the rows, once their effects are known

    # Fitting

    @property
    def response_columns(self) -> int:
        return self.given.response_columns

    def select(self, sample: Sample) -> Sample:
        sample = self.given.select(sample)
        return with_sets(sample, set_codes(sample))

    def likelihood(self, sample: Sample, has_constant: bool, earlier: Structure | None) -> Grouped:
        given = self.given.likelihood(sample, has_constant, earlier)
        assert isinstance(given, RowLikelihood)
        columns = RandomColumns.of(sample.specification, sample.variables, sample.index)
        variances = earlier.variances if earlier else None
        if variances is None:
            has_sigma = any(extra.in_response_units for extra in given.extras)
            variances = columns.measured(max(len(given.extras) - 1, 0), has_sigma)
        effects = Effects.of(columns.standardised(variances), sample.arguments["sets"], sample.variables, sample.index)
        return self.grouped(sample, given, effects, variances)

    def grouped(self, sample: Sample, given: RowLikelihood, effects: Effects, variances: VarianceMap) -> Grouped:
        return Integrated(given, effects, variances, report.parameter_names(sample.specification))

    def completed(self, structure: Structure, likelihood: Likelihood) -> Structure:
        assert isinstance(likelihood, Grouped)
        if structure.smooths:
            raise ValueError(
                f"A mixed model cannot estimate the smoothness of {next(iter(structure.smooths))}. Use bt(), or a "
                "spline with fixed degrees of freedom, such as cr(x, df=4, constraints='center')."
            )
        return replace(self.given.completed(structure, likelihood.given), variances=likelihood.variances)

    def maximise(self, problem: Problem, settings: Settings, starts: Sequence[Array]) -> Solution:
        objective, likelihood = problem.objective, problem.objective.likelihood
        if not isinstance(likelihood, Integrated):
            return super().maximise(problem, settings, starts)
        rough = maximise(Objective(objective.predictors, likelihood.rough()), problem.box, settings, starts)
        return climb_again(objective, problem.box, settings, rough)

    def review(self, problem: Problem, solution: Solution, estimate: Estimate, cov_type: str) -> Iterator[Diagnostic]:
        return checks.review(problem, estimate)

    def finished(self, fit: Fit) -> Fit:
        fit = on_the_boundary(fit)
        return replace(fit, diagnostics=(*fit.diagnostics, *checks.off_centre(fit))) if fit.converged else fit

    # Predictions

    def spelt_out(self, fit: Fit, which: str, options: Mapping[str, Any], fitted: bool) -> dict[str, Any]:
        level = options.get("level") or self.usual_level(which)
        if level not in LEVELS:
            raise ValueError(
                f"level must be 'population' (a typical group), 'group' (each row's own) or 'marginal' (the average "
                f"over groups), not {level!r}."
            )
        if options.get("groups") is not None and (fitted or level != "group"):
            raise ValueError("groups= labels new rows, so it needs those rows and level='group'. Or leave it out.")
        own = {name: value for name, value in options.items() if name != "groups" or value is not None}
        return {**self.given.spelt_out(self.view(fit), which, own, fitted), "level": level}

    def usual_level(self, which: str) -> str:
        return "population"

    def row_numbers(self, which: str) -> tuple[str, ...]:
        return self.given.row_numbers(which)

    def needs(self, fit: Fit, which: str, options: Mapping[str, Any], observations: bool) -> RowNeeds:
        specification, level = fit.structure.specification, options.get("level")
        if level == "group":
            return RowNeeds(("groups",), expressions(specification, True), True)
        has_spread = level == "marginal" or (observations and self.has_observation_limits(which))
        return RowNeeds((), expressions(specification, False) if has_spread else ())

    def options(self, which: str) -> tuple[str, ...]:
        return (*super().options(which), "level")

    def quantity(self, fit: Fit, which: str, eta: Sequence[Array], extra: Array, rows: Rows, **options: Any) -> Array:
        level, centre, variance = options.pop("level", "population"), eta[0], None
        if level == "group":
            centre = centre + predicted.shifts(fit, rows)
        elif level == "marginal":
            variance = predicted.variances_in(fit, rows, extra).sum(axis=0)
        own = np.delete(extra, predicted.variance_map(fit).own)
        return self.averaged(self.view(fit), which, centre, variance, own, rows, options)

    @abstractmethod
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
        """The given family's prediction, over normal effects of this variance about eta. None is no variance."""

    def latent(self, fit: Fit, rows: Rows, options: Mapping[str, Any]) -> Latent | None:
        return predicted.errors(fit, rows) if options.get("level") == "group" else None

    def view(self, fit: Fit) -> Fit:
        """The fit of the given family, with no rows, in a group whose effects are 0."""

        def view() -> Fit:
            own, structure = predicted.variance_map(fit).own, fit.structure
            theta, params = (_without(own, v, len(structure.extras)) for v in (fit.theta, fit.estimate.params))
            extras = (*structure.extras[: own.start], *structure.extras[own.stop :])
            problem = Problem(self.given, replace(structure, extras=extras, variances=None), fit.nobs)
            estimate = replace(fit.estimate, theta=theta, params=params)
            return Fit(problem, estimate, fit.covariance, (), None, {"smearing": _NORMAL_ERRORS})

        return fit.remembered("view", view)

    def within_groups(self, fit: Fit, rng: np.random.Generator | None = None) -> Fit:
        """`view` with the fitted rows, whose offset holds their predicted effects, or else a draw of them."""
        sample, view = fit.sample_for("A residual"), self.view(fit)
        shifts = predicted.shifts(fit, fitted_rows(sample))
        if rng is not None:
            loadings = predicted.loadings(fit, fitted_rows(sample))
            shifts = shifts + rng.standard_normal(loadings.shape[0]) @ loadings
        sample = replace(sample, arguments={**sample.arguments, "offset": sample.arguments.get("offset", 0.0) + shifts})
        return replace(view, problem=view.problem.on_rows(sample), cache={})

    def effect_scale(self, fit: Fit) -> EffectScale:
        return self.given.effect_scale(self.view(fit))

    def is_mean(self, fit: Fit, which: str) -> bool:
        return self.given.is_mean(self.view(fit), which)

    def curve_quantity(self, fit: Fit) -> str:
        return self.given.curve_quantity(self.view(fit))

    def risk_quantity(self, fit: Fit) -> str | None:
        return self.given.risk_quantity(self.view(fit))

    def linear_name(self, fit: Fit, response: str) -> str:
        return self.given.linear_name(self.view(fit), response)

    def quantity_name(self, fit: Fit, which: str, response: str) -> str:
        return self.given.quantity_name(self.view(fit), which, response)

    def log_ratios(self, fit: Fit) -> Sequence[bool]:
        return self.given.log_ratios(self.view(fit))

    # The fitted rows

    def working_residuals(self, fit: Fit) -> Array | None:
        return self.given.working_residuals(self.within_groups(fit))

    def quantile_residuals(self, fit: Fit, rng: np.random.Generator) -> Array | None:
        """The predicted effects fit their own rows too well, but drawn ones leave residuals of the right size."""
        return self.given.quantile_residuals(self.within_groups(fit, rng), rng)

    # The report

    @abstractmethod
    def between_share(self, fit: Fit, parts: Array) -> tuple[str, Array]:
        """The scale of the intraclass correlation, and each of `predicted.variances_in` as a share of all variance."""

    def method(self, fit: Fit) -> str:
        return "ML, by quadrature" if isinstance(fit.objective.likelihood, Integrated) else "ML"

    def facts(self, fit: Fit) -> list[tuple[str, str]]:
        parts = predicted.variances_in(fit, fitted_rows(fit.sample), fit.structure.extra(fit.theta))
        return [("Method", self.method(fit)), *report.facts(fit, *self.between_share(fit, parts))]

    def coefficient_blocks(self, fit: Fit, table: pd.DataFrame) -> list[Section]:
        return report.blocks(fit, table)

    def law(self, problem: Problem | None) -> Law:
        variances = None if problem is None else problem.structure.variances
        return self.given.law(problem)._replace(random=1 if variances is None else int(variances.is_variance.sum()))

    def statistics(self) -> Iterable[Callable[[Fit], object]]:
        return (predicted.modes, predicted.roots, predicted.gradient, report.variance_tests)


def _without(own: slice, values: Array, n_extras: int) -> Array:
    return np.delete(values, np.arange(len(values))[len(values) - n_extras :][own])

"""Matched sets: which of them carry information, and what their weights mean."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.discrete import conditional_models

from ..._data.columns import require
from ..._engine.search import Solution
from ..._fit.checks import Outcomes
from ..._fit.estimate import Estimate
from ..._fit.fit import EffectScale, Family, Fit
from ..._fit.law import Law
from ..._fit.problem import Problem
from ..._layout.structure import Structure
from ..._rows.rows import Rows
from ..._rows.sample import Sample
from ..._types import Array
from ..._warnings import Diagnostic, note
from ..null_model import llf_without_effects
from ..sets import separate_copies, set_codes, with_sets
from ..statsmodels_fits import quietly, repeated_rows
from .likelihood import MatchedSets


@dataclass(frozen=True)
class Matched(Family):
    hides_intercept: ClassVar[bool] = True
    corrects_clusters: ClassVar[bool] = False  # as in R

    counts_rows: bool = False  # frequency weights repeat rows within their sets, and not whole sets
    sets_left_out: int = 0

    def settled(self, sample: Sample) -> Matched:
        sets, counts = set_codes(sample), sample.frequency
        counts_rows = counts is not None and (
            _partly_zero(sample, "freq_weights").any() or not _equal_within(counts, sets).all()
        )
        return replace(self, counts_rows=bool(counts_rows), sets_left_out=int((~_useful(sample.y, sets)).sum()))

    def select(self, sample: Sample) -> Sample:
        y, name = sample.y, sample.specification.response.label
        _require_binary(y, sample.index, name)
        sets = set_codes(sample)
        if (partly := _partly_zero(sample, "prob_weights")).any():
            raise ValueError(
                "prob_weights must be equal within a matched set, but they are 0 in only some rows of the set "
                f"{sample.arguments['groups'].tolist()[np.argmax(partly)]!r}. Leave rows out with subset= instead."
            )
        useful = _useful(y, sets)
        if not useful.any():
            raise ValueError(f"No set in groups has both a case and a control. Check groups, and the coding of {name}.")
        if not useful.all():
            text = f"Left out for having no case or no control: {(~useful).sum()} of {len(useful)} sets"
            text += f" ({(~useful[sets]).sum()} rows)."
            sample = sample.take(np.flatnonzero(useful[sets])).noting("uninformative_sets", text)
            sets = set_codes(sample)
        _require_equal(sample.arguments.get("prob_weights"), sets, sample.index, "prob_weights")
        counts = sample.frequency
        if counts is not None and self.counts_rows:
            problem = "freq_weights that differ within a set count its rows, so they must be whole numbers"
            require(counts % 1 == 0, counts, sample.index, problem, "Give counts, or one weight to each set.")
        return with_sets(sample, sets)

    def likelihood(self, sample: Sample, has_constant: bool, earlier: Structure | None) -> MatchedSets:
        weights, counts = (sample.probability, sample.frequency) if self.counts_rows else (sample.weights, None)
        return MatchedSets(sample.y == 1, sample.arguments["sets"], weights, counts)

    def sandwich_weights(self, problem: Problem) -> tuple[Array | None, Array | None]:
        # A set of counted rows is still one independent unit.
        return (None, problem.objective.likelihood.weights) if self.counts_rows else super().sandwich_weights(problem)

    def review(self, problem: Problem, solution: Solution, estimate: Estimate, cov_type: str) -> Iterator[Diagnostic]:
        if self.counts_rows:
            yield note("counted_rows", "freq_weights differ within sets, so they repeat rows within their sets.")
        elif problem.sample.frequency is not None:
            yield note("counted_sets", "freq_weights are equal within sets, so they repeat whole sets.")

    def row_numbers(self, which: str) -> tuple[str, ...]:
        return ("offset",)

    def effect_scale(self, fit: Fit) -> EffectScale:
        return EffectScale("odds ratio", "linear", True)

    def working_residuals(self, fit: Fit) -> Array:
        """Over the mean variance, since a row that is nearly sure to be a control has almost none of its own."""
        residuals = set_residuals(fit)
        return residuals / np.mean(residuals**2)

    def outcome_arguments(self, fit: Fit) -> tuple[str, ...]:
        return ("groups",)

    def outcomes(self, fit: Fit, rows: Rows, y: Array, eta: Array) -> Outcomes:
        _require_binary(y, rows.index, rows.specification.response.label)
        sets = pd.factorize(rows.arguments.get("sets", rows.arguments["groups"]))[0]
        of_sets = ("prob_weights",) if self.counts_rows else ("freq_weights", "prob_weights")
        for name in of_sets:
            _require_equal(rows.arguments.get(name), sets, rows.index, name)
        return Outcomes(np.arange(len(y)), eta, np.zeros(len(y)), y == 1, strata=sets, set_weights=of_sets)

    def auxiliary_fit(self, fit: Fit, design: pd.DataFrame, start: Array) -> Any:
        sample = fit.sample
        if fit.robust:
            raise ValueError("aux_results: statsmodels' ConditionalLogit has neither prob_weights nor robust errors.")
        rows = repeated_rows(sample.frequency, len(design))
        sets = sample.arguments["sets"][rows]
        sets = sets if self.counts_rows else separate_copies(sets, rows)
        y = pd.Series(sample.y, design.index, name=sample.specification.response.label).iloc[rows]
        offset = {"offset": sample.arguments["offset"][rows]} if "offset" in sample.arguments else {}
        with quietly():
            model = conditional_models.ConditionalLogit(y, design.iloc[rows], groups=sets, **offset)
            return model.fit(start, method="newton", maxiter=1)

    def facts(self, fit: Fit) -> list[tuple[str, str]]:
        sample = fit.sample
        sets, each = sample.arguments["sets"], np.ones(len(sample.y)) if sample.frequency is None else sample.frequency
        n_sets = sets.max() + 1 if self.counts_rows else (each / np.bincount(sets)[sets]).sum()
        return [
            ("No. Sets", f"{n_sets:.10g}"),
            ("Sets Left Out", str(self.sets_left_out)),
            ("No. Cases", f"{sample.y @ each:.10g}"),
            ("Coefficients", "log odds ratios"),
        ]

    def law(self, problem: Problem | None) -> Law:
        return Law("conditional logit", partial=True, drops_sets=True)

    def statistics(self) -> Iterable[Callable[[Fit], object]]:
        return (llf_without_effects,)


def set_residuals(fit: Fit) -> Array:
    fit.sample_for("A residual")
    assert isinstance(fit.objective.likelihood, MatchedSets)
    return fit.objective.likelihood.residuals(fit.objective.eta(fit.theta)[0])


def _require_binary(y: Array, index: pd.Index, name: str) -> None:
    require((y == 0) | (y == 1), y, index, f"The response {name} must be 0 or 1", "Recode it, as in I(y == 2).")


def _require_equal(weights: Array | None, sets: Array, index: pd.Index, name: str) -> None:
    if weights is not None:
        problem = f"{name} must be equal within a matched set"
        require(_equal_within(weights, sets), weights, index, problem, "Give each set one weight.")


def _useful(y: Array, sets: Array) -> Array:
    """The sets that have both a case and a control."""
    cases = np.bincount(sets, y)
    return (cases > 0) & (cases < np.bincount(sets))


def _partly_zero(sample: Sample, weights: str) -> Array:
    """The rows whose set has lost another row to a weight of 0."""
    if weights not in sample.weightless:
        return np.zeros(len(sample.y), bool)
    return sample.arguments["groups"].isin(sample.weightless[weights]["groups"].tolist()).to_numpy()


def _equal_within(values: Array, sets: Array) -> Array:
    return np.isclose(values, values[np.unique(sets, return_index=True)[1]][sets], rtol=1e-12, atol=0)

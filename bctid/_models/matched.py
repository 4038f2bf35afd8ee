"""`conditional_logit`: logistic regression within matched sets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._formula.columns import require
from .._formula.layout import Layout
from .._formula.sample import Request, Sample
from .._likelihoods.matched import MatchedSets
from .._results.matched import ConditionalLogitResults
from .._types import Array
from .entry import entry_point
from .events import EventModel
from .statsmodels_fits import quietly, repeated_rows

# It also carries the weights' meaning into resamples and saved files, which lack the rows that showed it.
_COUNTS_ROWS = "freq_weights differ within sets, so they repeat rows within their sets."


class ConditionalLogit(EventModel):
    """Exact conditional logistic regression with estimated powers. The response is 1 or True for a case.

    `freq_weights` that are equal within every set repeat whole sets. Otherwise they repeat rows within their sets, as
    in a table of counts. `prob_weights` must be equal within each set.

    Parameters
    ----------
    {first}
    groups : str, list of str, Series, DataFrame or array_like
        The matched sets, of any size; several columns give a set for each combination.
        Those with no case or no control are left out, with a note in the summary.
    offset : str, Series or array_like, optional
        Added to the log odds.
    {common}
    """

    _title = "Conditional Logit"
    _results_class = ConditionalLogitResults
    _hides_intercept = True

    def __init__(self, formula: str, data: Any = None, *, groups: Any, offset: Any = None, **common: Any) -> None:
        if groups is None:
            raise ValueError("conditional_logit needs the matched sets: pass groups='a column'.")
        self._read(Request(formula, numbers={"offset": offset}, labels={"groups": groups}), data, **common)

    def _select(self, sample: Sample) -> Sample:
        y, name = sample.y, sample.specification.response.label
        require(
            (y == 0) | (y == 1), y, sample.index, f"The response {name} must be 0 or 1", "Recode it, as in I(y == 2)."
        )
        sets = _set_codes(sample)
        if "row" not in sample.arguments and _COUNTS_ROWS not in sample.notes:
            counts = sample.frequency
            if counts is not None and (
                _partly_zero(sample, "freq_weights").any() or not _equal_within(counts, sets).all()
            ):
                sample = replace(sample, notes=(*sample.notes, _COUNTS_ROWS))
        self._counts_rows = _COUNTS_ROWS in sample.notes
        if (partly := _partly_zero(sample, "prob_weights")).any():
            raise ValueError(
                "prob_weights must be equal within a matched set, but they are 0 in only some rows of the set "
                f"{sample.arguments['groups'].tolist()[np.argmax(partly)]!r}. Leave rows out with subset= instead."
            )
        cases, sizes = np.bincount(sets, y), np.bincount(sets)
        useful = (cases > 0) & (cases < sizes)
        if not useful.any():
            raise ValueError(f"No set in groups has both a case and a control. Check groups, and the coding of {name}.")
        self._n_left_out = int((~useful).sum())
        if self._n_left_out:
            note = f"Left out for having no case or no control: {self._n_left_out} of {len(sizes)} sets"
            sample = sample.take(np.flatnonzero(useful[sets]), f"{note} ({sizes[~useful].sum()} rows).")
            sets = _set_codes(sample)
        arguments = {**sample.arguments, "sets": sets, "row": np.arange(len(sets))}
        if (weights := arguments.get("prob_weights")) is not None:
            problem, remedy = "prob_weights must be equal within a matched set", "Give each set one weight."
            require(_equal_within(weights, sets), weights, sample.index, problem, remedy)
        counts = sample.frequency
        if counts is not None and self._counts_rows:
            problem = "freq_weights that differ within a set count its rows, so they must be whole numbers"
            require(counts % 1 == 0, counts, sample.index, problem, "Give counts, or one weight to each set.")
        return replace(sample, arguments=arguments)

    def _strata(self) -> Array:
        return self._sample.arguments["sets"]

    def _likelihood(self, layouts: Sequence[Layout]) -> MatchedSets:
        sample = self._sample
        weights, counts = (sample.probability, sample.frequency) if self._counts_rows else (sample.weights, None)
        return MatchedSets(sample.y == 1, self._strata(), weights, counts)

    def _sandwich_weights(self) -> tuple[Array | None, Array | None]:
        # A set of counted rows is still one independent unit.
        return (None, self._objective.likelihood.weights) if self._counts_rows else super()._sandwich_weights()

    def _notes(self, found: Any) -> list[str]:
        whole = self._sample.frequency is not None and not self._counts_rows
        return ["freq_weights are equal within sets, so they repeat whole sets."] * whole

    def _auxiliary_fit(self, results: Any, design: pd.DataFrame, start: Array) -> Any:
        from statsmodels.discrete import conditional_models

        sample = self._sample
        if results._estimate.robust:
            raise ValueError("aux_results: statsmodels' ConditionalLogit has neither prob_weights nor robust errors.")
        rows = repeated_rows(sample.frequency, len(design))
        sets = self._strata()[rows]
        sets = sets if self._counts_rows else _separate_copies(sets, rows)
        y = pd.Series(sample.y, design.index, name=self.endog_names).iloc[rows]
        offset = {"offset": sample.arguments["offset"][rows]} if "offset" in sample.arguments else {}
        with quietly():
            model = conditional_models.ConditionalLogit(y, design.iloc[rows], groups=sets, **offset)
            return model.fit(start, method="newton", maxiter=1)


def _partly_zero(sample: Sample, weights: str) -> Array:
    """The rows whose set has lost another row to a weight of 0."""
    if weights not in sample.weightless:
        return np.zeros(len(sample.y), bool)
    return sample.arguments["groups"].isin(sample.weightless[weights]["groups"].tolist()).to_numpy()


def _set_codes(sample: Sample) -> Array:
    if "row" not in sample.arguments:
        return pd.factorize(sample.arguments["groups"])[0]
    return _separate_copies(sample.arguments["sets"], sample.arguments["row"])


def _separate_copies(sets: Array, rows: Array) -> Array:
    """Codes in which a set that was drawn twice is two sets."""
    return pd.factorize(sets + (sets.max() + 1) * pd.Series(rows).groupby(rows).cumcount().to_numpy())[0]


def _equal_within(values: Array, sets: Array) -> Array:
    return np.isclose(values, values[np.unique(sets, return_index=True)[1]][sets], rtol=1e-12, atol=0)


conditional_logit = entry_point(ConditionalLogit, "conditional_logit")

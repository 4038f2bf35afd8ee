"""Drawing a bootstrap sample: of rows, of clusters or of matched sets."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._fit.covariance_options import group_codes
from .._fit.fit import Fit
from .._rows.sample import Sample
from .._types import Array

_MOST_DRAWS = 10**7  # beyond this, repeated rows are drawn as counts and not one by one


@dataclass(frozen=True)
class Resampling:
    """Units are drawn with replacement, each with all of its rows. A model of sets tells their copies apart."""

    noun: str  # what a unit is, in the plural
    units: Array  # each row's unit, coded 0, 1, ...
    frequency: Array | None = None  # how many times each unit occurs, where frequency weights repeat units
    holds_strata: bool = False  # each stratum lies within one unit, so a unit drawn twice has two sets of strata

    @property
    def size(self) -> int:
        """How many units are drawn."""
        return int(self.units.max() + 1 if self.frequency is None else self.frequency.sum())

    def draw(self, sample: Sample, rng: np.random.Generator) -> Sample:
        counts = self._counts(rng)[self.units]
        if self.frequency is not None:
            rows = np.flatnonzero(counts)
            drawn = sample.take(rows)
            return replace(drawn, arguments={**drawn.arguments, "freq_weights": counts[rows].astype(float)})
        rows = np.repeat(np.arange(len(counts)), counts)
        drawn = sample.take(rows)
        if not self.holds_strata:
            return drawn
        copy = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
        strata = pd.factorize(drawn.arguments["strata"])[0] * counts.max() + copy
        # Labels unlike a user's, so that a statistic cannot ask for one stratum and get another.
        return replace(drawn, arguments={**drawn.arguments, "strata": pd.Series(-0.25 - strata, drawn.index)})

    def _counts(self, rng: np.random.Generator) -> Array:
        size = self.size
        if self.frequency is None:
            return np.bincount(rng.integers(size, size=size), minlength=size)
        if size > _MOST_DRAWS:
            return rng.multinomial(size, self.frequency / size)
        drawn = np.searchsorted(np.cumsum(self.frequency), rng.integers(size, size=size), side="right")
        return np.bincount(drawn, minlength=len(self.frequency))


@dataclass(frozen=True)
class TrialResampling:
    """A binomial row stands for its trials, which are drawn as if each had a row of its own."""

    counts: Array  # (rows, 2): the successes and the failures, with any frequency weights
    noun = "trials"

    @property
    def size(self) -> int:
        return int(self.counts.sum())

    def draw(self, sample: Sample, rng: np.random.Generator) -> Sample:
        counts = rng.multinomial(self.size, self.counts.ravel() / self.size).reshape(-1, 2).astype(float)
        rows = np.flatnonzero(counts.any(axis=1))
        drawn, counts = sample.take(rows), counts[rows]
        arguments = {name: values for name, values in drawn.arguments.items() if name != "freq_weights"}
        if drawn.y.ndim == 2:
            return replace(drawn, y=counts, arguments=arguments)
        trials = counts.sum(axis=1)
        return replace(drawn, y=counts[:, 0] / trials, arguments={**arguments, "var_weights": trials})


def choose_resampling(fit: Fit, groups: Any) -> Resampling | TrialResampling:
    """The clusters given, or else those of the fit's covariance, or else its matched sets, binomial trials or rows."""
    covariance = fit.covariance
    sample, sets = fit.sample, fit.objective.likelihood.units
    if groups is None and covariance.design is not None:
        raise ValueError(
            "A bootstrap would ignore the survey's strata. Use the fit's own limits, or pass groups= with PSUs whose "
            "labels differ between strata, which ignores them on purpose and usually gives wider limits."
        )
    if groups is None and (covariance.name in ("HAC", "hac-groupsum") or len(covariance.groups) > 1):
        dependence = "a time series" if covariance.lag_weights is not None else "clustered in two ways"
        raise ValueError(
            f"The fit's covariance says that the rows are {dependence}, which a bootstrap of rows would ignore. "
            "Pass groups= with one set of independent clusters, such as blocks of time."
        )
    if groups is not None or covariance.groups:
        if np.ndim(groups) > 1:
            raise ValueError("groups must be one column: the bootstrap draws one set of clusters.")
        units = covariance.groups[0] if groups is None else group_codes(groups, sample, fit.objective.likelihood)
        return Resampling("clusters", units, None, _holds_strata(sample, units))
    if not covariance.robust and (counts := fit.family.trials(fit)) is not None:
        return TrialResampling(counts)
    noun, units = (
        ("rows", np.arange(len(sample.y))) if sets is None else (f"{fit.objective.likelihood.unit_name}s", sets)
    )
    repeats = fit.family.sandwich_weights(fit.problem)[0]
    if repeats is None:
        return Resampling(noun, units)
    if (repeats % 1).any():
        raise ValueError(
            "The bootstrap needs whole numbers as freq_weights, since they stand for repeated rows. "
            "If they are sampling weights, pass them as prob_weights."
        )
    return Resampling(noun, units, repeats[np.unique(units, return_index=True)[1]])


def _holds_strata(sample: Sample, clusters: Array) -> bool:
    if "strata" not in sample.arguments:
        return False
    strata = pd.factorize(sample.arguments["strata"])[0]
    return len(np.unique(strata * (clusters.max() + 1) + clusters)) == strata.max() + 1

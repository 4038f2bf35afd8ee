"""What a family hands to the checks of a fit's ranking and of its proportional hazards."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from .._types import Array


class Outcomes(NamedTuple):
    """Outcomes as times: an event comes before every outcome of its stratum that is at risk then, and has none then."""

    row: Array  # each outcome's position among the rows; a row of binomial counts has two
    risk: Array  # the higher, the earlier the model expects the event
    time: Array
    event: Array
    entry: Array | None = None
    strata: Array | None = None  # as codes
    counts: Array | None = None  # how many trials each stands for
    set_weights: tuple[str, ...] = ()  # if the strata are the independent units: the weights that count whole ones


class HazardTrend(NamedTuple):
    """A term's scaled Schoenfeld residuals, whose mean at a time estimates the term's effect then."""

    values: Array
    fitted: float  # the constant effect
    scale: str


class HazardCheck(NamedTuple):
    tests: pd.DataFrame
    trends: dict[str, HazardTrend]
    events: Array  # the fitted rows that the trends have values for
    times: Array  # of those, transformed

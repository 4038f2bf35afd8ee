"""The limits at which a response is censored: their table, and those that a prediction of its record uses."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from ..._data.columns import is_number
from ..._fit.fit import Fit, Section, lasting
from ..._rows.partitions import summed
from ..._types import Array
from .response import bounds, is_censored

_MOST_COUNTED = 1000  # distinct limits, over partitions


def _sides(fit: Fit) -> dict[str, tuple[Array, Array]]:
    """For each kind of censoring, which rows have it and every row's value on that side."""
    y, (low, high) = fit.sample.y, bounds(fit)
    return {
        "left": (np.isinf(low) & np.isfinite(high), y[:, 1]),
        "right": (np.isinf(high) & np.isfinite(low), y[:, 0]),
        "interval": (np.isfinite(low) & np.isfinite(high) & (low < high), y),
    }


@summed
def _tally(fit: Fit) -> dict[str, tuple[float, list[Array]]]:
    """For each kind of censoring that occurs, its observations and its distinct limits: in a part, the outer ones."""
    counts, found = np.ones(len(fit.sample.y)) if fit.sample.frequency is None else fit.sample.frequency, {}
    for side, (rows, limits) in _sides(fit).items():
        if len(distinct := np.unique(limits[rows])):
            own = np.append(distinct[:_MOST_COUNTED], distinct[-1]) if fit.sample.is_part else distinct
            found[side] = float(counts[rows].sum()), [own]
    return found


def _kinds(fit: Fit) -> dict[str, tuple[float, Array]]:
    found = fit.remembered("censoring", lambda: _tally(fit))
    return {
        side: (found[side][0], np.unique(np.concatenate(found[side][1])))
        for side in ("left", "right", "interval")
        if side in found
    }


def censored_share(fit: Fit) -> float:
    return sum(count for count, _ in _kinds(fit).values()) / fit.nobs


def sections(fit: Fit) -> list[Section]:
    table = {
        side: [f"{count:.10g}", f"{count / fit.nobs:.1%}", _limits(limits, fit.is_partitioned)]
        for side, (count, limits) in _kinds(fit).items()
    }
    return [("Censoring", pd.DataFrame(table, ["rows", "share", "limits"]).T)] if table else []


def _limits(distinct: Array, in_parts: bool) -> str:
    if len(distinct) > 6:
        count = f"over {_MOST_COUNTED}" if in_parts and len(distinct) > _MOST_COUNTED else len(distinct)
        return f"{count} from {distinct[0]:g} to {distinct[-1]:g}"
    return ", ".join(f"{value:g}" for value in distinct)


@lasting("common_limits")
def common_limits(fit: Fit) -> dict[str, float]:
    """The limit that all rows share on each side: infinite if there is none, NaN if they differ. Bands have neither."""
    if not (fit.has_data and is_censored(fit)):
        return {"left": math.nan, "right": math.nan}
    kinds, sides, limits = _kinds(fit), _sides(fit.stand_in), {"left": -math.inf, "right": math.inf}
    if "interval" in kinds:
        return {}
    for name, (_, distinct) in kinds.items():
        # One limit, with no value beyond it.
        end = sides[name][1].min() if name == "left" else sides[name][1].max()
        limits[name] = float(end) if (distinct == end).all() else math.nan
    return limits


def recorded_range(fit: Fit, left: Any, right: Any) -> dict[str, float]:
    """The limits at which which="observed" records a value: those given, or else the sample's."""
    known, limits = common_limits(fit), {}
    if not known:
        raise ValueError(
            "which='observed' is the mean of a value that is recorded exactly or at a limit, but this response is "
            "recorded in bands. Use which='mean' for the true value, or which='exceedance' for a band's probability."
        )
    for name, given in (("left", left), ("right", right)):
        if given is not None and (not is_number(given) or math.isnan(given)):
            raise ValueError(f"{name} must be one number, the limit in the response's units, not {given!r}.")
        limits[name] = known[name] if given is None else float(given)
        if math.isnan(limits[name]):
            raise ValueError(
                f"The rows of {fit.structure.specification.response.label} do not share one limit on the {name}, so "
                f"what a row would record is not known. Give the limit to predict for, as {name}=."
            )
    if not limits["left"] < limits["right"]:
        raise ValueError(f"left must be below right, but they are {limits['left']:g} and {limits['right']:g}.")
    return limits

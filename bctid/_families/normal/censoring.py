"""The limits at which a response is censored: their table, and those that a prediction of its record uses."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from ..._data.columns import is_number
from ..._fit.fit import Fit, Section, lasting
from ..._types import Array
from .response import bounds, is_censored


def _sides(fit: Fit) -> dict[str, tuple[Array, Array]]:
    """For each kind of censoring, which rows have it and every row's value on that side."""
    y, (low, high) = fit.sample.y, bounds(fit)
    return {
        "left": (np.isinf(low) & np.isfinite(high), y[:, 1]),
        "right": (np.isinf(high) & np.isfinite(low), y[:, 0]),
        "interval": (np.isfinite(low) & np.isfinite(high) & (low < high), y),
    }


def sections(fit: Fit) -> list[Section]:
    counts = np.ones(len(fit.sample.y)) if fit.sample.frequency is None else fit.sample.frequency
    table = {
        side: [f"{counts[rows].sum():.10g}", f"{counts[rows].sum() / counts.sum():.1%}", _limits(limits[rows])]
        for side, (rows, limits) in _sides(fit).items()
        if rows.any()
    }
    return [("Censoring", pd.DataFrame(table, ["rows", "share", "limits"]).T)] if table else []


def _limits(values: Array) -> str:
    distinct = np.unique(values)
    if len(distinct) > 6:
        return f"{len(distinct)} from {distinct[0]:g} to {distinct[-1]:g}"
    return ", ".join(f"{value:g}" for value in distinct)


@lasting("common_limits")
def common_limits(fit: Fit) -> dict[str, float]:
    """The limit that all rows share on each side: infinite if there is none, NaN if they differ. Bands have neither."""
    if not (fit.has_data and is_censored(fit)):
        return {"left": math.nan, "right": math.nan}
    sides, limits = _sides(fit), {}
    if sides["interval"][0].any():
        return {}
    for name, way in (("left", -1), ("right", 1)):
        rows, values = sides[name]
        # One limit, with no value beyond it.
        is_common = (values[rows] == way * (way * values).max()).all()
        limits[name] = way * math.inf if not rows.any() else float(values[rows][0]) if is_common else math.nan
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

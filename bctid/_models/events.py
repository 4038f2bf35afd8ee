"""What the survival and matched-set models share: the checks of times and events, and R's cluster errors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._engine.covariance import CovarianceType
from .._formula.columns import require, sorted_levels
from .._formula.sample import Sample
from .._types import Array
from .base import PowerModel

_ALL_EVENTS = "No status= was given, so every time is taken as an event, and none as censored."


class EventModel(PowerModel):
    """A model whose cluster errors have no small-sample factor unless `use_correction` asks for one, as in R."""

    def _covariance_type(
        self, cov_type: str = "nonrobust", cov_kwds: Mapping[str, Any] | None = None
    ) -> CovarianceType:
        if str(cov_type).lower() == "cluster":
            cov_kwds = {"use_correction": False, **(cov_kwds or {})}
        return super()._covariance_type(cov_type, cov_kwds)


def checked_times(sample: Sample) -> Sample:
    """The sample with a status in every row, and its response as the default `time` of a prediction."""
    time, name, index = sample.y, sample.specification.response.label, sample.index
    status, entry = sample.arguments.get("status", np.ones(len(time))), sample.arguments.get("entry")
    remedy = "Say which value marks an event, as in status=data.status == 2."
    require((status == 0) | (status == 1), status, index, "status must be 0/1 or boolean (1 is an event)", remedy)
    if not status.any():
        raise ValueError("There are no events: status is 0 in every fitted row. Check its coding (1 is an event).")
    if entry is not None:
        remedy = "A row is at risk on (entry, exit]: correct those rows, or leave them out with subset=."
        require(entry < time, np.column_stack((entry, time)), index, f"entry must be before the exit {name}", remedy)
    notes = sample.notes
    if "status" not in sample.specification.argument_columns and _ALL_EVENTS not in notes:
        notes += (_ALL_EVENTS,)
    return replace(sample, arguments={**sample.arguments, "status": status, "time": time}, notes=notes)


def count_events(sample: Sample, event: Array) -> float:
    return float(event.sum() if sample.frequency is None else event @ sample.frequency)


def coded(labels: pd.Series) -> tuple[Array, list[Any]]:
    """Codes 0, 1, ... in the sorted order of the labels, and the labels."""
    codes, seen = pd.factorize(labels)
    levels = sorted_levels(seen.tolist())
    return pd.Index(levels, tupleize_cols=False).get_indexer(seen)[codes], levels

"""The rows that are left out for a missing value or a weight of 0, and what the summary says of them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.columns import require
from .._types import Array
from .._warnings import Diagnostic, note

WEIGHTS = ("freq_weights", "prob_weights", "weights", "var_weights")


class Losses(NamedTuple):
    """Counts of rows, which add up over the parts of the data."""

    given: int
    incomplete: int
    by_name: dict[str, int]  # the rows that lack each variable
    zeros: dict[str, int]  # the complete rows with each kind of weight at 0

    def notes(self) -> tuple[Diagnostic, ...]:
        """One for each reason to leave rows out. It is an error if none is left."""
        if not self.given:
            raise ValueError("There are no rows to fit: the data, or the subset, are empty.")
        detail, notes = ", ".join(f"{name}: {count}" for name, count in self.by_name.items() if count), []
        if detail:
            notes.append(
                note("missing", f"Left out for missing values: {self.incomplete} of {self.given} rows ({detail}).")
            )
        for name, count in self.zeros.items():
            if count:
                notes.append(note(f"zero_{name}", f"Left out for zero {name}: {count} of {self.given} rows."))
        if self.incomplete + sum(self.zeros.values()) == self.given:
            raise ValueError(f"There are no rows to fit. {' '.join(each.text for each in notes)} Check those columns.")
        return tuple(notes)


def kept_rows(
    absent: Mapping[str, Array], arguments: Mapping[str, Any], index: pd.Index, missing: str
) -> tuple[Array | None, Losses]:
    """The positions of the rows to fit, or None for all."""
    counts = {name: int(np.count_nonzero(rows)) for name, rows in absent.items()}
    dropped, zeros = np.zeros(len(index), bool), {}
    for name in (name for name, count in counts.items() if count):
        if missing != "drop":
            row = index[np.argmax(absent[name])]
            raise ValueError(
                f"{name} is missing in row {row}. Fill it in, or pass missing='drop' to leave such rows out."
            )
        dropped |= absent[name]
    incomplete = int(np.count_nonzero(dropped))
    for name in (name for name in WEIGHTS if name in arguments):
        weights = arguments[name]
        require(dropped | (weights >= 0), weights, index, f"{name} must not be negative", "Correct the weights.")
        zero = ~dropped & (weights == 0)
        zeros[name] = int(np.count_nonzero(zero))
        dropped |= zero
    return (np.flatnonzero(~dropped) if dropped.any() else None), Losses(len(index), incomplete, counts, zeros)

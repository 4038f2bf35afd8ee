"""Averages over strata, whose baseline hazards have independent errors.

A prediction has one nuisance parameter for its baseline's error. In an average, that parameter is pointed along the one
combination of the strata's errors that moves the result. No other combination does, so the variance is exact.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._fit.fit import Fit
from .._maths.linearised import Linearised, shares
from .._rows.rows import Rows
from .._types import Array
from . import delta

LOADING = "loading"  # the per-row argument: how far that parameter moves the row's baseline, in standard errors


def spans_strata(fit: Fit, which: str, rows: Rows) -> bool:
    """Whether the prediction rests on several baselines in these rows."""
    labels = rows.arguments.get("strata") if "strata" in fit.family.row_labels else None
    return labels is not None and which not in fit.family.relative_quantities and labels.nunique() > 1


def aligned(
    fit: Fit,
    which: str,
    options: Mapping[str, Any],
    places: Sequence[Rows],
    weights: Array,
    combine: Callable[..., Linearised],
) -> Sequence[Rows]:
    """The places, which share their strata, with the loadings for `combine` of their averages."""
    if not spans_strata(fit, which, places[0]):
        return places
    codes, share = pd.factorize(places[0].arguments["strata"])[0], shares(weights, len(weights))

    def by_stratum(rows: Rows) -> Linearised:
        found = delta.linearise(fit, which, rows, **options)
        return Linearised(found.value[None] @ share, np.bincount(codes, share * found.gradient[-1])[:, None])

    with delta.probe():
        slopes = combine(*map(by_stratum, places)).gradient[:, 0]
        loadings = slopes[codes] / (np.linalg.norm(slopes) or 1.0)
    return [replace(rows, arguments={**rows.arguments, LOADING: loadings}) for rows in places]

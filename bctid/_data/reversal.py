"""Whether a censoring flag is the wrong way round. Real limits take few values, and lie low."""

from __future__ import annotations

import math

import numpy as np

from .._types import Array

_GLANCE = 5000  # values of each kind that are enough to judge by


def looks_reversed(flagged: Array, others: Array, suspected: bool = False) -> bool:
    """Whether the `others` look like the lower limits, and the `flagged` values like the measurements.

    For upper limits, pass both negated. Less evidence will do if the flag is `suspected` for its name.
    """
    if min(len(flagged), len(others)) < 2:
        return False
    flagged, others = (np.sort(values)[:: 1 + len(values) // _GLANCE] for values in (flagged, others))
    m, n = len(flagged), len(others)
    higher = np.mean([np.searchsorted(others, flagged, side) for side in ("left", "right")]) / n
    evidence = (higher - 0.5) / math.sqrt((m + n + 1) / (12 * m * n))  # Mann and Whitney's z
    repeats, other_repeats = _chance_of_a_tie(flagged), _chance_of_a_tie(others)
    if suspected:
        return bool(higher > 0.5 and other_repeats >= repeats)
    if other_repeats > 0.05 + 2 * repeats:
        return bool(higher > 0.6 and evidence > 2)
    # Each sample may have its own limit, but those would not lie above nearly everything that was detected.
    return bool(repeats < 0.05 + other_repeats and repeats < 0.2 and higher > 0.85 and evidence > 3.5)


def _chance_of_a_tie(values: Array) -> float:
    counts = np.unique(values, return_counts=True)[1]
    return float(counts @ (counts - 1)) / (len(values) * (len(values) - 1))

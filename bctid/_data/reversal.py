"""Whether a censoring flag is the wrong way round. Real limits take few values, and lie low."""

from __future__ import annotations

import numpy as np

from .._types import Array

_GLANCE = 5000  # values of each kind that are enough to judge by
_MOST_LIMITS = 12  # distinct ones, unless each sample has its own


def looks_reversed(flagged: Array, others: Array, side: str, suspected: bool = False) -> bool:
    """Whether the `others` look like the limits on this side, and the `flagged` values like the measurements.

    Less evidence will do if the flag is `suspected` for its name.
    """
    if min(len(flagged), len(others)) < 2:
        return False
    sign = 1 if side == "left" else -1  # upper limits are judged as lower ones
    flagged, others = (np.sort(sign * values)[:: 1 + len(values) // _GLANCE] for values in (flagged, others))
    higher = float(np.mean([np.searchsorted(others, flagged, end) for end in ("left", "right")])) / len(others)
    repeats, other_repeats = _chance_of_a_tie(flagged), _chance_of_a_tie(others)
    if suspected and other_repeats >= repeats and higher > 0.5:
        return True
    levels = np.unique(others)
    if len(levels) <= min(_MOST_LIMITS, len(others) / 2.5):
        varied = 3 * repeats < other_repeats and len(np.unique(flagged)) > 1.5 * len(levels) + 1
        below = np.mean(flagged < levels[0])
        return bool(varied and not _is_grid(levels) and below <= (0.25 if higher > 0.6 else 0.0))
    # Each sample may have its own detection limit, but those would not lie above nearly all that was detected.
    # Censoring times often lie below all the events, so this says nothing on the right.
    return side == "left" and min(len(flagged), len(others)) >= 8 and repeats < 0.2 and higher > 0.95


def _chance_of_a_tie(values: Array) -> float:
    counts = np.unique(values, return_counts=True)[1]
    return float(counts @ (counts - 1)) / (len(values) * (len(values) - 1))


def _is_grid(levels: Array) -> bool:
    """Whether these are evenly spaced, as rounded measurements are and a laboratory's limits seldom."""
    gaps = np.diff(levels)
    return len(gaps) >= 3 and bool(np.mean(np.isclose(gaps, gaps.min())) > 0.5)

"""A fit's distribution, as far as a likelihood-ratio test needs to know it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple


class Law(NamedTuple):
    """Two fits can be compared if one's `name` is the other's, or is among its `special_cases`."""

    name: str
    link: str = ""
    fixed: Mapping[str, Any] = {}  # the parameters of the distribution that are not estimated; None for one that is
    special_cases: tuple[str, ...] = ()
    on_boundary: tuple[str, ...] = ()  # those special cases that lie at the end of one parameter's range
    known: bool = True  # False for a user's own class
    partial: bool = False  # a conditional likelihood, on a scale of its own, in which only the order of times counts
    drops_sets: bool = False  # it leaves out the sets that carry no information
    has_scale: bool = False  # a common factor in the analytic weights changes nothing
    random: int = 0  # variances of random effects. One that the other fit lacks is 0 there, at the end of its range.
    is_scaled: bool = False  # it was fitted with scale=, so its aic is not comparable

"""Whether a normal response has enough in it to be fitted."""

from __future__ import annotations

import numpy as np

from ..._rows.sample import Sample


def require_variation(sample: Sample) -> None:
    response, y = sample.specification.response, sample.y
    if y.min() == y.max():
        raise ValueError(f"The response {response.name} is constant, at {y[0]:g}, so there is nothing to explain.")
    if response.transform.lmbda is None and not ((y > y.min()) & (y < y.max())).any():
        raise ValueError(
            f"{response.label} needs at least 3 distinct values to estimate lambda, but has 2. Fix it with lmbda=."
        )


def require_information(sample: Sample) -> None:
    """A censored sample must fix a location, a spread and any lambda: three points of its distribution."""
    response, (low, high) = sample.specification.response, sample.y.T
    low = np.where(low == response.transform.floor, -np.inf, low)
    if response.transform.lmbda is None:
        needed, remedy = 3, "Collect more data, or fix lambda with lmbda=0."
    else:
        needed, remedy = 2, "Collect more data."
    if (np.isfinite(low) & np.isfinite(high) & (low < high)).any() or (
        np.isneginf(low).any() and np.isposinf(high).any() and not (low == high).any()
    ):
        if (count := len(np.unique(np.concatenate((low[np.isfinite(low)], high[np.isfinite(high)]))))) < needed:
            raise ValueError(f"{response.label} has {count} distinct bounds, too few: it needs {needed}. {remedy}")
    elif (count := len(np.unique(low[low == high]))) < needed:
        found = (
            f"has too few distinct detected values, {count}"
            if count
            else "is censored in every row, with no detected value"
        )
        limits = np.unique(np.where(np.isfinite(high), high, low)[low < high])
        if count and len(limits) >= needed + count:
            remedy = (
                f"The censored rows take {len(limits)} values, so the flag may be reversed: left= and right= mark the "
                f"censored rows, not the detected ones. Otherwise {remedy[0].lower()}{remedy[1:]}"
            )
        raise ValueError(f"{response.label} {found}: it needs at least {needed} distinct ones. {remedy}")

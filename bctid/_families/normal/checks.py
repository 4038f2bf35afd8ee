"""Whether a normal response has enough in it to be fitted, and its scale."""

from __future__ import annotations

import numpy as np

from ..._layout.structure import Structure
from ..._maths.scaling import mean_and_spread
from ..._responses.transform import ResponseScale
from ..._rows.sample import Sample
from ..._types import Array
from .censored import representative


def response_line(sample: Sample) -> Array:
    response = sample.specification.response
    line = response.transform.line(sample.y)
    return representative(*line.T) if response.censored else line


def measure(sample: Sample, has_constant: bool, earlier: Structure | None) -> tuple[ResponseScale, Array, float | None]:
    """The response's scale, its standardised values or bounds, and its shape if that is fixed."""
    response = sample.specification.response
    transform = response.transform
    if sample.is_part:
        assert earlier is not None and earlier.response is not None
        return earlier.response.scale, earlier.response.scale.standardise(sample.y), earlier.response.q
    origin, spread = (sample.totals and sample.totals.response) or mean_and_spread(
        response_line(sample), sample.weights
    )
    if spread <= 1e-15 * abs(origin):
        if (values := sample.y[np.isfinite(sample.y)]).min() == -values.max() < 0:
            raise ValueError(f"The values of {response.name} differ only in sign. Leave out the transformation.")
        raise ValueError(f"The response {response.name} is constant but for rounding. Subtract a baseline from it.")
    if transform.is_identity and not 1e-150 < spread < 1e150:
        raise ValueError(
            f"The response {response.name} varies by about {spread:.0e}, and floating point cannot hold its "
            f"square. Rescale it, as in I(y / {spread:.0e}), or transform it with bc()."
        )
    held = earlier.response.scale if earlier and earlier.response else None
    scale = transform.measure(origin, spread, has_constant, held).having_seen(sample.y)
    u = scale.standardise(sample.y)
    q = None if transform.lmbda is None else 0.0 if transform.is_identity else transform.lmbda * spread
    if q and np.abs(q * scale.tilt(u[np.isfinite(u)])).max() > 300:
        raise ValueError(f"{response.label}: the power overflows for these values. Choose an lmbda nearer to 0.")
    return scale, u, q


def require_variation(sample: Sample) -> None:
    response, y = sample.specification.response, sample.y
    if y.min() == y.max():
        raise ValueError(f"The response {response.name} is constant, at {y[0]:g}, so there is nothing to explain.")
    if response.transform.lmbda is None and not ((y > y.min()) & (y < y.max())).any():
        raise ValueError(
            f"{response.label} needs at least 3 distinct values to estimate lambda, but has 2. Fix it with lmbda=."
        )


def require_sigma_apart(sample: Sample) -> None:
    name = sample.specification.response.name
    if any(name in each.variables and each.row_by_row for each in sample.specification.designs[1].expressions):
        raise ValueError(
            f"The formula for sigma uses the response, {name}, which gives no valid likelihood. Use covariates there. "
            "For a spread that grows with the response, transform it with bc() or yj()."
        )


def _remedy_for_few(count: int) -> str:
    """Two points fix a location and a spread. With fewer, fixing lambda would only bring the next refusal."""
    return "Collect more data, or fix lambda with lmbda=0." if count == 2 else "Collect more data."


def require_information(sample: Sample) -> None:
    """A censored sample must fix a location, a spread and any lambda: three points of its distribution."""
    response, (low, high) = sample.specification.response, sample.y.T
    low = np.where(low == response.transform.floor, -np.inf, low)
    needed = 3 if response.transform.lmbda is None else 2
    if (np.isfinite(low) & np.isfinite(high) & (low < high)).any() or (
        np.isneginf(low).any() and np.isposinf(high).any() and not (low == high).any()
    ):
        if (count := len(np.unique(np.concatenate((low[np.isfinite(low)], high[np.isfinite(high)]))))) < needed:
            raise ValueError(
                f"{response.label} has {count} distinct bounds, too few: it needs {needed}. {_remedy_for_few(count)}"
            )
    elif (count := len(np.unique(low[low == high]))) < needed:
        found = (
            f"has too few distinct detected values, {count}"
            if count
            else "is censored in every row, with no detected value"
        )
        limits = np.unique(np.where(np.isfinite(high), high, low)[low < high])
        remedy = _remedy_for_few(count)
        if count and len(limits) >= needed + count:
            remedy = (
                f"The censored rows take {len(limits)} values, so the flag may be reversed: left= and right= mark the "
                f"censored rows, not the detected ones. Otherwise {remedy[0].lower()}{remedy[1:]}"
            )
        raise ValueError(f"{response.label} {found}: it needs at least {needed} distinct ones. {remedy}")

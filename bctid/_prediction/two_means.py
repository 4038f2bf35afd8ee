"""Limits for the difference between two predictions, from the joint limits of their predictors.

Symmetric limits on the response's scale can include 0 where the test on the linear scale rejects it by far. The
extremes of the difference over the predictors' confidence ellipse cannot. They are Wald's limits where the link is the
identity or the logarithm of a ratio, and Fieller's for a ratio of two linear means.
"""

from __future__ import annotations

import numpy as np

from .._maths.linearised import Quantity, times_covariance
from .._types import Array

_POINTS, _ZOOMS = 9, 7  # each zoom leaves a quarter of the arc, and the value's error falls with the square


def difference_limits(one: Quantity, other: Quantity, covariance: Array, critical: Array, logged: bool) -> Array:
    """(2, rows): of one - other, or of the difference of their logarithms, at `critical` standard errors."""
    with np.errstate(all="ignore"):
        reach = [critical * each.link_se(covariance) * np.where(each.slope < 0, -1, 1) for each in (one, other)]
        product = np.einsum("ij,ij->j", times_covariance(covariance, one.link_gradient), other.link_gradient)
        product *= critical**2
        lag = np.arccos(np.clip(np.nan_to_num(product / (reach[0] * reach[1])), -1, 1))

        def height(found: Quantity, size: Array, share: Array) -> Array:
            value, centre = found.moved(size * share), found.value
            if logged:
                value, centre = np.log(value), np.log(centre)
            # Past a pole or an end of the link, nothing bounds the prediction on that side.
            in_order = np.sign(share) * (value - centre) >= -1e-9 * (np.abs(centre) + logged)
            return np.where(in_order, value, np.sign(share) * np.inf)

        limits = []
        for side in (-1, 1):
            # The extreme lies on the arc from where the second is at one end to where the first is at the other.
            start, stop = lag - np.pi, np.zeros(len(lag))
            for _ in range(_ZOOMS):
                angles = np.linspace(start, stop, _POINTS)
                gaps = side * np.array(
                    [
                        height(one, reach[0], side * np.cos(a)) - height(other, reach[1], side * np.cos(a - lag))
                        for a in angles
                    ]
                )
                gaps[np.isnan(gaps)] = np.inf
                best, rows = gaps.argmax(axis=0), np.arange(len(lag))
                start, stop = angles[np.maximum(best - 1, 0), rows], angles[np.minimum(best + 1, _POINTS - 1), rows]
            limits.append(side * gaps.max(axis=0))
    return np.where(np.isfinite(reach[0] + reach[1] + one.value + other.value), limits, np.nan)

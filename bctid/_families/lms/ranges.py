"""The z-scores within ranges of a variable, where a misfit shows that the whole sample averages away."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._rows.sample import Sample
from ..._types import Array
from ..._warnings import Diagnostic, caution

LEAST_ROWS = 20  # in a range, below which the test of kurtosis fails
_COUNTS = (4, 16, 64)  # of the ranges that are looked through
_LEVEL = 1e-3  # the chance that a true model draws the warning
_SHIFT, _STRETCH, _SKEW = 0.25, 1.25, 0.5  # a mean, a factor in the spread and a skewness that move a centile enough
_CLIPPED = 4.0  # so that no single z-score draws the warning
_ROWS = np.array([[LEAST_ROWS], [LEAST_ROWS], [200]])  # for those three: in fewer, one z-score can make the skewness


class Moments(NamedTuple):
    """Of the z-scores in each range."""

    low: Array
    high: Array
    size: Array  # the effective number of rows
    mean: Array
    sd: Array
    skewness: Array
    kurtosis: Array

    @property
    def labels(self) -> list[str]:
        return [f"{a:.6g}" if a == b else f"{a:.6g} to {b:.6g}" for a, b in zip(self.low, self.high, strict=True)]

    def deviates(self) -> Array:
        """(4, ranges): each moment as a standard normal deviate."""
        n, ninth = self.size, 2 / (9 * (self.size - 1))
        variance = (self.sd ** (2 / 3) - 1 + ninth) / np.sqrt(ninth)  # Wilson and Hilferty's cube root
        return np.array([self.mean * np.sqrt(n), variance, _skewness(self.skewness, n), _kurtosis(self.kurtosis, n)])


def split(x: Array, weights: Array, count: int) -> Array:
    """Codes of up to `count` ranges with about equal weight. Equal values stay together, and no range is tiny."""
    codes = np.unique(x, return_inverse=True)[1]
    totals = np.cumsum(np.bincount(codes, weights))
    ends, done = [], 0.0
    for end in np.searchsorted(totals, totals[-1] * (np.arange(1, count) / count - 1e-12)):
        if min(totals[end] - done, totals[-1] - totals[end]) >= max(totals[-1] / (2 * count), LEAST_ROWS):
            ends.append(end)
            done = totals[end]
    return np.searchsorted(ends, codes)


def moments(x: Array, z: Array, weights: Array, probability: Array | None, codes: Array) -> Moments:
    totals = np.bincount(codes, weights)
    size = totals if probability is None else totals**2 / np.bincount(codes, weights * probability)
    mean = np.bincount(codes, weights * z) / totals
    square = (z - mean[codes]) ** 2
    second, third, fourth = (np.bincount(codes, weights * square * by) / totals for by in (1, z - mean[codes], square))
    low, high = np.full(len(totals), np.inf), np.full(len(totals), -np.inf)
    np.minimum.at(low, codes, x)
    np.maximum.at(high, codes, x)
    return Moments(low, high, size, mean, np.sqrt(second * size / (size - 1)), third / second**1.5, fourth / second**2)


def misfits(sample: Sample, z: Array, names: Iterable[str], grave: bool) -> Iterator[Diagnostic]:
    """A caution for each variable along which the z-scores are clearly off, in both size and significance."""
    weights, names = np.ones(len(z)) if sample.weights is None else sample.weights, list(names)
    counts, z = [count for count in _COUNTS if count * LEAST_ROWS <= len(z)], np.clip(z, -_CLIPPED, _CLIPPED)
    for name in names if counts else ():
        x = np.asarray(sample.variables[name], dtype=float)
        with np.errstate(all="ignore"):
            each = [moments(x, z, weights, sample.probability, split(x, weights, count)) for count in counts]
            found = Moments(*map(np.concatenate, zip(*each, strict=True)))
            sizes = np.abs([found.mean / _SHIFT, np.log(found.sd) / math.log(_STRETCH), found.skewness / _SKEW])
            deviates = found.deviates()[:3] / [[1], [1], [_skewness_error(z, weights)]]
            clear = np.abs(deviates) > -special.ndtri(_LEVEL / (2 * sizes.size * len(names)))
        sizes = np.where(clear & (found.size >= _ROWS), sizes, 0.0)
        if sizes[:2].max() > 1:  # a wrong median or spread skews the z-scores too, so it is mended first
            sizes = sizes[:2]
        if sizes.max() > 1:
            moment, i = divmod(int(np.argmax(sizes)), len(found.size))
            bend = f"bend more, with s({name}), its power='auto' or a larger k="
            fault, remedy = (
                (f"average {found.mean[i]:+.2f}, not 0", f"mu {bend}"),
                (f"have a spread of {found.sd[i]:.2f}, not 1", f"sigma {bend}"),
                (f"have a skewness of {found.skewness[i]:+.2f}, not 0", f"nu bend, with nu='~ s({name})'"),
            )[moment]
            yield caution(
                "off_by_range",
                f"The z-scores are off where {name} is {found.labels[i]}: they {fault}, so the centiles are wrong "
                f"there. Let {remedy}. q_stats({name!r}) and plot_diagnostics(by={name!r}) show the misfit.",
                grave,
            )


def _skewness_error(z: Array, weights: Array) -> float:
    """How many times more a skewness varies than in normal data. Heavy tails would otherwise pass for skewness."""
    return math.sqrt(max(np.average((z**3 - 3 * z) ** 2, weights=weights) / 6, 1.0))


def _skewness(skewness: Array, n: Array) -> Array:
    """D'Agostino's (1970) deviate. scipy's tests of this and of kurtosis take no weights."""
    kurtosis = 3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    square = np.sqrt(2 * (kurtosis - 1)) - 1
    standardised = skewness * np.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
    return np.arcsinh(standardised * np.sqrt((square - 1) / 2)) / np.sqrt(0.5 * np.log(square))


def _kurtosis(kurtosis: Array, n: Array) -> Array:
    """Anscombe and Glynn's (1983) deviate."""
    sd = np.sqrt(24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5)))
    skew = 6 * (n * n - 5 * n + 2) / ((n + 7) * (n + 9)) * np.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    df = 6 + 8 / skew * (2 / skew + np.sqrt(1 + 4 / skew**2))
    ratio = 1 + (kurtosis - 3 * (n - 1) / (n + 1)) / sd * np.sqrt(2 / (df - 4))
    return (1 - 2 / (9 * df) - np.cbrt((1 - 2 / df) / np.maximum(ratio, 1e-3))) / np.sqrt(2 / (9 * df))

"""The chance that the largest of many correlated chi-square statistics exceeds a value.

Each statistic is the squared length of one vector z, projected on one candidate subspace. `bases` holds an orthonormal
basis of each, as (candidates, directions, len(z)); a subspace of lower rank has rows of zeros.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from .._types import Array
from .linalg import equilibrate

_RANK = 1e-9  # an eigenvalue on the correlation scale
_DRAWS = 1000  # gives a p-value to about 3% of itself, however small it is
_FLIPS = 4000
_BATCH = 4_000_000  # projections that are held at once


def generator() -> np.random.Generator:
    """Fixed random numbers, so that a p-value is a function of the data."""
    return np.random.default_rng(0)


def square_root(covariance: Array) -> Array:
    """R with R'R = covariance. It is built on the symmetric root, which rounding cannot rotate."""
    scaled, factor = equilibrate(covariance)
    values, vectors = np.linalg.eigh(scaled)
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T / factor


def whiteners(covariance: Array, candidates: Array) -> Array:
    """(candidates, directions, columns): the combinations of each candidate's columns that are standard normal."""
    scaled, factor = equilibrate(covariance)
    values, vectors = np.linalg.eigh(scaled[candidates[:, :, None], candidates[:, None, :]])
    own = vectors.transpose(0, 2, 1) / np.sqrt(np.where(values > _RANK, values, np.inf))[:, :, None]
    return own @ np.diag(factor)[candidates]


def ranks(bases: Array) -> Array:
    return bases.any(axis=2).sum(axis=1)


def statistics(bases: Array, z: Array) -> Array:
    """(vectors, candidates), for each row of z."""
    flat, step = bases.reshape(-1, bases.shape[2]).T, max(1, _BATCH // (bases.shape[0] * bases.shape[1]))
    parts = ((z[start : start + step] @ flat).reshape(-1, *bases.shape[:2]) for start in range(0, len(z), step))
    return np.concatenate([np.einsum("vcd,vcd->vc", part, part) for part in parts])


def curve_length(covariance: Array) -> float:
    """Of the path on the unit sphere through successive columns, whose signs do not matter."""
    used = covariance.diagonal() > 0
    cosines = equilibrate(covariance[used][:, used])[0].diagonal(1)
    return float(np.arccos(np.minimum(np.abs(cosines), 1.0)).sum())


def tube_probability(chi_square: float, length: float, df: float) -> float:
    """Hotelling's formula for one column on a curve, with a variance on `df`. An infinite df gives Davies' bound."""
    if df == np.inf:
        single, crossings = special.chdtrc(1, chi_square), np.exp(-chi_square / 2)
    else:
        single, crossings = special.fdtrc(1, df, chi_square), (1 + chi_square / df) ** (-(df - 1) / 2)
    return float(min(single + length / np.pi * crossings, 1.0))


def normal_probability(bases: Array, single: float) -> float:
    """For a standard normal z, and the value that one candidate of full rank exceeds with the chance `single`.

    Each draw is made given that one candidate exceeds the value, and counts for less the more of them do. So the error
    is relative, and a p-value of 1e-20 is as accurate as one of 0.05.
    """
    bases = bases[ranks(bases) > 0]
    if len(bases) < 2 or not 1e-290 < single < 1:
        return single
    rank, rng = ranks(bases), generator()
    value = special.chdtri(rank.max(), single)
    tails = special.chdtrc(rank, value)
    chosen = np.searchsorted(np.cumsum(tails), (np.arange(_DRAWS) + 0.5) / _DRAWS * tails.sum())
    z = rng.standard_normal((_DRAWS, bases.shape[2]))
    radius = np.sqrt(special.chdtri(rank[chosen], tails[chosen] * (rng.permutation(_DRAWS) + 0.5) / _DRAWS))
    for candidate in np.unique(chosen):
        own = chosen == candidate
        inside = z[own] @ bases[candidate].T
        z[own] += (inside * (radius[own] / np.linalg.norm(inside, axis=1) - 1)[:, None]) @ bases[candidate]
    exceeding = np.maximum((statistics(bases, z) >= value).sum(axis=1), 1)
    return float(np.clip(tails.sum() * np.mean(1 / exceeding), single, 1.0))


def flipped_count(combinations: Array, totals: Array, value: float) -> tuple[int, int]:
    """In how many of how many draws the value is reached, if each unit's totals (units, columns) get a random sign."""
    ordered = totals[np.argsort(np.linalg.norm(totals @ combinations[0].T, axis=1))]  # so row order does not matter
    signs = generator().integers(0, 2, (_FLIPS, len(totals)), np.int8) * 2.0 - 1
    return int((statistics(combinations, signs @ ordered).max(axis=1) >= value).sum()), _FLIPS

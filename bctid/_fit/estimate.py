"""The numbers that a fit reports."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._types import Array
from .satterthwaite import Satterthwaite


class Effects(NamedTuple):
    """Absorbed effects on the engine's scale, factor by factor. A level with no fitted row has NaN."""

    values: Array
    unidentified: Array  # a sum of the effects is identified if the same sum of these is 0


@dataclass(frozen=True)
class Estimate:
    """Plain numbers, with no data. `theta_cov` and `joint_cov` carry the uncertainty of every parameter."""

    theta: Array
    theta_cov: Array
    params: Array
    cov: Array  # as `joint_cov`, but with a Box-Cox response the coefficients' rows are conditional on lambda
    joint_cov: Array
    llf: float
    dispersion: float  # on the engine's scale; 1 where the likelihood has none
    nobs: float
    df_resid: float
    df_inference: float  # of t and F distributions
    use_t: bool
    converged: bool
    iterations: int
    df_sandwich: float = np.inf  # of the robust variance of the least certain power term
    effects: Effects | None = None
    satterthwaite: Satterthwaite | None = None  # it gives each contrast its own df; `df_inference` is then the least
    restricted_llf: float | None = None  # under REML, which moves theta off the peak. `llf` stays that of the peak.

    @property
    def reported_llf(self) -> float:
        return self.llf if self.restricted_llf is None else self.restricted_llf

    @property
    def errors(self) -> Array:
        with np.errstate(invalid="ignore"):
            return np.sqrt(self.cov.diagonal())

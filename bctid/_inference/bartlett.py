"""By how much a deviance tends to exceed chi-square, where a few rows carry the effect that it measures."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._engine.objective import Objective
from .._engine.predictor import Predictor
from .._fit.fit import Fit
from .._types import Array

_STEP = 0.1  # standard errors
_MOST = 1.25  # the expansion fails where one row carries the effect, and the excess is then about this


def bartlett_factor(null: Fit, eta: Sequence[Array]) -> float:
    """Bartlett's factor, 1 + (5 * skewness**2 - 3 * kurtosis) / 12, on the line from a fit to other predictors.

    With a canonical link, the score's cumulants are the derivatives of the information. With another they are near it.
    """
    start = null.objective.eta(null.theta)
    predictors = [Predictor((end - here)[None], (), here) for here, end in zip(start, eta, strict=True)]
    line, k = Objective(predictors, null.objective.likelihood.given_effects), len(predictors)

    def information(distance: float) -> float:
        theta = np.append(np.full(k, distance), null.structure.extra(null.theta))
        return line.evaluate(theta, shapes=False, expected=True).information[:k, :k].sum()

    middle = information(0.0)
    behind, ahead = (information(side * _STEP / np.sqrt(middle)) / middle for side in (-1, 1))
    skewness, kurtosis = (ahead - behind) / (2 * _STEP), (ahead - 2 + behind) / _STEP**2
    factor = 1 + (5 * skewness**2 - 3 * kurtosis) / 12
    return float(np.clip(factor, 1.0, _MOST)) if np.isfinite(factor) else 1.0

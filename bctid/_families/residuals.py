"""Residuals for any likelihood that is a sum over rows."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._engine.likelihood import Pointwise, RowLikelihood
from .._fit.fit import Fit
from .._types import Array


def pointwise(fit: Fit, expected: bool = False) -> Pointwise:
    """The fitted rows' log-likelihoods and their derivatives."""
    fit.sample_for("A residual")
    likelihood = fit.objective.likelihood.given_effects
    assert isinstance(likelihood, RowLikelihood)
    with np.errstate(all="ignore"):
        return likelihood.pointwise(fit.objective.eta(fit.theta), fit.structure.extra(fit.theta), slice(None), expected)


def scaled_scores(fit: Fit) -> Array:
    """Each row's score over the mean information, since a censored row may have almost none of its own."""
    rows = pointwise(fit)
    return rows.slope[0] / np.average(rows.information[0][0], weights=fit.sample.weights)


def normal_scores(upper_tail: Array) -> Array:
    """The standard normal values with these probabilities above them."""
    return -special.ndtri(np.clip(upper_tail, 1e-300, 1 - 1e-16))

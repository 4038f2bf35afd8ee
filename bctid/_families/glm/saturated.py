"""The log-likelihood of the saturated model, which the deviance leaves out."""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln, xlogy
from statsmodels.genmod import families

from ..._rows.sample import Sample
from ..._types import Array


def saturated_loglikes(family: families.Family, sample: Sample, scale: float) -> Array:
    """Each row's log-likelihood at a mean equal to its response. That of counts is divided by any scale."""
    y, precision = sample.y, sample.arguments.get("var_weights", 1.0)
    if isinstance(family, families.Poisson):
        return precision * (xlogy(y, y) - y - gammaln(y + 1)) / scale
    if isinstance(family, families.Binomial):
        return precision * _saturated_binomial(y) / scale
    mean = np.where(y == 0, np.abs(y).mean() or 1.0, y)  # any mean inside the family's range will do
    power = family.var_power if isinstance(family, families.Tweedie) else 1
    if not 1 <= power <= 2:  # statsmodels has no density; the saddlepoint one is exact for the powers 0 and 3
        return -0.5 * np.log(2 * np.pi * scale * np.abs(mean) ** power / precision)
    if isinstance(family, families.Tweedie) and family.eql and not y.all():  # that approximation is infinite at a zero
        family = families.Tweedie(var_power=power)
    with np.errstate(all="ignore"):
        return family.loglike_obs(y, mean, precision, scale) + family.resid_dev(y, mean, precision) ** 2 / (2 * scale)


def _saturated_binomial(y: Array) -> Array:
    if y.ndim == 1 and not (y * (1 - y)).any():
        return np.zeros(len(y))
    successes, failures = (y, 1 - y) if y.ndim == 1 else y.T
    trials = successes + failures
    orders = gammaln(trials + 1) - gammaln(successes + 1) - gammaln(failures + 1)
    return orders + xlogy(successes, successes / trials) + xlogy(failures, failures / trials)

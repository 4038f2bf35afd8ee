"""Likelihoods with absorbed effects."""

import numpy as np
from statsmodels.genmod import families

import bctid
from tests.cases.core import sample


def _absorbing(function, formula, absorb, **options):
    def make():
        d = sample()
        d = d.assign(id=np.arange(len(d)) % 7, short=d.positive.clip(lower=d.positive.quantile(0.2)))
        return function(formula, d, absorb=absorb, **options)

    return make


CASES = {
    "absorbed-box-cox": _absorbing(bctid.wls, "bc(positive) ~ bt(x) + z", ["id", "g"], weights="w", freq_weights="f"),
    "absorbed-censored": _absorbing(bctid.ols, "bc(cens(short, left=positive < short)) ~ bt(x) + z", "id"),
    "absorbed-gamma": _absorbing(bctid.glm, "positive ~ bt(x) + z", "id", family=families.Gamma(families.links.Log())),
}

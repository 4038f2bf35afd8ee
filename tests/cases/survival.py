"""Survival, matched-set, negative binomial and wrapped models for the shared derivative test."""

import numpy as np
import statsmodels.api as sm
from scipy.special import expit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

import bctid
from tests.cases import core


def sample(n=300, seed=3):
    """The core sample, with times, sets, and responses for other classes."""
    d, rng = core.sample(n, seed), np.random.default_rng(seed + 1)
    eta = 1.5 * np.sqrt(d.x) - 2.6 + 0.3 * d.z
    life, watch = rng.weibull(1.3, n) * np.exp(-eta), rng.exponential(3, n)
    d["event"], d["exit"] = life < watch, np.ceil(20 * np.minimum(life, watch)) / 20
    d["entry"] = d.exit * rng.uniform(0, 0.5, n) * (d.g == "a")
    d["set"] = np.arange(n) // 6
    d["spread"] = rng.poisson(d.time * np.exp(1 + 0.6 * eta) * rng.gamma(3, 1 / 3, n))
    d["inflated"] = d["count"] * (rng.uniform(size=n) < 0.7)
    d["grade"] = np.digitize(2 * eta + rng.logistic(size=n), [-1, 0.5, 2])
    d["share"] = rng.beta(20 * expit(eta / 2), 20 * expit(-eta / 2))
    return d


def _times(model, **options):
    return lambda: model("exit ~ bt(x) + z", sample(), status="event", **options)


CASES = {
    "cox": _times(bctid.phreg, prob_weights="w", offset="time"),
    "cox-efron": _times(bctid.phreg, entry="entry", strata="g", ties="efron", freq_weights="f"),
    "matched": lambda: bctid.conditional_logit("binary ~ bt(x) + z", sample(), groups="set"),
    "matched-counts": lambda: bctid.conditional_logit("binary ~ bt(x) + z", sample(), groups="set", freq_weights="f"),
    **{
        dist: _times(bctid.survreg, dist=dist, entry="entry", freq_weights="f")
        for dist in ("weibull", "exponential", "lognormal", "loglogistic", "gompertz", "gengamma")
    },
    "negative-binomial": lambda: bctid.negativebinomial("spread ~ bt(x) + z", sample(), exposure="time"),
    "wrapped-ordered": lambda: bctid.wrap(OrderedModel, "grade ~ bt(x) + z", sample(), freq_weights="f"),
    "wrapped-beta": lambda: bctid.wrap(BetaModel, "share ~ bt(x) + z", sample()),
    "wrapped-inflated": lambda: bctid.wrap(sm.ZeroInflatedPoisson, "inflated ~ bt(x)", sample(), exposure="time"),
}

"""Models for the shared derivative test. CASES maps a name to a function that returns an unfitted model."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

import bctid

families, links = sm.families, sm.families.links


def sample(n=300, seed=3):
    """Covariates, weights, and a response of each kind that curves in x."""
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"x": rng.lognormal(1, 0.7, n), "v": rng.uniform(-2, 3, n), "z": rng.normal(size=n)})
    d["g"], d["cluster"] = rng.choice(list("abc"), n), rng.integers(0, 30, n)
    d["w"], d["f"], d["time"] = rng.uniform(0.5, 2, n), rng.integers(1, 4, n), rng.uniform(0.5, 2, n)
    d["dose"] = d.x * (rng.uniform(size=n) < 0.8)
    eta = 1.5 * np.sqrt(d.x) - 2.6 + 0.3 * d.z + 0.3 * (d.g == "b")
    d["y"] = 5 + 2 * eta + np.exp(0.6 * d.v) + rng.normal(0, 0.5, n)
    d["u"] = 6 / d.x + 0.3 * d.x**1.5 + rng.normal(0, 0.2, n)
    d["binary"] = (rng.uniform(size=n) < expit(1.5 * eta)) * 1
    d["count"] = rng.poisson(d.time * np.exp(1 + 0.6 * eta))
    d["positive"] = np.exp(1 + 0.4 * eta) * rng.gamma(20, 1 / 20, n)
    d["wins"] = rng.binomial(12, 0.1 + 0.6 * expit(eta))
    d["losses"] = 12 - d.wins
    d["low"], d["high"] = d.positive < 2, d.positive > 5
    d["seen"] = d.positive.clip(2, 5)
    d["lo"], d["hi"] = np.floor(d.positive), np.floor(d.positive).where(d.positive < 6) + 1
    return d


def _glm(formula, family, **options):
    return lambda: bctid.glm(formula, sample(), family=family, **options)


CASES = {
    "ols": lambda: bctid.ols("y ~ bt(x) + expo(v) + z + g", sample()),
    "ols-degree-2": lambda: bctid.ols("u ~ bt(x, degree=2)", sample(), freq_weights="f"),
    "ols-no-intercept": lambda: bctid.ols("positive ~ 0 + bt(x) + z", sample()),
    "ols-interaction": lambda: bctid.ols("y ~ bt(x) * g + bt(w, power=[0, 0])", sample()),
    "ols-zero": lambda: bctid.ols("y ~ bt(dose, zero=True) + I(dose == 0)", sample()),
    "wls": lambda: bctid.wls("y ~ bt(x, center=False, scale=10):g", sample(), weights="w", prob_weights="time"),
    "box-cox": lambda: bctid.wls("bc(positive) ~ bt(x) + z", sample(), weights="w", freq_weights="f"),
    "box-cox-rescaled": lambda: bctid.ols("bc(positive, shift=1, rescale=True) ~ 0 + x + w", sample()),
    "box-cox-fixed": lambda: bctid.ols("bc(positive, lmbda=0.5) ~ bt(x) + z", sample()),
    "tobit": lambda: bctid.wls("cens(seen, left=low, right=high) ~ bt(x) + z", sample(), weights="w"),
    "censored-box-cox": lambda: bctid.ols("bc(cens(seen, left=low, right=high)) ~ bt(x) + z", sample()),
    "interval-box-cox": lambda: bctid.ols("bc(interval(lo, hi)) ~ bt(x) + z", sample(), freq_weights="f"),
    "logit": lambda: bctid.logit("binary ~ bt(x) + z", sample(), freq_weights="f"),
    "probit": lambda: bctid.probit("binary ~ bt(x) + z", sample(), offset="w"),
    "poisson": lambda: bctid.poisson("count ~ bt(x) + g", sample(), exposure="time"),
    "cloglog": _glm("wins + losses ~ bt(x) + z", families.Binomial(links.CLogLog())),
    "loglog": _glm("wins + losses ~ bt(x) + z", families.Binomial(links.LogLog())),
    "cauchy": _glm("wins + losses ~ bt(x) + z", families.Binomial(links.Cauchy())),
    "log-binomial": _glm("wins + losses ~ bt(x) + z", families.Binomial(links.Log())),
    "gaussian": _glm("positive ~ bt(x) + z", families.Gaussian(), var_weights="w"),
    "gaussian-log": _glm("positive ~ bt(x) + z", families.Gaussian(links.Log())),
    "gamma": _glm("positive ~ bt(x) + z", families.Gamma(links.Log()), var_weights="w"),
    "inverse-gaussian": _glm("positive ~ bt(x) + z", families.InverseGaussian(links.Log())),
    "negative-binomial-family": _glm("count ~ bt(x) + z", families.NegativeBinomial(alpha=0.3)),
    "tweedie": _glm("count ~ bt(x) + z", families.Tweedie(var_power=1.4)),
}

"""The Yeo-Johnson and signed transformations, and formulas for sigma."""

import numpy as np

import bctid
from tests.cases.core import sample


def signed_sample():
    """`real` has both signs, and `spread` a sigma that follows x and g."""
    d = sample()
    noise = np.random.default_rng(8).normal(size=len(d))
    d["real"] = d.positive - 3
    d["cut"], d["floor"], d["ceiling"] = d.real.clip(-1, 2), d.lo - 3, d.hi - 3
    d["spread"] = (4 + np.sqrt(d.x) + 0.3 * d.z + 0.1 * d.x**0.7 * (1 + (d.g == "b")) * noise) ** 2
    d["short"] = d.spread.clip(lower=26)
    return d


def _ols(formula, **options):
    return lambda: bctid.ols(formula, signed_sample(), **options)


CASES = {
    "yeo-johnson": lambda: bctid.wls("yj(real) ~ bt(x) + z", signed_sample(), weights="w", freq_weights="f"),
    "yeo-johnson-negative": _ols("yj(real - 1) ~ bt(x) + z"),
    "yeo-johnson-no-intercept": _ols("yj(real + 1) ~ 0 + x + z"),
    "yeo-johnson-fixed": _ols("yj(real, lmbda=0.5) ~ bt(x) + z"),
    "yeo-johnson-censored": _ols("yj(cens(cut, left=low, right=high)) ~ bt(x) + z"),
    "yeo-johnson-interval": _ols("yj(interval(floor, ceiling)) ~ bt(x) + z"),
    "signed": _ols("bc(real, signed=True) ~ bt(x) + z", freq_weights="f"),
    "signed-negative": _ols("bc(-positive, signed=True) ~ bt(x) + z"),
    "signed-rescaled": _ols("bc(real, signed=True, shift=1, rescale=True) ~ 0 + x + z"),
    "signed-interval": _ols("bc(interval(floor + 1, ceiling + 1), signed=True) ~ bt(x) + z"),
    "sigma": _ols("spread ~ bt(x) + z + g", sigma="~ bt(x) + g"),
    "sigma-box-cox": lambda: bctid.wls("bc(spread) ~ bt(x) + z + g", signed_sample(), weights="w", sigma="~ 0 + g + x"),
    "sigma-censored": _ols("bc(cens(short, left=short <= 26)) ~ bt(x) + z + g", sigma="~ bt(x) + g", freq_weights="f"),
    "sigma-shared": _ols("yj(cens(cut, left=low)) ~ bt(x, power='lambda') + z", sigma="~ z"),
    "sigma-yeo-johnson": _ols("yj(interval(floor, ceiling)) ~ bt(x) + z", sigma="~ z"),
}

"""Box-Cox distributions, with enough spread that the truncation matters."""

import numpy as np
import pandas as pd

import bctid


def sample(dist, *tau, n=400):
    rng = np.random.default_rng(5)
    d = pd.DataFrame({"x": rng.lognormal(0, 0.7, n), "v": rng.uniform(-2, 2, n), "g": rng.choice(["a", "b"], n)})
    d["f"], d["w"] = rng.integers(1, 4, n), rng.uniform(0.5, 2, n)
    d["y"] = dist.rvs(np.exp(2 * np.sqrt(d.x)), np.exp(-1.5 + 0.15 * np.exp(0.8 * d.v)), 1.2, *tau, random_state=rng)
    return d


CASES = {
    "lms-bccg": lambda: bctid.lms("y ~ bt(x)", sample(bctid.bccg), sigma="~ expo(v)", nu="~ g", freq_weights="f"),
    "lms-bct": lambda: bctid.lms("y ~ bt(x) + g", sample(bctid.bct, 4), sigma="~ v", tau="~ g", dist="bct"),
    "lms-bcpe": lambda: bctid.lms("y ~ bt(x)", sample(bctid.bcpe, 5), sigma="~ v", dist="bcpe", prob_weights="w"),
    "lms-held": lambda: bctid.lms("y ~ bs(x, df=4)", sample(bctid.bct, 4), nu=1.2, tau=4, dist="bct"),
}

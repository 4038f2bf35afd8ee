"""Data and models for the tests of Dask frames, whose reference is the fit to the same rows in memory."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bctid

dd = pytest.importorskip("dask.dataframe")
STAND_INS = 600  # so that most rows are not among them


def simulated(n=4000, seed=1):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.lognormal(0, 0.6, n), "z": rng.uniform(1, 5, n), "v": rng.normal(size=n)})
    data["g"], data["w"], data["f"] = rng.choice(list("abc"), n), rng.uniform(0.5, 2, n), rng.integers(0, 4, n)
    data["site"], data["year"] = rng.integers(0, 150, n).astype(str), rng.integers(0, 40, n)
    eta = 2 * np.sqrt(data.x) + 1 / data.z + 0.1 * data.v + 0.2 * (data.g == "b") - 2.5
    data["y"] = eta + 0.2 * rng.normal(size=n)
    data["positive"] = np.exp(0.5 * data.y)
    data["nd"], data["result"] = data.positive < 0.8, np.maximum(data.positive, 0.8)
    data["yes"] = (rng.random(n) < 1 / (1 + np.exp(-3 * eta))).astype(int)
    data["hits"] = rng.binomial(data.f, 1 / (1 + np.exp(-2 * eta)))
    data["misses"], data["count"] = data.f - data.hits, rng.poisson(np.exp(1 + eta) * rng.gamma(5, 0.2, n))
    time = np.exp(eta) * rng.weibull(3, n)
    data["time"], data["died"], data["keep"] = np.minimum(time, 2.0), (time < 2.0).astype(int), data.v < 1.5
    data["entry"] = 0.3 * data.time * rng.random(n)
    data.loc[rng.choice(n, 40), "z"] = np.nan
    return data


def in_pieces(data, edges):
    """A Dask frame whose partitions start at these positions. Equal ones give an empty partition."""
    pieces = [data.iloc[start:stop] for start, stop in zip(edges, [*edges[1:], len(data)], strict=True)]
    return dd.from_map(lambda k: pieces[k], range(len(pieces)), meta=data.iloc[:0]).persist()


def split(data):
    """With an empty partition, and one of a single row."""
    return in_pieces(data, [0, len(data) // 8, len(data) // 8, len(data) // 8 + 1])


CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
_LOG = sm.families.links.Log()
# The function, the formula, the model's options, the fit's, and the column by which the rows are sorted.
MODELS = {
    "ols": (bctid.ols, "y ~ bt(x) + bt(z) + v + g", {}, {}, "x"),
    "box-cox": (bctid.ols, "bc(positive, rescale=True) ~ bt(x) + v", {"prob_weights": "w"}, {}, "positive"),
    "censored": (bctid.ols, "bc(cens(result, left=nd)) ~ bt(x) + g", {}, {}, "result"),
    "wls": (
        bctid.wls,
        "y ~ bt(x) * g",
        {"weights": "w", "freq_weights": "f", "subset": "keep"},
        {"cov_type": "HC3"},
        "g",
    ),
    "sigma": (bctid.ols, "yj(y) ~ bt(x)", {"sigma": "~ v"}, {}, "y"),
    "splines": (
        bctid.ols,
        "y ~ bs(x, df=5) + cr(z, df=3, constraints='center') + standardize(v):g",
        {"freq_weights": "f"},
        {"cov_type": "cluster", "cov_kwds": {"groups": ["site", "year"]}},
        "x",
    ),
    "smooth": (bctid.ols, "y ~ s(x) + v", {}, {"cov_type": "HC1"}, "x"),
    "logit": (bctid.logit, "yes ~ bt(x) + v", {}, CLUSTERED, "yes"),
    "probit": (bctid.probit, "yes ~ bt(x, power=0.5) + g", {}, {"cov_type": "HC2"}, "yes"),
    "poisson": (bctid.poisson, "count ~ bt(x) + v", {"exposure": "w"}, {}, "count"),
    "gamma": (bctid.glm, "positive ~ bt(x) + g", {"family": sm.families.Gamma(_LOG), "var_weights": "w"}, {}, "g"),
    "binomial": (bctid.glm, "hits + misses ~ bt(x)", {"family": sm.families.Binomial()}, {}, "f"),
    "negativebinomial": (bctid.negativebinomial, "count ~ bt(x) + g", {}, {}, "count"),
    "weibull": (bctid.survreg, "time ~ bt(x) + g", {"status": "died", "entry": "entry"}, {}, "died"),
    "gompertz": (bctid.survreg, "time ~ np.log(x)", {"status": "died", "dist": "gompertz"}, {}, "time"),
    "lms": (bctid.lms, "positive ~ bt(x) + bt(z) + v + g", {"sigma": "~ v"}, {}, "positive"),
}
ON_CLUSTER = ("censored", "wls", "logit", "negativebinomial", "weibull", "lms")  # the others run in this process


def halves(data):
    return in_pieces(data, [0, len(data) // 8])


def both_fits(name, cut=split):
    """In memory and on Dask, and the rows."""
    model, formula, options, fitting, order = MODELS[name]
    data = simulated().sort_values(order)
    return *(model(formula, rows, **options).fit(**fitting) for rows in (data, cut(data))), data


def assert_same_fit(found, expected):
    assert found.converged and found.nobs == expected.nobs and found.omitted == expected.omitted
    assert list(found.params.index) == list(expected.params.index)
    np.testing.assert_allclose((found.params - expected.params) / expected.bse, 0, atol=1e-3)
    np.testing.assert_allclose(found.bse, expected.bse, rtol=1e-4)
    np.testing.assert_allclose(found.llf, expected.llf, atol=1e-5, rtol=0)

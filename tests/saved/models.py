"""A small fit of each kind of model, on simulated rows, and the numbers by which a reloaded one is judged."""

import contextlib
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

import bctid

NEW = {
    "x": [1.5, 4.0, 7.5, None],
    "z": [-0.5, 0.1, 0.8, 0.0],
    "group": ["b", "a", "c", "a"],
    "site": ["north", "south", "north", "south"],
    "w": [1.0, 2.0, 0.5, 1.0],
    "shift": [0.1, 0.0, -0.1, 0.0],
    "y": [3.0, 6.0, 9.0, 5.0],
}


def rows(n=120):
    rng = np.random.default_rng(7)
    x, z = rng.uniform(0.3, 10, n).round(2), rng.normal(size=n).round(2)
    data = pd.DataFrame({"x": x, "z": z, "group": rng.choice(list("abc"), n), "w": rng.uniform(0.5, 2, n).round(2)})
    curve = 1.6 * np.sqrt(x) + 0.3 * z + 0.2 * (data.group == "b")
    data["y"] = ((1 + 0.4 * (curve + 0.3 * rng.normal(size=n))) ** 2.5).round(3)
    data["limited"], data["low"] = data.y.clip(lower=4.0), data.y < 4.0
    data["lo"], data["hi"] = np.floor(data.y), np.floor(data.y) + 1
    data["case"] = rng.uniform(size=n) < 1 / (1 + np.exp(5 - 1.5 * curve))
    data["wins"] = rng.binomial(8, 1 / (1 + np.exp(3 - curve)))
    data["losses"] = 8 - data.wins
    data["visits"] = rng.poisson(data.w * np.exp(0.7 * curve) * rng.gamma(5, 0.2, n))
    data["time"] = np.ceil(300 * np.exp(-0.8 * curve) * rng.weibull(1.5, n) * 2) / 2
    data["event"], data["start"] = rng.uniform(size=n) < 0.8, data.time * rng.uniform(0, 0.3, n)
    data["site"], data["firm"] = np.tile(["north", "south"], n // 2), np.arange(n) // 4
    data["shift"], data["copies"] = rng.normal(0, 0.1, n).round(2), rng.integers(1, 4, n)
    data.loc[5, "z"] = np.nan
    return data.set_axis(pd.date_range("2020-01-01", periods=n, name="day"))


CLUSTERS = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
_GAMMA = families.Gamma(families.links.Log())
_SITES, _SLOPE = {"site": "0 + C(site)"}, {"re_formula": "~ z", "offset": "shift"}
_SURVEY = {"cov_type": "survey", "cov_kwds": {"strata": "site", "psu": "firm"}}
_TIMES = {"status": "event", "entry": "start"}

# The entry function, the formula, its arguments, and those of `fit`.
MODELS = {
    "ols": ("ols", "y ~ bt(x) + cr(z, df=3, constraints='center') + C(group, Treatment('b'))", {}, CLUSTERS),
    "ols_terms": ("ols", "np.log(y) ~ bt(x, power=[0, 2]):site + expo(z) + I(w > limit) + standardize(w)", {}, {}),
    "ols_degree_two": ("ols", "I(y + 9 / x) ~ bt(x, degree=2) + z + I(2 * z)", {"freq_weights": "copies"}, {}),
    "wls": ("wls", "y ~ bt(x):site + site + te(cr(z, df=3), cc(w, df=3), constraints='center')", {"weights": "w"}, {}),
    "box_cox": ("ols", "bc(y) ~ bt(x) + bs(z, df=4) + group", {}, {}),
    "censored": ("ols", "bc(cens(limited, left=low)) ~ bt(x) + z", {}, {}),
    "interval": ("ols", "interval(lo, hi) ~ bt(x) + z", {}, {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}),
    "yeo_johnson": ("ols", "yj(I(y - 6)) ~ bt(x) + z", {}, {}),
    "signed": ("ols", "bc(I(y - 6.0005), signed=True) ~ bt(x) + z", {}, {}),
    "sigma": ("ols", "bc(cens(limited, left=low)) ~ bt(x) + z", {"sigma": "~ site + z"}, {}),
    "shared_lambda": ("ols", "bc(y) ~ bt(x, power='lambda') + z", {}, {}),
    "shared_power": ("ols", "I(y + 9 * w) ~ bt(x, power='theta') + bt(w, power='theta') + z", {}, {}),
    "product": ("ols", "I(y * w**2) ~ bt(x):bt(w) + z", {}, {}),
    "absorbed": ("ols", "bc(y) ~ bt(x) + z", {"absorb": "site"}, {"cov_type": "HC1"}),
    "glm": ("glm", "y ~ bt(x) + z", {"family": _GAMMA, "var_weights": "w"}, {}),
    "glm_binomial": ("glm", "wins + losses ~ bt(x) + z", {"family": families.Binomial(families.links.CLogLog())}, {}),
    "logit": ("logit", "case ~ bt(x) + z", {"prob_weights": "w"}, {}),
    "survey": ("logit", "case ~ bt(x) + z", {"prob_weights": "w"}, _SURVEY),
    "probit": ("probit", "case ~ bt(x) + z", {"offset": "shift"}, {}),
    "poisson": ("poisson", "visits ~ bt(x) + group", {"exposure": "w"}, {"cov_type": "HC1"}),
    "quasi": ("poisson", "visits ~ bt(x) + z", {"exposure": "w"}, {"scale": "X2"}),
    "panel": ("ols", "y ~ bt(x) + z", {}, {"cov_type": "hac-panel", "cov_kwds": {"groups": "firm", "maxlags": 1}}),
    "negativebinomial": ("negativebinomial", "visits ~ bt(x) + z", {"exposure": "w"}, {}),
    "phreg": ("phreg", "time ~ bt(x) + z + group", {**_TIMES, "strata": "site", "ties": "efron"}, CLUSTERS),
    "conditional_logit": ("conditional_logit", "case ~ bt(x) + z", {"groups": "firm"}, {}),
    "conditional_logit_counts": ("conditional_logit", "case ~ x + z", {"groups": "firm", "freq_weights": "copies"}, {}),
    "survreg": ("survreg", "time ~ bt(x) + z", _TIMES, {}),
    "survreg_gompertz": ("survreg", "time ~ bt(x) + z", {"status": "event", "dist": "gompertz"}, {}),
    "mixedlm": (
        "mixedlm",
        "bc(y * (5 + firm % 3)) ~ bt(x) + z",
        {"groups": "firm", "re_formula": "1", "vc_formula": _SITES},
        {},
    ),
    "mixedlm_censored": ("mixedlm", "bc(cens(limited, left=low)) ~ bt(x) + z", {"groups": "firm"}, {}),
    "mixedglm": (
        "mixedglm",
        "I(wins + firm % 3 * 4) + losses ~ bt(x) + z",
        {"groups": "firm", "family": families.Binomial(), **_SLOPE},
        {},
    ),
    "lms": ("lms", "y ~ bt(x) + bs(z, df=3)", {"sigma": "~ x"}, {}),
    "smooth": ("ols", "y ~ s(x, k=6, power='auto') + z", {}, {}),
    "smooth_by": ("poisson", "visits ~ s(x, k=5, df=2.5):site + z", {"exposure": "w"}, {}),
    "wrap_ordered": ("wrap", "I(wins // 3) ~ bt(x) + z", {"model_class": OrderedModel, "distr": "logit"}, {}),
    "wrap_beta": ("wrap", "I(y / 100) ~ bt(x) + z", {"model_class": BetaModel, "link": families.links.Probit()}, {}),
    "lms_bct": ("lms", "y ~ bs(x, df=4) + z", {"dist": "bct", "tau": 8.0}, {}),
}


def fit(name, data=None):
    function, formula, arguments, options = MODELS[name]
    data = rows() if data is None else data
    return getattr(bctid, function)(formula=formula, data=data, eval_env={"limit": 1.2}, **arguments).fit(**options)


@cache
def fitted(name):
    with pytest.warns(bctid.DataWarning) if name == "ols_degree_two" else contextlib.nullcontext():
        return fit(name)


def numbers(results, with_data):
    """Flat lists of floats, by name, from public methods alone."""
    new, kind = pd.DataFrame(NEW), type(results.model).__name__
    found = {name: getattr(results, name) for name in ("params", "bse", "pvalues", "llf", "nobs", "df_resid")}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(pseudo|quasi)-likelihood")
        found["aic"] = results.aic
    found["predict"], found["linear"] = results.predict(new), results.predict(new, which="linear")
    found["limits"] = results.get_prediction(new).summary_frame().iloc[:, :4]
    found["nonlinearity"] = results.nonlinearity()[["deviance", "statistic", "pvalue"]]
    for name in ("rsquared", "deviance", "pearson_chi2", "null_deviance", "llnull"):
        if hasattr(results, name):
            found[name] = getattr(results, name)
    if kind in ("OLS", "WLS"):
        found["mean"], found["quantile"] = results.predict(new, which="mean"), results.predict_quantile(new, 0.9)
    if kind in ("PHReg", "SurvReg"):
        found["survival"] = results.predict_survival(new, [5.0, 20.0])
        found["survival_limits"] = results.get_prediction(new, which="survival", time=20.0).summary_frame()
    if kind == "PHReg":
        found["baseline"] = results.baseline_cumulative_hazard[1][1]
    if kind.startswith("Mixed"):
        found["groups"] = results.get_prediction(new, level="group", groups=[0, 3, 7, 7]).summary_frame()
        found["effects"] = results.random_effects[3]
    if kind == "LMS":
        found["centiles"], found["zscores"] = results.centiles(new, [0.03, 0.97]), results.zscores(new)
    if with_data:
        found["resid"], found["loglike"] = results.resid.iloc[:10], results.model.loglike(results.params)
    return {name: np.asarray(value, dtype=float).ravel().tolist() for name, value in found.items()}

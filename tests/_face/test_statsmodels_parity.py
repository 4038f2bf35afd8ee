"""With no special term, bctid is statsmodels; where statsmodels' sandwiches fall short, it is R's."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import bctid
from tests.cases.core import sample
from tests.support import table

families, links = sm.families, sm.families.links
D = sample()
RIGHT = "x + C(g) * z + bs(v, df=4)"
MODELS = {
    "ols": ("ols", f"y ~ {RIGHT}", {}),
    "ols-no-intercept": ("ols", "y ~ 0 + x + I(z**2)", {}),
    "ols-dummies": ("ols", "y ~ 0 + g + center(x):C(f, Sum) + cr(v, df=3, constraints='center')", {}),
    "wls": ("wls", f"y ~ {RIGHT}", {"weights": D.w}),
    "logit": ("logit", f"binary ~ {RIGHT}", {"offset": D.w}),
    "probit": ("probit", f"binary ~ {RIGHT}", {}),
    "poisson": ("poisson", f"count ~ {RIGHT}", {"exposure": D.time, "offset": D.w / 5}),
    "gaussian": ("glm", "y ~ x + g", {"var_weights": D.w}),
    "gaussian-log": ("glm", "positive ~ x + g", {"family": families.Gaussian(links.Log())}),
    "binomial": ("glm", "wins + losses ~ x + g", {"family": families.Binomial(), "var_weights": D.w}),
    "proportion": ("glm", "I(wins / 12) ~ x + g", {"family": families.Binomial(links.Probit())}),
    "cloglog": ("glm", "wins + losses ~ z + g", {"family": families.Binomial(links.CLogLog())}),
    "loglog": ("glm", "binary ~ z + g", {"family": families.Binomial(links.LogLog())}),
    "cauchy": ("glm", "binary ~ z + g", {"family": families.Binomial(links.Cauchy())}),
    "poisson-sqrt": ("glm", "count ~ x + z", {"family": families.Poisson(links.Sqrt()), "var_weights": D.w}),
    "gamma": ("glm", "positive ~ v + z", {"family": families.Gamma(), "var_weights": D.w}),
    "gamma-log": ("glm", "positive ~ x + g", {"family": families.Gamma(links.Log()), "exposure": D.time}),
    "inverse-gaussian": ("glm", "positive ~ v + z", {"family": families.InverseGaussian()}),
    "negative-binomial": ("glm", "count ~ x + g", {"family": families.NegativeBinomial(alpha=0.4)}),
    "tweedie": ("glm", "positive ~ x + g", {"family": families.Tweedie(var_power=1.5, eql=True)}),
}
COVARIANCES = {
    "nonrobust": {},
    "HC0": {"cov_type": "HC0"},
    "cluster": {"cov_type": "cluster", "cov_kwds": {"groups": D.cluster.to_numpy()}},
    "two-way": {"cov_type": "cluster", "cov_kwds": {"groups": np.column_stack((D.cluster, np.arange(300) // 6))}},
    "HAC": {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}},
}


def reference(name, formula, arguments, data=D, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solver = {"glm": {"tol": 1e-14, "maxiter": 300, "tol_criterion": "params"}, "ols": {}, "wls": {}}
        return getattr(smf, name)(formula, data, **arguments).fit(**solver.get(name, {"disp": 0}), **options)


@pytest.mark.parametrize("covariance", COVARIANCES)
@pytest.mark.parametrize("case", MODELS)
def test_equals_statsmodels(case, covariance):
    name, formula, arguments = MODELS[case]
    ours = getattr(bctid, name)(formula, D, **arguments).fit(**COVARIANCES[covariance])
    theirs = reference(name, formula, arguments, **COVARIANCES[covariance])
    pd.testing.assert_series_equal(ours.params, theirs.params, rtol=1e-7)
    pd.testing.assert_series_equal(ours.bse, theirs.bse, rtol=1e-6)
    pd.testing.assert_frame_equal(ours.conf_int(), theirs.conf_int(), rtol=1e-5)
    pd.testing.assert_series_equal(ours.pvalues, theirs.pvalues, rtol=1e-4)
    np.testing.assert_allclose(ours.fittedvalues, theirs.fittedvalues, rtol=1e-6)
    assert (ours.llf, ours.aic) == pytest.approx((theirs.llf, theirs.aic), rel=1e-9)
    assert (ours.nobs, ours.df_resid, ours.df_model) == (theirs.nobs, theirs.df_resid, theirs.df_model)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "HC2", "HC3"])
@pytest.mark.parametrize("case", ["ols", "ols-no-intercept", "ols-dummies", "wls"])
def test_least_squares_statistics(case, cov_type):
    name, formula, arguments = MODELS[case]
    ours = getattr(bctid, name)(formula, D, **arguments).fit(cov_type=cov_type)
    theirs = reference(name, formula, arguments, cov_type=cov_type)
    pd.testing.assert_frame_equal(ours.cov_params(), theirs.cov_params(), rtol=1e-7)
    names = ["bic", "scale", "ssr", "rsquared", "rsquared_adj"]
    for attribute in names + ["fvalue", "f_pvalue"] * (case != "ols-dummies" or cov_type == "nonrobust"):
        assert getattr(ours, attribute) == pytest.approx(getattr(theirs, attribute), rel=1e-7), attribute
    np.testing.assert_allclose(ours.resid, theirs.resid, atol=1e-9)
    np.testing.assert_allclose(ours.predict(D.tail(7)), theirs.predict(D.tail(7)))


@pytest.mark.parametrize("case", ["binomial", "gamma-log", "negative-binomial"])
def test_glm_statistics(case):
    name, formula, arguments = MODELS[case]
    ours, theirs = bctid.glm(formula, D, **arguments).fit(), reference(name, formula, arguments)
    for attribute in (
        "deviance",
        "pearson_chi2",
        "scale",
        "null_deviance",
        "llnull",
        "resid_pearson",
        "resid_deviance",
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            expected = getattr(theirs, attribute)
        np.testing.assert_allclose(getattr(ours, attribute), expected, rtol=1e-6, err_msg=attribute)


@pytest.mark.parametrize("name", ["ols", "logit"])
def test_hypothesis_tests(name):
    formula = f"{'y' if name == 'ols' else 'binary'} ~ x + g + z"
    ours, theirs = getattr(bctid, name)(formula, D).fit(), reference(name, formula, {})
    pd.testing.assert_frame_equal(
        ours.t_test("x = 1, z = x").summary_frame(), theirs.t_test("x = 1, z = x").summary_frame()
    )
    assert ours.wald_test("x = 1, z").pvalue == pytest.approx(theirs.wald_test("x = 1, z", scalar=True).pvalue)
    assert ours.f_test("x = 1, z").fvalue == pytest.approx(theirs.f_test("x = 1, z").fvalue)
    np.testing.assert_allclose(ours.wald_test_terms().table, theirs.wald_test_terms(scalar=True).table.astype(float))
    pd.testing.assert_frame_equal(ours.t_test_pairwise("g").result_frame, theirs.t_test_pairwise("g").result_frame)
    smaller = reference(name, formula.replace("+ g", ""), {})
    assert ours.compare_lr_test(smaller)[::2] == pytest.approx((2 * (theirs.llf - smaller.llf), 2))


# From tests/reference/sandwich.R: sqrt(diag(vcovHC(fit, type))).
SANDWICH = {
    ("poisson", "HC1"): [0.237899032, 0.0268317663],
    ("poisson", "HC2"): [0.240138729, 0.0271904054],
    ("poisson", "HC3"): [0.243586199, 0.0276926743],
    ("probit", "HC1"): [0.0980023266, 0.0189109911, 0.102769884],
    ("probit", "HC2"): [0.0981515158, 0.018979691, 0.102803061],
    ("probit", "HC3"): [0.0985182184, 0.0190907003, 0.103062359],
    ("gamma", "HC1"): [0.107162271, 0.00728224397],
    ("gamma", "HC2"): [0.109490475, 0.00749227398],
    ("gamma", "HC3"): [0.115857442, 0.00798527719],
}


@pytest.mark.parametrize(("case", "cov_type"), SANDWICH)
def test_sandwiches_follow_r(case, cov_type):
    model = {
        "poisson": lambda: bctid.poisson("interlocks ~ np.log(assets)", table("ornstein")),
        "probit": lambda: bctid.probit("status ~ nodes + hormon", table("gbsg")),
        "gamma": lambda: bctid.glm("Volume ~ Girth", table("trees"), family=families.Gamma(links.Log())),
    }[case]()
    np.testing.assert_allclose(model.fit(cov_type=cov_type).bse, SANDWICH[case, cov_type], rtol=1e-6)

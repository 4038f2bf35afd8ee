"""absorb= gives the numbers of + C(), and says why where it cannot."""

import pickle
import tracemalloc
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.genmod import families

import bctid
from tests.support import reloaded


def panel(ids=8, years=9, seed=0):
    """Unbalanced, with effects that are correlated with the covariates."""
    rng, n = np.random.default_rng(seed), ids * years
    d = pd.DataFrame({"id": np.repeat([f"p{i:05}" for i in range(ids)], years), "year": np.tile(range(years), ids)})
    own, d["female"] = np.repeat(rng.normal(size=ids), years), np.repeat(np.arange(ids) % 2, years)
    d["x"], d["z"] = np.exp(0.8 * rng.normal(size=n) + 0.3 * own), rng.normal(size=n) + 0.5 * own
    d["g"], d["shift"], d["town"] = rng.choice(list("abc"), n), rng.choice(list("uvw"), n), rng.integers(15, size=n)
    eta = 2 * np.sqrt(d.x) + 0.3 * d.z + 0.5 * own + 0.2 * (d.g == "b") + 0.05 * (d.year - 4)
    d["y"], d["wage"] = eta + rng.normal(0, 0.4, n), (3 + 0.5 * eta + rng.normal(0, 0.25, n)) ** 2.5
    d["seen"] = d.wage.clip(lower=d.wage.quantile(0.15))
    d["count"], d["wins"] = rng.poisson(np.exp(0.7 * eta)), rng.binomial(60, special.expit(eta - 2.2))
    d["cost"], d["w"], d["f"] = rng.gamma(8, np.exp(0.4 * eta) / 8), rng.uniform(0.5, 2, n), rng.integers(1, 4, n)
    return d.sample(frac=0.9, random_state=1)


def clustered(groups):
    return {"cov_type": "cluster", "cov_kwds": {"groups": groups}}


D = panel()
NEW = D.iloc[:2]
RIGHT, GAMMA = " ~ bt(x) + z + g", families.Gamma(families.links.Log())
MODELS = {
    "ols": (bctid.ols, "y" + RIGHT, ["id"], {}, {}),
    "box_cox": (bctid.ols, "bc(wage)" + RIGHT, ["id"], {}, clustered("id")),
    "two_way": (bctid.ols, "bc(wage)" + RIGHT, ["shift", "id"], {}, clustered(["town", "year"])),
    "three_way": (
        bctid.wls,
        "yj(y)" + RIGHT,
        ["id", "year", "shift"],
        {"weights": "w", "freq_weights": "f"},
        {"cov_type": "HC3"},
    ),
    "censored": (bctid.ols, "bc(cens(seen, left=wage < seen))" + RIGHT, ["id"], {}, {}),
    "by_sex": (
        bctid.ols,
        "y ~ bt(x) + bt(x):female + z + g",
        ["id"],
        {},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}},
    ),
    "poisson": (bctid.poisson, "count" + RIGHT, ["id", "shift"], {"exposure": "w"}, {}),
    "gamma": (bctid.glm, "cost" + RIGHT, ["id"], {"family": GAMMA, "var_weights": "w"}, {"cov_type": "HC2"}),
    "inverse": (bctid.glm, "cost" + RIGHT, ["id"], {"family": families.Gamma(), "prob_weights": "w"}, {}),
    "probit": (
        bctid.glm,
        "wins + I(60 - wins)" + RIGHT,
        ["id"],
        {"family": families.Binomial(families.links.Probit())},
        {},
    ),
}
pytestmark = pytest.mark.filterwarnings("ignore::bctid.InferenceWarning", "ignore:The InversePower link")


@cache
def pair(name):
    function, formula, absorb, arguments, options = MODELS[name]
    dummies = formula + "".join(f" + C({factor})" for factor in absorb)
    return function(formula, D, absorb=absorb, **arguments).fit(**options), function(dummies, D, **arguments).fit(
        **options
    )


def assert_same(name, *reports, rtol=2e-5):
    ours, theirs = pair(name)
    for report in reports:
        found, expected = report(ours), report(theirs)
        if isinstance(found, pd.DataFrame | pd.Series):
            expected = expected.loc[found.index]
        assert np.isfinite(np.asarray(found, dtype=float)).all()
        assert_allclose(found, expected, rtol, 1e-7)


@pytest.mark.parametrize("name", MODELS)
def test_the_fit_and_its_predictions_are_those_of_dummies(name):
    names = pair(name)[0].params.index
    assert_same(
        name,
        lambda r: r.params,
        lambda r: r.cov_params()[names],
        lambda r: r.cov_params(joint=True)[names],
        lambda r: [r.llf, r.aic, r.bic, r.df_resid, r.df_model, r.scale],
        lambda r: r.resid_pearson if name != "censored" else r.resid,
        lambda r: r.get_prediction().summary_frame(),
        lambda r: r.get_prediction(NEW).summary_frame(),
        lambda r: r.get_prediction(average=True).summary_frame(),
        lambda r: r.effect("x", at=3, limits="wald"),
    )


@pytest.mark.parametrize("name", ["ols", "box_cox", "gamma"])
def test_the_tests_are_those_of_dummies(name):
    assert_same(name, lambda r: r.anova(), lambda r: r.nonlinearity(), lambda r: r.lack_of_fit(), rtol=1e-4)


@pytest.mark.parametrize("name", ["two_way", "probit"])
def test_margins_and_curves_are_those_of_dummies(name):
    assert_same(
        name,
        lambda r: r.get_margeff(method="eydx").summary_frame(),
        lambda r: r.get_margeff(at="mean").summary_frame(),
        lambda r: r.marginal_means("g").summary_frame(),
        lambda r: r.marginal_means("g").pairs(),
        lambda r: r.effect("z", at=1, atexog={"id": "p00003"}, limits="wald"),
        lambda r: r.partial("x", [1, 2]).drop(columns="x", errors="ignore"),
    )


def test_profile_limits_move_the_effects_as_dummies_would():
    assert_same("ols", lambda r: r.effect("x", at=3, limits="profile"))
    assert_same("poisson", lambda r: r.effect("x", at=3, which="mean", limits="profile"))
    assert_same(
        "two_way",
        lambda r: r.effect("x", at=3, limits="profile"),
        lambda r: r.lambda_tests(),
        lambda r: r.get_prediction(NEW.iloc[:1], which="mean").summary_frame(),
        lambda r: r.get_prediction(NEW, q=0.9).summary_frame(),
    )
    assert_same("box_cox", lambda r: r.get_prediction(which="mean", average=True).summary_frame(), rtol=1e-6)
    assert_same("censored", lambda r: r.upper_limit(NEW, kind="prediction", k=2))


def test_the_bootstrap_is_that_of_dummies():
    names = pair("ols")[0].params.index
    assert_same("ols", lambda r: r.bootstrap(4, rng=1, groups="id").params[names])


def test_a_linear_model_is_statsmodels():
    ours, theirs = (
        bctid.ols("y ~ x + z", D, absorb=["id", "year"]).fit(),
        smf.ols("y ~ 0 + id + C(year) + x + z", D).fit(),
    )
    assert_allclose(ours.absorbed["id"], theirs.params.filter(like="id["))
    assert_allclose(ours.absorbed["year"], [0, *theirs.params.filter(like="year")], atol=1e-12)
    for name in ("aic", "rsquared", "rsquared_adj", "fvalue", "f_pvalue", "ssr"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name))
    small = smf.ols("y ~ x + z", D).fit()
    assert_allclose(ours.compare_f_test(small), theirs.compare_f_test(small))
    assert bctid.ols("y ~ x", D).fit().absorbed is None


def test_the_effects_are_on_the_scale_of_the_coefficients():
    dummies = bctid.ols("bc(wage) ~ 0 + C(id) + bt(x) + z + g", D).fit().params.filter(like="C(id)")
    effects = pair("box_cox")[0].absorbed
    assert effects.index.tolist() == sorted(set(D.id))
    assert_allclose(effects, dummies, 1e-6)


def test_a_search_on_subsamples_finds_the_same_peak_in_little_memory():
    d = panel(4000, 4)
    d["count"] = d["count"].where(d.id > "p00100", 0)
    tracemalloc.start()
    fit = bctid.poisson("count ~ bt(x) + z", d, absorb="id").fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(d) * 4000 / 20
    # Given each level's total, the counts are multinomial, and that likelihood has the same peak.
    power, slope = fit.params["bt(x).power"], fit.params["bt(x)"]
    rate = np.exp(slope * d.x**power + fit.params["z"] * d.z)
    resid = d["count"] - rate / rate.groupby(d.id).transform("sum") * d["count"].groupby(d.id).transform("sum")
    assert_allclose(resid @ np.column_stack((d.x**power, d.x**power * np.log(d.x), d.z)), 0, atol=1e-3)
    assert power == pytest.approx(0.5, abs=3 * fit.bse["bt(x).power"])


@pytest.mark.parametrize("name", ["ols", "box_cox", "two_way", "gamma"])
def test_saving(name):
    fit = pair(name)[0]
    expected, bare = fit.get_prediction(NEW).summary_frame(), reloaded(fit, remove_data=True)
    for again in (reloaded(fit), pickle.loads(pickle.dumps(fit)), *([] if name == "two_way" else [bare])):
        assert_allclose(again.get_prediction(NEW).summary_frame(), expected, 1e-8)
    assert_allclose(bare.predict(NEW), fit.predict(NEW))
    assert (bare.aic, bare.df_resid) == (fit.aic, fit.df_resid)
    if name == "two_way":
        with pytest.raises(ValueError, match=r"several absorbed factors.*remove_data=False"):
            bare.get_prediction(NEW)


def test_an_absorbed_covariate_is_named():
    d = D.assign(age=D.year + 3 * D.id.str[1:].astype(int))
    with pytest.warns(bctid.DataWarning, match="absorbed by the effects of id and year: female, age"):
        fit = bctid.ols("y ~ z + female + age", d, absorb=["id", "year"]).fit()
    assert fit.llf == pytest.approx(smf.ols("y ~ z + id + C(year)", d).fit().llf)
    with pytest.warns(bctid.InferenceWarning, match="constant within each level of id"):
        assert fit.effect("female").estimate.isna().all()
    for results in (fit, reloaded(fit, remove_data=True)):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            results.predict(d)
        with pytest.warns(bctid.InferenceWarning, match="ignores its age"):
            results.predict(d.assign(age=d.age + 1))


@pytest.mark.parametrize(
    ("function", "response", "column", "value"),
    [
        (bctid.poisson, "count", "count", 0),
        (bctid.logit, "I(count % 2)", "count", 1),
        (bctid.probit, "I(count % 2)", "count", 0),
        (bctid.ols, "cens(seen, left=wage < seen)", "wage", 0.0),
    ],
)
def test_levels_without_information_are_counted(function, response, column, value):
    lost = D.id.isin(["p00000", "p00005"])
    d = D.assign(**{column: D[column].mask(lost, value)})
    fit, rest = function(f"{response} ~ z", d, absorb="id").fit(), function(f"{response} ~ z + id", d[~lost]).fit()
    assert f"2 of the 8 levels of id, with {lost.sum()} of" in " ".join(str(fit.summary()).split())
    assert (fit.llf, fit.df_resid, fit.bse["z"]) == pytest.approx((rest.llf, rest.df_resid, rest.bse["z"]))
    assert fit.absorbed.index[fit.absorbed.isna()].tolist() == ["p00000", "p00005"]
    with pytest.warns(bctid.InferenceWarning, match="a level was left out"):
        assert fit.predict(d).isna().equals(lost)


def test_effects_that_only_two_factors_together_send_to_infinity():
    d = pd.DataFrame({"a": [0, 0, 1] * 6, "b": [0, 1, 1] * 6, "z": np.sin(np.arange(18))})
    d["count"] = np.where(d.a == d.b, 2 + np.arange(18) % 4, 0)
    with pytest.warns(bctid.ConvergenceWarning, match="no finite estimate. They rest on 6 rows"):
        fit = bctid.poisson("count ~ z", d, absorb=["a", "b"]).fit()
    assert fit.params["z"] == pytest.approx(smf.poisson("count ~ z + a", d[d.a == d.b]).fit(disp=0).params["z"])


def test_biased_effects_name_the_mixed_model():
    d = panel(60, 4)
    with pytest.warns(bctid.InferenceWarning, match=r"biased away from 0.*mixedglm\(groups='id'\)"):
        bctid.logit("I(count % 2) ~ z", d, absorb="id").fit()
    with pytest.warns(bctid.InferenceWarning, match=r"sigma is likely.*mixedlm\(groups='id'\)"):
        bctid.ols("cens(seen, left=wage < seen) ~ z", d, absorb="id").fit()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        bctid.poisson("count ~ z", d, absorb="id").fit()


def test_nested_factors_count_once_and_predict_only_what_is_connected():
    d = D.assign(region=D.id < "p00003")
    fit, alone = (bctid.ols("y ~ z", d, absorb=absorb).fit() for absorb in (["region", "id"], "id"))
    assert (fit.df_resid, fit.aic) == pytest.approx((alone.df_resid, alone.aic))
    assert_allclose(fit.get_prediction(d).se, alone.get_prediction(d).se)
    with pytest.warns(bctid.InferenceWarning, match="no fitted rows connect"):
        assert fit.predict(d.assign(region=True)).isna().equals(~d.region)


def test_labels_are_read_as_those_of_a_factor():
    d = D.assign(**{"the id": D.id.mask(D.z > 1)})
    fit = bctid.ols("y ~ z", d, absorb="the id").fit()
    assert fit.nobs == (D.z <= 1).sum()
    assert fit.predict(d).isna().equals(D.z > 1)
    with pytest.raises(ValueError, match="unseen level 'new'"):
        fit.predict(d.assign(**{"the id": "new"}))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bctid.ols("y ~ z", D, absorb="idd"), "absorb: There is no column 'idd'.*Did you mean 'id'"),
        (lambda: bctid.ols("y ~ z", D, absorb="id + year"), "no formula"),
        (lambda: bctid.ols("y ~ z", D, absorb=D.id), "column's name"),
        (lambda: bctid.ols("y ~ z", D, absorb=["id", "id"]), "twice"),
        (lambda: bctid.ols("y ~ z", D, absorb="w"), "Too few rows.*effects of w"),
        (lambda: bctid.ols("y ~ z", D, absorb="id", sigma="~ z"), r"sigma=.*C\(id\)"),
        (lambda: bctid.logit("female ~ z", D, absorb="id"), "No level of id has a finite effect"),
        (lambda: bctid.glm("I(z > 0) ~ x", D, family=families.Binomial(families.links.Log()), absorb="id"), "link"),
        (lambda: bctid.phreg("wage ~ z", D, absorb="id"), "strata="),
        (lambda: pair("ols")[0].aux_results, r"Use C\(\)"),
        (lambda: pair("ols")[0].model.exog, r"Use C\(\)"),
        (lambda: pair("ols")[0].marginal_means("id"), "constant within each level of id"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError, AttributeError), match=message):
        call()


@pytest.mark.parametrize("level", ["a", "b"])
@pytest.mark.parametrize("share", [0.3, 0.7])
def test_separation_names_the_rows_that_are_separated(level, share):
    d = panel()
    is_lost = d.year < 9 * share
    d = d.assign(g=np.where(is_lost, level, "b" if level == "a" else "a"), count=(d["count"] + 1) * ~is_lost)
    with pytest.warns(bctid.ConvergenceWarning, match=f"It rests on the rows where g is '{level}', and their counts"):
        bctid.poisson("count ~ g + z", d, absorb="id").fit()

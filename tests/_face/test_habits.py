"""statsmodels' calls and members, with and without special terms."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import bctid
from bctid import InferenceWarning
from tests.cases.core import sample
from tests.support import reloaded

D = sample().assign(unit=np.arange(300) // 30, year=np.arange(300) % 30)
D["spread"] = np.random.default_rng(0).poisson(np.exp(0.5 + D.x**0.5) * np.random.default_rng(1).gamma(8, 1 / 8, 300))
POISSON, BINOMIAL = sm.families.Poisson(), sm.families.Binomial()
CURVED = {
    "box-cox": lambda: bctid.ols("bc(positive) ~ bt(x) + z", D),
    "smooth": lambda: bctid.ols("y ~ s(x) + v", D),
    "absorbed": lambda: bctid.poisson("count ~ bt(x)", D, absorb="unit"),
    "cox": lambda: bctid.phreg("positive ~ bt(x) + z", D, "binary"),
    "mixed": lambda: bctid.mixedlm("y ~ bt(x) + v", D.assign(y=D.y + D.cluster % 3), groups="cluster"),
}


@pytest.mark.parametrize("case", CURVED)
def test_another_covariance_is_that_of_another_fit(case):
    plain = CURVED[case]().fit()
    before, other = plain.bse, plain.get_robustcov_results("cluster", use_t=True, groups="cluster")
    refit = CURVED[case]().fit(cov_type="cluster", cov_kwds={"groups": "cluster"}, use_t=True)
    assert_allclose(other.effect("x", at=[2, 6], ref=1), refit.effect("x", at=[2, 6], ref=1), rtol=1e-6)
    assert str(other.summary()) == str(refit.summary())
    assert_allclose(plain.HC1_se, CURVED[case]().fit(cov_type="HC1").bse, rtol=1e-6)
    assert_allclose(refit.normalized_cov_params, plain.normalized_cov_params, rtol=1e-6, atol=1e-12)
    assert plain.bse.equals(before)


def test_another_covariance_has_its_own_cautions():
    with pytest.warns(InferenceWarning, match="only 3 clusters"):
        few = bctid.ols("y ~ x", D).fit().get_robustcov_results("cluster", groups="g")
    assert "clusters" not in str(few.get_robustcov_results("HC3").summary())
    with pytest.warns(bctid.ConvergenceWarning):
        stopped = bctid.poisson("count ~ bt(x)", D).fit(maxiter=0)
    assert not stopped.get_robustcov_results("HC0").converged


PANELS = [
    ("hac-panel", {"groups": D.unit}),
    ("hac-panel", {"time": D.year, "use_correction": "cluster"}),
    ("nw-panel", {"groups": D.unit, "time": D.year, "use_correction": False, "kernel": "uniform"}),
    ("hac-groupsum", {"time": D.year.to_numpy()}),
    ("hac-groupsum", {"time": D.year.to_numpy(), "use_correction": "hac"}),
]


@pytest.mark.parametrize(("cov_type", "keywords"), PANELS)
@pytest.mark.parametrize("name", ["ols", "poisson"])
def test_panel_errors_equal_statsmodels(name, cov_type, keywords):
    options = {"cov_type": cov_type, "cov_kwds": {"maxlags": 3, **keywords}}
    ours = getattr(bctid, name)("count ~ x + z", D).fit(**options)
    theirs = getattr(smf, name)("count ~ x + z", D).fit(**options, **({} if name == "ols" else {"disp": 0}))
    assert_allclose(ours.bse, theirs.bse, rtol=1e-6)
    assert_allclose(ours.pvalues, theirs.pvalues, rtol=1e-4)
    curved = getattr(bctid, name)("count ~ bt(x) + z", D).fit(**options)
    assert curved.bse["bt(x).power"] == pytest.approx(curved.aux_results.bse["bt(x).aux"], rel=1e-5)


@pytest.mark.parametrize(("cov_type", "keywords"), PANELS[::3])
def test_linearity_keeps_a_panel_covariance(cov_type, keywords):
    options = {"cov_type": cov_type, "cov_kwds": {"maxlags": 2, **keywords}}
    found = bctid.linearity(smf.ols("y ~ x", D).fit(**options))
    assert found.pvalue["x"] == pytest.approx(bctid.ols("y ~ bt(x)", D).fit(**options).nonlinearity().pvalue.iloc[0])


def test_panel_errors_follow_the_times_through_gaps_and_any_order():
    d = D.sample(250, random_state=0).assign(year=lambda d: pd.to_datetime((1990 + d.year).astype(str)))
    keywords = {"groups": "unit", "time": "year", "maxlags": 2, "use_correction": False}
    fit = bctid.ols("y ~ bt(x)", d).fit(cov_type="hac-panel", cov_kwds=keywords)
    influence = np.linalg.pinv(fit.model.exog) * fit.resid.to_numpy()
    lags, same = (np.subtract.outer(*[column.to_numpy()] * 2) for column in (d.year.dt.year, d.unit))
    weights = np.maximum(1 - np.abs(lags) / 3, 0) * (same == 0)
    assert_allclose(fit.cov_params(), influence @ weights @ influence.T, rtol=1e-6)
    pd.testing.assert_frame_equal(reloaded(fit).anova(), fit.anova())
    assert reloaded(fit, remove_data=True).bse.equals(fit.bse)
    with pytest.raises(ValueError, match="no gaps"):
        _ = fit.aux_results


@pytest.mark.parametrize(("cov_type", "keywords"), PANELS[::3])
def test_panel_errors_with_absorbed_units(cov_type, keywords):
    options = {"cov_type": cov_type, "cov_kwds": {"maxlags": 2, **keywords}}
    absorbed = bctid.ols("y ~ bt(x)", D, absorb="unit").fit(**options)
    listed = bctid.ols("y ~ bt(x) + C(unit)", D).fit(**options)
    frames = (fit.get_prediction(D.head(3)).summary_frame() for fit in (absorbed, listed))
    assert_allclose(*frames, rtol=1e-5)


@pytest.mark.parametrize(
    ("cov_type", "keywords", "message"),
    [
        ("hac-panel", {}, "each row's unit"),
        ("hac-panel", {"groups": "unit", "time": "f"}, "same unit and time"),
        ("hac-panel", {"groups": "unit", "maxlags": 31}, "only 30"),
        ("hac-groupsum", {}, "each row's period"),
        ("hac-groupsum", {"time": "g"}, "not text"),
        ("hac-groupsum", {"time": D.year.where(D.index != 7)}, "missing in row 7"),
        ("hac-groupsum", {"time": "year", "use_correction": "yes"}, "use_correction must"),
    ],
)
def test_bad_panels(cov_type, keywords, message):
    with pytest.raises(ValueError, match=message):
        bctid.ols("y ~ x", D).fit(cov_type=cov_type, cov_kwds={"maxlags": 2, **keywords})


@pytest.mark.parametrize("scale", ["X2", "dev", 2.5])
@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("spread ~ x + g", POISSON),
        ("wins + losses ~ z", BINOMIAL),
        ("positive ~ z", sm.families.Gamma(sm.families.links.Log())),
        ("y ~ z", None),
    ],
)
def test_scales_equal_statsmodels(formula, family, scale):
    model = bctid.glm(formula, D, family=family)
    ours, theirs = model.fit(scale=scale), smf.glm(formula, D, family=family).fit(scale=scale, tol=1e-13)
    if family is BINOMIAL and scale == "X2":  # statsmodels' own estimate forgets the trials
        theirs = theirs.model.fit(scale=theirs.pearson_chi2 / theirs.df_resid)
    assert ours.scale == pytest.approx(theirs.scale)
    assert_allclose(ours.conf_int(), theirs.conf_int(), rtol=1e-5)
    assert model.fit().scale == pytest.approx(smf.glm(formula, D, family=family).fit().scale)


@pytest.fixture(scope="module")
def counts():
    model = bctid.glm("spread ~ bt(x) + g", D, family=POISSON)
    return model.fit(), model.fit(scale="X2")


def test_quasi_likelihood_reaches_errors_tests_and_profiles(counts):
    plain, quasi = counts
    scale = plain.pearson_chi2 / plain.df_resid
    assert quasi.scale == pytest.approx(scale) and scale > 2
    assert_allclose(quasi.bse, plain.bse * np.sqrt(scale), rtol=1e-6)
    assert_allclose(quasi.aux_results.bse["bt(x).aux"], quasi.bse["bt(x).power"], rtol=1e-5)

    def drop(formula):
        return (smf.glm(formula, D, family=POISSON).fit().deviance - plain.deviance) / scale

    assert quasi.anova().pvalue["g"] == pytest.approx(stats.f.sf(drop_g(quasi) / 2, 2, quasi.df_resid), rel=1e-5)
    assert quasi.nonlinearity().pvalue.iloc[0] == pytest.approx(stats.f.sf(drop("spread ~ x + g"), 1, quasi.df_resid))
    for power in quasi.conf_int(method="profile").loc["bt(x).power"]:
        assert drop(f"spread ~ I(x ** {power}) + g") == pytest.approx(stats.chi2.isf(0.05, 1), rel=1e-4)
    for smaller in (
        bctid.poisson("spread ~ x + g", D).fit(),
        smf.glm("spread ~ x + g", D, family=POISSON).fit(scale="X2"),
    ):
        assert quasi.compare_lr_test(smaller)[0] == pytest.approx(drop("spread ~ x + g"))


def drop_g(quasi):
    return (bctid.poisson("spread ~ bt(x)", D).fit().deviance - quasi.deviance) / quasi.scale


@pytest.mark.parametrize("limits", ["wald", "profile"])
def test_quasi_likelihood_reaches_effects(counts, limits):
    plain, quasi = counts
    wider = 2 * stats.norm.sf(stats.norm.isf(0.025) * np.sqrt(quasi.scale))
    ours, expected = quasi.effect("x", 6, 2, limits=limits), plain.effect("x", 6, 2, limits=limits, alpha=wider)
    assert_allclose(ours[["lower", "upper"]], expected[["lower", "upper"]], rtol=1e-3)
    assert_allclose(quasi.get_prediction(D[:3]).se, plain.get_prediction(D[:3]).se * np.sqrt(quasi.scale), rtol=1e-6)
    assert_allclose(quasi.predict(which="var"), quasi.scale * quasi.mu)


def test_quasi_likelihood_is_saved(counts):
    quasi = counts[1]
    for again in (reloaded(quasi), pickle.loads(pickle.dumps(quasi))):
        pd.testing.assert_frame_equal(again.conf_int(method="profile"), quasi.conf_int(method="profile"), rtol=1e-5)
    assert str(reloaded(quasi, remove_data=True).summary()) == str(quasi.summary())
    assert "Quasi-Poisson" in str(quasi.summary())


def test_quasi_likelihood_has_no_distribution_and_no_aic(counts):
    plain, quasi = counts
    for call in (quasi.get_distribution, quasi.predict_quantile, lambda: quasi.predict(which="prob")):
        with pytest.raises(ValueError, match="no distribution"):
            call()
    with pytest.warns(InferenceWarning, match="qaic"):
        _ = quasi.aic
    assert quasi.info_criteria("qaic", scale=2.0) == pytest.approx(-plain.llf + 2 * 5)
    with pytest.raises(ValueError, match="scale must be"):
        plain.model.fit(scale=-1)
    with pytest.raises(TypeError, match="scale= is for glm"):
        bctid.ols("y ~ x", D).fit(scale="X2")


@pytest.mark.parametrize("options", [{}, {"cov_type": "survey", "cov_kwds": {"psu": "cluster"}}])
def test_sampled_rows_have_only_a_design_based_criterion(options):
    fit = bctid.logit("binary ~ bt(x) + z", D, prob_weights="w").fit(**options)
    for name in ("aic", "bic", "bic_llf", "llr_pvalue"):
        with pytest.warns(InferenceWarning, match="pseudo-likelihood"):
            getattr(fit, name)
    text = str(reloaded(fit, remove_data=True).summary())
    assert "pseudo-likelihood" in text and "AIC:" not in text and "BIC:" not in text
    mean, design = fit.predict().to_numpy(), fit.model.exog
    information = design.T * (mean * (1 - mean) * D.w / D.w.mean()).to_numpy() @ design
    expected = -2 * fit.llf + 2 * np.trace(information @ fit.cov_params())
    assert fit.info_criteria("tic") == pytest.approx(expected, abs=1e-4)


def test_criteria_count_powers_and_lambda():
    fit = CURVED["box-cox"]().fit()
    assert fit.info_criteria("aicc", 1) == pytest.approx(-2 * fit.llf + 2 * 6 * 300 / (300 - 6 - 1))
    with pytest.raises(ValueError, match="crit must be"):
        fit.info_criteria("cp")


@pytest.mark.parametrize("name", ["poisson", "negativebinomial"])
def test_probabilities_and_variances(name):
    start = getattr(bctid, name)("spread ~ x", D, exposure=D.time).fit().params.round(2).to_numpy()
    ours, theirs = (
        getattr(each, name)("spread ~ x", D, exposure=D.time).fit(start, method="newton", disp=0)
        for each in (bctid, smf)
    )
    assert_allclose(ours.predict(which="prob"), theirs.predict(which="prob"), rtol=1e-5, atol=1e-12)
    assert_allclose(ours.predict(which="var"), theirs.get_distribution().var(), rtol=1e-6)
    curved, new = getattr(bctid, name)("spread ~ bt(x)", D).fit(), pd.DataFrame({"x": [1, np.nan, 4]}, list("abc"))
    chances = curved.predict(new, "prob", y_values=range(200))
    pd.testing.assert_series_equal(chances @ np.arange(200), curved.predict(new), check_names=False)
    with pytest.raises(ValueError, match="predict alone"):
        curved.get_prediction(which="prob")


def test_the_score_test_allows_for_the_power():
    fit = bctid.poisson("count ~ bt(x) + z", D, exposure="time").fit()
    extra, design, mean = (D.x > 4).to_numpy(float), fit.model.exog, fit.predict().to_numpy()
    rest = extra - design @ np.linalg.solve(design.T * mean @ design, design.T * mean @ extra)
    expected = (extra @ (D["count"] - mean)) ** 2 / (mean @ rest**2)
    assert np.ravel(fit.score_test(exog_extra=extra[:, None])[0])[0] == pytest.approx(expected, rel=1e-5)
    with pytest.raises(ValueError, match="without its penalty"):
        bctid.poisson("count ~ s(x)", D).fit().score_test(exog_extra=extra[:, None])


def test_weighted_rows_are_counted_in_the_table():
    weighted = bctid.logit("binary ~ bt(x)", D, freq_weights="f").fit()
    repeated = D.loc[D.index.repeat(D.f)]
    assert_allclose(
        weighted.pred_table(0.4), pd.crosstab(repeated.binary.array, weighted.predict(repeated).array > 0.4)
    )


def test_positional_arguments_and_per_row_attributes():
    keep = D.x > 2
    for name in ("ols", "wls", "glm", "logit", "probit", "poisson"):
        assert getattr(bctid, name)("binary ~ z", D, keep).fit().nobs == keep.sum()
    model = bctid.wls("y ~ bt(x)", D, keep, weights="w")
    model.weights[:] = 0
    assert_allclose(model.weights, D.w[keep])
    assert_allclose(bctid.negativebinomial("spread ~ z", D, keep, exposure="time").exposure, np.log(D.time[keep]))
    assert (
        bctid.survreg("positive ~ z", D, "binary").fit().llf
        == bctid.survreg("positive ~ z", D, status="binary").fit().llf
    )


def test_cox_groups_are_clusters():
    ours = bctid.phreg("positive ~ x + z", D, D.binary).fit(groups="cluster")
    rows = D[D.positive >= D.positive[D.binary == 1].min()]  # statsmodels gives NaN for a row that is never at risk
    assert_allclose(
        ours.bse, smf.phreg("positive ~ x + z", rows, rows.binary.values).fit(groups=rows.cluster).bse, rtol=1e-6
    )
    with pytest.raises(TypeError, match="one or the other"):
        ours.model.fit(groups="cluster", cov_type="HC0")


def test_cox_distributions_and_baselines_by_stratum():
    fit = bctid.phreg("positive ~ bt(x)", D, "binary", strata="g").fit()
    at = np.array([fit.baseline_cumulative_hazard_function[g](time) for g, time in zip(D.g, D.positive, strict=True)])
    assert_allclose(at * fit.predict(which="hr"), D.binary - fit.martingale_residuals, atol=1e-9)
    expected = fit.aux_results.get_distribution().mean()  # NaN for a row that is never at risk
    assert_allclose(fit.get_distribution().mean()[expected > 0], expected[expected > 0], rtol=1e-6)


def test_solvers_are_accepted_and_other_estimators_refused():
    model = bctid.logit("binary ~ bt(x)", D)
    assert model.fit(method="bfgs").params.equals(model.fit().params)
    with pytest.raises(ValueError, match="one solver"):
        model.fit(method="l1")
    with pytest.raises(TypeError, match="no argument 'gtol'"):
        model.fit(gtol=1e-3)
    assert bctid.negativebinomial("spread ~ x", D, loglike_method="nb2").fit().converged
    with pytest.raises(ValueError, match="NegativeBinomialP"):
        bctid.negativebinomial("spread ~ x", D, loglike_method="nb1")


def test_missing_names_say_what_to_use():
    for name in dir(smf):
        if callable(getattr(smf, name)) and not name.startswith("_") and name not in bctid.__all__:
            with pytest.raises(AttributeError, match=r"\. (Use|Write|For) "):
                getattr(bctid, name)
    with pytest.raises(AttributeError, match="aux_results"):
        _ = bctid.wrap(sm.GeneralizedPoisson, "spread ~ x", D).fit().llr
    with pytest.raises(AttributeError, match="without its penalty"):  # a property keeps its own message
        _ = CURVED["smooth"]().fit().aux_results


def test_documented_differences():
    d = D.assign(flag=D.binary == 1, level=D.f.astype(object))
    ours, theirs = (each.glm("flag ~ z", d, family=BINOMIAL).fit() for each in (bctid, smf))
    assert_allclose(ours.params, -theirs.params, rtol=1e-6)
    assert_allclose(bctid.ols("y ~ C(level)", d).fit().params, smf.ols("y ~ level", d).fit().params)
    assert_allclose(bctid.ols("y ~ level", d).fit().params, smf.ols("y ~ f", d).fit().params)
    ours, theirs = (each.glm("wins + losses ~ z", d, family=BINOMIAL).fit() for each in (bctid, smf))
    assert_allclose(12 * ours.resid_response, theirs.resid_response, atol=1e-7)
    assert_allclose(ours.model.information(ours.params), -theirs.model.information(theirs.params), rtol=1e-6)

    def slope(library, depth):
        q = 10 * d.z  # noqa: F841
        return library.ols("y ~ q", d, eval_env=depth).fit().params["q"]

    q = d.z  # noqa: F841
    assert [slope(bctid, 0), slope(bctid, 1)] == pytest.approx([slope(smf, 1), slope(smf, 2)])


def test_least_squares_members_with_special_terms():
    fit = bctid.wls("bc(positive) ~ bt(x) + z", D, weights="w", freq_weights="f").fit()
    for name in ("mse_model", "mse_total", "uncentered_tss", "eigenvals", "condition_number"):
        assert_allclose(getattr(fit, name), getattr(fit.aux_results, name), rtol=1e-6, err_msg=name)
    plain = bctid.ols("y ~ x + z", D).fit()
    for call in (lambda: fit.compare_lm_test(plain), lambda: plain.compare_lm_test(fit), lambda: fit.conf_int_el(1)):
        with pytest.raises(ValueError, match="allows for no estimated power"):
            call()


def test_a_slim_summary_keeps_the_estimates_and_the_notes():
    fit = CURVED["box-cox"]().fit()
    whole, slim = fit.summary(), fit.summary(slim=True)
    assert "AIC" in str(whole) and "AIC" not in str(slim) and "R-squared" in str(slim)
    assert str(slim).partition("coef")[2].split() == str(whole).partition("coef")[2].split()


def test_quasi_likelihood_reaches_selection():
    d = D.assign(spread=20 * D.spread)  # as a Poisson count, each row then seems to say twenty times as much
    assert bctid.select_terms(bctid.poisson, "spread ~ x + w", d).powers["w"]
    chosen = bctid.select_terms(bctid.poisson, "spread ~ x + w", d, scale="X2")
    assert chosen.powers == bctid.select_terms(bctid.poisson, "spread ~ x + w", D, scale="X2").powers
    assert chosen.powers["w"] == () and chosen.results.scale > 20
    with pytest.raises(ValueError, match="criterion='pvalue'"):
        bctid.select_terms(bctid.poisson, "spread ~ x", d, scale="X2", criterion="aic")

"""Numbers that would be misread without a warning, and the members that statsmodels' tools read."""

import signal
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.outliers_influence import reset_ramsey, variance_inflation_factor

import bctid
from tests.support import differentiate, table


@pytest.fixture(scope="module")
def gbsg():
    return table("gbsg").assign(grade=lambda d: 1 + d.age % 3)


def test_exog_is_the_auxiliary_design_in_the_parameters_order():
    d = table("prestige")
    fit = bctid.ols("prestige ~ bt(income, center=False) + education + women", d).fit()
    b, p = fit.params[["bt(income)", "bt(income).power"]]
    expected = np.column_stack((np.ones(len(d)), d.income**p, b * d.income**p * np.log(d.income), d.education, d.women))
    assert fit.model.exog_names == ["Intercept", "bt(income)", "bt(income).power", "education", "women"]
    assert_allclose(fit.model.exog, expected)
    assert_allclose(bctid.ols(fit.model.formula, d).exog, expected)
    assert variance_inflation_factor(fit.model.exog, 3) == pytest.approx(variance_inflation_factor(expected, 3))


def test_exog_keeps_the_formulas_order_with_a_fixed_power():
    d = table("trees")
    model = bctid.ols("Volume ~ bt(Girth, power=2, center=False) + Height", d)
    assert_allclose(model.exog, np.column_stack((np.ones(31), d.Girth**2, d.Height)))


def test_ramseys_test_keeps_its_level_on_a_true_model():
    pvalues = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        x, z = rng.lognormal(size=200), rng.normal(size=200)
        fit = bctid.ols("y ~ bt(x) + z", {"x": x, "z": z, "y": 3 * np.sqrt(x) + z + rng.normal(0, 0.3, 200)}).fit()
        pvalues.append(reset_ramsey(fit, 3).pvalue)
    assert np.mean(np.array(pvalues) < 0.05) <= 0.15


def test_ssr_warns_only_under_an_estimated_lambda():
    d = table("trees")
    small, large = (bctid.ols(f"bc(Volume) ~ {right}", d).fit() for right in ("Girth", "Height + Girth"))
    with pytest.warns(bctid.InferenceWarning, match="compare_lr_test"):
        assert large.ssr > 0
    with pytest.warns(bctid.InferenceWarning, match="compare_lr_test"):
        sm.stats.anova_lm(small, large)
    assert large.ess > 0
    fixed = bctid.ols("bc(Volume, lmbda=0) ~ Girth", d).fit()
    assert fixed.ssr == pytest.approx(smf.ols("np.log(Volume) ~ Girth", d).fit().ssr)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda cox, aft, ols: cox.predict(time=365), "time= has no effect.*which='survival'"),
        (lambda cox, aft, ols: cox.get_prediction(which="hr", time=365), "time= has no effect"),
        (lambda cox, aft, ols: cox.predict(strata="meno"), "strata= has no effect"),
        (lambda cox, aft, ols: cox.effect("nodes", time=365), "time= has no effect"),
        (lambda cox, aft, ols: aft.predict(time=365), "time= has no effect"),
        (lambda cox, aft, ols: aft.predict_quantile(time=365), "time= has no effect"),
        (lambda cox, aft, ols: aft.get_margeff(time=365), "time= has no effect"),
        (lambda cox, aft, ols: ols.predict(weights=2), "weights= has no effect"),
        (lambda cox, aft, ols: ols.predict(which="mean", method="normal"), "method= has no effect"),
        (lambda cox, aft, ols: cox.predict_survival(times=[100, 9000]), "9000 is beyond the end of follow-up"),
        (lambda cox, aft, ols: cox.get_prediction(which="survival", time=2600), "follow-up, 2563, in 290 of 686"),
        (lambda cox, aft, ols: aft.predict(which="survival", time=9000), "beyond the end of follow-up, 2659"),
    ],
)
def test_an_argument_without_effect_or_beyond_the_data_warns(gbsg, call, message):
    cox = bctid.phreg("rfstime ~ nodes", gbsg, status="status", strata="meno").fit()
    aft, ols = bctid.survreg("rfstime ~ nodes", gbsg, status="status").fit(), bctid.ols("size ~ nodes", gbsg).fit()
    with pytest.warns(bctid.InferenceWarning, match=message):
        call(cox, aft, ols)
    assert cox.predict_survival().notna().all(axis=None) and cox.predict(which="survival", time=2000).notna().all()
    assert ols.get_prediction(weights=2).summary_frame().notna().all(axis=None)


@pytest.mark.parametrize("model", [bctid.phreg, bctid.survreg])
def test_an_omitted_status_is_noted(gbsg, model):
    assert "No status= was given" in str(model("rfstime ~ nodes", gbsg).fit().summary())
    assert "No status=" not in str(model("rfstime ~ nodes", gbsg, status="status").fit().summary())


@pytest.mark.parametrize("correction", [True, False])
def test_few_clusters_warn_without_a_power(correction):
    options = {"groups": "nation", "df_correction": correction}
    with pytest.warns(bctid.InferenceWarning, match="only 4 clusters"):
        bctid.poisson("interlocks ~ np.log(assets)", table("ornstein")).fit(cov_type="cluster", cov_kwds=options)


def test_linearity_gives_profile_limits_under_clusters_and_names_what_it_skips(gbsg):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(len(gbsg)) // 10}}
    with pytest.warns(bctid.InferenceWarning, match=r"skips np.log\(age\)"):
        found = bctid.linearity(smf.logit("status ~ nodes + np.log(age) + C(grade)", gbsg).fit(disp=0, **options))
    fit = bctid.logit("status ~ bt(nodes) + np.log(age) + C(grade)", gbsg).fit(**options)
    with pytest.warns(bctid.InferenceWarning, match="scaled"):
        expected = fit.conf_int(method="profile").loc["bt(nodes).power"]
    assert_allclose(found.loc["nodes", ["lower", "upper"]], expected, rtol=1e-4)


def test_linearity_sends_a_gee_fit_to_a_model_that_it_takes(gbsg):
    with pytest.raises(TypeError, match=r"smf.glm\(...\).fit\(cov_type='cluster'"):
        bctid.linearity(smf.gee("size ~ nodes", "age", gbsg).fit())


@pytest.mark.parametrize(("size", "warns"), [(2, True), (5, True), (30, False)])
def test_a_censored_sigma_warns_with_few_rows_in_each_level(size, warns, recwarn):
    rng = np.random.default_rng(1)
    level = np.arange(40 * size) // size
    y, limit = rng.normal(size=len(level)), np.where(np.arange(len(level)) % size, -1.0, -9.0)
    data = {"y": np.maximum(y, limit), "low": y < limit, "level": level}
    fit = bctid.ols("cens(y, left=low) ~ C(level)", data).fit()
    assert any("sigma is likely" in str(warning.message) for warning in recwarn) == warns
    assert fit.params["sigma"] < 0.95 or not warns


def test_a_mean_that_the_sample_rules_out_warns():
    rng = np.random.default_rng(0)
    x = rng.exponential(size=400)
    y = np.exp(2 * np.minimum(x, 2) + rng.normal(0, 0.3, 400))
    data = {"y": np.maximum(y, 2), "low": y < 2, "x": x}
    with pytest.warns(bctid.InferenceWarning, match=f"the sample's mean cannot exceed {data['y'].mean():.3g}"):
        bctid.ols("bc(cens(y, left=low), lmbda=0) ~ x", data).fit().predict(which="mean")
    right = bctid.ols("bc(cens(y, left=low), lmbda=0) ~ np.minimum(x, 2)", data).fit()
    assert right.predict(which="mean").mean() == pytest.approx(y.mean(), rel=0.05)


DOSES = pd.DataFrame({"dose": [1, 2, 4, 8, 16, 32], "dead": [9, 20, 44, 71, 103, 131], "n": 150})


@pytest.mark.parametrize(
    ("response", "options"),
    [("dead + I(n - dead)", {}), ("I(dead / n)", {"var_weights": "n"}), ("I(dead / n)", {"freq_weights": "n"})],
)
def test_the_bootstrap_of_binomial_counts_draws_trials(response, options):
    fit = bctid.glm(f"{response} ~ np.log(dose)", DOSES, family=sm.families.Binomial(), **options).fit()
    replicates = fit.bootstrap(300, rng=0)
    assert "900 trials" in repr(replicates)
    assert_allclose(replicates.bse, fit.bse, rtol=0.15)
    assert "6 clusters" in repr(fit.bootstrap(2, rng=0, groups=DOSES.index))


def test_drawing_overdispersed_trials_warns():
    fit = bctid.glm("dead + I(n - dead) ~ 1", DOSES, family=sm.families.Binomial()).fit()
    with pytest.warns(bctid.InferenceWarning, match="times as much as independent trials"):
        fit.bootstrap(2, rng=0)


@pytest.mark.parametrize(
    "make",
    [
        lambda d, **w: bctid.wls("bc(size) ~ bt(nodes)", d, weights="age", **w),
        lambda d, **w: bctid.ols("bc(cens(rfstime, right=status == 0)) ~ nodes", d, **w),
        lambda d, **w: bctid.glm("size ~ nodes", d, family=sm.families.Gamma(sm.families.links.Log()), **w),
        lambda d, **w: bctid.logit("status ~ bt(nodes)", d, **w),
        lambda d, **w: bctid.negativebinomial("nodes ~ size", d, **w),
        lambda d, **w: bctid.survreg("rfstime ~ nodes", d, status="status", **w),
        lambda d, **w: bctid.lms("size ~ nodes", d, dist="bct", **w),
        lambda d, **w: bctid.wrap(sm.Poisson, "nodes ~ size", d, **w),
        lambda d, **w: bctid.phreg("I(rfstime // 100) ~ nodes", d, status="status", ties="efron", **w),
        lambda d, **w: bctid.conditional_logit("status ~ nodes", d, groups="age", **w),
    ],
)
@pytest.mark.filterwarnings("ignore:The data say little")
def test_loglikeobs_sums_to_loglike_and_has_the_rows_scores(gbsg, make):
    for options in ({}, {"freq_weights": "grade"}):
        fit = make(gbsg, **options).fit()
        model, away = fit.model, fit.params + 0.3 * fit.bse
        assert model.loglikeobs(fit.params).sum() == pytest.approx(fit.llf)
        assert model.loglikeobs(away).sum() == pytest.approx(model.loglike(away)) == -model.nloglikeobs(away).sum()
        if not isinstance(model, bctid.PHReg | bctid.ConditionalLogit | bctid.WLS):
            slopes = differentiate(model.loglikeobs, fit.params, 1e-3 * fit.bse)
            assert_allclose(slopes * fit.bse.to_numpy(), model.score_obs(fit.params) * fit.bse.to_numpy(), atol=1e-6)


def test_loglikeobs_of_a_box_cox_response_is_its_density():
    d = table("trees")
    fit = bctid.ols("bc(Volume) ~ Girth", d).fit()
    density = stats.norm.logpdf(fit.resid, scale=np.sqrt(np.mean(fit.resid**2))) + (fit.lmbda - 1) * np.log(d.Volume)
    assert_allclose(fit.model.loglikeobs(fit.params), density)


def test_inherited_members_work_or_say_why_not(gbsg):
    fit = bctid.logit("status ~ nodes", gbsg, freq_weights="grade").fit()
    repeated = smf.logit("status ~ nodes", gbsg.loc[gbsg.index.repeat(gbsg.grade)]).fit(disp=0, cov_type="HC0")
    assert_allclose(fit.bsejhj, repeated.bse, rtol=1e-6)
    scores = repeated.model.score_obs(repeated.params)
    assert_allclose(fit.covjac, np.linalg.inv(scores.T @ scores), rtol=1e-6)
    assert_allclose(fit.model.expandparams(fit.model.reduceparams(fit.params)), fit.params)
    assert fit.df_modelwc == 2
    for call in (lambda: fit.model.hessian_factor(fit.params), lambda: fit.get_nlfun(sum)):
        with pytest.raises(NotImplementedError, match=r"[Uu]se "):
            call()


def test_workers_keep_their_own_signal_handler():
    with ProcessPoolExecutor(1) as pool:
        before = pool.submit(signal.getsignal, signal.SIGINT).result()
        bctid.ols("Volume ~ Girth", table("trees")).fit().bootstrap(4, executor=pool)
        assert pool.submit(signal.getsignal, signal.SIGINT).result() is before


def test_statsmodels_partial_residual_plot_draws_the_named_variable():
    d = table("prestige")
    fit = bctid.ols("prestige ~ bt(income) + education", d).fit()
    points = sm.graphics.plot_ccpr(fit, "education", ax=Figure().subplots()).axes[0].lines[0]
    assert_allclose(points.get_xdata(), d.education)
    assert_allclose(points.get_ydata(), fit.params["education"] * d.education + fit.resid)
    assert type(fit.params) is pd.Series

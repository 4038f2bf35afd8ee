"""Tests and limits of mixed models, against the exact theory of balanced designs and against refits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import bctid
from tests.support import grouped_sample, reloaded, table

D = grouped_sample(20)
SLEEP = table("sleep")


def split_plot(seed=2):
    """Twelve plots of four rows. `arm` and `dose` belong to plots, and `side` to rows."""
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"plot": np.repeat(np.arange(12), 4), "side": list("nesw") * 12})
    d["arm"], d["dose"] = np.array(list("abc"))[d["plot"] % 3], rng.lognormal(0, 0.8, 12)[d["plot"]]
    d["y"] = (d.arm == "b") + 0.5 * (d.side == "n") + rng.normal(size=12)[d["plot"]] + rng.normal(0, 0.6, 48)
    return d.assign(curved=d.y + 6 * np.sqrt(d.dose))


@pytest.mark.parametrize("reml", [True, False])
def test_anova_is_exact_in_a_split_plot(reml):
    d = split_plot()
    tests = bctid.mixedlm("y ~ arm + side", d, "plot").fit(reml=reml).anova()
    between = sm.stats.anova_lm(smf.ols("y ~ arm", d.groupby(["plot", "arm"], as_index=False).y.mean()).fit())
    within = sm.stats.anova_lm(smf.ols("y ~ C(plot) + side", d).fit())
    assert_allclose(tests.statistic, [between.F["arm"], within.F["side"]], rtol=1e-3)
    assert_allclose(tests.pvalue, [between["PR(>F)"]["arm"], within["PR(>F)"]["side"]], rtol=2e-3)


@pytest.mark.filterwarnings("ignore:With 8 coefficients.*drop terms, or use fit")
@pytest.mark.parametrize("reml", [True, False])
def test_an_interaction_leaves_a_main_effect_in_its_stratum(reml):
    d = split_plot().assign(treated=lambda d: d["plot"] % 2)
    test = bctid.mixedlm("y ~ treated * side", d, "plot").fit(reml=reml).anova().loc["treated"]
    exact = smf.ols("y ~ treated", d.groupby("plot")[["y", "treated"]].mean()).fit()
    assert_allclose([test.statistic, test.pvalue], [exact.fvalue, exact.f_pvalue], rtol=1e-3)


def test_the_effect_table_takes_a_level():
    fit = bctid.mixedglm("I(z > 0) ~ np.sqrt(x)", D.assign(z=D.z + D.id / 5 - 2), "id", sm.families.Binomial()).fit()
    usual, row = fit.effect_table().iloc[0], fit.effect_table(level="marginal").iloc[0]
    effect = fit.effect("x", at=row["at"], ref=row["ref"], level="marginal").iloc[0]
    assert_allclose(row[effect.index].astype(float), effect)
    assert abs(np.log(row.estimate)) < 0.9 * abs(np.log(usual.estimate))
    assert fit.plot_effects(level="marginal").axes[0].lines[1].get_xdata()[0] == row.estimate


def test_limits_and_pairs_take_the_df_of_their_stratum():
    d = split_plot()
    fit = bctid.mixedlm("y ~ arm + side", d, "plot").fit()
    between = bctid.ols("y ~ arm", d.groupby(["plot", "arm"], as_index=False).y.mean()).fit()
    within = bctid.ols("y ~ C(plot) + side", d).fit()
    for name, exact in (("arm", between), ("side", within)):
        assert_allclose(fit.effect(name), exact.effect(name), rtol=1e-3)
        full = fit.model.fit(reml=False).effect(name)
        assert_allclose(full[["lower", "upper"]], exact.effect(name)[["lower", "upper"]], rtol=1e-3)
        assert_allclose(fit.effect(name, limits="profile"), exact.effect(name), rtol=2e-3, atol=1e-3)
        assert_allclose(fit.marginal_means(name).pairs(), exact.marginal_means(name).pairs(), rtol=2e-3)
        ours, theirs = (each.wald_test_terms().table.loc[name].astype(float) for each in (fit, exact))
        assert_allclose(ours, theirs, rtol=1e-3)
    assert_allclose(fit.conf_int().loc["arm[T.b]"], between.conf_int().loc["arm[T.b]"], rtol=1e-3)


def test_a_power_of_the_groups_is_that_of_their_means():
    d = split_plot()
    fit = bctid.mixedlm("curved ~ bt(dose)", d, "plot").fit()
    means = bctid.ols("curved ~ bt(dose)", d.groupby("plot")[["curved", "dose"]].mean()).fit()
    name = "bt(dose).power"
    assert (fit.params[name], fit.bse[name]) == pytest.approx((means.params[name], means.bse[name]), rel=1e-5)
    exact = means.conf_int(method="profile", small_sample=True).loc[name]
    assert_allclose(fit.conf_int(method="profile").loc[name], exact, rtol=1e-3)
    for test in ("nonlinearity", "anova", "lack_of_fit"):
        assert_allclose(np.log(getattr(fit, test)().pvalue), np.log(getattr(means, test)().pvalue), rtol=1e-3)


def test_reml_keeps_the_powers_and_the_tests_of_maximum_likelihood():
    model = bctid.mixedlm("bc(y) ~ bt(x, center=False) + z", D, "id")
    reml, full = model.fit(), model.fit(reml=False)
    assert (reml.lmbda, *reml.powers, reml.aic) == pytest.approx((full.lmbda, *full.powers, full.aic))
    assert_allclose(reml.lambda_tests(), full.lambda_tests())
    assert_allclose(reml.anova().deviance, full.anova().deviance)
    assert_allclose(reml.profile("bt(x)", [0.3]), full.profile("bt(x)", [0.3]))
    # The variances and the likelihood are statsmodels', with the auxiliary column among the fixed effects.
    d = D.assign(t=special.boxcox(D.y, reml.lmbda), curve=D.x ** reml.powers.iloc[0])
    d["aux"] = full.params["bt(x)"] * d.curve * np.log(d.x)
    theirs = smf.mixedlm("t ~ curve + aux + z", d, groups="id").fit()
    assert (reml.cov_re.iloc[0, 0], reml.scale) == pytest.approx((theirs.cov_re.iloc[0, 0], theirs.scale), rel=1e-3)
    assert reml.llf == pytest.approx(theirs.llf + (reml.lmbda - 1) * np.log(D.y).sum(), abs=1e-5)


def test_lambda_tests_are_refits():
    fit = bctid.mixedlm("bc(cens(seen, left=nd)) ~ bt(x) + z", D, "id").fit()
    held = bctid.mixedlm("bc(cens(seen, left=nd), lmbda=0) ~ bt(x) + z", D, "id").fit()
    assert fit.lambda_tests([0]).deviance.iloc[0] == pytest.approx(2 * (fit.llf - held.llf), abs=1e-4)
    assert fit.compare_lr_test(held)[0] == pytest.approx(2 * (fit.llf - held.llf))


@pytest.mark.parametrize(("slopes", "fewer", "df"), [("1", None, 1), ("~ z", "1", 2), ("~ z + room", "~ room", 3)])
def test_a_variance_is_tested_on_its_boundary(slopes, fewer, df):
    fit = bctid.mixedlm("bc(y) ~ bt(x) + z", D, "id", slopes).fit()
    small = (
        bctid.ols("bc(y) ~ bt(x) + z", D) if fewer is None else bctid.mixedlm("bc(y) ~ bt(x) + z", D, "id", fewer)
    ).fit()
    deviance = small.aic - fit.aic + 2 * (df + (fewer is None))
    pvalue = 0.5 * (stats.chi2.sf(deviance, df) + (stats.chi2.sf(deviance, df - 1) if df > 1 else 0))
    assert fit.compare_lr_test(small) == pytest.approx((deviance, pvalue, df), rel=1e-6, abs=0)
    name = "var(Intercept)" if fewer is None else "var(z)"
    assert_allclose(fit.summary2().tables[2].loc[name, ["LR chi2", "P>chibar2"]], [deviance, pvalue], rtol=1e-4)
    assert np.isnan(fit.pvalues[name]) and fit.conf_int().loc[name, 0] > 0


def test_fits_that_cannot_be_compared():
    fit = bctid.mixedlm("y ~ x + z + room", D, "id").fit()
    with pytest.raises(ValueError, match="differ in groups"):
        fit.compare_lr_test(bctid.mixedlm("y ~ x", D, D.id // 2).fit())
    with pytest.raises(ValueError, match="more random effects"):
        bctid.ols("y ~ x + z + room", D).fit().compare_lr_test(bctid.mixedlm("y ~ x", D, "id").fit())
    with pytest.raises(TypeError, match="REML"):
        fit.compare_lr_test(smf.mixedlm("y ~ x", D, groups=D.id).fit())
    counts = bctid.mixedglm("count ~ np.sqrt(x) + z", D, "id", sm.families.Poisson()).fit()
    plain = smf.poisson("count ~ np.sqrt(x) + z", D).fit(disp=0)
    assert counts.compare_lr_test(plain)[::2] == pytest.approx((2 * (counts.llf - plain.llf), 1))


def test_a_variance_of_zero_is_a_converged_fit_with_a_note():
    d = split_plot()
    d["y"] -= d.groupby("plot").y.transform("mean")
    for fit in (bctid.mixedlm("y ~ side", d, "plot").fit(), reloaded(bctid.mixedlm("y ~ side", d, "plot").fit())):
        plain = smf.ols("y ~ side", d).fit()
        assert fit.converged and fit.cov_re.iloc[0, 0] == 0 and np.isnan(fit.bse["var(Intercept)"])
        assert_allclose(fit.conf_int().iloc[:4], plain.conf_int(), atol=1e-6)
        assert "var(Intercept) ended at 0" in " ".join(str(fit.summary()).split())
        assert fit.summary2().tables[2].loc["var(Intercept)", "P>chibar2"] == 1


def test_a_correlation_of_one_is_a_converged_fit_with_a_note():
    d = SLEEP.assign(day=SLEEP.Days - 4.5)
    noise = bctid.ols("Reaction ~ C(Subject) * day", d).fit().resid
    d["y"] = d.groupby("Subject").Reaction.transform("mean") * (1 + 0.1 * d.day) + noise
    fit = bctid.mixedlm("y ~ day", d, "Subject", "~ day").fit()
    assert fit.converged and "correlation ended at +1" in " ".join(str(fit.summary()).split())
    assert np.isfinite(fit.bse_fe).all()


def test_the_bootstrap_draws_groups_and_tells_copies_apart():
    fit = bctid.mixedlm("Reaction ~ Days", SLEEP, "Subject").fit()
    replicates = fit.bootstrap(60, rng=0)
    assert "18 groups" in repr(replicates)
    sandwich = fit.model.fit(cov_type="cluster")
    assert sandwich.df_resid_inference == 17
    assert_allclose(replicates.bse.iloc[:2], sandwich.bse.iloc[:2], rtol=0.25)
    sizes = fit.bootstrap(
        3, rng=0, statistic=lambda r: ["No. Groups: 18" in " ".join(str(r.summary()).split()), r.reml]
    )
    assert sizes.params.all(axis=None)


def test_the_sandwich_of_a_balanced_design_is_that_of_least_squares():
    fit = bctid.mixedlm("Reaction ~ Days", SLEEP, "Subject").fit(reml=False, cov_type="HC0")
    options = {"groups": SLEEP.Subject, "use_correction": False}
    assert_allclose(fit.bse_fe, smf.ols("Reaction ~ Days", SLEEP).fit(cov_type="cluster", cov_kwds=options).bse)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.floats(-6, 6), st.floats(-3000, 3000), st.integers(0, 100))
def test_nothing_depends_on_units_origins_labels_or_order(decades, origin, seed):
    base = bctid.mixedlm("bc(y) ~ bt(x) + z", D, "id", "~ z", {"room": "0 + C(room)"}).fit()
    unit = 10**decades
    d = D.sample(frac=1, random_state=seed).assign(
        x=D.x * unit, y=D.y / unit, z=(D.z + origin) * unit, id="s" + D.id.astype(str)
    )
    fit = bctid.mixedlm("bc(y) ~ bt(x) + z", d, "id", "~ z", {"room": "0 + C(room)"}).fit()
    assert (fit.lmbda, *fit.powers) == pytest.approx((base.lmbda, *base.powers), abs=1e-5)
    assert_allclose(fit.fittedvalues.sort_index() * unit, base.fittedvalues, rtol=1e-5)
    assert fit.pvalues["z"] == pytest.approx(base.pvalues["z"], rel=1e-3)


def test_many_rows_in_many_groups():
    d = grouped_sample(4000)
    fit = bctid.mixedlm("bc(y) ~ bt(x) + z", d, "id", "~ z", {"room": "0 + C(room)"}).fit()
    truth = pd.Series({"lambda": 1 / 3, "bt(x).power": 0.5})
    assert (abs(fit.params - truth) / fit.bse).max() < 3
    assert fit.vcomp[0] / fit.scale == pytest.approx(0.49 / 0.36, rel=0.1)

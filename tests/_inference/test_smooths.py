"""Tests, profiles and resamples of fits with smooths."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import bctid
from bctid._maths.shrunken import tail_probability

RNG = np.random.default_rng(3)
D = pd.DataFrame({name: RNG.uniform(0.1, 1, 200) for name in "xzu"}).assign(g=RNG.choice(["a", "b", "c"], 200))
D["w"] = D.x + RNG.normal(0, 0.3, 200)
D["y"] = np.sin(7 * D.x) + np.log(D.z) + 0.2 * D.w + RNG.normal(0, 0.3, 200)
D["positive"], D["time"] = np.exp(0.3 * D.y), RNG.exponential(np.exp(-D.y))


@pytest.mark.parametrize("df", [np.inf, 12.0])
def test_the_chance_of_shrunken_scores_is_that_of_plain_simulation(df):
    information, rng = np.array([0.01, 0.3, 9.0]), np.random.default_rng(0)
    z = rng.normal(size=(100_000, 4)) / (1.0 if df == np.inf else np.sqrt(rng.chisquare(df, (100_000, 1)) / df))
    ratios = information / np.geomspace(900, 0.01, 24)[:, None]
    statistic = z[:, 0] ** 2 + (z[:, 1:] ** 2 @ (ratios / (1 + ratios)).T - np.log1p(ratios).sum(axis=1)).max(axis=1)
    for share in (0.5, 0.05, 0.01):
        row = z[np.argsort(-statistic)[int(share * len(z))]]
        assert tail_probability(row[:1], row[1:], information, True, df) == pytest.approx(share, rel=0.1)


def test_a_tiny_chance_keeps_its_accuracy():
    scores = np.array([6.0, 7.0, 8.0])  # which so light a penalty leaves as they are
    assert tail_probability(scores[:1], scores[1:], np.full(2, 1e9), False, np.inf) == pytest.approx(
        stats.chi2.sf(149, 3), 0.2, 0
    )


@pytest.mark.parametrize("beside", ["w", "I(w + 1e5)"])  # the second is nearly the intercept, and is conditioned
def test_a_straight_smooth_has_the_test_of_a_line(beside):
    table = bctid.ols(f"y ~ s(u, df=1) + s(z, df=1) + {beside}", D).fit().anova()
    expected = smf.ols("y ~ u + z + w", D).fit()
    assert_allclose(table["statistic"].iloc[[-3, -2, -1]].sort_values(), np.sort(expected.tvalues.iloc[1:] ** 2), 1e-3)
    assert table.loc["s(u)", "pvalue"] == pytest.approx(expected.pvalues["u"], rel=0.1)


def test_other_terms_are_tested_at_the_fits_smoothness():
    result = bctid.ols("y ~ s(x) + s(z) + w", D).fit()
    table, restricted = result.anova(), bctid.ols("y ~ s(x) + s(z)", D).fit()
    assert table.loc["w", "pvalue"] == pytest.approx(result.pvalues["w"])
    assert result.compare_f_test(restricted) == pytest.approx((result.tvalues["w"] ** 2, result.pvalues["w"], 1))
    assert result.compare_lr_test(restricted)[0] == pytest.approx(table.loc["w", "deviance"])
    assert_allclose(table["df"][result.edf.index], result.edf)
    with pytest.raises(ValueError, match=r"differ in the smooth s\(z\).*anova\(\) or nonlinearity"):
        result.compare_lr_test(bctid.ols("y ~ s(x) + z + w", D).fit())


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
def test_effects_and_bends_are_told_from_noise(cov_type):
    result = bctid.ols("y ~ s(x) + s(z, power='auto') + s(u) + s(w)", D).fit(cov_type=cov_type)
    table = result.summary2().tables[2]
    assert (table.loc[["s(x)", "s(z)"], ["P-value", "P-straight"]] < 1e-4).all(axis=None)
    assert table.loc["s(u)", "P-value"] > 0.05 and table.loc["s(w)", "P-straight"] > 0.05
    assert_allclose(result.nonlinearity()["pvalue"], table["P-straight"])
    assert "s(x)[" not in str(result.summary())


def test_a_line_is_straight_in_a_smooth_of_its_power():
    d = D.assign(line=30 * D.u + np.random.default_rng(0).normal(size=200))
    for power in (0, 0.5, "'auto'"):
        assert bctid.ols(f"line ~ s(u, power={power})", d).fit().nonlinearity()["pvalue"].iloc[0] > 0.05


@pytest.mark.parametrize("right", ["s(x):g", "0 + s(x):g", "s(x) * g"])
def test_a_factor_is_not_credited_with_the_common_curve(right):
    d = D.assign(y=D.y + 5, x=D.x + 0.2 * (D.g == "a"))
    result = bctid.ols(f"y ~ {right} + np.log(z)", d.assign(y=d.y + np.sin(7 * d.x) - np.sin(7 * D.x))).fit()
    assert result.anova().loc["g", "pvalue"] > 0.01
    pvalues = result.effect_table()["pvalue"]
    assert pvalues["g"].iloc[0] > 0.01 > 1e-20 > pvalues["x"].iloc[0]


def test_profiles_of_lambda_and_powers_agree_with_their_errors():
    result = bctid.ols("bc(positive) ~ s(x) + bt(z) + w", D).fit()
    profile, wald = (result.conf_int(method=method).loc[["bt(z).power", "lambda"]] for method in ("profile", "wald"))
    assert_allclose(profile, wald, atol=0.04)
    assert result.profile("lambda", [result.lmbda]).iloc[0] == pytest.approx(result.llf)
    assert_allclose(result.effect("x", 0.7, 0.2, limits="profile"), result.effect("x", 0.7, 0.2, limits="wald"), 0.02)
    assert result.lack_of_fit().index.tolist() == ["bt(z)"] and result.lack_of_fit()["pvalue"].iloc[0] > 0.05
    fixed = bctid.ols("bc(positive, lmbda=0) ~ s(x) + bt(z) + w", D).fit()
    assert result.compare_lr_test(fixed)[0] == pytest.approx(result.lambda_tests([0])["deviance"].iloc[0], abs=1e-4)


def test_a_sandwich_keeps_the_allowance_for_bias():
    model = bctid.ols("y ~ s(x) + np.log(z) + w", D)
    plain, robust = (
        model.fit(cov_type=kind).get_prediction().summary_frame()["mean_se"] for kind in ("nonrobust", "HC2")
    )
    assert (robust**2).mean() == pytest.approx((plain**2).mean(), rel=0.1)


def test_a_bootstrap_chooses_the_smoothness_again():
    drawn = bctid.ols("y ~ s(x) + w", D).fit().bootstrap(12, rng=0, statistic=lambda fit: fit.edf)
    assert drawn.n_failed == 0 and drawn.bse["s(x)"] > 0.1


def test_hazards_are_tested_on_a_smooths_degrees_of_freedom():
    result = bctid.phreg("time ~ s(x) + w", D).fit()
    assert result.test_hazards().loc["s(x)", "df"] == round(result.edf.iloc[0])
    straight, line = (bctid.phreg(f"time ~ {x} + w", D).fit().test_hazards() for x in ("s(x, df=1)", "x"))
    assert_allclose(straight, line, 1e-3)


def test_a_smooth_is_laid_over_a_power_curve():
    result = bctid.ols("y ~ s(x) + bt(z) + w", D).fit()
    expected = bctid.ols("y ~ s(x) + s(z, power='auto') + w", D).fit().partial("z", [0.2, 0.8])["estimate"]
    assert_allclose(result.partial("z", [0.2, 0.8], smooth=True)["smooth"], expected, atol=1e-3)
    figure = result.plot_partial("z", smooth=True)
    assert "smooth" in [line.get_label() for line in figure.axes[0].lines]
    plt.close(figure)
    with pytest.raises(ValueError, match="smooth=True is for a variable in a bt"):
        result.partial("w", smooth=True)


def test_what_ignores_the_penalty_is_refused_or_warns():
    result = bctid.ols("y ~ s(x)", D).fit()
    with pytest.raises(AttributeError, match="without its penalty"):
        _ = result.aux_results
    with pytest.warns(bctid.InferenceWarning, match="penalised basis"):
        result.wald_test_terms()


def test_a_range_with_no_events_does_not_hide_the_effect():
    cases = (D.x > 0.55) & (np.random.default_rng(0).uniform(size=200) < 0.5)
    assert bctid.logit("case ~ s(x)", D.assign(case=cases)).fit().anova().loc["s(x)", "pvalue"] < 1e-4
    with pytest.warns(bctid.ConvergenceWarning, match="separation"):
        separated = bctid.logit("case ~ s(x)", D.assign(case=D.x > 0.55)).fit()
    assert np.isnan(separated.summary2().tables[2].loc["s(x)", "P-value"])


def test_an_exact_line_has_no_bends():
    row = bctid.ols("I(2 * x + 1) ~ s(x)", D).fit().summary2().tables[2].loc["s(x)"]
    assert row["edf"] == pytest.approx(1, abs=1e-3) and row["P-straight"] > 0.5

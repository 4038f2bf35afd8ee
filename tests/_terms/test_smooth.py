"""s(): its fit against mgcv and against algebra, its options, and what it refuses."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.interpolate import make_smoothing_spline

import bctid
from tests.support import REFERENCE_FOLDER, reloaded

MGCV = json.loads((REFERENCE_FOLDER / "smooths.json").read_text())
D = pd.DataFrame(MGCV["data"]).assign(
    positive=lambda d: np.exp(0.3 * d.y), id=np.arange(240) % 30, u=lambda d: d.z + 0.2
)
BOTH = "s(x) + s(z) + w"


@pytest.mark.parametrize(
    ("name", "fit", "tol"),
    [
        ("ols", lambda: bctid.ols(f"y ~ {BOTH}", D), 1e-3),
        ("by", lambda: bctid.ols("y ~ s(x):g + w", D), 1e-3),
        # mgcv also follows how the information changes with the smoothness, which Fellner and Schall's rule leaves out.
        ("poisson", lambda: bctid.poisson(f"count ~ {BOTH}", D), 0.03),
        ("logit", lambda: bctid.logit(f"case ~ {BOTH}", D), 0.05),
        ("phreg", lambda: bctid.phreg(f"time ~ {BOTH}", D, status="status"), 0.03),
    ],
)
def test_it_is_mgcvs_fit(name, fit, tol):
    result, expected = fit().fit(), MGCV[name]
    found = result.get_prediction(D.iloc[MGCV["rows"]], which="linear").summary_frame()
    assert_allclose(result.edf, expected["edf"], tol)
    assert_allclose([result.params["w"], result.bse["w"]], expected["w"], tol)
    assert_allclose(found.iloc[:, 1], expected["se"], tol)
    assert np.abs((found.iloc[:, 0] - expected["linear"]) / expected["se"]).max() < 3 * tol


def test_with_a_knot_at_every_value_it_is_the_smoothing_spline():
    x = np.repeat(np.linspace(0, 1, 12), 3)
    x = np.append(x, [1e-9, 1 - 1e-9])  # so that the basis has room for twelve knots
    y = np.sin(5 * x) + np.random.default_rng(0).normal(0, 0.2, len(x))
    fitted = bctid.ols("y ~ s(x, k=14, df=4)", {"x": x, "y": y}).fit().fittedvalues
    means = pd.Series(y).groupby(x.round(6)).agg(["mean", "size"])
    splines = (
        make_smoothing_spline(means.index, means["mean"], means["size"], lam) for lam in np.geomspace(1e-3, 1, 300)
    )
    assert min(np.abs(spline(x) - fitted).max() for spline in splines) < 3e-3


def test_degrees_of_freedom_are_the_trace_of_the_influence_matrix():
    result = bctid.ols("y ~ s(x, df=5.5) + w", D).fit()
    assert result.edf.to_dict() == pytest.approx({"s(x)": 5.5}, abs=2e-3)
    total = (result.get_prediction().summary_frame()["mean_se"] ** 2).sum() / result.scale
    assert total == pytest.approx(result.edf.sum() + 2)
    assert (result.df_resid, result.model.df_resid, result.df_model) == pytest.approx(
        (240 - total, 240 - total, total - 1)
    )
    assert (result.aic, result.bic) == pytest.approx(-2 * result.llf + total * np.array([2, np.log(240)]))
    ssr = (result.resid**2).sum()
    assert (result.ssr, result.llf) == pytest.approx((ssr, -120 * (np.log(2 * np.pi * ssr / 240) + 1)))
    assert result.model.loglike(result.params) == pytest.approx(result.llf)


def test_one_degree_of_freedom_is_a_straight_line():
    smooth, line = bctid.poisson("count ~ s(x, df=1) + w", D).fit(), smf.poisson("count ~ x + w", D).fit(disp=0)
    assert_allclose(smooth.predict(), line.predict(), 1e-5)
    assert (smooth.aic, smooth.llnull, smooth.bse["w"]) == pytest.approx((line.aic, line.llnull, line.bse["w"]), 1e-5)
    assert bctid.ols("y ~ x", D).fit().edf.empty


def test_units_and_repeated_rows_change_nothing():
    counts = D.assign(n=1 + D.id % 3)
    weighted = bctid.ols("bc(positive) ~ s(x) + bt(u)", counts, freq_weights="n").fit()
    rows = counts.loc[counts.index.repeat(counts.n)].reset_index().assign(x=lambda d: 2000 + 1e-3 * d.x)
    repeated = bctid.ols("bc(positive) ~ s(x) + bt(u)", rows).fit()
    assert_allclose([repeated.llf, repeated.lmbda, *repeated.edf], [weighted.llf, weighted.lmbda, *weighted.edf], 1e-4)


def test_absorbed_effects_equal_dummies():
    absorbed, dummies = (
        bctid.poisson("count ~ s(x) + w", D, absorb="id").fit(),
        bctid.poisson("count ~ s(x) + w + C(id)", D).fit(),
    )
    assert_allclose(
        [absorbed.aic, absorbed.bse["w"], *absorbed.edf], [dummies.aic, dummies.bse["w"], *dummies.edf], 1e-3
    )
    assert_allclose(absorbed.anova().loc["s(x)"], dummies.anova().loc["s(x)"], 0.02)


def test_a_large_sample_is_searched_on_a_subsample_with_its_share_of_the_penalty():
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"x": rng.uniform(size=30_000), "z": rng.lognormal(size=30_000)})
    d["y"] = np.sin(6 * d.x) + d.z**0.5 + rng.normal(size=30_000)
    result = bctid.ols("y ~ s(x) + bt(z)", d).fit()
    assert abs(result.powers.iloc[0] - 0.5) < 3 * result.bse["bt(z).power"]
    assert (result.fittedvalues - np.sin(6 * d.x) - d.z**0.5).std() < 0.03


def test_a_power_is_a_smooth_of_that_power():
    assert_allclose(
        bctid.ols("y ~ s(x, power=0.5)", D).fit().predict(), bctid.ols("y ~ s(np.sqrt(x))", D).fit().predict(), 1e-6
    )


def test_an_estimated_power_is_found_and_paid_for():
    rng = np.random.default_rng(1)
    d = pd.DataFrame({"x": rng.lognormal(size=300)}).assign(y=lambda d: np.log(d.x) + rng.normal(0, 0.2, 300))
    model = bctid.ols("y ~ s(x, power='auto')", d)
    smooth, power = model.fit(), bctid.ols("y ~ bt(x)", d).fit()
    assert smooth.summary2().tables[2].loc["s(x)", "power"] == pytest.approx(power.powers.iloc[0], abs=0.05)
    errors = [each.get_prediction().summary_frame()["mean_se"] for each in (smooth, power)]
    assert smooth.edf.iloc[0] >= 2 and (errors[0] > 0.9 * errors[1]).all()
    assert (model.loglike(smooth.params), model.fit().aic) == pytest.approx((smooth.llf, smooth.aic))


def test_it_continues_straight_with_a_warning():
    for options in ("", ", power=0.5"):
        result, x = (
            bctid.ols(f"y ~ s(u{options})", D).fit(),
            np.array([1.2 - 1e-6, 1.2, 2, 3, 0.2 + 1e-6, 0.2, 0.1, -1]),
        )
        with pytest.warns(
            bctid.InferenceWarning, match=r"u is outside the fitted range, 0.2 to 1.2, in 4 of 8"
        ) as raised:
            slopes = np.diff(result.predict({"u": x}).to_numpy().reshape(2, 4)) / np.diff(x.reshape(2, 4))
        assert len(raised) == 1
        assert_allclose(slopes, slopes[:, [0, 0, 0]], 1e-3)


def test_it_bridges_a_gap_in_the_data():
    result = bctid.ols("y ~ s(x, k=40) + s(z) + w", D[(D.x - 0.5).abs() > 0.12]).fit()
    assert result.omitted == [] and abs(result.effect("x", 0.5, 0.25)["estimate"].iloc[0] + 1) < 0.3


def test_few_values_reduce_the_basis():
    with pytest.warns(bctid.DataWarning, match=r"s\(v\): v has only 6 distinct values, so k is reduced to 6"):
        bctid.ols("y ~ s(v)", D.assign(v=(5 * D.x).round()))
    assert "k is reduced to 13" in " ".join(
        str(bctid.ols("y ~ s(v)", D.assign(v=(12 * D.x).round())).fit().summary()).split()
    )


def test_a_basis_that_is_used_up_warns_and_its_remedy_works():
    d = D.assign(y=np.sin(45 * D.x) + 0.4 * D.w)
    with pytest.warns(bctid.InferenceWarning, match="Raise k=, as in k=40"):
        bctid.ols("y ~ s(x)", d).fit()
    assert bctid.ols("y ~ s(x, k=40)", d).fit().scale < 0.18


def test_an_outlier_that_takes_the_whole_basis_warns():
    with pytest.warns(bctid.InferenceWarning, match="middle half of the values of x"):
        bctid.ols("y ~ s(x)", D.assign(x=D.x.where(D.index > 0, 1e5))).fit()


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("s(x, k=3)", "from 4 to 200"),
        ("s(x, k=10**6)", "from 4 to 200"),
        ("s(x, k=7.5)", "whole number"),
        ("s(x, df=0.5)", "df must be from 1"),
        ("s(x, k=6, df=8)", "df must be from 1 to 5"),
        ("s(x, power='lambda')", "'auto' or a number"),
        ("s(w, power='auto')", "needs w to be 0 or more"),
        ("s(x, power=0)", "needs x to be positive"),
        ("s(status)", r"at least 4 distinct values, but status has 2"),
        ("s(x, z)", "takes one variable"),
        ("0 + s(x)", "needs an intercept"),
        ("s(x):s(z)", "is not available"),
        ("s(x):bt(u)", "is not available"),
        ("s(u) + bt(u)", "Keep one of the two"),
        ("s(x) + x", "includes the straight line x"),
        ("s(x):g + g:x", "includes the straight line g:x"),
        ("s(x, by=g)", r"write s\(x\):C\(g\)"),
        ("s(x, k=9) + s(x):g", "conflicting options"),
        ("s(x, k=100):C(id)", "limit is 1200"),
        ("np.exp(s(x))", "term of its own"),
    ],
)
def test_bad_input(right, message):
    with pytest.raises(ValueError, match=message):
        bctid.ols(f"y ~ {right}", D)


def test_the_callers_own_function_keeps_its_meaning():
    result = bctid.ols("y ~ s(x) + I(2 * s(z))", D, eval_env={"s": np.square}).fit()
    assert result.llf == pytest.approx(smf.ols("y ~ I(x**2) + I(z**2)", D).fit().llf)


@pytest.mark.parametrize(
    "fit",
    [
        lambda: bctid.wls(
            "bc(cens(np.maximum(positive, 1), left=positive < 1)) ~ s(x):g + bt(u)", D, weights="u"
        ).fit(),
        lambda: bctid.ols("yj(y) ~ s(x, power='auto') + w", D, sigma="~ s(z)").fit(cov_type="HC0"),
        lambda: bctid.glm("positive ~ s(x) + w", D, family=sm.families.Gamma(sm.families.links.Log())).fit(),
        lambda: bctid.negativebinomial("count ~ s(x)", D).fit(),
        lambda: bctid.survreg("time ~ s(x) + w", D, status="status").fit(),
    ],
)
def test_it_is_saved_and_pickled(fit):
    result = fit()
    assert result.model.loglikeobs(result.params).sum() == pytest.approx(result.llf)
    for other in (reloaded(result), reloaded(result, remove_data=True), pickle.loads(pickle.dumps(result))):
        assert str(other.summary()) == str(result.summary()) and other.edf.equals(result.edf)
        assert_allclose(*(each.get_prediction(D.head(), which="linear").conf_int() for each in (other, result)))

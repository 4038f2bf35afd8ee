"""Each row's influence, against statsmodels and against real fits without the row."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats.outliers_influence import OLSInfluence

import bctid
from tests.benchmarks import influence as benchmark
from tests.saved import models
from tests.support import reloaded, table

D = models.rows(60).dropna()
TREES = table("trees")


def slipped(column, factor, row=30):
    wrong = TREES.astype(float)
    wrong.loc[row, column] *= factor
    return wrong


def notes(fit):
    return " ".join(fit.summary().as_text().split())


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        ("ols", "y ~ x + group + z", {}),
        ("glm", "y ~ x + z", {"family": sm.families.Gamma(sm.families.links.Log()), "var_weights": D.w}),
        ("logit", "I(1 * case) ~ x + z", {}),
        ("probit", "I(1 * case) ~ x + z", {}),
        ("poisson", "visits ~ x + z", {"exposure": D.w}),
    ],
)
def test_without_a_special_term_it_is_statsmodels_own(model, formula, options):
    ours = getattr(bctid, model)(formula, D, **options).fit()
    theirs = getattr(smf, model)(formula, D, **options).fit(**({"tol": 1e-13} if model == "glm" else {"disp": 0}))
    pd.testing.assert_frame_equal(*(fit.get_influence().summary_frame() for fit in (ours, theirs)), atol=1e-6)
    if model == "ols":
        assert type(ours.get_influence().resid_studentized) is type(theirs.get_influence().resid_studentized)
        assert_allclose(ours.get_influence().cov_ratio, theirs.get_influence().cov_ratio)
        for choice in ({}, {"method": "sidak", "order": True, "cutoff": 0.9999}):
            pd.testing.assert_frame_equal(ours.outlier_test(**choice), theirs.outlier_test(**choice))


def test_with_a_power_it_is_that_of_the_auxiliary_fit():
    fit = bctid.ols("bc(y) ~ bt(x) + z", D).fit()
    ours, theirs = fit.get_influence().summary_frame(), OLSInfluence(fit.aux_results).summary_frame()
    assert list(ours.columns[:4]) == ["dfb_Intercept", "dfb_bt(x)", "dfb_bt(x).aux", "dfb_z"]
    pd.testing.assert_frame_equal(ours, theirs[ours.columns], atol=1e-8)
    assert_allclose(fit.outlier_test(), fit.aux_results.outlier_test(), atol=1e-8)


def test_a_weighted_studentised_residual_is_the_t_of_the_rows_own_dummy():
    test = bctid.wls("y ~ x + z", D, weights="w").fit().outlier_test()
    dummy = smf.wls("y ~ x + z + own", D.assign(own=np.eye(len(D))[7]), weights=D.w).fit()
    assert_allclose(test.iloc[7, :2], [dummy.tvalues["own"], dummy.pvalues["own"]])


@pytest.mark.parametrize(
    "name",
    ["wls", "box_cox", "censored", "product", "absorbed", "survey", "negativebinomial", "phreg", "mixedlm", "lms"],
)
def test_steps_and_refits_agree_with_real_fits_without_the_row(name):
    fit, data = models.fitted(name), models.rows()
    rough, exact = fit.power_influence(refit=0), fit.power_influence(refit=1)
    (label,) = exact.index[exact.refitted]
    other = models.fit(name, data[data.firm != label] if name == "mixedlm" else data.drop(label))
    names = [column for column in exact if column in fit.params]
    moved = (fit.params - other.params)[names] / fit.bse[names]
    changes = [f"dfb_{each}" for each in names]
    assert_allclose(exact.loc[[label], changes].iloc[0], moved, atol=2e-3)
    assert_allclose(rough.loc[[label], changes].iloc[0], moved, atol=0.25 * moved.abs().max())
    assert len(fit.get_influence().summary_frame()) == len(exact)


def test_every_rows_step_is_near_its_refit():
    fit = bctid.ols("bc(y) ~ bt(x) + z", D[:40]).fit()
    rough, exact = (fit.power_influence(refit).filter(like="dfb_") for refit in (0, True))
    assert ((rough - exact).abs().median() < 0.01).all()  # of a standard error
    assert (rough.corrwith(exact) > 0.95).all()


def test_one_copy_of_a_repeated_row_is_left_out():
    counted = bctid.ols("bc(y) ~ bt(x)", D, freq_weights="copies").fit().power_influence(2)
    repeated = bctid.ols("bc(y) ~ bt(x)", D.loc[D.index.repeat(D.copies)].reset_index()).fit()
    firsts = (D.copies.cumsum() - D.copies).to_numpy()
    plain = ~counted.refitted.to_numpy()
    assert_allclose(counted.iloc[plain, :2], repeated.power_influence(0).iloc[firsts[plain], :2], atol=1e-6)
    for label in counted.index[~plain]:
        fewer = D.assign(copies=D.copies - (D.index == label)).query("copies > 0")
        other = bctid.ols("bc(y) ~ bt(x)", fewer, freq_weights="copies").fit()
        assert counted.loc[label, "lambda"] == pytest.approx(other.lmbda, abs=1e-5)


def test_a_model_that_statsmodels_lacks_has_steps_for_every_parameter():
    data = models.rows().dropna()
    fit, other = (bctid.phreg("time ~ x + z", d, status="event").fit() for d in (data, data[1:]))
    influence = fit.get_influence()
    assert_allclose(influence.d_params[0], fit.params - other.params, atol=0.02 * fit.bse.min())
    change = influence.d_params[0]
    assert influence.cooks_distance[0][0] == pytest.approx(change @ np.linalg.solve(fit.cov_params(), change) / 2)
    with pytest.raises(AttributeError, match="It has d_params"):
        _ = influence.hat_matrix_diag


@pytest.mark.parametrize(
    ("formula", "data", "name"),
    [
        ("Volume ~ bt(Girth) + Height", slipped("Girth", 10), "bt(Girth).power"),
        ("bc(Volume) ~ Girth + Height", slipped("Volume", 10), "lambda"),
    ],
)
def test_the_summary_names_a_row_that_decides(formula, data, name):
    fit, other = (bctid.ols(formula, d).fit() for d in (data, data.drop(30)))
    for results in (reloaded(fit, remove_data=True), fit):
        assert f"One row, labelled 30, decides {name}." in notes(results)
        assert f"without that row it is {other.params[name]:.3g}" in notes(results)


@pytest.mark.parametrize(
    "formula", ["Volume ~ bt(Girth) + Height", "bc(Volume) ~ Girth + Height", "bc(Volume) ~ bt(Girth)"]
)
def test_ordinary_data_draw_no_note(formula):
    assert "decides" not in notes(bctid.ols(formula, TREES).fit())


@pytest.mark.parametrize("model", ["phreg", "mixedlm"])
def test_a_remote_row_is_found_where_the_likelihood_has_no_leverage(model):
    rng = np.random.default_rng(3)
    x = rng.uniform(0.2, 10, 100)
    data = pd.DataFrame({"x": x, "firm": np.arange(100) // 4, "time": rng.exponential(np.exp(-0.6 * x))})
    data["y"] = x + rng.normal(size=100) + rng.normal(size=25)[data.firm]
    options = {"groups": "firm"} if model == "mixedlm" else {}
    formula = "y ~ bt(x)" if options else "time ~ bt(x)"
    assert "decides" not in notes(getattr(bctid, model)(formula, data, **options).fit())
    worst = data.x.idxmax()
    data.loc[worst, "x"] *= 10
    label = data.firm[worst] if options else worst
    assert f"labelled {label}, decides" in notes(getattr(bctid, model)(formula, data, **options).fit())


@pytest.mark.parametrize("seed", [30, 36, 78])
def test_a_cox_row_is_found_although_its_step_is_small_or_not_the_largest(seed):
    data = benchmark.sample(np.random.default_rng(seed), 100, None)
    data.loc[0, "x"] *= 10
    fit, others = (benchmark.MODELS["phreg"](rows).fit() for rows in (data, data[1:]))
    assert fit.powers.iloc[0] < others.conf_int(0.01, method="profile").loc["bt(x).power"].iloc[0]
    assert "labelled 0, decides" in notes(fit)


@pytest.mark.parametrize(("model", "formula"), [("ols", "y ~ bt(x)"), ("poisson", "visits ~ z"), ("glm", "y ~ z")])
def test_the_table_has_one_line_for_each_observation_although_labels_repeat(model, formula):
    def measures(data, **options):
        return getattr(bctid, model)(formula, data, **options).fit().get_influence().summary_frame()

    counts = np.arange(len(D)) % 3 + 1
    copies = D.loc[D.index.repeat(counts)]
    expected = measures(copies.reset_index(drop=True))
    weighted, relabelled = measures(D, freq_weights=counts), measures(copies.set_axis(np.arange(len(copies)) % 7))
    assert weighted.index.equals(copies.index) and relabelled.index.tolist()[6:8] == [6, 0]
    assert_allclose(relabelled, expected)
    assert_allclose(weighted.cooks_d, expected.cooks_d, rtol=1e-4)


def test_a_label_that_repeats_comes_with_its_position():
    fit = bctid.ols("Volume ~ bt(Girth)", slipped("Girth", 10).set_axis(["a"] * 31)).fit()
    assert "labelled a (position 30 among the fitted rows)" in notes(fit)


def test_a_row_alone_in_its_level():
    fit = bctid.ols("Volume ~ bt(Girth) + C(own)", TREES.assign(own=TREES.index == 4)).fit()
    with pytest.warns(bctid.InferenceWarning, match="rests wholly on row 4"):
        frame = fit.get_influence().summary_frame()
    assert list(frame.index[frame.cooks_d.isna()]) == [4]
    assert fit.power_influence(True).loc[4, "dfb_bt(Girth).power"] == pytest.approx(0, abs=1e-4)
    assert "decides" not in notes(fit)


def test_refusals():
    fit = bctid.ols("y ~ bt(x)", D).fit()
    for refit in (-1, 1.5, "all", None):
        with pytest.raises(ValueError, match="refit must be"):
            fit.power_influence(refit)
    with pytest.raises(ValueError, match="no estimated power"):
        bctid.ols("y ~ x", D).fit().power_influence()
    with pytest.raises(ValueError, match="needs the data"):
        reloaded(fit, remove_data=True).get_influence()
    for name in ("censored", "poisson", "smooth", "absorbed"):
        with pytest.raises(ValueError, match="t distribution"):
            models.fitted(name).outlier_test()


def test_the_plot_shows_the_table():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    fit = bctid.ols("bc(Volume) ~ bt(Girth)", TREES.rename(index={30: "$big_"})).fit()
    values, fig = fit.power_influence(), fit.plot_power_influence()
    fig.canvas.draw()
    for ax, name in zip(fig.axes, ["bt(Girth).power", "lambda"], strict=True):
        points = np.concatenate([each.get_offsets() for each in ax.collections])
        assert_allclose(points[points[:, 0].argsort(), 1], values[name])
    pyplot.close(fig)

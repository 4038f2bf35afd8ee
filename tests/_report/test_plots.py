"""What the plots draw, read back from their artists; and every report on every kind of model."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats.diagnostic import het_breuschpagan

import bctid
from bctid._inference.equal_variance import equal_variance_pvalue
from tests.cases import core, lms, survival

plt = pytest.importorskip("matplotlib.pyplot")

DATA = core.sample()
CASES = {**core.CASES, **survival.CASES, **lms.CASES}
KINDS = ["ols-zero", "interval-box-cox", "cloglog", "cox-efron", "matched-counts", "negative-binomial"]
KINDS += ["wrapped-ordered", "lms-bccg"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(ax, label):
    artist = next(artist for artist in (*ax.lines, *ax.collections) if artist.get_label().startswith(label))
    return np.asarray(artist.get_xydata() if artist in ax.lines else artist.get_offsets())


def points(ax):
    return np.concatenate(
        [
            np.asarray(each.get_offsets())
            for each in ax.collections
            if hasattr(each, "get_sizes") and len(each.get_sizes())
        ]
    )


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_has_every_report(kind):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bctid.InferenceWarning)  # weak powers, and failed replicates
        results = CASES[kind]().fit()
        replicates = results.bootstrap(3, rng=0)
    assert len(replicates.params) and list(replicates.params) == list(results.tidy().index)
    name, ax = results.powers.index[0], plt.subplots()[1]
    assert results.plot_partial(name, ax) is ax.figure
    assert_allclose(ax.lines[0].get_ydata()[0], results.partial(name)["estimate"].iloc[0])
    assert len(points(ax)) == len(results.model.endog)
    assert len(results.plot_diagnostics().axes) >= 2
    assert f"{results.params[name]:.4f}" in summary_col([results]).as_text()


def test_the_partial_plot_shows_the_curve_the_line_and_the_residuals():
    results = bctid.ols("y ~ bt(x) + z", DATA).fit()
    (ax,), curve = results.plot_partial("x").axes, results.partial("bt(x)").reset_index()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "y")
    assert_allclose(drawn(ax, "fit, with 95%"), curve[["x", "estimate"]])
    assert_allclose(drawn(ax, "linear fit"), curve[["x", "linear"]])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose([band.min(), band.max()], [curve.lower.min(), curve.upper.max()])
    adjusted = DATA.y - results.params["z"] * (DATA.z - results.partial("x").attrs["held"]["z"])
    assert_allclose(points(ax), np.column_stack((DATA.x, adjusted)))
    assert len(results.plot_partial("x", residuals=False).axes[0].collections) == 1


def test_censored_points_look_different_and_are_in_the_responses_units():
    ax = bctid.ols("bc(cens(seen, left=low, right=high)) ~ bt(x)", DATA).fit().plot_partial("x").axes[0]
    assert_allclose(drawn(ax, "left-censored"), DATA.loc[DATA.low, ["x", "seen"]])
    assert_allclose(drawn(ax, "right-censored"), DATA.loc[DATA.high, ["x", "seen"]])
    assert [len(each.get_facecolor()) for each in ax.collections[1:]] == [1, 0, 0]


def test_odd_names_are_drawn_as_they_are():
    data = DATA.assign(_g=DATA.g.map({"a": r"$\oops$", "b": "$", "c": "c"})).rename(columns={"x": r"$\x$"})
    results = bctid.ols(r'y ~ bt(Q("$\\x$")) * _g', data).fit()
    for term in (r"$\x$", "_g"):
        fig = results.plot_partial(term)
        fig.savefig(io.BytesIO(), format="png", dpi=30)
        assert len(fig.axes[0].get_legend().get_texts()) >= 3


def test_large_data_are_thinned_but_binned_whole():
    data = core.sample(20_000)
    results = bctid.ols("y ~ bt(x)", data).fit()
    ax = results.plot_partial("x").axes[0]
    assert len(points(ax)) < 3100 and points(ax)[:, 0].max() == data.x.max() and "of 20,000 rows" in ax.get_title()
    assert_allclose(drawn(ax, "binned")[:, 0], data.x.groupby(pd.qcut(data.x, 30), observed=True).mean())
    assert all(len(points(ax)) < 3100 for ax in results.plot_diagnostics().axes)


def test_the_profile_plot_shows_the_cut_off_and_the_interval():
    results = bctid.ols("bc(positive) ~ bt(x)", DATA).fit()
    for name, alpha in (("lambda", 0.05), ("bt(x).power", 1e-5)):
        (ax,), limits = (
            results.plot_profile(name, alpha=alpha).axes,
            results.conf_int(alpha, method="profile").loc[name],
        )
        cut_off = results.llf - stats.chi2.isf(alpha, 1) / 2
        assert_allclose(drawn(ax, "cut-off")[:, 1], cut_off)
        assert_allclose(np.interp(limits, *ax.lines[0].get_data()), cut_off, atol=0.05)
        assert f"{limits[0]:.4g} to {limits[1]:.4g}" in ax.patches[0].get_label()
    with pytest.raises(ValueError, match="one of"):
        results.plot_profile()


def test_the_diagnostics_show_unequal_variance_and_where_it_is():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.uniform(1, 9, 400), "lab": rng.integers(0, 2, 400), "e": rng.normal(size=400)})
    equal, unequal = (data.assign(y=(3 + 0.4 * data.x + data.e * (0.15 + k * data.lab)) ** 4) for k in (0, 0.4))
    ax = bctid.ols("bc(y) ~ x + lab", unequal).fit().plot_diagnostics().axes[-1]
    assert "biases lambda" in ax.get_title() and ax.get_xlabel() == "lab"
    assert "biases" not in bctid.ols("bc(y) ~ x + lab", equal).fit().plot_diagnostics().axes[-1].get_title()
    plain = smf.ols("y ~ x + z", DATA).fit()
    found = equal_variance_pvalue(bctid.ols("y ~ x + z", DATA).fit()._fit)
    assert_allclose(found, het_breuschpagan(plain.resid, plain.model.exog)[1])

"""An effect along another variable, and its plot."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import bctid
from tests.support import smokers, table

GBSG = table("gbsg")


@pytest.fixture(scope="module")
def cox():
    return bctid.phreg("rfstime ~ bt(nodes) * hormon + C(meno)", GBSG, status="status").fit()


@pytest.fixture
def pyplot():
    module = pytest.importorskip("matplotlib.pyplot")
    yield module
    module.close("all")


def test_it_equals_statsmodels_contrasts():
    found = bctid.logit("status ~ nodes * hormon", GBSG).fit().effect("hormon", 1, by={"nodes": [1, 10]})
    contrasts = smf.logit("status ~ nodes * hormon", GBSG).fit(disp=0).t_test([[0, 0, 1, 1], [0, 0, 1, 10]])
    expected = np.exp(np.column_stack([contrasts.effect, contrasts.conf_int()]))
    assert_allclose(found[["estimate", "lower", "upper"]], expected, rtol=1e-6)
    assert found.index.names == ["nodes", "hormon (ref = 0)"]


@pytest.mark.parametrize("limits", ["wald", "profile"])
def test_each_part_is_the_effect_with_that_variable_held(cox, limits):
    found = cox.effect("hormon", by={"nodes": np.array([2, 9])}, limits=limits)
    for nodes in (2, 9):
        pd.testing.assert_frame_equal(found.loc[nodes], cox.effect("hormon", atexog={"nodes": nodes}, limits=limits))


def test_names_alone_take_the_usual_values_and_new_rows_need_none(cox):
    found = cox.effect("hormon", 1, by=["meno", "nodes"])
    usual = cox.effect("nodes").index
    assert found.index.tolist() == [(meno, nodes, 1) for meno in (0, 1) for nodes in usual]
    assert_allclose(cox.effect("hormon", 1, by="nodes", new={"meno": [0]}), found.loc[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "hormon"}, "by has hormon"),
        ({"by": "nodes", "atexog": {"nodes": 2}}, "by has nodes"),
        ({"by": "node"}, "Did you mean 'nodes'"),
        ({"by": [1, 2]}, "by must be a variable's name"),
        ({"by": {"nodes": []}}, "at least one"),
        ({"by": {"nodes": [1, -1]}}, "nodes = -1 is outside the model's domain"),
    ],
)
def test_bad_input(cox, options, message):
    with pytest.raises(ValueError, match=message):
        cox.effect("hormon", **options)


def test_the_plot_draws_the_table_on_a_logarithmic_axis(cox, pyplot):
    (ax,) = cox.plot_effect_by("hormon", "nodes").axes
    (line,) = (line for line in ax.lines if line.get_label() == "hormon = 1 against 0")
    expected = cox.effect("hormon", 1, by={"nodes": line.get_xdata()})
    assert_allclose(line.get_ydata(), expected.estimate)
    assert_allclose(ax.collections[0].get_paths()[0].vertices[:, 1].min(), expected.lower.min())
    assert (ax.get_yscale(), ax.get_xlabel(), ax.get_ylabel()) == ("log", "nodes", "hazard ratio")


def test_along_a_factor_it_draws_points_for_the_quartiles(pyplot):
    fit = bctid.ols("y ~ bt(x) * g", data := smokers()).fit()
    (ax,) = fit.plot_effect_by("x", "g").axes
    lower, upper = np.quantile(data.x, [0.25, 0.75], method="averaged_inverted_cdf")
    assert_allclose(ax.lines[1].get_ydata(), fit.effect("x", upper, lower, by="g").estimate)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["a", "b", "c"]
    with pytest.raises(ValueError, match="0 curves"):
        fit.plot_effect_by("x", "g", at=2, ref=2)


def test_survival_over_strata_has_the_error_of_independent_baselines():
    both = bctid.phreg("rfstime ~ hormon:C(meno) + nodes:C(meno)", GBSG, status="status", strata="meno").fit()
    apart = [bctid.phreg("rfstime ~ hormon + nodes", own, status="status").fit() for _, own in GBSG.groupby("meno")]
    shares, curve = GBSG.meno.value_counts(normalize=True).sort_index(), {"which": "survival", "time": 1825}
    for ask in (
        lambda fit: fit.get_prediction(average=True, **curve).summary_frame(),
        lambda fit: fit.effect("nodes", 30, 1, **curve),
    ):
        estimates, errors = np.array([ask(fit).iloc[0, :2] for fit in apart]).T
        assert_allclose(ask(both).iloc[0, :2], [shares @ estimates, np.linalg.norm(shares * errors)], rtol=1e-5)
    wald, profile = (both.effect("hormon", 1, limits=limits, **curve) for limits in ("wald", "profile"))
    assert_allclose(profile, wald, atol=0.1 * wald.se.iloc[0])
    moved = both.effect("hormon", 1, by={"meno": [1]}, **curve)
    assert_allclose(moved, apart[1].effect("hormon", 1, new=GBSG, **curve), rtol=1e-5)
    nodes = both.inverse_predict("nodes", 0.4, **curve).iloc[0]
    at_lower = both.get_prediction(GBSG.assign(nodes=nodes["lower"]), average=True, **curve)
    assert at_lower.conf_int()[0, 0] == pytest.approx(0.4, abs=0.005)
    with pytest.raises(ValueError, match="for one stratum"):
        both.get_margeff(**curve)

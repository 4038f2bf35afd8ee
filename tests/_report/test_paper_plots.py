"""Curves as ratios and risks, and what their plots must not get wrong."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bctid
from tests.support import table

GBSG = table("gbsg")
AT = [1.0, 4.0, 20.0]
DOSES = pd.DataFrame({"dose": [0, 1, 3, 10, 30, 100.0], "dead": [2, 5, 9, 20, 33, 46]}).assign(
    alive=lambda d: 50 - d.dead
)


@pytest.fixture(scope="module")
def arms():
    return bctid.phreg("rfstime ~ bt(nodes) * hormon", GBSG, status="status").fit()


def plotted(results, term, **options):
    ax = Figure().subplots()
    results.plot_partial(term, ax, **options)
    return ax


def line(ax, label):
    return next(each for each in ax.lines if each.get_label().startswith(label)).get_xydata()


def test_the_arms_of_a_cox_interaction_share_one_reference(arms):
    curve, ratios = arms.partial("nodes", AT), arms.partial("nodes", AT, ref=1)
    treated = [arms.effect("hormon", 1, atexog={"nodes": x}).estimate.iloc[0] for x in AT]
    assert_allclose(np.exp(curve.estimate[1] - curve.estimate[0]), treated)
    assert_allclose(ratios.loc[0].iloc[:, :4], arms.effect("nodes", AT, 1, atexog={"hormon": 0}, limits="wald"), 1e-6)
    assert ratios.attrs["scale"] == "hazard ratio against nodes = 1, hormon = 0"
    assert_allclose(arms.partial("nodes", AT, which="hr").estimate, np.exp(curve.estimate))
    ax = plotted(arms, "nodes", ref=1, logx=True)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log") and 1 in ax.get_yticks()
    assert line(ax, "hormon = 1")[0, 1] < line(ax, "hormon = 0")[0, 1] == pytest.approx(1)


def test_the_labels_of_a_log_axis_stay_apart_in_a_small_panel():
    figure = Figure(figsize=(10, 3.3), layout="constrained")
    ax, fit = figure.subplots(1, 3)[0], bctid.phreg("rfstime ~ bt(pgr, power=0, shift=1)", GBSG, status="status").fit()
    fit.plot_partial("pgr", ax=ax, logx=True, residuals=False)
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) > 3 and all(left.x1 < right.x0 for left, right in pairwise(boxes))


def test_curves_in_different_strata_keep_their_own_references():
    results = bctid.phreg("rfstime ~ nodes + nodes:meno", GBSG, status="status", strata="meno").fit()
    curve = results.partial("nodes", [2], ref=2)
    assert_allclose(curve.estimate, 1)
    assert curve.attrs["scale"].endswith("within each meno")
    expected = results.predict({"nodes": 2, "meno": [0, 1]}, "survival", time=900)
    assert_allclose(results.partial("nodes", [2], which="survival", time=900).estimate, expected)


def test_a_risk_is_that_of_a_prediction(arms):
    curve = arms.partial("nodes", AT, which="risk", time=1000)
    survival = arms.get_prediction(curve.index.to_frame(), "survival", time=1000).summary_frame().to_numpy()
    assert_allclose(curve[["estimate", "upper", "lower"]], 1 - survival[:, [0, 2, 3]])
    assert_allclose(
        arms.partial("nodes", AT, ref=1, which="risk", time=1000).estimate,
        curve.estimate - curve.estimate.iloc[0],
        atol=1e-12,
    )


def test_a_ratio_of_medians():
    trees = table("trees")
    results = bctid.ols("bc(Volume) ~ bt(Girth, power=0)", trees).fit()
    medians = results.predict({"Girth": [10, 15]})
    assert_allclose(results.partial("Girth", [15], ref=10, which="ratio").estimate, medians[1] / medians[0])
    assert_allclose(results.partial("Girth", [15], ref=10).iloc[:, :4], results.effect("Girth", 15, 10, limits="wald"))


def test_a_dose_response_starts_at_the_control_and_shows_the_proportions():
    results = bctid.glm("dead + alive ~ bt(dose, zero=True)", DOSES, family=sm.families.Binomial()).fit()
    assert plotted(results, "dose").get_ylabel() == "log odds of dead"
    ax = plotted(results, "dose", which="risk", logx=True)
    x, y = line(ax, "fit").T
    assert x[0] == 0 and ((x > 0) & (x < 1)).sum() > 3 and ax.get_xscale() == "symlog"
    assert_allclose(y, results.predict({"dose": x}))
    assert_allclose(np.array(ax.collections[1].get_offsets())[:, 1], DOSES.dead / 50)
    assert ax.get_ylabel() == "probability of dead"


def test_a_jump_at_zero_is_dotted():
    data = pd.DataFrame({"dose": np.repeat([0, 10, 30, 100.0], 9)})
    data["y"] = 3 * (data.dose > 0) + np.sqrt(data.dose) + np.random.default_rng(0).normal(size=36)
    ax = plotted(bctid.ols("y ~ bt(dose, zero=True, power=0.5) + I(dose > 0)", data).fit(), "dose")
    assert line(ax, "step from 0")[:, 0].tolist() == [0, 10] and line(ax, "fit")[0, 0] == 10


@pytest.mark.parametrize("years", [5, 49, 98])
def test_a_seasonal_curve_is_smooth_and_extreme_rows_are_marked(years):
    data = pd.DataFrame({"t": np.linspace(0, years, 12 * years + 1)})
    data["y"] = np.exp(np.sin(2 * np.pi * data.t) + np.random.default_rng(0).normal(0, 0.2, len(data)))
    data.loc[7, "y"] = 90
    results = bctid.ols("bc(y, lmbda=0) ~ np.sin(2 * np.pi * t)", data).fit()
    ax, fine = plotted(results, "t"), np.linspace(0, years, 5000)
    assert_allclose(np.interp(fine, *line(ax, "fit").T), results.predict({"t": fine}), atol=0.03)
    assert_allclose(line(ax, "beyond the axis"), [[data.t[7], ax.get_ylim()[1]]])
    assert "up to 90" in ax.get_title()


@pytest.mark.parametrize(
    ("term", "options", "message"),
    [
        ("nodes", {"ref": -1}, "ref=-1 is outside"),
        ("nodes", {"ref": [1, 2]}, "one value"),
        ("nodes", {"ref": np.nan}, "finite"),
        ("nodes", {"which": "risk"}, "needs time="),
        ("nodes", {"which": "risk", "time": "rfstime"}, "one value"),
        ("nodes", {"which": "odds"}, "which must be"),
    ],
)
def test_bad_input(arms, term, options, message):
    with pytest.raises(ValueError, match=message):
        arms.partial(term, **options)


def test_what_has_no_meaning_is_refused():
    results = bctid.ols("I(pgr - 110) ~ I(age - 50) + C(meno) + centred", GBSG.assign(centred=GBSG.nodes - 3)).fit()
    for term, options, message in (
        ("age", {"which": "risk"}, "binary responses"),
        ("age", {"which": "ratio"}, "no ratios"),
        ("meno", {"logx": True}, "never negative"),
        ("centred", {"logx": True}, "never negative"),
    ):
        with pytest.raises(ValueError, match=message):
            results.partial(term, **options)


@pytest.mark.parametrize(
    ("right", "options", "title"),
    [
        ("bt(nodes) + age + hormon", {"ref": 1}, ""),
        ("bt(nodes) + age + hormon", {}, ""),
        ("nodes * hormon + age * hormon + size", {"ref": 1}, "At age = 53."),  # the arms share one reference
        ("nodes + age", {"ref": 1, "which": "survival", "time": 365}, "At age = 53, time = 365."),
    ],
)
def test_a_title_lists_only_the_values_that_the_curve_depends_on(right, options, title):
    fit = bctid.phreg(f"rfstime ~ {right}", GBSG, status="status").fit()
    assert plotted(fit, "nodes", residuals=False, **options).get_title() == title

"""`select_lambda` against EnvStats, survreg and scipy."""

import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import bctid
from bctid import select_lambda
from bctid._maths.one_variable import crossing, highest
from bctid._maths.positions import plotting_positions
from tests.support import REFERENCE_FOLDER, table

REFERENCE = pd.read_csv(REFERENCE_FOLDER / "select_lambda.csv")
TIED = np.array([0.4, 0.5, 0.5, 0.5, 0.7, 0.7, 1, 1, 1, 1, 1.3, 1.3, 1.3, 2, 2, 2.6, 3.4, 3.4, 5, 5, 8.1, 12, 12, 19])
SAMPLES = {
    "left": (TIED, [2, 3, 7, 8, 14, 19]),
    "left-top": (TIED, [1, 7, 8, 24]),
    "left-single": (np.maximum(TIED, 0.7), [1, 2, 3, 4]),
    "right": (TIED, [4, 9, 10, 15, 20, 24]),
    "right-bottom": (TIED, [1, 10, 17]),
    "right-single": (np.minimum(TIED, 5), [20, 21, 22, 23, 24]),
    "complete": (TIED, []),
}
LIMITS = table("two_limits")


def tied(name):
    """The arguments x, censored and side of a sample in select_lambda.R, shuffled."""
    x, rows = SAMPLES[name]
    order = np.random.default_rng(0).permutation(len(x))
    return x[order], np.isin(order + 1, rows), "right" if name.startswith("right") else "left"


@pytest.mark.parametrize("row", list(REFERENCE.itertuples(index=False)), ids=lambda row: "-".join(map(str, row[:4])))
def test_tied_samples_match_r(row):
    unused = "single" in row.sample and (row.method, row.constant) != ("michael-schucany", 0.375)
    with pytest.warns(bctid.InferenceWarning, match="Blom") if unused else warnings.catch_warnings():
        choice = select_lambda(*tied(row.sample), row.objective, None, row.method, row.constant)
    assert_allclose(choice.table([-1, 0, 0.5, 2]), row[6:], atol=2e-8, rtol=0)
    assert choice.lmbda == pytest.approx(row.lmbda, abs=2e-6)
    assert choice.value == pytest.approx(row.value, abs=2e-8)


def test_envstats_printed_ppcc_example():
    choice = select_lambda(LIMITS.x, LIMITS.nd, objective="PPCC", bounds=(-2, 2))
    printed = [0.8954683, 0.9338467, 0.9643680, 0.9812969, 0.9776834, 0.9471025, 0.8901990, 0.8187488, 0.7480494]
    assert_allclose(choice.table(), printed, atol=5e-8, rtol=0)
    assert choice.table().index.tolist() == [-2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2]
    assert (choice.lmbda, choice.value) == pytest.approx((-0.3194799, 0.9827546), abs=2e-7)


def test_likelihood_and_interval_match_survreg():
    choice = select_lambda(LIMITS.x, LIMITS.nd)
    assert (choice.lmbda, choice.value) == pytest.approx((-0.2724102, -74.4432141), abs=1e-6)
    assert choice.conf_int() == pytest.approx((-0.9148972, 0.3450924), abs=1e-6)
    assert select_lambda(LIMITS.x, LIMITS.nd, objective="ppcc").conf_int() == choice.conf_int()
    assert_allclose(choice.table(choice.conf_int(0.2)), choice.value - stats.chi2.isf(0.2, 1) / 2)


@pytest.mark.parametrize("n", [3, 4, 5, 6, 11, 12, 200])
def test_complete_samples_match_scipy(n):
    x = np.random.default_rng(n).gamma(3, size=n)
    _, lmbda, interval = stats.boxcox(x, alpha=0.05)
    assert (select_lambda(x).lmbda, *select_lambda(x).conf_int()) == pytest.approx((lmbda, *interval), abs=1e-6)
    shapiro = select_lambda(x, objective="shapiro").table(0.5).item()
    assert shapiro == pytest.approx(stats.shapiro(np.sqrt(x)).statistic, abs=1e-6)


def test_modified_kaplan_meier_keeps_the_largest_detected_value_finite():
    # EnvStats' help page, whose code gives the largest detected value a position of 1 if a limit lies above it.
    positions = plotting_positions(
        np.array([3.0, 5, 5, 6, 6]), np.array([4.0, 4, 7]), "left", "modified-kaplan-meier", 0
    )
    assert_allclose(positions, [3 / 7, 5 / 7, 5 / 7, 7.625 / 8.25, 7.625 / 8.25])


@pytest.mark.parametrize("objective", ["loglik", "ppcc"])
@given(exponent=st.floats(-200, 200), power=st.sampled_from([1e-6, 0.3, 1, 8]))
def test_units_do_not_matter_and_a_power_divides_lambda(objective, exponent, power):
    x, censored, side = tied("left")
    expected = REFERENCE.query("sample == 'left' and objective == @objective").lmbda.iloc[0]
    found = select_lambda(10**exponent * x**power, censored, side, objective).lmbda
    assert found * power == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", ["left-top", "right-bottom", "left-single"])
def test_the_likelihood_is_finite_and_falls_at_extreme_powers(name):
    choice = select_lambda(*tied(name))
    for side in (-1, 1):
        values = choice.table(side * np.array([3, 10, 50, 400, 5000])).to_numpy()
        assert np.isfinite(values).all() and (np.diff(values) < 0).all()


def test_a_limit_far_above_the_data_says_nothing():
    x, censored, _ = tied("left")
    more = select_lambda(np.append(x, 1e40), np.append(censored, True))
    assert_allclose(more.table([0, 1, 20]), select_lambda(x, censored).table([0, 1, 20]), rtol=1e-10)


@pytest.mark.parametrize("objective", ["loglik", "ppcc"])
@pytest.mark.parametrize(("bounds", "best"), [((0, 2), 0), ((None, -0.7), -0.7), ((30, np.inf), 30)])
def test_an_optimum_on_a_bound_warns(objective, bounds, best):
    with pytest.warns(bctid.ConvergenceWarning, match="bound"):
        choice = select_lambda(LIMITS.x, LIMITS.nd, objective=objective, bounds=bounds)
    assert choice.lmbda == best
    assert "sits on the" in str(choice)


@pytest.mark.parametrize("bounds", [(-0.32, 0), (-1e6, 1e6), (-0.33, -0.31)])
def test_an_optimum_inside_the_bounds_is_found(bounds):
    assert select_lambda(LIMITS.x, LIMITS.nd, objective="ppcc", bounds=bounds).lmbda == pytest.approx(
        -0.31948, abs=1e-5
    )


def test_a_peak_far_out_is_found():
    x = np.append(np.random.default_rng(0).normal(1, 1e-4, 20), 1e3)
    choice = select_lambda(x, objective="ppcc")
    assert choice.value >= choice.table(-np.logspace(0, 6, 200)).max()


def test_a_curve_that_never_turns_down_has_no_finite_peak():
    assert highest(np.tanh) == np.inf
    assert highest(np.tanh, upper=3) == 3
    assert crossing(lambda at: 2 + np.tanh(at), 0, -1) == -np.inf
    with pytest.raises(ValueError, match="cannot advance"):
        crossing(lambda at: 1.0, 0, 0.0)


def test_text_flags_and_shuffled_series_agree():
    data = table("manganese")
    expected = select_lambda(data.ppb, data.nd).lmbda
    assert select_lambda(data.result).lmbda == expected
    assert select_lambda(data.ppb, data.nd.sample(frac=1, random_state=0)).lmbda == expected
    assert select_lambda(data.ppb.tolist(), np.where(data.nd, "U", "")).lmbda == expected
    assert select_lambda(data.result.where(data.nd == 0, "ND"), limit=data.ppb).lmbda == expected
    x, censored, _ = tied("right")
    text = [f"{'>' * int(flag)}{value}" for value, flag in zip(x, censored, strict=True)]
    assert select_lambda(text, objective="ppcc", prob_method="nelson").lmbda == pytest.approx(-0.320466, abs=1e-6)


def test_missing_rows_are_counted():
    with pytest.warns(bctid.DataWarning, match="2 of the 32 rows|flag is missing") as caught:
        choice = select_lambda([*LIMITS.x, np.nan, 3], [*LIMITS.nd, 0, None])
    assert len(caught) == 2
    assert (choice.nobs, choice.lmbda) == (30, select_lambda(LIMITS.x, LIMITS.nd).lmbda)
    assert "2 missing" in str(choice)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (tied("left"), {"prob_method": "nelson"}, "modified-kaplan-meier"),
        (tied("left"), {"prob_method": "kaplan-meier"}, "modified-kaplan-meier"),
        (tied("right"), {"prob_method": "modified kaplan-meier"}, "Use 'kaplan-meier'"),
        (tied("right-bottom"), {"prob_method": "kaplan-meier", "objective": "ppcc"}, "infinite.*michael"),
        (tied("left"), {"plot_pos_con": 1, "objective": "ppcc"}, "plot_pos_con below 1"),
        (tied("left"), {"objective": "shapiro"}, "multiply censored.*ppcc"),
        ((["<2", 1, 3, 4, 9],), {"objective": "shapiro"}, "multiply censored"),
        ((["<1", 2, 3, 4, ">9"],), {"objective": "ppcc"}, "both sides"),
        (([0, 1, 2, 3], [1, 0, 0, 0]), {}, "row 0.*positive.*shift="),
        (([2, 2, 2],), {}, "constant"),
        ((["<1", "<1", 2, 2, 3],), {}, "too few distinct"),
        (([],), {}, "too few distinct"),
        (([1, 2, 3, np.inf],), {}, "not a finite"),
        (([1, 2, 3], [0, 1]), {}, "censored has 2 rows"),
        (([1, 2, 3], 1), {}, "flag for each row"),
        ((np.ones((3, 2)),), {}, "one column"),
        (tied("left"), {"bounds": (2, -2)}, "lower < upper"),
        (tied("left"), {"bounds": [-1, 0, 1]}, "table"),
        (tied("left"), {"objective": "r2"}, "objective must be"),
        (tied("left"), {"plot_pos_con": 1.5}, "from 0 to 1"),
        ((TIED,), {"side": "both"}, "side must be"),
    ],
)
def test_refusals(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        select_lambda(*arguments, **options)


def test_summary_describes_the_sample_and_escapes_its_name():
    choice = pickle.loads(pickle.dumps(select_lambda(LIMITS.x.rename("<b>"), LIMITS.nd, objective="ppcc")))
    text = choice.summary().as_text()
    for part in ("left", "2, 4", "26.7%", "30", "-0.31948", "0.9827546", "-0.9149 to 0.3451", "0.8954683", "schucany"):
        assert part in text
    assert "<b>" in text and "<b>" not in choice.summary().as_html()


def test_plots_show_the_numbers():
    choice = select_lambda(LIMITS.x.rename(r"$\bad$"), LIMITS.nd, objective="ppcc")
    figure = choice.plot()
    assert figure.axes[0].lines[0].get_ydata().max() == choice.value
    panels = choice.plot_qq([-0.5, 0, 1, 2])
    shown = [np.corrcoef(*ax.lines[0].get_data())[0, 1] for ax in panels.axes]
    assert_allclose(shown, choice.table([-0.5, 0, 1, 2]))
    for drawn in (figure, panels):
        drawn.canvas.draw()
    own, (one, other) = plt.subplots(1, 2)
    assert choice.plot_qq(ax=one) is own and select_lambda(TIED).plot(ax=other) is own
    with pytest.raises(ValueError, match="fig="):
        choice.plot_qq([0, 1], ax=one)
    plt.close("all")

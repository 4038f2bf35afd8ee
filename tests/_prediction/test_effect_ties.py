"""What moves with a variable, what the data do not identify, and the values that an effect may be asked at."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.discrete.count_model import ZeroInflatedPoisson

import bctid
from tests.support import smokers, table

DATA = smokers()


@pytest.mark.parametrize("column", [DATA.smoker, DATA.cigs == 0, np.where(DATA.smoker, "yes", "no")])
@pytest.mark.parametrize("form", ["bt(cigs, zero=True) + {} + z", "bt(cigs, zero=True, power=0.5) + {} * g"])
def test_a_column_that_marks_zero_moves_as_the_expression_does(column, form):
    data = DATA.assign(smoker=column)
    ours, theirs = (bctid.ols("y ~ " + form.format(dummy), data).fit() for dummy in ("smoker", "I(cigs > 0)"))
    for report in (
        lambda r: r.effect("cigs", [0, 1, 20], 0),
        lambda r: r.effect("cigs", 5, 0, new=data[["z", "g"]][:5]),
        lambda r: r.partial("cigs", [0, 1, 20]),
        lambda r: r.get_margeff(at="mean").summary_frame().sort_index(),
    ):
        assert_allclose(report(ours), report(theirs), rtol=1e-5, atol=1e-7)


def test_a_marker_that_cannot_be_moved_warns():
    fit = bctid.ols("y ~ bt(cigs, zero=True) + smoker", DATA).fit()
    with pytest.warns(bctid.InferenceWarning, match=r"I\(cigs > 0\)"):
        fit.effect("smoker")
    fit.remove_data()
    with pytest.warns(bctid.InferenceWarning, match=r"I\(cigs > 0\)"):
        fit.effect("cigs", 5, 0, new=DATA)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (lambda: bctid.poisson("c ~ bt(x) + t", DATA, exposure="t"), "t"),
        (lambda: bctid.poisson("c ~ bt(x) + t", DATA, offset="t"), "t"),
        (lambda: bctid.wls("bc(y, lmbda=0) ~ x", DATA, weights="x"), "x"),
        (lambda: bctid.wrap(ZeroInflatedPoisson, "zi ~ z", DATA, exog_infl=["one", "z"]), "z"),
    ],
)
@pytest.mark.filterwarnings("ignore:These limits for a change")
def test_per_row_arguments_move_with_their_variable(model, name):
    fit = model().fit()

    def mean(value):
        return fit.predict(DATA.assign(**{name: value}), which="mean").mean()

    for new in (None, DATA.drop(columns=name)):
        assert_allclose(fit.effect(name, 4, 2, which="mean", new=new).estimate, mean(4) - mean(2))
    slope = (mean(DATA[name] + 1e-5) - mean(DATA[name] - 1e-5)) / 2e-5
    assert_allclose(fit.get_margeff(which="mean").summary_frame().loc[name].iloc[0], slope, rtol=1e-6)
    assert name != "z" or fit.effect("z").attrs["scale"] == "rate ratio of the count part"


@pytest.mark.parametrize("exposure", ["t", DATA.t])
def test_a_rate_ratio_leaves_out_the_growth_of_the_exposure(exposure):
    counts = np.random.default_rng(0).poisson(5 * DATA.t**1.5)
    fit = bctid.poisson("c ~ bt(t)", DATA.assign(c=counts), exposure=exposure).fit()
    low, high = fit.predict({"t": [1.5, 2.5]}, exposure=1)
    assert_allclose(fit.effect("t", 2.5, 1.5, limits="profile").estimate, high / low)
    assert_allclose(fit.effect_table(at={"t": 2.5}, ref={"t": 1.5}).estimate, high / low)
    assert_allclose(fit.partial("t", values=[2.5], ref=1.5).estimate, high / low)
    assert_allclose(fit.inverse_predict("t", effect=high / low, ref=1.5).estimate, 2.5, rtol=1e-6)


def test_an_argument_is_known_by_its_values_and_can_be_overridden():
    named, given = (bctid.poisson("c ~ x + t", DATA, exposure=t).fit() for t in ("t", DATA.t))
    assert_allclose(given.get_margeff().margeff, named.get_margeff().margeff)
    rate = named.predict(DATA, exposure=1).mean()
    assert_allclose(named.get_margeff(exposure=1).margeff[1], rate * named.params["t"], rtol=1e-6)


@pytest.mark.filterwarnings("ignore::bctid.DataWarning")
@pytest.mark.parametrize("right", ["nodes + meno", "bt(nodes) * C(meno)", "nodes + nodes:meno"])
def test_strata_absorb_an_effect(right):
    fit = bctid.phreg(f"rfstime ~ {right}", table("gbsg"), status="status", strata="meno").fit()
    with pytest.warns(bctid.InferenceWarning, match="constant within each stratum"):
        assert fit.effect("meno", 1, 0).isna().all(axis=None)
    with pytest.warns(bctid.InferenceWarning, match="constant within each stratum"):
        assert fit.get_margeff().summary_frame().dropna().index.tolist() == ["nodes"]
    assert fit.effect("nodes", 5, 1).lower.item() > 1


@pytest.mark.filterwarnings("ignore::bctid.DataWarning")
def test_matched_sets_absorb_an_effect():
    data = DATA.assign(s=np.arange(400) // 4, case=np.arange(400) % 4 == 0).assign(w=lambda d: d.s % 5)
    fit = bctid.conditional_logit("case ~ x + x:w", data, groups="s").fit()
    with pytest.warns(bctid.InferenceWarning, match="matched set"):
        assert fit.effect("w", 3, 1).isna().all(axis=None)
    fit.remove_data()
    fit.effect("x", 3, 1, new=data)
    with pytest.warns(bctid.InferenceWarning, match="cannot be checked"):
        fit.effect("w", 3, 1, new=data)
    fit = bctid.conditional_logit("case ~ x + I(x + w)", data, groups="s").fit()
    assert_allclose(fit.effect("x", 2, 1).estimate, np.exp(fit.params["x"]))


@pytest.mark.filterwarnings("ignore::bctid.DataWarning")
def test_aliased_variables_and_empty_cells():
    fit = bctid.ols("y ~ x + z + z2", DATA.assign(z2=2 * DATA.z)).fit()
    with pytest.warns(bctid.InferenceWarning) as caught:
        margins = fit.get_margeff()
    assert [str(w.message)[:24] for w in caught] == ["The effect of z2 is NaN:", "The effect of z includes"]
    assert_allclose(margins.margeff, [*fit.params[1:], np.nan])
    fit = bctid.ols("y ~ z + I(2 * z)", DATA).fit()
    assert_allclose(fit.get_margeff().margeff, fit.params["z"])
    fit = bctid.ols("y ~ g * smoker", DATA.query("g != 'c' or smoker == 0")).fit()
    with pytest.warns(bctid.InferenceWarning, match="g = c is NaN"):
        assert fit.effect("g").estimate.isna().tolist() == [False, False, True]
    assert fit.effect("g", atexog={"smoker": 0}).notna().all(axis=None)


def test_new_rows_need_no_values_of_what_is_overwritten():
    fit, new = bctid.ols("y ~ bt(x) * g + x:z", DATA).fit(), DATA[:20]
    expected = fit.effect("x", 4, 2, new=new)
    assert expected.index.name == "x (ref = 2)"
    for other in (new.drop(columns="x"), new.assign(x=new.x.where(new.z > 0)), {"g": new.g, "z": new.z}):
        assert_allclose(fit.effect("x", 4, 2, new=other), expected)
    assert_allclose(fit.effect("x", new={"z": 1}, atexog={"g": "b"}), fit.effect("x", atexog={"g": "b", "z": 1}))


@pytest.mark.parametrize("term", ["bt(k)", "np.log(k)"])
def test_a_value_outside_the_domain_blames_no_row(term):
    fit = bctid.ols(f"y ~ {term} + x", DATA).fit()
    for cause, call in {
        "k = 0": lambda: fit.effect("k", 0),
        "at='zero'": lambda: fit.get_margeff(at="zero"),
        "count=True": lambda: fit.get_margeff(count=True),
        "atexog": lambda: fit.get_margeff(atexog={"k": -1}),
    }.items():
        with pytest.raises(ValueError, match=f"{cause}.*outside the model's domain") as caught:
            call()
        assert "row" not in str(caught.value)


def test_dates_and_single_precision_levels():
    days = pd.to_datetime(DATA.g.map({"a": "2020-01-01", "b": "2021-01-01", "c": "2022-01-01"}))
    data = DATA.assign(day=days, dose=DATA.g.map({"a": 0.1, "b": 0.2, "c": 0.3}).astype("float32"))
    expected = bctid.ols("y ~ g", data).fit().effect("g")
    by_day, by_dose = (bctid.ols(f"y ~ C({name})", data).fit() for name in ("day", "dose"))
    for at in (None, ["2020-01-01", "2021-01-01", "2022-01-01"], np.unique(days.to_numpy("datetime64[ns]"))):
        assert_allclose(by_day.effect("day", at), expected, atol=1e-12)
    assert_allclose(by_dose.effect("dose", [0.1, 0.2, 0.3], 0.1), expected, atol=1e-12)

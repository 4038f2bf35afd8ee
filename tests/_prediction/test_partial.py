"""`partial`, against statsmodels, plain predictions and a numerical delta method."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bctid
from tests.cases.core import sample
from tests.support import differentiate

DATA = sample(301)
AT = [1.0, 3.0, 9.0]


def rows_of(curve):
    return curve.index.to_frame(index=False).assign(**curve.attrs["held"])


def test_without_powers_it_is_statsmodels_prediction_at_the_typical_row():
    formula = "y ~ bs(x, df=4) + z + g"
    curve = bctid.ols(formula, DATA).fit().partial("x", AT, alpha=0.1)
    assert curve.attrs == {"scale": "y", "held": {"z": DATA.z.median(), "g": DATA.g.mode()[0]}}
    expected = smf.ols(formula, DATA).fit().get_prediction(rows_of(curve)).summary_frame(0.1)
    assert_allclose(curve, expected.iloc[:, :4], rtol=1e-8)


@pytest.mark.parametrize(
    ("model", "formula", "which"),
    [
        (bctid.ols, "y ~ bt(x) * g + v", "linear"),
        (bctid.logit, "binary ~ bt(x) * z", "linear"),
        (bctid.ols, "bc(positive) ~ bt(x) + z", "median"),
        (bctid.ols, "bc(cens(seen, left=low, right=high)) ~ bt(x) + z", "median"),
        (bctid.lms, "positive ~ bt(x) + z", "median"),
    ],
)
def test_curve_error_and_line_are_those_of_predictions(model, formula, which):
    results = model(formula, DATA).fit()
    curve = results.partial("bt(x)", AT)
    rows = rows_of(curve)
    assert_allclose(curve["estimate"], results.predict(rows, which), rtol=1e-9)
    slopes = differentiate(lambda b: results.model.predict(b, rows, which), results.params, 1e-3 * results.bse)
    assert_allclose(curve["se"], np.sqrt(np.diag(slopes @ results.cov_params(joint=True) @ slopes.T)), rtol=1e-4)
    assert_allclose(curve["linear"], model(formula.replace("bt(x)", "x"), DATA).fit().predict(rows, which), rtol=1e-5)
    assert ((curve["lower"] < curve["estimate"]) & (curve["estimate"] < curve["upper"])).all()


def test_interactions_give_a_curve_each_within_its_own_range():
    curve = bctid.ols("y ~ bt(x) * g + v", DATA).fit().partial("x").reset_index()
    assert_allclose(curve.groupby("g").x.agg(["min", "max"]), DATA.groupby("g").x.agg(["min", "max"]))
    by_number = bctid.ols("y ~ bt(x) * z", DATA).fit().partial("x", 2)
    assert_allclose(by_number.index.get_level_values("z"), DATA.z.quantile([0.1, 0.5, 0.9]))


def test_a_cox_curve_is_the_log_hazard_ratio_against_the_median():
    results = bctid.phreg("positive ~ bt(x) + z", DATA, status="binary").fit()
    curve = results.partial("x", AT)

    def contrast(params):
        return params[0] * (np.power(AT, params[1]) - DATA.x.median() ** params[1])

    slopes = differentiate(contrast, results.params, 1e-3 * results.bse)
    assert_allclose(curve["estimate"], contrast(results.params.to_numpy()))
    assert_allclose(curve["se"], np.sqrt(np.diag(slopes @ results.cov_params() @ slopes.T)), rtol=1e-5)
    assert curve.attrs["scale"].startswith("log hazard ratio against x = ")


def test_a_term_may_be_named_in_any_way():
    results = bctid.ols("y ~ bt(x / 10, center=1) + np.log(w) + C(f) + bt(positive / time, power=2)", DATA).fit()
    for name in ("bt(x / 10)", "bt(x / 10).power", "bt(x / 10, center=1)"):
        assert_frame_equal(results.partial(name, AT), results.partial("x", AT))
    assert results.partial("np.log(w)").index.name == "w"
    assert_allclose(results.partial("C(f)")["estimate"].diff()[2], results.params["C(f)[T.2]"])
    ratio = results.partial("bt(positive / time)", [1, 2])["estimate"]
    assert_allclose(ratio.diff()[2], 3 * results.params["bt(positive / time)"])
    for term, values, message in [("q", None, "Choose one of"), ("x", [-1], "only for"), ("f", [9], "levels of f")]:
        with pytest.raises(ValueError, match=message):
            results.partial(term, values)


def test_another_lms_parameter_has_its_own_curve():
    results = bctid.lms("positive ~ bt(x)", DATA, sigma="~ x + v").fit()
    for term, values in (("sigma:x", AT), ("v", [0.0, 1.0])):
        curve = results.partial(term, values)
        assert_allclose(curve["estimate"], results.predict_params(rows_of(curve))["sigma"])


def test_frequency_weights_equal_repeated_rows():
    weighted = bctid.ols("y ~ bt(x) + z + g", DATA, freq_weights="f").fit()
    repeated = bctid.ols("y ~ bt(x) + z + g", pd.DataFrame(DATA.loc[DATA.index.repeat(DATA.f)])).fit()
    assert_frame_equal(weighted.partial("x", AT), repeated.partial("x", AT), rtol=1e-6)


@given(st.integers(-6, 6), st.integers(-6, 6))
def test_the_curve_follows_a_change_of_units(x_digits, y_digits):
    data, a, b = DATA[:100], 10.0**x_digits, 10.0**y_digits
    plain = bctid.ols("bc(positive) ~ bt(x)", data).fit().partial("x", AT)
    scaled = bctid.ols("bc(positive) ~ bt(x)", data.assign(x=data.x * a, positive=data.positive * b)).fit()
    assert_allclose(scaled.partial("x", np.multiply(AT, a)) / b, plain, rtol=1e-5)

"""Data as users bring them: what simply works, and what is refused or warned of."""

import pickle
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bctid
from tests.cases.core import sample

D = sample(120)[["y", "x", "z", "g", "f", "w", "cluster", "binary", "count", "low"]]
FORMULA = "y ~ bt(x) + g + C(f) + low"
CLEAN = bctid.ols(FORMULA, D).fit()

FORMS = {
    "nullable": lambda: D.convert_dtypes(),
    "nullable-with-empty-rows": lambda: D.convert_dtypes().reindex(range(130)),
    "arrow": lambda: D.convert_dtypes(dtype_backend="pyarrow"),
    "object": lambda: D.astype(object),
    "categorical": lambda: D.assign(
        g=pd.Categorical(D.g, list("abcd")), f=D.f.astype("category"), x=D.x.astype("category")
    ),
    "padded-text": lambda: D.assign(g=D.g.where(D.index % 2 == 0, " " + D.g + "\xa0"), x=D.x.map(" {!r} ".format)),
    "decimal": lambda: D.assign(x=D.x.map(Decimal)),
    "duplicated-index": lambda: D.set_axis([7] * 120),
    "multi-index": lambda: D.set_index(["cluster", "count"]),
    "dict-of-lists": lambda: D.to_dict("list"),
    "records": lambda: D.to_records(),
    "polars": lambda: pytest.importorskip("polars").from_pandas(D),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_the_same_data(form):
    data = FORMS[form]()
    r = bctid.ols(FORMULA, data).fit()
    pd.testing.assert_series_equal(r.params, CLEAN.params)
    np.testing.assert_allclose(r.predict(data).iloc[:120], CLEAN.fittedvalues)


def test_odd_names():
    data = D.rename(columns={"x": "dose (mg/kg)", "y": "C", "g": "bt", "z": "lambda"})
    r = bctid.ols('C ~ bt(Q("dose (mg/kg)")) + C(bt) + Q("lambda")', data).fit()
    np.testing.assert_allclose(r.params, bctid.ols("y ~ bt(x) + g + z", D).fit().params)
    assert r.t_test('bt(Q("dose (mg/kg)")).power = 1').effect.item() == r.powers.iloc[0]


def test_the_model_outlives_its_caller_and_ignores_later_edits():
    def fit(data):
        knots, unit, degree = [-0.5, 0.5], 10, 1  # noqa: F841
        r = bctid.ols("y ~ bt(x / unit, degree=degree) + bs(z, knots=knots) + center(w)", data).fit()
        knots[0] = 0.0
        return r

    data = D.copy()
    r = fit(data)
    pd.testing.assert_frame_equal(data, D)
    expected = r.fittedvalues
    data.loc[:, ["x", "z", "y"]] *= 2
    for results in (r, pickle.loads(pickle.dumps(r))):
        pd.testing.assert_series_equal(results.predict(D.tail(3)), expected.tail(3))
        pd.testing.assert_series_equal(results.fittedvalues, expected)


def test_names_come_from_the_caller():
    x, y, d = D.x.to_numpy(), D.y.tolist(), D
    expected = bctid.ols("y ~ bt(x)", D).fit().llf
    assert bctid.ols("y ~ bt(x)").fit().llf == pytest.approx(expected)
    assert bctid.ols("d.y ~ bt(d['x'])").fit().llf == pytest.approx(expected)
    assert len(x) == len(y) == len(d)


def test_per_row_arguments_follow_the_rows():
    data = D.assign(x=D.x.mask(D.index % 9 == 0)).set_axis(D.index[::-1])
    kept = data[data.x.notna() & (data.z > -1)]
    expected = bctid.wls("y ~ bt(x)", kept, weights="w").fit(cov_type="cluster", cov_kwds={"groups": "cluster"})
    for form in (str, lambda name: data[name].sort_index(), lambda name: data[name].tolist()):
        for subset in (data.z > -1, (data.z > -1).to_numpy(), data.index[data.z > -1]):
            model = bctid.wls("y ~ bt(x)", data, weights=form("w"), subset=subset)
            r = model.fit(cov_type="cluster", cov_kwds={"groups": form("cluster")})
            pd.testing.assert_series_equal(r.bse, expected.bse)
    assert r.resid.index.equals(kept.index) and "Left out for missing values" in str(r.summary())


def test_missing_values_are_found_before_expressions_hide_them():
    data = D.assign(z=D.z.mask(D.index < 5), g=D.g.mask(D.index < 5, "only on dropped rows"))
    r = bctid.ols("y ~ I(z > 0) + center(z) + g", data).fit()
    assert r.nobs == 115 and len(r.params) == 5
    assert bctid.ols("y ~ z.fillna(0)", data).fit().nobs == 120


def test_integers_neither_overflow_nor_refuse_negative_powers():
    data = D.assign(k=(D.x * 1e5).astype("int32"))
    r = bctid.ols("y ~ I(k**4) + I(k**-1)", data).fit()
    pd.testing.assert_series_equal(
        r.params, bctid.ols("y ~ I(k**4) + I(k**-1)", data.astype({"k": float})).fit().params
    )


def test_prediction_keeps_every_row():
    new = pd.DataFrame({"x": [2, np.nan, 4, 3], "g": ["a", "b", None, "c"], "f": 1.0, "low": True}, index=[0, 0, 1, 1])
    predicted = CLEAN.predict(new)
    assert predicted.index.equals(new.index) and predicted.isna().tolist() == [False, True, True, False]
    assert CLEAN.predict({"x": 3, "g": "c", "f": 1, "low": True}).item() == predicted.iloc[3]
    assert CLEAN.predict(new.iloc[1:3]).isna().all() and CLEAN.predict(new.iloc[:0]).empty


@pytest.mark.parametrize("spline", ["bs", "cr"])
def test_a_spline_predicts_nan_for_nan(spline):
    assert bctid.ols(f"y ~ 0 + {spline}(x, df=4)", D).fit().predict({"x": [np.nan]}).isna().tolist() == [True]


def test_exposure_in_predictions():
    r = bctid.poisson("count ~ bt(x)", D, exposure="w").fit()
    pd.testing.assert_series_equal(r.predict(D), r.predict())
    with pytest.warns(bctid.InferenceWarning, match="exposure"):
        rates = r.predict(D[["x"]])
    np.testing.assert_allclose(r.predict(D[["x"]], exposure=3), 3 * rates)


def changed(column, value, row=3):
    return D.assign(**{column: D[column].astype(object).mask(D.index == row, value)})


REFUSED = [
    (lambda: bctid.ols("y ~ bt(binary)", D), "bt(binary) needs at least 3 distinct"),
    (lambda: bctid.ols("y ~ bt(f, degree=2)", D), "at least 5 distinct"),
    (lambda: bctid.ols("y ~ bt(x)", D.assign(x=2)), "x is constant"),
    (lambda: bctid.ols("y ~ bt(x)", D.assign(y=2)), "y is constant"),
    (lambda: bctid.ols("y ~ bt(x)", changed("x", "n.a.?")), "row 3 holds the text 'n.a.?'"),
    (lambda: bctid.ols("y ~ bt(x * 2)", changed("x", "1,5")), "decimal=','"),
    (lambda: bctid.ols("y ~ np.log(x)", changed("x", "?")), "x must be numeric"),
    (lambda: bctid.ols("y ~ bt(x)", changed("y", "<2")), "cens("),
    (lambda: bctid.ols("y ~ bt(x)", changed("x", np.inf)), "x must be finite"),
    (lambda: bctid.ols("y ~ np.log(z)", D), "np.log(z) must be finite"),
    (lambda: bctid.ols("y ~ bt(x)", D.assign(x=pd.date_range("2020", periods=120))), "days since"),
    (lambda: bctid.ols("y ~ bt(x) + z", D.head(4)), "Too few rows"),
    (lambda: bctid.ols("y ~ x + z + w", D.head(3)), "Too few rows"),
    (lambda: bctid.ols("y ~ bt(x)", D.assign(x=np.nan)), "no rows"),
    (lambda: bctid.ols("y ~ bt(x)", changed("x", None), missing="raise"), "x is missing in row 3"),
    (lambda: bctid.wls("y ~ bt(x)", D, weights=D.z), "weights must not be negative"),
    (lambda: bctid.wls("y ~ bt(x)", D, weights=[1, 2]), "weights has 2 values"),
    (lambda: bctid.wls("y ~ bt(x)", D, weights=D.w[1:]), "no value for the data's row 0"),
    (lambda: bctid.ols("y ~ bt(X)", D), "Did you mean 'x'"),
    (lambda: bctid.phreg("y ~ x + strata(g)", D), "Pass strata="),
    (lambda: bctid.ols("y ~ log(x)", D), "np.log"),
    (lambda: bctid.ols("y ~ np.log(bt(x))", D), "term of its own"),
    (lambda: bctid.ols("y ~ bc(x)", D), "whole response"),
    (lambda: bctid.ols("y ~ bt(x) + bt(x, degree=2)", D), "conflicting options"),
    (lambda: bctid.ols("y ~ bt(x, degree=50)", D), "from 1 to 5"),
    (lambda: bctid.ols("y ~ bt(x, degree=3, init=range(500))", D), "fewer powers"),
    (lambda: bctid.ols("y ~ bt(x, powr=1)", D), "no option 'powr'"),
    (lambda: bctid.ols("y ~ bt(z, shift=False)", D), "needs z to be positive"),
    (lambda: bctid.logit("f ~ bt(x)", D), "f must be 0 or 1"),
    (lambda: bctid.logit("b ~ x", D.assign(b=np.where(D.low, "yes", "no"))), "I(b == 'yes')"),
    (lambda: bctid.logit("bc(y) ~ x", D), "for ols and wls"),
    (lambda: bctid.poisson("z ~ bt(x)", D), "z must not be negative"),
    (lambda: bctid.poisson("count ~ x", D, exposure=D.z), "exposure must be positive"),
    (lambda: bctid.glm("count ~ x", D, family=sm.families.Gamma(sm.families.links.Log())), "count must be positive"),
    (lambda: CLEAN.model.fit(cov_type="HC9"), "not available"),
    (lambda: CLEAN.model.fit(cov_type="cluster", cov_kwds={"groups": D.z.where(D.z > 0)}), "groups is missing"),
    (lambda: CLEAN.model.fit(cov_kwds={"groups": "cluster"}), "does not use"),
    (lambda: CLEAN.predict(D.assign(x=-1)), "bt(x) is defined only for x > 0"),
    (lambda: CLEAN.predict(D.assign(g="d")), "g has the unseen level 'd'"),
    (lambda: CLEAN.predict(D[["x"]]), "no column 'g'"),
    (lambda: bctid.ols("y ~ bs(x, df=4)", D).fit().predict({"x": [99]}), "outside the spline's range"),
]


@pytest.mark.parametrize(("call", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_refused(call, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        call()


@pytest.mark.parametrize("slip", ["A", "a.", "\uff41"])
def test_levels_that_look_alike_warn(slip):
    with pytest.warns(bctid.DataWarning, match="kept apart"):
        bctid.ols("y ~ g", changed("g", slip))
    assert len(bctid.ols("y ~ C(g)", changed("g", slip)).exog_names) == 4


def test_a_stata_file_with_labelled_categories(tmp_path):
    D.astype({"low": "int8"}).to_stata(tmp_path / "d.dta", value_labels={"f": {1: "one", 2: "two", 3: "three"}})
    r = bctid.ols(FORMULA, pd.read_stata(tmp_path / "d.dta")).fit()
    assert r.llf == pytest.approx(CLEAN.llf) and "C(f)[T.three]" in r.params


def test_text_among_numbers_is_a_factor_with_a_warning():
    with pytest.warns(bctid.DataWarning, match="f mixes numbers with text such as 'unknown'"):
        model = bctid.ols("y ~ f", changed("f", "unknown"))
    assert model.exog_names == ["Intercept", "f[T.2]", "f[T.3]", "f[T.unknown]"]


@pytest.mark.parametrize(
    ("formula", "omitted", "without"),
    [
        ("y ~ bt(x) + z + I(2 * z - 1)", ["I(2 * z - 1)"], "y ~ bt(x) + z"),
        ("y ~ bt(x) + I(0 * z + 5)", ["I(0 * z + 5)"], "y ~ bt(x)"),
        ("y ~ bt(x) + C(f) + bt(f)", ["bt(f)"], "y ~ bt(x) + C(f)"),
    ],
)
def test_aliased_columns(formula, omitted, without):
    with pytest.warns(bctid.DataWarning, match="aliased"):
        r = bctid.ols(formula, D).fit()
    assert r.omitted == omitted and omitted[0] in str(r.summary())
    pd.testing.assert_series_equal(r.bse, bctid.ols(without, D).fit().bse)


@pytest.mark.parametrize("formula", ["y ~ g * low", "y ~ bt(x) + g + low + bt(x):g:low"])
def test_prediction_for_an_empty_cell_warns(formula):
    with pytest.warns(bctid.DataWarning, match="aliased"):
        r = bctid.ols(formula, D[~(D.low & (D.g == "c"))]).fit()
    assert r.predict({"x": 2, "g": "c", "low": False}).notna().all()
    with pytest.warns(bctid.InferenceWarning, match="omitted columns"):
        r.predict({"x": 2, "g": "c", "low": True})


def test_an_expression_over_all_rows_warns_in_predictions():
    r = bctid.ols("y ~ I(x - x.mean())", D).fit()
    with pytest.warns(bctid.InferenceWarning, match="center"):
        r.predict(D.head(3))


def test_nearly_collinear_columns_keep_their_digits():
    data = D.assign(year=2000 + 10 * D.z)
    raw = bctid.ols("y ~ bt(x) + year + I(year**2) + I(year**3)", data).fit()
    easy = bctid.ols("y ~ bt(x) + z + I(z**2) + I(z**3)", data).fit()
    assert not raw.omitted and raw.llf == pytest.approx(easy.llf, abs=1e-6)
    assert raw.tvalues.iloc[-1] == pytest.approx(easy.tvalues.iloc[-1], rel=1e-6)


STEP = pd.DataFrame({"x": np.repeat(np.arange(1.0, 7), 4), "y": np.tile([-1, 1, 0.5, -0.5], 6)})
STEP["y"] += np.repeat([0, 0, 0, 0, -0.3, 9], 4)
FAILED = [
    (lambda: bctid.logit("I(x > 3) ~ bt(x)", D).fit(), "separation"),
    (lambda: bctid.probit("I(z > 0) ~ z + bt(x)", D).fit(), "separation"),
    (lambda: bctid.logit("binary ~ bt(x) + g", D.assign(binary=D.binary * (D.g != "a"))).fit(), "g is 'a'"),
    (lambda: bctid.poisson("count ~ bt(x) + g", D.assign(count=D["count"] * (D.g != "c"))).fit(), "g is 'c'"),
    (lambda: bctid.ols("y ~ bt(x)", STEP).fit(), "bt(x).power runs away towards +infinity"),
    (lambda: bctid.logit("binary ~ bt(x) + z", D).fit(maxiter=1), "raise maxiter"),
    (lambda: bctid.ols("y ~ bt(x, scale=False)", D.assign(y=D.y + D.x**2, x=1e300 * D.x)).fit(), "scale='auto'"),
]


@pytest.mark.parametrize(("call", "message"), FAILED, ids=[message for _, message in FAILED])
def test_a_failed_fit_says_why(call, message):
    with pytest.warns(bctid.ConvergenceWarning, match=re.escape(message)):
        r = call()
    assert r.converged is False
    assert message in " ".join(str(r.summary()).split())

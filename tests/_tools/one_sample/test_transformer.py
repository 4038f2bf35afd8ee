"""`BoxCoxTransformer` against Ecfun's examples, scipy and scikit-learn."""

import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import bctid
from bctid import BoxCoxTransformer
from tests.support import PRICES, YEARS, table

TREES = table("trees").set_index(np.arange(31) // 2)


@pytest.mark.parametrize(("days", "lmbda"), [(np.arange(10), 0.01), (table("quine").Days, 0.21)])
def test_ecfun_examples_with_a_shift(days, lmbda):
    transformer = BoxCoxTransformer(lmbda, shift=1, rescale=True)
    z, mean = transformer.fit_transform(days), stats.gmean(days + 1)
    assert_allclose(z, ((days + 1) ** lmbda - 1) / (lmbda * mean ** (lmbda - 1)), rtol=1e-12)
    assert transformer.geometric_mean_ == pytest.approx(mean)
    assert_allclose(transformer.inverse_transform(z), days, atol=1e-12)


def test_ecfun_easily_computed_example():
    assert_allclose(BoxCoxTransformer(2, rescale=True).fit_transform([1, 4]), [0, 3.75])
    assert_allclose(BoxCoxTransformer(2, rescale=2).inverse_transform([0, 3.75]), [1, 4])
    assert_allclose(BoxCoxTransformer(2, rescale=1).fit_transform([1, 4]), [0, 7.5])  # 1 is not True


def test_ecfun_signed_example():
    y = np.linspace(-2, 2, 41)
    transformer = BoxCoxTransformer(2, signed=True).fit(y)
    assert_allclose(transformer.transform(y), (np.sign(y) * y**2 - 1) / 2, atol=1e-15)
    assert_allclose(transformer.inverse_transform(transformer.transform(y)), y, atol=1e-14)
    assert transformer.geometric_mean_ == 0


@pytest.mark.parametrize("standardize", [False, True])
def test_the_signed_logarithm_needs_its_signs(standardize):
    y = np.array([-4, -0.5, 0.25, 3])
    transformer = BoxCoxTransformer(0, signed=True, standardize=standardize).fit(y)
    z = np.sign(y) * np.log(np.abs(y))
    z = stats.zscore(z) if standardize else z
    assert_allclose(transformer.transform(y), z)
    assert_allclose(transformer.inverse_transform(z, sign=np.sign(y)), y)
    with pytest.raises(ValueError, match="sign="):
        transformer.inverse_transform(z)


def test_signed_lambda_maximises_the_likelihood():
    y = np.random.default_rng(0).normal(0.5, 1, 200) ** 3

    def loss(power):
        return np.log(np.std(np.sign(y) * np.abs(y) ** power / power)) - power * np.log(np.abs(y)).mean()

    expected = optimize.minimize_scalar(loss, bounds=(0.01, 3), options={"xatol": 1e-10}).x
    assert BoxCoxTransformer(signed=True).fit(y).lmbda_ == pytest.approx(expected, rel=1e-6)


@given(
    lmbda=st.sampled_from([None, -2, -0.5, 1e-3, 0.5, 3]),
    rescale=st.sampled_from([False, True, 2.5]),
    standardize=st.booleans(),
    signed=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_round_trip(lmbda, rescale, standardize, signed, seed):
    y = np.random.default_rng(seed).lognormal(size=20) * np.resize([1, -1 if signed else 1], 20) - 2
    y[3] = np.nan
    kept = y.copy()
    transformer = BoxCoxTransformer(lmbda, 2, rescale, signed, standardize)
    assert_allclose(transformer.inverse_transform(transformer.fit_transform(y)), kept, atol=1e-9)
    np.testing.assert_array_equal(y, kept)


@pytest.mark.parametrize("y", [PRICES, YEARS, 1e9 + YEARS, 1e-250 * YEARS, 1e250 * PRICES])
@pytest.mark.parametrize("options", [{}, {"rescale": True}, {"standardize": True}])
def test_large_and_bunched_values_neither_overflow_nor_collapse(y, options):
    transformer = BoxCoxTransformer(**options)
    with warnings.catch_warnings() if "standardize" in options else pytest.warns(bctid.DataWarning, match="divided"):
        z = transformer.fit_transform(y)
    assert_allclose(
        stats.zscore(z / z.max()), stats.zscore((y / y[0]) ** transformer.lmbda_ * transformer.lmbda_), atol=1e-7
    )
    assert_allclose(transformer.inverse_transform(z), y, rtol=1e-13)
    if not options:
        assert_allclose(z, special.boxcox(y / transformer.scale_, transformer.lmbda_), rtol=1e-6)


def test_a_given_extreme_power_warns_of_collapse():
    with pytest.warns(bctid.InferenceWarning, match="collapse"):
        assert np.isfinite(BoxCoxTransformer(400, standardize=True).fit_transform([1, 2, 3, 1e4])).all()


@pytest.mark.parametrize(("lmbda", "z", "y"), [(-0.5, [2.3, 1], [np.inf, 3]), (0.5, [-3, 2], [-1, 3])])
def test_the_inverse_gives_the_limit_beyond_the_range(lmbda, z, y):
    with pytest.warns(bctid.InferenceWarning, match="range"):
        assert_allclose(BoxCoxTransformer(lmbda, shift=1).inverse_transform(z), y)


def test_pandas_labels_and_missing_values_stay():
    data = TREES.astype({"Height": "Int64"})
    data.iloc[4, 1] = pd.NA
    transformer = pickle.loads(pickle.dumps(BoxCoxTransformer().fit(data)))
    z = transformer.transform(data)
    pd.testing.assert_frame_equal(z.isna(), data.isna())
    assert transformer.lmbda_["Height"] == pytest.approx(stats.boxcox(data.Height.dropna().astype(float))[1], rel=1e-5)
    pd.testing.assert_frame_equal(transformer.transform(data.iloc[:, ::-1]), z.iloc[:, ::-1])
    pd.testing.assert_series_equal(BoxCoxTransformer().fit_transform(data.Volume), z.Volume)
    pd.testing.assert_frame_equal(transformer.inverse_transform(z), data.astype(float))
    with pytest.raises(ValueError, match="those fitted"):
        transformer.transform(data.rename(columns={"Girth": "girth"}))
    with pytest.raises(ValueError, match="expecting 3 features"):
        transformer.transform(data.Girth)


def test_options_by_column():
    z = BoxCoxTransformer({"Volume": 0, "Height": 1, "Girth": None}, shift=[0, 1, 0]).fit_transform(TREES)
    assert_allclose(z, np.column_stack((stats.boxcox(TREES.Girth)[0], TREES.Height, np.log(TREES.Volume))), rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({}, [1, 0, 3], "row 1.*not positive.*shift="),
        ({"shift": -1}, [1, 2, 3], "after the shift"),
        ({}, pd.DataFrame({"a": [1, 2], "b": [2, 2]}), "column 'b' is constant"),
        ({"lmbda": 1, "standardize": True}, [2, 2], "constant"),
        ({"lmbda": 1}, [np.nan], "all missing"),
        ({"signed": True}, [-1, 0, 3], "zero needs"),
        ({"lmbda": 2, "signed": True, "rescale": True}, [-1, 0, 3], "geometric mean 0"),
        ({"lmbda": 400}, [1e-3, 1, 1e3], "overflows"),
        ({"lmbda": [0.2, 1]}, [1, 2], "2 values for 1 column"),
        ({"lmbda": "log"}, [1, 2], "lmbda must be"),
        ({"rescale": -1}, [1, 2], "rescale must be"),
        ({"shift": "auto"}, [1, 2], "shift must be"),
        ({"signed": "no"}, [1, 2], "signed must be"),
        ({}, [1, np.inf], "not finite"),
        ({}, ["1", "a"], "not a number"),
    ],
)
def test_refusals(options, y, message):
    with pytest.raises(ValueError, match=message):
        BoxCoxTransformer(**options).fit(y)


def test_it_must_be_fitted_if_there_is_something_to_learn():
    with pytest.raises(ValueError, match="not fitted"):
        BoxCoxTransformer(1, rescale=True).transform([1, 2])


def test_scikit_learn_is_not_imported():
    code = "import sys, bctid; bctid.BoxCoxTransformer().fit_transform([1, 2, 5]); assert 'sklearn' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_in_scikit_learn():
    sklearn = pytest.importorskip("sklearn")
    from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
    from sklearn.linear_model import LinearRegression
    from sklearn.model_selection import GridSearchCV
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import PowerTransformer

    X, y = TREES[["Girth", "Height"]], TREES.Volume

    def model(transformer):
        columns = ColumnTransformer([("power", transformer, ["Girth"])], remainder="passthrough")
        return TransformedTargetRegressor(make_pipeline(columns, LinearRegression()), transformer=transformer)

    ours = sklearn.clone(model(BoxCoxTransformer(standardize=True))).fit(X, y)
    assert_allclose(ours.predict(X), model(PowerTransformer("box-cox")).fit(X, y).predict(X), rtol=1e-6)
    assert ours.regressor_[:-1].get_feature_names_out().tolist() == ["power__Girth", "remainder__Height"]
    assert "BoxCoxTransformer" in sklearn.utils.estimator_html_repr(ours)
    assert GridSearchCV(ours, {"transformer__lmbda": [-3, 0.4]}, cv=[(range(31), range(20))]).fit(X, y).best_index_ == 1

    pipeline = sklearn.clone(make_pipeline(BoxCoxTransformer()).set_output(transform="pandas")).fit(X.to_numpy())
    assert pipeline.transform(X.to_numpy()).columns.tolist() == ["x0", "x1"]
    assert_allclose(pipeline.inverse_transform(pipeline.transform(X.to_numpy())), X)
    with sklearn.config_context(transform_output="pandas"):
        assert isinstance(BoxCoxTransformer().fit_transform(X.to_numpy()), pd.DataFrame)


def test_polars():
    polars = pytest.importorskip("polars")
    z = BoxCoxTransformer(0).set_output(transform="polars").fit_transform(polars.from_pandas(TREES))
    assert z.columns == TREES.columns.tolist()
    assert_allclose(z.to_numpy(), np.log(TREES))


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_tags_and_checks():
    pytest.importorskip("sklearn", "1.6")
    from sklearn.utils import estimator_checks, get_tags

    options = ({}, {"shift": {"a": 0, "b": 5}}, {"signed": True}, {"method": "yeo-johnson"})
    tags = [get_tags(BoxCoxTransformer(**each)).input_tags for each in options]
    assert [each.positive_only for each in tags] == [True, False, False, False] and tags[0].allow_nan
    checks = estimator_checks.check_estimator(BoxCoxTransformer(method="yeo-johnson"), on_fail=None)
    asks_for_the_shape = {"check_fit1d", "check_fit2d_predict1d", "check_transformer_data_not_an_array"}
    own_messages = {
        "check_complex_data",
        "check_dtype_object",
        "check_estimators_empty_data_messages",
        "check_fit2d_1sample",
    }
    assert {each["check_name"] for each in checks if each["status"] == "failed"} <= asks_for_the_shape | own_messages

"""Whatever the results of a Dask frame give is right for all the rows, or is refused with a remedy."""

import inspect
import io
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bctid

from .partitioned import both_fits, dd, halves, simulated, split

pytestmark = pytest.mark.usefixtures("one_thread")
NEW = pd.DataFrame({"x": [0.5, 2.0], "z": 2.0, "v": 0.1, "g": ["a", "c"], "w": 1.0, "positive": 1.0, "y": 0.3})
# For the members that need arguments.
CALLS = {
    "effect": ("x",),
    "partial": ("x",),
    "marginal_means": ("x",),
    "profile": ("bt(x).power", [0.45]),
    "t_test": ("bt(x).power = 0.5",),
    "f_test": ("bt(x).power = 0.5",),
    "wald_test": ("bt(x).power = 0.5",),
    "t_test_pairwise": ("g",),
    "inverse_predict": ("x", 1.0),
    "info_criteria": ("hqic",),
    "predict_survival": (None, [0.5, 1.0]),
    "upper_limit": (NEW,),
    "plot_partial": ("x",),
    "plot_effect_by": ("x", "g"),
    "plot_centiles": ("x",),
    "q_stats": ("x",),
}
# These have tests of their own below, or are not about the rows.
APART = {"save", "load", "remove_data", "model", "mle_retvals", "summary", "summary2", "plot_profile", "plot_effects"}


def assert_close(found, expected):
    if isinstance(found, dd.Series | dd.DataFrame):
        found = found.compute()
    if isinstance(expected, pd.Series | pd.DataFrame):
        assert [len(axis) for axis in found.axes] == [len(axis) for axis in expected.axes]
        found, expected = (pd.DataFrame(each).select_dtypes("number").to_numpy() for each in (found, expected))
    if isinstance(expected, dict):
        assert found.keys() == expected.keys()
        assert_close(*(tuple(each[key] for key in expected if key != "groups") for each in (found, expected)))
        assert found.get("groups", ["site"]) == ["site"]
    elif isinstance(expected, tuple):
        for pair in zip(found, expected, strict=True):
            assert_close(*pair)
    elif isinstance(expected, float | np.ndarray):
        np.testing.assert_allclose(found, expected, rtol=2e-4, atol=2e-6)
    elif hasattr(expected, "summary_frame") or hasattr(expected, "pvalue"):
        assert_close(*(each.pvalue if hasattr(each, "pvalue") else each.summary_frame() for each in (found, expected)))
    elif hasattr(expected, "result_frame") or hasattr(expected, "table"):
        assert_close(*(getattr(each, "table", getattr(each, "result_frame", None)) for each in (found, expected)))
    else:
        assert found == expected or vars(found).keys() == vars(expected).keys()


def value_of(results, name):
    member = getattr(results, name)
    if not inspect.isroutine(member):
        return member
    return member(results) if name.startswith("compare_") else member(*CALLS.get(name, ()))


def outcome(results, name):
    try:
        return value_of(results, name)
    except (ValueError, TypeError, AttributeError, NotImplementedError) as error:
        return error


def tables(results):
    """The summary's, without the count of iterations."""
    header, *others = results.summary2().tables
    return header[header[2] != "No. Iterations:"], *others


@pytest.mark.filterwarnings("ignore::bctid.InferenceWarning")
@pytest.mark.parametrize("name", ["box-cox", "censored", "logit", "gamma", "negativebinomial", "weibull", "lms"])
def test_every_member_is_right_or_refused(name):
    expected, found, _ = both_fits(name, halves)
    members = [each for each in dir(found._results) if not each.startswith("_") and each not in APART]
    answered = set()
    for member in members:
        value = outcome(found, member)
        if isinstance(value, ValueError | TypeError) and "Dask" in str(value):
            assert ".compute()" in str(value), member
            continue
        reference = outcome(expected, member)
        assert isinstance(value, Exception) == isinstance(reference, Exception), (member, value)
        if member == "lack_of_fit":  # whose knots, as the summary says, come from the subsample
            np.testing.assert_allclose(value.deviance, reference.deviance, rtol=0.3, atol=1)
        elif not isinstance(value, Exception):
            try:
                assert_close(value, reference)
            except AssertionError as error:
                raise AssertionError(member) from error
            answered.add(member)
    assert answered >= {"anova", "effect", "effect_table", "nonlinearity", "predict", "resid", "conf_int", "profile"}

    file = io.BytesIO()
    found.save(file, remove_data=True)
    loaded = bctid.load(io.BytesIO(file.getvalue()))
    assert loaded.summary().as_text() == found.summary().as_text()
    assert re.search(
        r"of all \d+ rows of a Dask DataFrame. A subsample of \d+", " ".join(str(loaded.summary()).split())
    )
    assert tables(found)[0].equals(tables(expected)[0])
    for own, reference in zip(tables(found)[1:], tables(expected)[1:], strict=True):
        assert_close(own, reference)
        assert own.select_dtypes(exclude="number").equals(reference.select_dtypes(exclude="number"))
    assert_close(*(each.get_prediction(NEW).summary_frame() for each in (loaded, expected)))
    if name in ("box-cox", "censored"):  # whose mean rests on the law of all the residuals
        assert_close(*(each.predict(NEW, "mean") for each in (loaded, expected)))
    if name == "censored":
        assert_close(*(each.get_prediction(NEW[:1], "mean").summary_frame() for each in (found, expected)))


@pytest.mark.parametrize("name", ["wls", "smooth", "sigma"])
def test_tests_and_averaged_effects(name):
    expected, found, _ = both_fits(name, halves)
    assert_close(found.anova(), expected.anova())
    assert_close(found.effect("x"), expected.effect("x"))
    assert_close(*(each.effect("x", new=NEW.drop(columns="x")) for each in (found, expected)))
    assert_close(*(each.get_prediction(NEW).summary_frame() for each in (found, expected)))


def test_the_model_s_likelihood_is_that_of_all_rows():
    expected, found, _ = both_fits("poisson", halves)
    for name in ("loglike", "score", "hessian"):
        assert_close(*(getattr(each.model, name)(1.01 * expected.params) for each in (found, expected)))
    assert_close(*(each.get_margeff(new=NEW) for each in (found, expected)))
    assert_close(*(each.model.fit(scale="X2").bse for each in (found, expected)))
    for name in ("endog", "exog"):
        with pytest.raises(ValueError, match=r"Dask.*\.compute\(\)"):
            getattr(found.model, name)


def test_profile_limits_are_given_only_for_an_effect_that_all_rows_share():
    data = simulated()
    expected, found = (bctid.ols("y ~ bt(x) + bt(z):g + g", rows).fit() for rows in (data, halves(data)))
    assert_close(*(each.effect("x", 2, 1, limits="profile") for each in (found, expected)))
    with pytest.raises(ValueError, match=r"differs between rows.*atexog="):
        found.effect("z", 2, 3, limits="profile")


def test_a_fit_in_memory_predicts_a_dask_frame_lazily():
    data, reads = simulated(), []
    fit = bctid.ols("bc(positive) ~ bt(x) + z", data).fit()
    frame = split(data).map_partitions(lambda rows: reads.append(1) or rows, meta=data.iloc[:0])
    means, quantiles = fit.predict(frame, "mean"), fit.predict_quantile(frame, [0.1, 0.9])
    assert not reads
    pd.testing.assert_series_equal(means.compute(), fit.predict(data, "mean"))
    pd.testing.assert_frame_equal(quantiles.compute(), fit.predict_quantile(data, [0.1, 0.9]))
    cox = bctid.phreg("time ~ x", data, status="died").fit()
    assert_close(cox.predict_survival(frame, [0.5, 1]), cox.predict_survival(data, [0.5, 1]))
    with pytest.raises(TypeError, match="name of a column"):
        fit.predict(frame, "exceedance", value=data.y)
    with pytest.raises(ValueError, match="no column 'z'"):
        fit.predict(frame[["x"]])


def test_the_rows_are_never_saved(tmp_path):
    fit = bctid.ols("y ~ x + g", dd.from_pandas(simulated(), npartitions=2)).fit()
    with pytest.warns(bctid.DataWarning, match="not saved"):
        fit.save(tmp_path / "fit.bctid")
    assert "data removed" in repr(bctid.load(tmp_path / "fit.bctid"))
    assert pickle.loads(pickle.dumps(fit)).anova().equals(fit.anova())


@pytest.mark.parametrize("response", ["{}", "cens({}, left=nd)"])
def test_fits_of_different_responses_are_not_compared(response):
    data = simulated().assign(logged=lambda rows: np.log(rows.result))
    frame, same, other = halves(data), response.format("result"), response.format("logged")
    large, in_memory = (bctid.ols(f"{same} ~ x + v", rows).fit() for rows in (frame, data))
    expected = in_memory.compare_lr_test(bctid.ols(f"{same} ~ x", data).fit())
    for rows in (frame, data[::-1]):
        assert_close(large.compare_lr_test(bctid.ols(f"{same} ~ x", rows).fit()), expected)
        with pytest.raises(ValueError, match="different responses"):
            large.compare_lr_test(bctid.ols(f"{other} ~ x", rows).fit())


def test_an_unweighted_fit_is_not_compared_with_a_weighted_one_of_statsmodels():
    data = simulated()
    large = bctid.ols("y ~ x + v", halves(data)).fit()
    small = smf.ols("y ~ x", data).fit()
    assert_close(large.compare_lr_test(small), smf.ols("y ~ x + v", data).fit().compare_lr_test(small))
    with pytest.raises(ValueError, match="differ in weights"):
        large.compare_lr_test(smf.wls("y ~ x", data, weights=data.w).fit())


def test_the_prediction_table_and_anscombes_residuals_are_of_all_the_rows():
    data = simulated()
    found, expected = (bctid.logit("yes ~ x", rows, freq_weights="f").fit() for rows in (split(data), data))
    np.testing.assert_array_equal(found.pred_table(0.4), expected.pred_table(0.4))
    assert_close(found.resid_anscombe_unscaled, expected.resid_anscombe_unscaled)

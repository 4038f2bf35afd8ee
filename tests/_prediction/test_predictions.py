"""Limits of predictions against statsmodels, exact theory and a numerical delta method."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import bctid
from tests.cases.core import sample
from tests.support import all_cases, differentiate

CASES = all_cases()
DATA = sample()
NEW = DATA.iloc[[4, 9, 20]]


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
def test_least_squares_equals_statsmodels(cov_type):
    expected = smf.ols("y ~ x * g + z", DATA).fit(cov_type=cov_type).get_prediction(NEW).summary_frame(0.1)
    found = bctid.ols("y ~ x * g + z", DATA).fit(cov_type=cov_type).get_prediction(NEW).summary_frame(0.1)
    pd.testing.assert_frame_equal(found, expected.set_axis(NEW.index), rtol=1e-8)


def test_weights_widen_the_limits_of_an_observation():
    expected = smf.wls("y ~ x", DATA, weights=DATA.w).fit().get_prediction(NEW, weights=NEW.w.to_numpy())
    found = bctid.wls("y ~ x", DATA, weights="w").fit().get_prediction(NEW)
    assert_allclose(found.summary_frame(), expected.summary_frame(), rtol=1e-8)
    assert_allclose(found.se_mean, expected.se_mean)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("binary ~ x + z", sm.families.Binomial()),
        ("count ~ x", sm.families.Poisson()),
        ("positive ~ z", sm.families.Gamma()),
    ],
)
def test_glm_equals_statsmodels(formula, family):
    with np.errstate(divide="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # statsmodels' own, about the inverse link
        expected = smf.glm(formula, DATA, family=family).fit(tol=1e-13).get_prediction(NEW).summary_frame()
    found = bctid.glm(formula, DATA, family=family).fit().get_prediction(NEW).summary_frame()
    assert list(found.columns) == list(expected.columns)
    assert_allclose(found.iloc[:, :2], expected.iloc[:, :2], rtol=1e-6)
    assert_allclose(found.iloc[:, 2:], np.sort(expected.iloc[:, 2:]), rtol=1e-6)


def test_average_equals_statsmodels_and_stays_in_range():
    reference, results = smf.logit("binary ~ x + z", DATA).fit(disp=0), bctid.logit("binary ~ x + z", DATA).fit()
    for options in ({}, {"agg_weights": DATA.w.to_numpy() / DATA.w.mean()}):
        expected = reference.get_prediction(DATA, average=True, **options).summary_frame()
        assert_allclose(results.get_prediction(DATA, average=True, **options).summary_frame(), expected, rtol=1e-6)
    lower, upper = results.get_prediction({"x": [12, 13], "z": 0}, average=True).conf_int()[0]
    assert 0 < lower < upper < 1


def test_log_response_has_the_exact_limits():
    logs = smf.ols("np.log(positive) ~ x", DATA[:15]).fit()
    expected, results = logs.get_prediction(NEW), bctid.ols("bc(positive, lmbda=0) ~ x", DATA[:15]).fit()
    found = results.get_prediction(NEW)
    assert list(found.summary_frame()) == ["predicted", "se", "ci_lower", "ci_upper", "obs_ci_lower", "obs_ci_upper"]
    assert_allclose(found.summary_frame().iloc[:, 2:], np.exp(expected.summary_frame().iloc[:, 2:]), rtol=1e-8)
    with pytest.raises(AttributeError, match="not a mean"):
        _ = found.predicted_mean
    error = expected.se_mean[:, None]
    factors = stats.nct.ppf([0.05, 0.95], 13, stats.norm.ppf(0.95) * logs.scale**0.5 / error)
    limits = np.exp(expected.predicted_mean[:, None] + error * factors)
    assert_allclose(results.get_prediction(NEW, which="quantile", q=0.95).conf_int(alpha=0.1), limits, rtol=1e-7)
    many = results.get_prediction(DATA, q=0.95).summary_frame(0.1)
    assert_allclose(many.loc[NEW.index].iloc[:, 2:], limits, rtol=1e-7)


def test_with_nothing_censored_the_limits_are_the_plain_ones():
    data = DATA[:15].assign(nd=False)
    plain, censored = (bctid.ols(f"bc({y}, lmbda=0) ~ x", data).fit() for y in ("positive", "cens(positive, left=nd)"))
    for options, obs in (({}, True), ({"q": 0.9}, False), ({"which": "mean", "method": "normal"}, False)):
        found, expected = (r.get_prediction(NEW, **options).conf_int(obs) for r in (censored, plain))
        assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_every_model_agrees_with_a_numerical_delta_method(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bctid.BctidWarning)
        results = CASES[name]().fit()
        options = {"level": results.predict().columns[1]} if results.predict().ndim == 2 else {}
        frame, params = results.get_prediction(**options).summary_frame().to_numpy(), results.params.to_numpy()
        step = 1e-3 / np.sqrt(np.abs(results.model.hessian(params).diagonal()))
        slopes = differentiate(lambda p: results.model.predict(p, **options), params, step)
        margins, effect = (
            results.get_margeff(**options),
            results.effect("x" if "x" in results.model.formula else "dose"),
        )
    assert_allclose(frame[:, 0], results.predict(**options))
    variance = (slopes @ results.cov_params(joint=True).to_numpy() * slopes).sum(axis=1)
    if name.startswith("absorbed"):  # the effects add their own errors, which test_absorbed.py holds against dummies
        assert (frame[:, 1] ** 2 > variance).all()
    else:
        assert_allclose(frame[:, 1] ** 2, variance, 1e-4)
    assert ((frame[:, 2] <= frame[:, 0]) & (frame[:, 0] <= frame[:, 3])).all()
    assert (margins.margeff_se > 0).all()
    assert ((effect.lower <= effect.estimate) & (effect.estimate <= effect.upper)).all()


def test_limits_agree_with_the_bootstrap_in_a_large_sample():
    data, rng = sample(1500), np.random.default_rng(0)
    data["p"] = np.exp(np.sqrt(data.x) / 2 + rng.normal(0, 0.3, len(data)))
    new = {"x": [1.0, 8.0]}

    def numbers(r):
        quantile, slope = r.predict_quantile(new, 0.9), r.get_margeff().margeff
        return [*r.predict(new), *quantile, *r.predict(new, which="mean"), r.predict(new).diff()[1], *slope]

    draws = [numbers(bctid.ols("bc(p) ~ bt(x)", data.iloc[rng.integers(0, 1500, 1500)]).fit()) for _ in range(200)]
    results = bctid.ols("bc(p) ~ bt(x)", data).fit()
    with bctid._warnings.collecting():
        limits = [results.get_prediction(new, **o).conf_int() for o in ({}, {"q": 0.9}, {"which": "mean"})]
    limits = np.vstack([*limits, results.effect("x", 8, 1).iloc[:, 2:], results.get_margeff().conf_int()])
    assert_allclose(np.diff(limits)[:, 0] / 3.92, np.std(draws, axis=0), rtol=0.15)  # three errors of 200 draws


@pytest.mark.parametrize("options", [{}, {"which": "mean"}, {"q": 0.9}])
def test_missing_rows_stay_in_place(options):
    results = bctid.ols("bc(positive, lmbda=0.5) ~ bt(x)", DATA).fit()
    new = pd.DataFrame({"x": [1, np.nan, 3]}, index=["a", "a", "b"])
    frame = results.get_prediction(new, **options).summary_frame()
    assert frame.index.equals(new.index)
    assert frame.iloc[1].isna().all()
    assert_allclose(frame.iloc[[0, 2]], results.get_prediction(new.dropna(), **options).summary_frame())
    assert results.get_prediction(new.iloc[[1]], **options).summary_frame().isna().all(axis=None)
    assert_allclose(results.get_prediction(new, average=True, **options).predicted, frame.iloc[:, 0].mean())


def test_a_limit_beyond_the_transformation_is_infinite():
    results = bctid.ols("bc(y, lmbda=-1) ~ 1", {"y": [1.0, 2, 3, 9, 50]}).fit()
    with pytest.warns(bctid.InferenceWarning, match="no inverse"):
        assert results.get_prediction().conf_int(obs=True)[0, 1] == np.inf


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.get_prediction(which="mode"), "which must be"),
        (lambda r: r.get_prediction(which="quantile"), "q=0.95"),
        (lambda r: r.get_prediction(q=95), "between 0 and 1"),
        (lambda r: r.get_prediction(which="mean", method="duan"), "smearing"),
        (lambda r: r.get_prediction(agg_weights="w"), "average=True"),
        (lambda r: r.get_prediction(average=True, agg_weights="z"), "not negative"),
        (lambda r: r.get_prediction({"x": [np.nan]}, average=True), "no complete row"),
        (lambda r: r.get_prediction().conf_int(0.1), "alpha=0.1"),
        (lambda r: r.get_prediction(average=True).conf_int(obs=True), "single rows"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(ValueError, match=message):
        call(bctid.ols("y ~ x", DATA).fit())


@pytest.mark.parametrize("formula", ["y ~ x + z", "y ~ 0 + x + z"])
def test_sums_of_squares_equal_statsmodels(formula):
    found, expected = (library.wls(formula, DATA, weights=DATA.w).fit() for library in (bctid, smf))
    for name in ("ess", "centered_tss", "wresid", "resid_pearson", "rsquared"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-8)
    smaller = smf.wls("y ~ 0 + x", DATA, weights=DATA.w).fit()
    assert_allclose(found.compare_f_test(smaller), expected.compare_f_test(smaller), rtol=1e-6)

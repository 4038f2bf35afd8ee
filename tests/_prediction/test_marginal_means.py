"""Marginal means and their pairs. emmeans' numbers come from tests/reference/marginal_means.R."""

import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bctid
from bctid import DataWarning, InferenceWarning
from bctid._maths.studentised import range_tail
from tests.support import REFERENCE_FOLDER, reloaded, table

EMMEANS = json.loads((REFERENCE_FOLDER / "marginal_means.json").read_text())
QUINE = table("quine").assign(weeks=lambda d: 1 + d.index % 4)
QUINE["room"] = QUINE.Age + " " + (QUINE.index % (2 + (QUINE.Age.str[1].astype(int) + 1) % 2)).astype(str)
JOBS = table("prestige").dropna()
GBSG = table("gbsg").assign(grade=lambda d: np.searchsorted([20, 30], d["size"], "right"))
CROSSED = "Days ~ Age * Sex + Eth * weeks"


def same(frame, name, rtol=2e-6):
    assert_allclose(frame.to_numpy().T.ravel(), EMMEANS[name], rtol=rtol, atol=1e-9)


def both(means, name, **options):
    same(means.summary_frame(), f"{name} means")
    same(means.pairs(**options), f"{name} pairs", 1e-4)  # R's qtukey has four digits


def test_least_squares_equals_emmeans():
    results = bctid.ols(CROSSED, QUINE).fit()
    both(results.marginal_means("Age"), "crossed")
    both(results.marginal_means("Age", by="Sex"), "by")
    both(results.marginal_means("Eth", by="weeks", atexog={"weeks": [1, 3], "Age": ["F0", "F1"]}), "at")
    for adjust in ("holm", "bonferroni", "none"):
        same(results.marginal_means("Age").pairs(adjust), adjust)
    both(bctid.wls("Days ~ Age * Sex", QUINE, weights="weeks").fit().marginal_means("Age"), "weighted")
    both(bctid.ols(CROSSED, QUINE).fit(cov_type="HC1").marginal_means("Age"), "robust")


def test_ratios_equal_emmeans():
    right = "bt(income, power=0) * type + education"
    both(bctid.ols(f"bc(prestige, lmbda=0) ~ {right}", JOBS).fit().marginal_means("type"), "log", ratio=True)
    logged = bctid.ols(f"np.log(prestige) ~ {right}", JOBS).fit().marginal_means("type")
    same(logged.pairs(ratio=True), "log pairs", 1e-4)
    both(bctid.poisson("Days ~ Age * Sex", QUINE, exposure="weeks").fit().marginal_means("Age"), "rate", ratio=True)


def test_logistic_and_cox_equal_emmeans():
    results = bctid.logit("status ~ C(grade) * hormon + age", GBSG).fit()
    same(results.marginal_means("grade").summary_frame(), "odds means")
    odds, risks = (
        results.marginal_means("grade", which="linear").pairs(ratio=True),
        results.marginal_means("grade").pairs(),
    )
    same(odds, "odds pairs", 1e-4)
    assert_allclose(risks.to_numpy().T.ravel()[:6], EMMEANS["risk pairs"][:6], rtol=1e-5)
    assert_allclose(risks.pvalue, odds.pvalue)
    assert (odds.columns.name, risks.columns.name) == ("odds ratio", "difference in probability of status")
    cox = bctid.phreg("rfstime ~ C(grade) * hormon + age", GBSG, status="status", ties="efron").fit()
    means = cox.marginal_means("grade")
    same(means.pairs(), "cox pairs", 1e-4)
    assert means.summary_frame().columns.name == "hazard ratio against grade = 0"
    assert_allclose(means.summary_frame().estimate, [1, *(1 / means.pairs().estimate[:2])])
    survival = cox.marginal_means("grade", which="survival", time=1000).summary_frame().estimate
    assert_allclose(np.log(survival) / np.log(survival[0]), means.summary_frame().estimate)


def test_an_empty_cell_is_nan_and_named():
    with pytest.warns(DataWarning):
        results = bctid.ols("Days ~ Age * Lrn", QUINE).fit()
    with pytest.warns(InferenceWarning, match=r"NaN for \(Age = F3\): no fitted row has \(Age = F3, Lrn = SL\)"):
        both(results.marginal_means("Age"), "empty")
    with pytest.warns(InferenceWarning, match="omitted columns"):
        both(reloaded(results, remove_data=True).marginal_means("Age"), "empty")
    assert results.marginal_means("Age", atexog={"Lrn": "AL"}).pairs().notna().all(axis=None)


def test_nested_levels_are_averaged_within_their_parent():
    with pytest.warns(DataWarning):
        results = bctid.ols("Days ~ Sex + Age + room", QUINE).fit()
    both(results.marginal_means("Sex"), "nested")
    both(results.marginal_means("Age"), "parent")


def test_strata_keep_their_own_references():
    with pytest.warns(DataWarning):
        cox = bctid.phreg("rfstime ~ C(grade) * meno", GBSG, status="status", strata="meno").fit()
    means = cox.marginal_means("grade", by="meno").summary_frame()
    assert_allclose(means.loc[1], cox.effect("grade", atexog={"meno": 1}), atol=1e-7)
    with pytest.raises(ValueError, match="absorbs"):
        cox.marginal_means("meno")


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_errors_carry_the_power_and_lambda(cov_type):
    """Against finite differences of the plain predictions on the whole grid."""
    data = JOBS.assign(high=JOBS.women > 20)
    results = bctid.ols("bc(prestige) ~ bt(income) * high + type + education", data).fit(cov_type=cov_type)
    grid = pd.DataFrame(itertools.product(["bc", "prof", "wc"], [False, True]), columns=["type", "high"])
    grid = grid.assign(income=data.income.mean(), education=data.education.mean())
    fit = results._fit

    def means(theta):
        params = fit.structure.reporting.forward(theta)[fit.structure.positions]
        medians = bctid._prediction.predictions.predict(fit.at(params), grid).to_numpy()
        return special.inv_boxcox(special.boxcox(medians, params[-1]).reshape(3, 2).mean(axis=1), params[-1])

    slopes = np.array([means(fit.theta + h) - means(fit.theta - h) for h in 1e-5 * np.eye(len(fit.theta))]) / 2e-5
    covariance, found = slopes.T @ fit.estimate.theta_cov @ slopes, results.marginal_means("type")
    assert_allclose(found.summary_frame()[["estimate", "se"]].T, [means(fit.theta), covariance.diagonal() ** 0.5], 1e-5)
    assert_allclose(found.pairs().se.iloc[0] ** 2, [1, -1, 0] @ covariance @ [1, -1, 0], rtol=1e-4)


def test_frequency_weights_equal_repeated_rows():
    repeated = QUINE.loc[QUINE.index.repeat(QUINE.weeks)]
    one, other = bctid.ols(CROSSED, QUINE, freq_weights="weeks"), bctid.ols(CROSSED, repeated)
    assert_allclose(one.fit().marginal_means("Eth").pairs(), other.fit().marginal_means("Eth").pairs(), rtol=1e-7)


def test_a_huge_grid_is_never_built():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({f"f{j}": rng.choice(list("abcd"), 400) for j in range(25)}).assign(y=rng.normal(size=400))
    results = bctid.ols("y ~ " + " + ".join(f"C(f{j}, Sum)" for j in range(25)), data).fit()
    assert_allclose(results.marginal_means("f0").summary_frame().estimate.mean(), results.params["Intercept"])


def test_a_parameter_of_lms_is_tested_on_its_own_predictor():
    results = bctid.lms("prestige ~ type", JOBS, sigma="~ type", nu=0).fit()
    for which, name in ((None, "type[T.prof]"), ("sigma", "sigma:type[T.prof]")):
        pairs = results.marginal_means("type", which=which).pairs("none")
        assert_allclose(pairs.pvalue.iloc[0], results.pvalues[name], rtol=1e-5)


def test_labels_pickling_and_a_fit_without_data():
    results = bctid.ols(CROSSED, QUINE).fit()
    means = pickle.loads(pickle.dumps(results.marginal_means("Age", by="Sex")))
    assert list(means.pairs().index[:4]) == [("F", pair) for pair in ("F0 - F1", "F0 - F2", "F0 - F3", "F1 - F2")]
    assert "over Eth" in repr(means) and "weeks = 2.486" in repr(means)
    assert len(results.marginal_means(["Age", "Sex"]).pairs()) == 28
    both(reloaded(results, remove_data=True).marginal_means("Age", atexog={"weeks": QUINE.weeks.mean()}), "crossed")
    with pytest.raises(ValueError, match="mean of weeks needs the data"):
        reloaded(results, remove_data=True).marginal_means("Age")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.marginal_means("income"), "is a number"),
        (lambda r: r.marginal_means("typ"), "Did you mean"),
        (lambda r: r.marginal_means("type", by="type"), "twice"),
        (lambda r: r.marginal_means("type", atexog={"income": -1}), "outside the model's domain"),
        (lambda r: r.marginal_means("type", atexog={"income": [1, 2]}), "inside a power term"),
        (lambda r: r.marginal_means("type", atexog={"type": ["x"]}), "levels among"),
        (lambda r: r.marginal_means("type").pairs("sidak"), "adjust must be"),
        (lambda r: r.marginal_means("type").pairs(ratio=True), "ratios have no meaning"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(bctid.ols("I(prestige - 47) ~ bt(income, power=0) + type", JOBS).fit())


@pytest.mark.parametrize(("count", "df"), [(3, 1), (4, 7.5), (40, 30), (300, 5000), (5, np.inf)])
def test_the_studentised_range(count, df):
    q = np.array([0.0, 0.5, 3, 6])
    assert_allclose(range_tail(q, count, df), stats.studentized_range.sf(q, count, df), rtol=1e-6)
    far = np.array([1.0, 10, 30])
    assert_allclose(range_tail(far, 2, df), 2 * stats.t.sf(far / np.sqrt(2), df), rtol=1e-6)


@pytest.mark.parametrize("response", ["bc(time, lmbda=-1)", "bc(time)"])
@pytest.mark.parametrize("ratio", [False, True])
def test_the_limits_of_a_pair_agree_with_its_test(response, ratio):
    means = bctid.ols(f"{response} ~ C(poison) * treat", table("poisons")).fit().marginal_means("treat", by="poison")
    for row, pvalue in enumerate(means.pairs("none").pvalue.iloc[:3]):
        pair = means.pairs("none", ratio, alpha=pvalue).iloc[row]
        assert min(abs(pair.lower - ratio), abs(pair.upper - ratio)) < 1e-4 * pair.se


def test_a_ratio_of_plain_means_has_fiellers_limits():
    means = bctid.ols("Days ~ Eth", QUINE).fit().marginal_means("Eth")
    (a, b), (va, vb) = means.summary_frame().estimate, (stats.t.isf(0.025, 144) * means.summary_frame().se) ** 2
    expected = np.sort(np.roots([b**2 - vb, -2 * a * b, a**2 - va]))
    assert_allclose(means.pairs(ratio=True)[["lower", "upper"]].iloc[0], expected, rtol=1e-7)
    with pytest.warns(InferenceWarning, match="a limit is infinite"):
        weak = bctid.ols("I(Days - 11) ~ Eth", QUINE).fit().marginal_means("Eth").pairs(ratio=True)
    assert weak.upper.iloc[0] == np.inf


def test_a_pair_outside_the_power_terms_has_the_robust_test_of_its_coefficient():
    fit = bctid.ols("prestige ~ bt(income) + type", JOBS).fit(cov_type="HC3")
    found = fit.marginal_means("type").pairs("none").loc["bc - prof"]
    assert found["pvalue"] == pytest.approx(fit.pvalues["type[T.prof]"])
    assert_allclose(-found[["upper", "lower"]], fit.conf_int().loc["type[T.prof]"])


def test_an_interval_response_is_not_named_after_one_bound():
    fit = bctid.ols("interval(lo, hi) ~ type", JOBS.assign(lo=JOBS.prestige - 2, hi=JOBS.prestige + 2)).fit()
    assert fit.marginal_means("type").summary_frame().columns.name == "mean of interval(lo, hi)"


def test_printing_keeps_the_warnings_of_the_table():
    means = bctid.ols("bc(time, lmbda=-1) ~ treat", table("poisons")).fit().marginal_means("treat", which="mean")
    with pytest.warns(InferenceWarning) as caught:
        means.summary_frame()
    assert all(str(each.message) in repr(means) for each in caught)

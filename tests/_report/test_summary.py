"""What a summary says, and that none of its p-values depends on a variable's units."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bctid
from tests.cases.core import sample
from tests.support import TREES, reloaded, smokers, table

DATA = sample(200).assign(cigs=smokers(200).cigs, smoker=smokers(200).smoker, risk=smokers(200).y)
MODELS = {
    "interaction": (bctid.ols, "y ~ bt(x) * g + z", {}),
    "uncentred": (bctid.poisson, "count ~ bt(x, center=False) * z", {}),
    "spike": (bctid.ols, "risk ~ bt(cigs, zero=True) + I(cigs > 0)", {}),
    "marker": (bctid.ols, "risk ~ bt(cigs, zero=True, power=0) + smoker + z", {}),
    "degree 2": (bctid.ols, "u ~ bt(x, degree=2) + z", {}),
    "repeated": (bctid.ols, "y ~ bt(x, power=[1, 1]) + bt(w, power=0, center=False) * g", {}),
    "clusters": (bctid.logit, "binary ~ bt(x) * z", {"cov_type": "cluster", "cov_kwds": {"groups": "cluster"}}),
    "box-cox": (bctid.ols, "bc(positive) ~ expo(x) + z", {}),
    "product": (bctid.ols, "y ~ bt(x) * bt(w, power=0)", {}),
}


def words(results, **options):
    return " ".join(results.summary(**options).as_text().split())


def p_values(name, unit):
    model, formula, options = MODELS[name]
    fit = model(formula, DATA.assign(x=DATA.x * unit, cigs=DATA.cigs * unit, w=DATA.w / unit)).fit(**options)
    tables = fit.summary2().tables[1:]
    return np.concatenate([each[column] for each in tables for column in each if column.startswith("P")])


@pytest.mark.filterwarnings("ignore::bctid.InferenceWarning")
@pytest.mark.parametrize("name", MODELS)
def test_no_p_value_depends_on_the_units(name):
    expected = p_values(name, 1.0)
    assert np.isfinite(expected).sum() >= 3

    @settings(max_examples=3, deadline=None, derandomize=True)
    @given(st.floats(-6, 6).filter(lambda digits: abs(digits) > 0.3))
    def check(digits):
        assert_allclose(p_values(name, 10**digits), expected, rtol=1e-3, atol=1e-12)

    check()


def test_a_coefficient_keeps_its_error_and_takes_its_terms_test():
    fit = bctid.ols("Volume ~ bt(Girth) + Height", TREES).fit()
    rows = fit.summary2().tables[1]
    expected = [0.02549, 0.02360, np.nan, fit.anova().pvalue["bt(Girth)"], np.nan, np.nan]
    assert_allclose(rows.loc["bt(Girth)"], expected, rtol=1e-3)
    assert_allclose(rows.drop("bt(Girth)"), fit.tidy().drop("bt(Girth)"))
    assert fit.pvalues["bt(Girth)"] == pytest.approx(0.290, abs=1e-3)
    assert "0.290" not in words(fit) and "nan" not in words(fit) and "t tests 0, the logarithm" in words(fit)
    effect = fit.effect("Girth", at=16, ref=11).iloc[0]
    assert f"Girth: 16 vs 11 {effect.estimate:.4f} {effect.lower:.4f} {effect.upper:.4f}" in words(fit)


@pytest.mark.parametrize("step", ["I(cigs > 0)", "smoker"])
def test_a_step_at_zero_takes_the_likelihood_ratio(step):
    fit, without = (bctid.ols(f"y ~ bt(cigs, zero=True) {s} + x + z", smokers()).fit() for s in (f"+ {step}", ""))
    row = fit.summary2().tables[1].filter(like=step, axis=0).iloc[0]
    assert row["P>|t|"] == pytest.approx(fit.compare_f_test(without)[1], rel=1e-3) and np.isnan(row["t"])


def test_a_lambda_at_which_the_response_is_undefined_is_not_tested():
    fit = bctid.ols("bc(y - 8, signed=True) ~ x", DATA).fit()
    assert fit.lambda_tests().pvalue.isna().tolist() == [True, True, False, False]
    assert fit.summary2().tables[-1].index.tolist() == ["lambda = 0.5", "lambda = 1"]


@pytest.mark.filterwarnings("ignore::bctid.BctidWarning")
def test_notes_are_gathered():
    fit = bctid.ols("np.log(rfstime) ~ bt(nodes) + bt(pgr) + bt(age) + bt(size)", table("gbsg")).fit()
    text = words(fit)
    assert text.count("centred") == 1 and "nodes = 5.0102, pgr = 109.996, age = 53.0525, size = 29.3294" in text
    assert text.index("has values <= 0") < text.index("centred")
    sentences = [s for note in fit.summary2().extra_txt[1:] for s in re.split(r"\. ", note[4:])]
    assert len(sentences) == len(set(sentences)) and len(fit.summary2().extra_txt) <= 7


def test_titles_and_repr():
    fit = bctid.ols("cens(seen, left=low) ~ bt(x)", DATA).fit()
    assert words(fit).startswith("Box-Tidwell Censored Normal Regression") and "OLS" not in words(fit)
    expected = "<bctid Censored Normal results: 'cens(seen, left=low) ~ bt(x)', 200 observations; see summary()>"
    assert repr(fit) == str(fit) == expected


def test_wald_tests_and_ratios_of_a_power_warn():
    fit = bctid.poisson("count ~ bt(x) + z", DATA).fit()
    with pytest.warns(bctid.InferenceWarning, match=r"Wald tests of bt\(x\) depend.*anova\(\)"):
        fit.wald_test_terms()
    with pytest.warns(bctid.InferenceWarning, match=r"ratios of bt\(x\) depend.*effect_table\(\)"):
        fit.tidy(exponentiate=True)
    fixed = bctid.poisson("count ~ bt(x, power=0.5) + z", DATA).fit()
    assert len(fixed.wald_test_terms().table) == len(fixed.tidy(exponentiate=True)) == 3


def test_without_the_data_the_effects_keep_their_level_and_say_so():
    bare = reloaded(bctid.ols("Volume ~ bt(Girth) + Height", TREES).fit(), remove_data=True)
    _, coefficients, effects, *_ = bare.summary2(alpha=0.1).tables
    assert "[0.05" in coefficients and "[0.025" in effects


@pytest.mark.parametrize("name", ["ols", "ols_degree_two", "phreg", "lms"])
def test_an_old_file_without_data_shows_no_misleading_p_value(name):
    old = bctid.load(Path(__file__).parents[1] / "saved" / "v1" / f"{name}.no_data.bctid")
    rows = [each.filter(regex=r"(bt|expo)\(.*[)\]]$", axis=0) for each in old.summary2().tables[1:] if "Coef." in each]
    assert len(rows[0]) and all(each.iloc[:, 2:].isna().all(axis=None) for each in rows)
    assert "Refit it for them" in words(old) and "Tests of nonlinearity" in words(old)


@pytest.mark.parametrize("right", ["bt(I(Girth - 8.3), zero=True)", "expo(Girth)", "0 + bt(Girth)"])
def test_a_power_of_zero_is_not_always_the_logarithm(right):
    text = words(bctid.ols(f"Volume ~ {right}", bctid.datasets.load("trees")).fit())
    assert "t tests only whether that power is 0." in text and "the logarithm" not in text

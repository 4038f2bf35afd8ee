"""lack_of_fit(): against statsmodels with the same spline, and on curves that one power cannot follow."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import bctid
from tests.cases.core import sample

pytestmark = pytest.mark.filterwarnings("ignore::bctid.InferenceWarning", "ignore::bctid.ConvergenceWarning")


def u_shape(n=400):
    rng = np.random.default_rng(2)
    age = rng.uniform(20, 80, n)
    eta = ((age - 42) / 20) ** 2
    return pd.DataFrame({"age": age, "y": eta + rng.normal(0, 0.5, n), "time": rng.exponential(np.exp(-eta))})


@pytest.mark.parametrize(("model", "response"), [(bctid.ols, "y"), (bctid.phreg, "time")])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_a_u_shape_is_found_and_the_remedy_works(model, response, cov_type):
    one, two = (model(f"{response} ~ bt(age, degree={m})", u_shape()).fit(cov_type=cov_type) for m in (1, 2))
    assert one.lack_of_fit().pvalue["bt(age)"] < 0.01 < two.lack_of_fit().pvalue["bt(age)"]
    assert "degree=2, or a smooth, s(age)" in " ".join(str(one.summary()).split())
    assert "spline fits better" not in " ".join(str(two.summary()).split())


def test_a_fixed_logarithm_is_tested_against_patsys_natural_spline():
    d = sample().assign(t=lambda d: np.log(d.x))
    first, *inner, last = np.quantile(d.t, np.linspace(0.05, 0.95, 5), method="inverted_cdf").tolist()
    spline = smf.ols(
        f"y ~ cr(t, knots={inner}, lower_bound={first}, upper_bound={last}, constraints='center') + z", d
    ).fit()
    statistic, pvalue, df = spline.compare_f_test(line := smf.ols("y ~ t + z", d).fit())
    found = bctid.ols("y ~ bt(x, power=0) + z", d).fit().lack_of_fit()
    assert_allclose(found.iloc[0], [2 * (spline.llf - line.llf), df, statistic, pvalue], rtol=1e-6)


def test_with_few_values_it_is_the_test_against_the_factor():
    d = sample().assign(dose=lambda d: np.ceil(d.x.clip(0, 5)))
    fit = bctid.ols("y ~ bt(dose)", d).fit()
    statistic, pvalue, df = smf.ols("y ~ C(dose)", d).fit().compare_f_test(fit.aux_results)
    assert_allclose(fit.lack_of_fit().iloc[0, 1:], [df, statistic, pvalue], rtol=1e-5)


def test_three_values_leave_nothing_to_test():
    fit = bctid.ols("y ~ bt(dose)", sample().assign(dose=lambda d: np.ceil(d.x.clip(0, 3)))).fit()
    with pytest.warns(bctid.InferenceWarning, match="too few distinct values"):
        assert fit.lack_of_fit().pvalue.isna().all()


def test_a_model_without_powers_has_no_rows():
    tests = bctid.ols("y ~ x", sample()).fit().lack_of_fit()
    assert tests.empty and list(tests) == ["deviance", "df", "statistic", "pvalue"]


@pytest.mark.parametrize("formula", ["np.log(y) ~ bt(x) * C(arm)", "bc(y) ~ bt(x, power='lambda')"])
def test_the_order_of_the_rows_does_not_choose_the_bends(formula):
    rng = np.random.default_rng(5)
    data = pd.DataFrame({"x": rng.lognormal(0, 0.6, 150), "arm": np.arange(150) % 3})
    data["y"] = np.exp(np.sqrt(data.x) + rng.normal(0, 0.3, 150))
    first, *others = (bctid.ols(formula, data.sample(frac=1, random_state=k)).fit().lack_of_fit() for k in range(3))
    for other in others:
        np.testing.assert_allclose(other, first, rtol=1e-5)


@pytest.mark.parametrize("formula", ["bc(y) ~ bt(x, power='lambda')", "y ~ bt(x) * g"])
def test_with_a_shared_power_neither_units_nor_the_order_of_rows_matter(formula):
    rng = np.random.default_rng(3)
    d = pd.DataFrame({"x": rng.lognormal(size=150), "g": np.arange(150) % 2})
    d["y"] = np.exp(0.5 * np.sqrt(d.x) + rng.normal(0, 0.4, 150))
    one, other = (bctid.ols(formula, data).fit().lack_of_fit() for data in (d, d.assign(x=7 * d.x)[::-1]))
    assert_allclose(one, other, rtol=1e-3)

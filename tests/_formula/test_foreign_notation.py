"""What people type who come from R, Stata or scipy."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import bctid

rng = np.random.default_rng(0)
DATA = pd.DataFrame({"age": rng.integers(20, 80, 60), "x": rng.uniform(1, 9, 60), "y": rng.integers(1, 50, 60)})


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ age + age^2",
        "y ~ age + I(age^2)",
        "y ~ I(x^0.5)",
        "y ~ I(2^age)",
        "y ~ x:np.log(age^2 + 1)",
        "y ~ bt(age^2)",
        "y^2 ~ x",
        "bc(cens(y^2, left=y < 5)) ~ x",
    ],
)
def test_a_caret_is_not_taken_for_a_power(formula):
    with pytest.raises(ValueError, match=r"bitwise XOR, not a power.*I\(x\*\*2\)"):
        bctid.ols(formula, DATA)


def test_a_caret_is_refused_in_the_other_formulas():
    with pytest.raises(ValueError, match="bitwise XOR"):
        bctid.ols("y ~ x", DATA, sigma="~ I(age^2)")
    with pytest.raises(ValueError, match="bitwise XOR"):
        bctid.mixedlm("y ~ x", DATA, groups=np.arange(60) // 6, re_formula="~ I(age^2)")


@pytest.mark.parametrize("formula", ["y ~ x + x**2", "y ~ age + (x) ** 2", "y**2 ~ x"])
def test_a_power_that_patsy_ignores_draws_a_warning(formula):
    with pytest.warns(bctid.DataWarning, match=r"is read as just [xy]\. For a power, write I\(x\*\*2\)"):
        bctid.ols(formula, DATA)


def test_real_powers_and_crossings_draw_none():
    assert len(bctid.ols("y ~ (x + age)**2 + I(x**2) + np.log(age**2)", DATA).fit().params) == 6


def test_a_family_without_its_brackets():
    with pytest.raises(TypeError, match="the class Gamma, without brackets"):
        bctid.glm("y ~ x", DATA, family=sm.families.Gamma)


def test_a_caret_between_conditions_or_in_a_name_stays():
    data = DATA.assign(**{"odd": (DATA.age > 50) ^ (DATA.x > 4) ^ (DATA.x > 7), "m^2": DATA.x})
    typed = bctid.ols("y ~ I((age > 50) ^ (x > 4) ^ (x > 7)) + Q('m^2')", data).fit()
    assert_allclose(typed.params, bctid.ols("y ~ odd + x", data).fit().params)


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("bc(y, lambda=0) ~ x", "write lmbda="),
        ("y ~ .", "Name each covariate"),
        ("bt(y) ~ x", r"use bc\(\)"),
        ("boxcox(y) ~ x", r"Write bc\(y\)"),
        ("y ~ poly(x, 2)", r"I\(x\*\*2\)"),
        ("cbind(y, age) ~ x", r"successes \+ failures"),
        ("y ~ bt(x, zero=TRUE)", "Python spells it True"),
        ("y ~ bt(x, degree=6)", r"a smooth, s\(\)"),
    ],
)
def test_the_error_gives_our_own_notation(formula, remedy):
    with pytest.raises(ValueError, match=remedy):
        bctid.ols(formula, DATA)


@pytest.mark.parametrize(("name", "remedy"), [("event", "status="), ("groups", "cov_kwds"), ("cov_type", r"fit\(\)")])
def test_a_misplaced_argument_is_sent_to_its_place(name, remedy):
    with pytest.raises(TypeError, match=f"no argument '{name}'.*{remedy}"):
        bctid.survreg("y ~ x", DATA, **{name: "age"})


def test_a_caret_between_two_dummies_is_their_xor():
    d = DATA.assign(a=DATA.age % 2, b=(DATA.x > 4).astype(int))
    assert_allclose(bctid.ols("y ~ I(a ^ b)", d).fit().params, bctid.ols("y ~ I(1 * (a != b))", d).fit().params)

"""Models with a bc() response, against profiles over R's lm (tests/reference/box_cox_models.R) and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import bctid
from tests.support import BOX_COX_REFERENCE as R
from tests.support import (
    LINEAR,
    TREES,
    assert_coefficients_match,
    assert_derivatives_are_real,
    assert_lambda_matches,
    differentiate,
    table,
)


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("poisons", lambda: bctid.ols("bc(time) ~ C(poison) + treat", table("poisons"))),
        ("wool", lambda: bctid.ols("bc(cycles) ~ len + amp + load", table("wool"))),
        ("trees", lambda: bctid.ols(f"bc(Volume) ~ {LINEAR}", TREES)),
        ("weights", lambda: bctid.wls(f"bc(Volume) ~ {LINEAR}", TREES, weights="w")),
        ("no intercept", lambda: bctid.ols(f"bc(Volume) ~ 0 + {LINEAR}", TREES)),
    ],
)
def test_matches_r(name, model):
    result = model().fit()
    assert_lambda_matches(result, R[name])
    assert_coefficients_match(result, R[name])
    assert_derivatives_are_real(result)


def test_quine_with_a_shift_and_empty_cells():
    with pytest.warns(bctid.DataWarning):
        result = bctid.ols("bc(Days, shift=1) ~ Eth * Sex * Age * Lrn", table("quine")).fit()
    assert_lambda_matches(result, R["quine"])
    assert np.round([result.lmbda, *result.conf_int(method="profile").loc["lambda"]], 2).tolist() == [0.21, 0.08, 0.35]


def test_lambda_and_a_power_together():
    result = bctid.ols("bc(Volume) ~ Height + bt(Girth)", TREES).fit()
    assert_lambda_matches(result, R["joint"])
    assert result.powers.item() == pytest.approx(R["joint"]["power"], abs=1e-5)
    assert_derivatives_are_real(result)
    # The null model has its own lambda.
    deviance = result.nonlinearity().deviance.item()
    assert deviance == pytest.approx(2 * (R["joint"]["llf"] - R["trees"]["llf"]), abs=1e-5)


@pytest.mark.parametrize("errors", ["bse", "HC1", "HC3", "cluster"])
@pytest.mark.parametrize(("name", "lmbda", "weights"), [("fixed", 0.5, np.ones(31)), ("fixed weights", 0, "w")])
@pytest.mark.filterwarnings("ignore:There are only 8 clusters")
def test_a_fixed_lambda_matches_r(name, lmbda, weights, errors):
    model = bctid.wls(f"bc(Volume, lmbda={lmbda}) ~ {LINEAR}", TREES, weights=weights)
    options = {"cov_kwds": {"groups": "g"}} if errors == "cluster" else {}
    result = model.fit(cov_type="nonrobust" if errors == "bse" else errors, **options)
    assert_coefficients_match(result, R[name], errors)
    assert (result.lmbda, result.llf) == pytest.approx((lmbda, R[name]["llf"]))


def test_lambda_one_has_the_plain_model_s_aic():
    plain = smf.ols(f"Volume ~ {LINEAR}", TREES).fit()
    assert bctid.ols(f"bc(Volume, lmbda=1) ~ {LINEAR}", TREES).fit().aic == pytest.approx(plain.aic)
    assert bctid.ols(f"bc(Volume) ~ {LINEAR}", TREES).fit().aic == pytest.approx(-2 * R["trees"]["llf"] + 8)


@pytest.mark.filterwarnings("ignore:There are only 8 clusters")
@pytest.mark.parametrize("options", [{"cov_type": "HC0"}, {"cov_type": "cluster", "cov_kwds": {"groups": TREES.g}}])
def test_robust_errors_are_conditional_for_coefficients_and_joint_for_lambda(options):
    result = bctid.ols(f"bc(Volume) ~ {LINEAR}", TREES).fit(**options)
    plain = smf.ols(f"z ~ {LINEAR}", TREES.assign(z=special.boxcox(TREES.Volume, result.lmbda))).fit(**options)
    assert_allclose(result.bse.iloc[:3], plain.bse, rtol=1e-6)

    def each_row(at):
        residual = special.boxcox(TREES.Volume.to_numpy(), at[3]) - plain.model.exog @ at[:3]
        return stats.norm.logpdf(residual, scale=at[4]) + (at[3] - 1) * np.log(TREES.Volume.to_numpy())

    at = np.append(result.params, np.sqrt(plain.ssr / 31))
    bread = np.linalg.inv(differentiate(lambda p: differentiate(each_row, p).sum(axis=0), at))
    influence = differentiate(each_row, at) @ bread[3]
    if "cov_kwds" in options:
        influence = np.bincount(TREES.g, influence) * np.sqrt(8 / 7 * 30 / 27)  # 8 groups, 31 rows, 4 parameters
    assert result.bse["lambda"] == pytest.approx(np.linalg.norm(influence), rel=1e-4)


@pytest.mark.parametrize("intercept", ["1", "0"])
@pytest.mark.parametrize(("shift", "rescale", "scale"), [(0, True, 1), (-5, False, 1), (3, True, 1), (0, False, 20)])
def test_shift_rescale_and_scale_match_a_fit_by_hand(shift, rescale, scale, intercept):
    y = (TREES.Volume + shift) / scale

    def by_hand(lmbda, rescale):
        z = special.boxcox(y, lmbda) / (stats.gmean(y) ** (lmbda - 1) if rescale else 1)
        return smf.ols(f"z ~ {intercept} + {LINEAR}", TREES.assign(z=z)).fit()

    best = optimize.minimize_scalar(lambda lmbda: -by_hand(lmbda, True).llf, (0, 1))
    response = f"bc(Volume, shift={shift}, rescale={rescale}, scale={scale})"
    result = bctid.ols(f"{response} ~ {intercept} + {LINEAR}", TREES).fit()
    assert (result.lmbda, result.llf) == pytest.approx((best.x, -best.fun - 31 * np.log(scale)), abs=1e-6)
    plain = by_hand(result.lmbda, rescale)
    assert_coefficients_match(result, {"params": plain.params, "bse": plain.bse})
    assert_allclose(result.resid, plain.resid, atol=1e-8)
    median = special.inv_boxcox(by_hand(result.lmbda, False).fittedvalues, result.lmbda) * scale - shift
    assert_allclose(result.fittedvalues, median)


@settings(max_examples=10)
@given(exponent=st.floats(-200, 200), power=st.sampled_from([1e-5, 1, 3]))
def test_units_do_not_matter_and_a_power_divides_lambda(exponent, power):
    data = TREES.assign(y=10**exponent * TREES.Volume**power)
    result = bctid.ols(f"bc(y) ~ {LINEAR}", data).fit()
    expected = R["trees"]
    assert result.converged
    assert (result.lmbda * power, result.bse["lambda"] * power) == pytest.approx(
        (expected["lmbda"], expected["lmbda_se"]), abs=1e-5
    )
    assert_allclose(result.tvalues.iloc[1:3], np.divide(expected["params"], expected["bse"])[1:], rtol=1e-5)


def test_frequency_weights_equal_repeated_rows():
    counts = 1 + np.arange(31) % 3
    weighted = bctid.ols(f"bc(Volume, rescale=True) ~ {LINEAR}", TREES, freq_weights=counts).fit()
    repeated = bctid.ols(f"bc(Volume, rescale=True) ~ {LINEAR}", TREES.loc[TREES.index.repeat(counts)]).fit()
    assert_allclose([*weighted.params, *weighted.bse, weighted.llf], [*repeated.params, *repeated.bse, repeated.llf])


@pytest.mark.filterwarnings("ignore:The data say little about lambda", "ignore:The sample is small")
@pytest.mark.parametrize("y", [np.random.default_rng(0).gamma(2, size=60), [2003, 1950, 1997, 2000, 2009, 2009, 1980]])
def test_an_intercept_alone_gives_the_sample_s_lambda(y):
    result, choice = bctid.ols("bc(y) ~ 1", pd.DataFrame({"y": y})).fit(), bctid.select_lambda(y)
    assert (result.lmbda, result.llf) == pytest.approx((choice.lmbda, choice.value))
    assert np.isfinite([*result.params, *result.bse]).all()


@pytest.mark.parametrize(
    ("y", "message"), [([0, 1, 2, 4, 9], "shift="), ([3] * 5, "constant"), (["<1", 1, 2, 4, 9], "<1")]
)
def test_refusals(y, message):
    with pytest.raises(ValueError, match=message):
        bctid.ols("bc(y) ~ 1", pd.DataFrame({"y": y})).fit()

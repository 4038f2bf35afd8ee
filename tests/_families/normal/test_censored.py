"""Models with a cens() or interval() response, against profiles over R's survreg (tests/reference/box_cox_models.R)."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bctid
from tests.support import BOX_COX_REFERENCE as R
from tests.support import (
    LINEAR,
    TREES,
    assert_coefficients_match,
    assert_derivatives_are_real,
    assert_lambda_matches,
    table,
)

CUT = TREES.assign(y=TREES.Volume.clip(16, 55), low=TREES.Volume < 16, high=TREES.Volume > 55)
BOTH = "cens(y, left=low, right=high)"


def assert_sigma_matches(result, expected):
    assert result.params["sigma"] == pytest.approx(expected["sigma"], rel=1e-5)
    assert result.bse["sigma"] == pytest.approx(expected["sigma_se"], rel=1e-5)


@pytest.mark.parametrize(
    ("name", "formula", "data"),
    [
        ("manganese", "bc(cens(result)) ~ well", table("manganese")),
        ("manganese", "bc(cens(ppb, left=nd)) ~ well", table("manganese")),
        ("both sides", f"bc({BOTH}) ~ {LINEAR}", CUT),
        ("both sides", f"bc(interval(y.mask(low, 0), y.mask(high))) ~ {LINEAR}", CUT),
        ("both sides", f"bc(cens(y - 20, left=low, right=high), shift=20) ~ {LINEAR}", CUT),
        ("both sides, no intercept", f"bc({BOTH}) ~ 0 + {LINEAR}", CUT),
        ("bands", "bc(interval(lo, hi)) ~ sex + education", table("wage_bands")),
    ],
)
def test_matches_survreg(name, formula, data):
    result = bctid.ols(formula, data).fit()
    assert_lambda_matches(result, R[name])
    assert_coefficients_match(result, R[name])
    assert_sigma_matches(result, R[name])
    assert_derivatives_are_real(result)


@pytest.mark.parametrize("errors", ["bse", "HC0", "cluster"])
@pytest.mark.parametrize(
    ("name", "response"), [("both sides, fixed", f"bc({BOTH}, lmbda=0.5)"), ("tobit", "cens(y - 30, low, high)")]
)
@pytest.mark.filterwarnings(r"ignore:There are only \d clusters")
def test_a_fixed_lambda_and_tobit_match_survreg(name, response, errors):
    options = {"cov_kwds": {"groups": "g"}} if errors == "cluster" else {}
    result = bctid.ols(f"{response} ~ {LINEAR}", CUT).fit(
        cov_type="nonrobust" if errors == "bse" else errors, **options
    )
    assert_coefficients_match(result, R[name], errors)
    assert (result.llf, result.params["sigma"]) == pytest.approx((R[name]["llf"], R[name]["sigma"]))


def test_plain_intervals_match_survreg():
    result = bctid.ols("interval(lo, hi) ~ sex + education", table("wage_bands")).fit()
    assert_coefficients_match(result, R["plain bands"])
    assert_sigma_matches(result, R["plain bands"])


def test_powers_of_covariates():
    tobit, expected = bctid.ols(f"{BOTH} ~ Height + bt(Girth)", CUT).fit(), R["tobit with a power"]
    assert (tobit.powers.item(), tobit.llf) == pytest.approx((expected["power"], expected["llf"]), abs=1e-5)
    joint = bctid.ols("bc(cens(rfstime, right=status == 0)) ~ hormon + bt(nodes)", table("gbsg")).fit()
    assert_lambda_matches(joint, R["gbsg"])
    assert joint.powers.item() == pytest.approx(R["gbsg"]["power"], abs=1e-5)


@pytest.mark.parametrize("response", ["cens(Volume)", "cens(Volume, left=Volume < 0)", "interval(Volume, Volume)"])
def test_with_nothing_censored_it_is_the_plain_model(response):
    result, expected = bctid.ols(f"bc({response}) ~ {LINEAR}", TREES).fit(), R["trees"]
    assert (result.lmbda, result.llf) == pytest.approx((expected["lmbda"], expected["llf"]), abs=1e-6)
    assert_allclose(result.params.iloc[:3], expected["params"], rtol=1e-6)


def test_precision_weights_divide_the_variance():
    result = bctid.wls(f"bc({BOTH}) ~ {LINEAR}", CUT, weights="w").fit()
    mean = result.params.iloc[0] + CUT[["Girth", "Height"]] @ result.params.iloc[1:3]
    law, z = stats.norm(mean, result.params["sigma"] / np.sqrt(CUT.w)), special.boxcox(CUT.y, result.lmbda)
    density = law.logpdf(z) + (result.lmbda - 1) * np.log(CUT.y)
    assert result.llf == pytest.approx(np.select([CUT.low, CUT.high], [law.logcdf(z), law.logsf(z)], density).sum())
    assert_allclose(result.model.score(result.params.to_numpy()) * result.bse, 0, atol=1e-4)
    assert_derivatives_are_real(result)


def test_frequency_weights_equal_repeated_rows():
    counts, formula = 1 + np.arange(31) % 3, f"bc({BOTH}) ~ {LINEAR}"
    weighted = bctid.ols(formula, CUT, freq_weights=counts).fit(cov_type="HC1")
    repeated = bctid.ols(formula, CUT.loc[CUT.index.repeat(counts)]).fit(cov_type="HC1")
    assert_allclose([*weighted.params, *weighted.bse, weighted.llf], [*repeated.params, *repeated.bse, repeated.llf])


@pytest.mark.parametrize("unit", [1e-150, 1e-3, 1e9])
def test_units_do_not_matter(unit):
    result, expected = bctid.ols(f"bc({BOTH}) ~ {LINEAR}", CUT.assign(y=CUT.y * unit)).fit(), R["both sides"]
    assert result.lmbda == pytest.approx(expected["lmbda"], abs=1e-6)
    assert result.llf + np.log(unit) * (~CUT.low & ~CUT.high).sum() == pytest.approx(expected["llf"], abs=1e-6)


def test_text_options_and_missing_rows_work_in_a_formula():
    data = table("manganese")
    messy = data.assign(
        result=data.result.str.replace(".", ",").mask(data.nd == 1, "ND"),
        qualifier=np.where(data.nd, "U", None),
        limit=data.ppb.where(data.nd == 1),
    )
    messy = pd.concat([messy, pd.DataFrame({"well": ["Well.1"], "result": [" "]})])
    for response in ("cens(result, limit=limit, decimal=',')", "cens(ppb, left=qualifier)"):
        result = bctid.ols(f"bc({response}) ~ well", messy).fit()
        assert (result.nobs, result.llf) == pytest.approx((25, R["manganese"]["llf"]))
    assert re.search(r"left.*24(\.0)?%|24(\.0)?%.*left", str(result.summary()), re.I)


def test_a_wholly_censored_level_is_named():
    data = table("manganese")
    data.loc[data.well == "Well.3", "result"] = "<5"
    assert "Well.3" in reasons(lambda: bctid.ols("bc(cens(result)) ~ well", data).fit())[1]
    data = table("manganese")
    data.loc[data.well == "Well.1", "result"] = "<5"  # the reference level has no coefficient of its own
    assert "Well.1" in reasons(lambda: bctid.ols("bc(cens(result)) ~ well", data).fit())[1]


@pytest.mark.parametrize(
    ("response", "y", "message"),
    [
        ("bc(cens(y))", ["<0", 1, 2, 4, 9], "shift="),
        ("bc(cens(y))", ["<1", "<1", "<1", 4, 4], "distinct"),
        ("cens(y)", ["<1"] * 5, "censored|detected"),
        ("cens(y)", ["<1", "1,200", 2, 4, 9], "row 1.*decimal="),
        ("interval(y, 3)", [0, 1, 2, 4, 9], "lo <= hi"),
        ("cens(y, y < 3, y > 1)", [0, 1, 2, 4, 9], "both sides"),
    ],
)
def test_refusals(response, y, message):
    with pytest.raises(ValueError, match=message):
        bctid.ols(f"{response} ~ 1", pd.DataFrame({"y": y})).fit()


def reasons(fit):
    """The result, or None if bctid refuses; and what bctid said. Anything from numpy or scipy is an error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", bctid.BctidWarning)
        try:
            return fit(), " ".join(str(warning.message) for warning in caught)
        except ValueError as error:
            assert re.search("distinct|censored|detected", str(error)), error
            return None, str(error)


def monitoring_sample(seed):
    """8 to 40 rows, 10% to 90% non-detects, one to three limits, and two significant digits."""
    rng = np.random.default_rng(seed)
    n, share = rng.integers(8, 41), rng.uniform(0.1, 0.9)
    depth = rng.uniform(1, 30, n)
    y = rng.lognormal(rng.normal(0, 3) + 0.02 * depth, rng.uniform(0.1, 2))
    limit = np.quantile(y, share) * rng.choice([1, 0.5, 2][: rng.integers(1, 4)], n)
    text = [f"<{at:.2g}" if value < at else f"{value:.2g}" for value, at in zip(y, limit, strict=True)]
    return pd.DataFrame({"y": text, "depth": depth})


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_small_monitoring_samples_end_in_a_fit_or_a_reason(first):
    fitted = 0
    for seed in range(first, first + 100):
        data = monitoring_sample(seed)
        formula = "bc(cens(y)) ~ 1" if seed % 4 else "bc(cens(y)) ~ depth"
        result, said = reasons(lambda: bctid.ols(formula, data).fit())  # noqa: B023
        if result is None or not result.converged:
            assert said, seed
            continue
        fitted += 1
        assert np.isfinite([*result.params, *result.bse, result.llf]).all(), seed
        if seed % 4 == 1 and (choice := reasons(lambda: bctid.select_lambda(data.y))[0]):  # noqa: B023
            assert result.llf == pytest.approx(choice.value, abs=1e-6), seed
    assert fitted >= 75


@pytest.mark.parametrize("detected", [[], [4], [4, 7]])
def test_fixing_lambda_is_offered_only_where_it_helps(detected):
    data = {"y": ["<1"] * 4 + detected * 3}
    with pytest.raises(ValueError, match="distinct") as refusal:
        bctid.ols("bc(cens(y)) ~ 1", data).fit()
    assert ("lmbda=0" in str(refusal.value)) == (len(detected) == 2)
    lognormal = "bc(cens(y), lmbda=0) ~ 1"
    if len(detected) == 2:
        assert bctid.ols(lognormal, data).fit().converged
    else:
        with pytest.raises(ValueError, match="distinct"):
            bctid.ols(lognormal, data).fit()

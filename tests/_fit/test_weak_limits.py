"""The warnings and notes about limits that do not hold their level."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bctid
from bctid._fit.weak_limits import _profile_level
from tests.support import table


def sample(n, slope=3.0, sigma=0.3, seed=0):
    rng = np.random.default_rng(seed)
    u, z, error = rng.normal(size=(3, n))
    return pd.DataFrame({"x": np.exp(0.35 * u), "z": z, "y": 10 + slope * np.exp(0.35 * u) + z / 2 + sigma * error})


def notes(fit):
    return " ".join(fit.summary().as_text().split())


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("trees", "bc(Volume) ~ bt(Girth) + Height"),
        ("trees", "bc(Volume) ~ bt(Girth) + bt(Height)"),
        ("poisons", "bc(time) ~ C(poison) * treat"),
        ("wool", "bc(cycles) ~ len + amp + load"),
        ("manganese", "bc(cens(result)) ~ 1"),
        ("manganese", "bc(cens(result)) ~ well"),
        ("prestige", "prestige ~ bt(income) + bt(education) + women"),
    ],
)
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_textbook_fits_raise_no_warning(name, formula, cov_type):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert bctid.ols(formula, table(name)).fit(cov_type=cov_type).converged
    assert not caught


def test_a_large_sample_has_no_note():
    text = notes(bctid.ols("bc(y) ~ bt(x) + z", sample(2000)).fit(cov_type="HC3"))
    assert not any(words in text for words in ("say little", "is small", "have only"))


def test_a_weak_power_is_a_note_and_then_a_warning():
    data = sample(200, 0.2)
    fit = bctid.ols("y ~ bt(x) + z", data).fit()
    error = fit.bse["bt(x).power"]
    assert f"bt(x): its error, {error:.3g}, times sd(log x) is {error * np.log(data.x).std(ddof=0):.2f}" in notes(fit)
    with pytest.warns(bctid.InferenceWarning, match=r"power of bt\(x\).*far too narrow"):
        bctid.ols("y ~ bt(x) + z", sample(200, 0.03)).fit()


def test_a_small_sample_is_a_note_and_then_a_warning():
    assert "20 observations for 4 parameters" in notes(bctid.ols("y ~ bt(x) + z", sample(20, sigma=0.1)).fit())
    with pytest.warns(bctid.InferenceWarning, match="10 observations for 4 parameters"):
        bctid.ols("y ~ bt(x) + z", sample(10, sigma=0.02)).fit()
    assert "is small" not in notes(bctid.ols("y ~ bt(x, power=1) + z", sample(6)).fit())


def test_many_parameters_make_a_sample_small():
    with pytest.warns(bctid.InferenceWarning, match="100 observations for 53 parameters"):
        bctid.ols("y ~ bt(x) + z + C(g)", sample(100).assign(g=np.arange(100) // 2)).fit()


def test_frequency_weights_count_as_rows():
    assert "is small" not in notes(bctid.ols("y ~ bt(x) + z", sample(10, sigma=0.02), freq_weights=[9] * 10).fit())


def test_censored_values_count_for_little():
    data = sample(40, sigma=0.05)
    limit = np.sort(data.y)[-10]
    data = data.assign(y=data.y.clip(lower=limit), below=data.y < limit)
    with pytest.warns(bctid.InferenceWarning, match="10 uncensored values for 4 parameters"):
        bctid.ols("cens(y, left=below) ~ bt(x) + z", data).fit()


def test_a_poorly_determined_lambda_warns():
    y = np.exp(stats.norm.ppf((np.arange(40) + 0.5) / 40))
    data = pd.DataFrame({"lo": np.where(y < 1, 0, y), "hi": np.where(y < 1, 1, y)})
    data.loc[y > 2, ["lo", "hi"]] = 2, np.inf
    with pytest.warns(bctid.InferenceWarning, match="say little about lambda"):
        fit = bctid.ols("bc(interval(lo, hi)) ~ 1", data).fit()
    assert f"its error, {fit.bse['lambda']:.3g}, times" in notes(fit)


def test_few_clusters_are_a_note_and_then_a_warning():
    def fit(count):
        model = bctid.ols("y ~ bt(x) + z", sample(200))
        return model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(200) % count})

    assert "robust errors of a power term have only" in notes(fit(40))
    assert "only 20 clusters" in notes(fit(20))
    with pytest.warns(bctid.InferenceWarning, match="only 5 clusters"):
        fit(5)


@pytest.mark.parametrize(("rows", "parameters"), [(10, 4), (30, 2), (100, 50)])
def test_the_level_is_that_of_a_likelihood_ratio_in_a_linear_model(rows, parameters):
    rng = np.random.default_rng(0)
    deviance = rows * np.log1p(rng.chisquare(1, 200_000) / rng.chisquare(rows - parameters, 200_000))
    assert _profile_level(rows, parameters) == pytest.approx(np.mean(deviance < stats.chi2.ppf(0.95, 1)), abs=0.003)

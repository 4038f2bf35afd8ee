"""Z-scores, simulation within bounds, and tables with their covariates."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bctid
from tests.support import TREES, table


@pytest.fixture(scope="module", params=["bccg", "bct", "bcpe"])
def chart(request):
    return bctid.lms("y ~ bs(x, df=5)", table("abdom"), sigma="~ x", dist=request.param).fit()


@pytest.mark.parametrize("bounds", [(240, 270), (None, 250), (-5, 250), (330, None), (400, 410)])
def test_bounded_draws_follow_the_truncated_distribution(chart, bounds):
    draws = chart.simulate({"x": [30] * 3000}, rng=1, bounds=bounds)
    law = getattr(bctid, chart._fit.family.dist)(**chart.predict_params({"x": [30]}).iloc[0])
    low, high = max(bounds[0] or 0, 0), bounds[1] or np.inf
    assert draws.between(low, high, inclusive="neither").all()
    assert stats.kstest((law.sf(low) - law.sf(draws)) / (law.sf(low) - law.sf(high)), "uniform").pvalue > 1e-3


def test_bounds_change_only_the_draws_outside_them(chart):
    free, bounded = chart.simulate(rng=0), chart.simulate(rng=0, bounds=(None, 350))
    assert (free > 350).any() and ((free == bounded) == (free < 350)).all()


@pytest.mark.parametrize(
    ("bounds", "message"),
    [(5, "two numbers"), ((1, "a"), "two numbers"), ((np.nan, 3), "two numbers"), ((9, 3), "lower bound first")],
)
def test_bad_bounds(chart, bounds, message):
    with pytest.raises(ValueError, match=message):
        chart.simulate(bounds=bounds)


def test_tables_show_their_covariates(chart):
    new = pd.DataFrame({"x": [20, np.nan, 30], "unused": 1}, index=["a", "a", "b"])
    centiles, params = chart.centiles(new, [3, 97], covariates=True), chart.predict_params(new, covariates=True)
    pd.testing.assert_frame_equal(centiles, pd.concat([new[["x"]], chart.centiles(new, [3, 97])], axis=1))
    pd.testing.assert_frame_equal(params, pd.concat([new[["x"]], chart.predict_params(new)], axis=1))
    assert list(chart.centiles(new, 0.5, covariates=True)) == ["x", 0.5]


def test_a_weighted_box_cox_fit_has_the_scores_and_draws_of_its_normal_errors():
    fit = bctid.wls("bc(Volume) ~ Girth", TREES.assign(w=TREES.Height / 70), weights="w").fit()
    np.testing.assert_allclose(fit.zscores(), fit.resid_pearson)
    new = pd.DataFrame({"Girth": [12.0] * 3000, "w": 4.0})
    draws, sigma = fit.simulate(new, rng=0, bounds=(22, None)), fit.scale**0.5 / 2
    centre = fit.predict(new, "linear").iloc[0]
    scores, floor = ((special.boxcox(y, fit.lmbda) - centre) / sigma for y in (draws, 22))
    assert draws.name == "Volume" and stats.kstest(scores, stats.truncnorm(floor, np.inf).cdf).pvalue > 1e-3
    np.testing.assert_allclose(fit.zscores(new.assign(Volume=draws)), scores, atol=1e-9)


def test_a_censored_row_has_no_score():
    fit = bctid.ols("bc(cens(result), lmbda=0) ~ 1", wells := bctid.datasets.load("manganese")).fit()
    with pytest.warns(bctid.InferenceWarning, match="censored in 6 of 25 rows"):
        assert (fit.zscores().isna() == wells.nd).all()


def test_a_charts_exceedance_is_the_tail_beyond_its_centile(chart):
    new = {"x": [30, 30, 30]}
    values = [chart.predict_quantile(new, 0.97).iloc[0], 0, np.inf]
    found = chart.get_prediction(new, "exceedance", value=values).summary_frame()
    np.testing.assert_allclose(found["predicted"], [0.03, 1, 0])
    assert 0 < found.ci_lower[0] < 0.03 < found.ci_upper[0] < 0.1

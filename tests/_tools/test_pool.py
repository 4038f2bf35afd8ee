"""Rubin's rules, against statsmodels' and the formulas as mice has them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats

import bctid
from tests.support import reloaded, smokers


def imputations(m=6):
    """A fifth of x, and of z, is drawn afresh in each."""
    rng = np.random.default_rng(0)
    d = smokers(200).assign(ill=lambda d: (d.y + rng.logistic(size=200) > 26) * 1)
    lost = rng.uniform(size=(2, 200)) < 0.2
    return [
        d.assign(x=d.x * np.exp(lost[0] * rng.normal(0, 0.3, 200)), z=d.z + lost[1] * rng.normal(size=200))
        for _ in range(m)
    ]


DATA = imputations()
NEW = pd.DataFrame({"x": [1.0, 12.0, None], "z": [0.0, 3.0, 0.0], "g": ["a", "b", "c"]})


def pooled(formula, model=bctid.ols, data=DATA):
    fits = [model(formula, d).fit() for d in data]
    return bctid.pool(fits), fits


def rubin(estimates, errors, complete):
    """The estimate, its error and its limits, with Barnard and Rubin's df."""
    m, estimates = len(estimates), np.array(estimates)
    between = (1 + 1 / m) * np.var(estimates, axis=0, ddof=1)
    total = np.mean(np.square(errors), axis=0) + between
    old, observed = (m - 1) * (total / between) ** 2, (complete + 1) / (complete + 3) * complete * (1 - between / total)
    width = stats.t.ppf(0.975, old * observed / (old + observed)) * np.sqrt(total)
    return np.transpose(
        [estimates.mean(axis=0), np.sqrt(total), *(estimates.mean(axis=0) + side * width for side in (-1, 1))]
    )


def test_plain_fits_and_their_predictions():
    result, _ = pooled("y ~ x + z + g")
    theirs = [smf.ols("y ~ x + z + g", d).fit() for d in DATA]
    expected = rubin([f.params for f in theirs], [f.bse for f in theirs], 195)
    assert_allclose(np.column_stack((result.params, result.bse, result.conf_int())), expected)
    each = [f.get_prediction(NEW[:2]) for f in theirs]
    frame = result.get_prediction(NEW).summary_frame()
    assert_allclose(frame[:2], rubin([p.predicted_mean for p in each], [p.se_mean for p in each], 195))
    assert frame.iloc[2].isna().all() and frame.columns[0] == "mean"
    table = result.effect_table()
    assert table.pvalue["z"].item() == pytest.approx(result.pvalues["z"])
    assert_allclose(table.loc["g", ["estimate", "se", "lower", "upper"]].astype(float), expected[1:3])


def test_a_coefficient_whose_power_differs_is_not_pooled():
    result, fits = pooled("y ~ bt(x) + z")
    name = "bt(x).power"
    assert_allclose(
        result.conf_int().loc[name], rubin([f.params[name] for f in fits], [f.bse[name] for f in fits], 196)[2:]
    )
    assert result.params.isna().to_dict() == {"Intercept": False, "bt(x)": True, name: False, "z": False}
    summary = " ".join(str(result.summary()).split())
    assert "not pooled, since their power differs between the fits: bt(x)." in summary and "Effects" in summary


@pytest.mark.parametrize(
    ("formula", "kept"),
    [
        ("bc(y) ~ bt(x) + z", ["bt(x).power", "lambda"]),
        ("y ~ bt(x, center=False) + z", ["bt(x).power", "z"]),
        ("y ~ bs(x, df=4) + z", ["z"]),
        ("bc(y, lmbda=0) ~ bt(x, power=0.5) + z", ["Intercept", "bt(x)", "z"]),
    ],
)
@pytest.mark.filterwarnings("ignore::bctid.InferenceWarning")
def test_what_has_one_meaning(formula, kept):
    assert list(pooled(formula)[0].params.dropna().index) == kept


def test_ratios_are_pooled_as_logarithms_at_common_values():
    result, fits = pooled("ill ~ bt(x, power=0.5) + z", bctid.logit)
    found, values = result.effect("x"), pd.concat([d.x for d in DATA])
    assert found.attrs["ref"] == pytest.approx(values.median()) and found.columns.name == "odds ratio"
    each = [f.effect("x", found.index[-1], found.attrs["ref"]) for f in fits]
    expected = rubin([np.log(e.estimate) for e in each], [e.se / e.estimate for e in each], 197)[0]
    assert_allclose(found.iloc[-1][["estimate", "lower", "upper"]], np.exp(expected[[0, 2, 3]]))
    assert found.iloc[2].tolist() == [1, 0, 1, 1]
    each = [f.get_prediction(NEW[:2], which="linear") for f in fits]
    expected = special.expit(rubin([p.predicted for p in each], [p.se for p in each], 197))
    assert_allclose(result.get_prediction(NEW[:2]).conf_int(), expected[:, 2:], rtol=1e-6)
    assert len(result.effect("z", 1, 0, by="x")) == 5


def test_equal_imputations_give_the_one_fits_tests():
    result, (fit, _) = pooled("y ~ bt(x) + z + g", data=DATA[:1] * 2)
    assert_allclose(result.params, fit.params)
    assert_allclose(np.log(result.effect_table().pvalue), np.log(fit.effect_table().pvalue), rtol=0.01)


def test_fits_from_fit_groups_and_without_data():
    stacked = pd.concat(DATA, keys=range(6), names=["imputation", None]).reset_index(0)
    result, fits = pooled("y ~ bt(x) + z")
    grouped = bctid.pool(bctid.fit_groups(bctid.ols, "y ~ bt(x) + z", stacked, by="imputation"))
    bare = bctid.pool(reloaded(fit, remove_data=True) for fit in fits)
    for other in (grouped, bare):
        assert_allclose(other.get_prediction(NEW).summary_frame(), result.get_prediction(NEW).summary_frame())
        assert_allclose(other.bse, result.bse)
        assert "FMI" in other.summary().as_html()


def fit(formula="y ~ bt(x) + g", model=bctid.ols, **changes):
    return model(formula, DATA[0].assign(**changes)).fit()


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: fit("c ~ bt(x) + g", bctid.poisson), "differ in their model"),
        (lambda: fit("bc(y) ~ bt(x) + g"), "differ in their response"),
        (lambda: fit("y ~ bt(x) + z"), "differ in their terms"),
        (lambda: fit(x=DATA[0].x - 1), "differ in their shifts.*shift="),
        (lambda: fit(g=DATA[0].g.replace("c", "b")), "same levels"),
        (lambda: fit(y=DATA[0].y.shift()), "number of observations"),
        (lambda: bctid.ols("y ~ bt(x) + g", DATA[0]).fit(maxiter=0), "failed in 1 of the 2 imputations: 1.*maxiter"),
        (lambda: None, "failed in 1 of the 2"),
        (lambda: smf.ols("y ~ x", DATA[0]).fit(), "Imputation 1 is a RegressionResultsWrapper"),
    ],
)
@pytest.mark.filterwarnings("ignore::bctid.BctidWarning")
def test_refusals(other, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bctid.pool([fit(), other()])


def test_scales_that_differ_are_not_mixed():
    with pytest.raises(ValueError, match="own transformed scale"):
        pooled("bc(c + 1) ~ x")[0].get_prediction(NEW, which="linear")
    with pytest.raises(ValueError, match="at least two"):
        bctid.pool([fit()])


def test_the_summary_gives_a_smooth_by_its_effect():
    text = " ".join(str(pooled("y ~ s(x) + z", data=DATA[:2])[0].summary()).split())
    assert "s(x)[" not in text and "Effects" in text and "not its coefficients: s(x)." in text


def test_the_summary_says_that_the_terms_were_chosen():
    fits = [bctid.select_terms(bctid.ols, "y ~ x", d, df=1).results for d in DATA[:2]]
    assert "select_terms chose" in str(bctid.pool(fits).summary())
    assert "select_terms" not in str(pooled("y ~ x", data=DATA[:2])[0].summary())

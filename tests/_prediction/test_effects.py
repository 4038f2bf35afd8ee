"""Effects and margins against differences of predictions, statsmodels and changes of units."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bctid
from tests.cases.core import sample
from tests.support import differentiate

DATA = sample().assign(flag=lambda d: (d.w > 1.2) * 1, k=lambda d: d.cluster % 3)
HARD = [
    (bctid.ols, "y ~ bt(x) * g + expo(v) + z + z:x", "x"),
    (bctid.ols, "y ~ bt(x) + bs(v, df=5) * g", "v"),
    (bctid.ols, "y ~ bt(dose, zero=True) + I(dose == 0) + v", "dose"),
    (bctid.ols, "y ~ bt(v, shift=3) + np.log(x) + I(v * z)", "v"),
    (bctid.ols, "u ~ bt(x / 10, degree=2)", "x"),
    (bctid.ols, "bc(positive) ~ bt(x) + z + g", "x"),
    (bctid.ols, "bc(cens(seen, left=low, right=high)) ~ bt(x) + z", "x"),
    (bctid.probit, "binary ~ bt(x) + z", "x"),
]


def numerical_se(results, function):
    """The delta method in the reported parameters, for a function of a predictor of new rows."""
    step = 1e-3 / np.sqrt(np.abs(results.model.hessian(results.params.to_numpy()).diagonal()))
    slopes = differentiate(lambda p: function(lambda new: results.model.predict(p, new)), results.params, step)
    return np.sqrt(slopes @ results.cov_params(joint=True).to_numpy() @ slopes)


@pytest.mark.parametrize(("model", "formula", "name"), HARD)
def test_effect_is_a_difference_of_predictions(model, formula, name):
    results, ref = model(formula, DATA, freq_weights="f").fit(), 0 if name == "dose" else 0.5

    def difference(predict):
        return np.average(predict(DATA.assign(**{name: 2.5})) - predict(DATA.assign(**{name: ref})), weights=DATA.f)

    found = results.effect(name, at=[2.5, ref], ref=ref)
    assert list(found.columns) == ["estimate", "se", "lower", "upper"]
    assert found.index.tolist() == [2.5, ref]
    assert_allclose(found.iloc[0, :2], [difference(results.predict), numerical_se(results, difference)], rtol=1e-5)
    assert_allclose(found.iloc[1], 0, atol=1e-12)


@pytest.mark.parametrize(("model", "formula", "name"), HARD)
def test_margin_is_the_numerical_derivative(model, formula, name):
    results, x = model(formula, DATA, freq_weights="f").fit(), DATA[name]
    up, down = (np.where(x == 0, 0, (x + side * 1e-5).clip(x.min(), x.max())) for side in (1, -1))

    def slopes(predict):
        return (predict(DATA.assign(**{name: up})) - predict(DATA.assign(**{name: down}))) / np.maximum(up - down, 1e-9)

    def average(predict):
        return np.average(slopes(predict), weights=DATA.f)

    found = results.get_margeff().summary_frame().loc[name]
    assert_allclose(found["dy/dx"], average(results.predict), rtol=1e-5)
    assert_allclose(found["Std. Err."], numerical_se(results, average), rtol=1e-3)
    each = results.get_margeff(at="all", method="eyex")
    elasticity = slopes(results.predict) * x / results.predict()
    assert_allclose(each.margeff[:, each.margeff_names.index(name)], elasticity, rtol=1e-3, atol=1e-7)


def test_ratios_and_their_labels():
    reference = smf.logit("binary ~ x + g", DATA).fit(disp=0)
    results = bctid.logit("binary ~ x + g", DATA).fit()
    found = results.effect("g")
    assert found.columns.name == found.attrs["scale"] == "odds ratio"
    assert found.index.tolist() == ["a", "b", "c"]
    assert_allclose(found.loc["a"], [1, 0, 1, 1])
    assert_allclose(found.loc["b", ["lower", "upper"]], np.exp(reference.conf_int().loc["g[T.b]"]), rtol=1e-6)
    assert_allclose(results.effect("x", at=5, ref=2).estimate, np.exp(3 * reference.params["x"]), rtol=1e-6)
    risk = results.predict(DATA.assign(g="b")) - results.predict(DATA.assign(g="c"))
    assert_allclose(results.effect("g", "b", "c", which="mean").estimate, risk.mean())
    assert bctid.poisson("count ~ x", DATA).fit().effect("x").attrs["scale"] == "rate ratio"
    assert bctid.ols("bc(positive) ~ x", DATA).fit().effect("x").attrs["scale"] == "difference of medians"


def test_defaults_and_held_variables():
    results = bctid.ols("positive ~ bt(x) * g + C(k, Treatment(2)) + flag", DATA).fit()
    assert results.effect("bt(x)").attrs["ref"] == DATA.x.median()
    assert_allclose(results.effect("flag").estimate, [0, results.params["flag"]])
    assert_allclose(results.effect("k").estimate[[0, 1]], results.params.filter(like="C(k"))
    rows = pd.DataFrame({"x": [1, 4], "g": "c", "k": 0, "flag": 0})
    expected = results.predict(rows).diff()[1]
    assert_allclose(results.effect("x", 4, 1, atexog={"g": "c"}).estimate, expected)
    assert_allclose(results.effect("x", 4, 1, new=rows).estimate, expected)


@pytest.mark.parametrize("at", ["overall", "mean", "median", "zero"])
@pytest.mark.parametrize("method", ["dydx", "eyex", "dyex", "eydx"])
@pytest.mark.parametrize("model", ["logit", "probit", "poisson"])
def test_margins_equal_statsmodels(model, method, at):
    formula = f"{'count' if model == 'poisson' else 'binary'} ~ x + z + flag"
    reference = getattr(smf, model)(formula, DATA).fit(disp=0, tol=1e-12)
    # statsmodels' "zero" leaves the constant at 1 only by this route.
    same = {"at": "mean", "atexog": {1: 0, 2: 0, 3: 0}} if at == "zero" else {"at": at}
    expected = reference.get_margeff(method=method, **same)
    found = getattr(bctid, model)(formula, DATA).fit().get_margeff(at, method)
    assert_allclose(found.margeff, expected.margeff, rtol=1e-6, atol=1e-12)
    assert_allclose(found.conf_int(0.1), expected.conf_int(0.1), rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("at", ["overall", "mean"])
def test_discrete_changes_equal_statsmodels(at):
    formula = "binary ~ C(low) + x + flag + cluster + I(v > 1)"
    data = DATA.assign(low=DATA.time > 1)
    expected = smf.logit(formula, data).fit(disp=0).get_margeff(at, dummy=True).summary_frame()
    results = bctid.logit(formula, data).fit()
    pd.testing.assert_frame_equal(results.get_margeff(at, dummy=True).summary_frame(), expected, rtol=1e-4)
    step = results.predict(data.assign(cluster=data.cluster + 1)) - results.predict(
        data.assign(cluster=data.cluster - 1)
    )
    assert_allclose(results.get_margeff(count=True).summary_frame()["dy/dx"]["cluster"], step.mean() / 2)


def test_margins_of_factors_and_at_given_values():
    results = bctid.logit("binary ~ bt(x) + g + z", DATA).fit()
    margins = results.get_margeff(atexog={"x": 2.0})
    held = DATA.assign(x=2.0)
    change = results.predict(held.assign(g="c")) - results.predict(held.assign(g="a"))
    assert_allclose(margins.summary_frame()["dy/dx"]["g[T.c]"], change.mean())
    slope = differentiate(lambda x: results.predict(DATA.assign(x=x[0])).mean(), [2.0])
    assert_allclose(margins.summary_frame()["dy/dx"]["x"], slope, rtol=1e-6)
    assert_allclose(np.sqrt(margins.margeff_cov.diagonal()), margins.margeff_se)
    assert "g[T.c]" in str(margins.summary())
    assert results.get_margeff(method="eyex").margeff_names == ["x", "z"]


def test_frequency_weights_equal_repeated_rows():
    formula = "bc(positive) ~ bt(x) + z + g"
    fits = (
        bctid.ols(formula, DATA, freq_weights="f").fit(),
        bctid.ols(formula, DATA.loc[DATA.index.repeat(DATA.f)]).fit(),
    )
    for report in (
        lambda r: r.effect("x"),
        lambda r: r.get_margeff("mean").summary_frame(),
        lambda r: r.get_margeff("median").summary_frame(),
        lambda r: r.get_prediction(average=True).summary_frame(),
        lambda r: r.get_prediction(DATA[:1], which="quantile", q=0.9).summary_frame(),
    ):
        assert_allclose(report(fits[0]), report(fits[1]), rtol=1e-4, atol=1e-9)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(
    st.floats(-8, 8), st.floats(-8, 8), st.sampled_from(["bc(positive)", "bc(cens(positive, left=low))", "positive"])
)
def test_everything_follows_the_units(log_a, log_b, response):
    a, b = 10**log_a, 10**log_b
    other = DATA.assign(x=DATA.x * a, positive=DATA.positive * b)
    first, second = (bctid.ols(f"{response} ~ bt(x) + z", data).fit() for data in (DATA, other))
    assert_allclose(second.effect("x", 4 * a, a) / b, first.effect("x", 4, 1), rtol=1e-6)
    assert_allclose(second.get_margeff().conf_int() / [[b / a], [b]], first.get_margeff().conf_int(), rtol=1e-6)
    assert_allclose(
        second.get_margeff("mean", "eyex").conf_int(), first.get_margeff("mean", "eyex").conf_int(), rtol=1e-5
    )
    with bctid._warnings.collecting():
        for options in ({}, {"which": "mean"}, {"q": 0.95}):
            expected = first.get_prediction(DATA[:2], **options).summary_frame()
            assert_allclose(second.get_prediction(other[:2], **options).summary_frame() / b, expected, rtol=1e-5)


def test_a_jump_has_no_derivative():
    results = bctid.ols("y ~ cluster + np.floor(cluster / 10)", DATA).fit()
    with pytest.warns(bctid.InferenceWarning, match="jumps"):
        assert_allclose(results.get_margeff().margeff, results.params["cluster"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.effect("xx"), "Did you mean 'x'"),
        (lambda r: r.effect("x", at=-1, ref=1), "defined only for x > 0"),
        (lambda r: r.effect("x", at=np.nan), "finite number"),
        (lambda r: r.effect("x", at="a"), "finite number"),
        (lambda r: r.effect("x", at=[]), "at least one"),
        (lambda r: r.effect("x", ref=[1, 2]), "one finite number"),
        (lambda r: r.effect("g", at="d"), "no level 'd'"),
        (lambda r: r.effect("x", atexog={"x": 1}), "variable to vary"),
        (lambda r: r.effect("x", alpha=95), "alpha"),
        (lambda r: r.get_margeff("zero"), "defined only for x > 0"),
        (lambda r: r.get_margeff({"x": 1}), "atexog"),
        (lambda r: r.get_margeff(atexog={1: 2}), "not a covariate"),
        (lambda r: r.get_margeff(method="eyex", dummy=True), "discrete"),
        (lambda r: r.get_margeff("all").summary_frame(), "each row"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(ValueError, match=message):
        call(bctid.ols("y ~ bt(x) + g", DATA).fit())


def test_a_term_that_depends_on_all_rows_cannot_be_varied():
    with pytest.raises(ValueError, match="center"):
        bctid.ols("y ~ I(x - x.mean())", DATA).fit().effect("x", 2, 1)


def test_numbers_held_as_text_are_still_numbers():
    found, expected = (bctid.ols("y ~ bt(x)", data).fit() for data in (DATA.assign(x=DATA.x.map(repr)), DATA))
    assert_allclose(found.get_margeff().margeff, expected.get_margeff().margeff)
    assert_allclose(found.effect("x"), expected.effect("x"), atol=1e-12)


def test_an_average_that_one_row_makes_says_so():
    """With a negative lambda, the median of one row near the pole can swamp all the others."""
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"z": np.append(rng.uniform(0, 1, 99), 1.85), "g": np.append(np.arange(99) % 2, 0)})
    d["y"] = 1 / (2 - d.z - 0.12 * d.g + rng.normal(0, 0.02, 100))
    fit = bctid.ols("bc(y, lmbda=-1) ~ z + g", d).fit()
    with pytest.warns(bctid.InferenceWarning, match="one extreme row"):
        assert fit.effect_table().estimate["g"].iloc[0] > 0.2
    assert fit.effect("g", atexog={"z": 0.5}).estimate[1] == pytest.approx(1 / 1.38 - 1 / 1.5, rel=0.1)

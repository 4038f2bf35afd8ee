"""yj() and bc(signed=True), against car, scipy, bc() and direct integration."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bctid
from tests._families.normal.reference import DATA, R
from tests.support import PRICES, reloaded

NEW = DATA[:2]


def signed(y, lmbda):
    return (np.sign(y) * np.abs(y) ** lmbda - 1) / lmbda


def fit(formula, data=DATA, **options):
    return bctid.ols(formula, data, **options).fit()


def test_lambda_is_cars():
    res = fit("yj(real) ~ x + g")
    assert res.lmbda == pytest.approx(R["yj"]["lmbda"], abs=1e-4)
    assert res.bse["lambda"] == pytest.approx(R["yj"]["se"], rel=1e-3)
    assert res.lambda_tests([1]).deviance.iloc[0] == pytest.approx(R["yj"]["deviance"], abs=1e-5)
    assert "depends on the units" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("seed", range(8))
def test_lambda_is_scipys_everywhere(seed):
    rng = np.random.default_rng(seed)
    y = (-1) ** seed * (rng.lognormal(0, 0.8, 150) - seed // 2 * 0.7) * 10.0 ** (seed % 3)
    z, lmbda = stats.yeojohnson(y)
    transformer = bctid.BoxCoxTransformer(method="yeo-johnson").fit(y)
    choice = bctid.select_lambda(y, method="yeo-johnson")
    res = fit("yj(y) ~ 1", {"y": y})
    assert_allclose([res.lmbda, transformer.lmbda_, choice.lmbda], lmbda, atol=1e-5)
    assert choice.value == pytest.approx(res.llf)
    assert_allclose(choice.conf_int(), res.conf_int(method="profile").loc["lambda"], atol=1e-4)
    assert_allclose(transformer.transform(y), z, rtol=1e-4)
    assert_allclose(transformer.inverse_transform(transformer.transform(y)), y, rtol=1e-9)


@pytest.mark.parametrize("right", ["x + g", "0 + x"])
@pytest.mark.parametrize("shift", [-1.0, 0.5005])
@pytest.mark.parametrize("form", ["yj({})", "bc({}, signed=True)"])
def test_the_fit_is_least_squares_with_the_jacobian(form, shift, right):
    d = DATA.assign(v=DATA.real + shift)
    res = fit(f"{form.format('v')} ~ {right}", d)
    if form.startswith("yj"):
        z, logs = stats.yeojohnson(d.v, res.lmbda), np.sign(d.v) * np.log1p(d.v.abs())
    else:
        z, logs = signed(d.v, res.lmbda), np.log(d.v.abs())
    plain = smf.ols(f"z ~ {right}", d.assign(z=z)).fit()
    assert_allclose(res.params[:-1], plain.params, rtol=1e-8)
    assert_allclose(res.bse[:-1], plain.bse, rtol=1e-7)
    assert res.llf == pytest.approx(plain.llf + (res.lmbda - 1) * logs.sum())
    assert_allclose(res.zscores(), plain.resid_pearson, atol=1e-8)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("yj(y)", "bc(y, shift=1)"),
        ("yj(cens(top, left=y < 4))", "bc(cens(top, left=y < 4), shift=1)"),
        ("bc(y, signed=True, lmbda=-0.2)", "bc(y, lmbda=-0.2)"),
        ("bc(conc, signed=True)", "bc(conc)"),
    ],
)
@pytest.mark.filterwarnings("ignore:With a negative lambda")
def test_positive_values_give_box_cox(one, other):
    d = DATA.assign(y=DATA.y + 2, top=(DATA.y + 2).clip(lower=4))
    first, second = fit(f"{one} ~ x", d), fit(f"{other} ~ x", d)
    assert_allclose(first.params, second.params, rtol=1e-6)
    assert first.llf == pytest.approx(second.llf)
    for which, options in (("median", {}), ("mean", {}), ("quantile", {"q": 0.9})):
        frames = (res.get_prediction(NEW, which, **options).summary_frame().iloc[:, :4] for res in (first, second))
        assert_allclose(*frames, rtol=2e-3)


def test_changing_the_sign_mirrors_yeo_johnson():
    one, other = fit("yj(real) ~ x"), fit("yj(-real) ~ x")
    assert one.lmbda == pytest.approx(2 - other.lmbda)
    assert_allclose(one.params[:2], -other.params[:2], rtol=1e-6)
    limits = [res.get_prediction(NEW, "mean", method="normal").conf_int() for res in (one, other)]
    assert_allclose(limits[0], -limits[1][:, ::-1], atol=1e-4)


@pytest.mark.parametrize("units", [1e-9, 1e12])
def test_the_signed_form_ignores_units(units):
    one, other = fit("bc(real, signed=True) ~ x"), fit("bc(v, signed=True) ~ x", DATA.assign(v=DATA.real * units))
    assert one.lmbda == pytest.approx(other.lmbda)
    frames = [res.get_prediction(NEW, "mean").summary_frame() for res in (one, other)]
    assert_allclose(frames[0] * units, frames[1], rtol=1e-4)


@pytest.mark.parametrize(("form", "lmbda"), [("yj(real, ", 0.1), ("yj(real, ", 1.7), ("bc(real, signed=True, ", 1.8)])
@pytest.mark.filterwarnings("ignore:The fitted means")  # these lambdas do not suit the data
def test_the_normal_mean_is_the_integral_of_the_quantiles(form, lmbda):
    res = fit(f"{form}lmbda={lmbda}) ~ x")
    scores = np.linspace(-8, 8, 4001)
    quantiles = res.predict_quantile(NEW, stats.norm.cdf(scores))
    expected = integrate.trapezoid(quantiles * stats.norm.pdf(scores), scores)
    assert_allclose(res.predict(NEW, "mean", method="normal"), expected, atol=5e-5)


def test_a_narrow_interval_is_its_width_times_the_density():
    d = DATA.assign(lo=DATA.real - 5e-8, hi=DATA.real + 5e-8)
    for form in ("yj({})", "bc({}, signed=True)"):
        exact, banded = (fit(f"{form.format(y)} ~ x", d) for y in ("real", "interval(lo, hi)"))
        assert banded.llf == pytest.approx(exact.llf + len(d) * np.log(1e-7), abs=1e-4)


@pytest.mark.parametrize("form", ["yj(y)", "bc(y, signed=True)"])
def test_a_subsample_leads_to_the_peak_of_all_rows(form):
    rng = np.random.default_rng(1)
    d = pd.DataFrame({"x": rng.lognormal(size=40_000)})
    d["y"] = np.sinh(np.sqrt(d.x) - 1 + rng.normal(0, 0.5, len(d)))
    res = fit(f"{form} ~ bt(x)", d)
    assert res.converged
    assert_allclose(res.model.score(res.params) * res.bse, 0, atol=1e-4)


@pytest.mark.parametrize("y", [PRICES, -PRICES, 1e9 + PRICES, PRICES * 1e200, np.r_[PRICES * 1e100, -3.0]])
@pytest.mark.filterwarnings("ignore::bctid.InferenceWarning")  # ten rows
def test_large_and_bunched_values_do_not_overflow(y):
    transformer = bctid.BoxCoxTransformer(method="yeo-johnson", standardize=True).fit(y)
    z = transformer.transform(y)
    assert_allclose([z.mean(), z.std()], [0, 1], atol=1e-9)
    assert_allclose(transformer.inverse_transform(z), y, rtol=1e-8)
    if np.ptp(np.sign(y)) == 0:
        power = bctid.BoxCoxTransformer(standardize=True).fit(1 + np.abs(y)).lmbda_
        expected = power if y[0] > 0 else 2 - power
        assert transformer.lmbda_ == pytest.approx(expected, rel=1e-3)
        res = fit("yj(y) ~ 1", {"y": y})
        assert res.converged
        assert res.lmbda == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("units", [1e6, 1e12, 1e100])
@pytest.mark.parametrize("centre", [-1.0, 1.5, 2.5])
def test_large_values_of_both_signs_converge(units, centre):
    y = np.random.default_rng(2).normal(centre, 1, 200) * units
    res = fit("yj(y) ~ 1", {"y": y})
    assert res.converged
    assert res.lmbda == pytest.approx(bctid.select_lambda(y, method="yeo-johnson").lmbda, abs=1e-6)


def test_the_plain_formula_gets_a_divisor_where_it_would_collapse():
    with pytest.warns(bctid.DataWarning, match="1 plus its size is divided"):
        transformer = bctid.BoxCoxTransformer(method="yeo-johnson").fit(-PRICES)
    expected = -stats.boxcox((1 + PRICES) / transformer.scale_, 2 - transformer.lmbda_)
    assert_allclose(transformer.transform(-PRICES), expected, atol=1e-12)


def test_select_lambda_with_non_detects_is_the_model():
    d = DATA.assign(v=DATA.real.clip(lower=-0.5), nd=DATA.real < -0.5)
    choice, res = bctid.select_lambda(d.v, d.nd, method="yeo-johnson"), fit("yj(cens(v, left=nd)) ~ 1", d)
    assert_allclose([choice.lmbda, choice.value], [res.lmbda, res.llf], atol=1e-4)
    assert "depends on the units" in str(choice)
    ppcc = bctid.select_lambda(d.real, objective="ppcc", method="yeo-johnson")
    z = np.sort(stats.yeojohnson(d.real, ppcc.lmbda))
    assert ppcc.value == pytest.approx(np.corrcoef(z, stats.norm.ppf((np.arange(80) + 0.625) / 80.25))[0, 1])
    assert len(ppcc.plot_qq().axes) == 3


@pytest.mark.parametrize("form", ["yj(real)", "bc(real - 1, signed=True, rescale=True)"])
@pytest.mark.parametrize("remove_data", [False, True])
def test_saving(form, remove_data):
    res = fit(f"{form} ~ x")
    loaded = reloaded(res, remove_data=remove_data)
    assert str(loaded.summary()) == str(res.summary())
    assert_allclose(loaded.predict(NEW, "mean"), res.predict(NEW, "mean"), rtol=1e-12)


def test_zeros_under_the_signed_form():
    d = DATA.assign(v=DATA.real.round())
    with pytest.raises(ValueError, match=r"other than 0.*Use yj\(\), or fix"):
        fit("bc(v, signed=True) ~ x", d)
    with pytest.raises(ValueError, match="does not keep the order"):
        fit("bc(real, signed=True, lmbda=0) ~ x", d)
    res = fit("bc(v, signed=True, lmbda=0.5) ~ x", d)
    assert_allclose(res.params, smf.ols("z ~ x", d.assign(z=signed(d.v, 0.5))).fit().params)
    assert "Jacobian" in str(res.summary())
    assert fit("bc(v, signed=True, lmbda=1) ~ x", d).llf == pytest.approx(fit("v ~ x", d).llf)


def test_refusals_and_nesting():
    with pytest.raises(ValueError, match=r"yj\(\)"):
        fit("bc(real) ~ x")
    with pytest.raises(ValueError, match="belong to method='box-cox'"):
        bctid.BoxCoxTransformer(method="yeo-johnson", signed=True).fit(DATA.real)
    with pytest.raises(ValueError, match="Give both the same transformation"):
        fit("yj(conc) ~ x + g").compare_lr_test(fit("bc(conc) ~ x"))
    res = fit("yj(real) ~ x + g")
    assert res.compare_lr_test(fit("real ~ x + g"))[::2] == pytest.approx((R["yj"]["deviance"], 1), abs=1e-5)
    with pytest.warns(bctid.InferenceWarning, match=r"compare_lr_test.*anova\(\)"):
        assert res.ssr > 0

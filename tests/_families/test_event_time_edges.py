"""Awkward data for the survival, matched, count and wrapped models."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.discrete.truncated_model import TruncatedLFNegativeBinomialP, TruncatedLFPoisson
from statsmodels.miscmodels.ordinal_model import OrderedModel

import bctid
from bctid import ConvergenceWarning, InferenceWarning
from tests.support import table

pytestmark = pytest.mark.filterwarnings("ignore:The data say little")
G = table("gbsg").assign(a1=lambda d: d.age + d.rfstime / 365.25)
G["grade"] = 1 + np.digitize(-G.pgr, [-300, -20])
SETS = pd.DataFrame({"s": np.repeat([0, 1, 2], 3), "c": [1, 0, 0] * 3, "x": [2, 1, 5, 1, 2, 3, 3, 1, 2]})


def counts():
    rng = np.random.default_rng(18)
    x = rng.lognormal(0, 0.7, 300)
    k = rng.negative_binomial(3, 3 / (3 + np.exp(1.5 * np.sqrt(x))))
    return pd.DataFrame({"x": x, "k": k, "even": rng.binomial(10, x / (1 + x))})


def reloaded(results, folder):
    results.save(folder / "fit.bctid", remove_data=False)
    return bctid.load(folder / "fit.bctid")


@pytest.mark.parametrize(
    ("model_class", "formula", "data", "message"),
    [
        (
            sm.ZeroInflatedPoisson,
            "I(interlocks + 1) ~ bt(assets)",
            table("ornstein"),
            "inflate_const runs towards -inf",
        ),
        (sm.ZeroInflatedNegativeBinomialP, "k ~ bt(x)", counts(), "inflate_const runs towards -inf"),
        (sm.NegativeBinomialP, "even ~ bt(x)", counts(), "alpha runs towards 0"),
    ],
)
def test_wrap_names_a_parameter_that_runs_off(model_class, formula, data, message):
    with pytest.warns(ConvergenceWarning, match=message):
        assert not bctid.wrap(model_class, formula, data).fit().converged


def test_wrap_does_not_depend_on_a_fit_that_explains_nothing():
    d = counts().assign(k=lambda d: d.k + 1)
    ours = bctid.wrap(TruncatedLFNegativeBinomialP, "k ~ bt(x)", d).fit()
    design = sm.add_constant(d.x ** ours.powers.iloc[0])
    theirs = TruncatedLFNegativeBinomialP(d.k, design).fit([0, 1.5, 0.3], disp=0, maxiter=200)
    assert ours.converged
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-5)
    with pytest.raises(ValueError, match="no probability to a response of 0"):
        bctid.wrap(TruncatedLFPoisson, "k ~ bt(x)", counts())


def test_an_ordered_response_can_be_text():
    names = ["low", "middle", "high"]
    d = G.assign(text=np.array(names)[G.grade - 1])
    expected = bctid.wrap(OrderedModel, "grade ~ size", d).fit().params.to_numpy()
    for response in (f"C(text, levels={names})", "C(grade)"):
        assert_allclose(bctid.wrap(OrderedModel, f"{response} ~ size", d).fit().params, expected, rtol=1e-6)
    for data in (d, d.astype({"text": "category"})):
        with pytest.raises(ValueError, match="ordered=True"):
            bctid.wrap(OrderedModel, "text ~ size", data)
    with pytest.raises(ValueError, match="'high': add it to levels"):
        bctid.wrap(OrderedModel, f"C(text, levels={names[:2]}) ~ size", d)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_rounding_error_does_not_split_ties(ties):
    months = np.ceil(G.rfstime / 30)
    exact = G.assign(t=months / 12, e=months // 2 / 12)
    noisy = exact.assign(t=(G.age + exact.t) - G.age, e=(G.pgr + exact.e) - G.pgr)
    stamps = exact.assign(t=1.7e9 + months, e=1.7e9 + months // 2)
    assert noisy.t.nunique() > exact.t.nunique()
    first, *others = (
        bctid.phreg("t ~ nodes + hormon", d, status="status", entry="e", ties=ties).fit()
        for d in (exact, noisy, stamps)
    )
    for other in others:
        assert_allclose([other.llf, *other.params], [first.llf, *first.params], rtol=1e-10)


def test_a_zero_count_shows_that_weights_count_rows(tmp_path):
    d = SETS.assign(f=[2, 2, 0, 2, 2, 2, 2, 2, 2])
    fit = bctid.conditional_logit("c ~ x", d, groups="s", freq_weights="f").fit()
    repeated = bctid.conditional_logit("c ~ x", d.loc[d.index.repeat(d.f)], groups="s").fit()
    assert repeated.params["x"] == pytest.approx(0.4123, abs=1e-4)
    for results in (fit, reloaded(fit, tmp_path).model.fit()):
        assert_allclose([results.llf, *results.params], [repeated.llf, *repeated.params])
    with pytest.raises(ValueError, match="0 in only some rows"):
        bctid.conditional_logit("c ~ x", d, groups="s", prob_weights="f")


def test_a_set_of_zero_weights_is_a_set_left_out():
    fit = bctid.conditional_logit("c ~ x", SETS, groups="s", freq_weights=[0] * 3 + [2] * 6).fit()
    assert fit.llf == pytest.approx(2 * bctid.conditional_logit("c ~ x", SETS[3:], groups="s").fit().llf)


def test_gengamma_climbs_from_its_special_cases():
    fit = bctid.survreg("a1 ~ bt(nodes) + hormon", G, status="status", entry="age", dist="gengamma").fit()
    assert fit.converged
    assert fit.llf == pytest.approx(-843.70, abs=0.01)


def test_the_cause_of_a_runaway_is_checked_against_the_data():
    with pytest.warns(ConvergenceWarning, match="delayed entry") as caught:
        bctid.survreg("a1 ~ hormon", G, status="status", entry="age", dist="loglogistic").fit()
    assert "no events" not in str(caught[0].message)
    for model in (bctid.phreg, bctid.survreg):
        with pytest.warns(ConvergenceWarning, match=r"rows where C\(grade\) is 1, and those rows have no events"):
            model("rfstime ~ C(grade) + age", G, status=G.status * (G.grade > 1)).fit()


def test_cox_quantiles_are_read_from_the_curve():
    fit = bctid.phreg("rfstime ~ nodes + hormon", G, status="status", strata="meno").fit()
    new = pd.DataFrame({"nodes": [1, 20, 5], "hormon": [1, 0, 0], "meno": [0, 1, 1]})
    curves = fit.predict_survival(new)
    assert_array_equal(fit.predict_quantile(new, 0.25), (curves <= 0.75).idxmax(axis=1))
    assert_array_equal(fit.predict(new, "quantile", q=0.25), fit.predict_quantile(new, [0.25, 0.3])[0.25])
    with pytest.warns(InferenceWarning, match="does not fall to 0.2"):
        assert_array_equal(fit.predict_quantile(new, 0.8).isna(), curves.iloc[:, -1] > 0.2)
    with pytest.raises(ValueError, match="no standard error"):
        fit.get_prediction(new, "quantile", q=0.25)


def test_negative_binomial_quantiles():
    fit = bctid.negativebinomial("k ~ bt(x)", counts()).fit()
    size, mean, found = 1 / fit.params["alpha"], fit.predict(), fit.predict_quantile(q=0.9)
    law = stats.nbinom(size, size / (size + mean))
    assert ((law.cdf(found - 1) < 0.9) & (law.cdf(found) >= 0.9)).all()
    with pytest.raises(ValueError, match="no standard error"):
        fit.get_prediction(q=0.9)


def test_null_likelihoods():
    cox = bctid.phreg("rfstime ~ bt(nodes) + hormon", G, status="status", offset=G.age / 100).fit()
    null = sm.PHReg(G.rfstime, G[["nodes"]], G.status, offset=G.age.to_numpy() / 100).loglike(np.zeros(1))
    assert_allclose([cox.llnull, cox.llr_pvalue], [null, stats.chi2.sf(2 * (cox.llf - null), 3)])
    matched = bctid.conditional_logit("c ~ x", SETS, groups="s").fit()
    assert matched.llr == pytest.approx(2 * (matched.llf + 3 * np.log(3)))


@pytest.mark.parametrize("strata", [["meno", "arm"], "frame"])
def test_several_columns_of_strata(strata, tmp_path):
    d = G.assign(arm=np.where(G.hormon, "a", "b"), both=2 * G.meno + G.hormon)
    d.loc[5, ["arm", "both"]] = np.nan
    named = strata != "frame"
    fit = bctid.phreg("rfstime ~ nodes", d, status="status", strata=strata if named else d[["meno", "arm"]]).fit()
    single = bctid.phreg("rfstime ~ nodes", d, status="status", strata="both").fit()
    assert (fit.nobs, fit.llf) == (685, pytest.approx(single.llf))
    for results in (fit, reloaded(fit, tmp_path)):
        found = results.predict_survival(d[:9], 900, **({} if named else {"strata": ["meno", "arm"]}))
        assert_allclose(found, single.predict_survival(d[:9], 900))


def test_several_columns_of_groups():
    d = SETS.assign(a=SETS.s // 2, b=SETS.s % 2)
    both, one = (bctid.conditional_logit("c ~ x", d, groups=groups).fit() for groups in (["a", "b"], "s"))
    assert both.llf == pytest.approx(one.llf)
    with pytest.raises(ValueError, match="no column 'bb'"):
        bctid.conditional_logit("c ~ x", d, groups=["a", "bb"])


def test_a_text_status_gets_a_remedy():
    with pytest.raises(ValueError, match=r"status=data\.status == 'dead'"):
        bctid.phreg("rfstime ~ nodes", G.assign(status=np.where(G.status, "dead", "alive")), status="status")

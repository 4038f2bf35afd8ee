"""negativebinomial and wrap against statsmodels' own fits."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.discrete.truncated_model import HurdleCountModel
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel
from statsmodels.tools.numdiff import approx_hess

import bctid
from tests.cases.survival import sample
from tests.support import differentiate, reloaded, table

D = sample()
CLASSES = [
    (OrderedModel, "grade", {"distr": "logit"}),
    (BetaModel, "share", {}),
    (BetaModel, "share", {"exog_precision": sm.add_constant(D[["v"]])}),
    (sm.GeneralizedPoisson, "spread", {"exposure": D.time}),
    (sm.NegativeBinomialP, "spread", {"p": 1}),
    (sm.ZeroInflatedPoisson, "inflated", {"exog_infl": sm.add_constant(D[["v"]]), "offset": np.log(D.time)}),
]


def own_fit(model_class, response, column, options, start):
    """The class's own maximum, from near `start`."""
    design = pd.DataFrame({"Intercept": 1.0, "x": column, "z": D.z})
    model = model_class(D[response] * 1.0, design.iloc[:, int(model_class is OrderedModel) :], **options)
    start = start.rename({"bt(x)": "x"})[model.exog_names].to_numpy() * 1.02
    return model.fit(start, method="newton", disp=False)


def errors(fit):
    """statsmodels' Hessian for a zero-inflated model lacks the block between its two parts, so take a numerical one."""
    if not isinstance(fit.model, sm.ZeroInflatedPoisson):
        return fit.bse
    hessian = approx_hess(fit.params.to_numpy(), fit.model.loglike, 1e-4)
    return pd.Series(np.sqrt(np.linalg.inv(-hessian).diagonal()), fit.params.index)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster"])
def test_negative_binomial_equals_statsmodels(cov_type):
    d, formula = table("quine").assign(time=lambda d: 1 + d.index % 3), "Days ~ Eth + Age"
    options = {"cov_type": cov_type, "cov_kwds": {"groups": d.index.to_numpy() % 20} if cov_type == "cluster" else None}
    results = bctid.negativebinomial(formula, d, exposure="time").fit(**options)
    other = smf.negativebinomial(formula, d, exposure=d.time).fit(
        results.params * 1.02, "newton", disp=False, **options
    )
    for name in ("params", "bse", "llf", "aic", "bic", "df_model", "df_resid", "fittedvalues", "resid", "lnalpha"):
        assert_allclose(getattr(results, name), getattr(other, name), rtol=1e-6, err_msg=name)
    assert_allclose(results.resid_pearson, other.resid_pearson, rtol=1e-6)
    assert_allclose(results.predict(d), other.predict(d, exposure=d.time), rtol=1e-6)
    assert_allclose(results.llnull, bctid.negativebinomial("Days ~ 1", d, exposure="time").fit().llf)
    known = smf.glm(formula, d, family=results.family, exposure=d.time).fit()
    for name in ("deviance", "null_deviance", "pearson_chi2"):
        assert_allclose(getattr(results, name), getattr(known, name), rtol=1e-6, err_msg=name)


def test_negative_binomial_power_equals_a_profile_of_glm_nb():
    results = bctid.negativebinomial("interlocks ~ bt(assets) + nation", table("ornstein")).fit()
    assert_allclose(results.llf, -828.074705205, atol=1e-6)
    assert_allclose(results.powers, -0.0952652, atol=1e-5)
    assert_allclose(results.nonlinearity().deviance, 61.914513, atol=1e-4)
    assert_allclose(results.aux_results.bse["bt(assets).aux"], results.bse["bt(assets).power"], rtol=1e-6)


def test_counts_without_overdispersion_point_to_poisson():
    with pytest.warns(bctid.ConvergenceWarning, match="(?s)alpha.*bctid.poisson"):
        results = bctid.negativebinomial("wins ~ x", D).fit()
    assert not results.converged
    assert_allclose(results.params[:2], bctid.poisson("wins ~ x", D).fit().params, rtol=1e-5)


@pytest.mark.parametrize(("response", "message"), [("I(wins - 5)", "negative"), ("I(0 * wins)", "all 0")])
def test_bad_counts_are_refused(response, message):
    with pytest.raises(ValueError, match=message):
        bctid.negativebinomial(f"{response} ~ x", D)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_wrapped_logit_equals_logit(cov_type):
    arguments = {"formula": "binary ~ bt(x) + z + g", "data": D, "freq_weights": "f", "offset": "w"}
    one, other = (m.fit(cov_type=cov_type) for m in (bctid.wrap(sm.Logit, **arguments), bctid.logit(**arguments)))
    for name in ("params", "bse", "llf", "aic", "df_resid", "resid"):
        assert_allclose(getattr(one, name), getattr(other, name), rtol=1e-6, err_msg=name)
    assert_allclose(one.nonlinearity(), other.nonlinearity(), rtol=1e-5)
    assert_allclose(one.profile("bt(x).power", [0, 1]), other.profile("bt(x).power", [0, 1]))
    assert_allclose(one.get_prediction(D[:5]).summary_frame(), other.get_prediction(D[:5]).summary_frame(), rtol=1e-5)
    assert_allclose(one.predict(D[:5]), other.predict(D[:5]), rtol=1e-6)


@pytest.mark.parametrize(("model_class", "response", "options"), CLASSES)
def test_without_a_power_wrap_equals_the_class(model_class, response, options):
    results = bctid.wrap(model_class, f"{response} ~ x + z", D, **options).fit()
    other = own_fit(model_class, response, D.x, options, results.params)
    assert_allclose(results.params[other.params.index], other.params, atol=1e-5)
    assert_allclose(results.bse[other.params.index], errors(other), rtol=1e-4)
    assert_allclose([results.llf, results.aic], [other.llf, other.aic])
    assert_allclose(results.predict(), other.predict(), rtol=1e-4)
    if model_class is OrderedModel:
        assert_allclose(results.predict(which="linear"), other.predict(which="linpred"), atol=1e-5)


@pytest.mark.parametrize(("model_class", "response", "options"), CLASSES)
def test_the_power_maximises_the_profile_of_the_class(model_class, response, options):
    results = bctid.wrap(model_class, f"{response} ~ bt(x) + z", D, **options).fit()
    power = results.powers.iloc[0]

    def profile(p):
        return own_fit(model_class, response, (D.x**p - D.x.mean() ** p) * power / p, options, results.params).llf

    low, middle, high = (profile(power + step) for step in (-0.003, 0, 0.003))
    assert_allclose(middle, results.llf, atol=1e-7)
    assert abs(0.003 * (high - low) / (2 * (high + low - 2 * middle))) < 1e-4
    auxiliary = results.aux_results
    assert type(auxiliary.model) is model_class
    assert_allclose(auxiliary.llf, results.llf)
    assert_allclose(errors(auxiliary).rename({"bt(x).aux": "bt(x).power"})[results.bse.index], results.bse, rtol=1e-4)
    assert pickle.loads(pickle.dumps(results)).predict().equals(results.predict())
    assert model_class.__name__ in str(results.summary())


def test_an_ordered_response_keeps_its_labels_and_dropped_rows():
    labels = ["none", "mild", "bad", "awful"]
    d = D.assign(named=pd.Categorical.from_codes(D.grade, labels, ordered=True), z=D.z.where(D.index > 4))
    results = bctid.wrap(OrderedModel, "named ~ bt(x) + z + g", d).fit()
    assert results.params.index[-3:].tolist() == ["none/mild", "mild/bad", "bad/awful"]
    assert_allclose(results.params, bctid.wrap(OrderedModel, "grade ~ 0 + bt(x) + z + g", d[5:]).fit().params)
    chances = results.predict(d[3:8])
    assert chances.columns.tolist() == labels
    assert_allclose(chances.sum(axis=1, skipna=False), [np.nan, np.nan, 1, 1, 1])
    assert_allclose(results.get_prediction(d[3:8]).summary_frame().loc["bad", "predicted"], chances.bad)


def test_ordered_predictions_have_the_errors_of_the_reported_parameters():
    results = bctid.wrap(OrderedModel, "grade ~ bt(x) + z", D).fit()
    for options in ({"which": "linear"}, {"which": "prob", "level": 1}, {"which": "cumprob", "level": 0}):
        gradient = differentiate(partial(results.model.predict, exog=D[:9], **options), results.params)
        frame = results.get_prediction(D[:9], **options).summary_frame()
        assert_allclose(frame.se**2, np.diag(gradient @ results.cov_params().to_numpy() @ gradient.T), rtol=1e-5)
        frame = frame[frame.predicted.abs() > 0.05]  # near 0 the limits are skew
        assert_allclose(frame.ci_upper - frame.ci_lower, 2 * 1.96 * frame.se, rtol=0.1)


def test_a_matrix_argument_follows_the_rows_and_is_needed_for_new_ones():
    d = D.assign(one=1.0, z=D.z.where(D.index > 4))
    fits = [
        bctid.wrap(sm.ZeroInflatedPoisson, "inflated ~ x + z", data, exog_infl=columns).fit()
        for data, columns in [(d, d[["one", "v"]][::-1]), (d, d[["one", "v"]].to_numpy()), (d[5:], ["one", "v"])]
    ]
    for results in fits:
        assert_allclose(results.params, fits[2].params)
        assert_allclose(results.predict(d[5:9], exog_infl=d[["one", "v"]][5:9]), fits[2].predict(d[5:9]))
    with pytest.raises(ValueError, match="needs exog_infl="):
        fits[0].predict(d[5:9])


class Gumbel(GenericLikelihoodModel):
    """A user's class, which copies its design and has no predictions."""

    def __init__(self, endog, exog):
        super().__init__(endog, exog, extra_params_names=["log_scale"])
        self.columns = np.array(exog)
        self.start_params = np.append(np.linalg.lstsq(exog, endog, rcond=None)[0], np.log(np.std(endog)))

    def loglikeobs(self, params):
        return stats.gumbel_r.logpdf(self.endog, self.columns @ params[:-1], np.exp(params[-1]))


@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e5])
def test_a_users_class_in_any_units(unit):
    y = D.x**0.4 + 0.02 * np.random.default_rng(0).gumbel(size=len(D))
    results = bctid.wrap(Gumbel, "y ~ bt(x, center=False)", D.assign(y=y * unit)).fit()
    best = optimize.minimize(
        lambda t: -stats.gumbel_r.logpdf(y, t[0] + t[1] * D.x ** t[2], np.exp(t[3])).sum(), [0, 1, 0.4, -4]
    )
    assert results.converged
    assert_allclose(results.powers, best.x[2], atol=1e-5)
    assert_allclose(results.llf + len(D) * np.log(unit), -best.fun, atol=1e-6)


class Penalised(Gumbel):
    def loglike(self, params):
        return self.loglikeobs(params).sum() - params @ params


class Concentrated(Gumbel):
    def loglikeobs(self, params):
        errors = self.endog - self.columns @ params[:-1]
        return stats.norm.logpdf(errors, 0, np.sqrt(np.mean(errors**2)))


class Laplace(Gumbel):
    def loglikeobs(self, params):
        return stats.laplace.logpdf(self.endog, self.columns @ params[:-1], np.exp(params[-1]))


class TwoIndexes(Gumbel):
    def loglikeobs(self, params):
        return super().loglikeobs(params) - (self.columns[:, -1] * params[-1]) ** 2


@pytest.mark.parametrize(
    ("model_class", "reason"),
    [
        *((kind, "no log-likelihood") for kind in (sm.RLM, sm.QuantReg, sm.GEE, sm.MixedLM, HurdleCountModel)),
        (sm.MNLogit, "predictor for each outcome"),
        (sm.tsa.ARIMA, "not independent"),
        (Penalised, "penalised"),
        (Concentrated, "concentrated"),
        (Laplace, "not smooth"),
        (TwoIndexes, "one linear predictor"),
        (BetaModel, "range that BetaModel allows"),
        (smf.logit, "needs a model class"),
    ],
)
def test_an_unsuitable_class_is_refused_with_the_reason(model_class, reason):
    with pytest.raises(ValueError, match=reason):
        bctid.wrap(model_class, "grade ~ bt(x)", D)


def test_unknown_keywords_are_refused():
    with pytest.raises(TypeError, match="offset"):
        bctid.wrap(BetaModel, "share ~ x", D, offset="z")
    with pytest.raises(TypeError, match="ofset"):
        bctid.wrap(sm.Logit, "binary ~ x", D, ofset=D.z)
    with pytest.raises(TypeError, match="dist"):
        bctid.wrap(OrderedModel, "grade ~ x", D, dist="logit")


def test_built_in_classes_give_bctids_own_models():
    assert type(bctid.wrap(sm.GLM, "wins ~ bt(x)", D, family=sm.families.Poisson())) is bctid.GLM
    assert type(bctid.wrap(sm.NegativeBinomial, "spread ~ bt(x)", D)) is bctid.NegativeBinomial


def test_separation_in_a_wrapped_class_is_named():
    with pytest.warns(bctid.ConvergenceWarning, match="flag"):
        assert not bctid.wrap(sm.Logit, "binary ~ flag + x", D.assign(flag=D.binary * (D.v > 2))).fit().converged


def test_a_rare_outcome_stays_in_the_subsample():
    d = sample(13000)
    d.loc[d.x.nlargest(40).index[-2:], "grade"] = 4
    results = bctid.wrap(OrderedModel, "grade ~ bt(x) + z", d, distr="logit").fit()
    assert results.converged
    assert abs(results.powers.iloc[0] - 0.5) < 3 * results.bse["bt(x).power"]


@pytest.mark.parametrize(("model_class", "response", "options"), CLASSES)
def test_each_of_statsmodels_classes_is_saved_as_plain_data(model_class, response, options):
    results = bctid.wrap(model_class, f"{response} ~ bt(x) + z", D, **options).fit()
    given = {name: value[:9] for name, value in options.items() if np.ndim(value)}
    for again in (reloaded(results), reloaded(results, remove_data=True)):
        assert again.summary().as_text() == results.summary().as_text()
        assert_allclose(again.predict(D[:9], **given), results.predict(D[:9], **given), rtol=1e-12)
    assert_allclose(reloaded(results).model.loglike(results.params), results.llf)

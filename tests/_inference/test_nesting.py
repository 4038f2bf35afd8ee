"""compare_lr_test takes only fits whose likelihoods are of one kind."""

from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import bctid
from bctid import glm, logit, negativebinomial, ols, phreg, poisson, probit, survreg, wls
from tests.support import table

G = table("gbsg").assign(w=lambda d: 1 + d.age % 3, start=lambda d: d.rfstime // 3, set=lambda d: np.arange(686) // 14)
G["grade"] = 1 + np.digitize(-G.pgr, [-300, -20])
cox, aft = partial(phreg, status="status"), partial(survreg, status="status")
matched = partial(bctid.conditional_logit, groups="set")
F = sm.families


def fits(response, large, small):
    return large(f"{response} ~ size + hormon + age", G).fit(), small(f"{response} ~ size", G).fit()


@pytest.mark.parametrize(
    ("response", "large", "small", "cause"),
    [
        ("rfstime", partial(cox, strata="meno"), cox, "strata"),
        ("rfstime", partial(cox, strata="meno"), partial(cox, strata="grade"), "strata"),
        ("rfstime", cox, phreg, "status"),
        ("rfstime", cox, partial(cox, entry="start"), "entry"),
        ("rfstime", aft, partial(aft, entry="start"), "entry"),
        ("rfstime", cox, partial(cox, ties="efron"), "ties"),
        ("rfstime", cox, partial(smf.phreg, status=G.status, strata=G.meno), "strata"),
        ("rfstime", aft, cox, "Cox model is not a special case of the weibull"),
        ("rfstime", partial(aft, dist="gengamma"), partial(aft, dist="loglogistic"), "loglogistic"),
        ("rfstime", partial(glm, family=F.Gamma(F.links.Log())), poisson, "Poisson"),
        ("rfstime", partial(wls, weights="w"), ols, "weights"),
        ("rfstime", poisson, partial(poisson, prob_weights="w"), "prob_weights"),
        ("nodes", poisson, partial(smf.glm, family=F.Poisson(), var_weights=G.w), "weights"),
        ("nodes", poisson, negativebinomial, "special case"),
        ("status", logit, probit, "links"),
        ("status", matched, logit, "special case"),
        ("status", matched, partial(matched, groups="grade"), "groups"),
    ],
)
def test_refuses_unlike_likelihoods(response, large, small, cause):
    one, other = fits(response, large, small)
    with pytest.raises(ValueError, match=f"needs nested models.*{cause}"):
        one.compare_lr_test(other)


@pytest.mark.parametrize(
    ("response", "large", "small", "df"),
    [
        ("rfstime", partial(cox, strata="meno"), partial(smf.phreg, status=G.status, strata=1 - G.meno), 2),
        ("rfstime", partial(cox, strata="meno"), lambda f, d: cox(f, d[::-1], strata="meno", entry=0), 2),
        ("rfstime", aft, partial(aft, dist="exponential"), 3),
        ("rfstime", partial(aft, dist="gompertz"), partial(aft, dist="exponential"), 3),
        ("rfstime", partial(aft, dist="gengamma"), aft, 3),
        ("rfstime", partial(wls, weights="w"), partial(smf.wls, weights=2 * G.w), 2),
        ("rfstime", glm, smf.ols, 2),
        ("status", logit, partial(glm, family=F.Binomial()), 2),
        ("status", partial(glm, family=F.Binomial()), smf.logit, 2),
        ("status", partial(bctid.wrap, sm.Probit), probit, 2),
        ("status", matched, matched, 2),
        ("nodes", negativebinomial, poisson, 3),
        ("nodes", negativebinomial, smf.negativebinomial, 2),
        ("nodes", partial(bctid.wrap, sm.NegativeBinomialP), negativebinomial, 2),
        ("nodes", partial(bctid.wrap, sm.GeneralizedPoisson), smf.poisson, 3),
    ],
)
def test_takes_nested_likelihoods(response, large, small, df):
    one, other = fits(response, large, small)
    assert one.compare_lr_test(other)[::2] == pytest.approx((2 * (one.llf - other.llf), df))


def test_lambda_must_be_estimated_or_the_same():
    plain = ols("rfstime ~ size", G).fit()
    assert ols("bc(rfstime) ~ size", G).fit().compare_lr_test(plain)[2] == 1
    with pytest.raises(ValueError, match=r"lambda is 0\.0 in one and 1\.0"):
        ols("bc(rfstime, lmbda=0) ~ size + age", G).fit().compare_lr_test(plain)


def test_a_constant_is_nested_under_every_link():
    full = probit("status ~ size", G).fit()
    assert full.compare_lr_test(logit("status ~ 1", G).fit())[0] == pytest.approx(full.llr)


def test_strata_are_checked_without_the_data():
    one, other = fits("rfstime", partial(cox, strata="meno"), cox)
    other.remove_data()
    with pytest.raises(ValueError, match="strata"):
        one.compare_lr_test(other)


@pytest.mark.parametrize("small", [ols, smf.ols])
def test_a_covariate_that_only_the_restricted_model_has_is_named(small):
    large = ols("np.log(rfstime) ~ size + hormon + nodes", G).fit()
    large.compare_lr_test(small("np.log(rfstime) ~ I(size + nodes)", G).fit())
    with pytest.warns(bctid.InferenceWarning, match="uses age, which the larger one lacks"):
        large.compare_lr_test(small("np.log(rfstime) ~ age", G).fit())

"""With no special term, the numbers of lme4, lmerTest and statsmodels. tests/reference/mixed.R made the first two's."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import bctid
from tests.support import REFERENCE_FOLDER, table

R = json.loads((REFERENCE_FOLDER / "mixed.json").read_text())
SLEEP, PLOTS = table("sleep"), table("plots")
NESTED = {"groups": "farm", "re_formula": "~ x", "vc_formula": {"plot": "0 + C(plot)"}}
LINEAR = {
    "sleep": lambda: bctid.mixedlm("Reaction ~ Days", SLEEP, groups="Subject", re_formula="~ Days"),
    "intercept": lambda: bctid.mixedlm("y ~ soil + x", PLOTS, groups="farm"),
    "nested": lambda: bctid.mixedlm("y ~ x + organic", PLOTS, **NESTED),
}


@pytest.mark.parametrize("name", ["sleep_reml", "sleep_ml", "intercept_reml", "nested_reml", "nested_ml"])
def test_lmer(name):
    model, method = name.split("_")
    fit, expected = LINEAR[model]().fit(reml=method == "reml"), R[name]
    k, r = len(expected["params"]), len(fit.cov_re)
    assert fit.llf == pytest.approx(expected["llf"], abs=1e-7)
    assert_allclose(fit.fe_params, expected["params"], rtol=1e-6)
    assert_allclose(fit.bse_fe, expected["bse"], rtol=1e-5)
    assert_allclose(fit.t_test(np.eye(len(fit.params))[:k]).df_denom, expected["df"], rtol=1e-3)
    assert_allclose(np.log(fit.pvalues.iloc[:k]), np.log(expected["pvalues"]), rtol=1e-3)
    ours = [*fit.vcomp, *fit.cov_re.to_numpy()[np.triu_indices(r)], fit.scale]
    assert_allclose(ours, expected["variances"], rtol=1e-4)
    assert_allclose([each.iloc[:r] for each in fit.random_effects.values()], expected["effects"], atol=1e-4)
    first = next(iter(fit.random_effects_cov.values())).to_numpy()[:r, :r]
    assert_allclose(first.ravel(), np.ravel(expected["first_cov"]), rtol=1e-4)
    assert_allclose(fit.fittedvalues.iloc[:6], expected["fitted"], rtol=1e-6)


@pytest.mark.parametrize("name", ["logit", "cloglog", "poisson"])
def test_glmer(name):
    if name == "poisson":
        model = bctid.mixedglm("pests ~ x + organic", PLOTS, "farm", sm.families.Poisson(), exposure="trials")
        with pytest.warns(bctid.InferenceWarning, match="family='negativebinomial'"):
            fit = model.fit()
    else:
        family = sm.families.Binomial(sm.families.links.CLogLog() if name == "cloglog" else None)
        fit = bctid.mixedglm("sick + I(trials - sick) ~ x + organic", PLOTS, "farm", family).fit()
    assert_allclose(fit.fe_params, R[name]["params"], rtol=1e-4)
    assert_allclose(fit.bse_fe, R[name]["bse"], rtol=1e-3)
    assert fit.cov_re.iloc[0, 0] == pytest.approx(R[name]["variances"], rel=1e-4)
    assert_allclose(pd.DataFrame(fit.random_effects).T, R[name]["effects"], atol=1e-4)


@pytest.mark.parametrize(
    "options", [NESTED, {"groups": PLOTS.farm}, {"groups": "farm", "vc_formula": NESTED["vc_formula"]}]
)
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
def test_statsmodels_has_the_same_members(options):
    ours = bctid.mixedlm("y ~ x + organic", PLOTS, **options).fit()
    theirs = smf.mixedlm("y ~ x + organic", PLOTS, **options).fit(method="cg", gtol=1e-7)
    assert (ours.llf, ours.scale) == pytest.approx((theirs.llf, theirs.scale), rel=1e-5)
    assert (ours.method, ours.reml) == (theirs.method, theirs.reml)
    assert_allclose(ours.vcomp, theirs.vcomp, rtol=1e-4)
    assert list(ours.cov_re.index) == list(theirs.cov_re.index)
    assert_allclose(ours.cov_re, theirs.cov_re.astype(float), rtol=1e-3)
    for name in ("fe_params", "fittedvalues", "resid"):
        pd.testing.assert_series_equal(getattr(ours, name), getattr(theirs, name), atol=1e-4)
    pd.testing.assert_series_equal(ours.random_effects[3], theirs.random_effects[3], atol=1e-4)
    assert_allclose(ours.predict(PLOTS), theirs.predict(PLOTS), rtol=1e-5)

"""Differences in survival from Cox's model. R's figures come from tests/reference/survival_differences.R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bctid
from bctid._prediction.varied import vary
from tests.support import differentiate, table

GBSG, FORMULA = table("gbsg"), "rfstime ~ hormon + np.log(nodes) + age"
SURVIVAL = {"which": "survival", "time": 1000}


def test_the_difference_and_its_error_equal_those_from_rs_survival():
    found = bctid.phreg(FORMULA, GBSG, status="status").fit().effect("hormon", 1, **SURVIVAL)
    assert_allclose(found[["estimate", "se"]], [[0.10150200911, 0.03101688958]], rtol=1e-6)


def test_a_stratified_model_gives_it_within_a_stratum():
    fit = bctid.phreg(FORMULA, GBSG, status="status", strata="meno").fit()
    found = fit.effect("hormon", 1, new=GBSG[GBSG.meno == 1], **SURVIVAL)
    assert_allclose(found[["estimate", "se"]], [[0.10338010376, 0.03227249419]], rtol=1e-6)
    other = fit.effect("hormon", 1, new=GBSG[GBSG.meno == 0], **SURVIVAL)
    share = GBSG.meno.mean()
    assert_allclose(fit.effect("hormon", 1, **SURVIVAL).estimate, share * found.estimate + (1 - share) * other.estimate)


def test_an_estimated_power_counts_as_its_auxiliary_column_does():
    fit = bctid.phreg("rfstime ~ hormon + bt(nodes)", GBSG, status="status").fit()
    power = fit.powers.iloc[0]
    formula = f"rfstime ~ hormon + I(nodes**{power}) + I(nodes**{power} * np.log(nodes))"
    auxiliary = bctid.phreg(formula, GBSG, status="status").fit()
    wald = fit.effect("nodes", 10, 1, **SURVIVAL)
    assert_allclose(wald, auxiliary.effect("nodes", 10, 1, **SURVIVAL), rtol=1e-5)


def test_a_profile_estimates_the_baseline_hazard_again_at_each_point():
    fit, data = bctid.phreg("rfstime ~ hormon + bt(nodes)", GBSG, status="status").fit(), GBSG.assign(hormon=1)
    varied = vary(fit._fit, "hormon", 0, None, None, "survival", {"time": 1000})
    function = varied.target([varied.place(1)], lambda survival: survival).function()
    params = fit.params + np.array([0.2, -0.3, 0.2])
    point = np.append(fit._fit.structure.to_internal(params), 0.0)
    fitted, treated = (
        np.exp(params.iloc[0] * d.hormon + params.iloc[1] * d.nodes ** params.iloc[2]) for d in (GBSG, data)
    )
    events = GBSG.rfstime[(GBSG.status == 1) & (GBSG.rfstime <= 1000)]
    breslow = sum(1 / fitted[GBSG.rfstime >= time].sum() for time in events)
    assert function(point)[0] == pytest.approx(np.exp(-breslow * treated).mean())
    assert_allclose(function(point)[1], differentiate(lambda at: function(at)[0], point), atol=1e-6)

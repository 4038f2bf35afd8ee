"""One test of loglike, score, score_obs and hessian, over every likelihood in tests/cases."""

import warnings

import numpy as np
import pytest
from statsmodels.base.model import GenericLikelihoodModel

import bctid
from tests.support import all_cases, differentiate

CASES = all_cases()


@pytest.mark.parametrize("name", CASES)
def test_derivatives(name):
    model = CASES[name]()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bctid.BctidWarning)
        results = model.fit()
    assert isinstance(model, GenericLikelihoodModel)
    assert results.converged
    params = results.params.to_numpy()
    assert model.loglike(params) == pytest.approx(results.llf, abs=1e-7)

    # Each parameter is measured by how far it can move, the others held, before the likelihood notices.
    unit = 1 / np.sqrt(np.abs(model.hessian(params).diagonal()))
    np.testing.assert_allclose(model.score(params) * unit, 0, atol=1e-5)
    away = params + unit * np.random.default_rng(0).uniform(-0.3, 0.3, len(params))
    score = model.score(away)
    np.testing.assert_allclose(score * unit, differentiate(model.loglike, away, 1e-3 * unit) * unit, atol=1e-6)
    np.testing.assert_allclose(model.score_obs(away).sum(axis=0) * unit, score * unit, atol=1e-8)
    both = np.outer(unit, unit)
    np.testing.assert_allclose(
        model.hessian(away) * both, differentiate(model.score, away, 1e-3 * unit) * both, atol=1e-5
    )

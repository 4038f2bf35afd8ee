"""Cox's sums over risk sets against brute force, and the baseline of one stratum against that of all."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bctid
from bctid._families.cox import baseline
from bctid._families.cox.risk_sets import RiskSets


@pytest.mark.parametrize("spread", [0.5, 4, 10, 30, 400])
@pytest.mark.parametrize("n_strata", [1, 7])
@pytest.mark.parametrize("is_delayed", [False, True])
def test_a_small_risk_set_keeps_its_digits(spread, n_strata, is_delayed):
    rng, n = np.random.default_rng(0), 300
    time, event, strata = rng.integers(1, 200, n) * 1.0, rng.uniform(size=n) < 0.7, rng.integers(n_strata, size=n)
    entry = time - rng.integers(1, 60, n) if is_delayed else np.zeros(n)
    eta, weights, columns = spread * rng.normal(size=n), rng.uniform(0.5, 2, n), rng.normal(size=(3, n))
    sets = RiskSets(time, event, entry if is_delayed else None, strata)
    risks = sets.at(eta, weights)
    at_risk = (entry < sets.times[:, None]) & (sets.times[:, None] <= time) & (sets.strata[:, None] == strata)
    matrix = np.exp(np.where(at_risk, eta - risks.top[:, None], -np.inf))
    total = matrix @ weights
    assert_allclose(risks.total, total, 1e-12)
    assert_allclose(risks.over_rows(columns) / total, columns @ matrix.T / total, 0, 1e-11)
    assert_allclose(risks.over_times(1 / total[None])[0], 1 / total @ matrix, 0, 1e-11)


@pytest.mark.filterwarnings("ignore:.*follow-up")
def test_a_prediction_builds_only_its_own_strata(monkeypatch):
    rng, n = np.random.default_rng(1), 400
    d = pd.DataFrame({"x": rng.lognormal(size=n), "site": rng.integers(8, size=n), "count": rng.integers(1, 4, n)})
    d["time"] = np.ceil(10 * rng.exponential(1 / np.sqrt(d.x)))
    d["status"], d["entry"] = (rng.uniform(size=n) < 0.8) & (d.site != 5), d.time * rng.uniform(0, 0.7, n)
    options = {"status": "status", "entry": "entry", "strata": "site", "freq_weights": "count", "ties": "efron"}
    whole, lazy = (bctid.phreg("time ~ bt(x)", d, **options).fit() for _ in range(2))
    assert len(whole.baseline_cumulative_hazard) == 8
    built, build = [], baseline._build
    monkeypatch.setattr(baseline, "_build", lambda fit, codes: built.append(list(codes)) or build(fit, codes))
    for sites in ([3], [5], [3, 7]):
        new = pd.DataFrame({"x": 1.5, "site": sites})
        frames = (fit.get_prediction(new, which="survival", time=4).summary_frame() for fit in (lazy, whole))
        assert_allclose(*frames, 1e-8)
    assert built == [[3], [5], [7]]

"""The search for the power of a faint term in many rows, against fits at fixed powers and the search by scans."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bctid
from bctid._engine import search, sweep
from bctid._engine.partitioned import PartitionedObjective

pytestmark = pytest.mark.filterwarnings("ignore::bctid.BctidWarning")


def table(seed, effect=0.0, n=13_000):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"x": rng.lognormal(0, 0.6, n), "v": rng.uniform(1, 9, n), "w": rng.uniform(0.5, 2, n)})
    d["y"] = effect * np.log(d.x) ** 2 + 2 * np.sqrt(d.v) - 4.3 + rng.normal(size=n)
    return d.assign(positive=(9 + d.y) ** 2, event=(d.y > 0) * 1.0)


@pytest.mark.parametrize("seed", range(3))
def test_the_peaks_are_those_of_least_squares_at_every_power(seed):
    d = table(seed, 0.03 * seed)
    fit = bctid.wls("y ~ bt(x) + np.sqrt(v)", d, weights="w").fit()._fit
    objective, root = fit.objective, np.sqrt(d.w.to_numpy())
    term, points = objective.powers[0].term, sweep.sweep(objective, fit.theta, 0, [], objective.box)

    def height(q):
        columns = np.column_stack((np.ones(len(d)), np.sqrt(d.v), np.exp(q * term.u - (q * term.u).max())))
        return -len(d) / 2 * np.log(np.linalg.lstsq(columns * root[:, None], d.y * root, rcond=None)[1][0])

    found = np.array([height(point.theta[objective.is_shape][0]) for point in points])
    assert found[0] > max(map(height, np.sinh(np.linspace(*np.arcsinh(term.limits), 60)))) - 0.01
    assert_allclose([point.height - points[0].height for point in points], found - found[0], atol=0.05)
    for point in points:
        assert objective.height(objective.evaluate(point.theta).value) == pytest.approx(point.height, abs=0.05)


def test_a_strong_term_is_left_to_the_scans():
    fit = bctid.ols("y ~ bt(v)", table(0)).fit()._fit
    assert sweep.sweep(fit.objective, fit.theta, 0, [], fit.objective.box) == []


@pytest.mark.parametrize(
    ("name", "formula"),
    [("ols", "y ~ bt(x) + bt(w) + bt(v)"), ("ols", "bc(positive) ~ bt(x) + bt(v)"), ("logit", "event ~ bt(x) + bt(v)")],
)
def test_the_fit_is_that_of_the_scans(monkeypatch, name, formula):
    model, swept = getattr(bctid, name)(formula, table(3)), []
    monkeypatch.setattr(search, "sweep", lambda *arguments: swept.append(sweep.sweep(*arguments)) or swept[-1])
    ours = model.fit()
    assert swept and all(swept)
    monkeypatch.setattr(search, "can_sweep", lambda *_: False)
    theirs = model.fit()
    assert ours.converged == theirs.converged
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-6)


def test_rows_in_partitions_are_never_swept():
    whole = bctid.ols("y ~ bt(x) + bt(v)", table(1))._problem.objective
    rows = np.arange(whole.likelihood.n_rows)
    parts = [whole.take(own, np.ones(len(own))) for own in np.array_split(rows, 2)]

    def total(function):
        evaluations, _ = zip(*map(function, parts), strict=True)
        return [sum(own) for own in zip(*evaluations, strict=True)], 0.0

    stand_in = whole.take(rows[::4], np.ones(len(rows) // 4))
    apart = PartitionedObjective(stand_in, np.full(len(rows) // 4, 4.0), len(rows), total)
    assert sweep.can_sweep(whole, 0) and not sweep.can_sweep(apart, 0)
    assert search.maximise(apart).peak.value == pytest.approx(search.maximise(whole).peak.value, abs=1e-6)

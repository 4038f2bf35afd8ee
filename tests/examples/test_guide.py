"""Every call and term in the tables of "Which model do I need?" works as it is written."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bctid
from tests.examples.pages import ROOT

GUIDE = (ROOT / "docs" / "which-model.md").read_text(encoding="utf-8")
CALLS = re.findall(r"\| `(bctid\.\w+\(.*?)`", GUIDE)
TERMS = re.findall(r"\| `((?:bt|expo|s)\(.*?)`", GUIDE)


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 600
    d = pd.DataFrame({"x": rng.lognormal(0, 0.8, n), "age": rng.uniform(1, 20, n), "id": np.arange(n) // 10})
    eta = np.sqrt(d.x) + rng.normal(0, 0.3, 60)[d.id]
    d["y"] = np.exp(0.5 * eta + 0.3 * np.log(d.age) - 0.03 * d.age + rng.normal(0, 0.2, n))
    d["group"], d["years"], d["w"] = np.where(d.id < 30, "a", "b"), 1.0, rng.uniform(1, 3, n)
    d["result"] = [f"{y:.2f}" if y > 2 else "<2" for y in d.y]
    d["change"], d["low"], d["high"] = d.y - 3, np.floor(d.y), np.floor(d.y) + 1
    d["dose"], d["temperature"] = np.maximum(d.x - 0.4, 0), 10 * np.log(d.x)
    risk = 1 / (1 + np.exp(2 - 2 * eta))
    d["event"], d["dead"], d["count"] = rng.binomial(1, risk), rng.binomial(10, risk), rng.poisson(np.exp(eta))
    d["alive"], d["time"] = 10 - d.dead, rng.exponential(np.exp(-eta))
    return d


@pytest.mark.parametrize("call", CALLS + [f'bctid.ols("y ~ {term}", d)' for term in TERMS])
def test_call(call, data):
    made = eval(call, {"bctid": bctid, "sm": sm, "d": data})
    if isinstance(made, bctid.PowerModel):
        made = made.fit()
    assert made.converged if isinstance(made, bctid.PowerResults) else made is not None

"""The data and helpers that several test files share."""

import importlib
import io
import json
import pkgutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bctid
from tests import cases

DATA = Path(__file__).parent / "data"
REFERENCE_FOLDER = Path(__file__).parent / "reference"
BOX_COX_REFERENCE = json.loads((REFERENCE_FOLDER / "box_cox_models.json").read_text())
# Large and bunched values, on which a plain Box-Cox formula overflows.
PRICES = np.array([51200, 51900, 52300, 52800, 53100, 53900, 54600, 56200, 58900, 67400.0])
YEARS = np.array([2003, 1950, 1997, 2000, 2009, 2009, 1980, 1999, 2007, 1991.0])


def table(name):
    """A public table, from tests/data, from notebooks/data or from the package."""
    for folder in (DATA, DATA.parents[1] / "notebooks" / "data"):
        if (path := folder / f"{name}.csv").exists():
            return pd.read_csv(path)
    return bctid.datasets.load(name)


def differentiate(function, at, step=1e-4):
    """Five-point derivatives of `function` in each element of `at`, along the last axis."""
    at = np.asarray(at, dtype=float)
    columns = []
    for move in np.diag(np.broadcast_to(step, at.shape)):
        values = [np.asarray(function(at + k * move)) for k in (-2, -1, 1, 2)]
        columns.append((values[0] - 8 * values[1] + 8 * values[2] - values[3]) / (12 * move.sum()))
    return np.stack(columns, axis=-1)


TREES = table("trees").assign(w=lambda d: 1 / d.Girth, g=np.arange(31) % 8)
LINEAR = "Girth + Height"


def all_cases():
    """A function that makes a model, by name, for every likelihood in tests/cases."""
    modules = (importlib.import_module(f"tests.cases.{module.name}") for module in pkgutil.iter_modules(cases.__path__))
    return {name: make for module in modules for name, make in module.CASES.items()}


def smokers(n=400):
    """Rows with a spike at zero, its indicator, an exposure and inflated counts."""
    rng = np.random.default_rng(3)
    d = pd.DataFrame({"x": rng.lognormal(1, 0.7, n), "z": rng.normal(size=n), "t": rng.uniform(1, 5, n), "one": 1.0})
    d["cigs"], d["g"] = np.where(rng.random(n) < 0.4, 0, rng.lognormal(1, 1, n)), rng.choice(list("abc"), n)
    d["smoker"], d["k"] = (d.cigs > 0) * 1, rng.integers(1, 9, n)
    d["y"] = 20 + 3 * np.sqrt(d.x) + 2 * np.sqrt(d.cigs) - 5 * d.smoker + d.z + np.log(d.k) + rng.normal(size=n)
    d["c"] = rng.poisson(d.t * np.exp(0.5 * np.sqrt(d.x) - 0.1 * d.t))
    d["zi"] = rng.poisson(np.exp(1.5 + 0.1 * d.z)) * (rng.random(n) > 1 / (1 + np.exp(0.5 - 1.5 * d.z)))
    return d


def grouped_sample(groups=12, size=6, seed=5):
    """Unbalanced groups, the last of one row, with a random intercept, a random slope in z and rooms within them."""
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(groups), rng.integers(size - 2, size + 3, groups))
    g = g[: np.searchsorted(g, groups - 1) + 1]
    n = len(g)
    d = pd.DataFrame({"id": g, "x": rng.lognormal(1, 0.6, n), "z": rng.normal(size=n), "room": np.arange(n) % 2})
    own = rng.normal(size=groups)[g] + 0.7 * rng.normal(size=groups)[g] * d.z
    curve = 3 * np.sqrt(d.x) + 0.5 * d.z
    d["y"] = (8 + curve + own + 0.7 * rng.normal(size=(groups, 2))[g, d.room] + rng.normal(0, 0.6, n)) ** 3 / 1000
    d["nd"] = d.y < d.y.quantile(0.2)
    d["seen"], d["lo"], d["hi"] = d.y.clip(lower=d.y.quantile(0.2)), np.floor(4 * d.y) / 4, np.floor(4 * d.y + 1) / 4
    d["count"] = rng.poisson(np.exp(0.6 * curve + 0.4 * own - 1))
    d["pests"] = rng.negative_binomial(8, 8 / (8 + np.exp(0.6 * curve + 0.4 * own - 1)))
    d["sick"] = rng.binomial(30, 1 / (1 + np.exp(3 - 0.6 * curve - 0.5 * own)))
    return d


def saved(results, **options):
    file = io.BytesIO()
    results.save(file, **options)
    return file.getvalue()


def reloaded(results, **options):
    return bctid.load(io.BytesIO(saved(results, **options)))


def assert_lambda_matches(result, expected):
    assert result.converged
    assert result.llf == pytest.approx(expected["llf"], abs=1e-6)
    assert result.lmbda == pytest.approx(expected["lmbda"], abs=1e-6)
    assert result.bse["lambda"] == pytest.approx(expected["lmbda_se"], rel=1e-4)
    assert_allclose(result.conf_int(method="profile").loc["lambda"], expected["interval"], atol=1e-5)
    assert_allclose(result.lambda_tests().deviance, expected["deviance"], atol=1e-5)
    assert_allclose(result.lambda_tests().pvalue, stats.chi2.sf(expected["deviance"], 1), rtol=1e-4)


def assert_coefficients_match(result, expected, errors="bse"):
    k = len(expected["params"])
    assert_allclose(result.params.iloc[:k], expected["params"], rtol=1e-5)
    assert_allclose(result.bse.iloc[:k], expected[errors], rtol=1e-5)


def assert_derivatives_are_real(result):
    model, at = result.model, result.params.to_numpy()
    step = 1e-4 * result.bse.to_numpy()
    assert model.loglike(at) == pytest.approx(result.llf, abs=1e-8)
    hessian, size = model.hessian(at), np.sqrt(-np.diag(model.hessian(at)))
    assert_allclose(
        hessian / np.outer(size, size), differentiate(model.score, at, step) / np.outer(size, size), atol=1e-6
    )
    assert_allclose(
        result.cov_params(joint=True).loc["lambda", "lambda"],
        np.linalg.inv(-hessian)[at == result.lmbda][0, at == result.lmbda],
        rtol=1e-5,
    )
    away = at + 100 * step
    assert_allclose(model.score(away) / size, differentiate(model.loglike, away, step) / size, atol=1e-6)
    assert_allclose(model.score_obs(away).sum(axis=0) / size, model.score(away) / size, atol=1e-8)

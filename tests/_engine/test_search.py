"""The search finds the best peak, on all rows and from a subsample."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.special import expit

import bctid
from bctid._engine import search

pytestmark = pytest.mark.filterwarnings("ignore:The data say little")


def least_squares_llf(y, columns):
    design = np.column_stack([np.ones(len(y)), *(column / np.abs(column).max() for column in columns)])
    residual = y - design @ np.linalg.lstsq(design, y, rcond=None)[0]
    return -len(y) / 2 * (np.log(2 * np.pi * np.mean(residual**2)) + 1)


def standardised_log(x):
    return (np.log(x) - np.log(x).mean()) / np.log(x).std()


@pytest.mark.filterwarnings("ignore::bctid.ConvergenceWarning")
@example(193, 1e3)
@given(st.integers(0, 10_000), st.sampled_from([1.0, 1e-3, 1e3]))
def test_no_peak_of_a_fine_grid_is_higher(seed, slip):
    rng = np.random.default_rng(seed)
    x = rng.lognormal(2, 0.5, 60)
    y = 2 * np.sin(1.3 * standardised_log(x) + rng.uniform(0, 6)) + rng.normal(size=60)
    x[0] *= slip
    u = standardised_log(x)
    grid = np.array([least_squares_llf(y, [np.expm1(q * u)]) for q in np.linspace(-5, 5, 200)])
    peaks = grid[1:-1][(grid[1:-1] > grid[:-2]) & (grid[1:-1] > grid[2:])]
    r = bctid.ols("y ~ bt(x)", {"x": x, "y": y}).fit()
    assert r.llf > peaks.max(initial=-np.inf) - 1e-8
    assert r.llf > grid.max() - 0.01 or "far out" in " ".join(str(r.summary()).split())


@pytest.mark.filterwarnings("ignore::bctid.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(8))
def test_correlated_terms_do_not_trade_roles(seed):
    rng = np.random.default_rng(seed)
    a, b = np.exp(0.6 * (0.97 * rng.normal(size=80) + 0.25 * rng.normal(size=(2, 80))))
    y = 3 / a - 0.5 * b**2 + rng.normal(0, 0.5, 80)
    grid = np.linspace(-3.9, 4, 25)
    best = max(least_squares_llf(y, [a**p, b**q]) for p in grid for q in grid)
    assert bctid.ols("y ~ bt(a) + bt(b)", {"a": a, "b": b, "y": y}).fit().llf > best - 1e-8


def test_a_finite_peak_is_kept_with_a_warning_when_the_likelihood_is_higher_far_out():
    rng = np.random.default_rng(11)
    x = np.sort(rng.lognormal(0, 0.5, 200))
    y = (rng.uniform(size=200) < expit(0.7 * np.log(x))) * 1.0
    y[:4] = [0, 0, 0, 1]
    y[-7:] = [0, 1, 1, 1, 1, 1, 1]
    with pytest.warns(bctid.ConvergenceWarning, match="higher by .* far out"):
        r = bctid.logit("y ~ bt(x)", {"x": x, "y": y}).fit()
    assert r.converged and abs(r.powers.iloc[0]) < 10 and "far out" in " ".join(str(r.summary()).split())
    assert r.profile("bt(x).power", [-80, -40, 20, 40, 80]).max() > r.llf
    assert np.isinf(r.conf_int(method="profile").loc["bt(x).power"]).any()


def test_a_steep_decay_is_not_taken_for_a_runaway():
    t = np.concatenate((np.linspace(0, 3, 60), np.linspace(4, 200, 40)))
    y = 1 + 5 * np.exp(-2 * t) + np.random.default_rng(0).normal(0, 0.02, 100)
    r = bctid.ols("y ~ expo(t)", {"t": t, "y": y}).fit()
    assert r.converged and r.powers.iloc[0] == pytest.approx(-2, abs=0.03)


def large(kind, n=30_000):
    rng = np.random.default_rng(5)
    d = pd.DataFrame({"a": rng.lognormal(0, 0.6, n), "b": rng.uniform(1, 9, n), "g": "common", "w": 1.0})
    eta = (np.sqrt(d.a) * 2 + 2 / d.b - 3) * (0.06 if kind == "weak" else 1)
    if kind == "rare level":
        d.loc[[17, 9001, 29_000], "g"] = "rare"
        eta = eta + 5 * (d.g == "rare")
    if kind == "extreme weights":
        d["w"] = np.where(rng.uniform(size=n) < 0.002, 1e5, 1.0)
    d["y"] = eta + rng.normal(size=n) / np.sqrt(d.w) * (0.3 if kind == "weak" else 1)
    d["event"] = rng.uniform(size=n) < expit(eta - 5.5 * (kind == "rare events"))
    if kind == "extreme x":
        d.loc[[3, 20_001], "a"] = [3e3, 1e-4]
    return d.sort_values("a") if kind == "sorted" else d


@pytest.mark.parametrize(
    ("kind", "make"),
    [
        ("sorted", lambda d: bctid.ols("y ~ bt(a) + bt(b)", d)),
        ("sorted", lambda d: bctid.ols("bc(y, shift=9) ~ bt(a) + b", d)),
        ("weak", lambda d: bctid.ols("y ~ bt(a) + bt(b)", d)),
        ("rare level", lambda d: bctid.ols("y ~ bt(a) + bt(b) + g", d)),
        ("rare events", lambda d: bctid.logit("event ~ bt(a) + b", d)),
        ("extreme weights", lambda d: bctid.wls("y ~ bt(a) + bt(b)", d, weights="w")),
        ("extreme weights", lambda d: bctid.ols("y ~ bt(a) + bt(b)", d, freq_weights="w")),
        ("extreme x", lambda d: bctid.ols("y ~ bt(a) + bt(b)", d)),
        ("extreme x", lambda d: bctid.glm("event ~ bt(a) + b", d, family=sm.families.Binomial())),
    ],
)
def test_the_subsample_search_reaches_the_full_searchs_optimum(kind, make, monkeypatch):
    model = make(large(kind))
    assert search.subsamples(model._problem.objective)
    quick = model.fit()
    monkeypatch.setattr(search, "subsamples", lambda objective: [])
    full = model.fit()
    assert quick.converged and quick.llf == pytest.approx(full.llf, abs=1e-6)
    np.testing.assert_allclose(
        [quick.powers, quick.bse[quick.powers.index]], [full.powers, full.bse[full.powers.index]], rtol=1e-5
    )


def u_shape(n, seed, family):
    """A curve that one power fits about equally well from either side."""
    rng = np.random.default_rng(seed)
    t = rng.normal(size=n)
    eta = 0.5 * np.minimum(t**2, 9) - 0.5
    draws = {
        "ols": lambda: eta + rng.normal(size=n),
        "logit": lambda: rng.binomial(1, expit(eta)),
        "poisson": lambda: rng.poisson(np.exp(0.4 * eta)),
    }
    return pd.DataFrame({"x": np.exp(0.8 * t), "y": draws[family]()})


def test_the_higher_of_two_distant_peaks_is_found():
    rng = np.random.default_rng(6)
    t = rng.normal(size=50_000)
    x, y = np.exp(0.8 * t), 0.5 * t**2 + rng.normal(size=50_000)
    best = max(least_squares_llf(y, [x**p]) for p in np.linspace(-2.95, 3, 60))
    fit = bctid.ols("y ~ bt(x)", {"x": x, "y": y}).fit()
    assert fit.llf >= best and fit.powers.iloc[0] == pytest.approx(1.73, abs=0.01)


# Subsamples begin at 12,000 rows, a second joins at 80,000, and blocks hold 8,192.
@pytest.mark.parametrize(
    ("family", "n"),
    [
        *[(family, n) for family in ("ols", "logit", "poisson") for n in (8_000, 11_999, 12_000, 30_000)],
        *[("ols", n) for n in (79_999, 80_000, 300_000)],
        ("logit", 80_000),
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_rival_peaks_give_one_answer_in_any_order(family, n, seed):
    data, model = u_shape(n, seed, family), getattr(bctid, family)
    fits = [model("y ~ bt(x)", d).fit() for d in (data, data.sort_values("x"), data.sample(frac=1, random_state=0))]
    np.testing.assert_allclose([fit.llf for fit in fits], fits[0].llf, rtol=0, atol=1e-5)
    mirrored = model(f"y ~ bt(x, power={-fits[0].powers.iloc[0]})", data).fit()
    assert fits[0].converged and fits[0].llf > mirrored.llf


@pytest.mark.parametrize("family", ["ols", "logit", "poisson"])
@pytest.mark.parametrize("seed", range(4))
def test_rival_peaks_give_one_answer_with_weights_or_repeated_rows(family, seed):
    data, model = u_shape(1500, seed, family), getattr(bctid, family)
    counts = np.random.default_rng(seed).integers(1, 30, len(data))
    weighted = model("y ~ bt(x)", data, freq_weights=counts).fit()
    assert weighted.llf == pytest.approx(model("y ~ bt(x)", data.loc[data.index.repeat(counts)]).fit().llf, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_two_terms_with_rival_peaks_each_take_the_better(seed):
    data = u_shape(40_000, seed, "ols")
    other = u_shape(40_000, seed + 100, "ols")
    data = data.assign(z=other.x, y=data.y + other.y)
    fit = bctid.ols("y ~ bt(x) + bt(z)", data).fit()
    for signs in ([1, -1], [-1, 1], [-1, -1]):
        p, q = fit.powers * signs
        start = bctid.ols(f"y ~ bt(x, init={p}) + bt(z, init={q})", data).fit()
        assert fit.llf > max(start.llf - 1e-5, least_squares_llf(data.y, [data.x**p, data.z**q]))


def test_a_guide_saves_a_pass_over_the_rows_and_changes_no_answer(monkeypatch):
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"a": rng.lognormal(1, 0.6, 80_000), "b": rng.uniform(0.5, 10, 80_000)})
    d["count"] = rng.poisson(np.exp(0.5 * np.sqrt(d.a) + 1 / d.b))
    model = bctid.poisson("count ~ bt(a) + bt(b)", d)
    guided = model.fit()
    monkeypatch.setattr(search, "_guide", lambda *_: None)
    plain = model.fit()
    assert guided._fit.solution.peak.iterations < plain._fit.solution.peak.iterations
    np.testing.assert_allclose([guided.params, guided.bse], [plain.params, plain.bse], rtol=1e-6)

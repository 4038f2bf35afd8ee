"""The bootstrap, against plain refits of the same draws and against large-sample theory."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bctid
from tests import workers
from tests.cases.core import sample

DATA = sample()
FORMULA = "bc(positive) ~ bt(x) + z"


@pytest.fixture(scope="module")
def fit():
    return bctid.ols(FORMULA, DATA).fit()


@pytest.fixture(scope="module")
def serial(fit):
    return fit.bootstrap(40, rng=1)


def draws(results, nrep=3, **options):
    """The rows of each replicate, and its parameters."""
    seen = []

    def record(replicate):
        seen.append((replicate.predict().index, replicate.params))
        return 0.0

    results.bootstrap(nrep, rng=0, statistic=record, **options)
    return seen[1:]


def test_a_replicate_is_a_fresh_fit_of_its_rows():
    formula = "bc(positive) ~ bt(x, center=3) + z"
    results = bctid.ols(formula, DATA).fit()
    replicates = results.bootstrap(3, rng=0).params
    for number, (rows, _) in enumerate(draws(results)):
        assert len(rows) == len(DATA) and not rows.is_unique
        assert_allclose(replicates.loc[number], bctid.ols(formula, DATA.loc[rows]).fit().params, rtol=1e-5)


def test_errors_and_limits_agree_with_the_joint_delta_method_in_a_large_sample():
    results = bctid.ols(FORMULA, sample(3000)).fit(cov_type="HC0")
    replicates, joint = results.bootstrap(199, rng=2), np.sqrt(np.diag(results.cov_params(joint=True)))
    assert_allclose(replicates.bse, joint, rtol=0.15)
    assert_allclose(replicates.conf_int().diff(axis=1)[1], 2 * 1.96 * joint, rtol=0.2)
    assert_allclose(np.diag(replicates.cov_params()), replicates.bse**2)


def test_limits_are_order_statistics(serial):
    assert_allclose(serial.conf_int(0.1).T, np.sort(serial.params, axis=0)[[1, -2]])
    with pytest.warns(bctid.InferenceWarning, match="at least 199"):
        serial.conf_int(0.01)
    assert "300 rows: 40 replicates, 0 failed" in str(serial.summary())


def test_any_executor_gives_the_same_replicates(fit, serial):
    for executor in (ThreadPoolExecutor(1), ThreadPoolExecutor(3), workers.process_pool(2)):
        with executor:
            assert_frame_equal(fit.bootstrap(40, rng=1, executor=executor).params, serial.params, check_exact=True)
    assert_frame_equal(fit.bootstrap(3, rng=np.random.default_rng(1)).params, serial.params[:3], check_exact=True)
    assert not np.isin(fit.bootstrap(3, rng=2).params, serial.params).any()


def test_a_statistic_is_bootstrapped_in_place_of_the_parameters(fit, serial):
    both = fit.bootstrap(3, rng=1, statistic=lambda r: {"lambda": r.lmbda, "median": workers.median_at_three(r)})
    assert_allclose(both.params["lambda"], serial.params["lambda"][:3])
    assert both.estimate["median"] == workers.median_at_three(fit)
    assert fit.bootstrap(2, rng=1, statistic=lambda r: r.conf_int()).params.shape == (2, 10)


def test_an_infinite_statistic_stays_in_the_limits(fit, serial):
    cut = serial.params["lambda"].quantile(0.2)
    replicates = fit.bootstrap(40, rng=1, statistic=lambda r: np.inf if r.lmbda < cut else 1.0)
    assert replicates.conf_int().iloc[0].tolist() == [1, np.inf] and replicates.bse.iloc[0] == np.inf


@given(st.integers(0, 1000))
def test_frequency_weights_equal_repeated_rows(seed):
    weighted = bctid.ols("y ~ x + z", DATA[:30], freq_weights="f").fit()
    repeated = bctid.ols("y ~ x + z", DATA.loc[DATA.index[:30].repeat(DATA.f[:30])]).fit()
    assert_allclose(weighted.bootstrap(2, rng=seed).params, repeated.bootstrap(2, rng=seed).params, rtol=1e-8)


def test_huge_frequencies_are_drawn_as_counts():
    results = bctid.ols("y ~ z", DATA, freq_weights=DATA.f * 10**8).fit(cov_type="HC0")
    assert_allclose(results.bootstrap(150, rng=0).bse, results.bse, rtol=0.2)


def test_clusters_are_drawn_whole_and_follow_dropped_rows():
    data = DATA.assign(y=DATA.y + np.sin(DATA.cluster) * 8, z=DATA.z.mask(DATA.index % 7 == 0))
    plain = bctid.ols("y ~ z", data).fit()
    for rows, _ in draws(plain, groups=data.cluster.to_numpy()):
        copies = rows.value_counts().reindex(data.dropna(subset="z").index, fill_value=0).groupby(data.cluster)
        assert (copies.nunique() == 1).all() and copies.first().sum() == 30
    robust = bctid.ols("y ~ z", data).fit(cov_type="cluster", cov_kwds={"groups": "cluster"})
    replicates = robust.bootstrap(200, rng=0)
    assert_allclose(replicates.bse, robust.bse, rtol=0.2)
    assert_frame_equal(plain.bootstrap(5, rng=0, groups="cluster").params, replicates.params[:5])


def paired(n=80):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"pair": np.arange(n).repeat(3), "case": np.tile([1, 0, 0], n), "one": np.arange(n).repeat(3) % 2 + 1}
    )
    return data.assign(x=rng.normal(data.case), time=rng.exponential(np.exp(-data.case)))


@pytest.mark.parametrize(
    ("make", "groups"),
    [
        (lambda data: bctid.conditional_logit("case ~ x", data, groups="pair"), None),
        (lambda data: bctid.phreg("time ~ x", data, strata="pair", ties="efron"), "pair"),
    ],
)
def test_a_set_drawn_twice_is_two_sets(make, groups):
    data = paired()
    for rows, params in draws(make(data).fit(), groups=groups):
        drawn = data.loc[rows]
        apart = drawn.assign(pair=drawn.pair * 100 + drawn.groupby(level=0).cumcount())
        assert apart.groupby("pair").size().tolist() == [3] * 80
        assert_allclose(params, make(apart).fit().params, rtol=1e-6)


def test_weights_that_repeat_sets_equal_repeated_sets():
    data = paired()
    repeated = pd.concat([data, data[data.one == 2].assign(pair=data.pair + 0.5)]).sort_values("pair", kind="stable")
    weighted = bctid.conditional_logit("case ~ x", data, groups="pair", freq_weights="one").fit()
    plain = bctid.conditional_logit("case ~ x", repeated, groups="pair").fit()
    assert_allclose(weighted.bootstrap(4, rng=0).params, plain.bootstrap(4, rng=0).params, rtol=1e-6)


@pytest.mark.parametrize("rare", ["a", "z"])
def test_a_replicate_that_loses_a_level_is_nan_where_that_matters(rare):
    data = DATA.assign(g=DATA.g.replace("a", "b").mask(DATA.index == 0, rare))
    with pytest.warns(bctid.InferenceWarning, match=r"\d+ of 30 replicates, a level was not drawn"):
        replicates = bctid.ols("y ~ x + g", data).fit().bootstrap(30, rng=0)
    everyone = draws(bctid.ols("y ~ x", data).fit(), 30)
    lacking = [i for i, (rows, _) in enumerate(everyone) if 0 not in rows]
    assert replicates.params.drop(lacking).notna().all(axis=None) and replicates.n_failed == 0
    kept = replicates.params.loc[lacking[0]].dropna()
    assert kept.index.tolist() == (["x"] if rare == "a" else ["Intercept", "g[T.c]", "x"])
    assert_allclose(kept, bctid.ols("y ~ x + g", data.loc[everyone[lacking[0]][0]]).fit().params[kept.index])
    with pytest.warns(bctid.InferenceWarning, match="failed.*lacks a level"):
        failed = bctid.ols("y ~ x + g", data).fit().bootstrap(30, rng=0, statistic=lambda fit: fit.params).failures
    assert failed.index.tolist() == lacking


def test_coefficients_of_met_powers_are_not_mixed_with_the_others():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = bctid.ols("y ~ bt(x, degree=2)", DATA.assign(y=np.log(DATA.x) * DATA.x**0.5 + 0.1 * DATA.z)).fit()
    with pytest.warns(bctid.InferenceWarning, match="powers met"):
        replicates = results.bootstrap(12, rng=0).params
    met = replicates["bt(x)[0].power"] == replicates["bt(x)[1].power"]
    unlike = met != (results.powers.nunique() == 1)
    assert 0 < unlike.sum() < 12 and replicates[["bt(x)[0]", "bt(x)[1]"]].isna().eq(unlike, axis=0).all(axis=None)
    assert replicates.drop(columns=["bt(x)[0]", "bt(x)[1]"]).notna().all(axis=None)


def test_coefficients_in_other_units_are_not_mixed_with_the_others():
    year = np.linspace(1950, 2020, 100)
    y = (year / 2020) ** 36.8 + np.random.default_rng(0).normal(0, 0.01, 100)
    results = bctid.ols("y ~ bt(year)", {"y": y, "year": year}).fit()
    with pytest.warns(bctid.InferenceWarning, match="rescaled"):
        coefficients = results.bootstrap(20, rng=0).params["bt(year)"]
    assert 0 < coefficients.isna().sum() < 20
    assert np.abs(np.log10(coefficients / results.params["bt(year)"])).max() < 30


def test_a_killed_worker_fails_only_the_replicates_that_had_not_returned(fit, tmp_path):
    statistic = partial(workers.dies_on_fifth_call, tmp_path)
    with workers.process_pool(1) as pool, pytest.warns(bctid.InferenceWarning, match="7 of 10 replicates failed"):
        replicates = fit.bootstrap(10, rng=1, executor=pool, statistic=statistic)
    assert replicates.params.index.tolist() == [0, 1, 2]
    assert replicates.failures.str.contains("BrokenProcessPool").all()


def test_an_interrupt_keeps_the_finished_replicates(fit, serial):
    calls = iter(range(99))

    def interrupted(results):
        if next(calls) == 4:
            raise KeyboardInterrupt
        return results.params

    with pytest.warns(bctid.InferenceWarning, match="interrupted: 7 of 10"):
        assert_frame_equal(fit.bootstrap(10, rng=1, statistic=interrupted).params, serial.params[:3])


def test_progress_needs_tqdm(fit, capsys, monkeypatch):
    pytest.importorskip("tqdm")
    fit.bootstrap(3, progress=True)
    assert "3/3" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "tqdm", None)
    with pytest.warns(bctid.BctidWarning, match="no effect without tqdm"):
        assert len(fit.bootstrap(3, progress=True).params) == 3 and not capsys.readouterr().err


def test_bad_calls_are_refused(fit):
    for options, message in [
        ({"nrep": 1.5}, "nrep"),
        ({"groups": "absent"}, "no column 'absent'"),
        ({"groups": DATA[["g", "cluster"]]}, "one column"),
        ({"statistic": lambda r: "text"}, "must return a number"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.bootstrap(**options)
    with pytest.raises(TypeError, match="Executor"):
        fit.bootstrap(executor=4)
    with pytest.raises(ValueError, match="time series"):
        bctid.ols("y ~ x", DATA).fit(cov_type="HAC", cov_kwds={"maxlags": 2}).bootstrap()
    with pytest.raises(ValueError, match="whole numbers"):
        bctid.ols("y ~ x", DATA, freq_weights="w").fit().bootstrap()


def test_replicates_keep_the_geometric_mean():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=80)}).assign(y=lambda d: np.exp(2 + d.x + rng.normal(size=80)))
    plain, rescaled = (
        bctid.ols(f"bc(y, rescale={flag}) ~ x", data).fit().bootstrap(8, rng=1).params for flag in (False, True)
    )
    assert_allclose(rescaled["lambda"], plain["lambda"], atol=1e-7)
    units = np.exp(np.log(data.y).mean() * (1 - plain["lambda"]))
    assert_allclose(rescaled[["Intercept", "x"]], plain[["Intercept", "x"]].mul(units, axis=0), rtol=1e-6)


def test_a_replicate_that_lacks_a_level_keeps_the_rest():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=120), "g": np.arange(120) % 12})
    data["y"] = 10 * data.g + 2 * data.x + rng.normal(size=120) / 100
    fit = bctid.ols("y ~ C(g) + x", data).fit()
    with pytest.warns(bctid.InferenceWarning, match="a level was not drawn"):
        found = fit.bootstrap(20, rng=1, groups="g")
    assert found.n_failed == 0 and found.params.x.notna().all() and 0 < found.params.Intercept.count() < 20
    assert (found.params - fit.params).abs().max(axis=None) < 0.05

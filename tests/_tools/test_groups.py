"""`fit_groups`, against a loop of plain fits."""

import _thread
import math
import sys
import threading
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bctid
from bctid._inference.batches import _run_batch
from tests import workers
from tests.cases.core import sample

DATA = sample(800).assign(well=np.arange(800) % 8, analyte=np.repeat(["Pb", "As"], 400))
CENSORED = "bc(cens(seen, left=low, right=high)) ~ z"


def assert_matches(fits, make, data=DATA, alpha=0.05):
    for well, rows in data.groupby("well"):
        alone, row = make(rows), fits.table.loc[well]
        assert (row["status"], row["reason"], row["n"]) == ("ok", "", alone.nobs)
        limits = alone.conf_int(alpha)
        for suffix, expected in {"": alone.params, "_se": alone.bse, "_lower": limits[0], "_upper": limits[1]}.items():
            assert_allclose(row[alone.params.index + suffix].astype(float), expected, rtol=1e-7)
        assert_allclose(fits.results[well].params, alone.params, rtol=1e-7)


def test_the_table_holds_each_groups_own_fit():
    before = DATA.copy()
    fits = bctid.fit_groups(bctid.ols, CENSORED, DATA, "well", alpha=0.1)
    assert_matches(fits, lambda rows: bctid.ols(CENSORED, rows).fit(), alpha=0.1)
    assert_allclose(fits.table["censored"], (DATA.low | DATA.high).groupby(DATA.well).mean())
    assert repr(fits).startswith("8 groups, 0 failed")
    assert_frame_equal(DATA, before)


@pytest.mark.parametrize("form", [lambda s: s.name, lambda s: s[::-1], pd.Series.to_numpy, pd.Series.tolist])
def test_per_row_arguments_and_fit_options_follow_the_groups(form):
    data = DATA.sample(frac=1, random_state=0).assign(use=DATA.v > -1, z=DATA.z.mask(DATA.index % 11 == 0))
    model, options = partial(bctid.glm, exposure=form(data.time)), {"family": sm.families.Poisson()}
    options.update(subset=form(data.use), cov_type="cluster", cov_kwds={"groups": form(data.cluster)})

    def alone(rows):
        model = bctid.poisson("count ~ x + z", rows, exposure="time", subset="use")
        return model.fit(cov_type="cluster", cov_kwds={"groups": "cluster"})

    assert_matches(bctid.fit_groups(model, "count ~ x + z", data, form(data.well), **options), alone, data)


def test_a_duplicated_index_a_dict_and_no_data_work():
    expected = bctid.fit_groups(bctid.wls, "y ~ x", DATA, "well", weights="w").table
    twice = DATA.set_axis(DATA.index // 16)
    assert_frame_equal(bctid.fit_groups(bctid.wls, "y ~ x", twice, "well", weights=twice.w).table, expected)
    assert_frame_equal(bctid.fit_groups(bctid.wls, "y ~ x", DATA.to_dict("list"), "well", weights="w").table, expected)
    assert_frame_equal(
        bctid.fit_groups(bctid.wls, "y ~ x", DATA.set_index("well"), "well", weights="w").table, expected
    )
    x, y = DATA.x.to_numpy(), DATA.y.to_numpy()  # noqa: F841
    assert_frame_equal(bctid.fit_groups(bctid.wls, "y ~ x", None, DATA.well, weights=DATA.w).table, expected)


@given(st.lists(st.sampled_from([0, 1, 2, None]), min_size=30, max_size=30))
def test_every_row_is_counted_in_one_group(keys):
    data = DATA[:30].assign(key=keys)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Every one")
        found = bctid.fit_groups(bctid.ols, "y ~ 1", data, "key").table
    assert found["n"].tolist() == data.groupby("key", dropna=False).size().tolist()
    for key in found.index[found["status"] == "ok"]:
        assert_allclose(found.loc[key, "Intercept"], data.y[data.key == key].mean())


def test_several_keys_with_missing_ones_and_unused_categories():
    data = DATA.assign(analyte=pd.Categorical(DATA.analyte, ["Zn", "Pb", "As"]), well=DATA.well.mask(DATA.well > 1))
    fits = bctid.fit_groups(bctid.ols, "y ~ x", data, ["analyte", "well"])
    assert list(fits.results) == [("Pb", 0), ("Pb", 1), ("As", 0), ("As", 1)]
    assert fits.table.index.names == ["analyte", "well"] and fits.table["n"].tolist() == [50, 50, 300] * 2
    assert fits.table["reason"].str.contains("is missing").tolist() == [False, False, True] * 2


def test_a_failed_group_is_a_row_with_its_reason():
    data = DATA.assign(low=DATA.low | (DATA.well == 2), high=DATA.high & (DATA.well != 2))
    row = bctid.fit_groups(bctid.ols, CENSORED, data, "well").table.loc[2]
    assert (row["status"], row["n"], row["censored"]) == ("failed", 100, 1) and "every row" in row["reason"]
    separated = DATA.assign(binary=DATA.binary.mask(DATA.well == 3, (DATA.z > 0) * 1))
    fits = bctid.fit_groups(bctid.logit, "binary ~ z", separated, "well")
    row = fits.table.loc[3]
    assert row["status"] == "failed" and "did not converge" in row["reason"] and np.isnan(row["z"])
    assert list(fits.results) == [0, 1, 2, 4, 5, 6, 7]


def test_warnings_stay_with_their_groups_on_any_thread():
    data, filters = DATA.assign(x=DATA.x.mask(DATA.index.isin([1, 4]), 0.0)), list(warnings.filters)
    with ThreadPoolExecutor(4) as threads:
        for executor in (None, threads):
            found = bctid.fit_groups(bctid.ols, "u ~ bt(x)", data, "well", executor).table
            assert found.index[found["warnings"].str.contains("so it is shifted")].tolist() == [1, 4]
            assert found["notes"].str.contains("centred").all()
    assert warnings.filters == filters
    found = bctid.fit_groups(bctid.ols, "y ~ workers.noisy(x)", DATA, "well").table
    assert (found["warnings"] == "from another library").all()


def test_a_group_with_another_reference_level_says_so():
    found = bctid.fit_groups(bctid.ols, "y ~ g", DATA[(DATA.g != "a") | (DATA.well > 0)], "well").table
    assert (
        found["warnings"].str.contains("2 of its 3 levels here, the first being 'b'").tolist() == [True] + [False] * 7
    )
    assert found["g[T.b]"].isna().tolist() == [True] + [False] * 7


def test_a_parameter_does_not_overwrite_another_column():
    found = bctid.fit_groups(bctid.ols, "y ~ n + x + x_se", DATA.assign(n=DATA.z, x_se=DATA.v), "well").table
    plain = bctid.fit_groups(bctid.ols, "y ~ z + x + v", DATA, "well").table
    assert_allclose(found[["n", "coef(n)", "x_se", "coef(x_se)"]], plain[["n", "z", "x_se", "v"]])


def test_a_mistake_common_to_all_groups_is_obvious():
    for formula, options, message in [
        ("y ~ bt(postive)", {}, "Did you mean 'positive'"),
        ("y ~ x +", {}, "cannot be read"),
        ("y ~ x", {"by": "wel"}, "Did you mean 'well'"),
        ("y ~ x", {"freq_weights": "absent"}, "no column 'absent'"),
        ("y ~ x", {"freq_weights": np.ones(100)}, "100 values"),
    ]:
        with pytest.raises(ValueError, match=message):
            bctid.fit_groups(bctid.ols, formula, DATA, **{"by": "well", **options})
    with pytest.raises(TypeError, match="covtype"):
        bctid.fit_groups(bctid.ols, "y ~ x", DATA, "well", covtype="HC1")
    with pytest.warns(bctid.BctidWarning, match="Every one of the 8 groups failed.*HC9"):
        bctid.fit_groups(bctid.ols, "y ~ x", DATA, "well", cov_type="HC9")


@pytest.mark.parametrize("start", [partial(workers.process_pool, 2), workers.dask_executor], ids=["processes", "dask"])
def test_other_processes_get_the_callers_variables(start):
    outside, power, halve, maths = DATA.v.to_numpy(), 0.5, workers.halve, math  # noqa: F841
    formula = "bc(positive) ~ bt(x, power=power) + halve(outside) + I(np.sin(z) * maths.pi)"
    data, fit = DATA.assign(positive=DATA.positive.mask(DATA.index == 3, -1)), bctid.ols("y ~ bt(x) + z", DATA).fit()
    here = bctid.fit_groups(bctid.ols, formula, data, "well")
    with start() as executor:
        there = bctid.fit_groups(bctid.ols, formula, data, "well", executor)
        replicates = fit.bootstrap(6, rng=0, executor=executor, statistic=workers.median_at_three)
    assert_frame_equal(there.table, here.table, check_exact=True)
    assert here.table["status"].tolist() == ["ok"] * 3 + ["failed"] + ["ok"] * 4
    assert_allclose(there.results[1].predict(), here.results[1].predict())
    assert_frame_equal(replicates.params, fit.bootstrap(6, rng=0, statistic=workers.median_at_three).params)


class Recorder:
    """An executor that notes which wells' rows each call carries, and cancels the second."""

    def __init__(self):
        self.sent = []

    def submit(self, function, task, batch):
        self.sent.append((sorted(set(task.call.data.well)), list(batch)))
        future = Future()
        future.cancel() if len(self.sent) == 2 else future.set_result(function(task, batch))
        return future


def test_each_batch_carries_its_own_rows_alone():
    executor = Recorder()
    fits = bctid.fit_groups(bctid.ols, "y ~ 1", DATA.assign(well=DATA.index % 200), "well", executor)
    assert len(executor.sent) == 50 and all(wells == numbers for wells, numbers in executor.sent)
    assert fits.table.index[fits.table["status"] == "failed"].tolist() == [4, 5, 6, 7]


def test_a_killed_worker_fails_only_the_batches_that_have_not_returned():
    with workers.process_pool(1) as pool:
        fits = bctid.fit_groups(workers.dies_in_well_five, "y ~ x", DATA, "well", pool)
        with pytest.warns(bctid.BctidWarning, match="Every one.*BrokenProcessPool"):
            bctid.fit_groups(bctid.ols, "y ~ x", DATA, "well", pool)
    assert fits.table["status"].tolist() == ["ok"] * 5 + ["failed"] * 3
    assert fits.table["reason"][5:].str.contains("BrokenProcessPool").all()
    assert_matches(fits, lambda rows: bctid.ols("y ~ x", rows).fit(), DATA[DATA.well < 5])


@pytest.mark.parametrize("threads", [False, True])
def test_a_keyboard_interrupt_warns_and_returns_the_table(threads):
    started, release = threading.Event(), threading.Event()
    keyboard = threading.Thread(target=lambda: started.wait(60) and _thread.interrupt_main())
    model = partial(workers.waits_in_well_five, started, release)
    with ThreadPoolExecutor(1) as pool:
        keyboard.start()
        try:
            with pytest.warns(bctid.BctidWarning, match="interrupted: 3 of 8"):
                fits = bctid.fit_groups(model, "y ~ x", DATA, "well", pool if threads else None)
        finally:
            release.set()
    assert fits.table["reason"].str.startswith("Interrupted").tolist() == [False] * 5 + [True] * 3
    assert fits.table["status"].tolist() == ["ok"] * 5 + ["failed"] * 3
    assert_matches(fits, lambda rows: bctid.ols("y ~ x", rows).fit(), DATA[DATA.well < 5])


def test_survival_models_report_their_censored_share():
    fits = bctid.fit_groups(bctid.phreg, "time ~ z", DATA, "well", status=DATA.binary, strata=DATA.g.to_numpy())
    assert_matches(fits, lambda rows: bctid.phreg("time ~ z", rows, status="binary", strata="g").fit())
    assert_allclose(fits.table["censored"], 1 - DATA.groupby("well").binary.mean())


@pytest.mark.skipif(sys.platform == "win32", reason="its pipes carry whole messages")
def test_an_interrupt_during_a_workers_reply_does_not_hang_the_pool():
    with workers.process_pool(1) as pool:
        future = pool.submit(_run_batch, workers.interrupted_while_replying, range(1))
        try:
            assert len(future.result(timeout=60)[0].value) == 10**6
        finally:
            if not future.done():
                next(iter(pool._processes.values())).kill()


@pytest.mark.parametrize(
    ("statistic", "columns"),
    [
        (lambda r: r.params.iloc[0], ["statistic"]),
        (lambda r: r.predict(), ["statistic"]),
        (lambda r: r.predict({"any": [1]}).rename("limit"), ["limit"]),
        (lambda r: {"mean": r.predict(), "n": 1}, ["mean", "statistic(n)"]),
        (lambda r: r.params, ["statistic(Intercept)"]),
        (lambda r: [r.params.iloc[0], 2], ["statistic[0]", "statistic[1]"]),
        (lambda r: r.tidy()[["estimate", "se"]], ["estimate[Intercept]", "se[Intercept]"]),
    ],
)
def test_a_statistic_joins_the_table(statistic, columns):
    poisons = bctid.datasets.load("poisons")
    table = bctid.fit_groups(bctid.ols, "time ~ 1", poisons, by="treat", statistic=statistic).table
    assert list(table.columns[5:-6]) == columns
    np.testing.assert_allclose(table[columns[0]], poisons.groupby("treat").time.mean())


def test_printing_says_that_a_limit_drew_a_warning():
    wells = {"well": ["A"] * 3 + ["B"] * 20, "y": np.random.default_rng(0).lognormal(size=23)}
    fits = bctid.fit_groups(bctid.ols, "bc(y, lmbda=0) ~ 1", wells, by="well", statistic=lambda r: r.upper_limit())
    assert "too few" in fits.table.warnings["A"] and repr(fits).startswith("2 groups, 0 failed, 1 with warnings")


def test_a_statistic_that_fails_is_recorded():
    def gain(results):
        if results.params["Intercept"] < 0.35:
            raise KeyError("too short")
        return results.effect("poison", at=3, ref=1).estimate

    poisons = bctid.datasets.load("poisons")
    fits = bctid.fit_groups(bctid.ols, "time ~ center(poison)", poisons, by="treat", statistic=gain)
    assert fits.table.status.tolist() == ["failed", "ok", "ok", "ok"] and "too short" in fits.table.reason["A"]
    assert np.isnan(fits.table.estimate["A"]) and "A" in fits.results and repr(fits).startswith("4 groups, 1 failed")
    for statistic, message in ((lambda r: r.resid, "each fitted row"), (lambda r: None, "must return a number")):
        with pytest.warns(bctid.BctidWarning, match=f"Every one.*{message}"):
            bctid.fit_groups(bctid.ols, "time ~ 1", poisons, by="treat", statistic=statistic)
    with pytest.raises(TypeError, match="must be a function"):
        bctid.fit_groups(bctid.ols, "time ~ 1", poisons, by="treat", statistic="aic")

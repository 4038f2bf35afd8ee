"""Fits on a real Dask cluster of two processes, on loopback."""

import logging
import os

import numpy as np
import pytest

import bctid
from bctid._data import passes

from .partitioned import ON_CLUSTER, assert_same_fit, both_fits, dd, simulated, split

dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")


@pytest.fixture(scope="module", autouse=True)
def client():
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        dask.config.set({"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "1s"}),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=logging.CRITICAL, **place) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("name", ON_CLUSTER)
def test_each_model_equals_its_fit_in_memory(name, few_stand_ins):
    expected, found, _ = both_fits(name)
    assert_same_fit(found, expected)


def test_a_plain_fit_takes_few_passes_and_no_rows_come_back(monkeypatch):
    monkeypatch.setattr(bctid._rows.census, "SIZE", 5000)
    data, results, computed = simulated(40_000), [], passes._computed
    monkeypatch.setattr(passes, "_computed", lambda tasks: results.append(computed(tasks)) or results[-1])
    frame = dd.from_pandas(data[["y", "x", "z", "v"]], npartitions=4).persist()
    found = bctid.ols("y ~ bt(x) + bt(z) + v", frame).fit()
    assert_same_fit(found, bctid.ols("y ~ bt(x) + bt(z) + v", data).fit())
    assert len(results) <= 8
    assert len(results[0].drawn.rows) < 6000
    assert max(len(passes._packed(result)) for result in results[1:]) < 5000


def test_predictions_are_lazy_and_bad_rows_have_their_usual_message(few_stand_ins):
    data = simulated()
    fit = bctid.ols("y ~ bt(x) + g", split(data)).fit()
    lazy = fit.predict()
    assert isinstance(lazy, dd.Series)
    np.testing.assert_allclose(lazy.compute(), fit.predict(data))
    data.loc[3000, "x"] = np.inf
    with pytest.raises(ValueError, match=r"x must be finite.*row 3000 has inf"):
        bctid.ols("y ~ bt(x) + g", split(data))


def test_a_lost_worker_changes_nothing(few_stand_ins, tmp_path):
    data, trap = simulated(), tmp_path / "trap"

    def dying(partition):
        try:
            trap.rename(trap.with_name("sprung"))
        except FileNotFoundError:
            return partition
        os._exit(1)

    frame = dd.from_pandas(data, npartitions=4)
    model = bctid.ols("y ~ bt(x) + g", frame.map_partitions(dying, meta=frame._meta))
    trap.touch()
    found = model.fit()
    assert (tmp_path / "sprung").exists()
    assert found.params.equals(bctid.ols("y ~ bt(x) + g", frame).fit().params)

"""Executors for the tests, and functions that their workers can import."""

import multiprocessing
import os
import signal
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import pytest

import bctid


def process_pool(workers):
    """New processes, which inherit none of the caller's variables."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return ProcessPoolExecutor(workers)
    multiprocessing.set_forkserver_preload(["tests.workers", "bctid._tools.groups", "bctid._families.normal.model"])
    return ProcessPoolExecutor(workers, multiprocessing.get_context("forkserver"))


@contextmanager
def dask_executor():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1, "threads_per_worker": 2}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client.get_executor()


def halve(values):
    return values / 2


def noisy(values):
    warnings.warn("from another library", RuntimeWarning, stacklevel=1)
    return values


def median_at_three(results):
    return results.predict({"x": [3.0], "z": [0.0]}).iloc[0]


def dies_in_well_five(formula, data):
    if data.well.iloc[0] == 5:
        os._exit(1)
    return bctid.ols(formula, data)


def dies_on_fifth_call(folder, results):
    calls = len(list(Path(folder).iterdir()))
    (Path(folder) / str(calls)).touch()
    if calls == 4:
        os._exit(1)
    return np.sum(results.params)


def waits_in_well_five(started, release, formula, data):
    if data.well.iloc[0] == 5:
        started.set()
        while not release.is_set():
            time.sleep(0.01)
    return bctid.ols(formula, data)


def interrupted_while_replying(number):
    """More than a pipe holds, with Ctrl-C arriving when it is half sent."""
    send = Connection._send

    def in_two_halves(connection, message):
        if len(message) < 10**6:
            return send(connection, message)
        send(connection, message[:1000])
        signal.raise_signal(signal.SIGINT)
        return send(connection, message[1000:])

    Connection._send = in_two_halves
    return bytes(10**6)

"""A fit to rows that are generated in partitions, on workers far too small to hold them. Prints a Markdown table.

    python -m tests.benchmarks.partitions [ROWS ...] [--model ols|logit] [--summary] [--workers 2] [--memory 700MB]

The default is 1e7 and 1e8 rows. Each size has a new client process and a new cluster on loopback, so that the peaks of
memory are its own. No partition is kept: each is generated again in every pass, which is part of the time.
"""

import argparse
import logging
import resource
import subprocess
import sys
import time

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import bctid
from bctid._data import passes

PARTITION_ROWS = 250_000
LINEAR = [f"z{k}" for k in range(8)]
FORMULA = f"y ~ bt(x1) + bt(x2) + {' + '.join(LINEAR)}"
POWERS = (0.5, -1.0)
HEADER = (
    "Model | Rows | Data | Time | Passes | Client's peak | Largest worker's peak | Powers less the truth, in errors"
)


def partition(number, model, rows=PARTITION_ROWS):
    rng = np.random.default_rng(number)
    x1, x2, z = rng.lognormal(0, 0.6, rows), rng.uniform(0.5, 4, rows), rng.standard_normal((len(LINEAR), rows))
    eta = 2 * x1 ** POWERS[0] + x2 ** POWERS[1] + 0.1 * z.sum(axis=0) - 2.7
    y = eta + rng.standard_normal(rows) if model == "ols" else (eta > rng.logistic(size=rows)).astype(float)
    return pd.DataFrame({"y": y, "x1": x1, "x2": x2, **dict(zip(LINEAR, z, strict=True))})


def peak_memory():
    """The most that this process has ever held, in MB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def measure(rows, options):
    made, computed = [], passes._computed
    passes._computed = lambda tasks: made.append(1) or computed(tasks)
    like = partition(0, options.model, 0)
    count = round(rows / PARTITION_ROWS)
    data = dd.from_map(lambda number: partition(number, options.model), range(count), meta=like)
    cluster = LocalCluster(
        n_workers=options.workers,
        threads_per_worker=1,
        memory_limit=options.memory,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.ERROR,
    )
    with cluster, Client(cluster) as client:
        workers = set(client.run(peak_memory))

        def report(name, start, results):
            peaks = client.run(peak_memory)
            assert set(peaks) == workers, "a worker was lost, and its peak with it"
            misses = (results.powers - list(POWERS)) / results.bse[results.powers.index]
            print(
                f"| {name} | {results.nobs:.0e} | {results.nobs * like.shape[1] * 8 / 1e9:.1f} GB | "
                f"{time.perf_counter() - start:.0f} s | {len(made)} | {peak_memory():.0f} MB | "
                f"{max(peaks.values()):.0f} MB | {', '.join(f'{miss:.1f}' for miss in misses)} |",
                flush=True,
            )
            made.clear()

        start = time.perf_counter()
        results = getattr(bctid, options.model)(FORMULA, data).fit()
        assert results.converged and len(made) <= 8, len(made)
        report(f"`{options.model}`", start, results)
        if options.summary:
            start = time.perf_counter()
            results.summary()
            report("its `summary()`", start, results)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", type=float, default=[1e7, 1e8])
    parser.add_argument("--model", choices=("ols", "logit"), default="ols")
    parser.add_argument("--summary", action="store_true")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--memory", default="700MB", help="of each worker")
    parser.add_argument("--only", type=float, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.only:
        return measure(options.only, options)
    print(f"| {HEADER} |\n|{'---|' * (HEADER.count('|') + 1)}", flush=True)
    for rows in options.rows:
        subprocess.run([sys.executable, "-m", __spec__.name, *sys.argv[1:], "--only", str(rows)], check=True)


if __name__ == "__main__":
    main()

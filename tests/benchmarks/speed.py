"""The CPU time of whole calls, against a baseline in the same run. Prints the Markdown tables of docs/speed.md.

    python -m tests.benchmarks.speed [KEY ...] [--memory] [--growth [ROWS]]

A key picks the row that has it in its first column. Rows that need R are skipped unless Rscript is on the path.
"""

import argparse
import gc
import shutil
import sys
import time
import tracemalloc
import warnings
from functools import partial

import statsmodels.formula.api as smf

import bctid
from bctid._progress import watching

from .speed_cases import ANALYSES, CURVED, FITS, LINEAR, LOGIT, MILLION, OLS, Timed, data, fitted
from .speed_peers import PEERS

TABLES = {"Fits": FITS, "Whole analyses": ANALYSES, "Against other packages": PEERS}
CASES = [case for cases in TABLES.values() for case in cases]


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def header(*cells):
    row(*cells)
    row(*["---"] * len(cells))


def seconds(call):
    if isinstance(call, Timed):
        return call.seconds
    start = time.process_time()
    call()
    return time.process_time() - start


def best_seconds(*calls):
    """The best of at least three runs of each call. They take turns, so that a busy moment does not favour one."""
    runs = []
    while len(runs) < 3 or (len(runs) < 200 and sum(map(sum, runs)) < 3):
        runs.append([seconds(call) for call in calls])
    return [min(own) for own in zip(*runs, strict=True)]


def peak_megabytes(call):
    gc.collect()
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def times(cases):
    header("Key", "Work", "Rows", "Baseline", "Ours (s)", "Baseline (s)", "Ratio", "Target")
    for case in cases:
        if case.needs_r and not shutil.which("Rscript"):
            print(f"The row {case.key} is skipped: Rscript was not found.", file=sys.stderr)
            continue
        ours, theirs = best_seconds(*case.calls(case.rows))
        ratios = ("" if value is None else f"{float(f'{value:.2g}'):g}" for value in (ours / theirs, case.target))
        row(case.key, case.work, f"{case.rows:,}", case.baseline, f"{ours:.3g}", f"{theirs:.3g}", *ratios)


def memory(cases):
    header("Key", "Work", "Rows", "Our peak (MB)", "Baseline's (MB)")
    for case in cases:
        if case in FITS and case.rows >= 100_000:
            ours, theirs = case.calls(case.rows)
            if case.key == "phreg":  # whose own baseline is too slow to take turns
                d = data(case.rows)
                theirs = partial(fitted, smf.phreg, f"time ~ {LINEAR}", d, status=d.status.to_numpy())
            row(case.key, case.work, f"{case.rows:,}", *(f"{peak_megabytes(call):.0f}" for call in (ours, theirs)))


def tasks(n):
    data.cache_clear()
    d = data(n)
    fit = fitted(bctid.ols, f"bc(positive) ~ {CURVED}", d)
    return {
        "`ols`": partial(fitted, bctid.ols, OLS, d),
        "`logit`": partial(fitted, bctid.logit, LOGIT, d),
        "`predict`": partial(fit.predict, d),
        "the smearing mean": partial(fit.predict, d, which="mean"),
        "`get_margeff`": fit.get_margeff,
        "`plot_partial`": lambda: fit.plot_partial("x1").clear(),
    }


def growth(n):
    header("Task", f"{n:,} rows (s)", f"{10 * n:,} rows (s)", "Time grows", "Memory grows")
    small, large = (
        {name: (peak_megabytes(call), min(seconds(call), seconds(call))) for name, call in tasks(rows).items()}
        for rows in (n, 10 * n)
    )
    for name, (memory_before, before) in small.items():
        memory_after, after = large[name]
        row(name, f"{before:.3g}", f"{after:.3g}", f"{after / before:.1f}", f"{memory_after / memory_before:.1f}")


if __name__ == "__main__":
    keys = [case.key for case in CASES]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("keys", nargs="*", metavar="KEY", help=f"run only these rows: {', '.join(keys)}")
    parser.add_argument("--memory", action="store_true", help="measure the fits' peak memory instead")
    parser.add_argument(
        "--growth",
        nargs="?",
        const=MILLION,
        type=int,
        metavar="ROWS",
        help="go from this many rows to ten times as many instead (the default, a million, needs 12 GB)",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.keys) - set(keys):
        parser.error(f"no row has the key {', '.join(sorted(unknown))}; choose from {', '.join(keys)}")
    warnings.simplefilter("ignore", bctid.BctidWarning)
    wanted = arguments.keys or keys
    with watching("speed", False):  # no progress bars among the rows
        if arguments.growth:
            growth(arguments.growth)
        elif arguments.memory:
            memory([case for case in CASES if case.key in wanted])
        else:
            for title, cases in TABLES.items():
                if chosen := [case for case in cases if case.key in wanted]:
                    print(f"### {title}\n")
                    times(chosen)
                    print()

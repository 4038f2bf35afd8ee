"""The figures of docs/calibration-answers.md: python -m tests.benchmarks.answers [study ...] [--samples N].

It prints Markdown. Every sample has its own seed, so a cell's figures do not depend on the other cells.
"""

import argparse
import functools
import time
import warnings
import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

import bctid
from tests.benchmarks import benchmark_dose, normal_limits


def patients(rng, n):
    """Proportional hazards in sqrt(x) and an arm."""
    x, arm = rng.lognormal(0, 1, n), rng.integers(0, 2, n)
    death, end = rng.exponential(size=n) / np.exp(np.sqrt(x) - 0.5 * arm), rng.exponential(1.0, n)
    return pd.DataFrame({"x": x, "arm": arm, "time": np.minimum(death, end), "status": death < end, "id": range(n)})


def large_fit(n):
    data = patients(np.random.default_rng(1), n)
    return bctid.phreg("time ~ bt(x, power=0.5) + arm", data, status="status", ties="efron").fit()


@functools.cache
def true_concordance():
    return large_fit(400_000).concordance()["estimate"]


@dataclass(frozen=True)
class Cohort:
    n: int
    clustered: bool = False  # every patient is recorded twice

    @property
    def design(self):
        return {"Covariance": "cluster" if self.clustered else "nonrobust", "Patients": self.n}

    def measure(self, rng, number):
        data = pd.concat([patients(rng, self.n)] * (1 + self.clustered), ignore_index=True)
        options = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}} if self.clustered else {}
        results = bctid.phreg("time ~ bt(x) + arm", data, status="status", ties="efron").fit(**options)
        if not results.converged:
            return {}
        found = results.concordance()
        covered = abs(found["estimate"] - true_concordance()) < 1.96 * found["se"]
        return {"C covered": covered, **(results.test_hazards()["pvalue"] < 0.05).add_prefix("Rejects ")}


@dataclass(frozen=True)
class Trial:
    """Four treatments in three blocks, with lambda = 0.5. The last is `shift` standard deviations above the others."""

    replicates: int
    shift: float

    @property
    def design(self):
        return {"Plots": 12 * self.replicates, "Shift of D": self.shift}

    def measure(self, rng, number):
        data = pd.DataFrame({"treat": list("ABCD") * 3 * self.replicates})
        data["block"] = np.repeat([0, 1, 2], 4 * self.replicates)
        data["y"] = (3 + data.block + 0.5 * rng.normal(self.shift * (data.treat == "D"))) ** 2
        results = bctid.ols("bc(y) ~ treat + C(block)", data).fit()
        if not results.converged:
            return {}
        means, truth = results.marginal_means("treat"), (4 + 0.5 * self.shift) ** 2
        table, pairs = means.summary_frame(), means.pairs()
        gaps = np.where(pairs.index.str.contains("D"), 16 - truth, 0)
        return {
            "All pairs covered": ((pairs.lower < gaps) & (gaps < pairs.upper)).all(),
            "Median of D covered": table.lower["D"] < truth < table.upper["D"],
            "Any false difference": (pairs.pvalue[gaps == 0] < 0.05).any(),
        }


STUDIES = {
    "limits": normal_limits.CELLS,
    "dose": benchmark_dose.CELLS,
    "pairs": [Trial(2, 0), Trial(2, 4), Trial(8, 4)],
    "cox": [Cohort(100), Cohort(400), Cohort(200, clustered=True)],
}


def sample(cell, number):
    """What the cell measures, then the first of those again unless bctid warned; or that there was no answer."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = cell.measure(np.random.default_rng([zlib.crc32(repr(cell).encode()), number]), number)
    if not found:
        return {"No answer": True}
    first = next(iter(found))
    return {**found, "Warned": bool(caught), f"{first}, unwarned": np.nan if caught else found[first], "No answer": 0}


def markdown(cells, samples):
    """`samples` has a list of results for each cell."""
    rates = pd.DataFrame(
        [pd.DataFrame(own, dtype=float).mean() for own in samples], columns=[*max(samples[0], key=len)]
    )
    table = pd.DataFrame([cell.design for cell in cells]).join(rates.map(lambda rate: f"{100 * rate:.1f}"))
    lines = [table.columns, ["---"] + ["--:"] * (table.shape[1] - 1), *table.astype(str).to_numpy()]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def speed():
    for n in (10**5, 10**6):
        results = large_fit(n)
        for method in (results.test_hazards, results.concordance):
            start = time.process_time()
            method()
            print(f"{n:,} rows, {method.__name__}: {time.process_time() - start:.1f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), help=f"any of {', '.join(STUDIES)} and speed")
    parser.add_argument("--samples", type=int, default=1000)
    options = parser.parse_args()
    for study in options.studies:
        if study == "speed":
            speed()
            continue
        samples = [[sample(cell, number) for number in range(options.samples)] for cell in STUDIES[study]]
        print(markdown(STUDIES[study], samples), flush=True)


if __name__ == "__main__":
    main()

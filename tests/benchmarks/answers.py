"""The size of `test_hazards` and of `pairs`, the coverage of marginal means and concordance, and their speed.

Run from the repository's root: python tests/benchmarks/answers.py [samples]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import bctid


def patients(rng, n, frailty=0.0):
    """Proportional hazards in sqrt(x) and an arm. With `frailty`, rows come in copied pairs, which are clusters."""
    x, arm = rng.lognormal(0, 1, n), rng.integers(0, 2, n)
    death, end = rng.exponential(size=n) / np.exp(np.sqrt(x) - 0.5 * arm), rng.exponential(1.0, n)
    data = pd.DataFrame({"x": x, "arm": arm, "time": np.minimum(death, end), "status": death < end, "id": range(n)})
    return pd.concat([data, data[rng.random(n) < frailty]], ignore_index=True)


def hazards(rng, n, frailty, cov_type, truth):
    options = {"cov_kwds": {"groups": "id"}} if cov_type == "cluster" else {}
    model = bctid.phreg("time ~ bt(x) + arm", patients(rng, n, frailty), status="status", ties="efron")
    results = model.fit(cov_type=cov_type, **options)
    if not results.converged:
        return {}
    found = results.concordance()
    return {**(results.test_hazards().pvalue < 0.05), "C covered": abs(found.estimate - truth) < 1.96 * found.se}


def trial(rng, replicates, shift):
    """Four treatments in three blocks, with lambda = 0.5. The first three treatments are equal."""
    data = pd.DataFrame({"treat": list("ABCD") * 3 * replicates, "block": np.repeat([0, 1, 2], 4 * replicates)})
    root = 3 + data.block + shift * (data.treat == "D") + rng.normal(0, 0.5, len(data))
    data["y"] = root**2
    results = bctid.ols("bc(y) ~ treat + C(block)", data).fit()
    if not results.converged:
        return {}
    means = results.marginal_means("treat")
    table, pairs = means.summary_frame(), means.pairs()
    gaps = np.where(pairs.index.str.contains("D"), 16 - (4 + shift) ** 2, 0)
    return {
        "a false pair": (pairs.pvalue[gaps == 0] < 0.05).any(),
        "all pairs covered": ((pairs.lower < gaps) & (gaps < pairs.upper)).all(),
        "mean of D covered": table.lower["D"] < (4 + shift) ** 2 < table.upper["D"],
    }


def report(title, samples, draw, *arguments):
    rng = np.random.default_rng(0)
    found = pd.DataFrame([draw(rng, *arguments) for _ in range(samples)]).dropna().astype(float)
    print(title, f"({len(found)} converged)", (100 * found.mean()).round(1).to_dict(), flush=True)


def timed(call):
    start = time.process_time()
    call()
    return f"{time.process_time() - start:.2f} s"


def main(samples):
    warnings.simplefilter("ignore", bctid.BctidWarning)
    for n in (10**5, 10**6):
        data = patients(np.random.default_rng(1), n)
        results = bctid.phreg("time ~ bt(x, power=0.5) + arm", data, status="status", ties="efron").fit()
        print(n, "rows: test_hazards", timed(results.test_hazards), "concordance", timed(results.concordance))
    truth = results.concordance().estimate
    for cell in (
        (100, 0, "nonrobust"),
        (400, 0, "nonrobust"),
        (400, 0, "HC0"),
        (400, 1, "nonrobust"),
        (400, 1, "cluster"),
    ):
        report(f"Cox {cell}", samples, hazards, *cell, truth)
    for cell in ((2, 0.0), (2, 2.0), (8, 0.0), (8, 2.0)):
        report(f"Trial {cell}", samples, trial, *cell)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)

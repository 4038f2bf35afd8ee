"""Coverage of the limits for a Box-Cox mean: python -m tests.benchmarks.mean_coverage [samples] [rows]."""

import itertools
import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bctid

LAWS = {"lognormal(1)": stats.lognorm(1), "gamma(2)": stats.gamma(2)}


def cell(law, share, lmbda, samples, n):
    rng, found, seconds = np.random.default_rng(1), [], 0.0
    for _ in range(samples):
        y = law.rvs(n, random_state=rng)
        data = pd.DataFrame({"y": np.maximum(y, law.ppf(share)), "nd": y < law.ppf(share)})
        try:
            fit = bctid.ols(f"bc({'cens(y, left=nd)' if share else 'y'}, lmbda={lmbda}) ~ 1", data).fit()
        except ValueError:
            found.append([np.nan, np.nan])
            continue
        start = time.process_time()
        found.append(fit.get_prediction(data[:1], which="mean").conf_int()[0])
        seconds += time.process_time() - start
    lower, upper = np.array(found).T / law.mean()
    given = ~np.isnan(lower + upper)
    return {
        "covers": np.mean(((lower <= 1) & (upper >= 1))[given]),
        "upper covers": np.mean(upper[given] >= 1),
        "median upper / mean": np.median(upper[given]),
        "infinite": np.isinf(upper).mean(),
        "none": 1 - given.mean(),
        "ms": 1000 * seconds / samples,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", bctid.BctidWarning)
    samples, n = [int(value) for value in sys.argv[1:]] + [1000, 20][len(sys.argv) - 1 :]
    for name, lmbda, share in itertools.product(LAWS, (0, None), (0, 0.25, 0.5)):
        figures = cell(LAWS[name], share, lmbda, samples, n)
        print(
            name,
            f"lmbda={lmbda}",
            f"{share:.0%}",
            *(f"{k}: {v:.3f}" for k, v in figures.items()),
            sep=" | ",
            flush=True,
        )

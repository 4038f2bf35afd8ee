"""The size of anova() and lack_of_fit(), as Markdown: python -m tests.benchmarks.association.

Every sample has its own seed, so a cell's figures do not depend on which others are run.
"""

import argparse
import fnmatch
import time
import warnings
import zlib
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import bctid
from bctid._fit.covariance_options import covariance_type
from bctid._fit.solving import solve
from bctid._inference.association import term_test

MODELS = ("ols", "logit", "poisson", "phreg", "bc")
ROWS, CLUSTERS, CORRELATION = 200, 40, 0.3
CURVES = {"1": lambda x: 3 * (np.sqrt(x) - 1), "2": lambda x: 2 * (x + 1 / x)}
CELLS = [
    *(
        f"association/{model}/{degree}/{errors}"
        for errors in ("plain", "cluster")
        for degree in "12"
        for model in MODELS
    ),
    "association/ols/1/HC3",
    "association/ols/1/small",
    *(f"fit/{model}/1/{errors}" for errors in ("plain", "cluster") for model in MODELS),
    "fit/ols/2/plain",
]


def draw(model, errors, curve, rng):
    """log x, z and the errors' normal scores are each correlated within a cluster, if there are clusters."""
    n = 30 if errors == "small" else ROWS
    group, share = np.arange(n) % CLUSTERS, CORRELATION if errors == "cluster" else 0.0
    t, z, e = np.sqrt(share) * rng.normal(size=(3, CLUSTERS))[:, group] + np.sqrt(1 - share) * rng.normal(size=(3, n))
    x = np.exp(0.6 * t)
    eta, uniform = curve(x) + 0.5 * z, special.ndtr(e)
    data = pd.DataFrame({"x": x, "z": z, "group": group})
    if model == "ols":
        return data.assign(y=eta + e * (x if errors == "HC3" else 1))
    if model == "bc":
        return data.assign(y=np.exp(0.5 * (eta + e)))
    if model == "logit":
        return data.assign(y=(uniform < special.expit(eta)) * 1)
    if model == "poisson":
        return data.assign(
            y=np.ceil(special.pdtrik(uniform, np.exp(1 + eta / 2))) * (uniform > np.exp(-np.exp(1 + eta / 2)))
        )
    life, watch = -np.log(uniform) * np.exp(-eta), rng.exponential(3, n)
    return data.assign(y=np.minimum(life, watch), event=life < watch)


def pvalue(cell, number, whole):
    """Under the null: x has no effect for the test of association, and that of its degree's curve for lack of fit."""
    test, model, degree, errors = cell.split("/")
    rng = np.random.default_rng([zlib.crc32(cell.encode()), number])
    data = draw(model, errors, np.zeros_like if test == "association" else CURVES[degree], rng)
    make = {"bc": bctid.ols, "phreg": partial(bctid.phreg, status="event")}.get(model) or getattr(bctid, model)
    options = {"cluster": {"cov_type": "cluster", "cov_kwds": {"groups": "group"}}, "HC3": {"cov_type": "HC3"}}
    posed = make(f"{'bc(y)' if model == 'bc' else 'y'} ~ bt(x, degree={degree}) + z", data)
    if test == "fit":
        return posed.fit(**options.get(errors, {})).lack_of_fit().pvalue.iloc[0]
    if whole:
        fit = posed.fit(**options.get(errors, {}))._fit
    else:
        fit = outside(posed._problem, int(degree), *options.get(errors, {}).values())
    return term_test(fit, "bt(x)").pvalue  # anova()'s row for x, without the refit for z


def outside(problem, degree, *covariance):
    """A fit whose powers lie outside the test's range, so that the test makes its own search of it.

    Fitting powers to pure noise takes up to a second, nearly all of it far out, where the test does not look.
    """
    held = problem.starting_from({"bt(x)": np.array([-3.1, 3.1][:degree])}, hold=True)
    return replace(solve(held, covariance_type(problem, *covariance)), problem=problem)


def attempt(cell, number, whole):
    try:
        return pvalue(cell, number, whole)
    except ValueError:  # the fit itself was refused
        return np.nan


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", nargs="*", default=["*"], help="patterns, such as 'association/ols/*'")
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first sample's number, to draw new ones")
    parser.add_argument("--whole", action="store_true", help="make each fit in full, as a user would")
    options = parser.parse_args()
    warnings.simplefilter("ignore", bctid.BctidWarning)
    print("| Test | Model | Degree | Errors | At 5% | At 1% | No test | CPU (s) |\n" + "|---" * 8 + "|")
    for cell in (cell for cell in CELLS if any(fnmatch.fnmatch(cell, pattern) for pattern in options.cells)):
        start = time.process_time()
        found = np.array([attempt(cell, options.first + k, options.whole) for k in range(options.samples)])
        given = found[~np.isnan(found)]
        sizes = [f"{np.mean(given < level):.1%}" for level in (0.05, 0.01)]
        row = [*cell.split("/"), *sizes, str(len(found) - len(given)), f"{time.process_time() - start:.0f}"]
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()

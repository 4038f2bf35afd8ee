"""The levels of select_terms and the coverage of its stability(), as Markdown: python -m tests.benchmarks.selection.

Every sample has its own seed, so a cell's figures do not depend on which others are run.
"""

import argparse
import fnmatch
import time
import warnings
import zlib

import numpy as np
import pandas as pd
from scipy import special

import bctid

ROWS, GROUPS, CORRELATION = 200, 20, 0.3
CELLS = {
    **{f"levels/{model}/fractional": 500 for model in ("ols", "small", "bc", "logit", "phreg")},
    "levels/ols/continuous": 300,
    "levels/mixedlm/fractional": 200,
    "coverage/ols/fractional": 100,
}


def draw(model, rng):
    """`straight` has a strong linear effect. `noise`, which is correlated with it, and the factor `g` have none."""
    n = 30 if model == "small" else ROWS
    u, v = rng.multivariate_normal([0, 0], [[1, CORRELATION], [CORRELATION, 1]], n).T
    d = pd.DataFrame({"straight": np.exp(0.5 * u), "noise": np.exp(0.5 * v), "g": np.resize(list("abc"), n)})
    eta = 1.5 * (d.straight - 1.1)
    if model == "logit":
        return bctid.logit, d.assign(y=(rng.random(n) < special.expit(eta)) * 1), {}
    if model == "phreg":
        failure, end = rng.exponential(np.exp(-eta)), rng.exponential(2, n)
        return bctid.phreg, d.assign(y=np.minimum(failure, end), event=failure < end), {"status": "event"}
    d["y"] = eta + rng.normal(0, 0.5, n)
    if model == "mixedlm":  # noise and g vary only between the groups
        d["id"] = np.arange(n) % GROUPS
        d = d.assign(y=d.y + rng.normal(0, 0.5, GROUPS)[d.id], noise=d.noise.to_numpy()[d.id], g=d.g.to_numpy()[d.id])
        return bctid.mixedlm, d, {"groups": "id"}
    return bctid.ols, d.assign(y=(4 + d.y) ** 2) if model == "bc" else d, {}


def levels(model, powers, rng):
    function, d, arguments = draw(model, rng)
    formula = f"{'bc(y)' if model == 'bc' else 'y'} ~ straight + noise + g"
    found = bctid.select_terms(function, formula, d, powers=powers, **arguments).powers
    return {
        "noise kept": found["noise"] != (),
        "factor kept": found["g"] != (),
        "line bent": found["straight"] not in ((), (1,)),
    }


def coverage(model, powers, rng):
    """A logarithm that is often taken for a line. The effect is that of its 90th percentile against its median."""
    x, at = rng.lognormal(0, 0.5, ROWS), np.exp(0.5 * special.ndtri(0.9))
    d = pd.DataFrame({"x": x, "y": 0.6 * np.log(x) + rng.normal(size=ROWS)})
    chosen, truth = bctid.select_terms(bctid.ols, "y ~ x", d, powers=powers), 0.6 * np.log(at)
    naive = chosen.results.effect("x", at, 1.0).iloc[0] if chosen.powers["x"] else None
    honest = chosen.stability(79, rng).effect("x", at, 1.0).iloc[0]
    return {
        "results cover": naive is not None and naive.lower <= truth <= naive.upper,
        "stability covers": honest.lower <= truth <= honest.upper,
    }


def run(cell, samples):
    kind, *arguments = cell.split("/")
    measure, start = {"levels": levels, "coverage": coverage}[kind], time.process_time()
    found = pd.DataFrame(
        measure(*arguments, np.random.default_rng([zlib.crc32(cell.encode()), i])) for i in range(samples)
    )
    shares = " | ".join(f"{name} {share:.1%}" for name, share in found.mean().items())
    print(f"| {cell} | {samples} | {shares} | {time.process_time() - start:.0f} s |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"], help="of cells, such as 'levels/ols/*'")
    parser.add_argument("--samples", type=int, help="instead of each cell's own number")
    given = parser.parse_args()
    warnings.simplefilter("ignore", bctid.BctidWarning)
    for name in (name for pattern in given.patterns for name in fnmatch.filter(CELLS, pattern)):
        run(name, given.samples or CELLS[name])

"""How often the summary says that one row decides a power: on clean data, and with one wrong row.

Run with `python tests/benchmarks/influence.py [samples]`. It prints the tables of docs/influence.md.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import bctid
from bctid._face.results import fit_of
from bctid._inference import influence

SIZES = (30, 100, 1000)
SPREADS = {"uniform": None, "lognormal(0, 2)": 2.0}
MODELS = {
    "ols, bt(x)": lambda d: bctid.ols("y ~ bt(x) + z", d),
    "ols, bc(y)": lambda d: bctid.ols("bc(grown) ~ curve + z", d),
    "ols, both": lambda d: bctid.ols("bc(grown) ~ bt(x) + z", d),
    "censored": lambda d: bctid.ols("cens(y, left=low) ~ bt(x) + z", d),
    "logit": lambda d: bctid.logit("case ~ bt(x) + z", d),
    "poisson": lambda d: bctid.poisson("count ~ bt(x) + z", d),
    "phreg": lambda d: bctid.phreg("time ~ bt(x) + z", d, status="event"),
    "mixedlm": lambda d: bctid.mixedlm("y ~ bt(x) + z", d.assign(y=d.y + d.level), groups="group"),
}


def sample(rng, n, spread):
    """The true power is 0.5 for uniform x, and 0.25 for skewed x. The true lambda is 0."""
    x = rng.uniform(0.2, 10, n) if spread is None else rng.lognormal(0, spread, n)
    curve, z = x ** (0.5 if spread is None else 0.25), rng.normal(size=n)
    curve = (curve - curve.mean()) / curve.std()
    eta = curve + 0.3 * z
    y = eta + 0.5 * rng.normal(size=n)
    d = pd.DataFrame({"x": x, "z": z, "curve": curve, "grown": np.exp(0.5 * y), "low": y < -0.8})
    d["y"], d["case"] = np.maximum(y, -0.8), rng.logistic(size=n) < 1.5 * eta
    d["count"], d["time"] = rng.poisson(np.exp(1.5 + 0.5 * eta)), rng.exponential(np.exp(-eta))
    d["group"] = np.arange(n) // 5
    d["level"] = rng.normal(0, 0.5, n)[d.group]
    return d.assign(event=rng.random(n) < 0.8, exact=y)


def fitted(name, d):
    return fit_of(MODELS[name](d if name == "censored" else d.assign(y=d.exact)).fit())


def false_alarms(samples):
    print("| Model | x | " + " | ".join(f"n = {n:,}" for n in SIZES) + " |\n|---|---|---|---|---|")
    for name in MODELS:
        for label, spread in SPREADS.items():
            rates = []
            for n in SIZES:
                fits = (fitted(name, sample(np.random.default_rng([n, k]), n, spread)) for k in range(samples))
                rates.append(np.mean([bool(influence.deciding_rows(fit)) for fit in fits if fit.converged]))
            print(f"| {name} | {label} | " + " | ".join(f"{rate:.1%}" for rate in rates) + " |", flush=True)


def planted(samples):
    """Row 0 has a slipped decimal point. It is refitted in any case, to see whether the screen passes it over."""
    print("\n| Model | Ten times too large | Fits that converge | The row decides | The summary says so |")
    print("|---|---|---|---|---|")
    responses = {
        "ols, bt(x)": "exact",
        "ols, bc(y)": "grown",
        "ols, both": "grown",
        "censored": "y",
        "poisson": "count",
    }
    for name in MODELS:
        for column in ("x" if name != "ols, bc(y)" else None, responses.get(name)):
            if column is None:
                continue
            found = []
            for k in range(samples):
                d = sample(np.random.default_rng(k), 100, None)
                d.loc[0, column] *= 10
                if (fit := fitted(name, d)).converged:
                    noted = any("labelled 0," in text for text in influence.deciding_rows(fit))
                    found.append((bool(influence._verdict(fit, 0)), noted))
            decides, noted = np.sum(found, axis=0)
            print(f"| {name} | {'x' if column == 'x' else 'y'} | {len(found)} | {decides} | {noted} |", flush=True)


def accuracy():
    """Against the user's own refits, in standard errors, for every row of one sample."""
    print("\n| Model | Largest change | Median error of a step | Largest error in the table |\n|---|---|---|---|")
    d = sample(np.random.default_rng(0), 100, None)
    for name in MODELS:
        fit = fitted(name, d)
        table = influence.power_influence(fit)
        names, cases = [each for each in table if each in fit.names], d.group if name == "mixedlm" else d.index
        real = pd.DataFrame([fitted(name, d[cases != case]).params[names] for case in table.index], table.index)
        scale = fit.estimate.errors[fit.names.get_indexer(names)]
        change, error = (real - fit.params[names]).abs() / scale, (real - table[names]).abs() / scale
        steps = np.median(error[~table.refitted])
        print(f"| {name} | {change.max(axis=None):.2f} | {steps:.4f} | {error.max(axis=None):.3f} |", flush=True)


def cost():
    print("\n| Model | Fit, s | Search, s |\n|---|---|---|")
    d = sample(np.random.default_rng(0), 1_000_000, 1.0)
    for name in ("ols, bt(x)", "ols, both", "logit", "phreg"):
        start = time.process_time()
        fit = fitted(name, d)
        middle = time.process_time()
        influence.deciding_rows(fit)
        print(f"| {name} | {middle - start:.2f} | {time.process_time() - middle:.2f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    false_alarms(count)
    planted(min(count, 100))
    accuracy()
    cost()

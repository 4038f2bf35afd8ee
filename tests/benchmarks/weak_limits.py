"""Coverage for weak effects and small samples, as Markdown: python -m tests.benchmarks.weak_limits.

The designs and the seeds are those of tests.benchmarks.calibration, so a cell of both has the same samples.
"""

import argparse
import fnmatch
import warnings
import zlib
from dataclasses import replace

import numpy as np
import pandas as pd

import bctid
from bctid._inference.profiles import profile_drop

from .calibration import POWER, covers, label
from .calibration_cells import CELLS, REF

KNOWN = {cell.name: cell for cell in CELLS}
WEAK = [KNOWN[name] for name in ("ols-slope-0.8", "ols-slope-0.4", "ols-slope-0.15", "logit-slope-4")]
SMALL = [replace(KNOWN[name], n=n) for name in ("ols-tiny", "bc-tiny") for n in (10, 12, 20)]


def effects(cell, fit, data):
    truth = cell.effect(data["z"].to_numpy())
    default, wald = (fit.effect("x", cell.at, REF, limits=limits) for limits in ("auto", "wald"))
    return {
        "Profiled": default.attrs["limits"] == "profile",
        "Default": covers(default[["lower", "upper"]], truth),
        "Wald": covers(wald[["lower", "upper"]], truth),
    }


def powers(cell, fit, _):
    found = {}
    for title, name, truth in (("Power", POWER, 1.0), ("Lambda", "lambda", cell.lmbda)):
        if truth is not None:
            fall = fit.llf - fit.profile(name, [truth]).iloc[0]
            found[title] = fall <= profile_drop(fit._fit, name, 0.05)
            found[f"{title}, small_sample"] = fall <= profile_drop(fit._fit, name, 0.05, small_sample=True)
    return found


def measure(cell, number, figures):
    data = cell.draw(np.random.default_rng([zlib.crc32(label(cell).encode()), number]))
    try:
        fit = cell.fit(data)
    except ValueError:  # the product refuses the sample
        return {"Failed": True}
    return {"Failed": False, **figures(cell, fit, data)} if fit.converged else {"Failed": True}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", nargs="*", default=["*"], help="patterns of name/n, such as 'bc-tiny/*'")
    parser.add_argument("--samples", type=int, default=1000)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bctid.BctidWarning)
    for cells, figures, columns in (
        (WEAK, effects, ["Failed", "Profiled", "Default", "Wald"]),
        (SMALL, powers, ["Failed", "Power", "Power, small_sample", "Lambda", "Lambda, small_sample"]),
    ):
        print(f"| Cell | n | {' | '.join(columns)} |\n|---|" + "--:|" * (len(columns) + 1))
        for cell in (cell for cell in cells if any(fnmatch.fnmatch(label(cell), each) for each in options.cells)):
            rates = pd.DataFrame([measure(cell, i, figures) for i in range(options.samples)], dtype=float).mean()
            texts = [f"{100 * rates[name]:.1f}" if name in rates else "" for name in columns]
            print(f"| {cell.name} | {cell.n} | {' | '.join(texts)} |", flush=True)
        print()


if __name__ == "__main__":
    main()

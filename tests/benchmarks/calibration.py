"""Coverage of 95% limits and size of the 5% nonlinearity test, as Markdown: python -m tests.benchmarks.calibration.

Every sample has its own seed, so the figures depend on neither the workers nor the other cells.
"""

import argparse
import fnmatch
import hashlib
import sys
import time
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from bctid._inference.profiles import profile_drop

from .calibration_cells import CELLS, REF, TIME

POWER = "bt(x).power"
CHUNK, RERUN = 250, 5000
CHECKED = 5  # samples of each cell in which the shortcuts are checked
REGION = 0.3  # of se(power) * sd(log x), within which the targets apply


def label(cell):
    return f"{cell.name}/{cell.n}"


def covers(limits, truth):
    """A limit that is NaN counts as a miss."""
    lower, upper = np.ravel(limits)
    return bool(lower <= truth <= upper)


def profile_covers(fit, name, truth):
    return bool(fit.llf - fit.profile(name, [truth]).iloc[0] <= profile_drop(fit._fit, name, 0.05))


def interval_figures(cell, fit, z):
    """What a fit with an estimated power and one that takes it as known both give."""
    limits, eta = fit.conf_int(), cell.eta(cell.at, 0.0)
    found = {
        "b(x)": covers(limits.loc["bt(x)"], cell.slope),
        "b(z)": covers(limits.loc["z"], cell.z_slope),
        "effect": covers(fit.effect("x", cell.at, REF, limits="wald")[["lower", "upper"]], cell.effect(z)),
    }
    if POWER in limits.index:
        found["power Wald"] = covers(limits.loc[POWER], 1.0)
    if "lambda" in limits.index:
        found["lambda Wald"] = covers(limits.loc["lambda"], cell.lmbda)
    if cell.model == "ols":
        found["median"] = covers(fit.get_prediction(cell.row).conf_int(), cell.median(eta))
    else:
        options = {"which": "survival", "time": TIME} if cell.model == "phreg" else {}
        found["mean"] = covers(fit.get_prediction(cell.row, **options).conf_int(), cell.mean(eta))
    return found


def measure(cell, number, targets_only):
    data = cell.draw(np.random.default_rng([zlib.crc32(label(cell).encode()), number]))
    z = data["z"].to_numpy()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = cell.fit(data)
        except ValueError:  # the product refuses the sample
            return {"failed": True}
        if not fit.converged:
            return {"failed": True}
        found = {"failed": False, "warned": bool(caught), "error": fit.bse[POWER] * np.log(data["x"]).std(ddof=0)}
        found |= interval_figures(cell, fit, z)
        found["size"] = not fit.nonlinearity()["pvalue"].iloc[0] >= 0.05
        found["power profile"] = profile_covers(fit, POWER, 1.0)
        if cell.lmbda is not None:
            found["lambda profile"] = profile_covers(fit, "lambda", cell.lmbda)
        if number < CHECKED and not cell.hard and cell.n >= 200:
            check_shortcuts(cell, data, fit)
        if targets_only:
            return found
        if cell.lmbda is not None:
            found["lambda error"] = fit.bse["lambda"] * np.log(data["y"]).std(ddof=0)
        if cell.lmbda is not None and cell.with_mean:
            caught.clear()
            found["mean"] = covers(
                fit.get_prediction(cell.row, which="mean").conf_int(), cell.mean(cell.eta(cell.at, 0.0))
            )
            found["mean warned"] = bool(caught)
        if cell.hard or (cell.errors != "plain" and cell.n != 200):  # the comparison nearly doubles the time
            return found
        try:
            known = cell.fit(data, float(fit.params[POWER]), getattr(fit, "lmbda", None))
        except ValueError:
            return found
        return found | {f"{name} known": value for name, value in interval_figures(cell, known, z).items()}


def check_shortcuts(cell, data, fit):
    """One profile evaluation decides as `conf_int` does, and the true power does not matter."""
    limits = fit.conf_int(method="profile")
    for name in limits.index.intersection([POWER, "lambda"]):
        lower, upper = limits.loc[name]
        for value in np.array([-0.01, 0.01, 0.99, 1.01]) * (upper - lower) + lower if upper - lower < np.inf else ():
            assert profile_covers(fit, name, value) == (lower <= value <= upper), (label(cell), name)
    other = cell.fit(data.assign(x=data["x"] ** -2.0))
    np.testing.assert_allclose(-2 * other.conf_int().loc[POWER][::-1], fit.conf_int().loc[POWER], atol=1e-3)


def run_chunk(task):
    cell, start, stop, targets_only = task
    began = time.process_time()
    frame = pd.DataFrame([measure(cell, number, targets_only) for number in range(start, stop)], dtype=float)
    print(f"{label(cell)} {start}-{stop}: {time.process_time() - began:.1f} s", file=sys.stderr)
    return frame


def simulate(cell, start, stop, mapper, cache, targets_only=False):
    """A row for each sample."""
    digest = hashlib.sha256(repr((cell, start, stop, targets_only)).encode()).hexdigest()[:12]
    path = cache and cache / f"{cell.name}_{cell.n}_{digest}.csv"
    if path and path.exists():
        return pd.read_csv(path)
    tasks = [(cell, first, min(first + CHUNK, stop), targets_only) for first in range(start, stop, CHUNK)]
    frame = pd.concat(mapper(run_chunk, tasks), ignore_index=True)
    if path:
        frame.to_csv(path, index=False)
    return frame


def has_target(cell, frame):
    return not cell.hard and cell.n >= 200 and frame["error"].median() < REGION


def misses(cell, frame):
    """The figures that have a target and lie outside it."""
    if not has_target(cell, frame):
        return []
    names = ["power profile", "lambda profile", "effect", "median", "size"]
    rates = frame[frame.columns.intersection(names)].mean()
    return [name for name, rate in rates.items() if abs(rate - (0.05 if name == "size" else 0.95)) > 0.02 + 1e-9]


def percent(cell, frame, name):
    if name not in frame or frame[name].isna().all():
        return ""
    text = f"{100 * frame[name].mean():.1f}"
    text = f"**{text}**" if name in misses(cell, frame) else text
    known = f"{name} known"
    return f"{text} ({100 * frame[known].mean():.1f})" if known in frame else text


def table(title, frames, names):
    header = ["Cell", "n", "Error", *(name[0].upper() + name[1:] if "(" not in name else name for name in names)]
    lines = [f"### {title}\n", f"| {' | '.join(header)} |", "|---|" + "--:|" * (len(header) - 1)]
    for cell, frame in frames.items():
        error = f"{frame['error'].median():.2f}" if "error" in frame else ""
        lines.append(f"| {cell.name} | {cell.n} | {error} | {' | '.join(percent(cell, frame, n) for n in names)} |")
    return "\n".join(lines) + "\n" if frames else ""


def report(frames, reruns):
    powers = ["power Wald", "power profile", "lambda Wald", "lambda profile", "size"]
    others = ["b(x)", "b(z)", "effect", "median", "mean"]
    regular = {cell: frame for cell, frame in frames.items() if not cell.hard}
    hard = {cell: frame for cell, frame in frames.items() if cell.hard}
    tables = [
        table("Powers, lambda and the nonlinearity test", regular, ["failed", "warned", *powers]),
        table("Coefficients, effects and predictions", regular, others),
        table(f"Reruns with {RERUN:,} samples", reruns, [*powers, "effect", "median"]),
        table("Hard cells: powers, lambda and the nonlinearity test", hard, ["failed", "warned", *powers]),
        table("Hard cells: coefficients, effects and predictions", hard, [*others, "mean warned"]),
    ]
    return "\n".join(filter(None, tables))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", nargs="+", default=["*"], help="patterns of name/n, such as 'logit*' or '*/200'")
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--cache", type=Path, help="keep each cell here; delete its file when bctid changes")
    parser.add_argument("--no-rerun", action="store_true", help=f"do not rerun a miss with {RERUN} samples")
    options = parser.parse_args()
    cells = [cell for cell in CELLS if any(fnmatch.fnmatch(label(cell), pattern) for pattern in options.cells)]
    if not cells or options.samples < 1:
        parser.error(f"give at least one sample, and cells among {', '.join(map(label, CELLS))}")
    if options.cache:
        options.cache.mkdir(parents=True, exist_ok=True)
    frames, reruns = {}, {}
    with ProcessPoolExecutor(options.workers) as pool:
        mapper = pool.map if options.workers > 1 else map
        for cell in cells:
            frames[cell] = simulate(cell, 0, options.samples, mapper, options.cache)
            if misses(cell, frames[cell]) and not options.no_rerun:  # on new samples, since these were picked as bad
                reruns[cell] = simulate(cell, options.samples, options.samples + RERUN, mapper, options.cache, True)
    print(report(frames, reruns))
    lasting = [f"{label(cell)}: {name}" for cell, frame in reruns.items() for name in misses(cell, frame)]
    sys.exit(f"Outside the target after the rerun: {', '.join(lasting)}" if lasting else 0)


if __name__ == "__main__":
    main()

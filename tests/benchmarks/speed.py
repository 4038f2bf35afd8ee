"""The whole call, from formula to standard errors, against a baseline in the same run.

    python -m tests.benchmarks.speed [--only TEXT] [--rscript PATH] [--memory] [--growth]

Prints Markdown tables. The rows against R need Rscript with car, gamlss and gamlss.data, and are skipped without it.
"""

import argparse
import gc
import io
import shutil
import subprocess
import tempfile
import time
import timeit
import tracemalloc
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import special, stats

import bctid

MILLION = 1_000_000
OTHERS = " + ".join(f"z{j}" for j in range(8))
CURVED, LINEAR = f"bt(x1) + bt(x2) + {OTHERS}", f"x1 + x2 + {OTHERS}"
LMS = {"formula": "bmi ~ bs(t, df=10)", "sigma": "~ bs(t, df=6)", "nu": "~ bs(t, df=4)", "tau": "~ bs(t, df=3)"}

BOX_TIDWELL_IN_R = """
d <- as.data.frame(matrix(readBin("{folder}/d.bin", "double", {size}), ncol = {width}))
names(d) <- c({names})
suppressMessages(library(car))
cat(min(replicate(2, system.time(boxTidwell(y ~ x1 + x2, other.x = ~ {others}, data = d))[["elapsed"]])))
"""
LME4_IN_R = """
d <- read.csv("{folder}/d.csv")
suppressMessages(library(lme4))
cat(min(replicate(2, system.time(lmer(y ~ {terms} + (1 | id), d))[["elapsed"]])))
"""
GAMLSS_IN_R = """
suppressMessages({{library(gamlss); library(splines)}})
d <- transform(gamlss.data::dbbmi, t = age^(1/3))
write.csv(d, "{folder}/dbbmi.csv", row.names = FALSE)
fit <- function() gamlss(bmi ~ bs(t, df = 10), sigma.formula = ~ bs(t, df = 6), nu.formula = ~ bs(t, df = 4),
  tau.formula = ~ bs(t, df = 3), family = BCPEo, data = d, trace = FALSE, n.cyc = 200)
cat(min(replicate(3, system.time(fit())[["elapsed"]])), logLik(fit()))
"""
CHART_IN_R = """
suppressMessages(library(gamlss))
pdf(NULL)
text <- capture.output(time <- system.time(
  fit <- lms(bmi, age, data = gamlss.data::dbbmi, families = "BCTo", trans.x = TRUE, calibration = FALSE)))
cat(time[["user.self"]] + time[["sys.self"]], AIC(fit))
"""


@cache
def data(n):
    rng = np.random.default_rng(0)
    d = pd.DataFrame({f"z{j}": rng.normal(size=n) for j in range(8)})
    d["x1"], d["x2"] = rng.lognormal(1, 0.6, n), rng.uniform(0.5, 10, n)
    eta = np.sqrt(d.x1) + 2 / d.x2 + 0.1 * sum(d[f"z{j}"] for j in range(8)) - 2.3
    d["y"] = 3 * eta + rng.normal(size=n)
    d["event"] = (rng.uniform(size=n) < special.expit(1.5 * eta)) * 1.0
    d["count"] = rng.poisson(np.exp(0.5 * eta)) * 1.0
    d["positive"] = (4 + 0.5 * eta + rng.normal(0, 0.3, n)) ** 3
    d["nd"] = d.positive < d.positive.quantile(0.25)
    d["seen"] = d.positive.clip(lower=d.positive.quantile(0.25))
    failure, end = rng.exponential(np.exp(-eta)), rng.exponential(2, n)
    d["time"], d["status"] = np.minimum(failure, end), failure < end
    d["site"] = np.array([f"site {k}" for k in range(50)], dtype=object)[rng.integers(0, 50, n)]
    return d


@cache
def panel(n):
    """The same rows, each with one of 50,000 workers and one of 100 firms, whose effects are added to y."""
    rng = np.random.default_rng(1)
    d = data(n).assign(worker=rng.integers(50_000, size=n), firm=rng.integers(100, size=n))
    return d.assign(y=d.y + rng.normal(size=50_000)[d.worker] + rng.normal(size=100)[d.firm])


def errors(make):
    """A call that fits a model and reads its standard errors."""

    def call():
        model = make()
        results = (
            model.fit() if hasattr(model, "wexog") or type(model).__module__.startswith("bctid") else model.fit(disp=0)
        )
        assert np.isfinite(results.bse).all() and getattr(results, "converged", True)
        return results

    return call


def seconds(*calls):
    """The best time of each call. They take turns, so that a busy moment does not favour one."""
    best, start = [np.inf] * len(calls), time.perf_counter()
    for repeat in range(200):
        for i, call in enumerate(calls):
            before = time.perf_counter()
            call()
            best[i] = min(best[i], time.perf_counter() - before)
        if repeat >= 2 and time.perf_counter() - start > 3:
            break
    return best


def pair(name, ours, theirs, n, baseline=None, **arguments):
    return (
        errors(lambda: getattr(bctid, name)(ours, data(n), **arguments)),
        errors(lambda: getattr(smf, baseline or name)(theirs, data(n))),
    )


# The fit, its rows, the baseline, the target, and the two calls.
FITS = [
    ("`ols`", MILLION, "`smf.ols`", 1, pair("ols", f"y ~ {CURVED}", f"y ~ {LINEAR}", MILLION)),
    ("`logit`", MILLION, "`smf.logit`", 1, pair("logit", f"event ~ {CURVED}", f"event ~ {LINEAR}", MILLION)),
    ("`poisson`", MILLION, "`smf.poisson`", 1, pair("poisson", f"count ~ {CURVED}", f"count ~ {LINEAR}", MILLION)),
    (
        "`ols`, `bc(y)`, ten linear terms",
        MILLION,
        "`smf.ols`",
        1,
        pair("ols", f"bc(positive) ~ {LINEAR}", f"y ~ {LINEAR}", MILLION),
    ),
    (
        "`ols` with a 50-level string factor",
        MILLION,
        "`smf.ols`",
        1,
        pair("ols", f"y ~ {CURVED} + site", f"y ~ {LINEAR} + site", MILLION),
    ),
    (
        "`ols`, absorbing 50,000 and 100 levels",
        MILLION,
        "`smf.ols` without them",
        5,
        (
            errors(lambda: bctid.ols(f"y ~ {CURVED}", panel(MILLION), absorb=["worker", "firm"])),
            errors(lambda: smf.ols(f"y ~ {LINEAR}", panel(MILLION))),
        ),
    ),
    ("`ols`", 200, "`smf.ols`", 4, pair("ols", f"y ~ {CURVED}", f"y ~ {LINEAR}", 200)),
    (
        "`bc(cens(y))`, a quarter censored",
        100_000,
        "`smf.ols`",
        5,
        pair("ols", f"bc(cens(seen, left=nd)) ~ {CURVED}", f"y ~ {LINEAR}", 100_000),
    ),
    (
        "`phreg`",
        100_000,
        "`smf.ols`",
        8,
        pair("phreg", f"time ~ {CURVED}", f"y ~ {LINEAR}", 100_000, "ols", status="status"),
    ),
]


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def ratio_row(name, n, baseline, target, ours, theirs, *more):
    row(
        name,
        f"{n:,}",
        baseline,
        f"{ours:.3g}",
        f"{theirs:.3g}",
        f"{ours / theirs:.2g}",
        f"{target:.2g}" if target < 100 else target,
        *more,
    )


def times(only, rscript):
    header("Fit", "Rows", "Baseline", "Ours (s)", "Baseline (s)", "Ratio", "Target", "`summary()` / fit")
    for name, n, baseline, target, (ours, theirs) in FITS:
        if only in f"{name} {n}":
            data(n)
            fit, base = seconds(ours, theirs)
            summary = min(timed(ours().summary) for _ in range(3))
            ratio_row(name, n, baseline, target, fit, base, f"{summary / fit:.2g}")
    if only in "boxcox":
        x = data(MILLION).positive.to_numpy()
        both = seconds(lambda: bctid.boxcox(x, alpha=0.05), lambda: stats.boxcox(x, alpha=0.05))
        ratio_row("`boxcox(x, alpha=0.05)`", MILLION, "`scipy.stats.boxcox`", 1 / 20, *both, "")
    if only in "mixedlm":
        mixed(rscript)
    if only in "select_terms" and rscript:
        selection(rscript)
    if only in "against R":
        against_r(rscript)


def mixed(rscript):
    """The baselines have the same random intercept, and neither powers nor lambda."""
    d = data(100_000).assign(id=np.arange(100_000) // 10)
    d["y"] = np.cbrt(d.positive) + np.random.default_rng(1).normal(0, 0.3, 10_000)[d.id]
    d["positive"], name = d.y**3, "`mixedlm`, `bc(y)`, 10,000 groups"
    ours = errors(lambda: bctid.mixedlm(f"bc(positive) ~ {CURVED}", d, groups="id"))
    fit, base = seconds(ours, errors(lambda: smf.ols(f"y ~ {LINEAR}", d)))
    ratio_row(name, len(d), "`smf.ols`", 15, fit, base, f"{timed(ours().summary) / fit:.2g}")
    others = {"`smf.mixedlm`": timed(lambda: smf.mixedlm(f"y ~ {LINEAR}", d, groups="id").fit().bse)}
    if rscript:
        with tempfile.TemporaryDirectory() as folder:
            d.to_csv(Path(folder, "d.csv"))
            code = LME4_IN_R.format(folder=folder, terms=LINEAR)
            others["R's `lme4::lmer`"] = float(subprocess.check_output([rscript, "-"], input=code, text=True))
    for baseline, theirs in others.items():
        row(name, f"{len(d):,}", baseline, f"{fit:.3g}", f"{theirs:.3g}", f"{fit / theirs:.2g}", "", "")


def selection(rscript):
    """R only supplies the data."""
    text = subprocess.check_output([rscript, "-e", "write.csv(survival::rotterdam)"], text=True)
    d = pd.read_csv(io.StringIO(text))
    formula = "rtime ~ year + age + meno + size + grade + nodes + pgr + er + hormon + chemo"
    calls = (
        lambda: bctid.select_terms(bctid.phreg, formula, d, status="recur").results.bse,
        errors(lambda: bctid.phreg(formula, d, status="recur")),
    )
    best = (min(timeit.repeat(call, timer=time.process_time, number=1, repeat=5)) for call in calls)
    ratio_row("`select_terms`, Cox, ten covariates", len(d), "our linear `phreg`", 100, *best, "")


def timed(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def against_r(rscript):
    if not rscript:
        print("\nThe rows against R are skipped: Rscript was not found.")
        return

    def run(code):
        return [float(word) for word in subprocess.check_output([rscript, "-"], input=code, text=True).split()]

    with tempfile.TemporaryDirectory() as folder:
        d = data(MILLION)[["y", "x1", "x2", *OTHERS.split(" + ")]]
        d.to_numpy().T.tofile(Path(folder, "d.bin"))
        names = ", ".join(f'"{name}"' for name in d)
        (theirs,) = run(
            BOX_TIDWELL_IN_R.format(folder=folder, size=d.size, width=d.shape[1], names=names, others=OTHERS)
        )
        ratio_row("`ols`", MILLION, "R's `car::boxTidwell`", 1 / 7, *seconds(FITS[0][-1][0]), theirs, "")
        theirs, llf = run(GAMLSS_IN_R.format(folder=folder))
        boys = pd.read_csv(Path(folder, "dbbmi.csv"))
    ours = errors(lambda: bctid.lms(data=boys, dist="bcpe", **LMS))
    assert ours().llf > llf - 0.01
    ratio_row("`lms`, BCPE with splines", len(boys), "R's `gamlss`", 1 / 5, *seconds(ours), theirs, "")
    theirs, aic = run(CHART_IN_R)
    start = time.process_time()
    assert bctid.growth_chart("bmi", "age", boys, dist="bct").aic < aic + 5
    ours = time.process_time() - start
    ratio_row('`growth_chart(dist="bct")`', len(boys), "R's `gamlss::lms`", 1 / 5, ours, theirs, "")


def peak_megabytes(call):
    gc.collect()
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def smf_phreg(n):
    return lambda: smf.phreg(f"time ~ {LINEAR}", data(n), status=data(n).status.to_numpy()).fit().bse


def memory(only):
    header("Fit", "Rows", "Our peak (MB)", "Baseline's (MB)")
    for name, n, _, _, calls in FITS:
        if only in f"{name} {n}" and n > 200:
            data(n)
            if name == "`phreg`":  # too slow to be the baseline for time
                calls = calls[0], smf_phreg(n)
            row(name, f"{n:,}", *(f"{peak_megabytes(call):.0f}" for call in calls))


def growth():
    header("Task", "1,000,000 rows (s)", "10,000,000 rows (s)", "Time grows", "Memory grows")
    measured = {}
    for n in (MILLION, 10 * MILLION):
        data.cache_clear()
        d = data(n)
        fit = bctid.ols(f"bc(positive) ~ {CURVED}", d).fit()
        tasks = {
            "`ols`": pair("ols", f"y ~ {CURVED}", "", n)[0],
            "`logit`": pair("logit", f"event ~ {CURVED}", "", n)[0],
            "`predict`": lambda fit=fit, d=d: fit.predict(d),
            "the smearing mean": lambda fit=fit, d=d: fit.predict(d, which="mean"),
            "`get_margeff`": fit.get_margeff,
            "`plot_partial`": lambda fit=fit: fit.plot_partial("x1").clear(),
        }
        for name, call in tasks.items():
            memory_used = peak_megabytes(call)
            measured.setdefault(name, []).append((min(timed(call) for _ in range(2)), memory_used))
    for name, (small, large) in measured.items():
        row(name, f"{small[0]:.3g}", f"{large[0]:.3g}", f"{large[0] / small[0]:.1f}", f"{large[1] / small[1]:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", default="", help="run the rows whose name and size hold this text")
    parser.add_argument("--rscript", default=shutil.which("Rscript"))
    parser.add_argument("--memory", action="store_true", help="measure peak memory instead")
    parser.add_argument("--growth", action="store_true", help="go from one to ten million rows instead (needs 12 GB)")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bctid.BctidWarning)
    if arguments.memory:
        memory(arguments.only)
    elif arguments.growth:
        growth()
    else:
        times(arguments.only, arguments.rscript)

"""What the speed benchmark times. Each `Case` is one row of its table."""

import io
import subprocess
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import special, stats
from statsmodels.discrete.discrete_model import DiscreteModel

import bctid

MILLION = 1_000_000
OTHERS = " + ".join(f"z{j}" for j in range(8))
CURVED, LINEAR = f"bt(x1) + bt(x2) + {OTHERS}", f"x1 + x2 + {OTHERS}"


class Case(NamedTuple):
    """`calls(rows)` prepares the data, and gives our call and the baseline's."""

    key: str
    work: str
    rows: int
    baseline: str
    target: float | None
    calls: Callable
    needs_r: bool = False


class Timed(NamedTuple):
    """A baseline that is too slow to take turns, or runs in R, and so has been timed already."""

    seconds: float


def in_r(code):
    return subprocess.check_output(["Rscript", "-"], input=code, text=True)


def from_r(frame):
    return pd.read_csv(io.StringIO(in_r(f"write.csv({frame})")))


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
    d["entry"] = d.time * rng.uniform(0, 0.8, n)
    d["without_x1"] = d.y - 3 * np.sqrt(d.x1)
    return d


def fitted(make, *arguments, **options):
    """Fit a model and read its standard errors."""
    model = make(*arguments, **options)
    results = model.fit(disp=0) if isinstance(model, DiscreteModel) else model.fit()
    assert np.isfinite(results.bse).all() and getattr(results, "converged", True)
    return results


def against_smf(name, ours, theirs=f"y ~ {LINEAR}", baseline=None, **options):
    def calls(n):
        return (
            partial(fitted, getattr(bctid, name), ours, data(n), **options),
            partial(fitted, getattr(smf, baseline or name), theirs, data(n)),
        )

    return calls


def no_effect(n):
    """The power is not identified, so the fit may end on any peak, or on none."""
    return (
        lambda: bctid.ols(f"without_x1 ~ {CURVED}", data(n)).fit().bse,
        partial(fitted, smf.ols, f"without_x1 ~ {LINEAR}", data(n)),
    )


def absorbed(n):
    """Each row has one of 50,000 workers and one of 100 firms, whose effects are added to y."""
    rng = np.random.default_rng(1)
    d = data(n).assign(worker=rng.integers(50_000, size=n), firm=rng.integers(100, size=n))
    d["y"] += rng.normal(size=50_000)[d.worker] + rng.normal(size=100)[d.firm]
    ours = partial(fitted, bctid.ols, f"y ~ {CURVED}", d, absorb=["worker", "firm"])
    return ours, partial(fitted, smf.ols, f"y ~ {LINEAR}", d)


def grouped(n):
    """Groups of ten rows with a random intercept, which is normal on the scale of y."""
    d = data(n).assign(id=np.arange(n) // 10)
    d["y"] = np.cbrt(d.positive) + np.random.default_rng(1).normal(0, 0.3, n // 10)[d.id]
    return d.assign(positive=d.y**3)


def mixed(n):
    d = grouped(n)
    ours = partial(fitted, bctid.mixedlm, f"bc(positive) ~ {CURVED}", d, groups="id")
    return ours, partial(fitted, smf.ols, f"y ~ {LINEAR}", d)


def box_cox(n):
    x = data(n).positive.to_numpy()
    return partial(bctid.boxcox, x, alpha=0.05), partial(stats.boxcox, x, alpha=0.05)


def summary(name, formula):
    def calls(n):
        fit = partial(fitted, getattr(bctid, name), formula, data(n))
        return lambda: fit().summary(), fit

    return calls


def summary_of_many_powers(n):
    rng = np.random.default_rng(2)
    d = pd.DataFrame({f"x{j}": rng.lognormal(0, 0.6, n) for j in range(20)})
    d["y"] = np.sqrt(d).sum(axis=1) + rng.normal(size=n)
    fit = partial(fitted, bctid.ols, "y ~ " + " + ".join(f"bt(x{j})" for j in range(20)), d)
    return lambda: fit().summary(), fit


def margins_of_many_levels(n):
    d = data(n).assign(level=np.random.default_rng(3).integers(200, size=n))
    fit = partial(fitted, bctid.logit, f"event ~ {CURVED} + C(level)", d)
    return lambda: fit().get_margeff(), fit


def one_survival(n):
    """The first prediction after a fit, which has to build its stratum's baseline hazard."""
    d = data(n).assign(centre=np.arange(n) % 1000)
    fit = partial(fitted, bctid.phreg, COX, d, status="status", strata="centre")
    return lambda: fit().get_prediction(d.head(1), which="survival", time=0.3).summary_frame(), fit


def three_curves(n):
    rng = np.random.default_rng(4)
    d = pd.DataFrame({f"x{j}": rng.lognormal(0, 0.6, n) for j in range(3)})
    d["y"] = (np.sqrt(d) + 1 / d).sum(axis=1) + rng.normal(size=n)
    formula = "y ~ " + " + ".join(f"bt(x{j}, degree=3)" for j in range(3))
    return lambda: bctid.ols(formula, d).fit().bse, partial(fitted, smf.ols, "y ~ x0 + x1 + x2", d)


def linearity(n):
    d = from_r("rbind(MASS::Pima.tr, MASS::Pima.te)")
    d["diabetes"] = (d.type == "Yes") * 1.0
    formula = "diabetes ~ npreg + glu + bp + skin + bmi + ped + age"
    baseline = partial(fitted, smf.logit, formula, d)
    return lambda: bctid.linearity(baseline()), baseline


def selection(n):
    d = from_r("survival::rotterdam")
    formula = "rtime ~ year + age + meno + size + grade + nodes + pgr + er + hormon + chemo"
    return (
        lambda: bctid.select_terms(bctid.phreg, formula, d, status="recur").results.bse,
        partial(fitted, bctid.phreg, formula, d, status="recur"),
    )


OLS, LOGIT, COX = f"y ~ {CURVED}", f"event ~ {CURVED}", f"time ~ {CURVED}"

FITS = [
    Case("ols", "`ols`", MILLION, "`smf.ols`", 0.6, against_smf("ols", OLS)),
    Case("logit", "`logit`", MILLION, "`smf.logit`", 0.6, against_smf("logit", LOGIT, f"event ~ {LINEAR}")),
    Case(
        "poisson",
        "`poisson`",
        MILLION,
        "`smf.poisson`",
        1,
        against_smf("poisson", f"count ~ {CURVED}", f"count ~ {LINEAR}"),
    ),
    Case("no-effect", "`ols`, where one `bt()` term has no effect", MILLION, "`smf.ols`", 3, no_effect),
    Case(
        "bc",
        "`ols`, `bc(y)`, ten linear terms",
        MILLION,
        "`smf.ols`",
        1,
        against_smf("ols", f"bc(positive) ~ {LINEAR}"),
    ),
    Case(
        "factor",
        "`ols` with a 50-level string factor",
        MILLION,
        "`smf.ols`",
        1,
        against_smf("ols", f"{OLS} + site", f"y ~ {LINEAR} + site"),
    ),
    Case("absorb", "`ols`, absorbing 50,000 and 100 levels", MILLION, "`smf.ols` without them", 5, absorbed),
    Case("small", "`ols`", 200, "`smf.ols`", 4, against_smf("ols", OLS)),
    Case(
        "censored",
        "`bc(cens(y))`, a quarter censored",
        100_000,
        "`smf.ols`",
        3,
        against_smf("ols", f"bc(cens(seen, left=nd)) ~ {CURVED}"),
    ),
    Case("phreg", "`phreg`", 100_000, "`smf.ols`", 4, against_smf("phreg", COX, baseline="ols", status="status")),
    Case(
        "entry",
        "`phreg` with delayed entry",
        100_000,
        "`smf.ols`",
        6,
        against_smf("phreg", COX, baseline="ols", status="status", entry="entry"),
    ),
    Case("degree", "`ols`, three terms of degree 3", 2000, "`smf.ols`", None, three_curves),
    Case("mixedlm", "`mixedlm`, `bc(y)`, 10,000 groups", 100_000, "`smf.ols`", 15, mixed),
]

ANALYSES = [
    Case("boxcox", "`boxcox(x, alpha=0.05)`", MILLION, "`scipy.stats.boxcox`", 0.05, box_cox),
    Case("summary", "`logit` and `summary()`", MILLION, "our fit", 4, summary("logit", LOGIT)),
    Case("powers", "`ols` and `summary()`, 20 power terms", 2000, "our fit", 10, summary_of_many_powers),
    Case("margeff", "`logit` and `get_margeff`, a factor of 200 levels", 10_000, "our fit", 3, margins_of_many_levels),
    Case("survival", "`phreg` and one survival prediction, 1,000 strata", 100_000, "our fit", None, one_survival),
    Case("linearity", "`linearity`, logit, seven covariates", 532, "`smf.logit`", 100, linearity, needs_r=True),
    Case("select", "`select_terms`, Cox, ten covariates", 2982, "our linear `phreg`", 100, selection, needs_r=True),
]

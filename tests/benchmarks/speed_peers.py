"""The rows of the speed benchmark whose baseline is another package's fit of the same model."""

import tempfile
import time
from functools import partial
from pathlib import Path

import statsmodels.formula.api as smf

import bctid

from .speed_cases import LINEAR, MILLION, OLS, OTHERS, Case, Timed, data, fitted, from_r, grouped, in_r, mixed

LMS = {"formula": "bmi ~ bs(t, df=10)", "sigma": "~ bs(t, df=6)", "nu": "~ bs(t, df=4)", "tau": "~ bs(t, df=3)"}
BOYS = "transform(gamlss.data::dbbmi, t = age^(1/3))"


def best_in_r(setup, call, repeats, statistic="0"):
    """The least CPU time of a call, and a statistic of its result, `fit`."""
    code = f"""
    invisible(capture.output(suppressMessages({{
      {setup}
      best <- Inf
      for (i in 1:{repeats}) best <- min(best, sum(system.time(fit <- {call})[1:2]))
    }})))
    cat(best, {statistic})
    """
    seconds, value = map(float, in_r(code).split())
    return Timed(seconds), value


def with_frame(d, setup, call):
    """The time of a call in R, which finds the numeric frame as `d`."""
    with tempfile.TemporaryDirectory() as folder:
        path, names = Path(folder, "d.bin").as_posix(), ", ".join(f'"{name}"' for name in d)
        d.to_numpy(float).tofile(path)
        values = f'matrix(readBin("{path}", "double", {d.size}), ncol = {d.shape[1]}, byrow = TRUE)'
        return best_in_r(f"d <- setNames(as.data.frame({values}), c({names})); {setup}", call, 2)[0]


def statsmodels_mixed(n):
    d, start = grouped(n), time.process_time()
    assert smf.mixedlm(f"y ~ {LINEAR}", d, groups="id").fit().bse.notna().all()
    theirs = Timed(time.process_time() - start)
    return mixed(n)[0], theirs


def lme4(n):
    d = grouped(n)[["y", "id", *LINEAR.split(" + ")]]
    return mixed(n)[0], with_frame(d, "library(lme4)", f"lmer(y ~ {LINEAR} + (1 | id), d)")


def box_tidwell(n):
    d = data(n)[["y", *LINEAR.split(" + ")]]
    theirs = with_frame(d, "library(car)", f"boxTidwell(y ~ x1 + x2, other.x = ~ {OTHERS}, data = d)")
    return partial(fitted, bctid.ols, OLS, data(n)), theirs


def gamlss(n):
    call = """gamlss(bmi ~ bs(t, df = 10), sigma.formula = ~ bs(t, df = 6), nu.formula = ~ bs(t, df = 4),
        tau.formula = ~ bs(t, df = 3), family = BCPEo, data = d, trace = FALSE, n.cyc = 200)"""
    theirs, llf = best_in_r(f"library(gamlss); library(splines); d <- {BOYS}", call, 3, "logLik(fit)")
    ours = partial(fitted, bctid.lms, data=from_r(BOYS), dist="bcpe", **LMS)
    assert ours().llf > llf - 0.01
    return ours, theirs


def chart(n):
    call = 'lms(bmi, age, data = gamlss.data::dbbmi, families = "BCTo", trans.x = TRUE, calibration = FALSE)'
    theirs, aic = best_in_r("library(gamlss); pdf(NULL)", call, 1, "AIC(fit)")
    ours = partial(bctid.growth_chart, "bmi", "age", from_r(BOYS), dist="bct")
    assert ours().aic < aic + 5
    return ours, theirs


PEERS = [
    Case("smf-mixedlm", "`mixedlm`, `bc(y)`, 10,000 groups", 100_000, "`smf.mixedlm`", None, statsmodels_mixed),
    Case("lme4", "`mixedlm`, `bc(y)`, 10,000 groups", 100_000, "R's `lme4::lmer`", None, lme4, needs_r=True),
    Case("car", "`ols`", MILLION, "R's `car::boxTidwell`", 1 / 7, box_tidwell, needs_r=True),
    Case("gamlss", "`lms`, BCPE with splines", 7294, "R's `gamlss`", 0.2, gamlss, needs_r=True),
    Case("chart", '`growth_chart(dist="bct")`', 7294, "R's `gamlss::lms`", 0.2, chart, needs_r=True),
]

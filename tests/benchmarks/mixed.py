"""The figures of docs/calibration-mixed.md: python -m tests.benchmarks.mixed [cell number ...] [--samples N].

It prints Markdown. Every sample has its own seed, so a cell's figures do not depend on the other cells.
"""

import argparse
from dataclasses import dataclass

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special

import bctid
from bctid._face.results import fit_of
from bctid._inference.association import term_test
from tests.benchmarks.answers import markdown, sample

AT = pd.DataFrame({"x": [3.0], "arm": [1], "noise": [0], "z": [0.0], "id": [0]})


def covers(limits, truth):
    lower, upper = np.ravel(limits)[-2:]
    return lower <= truth <= upper


def visits(rng, groups, size, slope):
    """x changes within groups, and `arm` and `noise` only between them. The last row is one more of group 0."""
    g = np.append(np.repeat(np.arange(groups), rng.integers(size - 2, size + 3, groups)), 0)
    d = pd.DataFrame({"id": g, "x": rng.lognormal(1, 0.8, len(g)), "z": rng.normal(size=len(g))})
    d["arm"], d["noise"] = g % 2, g // 2 % 2
    d.loc[len(d) - 1, ["x", "z"]] = 3.0, 0.0
    return d, rng.normal(size=groups)[g] + slope * rng.normal(size=groups)[g] * d.z


@dataclass(frozen=True)
class Wells:
    """The cube root of y is normal, with a power of 0.5 in x and an intraclass correlation of 0.5."""

    groups: int
    censored: float = 0.0
    slope: float = 0.0

    @property
    def design(self):
        kind = (
            f"{self.censored:.0%} censored" if self.censored else "random slope" if self.slope else "random intercept"
        )
        return {"Model": kind, "Groups": self.groups}

    @staticmethod
    def root(d):
        return 6 + 3 * np.sqrt(d.x) + d.arm + 0.5 * d.z

    def measure(self, rng, number):
        d, own = visits(rng, self.groups, 6, self.slope)
        y = (self.root(d) + own + rng.normal(size=len(d))) ** 3
        limit = y.quantile(self.censored)
        d, later = d.assign(y=y.clip(lower=limit), nd=y < limit)[:-1], y.iloc[-1]
        response = "bc(cens(y, left=nd))" if self.censored else "bc(y)"
        fit = bctid.mixedlm(f"{response} ~ bt(x) + z + arm + noise", d, "id", "~ z" if self.slope else "1").fit()
        if not fit.converged:
            return {}
        wald, profile = fit.conf_int(), fit.conf_int(method="profile")

        def effect(name, at, ref):
            truth = self.root(AT.assign(**{name: at}))[0] ** 3 - self.root(AT.assign(**{name: ref}))[0] ** 3
            return covers(fit.effect(name, at, ref, new=AT), truth)

        stranger = (self.root(AT)[0] + np.sqrt(2) * rng.normal()) ** 3
        return {
            "Effect between": effect("arm", 1, 0),
            "Effect within": effect("x", 5.0, 1.5),
            "Power": covers(wald.loc["bt(x).power"], 0.5),
            "Power, profile": covers(profile.loc["bt(x).power"], 0.5),
            "Lambda": covers(wald.loc["lambda"], 1 / 3),
            "Lambda, profile": covers(profile.loc["lambda"], 1 / 3),
            "Lambda, small sample": fit.lambda_tests([1 / 3], small_sample=True).pvalue.item() > 0.05,
            "New group": covers(fit.get_prediction(AT).conf_int(obs=True), stranger),
            "Own group": covers(fit.get_prediction(AT.assign(arm=0), level="group").conf_int(obs=True), later),
            "Test's size": term_test(fit_of(fit), "noise").pvalue < 0.05,
        }


@dataclass(frozen=True)
class Patients:
    """A power of 0.5 in x, and a random intercept."""

    groups: int
    family: str

    @property
    def design(self):
        return {"Model": self.family, "Groups": self.groups}

    def measure(self, rng, number):
        d, own = visits(rng, self.groups, 6, 0.0)
        spread = 0.5 if self.family == "Poisson" else 1.0
        eta = 1.2 * np.sqrt(d.x) + 0.5 * d.arm + spread * own
        if self.family == "Poisson":
            d["y"], response = rng.poisson(np.exp(eta - 1)), "y"
        else:
            d["y"], response = rng.binomial(10, special.expit(eta - 2.5)), "y + I(10 - y)"
        fit = bctid.mixedglm(f"{response} ~ bt(x) + arm + noise", d, "id", getattr(sm.families, self.family)()).fit()
        if not fit.converged:
            return {}
        return {
            "Effect between": covers(fit.effect("arm", 1, 0), np.exp(0.5)),
            "Effect within": covers(fit.effect("x", 5.0, 1.5), np.exp(1.2 * (5**0.5 - 1.5**0.5))),
            "Power": covers(fit.conf_int().loc["bt(x).power"], 0.5),
            "Variance": covers(fit.conf_int().loc["var(Intercept)"], spread**2),
            "Test's size": term_test(fit_of(fit), "noise").pvalue < 0.05,
        }


STUDIES = [
    [Wells(20), Wells(100), Wells(20, slope=0.5), Wells(20, 0.3), Wells(100, 0.3)],
    [Patients(20, "Poisson"), Patients(100, "Poisson"), Patients(20, "Binomial"), Patients(100, "Binomial")],
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", nargs="*", type=int, help="counted from 0; the default is all")
    parser.add_argument("--samples", type=int, default=1000)
    options, every = parser.parse_args(), [cell for study in STUDIES for cell in study]
    for study in STUDIES:
        if cells := [cell for cell in study if not options.cells or every.index(cell) in options.cells]:
            print(markdown(cells, [[sample(cell, k) for k in range(options.samples)] for cell in cells]), flush=True)


if __name__ == "__main__":
    main()

"""Coverage of the one-sided 95% lower limit of a benchmark dose: python -m tests.benchmarks.benchmark_dose.

It prints Markdown. Every sample has its own seed, so a cell's figures do not depend on the other cells.
"""

import argparse
import fnmatch
import warnings
import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special

import bctid
from bctid._prediction.inverse import posed

ALPHA, RISK, BACKGROUND = 0.10, 0.1, 0.05
DOSES = np.array([0, 0.125, 0.25, 0.5, 1])
CHECKED = 10  # samples of each cell in which the shortcut is checked against inverse_predict


@dataclass(frozen=True)
class Cell:
    """The predictor rises by `rise` * dose**power. It is a logit, or else the mean of errors with sd 1."""

    name: str
    power: float
    rise: float
    size: int  # of each group
    quantal: bool = True

    @property
    def goal(self):
        """A tenth of extra risk, or a rise of one standard deviation."""
        return {"extra_risk": RISK} if self.quantal else {"effect": 1.0}

    @property
    def truth(self):
        needed = special.logit(BACKGROUND + RISK * (1 - BACKGROUND)) - special.logit(BACKGROUND) if self.quantal else 1
        return float((needed / self.rise) ** (1 / self.power))

    def draw(self, rng):
        if not self.quantal:
            dose = DOSES.repeat(self.size)
            return pd.DataFrame({"dose": dose, "y": self.rise * dose**self.power + rng.normal(size=len(dose))})
        cases = rng.binomial(self.size, special.expit(special.logit(BACKGROUND) + self.rise * DOSES**self.power))
        return pd.DataFrame({"dose": DOSES, "cases": cases, "spared": self.size - cases})

    def fit(self, data, power=None):
        term = f"bt(dose, zero=True, power={power})"
        if self.quantal:
            return bctid.glm(f"cases + spared ~ {term}", data, family=sm.families.Binomial()).fit()
        return bctid.ols(f"y ~ {term}", data).fit()


CELLS = [
    Cell("straight", 1.0, 4.0, 50),
    Cell("concave", 0.5, 4.0, 50),
    Cell("convex", 2.0, 4.0, 50),
    Cell("weak", 1.0, 1.5, 50),
    Cell("few", 1.0, 4.0, 10),
    Cell("normal", 1.0, 3.0, 10, quantal=False),
    Cell("normal-few", 0.5, 3.0, 4, quantal=False),
]


def lower_limit_holds(cell, fit, check):
    """Whether the lower limit is at or below the truth, or NaN if there is no benchmark dose.

    That is so if the estimate is, or if the goal lies within the curve's own limits at the true dose.
    """
    goal = {"value": None, "effect": None, "extra_risk": None} | cell.goal
    inversion = posed(fit._fit, "dose", **goal, ref=0, atexog=None, new=None, which=None, options={})[0]
    if not inversion.gap(DOSES[1] * 1e-12) < 0 < max(inversion.gap(DOSES[-1]), inversion.gap(1e6)):
        return np.nan
    holds = inversion.gap(cell.truth) >= 0 or inversion.margin(cell.truth, ALPHA) >= 0
    if check:
        assert holds == (fit.inverse_predict("dose", **cell.goal, ref=0, alpha=ALPHA)["lower"].iloc[0] <= cell.truth)
    return holds


def measure(cell, number):
    data = cell.draw(np.random.default_rng([zlib.crc32(cell.name.encode()), number]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = cell.fit(data)
        warned = bool(caught)
        if not fit.converged or np.isnan(ours := lower_limit_holds(cell, fit, number < CHECKED)):
            return {"None": True}
        plug_in = lower_limit_holds(cell, cell.fit(data, float(fit.powers.iloc[0])), False)
    return {"None": False, "Warned": warned, "Profile": ours, "Plug-in": plug_in}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", nargs="+", default=["*"], help="patterns of their names")
    parser.add_argument("--samples", type=int, default=1000)
    options, names = parser.parse_args(), ["None", "Warned", "Profile", "Plug-in"]
    print(f"| Cell | Power | Rise | Group | True dose | {' | '.join(names)} |\n|---|" + "--:|" * 8)
    for cell in CELLS:
        if any(fnmatch.fnmatch(cell.name, pattern) for pattern in options.cells):
            found = pd.DataFrame([measure(cell, number) for number in range(options.samples)], columns=names)
            rates = " | ".join(f"{100 * rate:.1f}" for rate in found.astype(float).mean())
            design = f"{cell.name} | {cell.power:g} | {cell.rise:g} | {cell.size} | {cell.truth:.3f}"
            print(f"| {design} | {rates} |", flush=True)


if __name__ == "__main__":
    main()

"""The cells of tests.benchmarks.answers for the one-sided 95% lower limit of a benchmark dose."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special

import bctid
from bctid._prediction.inverse import posed

ALPHA, RISK, BACKGROUND = 0.10, 0.1, 0.05
DOSES = np.array([0, 0.125, 0.25, 0.5, 1])
CHECKED = 5  # samples of each cell in which the shortcut is checked against inverse_predict


@dataclass(frozen=True)
class Cell:
    """The predictor rises by `rise` * dose**power. It is a logit, or else the mean of errors with sd 1."""

    power: float
    rise: float
    size: int  # of each group
    quantal: bool = True

    @property
    def design(self):
        response = "quantal" if self.quantal else "normal"
        return {"Response": response, "Power": self.power, "Rise": self.rise, "Group": self.size}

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

    def measure(self, rng, number):
        data = self.draw(rng)
        fit = self.fit(data)
        if not fit.converged or np.isnan(ours := lower_limit_holds(self, fit, number < CHECKED)):
            return {}
        plug_in = self.fit(data, float(fit.powers.iloc[0]))
        return {"BMDL": ours, "Plug-in BMDL": lower_limit_holds(self, plug_in, False)}


CELLS = [
    Cell(1.0, 4.0, 50),
    Cell(0.5, 4.0, 50),
    Cell(2.0, 4.0, 50),
    Cell(1.0, 1.5, 50),
    Cell(1.0, 4.0, 10),
    Cell(1.0, 3.0, 10, quantal=False),
    Cell(0.5, 3.0, 4, quantal=False),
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

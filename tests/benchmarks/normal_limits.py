"""The cells of tests.benchmarks.answers for one-sided 95% tolerance and prediction limits.

A prediction limit is scored by the true probability below it, which has far less noise than a drawn future value.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats

import bctid

LEVEL, FUTURE = 0.95, 4
PREDICTED = 200  # samples, which are enough for a prediction limit
POPULATIONS = {"lognormal": stats.lognorm(1), "gamma": stats.gamma(2), "normal": stats.norm(5, 1)}


@dataclass(frozen=True)
class Cell:
    population: str
    n: int
    share: float  # of non-detects, below one limit
    trend: bool = False  # the values rise by a factor of e over time, and the limits are for the last time
    lmbda: float | None = None

    @property
    def design(self):
        name = self.population + (", trend" if self.trend else "") + ("" if self.lmbda is None else ", λ fixed")
        return {"Data": name, "n": self.n, "Non-detects": f"{self.share:.0%}"}

    def fit(self, rng):
        law, t = POPULATIONS[self.population], np.linspace(-1, 0, self.n) * self.trend
        y, limit = law.rvs(self.n, random_state=rng) * np.exp(t), max(law.ppf(self.share), 0) * np.exp(t.mean())
        data = pd.DataFrame({"y": np.maximum(y, limit), "nd": y < limit, "t": t})
        response = "cens(y, left=nd)" if self.share else "y"
        return bctid.ols(f"bc({response}, lmbda={self.lmbda}) ~ {'t' if self.trend else 1}", data).fit()

    def plug_in(self, res):
        """Textbook factors for a complete normal sample, with the fit's lambda, centre and sigma."""
        t = np.linspace(-1, 0, self.n)
        df, error = self.n - 1 - self.trend, np.sqrt(1 / self.n + self.trend * t.mean() ** 2 / (self.n * t.var()))
        tolerance = error * stats.nct.ppf(LEVEL, df, special.ndtri(LEVEL) / error)
        factors = np.array([tolerance, stats.t.ppf(LEVEL, df) * np.hypot(1, error)])
        limits = res.params["Intercept"] + np.sqrt(res.scale) * factors
        return np.nan_to_num(special.inv_boxcox(limits, res.lmbda), nan=np.inf, posinf=np.inf)

    def measure(self, rng, number):
        law, row, res = POPULATIONS[self.population], {"t": [0.0]}, self.fit(rng)
        if not res.converged:
            return {}
        utl, plug_in = res.upper_limit(row, "tolerance").iloc[0], law.cdf(self.plug_in(res))
        found = {"UTL": law.cdf(utl) > LEVEL, "Plug-in UTL": plug_in[0] > LEVEL, "Infinite UTL": np.isinf(utl)}
        if number >= PREDICTED:
            return found
        one, several = (law.cdf(res.upper_limit(row, "prediction", k=k).iloc[0]) ** k for k in (1, FUTURE))
        return {**found, "UPL": one, "Plug-in UPL": plug_in[1], f"UPL, k = {FUTURE}": several}


CELLS = [
    *(Cell(population, n, share) for population in ("lognormal", "gamma") for n in (20, 50) for share in (0.0, 0.5)),
    Cell("normal", 20, 0.5),
    *(Cell("lognormal", n, share, trend=True) for n, share in ((20, 0.25), (20, 0.5), (50, 0.5))),
    Cell("lognormal", 20, 0.5, lmbda=0),
]

"""The designs of the calibration study: how each sample is drawn, how it is fitted, and what is true."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import special, stats

import bctid

REF = 1.0  # the median of x
CORRELATION = 0.3  # within a cluster: of log x, of z and of the normal scores of the errors
TIME = 0.3  # of the Cox survival probability
SIZES = (50, 200, 2000)


@dataclass(frozen=True)
class Cell:
    """eta = intercept + slope * (x - 1) + z_slope * z, with log x and z normal.

    The true power is 1, so that one fit gives both coverage and size. Fitting x**k instead divides the power and its
    limits by k and changes nothing else, so the figures hold for any power but 0.
    """

    name: str
    model: str
    slope: float
    intercept: float = 0.0
    n: int = 200
    errors: str = "plain"  # or "unequal" or "clustered"
    cluster_size: int = 5
    lmbda: float | None = None
    limits: tuple[float, ...] = ()  # of detection, as distances from the intercept; each row has one at random
    sigma: float = 1.0
    z_slope: float = 0.5
    spread: float = 0.35  # sd(log x)
    bounded: bool = False  # log x is uniform instead of normal
    cut: float = 6.0  # normal errors end at so many sigma
    hard: bool = False
    with_mean: bool = field(default=True, repr=False)  # its profile is slow where few values are detected

    @property
    def at(self):
        """The 90th percentile of x."""
        return float(np.exp(self.spread * self._shaped(special.ndtri(0.9))))

    @property
    def row(self):
        """Where predictions are made."""
        return {"x": [self.at], "z": [0.0]}

    def _shaped(self, normal):
        return np.sqrt(12) * (special.ndtr(normal) - 0.5) if self.bounded else normal

    def eta(self, x, z):
        return self.intercept + self.slope * (x - 1) + self.z_slope * z

    def median(self, eta):
        """Of a normal response. Beyond the transformation's range, which is too rare to matter, it is held inside."""
        if self.lmbda is None:
            return eta
        return np.maximum(1 + self.lmbda * eta, 1e-3) ** (1 / self.lmbda)

    def mean(self, eta):
        """For Cox, the survival probability."""
        if self.model == "ols":
            errors = self.cut * (np.arange(400) - 199.5) / 200
            return np.average(self.median(eta + self.sigma * errors), weights=np.exp(-(errors**2) / 2))
        return {"logit": special.expit(eta), "poisson": np.exp(eta), "phreg": np.exp(-TIME * np.exp(eta))}[self.model]

    def effect(self, z):
        if self.model == "ols":
            return np.mean(self.median(self.eta(self.at, z)) - self.median(self.eta(REF, z)))
        return np.exp(self.eta(self.at, 0) - self.eta(REF, 0))

    def draw(self, rng):
        """Clusters are joined by a normal copula, so that the model holds for each row."""
        group = np.arange(self.n) // self.cluster_size
        normal = rng.standard_normal((3, self.n))
        if self.errors == "clustered":
            shared = rng.standard_normal((3, group[-1] + 1))[:, group]
            normal = np.sqrt(1 - CORRELATION) * normal + np.sqrt(CORRELATION) * shared
        u, z, error = normal
        x, unequal = np.exp(self.spread * self._shaped(u)), self.errors == "unequal"
        eta, data = self.eta(x, z), {"x": x, "z": z, "group": group}
        if self.model == "ols":
            error = special.ndtri(0.5 + (special.ndtr(error) - 0.5) * (1 - 2 * special.ndtr(-self.cut)))
            y = self.median(eta + self.sigma * error * (np.exp(0.3 * u) if unequal else 1))
            if self.limits:
                limit = self.median(self.intercept + rng.choice(self.limits, self.n))
                data["below"], y = y < limit, np.maximum(y, limit)
        elif self.model == "logit":
            y = 1.0 * (special.ndtr(error) < special.expit(eta))
        elif self.model == "poisson":
            mean = np.exp(eta) * (rng.gamma(5, 1 / 5, self.n) if unequal else 1)
            y = stats.poisson.ppf(special.ndtr(error), mean) if self.errors == "clustered" else rng.poisson(mean)
        else:
            event, end = -special.log_ndtr(error) / np.exp(eta), rng.exponential(4, self.n)
            data["status"], y = event <= end, np.minimum(event, end)
        if self.weighted:
            data["weight"] = rng.choice([1.0, 3.0], self.n)
        return pd.DataFrame({**data, "y": y})

    @property
    def weighted(self):
        """A binary outcome or a hazard has no variance of its own, so sampling weights make the scores unequal."""
        return self.errors == "unequal" and self.model in ("logit", "phreg")

    @property
    def cov_type(self):
        unequal = "HC1" if self.model == "phreg" else "HC3"
        return {"plain": "nonrobust", "unequal": unequal, "clustered": "cluster"}[self.errors]

    def fit(self, data, power=None, lmbda=None):
        response = "cens(y, left=below)" if self.limits else "y"
        if self.lmbda is not None:
            response = f"bc({response}, lmbda={lmbda})"
        arguments = {"status": "status"} if self.model == "phreg" else {}
        if self.weighted:
            arguments["prob_weights"] = "weight"
        model = getattr(bctid, self.model)(f"{response} ~ bt(x, power={power}) + z", data, **arguments)
        return model.fit(cov_type=self.cov_type, cov_kwds={"groups": "group"} if self.errors == "clustered" else None)


_OLS, _LOGIT = Cell("ols", "ols", 3.0), Cell("logit", "logit", 15.0, -0.5, spread=0.1, bounded=True)
_PLAIN = [_OLS, _LOGIT, Cell("poisson", "poisson", 1.2, 1.0), Cell("phreg", "phreg", 3.0)]
_BOX_COX = Cell("bc", "ols", 3.0, 4.0, lmbda=0.25, sigma=0.7)
_DESIGNS = [
    *_PLAIN,
    _BOX_COX,
    replace(_BOX_COX, name="bc-censored", limits=(-1.2, -0.5)),
    *(replace(c, name=f"{c.name}-{errors}", errors=errors) for errors in ("unequal", "clustered") for c in _PLAIN),
]
# Where the methods are expected to break down. These have no target, and they place the product's warnings.
_HARD = [
    *(replace(_OLS, name=f"ols-slope-{slope}", slope=slope) for slope in (0.8, 0.4, 0.15)),
    replace(_LOGIT, name="logit-slope-4", slope=4.0),
    *(replace(_OLS, name="ols-tiny", n=n, sigma=0.2) for n in (10, 20)),
    replace(_BOX_COX, name="bc-tiny", n=12, sigma=0.2),
    replace(_BOX_COX, name="bc-censored-80%", n=50, limits=(1.3,), with_mean=False),
    replace(_OLS, name="ols-5-clusters", errors="clustered", cluster_size=40),
    Cell("bc-negative", "ols", 0.8, -0.2, lmbda=-0.5, sigma=0.45, z_slope=0.02, bounded=True, cut=3.0),
]
CELLS = [replace(cell, n=n) for cell in _DESIGNS for n in SIZES] + [replace(cell, hard=True) for cell in _HARD]

"""How smooths' bands cover and their tests reject, as Markdown: python -m tests.benchmarks.smooths."""

import argparse
import fnmatch
import warnings
import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import bctid
from bctid._inference.smooths import curve_test

CURVES = {
    "wave": lambda x: np.sin(2 * np.pi * x),
    "peak": lambda x: 2 * np.exp(-(((x - 0.3) / 0.12) ** 2)),
    "bend": lambda x: 2 * (x - 0.3) ** 2,
    "line": lambda x: x,
    "log": lambda x: 0.7 * np.log(x),
}


class Cell(NamedTuple):
    model: str
    curve: str
    n: int
    skewed: bool = False
    options: str = ""

    @property
    def name(self):
        return f"{self.model}-{self.curve}{'-skewed' if self.skewed else ''}{'-auto' if self.options else ''}/{self.n}"


CELLS = [
    Cell("ols", "wave", 50),
    *(Cell("ols", curve, 200) for curve in ("wave", "peak", "bend", "line")),
    Cell("ols", "wave", 5000),
    Cell("ols", "log", 200, True),
    Cell("ols", "log", 200, True, ", power='auto'"),
    *(
        Cell(model, "wave", 400)
        for model in ("bc", "censored", "HC3", "cluster", "logit", "poisson", "cox", "weibull", "lms")
    ),
]


def draw(cell, rng):
    """The data, with a curve in x, a straight line in z, and no effect of u or w."""
    n = cell.n
    x = rng.lognormal(-1, 0.8, n) if cell.skewed else rng.uniform(size=n)
    d = pd.DataFrame({"x": x, "z": rng.uniform(size=n), "u": rng.uniform(size=n), "id": np.arange(n) // 5})
    d["w"] = d.x + 0.3 * rng.normal(size=n)
    eta, noise = CURVES[cell.curve](x) + d.z, 0.5 * rng.normal(size=n)
    if cell.model == "HC3":
        noise *= 0.4 + 0.8 * (d.u + d.x)
    if cell.model == "cluster":
        noise = 0.8 * noise + 0.3 * rng.normal(size=n)[d.id]
    d["y"], d["positive"] = eta + noise, np.exp(0.3 * (eta + noise))
    d["nd"], d["seen"] = d.positive < 0.95, d.positive.clip(lower=0.95)
    d["case"], d["count"] = (rng.uniform(size=n) < special.expit(eta)) * 1, rng.poisson(np.exp(eta))
    failure, end = rng.exponential(np.exp(-eta if cell.model == "cox" else eta)), rng.exponential(4, n)
    d["time"], d["status"] = np.minimum(failure, end), failure < end
    return d


def fit(cell, d):
    right = f" ~ s(x{cell.options}) + s(z{cell.options}) + s(u{cell.options}) + w"
    if cell.model in ("ols", "HC3", "cluster"):
        groups = {"groups": "id"} if cell.model == "cluster" else None
        return bctid.ols(f"y{right}", d).fit(cov_type=cell.model.replace("ols", "nonrobust"), cov_kwds=groups)
    function, left, arguments = {
        "bc": (bctid.ols, "bc(positive)", {}),
        "censored": (bctid.ols, "bc(cens(seen, left=nd))", {}),
        "logit": (bctid.logit, "case", {}),
        "poisson": (bctid.poisson, "count", {}),
        "cox": (bctid.phreg, "time", {"status": "status"}),
        "weibull": (bctid.survreg, "time", {"status": "status"}),
        "lms": (bctid.lms, "positive", {"sigma": "~ s(x)"}),
    }[cell.model]
    return function(left + right, d, **arguments).fit()


def measure(cell, number):
    d = draw(cell, np.random.default_rng([zlib.crc32(cell.name.encode()), number]))
    result = fit(cell, d)
    if not result.converged:
        return {"Failed": True}
    x = d.x.quantile(np.linspace(0.01, 0.99, 50)).to_numpy()
    curve, ref = CURVES[cell.curve], float(d.x.median())
    if cell.model == "cox":
        band, truth = result.effect("x", x, ref), np.exp(curve(x) - curve(ref))
        lower, upper = band["lower"], band["upper"]
    else:
        new, is_logged = {"x": x, "z": 0.5, "u": 0.5, "w": 0.5}, cell.model in ("bc", "censored", "lms")
        lower, upper = result.get_prediction(new, which="median" if is_logged else "linear").conf_int().T
        truth = np.exp(0.3 * (curve(x) + 0.5)) if is_logged else curve(x) + 0.5
    return {
        "Failed": False,
        "Band": ((lower <= truth) & (truth <= upper)).mean(),
        "No effect": curve_test(result._fit, "s(u)", straight=False).pvalue < 0.05,
        "Straight": curve_test(result._fit, "s(z)", straight=True).pvalue < 0.05,
        "Beside": result.pvalues["w"] < 0.05,
    }


def measure_chart(n, dist, number):
    """A growth chart of data from the Box-Cox t distribution, whose median has a peak in infancy."""
    rng = np.random.default_rng([n, number])

    def law(age):
        t = np.sqrt(age)
        return bctid.bct(15 + 2.5 * np.exp(-(((t - 0.9) / 0.5) ** 2)) + 0.02 * age**2, 0.08 + 0.002 * age, -0.3 * t, 12)

    age = 18 * rng.uniform(size=n) ** 2
    chart = bctid.growth_chart("y", "age", {"age": age, "y": law(age).rvs(random_state=rng)}, dist=dist)
    if not chart.converged:
        return {"Failed": True}
    grid, found = np.quantile(age, np.linspace(0.01, 0.99, 50)), {"Failed": False}
    for title, q in (("Median", 0.5), ("97th", 0.97)):
        lower, upper = chart.get_prediction({"age": grid}, which="quantile", q=q).conf_int().T
        found[title] = ((lower <= law(grid).ppf(q)) & (law(grid).ppf(q) <= upper)).mean()
    found["Q"] = (chart.q_stats("age").loc["pvalue"].dropna() < 0.05).mean()
    return {**found, "Warned": any(each.code == "off_by_range" for each in chart._fit.diagnostics)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", nargs="*", default=["*"], help="patterns of name/n, such as 'ols-*' or 'chart-*'")
    parser.add_argument("--samples", type=int, default=300, help="a tenth as many for a growth chart")
    options = parser.parse_args()
    warnings.simplefilter("ignore", bctid.BctidWarning)
    smooths = {cell.name: map(lambda i, cell=cell: measure(cell, i), range(options.samples)) for cell in CELLS}
    charts = {
        f"chart-{dist}/{n}": map(lambda i, n=n, dist=dist: measure_chart(n, dist, i), range(options.samples // 10))
        for n, dist in [(2000, "bct")]
    }
    for cells, columns in (
        (smooths, ["Failed", "Band", "No effect", "Straight", "Beside"]),
        (charts, ["Failed", "Median", "97th", "Q", "Warned"]),
    ):
        print(f"| Cell | n | {' | '.join(columns)} |\n|---|" + "--:|" * (len(columns) + 1))
        for name in (name for name in cells if any(fnmatch.fnmatch(name, each) for each in options.cells)):
            rates = pd.DataFrame(list(cells[name]), dtype=float).mean()
            print(f"| {' | '.join([*name.split('/'), *(f'{100 * rates[c]:.1f}' for c in columns)])} |", flush=True)
        print()


if __name__ == "__main__":
    main()

"""Coverage of upper_limit, of exceedance limits, and of lambda's limits under unequal variance.

    python tests/benchmarks/normal_limits.py limits [replicates]
    python tests/benchmarks/normal_limits.py sigma [replicates]

A prediction limit is scored by the true probability below it, which has far less noise than a drawn future value.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import bctid

LEVEL, FUTURE = 0.95, 4
# The true lambda, then the mean and the standard deviation on its scale.
POPULATIONS = {"lognormal": (0.0, 1.0, 1.0), "cube root": (1 / 3, 3.0, 1.5)}
CELLS = [("lognormal", n, share) for n in (20, 50) for share in (0.0, 0.5)] + [
    ("cube root", 20, 0.5),
    ("cube root", 50, 0.25),
]


def one_sample(rng, population, n, share):
    """Whether each limit covered, or for a prediction limit the probability that it will."""
    lmbda, mean, sd = POPULATIONS[population]
    y = special.inv_boxcox(np.maximum(rng.normal(mean, sd, n), mean - 3.9 * sd), lmbda)
    limit = special.inv_boxcox(mean + sd * special.ndtri(share), lmbda) if share else 0.0
    data = pd.DataFrame({"y": np.maximum(y, limit), "nd": y < limit})
    formula = "bc(cens(y, left=nd){}) ~ 1" if share else "bc(y{}) ~ 1"
    res, row = bctid.ols(formula.format(""), data).fit(), data[:1]
    if not res.converged:
        return {"failed": 1.0}

    def below(value):
        return special.ndtr((special.boxcox(value, lmbda) - mean) / sd)

    tolerance = res.upper_limit(row, "tolerance").iloc[0]
    # The plug-in limits take the estimated lambda as known, and maximum likelihood's sigma as a sample's.
    sigma, centre = np.sqrt(res.scale), res.params["Intercept"]
    plug_in = centre + sigma * np.array(
        [
            stats.nct.ppf(LEVEL, n - 1, special.ndtri(LEVEL) * n**0.5) / n**0.5,
            stats.t.ppf(LEVEL, n - 1) * (1 + 1 / n) ** 0.5,
        ]
    )
    plug_in = np.nan_to_num(special.inv_boxcox(plug_in, res.lmbda), nan=np.inf, posinf=np.inf)
    high = special.inv_boxcox(mean + sd * special.ndtri(0.9), lmbda)
    exceedance = res.get_prediction(row, which="exceedance", value=high).conf_int(alpha=0.1)[0, 1]
    return {
        "failed": 0.0,
        "tolerance": below(tolerance) > LEVEL,
        "plug-in tolerance": below(plug_in[0]) > LEVEL,
        "infinite": np.isinf(tolerance),
        "prediction": below(res.upper_limit(row, "prediction").iloc[0]),
        "plug-in prediction": below(plug_in[1]),
        f"k={FUTURE}": below(res.upper_limit(row, "prediction", k=FUTURE).iloc[0]) ** FUTURE,
        "exceedance": exceedance > 0.1,
    }


def unequal_variance(rng, n):
    """Whether lambda's 95% limits covered 0.25, where sigma rises with x."""
    x = rng.uniform(0, 2, n)
    z = 6 + 2 * x + 0.4 * np.exp(0.6 * x) * rng.normal(size=n)
    data, found = pd.DataFrame({"x": x, "y": special.inv_boxcox(z, 0.25)}), {}
    for name, sigma in (("with", "~ x"), ("without", None)):
        res = bctid.ols("bc(y) ~ x", data, sigma=sigma).fit()
        lower, upper = res.conf_int().loc["lambda"]
        found[f"{name}: lambda"] = res.lmbda / 100
        found[f"{name}: Wald"] = lower < 0.25 < upper
        found[f"{name}: profile"] = res.lambda_tests([0.25]).pvalue.iloc[0] > 0.05
    found["noted"] = any(each.code == "unequal_variance" for each in res._fit.diagnostics)
    return found


def main(study, replicates=1000):
    warnings.simplefilter("ignore")
    run, cells = {"limits": (one_sample, CELLS), "sigma": (unequal_variance, [(100,), (400,)])}[study]
    for seed, cell in enumerate(cells):
        rng, found = np.random.default_rng(seed), []
        for _ in range(int(replicates)):
            try:
                found.append(run(rng, *cell))
            except ValueError:  # too few detected values
                found.append({"failed": 1.0})
        print(cell, (100 * pd.DataFrame(found, dtype=float).mean()).round(2).to_dict(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

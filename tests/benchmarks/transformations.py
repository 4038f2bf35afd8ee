"""Coverage of 95% limits under unequal variance, yj(), shared powers and products: docs/calibration-transformations.md.

From the repository's root: python -m tests.benchmarks.transformations [SAMPLES]
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

import bctid

LAMBDA = 0.25
CUT = stats.chi2.ppf(0.95, 1) / 2


def covers(limits, truth):
    lower, upper = np.ravel(limits)
    return lower < truth < upper


def judged(fit, name, truth):
    """A profile interval covers when the profile at the truth is above the cut-off."""
    return {
        "Converged": fit.converged,
        "Estimate": fit.params[name],
        "Wald": covers(fit.conf_int().loc[name], truth),
        "Profile": fit.llf - fit.profile(name, [truth]).iloc[0] < CUT,
    }


def unequal(rng, n, slope, sigma, censored=False):
    x = rng.uniform(0, 2, n)
    y = special.inv_boxcox(6 + 2 * x + 0.4 * np.exp(slope * x) * rng.normal(size=n), LAMBDA)
    data = pd.DataFrame({"x": x, "y": y.clip(55 if censored else 0), "low": y < 55})
    fit = bctid.ols(f"bc({'cens(y, left=low)' if censored else 'y'}) ~ x", data, sigma=sigma).fit()
    noted = any(each.code == "unequal_variance" for each in fit._fit.diagnostics)
    return {**judged(fit, "lambda", LAMBDA), "Noted": noted}


def any_sign(rng, n, response):
    def inverse(z):
        if response.startswith("bc"):
            return np.sign(1 + z / 2) * (1 + z / 2) ** 2
        return np.where(z > 0, (1 + np.abs(z) / 2) ** 2 - 1, 1 - (1 + 1.5 * np.abs(z)) ** (1 / 1.5))

    x = rng.uniform(0, 2, n)
    fit = bctid.ols(f"{response} ~ x", {"x": x, "y": inverse(2 * x - 2 + rng.normal(size=n))}).fit()
    limits = fit.get_prediction({"x": [1.8]}).conf_int()
    return {**judged(fit, "lambda", 0.5), "Median": covers(limits, inverse(1.6))}


def two_covariates(rng, n, formula, name, median):
    x, z = rng.lognormal(0, 0.5, (2, n))
    errors = rng.normal(0, 0.3, n)
    y = (np.sqrt(median(x, z)) + errors) ** 2 if formula.startswith("bc") else median(x, z) + errors
    fit = bctid.ols(formula, {"x": x, "z": z, "y": y}).fit()
    limits = fit.get_prediction({"x": [1.8], "z": [1.0]}).conf_int()
    return {**judged(fit, name, 0.5), "Median": covers(limits, median(1.8, 1.0))}


def _sum(x, z):
    return 2 * np.sqrt(x) + 2 * np.sqrt(z)


_POWERS = [
    ("y ~ bt(x, power='p') + bt(z, power='p')", "p", _sum),
    ("bc(y) ~ bt(x, power='lambda') + bt(z, power='lambda')", "lambda", lambda x, z: _sum(x, z) ** 2),
    ("y ~ bt(x):bt(z)", "bt(x).power", lambda x, z: 1 + 2 * np.sqrt(x) * z),
    ("y ~ bt(x) * bt(z)", "bt(x).power", lambda x, z: np.sqrt(x) + z + 2 * np.sqrt(x) * z),
]
CELLS = {
    **{
        (f"{spread} variance{', censored' if censored else ''}, `sigma={sigma!r}`", n): partial(
            unequal, slope=0.6 if spread == "unequal" else 0.0, sigma=sigma, censored=censored
        )
        for spread, censored, n, sigma in (
            ("unequal", False, 200, None),
            ("unequal", False, 200, "~ x"),
            ("unequal", False, 2000, None),
            ("unequal", False, 2000, "~ x"),
            ("unequal", False, 50, "~ x"),
            ("unequal", True, 200, "~ x"),
            ("equal", False, 200, None),
        )
    },
    **{(f"`{left} ~ x`", 200): partial(any_sign, response=left) for left in ("yj(y)", "bc(y, signed=True)")},
    **{(f"`{text}`", 200): partial(two_covariates, formula=text, name=name, median=f) for text, name, f in _POWERS},
}


def main(samples=1000):
    warnings.simplefilter("ignore", bctid.BctidWarning)
    columns = ["Converged", "Wald", "Profile", "Median", "Noted"]
    print(f"| Cell | n | Estimate | {' | '.join(columns)} |\n|---|{'--:|' * (len(columns) + 2)}")
    for (label, n), run in CELLS.items():
        found = pd.DataFrame([run(np.random.default_rng([n, seed]), n) for seed in range(int(samples))], dtype=float)
        shares = [f"{100 * found[column].mean():.1f}" if column in found else "" for column in columns]
        print(f"| {label} | {n} | {found.Estimate.median():.2f} | {' | '.join(shares)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

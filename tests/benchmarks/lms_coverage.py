"""Coverage of 95% intervals for mu's coefficients under bcpe. Prints a table of docs/calibration-smooths.md."""

import warnings

import numpy as np

import bctid

TAUS, SAMPLES, TRUTH = (1.7, 1.3, 1, 0.85, 0.7, 0.55), 120, np.array([0.0, 1.0])


def covers(n, tau, seed, cov_type):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n)
    data = {"x": x, "y": bctid.bcpe.rvs(np.exp(x), 0.1, -0.5, tau, random_state=rng)}
    limits = bctid.lms("y ~ x", data, dist="bcpe").fit(cov_type=cov_type).conf_int().to_numpy()[:2]
    return (limits[:, 0] < TRUTH) & (limits[:, 1] > TRUTH)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bctid.BctidWarning)
    print("| True τ |", " | ".join(map(str, TAUS)), "|")
    for n, cov_type in ((200, "nonrobust"), (200, "oim"), (1000, "nonrobust")):
        shares = (np.mean([covers(n, tau, seed, cov_type) for seed in range(SAMPLES)]) for tau in TAUS)
        print(f"| {n} rows, {cov_type} |", " | ".join(f"{share:.0%}" for share in shares), "|")

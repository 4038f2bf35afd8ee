"""Where a fit of a Box-Cox distribution starts, and what it means if it finds no peak."""

from __future__ import annotations

import numpy as np

from .._likelihoods.lms import BoxCoxLikelihood
from .._maths.symmetric import PowerExponential, Student
from .._types import Array
from .objective import Box, Objective
from .start import initial_point


def warmed(objective: Objective, box: Box) -> Objective:
    """The objective, set to start from a lognormal fit whose spread follows the residuals of log(y)."""
    likelihood = objective.likelihood
    assert isinstance(likelihood, BoxCoxLikelihood)
    size = np.abs(likelihood.log_y - objective.eta(initial_point(objective, box))[0])
    guess = np.column_stack(likelihood.start()[0])
    guess[:, 1] = np.log(size + 0.2 * np.median(size) + 1e-3 * size.mean() + 1e-300) + 0.3
    return Objective(objective.predictors, likelihood.replace(guess=guess))


def explain_runaway(objective: Objective, theta: Array) -> str | None:
    """Why a fit that ended at theta has no peak, and the remedy; None if the distribution is not the cause."""
    assert isinstance(objective.likelihood, BoxCoxLikelihood)
    law, eta = objective.likelihood.law, objective.eta(theta)

    def where(rows: Array) -> str:
        return "" if rows.all() else f" in {rows.sum()} of {len(rows)} rows"

    if isinstance(law, PowerExponential) and (spiked := eta[3] < np.log(0.2)).any():
        return (
            f"tau runs to 0{where(spiked)}: the density becomes a spike on tied or exactly fitted values. "
            "Use bccg or bct, or fewer terms."
        )
    if (exact := eta[1] < -25).any():
        return f"sigma runs to 0{where(exact)}: the values there are tied or fitted exactly. Use fewer terms."
    if isinstance(law, PowerExponential) and (flat := eta[3] > np.log(100)).any():
        return (
            f"tau runs to infinity{where(flat)}: the data end as abruptly as a uniform distribution, which is "
            "common in small samples. Use bccg" + ("." if flat.all() else ", or a simpler formula for tau.")
        )
    with np.errstate(divide="ignore"):
        cut = eta[1] + np.log(np.abs(eta[2])) > np.log(30)
    if cut.any():
        return (
            f"sigma * nu runs to infinity{where(cut)}: the data look like half of a symmetric distribution, whose "
            "centre mu cannot be estimated. Hold nu fixed (0 gives a log-symmetric distribution), or use fewer terms."
        )
    if isinstance(law, Student) and (normal := eta[3] > np.log(1e6)).any():
        return f"tau runs to infinity{where(normal)}: the tails are no heavier than the normal's. " + (
            "The data ask for bccg, which this fit equals; bcpe allows lighter tails."
            if normal.all()
            else "Use a simpler formula for tau, or bccg; bcpe allows lighter tails."
        )
    return None

"""A fit whose parameters the user has set."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._engine.newton import Peak, Status
from .._engine.search import Solution
from .._warnings import Diagnostic, Severity
from .fit import Fit

_GIVEN = Diagnostic(
    "given_params",
    Severity.FAILURE,
    "The parameters were set by initialize(), so they have no errors, limits or tests. Fit the model again for those.",
)


def with_given_params(fit: Fit, params: Any) -> Fit:
    """It predicts at `params`, and counts as a failed fit, so that no report takes them for a peak."""
    moved, unknown = fit.at(params), np.full_like(fit.estimate.cov, np.nan)
    estimate = replace(
        moved.estimate,
        theta_cov=np.full_like(fit.estimate.theta_cov, np.nan),
        cov=unknown,
        joint_cov=unknown,
        llf=np.nan,
        restricted_llf=None,
        converged=False,
        iterations=0,
    )
    notes = (each for each in fit.diagnostics if each.severity in (Severity.DATA, Severity.NOTE))
    search = None
    if fit.has_data:
        search = Solution(Peak(moved.theta, fit.family.evaluate(fit.problem, moved.theta), Status.STALLED, 0))
        estimate = replace(estimate, dispersion=fit.family.dispersion(fit.problem, search.peak))
    return replace(moved, estimate=estimate, search=search, diagnostics=(_GIVEN, *notes))

"""The test of proportional hazards, which the family carries out."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .._fit.fit import Fit
from .._warnings import ConvergenceWarning, warn


def test_hazards(fit: Fit, transform: Any = "km") -> pd.DataFrame:
    """Test that each term's hazard ratio is constant in time, in a Cox model, as R's `cox.zph` does.

    It is the score test against coefficients that are linear in a function of time. Every power is estimated under
    both hypotheses, so a `bt()` term is tested for a change in its size, and not in its shape. With a robust
    covariance or probability weights, the score's variance is the matching sandwich. It is raised where the rows'
    own scores vary less than the model expects, which a skewed covariate often makes them do by chance.

    Parameters
    ----------
    transform : {"km", "rank", "identity", "log"} or callable
        That function: one minus the Kaplan-Meier curve of all the rows, the time's rank, the time, its logarithm, or
        your own function of an array of times.

    Returns
    -------
    pandas.DataFrame
        A row for each term and then ``"global"``, with the chi-square `statistic`, its `df` and `pvalue`. A small
        p-value is evidence against proportional hazards, and `plot_diagnostics` then shows how the effect changes.
    """
    if (check := fit.family.check_hazards(fit, transform)) is None:
        raise ValueError(
            f"test_hazards needs the risk sets of a Cox model, which this {fit.family.title} model does not have. For "
            "times to an event, fit the same formula with phreg."
        )
    if not fit.converged:
        warn("The fit did not converge, so these tests are not reliable.", ConvergenceWarning)
    return check.tests

"""Binomial responses as cases and controls, for their concordance with the predictor."""

from __future__ import annotations

import numpy as np
from statsmodels.genmod import families

from ..._data.columns import require
from ..._fit.checks import Outcomes
from ..._rows.rows import Rows
from ..._types import Array


def binary_outcomes(link: families.links.Link, rows: Rows, y: Array, eta: Array) -> Outcomes:
    """A row gives its successes as one outcome and its failures as another, all at one time."""
    name, trials = rows.specification.response.label, rows.arguments.get("var_weights")
    if y.ndim == 1 and trials is None:
        remedy = "For proportions give their numbers of trials as var_weights=, or write successes + failures."
        require((y == 0) | (y == 1), y, rows.index, f"For a concordance the response {name} must be 0 or 1", remedy)
    counts = (y if y.ndim == 2 else np.column_stack((y, 1 - y))) * (1.0 if trials is None else trials[:, None])
    problem = f"The successes and failures of {name} must be finite and not negative"
    require(np.isfinite(counts) & (counts >= 0), counts, rows.index, problem, "Correct those rows.")
    row, side = np.nonzero(counts)
    risk = eta * np.sign(link.deriv(np.array([0.5])))  # the means themselves would round to ties near 0 and 1
    return Outcomes(row, risk[row], np.zeros(len(row)), side == 0, counts=counts[row, side])

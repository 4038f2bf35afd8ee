"""A first point at which the likelihood is finite."""

from __future__ import annotations

import numpy as np

from .._maths.linalg import solve_uphill
from .._types import Array
from .objective import Box, Objective

_RIDGE = 1e-3  # leaves a smooth about six degrees of freedom


def initial_point(objective: Objective, box: Box) -> Array:
    """Regress the likelihood's rough predictors on the columns, at mild shapes."""
    objective, theta = objective.subsample, np.zeros(objective.size)
    for power in objective.powers:
        mild = (np.arange(power.degree) - (power.degree - 1) / 2 + 0.2) * min(1.0, 3 / power.term.basis.reach)
        theta[power.shapes] = power.starts[0] if power.starts and not box.free[power.shapes].any() else mild
    with np.errstate(all="ignore"):
        targets, theta[objective.extras] = objective.likelihood.start()
    theta = objective.confine(theta, box)

    # The second candidate aims at a constant predictor, which is inside the domain of links such as the inverse.
    candidates = np.array([theta, theta])
    weights = objective.likelihood.weights
    for predictor, span, target in zip(objective.predictors, objective.spans, targets, strict=True):
        free = (box.free & objective.is_coefficient)[span]
        gram, right = np.zeros((free.sum(),) * 2), np.zeros((free.sum(), 2))
        level = np.average(target if predictor.offset is None else target - predictor.offset, weights=weights)
        for rows in objective.blocks():
            eta, jacobian, _ = predictor.linearise(theta[span], rows, shapes=False)
            jacobian = jacobian[free]
            weighted = jacobian if weights is None else jacobian * weights[rows]
            flat = level - eta if predictor.offset is None else level - eta + predictor.offset[rows]
            gram += weighted @ jacobian.T
            right += weighted @ np.column_stack((target[rows] - eta, flat))
        if objective.penalty is not None:  # whose own weights are not in the units of this regression
            shrunk = np.flatnonzero(objective.penalty[span][free])
            gram[shrunk, shrunk] += _RIDGE * gram[shrunk, shrunk].max(initial=0.0)
        candidates[:, span][:, free] = solve_uphill(gram, right).T
    if objective.likelihood.quadratic:
        return candidates[0]
    return max(candidates, key=lambda candidate: objective.evaluate(candidate, shapes=False).value)

"""Land's exact upper limit for a lognormal mean, which regulators ask for.

Let x be a row's estimated log median less a trial log mean, in units in which its variance is sigma**2. With
R**2 = x**2 + RSS held, the angle arcsin(x / R) has a density that is free of sigma, and that gives an exact test.
"""

from __future__ import annotations

import math

import numpy as np

from ..._fit.fit import Fit
from ..._prediction import delta
from ..._rows.rows import Rows
from ..._types import Array
from .pivots import solve_rising
from .response import is_transformed, lmbda, response_scale

_NODES, _MASSES = np.polynomial.legendre.leggauss(96)
_REACH = 30.0  # widths of the angle's density, whose tail can be exponential


def is_lognormal_regression(fit: Fit) -> bool:
    """Whether log y follows a linear model that was fitted by plain least squares."""
    structure, response = fit.structure, fit.structure.specification.response
    is_linear = not (structure.extras or structure.terms or structure.smooths or len(structure.layouts) > 1)
    is_logged = is_transformed(fit) and lmbda(fit) == 0 and response.transform.floor > -math.inf
    is_plain = not fit.robust and "weights" not in structure.specification.argument_columns
    return is_linear and is_logged and is_plain and fit.converged and fit.estimate.dispersion > 1e-20


def upper_limits(fit: Fit, rows: Rows, confidence: float) -> Array:
    median, unit, df = delta.linearise(fit, "median", rows), response_scale(fit).spread, fit.df_resid
    sigma = unit * math.sqrt(fit.estimate.dispersion)
    error = np.maximum(unit * median.link_se(delta.covariance(fit)), 1e-9 * sigma)

    def covers(above: Array) -> Array:
        """The confidence that the log mean is less than this far above the log median."""
        x = -above * sigma / error
        radius = np.sqrt(x**2 + df * sigma**2)
        return _share_above(np.arcsin(x / radius), 0.5 * radius * sigma / error, df)

    start, step = np.full(len(error), sigma**2 / 2), np.hypot(error, sigma**2 / math.sqrt(2 * df))
    with np.errstate(over="ignore"):
        return median.moved(solve_rising(covers, confidence, start, step) / unit)


def _share_above(angle: Array, tilt: Array, df: float) -> Array:
    """Under the density cos(a)**(df - 1) * exp(-tilt * sin(a)), between -pi / 2 and pi / 2."""
    mode = -np.arcsin(2 * tilt / (df - 1 + np.hypot(df - 1, 2 * tilt)))
    width = _REACH / np.sqrt(df - 1 + tilt)
    low, high = np.maximum(mode - width, -math.pi / 2), np.minimum(mode + width, math.pi / 2)
    edges = np.array([low, np.clip(angle, low, high), high])
    halves = np.diff(edges, axis=0)[..., None] / 2
    at = edges[:2, :, None] + halves * (1 + _NODES)
    heights = (df - 1) * np.log(np.cos(at)) - tilt[:, None] * np.sin(at)
    below, above = (np.exp(heights - heights.max(axis=(0, 2))[:, None]) * halves) @ _MASSES
    return above / (below + above)

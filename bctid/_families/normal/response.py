"""A fitted normal response on the engine's scale: its shape, its sigma and its fitted rows."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._data.columns import require
from ..._fit.fit import Fit, lasting
from ..._prediction import delta
from ..._prediction.predictors import extras, predictor_values
from ..._responses.mapping import ResponseMap
from ..._responses.transform import ResponseScale
from ..._rows.partitions import summed
from ..._rows.rows import Rows, fitted_rows
from ..._types import Array
from .censored import representative
from .residual_law import residual_law

_GRAIN = 2.0**-12  # of a sigma, to which the residuals of partitions are rounded so that their law stays small


def response_map(fit: Fit) -> ResponseMap:
    assert fit.structure.response is not None
    return fit.structure.response


def response_scale(fit: Fit) -> ResponseScale:
    return response_map(fit).scale


def is_censored(fit: Fit) -> bool:
    return fit.structure.specification.response.censored


def is_transformed(fit: Fit) -> bool:
    return not fit.structure.specification.response.transform.is_identity


def lmbda(fit: Fit) -> float:
    """Estimated or fixed; 1 with no transformation."""
    fixed = fit.structure.specification.response.transform.lmbda
    return float(fit.estimate.params[fit.structure.names.index("lambda")]) if fixed is None else fixed


def shape(fit: Fit, extra: Array | None = None) -> float:
    """q at these extras, or at the estimates."""
    q = response_map(fit).q
    return float((extras(fit) if extra is None else extra)[0]) if q is None else q


def heavy_tail(fit: Fit) -> tuple[int, float]:
    """The side on which y grows fastest with its transformation, and the power that this is there."""
    return response_scale(fit).heavy_tail(lmbda(fit))


def reported_unit(fit: Fit) -> float:
    """The factor that takes the engine's scale to the one on which coefficients are reported."""
    return float(fit.structure.reporting.response_units(fit.theta)[0])


def predicts_sigma(fit: Fit) -> bool:
    """Whether log sigma is a second predictor."""
    return len(fit.structure.layouts) > 1


def row_sigma(eta: Sequence[Array], extra: Array, rows: Rows) -> Array | float:
    """Each row's standard deviation. Log sigma is the second predictor, or if there is none the last extra."""
    return (np.exp(eta[1]) if len(eta) > 1 else math.exp(extra[-1])) * relative_sigma(rows)


def centre_and_sigma(fit: Fit, rows: Rows) -> tuple[Array, Array | float]:
    """Each row's normal distribution at the estimates, on the engine's scale."""
    eta = predictor_values(fit, "linear", rows)
    return eta[0], np.maximum(row_sigma(eta, extras(fit), rows), 1e-300)


def relative_sigma(rows: Rows) -> Array | float:
    """Each row's standard deviation over the one that it would have with a weight of 1."""
    weights = rows.arguments.get("weights")
    if weights is None:
        if "weights" in rows.specification.argument_columns and not delta.probing.get():
            rows.warn_once(
                "weights",
                "The model has weights, but the new rows have none, so each has a weight of 1 here. That sets the "
                "spread behind a quantile, a bc() mean and the limits for a new observation. Pass weights=.",
            )
        return 1.0
    require(weights > 0, weights, rows.index, "weights must be positive", "Correct the weights.")
    return 1 / np.sqrt(weights)


def bent(fit: Fit, y: Array, q: float) -> Array:
    """Values on the engine's scale. One at or beyond an end of the response's range is infinite."""
    scale = response_scale(fit)
    u = scale.standardise(y)
    return np.where(np.isfinite(u), scale.transform(u, q), u)


def bounds(fit: Fit) -> tuple[Array, Array]:
    """The fitted rows' transformed response, as equal bounds where it is exact."""
    z = bent(fit, fit.sample_for("A residual").y, shape(fit))
    return (z, z) if z.ndim == 1 else (z[:, 0], z[:, 1])


@summed
def n_detected(fit: Fit) -> float:
    """The observations that have no open end."""
    closed, frequency = np.isfinite(bounds(fit)).all(axis=0), fit.sample.frequency
    return float(closed.sum() if frequency is None else frequency @ closed)


def standardised_bounds(fit: Fit) -> tuple[Array, Array]:
    """`bounds`, as distances from each row's fitted value in its own sigma."""
    (low, high), (eta, sigma) = bounds(fit), centre_and_sigma(fit, fitted_rows(fit.sample))
    return (low - eta) / sigma, (high - eta) / sigma


def residuals(fit: Fit) -> Array:
    """On the reported scale. A censored row counts at its limit, or in the middle of its two."""
    z = representative(*bounds(fit))
    return (z - predictor_values(fit, "linear", fitted_rows(fit.sample))[0]) * reported_unit(fit)


@lasting("log_sigma_variance")
def log_sigma_variance(fit: Fit) -> float:
    """Of the sigma that least squares concentrates out. Unequal probability weights raise it."""
    if not (fit.has_data and "prob_weights" in fit.sample.stand_in.arguments):
        return 0.5 / fit.df_resid
    return 0.5 / fit.df_resid * _squared_probabilities(fit) / fit.nobs


@summed
def _squared_probabilities(fit: Fit) -> float:
    assert fit.sample.weights is not None and fit.sample.probability is not None
    return float(fit.sample.weights @ fit.sample.probability)


@lasting("smearing")
def smearing(fit: Fit) -> Array | None:
    """A few hundred standardised residuals and their probabilities; None where smearing does not apply."""
    if not is_transformed(fit):
        return None
    low, high = standardised_bounds(fit.stand_in)
    if ((low < high) & np.isfinite(low)).any():
        return None
    if not fit.is_partitioned:
        return residual_law(high, low < high, fit.sample.weights)
    masses = _rounded_residuals(fit)
    codes = masses.index.to_numpy()
    return residual_law(np.floor(codes / 2) * _GRAIN, codes % 2 == 1, masses.to_numpy())


@summed
def _rounded_residuals(fit: Fit) -> pd.Series:
    """The weight at each multiple of the grain, under twice that number, plus 1 for upper bounds."""
    (low, high), weights = standardised_bounds(fit), fit.sample.weights
    codes, places = np.unique(2 * np.rint(high / _GRAIN) + (low < high), return_inverse=True)
    return pd.Series(np.bincount(places, weights), codes, float)


def total_squares(fit: Fit, centred: bool) -> float:
    """The response's weighted sum of squares, on the engine's scale."""
    fit.sample_for("A sum of squares")
    weights, means, squares = np.transpose(fit.remembered("squares", lambda: _squares(fit)))
    return float(squares.sum() + weights @ (means - np.average(means, weights=weights) if centred else means) ** 2)


@summed
def _squares(fit: Fit) -> list[tuple[float, float, float]]:
    """The weight, the mean and the sum of squares about it, of each part."""
    sample, z = fit.sample, bounds(fit)[0]
    weights = (
        np.ones(len(z)) * sample.arguments.get("weights", 1.0) * (1.0 if sample.weights is None else sample.weights)
    )
    mean = float(np.average(z, weights=weights))
    return [(float(weights.sum()), mean, float(weights @ (z - mean) ** 2))]


@lasting("rsquared")
def rsquared(fit: Fit) -> float:
    return 1 - fit.estimate.dispersion * fit.df_resid / total_squares(fit, bool(fit.structure.k_constant))


def adjusted_rsquared(fit: Fit) -> float:
    return 1 - (1 - rsquared(fit)) * (fit.nobs - fit.structure.k_constant) / fit.df_resid

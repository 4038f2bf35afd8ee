"""Fits by statsmodels itself, for `aux_results`."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression import linear_model

from .._engine.covariance import PANEL, CovarianceType
from .._fit.fit import Fit
from .._types import Array

_FILTER = threading.RLock()  # the warnings filter belongs to the whole process


@contextmanager
def quietly() -> Iterator[None]:
    """The fit has already said what there is to say, and statsmodels takes columns in extreme units for aliased."""
    with _FILTER, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def covariance_arguments(fit: Fit, repeats: Array | None = None) -> dict[str, Any]:
    """statsmodels' spelling of the fit's covariance type."""
    kind = fit.covariance
    keywords: dict[str, Any] = {}
    if kind.design is not None:
        raise ValueError("aux_results: statsmodels has no survey covariance. transformed() gives the columns.")
    if kind.name == "cluster":
        groups = np.column_stack(kind.groups) if len(kind.groups) > 1 else kind.groups[0]
        keywords = {"groups": groups if repeats is None else groups[repeats], "df_correction": kind.df_correction}
    elif kind.lag_weights is not None:
        keywords = {"maxlags": len(kind.lag_weights) - 1, "weights_func": _Kernel(kind.lag_weights)}
    if keywords:
        keywords["use_correction"] = kind.use_correction
    if kind.name in PANEL:
        keywords.update(_panel_arguments(kind, repeats))
    return {
        "cov_type": kind.name if kind.robust else "nonrobust",
        "cov_kwds": keywords or None,
        "use_t": fit.estimate.use_t,
    }


def _panel_arguments(kind: CovarianceType, repeats: Array | None) -> dict[str, Any]:
    (codes,), options = kind.groups, {"use_correction": kind.use_correction and "hac", "df_correction": False}
    if kind.periods is None:
        return {"time": codes if repeats is None else codes[repeats], **options}
    if (np.diff(codes) < 0).any() or (np.diff(kind.periods)[np.diff(codes) == 0] != 1).any():
        raise ValueError(
            "aux_results: statsmodels' hac-panel needs rows in the order of their units and times, with no gaps. "
            "transformed() gives the columns."
        )
    return {"groups": codes, **options, "df_correction": kind.df_correction}


class _Kernel:
    def __init__(self, weights: Array) -> None:
        self.weights = weights

    def __call__(self, lags: int) -> Array:
        return self.weights


def can_repeat(frequency: Array | None) -> bool:
    return frequency is None or not ((frequency % 1).any() or frequency.sum() > 2e7)


def repeated_rows(frequency: Array | None, n: int) -> Array:
    """Row positions, each as often as its frequency weight says."""
    if frequency is None:
        return np.arange(n)
    if not can_repeat(frequency):
        raise ValueError(
            "aux_results repeats each row by its freq_weights, so they must be whole numbers that sum to at most "
            "20 million. transformed() gives the columns."
        )
    return np.repeat(np.arange(n), frequency.astype(np.intp))


def with_full_rank(model: Any, design: pd.DataFrame, df_resid: float) -> Any:
    """Aliased columns are already gone, whatever statsmodels concludes from their units."""
    model.df_resid, model.df_model = df_resid, float(design.shape[1] - model.k_constant)
    return model


def scaled_least_squares(model: Any, covariance: dict[str, Any]) -> Any:
    """As `model.fit`, whose pseudo-inverse would drop the columns that are small beside the others."""
    size = np.abs(model.wexog).max(axis=0)
    model.pinv_wexog = np.linalg.pinv(model.wexog / size) / size[:, None]
    model.normalized_cov_params, model.rank = model.pinv_wexog @ model.pinv_wexog.T, len(size)
    model.wexog_singular_values = np.linalg.svd(model.wexog, compute_uv=False)
    kind = linear_model.OLSResults if isinstance(model, linear_model.OLS) else linear_model.RegressionResults
    params = model.pinv_wexog @ model.wendog
    return linear_model.RegressionResultsWrapper(
        kind(model, params, normalized_cov_params=model.normalized_cov_params, **covariance)
    )


def fit_at_peak(fit: Fit, build: Callable[..., Any], peak: Array) -> Any:
    """A likelihood model's own results at its known peak. `build` makes it from rows, and any offset and exposure."""
    sample = fit.sample
    if sample.probability is not None:
        raise ValueError(f"aux_results: statsmodels' {fit.family.title} has no prob_weights.")
    rows = repeated_rows(sample.frequency, len(sample.y))
    shifts = {name: sample.arguments[name][rows] for name in ("offset", "exposure") if name in sample.arguments}
    options = covariance_arguments(fit, rows) if fit.robust else {}
    with quietly():
        return build(rows, **shifts).fit(
            start_params=peak, method="newton", maxiter=1, tol=np.inf, disp=False, **options
        )

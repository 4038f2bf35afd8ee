"""Trials on a few rows, which find how a class holds its parameters and check that it depends on one predictor."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.discrete import discrete_model, truncated_model

from ..._engine.likelihood import Extra
from ..._types import Array
from ..statsmodels_fits import quietly
from .foreign import FEW_VALUES, Foreign, cannot_wrap, noise
from .likelihood import NumericalRows, natural_scale

_TRIAL_ROWS = 1500


def adapt(foreign: Foreign, weights: Array | None, units: Mapping[str, float]) -> NumericalRows:
    """The class's likelihood, whose `values` are the completed view of it.

    Its own parameters keep any `units` that an earlier fit gave them, on which that fit's theta depends.
    """
    n = len(foreign.y)
    _, firsts = np.unique(foreign.y, return_index=True)
    rows = np.arange(0, n, -(-n // _TRIAL_ROWS))
    trial = foreign.take(np.union1d(rows, firsts if len(firsts) <= FEW_VALUES else firsts[:1]))
    # A fit that explains nothing can end on an edge, such as alpha = 0, where a count model's own start never is.
    counts = issubclass(foreign.model_class, discrete_model.CountModel)
    try:
        return _adapt(foreign, trial, weights, units, fitted=not counts)
    except ValueError as error:
        try:
            return _adapt(foreign, trial, weights, units, fitted=counts)
        except ValueError:
            raise error from error.__cause__


def _adapt(
    foreign: Foreign, trial: Foreign, weights: Array | None, known: Mapping[str, float], fitted: bool
) -> NumericalRows:
    n = len(foreign.y)
    with quietly():
        model, params, names, has_constant = _trial_fit(trial, fitted)
        trial = _locate_predictor(trial, model, params)
        coefficients = slice(trial.leading, trial.leading + 2)
        level, extra = params[coefficients][0] if has_constant else 0.0, np.delete(params, coefficients)
        names = np.delete(names, coefficients).tolist()
        if not has_constant:
            trial, level, extra = replace(trial, threshold=names.pop(0)), -extra[0], extra[1:]
        eta = np.full(len(trial.y), level)
        if not has_constant and not _close(
            trial(eta, extra), replace(trial, threshold=None)(0 * eta, np.append(-level, extra))
        ):
            raise cannot_wrap(foreign.model_class, "it refuses a constant, and its first parameter is not a threshold.")
        scales = [natural_scale(lambda step: trial(eta + step, extra), abs(level))]
        for axis in np.eye(len(extra)):
            scales.append(natural_scale(partial(_along, trial, eta, extra, axis), abs(extra @ axis)))
    if scales[0] is None:
        raise cannot_wrap(foreign.model_class, "its log-likelihood is not smooth, so Newton's method does not apply.")
    units = np.array([known.get(name, scale or 1.0) for name, scale in zip(names, scales[1:], strict=True)])
    extras = [Extra(name, unit=unit) for name, unit in zip(names, units.tolist(), strict=True)]
    values = replace(foreign, leading=trial.leading, threshold=trial.threshold, reusable=trial.reusable)
    return NumericalRows(values, extras, scales[0], np.full(n, level), extra / units, weights)


def _along(trial: Foreign, eta: Array, extra: Array, axis: Array, step: float) -> Array:
    return trial(eta, extra + step * axis)


def _close(one: Array, other: Array) -> bool:
    return np.shape(one) == np.shape(other) and bool(np.allclose(one, other, 1e-9, 1e-9))


def _trial_fit(trial: Foreign, fitted: bool) -> tuple[Any, Array, list[str], bool]:
    """The class's own rough fit, or its start, for two columns that explain nothing: a constant first, if it may be."""
    name, columns = trial.model_class.__name__, pd.DataFrame(noise(len(trial.y), 2), columns=["const", "noise"])
    try:
        try:
            model, has_constant = trial.build(columns.assign(const=1.0)), True
        except ValueError:
            model, has_constant = trial.build(columns), False
        params = None if has_constant else getattr(model, "start_params", None)
        params = np.asarray(_rough_params(model, fitted) if params is None else params, dtype=float)
    except NotImplementedError as error:
        raise cannot_wrap(trial.model_class, "it does not give each row's log-likelihood (loglikeobs).") from error
    except Exception as error:
        raise ValueError(
            f"{name} could not be fitted to this response with these options ({error!r}). Check that the response is "
            f"in the range that {name} allows, and that it takes each keyword given."
        ) from error
    if len(model.endog) < len(trial.y):
        lost = ", ".join(f"{value:g}" for value in np.setdiff1d(trial.y, model.endog)[:5])
        raise ValueError(
            f"{name} gives no probability to a response of {lost}, which the data have. Leave those rows out with "
            "subset=, or choose a model that is not truncated there."
        )
    if params.ndim > 1:
        raise cannot_wrap(trial.model_class, "it has a linear predictor for each outcome, and wrap handles only one.")
    names = list(map(str, model.exog_names))
    return model, params, names + [f"par{i}" for i in range(len(params) - len(names))], has_constant


def _rough_params(model: Any, fitted: bool) -> Array:
    if not fitted and isinstance(model, truncated_model.TruncatedLFGeneric):  # its own start is a fit, which can fail
        return np.array([np.log(model.endog.mean()), 0.0, *[0.5] * model.k_extra])
    if not fitted:
        return model.fit(method="bfgs", maxiter=0, disp=0).params
    params = np.asarray(model.fit(disp=0).params)
    # A gradient method can step out of the parameter space, which the simplex never does.
    return params if np.isfinite(model.loglike(params)) else model.fit(method="nm", maxiter=300, disp=0).params


def _locate_predictor(trial: Foreign, model: Any, params: Array) -> Foreign:
    """Find where the coefficients lie, and check that each row depends on its own predictor and nothing else."""
    name = trial.model_class
    for leading in range(len(params) - 1):
        probe, own = params.copy(), slice(leading, leading + 2)
        probe[leading + 1] += 0.01 * (abs(probe[leading]) or 1.0)
        eta, extra = model.exog @ probe[own], np.delete(probe, own)
        try:
            wanted = np.asarray(model.loglikeobs(probe), dtype=float)
        except (NotImplementedError, AttributeError, RecursionError) as error:
            raise cannot_wrap(name, "it does not give each row's log-likelihood (loglikeobs).") from error
        if wanted.shape != eta.shape or not np.isfinite(wanted).all():
            raise cannot_wrap(name, "its loglikeobs does not give one finite value for each row. Check the response.")
        for reusable in (True, False):
            found = replace(trial, leading=leading, reusable=reusable)
            try:
                same = _close(found(eta, extra), wanted)
            except (ValueError, IndexError):
                same = False
            if not same:
                continue
            if not _close(wanted.sum(), model.loglike(probe)):
                raise cannot_wrap(name, "its log-likelihood is not the sum of its rows' (it may be penalised).")
            if not _close(found(np.where(np.arange(len(eta)) % 2, eta, eta[::-1] * 1.1), extra)[1::2], wanted[1::2]):
                raise cannot_wrap(name, "its rows are not independent, or a parameter is concentrated out.")
            return found
    raise cannot_wrap(name, "its likelihood does not depend on the covariates through one linear predictor alone.")

"""Another statsmodels class, seen as a function of its linear predictor; and the checks that this view is right."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel, Model
from statsmodels.discrete import discrete_model, truncated_model

from .._likelihoods.base import Extra, deviation_importance
from .._likelihoods.numerical import NumericalRows, natural_scale
from .._types import Array
from .statsmodels_fits import covariance_arguments, quietly, repeated_rows

_TRIAL_ROWS = 1500
_FEW_VALUES = 50  # up to which each value of the response may have a parameter of its own


def refusal(model_class: Any, reason: str) -> ValueError:
    return ValueError(f"wrap cannot estimate powers in {getattr(model_class, '__name__', model_class)}: {reason}")


def require_row_likelihood(model_class: Any) -> None:
    if not isinstance(model_class, type):
        raise ValueError("wrap needs a model class, such as sm.Logit, not a function, a model or a fit.")
    if any(base.__name__ == "TimeSeriesModel" for base in model_class.__mro__):
        raise refusal(model_class, "its rows are not independent. Fit the mean with cov_type='HAC' instead.")
    if not issubclass(model_class, LikelihoodModel) or not hasattr(model_class, "loglikeobs"):
        raise refusal(
            model_class,
            "it gives no log-likelihood for each independent row (loglikeobs), which the search for the powers and "
            "their tests need. Choose a likelihood model with one predictor, and a robust cov_type if need be.",
        )


def is_from_statsmodels(model_class: Any) -> bool:
    return isinstance(model_class, type) and model_class.__module__.startswith("statsmodels.")


def require_known_keywords(model_class: Any, names: Iterable[str]) -> None:
    """statsmodels' classes ignore a misspelt keyword. A user's own may read any keyword as an attribute."""
    known = {name for base in model_class.__mro__[:-1] for name in inspect.signature(base.__init__).parameters}
    for name in names:
        if name not in known and (is_from_statsmodels(model_class) or name in ("offset", "exposure")):
            hint = f" Pass the columns as {name.removesuffix('_formula')}=." * name.endswith("_formula")
            raise TypeError(f"{model_class.__name__} has no argument {name!r}.{hint}")


@dataclass
class Foreign:
    """The class on a single column, which is the predictor, with a coefficient of 1."""

    model_class: Any
    y: Array
    levels: tuple[Any, ...]  # of an ordered response, whose codes are in y
    per_row: Mapping[str, Any]
    options: Mapping[str, Any]
    leading: int = 0  # of the class's own parameters come before the coefficients
    absorbing: bool = False  # its first own parameter is a threshold, which does the intercept's job and is held at 0
    reusable: bool = False  # it reads exog afresh at each evaluation
    _idle: list[Any] = field(default_factory=list, init=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_idle": []}

    def build(self, exog: Any, name: str = "y", **more: Any) -> Any:
        index = getattr(exog, "index", None)
        y = pd.Categorical.from_codes(self.y.astype(int), self.levels, ordered=True) if self.levels else self.y
        per_row = {k: v.set_axis(index) if index is not None and v.ndim > 1 else v for k, v in self.per_row.items()}
        endog = pd.Series(y, index, name=name) if self.levels or index is not None else y
        return self.model_class(endog, exog, **per_row, **self.options, **more)

    def params(self, coefficients: Any, extra: Array) -> Array:
        """In the class's order."""
        own = np.append(0.0, extra) if self.absorbing else extra
        return np.concatenate((own[: self.leading], coefficients, own[self.leading :]))

    def __call__(self, eta: Array, extra: Array) -> Array:
        if not np.isfinite(eta).all():
            return np.full(len(eta), -np.inf)
        if not self.reusable:
            return np.asarray(self.build(eta[:, None]).loglikeobs(self.params([1.0], extra)), dtype=float)
        try:
            model = self._idle.pop()  # so that no two threads share one
        except IndexError:
            with quietly():
                model = self.build(_noise(len(eta), 1))
        model.exog[:, 0] = eta
        values = np.asarray(model.loglikeobs(self.params([1.0], extra)), dtype=float)
        self._idle.append(model)
        return values

    def take(self, rows: Array) -> Foreign:
        per_row = {name: v.iloc[rows] if v.ndim > 1 else v[rows] for name, v in self.per_row.items()}
        return replace(self, y=self.y[rows], per_row=per_row)

    def importance(self) -> Array | None:
        _, codes, counts = np.unique(self.y, return_inverse=True, return_counts=True)
        return (
            len(codes) / (len(counts) * counts[codes]) if len(counts) <= _FEW_VALUES else deviation_importance(self.y)
        )


class Predictions:
    """The class's own `predict`, from a model of a few rows that only fixes its shape."""

    def __init__(self, foreign: Foreign) -> None:
        kind, (values, firsts) = foreign.model_class, np.unique(foreign.y, return_index=True)
        few = foreign.take(firsts if foreign.absorbing else firsts[[0, -1] * 3])
        self._foreign = replace(few, per_row={name: 0 * v + 1 for name, v in few.per_row.items()})
        self.levels = (foreign.levels or tuple(values.tolist())) if foreign.absorbing else ()
        self.choices: tuple[str, ...] = ("prob", "cumprob", "linear") if self.levels else ("mean", "linear")
        if kind.predict is Model.predict:
            self.choices, self.levels = ("linear",), ()
        logistic = issubclass(kind, discrete_model.Logit) or (self.levels and foreign.options.get("distr") == "logit")
        counts = issubclass(kind, discrete_model.CountModel) and "truncated" not in kind.__module__
        self.ratio = "odds ratio" if logistic else "rate ratio" if counts else ""

    def example(self) -> Any:
        """An instance of the class, with the fit's options."""
        with quietly():
            return self._foreign.build(_noise(len(self._foreign.y), 1))

    def __call__(self, which: str, eta: Array, extra: Array, per_row: Mapping[str, Any], level: Any) -> Array:
        name = self._foreign.model_class.__name__
        if level not in (self.levels or (None,)):
            choices = f"level= as one of {list(self.levels)}" if self.levels else "no level"
            raise ValueError(f"This prediction from {name} takes {choices}.")
        model = self.example()
        with quietly():
            takes = inspect.signature(model.predict).parameters
            keywords: dict[str, Any] = {key: np.asarray(value) for key, value in per_row.items() if key in takes}
            keywords.update({} if which == "mean" else {"which": which})
            values = np.asarray(
                model.predict(self._foreign.params([1.0], extra), eta[:, None], **keywords), dtype=float
            )
        values = values[:, self.levels.index(level)] if self.levels else values
        if values.shape != eta.shape:
            raise ValueError(f"which={which!r} does not give one number for each row in {name}. Use aux_results.")
        for key in per_row.keys() & takes.keys():
            if np.isnan(values).any() and np.isnan(keywords[key]).any():
                raise ValueError(f"This prediction needs {key}= for the new rows.")
        return values


def own_fit(foreign: Foreign, results: Any, design: pd.DataFrame, start: Array) -> Any:
    """The class's own results for the model that is linear in `design`, at its peak `start`."""
    sample = results.model._sample
    if sample.probability is not None:
        raise ValueError(f"aux_results: statsmodels' {foreign.model_class.__name__} has no prob_weights.")
    rows = repeated_rows(sample.frequency, len(design))
    shifts = {name: sample.arguments[name][rows] for name in ("offset", "exposure") if name in sample.arguments}
    options = covariance_arguments(results, rows)
    with quietly():
        model = foreign.take(rows).build(design.iloc[rows], results.model.endog_names, **shifts)
        options = options if results._estimate.robust else {}
        return model.fit(start_params=start, method="newton", maxiter=1, tol=np.inf, disp=False, **options)


def adapt(foreign: Foreign, weights: Array | None) -> tuple[NumericalRows, Foreign, str | None]:
    """The class's likelihood, the completed view of it, and the name of any threshold that replaces its intercept."""
    n = len(foreign.y)
    _, firsts = np.unique(foreign.y, return_index=True)
    rows = np.arange(0, n, -(-n // _TRIAL_ROWS))
    trial = foreign.take(np.union1d(rows, firsts if len(firsts) <= _FEW_VALUES else firsts[:1]))
    # A fit that explains nothing can end on an edge, such as alpha = 0, where a count model's own start never is.
    counts = issubclass(foreign.model_class, discrete_model.CountModel)
    try:
        return _adapt(foreign, trial, weights, fitted=not counts)
    except ValueError as error:
        try:
            return _adapt(foreign, trial, weights, fitted=counts)
        except ValueError:
            raise error from error.__cause__


def _adapt(
    foreign: Foreign, trial: Foreign, weights: Array | None, fitted: bool
) -> tuple[NumericalRows, Foreign, str | None]:
    n = len(foreign.y)
    with quietly():
        model, params, names, has_constant = _trial_fit(trial, fitted)
        trial = _locate_predictor(trial, model, params)
        coefficients = slice(trial.leading, trial.leading + 2)
        level, extra = params[coefficients][0] * has_constant, np.delete(params, coefficients)
        names, threshold = np.delete(names, coefficients).tolist(), None
        if not has_constant:
            trial, level, extra, threshold = replace(trial, absorbing=True), -extra[0], extra[1:], names.pop(0)
        eta = np.full(len(trial.y), level)
        if not has_constant and not _close(
            trial(eta, extra), replace(trial, absorbing=False)(0 * eta, np.append(-level, extra))
        ):
            raise refusal(foreign.model_class, "it refuses a constant, and its first parameter is not a threshold.")
        scales = [natural_scale(lambda step: trial(eta + step, extra), abs(level))]
        for axis in np.eye(len(extra)):
            scales.append(natural_scale(partial(_along, trial, eta, extra, axis), abs(extra @ axis)))
    if scales[0] is None:
        raise refusal(foreign.model_class, "its log-likelihood is not smooth, so Newton's method does not apply.")
    units = np.array([scale or 1.0 for scale in scales[1:]])
    extras = [Extra(name, unit=unit) for name, unit in zip(names, units.tolist(), strict=True)]
    values = replace(foreign, leading=trial.leading, absorbing=trial.absorbing, reusable=trial.reusable)
    return NumericalRows(values, extras, scales[0], np.full(n, level), extra / units, weights), values, threshold


def _along(trial: Foreign, eta: Array, extra: Array, axis: Array, step: float) -> Array:
    return trial(eta, extra + step * axis)


def _noise(n: int, columns: int) -> Array:
    return np.cos(np.outer(np.arange(1, n + 1), 2.39996 + np.arange(columns)))


def _close(one: Array, other: Array) -> bool:
    return np.shape(one) == np.shape(other) and bool(np.allclose(one, other, 1e-9, 1e-9))


def _trial_fit(trial: Foreign, fitted: bool) -> tuple[Any, Array, list[str], bool]:
    """The class's own rough fit, or its start, for two columns that explain nothing: a constant first, if it may be."""
    name, noise = trial.model_class.__name__, pd.DataFrame(_noise(len(trial.y), 2), columns=["const", "noise"])
    try:
        try:
            model, has_constant = trial.build(noise.assign(const=1.0)), True
        except ValueError:
            model, has_constant = trial.build(noise), False
        params = None if has_constant else getattr(model, "start_params", None)
        params = np.asarray(_rough_params(model, fitted) if params is None else params, dtype=float)
    except NotImplementedError as error:
        raise refusal(trial.model_class, "it does not give each row's log-likelihood (loglikeobs).") from error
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
        raise refusal(trial.model_class, "it has a linear predictor for each outcome, and wrap handles only one.")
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
            raise refusal(name, "it does not give each row's log-likelihood (loglikeobs).") from error
        if wanted.shape != eta.shape or not np.isfinite(wanted).all():
            raise refusal(name, "its loglikeobs does not give one finite value for each row. Check the response.")
        for reusable in (True, False):
            found = replace(trial, leading=leading, reusable=reusable)
            try:
                same = _close(found(eta, extra), wanted)
            except (ValueError, IndexError):
                same = False
            if not same:
                continue
            if not _close(wanted.sum(), model.loglike(probe)):
                raise refusal(name, "its log-likelihood is not the sum of its rows' (it may be penalised).")
            if not _close(found(np.where(np.arange(len(eta)) % 2, eta, eta[::-1] * 1.1), extra)[1::2], wanted[1::2]):
                raise refusal(name, "its rows are not independent, or a parameter is concentrated out.")
            return found
    raise refusal(name, "its likelihood does not depend on the covariates through one linear predictor alone.")

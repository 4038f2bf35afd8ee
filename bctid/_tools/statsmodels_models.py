"""A fitted statsmodels model, read back into the bctid model and arguments that reproduce it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from .._models.cox import phreg
from .._models.discrete import logit, poisson, probit
from .._models.glm import glm
from .._models.linear import ols, wls
from .._models.negative_binomial import negativebinomial
from .._warnings import InferenceWarning, warn

_SUPPORTED = "OLS, WLS, GLM, Logit, Probit, Poisson, NegativeBinomial (nb2) and PHReg"
_WRAPPED = ("GeneralizedPoisson", "NegativeBinomialP", "ZeroInflated", "TruncatedLF", "BetaModel", "OrderedModel")


class Twin(NamedTuple):
    """Everything is on the fitted rows, and taken from the model's own arrays rather than the caller's frame."""

    model: Callable[..., Any]
    response: dict[str, Any]
    arguments: dict[str, Any]
    fit_options: dict[str, Any]


def twin(result: Any) -> Twin:
    model: Any = getattr(result, "model", None)
    kind = type(model)
    if not kind.__module__.startswith("statsmodels.") or not isinstance(getattr(model, "formula", None), str):
        raise TypeError(
            "linearity needs a fitted statsmodels formula model, such as smf.logit('y ~ x', data).fit(). "
            "For a bctid fit, call its nonlinearity()."
        )
    if "Regularized" in type(getattr(result, "_results", result)).__name__ or "L1" in type(result).__name__:
        raise TypeError("linearity needs a maximum-likelihood fit, not a regularised one. Use fit().")
    response, name = {"response": np.asarray(model.endog)}, kind.__name__
    # statsmodels keeps the logarithm of the exposure.
    parts = [part for part in (getattr(model, key, None) for key in ("offset", "exposure")) if part is not None]
    arguments: dict[str, Any] = {"offset": sum(np.asarray(part, dtype=float) for part in parts)} if parts else {}
    make: dict[str, Callable[..., Any]] = {"OLS": ols, "WLS": wls, "GLM": glm, "Logit": logit, "Probit": probit}
    make.update(Poisson=poisson, NegativeBinomial=negativebinomial, PHReg=phreg)
    if name not in make or getattr(model, "loglike_method", "nb2") != "nb2":
        raise TypeError(f"linearity supports {_SUPPORTED}, not {name}. {_instead(model)}")
    options = _covariance(result)
    if name == "WLS":
        arguments["weights"] = np.asarray(model.weights)
    elif name == "PHReg":
        given = {key: getattr(model, key) for key in ("status", "entry", "strata")}
        arguments.update({key: np.asarray(value) for key, value in given.items() if value is not None}, ties=model.ties)
        if getattr(model, "groups", None) is not None:
            options = {"cov_type": "cluster", "cov_kwds": {"groups": np.asarray(model.groups), "use_correction": False}}
    elif name == "GLM":
        arguments["family"] = model.family
        for key in ("freq_weights", "var_weights"):
            if (np.asarray(getattr(model, key)) != 1).any():
                arguments[key] = np.asarray(getattr(model, key))
        if (model.n_trials != 1).any():
            successes = response.pop("response") * model.n_trials
            response.update(successes=successes, failures=model.n_trials - successes)
        known_scale = isinstance(model.family, families.Binomial | families.Poisson | families.NegativeBinomial)
        if known_scale and result.scale != 1 and not options:
            warn("The model's scale is not 1, so linearity allows for it with HC1 errors.", InferenceWarning)
            options = {"cov_type": "HC1"}
    return Twin(make[name], response, arguments, options)


def _instead(model: Any) -> str:
    """What does check a model that `linearity` does not take."""
    name = type(model).__name__
    if hasattr(model, "groups"):  # GEE and the mixed models
        return "Fit it with smf.glm(...).fit(cov_type='cluster', cov_kwds={'groups': ...}), and check that."
    if name == "NegativeBinomial":
        return "Fit it with loglike_method='nb2', and check that."
    if name.startswith(_WRAPPED):
        return f"Use bctid.wrap({name}, ...).fit().nonlinearity(), with bt() around each covariate to check."
    return "Check the nearest of those models instead, or add x * log(x) to this one and test that term."


def _covariance(result: Any) -> dict[str, Any]:
    name, keywords = getattr(result, "cov_type", "nonrobust"), getattr(result, "cov_kwds", {})
    if name == "nonrobust":
        return {}
    keys = {"cluster": ("groups", "use_correction"), "hac": ("maxlags", "weights_func", "use_correction")}
    kept = {key: keywords[key] for key in keys.get(name.lower(), ()) if key in keywords}
    if "groups" in kept:
        kept["groups"] = np.asarray(kept["groups"])
    return {"cov_type": name, "cov_kwds": kept}


def fitted_frame(model: Any) -> pd.DataFrame:
    """The rows of the caller's data that the model was fitted to."""
    frame = pd.DataFrame(model.data.frame)
    dropped = getattr(model.data, "missing_row_idx", None)
    return frame if dropped is None else frame.iloc[np.delete(np.arange(len(frame)), dropped)]

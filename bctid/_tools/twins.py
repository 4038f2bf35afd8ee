"""A fitted statsmodels model, read back into the bctid model and arguments that reproduce it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.elastic_net import RegularizedResults
from statsmodels.discrete import count_model, discrete_model, truncated_model
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

from .._face.model import PowerModel
from .._face.registry import Twin, twin_class

_SUPPORTED = "OLS, WLS, GLM, Logit, Probit, Poisson, NegativeBinomial (nb2) and PHReg"
_WRAPPABLE = (
    discrete_model.GeneralizedPoisson,
    discrete_model.NegativeBinomialP,
    count_model.GenericZeroInflated,
    truncated_model.TruncatedLFGeneric,
    BetaModel,
    OrderedModel,
)


def twin(result: Any) -> tuple[type[PowerModel], Twin]:
    """Everything is on the fitted rows, and taken from the model's own arrays rather than the caller's frame."""
    model: Any = getattr(result, "model", None)
    kind = type(model)
    if not kind.__module__.startswith("statsmodels.") or not isinstance(getattr(model, "formula", None), str):
        raise TypeError(
            "linearity needs a fitted statsmodels formula model, such as smf.logit('y ~ x', data).fit(). "
            "For a bctid fit, call its nonlinearity()."
        )
    own = vars(result).get("_results", result)  # inside its wrapper
    if isinstance(own, RegularizedResults | discrete_model.L1BinaryResults | discrete_model.L1CountResults):
        raise TypeError("linearity needs a maximum-likelihood fit, not a regularised one. Use fit().")
    # statsmodels keeps the logarithm of the exposure.
    parts = [part for part in (getattr(model, key, None) for key in ("offset", "exposure")) if part is not None]
    arguments: dict[str, Any] = {"offset": sum(np.asarray(part, dtype=float) for part in parts)} if parts else {}
    plain, model_class = Twin({"response": np.asarray(model.endog)}, arguments, _covariance(result)), twin_class(kind)
    found = None if model_class is None else model_class._twin_of(result, plain)
    if model_class is None or found is None:
        raise TypeError(f"linearity supports {_SUPPORTED}, not {kind.__name__}. {_instead(model)}")
    assert issubclass(model_class, PowerModel)
    return model_class, found


def _instead(model: Any) -> str:
    """What does check a model that `linearity` does not take."""
    if isinstance(model, _WRAPPABLE):
        name = type(model).__name__
        return f"Use bctid.wrap({name}, ...).fit().nonlinearity(), with bt() around each covariate to check."
    if "exog_re" in vars(model):
        return "Use bctid.mixedlm(...).fit().nonlinearity(), with bt() around each covariate to check."
    if "groups" in vars(model):  # GEE
        return "Fit it with smf.glm(...).fit(cov_type='cluster', cov_kwds={'groups': ...}), and check that."
    return "Check the nearest of those models instead, or add x * log(x) to this one and test that term."


def _covariance(result: Any) -> dict[str, Any]:
    name, keywords = getattr(result, "cov_type", "nonrobust"), getattr(result, "cov_kwds", {})
    if name == "nonrobust":
        return {}
    kept = {key: keywords[key] for key in ("maxlags", "weights_func", "use_correction") if key in keywords}
    kept.update({key: np.asarray(keywords[key]) for key in ("groups", "time") if keywords.get(key) is not None})
    return {"cov_type": name, "cov_kwds": kept}


def fitted_frame(model: Any) -> pd.DataFrame:
    """The rows of the caller's data that the model was fitted to."""
    frame = pd.DataFrame(model.data.frame)
    dropped = getattr(model.data, "missing_row_idx", None)
    return frame if dropped is None else frame.iloc[np.delete(np.arange(len(frame)), dropped)]

"""`wrap` and its class."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel
from statsmodels.discrete import discrete_model
from statsmodels.miscmodels.ordinal_model import OrderedModel

from ..._face.entry import COMMON_ARGUMENTS, entry_point
from ..._face.model import PowerModel
from ..._face.registry import twin_class
from ..._fit.law import Law
from ..._rows.sample import Request
from .family import Wrapped, split_columns
from .foreign import cannot_wrap, require_known_keywords, require_row_likelihood
from .laws import foreign_law
from .results import WrappedResults


class WrappedModel(PowerModel):
    """Another statsmodels likelihood model, with estimated powers in its linear predictor.

    The class's own `loglikeobs` is maximised, and `aux_results` is its own fit with the auxiliary columns. A class
    whose rows are not independent, or that has no smooth likelihood or several predictors, is refused.

    Parameters
    ----------
    model_class : type
        Such as ``OrderedModel``, ``BetaModel`` or ``GeneralizedPoisson``. For ``OLS``, ``WLS``, ``GLM``, ``PHReg``,
        ``ConditionalLogit`` and ``NegativeBinomial``, `wrap` returns bctid's own model.
    {first}
    {common}
    **kwargs
        Passed to the class. `offset`, `exposure`, arguments whose names start with ``exog_``, and any Series or
        frame are per-row arguments.
    """

    _results_class = WrappedResults
    _family_class = Wrapped
    _statsmodels = LikelihoodModel
    _replaces_wrap = False
    _elsewhere = "The members of the wrapped class are on results.aux_results.model."

    def __init__(self, model_class: Any, formula: str, data: Any = None, **kwargs: Any) -> None:
        require_row_likelihood(model_class)
        common = {each.name: kwargs.pop(each.name) for each in COMMON_ARGUMENTS if each.name in kwargs}
        numbers = {name: kwargs.pop(name, None) for name in ("offset", "exposure")}
        require_known_keywords(model_class, [*kwargs, *(name for name, value in numbers.items() if value is not None)])
        per_row: dict[str, dict[str, Any]] = {}
        for name, value in list(kwargs.items()):
            if value is not None and (name.startswith("exog_") or _is_per_row(value, data)):
                columns = split_columns(kwargs.pop(name), None, name)
                per_row[name] = {f"{name}[{label}]": label for label in columns}
                numbers.update(zip(per_row[name], columns.values(), strict=True))
        ordered = issubclass(model_class, OrderedModel)
        request = Request(formula, numbers=numbers, force_intercept=ordered, ordinal=ordered)
        self._read(Wrapped(model_class.__name__, model_class, per_row, kwargs), request, data, **common)

    @classmethod
    def from_formula(cls, formula: str, data: Any = None, subset: Any = None, **kwargs: Any) -> WrappedModel:
        """Make the model. Name the class as ``model_class=``."""
        return cls(formula=formula, data=data, subset=subset, **kwargs)

    @classmethod
    def _law_of(cls, model: Any) -> Law:
        return foreign_law(model)


def _is_per_row(value: Any, data: Any) -> bool:
    if isinstance(value, np.ndarray | list) and isinstance(data, pd.DataFrame):
        return np.shape(value)[:1] == (len(data),)
    return isinstance(value, pd.Series | pd.DataFrame)


_make = entry_point(WrappedModel, "wrap")


def wrap(model_class: Any, formula: str, data: Any = None, **kwargs: Any) -> PowerModel:
    twin = twin_class(model_class)
    if twin is None or not twin._replaces_wrap:
        return _make(model_class, formula, data, **kwargs)
    if model_class is discrete_model.NegativeBinomial and kwargs.pop("loglike_method", "nb2") != "nb2":
        raise cannot_wrap(model_class, "only nb2 is built in. For nb1, wrap NegativeBinomialP with p=1.")
    assert issubclass(twin, PowerModel)
    return twin(formula, data, **kwargs)


wrap.__doc__, wrap.__signature__ = _make.__doc__, inspect.signature(_make)  # type: ignore[attr-defined]

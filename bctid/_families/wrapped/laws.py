"""The distributions of the statsmodels classes that bctid has no family of its own for."""

from __future__ import annotations

from typing import Any

from statsmodels.discrete import count_model, discrete_model, truncated_model
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel
from statsmodels.regression import linear_model

from ..._fit.law import Law
from ..glm.family import link_label
from ..negative_binomial.family import negative_binomial_law
from ..normal.family import Normal
from .foreign import is_from_statsmodels

_NB = negative_binomial_law(2).name
_SPECIAL_CASES: dict[type, tuple[str, ...]] = {
    discrete_model.GeneralizedPoisson: ("Poisson",),
    count_model.ZeroInflatedPoisson: ("Poisson",),
    count_model.ZeroInflatedNegativeBinomialP: ("Poisson", _NB, "ZeroInflatedPoisson"),
    count_model.ZeroInflatedGeneralizedPoisson: ("Poisson", "GeneralizedPoisson", "ZeroInflatedPoisson"),
    truncated_model.TruncatedLFNegativeBinomialP: ("TruncatedLFPoisson",),
}


def foreign_law(model: Any) -> Law:
    kind = type(model)
    law = Law(kind.__name__, special_cases=_SPECIAL_CASES.get(kind, ()), known=is_from_statsmodels(kind))
    main = vars(model).get("model_main", model)  # the count part of an inflated or truncated model
    if kind is linear_model.GLS:
        return Normal("GLS").law(None)
    if kind is discrete_model.NegativeBinomialP:
        return negative_binomial_law(model.parameterization)
    if kind is OrderedModel:
        return law._replace(link=model.distr.name)
    if kind is BetaModel:
        return law._replace(link=link_label(model.link))
    if isinstance(main, discrete_model.NegativeBinomialP):
        return law._replace(link="log", fixed={"p": main.parameterization})
    if isinstance(main, discrete_model.GeneralizedPoisson):  # it keeps p - 1
        return law._replace(link="log", fixed={"p": main.parameterization + 1})
    return law

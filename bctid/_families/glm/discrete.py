"""`logit`, `probit` and `poisson`: generalised linear models that read like statsmodels' discrete ones."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd
from statsmodels.discrete import discrete_model
from statsmodels.genmod import families

from ..._data.columns import require
from ..._face.entry import entry_point
from ..._face.registry import Twin
from ..._fit.fit import Fit
from ..._fit.law import Law
from ..._rows.sample import Sample
from .family import GeneralisedLinear
from .model import GLM, DiscreteModel
from .results import DiscreteResults

_REFUSALS = {
    "family": "To choose the family, use glm.",
    "var_weights": "Use freq_weights or prob_weights; analytic weights are for wls and glm.",
    "exposure": "It is for counts. Pass a known part of the linear predictor as offset=.",
}


@dataclass(frozen=True)
class DiscreteFamily(GeneralisedLinear):
    names_its_means: ClassVar[bool] = False

    def select(self, sample: Sample) -> Sample:
        if isinstance(self.family, families.Binomial):
            y, name = sample.y, sample.specification.response.label
            remedy = "Recode it, as in I(y == 2). For proportions or counts, use glm with the binomial family."
            if y.ndim > 1:
                raise ValueError(f"The response {name} has two columns. {remedy}")
            require((y == 0) | (y == 1), y, sample.index, f"The response {name} must be 0 or 1", remedy)
        return super().select(sample)

    def uses_expected_information(self, cov_type: str) -> bool:
        return cov_type in ("HC1", "HC2", "HC3", "survey")

    def facts(self, fit: Fit) -> list[tuple[str, str]]:
        return super().facts(fit) if self.is_quasi else self.pseudo_facts(fit)

    def _statsmodels(self, response: Any, design: pd.DataFrame, arguments: dict[str, Any]) -> Any:
        if self.is_quasi or arguments.keys() & {"var_weights", "freq_weights"}:  # the discrete models take neither
            return super()._statsmodels(response, design, arguments)
        binary = discrete_model.Probit if self.link_name == "probit" else discrete_model.Logit
        twin = discrete_model.Poisson if self.link_name == "log" else binary
        return twin(response, design, check_rank=False, **arguments)


class _Discrete(DiscreteModel, GLM):  # type: ignore[misc]
    _results_class = DiscreteResults
    _family_class = DiscreteFamily
    _replaces_wrap = False  # these classes give each row's log-likelihood themselves
    _glm_family: ClassVar[families.Family]

    def _refuse_glm_arguments(self, common: dict[str, Any]) -> None:
        if name := next((name for name in common if name in _REFUSALS), None):
            raise TypeError(f"{self._title} has no argument {name!r}. {_REFUSALS[name]}")

    @classmethod
    def _law_of(cls, model: Any) -> Law:
        return DiscreteFamily(cls._title, cls._glm_family).law(None)

    @classmethod
    def _twin_of(cls, results: Any, plain: Twin) -> Twin:
        return plain


class _Binary(_Discrete):
    @property
    def link(self) -> families.links.Link:
        """The statsmodels link."""
        return self.family.link

    def __init__(
        self,
        formula: str,
        data: Any = None,
        subset: Any = None,
        *,
        offset: Any = None,
        absorb: Any = None,
        **common: Any,
    ) -> None:
        self._refuse_glm_arguments(common)
        family = self._glm_family
        super().__init__(
            formula,
            data,
            subset,
            family=family,
            var_weights=None,
            offset=offset,
            exposure=None,
            absorb=absorb,
            **common,
        )


class Logit(_Binary):
    """Logistic regression with estimated powers. The response is 0/1 or boolean.

    Parameters
    ----------
    {first}
    offset : str, Series or array_like, optional
        Added to the linear predictor.
    {absorb}
    {common}
    """

    _title = "Logit"
    _statsmodels = discrete_model.Logit
    _glm_family = families.Binomial(families.links.Logit())


class Probit(_Binary):
    """Probit regression with estimated powers. The response is 0/1 or boolean.

    Parameters
    ----------
    {first}
    offset : str, Series or array_like, optional
        Added to the linear predictor.
    {absorb}
    {common}
    """

    _title = "Probit"
    _statsmodels = discrete_model.Probit
    _glm_family = families.Binomial(families.links.Probit())


class Poisson(_Discrete):
    """Poisson regression with estimated powers.

    Parameters
    ----------
    {first}
    offset : str, Series or array_like, optional
        Added to the linear predictor.
    exposure : str, Series or array_like, optional
        Such as the time at risk; its logarithm is added to the linear predictor.
    {absorb}
    {common}
    """

    _title = "Poisson"
    _statsmodels = discrete_model.Poisson
    _glm_family = families.Poisson()

    def __init__(
        self,
        formula: str,
        data: Any = None,
        subset: Any = None,
        *,
        offset: Any = None,
        exposure: Any = None,
        absorb: Any = None,
        **common: Any,
    ) -> None:
        self._refuse_glm_arguments(common)
        family = self._glm_family
        super().__init__(
            formula,
            data,
            subset,
            family=family,
            var_weights=None,
            offset=offset,
            exposure=exposure,
            absorb=absorb,
            **common,
        )


logit = entry_point(Logit, "logit")
probit = entry_point(Probit, "probit")
poisson = entry_point(Poisson, "poisson")

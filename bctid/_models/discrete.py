"""`logit`, `probit` and `poisson`: generalised linear models that read like statsmodels' discrete ones."""

from __future__ import annotations

from typing import Any

import pandas as pd
from statsmodels.discrete import discrete_model
from statsmodels.genmod import families

from .._formula.columns import require
from .._formula.sample import Sample
from .._results.glm import DiscreteResults
from .entry import entry_point
from .glm import GLM


class _Discrete(GLM):
    _results_class = DiscreteResults

    def _uses_expected_information(self, cov_type: str) -> bool:
        return cov_type in ("HC1", "HC2", "HC3")

    def _statsmodels(self, response: Any, design: pd.DataFrame, arguments: dict[str, Any]) -> Any:
        if arguments.keys() & {"var_weights", "freq_weights"}:  # the discrete models take no weights
            return super()._statsmodels(response, design, arguments)
        return getattr(discrete_model, self._title)(response, design, check_rank=False, **arguments)


class _Binary(_Discrete):
    _link: Any

    def __init__(self, formula: str, data: Any = None, *, offset: Any = None, **common: Any) -> None:
        family = families.Binomial(self._link())
        super().__init__(formula, data, family=family, var_weights=None, offset=offset, exposure=None, **common)

    def _select(self, sample: Sample) -> Sample:
        y, name = sample.y, sample.specification.response.label
        remedy = "Recode it, as in I(y == 2). For proportions or counts, use glm with the binomial family."
        if y.ndim > 1:
            raise ValueError(f"The response {name} has two columns. {remedy}")
        require((y == 0) | (y == 1), y, sample.index, f"The response {name} must be 0 or 1", remedy)
        return super()._select(sample)


class Logit(_Binary):
    """Logistic regression with estimated powers. The response is 0/1 or boolean.

    Parameters
    ----------
    {first}
    offset : str, Series or array_like, optional
        Added to the linear predictor.
    {common}
    """

    _title = "Logit"
    _link = families.links.Logit


class Probit(_Binary):
    """Probit regression with estimated powers. The response is 0/1 or boolean.

    Parameters
    ----------
    {first}
    offset : str, Series or array_like, optional
        Added to the linear predictor.
    {common}
    """

    _title = "Probit"
    _link = families.links.Probit


class Poisson(_Discrete):
    """Poisson regression with estimated powers.

    Parameters
    ----------
    {first}
    offset : str, Series or array_like, optional
        Added to the linear predictor.
    exposure : str, Series or array_like, optional
        Such as the time at risk; its logarithm is added to the linear predictor.
    {common}
    """

    _title = "Poisson"

    def __init__(
        self, formula: str, data: Any = None, *, offset: Any = None, exposure: Any = None, **common: Any
    ) -> None:
        family = families.Poisson()
        super().__init__(formula, data, family=family, var_weights=None, offset=offset, exposure=exposure, **common)


logit = entry_point(Logit, "logit")
probit = entry_point(Probit, "probit")
poisson = entry_point(Poisson, "poisson")

"""`negativebinomial`, its class and its results."""

from __future__ import annotations

import math
from typing import Any

from statsmodels.discrete import discrete_model

from ..._face.binding import method
from ..._face.entry import entry_point
from ..._face.registry import Twin
from ..._fit.law import Law
from ..._prediction.predictions import predict_quantile
from ..._rows.sample import Request
from ..glm.model import DiscreteModel
from ..glm.results import DiscreteResults
from .family import Overdispersed, negative_binomial_law


class NegativeBinomialResults(DiscreteResults):
    """A fitted negative binomial model. `params` ends with `alpha`; deviances and residuals take it as known.

    `null_deviance` is at this fit's alpha, and `llnull` at the null model's own.

    `predict` takes ``which="mean"`` (the default), ``"linear"``, ``"var"``, ``"prob"``, or ``"quantile"`` with `q`;
    and `offset` and `exposure`. A quantile is the least count whose cumulative probability reaches q.
    """

    predict_quantile = method(predict_quantile)

    def score_test(self, *args: Any, **kwargs: Any) -> Any:
        """Not available: statsmodels has no working score test for this model."""
        raise NotImplementedError("negativebinomial has no score_test. Fit the larger model, and use compare_lr_test.")

    @property
    def lnalpha(self) -> float:
        """The logarithm of alpha."""
        return math.log(self.params["alpha"])

    @property
    def lnalpha_std_err(self) -> float:
        """The standard error of `lnalpha`."""
        return float(self.bse["alpha"] / self.params["alpha"])


class NegativeBinomial(DiscreteModel):
    """Negative binomial regression with estimated powers. The variance is mean + alpha * mean**2.

    Parameters
    ----------
    {first}
    offset : str, Series or array_like, optional
        Added to the log of the mean.
    exposure : str, Series or array_like, optional
        Such as the time at risk; its logarithm is added to the log of the mean.
    loglike_method : {"nb2"}
        The only form here. `wrap` fits statsmodels' others.
    {common}
    """

    _title = "NegativeBinomial"
    _results_class = NegativeBinomialResults
    _family_class = Overdispersed
    _statsmodels = discrete_model.NegativeBinomial

    k_extra, loglike_method = 1, "nb2"

    def __init__(
        self,
        formula: str,
        data: Any = None,
        subset: Any = None,
        *,
        offset: Any = None,
        exposure: Any = None,
        loglike_method: str = "nb2",
        **common: Any,
    ) -> None:
        if loglike_method != "nb2":
            raise ValueError(
                f"negativebinomial has loglike_method='nb2' alone, not {loglike_method!r}. For 'nb1', use "
                "bctid.wrap(sm.NegativeBinomialP, formula, data, p=1); for 'geometric', glm with "
                "family=sm.families.NegativeBinomial(alpha=1)."
            )
        self._read(
            Overdispersed(self._title),
            Request(formula, numbers={"offset": offset, "exposure": exposure}),
            data,
            subset=subset,
            **common,
        )

    @classmethod
    def _law_of(cls, model: Any) -> Law:
        if model.loglike_method == "geometric":
            return Law("negative binomial GLM", "log", {"p": 2, "alpha": 1.0})
        return negative_binomial_law(1 if model.loglike_method == "nb1" else 2)

    @classmethod
    def _twin_of(cls, results: Any, plain: Twin) -> Twin:
        if results.model.loglike_method != "nb2":
            raise TypeError("linearity takes a NegativeBinomial fit only with loglike_method='nb2'. Check that one.")
        return plain


negativebinomial = entry_point(NegativeBinomial, "negativebinomial")

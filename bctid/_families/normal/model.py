"""`ols` and `wls`, and their classes."""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.regression import linear_model

from ..._face.entry import entry_point
from ..._face.habits import per_row
from ..._face.model import PowerModel
from ..._face.registry import Twin
from ..._face.results import PowerResultsWrapper
from ..._fit.fit import Fit
from ..._rows.sample import Request
from ..._types import Array
from .family import Normal
from .response import is_censored, predicts_sigma
from .results import CensoredResults, HeteroscedasticResults, OLSResults


class OLS(PowerModel):
    """Linear regression with estimated powers.

    The response may be ``bc(y)`` or ``yj(y)``, for a Box-Cox or a Yeo-Johnson transformation. It may be censored:
    ``cens(y, left=flag)``, ``cens(text)`` or ``interval(lo, hi)``, alone or inside either.

    Parameters
    ----------
    {first}
    sigma : str, optional
        A formula for the logarithm of the errors' standard deviation, such as ``"~ group"`` or ``"~ bt(x)"``. Its
        parameters are named with a prefix, as in ``sigma:x``, and the fit is by maximum likelihood.
    {absorb}
    {common}

    Examples
    --------
    >>> trees = bctid.datasets.load("trees")
    >>> bctid.ols("Volume ~ bt(Girth) + Height", trees).fit().powers.round(2).tolist()
    [2.6]
    """

    _title = "OLS"
    _family_class = Normal
    _statsmodels = linear_model.OLS

    def __init__(
        self,
        formula: str,
        data: Any = None,
        subset: Any = None,
        *,
        sigma: str | None = None,
        absorb: Any = None,
        **common: Any,
    ) -> None:
        self._read(
            Normal(self._title), Request(formula, _sigma_formula(sigma), absorb=absorb), data, subset=subset, **common
        )

    weights = per_row("weights", "The analytic weights of the fitted rows.", 1.0)

    def whiten(self, x: Any) -> Array:
        """Values for the fitted rows, times the roots of `weights`."""
        return (np.asarray(x).T * np.sqrt(self.weights)).T

    @property
    def wexog(self) -> Array:
        """`exog`, whitened."""
        return self.whiten(self.exog)

    def _present(self, fit: Fit) -> PowerResultsWrapper:
        if predicts_sigma(fit):
            return PowerResultsWrapper(HeteroscedasticResults(self, fit))
        return PowerResultsWrapper((CensoredResults if is_censored(fit) else OLSResults)(self, fit))


class WLS(OLS):
    """Weighted linear regression with estimated powers. The response takes the same forms as in `ols`.

    Parameters
    ----------
    {first}
    weights : str, Series or array_like, optional
        Analytic weights: a row's variance, on the transformed scale, is inversely proportional to its weight.
    sigma : str, optional
        As in `ols`: a formula for the logarithm of the standard deviation of a row of weight 1.
    {absorb}
    {common}
    """

    _title = "WLS"
    _statsmodels = linear_model.WLS

    def __init__(
        self,
        formula: str,
        data: Any = None,
        subset: Any = None,
        *,
        weights: Any = None,
        sigma: str | None = None,
        absorb: Any = None,
        **common: Any,
    ) -> None:
        request = Request(formula, _sigma_formula(sigma), {"weights": weights}, absorb=absorb)
        self._read(Normal(self._title), request, data, subset=subset, **common)

    @classmethod
    def _twin_of(cls, results: Any, plain: Twin) -> Twin:
        return plain._replace(arguments={**plain.arguments, "weights": np.asarray(results.model.weights)})


def _sigma_formula(sigma: Any) -> dict[str, str]:
    if sigma is not None and not isinstance(sigma, str):
        raise TypeError(
            f"sigma must be a formula for log sigma, such as '~ group', not {type(sigma).__name__}. For standard "
            "deviations that are known up to a factor, use wls with weights=1 / sd**2."
        )
    return {} if sigma is None else {"sigma": sigma}


ols = entry_point(OLS, "ols")
wls = entry_point(WLS, "wls")

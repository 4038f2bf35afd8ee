"""`ols` and `wls`, and their classes."""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.regression import linear_model

from ..._face.entry import entry_point
from ..._face.model import PowerModel
from ..._face.registry import Twin
from ..._face.results import PowerResultsWrapper
from ..._fit.fit import Fit
from ..._rows.sample import Request
from .family import Normal
from .response import is_censored
from .results import CensoredResults, OLSResults


class OLS(PowerModel):
    """Linear regression with estimated powers.

    The response may be ``bc(y)``, for a Box-Cox transformation, and may be censored: ``cens(y, left=flag)``,
    ``cens(text)`` or ``interval(lo, hi)``, alone or inside ``bc()``.

    Parameters
    ----------
    {first}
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

    def __init__(self, formula: str, data: Any = None, **common: Any) -> None:
        self._read(Normal(self._title), Request(formula), data, **common)

    def _present(self, fit: Fit) -> PowerResultsWrapper:
        return PowerResultsWrapper((CensoredResults if is_censored(fit) else OLSResults)(self, fit))


class WLS(OLS):
    """Weighted linear regression with estimated powers. The response takes the same forms as in `ols`.

    Parameters
    ----------
    {first}
    weights : str, Series or array_like, optional
        Analytic weights: a row's variance, on the transformed scale, is inversely proportional to its weight.
    {common}
    """

    _title = "WLS"
    _statsmodels = linear_model.WLS

    def __init__(self, formula: str, data: Any = None, *, weights: Any = None, **common: Any) -> None:
        self._read(Normal(self._title), Request(formula, numbers={"weights": weights}), data, **common)

    @classmethod
    def _twin_of(cls, results: Any, plain: Twin) -> Twin:
        return plain._replace(arguments={**plain.arguments, "weights": np.asarray(results.model.weights)})


ols = entry_point(OLS, "ols")
wls = entry_point(WLS, "wls")

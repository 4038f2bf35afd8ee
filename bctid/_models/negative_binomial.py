"""`negativebinomial`: counts whose dispersion is estimated with the coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.discrete import discrete_model

from .._formula.columns import require
from .._formula.layout import Layout
from .._formula.sample import Request, Sample
from .._likelihoods.negative_binomial import NegativeBinomialCounts
from .._results.negative_binomial import NegativeBinomialResults
from .._types import Array
from .base import PowerModel
from .entry import entry_point
from .foreign import Foreign, own_fit


class NegativeBinomial(PowerModel):
    """Negative binomial regression with estimated powers. The variance is mean + alpha * mean**2.

    Parameters
    ----------
    {first}
    offset : str, Series or array_like, optional
        Added to the log of the mean.
    exposure : str, Series or array_like, optional
        Such as the time at risk; its logarithm is added to the log of the mean.
    {common}
    """

    _title = "NegativeBinomial"
    _results_class = NegativeBinomialResults

    def __init__(
        self, formula: str, data: Any = None, *, offset: Any = None, exposure: Any = None, **common: Any
    ) -> None:
        self._read(Request(formula, numbers={"offset": offset, "exposure": exposure}), data, **common)

    def _select(self, sample: Sample) -> Sample:
        y, name = sample.y, sample.specification.response.label
        require(y >= 0, y, sample.index, f"The counts {name} must not be negative", "Correct those rows.")
        if not y.any():
            raise ValueError(f"The counts {name} are all 0, so no finite estimate exists. Check their coding.")
        return sample

    def _likelihood(self, layouts: Sequence[Layout]) -> NegativeBinomialCounts:
        return NegativeBinomialCounts(self._sample.y, self._sample.weights)

    def _auxiliary_fit(self, results: Any, design: pd.DataFrame, start: Array) -> Any:
        foreign = Foreign(discrete_model.NegativeBinomial, self._sample.y, (), {}, {"check_rank": False})
        return own_fit(foreign, results, design, np.append(start, results.params["alpha"]))


negativebinomial = entry_point(NegativeBinomial, "negativebinomial")

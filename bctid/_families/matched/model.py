"""`conditional_logit`, its class and its results."""

from __future__ import annotations

from typing import Any

import pandas as pd
from statsmodels.discrete import conditional_models

from ..._face.entry import entry_point
from ..._face.habits import per_row
from ..._face.model import PowerModel
from ..._face.registry import Twin
from ..._rows.sample import Request
from ..null_model import ConditionalResults
from .family import Matched, set_residuals


class ConditionalLogitResults(ConditionalResults):
    """A fitted conditional logistic model.

    `predict` gives the linear predictor, the log odds up to a constant for each set, and takes `offset`.
    """

    @property
    def n_groups(self) -> int:
        """The number of matched sets that were fitted."""
        return int(self._fit.sample_for("n_groups").arguments["sets"].max()) + 1

    @property
    def resid(self) -> pd.Series:
        """Each outcome less the chance that its row is a case, given the number of cases in its set."""
        return self._by_row(set_residuals(self._fit))


class ConditionalLogit(PowerModel):
    """Exact conditional logistic regression with estimated powers. The response is 1 or True for a case.

    `freq_weights` that are equal within every set repeat whole sets. Otherwise they repeat rows within their sets, as
    in a table of counts. `prob_weights` must be equal within each set.

    Parameters
    ----------
    {first}
    groups : str, list of str, Series, DataFrame or array_like
        The matched sets, of any size; several columns give a set for each combination.
        Those with no case or no control are left out, with a note in the summary.
    offset : str, Series or array_like, optional
        Added to the log odds.
    {common}
    """

    _title = "Conditional Logit"
    _results_class = ConditionalLogitResults
    _family_class = Matched
    _statsmodels = conditional_models.ConditionalLogit

    def __init__(self, formula: str, data: Any = None, *, groups: Any, offset: Any = None, **common: Any) -> None:
        if groups is None:
            raise ValueError("conditional_logit needs the matched sets: pass groups='a column'.")
        self._read(
            Matched(self._title),
            Request(formula, numbers={"offset": offset}, labels={"groups": groups}),
            data,
            **common,
        )

    groups = per_row("groups", "Each fitted row's matched set.")

    @classmethod
    def _twin_of(cls, results: Any, plain: Twin) -> None:
        return None


conditional_logit = entry_point(ConditionalLogit, "conditional_logit")

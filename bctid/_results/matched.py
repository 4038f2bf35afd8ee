"""Results of `conditional_logit`."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._types import Array
from .conditional import ConditionalResults


class ConditionalLogitResults(ConditionalResults):
    """A fitted conditional logistic model.

    `predict` gives the linear predictor, the log odds up to a constant for each set, and takes `offset`.
    """

    _row_numbers = ("offset",)

    @property
    def resid(self) -> pd.Series:
        """Each outcome less the chance that its row is a case, given the number of cases in its set."""
        model = self._fitted_model("A residual")
        eta = model._objective.eta(self._estimate.theta)[0]
        return pd.Series(model._objective.likelihood.residuals(eta), model._sample.index)

    @property
    def _effect_scale(self) -> tuple[str, str, bool]:
        return "odds ratio", "linear", True

    def _working_residuals(self) -> Array:
        """Over the mean variance, since a row that is nearly sure to be a control has almost none of its own."""
        residuals = self.resid.to_numpy()
        return residuals / np.mean(residuals**2)

    def _facts(self) -> list[tuple[str, str]]:
        sample = self._fitted_model("The summary")._sample
        sets, each = sample.arguments["sets"], np.ones(len(sample.y)) if sample.frequency is None else sample.frequency
        n_sets = sets.max() + 1 if self.model._counts_rows else (each / np.bincount(sets)[sets]).sum()
        return [
            ("No. Sets", f"{n_sets:.10g}"),
            ("Sets Left Out", str(self.model._n_left_out)),
            ("No. Cases", f"{sample.y @ each:.10g}"),
            ("Coefficients", "log odds ratios"),
        ]

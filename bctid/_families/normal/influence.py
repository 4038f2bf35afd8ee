"""statsmodels' measures of influence for least squares, with weights and at any number of rows."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import OLS
from statsmodels.stats import outliers_influence

from ..._face.results import PowerResults
from ..._face.tools import with_repeated_labels
from ..._progress import watched
from ..._types import Array
from ..._warnings import InferenceWarning, listed, warn
from ..statsmodels_fits import quietly, scaled_least_squares, with_full_rank


class OLSInfluence(outliers_influence.OLSInfluence):
    """statsmodels' class, with the deletions in closed form where it would refit once for each row."""

    resid: Any

    def __init__(self, results: Any) -> None:
        plain = results if isinstance(results.model, OLS) else _whitened(results)
        super().__init__(plain._results)  # unwrapped, so that it gives arrays, as in statsmodels' own get_influence
        alone = self.hat_matrix_diag > 1 - 1e-10
        if alone.any():
            self.resid, labels = np.where(alone, np.nan, self.resid), plain.model.data.row_labels[alone]
            warn(
                f"A parameter rests wholly on row {listed(labels, 5)}, as when a level has one row. "
                "Its leverage is 1, and its other measures of influence are NaN.",
                InferenceWarning,
            )

    @cached_property
    def _res_looo(self) -> dict[str, Array]:
        results, rest, resid = self.results, 1 - self.hat_matrix_diag, self.resid
        with np.errstate(all="ignore"):
            variance = np.maximum(results.ssr - resid**2 / rest, 0.0) / (results.df_resid - 1)
            volume = np.linalg.det(results.normalized_cov_params * self.scale) / rest
            return {
                "params": results.params - results.model.pinv_wexog.T * (resid / rest)[:, None],
                "mse_resid": variance,
                "det_cov_params": volume * (variance / self.scale) ** self.k_vars,
            }


def _whitened(results: Any) -> Any:
    """A weighted fit as the ordinary one of its rows times the roots of their weights."""
    model, labels = results.model, results.model.data.row_labels
    design = pd.DataFrame(model.wexog, labels, model.exog_names)
    with quietly():
        plain = OLS(pd.Series(model.wendog, labels, name=model.endog_names), design)
        return scaled_least_squares(with_full_rank(plain, design, results.df_resid), {})


class LeastSquaresInfluence(PowerResults):
    """The measures that only least squares has."""

    @watched
    def get_influence(self, observed: bool = True) -> Any:
        results = self._influence_twin("get_influence")
        return super().get_influence() if results is None else with_repeated_labels(OLSInfluence(results))

    def outlier_test(
        self, method: str = "bonf", alpha: float = 0.05, labels: Any = None, order: bool = False, cutoff: Any = None
    ) -> pd.DataFrame:
        """Test whether each row's response is an outlier, by its studentised residual in the auxiliary design.

        It allows for estimated powers to first order, and takes lambda as known.

        Parameters
        ----------
        method : str
            The adjustment for testing every row: any of statsmodels' `multipletests`.
        alpha : float
            The family-wise error rate, for the methods that need one.
        labels : array_like, optional
            Labels for the rows, instead of the data's.
        order : bool
            Whether to put the largest residuals first.
        cutoff : float, optional
            Keep only the rows whose adjusted p-value is below this.

        Returns
        -------
        pandas.DataFrame
            The residual, its p-value and the adjusted p-value.
        """
        influence = self.get_influence()
        if not isinstance(influence, OLSInfluence):
            raise ValueError(
                "outlier_test has no t distribution with a smooth, prob_weights, a survey design or freq_weights that "
                "are not whole, and needs the dummies that absorb= avoids. Fit with bs() for s(), with C() for "
                "absorb=, and without such weights; or see the residuals in plot_diagnostics()."
            )
        results = copy.copy(influence.results)
        results.get_influence = lambda: influence
        return outliers_influence.outlier_test(results, method, alpha, labels, order, cutoff)

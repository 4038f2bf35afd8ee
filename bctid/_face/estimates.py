"""The estimates and their covariance, under statsmodels' names."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModelResults

from .._engine.covariance import CovarianceType, sandwich
from .._inference import wald
from .._inference.intervals import positions_of
from .._maths.linalg import inverse
from .._types import Array
from .binding import FitFace


class _AlsoByPosition(pd.Series):
    """statsmodels' tools unwrap the results, and then index `params` by position."""

    def __getitem__(self, key: Any) -> Any:
        return self.iloc[key] if isinstance(key, int | np.integer) else super().__getitem__(key)


class EstimatesFace(FitFace, GenericLikelihoodModelResults):
    """The members that statsmodels' own results have, answered from the fit."""

    @property
    def use_t(self) -> bool:
        """Whether tests and limits use the t distribution."""
        return self._fit.estimate.use_t

    @use_t.setter
    def use_t(self, value: bool) -> None:
        self._fit = replace(self._fit, estimate=replace(self._fit.estimate, use_t=bool(value)))

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return _AlsoByPosition(self._fit.params)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._series(self._fit.estimate.errors)

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error."""
        return self._series(wald.z_values(self._fit))

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of the Wald tests that each parameter is 0."""
        return self._series(wald.p_values(self._fit))

    @property
    def powers(self) -> pd.Series:
        """The covariates' estimated powers."""
        return self.params[[parameter.kind == "power" for parameter in self._fit.structure.parameters]]

    @property
    def omitted(self) -> list[str]:
        """The names of the aliased columns, which were left out."""
        return list(self._fit.structure.omitted)

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        return self._fit.estimate.reported_llf

    @property
    def scale(self) -> float:
        """The dispersion: the residual variance for least squares, and 1 where the model has none."""
        return self._fit.family.scale(self._fit)

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
        joint: bool = False,
    ) -> Any:
        """The covariance of the estimates.

        Parameters
        ----------
        r_matrix, other : array_like, optional
            Return ``r_matrix @ cov @ other.T``; `other` defaults to `r_matrix`.
        column : int, str or a list of them, optional
            Return the covariance of these parameters.
        scale : float, optional
            A dispersion to use instead of `scale`.
        cov_p : array_like, optional
            A covariance to use instead of the fit's.
        joint : bool
            With `bc()`, whether lambda's uncertainty is carried into the coefficients' rows, which are otherwise
            conditional on it. For other models it changes nothing.

        Returns
        -------
        pandas.DataFrame
            Or an array, given `r_matrix`.
        """
        matrix = np.array(
            (self._fit.estimate.joint_cov if joint else self._fit.estimate.cov) if cov_p is None else cov_p
        )
        matrix = matrix if scale is None else matrix * (scale / self.scale)
        if r_matrix is not None:
            return np.asarray(r_matrix) @ matrix @ np.asarray(r_matrix if other is None else other).T
        frame = pd.DataFrame(matrix, self._fit.structure.names, self._fit.structure.names)
        if column is None:
            return frame
        chosen = positions_of(column, self._fit.structure.names, "column")
        return frame.iloc[chosen, chosen] if np.ndim(column) else frame.iloc[chosen[0], chosen[0]]

    @property
    def df_modelwc(self) -> float:
        """The number of parameters, with the constant."""
        return float(self._fit.edf)

    @property
    def covjac(self) -> Array:
        """The covariance from the outer product of the rows' scores."""
        self._require_listed("covjac")
        return inverse(self._score_products())

    @property
    def covjhj(self) -> Array:
        """The sandwich of the Hessian and the rows' scores, with no small-sample factor."""
        bread = inverse(-self.hessv)
        return bread @ self._score_products() @ bread

    def _require_listed(self, name: str) -> None:
        if self._fit.structure.n_absorbed:
            raise ValueError(f"{name} needs the effects that absorb= does not list. Use C() for it.")

    def _score_products(self) -> Array:
        if self._fit.structure.smooths:
            raise ValueError(
                "The rows' scores know nothing of a smooth's penalty. Write bs() for s(); or for robust errors, use "
                "fit(cov_type='HC0')."
            )
        scores, frequency = self.score_obsv.T, self._fit.family.sandwich_weights(self._fit.problem)[0]
        each = scores if frequency is None else scores / frequency
        return sandwich(each, CovarianceType("HC0"), frequency, self._fit.objective.likelihood.units, 0)

    def get_nlfun(self, fun: Any) -> Any:
        """Not available, as in statsmodels."""
        raise NotImplementedError("get_nlfun is not available. For a function of the fit, use bootstrap(statistic=).")

"""Results of `lms`: the L, M, S table, centiles, z-scores and simulated values."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._face.binding import method
from ..._face.results import PowerResults
from ..._prediction import distribution
from ..._prediction.predictions import predict_quantile
from ..._rows.rows import Rows
from ..._warnings import collecting
from . import plots
from .by_range import q_stats
from .extrapolation import covariate_names
from .family import as_probabilities, centiles_of


class LMSResults(PowerResults):
    """A fitted `lms` model.

    `predict` takes ``which="median"`` (the default), ``"mean"``, ``"quantile"`` with `q`, ``"exceedance"`` with
    `value`, ``"linear"`` (log mu) or the name of a parameter. Every method that takes new rows warns if they lie
    outside the fitted range.
    """

    @property
    def resid(self) -> pd.Series:
        """The z-scores of the fitted rows, which are standard normal under the model."""
        return self.zscores()

    def predict_params(self, new: Any = None, covariates: bool = False) -> pd.DataFrame:
        """The distribution's parameters in each row. An L, M, S table's columns are nu, mu and sigma.

        Parameters
        ----------
        new : DataFrame, dict or anything with ``to_pandas()``, optional
            The rows; the default is the fitted ones.
        covariates : bool
            Whether to put each complete row's covariates in the first columns, as in a published table.

        Returns
        -------
        pandas.DataFrame
            Columns `mu`, `sigma`, `nu` and, unless the distribution is bccg, `tau`. So ``bctid.bct(**table)`` is
            the fitted distribution of every row.
        """
        rows, family = distribution.distribution_rows(self._fit, new, {}), centiles_of(self._fit)
        law = family.distributions(self._fit, rows)
        table = pd.DataFrame({name: rows.spread(getattr(law, name)) for name in family.parameter_names}, rows.all_index)
        return self._beside_covariates(table, rows) if covariates else table

    def centiles(self, new: Any = None, q: Any = plots.CENTILES, covariates: bool = False) -> pd.Series | pd.DataFrame:
        """Centiles of the response.

        Parameters
        ----------
        new : DataFrame, dict or anything with ``to_pandas()``, optional
            The rows; the default is the fitted ones.
        q : float or array_like
            Probabilities such as ``[0.03, 0.5, 0.97]``. If any value is above 1, all are read as percentages.
        covariates : bool
            Whether to put each complete row's covariates in the first columns, as in a published table.

        Returns
        -------
        pandas.DataFrame or pandas.Series
            A column for each value of `q`, labelled as given; a Series for a single number without `covariates`.
        """
        labels = [q] if np.ndim(q) == 0 else list(q)
        table = self.predict_quantile(new, np.atleast_1d(as_probabilities(q))).set_axis(labels, axis=1)
        if not covariates:
            return table.iloc[:, 0].rename(None) if np.ndim(q) == 0 else table
        with collecting():  # the prediction has warned of these rows already
            return self._beside_covariates(table, distribution.distribution_rows(self._fit, new, {}))

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, float]:
        """Test this model against a nested `lms` fit to the same rows, by the likelihood ratio.

        bccg is nested in both bct and bcpe. It lies on the boundary of bct, at an infinite tau, so with a constant
        tau the p-value is from an equal mixture of chi-squares with `df_diff` and `df_diff` - 1 degrees of freedom.

        Returns
        -------
        lr_stat, p_value, df_diff : float
        """
        return super().compare_lr_test(restricted)

    zscores = method(distribution.zscores, "self")
    simulate = method(distribution.simulate, "self")
    predict_quantile = method(predict_quantile)
    q_stats = method(q_stats)
    plot_centiles = method(plots.plot_centiles)
    plot_density = method(plots.plot_density)
    plot_diagnostics = method(plots.plot_diagnostics)

    def _beside_covariates(self, table: pd.DataFrame, rows: Rows) -> pd.DataFrame:
        names = [name for name in covariate_names(rows.specification) if np.ndim(rows.variables[name]) == 1]
        if clashes := [name for name in names if name in table.columns]:
            raise ValueError(f"The covariate {clashes[0]} has the name of a column of this table. Rename it.")
        places = np.arange(len(table)) if rows.positions is None else rows.positions
        covariates = pd.DataFrame({name: rows.variables[name].set_axis(places) for name in names}, places)
        return pd.concat([covariates.reindex(range(len(table))).set_axis(table.index), table], axis=1)

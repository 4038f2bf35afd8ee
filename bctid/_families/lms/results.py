"""Results of `lms`: the L, M, S table, centiles, z-scores and simulated values."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._data.columns import require
from ..._face.binding import method
from ..._face.results import PowerResults
from ..._prediction.predictions import predict_quantile
from ..._rows.rows import Rows, fitted_rows, new_rows
from . import plots
from .family import as_probabilities, centiles_of
from .law import BoxCoxLaw


class LMSResults(PowerResults):
    """A fitted `lms` model.

    `predict` takes ``which="median"`` (the default), ``"mean"``, ``"quantile"`` with `q`, ``"linear"`` (log mu) or
    the name of a parameter. Every method that takes new rows warns if they lie outside the fitted range.
    """

    @property
    def resid(self) -> pd.Series:
        """The z-scores of the fitted rows, which are standard normal under the model."""
        return self.zscores()

    def predict_params(self, new: Any = None) -> pd.DataFrame:
        """The distribution's parameters in each row. An L, M, S table's columns are nu, mu and sigma.

        Parameters
        ----------
        new : DataFrame, dict or anything with ``to_pandas()``, optional
            The rows; the default is the fitted ones.

        Returns
        -------
        pandas.DataFrame
            Columns `mu`, `sigma`, `nu` and, unless the distribution is bccg, `tau`. So ``bctid.bct(**table)`` is
            the fitted distribution of every row.
        """
        rows, law = self._laws(new)
        return pd.DataFrame(
            {name: rows.spread(getattr(law, name)) for name in centiles_of(self._fit).parameter_names}, rows.all_index
        )

    def centiles(self, new: Any = None, q: Any = plots.CENTILES) -> pd.Series | pd.DataFrame:
        """Centiles of the response.

        Parameters
        ----------
        new : DataFrame, dict or anything with ``to_pandas()``, optional
            The rows; the default is the fitted ones.
        q : float or array_like
            Probabilities such as ``[0.03, 0.5, 0.97]``. If any value is above 1, all are read as percentages.

        Returns
        -------
        pandas.DataFrame or pandas.Series
            A column for each value of `q`, labelled as given; a Series for a single number.
        """
        table = self.predict_quantile(new, as_probabilities(q))
        return table if np.ndim(q) == 0 else table.set_axis(list(q), axis=1)

    def zscores(self, new: Any = None) -> pd.Series:
        """The standard normal value at each response's centile. It stays finite far into both tails.

        Parameters
        ----------
        new : DataFrame, dict or anything with ``to_pandas()``, optional
            Rows with the covariates and the response; the default is the fitted ones.

        Returns
        -------
        pandas.Series
            A row for each row given, NaN where a variable is missing.
        """
        rows, law = self._laws(new, with_response=True)
        y = self._fit.sample.y if new is None else np.ravel(rows.response())
        problem = f"The response {self._fit.structure.specification.response.label} must be positive and finite"
        require((y > 0) & (y < np.inf), y, rows.index, problem, "Correct it, or make it NaN.")
        return rows.series(law.zscore(y))

    def simulate(self, new: Any = None, rng: Any = None) -> pd.Series:
        """Draw one response for each row, from its distribution at the estimates.

        Parameters
        ----------
        new : DataFrame, dict or anything with ``to_pandas()``, optional
            The covariates of the virtual population; the default is the fitted rows.
        rng : int or numpy.random.Generator, optional
            A seed or a generator.

        Returns
        -------
        pandas.Series
            Named after the response; NaN where a covariate is missing.
        """
        rows, law = self._laws(new)
        generator = rng if isinstance(rng, np.random.RandomState) else np.random.default_rng(rng)
        return rows.series(law.sample(generator), self._fit.structure.specification.response.label)

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, float]:
        """Test this model against a nested `lms` fit to the same rows, by the likelihood ratio.

        bccg is nested in both bct and bcpe. It lies on the boundary of bct, at an infinite tau, so with a constant
        tau the p-value is from an equal mixture of chi-squares with `df_diff` and `df_diff` - 1 degrees of freedom.

        Returns
        -------
        lr_stat, p_value, df_diff : float
        """
        return super().compare_lr_test(restricted)

    predict_quantile = method(predict_quantile)
    plot_centiles = method(plots.plot_centiles)
    plot_density = method(plots.plot_density)
    plot_diagnostics = method(plots.plot_diagnostics)

    def _laws(self, new: Any, with_response: bool = False) -> tuple[Rows, BoxCoxLaw]:
        fit = self._fit
        if new is None:
            rows = fitted_rows(fit.sample_for("Without new data, a prediction"))
        else:
            rows = new_rows(fit.structure.specification, new, with_response=with_response)
            fit.family.check_rows(fit, rows)
        return rows, centiles_of(fit).distributions(fit, rows)

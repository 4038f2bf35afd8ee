"""The results class that every model shares. Each kind of report lives in its own module and is bound here."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import GenericLikelihoodModelResults, LikelihoodResultsWrapper
from statsmodels.base.wrapper import populate_wrapper

from .._engine.covariance import CovarianceType, sandwich
from .._engine.linalg import inverse
from .._engine.profile import Profile
from .._engine.search import Solution
from .._formula.layout import Role
from .._formula.rows import Rows
from .._formula.structure import Structure
from .._types import Array
from . import (
    auxiliary,
    bootstrap,
    comparison,
    diagnostic_plots,
    effects,
    intervals,
    margins,
    nonlinearity,
    partial,
    plots,
    prediction,
    saving,
    summary,
    tidy,
    wald,
)
from .estimate import Estimate
from .predictors import FittedPredictors


class PowerResults(FittedPredictors, GenericLikelihoodModelResults):
    """A fitted model. Vectors are Series and matrices are frames.

    Attributes
    ----------
    params, bse, tvalues, pvalues : pandas.Series
        Coefficients and powers, then any parameters of the distribution.
    powers : pandas.Series
        The covariates' estimated powers.
    converged : bool
        Whether the estimates are finite and at a peak. If not, a warning and the summary say why.
    omitted : list of str
        The aliased columns that were left out.
    llf, aic, bic, nobs, df_model, df_resid : float
        Each estimated power counts as a parameter, and `nobs` sums any frequency weights.
    """

    _names_its_means = True  # in the columns of `get_prediction`

    def __init__(self, model: Any, estimate: Estimate, solution: Solution, covariance: CovarianceType) -> None:
        self.model, self._estimate, self._solution, self._covariance = model, estimate, solution, covariance
        self._structure: Structure = model._structure
        self._cache: dict[str, Any] = {}
        self._nonlinearity_tables: dict[bool, pd.DataFrame] = {}
        self._profiles: dict[str, Profile] = {}
        self.nobs, self.df_resid, self.df_model = estimate.nobs, estimate.df_resid, model.df_model
        self.df_resid_inference, self.k_constant = estimate.df_inference, model.k_constant
        self.converged, self.cov_type, self._use_t = estimate.converged, estimate.cov_type, estimate.use_t
        self.mle_retvals = {"converged": estimate.converged, "iterations": estimate.iterations}

    # Estimates

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._series(self._estimate.params)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        with np.errstate(invalid="ignore"):
            return self._series(np.sqrt(self._estimate.cov.diagonal()))

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of the Wald tests that each parameter is 0."""
        tail = -np.abs(self.tvalues.to_numpy())
        return self._series(2 * (special.stdtr(self.df_resid_inference, tail) if self.use_t else special.ndtr(tail)))

    @property
    def powers(self) -> pd.Series:
        """The covariates' estimated powers."""
        return self.params[[parameter.kind == "power" for parameter in self._structure.parameters]]

    @property
    def omitted(self) -> list[str]:
        """The names of the aliased columns, which were left out."""
        return list(self._structure.omitted)

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        return self._estimate.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting every entry of `params`."""
        return -2 * self.llf + 2 * len(self._estimate.params)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counting every entry of `params`."""
        return -2 * self.llf + float(np.log(self.nobs)) * len(self._estimate.params)

    @property
    def scale(self) -> float:
        """The dispersion: the residual variance for least squares, and 1 where the model has none."""
        return self._estimate.dispersion

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """`cov_params()` over `scale`."""
        return self.cov_params() / self.scale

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
        matrix = np.array((self._estimate.joint_cov if joint else self._estimate.cov) if cov_p is None else cov_p)
        matrix = matrix if scale is None else matrix * (scale / self.scale)
        if r_matrix is not None:
            return np.asarray(r_matrix) @ matrix @ np.asarray(r_matrix if other is None else other).T
        frame = pd.DataFrame(matrix, self._structure.names, self._structure.names)
        if column is None:
            return frame
        chosen = intervals.positions_of(column, self._structure.names, "column")
        return frame.iloc[chosen, chosen] if np.ndim(column) else frame.iloc[chosen[0], chosen[0]]

    @property
    def df_modelwc(self) -> float:
        """The number of parameters, with the constant."""
        return float(len(self._estimate.params))

    @property
    def covjac(self) -> Array:
        """The covariance from the outer product of the rows' scores."""
        return inverse(self._score_products())

    @property
    def covjhj(self) -> Array:
        """The sandwich of the Hessian and the rows' scores, with no small-sample factor."""
        bread = inverse(-self.hessv)
        return bread @ self._score_products() @ bread

    def _score_products(self) -> Array:
        scores, frequency = self.score_obsv.T, self.model._sandwich_weights()[0]
        each = scores if frequency is None else scores / frequency
        return sandwich(each, CovarianceType("HC0"), frequency, self.model._objective.likelihood.units, 0)

    def get_nlfun(self, fun: Any) -> Any:
        """Not available, as in statsmodels."""
        raise NotImplementedError("get_nlfun is not available. For a function of the fit, use bootstrap(statistic=).")

    def initialize(self, model: Any, params: Any, **kwargs: Any) -> None:
        """Not available: results cannot be changed."""
        raise NotImplementedError("Results cannot be given other parameters. Use model.predict(params, new).")

    # Predictions

    def predict(self, new: Any = None, which: str | None = None, **options: Any) -> pd.Series:
        """Predict for new rows, or for the fitted ones.

        Parameters
        ----------
        new : DataFrame, dict or anything with ``to_pandas()``, optional
            The original variables, in their original units. statsmodels' name for it, `exog`, works too.
        which : str, optional
            What to predict. The results class lists the choices; ``"linear"`` is the linear predictor. Where the model
            has `predict_quantile`, also ``"quantile"``, with `q`.
        **options
            Per-row arguments such as `offset` and `exposure`, which default to the columns that the fit named, and
            the options of `which`.

        Returns
        -------
        pandas.Series
            A row for each row given, NaN where a variable is missing.
        """
        which = prediction.choose(self, which, options)
        self._warn_of_unused(which, options)
        rows = self._rows(prediction.given_rows(new, options), options)
        self._check_options(which, options)
        theta = self._estimate.theta
        return rows.series(self._quantity(which, self._eta(rows, theta), self._extra(theta), rows, **options))

    @property
    def fittedvalues(self) -> pd.Series:
        """The default prediction for the fitted rows."""
        return self.predict()

    @cached_property
    def aux_results(self) -> Any:
        """The statsmodels fit of the linear model in the fitted power columns and the auxiliary columns.

        An auxiliary column's coefficient is 0 at convergence, and its standard error is that of the power.
        """
        design = auxiliary.auxiliary_design(self)
        return self.model._auxiliary_fit(self, design, auxiliary.auxiliary_start(self, design))

    transformed = auxiliary.transformed
    conf_int = intervals.conf_int
    profile = intervals.profile
    t_test = wald.t_test
    t_test_pairwise = wald.t_test_pairwise
    wald_test = wald.wald_test
    wald_test_terms = wald.wald_test_terms
    compare_lr_test = comparison.compare_lr_test
    nonlinearity = nonlinearity.nonlinearity
    summary2 = summary.summary2
    summary = summary.summary
    get_prediction = prediction.get_prediction
    effect = effects.effect
    partial = partial.partial
    get_margeff = margins.get_margeff
    tidy = tidy.tidy
    plot_partial = plots.plot_partial
    plot_profile = plots.plot_profile
    plot_diagnostics = diagnostic_plots.plot_diagnostics
    bootstrap = bootstrap.bootstrap
    save = saving.save
    remove_data = saving.remove_data
    load = staticmethod(saving.load)

    # Hooks for a kind of model

    def _quantity(self, which: str, eta: Sequence[Array], extra: Array, rows: Rows) -> Array:
        """A prediction from the predictors and the internal extras: smooth in both, and row by row in `eta`."""
        return eta[0]

    @property
    def _effect_scale(self) -> tuple[str, str, bool]:
        """The name of an effect, the `which` that it contrasts, and whether that is the logarithm of a ratio."""
        return "difference", self._quantities[0], False

    def _working_residuals(self) -> Array | None:
        """The fitted rows' residuals on the scale of predict(which="linear"), for plots of partial residuals."""
        return None

    def _quantile_residuals(self, rng: np.random.Generator) -> Array | None:
        """Residuals of the fitted rows that are standard normal under the model; randomised if it is discrete."""
        return None

    def _censored(self) -> Array | None:
        """Which fitted rows are censored."""
        return None

    def _trials(self) -> Array | None:
        """(rows, 2): the successes and failures, where a row counts several binomial trials."""
        return None

    def _facts(self) -> list[tuple[str, str]]:
        """Further entries for the summary's header."""
        return []

    def _sections(self) -> list[tuple[str, pd.DataFrame]]:
        """Further titled tables for the summary."""
        return []

    def _coefficient_blocks(self, table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
        """The summary's table of estimates, split into titled blocks."""
        return [("", table)]

    # Shared machinery

    @cached_property
    def _summary_facts(self) -> list[tuple[str, str]]:
        return self._facts()

    @cached_property
    def _summary_sections(self) -> list[tuple[str, pd.DataFrame]]:
        return self._sections()

    @property
    def _scale_by_moments(self) -> bool:
        return self.model._scale_by_moments

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, self._names, copy=True)

    @cached_property
    def _names(self) -> pd.Index:
        return pd.Index(self._structure.names)

    def _height(self, value: float) -> float:
        """The engine's value as a log-likelihood, up to a constant, at this fit's dispersion."""
        return self.model._height(value, self._estimate.dispersion)

    def _variant(self, label: str, role: Role, refit: bool) -> PowerResults:
        """A quiet fit in which one power term plays another role. The other powers start, or are held, here."""
        model = self._fitted_model("A test of nonlinearity")._with_role(label, role, self._estimate.theta, not refit)
        return model._fit_quietly(self._covariance, self.use_t, shortcut=0.0 if self._estimate.robust else 3e-6)

    def __getstate__(self) -> dict[str, Any]:
        """Without the caches that can be rebuilt."""
        return {**{name: value for name, value in self.__dict__.items() if name != "aux_results"}, "_profiles": {}}


class PowerResultsWrapper(LikelihoodResultsWrapper):
    """What `fit` returns. It passes everything on to a `PowerResults`, which gives pandas objects itself."""

    _attrs: dict[str, str] = {}  # noqa: RUF012
    _wrap_attrs = _wrap_methods = _attrs
    load = staticmethod(saving.load)

    def __getattribute__(self, name: str) -> Any:
        if name in ("cov_params", "conf_int", "save"):  # the base wrapper has its own
            return getattr(object.__getattribute__(self, "_results"), name)
        return super().__getattribute__(name)


populate_wrapper(PowerResultsWrapper, PowerResults)

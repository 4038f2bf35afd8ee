"""The model class that every family shares."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

from .._data.columns import as_numbers
from .._data.passes import is_dask
from .._data.table import caller_namespace
from .._engine.newton import TOLERANCE
from .._fit.fit import Family, Fit
from .._fit.partitioned import draw_stand_ins, pose_partitioned
from .._fit.problem import Problem, pose, selected
from .._fit.solving import checked_settings, finished, solve
from .._inference.auxiliary import parameter_columns
from .._layout.explanations import changes
from .._progress import watched
from .._rows.reading import read_sample
from .._rows.sample import Request
from .._types import Array
from .._warnings import Severity, announce
from .habits import per_row
from .left_out import LeftOut, check_solver
from .likelihood import ReportedLikelihood
from .registry import Registered
from .results import PowerResults, PowerResultsWrapper

_Model = TypeVar("_Model", bound="PowerModel")
_HINTS = {
    "weights": " Use freq_weights or prob_weights; analytic weights are for wls and glm.",
    "absorb": " It is for ols, wls, glm, logit, probit and poisson. Write + C(id), or in phreg pass strata=.",
    "scale": " It is an argument of fit(), for glm, logit, probit and poisson.",
    "event": " In phreg and survreg, status= says which times are events.",
    "groups": " It is for mixedlm, mixedglm and conditional_logit. For clustered errors, give it to fit() in cov_kwds.",
    "cov_type": " It is an argument of fit().",
    "drop_cols": " Leave those terms out of the formula.",
    "hasconst": " A constant among the columns is found by itself.",
    "check_rank": " Aliased columns are always found, and left out with a warning.",
}


class PowerModel(LeftOut, ReportedLikelihood, Registered, GenericLikelihoodModel):
    """The base of every bctid model: a formula with powers in it, and a likelihood."""

    _results_class: ClassVar[type[PowerResults]] = PowerResults

    _problem: Problem
    _latest: Fit | None

    @classmethod
    def from_formula(cls: type[_Model], formula: str, data: Any = None, subset: Any = None, **kwargs: Any) -> _Model:
        """Make the model. The arguments are those of the class."""
        return cls(formula, data, subset=subset, **kwargs)

    @watched
    def fit(
        self,
        start_params: Any = None,
        maxiter: int = 100,
        tol: float = TOLERANCE,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        disp: bool = False,
        *,
        scale: str | float | None = None,
        method: str | None = None,
        **unknown: Any,
    ) -> PowerResultsWrapper:
        """Search for the best peak of the likelihood.

        Parameters
        ----------
        start_params : array_like, optional
            A further point to climb from, in the order of `exog_names`. The search runs all the same.
        maxiter : int
            The most Newton steps in any one climb.
        tol : float
            A climb ends when a further step promises to lower the deviance by less than this.
        cov_type : str
            One of nonrobust, oim, HC0, HC1, HC2, HC3, cluster, HAC, hac-panel, hac-groupsum and survey.
            ``"nonrobust"`` is the covariance of the model with the auxiliary columns, and ``"oim"`` the inverse of
            minus `hessian`. With `prob_weights` the default becomes HC1 where a scale is estimated, and otherwise HC0.
        cov_kwds : dict, optional
            For ``"cluster"``: `groups` (one or two per-row arguments), `use_correction` and `df_correction`.
            For ``"HAC"``: `maxlags`, `kernel` and `use_correction`.
            For ``"hac-panel"``: those, with `groups`, `time` or both. For ``"hac-groupsum"``: those, with `time`.
            For ``"survey"``: `strata`, `psu` and `fpc`, which are per-row arguments for all of the data's rows.
        use_t : bool, optional
            Whether tests and limits use the t distribution. The default is True for plain least squares and surveys.
        disp : bool
            Whether to print each iteration.
        scale : {"X2", "dev"} or float, optional
            For `glm`, `logit`, `probit` and `poisson`: the dispersion, from Pearson's chi-square, from the deviance, or
            known. For counts it makes the fit a quasi-likelihood one, which every test and limit follows.
        method : str, optional
            Any of statsmodels' optimisers, such as ``"bfgs"``. It changes nothing, since one solver serves.

        Returns
        -------
        PowerResults
            Of the subclass that suits the model, inside statsmodels' results wrapper.
        """
        check_solver(method, unknown)
        if scale is not None:
            return self._with_scale(scale).fit(start_params, maxiter, tol, cov_type, cov_kwds, use_t, disp)
        problem = self._problem
        settings = checked_settings(problem, maxiter, tol, disp)
        covariance = self._covariance(cov_type, cov_kwds)
        starts = [] if start_params is None else [self._start(start_params)]
        fit = self._latest = finished(solve(problem, covariance, use_t, settings, starts))
        # What was done to the data was announced when the model was made.
        announce(each for each in fit.diagnostics if each.severity is not Severity.DATA)
        if problem.structure.smooths:  # whose degrees of freedom, and columns in an estimated power, are known only now
            if not fit.converged:
                return self._results_of(fit)
            self._describe(fit.problem, fit)
        return self._present(fit)

    def predict(self, params: Any, exog: Any = None, which: str | None = None, **options: Any) -> pd.Series:
        """Predict as `PowerResults.predict` does, but at any reported parameters."""
        return self._present(self._last_fit().at(params)).predict(exog, which, **options)

    freq_weights = per_row("freq_weights", "How many times each fitted row occurs.", 1.0)

    @property
    def endog_names(self) -> str:
        """The response, without the options of `bc()`."""
        return self._problem.structure.specification.response.label

    @property
    def exog_names(self) -> list[str]:
        """The names of the parameters."""
        return list(self._problem.structure.names)

    @property
    def formula(self) -> str:
        """The formula as it was given."""
        return self._problem.structure.specification.formula

    def initialize(self) -> None:
        """Nothing is left to do here: the base class would take the rank of `exog`."""

    @cached_property
    def endog(self) -> Array:
        """The response in the fitted rows; its bounds if it is censored."""
        return self._problem.sample_for("endog").y.copy()

    @property
    def exog(self) -> Array:
        """The auxiliary design at the estimates: a column for each coefficient and power, as `exog_names` lists them.

        A power's column is the derivative of its term, b * x**p * log(x). Parameters of the distribution come last
        and have none. A model with estimated powers is fitted first, if it has not been.
        """
        sample = self._problem.sample_for("exog")
        if self._problem.structure.n_absorbed:
            raise AttributeError("exog would mislead without the dummies that absorb= avoids. Use C() for it.")
        if not self._problem.structure.terms and self._latest is None:
            return parameter_columns(self._problem.structure, sample, None)
        fit = self._last_fit()
        return fit.remembered("exog", lambda: parameter_columns(fit.structure, sample, fit.theta))

    @exog.setter
    def exog(self, value: None) -> None:
        if value is not None:  # statsmodels' constructor sets it to that
            raise AttributeError("exog follows from the formula and the fit. For other columns, make another model.")

    def _read(
        self,
        family: Family,
        request: Request,
        data: Any,
        *,
        subset: Any = None,
        missing: str = "drop",
        freq_weights: Any = None,
        prob_weights: Any = None,
        eval_env: Any = None,
        **unknown: Any,
    ) -> None:
        """Read the data and pose the problem. It is the one call that a subclass's constructor makes."""
        if unknown:
            name = next(iter(unknown))
            raise TypeError(f"{type(self).__name__} has no argument {name!r}.{_HINTS.get(name, '')}")
        numbers = {**request.numbers, "freq_weights": freq_weights, "prob_weights": prob_weights}
        request = replace(request, numbers=numbers, force_intercept=request.force_intercept or family.hides_intercept)
        source = request, data, caller_namespace(eval_env), subset, missing
        stand_ins = draw_stand_ins(family, *source) if is_dask(data) else None
        sample = stand_ins.sample if stand_ins else read_sample(*source)
        response = sample.specification.response
        if (response.censored or not response.transform.is_identity) and not family.takes_special_response:
            raise ValueError(
                f"{response.label}: bc(), yj(), cens() and interval() are for ols and wls, or mixedlm, "
                f"not {family.title}."
            )
        if not response.censored and sample.y.ndim > 1 and sample.y.shape[1] > family.response_columns:
            raise ValueError(
                f"The response {response.label} has {sample.y.shape[1]} columns. For a sum, write I(a + b)."
            )
        family = family.settled(sample)
        self._describe(
            pose_partitioned(family, stand_ins) if stand_ins else pose(family, selected(family, sample)), None
        )
        announce(changes(self._problem.structure))

    def _describe(self, problem: Problem, latest: Fit | None) -> None:
        """Take on a problem, and set the attributes that statsmodels' tools read."""
        self._problem, self._latest, structure = problem, latest, problem.structure
        GenericLikelihoodModel.__init__(self, np.zeros(0), None)
        del self.endog  # so that the property serves it
        self.data.xnames = self.data.param_names = list(structure.names)
        self.data.ynames = structure.specification.response.label
        self.nobs, self.nparams, self.k_constant = problem.nobs, len(structure.names), structure.k_constant
        self.df_resid, self.df_model = problem.df_resid, problem.df_model

    @classmethod
    def _results_of(cls, fit: Fit) -> PowerResultsWrapper:
        model = object.__new__(cls)
        model._describe(fit.problem, fit)
        return model._present(fit)

    def _with_scale(self, scale: Any) -> PowerModel:
        raise TypeError(
            f"scale= is for glm, logit, probit and poisson, not {self._problem.family.title}. Leave it out."
        )

    def _present(self, fit: Fit) -> PowerResultsWrapper:
        return PowerResultsWrapper(self._results_class(self, fit))

    def _last_fit(self) -> Fit:
        if self._latest is None:
            self._latest = finished(solve(self._problem))
        return self._latest

    def _start(self, start_params: Any) -> Array:
        structure = self._problem.structure
        if isinstance(start_params, pd.Series) and set(start_params.index) == set(structure.names):
            start_params = start_params[structure.names]
        theta = structure.to_internal(as_numbers(start_params, "start_params"))
        if not np.isfinite(theta).all():
            raise ValueError("start_params must be finite, and inside the range of each parameter.")
        if structure.hides_intercept:
            theta[0] = 0.0
        return theta

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "endog"}

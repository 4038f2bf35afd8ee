"""The model class that every likelihood shares."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

from .._engine.covariance import CovarianceType
from .._engine.newton import TOLERANCE, Peak, Settings
from .._engine.objective import Box, Objective
from .._engine.predictor import Predictor
from .._engine.reporting import ResponseMap
from .._engine.search import Solution, maximise
from .._formula.arrangement import arrange
from .._formula.columns import as_numbers, require
from .._formula.layout import Layout, Role
from .._formula.sample import Request, Sample, read_sample
from .._formula.structure import Structure
from .._formula.table import caller_namespace
from .._likelihoods.base import Likelihood
from .._results import auxiliary, diagnosis, notes
from .._results.base import PowerResults, PowerResultsWrapper
from .._results.covariance_options import covariance_type
from .._results.estimate import Estimate, estimate
from .._types import Array
from .._warnings import DataWarning, warn
from .fitting import Caution, check_estimable, check_settings, reviewed, tracer
from .reported import ReportedLikelihood

_Model = TypeVar("_Model", bound="PowerModel")


class PowerModel(ReportedLikelihood, GenericLikelihoodModel):
    """The base of every bctid model: a formula with powers in it, and a likelihood.

    A subclass reads its arguments with `_read` and builds its likelihood in `_likelihood`.
    """

    _title = ""
    _results_class: type[PowerResults] = PowerResults
    _structure_class: type[Structure] = Structure
    _hides_intercept = False  # the likelihood ignores a constant, within `_strata`
    _takes_special_response = False  # bc(), cens() and interval()
    _response_columns = 1  # at most
    _uses_t = False
    _has_moment_scale_in_llf = False  # llf is at a Pearson dispersion, not at the maximum

    _sample: Sample
    _options: dict[str, Any]
    _structure: Structure
    _objective: Objective
    _box: Box

    @classmethod
    def from_formula(cls: type[_Model], formula: str, data: Any = None, subset: Any = None, **kwargs: Any) -> _Model:
        """Make the model. The arguments are those of the class."""
        return cls(formula, data, subset=subset, **kwargs)

    def fit(
        self,
        start_params: Any = None,
        maxiter: int = 100,
        tol: float = TOLERANCE,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        disp: bool = False,
    ) -> Any:
        """Search for the best peak of the likelihood.

        Parameters
        ----------
        start_params : array_like, optional
            A further point to climb from, in the order of `exog_names`. The search runs all the same.
        maxiter : int
            The most Newton steps in any one climb.
        tol : float
            A climb ends when a further step promises to lower the deviance by less than this.
        cov_type : {"nonrobust", "oim", "HC0", "HC1", "HC2", "HC3", "cluster", "HAC"}
            ``"nonrobust"`` is the covariance of the model with the auxiliary columns, and ``"oim"`` the inverse of
            minus `hessian`. With `prob_weights` the default becomes HC1 where a scale is estimated, and otherwise HC0.
        cov_kwds : dict, optional
            For ``"cluster"``: `groups` (one or two per-row arguments), `use_correction` and `df_correction`.
            For ``"HAC"``: `maxlags`, `kernel` and `use_correction`.
        use_t : bool, optional
            Whether tests and limits use the t distribution. The default is True for plain least squares.
        disp : bool
            Whether to print each iteration.

        Returns
        -------
        PowerResults
            Of the subclass that suits the model, inside statsmodels' results wrapper.
        """
        check_settings(maxiter, tol)
        kind = self._covariance_type(cov_type, cov_kwds)
        starts = [] if start_params is None else [self._start(start_params)]
        settings = Settings(int(maxiter), tol, tracer(self) if disp else None)
        results, cautions = self._fit(kind, use_t, settings, starts)
        for message, category in cautions:
            warn(message, category)
        return PowerResultsWrapper(results)

    def predict(self, params: Any, exog: Any = None, which: str | None = None, **options: Any) -> pd.Series:
        """Predict as `PowerResults.predict` does, but at any reported parameters."""
        results = self._last_fit()
        moved = replace(results._estimate, theta=self._theta(params), params=np.asarray(params, dtype=float))
        return self._results_class(self, moved, results._solution, results._covariance).predict(exog, which, **options)

    @property
    def endog_names(self) -> str:
        """The response, without the options of `bc()`."""
        return self._structure.specification.response.label

    @property
    def exog_names(self) -> list[str]:
        """The names of the parameters."""
        return list(self._structure.names)

    @property
    def formula(self) -> str:
        """The formula as it was given."""
        return self._structure.specification.formula

    def initialize(self) -> None:
        """Nothing is left to do here: the base class would take the rank of `exog`."""

    # Hooks for a kind of model

    def _select(self, sample: Sample) -> Sample:
        """Check the response and the per-row arguments, and leave out any rows that carry no information."""
        return sample

    def _likelihood(self, layouts: Sequence[Layout]) -> Likelihood:
        raise NotImplementedError

    def _strata(self) -> Array | None:
        """With `_hides_intercept`: the codes of the sets of rows within which a constant cancels."""
        return None

    def _response_map(self, likelihood: Likelihood, layouts: Sequence[Layout]) -> ResponseMap | None:
        return None

    def _prefixes(self) -> tuple[str, ...]:
        return tuple(name and f"{name}:" for name in self._sample.specification.predictor_names)

    def _maximise(self, settings: Settings, starts: Sequence[Array]) -> Solution:
        return maximise(self._objective, self._box, settings, starts)

    def _failure(self, peak: Peak) -> str:
        """Why the fit did not converge, and the remedy."""
        return diagnosis.failure(self, peak)

    def _notes(self, found: Estimate) -> list[str]:
        """Further notes for the summary."""
        return []

    def _cautions(self, found: Estimate) -> list[str]:
        """Further warnings about the errors of a fit that converged."""
        return []

    def _dispersion(self, peak: Peak) -> float:
        """The dispersion in the covariance."""
        return -2 * peak.value / self.df_resid if self._objective.likelihood.has_scale else 1.0

    def _uses_expected_information(self, cov_type: str) -> bool:
        """Whether this covariance takes the expected information, where it differs from the observed."""
        return False

    def _sandwich_weights(self) -> tuple[Array | None, Array | None]:
        """The frequency and probability weights, whose product is the likelihood's `weights`."""
        return self._sample.frequency, self._sample.probability

    def _sandwich_parameters(self, directions: Array) -> int:
        """The k in the small-sample factors n / (n - k) and (n - 1) / (n - k)."""
        return directions.shape[1]

    def _auxiliary_fit(self, results: PowerResults, design: pd.DataFrame, start: Array) -> Any:
        """The fit of the model that is linear in `design`, whose coefficients are `start` at convergence."""
        raise AttributeError(f"aux_results: statsmodels has no {self._title} model. transformed() gives the columns.")

    @staticmethod
    def _offset(arguments: Mapping[str, Any], index: pd.Index) -> Array | None:
        offset, exposure = arguments.get("offset"), arguments.get("exposure")
        if exposure is None:
            return offset
        require(exposure > 0, exposure, index, "exposure must be positive", "Leave out rows with no exposure.")
        return np.log(exposure) if offset is None else offset + np.log(exposure)

    # Building

    def _read(
        self,
        request: Request,
        data: Any,
        options: Mapping[str, Any] | None = None,
        *,
        subset: Any = None,
        missing: str = "drop",
        freq_weights: Any = None,
        prob_weights: Any = None,
        eval_env: Any = None,
        **unknown: Any,
    ) -> None:
        """Read the data and build the model. `options` are the model's own, other than per-row arguments."""
        for name in unknown:
            hint = " Use freq_weights or prob_weights; analytic weights are for wls and glm." * (name == "weights")
            raise TypeError(f"{type(self).__name__} has no argument {name!r}.{hint}")
        numbers = {**request.numbers, "freq_weights": freq_weights, "prob_weights": prob_weights}
        request = replace(request, numbers=numbers, force_intercept=request.force_intercept or self._hides_intercept)
        sample = read_sample(request, data, caller_namespace(eval_env), subset, missing)
        response = sample.specification.response
        if (response.censored or response.box_cox) and not self._takes_special_response:
            raise ValueError(f"{response.label}: bc(), cens() and interval() are for ols and wls, not {self._title}.")
        if not response.censored and sample.y.ndim > 1 and sample.y.shape[1] > self._response_columns:
            raise ValueError(
                f"The response {response.label} has {sample.y.shape[1]} columns. For a sum, write I(a + b)."
            )
        self._options = dict(options or {})
        self._sample = self._select(sample)
        self._build()
        for message in notes.changes(self._structure):
            warn(message, DataWarning)

    def _build(
        self, roles: Mapping[str, Role] | None = None, known: Sequence[Layout] | None = None, frozen: bool = False
    ) -> None:
        """Lay out `_sample`. `known` layouts are of the same rows, or if `frozen` are used as they are."""
        sample, prefixes = self._sample, self._prefixes()
        offset, strata = self._offset(sample.arguments, sample.index), self._strata()
        layouts: list[Layout] = []
        predictors: list[Predictor] = []
        for k, (design, columns) in enumerate(zip(sample.specification.designs, sample.columns, strict=True)):
            own = {label: role for label in design.powers if (role := (roles or {}).get(prefixes[k] + label))}
            layout, shift = known[k] if known else None, None if k else offset
            if layout is not None and frozen:
                predictor = layout.predictor(columns, shift)
            else:
                layout, predictor = arrange(design, columns, sample.index, sample.frequency, strata, shift, own, layout)
            layouts.append(layout)
            predictors.append(predictor)
        likelihood = self._likelihood(layouts)
        response = self._response_map(likelihood, layouts)
        self._objective = Objective(predictors, likelihood)
        self._box = self._objective.box.holding(0, 0.0) if self._hides_intercept else self._objective.box
        self._describe(
            self._structure_class(
                sample.specification, tuple(layouts), likelihood.extras, response, self._hides_intercept, prefixes
            ),
            sample.nobs,
        )
        check_estimable(self)

    def _describe(self, structure: Structure, nobs: float) -> None:
        """Set the attributes that statsmodels' tools read."""
        self._structure, self.nobs = structure, nobs
        self.__dict__.pop("_fitted", None)
        GenericLikelihoodModel.__init__(self, np.zeros(0), None)
        self.data.xnames = self.data.param_names = list(structure.names)
        self.data.ynames = structure.specification.response.label
        del self.endog  # so that the property serves it
        self.__dict__.pop("_exog", None)
        self.nparams = len(structure.names)
        self.k_constant = int(structure.layouts[0].constant is not None and not structure.hides_intercept)
        in_predictors = self.nparams - len(structure.extras)
        self.df_resid = nobs - in_predictors
        self.df_model = float(in_predictors - self.k_constant + (structure.lambda_position is not None))

    @cached_property
    def endog(self) -> Array:
        """The response in the fitted rows; its bounds if it is censored."""
        return self._data().y.copy()

    @property
    def exog(self) -> Array:
        """The auxiliary design at the estimates: a column for each coefficient and power, as `exog_names` lists them.

        A power's column is the derivative of its term, b * x**p * log(x). Parameters of the distribution come last
        and have none. A model with estimated powers is fitted first, if it has not been.
        """
        if "_exog" not in vars(self):
            theta = self._last_fit()._estimate.theta if self._structure.terms else None
            self._exog = auxiliary.parameter_columns(self._structure, self._data(), theta)
        return self._exog

    @exog.setter
    def exog(self, value: Any) -> None:
        """statsmodels' constructor sets it."""

    def _data(self) -> Sample:
        if self._sample is None:
            raise ValueError("The model's data were removed. Refit, or save with remove_data=False.")
        return self._sample

    def _on_rows(self: _Model, sample: Sample) -> _Model:
        """The same model, with the same shifts, centres, knots and omitted columns, on other rows of its sample."""
        model = copy.copy(self)
        model._sample = model._select(sample)
        model._build(known=self._structure.layouts, frozen=True)
        return model

    def _with_role(self: _Model, label: str, role: Role, theta: Array, hold: bool) -> _Model:
        """The model in which one power term plays another role. The other shapes start, or are held, as in theta."""
        model = copy.copy(self)
        model._build({label: role}, self._structure.layouts)
        shapes = {name: theta[mapped.shapes] for name, (_, mapped) in self._structure.terms.items()}
        for k, name in enumerate(model._structure.terms):
            placed = model._objective.terms[k]
            start = (tuple(shapes[name].tolist()),) if name in shapes else ()
            model._objective.terms[k] = placed._replace(term=replace(placed.term, starts=start))
            if hold and start:
                model._box = model._box.holding(placed.shapes, shapes[name])
        return model

    def __copy__(self: _Model) -> _Model:
        model = object.__new__(type(self))
        model.__dict__.update(self.__dict__)
        return model

    def __getstate__(self) -> dict[str, Any]:
        """Without the caller's other columns."""
        state = {name: value for name, value in self.__dict__.items() if name not in ("endog", "_exog")}
        if self._sample is not None:
            state["_sample"] = replace(self._sample, table=self._sample.table.without_data())
        return state

    # Fitting

    def _start(self, start_params: Any) -> Array:
        if isinstance(start_params, pd.Series) and set(start_params.index) == set(self._structure.names):
            start_params = start_params[self._structure.names]
        theta = self._theta(as_numbers(start_params, "start_params"))
        if not np.isfinite(theta).all():
            raise ValueError("start_params must be finite, and inside the range of each parameter.")
        theta[0] *= not self._hides_intercept
        return theta

    def _covariance_type(
        self, cov_type: str = "nonrobust", cov_kwds: Mapping[str, Any] | None = None
    ) -> CovarianceType:
        return covariance_type(cov_type, cov_kwds, self._data(), self._objective.likelihood)

    def _fit_quietly(
        self, kind: CovarianceType | None = None, use_t: bool | None = None, shortcut: float = 0.0
    ) -> PowerResults:
        """Fit with no warnings; `converged` and the notes still tell."""
        return self._fit(kind or self._covariance_type(), use_t, Settings(shortcut=shortcut), ())[0]

    def _last_fit(self) -> PowerResults:
        return self._results_class(self, *self._fitted) if "_fitted" in vars(self) else self._fit_quietly()

    def _fit(
        self, kind: CovarianceType, use_t: bool | None, settings: Settings, starts: Sequence[Array]
    ) -> tuple[PowerResults, list[Caution]]:
        """The results, and the warnings that go with them."""
        solution = self._maximise(settings, starts)
        found, cautions = reviewed(self, solution, estimate(self, solution.peak, kind, use_t), kind)
        # Not the results themselves: a cycle would keep a large model in memory until the collector runs.
        self._fitted = found, solution, kind
        self.__dict__.pop("_exog", None)
        return self._results_class(self, found, solution, kind), cautions

"""The log-likelihood and its derivatives as functions of the reported parameters."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._engine.objective import Objective
from .._formula.structure import Structure
from .._types import Array


class ReportedLikelihood:
    """The engine's derivatives, carried through the map to the reported parameters.

    A least-squares variance is concentrated out. Another estimated dispersion is held at the fit's value.
    """

    _structure: Structure
    _objective: Objective
    _has_moment_scale_in_llf: bool
    _data: Any
    _last_fit: Any

    def loglike(self, params: Any) -> float:
        """The log-likelihood at the reported parameters, in the order of `exog_names`."""
        value = self._objective_with_data().evaluate(self._theta(params), shapes=False).value
        return float(self._loglike(value, self._held_dispersion())) if value > -np.inf else -np.inf

    def loglikeobs(self, params: Any) -> Array:
        """Each fitted row's share of `loglike`, weights included.

        In a Cox model it is each event's term, and the rows of a matched set have equal shares of the set's.
        """
        objective, theta = self._objective_with_data(), self._theta(params)
        value = objective.evaluate(theta, shapes=False).value
        with np.errstate(all="ignore"):
            dispersion = self._likelihood_dispersion(value, self._held_dispersion())
            each = self._row_loglikes(objective.eta(theta), theta[objective.extras], dispersion)
        return each if objective.likelihood.weights is None else each * objective.likelihood.weights

    def nloglikeobs(self, params: Any) -> Array:
        """Minus `loglikeobs`."""
        return -self.loglikeobs(params)

    def _row_loglikes(self, eta: list[Array], extra: Array, dispersion: float) -> Array:
        return self._objective.likelihood.row_loglikes(eta, extra, dispersion)

    def score(self, params: Any) -> Array:
        """The gradient of `loglike`."""
        theta = self._theta(params)
        here = self._objective_with_data().evaluate(theta)
        return self._chain(theta).T @ here.gradient / self._likelihood_dispersion(here.value, self._held_dispersion())

    def score_obs(self, params: Any) -> Array:
        """Each fitted row's share of `score`, weights included: an array of (rows, parameters)."""
        objective, theta = self._objective_with_data(), self._theta(params)
        value = objective.evaluate(theta, shapes=False).value
        scores = objective.scores(theta, self._likelihood_dispersion(value, self._held_dispersion()))
        weights = objective.likelihood.weights
        return (scores if weights is None else scores * weights).T @ self._chain(theta)

    def hessian(self, params: Any) -> Array:
        """The second derivatives of `loglike`."""
        objective, theta, structure = self._objective_with_data(), self._theta(params), self._structure
        here = objective.evaluate(theta)
        dispersion = self._likelihood_dispersion(here.value, self._held_dispersion())
        gradient, hessian = here.gradient / dispersion, (here.curvature - here.information) / dispersion
        if self._concentrates_scale:
            hessian += np.outer(gradient, gradient) * (2 / objective.likelihood.total_weight)
        chain = structure.reporting.inverse_jacobian(theta)
        hessian -= structure.reporting.curvature(theta, chain.T @ gradient)
        return chain[:, structure.positions].T @ hessian @ chain[:, structure.positions]

    def information(self, params: Any) -> Array:
        """Minus `hessian`."""
        return -self.hessian(params)

    def hessian_factor(self, params: Any, scale: Any = None, observed: bool = True) -> Array:
        """Not available: with an estimated power, the Hessian is no weighted product of `exog` with itself."""
        raise NotImplementedError(
            "hessian_factor does not apply, since a power's curvature is no weight on a row. Use hessian(params)."
        )

    def expandparams(self, params: Any) -> Array:
        """The parameters as they are. A fixed power or lambda is no parameter, so there are none to put back."""
        self._theta(params)
        return np.array(params, dtype=float)

    def reduceparams(self, params: Any) -> Array:
        """The parameters as they are, as in `expandparams`."""
        return self.expandparams(params)

    def nloglike(self, params: Any) -> float:
        """Minus `loglike`."""
        return -self.loglike(params)

    @property
    def _concentrates_scale(self) -> bool:
        return self._objective.likelihood.has_scale and not self._has_moment_scale_in_llf

    @property
    def _scale_by_moments(self) -> bool:
        """Whether tests between fits are F tests."""
        return False

    def _height(self, value: float, dispersion: float) -> float:
        """The engine's value as a log-likelihood, up to a constant."""
        return self._objective.height(value) if self._concentrates_scale else value / dispersion

    def _loglike(self, value: float, dispersion: float) -> float:
        return self._height(value, dispersion) + self._objective.likelihood.constant()

    def _likelihood_dispersion(self, value: float, dispersion: float) -> float:
        """The dispersion in `loglike`, given the one in the covariance."""
        return self._objective.dispersion(value) if self._concentrates_scale else dispersion

    def _held_dispersion(self) -> float:
        return self._last_fit()._estimate.dispersion if self._has_moment_scale_in_llf else 1.0

    def _objective_with_data(self) -> Objective:
        self._data()
        return self._objective

    def _theta(self, params: Any) -> Array:
        names = self._structure.names
        if np.shape(params) != (len(names),):
            raise ValueError(f"The model has {len(names)} parameters, {names}, but {np.size(params)} were given.")
        return self._structure.to_internal(np.asarray(params, dtype=float))

    def _chain(self, theta: Array) -> Array:
        """d theta / d params."""
        return self._structure.reporting.inverse_jacobian(theta)[:, self._structure.positions]

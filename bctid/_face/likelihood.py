"""The log-likelihood and its derivatives as functions of the reported parameters."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._fit.fit import Fit
from .._fit.problem import Problem
from .._types import Array


class ReportedLikelihood:
    """The engine's derivatives, carried through the map to the reported parameters.

    A least-squares variance is concentrated out. Another estimated dispersion is held at the fit's value.
    No penalty of a smooth is included, so the score is not 0 at such a fit.
    """

    _problem: Problem

    @property
    def _plain(self) -> Problem:
        return self._problem.with_smoothness({})

    def loglike(self, params: Any) -> float:
        """The log-likelihood at the reported parameters, in the order of `exog_names`."""
        problem = self._plain
        value = problem.family.evaluate(problem, problem.structure.to_internal(params), shapes=False).value
        return float(problem.family.loglike(problem, value, self._held_dispersion())) if value > -np.inf else -np.inf

    def loglikeobs(self, params: Any) -> Array:
        """Each fitted row's share of `loglike`, weights included.

        In a Cox model it is each event's term, and the rows of a matched set have equal shares of the set's.
        """
        problem, theta = self._plain, self._plain.structure.to_internal(params)
        with np.errstate(all="ignore"):
            dispersion = self._dispersion(problem.objective.evaluate(theta, shapes=False).value)
            each = problem.family.row_loglikes(problem, theta, dispersion)
        weights = problem.objective.likelihood.weights
        return each if weights is None else each * weights

    def score(self, params: Any) -> Array:
        """The gradient of `loglike`."""
        structure = self._plain.structure
        theta = structure.to_internal(params)
        here = self._plain.objective.evaluate(theta)
        return structure.chain(theta).T @ here.gradient / self._dispersion(here.value)

    def score_obs(self, params: Any) -> Array:
        """Each fitted row's share of `score`, weights included: an array of (rows, parameters)."""
        objective, structure = self._plain.objective, self._plain.structure
        theta = structure.to_internal(params)
        scores = objective.scores(theta, self._dispersion(objective.evaluate(theta, shapes=False).value))
        weights = objective.likelihood.weights
        return (scores if weights is None else scores * weights).T @ structure.chain(theta)

    def hessian(self, params: Any) -> Array:
        """The second derivatives of `loglike`."""
        objective, structure = self._plain.objective, self._plain.structure
        theta = structure.to_internal(params)
        here = objective.evaluate(theta)
        dispersion = self._dispersion(here.value)
        gradient, hessian = here.gradient / dispersion, (here.curvature - here.information) / dispersion
        if self._plain.concentrates_scale:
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
        self._plain.structure.to_internal(params)
        return np.array(params, dtype=float)

    def reduceparams(self, params: Any) -> Array:
        """The parameters as they are, as in `expandparams`."""
        return self.expandparams(params)

    def nloglike(self, params: Any) -> float:
        """Minus `loglike`."""
        return -self.loglike(params)

    def nloglikeobs(self, params: Any) -> Array:
        """Minus `loglikeobs`."""
        return -self.loglikeobs(params)

    def _last_fit(self) -> Fit:
        raise NotImplementedError

    def _held_dispersion(self) -> float:
        return self._last_fit().estimate.dispersion if self._plain.family.holds_scale_in_llf else 1.0

    def _dispersion(self, value: float) -> float:
        return self._plain.likelihood_dispersion(value, self._held_dispersion())

"""Tests against the model with no effects."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._face.results import PowerResults
from .._fit.fit import Fit, lasting
from .._report.notes import likelihood_caveat
from .._warnings import InferenceWarning, warn


class NullTestResults(PowerResults):
    """Results that are tested against a null model."""

    @property
    def llnull(self) -> float:
        raise NotImplementedError

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic against `llnull`."""
        return 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """The p-value of `llr`. It is only a rough one with powers or smooths, and ignores clusters."""
        if self._fit.is_sampled:
            warn(likelihood_caveat(self._fit), InferenceWarning)
        return float(special.chdtrc(self.df_model, self.llr))


class ConditionalResults(NullTestResults):
    """The results of a likelihood that ignores a constant, whose null has no parameter at all."""

    @property
    def llnull(self) -> float:
        """The log-likelihood with every coefficient at 0, and any offset."""
        if not (self._fit.has_data or "llnull" in self._fit.kept):  # early saved files lack it
            raise AttributeError("llnull needs the data, which were removed. Refit, or save with remove_data=False.")
        return llf_without_effects(self._fit)


@lasting("llnull")
def llf_without_effects(fit: Fit) -> float:
    null = fit.objective.evaluate(np.where(fit.objective.is_shape, fit.theta, 0.0), shapes=False).value
    return fit.estimate.llf - fit.problem.unpenalised(fit.solution.peak) + null

"""The test against no effects, for likelihoods that ignore a constant."""

from __future__ import annotations

from functools import cached_property

from . import comparison
from .base import PowerResults


class ConditionalResults(PowerResults):
    """The results of a model whose null has no parameter at all."""

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood with every coefficient at 0, and any offset."""
        if self.model._sample is None:
            raise AttributeError("llnull needs the data, which were removed. Refit, or save with remove_data=False.")
        objective = self.model._objective
        null = objective.evaluate(self._estimate.theta * objective.is_shape, shapes=False).value
        return self.llf - self._solution.peak.value + null

    llr = property(comparison.llr)
    llr_pvalue = property(comparison.llr_pvalue)

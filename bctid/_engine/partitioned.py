"""The objective of rows that lie elsewhere, in parts. Each part is one more block of the same sum."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NoReturn, cast

import numpy as np

from .._types import Array
from .likelihood import Likelihood
from .objective import Evaluation, Objective

_REMEMBERED = 4  # evaluations
# The sum of a function of each part's own objective.
Total = Callable[[Callable[[Objective], Any]], Any]


def refuse_rows(*_: Any) -> NoReturn:
    raise ValueError(
        "This needs all the rows in one place, but the data are a Dask DataFrame, whose rows are never collected. "
        "Call .compute() on it, or on a part such as data.sample(frac=0.01), and fit that."
    )


class _Elsewhere(Likelihood):
    """What holds of a likelihood whatever its rows. Anything that reads the rows is refused, and so cannot take the
    stand-ins for the data.
    """

    start = derivatives = scores = take = row_values = row_constants = importance = cast(Any, refuse_rows)
    n_rows = weights = property(refuse_rows)

    def __init__(self, like: Likelihood, total_weight: float, total: Total) -> None:
        for name, default in vars(Likelihood).items():
            if not (name.startswith("_") or hasattr(default, "__get__")):
                setattr(self, name, getattr(like, name))
        self.total_weight, self._total = total_weight, total
        self.n_smoothings = 0  # the search on the stand-ins has passed the cusps
        self.known_constant: float | None = None

    def constant(self) -> float:
        if self.known_constant is None:
            self.known_constant = float(self._total(_constant))
        return self.known_constant


class PartitionedObjective(Objective):
    """`stand_in` is the same objective on some of the rows, each of which `represents` so many. It has the predictors'
    ranges, and the search starts on it. Every evaluation is a pass over all the parts.
    """

    is_partitioned = True
    likelihood: _Elsewhere

    def __init__(self, stand_in: Objective, represents: Array, total_weight: float, total: Total) -> None:
        super().__init__(stand_in.predictors, _Elsewhere(stand_in.likelihood, total_weight, total))
        stand_in.likelihood.total_weight = total_weight  # as in every part
        self.penalty, self._stand_in, self._represents, self._total = stand_in.penalty, stand_in, represents, total
        self._known: dict[tuple[bytes, bool, bool], Evaluation] = {}

    @property
    def stand_in(self) -> Objective:
        return self._stand_in.penalised(self.penalty)

    @property
    def subsample(self) -> Objective:
        own = self._stand_in.likelihood
        weights = self._represents if own.weights is None else self._represents * own.weights
        part = self._stand_in.penalised(None).take(np.arange(own.n_rows), weights / weights.mean())
        share = part.likelihood.total_weight / self.likelihood.total_weight
        return part.penalised(None if self.penalty is None else self.penalty * share)

    @property
    def unit(self) -> Array:
        return self._stand_in.unit

    @unit.setter
    def unit(self, value: Array) -> None:
        self._stand_in.unit = value

    def evaluate(
        self, theta: Array, shapes: bool = True, expected: bool = False, trials: Mapping[int, Array] | None = None
    ) -> Evaluation:
        key = theta.tobytes(), shapes, expected and not self.likelihood.observed_is_expected
        if trials or (plain := self._known.get(key)) is None:
            wanted = self.likelihood.known_constant is None  # it rides along, to save a pass
            plain, constant = self._total(partial(_evaluated, theta, shapes, expected, trials, wanted))
            if wanted:
                self.likelihood.known_constant = float(constant)
            if not trials:
                self._known = {**dict(list(self._known.items())[1 - _REMEMBERED :]), key: plain}
        value, gradient, information, curvature = copy.deepcopy(plain)
        if self.penalty is not None and value > -math.inf:  # no penalised coefficient is tied to another
            value -= self.roughness(theta)
            gradient[: self.size] -= self.penalty * theta
            information[np.diag_indices(self.size)] += self.penalty
        return Evaluation(value, gradient, information, curvature)

    linearise = cast(Any, refuse_rows)


def _constant(part: Objective) -> float:
    own = copy.copy(part.likelihood)
    Likelihood.__init__(own, own.n_rows, own.weights)  # with its own total weight
    return own.constant()


def _evaluated(
    theta: Array, shapes: bool, expected: bool, trials: Mapping[int, Array] | None, constant: bool, part: Objective
) -> tuple[Evaluation, float | None]:
    return part.penalised(None).evaluate(theta, shapes, expected, trials), _constant(part) if constant else None

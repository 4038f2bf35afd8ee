"""A censored or complete sample, and the measures of its normality that `select_lambda` maximises."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._engine.newton import Settings, climb
from ..._engine.objective import Objective
from ..._engine.predictor import Predictor
from ..._families.normal.censored import CensoredNormal
from ..._maths.one_variable import crossing, highest
from ..._maths.scaling import mean_and_spread
from ..._responses.transform import ResponseScale
from ..._types import Array
from .forms import BOX_COX, BoxCoxForm

_IRRELEVANT = 1e4  # standard deviations, beyond which a limit on the far side of the data says nothing


class SortedSample(NamedTuple):
    """The detected values, and the limits of the rows censored on each side. All are sorted."""

    name: str
    detected: Array
    left: Array
    right: Array
    form: BoxCoxForm = BOX_COX

    @property
    def size(self) -> int:
        return len(self.detected) + len(self.left) + len(self.right)

    @property
    def simple(self) -> bool:
        """Complete, or singly censored: one limit, with no detected value beyond it. The ranks are then known."""
        if len(self.left):
            return not len(self.right) and self.left[0] == self.left[-1] <= self.detected[0]
        return not len(self.right) or self.right[-1] == self.right[0] >= self.detected[-1]

    @property
    def spread(self) -> float:
        """Of the logarithm: a change of 1 / spread in lambda is a large one."""
        return float(self.logs(np.unique(self.detected)).std())

    def logs(self, values: Array) -> Array:
        """The form's logarithms. Box and Cox's do not depend on the units."""
        return self.form.logs(values, float(self.detected[len(self.detected) // 2]))


class Correlation:
    """Of the transformed detected values with fixed scores; squared, it is a Shapiro-Wilk statistic."""

    def __init__(self, sample: SortedSample, scores: Array, squared: bool) -> None:
        self.form, self.logs, self.squared = sample.form, sample.logs(sample.detected), squared
        self.scores = (scores - scores.mean()) / np.linalg.norm(scores - scores.mean())

    def __call__(self, lmbda: float) -> float:
        z = self.form.bend(self.logs, self.form.steepest(self.logs, lmbda), lmbda)
        z -= z.mean()
        correlation = min(float(self.scores @ z / np.linalg.norm(z)), 1.0)
        return correlation**2 if self.squared else correlation


class CensoredLikelihood:
    """The profile log-likelihood of lambda, with the Jacobian, for either form and for any censoring or none.

    At each lambda the engine fits a censored normal sample, standardised anew so that no lambda is too extreme. The
    detected values count only through their mean and variance, so two rows stand in for them.
    """

    def __init__(self, sample: SortedSample) -> None:
        self.name, self.spread, self.size = sample.name, sample.spread, sample.size
        self.detected = sample.logs(sample.detected)
        self.form, self.values = sample.form, sample.detected
        (left, n_left), (right, n_right) = (np.unique(side, return_counts=True) for side in (sample.left, sample.right))
        self.limits = sample.logs(np.concatenate((left, right)))
        self.side = np.repeat([0, -1, 1], [2, len(left), len(right)])
        self.weights = np.concatenate(([len(self.detected) / 2] * 2, n_left, n_right))
        # A "<" above all values, or a ">" below them, must not set the scale.
        self.ends = sample.logs(
            np.array([min([sample.detected[0], *left[:1]]), max([sample.detected[-1], *right[-1:]])])
        )

    def __call__(self, lmbda: float) -> float:
        form, n = self.form, len(self.detected)
        top = form.steepest(self.ends, lmbda)
        mean, sd = mean_and_spread(form.bend(self.detected, top, lmbda), None)
        jacobian = lmbda * float((self.detected - top).sum()) + form.log_jacobian(self.values, top)
        if not len(self.limits):
            return jacobian - n * (math.log(sd) + 0.5 * math.log(2 * math.pi * math.e))
        ends = form.bend(self.ends, top, lmbda)
        z = np.concatenate(([mean - sd, mean + sd], form.bend(self.limits, top, lmbda)))
        centre, spread = mean_and_spread(np.where(self.side == 0, z, np.clip(z, *ends)), self.weights)
        with np.errstate(over="ignore"):
            t = np.clip((z - centre) / spread, -_IRRELEVANT, _IRRELEVANT)
        low, high = np.where(self.side < 0, -np.inf, t), np.where(self.side > 0, np.inf, t)
        likelihood = CensoredNormal(low, high, ResponseScale(0.0, spread), 0.0, None, self.weights)
        objective = Objective([Predictor(np.ones((1, len(t))))], likelihood)
        peak = climb(objective, np.zeros(2), objective.box, Settings())
        if not peak.converged:
            raise ValueError(
                f"The censored normal fit of {self.name} does not converge at lambda = {lmbda:.6g}: there are too few "
                "detected values. Keep lambda nearer to 0, with bounds=."
            )
        return peak.value + likelihood.constant() + jacobian

    def maximise(self) -> float:
        """The maximum likelihood estimate."""
        return highest(lambda q: self(q / self.spread)) / self.spread

    def interval(self, estimate: float, drop: float) -> tuple[float, float]:
        """Where the log-likelihood is `drop` below that at the estimate."""
        cut, step = self(estimate) - drop, 2 * math.sqrt(drop / len(self.detected))
        low, high = (
            crossing(lambda q: self(q / self.spread) - cut, estimate * self.spread, side * step) / self.spread
            for side in (-1, 1)
        )
        return low, high

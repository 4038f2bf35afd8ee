"""The weights of the penalties: each maximises the Laplace approximation to the restricted likelihood (REML).

At a peak the likelihood is replaced by its quadratic model. With all other parameters integrated out, a curve's bends
are then independent normal scores, in which the criterion is a sum that is maximised over its whole range. The fixed
point is that of Fellner and Schall's rule, but a curve that should be straight gets there at once.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._maths.linalg import solve_uphill
from .._types import Array
from .newton import Peak, Settings, Status, climb, promised_gain
from .objective import Box, Evaluation, Objective
from .start import initial_point

# Weights, over the information about a curve's first bend.
_LIGHTEST, _FIRST, _LATER, _HEAVIEST = 1e-13, 1e-3, 0.3, 1e7
_UNSEEN = 1e-15  # information, on that scale, that is only rounding
EXACT = 1e-20  # a dispersion that is only rounding, in which no bend is to be found
_GRID = 100
_MOST_STEPS, _PATIENCE = 100, 20  # after the second, a weight's steps can only shorten
_STRAIGHT = 100.0  # a weight, over the greatest information
_LONGEST = 5.0  # step in the log of a weight towards a rougher curve, where the quadratic model is not exact
_SLIGHT = 0.05  # such a step, which cannot be what loses the peak
_ROUGH = Settings(maxiter=30, tol=1e-4, shortcut=0.02)
_NEAR = 0.01  # log-likelihood below a peak


class Bends(NamedTuple):
    """Coefficients that share a weight."""

    positions: Array
    df: float | None = None  # the effective degrees of freedom that they are to have, if those are given


class Settled(NamedTuple):
    objective: Objective  # with its penalty
    peak: Peak
    is_steady: bool
    checked: Array  # the curves that were kept smoother than the criterion asks, since they would lose the peak


def has_height(peak: Peak) -> bool:
    return peak.status in (Status.CONVERGED, Status.DRIFTING)


class Spectrum(NamedTuple):
    """A curve's bends in the directions in which both their information and their penalty are diagonal."""

    information: Array
    scores: Array  # at a curve with no bends

    def df(self, weight: float) -> float:
        return float((self.information / (self.information + weight)).sum())

    def criterion(self, log_weights: Array, dispersion: float) -> Array:
        """Twice the restricted log-likelihood, less that of no bends."""
        weights = np.exp(log_weights)[..., None]
        gain = self.scores**2 / (dispersion * (self.information + weights))
        return (gain - np.log1p(self.information / weights)).sum(axis=-1)


class QuadraticModel(NamedTuple):
    """The likelihood near a peak, as a function of the `free` parameters, under any penalty."""

    information: Array
    scores: Array  # where those parameters are 0
    free: Array

    @classmethod
    def at(cls, objective: Objective, free: Array, theta: Array, here: Evaluation) -> QuadraticModel:
        assert objective.penalty is not None
        scores = here.gradient + here.information[:, free] @ theta[free]
        return cls(here.information - np.diag(objective.penalty), scores, free)

    def along(self, axes: Array) -> QuadraticModel:
        """In the coordinates whose directions are these columns."""
        return QuadraticModel(axes.T @ self.information @ axes, axes.T @ self.scores, self.free)

    def profiled(self, own: Array, penalty: Array) -> tuple[Array, Array, Array]:
        """The information about some parameters, and their scores at 0, once all the others have followed them.

        The last is the matrix that takes any scores of theta to theirs.
        """
        others, mapping = self.free.copy(), np.eye(len(penalty))[own]
        others[own] = False
        rest = self.information[others][:, others] + np.diag(penalty[others])
        mapping[:, others] = -solve_uphill(rest, self.information[others][:, own]).T
        return mapping @ self.information[:, own], mapping @ self.scores, mapping

    def spectrum(self, own: Array, penalty: Array) -> Spectrum:
        information, scores, _ = self.profiled(own, penalty)
        values, vectors = np.linalg.eigh(information)
        seen = values > _UNSEEN * np.abs(self.information.diagonal()[own]).max()
        return Spectrum(values[seen], scores @ vectors[:, seen])


@dataclass(frozen=True)
class Smoother:
    """`dispersion` is a function of the penalised objective, its peak and the curves' degrees of freedom."""

    box: Box
    curves: Sequence[Bends]
    expected: bool  # which information to use
    dispersion: Callable[[Objective, Peak, list[float]], float]

    def sizes(self, objective: Objective) -> list[float]:
        """The information about each curve's first bend, roughly."""
        information = objective.penalised(None).evaluate(initial_point(objective, self.box), False, True).information
        sizes = [float(np.abs(information.diagonal()[curve.positions]).max()) for curve in self.curves]
        return [size if 0 < size < math.inf else 1.0 for size in sizes]

    def first_weights(self, objective: Objective, sizes: Sequence[float]) -> list[float]:
        """Some bends in the first predictor, and in the others, about which less is known, hardly any."""
        is_first = (curve.positions[0] < objective.spans[0].stop for curve in self.curves)
        return [size * (_FIRST if first else _LATER) for size, first in zip(sizes, is_first, strict=True)]

    def weights(self, objective: Objective) -> list[float]:
        assert objective.penalty is not None
        return [float(objective.penalty[curve.positions[0]]) for curve in self.curves]

    def df(self, objective: Objective, peak: Peak) -> list[float]:
        """The trace of each curve's part of the influence matrix."""
        assert objective.penalty is not None
        if peak.status is Status.INVALID:
            return [0.0] * len(self.curves)
        model, penalty = self._model(objective, peak), objective.penalty
        return [model.spectrum(own, penalty).df(penalty[own[0]]) for own, _ in self.curves]

    def settle(self, objective: Objective, theta: Array, sizes: Sequence[float], tol: float) -> Settled:
        """Alternate between climbs and new weights, until no curve's degrees of freedom move by `tol`."""
        reach, (last, run) = np.full(len(self.curves), math.inf), np.zeros((2, len(self.curves)))
        if (rounded := objective.likelihood.rounded()) is not objective.likelihood:
            objective = Objective(objective.predictors, rounded)
        peak, checked = climb(objective, theta, self.box, _ROUGH), np.zeros(len(self.curves), bool)
        for count in range(_MOST_STEPS):
            if not has_height(peak):
                break
            penalty, step, move = self._improved(objective, peak, sizes, np.where(checked, 0.0, reach), reach)
            if move < tol or (count >= _PATIENCE / 2 and not peak.converged):
                return Settled(objective, replace(peak, iterations=count), True, checked)
            following = self._followed(objective, peak, penalty)
            if (peak.converged > following.converged or not has_height(following)) and (step < -_SLIGHT).any():
                # A later predictor, such as that of the tails, is the likeliest to have no peak when it is rough.
                checked[np.flatnonzero(step < -_SLIGHT)[-1]] = True
                continue
            # Where the curvature changes with the fit, the rule overshoots, and then it becomes a bisection.
            run = np.where((step * last > 0) & (count < _PATIENCE), run + 1, 0)
            overshot = step * last < (-0.3 * last**2 if count < _PATIENCE else 0.0)
            reach = np.where(overshot, np.abs(step) / 2, np.where(run > 2, 2, 1) * reach)
            peak, objective, last = following, objective.penalised(penalty), step
        return Settled(objective, peak, False, checked)

    def _followed(self, objective: Objective, peak: Peak, penalty: Array) -> Peak:
        """The peak under another penalty. Near it one evaluation will do, since the quadratic model has the rest."""
        assert objective.penalty is not None
        other, change, here = objective.penalised(penalty), penalty - objective.penalty, peak.evaluation
        free, theta = objective.free(self.box), peak.theta.copy()
        if objective.is_coefficient[free].all() and not objective.likelihood.n_smoothings:
            hessian = here.information + np.diag(change)
            theta[free] += solve_uphill(hessian[free][:, free], (here.gradient - change * theta)[free])
            there = other.evaluate(theta)
            if not there.value >= here.value - 0.5 * change @ peak.theta**2 - 1e-9 * abs(here.value):
                theta = peak.theta
            elif promised_gain(other, theta, there, self.box) < _NEAR * other.dispersion(there.value):
                return replace(peak, theta=theta, evaluation=there)
        return climb(other, theta, self.box, _ROUGH)

    def _model(self, objective: Objective, peak: Peak) -> QuadraticModel:
        """Each predictor with the others and the extras held, as if lambda were fixed at its estimate.

        Where a curve is still too stiff, the observed information would let a larger sigma explain all that it misses.
        """
        here = objective.evaluate(peak.theta, expected=True) if self.expected else peak.evaluation
        if not math.isfinite(here.value):  # a rough climb's last step is unchecked, and may cross the edge of a law
            here = peak.evaluation
        apart = np.zeros_like(here.information)
        for span in objective.spans:
            apart[span, span] = here.information[span, span]
        free = objective.free(self.box) & (np.arange(objective.size) < objective.extras.start)
        return QuadraticModel.at(objective, free, peak.theta, here._replace(information=apart))

    def _improved(
        self, objective: Objective, peak: Peak, sizes: Sequence[float], down: Array, up: Array
    ) -> tuple[Array, Array, float]:
        """The best penalty under the quadratic model, each log weight's step, and the largest change in any df."""
        assert objective.penalty is not None
        model, penalty, weights = self._model(objective, peak), objective.penalty.copy(), self.weights(objective)
        spectra = [model.spectrum(own, penalty) for own, _ in self.curves]
        df = [spectrum.df(weight) for spectrum, weight in zip(spectra, weights, strict=True)]
        dispersion = max(self.dispersion(objective, peak, df), EXACT)
        down = down if objective.likelihood.has_scale else np.minimum(down, _LONGEST)
        steps, moves = np.zeros((2, len(weights)))
        for j, (own, target) in enumerate(self.curves):
            spectrum = model.spectrum(own, penalty) if j else spectra[0]
            # All weights beyond this give a straight line, so steps among them do not count.
            straight = math.log(_STRAIGHT * spectrum.information.max(initial=_LIGHTEST * sizes[j]))
            best, now = _best_weight(spectrum, target, dispersion, sizes[j]), min(math.log(weights[j]), straight)
            steps[j] = np.clip(min(best, straight) - now, -down[j], up[j])
            weight = math.exp(best if steps[j] == min(best, straight) - now else now + steps[j])
            penalty[own], moves[j] = weight, abs(spectrum.df(weight) - spectrum.df(weights[j]))
        return penalty, steps, float(moves.max())


def _best_weight(spectrum: Spectrum, df: float | None, dispersion: float, size: float) -> float:
    """Its logarithm."""
    grid = np.linspace(math.log(_HEAVIEST * size), math.log(_LIGHTEST * size), _GRID)
    information, squares = spectrum.information, spectrum.scores**2 / dispersion

    def slope(log_weight: float) -> float:
        """Positive where a heavier penalty is better."""
        weight = math.exp(log_weight)
        return spectrum.df(weight) - (weight * float(squares @ (information + weight) ** -2.0) if df is None else df)

    if df is None:
        best = int(np.argmax(spectrum.criterion(grid, dispersion)))
        grid = grid[max(best - 1, 0) : best + 2]
    if slope(grid[0]) >= 0:
        return float(grid[0])
    return float(grid[-1] if slope(grid[-1]) <= 0 else optimize.brentq(slope, grid[-1], grid[0], xtol=1e-9))


def marginal_height(objective: Objective, peak: Peak) -> float:
    """The log-likelihood with the bends integrated out, up to a constant. It compares bases of one size."""
    assert objective.penalty is not None
    if not has_height(peak):
        return -math.inf
    bent = objective.penalty > 0
    root = objective.penalty[bent] ** -0.5
    ratios = np.linalg.eigvalsh(peak.evaluation.information[bent][:, bent] * root * root[:, None])
    return objective.height(peak.value) - 0.5 * float(np.log(np.maximum(ratios, 1.0)).sum())


def carried_over(old: Objective, theta: Array, new: Objective, free: Array) -> Array:
    """The point at which a like model with other linear columns has nearly the same predictors."""
    assert new.penalty is not None
    moved = theta.copy()
    for before, after, span in zip(old.predictors, new.predictors, new.spans, strict=True):
        own = slice(span.start, span.start + len(after.linear))
        columns = after.linear * free[own, None]
        gram = columns @ columns.T
        ridge = np.diag(1e-6 * gram.diagonal() * (new.penalty[own] > 0))
        moved[own] = solve_uphill(gram + ridge, columns @ (theta[own] @ before.linear))
    return moved

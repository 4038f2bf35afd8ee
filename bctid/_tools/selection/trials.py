"""The candidate models: each is a new problem on the one sample, and is fitted once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from ..._engine.newton import Peak, Settings, climb
from ..._engine.scan import NEAR, fit_shapes
from ..._fit.fit import Fit
from ..._fit.problem import FittingRules, Problem, pose
from ..._fit.solving import solve
from ..._inference.batches import describe
from ..._inference.submodels import is_settled, n_parameters, refit_without, without_terms
from ..._layout.layout import TermLayout
from ..._maths.linalg import solve_uphill
from ..._terms.power import PowerCurve
from ..._terms.term import Curve, SpecialTerm
from ..._types import Array
from ..._warnings import collecting
from .menu import LINEAR, OUT, Choice, Form, Item, Menu

# In log-likelihood, the gaps within which candidates cannot be ranked: by a scan, and by climbs from its points.
_ROUGH, _CLOSE = 0.02, 1e-7
_QUICK = Settings(shortcut=1e-3)
_FAR = "Its power is so extreme that it describes only a few rows at one end."


@dataclass(frozen=True)
class _Straight(SpecialTerm):
    """x itself, in the place of bt(x): a power of 1 would bring a shift with it."""

    call: ClassVar[str] = "bt"

    @property
    def is_fixed(self) -> bool:
        return True

    def measure(self, label: str, variable: str, x: Array, index: pd.Index, frequency: Array | None) -> Curve:
        return self.restore(label, variable)

    def restore(self, label: str, variable: str, **measured: Any) -> Curve:
        return _Line(self, label, variable)


@dataclass(frozen=True)
class _Line(Curve):
    def standardise(self, x: Array) -> Array:
        return x

    def fixed_columns(self, x: Array, centred: bool) -> Array:
        return x[None]


class Trial(NamedTuple):
    """What the tests need of a candidate's fit, which is too large to keep."""

    choice: Choice
    shapes: Mapping[str, Array]  # of the terms with estimated powers
    failure: str = ""  # why it did not converge
    is_settled: bool = False  # its likelihood reached its height all the same
    is_bounded: bool = False  # the formula's coefficients did, so that what ran away is something else
    value: float = -np.inf  # the engine's
    height: float = -np.inf
    llf: float = -np.inf
    dispersion: float = np.nan
    size: int = 0  # its parameters
    df_resid: float = np.nan


class Trials:
    """`base` is the problem of the menu's `marked` formula. Any smooths keep the smoothness of the first model."""

    def __init__(self, menu: Menu, base: Problem) -> None:
        self.menu, self._known = menu, base
        self._curves = {term.label: term.curve for term in base.structure.layouts[0].terms}
        renamed = {item.term: item.label for item in menu.items if item.argument and item.label in self._curves}
        self._shaped = {i: item for i, item in enumerate(menu.items) if item.term in renamed}
        design, found = base.structure.specification.designs[0], dict[str, set[str]]()
        for block in design.blocks:
            found.setdefault(block.term, set()).update((name for name, _ in block.factors), design.curves_in(block))
        names = {frozenset(factors): name for name, factors in found.items()}
        self.terms = [names[frozenset(renamed.get(name, name) for name in item.factors)] for item in menu.items]
        self._trials: dict[Choice, Trial] = {}
        self._best: dict[tuple[Choice, int, int], tuple[Trial | None, list[tuple[Trial, str]]]] = {}
        self.first = self.fit(menu.start)
        if self.first.failure and not is_settled(self.first):
            raise ValueError(f"The selection starts from the model with no curves. {self.first.failure.text}")
        self._known, self._trials[menu.start] = self.first.problem, _trial(menu.start, self.first)
        # With nothing but coefficients to estimate there is one peak, and a climb from a neighbour is enough.
        objective = self.first.objective
        has_own_search = type(base.family).maximise is not FittingRules.maximise
        self._is_simple = bool(objective.is_coefficient.all()) and objective.penalty is None and not has_own_search
        self._eta = objective.predictors[0].value(self.first.theta[objective.spans[0]])

    def curve(self, item: Item) -> PowerCurve:
        curve = self._curves[item.label]
        assert isinstance(curve, PowerCurve)
        return curve

    def problem(self, choice: Choice) -> Problem:
        known, curves = self._known, {}
        for i, item in self._shaped.items():
            form, curve = choice[i], self.curve(item)
            if form == LINEAR and item.is_plain:
                curves[item.label] = _Straight().restore(item.label, curve.variable)
            elif form != OUT:
                curves[item.label] = replace(curve, term=replace(curve.term, degree=form.degree, power=form.powers))
        sample = without_terms(known.sample, [term for term, f in zip(self.terms, choice, strict=True) if f == OUT])
        design, *others = sample.specification.designs
        own = {k: replace(f, term=curves[k].term) if k in curves else f for k, f in design.curves.items()}
        specification = replace(sample.specification, designs=(replace(design, curves=own), *others))
        return pose(known.family, replace(sample, specification=specification), None, known, curves)

    def fit(self, choice: Choice, shapes: Mapping[str, Array] | None = None) -> Fit:
        """With `shapes`, the estimated powers are known from an earlier fit."""
        with collecting(), np.errstate(all="ignore"):
            if all(form == OUT for form in choice):
                return refit_without(self.first, self.terms, self.first.covariance)
            problem = self.problem(choice)
            return solve(problem.starting_from(shapes, hold=True) if shapes else problem)

    def trial(self, choice: Choice) -> Trial:
        if choice not in self._trials:
            try:
                self._trials[choice] = self._quick_trial(choice) or _trial(choice, self.fit(choice))
            except (ValueError, ArithmeticError) as error:  # such as too few rows or values for its parameters
                self._trials[choice] = Trial(choice, {}, describe(error))
        return self._trials[choice]

    def _quick_trial(self, choice: Choice) -> Trial | None:
        if not self._is_simple or all(form == OUT for form in choice) or any(f.powers is None for f in choice):
            return None
        with collecting(), np.errstate(all="ignore"):
            problem = self.problem(choice)
            if (peak := self._climb(problem)) is None:
                return None
            dispersion = problem.family.dispersion(problem, peak)
            llf, height = (
                problem.family.loglike(problem, peak.value, dispersion),
                problem.height(peak.value, dispersion),
            )
        return Trial(
            choice, {}, "", True, True, peak.value, height, llf, dispersion, int(problem.free.sum()), problem.df_resid
        )

    def _climb(self, problem: Problem) -> Peak | None:
        """The peak of a problem with no free shape, from the last predictor; None where that could be the wrong one."""
        if not self._is_simple:
            return None
        objective, box = problem.objective, problem.box
        theta, free = objective.confine(np.zeros(objective.size), box), box.free
        eta, jacobian, _ = objective.predictors[0].linearise(theta, shapes=False)
        own = objective.is_coefficient  # with any hidden intercept, which must take the mean
        theta[own] = solve_uphill(jacobian[own] @ jacobian[own].T, jacobian[own] @ (self._eta - eta))
        peak = climb(objective, np.where(free, theta, box.lower), box, _QUICK)
        if not peak.converged:
            return None
        self._eta = objective.predictors[0].value(peak.theta)
        return peak

    def best(self, choice: Choice, i: int, degree: int) -> tuple[Trial | None, list[tuple[Trial, str]]]:
        """An item's best form of one degree beside the others' forms; and any that were skipped, with the reasons."""
        line = changed(choice, i, LINEAR)
        if (key := (line, i, degree)) not in self._best:
            forms, best, floor, skipped = self.menu.forms(degree), None, -np.inf, []
            heights = self._scan(line, i, forms)
            for k in np.argsort(-heights, kind="stable"):
                if heights[k] < floor:
                    break
                trial = self.trial(changed(line, i, forms[k]))
                if reason := _objection(trial, self.trial(line), self.menu.items[i], forms[k]):
                    skipped.append((trial, reason))
                    continue
                best = trial if best is None or trial.value > best.value else best
                floor = max(floor, heights[k] - _CLOSE) if np.isfinite(heights[k]) else floor
            self._best[key] = best, skipped
        return self._best[key]

    def _scan(self, line: Choice, i: int, forms: Sequence[Form]) -> Array:
        """Nearly the height of each form, from the engine's scan of bt(x). It is infinite where a fit must tell."""
        unknown, item = np.full(len(forms), np.inf), self.menu.items[i]
        if self.menu.is_continuous:
            return unknown
        try:
            problem = self.problem(changed(line, i, Form(forms[0].degree)))
        except ValueError:
            return unknown
        # Only an anchored basis is the logarithm at a power of 0, and a scan would hold any other powers.
        terms = problem.structure.layouts[0].estimated
        if len(problem.objective.terms) != 1 or not (terms and isinstance(terms[0], TermLayout) and terms[0].anchored):
            return unknown
        if terms[0].label != item.label:
            return unknown
        shapes = np.array([form.powers for form in forms]) * self.curve(item).unit
        with collecting(), np.errstate(all="ignore"):
            held = problem.starting_from({item.label: self.curve(item).unit * np.linspace(1, 0, shapes.shape[1])}, True)
            objective, peak = problem.objective, self._climb(held) or problem.family.maximise(held, _QUICK, ()).peak
            if not peak.converged:
                return unknown
            points, heights = fit_shapes(objective, peak.theta, [0], shapes, problem.box, True)
            if (close := np.flatnonzero(heights > heights.max() - _ROUGH)).size > 1:
                for k in close:
                    box = problem.box.holding(objective.is_shape, shapes[k])
                    heights[k] = objective.height(climb(objective, points[k], box, _QUICK).value)
        return np.where(np.isfinite(heights), heights, np.inf)


def changed(choice: Choice, i: int, form: Form) -> Choice:
    return (*choice[:i], form, *choice[i + 1 :])


def _trial(choice: Choice, fit: Fit) -> Trial:
    value, objective = fit.solution.peak.value, fit.objective
    is_bounded = fit.converged
    if is_settled(fit) and not is_bounded:
        others = ~objective.is_coefficient
        others[objective.spans[0].stop :] = True
        is_bounded = climb(objective, fit.theta, fit.box.holding(others, fit.theta[others]), Settings()).converged
    return Trial(
        choice,
        {label: fit.theta[term.shapes] for label, term in fit.structure.terms.items()},
        fit.failure.text if fit.failure else "",
        is_settled(fit) and bool(np.isfinite(value)),
        is_bounded,
        value,
        fit.height(value),
        fit.estimate.llf,
        fit.estimate.dispersion,
        n_parameters(fit),
        fit.df_resid,
    )


def _objection(trial: Trial, line: Trial, item: Item, form: Form) -> str:
    """Why a curve cannot be chosen. It is not to blame for a runaway elsewhere, such as a level with no events."""
    is_excused = bool(line.failure) if form.powers is None else trial.is_bounded or not line.is_bounded
    if trial.failure and not (trial.is_settled and is_excused):
        return trial.failure
    if trial.df_resid <= form.hidden_df:
        return "Its powers and coefficients leave the residuals no degree of freedom."
    return _FAR if np.abs(trial.shapes.get(item.label, 0.0)).max() > NEAR else ""

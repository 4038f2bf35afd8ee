"""Royston and Sauerbrei's algorithm: each term's form is chosen beside the others', until none changes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._families.cox.likelihood import PartialLikelihood
from ..._fit.satterthwaite import Stratum
from ..._fit.solving import finished
from ..._inference.association import term_test
from ..._inference.critical import stratum
from ..._inference.submodels import formula_terms, n_parameters
from ..._progress import counted
from ..._warnings import collecting
from .menu import LINEAR, OUT, Choice, Form
from .trials import Trial, Trials, changed

MOST_CYCLES = 30
_TIE = 1e-6  # in a criterion, within which the simpler form wins
_DECISIVE = 1e-4  # the p-value at which a skipped candidate says that the chosen form is wrong


class Rules(NamedTuple):
    criterion: str
    select: float
    alpha: float


class Comparison(NamedTuple):
    """With AIC or BIC, `deviance` is against the simplest form on offer, and `score` is the criterion."""

    form: Form
    against: Form
    deviance: float
    df: int
    score: float  # the p-value or the criterion


class Skipped(NamedTuple):
    form: Form
    reason: str
    is_better: bool  # clearly so than the form that was chosen


@dataclass
class Step:
    """One term's turn."""

    cycle: int
    item: int
    chosen: Form = LINEAR
    comparisons: list[Comparison] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)


class Path(NamedTuple):
    choice: Choice
    steps: list[Step]
    cycle: int  # the one that ended in `choice`
    unsettled: list[Choice]  # the models between which it went on changing, if it did


def choose(trials: Trials, rules: Rules) -> Path:
    """The terms take turns in one order: that of their significance in the linear model."""
    chooser, menu = _Chooser(trials, rules), trials.menu
    order = sorted((i for i, item in enumerate(menu.items) if not item.is_smooth), key=chooser.rank)
    ends, steps = [menu.start], []
    while True:
        choice = ends[-1]
        for i in counted(order, "term"):
            steps.append(chooser.step(len(ends), choice, i))
            choice = changed(choice, i, steps[-1].chosen)
        if choice == ends[-1]:
            return Path(choice, steps, len(ends), [])
        if choice in ends or len(ends) >= MOST_CYCLES:
            first = ends.index(choice) + 1 if choice in ends else len(ends) - 1
            loop = dict(enumerate([*ends, choice][first:], first))
            cycle = min(loop, key=lambda number: chooser.criterion(trials.trial(loop[number])))
            return Path(loop[cycle], steps, cycle, list(loop.values()))
        ends.append(choice)


def bic_count(trials: Trials) -> float:
    """A partial likelihood has a term for each event, and not for each row."""
    likelihood = trials.first.objective.likelihood
    if isinstance(likelihood, PartialLikelihood):
        return float(np.sum(likelihood.event * (1.0 if likelihood.weights is None else likelihood.weights)))
    return trials.first.nobs


class _Chooser:
    def __init__(self, trials: Trials, rules: Rules) -> None:
        self.trials, self.menu, self.rules = trials, trials.menu, rules
        self._price = math.log(bic_count(trials)) if rules.criterion == "bic" else 2.0
        self._common = trials.first.edf - n_parameters(trials.first)  # absorbed effects, less what penalties take
        self._has_strata = finished(trials.first).estimate.satterthwaite is not None
        terms, estimated = formula_terms(trials.first), trials.first.structure.terms.keys()
        self._has_own_power = [bool(terms[term].curves & estimated) for term in trials.terms]

    def criterion(self, trial: Trial) -> float:
        return -2 * trial.llf + self._price * (self._common + trial.size + sum(form.hidden_df for form in trial.choice))

    def rank(self, i: int) -> tuple[float, float]:
        start, gone = self.menu.start, {i, *self.menu.above(i)}
        without = self.trials.trial(tuple(OUT if j in gone else form for j, form in enumerate(start)))
        test = self._test(i, self.trials.trial(start), without)
        return (1.0, 0.0) if math.isnan(test.score) else (test.score, -test.deviance)

    def step(self, cycle: int, choice: Choice, i: int) -> Step:
        menu, step = self.menu, Step(cycle, i, choice[i])
        item, passed_over = menu.items[i], list[tuple[Trial, str]]()
        if any(choice[j] == OUT for j in menu.below(i)):
            return step  # an interaction returns only beside its main effects
        may_go = not item.is_kept and all(choice[j] == OUT for j in menu.above(i))
        simple = [self.trials.trial(changed(choice, i, form)) for form in ((OUT, LINEAR) if may_go else (LINEAR,))]
        passed_over += [(trial, trial.failure) for trial in simple if not trial.is_settled]

        def best(degree: int) -> Trial | None:
            trial, skipped = self.trials.best(choice, i, degree)
            passed_over.extend(skipped)
            return trial

        simple = [trial for trial in simple if trial.is_settled]
        if self.rules.criterion == "pvalue":
            chosen = self._by_closed_test(step, simple, best)
        else:
            chosen = self._by_criterion(step, [*simple, *filter(None, map(best, range(1, item.degree + 1)))])
        step.chosen = choice[i] if chosen is None else chosen.choice[i]
        for trial, reason in passed_over:
            is_better = chosen is not None and np.isfinite(trial.value) and self._beats(i, trial, chosen)
            step.skipped.append(Skipped(trial.choice[i], reason, bool(is_better)))
        return step

    def _by_closed_test(self, step: Step, simple: list[Trial], best: Callable[[int], Trial | None]) -> Trial | None:
        """The simplest form that the most flexible one does not beat."""
        i, most = step.item, self.menu.items[step.item].degree
        top = next(filter(None, map(best, range(most, 0, -1))), None)
        if top is None and not simple:
            return None
        top = top or simple.pop()
        degree = top.choice[i].degree if top.choice[i].is_curve else 0
        for rival in itertools.chain(simple, filter(None, map(best, range(1, degree)))):
            # A degree that was tried and skipped had its chance too, so the test pays for it.
            test = self._test(i, top, rival, 2 * most - (2 * degree or 1) if most else 0)
            step.comparisons.append(test)
            level = self.rules.select if test.against == OUT else self.rules.alpha
            if level < 1 and not test.score < level:
                return rival
        return top

    def _by_criterion(self, step: Step, offered: list[Trial]) -> Trial | None:
        chosen = None
        for trial in offered:
            form, against = trial.choice[step.item], offered[0].choice[step.item]
            df = trial.size + form.hidden_df - offered[0].size - against.hidden_df
            deviance = 2 * (trial.llf - offered[0].llf)
            step.comparisons.append(Comparison(form, against, deviance, df, self.criterion(trial)))
            if chosen is None or self.criterion(trial) < self.criterion(chosen) - _TIE:
                chosen = trial
        return chosen

    def _beats(self, i: int, skipped: Trial, chosen: Trial) -> bool:
        deviance, df = self._deviance(skipped, chosen), 2 * self.menu.items[i].degree
        return bool(special.chdtrc(max(df, 1), deviance) < _DECISIVE)

    def _deviance(self, larger: Trial, smaller: Trial) -> float:
        if self.trials.first.family.holds_scale_in_llf:
            return max(2 * (larger.value - smaller.value) / larger.dispersion, 0.0)
        return max(2 * (larger.height - smaller.height), 0.0)

    def _test(self, i: int, larger: Trial, smaller: Trial, unspent: int = 0) -> Comparison:
        """By the likelihood ratio, referred to F where a variance is estimated, as in `anova`."""
        form, against, first = larger.choice[i], smaller.choice[i], self.trials.first
        deviance, df = self._deviance(larger, smaller), larger.size + form.hidden_df - smaller.size - against.hidden_df
        if df < 1 or not smaller.is_settled:
            return Comparison(form, against, deviance, max(df, 0), np.nan)
        df, df_resid = df + unspent, max(larger.df_resid - form.hidden_df, 1.0)
        if self._has_own_power[i]:  # the power vanishes with the term, so its test is not a regular one
            outcome = term_test(self.trials.fit(larger.choice), self.trials.terms[i])
            if outcome is not None and not outcome.reason:
                return Comparison(form, against, deviance, df, outcome.pvalue)
        if (size := self._stratum(i, larger)) is not None:
            pvalue = size._replace(df=max(size.df - form.hidden_df, 1.0)).test(deviance, df)[1]
        elif first.family.holds_scale_in_llf:
            pvalue = special.fdtrc(df, df_resid, deviance / df * df_resid / larger.df_resid)
        elif first.problem.concentrates_scale:
            pvalue = Stratum(first.nobs, max(df_resid - len(first.structure.extras), 1.0)).test(deviance, df)[1]
        else:
            pvalue = special.chdtrc(df, deviance)
        return Comparison(form, against, deviance, df, float(pvalue))

    def _stratum(self, i: int, trial: Trial) -> Stratum | None:
        if not self._has_strata:
            return None
        with collecting(), np.errstate(all="ignore"):
            fit, term = finished(self.trials.fit(trial.choice)), self.trials.terms[i]
        return stratum(fit, [p for p in fit.structure.parameters if p.term == term and p.kind == "coefficient"])

"""The bootstrap: every replicate searches for its own powers."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import as_numbers, is_number
from .._fit.fit import Fit
from .._fit.problem import Problem
from .._fit.solving import finished, solve
from .._layout.layout import Role
from .._maths.rank import independent
from .._tables import Summary, frame_table
from .._types import Array
from .._warnings import ConvergenceWarning, InferenceWarning, listed, warn
from .batches import Outcome, commonest, run_tasks
from .critical import check_alpha
from .resampling import Resampling, TrialResampling, choose_resampling


def bootstrap(
    fit: Fit,
    nrep: Any,
    rng: Any,
    groups: Any,
    executor: Any,
    progress: bool | None,
    statistic: Callable[[Fit], Any] | None,
) -> BootstrapResults:
    """As `PowerResults.bootstrap`, with a `statistic` that takes a `Fit`."""
    nrep = check_nrep(nrep)
    fit.sample_for("The bootstrap")
    resampling = choose_resampling(fit, groups)
    estimate = fit.params if statistic is None else _as_series(statistic(fit))
    if not fit.converged:
        warn("The fit did not converge, so its bootstrap is not reliable.", ConvergenceWarning)
    task = _Replicate(fit.problem, resampling, entropy_of(rng), statistic, estimate.index, _forms(fit))
    outcomes = run_tasks(lambda _: task, nrep, executor, progress, "bootstrap", "fit")
    replicates = BootstrapResults(estimate, outcomes, f"{resampling.size} {resampling.noun}")
    for message in replicates._cautions:
        warn(message, InferenceWarning)
    return replicates


def check_nrep(nrep: Any) -> int:
    if not is_number(nrep) or not 2 <= nrep < 1e9 or nrep != int(nrep):
        raise ValueError(f"nrep must be a whole number, 2 or more, such as 999, not {nrep!r}.")
    return int(nrep)


class BootstrapResults:
    """What `bootstrap` returns.

    Attributes
    ----------
    params : pandas.DataFrame
        A row for each replicate that succeeded, indexed by its number, and a column for each parameter or entry of
        the statistic. A coefficient is NaN where a replicate reports it in another form than the fit does: its powers
        met, it was rescaled, or a level that it needs was not drawn.
    estimate : pandas.Series
        The values in the original fit.
    nrep, n_failed : int
        How many replicates were asked for, and how many of them failed.
    failures : pandas.Series
        The reason for each failure, indexed by the replicate's number.
    """

    def __init__(self, estimate: pd.Series, outcomes: Sequence[Outcome], drawn: str) -> None:
        failed = np.array([outcome.failure is not None for outcome in outcomes])
        numbers = pd.RangeIndex(len(outcomes), name="replicate")
        values = np.reshape([outcome.value for outcome in outcomes if not outcome.failure], (-1, len(estimate)))
        self.params = pd.DataFrame(values, numbers[~failed], estimate.index)
        self.failures = pd.Series([o.failure.text for o in outcomes if o.failure], numbers[failed], object, "reason")
        self.estimate, self.nrep, self.n_failed = estimate, len(outcomes), int(failed.sum())
        self._drawn = drawn
        self._reasons = [o.failure.text for o in outcomes if o.failure and not o.interrupted]
        self._warnings = [o.warnings[0].text for o in outcomes if o.warnings and not o.failure]

    @property
    def bse(self) -> pd.Series:
        """The standard deviations of the replicates."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self.params.std().mask(np.isinf(self.params).any(), np.inf)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the replicates."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self.params.cov()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile limits: of B replicates, the k-th from each end, where k is the whole part of (B + 1) alpha / 2.

        Parameters
        ----------
        alpha : float
            One minus the level.

        Returns
        -------
        pandas.DataFrame
            Columns 0 and 1, the lower and upper limits.
        """
        tail, counts = check_alpha(alpha) / 2, self.params.count().to_numpy()
        ranks = np.floor((counts + 1) * tail + 1e-9).astype(int)
        if (few := (ranks < 1) & (counts > 0)).any():
            warn(
                f"{counts[few].min()} replicates are too few for {100 * (1 - alpha):g}% limits, so the limits are "
                f"their extremes, and too narrow. Use an nrep of at least {math.ceil(1 / tail - 1 - 1e-9)}.",
                InferenceWarning,
            )
        ordered = np.sort(self.params.to_numpy(), axis=0).T  # NaN goes last
        limits = [
            values[[rank - 1, count - rank]] if count else [np.nan, np.nan]
            for values, rank, count in zip(ordered, np.maximum(ranks, 1), counts, strict=True)
        ]
        return pd.DataFrame(limits, self.params.columns)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates with their bootstrap errors and percentile limits, and notes on any failures.

        Parameters
        ----------
        alpha : float
            One minus the level.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        table = pd.concat([self.estimate, self.bse, self.conf_int(alpha), self.params.count().astype(str)], axis=1)
        table.columns = ["estimate", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", "replicates"]
        title = f"Bootstrap of {self._drawn}: {self.nrep} replicates, {self.n_failed} failed"
        return Summary([frame_table(table, title)], self._cautions + commonest(self.failures, 4)[1:])

    def __repr__(self) -> str:
        return f"<Bootstrap of {self._drawn}: {self.nrep} replicates, {self.n_failed} failed>"

    @property
    def _cautions(self) -> list[str]:
        cautions, reasons = [], self._reasons
        if unfinished := self.n_failed - len(reasons):
            cautions.append(f"The bootstrap was interrupted: {unfinished} of {self.nrep} replicates did not finish.")
        if len(reasons):
            cautions.append(
                f"{len(reasons)} of {self.nrep} replicates failed and are left out. Such samples are often the extreme "
                f"ones, so the limits may be too narrow. `failures` has every reason: {commonest(reasons)[0]}"
            )
        if (unlike := self.params.isna()).any(axis=None):
            names = listed(self.params.columns[unlike.any()], 8)
            cautions.append(
                f"In {unlike.any(axis=1).sum()} of {self.nrep} replicates, a level was not drawn, powers met or "
                f"parted, or the report was rescaled, unlike in the fit. That changes the meaning of {names}: they are "
                "NaN there, and their limits leave those replicates out. The other parameters are not affected."
            )
        if self._warnings:
            cautions.append(f"{len(self._warnings)} of {self.nrep} replicates warned: {commonest(self._warnings)[0]}")
        return cautions


@dataclass(frozen=True)
class _Replicate:
    """Fits the replicate of a given number, from a random stream that depends on that number alone."""

    problem: Problem
    resampling: Resampling | TrialResampling
    entropy: list[int]
    statistic: Callable[[Fit], Any] | None
    names: pd.Index
    forms: list[Any]

    def __call__(self, number: int) -> Array:
        rng = stream(self.entropy, number)
        problem, omitted = (
            self.problem.on_rows(self.resampling.draw(self.problem.sample, rng)),
            self.problem.structure.omitted,
        )
        columns = (
            own.linear if own.penalty is None else own.linear[own.penalty == 0] for own in problem.objective.predictors
        )
        full = all(independent(unpenalised)[0].all() for unpenalised in columns)
        problem = problem.with_smoothness({})  # so that it is estimated again
        fit = solve(problem) if full else None
        if fit is None or not fit.converged:
            problem = problem.rearranged()  # leaves out the columns that this sample lacks
            if fit is None or problem.structure.omitted != omitted:
                fit = solve(problem)
        if (fit := finished(fit)).failure:
            raise ValueError(fit.failure.text)
        lost = [name for name in fit.structure.omitted if name not in omitted]
        if self.statistic is None:
            forms, unlike = dict(zip(fit.names, _forms(fit), strict=True)), _redefined(fit, lost)
            same = [n not in unlike and forms.get(n) == form for n, form in zip(self.names, self.forms, strict=True)]
            return np.where(same, fit.params.reindex(self.names), np.nan)
        lack = "The sample lacks a level, or a column is redundant in it"
        try:
            values = _as_series(self.statistic(fit))
        except KeyError as error:
            raise (ValueError(f"{lack}, so it has no {error}.") if lost else error) from None
        if lost and (values.isna().any() or not values.index.equals(self.names)):
            raise ValueError(f"{lack}, and the statistic needs it.")
        if _redefined(fit, lost):
            warn(f"{lack}, which changes the meaning of some coefficients.", InferenceWarning)
        if not values.index.equals(self.names):
            raise ValueError(f"It gives values for {list(values.index)[:8]}, which are not those of the original fit.")
        if values.isna().any():
            raise ValueError("The statistic is NaN.")
        return values.to_numpy()


def _redefined(fit: Fit, lost: list[str]) -> set[str]:
    """The coefficients that take up what the `lost` columns would have had, as when a reference level is not drawn."""
    structure, names = fit.structure, set()
    for layout, span, prefix, columns in zip(
        structure.layouts, structure.spans, structure.prefixes, fit.sample.columns, strict=True
    ):
        new = np.isin([prefix + name for name in layout.omitted()], lost)
        if not new.any():
            continue
        linear = new[: (~layout.kept).sum()]
        used = np.zeros(span.stop - span.start, bool)
        if layout.aliases is not None:
            used[: len(layout.aliases)] = layout.aliases[:, linear].any(axis=1)
        elif layout.candidates(columns)[~layout.kept][linear].any():
            used[:] = True
        for term in layout.summands if new[len(linear) :].any() else ():
            multipliers = term.multipliers(columns)
            if term.role is Role.ESTIMATED and multipliers is not None:
                used |= np.delete(multipliers, term.kept, axis=0).any()
        own = (p for p in structure.parameters if p.kind != "power" and span.start <= p.position < span.stop)
        names |= {p.name for p in own if used[p.position - span.start]}
    return names


def _forms(fit: Fit) -> list[Any]:
    """For each parameter, the choices of the report that fix its meaning: rescalings, and which powers have met."""
    structure, theta = fit.structure, fit.theta
    terms = {
        label: (structure.zero(label, theta), tuple(np.diff(theta[term.shapes]) == 0))
        for label, term in structure.terms.items()
    }
    divisor = structure.response.scale.divisor(structure.reporting.shape(theta)) if structure.response else 1.0
    spreads = {extra.name for extra in structure.extras if extra.in_response_units}
    return [
        (divisor, [terms.get(label) for label, _ in parameter.factors])
        if parameter.kind == "coefficient" or parameter.name in spreads
        else None
        for parameter in structure.parameters
    ]


def _as_series(value: Any) -> pd.Series:
    if isinstance(value, pd.DataFrame):
        value = pd.Series(value.to_numpy().ravel(), pd.MultiIndex.from_product([value.index, value.columns]))
    elif not isinstance(value, pd.Series | Mapping):
        value = pd.Series(np.ravel(value), ["statistic"] if np.ndim(value) == 0 else None)
    values = pd.Series(value)
    if values.empty or not all(map(is_number, values)):
        raise ValueError("statistic must return a number, or an array, Series or dict of numbers.")
    return pd.Series(as_numbers(values, "statistic"), values.index)


def entropy_of(rng: Any) -> list[int]:
    source = rng if isinstance(rng, np.random.RandomState) else np.random.default_rng(rng)
    return np.frombuffer(source.bytes(16), "<u4").tolist()


def stream(entropy: list[int], number: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(number,)))

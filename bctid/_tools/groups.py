"""One fit for each group of rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._face.model import PowerModel
from .._face.results import PowerResultsWrapper, fit_of
from .._fit.fit import Fit
from .._inference.batches import Outcome, commonest, describe, run_tasks
from .._inference.critical import check_alpha
from .._inference.intervals import wald_limits
from .._rows.reading import read_sample
from .._rows.sample import Request, Sample
from .._types import Array
from .._warnings import BctidWarning, Severity, collecting, warn
from .group_inputs import Grouping, ModelCall, find_groups, read_call
from .group_statistics import named_numbers

_SUFFIXES = ("", "_se", "_lower", "_upper")


def fit_groups(
    model: Callable[..., Any],
    formula: str,
    data: Any,
    by: Any,
    executor: Any = None,
    progress: bool | None = None,
    *,
    alpha: float = 0.05,
    statistic: Callable[[PowerResultsWrapper], Any] | None = None,
    **kwargs: Any,
) -> GroupResults:
    """Fit one model to each group of rows.

    A group that cannot be fitted, or does not converge, is a failed row of the table. A mistake in the call, such as
    a misspelt column, is an error, and there is a warning if every group fails. After a keyboard interrupt, the table
    is returned with a warning, and the unfinished groups are marked as failed.

    Parameters
    ----------
    model : callable
        A function such as `bctid.ols`. For `wrap`, pass ``functools.partial(bctid.wrap, model_class)``.
    formula : str
        The formula. Names that `data` lacks come from the caller.
    data : DataFrame, dict or anything with ``to_pandas()``
        The rows of all the groups.
    by : str, Series or array_like, or a list of them
        What tells the groups apart. Rows whose key is missing are listed as a failed group, and are not fitted.
    executor : concurrent.futures.Executor, optional
        Where to run the fits. Each batch of groups is sent with its own rows alone. The executor is left open.
    progress : bool, optional
        Whether to show a progress bar, if tqdm is installed. By default one appears after a few seconds.
    alpha : float
        One minus the level of the table's Wald limits.
    statistic : callable, optional
        A function of a group's results that returns a number, or a dict, Series, frame or array of them. They are added
        to the group's row. If it raises an error, the group has failed, with that error as its reason.
    **kwargs
        Arguments of the model, such as `family` and `weights`, and of its `fit`, such as `cov_type`. A per-row
        argument covers all of `data`, and each group gets its part.

    Returns
    -------
    GroupResults
        With a `table` of estimates, and the fitted `results` of each group.

    Examples
    --------
    >>> poisons = bctid.datasets.load("poisons")
    >>> bctid.fit_groups(bctid.ols, "bc(time) ~ treat", poisons, by="poison").table["status"].tolist()
    ['ok', 'ok', 'ok']
    """
    alpha = check_alpha(alpha)
    if statistic is not None and not callable(statistic):
        raise TypeError(f"statistic must be a function of the results, such as lambda r: r.aic, not {statistic!r}.")
    call, keys = read_call(model, formula, data, by, kwargs)
    groups = find_groups(keys)

    def prepare(batch: range) -> _Batch:
        edges = groups.edges[batch.start : batch.stop + 1]
        own = call.take(groups.order[edges[0] : edges[-1]])
        return _Batch(own, batch.start, edges - edges[0], groups.unnamed[batch.start : batch.stop], alpha, statistic)

    outcomes = run_tasks(prepare, len(groups.index), executor, progress, "fit_groups", "group")
    fits = GroupResults(groups, outcomes)
    reasons = fits.table["reason"]
    if unfinished := sum(outcome.interrupted for outcome in outcomes):
        message = f"fit_groups was interrupted: {unfinished} of {len(reasons)} groups did not finish"
        warn(f"{message}, and are marked as failed.", BctidWarning)
    elif (reasons != "").all():
        warn(f"Every one of the {len(reasons)} groups failed: {commonest(reasons)[0]}", BctidWarning)
    return fits


class GroupResults:
    """What `fit_groups` returns.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each group, indexed by its key. `status` is ``"ok"`` or ``"failed"``, and `reason` says why. `n` is
        the number of observations, `censored` their censored share and `llf` the log-likelihood. Each parameter has
        four columns, such as `lambda`, `lambda_se`, `lambda_lower` and `lambda_upper`; one whose name is taken is
        called ``coef(name)``. The numbers of any `statistic` come before those, and one whose name is taken is called
        ``statistic(name)``. `warnings` holds the group's warnings, and `notes` the other notes of its summary.
    results : dict
        The fitted model of each group that is ``"ok"`` or failed only in its statistic, by key.
        With several `by` columns a key is a tuple.
    """

    def __init__(self, groups: Grouping, outcomes: Sequence[Outcome]) -> None:
        rows: list[_Row] = [
            _Row(outcome.failure.text, size) if outcome.failure else outcome.value
            for outcome, size in zip(outcomes, np.diff(groups.edges), strict=True)
        ]
        self.results = {key: row.results for key, row in zip(groups.index, rows, strict=True) if row.fit}
        cautions = [
            [*(each.text for each in outcome.warnings if each.severity is not Severity.FAILURE), *levels]
            for outcome, levels in zip(outcomes, _missing_levels(rows), strict=True)
        ]
        first = {
            "status": ["failed" if row.reason else "ok" for row in rows],
            "reason": [row.reason for row in rows],
            "n": np.array([row.n for row in rows], dtype=float),
            "censored": [row.censored for row in rows],
            "llf": [row.fit.estimate.reported_llf if row.fit else np.nan for row in rows],
        }
        last = {
            "warnings": [" ".join(messages) for messages in cautions],
            "notes": [
                " ".join(each.text for each in row.fit.diagnostics if each.severity is Severity.NOTE) if row.fit else ""
                for row in rows
            ],
        }
        estimates = _estimates(rows, {*first, *last})
        numbers = _statistics(rows, {*first, *last, *estimates})
        self.table = pd.DataFrame({**first, **numbers, **estimates, **last}, groups.index)
        if not (self.table["n"] % 1).any():
            self.table["n"] = self.table["n"].astype(np.int64)

    def __repr__(self) -> str:
        failed, warned = (self.table["status"] == "failed").sum(), (self.table["warnings"] != "").sum()
        remark = f", {warned} with warnings, which are in table['warnings']" if warned else ""
        return f"{len(self.table)} groups, {failed} failed{remark}\n{self.table.drop(columns=['warnings', 'notes'])!r}"


class _Row(NamedTuple):
    reason: str
    n: float
    censored: float = np.nan
    results: PowerResultsWrapper | None = None
    estimates: Array | None = None  # (parameters, `_SUFFIXES`)
    numbers: dict[str, float] | None = None  # of the statistic

    @property
    def fit(self) -> Fit | None:
        return None if self.results is None else fit_of(self.results)


@dataclass(frozen=True)
class _Batch:
    """Fits any of some consecutive groups, whose rows it holds."""

    call: ModelCall
    first: int
    edges: Array
    unnamed: Array
    alpha: float
    statistic: Callable[[PowerResultsWrapper], Any] | None

    def __call__(self, number: int) -> _Row:
        start, stop = self.edges[number - self.first : number - self.first + 2]
        if self.unnamed[number - self.first]:
            return _Row("The key in `by` is missing, so these rows may not belong together. Fill it in.", stop - start)
        call = self.call.take(slice(start, stop))
        arguments, options = call.resolved()
        try:
            model = call.model(call.formula, call.data, **arguments)
            if not isinstance(model, PowerModel):
                raise TypeError(f"model must return an unfitted bctid model, not a {type(model).__name__}.")
            results = model.fit(**options)
        except Exception as error:
            return _Row(describe(error), *_counts_without_fit(call, arguments))
        fit = fit_of(results)
        share = _censored_share(fit.sample, fit.family.censored(fit))
        if fit.failure:
            return _Row(fit.failure.text, fit.nobs, share)
        params, se = fit.estimate.params, fit.estimate.errors
        row = _Row("", fit.nobs, share, results, np.column_stack((params, se, wald_limits(fit, self.alpha))))
        if self.statistic is None:
            return row
        try:
            return row._replace(numbers=named_numbers(self.statistic(results), fit.sample.index))
        except Exception as error:
            return row._replace(reason=f"The statistic failed. {describe(error)}")


def _censored_share(sample: Sample, censored: Array | None) -> float:
    return 0.0 if censored is None else float(np.average(censored, weights=sample.frequency))


def _counts_without_fit(call: ModelCall, arguments: dict[str, Any]) -> tuple[float, float]:
    """n and the share censored, as far as they can be read. They are often why the group failed."""
    request = Request(call.formula, numbers={name: arguments.get(name) for name in ("freq_weights", "status")})
    try:
        with collecting():
            sample = read_sample(request, call.data, arguments.get("eval_env", {}), None, "drop")
    except (ValueError, TypeError):
        return len(call.data), np.nan
    if sample.specification.response.censored:
        return sample.nobs, _censored_share(sample, sample.y[:, 0] < sample.y[:, 1])
    return sample.nobs, _censored_share(
        sample, sample.arguments["status"] == 0 if "status" in sample.arguments else None
    )


def _estimates(rows: Sequence[_Row], taken: set[str]) -> dict[str, Array]:
    """The columns of every parameter that any group has."""
    listed: list[list[str]] = [row.fit.structure.names if row.fit else [] for row in rows]
    fullest_first = sorted(listed, key=len, reverse=True)
    places = {name: j for j, name in enumerate(dict.fromkeys(name for names in fullest_first for name in names))}
    values = np.full((len(rows), len(places), len(_SUFFIXES)), np.nan)
    for i, (row, names) in enumerate(zip(rows, listed, strict=True)):
        if names:
            values[i, [places[name] for name in names]] = row.estimates
    columns: dict[str, Array] = {}
    for name, j in places.items():
        clashes = any(name + suffix in taken or name + suffix in columns for suffix in _SUFFIXES)
        stem = f"coef({name})" if clashes else name
        columns.update({stem + suffix: values[:, j, k] for k, suffix in enumerate(_SUFFIXES)})
    return columns


def _statistics(rows: Sequence[_Row], taken: set[str]) -> dict[str, list[float]]:
    """The columns of every number that any group's statistic has."""
    names = dict.fromkeys(name for row in rows for name in row.numbers or ())
    return {
        f"statistic({name})" if name in taken else name: [(row.numbers or {}).get(name, np.nan) for row in rows]
        for name in names
    }


def _missing_levels(rows: Sequence[_Row]) -> list[list[str]]:
    """A caution for each factor that lacks a level which other groups have, since its contrasts may then differ."""
    designs = [row.fit.structure.specification.designs if row.fit else () for row in rows]
    levels = [{name: f.levels for d in own for name, f in d.factors.items() if f.levels} for own in designs]
    seen = dict.fromkeys((name, level) for own in levels for name, found in own.items() for level in found)
    totals = Counter(name for name, _ in seen)
    return [
        [
            f"{name} has {len(found)} of its {totals[name]} levels here, the first being {found[0]!r}, so its "
            "coefficients and the intercept may not mean the same as in other groups."
            for name, found in own.items()
            if len(found) < totals[name]
        ]
        for own in levels
    ]

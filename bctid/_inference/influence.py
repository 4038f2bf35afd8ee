"""Each row's influence on the powers and lambda, and the search for a row that decides one."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._data.columns import is_number
from .._fit.fit import Fit, lasting
from .._maths.linalg import inverse
from .._progress import counted
from .._types import Array
from .._warnings import ConvergenceWarning, collecting, listed, warn
from .deletion import Steps, case_labels, case_name, has_leverage, remoteness, require_peak, steps, without
from .profiles import profile, profile_drop, profiled_names

_LEVEL = 0.01  # at which the other rows must reject an estimate, shared among the powers
_SUSPECT = 1.0  # a first-order change, in standard errors, that is worth a refit
_REMOTE = 0.18  # so is this much `remoteness`
_SUSPECT_IN_COX = 0.6  # with no leverage to divide by, a row's step falls far short of its refit
_MOST_SUSPECTS = 3


def power_influence(fit: Fit, refit: int | bool = 5) -> pd.DataFrame:
    """What each power, and lambda, would be without each row.

    All rows get a one-step estimate, from the auxiliary columns and, for lambda, Atkinson's constructed variable. That
    is accurate for small changes, so the rows with the largest are refitted. A refit searches afresh, but keeps the
    shifts, centres, knots and smoothness. With `freq_weights`, one copy of the row is left out. In a mixed model or a
    conditional logit, a whole group is.

    Parameters
    ----------
    refit : int or bool
        How many of the most influential rows to refit. True refits them all.

    Returns
    -------
    pandas.DataFrame
        A column such as ``bt(x).power`` has the estimate without the row. ``dfb_bt(x).power`` is the fit's estimate
        less that, in standard errors. ``refitted`` marks the exact values. They are NaN if the refit did not converge.
    """
    require_peak(fit, "power_influence")
    names = profiled_names(fit)
    if not names:
        raise ValueError("This model has no estimated power or lambda. For the coefficients, use get_influence().")
    if not isinstance(refit, bool) and not (is_number(refit) and 0 <= refit < np.inf and refit == int(refit)):
        raise ValueError(f"refit must be a number of rows, 0 or more, or True for all of them, not {refit!r}.")
    found, sizes = _screen(fit)
    chosen = np.argsort(-sizes.max(axis=0), kind="stable")[: None if refit is True else int(refit)]
    places = fit.names.get_indexer(names)
    units = [fit.structure.unit(fit.structure.parameters[place]) for place in places]
    estimates, labels = fit.estimate.params[places], case_labels(fit)
    values = estimates - found.change[: len(names)].T * units
    for case in counted(chosen, "refit"):
        other = _attempt(fit, case)
        values[case] = other.params.reindex(names) if other is not None and other.converged else np.nan
    if (failed := np.isnan(values).any(axis=1)).any():
        warn(
            f"Without {case_name(fit)} {listed(labels[failed], 5)}, the fit does not converge, so the estimates there "
            "are NaN. The fit rests on each of these: to see why, refit with subset=.",
            ConvergenceWarning,
        )
    scaled = (estimates - values) / fit.estimate.errors[places]
    table = pd.DataFrame(np.hstack((values, scaled)), labels, [*names, *(f"dfb_{name}" for name in names)])
    return table.assign(refitted=np.isin(np.arange(len(labels)), chosen))


def _screen(fit: Fit) -> tuple[Steps, Array]:
    """The steps of the powers, then of the extras; and their sizes, in errors at the dispersion without the case.

    A wild response may show only in an extra such as sigma, which it inflates along with the powers' errors.
    """
    names, parameters = profiled_names(fit), fit.structure.parameters
    extras = [p for p in parameters if p.kind == "extra" and p.name not in names]
    positions = np.array([p.position for p in (*(p for p in parameters if p.name in names), *extras)])
    found = steps(fit, positions)
    with np.errstate(all="ignore"):
        sizes = np.abs(found.change) / np.sqrt(found.cov.diagonal()[positions, None] * found.variance_ratio)
    sizes[len(names) :] *= sizes[len(names) :] > _SUSPECT
    if _has_short_steps(fit):
        sizes *= _SUSPECT / _SUSPECT_IN_COX
    remote = remoteness(fit, positions) / _REMOTE
    return found, np.fmax(np.nan_to_num(sizes), np.where(remote > 1, remote * _SUSPECT, 0.0))


def _has_short_steps(fit: Fit) -> bool:
    return fit.objective.likelihood.units is None and not has_leverage(fit)


def _attempt(fit: Fit, case: int) -> Fit | None:
    """None if the other rows cannot be fitted at all, as when they are too few."""
    try:
        with collecting():  # a refit would only repeat the fit's own warnings
            return without(fit, case)
    except (ValueError, np.linalg.LinAlgError):
        return None


@lasting("deciding_rows")
def deciding_rows(fit: Fit) -> list[str]:
    """A caution for each case without which the other rows reject an estimated power or lambda."""
    if (
        fit.is_partitioned
        or not (fit.has_data and fit.converged and profiled_names(fit))
        or fit.estimate.dispersion < 1e-20
    ):
        return []
    return [text for case in _suspects(fit) if (text := _verdict(fit, case))]


def _suspects(fit: Fit) -> list[int]:
    """The case with the largest step in each parameter; and where the steps fall short, the next largest of all."""
    sizes = _screen(fit)[1]
    largest = sizes.max(axis=0)
    firsts = [int(line.argmax()) for line in sorted(sizes, key=np.max, reverse=True) if line.max() > _SUSPECT]
    others = sorted(np.flatnonzero(largest > _SUSPECT).tolist(), key=largest.__getitem__, reverse=True)
    return list(dict.fromkeys(firsts + others if _has_short_steps(fit) else firsts))[:_MOST_SUSPECTS]


def _verdict(fit: Fit, case: int) -> str:
    other = _attempt(fit, case)
    if other is None:
        return ""
    names = [name for name in profiled_names(fit) if name in profiled_names(other)]
    decided = [name for name in names if _rejects(other, name, fit.params[name], _LEVEL / len(names))]
    if not decided:
        return ""
    kind, here = case_name(fit), ", ".join(f"{fit.params[name]:.3g}" for name in decided)
    there = "it is " + ", ".join(f"{other.params[name]:.3g}" for name in decided)
    there = there if other.converged else "the fit does not converge"
    labels = case_labels(fit)
    label = f"{labels[case]}{'' if labels.is_unique else f' (position {case} among the fitted rows)'}"
    return (
        f"One {kind}, labelled {label}, decides {' and '.join(decided)}. The other {kind}s reject the "
        f"estimate of {here}: without that {kind} {there}. "
        f"Check the {kind}'s values. plot_power_influence() shows every {kind}'s influence."
    )


def _rejects(fit: Fit, name: str, value: float, alpha: float) -> bool:
    """Whether the value is outside the profile limits."""
    with collecting() as doubts, np.errstate(all="ignore"):
        try:
            fall = fit.estimate.llf - profile(fit, name, value).iloc[0]
            return bool(fall > profile_drop(fit, name, alpha, small_sample=True)) and not doubts
        except (ValueError, np.linalg.LinAlgError):
            return False


class LikelihoodInfluence:
    """One-step changes in the estimates when each row is left out, under the names of statsmodels' `MLEInfluence`.

    In a mixed model or a conditional logit, whole groups are left out. An estimated lambda moves with the rest.

    Attributes
    ----------
    d_params : numpy.ndarray
        (rows, parameters): the estimates less those without the row.
    params_one : numpy.ndarray
        The estimates without the row.
    dfbetas : numpy.ndarray
        `d_params` in standard errors, which here include the uncertainty of lambda.
    cooks_distance : tuple of numpy.ndarray
        The squared length of each change under the model-based covariance, over the number of parameters; and its
        upper tail in the F distribution.
    """

    def __init__(self, fit: Fit) -> None:
        require_peak(fit, "get_influence")
        structure, theta = fit.structure, fit.solution.peak.theta
        found = steps(fit, np.arange(len(theta)))
        self._labels, self._names = case_labels(fit), structure.names
        self.d_params = (structure.reporting.jacobian(theta)[structure.positions] @ found.change).T
        self.params_one = fit.estimate.params - self.d_params
        with np.errstate(all="ignore"):
            self.dfbetas = self.d_params / np.sqrt(fit.estimate.joint_cov.diagonal())
        free = fit.problem.directions(theta).argmax(axis=0)  # one entry for each direction in which theta varies
        change, count = found.change[free], len(free) - fit.problem.shrinkage
        distance = np.einsum("ij,ij->j", inverse(found.cov[np.ix_(free, free)]) @ change, change) / count
        self.cooks_distance = distance, special.fdtrc(count, fit.df_resid, distance)

    def summary_frame(self) -> pd.DataFrame:
        """`dfbetas`, in columns that begin with ``dfb_``, and Cook's distance."""
        table = pd.DataFrame(self.dfbetas, self._labels, [f"dfb_{name}" for name in self._names])
        return table.assign(cooks_d=self.cooks_distance[0])

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            f"The influence of this model has no {name}, since statsmodels has no such measures for it. It has "
            "d_params, dfbetas, params_one, cooks_distance and summary_frame(). plot_diagnostics() shows the residuals."
        )

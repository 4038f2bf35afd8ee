"""Marginal means of a factor's levels, and their pairwise comparisons."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from .._fit.fit import Fit
from .._inference.critical import check_alpha, contrast_df, limits_df
from .._inference.multiplicity import ADJUSTMENTS, adjusted_tests
from .._maths.linearised import Linearised, Quantity
from .._rows import variables
from .._rows.rows import Rows, fitted_rows
from .._types import Array
from .._warnings import InferenceWarning, collecting, listed, warn
from . import delta
from .effects import powers_of
from .estimability import Identification
from .grid import Grid
from .names import prediction_name, shown, stated
from .predictions import PredictionResults
from .predictors import linearise_predictors
from .two_means import difference_limits

_BLOCK = 4096  # pairs whose gradients are held at once


def marginal_means(
    fit: Fit, factor: Any, by: Any = None, which: str | None = None, *, atexog: Any = None, **options: Any
) -> MarginalMeansResults:
    """The prediction for each level of a factor in a balanced design, as R's emmeans gives it.

    The linear predictor is averaged over an equally weighted grid of the other factors, with numbers and any offset or
    exposure at their means, and is then carried back to the response. A number with only two values counts as a
    factor. Errors and limits carry the uncertainty of every power and of lambda.

    Parameters
    ----------
    factor : str or list of str
        The variable whose levels are compared. Several give a mean for each combination.
    by : str or list of str, optional
        Variables within each of whose levels the means are taken and compared.
    which : str, optional
        As in `predict`, with the same default: for a `bc()` response, the median. Cox, matched-set and ordered models
        have no level of their own, and by default give each level's ratio to the first.
    atexog : dict, optional
        A value at which to hold a variable, or a list of them. A number in `factor` or `by` needs such a list.
    **options
        Per-row arguments and the options of `which`, such as ``exposure=1000`` or ``time=365``.

    Returns
    -------
    MarginalMeansResults
        With `summary_frame()` and `pairs()`. A mean that the data do not identify, such as one over an empty cell of
        an interaction, is NaN, with a warning.

    Examples
    --------
    >>> poisons = bctid.datasets.load("poisons")
    >>> means = bctid.ols("bc(time, lmbda=-1) ~ C(poison) + treat", poisons).fit().marginal_means("treat")
    >>> means.summary_frame()["estimate"].round(3).tolist()
    [0.284, 0.537, 0.339, 0.463]
    """
    specification = fit.structure.specification
    factors, groups = (
        [variables.resolve(specification, name) for name in (given if isinstance(given, list | tuple) else [given])]
        for given in (factor, [] if by is None else by)
    )
    if not factors or len({*factors, *groups}) < len(factors) + len(groups):
        raise ValueError(f"factor needs a variable, and none may come twice, but factor={factor!r} and by={by!r}.")
    if not isinstance(atexog, Mapping | pd.Series | None):
        raise ValueError(f"atexog must map variables' names to values, as in {{'x': [1, 2]}}, not {atexog!r}.")
    given = {variables.resolve(specification, name): v for name, v in dict({} if atexog is None else atexog).items()}
    check = Identification(fit)
    if absorbed := [name for name in factors if check.is_absorbed(name)]:
        raise ValueError(
            f"{absorbed[0]} is constant within each {check.sets}, which absorbs its effect, so its levels "
            f"cannot be compared. Compare those of another factor within them, with by={absorbed[0]!r}."
        )
    delta.warn_unless_converged(fit)
    return MarginalMeansResults(Grid(fit, [*groups, *factors], given), groups, which, options)


class MarginalMeansResults:
    """What `marginal_means` returns. Printing it shows the means, and what they were averaged over and held at."""

    def __init__(self, grid: Grid, by: list[str], which: str | None, options: dict[str, Any]) -> None:
        fit = self._fit = grid.fit
        self._which, self._rows, self._options = grid.question(which, options)
        self._cells = pd.DataFrame({name: grid.at(name, codes).tolist() for name, codes in grid.codes.items()})
        self._by, self._size = by, int(np.prod([len(grid.values[name]) for name in grid.names if name not in by]))
        self._context: dict[str, Any] = {"averaged": grid.averaged, "held": {**grid.held, **options}}
        self._is_default = which is None
        effect = fit.family.effect_scale(fit)
        self._is_relative = not fit.family.fixes_level(fit) and (
            which is None or which in fit.family.relative_quantities
        )
        self._exponentiates = self._is_relative and effect.is_ratio and which != "linear"
        if self._is_relative:
            self._which = "linear"
        cells = np.arange(len(self._cells))
        apart = any(Identification(fit).is_absorbed(name) for name in by)
        self._references = cells - cells % self._size if apart else np.zeros_like(cells)
        self._classes = self._identify(grid)
        self._known = self._classes == (self._classes[self._references] if self._is_relative else 0)
        self._known &= self._classes >= 0
        if not self._known.all():
            self._warn_of_unknown(grid)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The means, with limits that are made on the linear scale and carried back.

        Parameters
        ----------
        alpha : float
            One minus the level of each mean's own limits.

        Returns
        -------
        pandas.DataFrame
            Columns `estimate`, `se`, `lower` and `upper`, indexed by `by` and then `factor`. The quantity is named in
            ``columns.name`` and ``attrs["scale"]``. ``attrs["averaged"]`` lists the factors that were averaged over,
            and ``attrs["held"]`` has the other variables' values.
        """
        fit, alpha, known = self._fit, check_alpha(alpha), np.flatnonzero(self._known)
        table, scale = np.full((len(self._cells), 4), np.nan), self._scale
        if self._is_relative:
            change = _between(self._linearised(), known, self._references[known])
            limits = delta.wald_limits(fit, change, alpha)
            table[known] = _columns(change.value, change.se(delta.covariance(fit)), *limits, self._exponentiates)
            first = self._cells.iloc[:1, len(self._by) if self._references.any() else 0 :]
            scale = f"{scale} against {stated(first.to_dict('records')[0])}"
        elif len(known):
            found = PredictionResults(fit, self._which, self._rows.take(known), self._options, None, None)
            table[known] = np.column_stack((found.predicted, found.se, found.conf_int(alpha=alpha)))
        return self._frame(table, self._cells, scale)

    def pairs(self, adjust: str | None = "tukey", ratio: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """Compare each pair of levels, within each level of `by`.

        Parameters
        ----------
        adjust : {"tukey", "holm", "bonferroni", "none"}
            How the p-values and the limits allow for the number of pairs within one level of `by`. With ``"holm"``
            the limits are Bonferroni's.
        ratio : bool
            Whether to divide the means instead of subtracting them. Means on a log scale give the ratio of what was
            logged, so those of a logistic model with ``which="linear"`` give odds ratios.
        alpha : float
            One minus the level of the limits.

        Returns
        -------
        pandas.DataFrame
            Columns `estimate`, `se`, `lower`, `upper` and `pvalue`, in the order A - B, A - C, ..., B - C. The test is
            on the linear scale, so differences and ratios share it, and the limits are carried back from that scale.
            Levels that are themselves ratios to the first are always compared by their ratios.
        """
        fit, alpha, method = self._fit, check_alpha(alpha), str(adjust).lower()
        if method not in ADJUSTMENTS:
            raise ValueError(f"adjust must be one of {', '.join(map(repr, ADJUSTMENTS))}, not {adjust!r}.")
        if not isinstance(ratio, bool | np.bool_):
            raise ValueError(f"ratio must be True or False, not {ratio!r}. For a level, write alpha={ratio!r}.")
        if self._size < 2:
            raise ValueError("There is only one mean, so there are no pairs. Give more values in atexog.")
        ratio, found = ratio or self._exponentiates, self._linearised()
        compared, scale = self._logarithms(found) if ratio else (found, f"difference in {self._scale}")
        starts = np.arange(0, len(self._cells), self._size)
        first, second = ((starts[:, None] + side).ravel() for side in np.triu_indices(self._size, 1))
        known = (self._classes[first] == self._classes[second]) & (self._classes[first] >= 0)
        is_linear = compared is found and self._is_unbent(found)
        if not is_linear:  # only a linear contrast can be known though its means are not
            known &= self._known[first]
        estimate, se = self._contrasts(compared, first, second, known)
        tested = self._tested(found)
        with np.errstate(all="ignore"):
            statistics = np.divide(*self._contrasts(tested, first, second, known))
        # As in `effect`, a factor that is in no power term has the degrees of freedom of the parameters' table.
        df = limits_df(fit, table=not any(powers_of(fit, name) for name in self._cells if name not in self._by))
        dfs = [df] * len(starts)
        if fit.estimate.satterthwaite is not None:  # each family has the fewest of its pairs'
            each = contrast_df(fit, tested.gradient[:, first] - tested.gradient[:, second]) + np.zeros(len(first))
            dfs = each.reshape(len(starts), -1).min(axis=1).tolist()
        families = zip(statistics.reshape(len(starts), -1), dfs, strict=True)
        tests = [adjusted_tests(family, df, method, alpha) for family, df in families]
        critical = np.repeat([each for _, each in tests], len(first) // len(starts))
        limits = estimate + np.outer([-1, 1], critical * se)
        if not is_linear:
            limits[:, known] = self._bent_limits(first[known], second[known], critical[known], ratio)
            delta.warn_of_open_limits(estimate, *limits)
        labels = [", ".join(map(shown, cell)) for cell in self._cells.drop(columns=self._by).itertuples(index=False)]
        contrasts = [f"{labels[a]} {'/' if ratio else '-'} {labels[b]}" for a, b in zip(first, second, strict=True)]
        keys = self._cells[self._by].iloc[first]
        keys.insert(len(self._by), "contrast", contrasts, allow_duplicates=True)
        frame = self._frame(_columns(estimate, se, limits[0], limits[1], ratio), keys, scale)
        frame["pvalue"], frame.attrs["adjust"] = np.concatenate([pvalues for pvalues, _ in tests]), method
        return frame

    def __repr__(self) -> str:
        with collecting() as raised:
            lines = [repr(self.summary_frame())]
        if self._context["averaged"]:
            lines.append(f"Averaged equally, on the linear scale, over {', '.join(self._context['averaged'])}.")
        if self._context["held"]:
            lines.append(f"At {stated(self._context['held'])}.")
        return "\n".join([*lines, "The limits are 95% limits.", *dict.fromkeys(each.text for each in raised)])

    @property
    def _scale(self) -> str:
        if self._exponentiates:
            return self._fit.family.effect_scale(self._fit).name
        return prediction_name(self._fit, self._which, self._options)

    def _linearised(self, cells: Array | None = None) -> Quantity:
        rows = self._rows if cells is None else self._rows.take(cells)
        return delta.linearise(self._fit, self._which, rows, **self._options)

    def _is_unbent(self, found: Quantity) -> bool:
        """Whether the means are the linear predictor itself, as in least squares."""
        with collecting():
            return np.allclose(found.value, delta.linearise(self._fit, "linear", self._rows).value, 1e-10, 1e-300, True)

    def _logarithms(self, found: Quantity) -> tuple[Linearised, str]:
        """What a ratio subtracts, and that ratio's name."""
        fit, effect = self._fit, self._fit.family.effect_scale(self._fit)
        if fit.family.log_ratios(fit)[0] and self._is_unbent(found):
            return found, effect.name if effect.is_ratio else "ratio of geometric means"
        on_link = self._which == "linear" and not self._is_default and not fit.family.is_mean(fit, "linear")
        if self._is_relative or on_link or (found.value[self._known] <= 0).any():
            raise ValueError(
                f"The {self._scale} is not positive with a true zero here, so its ratios have no meaning. Use "
                "ratio=False, or another `which`."
            )
        with np.errstate(all="ignore"):
            return Linearised(np.log(found.value), found.gradient / found.value), f"ratio of {self._scale}"

    def _tested(self, found: Quantity) -> Linearised:
        """The predictor that the means move along; but the means themselves, if several predictors set them apart."""
        spans = self._fit.structure.spans
        eta, jacobians = linearise_predictors(self._fit, "linear", self._rows)
        moving = [
            k for k, span in enumerate(spans) if found.gradient[span].any() and np.ptp(jacobians[k], axis=1).any()
        ]
        if len(moving) > 1 and not self._is_default:
            return found
        k, gradient = moving[0] if moving else 0, np.zeros_like(found.gradient)
        gradient[spans[k]] = jacobians[k]
        if k == 0:  # lambda counts by how it moves the medians, which does not depend on how its scale is normalised
            with delta.probe():
                centres = delta.linearise(self._fit, self._fit.family.curve_quantity(self._fit), self._rows)
            gradient[spans[-1].stop :] = centres.link_gradient[spans[-1].stop :]
        return Linearised(eta[k], gradient)

    def _contrasts(self, means: Linearised, first: Array, second: Array, known: Array) -> Array:
        """(2, pairs): the differences and their errors."""
        table, covariance = np.empty((2, len(first))), delta.covariance(self._fit)
        for start in range(0, len(first), _BLOCK):
            own = slice(start, start + _BLOCK)
            change = _between(means, first[own], second[own])
            table[:, own] = change.value, change.se(covariance)
        return np.where(known, table, np.nan)

    def _bent_limits(self, first: Array, second: Array, critical: Array, logged: bool) -> Array:
        limits, covariance = np.empty((2, len(first))), delta.covariance(self._fit)
        for start in range(0, len(first), _BLOCK):
            own = slice(start, start + _BLOCK)
            with delta.probe():
                one, other = (self._linearised(cells[own]) for cells in (first, second))
                limits[:, own] = difference_limits(one, other, covariance, critical[own], logged)
        return limits

    def _identify(self, grid: Grid) -> Array:
        """Equal codes where the data identify a difference: 0 for a fitted row's, -1 for an impossible cell."""
        fit, classes = self._fit, np.zeros(len(self._cells), int)
        if not fit.structure.omitted:
            return classes
        leaders: list[Rows | None]
        if fit.has_data:
            leaders = [fitted_rows(fit.sample).take(np.zeros(1, int))]
        else:
            layouts = zip(fit.structure.layouts, self._rows.columns(), strict=True)
            wrong = np.any([layout.inestimable(columns) for layout, columns in layouts], axis=0)
            leaders = [None if wrong.all() else self._rows.take(np.flatnonzero(~wrong)[:1])]
        check = Identification(fit)

        def is_known(first: Rows | None, second: Rows) -> bool:
            check.shared.clear()
            return first is not None and check.allows(grid.names[-1], "", first, second) and not check.shared

        for i in range(len(classes)):
            cell = self._rows.take(np.array([i]))
            classes[i] = next((k for k, leader in enumerate(leaders) if is_known(leader, cell)), len(leaders))
            if classes[i] == len(leaders):
                leaders.append(cell)
        for child, (parent, within) in grid.parents.items():
            if {child, parent} <= grid.codes.keys():
                classes[within[grid.codes[child]] != grid.codes[parent]] = -1
        return classes

    def _warn_of_unknown(self, grid: Grid) -> None:
        unknown = np.flatnonzero(~self._known)
        means = listed((f"({stated(cell)})" for cell in self._cells.iloc[unknown].to_dict("records")), 6)
        involved = np.union1d(unknown, self._references[unknown]) if self._is_relative else unknown
        if empty := list(dict.fromkeys(f"({stated(cell)})" for cell in islice(grid.empty_cells(involved), 50))):
            cause = (
                f"no fitted row has {listed(empty, 6)}. Drop the interaction, merge levels, or keep to cells that occur"
            )
        else:
            cause = (
                f"it depends on omitted columns ({listed(self._fit.structure.omitted, 5)}). Drop the redundant term, "
                "or keep to combinations that occur"
            )
        warn(f"The marginal mean is NaN for {means}: {cause}, with by= or atexog=.", InferenceWarning)

    def _frame(self, table: Array, keys: pd.DataFrame, scale: str) -> pd.DataFrame:
        index = pd.MultiIndex.from_frame(keys)
        columns = pd.Index(["estimate", "se", "lower", "upper"], name=scale)
        frame = pd.DataFrame(table, index if index.nlevels > 1 else index.get_level_values(0), columns)
        frame.attrs.update(self._context, scale=scale)
        return frame


def _between(means: Linearised, first: Array, second: Array) -> Linearised:
    one, other = (Linearised(means.value[cells], means.gradient[:, cells]) for cells in (first, second))
    return one - other


def _columns(estimate: Array, se: Array, lower: Array, upper: Array, are_logarithms: bool) -> Array:
    if not are_logarithms:
        return np.column_stack((estimate, se, lower, upper))
    with np.errstate(over="ignore", invalid="ignore"):
        return np.column_stack((np.exp(estimate), np.exp(estimate) * se, np.exp(lower), np.exp(upper)))

"""The fitted curve in one variable, with its band, the linear fit and the partial residuals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.columns import take
from .._data.options import flag_option
from .._data.table import is_array
from .._fit.fit import Fit
from .._fit.solving import with_role
from .._inference.critical import check_alpha
from .._inference.smooths import with_smooth
from .._layout.layout import Role
from .._maths.linearised import Linearised, Quantity
from .._rows.rows import Rows
from .._types import Array
from .._warnings import ConvergenceWarning, collecting, warn
from . import delta
from .estimability import Identification, blaming, warn_of_held_indicators
from .names import prediction_name, stated
from .predictors import evaluate
from .questions import ask
from .slices import Axis, Slices, find_axis

_SPLITS = (0.382, 0.586, 0.447) * 4  # where each round of refinement probes an interval; no period fits them all
_BEND = 2e-3  # of a curve's height: how far it may stray from the line between two neighbouring points
_MOST_POINTS = 5000  # in a slice, after which it is not refined


def partial(
    fit: Fit,
    term: str,
    values: Any = None,
    alpha: float = 0.05,
    *,
    ref: Any = None,
    which: str | None = None,
    logx: bool = False,
    smooth: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """The fitted curve in one variable, with limits that carry the uncertainty of every power and of lambda.

    The curve is a prediction with other numbers at their medians, other factors at their commonest levels, and no
    offset. It is the linear predictor, or for `bc()` and `lms` the median in the response's units. In Cox and
    matched-set models it is the log ratio against the variable's own median. Where the variable interacts, there is a
    curve for each level of a factor, and for the 10th, 50th and 90th percentiles of a number.

    Parameters
    ----------
    term : str
        A variable or its term: ``"x"`` and ``"bt(x)"`` both give the whole curve in x. In an `lms` model,
        ``"sigma:x"`` gives that of another parameter.
    values : array_like, optional
        Where to evaluate it, in the variable's own units. The default is a grid over its fitted range, which is finer
        where the curve bends.
    alpha : float
        One minus the level of the pointwise limits.
    ref : scalar, optional
        A value of the variable to compare with. The curve is then on `effect`'s scale, such as an odds ratio or a
        hazard ratio, or it is the difference in `which`. Several curves share one reference, at the reference level of
        a factor that they differ in and the median of a number.
    which : str, optional
        A choice of `predict`; or ``"risk"``, the probability of a binary response or of an event by `time`; or
        ``"ratio"``, against `ref` or the median.
    logx : bool
        Whether the default grid is even in the variable's logarithm.
    smooth : bool
        Whether to add the column `smooth`: the curve of the model refitted with ``s()`` in place of the power term.
    **options
        One value for each per-row argument or option of `which`, such as ``time=365``.

    Returns
    -------
    pandas.DataFrame
        Columns `estimate`, `se`, `lower` and `upper`, and for a power term `linear`: the same prediction from the
        model refitted with that term as a straight line. It is indexed by any interacting variables and then the
        variable itself. ``attrs["scale"]`` names the quantity, and ``attrs["held"]`` has the other variables' values.
    """
    curve = PartialCurve(fit, term, ref, which, options)
    slices, (x, member) = curve.slices, curve.grid(logx) if values is None else curve.slices.repeated(values)
    levels = {name: slices.values(name, rows[member]) for name, rows in slices.held.items()}
    index = pd.MultiIndex.from_arrays([*levels.values(), slices.labels(x)], names=[*levels, slices.axis.name])
    table = pd.DataFrame(curve.columns(x, member, alpha, smooth), index if levels else index.get_level_values(0))
    table.attrs = {"scale": curve.scale, "held": curve.held}
    return table


class View(NamedTuple):
    """How a prediction becomes the height of a curve: in these steps, each of which may be left out."""

    which: str
    is_logged: bool = False
    is_relative: bool = False  # less its value at the reference
    is_ratio: bool = False  # exponentiated
    is_complement: bool = False  # taken from 1


def choose_view(fit: Fit, axis: Axis, has_ref: bool, which: str | None) -> View:
    family, effect = fit.family, fit.family.effect_scale(fit)
    parameter, has_level = fit.structure.specification.predictor_names[axis.predictor], family.fixes_level(fit)
    if which == "risk":
        if (chance := family.risk_quantity(fit)) is None:
            raise ValueError("which='risk' is for binary responses and survival models. Use a choice of predict.")
        return View(chance, is_relative=has_ref, is_complement=chance == "survival")
    if which == "ratio" or (not has_level and which in family.relative_quantities and which != "linear"):
        if family.log_ratios(fit)[0] and not parameter:
            return View("linear", is_relative=True, is_ratio=True)
        if not has_level:
            raise ValueError(f"This {family.title} model's effects are not ratios. Leave out which='ratio'.")
        return View(parameter or effect.which, is_logged=True, is_relative=True, is_ratio=True)
    if which is None and has_ref and not parameter and (has_level or effect.is_ratio):
        return View(effect.which, is_relative=True, is_ratio=effect.is_ratio)
    which = which or parameter or family.curve_quantity(fit)
    return View(which, is_relative=has_ref or (not has_level and which in family.relative_quantities))


class PartialCurve:
    """A prediction along one variable."""

    def __init__(self, fit: Fit, term: str, ref: Any, which: str | None, options: Mapping[str, Any]) -> None:
        axis, check = find_axis(fit.structure, term), Identification(fit)
        self.fit, self.slices = fit, Slices(fit.sample_for("A partial curve"), axis)
        warn_of_held_indicators(fit, axis.name)
        if len(axis.variables) == 1 and check.is_absorbed(axis.name):
            raise ValueError(
                f"{axis.name} is constant within each {check.sets}, which absorbs its effect, so it has no "
                "curve. Plot a variable that it interacts with."
            )
        self.view = choose_view(fit, axis, ref is not None, which)
        self._given = {name: value for name, value in options.items() if value is not None}
        for name, value in {"ref": ref, **self._given}.items():
            if is_array(value) or (isinstance(value, str) and name in fit.family.row_numbers(self.view.which)):
                raise ValueError(f"{name} must be one value for the whole curve, not {value!r:.60}.")
        self._question = ask(fit, None, self.view.which, options, errors=True)
        self.view = self.view._replace(which=self._question.which)
        self.reference = self.slices.typical_value if ref is None else self.slices.read(ref, "ref")[0]
        # Strata absorb any difference between their own curves, so only those keep references of their own.
        self._shared = [name for name in self.slices.held if not check.is_absorbed(name)]
        if ref is not None and len(axis.variables) == 1:
            rows = self._rows(np.array([self.reference]), np.zeros(1, int))
            with blaming(fit, rows, [axis.name], f"ref={ref!r}", "Choose a value inside it."), collecting():
                evaluate(fit, "linear", rows)

    @property
    def held(self) -> dict[str, Any]:
        """The values that are the same in every curve."""
        return {**self.slices.others(), **self._given}

    @property
    def conditions(self) -> dict[str, Any]:
        """Those that the curve depends on. In a contrast of the predictor, what does not interact cancels."""
        if not (self.view.is_relative and self.view.which == "linear") or self._given:
            return self.held
        kept = self.slices.interacting_with(self._shared)
        return {name: value for name, value in self.held.items() if name in kept}

    @property
    def scale(self) -> str:
        """What the curve is, in words."""
        fit, slices, view, effect = self.fit, self.slices, self.view, self.fit.family.effect_scale(self.fit)
        name = "risk of an event" if view.is_complement else prediction_name(fit, view.which, self._question.options)
        if not view.is_relative:
            return name
        if view.which == "linear" and effect.is_ratio:
            name = effect.name if view.is_ratio else f"log {effect.name}"
        elif view.is_ratio:
            name = f"ratio of {name}" if view.is_logged else "ratio of geometric means"
        else:
            name = f"difference in {name}"
        place = {slices.axis.name: slices.labels(np.array([self.reference]))[0]}
        place.update({other: slices.values(other, [slices.baseline[other]])[0] for other in self._shared})
        apart = [other for other in slices.held if other not in self._shared]
        return f"{name} against {stated(place)}" + (f", within each {' and '.join(apart)}" if apart else "")

    def grid(self, logx: bool) -> tuple[Array, Array]:
        """Points within each slice's own range, and their slices."""
        grids = [self._refined(x, s, logx) for s, x in enumerate(self.slices.spanning(logx))]
        return np.concatenate(grids), np.repeat(np.arange(len(grids)), [len(grid) for grid in grids])

    def jumps(self, x: Array, s: int) -> bool:
        """Whether a slice, which has these points, does not tend to its value at 0 from above."""
        if not (self.slices.has_spike and x.min() <= 0 < x.max()):
            return False
        heights = self._heights(np.array([0.0, 1e-30 * x[x > 0].min(), x.max()]), s)
        return not abs(heights[1] - heights[0]) <= _BEND * abs(heights[2] - heights[0])

    def columns(self, x: Array, member: Array, alpha: float, smooth: bool = False) -> dict[str, Array]:
        fit, alpha, view = self.fit, check_alpha(alpha), self.view
        delta.warn_unless_converged(fit)
        rows = self._rows(x, member)
        found = self._at(fit, rows, member)
        if isinstance(found, Quantity):
            own = fit.family.limits(fit, view.which, rows, found, None, alpha, **self._question.options)
            limits = own or delta.link_limits(fit, found, alpha)
        else:
            limits = delta.wald_limits(fit, found, alpha)
        estimate, se = self._finished(found.value), found.se(delta.covariance(fit))
        lower, upper = map(self._finished, limits[::-1] if view.is_complement else limits)
        columns = {"estimate": estimate, "se": se * estimate if view.is_ratio else se, "lower": lower, "upper": upper}
        axis, others = self.slices.axis, {}
        with collecting():  # their warnings would be about models that the user did not ask for
            if axis.power is not None:
                others["linear"] = with_role(
                    fit, fit.structure.prefixes[axis.predictor] + axis.power, Role.LINEAR, True
                )
            if flag_option(smooth, "partial", "smooth"):
                others["smooth"] = with_smooth(fit, axis.predictor, axis.power)
        if smooth and (failure := others["smooth"].failure):
            warn(f"There is no smooth to show. {failure.text}", ConvergenceWarning)
        for name, other in others.items():
            with delta.probe():
                heights = self._at(other, rows, member).value if other.converged else np.full(len(x), np.nan)
            columns[name] = self._finished(heights)
        return columns

    def residuals(self) -> Array | None:
        """The fitted rows' working residuals, on the engine's scale."""
        fit = self.fit
        is_first = not self.slices.axis.predictor and self.view.which not in fit.structure.specification.predictor_names
        working = fit.family.working_residuals(fit) if is_first else None
        return None if working is None else working / fit.structure.reporting.response_units(fit.theta)[0]

    def point_residuals(self) -> Array | None:
        """Those that put single rows on the curve's scale. On a ratio or risk axis a working residual would not."""
        fit, view = self.fit, self.view
        if fit.structure.response is not None:
            return self.residuals() if view.which in ("median", "linear") else None
        if view.which == fit.family.curve_quantity(fit) and not view.is_ratio:
            return self.residuals()
        return fit.family.link_residuals(fit) if view.which == "mean" and not view.is_relative else None

    def displaced(self, x: Array, member: Array, residuals: Array) -> Array:
        """The curve at some points, moved by residuals."""
        with delta.probe():
            moved = self._predicted(self.fit, self._rows(x, member)).moved(residuals)
            moved = np.log(moved) if self.view.is_logged else moved
            return self._finished(moved - self._base(self.fit, member).value if self.view.is_relative else moved)

    def _refined(self, x: Array, s: int, logx: bool) -> Array:
        """With more points wherever straight lines between them would misdraw the curve."""
        if self.slices.is_factor or len(x) < 2:
            return x
        heights, jumps = self._heights(x, s), self.jumps(x, s)
        for share in _SPLITS:
            with np.errstate(all="ignore"):
                even = x[:-1] + share * np.diff(x)
                between = np.where(x[:-1] > 0, x[:-1] * (x[1:] / x[:-1]) ** share, even) if logx else even
                found, finite = self._heights(between, s), heights[np.isfinite(heights)]
                gap = np.abs(found - heights[:-1] - share * np.diff(heights))
            tolerance = _BEND * np.ptp(finite) + 1e-9 * np.abs(finite).max() if len(finite) else np.inf
            bent = np.flatnonzero((gap > tolerance) & ~(jumps & (x[:-1] <= 0) & (x[1:] > 0)))
            if not len(bent) or len(x) > _MOST_POINTS:
                break
            x, heights = np.insert(x, bent + 1, between[bent]), np.insert(heights, bent + 1, found[bent])
        return x

    def _heights(self, x: Array, s: int) -> Array:
        with delta.probe():
            return evaluate(self.fit, self.view.which, self._rows(x, np.full(len(x), s)), **self._question.options)

    def _rows(self, x: Array, member: Array, at_baseline: list[str] | None = None) -> Rows:
        """With the per-row arguments that were given, and strata that follow their covariate."""
        rows, asked = self.slices.rows(x, member, at_baseline or []), self._question.rows
        named = rows.specification.argument_columns
        arguments = {
            n: rows.variables[str(named[n])] for n in self.fit.family.row_labels if named.get(n) in rows.variables
        }
        for name in self._given.keys() & asked.arguments.keys():
            arguments[name] = take(asked.arguments[name], np.zeros(len(x), int), rows.index)
        return replace(rows, arguments=arguments, warned=asked.warned)

    def _predicted(self, fit: Fit, rows: Rows) -> Quantity:
        return delta.linearise(fit, self.view.which, rows, **self._question.options)

    def _logged(self, found: Quantity) -> Linearised:
        if not self.view.is_logged:
            return found
        if (found.value <= 0).any() and not delta.probing.get():
            raise ValueError(
                "The prediction is not positive everywhere, so it has no ratios. Use ref= for differences."
            )
        with np.errstate(all="ignore"):
            return Linearised(np.log(found.value), found.gradient / found.value)

    def _base(self, fit: Fit, member: Array) -> Linearised:
        """The prediction at the reference of each point."""
        slices = np.arange(self.slices.count)
        found = self._logged(
            self._predicted(fit, self._rows(np.full(len(slices), self.reference), slices, self._shared))
        )
        return Linearised(found.value[member], found.gradient[:, member])

    def _at(self, fit: Fit, rows: Rows, member: Array) -> Linearised:
        found = self._logged(self._predicted(fit, rows))
        return found - self._base(fit, member) if self.view.is_relative else found

    def _finished(self, values: Array) -> Array:
        if self.view.is_complement:
            return -values if self.view.is_relative else 1 - values
        with np.errstate(over="ignore"):
            return np.exp(values) if self.view.is_ratio else values

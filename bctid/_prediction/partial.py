"""The fitted curve in one variable, with its band, the linear fit and the partial residuals."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._fit.fit import Fit
from .._fit.solving import with_role
from .._formula.calls import called
from .._inference.critical import check_alpha
from .._layout.layout import Role
from .._maths.linearised import Linearised, Quantity
from .._types import Array
from .._warnings import collecting
from . import delta
from .estimability import Identification, warn_of_held_indicators
from .slices import Slices, find_axis


def partial(fit: Fit, term: str, values: Any = None, alpha: float = 0.05) -> pd.DataFrame:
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
        Where to evaluate it, in the variable's own units. The default is a grid over its fitted range.
    alpha : float
        One minus the level of the pointwise limits.

    Returns
    -------
    pandas.DataFrame
        Columns `estimate`, `se`, `lower` and `upper`, and for a power term `linear`: the same prediction from the
        model refitted with that term as a straight line. It is indexed by any interacting variables and then the
        variable itself. ``attrs["scale"]`` names the quantity, and ``attrs["held"]`` has the other variables' values.
    """
    curve = PartialCurve(fit, term)
    slices, (x, member) = curve.slices, curve.slices.grid(values)
    levels = {name: slices.values(name, rows[member]) for name, rows in slices.held.items()}
    index = pd.MultiIndex.from_arrays([*levels.values(), slices.labels(x)], names=[*levels, slices.axis.name])
    table = pd.DataFrame(curve.columns(x, member, alpha), index if levels else index.get_level_values(0))
    table.attrs = {"scale": curve.scale, "held": slices.others()}
    return table


class PartialCurve:
    """A prediction along one variable."""

    def __init__(self, fit: Fit, term: str) -> None:
        axis = find_axis(fit.structure, term)
        self.fit, self.slices = fit, Slices(fit.sample_for("A partial curve"), axis)
        warn_of_held_indicators(fit, axis.name)
        if len(axis.variables) == 1 and Identification(fit).is_absorbed(axis.name):
            raise ValueError(
                f"{axis.name} is constant within each stratum or matched set, which absorbs its effect, so it has no "
                "curve. Plot a variable that it interacts with."
            )
        self.which = fit.structure.specification.predictor_names[axis.predictor] or fit.family.curve_quantity(fit)
        self.is_relative = not fit.family.fixes_level(fit)

    @property
    def scale(self) -> str:
        """What the curve is, in words."""
        fit, slices = self.fit, self.slices
        response, effect = fit.structure.specification.response, fit.family.effect_scale(fit)
        name = response.expressions[0].variables[0] if called(response.name) == "cens" else response.name
        if self.is_relative:
            reference = slices.labels(np.array([slices.reference]))[0]
            quantity = f"log {effect.name}" if effect.is_ratio else "linear predictor"
            return f"{quantity} against {slices.axis.name} = {shown(reference)}"
        return fit.family.linear_name(fit, name) if self.which == "linear" else f"{self.which} of {name}"

    def columns(self, x: Array, member: Array, alpha: float) -> dict[str, Array]:
        fit, alpha = self.fit, check_alpha(alpha)
        delta.warn_unless_converged(fit)
        found = self._at(fit, x, member)
        if isinstance(found, Quantity):
            lower, upper = delta.link_limits(fit, found, alpha)
        else:
            lower, upper = delta.wald_limits(fit, found, alpha)
        columns = {"estimate": found.value, "se": found.se(delta.covariance(fit)), "lower": lower, "upper": upper}
        axis = self.slices.axis
        if axis.power is not None:
            with collecting():  # its warnings would be about a model that the user did not ask for
                line = with_role(fit, fit.structure.prefixes[axis.predictor] + axis.power, Role.LINEAR, True)
                columns["linear"] = self._at(line, x, member).value if line.converged else np.full(len(x), np.nan)
        return columns

    def residuals(self) -> Array | None:
        """The fitted rows' working residuals, on the engine's scale."""
        fit = self.fit
        working = None if self.slices.axis.predictor else fit.family.working_residuals(fit)
        return None if working is None else working / fit.structure.reporting.response_units(fit.theta)[0]

    def displaced(self, x: Array, member: Array, residuals: Array) -> Array:
        """The curve at some points, moved by residuals."""
        with collecting():
            found = self._at(self.fit, x, member)
            return found.moved(residuals) if isinstance(found, Quantity) else found.value + residuals

    def _at(self, fit: Fit, x: Array, member: Array) -> Linearised:
        found = delta.linearise(fit, self.which, self.slices.rows(x, member))
        if not self.is_relative:
            return found
        reference = self.slices.rows(np.full(len(x), self.slices.reference), member)
        return found - delta.linearise(fit, self.which, reference)


def shown(value: Any) -> str:
    """A held value, briefly but with all of its whole digits."""
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e10 else f"{value:.4g}"

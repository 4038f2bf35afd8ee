"""The fitted curve in one variable, with its band, the linear fit and the partial residuals."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._formula.layout import Role
from .._formula.ties import warn_of_held_indicators
from .._types import Array
from .._warnings import collecting
from . import delta
from .estimability import Identification
from .intervals import check_alpha
from .slices import Slices, find_axis


def partial(results: Any, term: str, values: Any = None, alpha: float = 0.05) -> pd.DataFrame:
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
    curve = Curve(results, term)
    slices, (x, member) = curve.slices, curve.slices.grid(values)
    levels = {name: slices.values(name, rows[member]) for name, rows in slices.held.items()}
    index = pd.MultiIndex.from_arrays([*levels.values(), slices.labels(x)], names=[*levels, slices.axis.name])
    table = pd.DataFrame(curve.columns(x, member, alpha), index if levels else index.get_level_values(0))
    table.attrs = {"scale": curve.scale, "held": slices.others()}
    return table


class Curve:
    """A prediction along one variable."""

    def __init__(self, results: Any, term: str) -> None:
        structure, sample = results._structure, results._fitted_model("A partial curve")._sample
        axis = find_axis(structure, term)
        self.results, self.slices = results, Slices(sample, axis)
        warn_of_held_indicators(structure, sample, axis.name)
        if len(axis.variables) == 1 and Identification(results).is_absorbed(axis.name):
            raise ValueError(
                f"{axis.name} is constant within each stratum or matched set, which absorbs its effect, so it has no "
                "curve. Plot a variable that it interacts with."
            )
        if axis.predictor:
            self.which = structure.specification.predictor_names[axis.predictor]
        else:
            self.which = "median" if structure.specification.response.box_cox or len(structure.spans) > 1 else "linear"
        self.is_relative = self._view(results)._structure.hides_intercept  # it fixes no level, only contrasts

    @property
    def scale(self) -> str:
        """What the curve is, in words."""
        results, slices = self.results, self.slices
        response, (ratio, _, logged) = results._structure.specification.response, results._effect_scale
        name = response.expressions[0].variables[0] if response.name.startswith("cens(") else response.name
        if self.is_relative:
            reference = slices.labels(np.array([slices.reference]))[0]
            return f"{f'log {ratio}' if logged else 'linear predictor'} against {slices.axis.name} = {shown(reference)}"
        if self.which != "linear":
            return f"{self.which} of {name}"
        link = getattr(results.model, "_link_name", None)
        if results._structure.response is not None or link == "identity":
            return name
        if link == "log":
            return f"log {'rate' if 'exposure' in slices.sample.arguments else 'mean'} of {name}"
        return f"log odds of {name}" if link == "logit" else f"linear predictor of {name}" + f" (log {ratio})" * logged

    def columns(self, x: Array, member: Array, alpha: float) -> dict[str, Array]:
        results, alpha = self.results, check_alpha(alpha)
        delta.warn_unless_converged(results)
        found = self._at(results, x, member)
        lower, upper = found.limits(results, alpha) if isinstance(found, delta.Quantity) else found.wald(results, alpha)
        columns = {"estimate": found.value, "se": found.se(results), "lower": lower, "upper": upper}
        axis = self.slices.axis
        if axis.power is not None:
            with collecting():  # its warnings would be about a model that the user did not ask for
                line = results._variant(results._structure.prefixes[axis.predictor] + axis.power, Role.LINEAR, True)
                columns["linear"] = self._at(line, x, member).value if line.converged else np.full(len(x), np.nan)
        return columns

    def residuals(self) -> Array | None:
        """The fitted rows' working residuals, on the engine's scale."""
        results = self.results
        working = None if self.slices.axis.predictor else results._working_residuals()
        factor = results._structure.reporting.response_units(results._estimate.theta)[0]
        return None if working is None else working / factor

    def displaced(self, x: Array, member: Array, residuals: Array) -> Array:
        """The curve at some points, moved by residuals."""
        with collecting():
            found = self._at(self.results, x, member)
            return found.moved(residuals) if isinstance(found, delta.Quantity) else found.value + residuals

    def _view(self, results: Any) -> Any:
        """A wrapped class may measure its predictor from another origin than the engine does."""
        return results._for(self.which) if hasattr(results, "_for") else results

    def _at(self, results: Any, x: Array, member: Array) -> delta.Linearised:
        view = self._view(results)
        found = delta.linearise(view, self.which, self.slices.rows(x, member))
        if not self.is_relative:
            return found
        return found - delta.linearise(
            view, self.which, self.slices.rows(np.full(len(x), self.slices.reference), member)
        )


def shown(value: Any) -> str:
    """A held value, briefly but with all of its whole digits."""
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e10 else f"{value:.4g}"

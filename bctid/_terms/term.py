"""What the rest of the package asks of a special term: as it is written, and as it is measured on the fitted rows.

Both are frozen dataclasses of plain values, and hold no rows. Their fields are saved under their own names.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._data.columns import require
from .._data.options import Call
from .._engine.predictor import Basis
from .._types import Array
from .._warnings import Diagnostic


@dataclass(frozen=True)
class SpecialTerm(ABC):
    """A call such as bt(x, degree=2), with its options checked. Equal terms have equal options."""

    call: ClassVar[str]
    option_names: ClassVar[tuple[str, ...]] = ()
    yields_to_caller: ClassVar[bool] = False  # a caller's own function of this name keeps its meaning

    degree: int = 1  # the number of columns, and of shapes unless it is fixed

    @classmethod
    def read(cls, call: Call) -> SpecialTerm:
        """Check the options, whose names are among `option_names`."""
        return cls()

    @abstractmethod
    def measure(self, label: str, variable: str, x: Array, index: pd.Index, frequency: Array | None) -> Curve:
        """Learn the scale of x in the fitted rows. Messages quote the term's `label`, and the `variable` inside it."""

    @abstractmethod
    def restore(self, label: str, variable: str, **measured: Any) -> Curve:
        """The curve whose `measured` values were saved."""

    @property
    def is_fixed(self) -> bool:
        """Whether it has no shape to estimate, so that its columns join the linear ones."""
        return False

    @property
    def shared_name(self) -> str | None:
        """The name of its power, if other terms may have that power too."""
        return None

    def fixed_at(self, power: float) -> SpecialTerm:
        """The term whose shared power has turned out to be this known one."""
        raise NotImplementedError

    @property
    def has_spike(self) -> bool:
        """Whether it applies only where x > 0, so that the curve jumps there."""
        return False


@dataclass(frozen=True)
class Curve(ABC):
    """A family of curves in one variable. Arrays of columns are (degree, rows).

    The engine fits `basis` in the standardised u, with shapes q = `unit` * p for the reported parameters p. By default
    the coefficients are reported as the engine has them. A curve that reports them in another form overrides
    `expansion` and `reported_columns` together.
    """

    can_anchor: ClassVar[bool] = False  # whether `basis` has a form that is valid only beside a constant

    term: SpecialTerm
    label: str
    variable: str

    # For rows in partitions, where it is first measured on some that have the range of them all

    def sums(self, x: Array, frequency: Array) -> Array | None:
        """What `remeasured` needs of a part. A curve with none is measured on the distribution of all of x."""
        return None

    def remeasured(self, sums: Array) -> Curve:
        return self

    @property
    def rests_on_gaps(self) -> bool:
        """Whether it depends on the least gap between the values of x."""
        return False

    # For the engine

    @abstractmethod
    def standardise(self, x: Array) -> Array:
        """u, with a mean near 0 and a spread near 1 in the fitted rows."""

    def basis(self, anchored: bool) -> Basis:
        """The columns in u, as functions of the shapes, unless the term always `is_fixed`."""
        raise NotImplementedError

    @property
    def unit(self) -> float:
        return 1.0

    @property
    def starts(self) -> tuple[tuple[float, ...], ...]:
        """The user's starting shapes."""
        return ()

    @property
    def straight(self) -> float:
        """The shape at which the curve is nearest to a straight line in x."""
        return 1.0

    def applies(self, x: Array) -> Array | None:
        """1 in the rows where the term applies and 0 elsewhere, or None if it applies in all."""
        return None

    def require_estimable(self, x: Array, anchored: bool) -> None:
        """Refuse fitted rows with too few distinct values for the coefficients and shapes."""
        degree = self.term.degree
        purpose = f" to estimate {'its power' if degree == 1 else f'{degree} powers'}"
        applies = self.applies(x)
        values = x if applies is None else x[applies > 0]
        unknowns = degree if self.term.shared_name else 2 * degree  # other terms may determine a shared power
        require_distinct(self.term, self.label, self.variable, values, unknowns + anchored, purpose)

    # For a fit in which it has no shape to estimate

    def fixed_columns(self, x: Array, centred: bool) -> Array:
        """The columns of a term that `is_fixed`."""
        raise NotImplementedError

    @property
    def n_penalised(self) -> int:
        """How many of the last `fixed_columns` have the sum of their squared coefficients as a penalty."""
        return 0

    def straight_columns(self, x: Array, count: int) -> Array:
        """x itself, then `count` - 1 columns that bend it as a small change of shape would."""
        u = self.standardise(x)
        return np.array([x, *(u ** (k + 1) for k in range(1, count))])

    def contains_line(self, anchored: bool) -> bool:
        """Whether the straight line is a special case, so that the curve can never fit worse."""
        return False

    # For the report

    @property
    def may_centre(self) -> bool:
        """Whether the term is reported as a difference from a centre, where a constant can make up for it."""
        return False

    @property
    def spread_name(self) -> str:
        """What messages call `unit`."""
        return "its unit"

    def zero(self, shapes: Array | None, log_unit: float = 0.0) -> float:
        """The origin from which the term is reported, at these shapes (None if fixed) and unit of the predictor."""
        return 0.0

    def expansion(self, shapes: Array, like: Array, anchored: bool, centred: bool, zero: float) -> tuple[Array, Array]:
        """(M, c): basis column j is sum_a M[a, j] * reported column a + c[j].

        It must be analytic in complex `shapes`, so any discrete choice is made as at the real shapes `like`.
        """
        return np.eye(len(shapes)), np.zeros(len(shapes))

    def reported_columns(self, x: Array, parameters: Array, centred: bool, zero: float) -> tuple[Array, Array]:
        """The columns that the reported coefficients multiply, and the derivative of each in its own parameter."""
        columns, first, _ = self.basis(False).derivatives(self.standardise(x), parameters * self.unit)
        return columns, np.einsum("aar->ar", first) * self.unit

    def smooth_range(self, shapes: Array, at: float, zero: float) -> float:
        """How far the shape that equals `at` can move before `expansion` changes much."""
        return 1.0

    def changes(self, label: str) -> Iterator[Diagnostic]:
        """What was done to the variable that the user did not ask for."""
        return iter(())

    def notes(self, label: str, shapes: Array | None, centred: bool, zero: float) -> Iterator[Diagnostic]:
        """How to read the reported coefficients."""
        return iter(())

    # For other rows

    @property
    def has_zeros(self) -> bool:
        """Whether the fitted rows include some where the term does not apply."""
        return False

    @property
    def domain(self) -> str:
        return f"{self.label} is defined only for finite values of {self.variable}"

    def room(self, x: Array) -> Array:
        """How far x lies above the lower end of the range in which the curve bends."""
        return np.full(x.shape, np.inf)

    def allows(self, x: Array) -> Array:
        return self.has_zeros | (self.room(x) > 0)

    def check_domain(self, x: Array, index: pd.Index) -> None:
        require(self.allows(x), x, index, self.domain, "Stay in that range, or fit with a larger shift=.")

    def extrapolation(self, x: Array) -> str | None:
        """A warning, if the curve is defined at these values but the fit says nothing about it there."""
        return None

    def measured(self) -> dict[str, Any]:
        """What `SpecialTerm.restore` needs."""
        own = {each.name for each in fields(Curve)}
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name not in own}


def require_distinct(term: SpecialTerm, label: str, variable: str, x: Array, needed: int, purpose: str = "") -> None:
    if len(set(x[:50].tolist())) >= needed or (count := len(np.unique(x))) >= needed:
        return
    values = "positive values" if term.has_spike else "values"
    problem = f"{label} needs at least {needed} distinct {values}{purpose}, but {variable}"
    if count < 2:
        raise ValueError(f"{problem} is constant. Drop the term.")
    lower = ", or lower the degree" if term.degree > 1 else ""
    raise ValueError(f"{problem} has {count}. Enter it as {variable} or C({variable}){lower}.")

"""The variable inside bt() or expo(): its shift, standardisation and centre, and its plain power columns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._maths.scaling import CovariateScale, mean_and_spread, round_within
from .._types import Array
from .columns import require
from .parsing import PowerTerm


@dataclass(frozen=True)
class Covariate:
    """A power acts on t = log(x + shift), an exponential on t = x."""

    term: PowerTerm
    shift: float
    scale: CovariateScale
    centre: float | None  # in the units of x
    has_zeros: bool  # zero=True, and the fitted rows have some x <= 0

    def line(self, x: Array) -> tuple[Array, Array | None]:
        """t, and with zero=True the indicator of the rows where the term applies."""
        if not self.scale.logarithmic:
            return x, None
        if self.term.options.zero and (x <= 0).any():
            return np.log(np.where(x > 0, x, math.exp(self.scale.origin))), (x > 0) * 1.0
        return np.log(x + self.shift if self.shift else x), None

    def standardise(self, t: Array) -> Array:
        return (t - self.scale.origin) / self.scale.spread

    @property
    def domain(self) -> str:
        return f"{self.term.label} is defined only for {self.term.expression.code} > {0 - self.shift:g}"

    def allows(self, x: Array) -> Array:
        if self.scale.logarithmic and not (self.term.options.zero and self.has_zeros):
            return x + self.shift > 0
        return np.ones(x.shape, bool)

    def check_domain(self, x: Array, index: pd.Index) -> None:
        require(self.allows(x), x, index, self.domain, "Stay in that range, or fit with a larger shift=.")

    def centre_line(self) -> float | None:
        return None if self.centre is None else float(self.line(np.array([self.centre]))[0][0])

    def plain(self, t: Array, powers: Sequence[float], zero: float, centred: bool, extra_logs: int = 0) -> Array:
        """(powers, rows): exp(p * s) * s**r for s = t - zero, where r counts earlier equal powers and a power of 0.

        `extra_logs` = 1 gives the derivatives in p.
        """
        centre = self.centre_line() if centred else None
        s, columns = t - zero, []
        with np.errstate(over="ignore", invalid="ignore"):
            for a, power in enumerate(powers):
                logs = list(powers[:a]).count(power) + (power == 0) + extra_logs
                if centre is None:
                    columns.append(np.exp(power * s) * s**logs)
                elif logs == 0:
                    columns.append(np.exp(power * (centre - zero)) * np.expm1(power * (t - centre)))
                else:
                    at_centre = np.exp(power * (centre - zero)) * (centre - zero) ** logs
                    columns.append(np.exp(power * s) * s**logs - at_centre)
        return np.array(columns)


def measure(term: PowerTerm, x: Array, index: pd.Index, frequency: Array | None) -> tuple[Covariate, Array]:
    """The covariate of the fitted rows, and its t in the rows where the term applies."""
    options, name = term.options, term.expression.code
    shift, applies, weights = options.shift or 0.0, x, frequency
    if options.kind == "bt" and options.zero:
        applies, weights = x[x > 0], None if frequency is None else frequency[x > 0]
    require_distinct(term, applies, 2, "")
    if options.kind == "bt" and not options.zero:
        if options.shift is None and x.min() <= 0:
            shift = _automatic_shift(x)
        problem = f"{term.label} needs {name}{f' + {shift:g}' if shift else ''} to be positive"
        require(x + shift > 0, x, index, problem, "Use a larger shift=, shift='auto', zero=True or expo().")
    t = np.log(applies + shift if shift else applies) if options.kind == "bt" else x
    origin, spread = mean_and_spread(t, weights)
    if spread <= 1e-14 * abs(origin):
        raise ValueError(f"{term.label}: the values of {name} differ only by rounding. Subtract a baseline from it.")
    zero = options.scale if options.scale is None or options.kind == "expo" else math.log(options.scale)
    low, high = (float(t.min()) - origin) / spread, (float(t.max()) - origin) / spread
    scale = CovariateScale(options.kind == "bt", origin, spread, low, high, zero)
    centre = float(np.average(applies, weights=weights)) if isinstance(options.center, str) else options.center
    if centre is not None and options.kind == "bt" and centre + shift <= 0:
        raise ValueError(
            f"{term.label}: center must be above {0 - shift:g}, not {centre:g}. Use center=False for none."
        )
    return Covariate(term, shift, scale, centre, len(applies) < len(x)), t


def require_distinct(term: PowerTerm, x: Array, needed: int, purpose: str) -> None:
    if len(np.unique(x[:200])) >= needed or (count := len(np.unique(x))) >= needed:
        return
    name, positive = term.expression.code, "positive " * term.options.zero
    remedy = f"Enter it as {name} or C({name}){', or lower the degree' * (term.options.degree > 1)}."
    raise ValueError(
        f"{term.label} needs at least {needed} distinct {positive}values{purpose}, but {name} "
        + (f"has {count}. {remedy}" if count > 1 else "is constant. Drop the term.")
    )


def _automatic_shift(x: Array) -> float:
    """The minimum moves to the smallest gap between values. Gaps that are only rounding do not count."""
    values = np.unique(x)
    gaps, noise = np.diff(values), 8 * np.finfo(float).eps * np.abs(values).max()
    real = gaps[gaps > noise]
    gap = float(real.min() if len(real) else gaps.max())
    return round_within(gap - float(values[0]), min(noise, gap / 4))

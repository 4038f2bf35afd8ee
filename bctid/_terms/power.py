"""bt() and expo(): a sum of b * exp(p * t), where t is log(x + shift) for a power and x for an exponential."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._data.columns import is_number, require
from .._data.options import Call, automatic_option, flag_option, number_option, numbers_option, scale_option
from .._maths.scaling import EXPONENT_ROOM, mean_and_spread, round_within
from .._types import Array
from .._warnings import Diagnostic, Severity, note, signed
from .power_basis import PowerBasis
from .term import Curve, SpecialTerm, require_distinct

MAX_DEGREE = 5
MAX_FIXED_POWERS = 12
_NAMED_POWERS = {"log": 0, "ln": 0, "sqrt": 0.5, "linear": 1, "square": 2, "inverse": -1, "reciprocal": -1}
MAX_STARTS = 5000


@dataclass(frozen=True)
class PowerTerm(SpecialTerm):
    """bt(). None stands for the automatic choice of `shift` and `scale`."""

    call: ClassVar[str] = "bt"
    option_names: ClassVar[tuple[str, ...]] = ("degree", "power", "init", "zero", "shift", "center", "scale")
    logarithmic: ClassVar[bool] = True

    power: tuple[float, ...] | None = None
    init: tuple[float, ...] = ()
    zero: bool = False
    shift: float | None = None
    center: float | str | None = "mean"
    scale: float | None = None
    shared: str | None = None

    @classmethod
    def read(cls, call: Call) -> PowerTerm:
        given, label = call.options, call.label
        shared = given["power"] if isinstance(given.get("power"), str) else None
        if shared is not None and not shared.isidentifier():
            raise ValueError(
                f"{label}: power must be a finite number, a list of them, or the name of a shared power such as "
                f"'theta' or 'lambda', not {shared!r}. Write a number without quotes."
            )
        if shared is not None and shared.lower() in _NAMED_POWERS:
            raise ValueError(
                f"{label}: power={shared!r} would name a power that is estimated, and would not fix it. Write "
                f"power={_NAMED_POWERS[shared.lower()]}, or give a shared power another name, such as 'theta'."
            )
        power = None if shared or given.get("power") is None else numbers_option(given["power"], label, "power")
        init = () if given.get("init") is None else numbers_option(given["init"], label, "init")
        degree = given.get("degree", len(power) if power else 1)
        most = MAX_FIXED_POWERS if power else MAX_DEGREE
        if not is_number(degree) or isinstance(degree, bool) or not 1 <= degree <= most or degree != int(degree):
            raise ValueError(
                f"{label}: degree must be a whole number from 1 to {most}, not {degree!r}. Try a smooth, s()."
            )
        degree = int(degree)
        if power and (len(power) != degree or init):
            raise ValueError(f"{label}: power= fixes every power, so give {degree} of them (the degree) and no init=.")
        if 0 < len(init) < degree:
            raise ValueError(f"{label}: init needs at least {degree} starting powers, one for each degree.")
        if math.comb(len(init), degree) > MAX_STARTS:
            raise ValueError(
                f"{label}: init makes a grid of more than {MAX_STARTS} starting points. Give fewer powers."
            )
        zero = flag_option(given.get("zero", False), label, "zero")
        shift = automatic_option(given.get("shift", "auto"), 0.0, label, "shift")
        if zero and shift:
            raise ValueError(f"{label}: zero=True and shift= are two ways to treat x <= 0. Choose one.")
        center = given.get("center", "mean")
        if center is None or isinstance(center, bool | np.bool_):
            center = "mean" if center else None
        elif not (isinstance(center, str) and center == "mean"):
            center = number_option(center, label, "center", "'mean', False or a number")
        scale = given.get("scale", "auto")
        scale = scale_option(scale, label) if cls.logarithmic else automatic_option(scale, 0.0, label, "scale")
        return cls(degree, power and tuple(sorted(power)), init, zero, shift, center, scale, shared)

    @property
    def is_fixed(self) -> bool:
        return self.power is not None

    @property
    def shared_name(self) -> str | None:
        return self.shared

    def fixed_at(self, power: float) -> PowerTerm:
        return replace(self, power=(power,), init=(), shared=None)

    @property
    def has_spike(self) -> bool:
        return self.zero

    def measure(self, label: str, variable: str, x: Array, index: pd.Index, frequency: Array | None) -> PowerCurve:
        shift, values, weights = self.shift or 0.0, x, frequency
        if self.zero:
            values, weights = x[x > 0], None if frequency is None else frequency[x > 0]
        require_distinct(self, label, variable, values, 2)
        if self.logarithmic and not self.zero:
            if self.shift is None and x.min() <= 0:
                shift = _automatic_shift(x)
            problem = f"{label} needs {variable}{f' + {shift:g}' if shift else ''} to be positive"
            require(x + shift > 0, x, index, problem, "Use a larger shift=, shift='auto', zero=True or expo().")
        t = np.log(values + shift if shift else values) if self.logarithmic else x
        origin, spread = mean_and_spread(t, weights)
        if spread <= 1e-14 * abs(origin):
            raise ValueError(f"{label}: the values of {variable} differ only by rounding. Subtract a baseline from it.")
        low, high = (float(t.min()) - origin) / spread, (float(t.max()) - origin) / spread
        centre = float(np.average(values, weights=weights)) if isinstance(self.center, str) else self.center
        if centre is not None and self.logarithmic and centre + shift <= 0:
            raise ValueError(f"{label}: center must be above {0 - shift:g}, not {centre:g}. Use center=False for none.")
        return PowerCurve(self, label, variable, shift, origin, spread, low, high, centre, len(values) < len(x))

    def restore(self, label: str, variable: str, **measured: Any) -> PowerCurve:
        return PowerCurve(self, label, variable, **measured)


@dataclass(frozen=True)
class ExponentialTerm(PowerTerm):
    """expo(), whose `scale` is subtracted from x."""

    call: ClassVar[str] = "expo"
    option_names: ClassVar[tuple[str, ...]] = ("degree", "power", "init", "center", "scale")
    logarithmic: ClassVar[bool] = False


@dataclass(frozen=True)
class PowerCurve(Curve):
    """u = (t - origin) / spread, so that a shape is q = p * spread. A `zero` is a value of t."""

    can_anchor: ClassVar[bool] = True

    term: PowerTerm
    shift: float
    origin: float
    spread: float
    low: float  # the range of u
    high: float
    centre: float | None  # in the units of x
    saw_zeros: bool

    def sums(self, x: Array, frequency: Array) -> Array:
        u, applies = self.standardise(x), self.applies(x)
        weights = frequency if applies is None else frequency * applies
        return np.array([weights.sum(), weights @ u, weights @ u**2, weights @ x])

    def remeasured(self, sums: Array) -> PowerCurve:
        mean, square, centre = (sums[1:] / sums[0]).tolist()
        ratio = math.sqrt(square - mean**2)
        return replace(
            self,
            origin=self.origin + self.spread * mean,
            spread=self.spread * ratio,
            low=(self.low - mean) / ratio,
            high=(self.high - mean) / ratio,
            centre=centre if isinstance(self.term.center, str) else self.centre,
        )

    @property
    def rests_on_gaps(self) -> bool:
        return bool(self.shift) and self.term.shift is None

    def standardise(self, x: Array) -> Array:
        return (self._line(x) - self.origin) / self.spread

    def basis(self, anchored: bool) -> PowerBasis:
        return PowerBasis(self.term.degree, anchored, self.low, self.high)

    @property
    def unit(self) -> float:
        return self.spread

    @property
    def starts(self) -> tuple[tuple[float, ...], ...]:
        return tuple(itertools.combinations(sorted(power * self.spread for power in self.term.init), self.term.degree))

    @property
    def straight(self) -> float:
        return self.spread if self.term.logarithmic else 1e-3

    def applies(self, x: Array) -> Array | None:
        return (x > 0).astype(float) if self.term.zero and (x <= 0).any() else None

    def fixed_columns(self, x: Array, centred: bool) -> Array:
        return self._plain(self._line(x), self.term.power or (), self.zero(None), centred)

    def straight_columns(self, x: Array, count: int) -> Array:
        if not self.term.logarithmic:
            return super().straight_columns(x + self.shift, count)
        # Beside x itself, x * u**k spans the same as x * log(x)**k.
        u = self.standardise(x)
        return np.array([(x + self.shift) * u**k for k in range(count)])

    def contains_line(self, anchored: bool) -> bool:
        return self.term.logarithmic or anchored

    @property
    def may_centre(self) -> bool:
        # Centring would move the term away from 0 where x <= 0.
        return self.centre is not None and not self.saw_zeros

    @property
    def spread_name(self) -> str:
        return "sd(log x)" if self.term.logarithmic else "sd(x)"

    def zero(self, shapes: Array | None, log_unit: float = 0.0) -> float:
        """The user's `scale`, or 0, unless floating point cannot hold exp(p * t) or its coefficient."""
        if self.term.scale is not None:
            return math.log(self.term.scale) if self.term.logarithmic else self.term.scale
        powers = self.term.power or () if shapes is None else (shapes / self.spread).tolist()
        low, high = self.origin + self.spread * self.low, self.origin + self.spread * self.high
        exponents = (max(power * low, power * high) for power in powers)
        if all(max(abs(exponent), abs(exponent - log_unit)) < EXPONENT_ROOM for exponent in exponents):
            return 0.0
        if not self.term.logarithmic:
            return round_within(self.origin, self.spread / 4)
        return math.log(round_within(math.exp(self.origin), math.exp(self.origin) * min(self.spread, 1.0) / 4))

    def expansion(self, shapes: Array, like: Array, anchored: bool, centred: bool, zero: float) -> tuple[Array, Array]:
        basis = self.basis(anchored)
        centre = float(self.standardise(np.array([self.centre]))[0]) if centred else None
        return basis.expansion(shapes, basis.order(like), self.origin - zero, self.spread, centre)

    def reported_columns(self, x: Array, parameters: Array, centred: bool, zero: float) -> tuple[Array, Array]:
        t, powers = self._line(x), parameters.tolist()
        return self._plain(t, powers, zero, centred), self._plain(t, powers, zero, centred, extra_logs=1)

    def smooth_range(self, shapes: Array, at: float, zero: float) -> float:
        gaps = np.abs(np.append(shapes, 0.0) - at)  # the expansion has a pole where two shapes meet, or one is 0
        rate = abs(self.origin - zero) / self.spread + max(-self.low, self.high)
        return float(gaps.min(where=gaps > 0, initial=1 / rate))

    def changes(self, label: str) -> Iterator[Diagnostic]:
        if self.rests_on_gaps:
            yield Diagnostic(
                "shifted",
                Severity.DATA,
                f"{label}: {self.variable} has values <= 0, so it is shifted to {self.variable} {signed(self.shift)}. "
                "The power depends on the shift: set it with shift=, or use zero=True or expo().",
            )

    def notes(self, label: str, shapes: Array | None, centred: bool, zero: float) -> Iterator[Diagnostic]:
        term, name, facts = self.term, self.variable, []
        shifted = f"({name} {signed(self.shift)})" if self.shift else name
        if term.power:
            facts.append(f"has its power fixed at {', '.join(f'{power:g}' for power in term.power)}")
        if term.shared:
            facts.append(f"has the shared power {term.shared}")
        if term.shift:
            facts.append(f"is shifted to {shifted}")
        if self.saw_zeros:
            facts.append(f"is 0 where {name} <= 0")
        if centred:
            facts.append(f"is centred at {name} = {self.centre:.6g}")
        elif isinstance(term.center, float):
            facts.append("is not centred, since that would change the model")
        if zero:
            scaled = f"{shifted} / {math.exp(zero):.12g}" if term.logarithmic else f"{name} {signed(-zero)}"
            reason = ", since floating point cannot hold its coefficient in the original units"
            facts.append(f"is rescaled and reported on {scaled}{reason if term.scale is None else ''}")
        if facts:
            yield note("term_form", f"{label} {'; it '.join(facts)}.")
        if shapes is not None and len(set(shapes.tolist())) < term.degree:
            form = "x^p * (b1 + b2 * log x)" if term.logarithmic else "exp(p * x) * (b1 + b2 * x)"
            yield note(
                "powers_meet",
                f"{label}: powers meet at the maximum, so that part is reported as {form}, with one repeated power.",
            )

    @property
    def has_zeros(self) -> bool:
        return self.saw_zeros

    @property
    def domain(self) -> str:
        return f"{self.label} is defined only for {self.variable} > {0 - self.shift:g}"

    def room(self, x: Array) -> Array:
        return x + self.shift if self.term.logarithmic else super().room(x)

    def _line(self, x: Array) -> Array:
        """t. Where the term does not apply, any finite value will do."""
        if not self.term.logarithmic:
            return x
        if self.term.zero and (x <= 0).any():
            return np.log(np.where(x > 0, x, math.exp(self.origin)))
        return np.log(x + self.shift if self.shift else x)

    def _plain(self, t: Array, powers: Sequence[float], zero: float, centred: bool, extra_logs: int = 0) -> Array:
        """(powers, rows): exp(p * s) * s**r for s = t - zero, where r counts earlier equal powers and a power of 0.

        `extra_logs` = 1 gives the derivatives in p.
        """
        centre = float(self._line(np.array([self.centre]))[0]) if centred else None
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


def _automatic_shift(x: Array) -> float:
    """The minimum moves to the smallest gap between values. Gaps that are only rounding do not count."""
    values = np.unique(x)
    gaps, noise = np.diff(values), 8 * np.finfo(float).eps * np.abs(values).max()
    real = gaps[gaps > noise]
    gap = float(real.min() if len(real) else gaps.max())
    return round_within(gap - float(values[0]), min(noise, gap / 4))

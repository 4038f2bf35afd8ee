"""s(): a cubic spline in x, or in a power of x, with a penalty on its bends."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from .._data.columns import require
from .._data.options import Call, number_option
from .._maths import splines
from .._maths.scaling import mean_and_spread
from .._types import Array
from .._warnings import Diagnostic, Severity, caution
from .term import Curve, SpecialTerm, require_distinct

AUTO = "auto"
USUAL_K, LEAST_K, MAX_K = 20, 4, 200
_MAX_POWER = 5.0
_FEW_VALUES = 10  # with more, a smaller basis than the usual one is only a note
_CROWDED = 2e-3  # of the range: the middle half of the values then share one or two intervals
_MOST_ROWS = 50_000  # from which the columns are centred
_STEP = 1e-3  # in the power, for the auxiliary column


@dataclass(frozen=True)
class SmoothTerm(SpecialTerm):
    """s(). Its columns are a straight line, any auxiliary column, and then the bends, which alone are penalised."""

    call: ClassVar[str] = "s"
    option_names: ClassVar[tuple[str, ...]] = ("k", "df", "power")
    yields_to_caller: ClassVar[bool] = True

    k: int | None = None
    df: float | None = None
    power: float | str | None = None
    follows: bool = False  # an earlier formula has the same estimated power, and the auxiliary column for it

    @classmethod
    def read(cls, call: Call) -> SmoothTerm:
        label, (k, df, power) = call.label, map(call.options.get, cls.option_names)
        if not (power is None or (isinstance(power, str) and power == AUTO)):
            power = number_option(power, label, "power", "'auto' or a number")
            if abs(power) > _MAX_POWER:
                raise ValueError(f"{label}: power must be from {-_MAX_POWER:g} to {_MAX_POWER:g}, not {power:g}.")
        if k is not None:
            expected = f"a whole number from {LEAST_K} to {MAX_K}"
            if not LEAST_K <= number_option(k, label, "k", expected) <= MAX_K or k != int(k):
                raise ValueError(f"{label}: k, the size of the basis, must be {expected}, not {k!r}.")
            k = int(k)
        if df is not None:
            df, least, most = number_option(df, label, "df"), 1 + (power == AUTO), (k or MAX_K) - 1
            if not least <= df <= most:
                raise ValueError(
                    f"{label}: df must be from {least} to {most}, not {df:g}. It leaves out the intercept, so a "
                    f"straight line has 1, an estimated power takes another, and k={most + 1} allows {most}."
                )
        return cls(1, k, df, power)

    @property
    def is_fixed(self) -> bool:
        return True

    @property
    def n_unpenalised(self) -> int:
        return 2 if self.power == AUTO and not self.follows else 1

    @property
    def wanted_k(self) -> int:
        return self.k or min(max(USUAL_K, math.ceil(2 * (self.df or 0))), MAX_K)

    def measure(self, label: str, variable: str, x: Array, index: pd.Index, frequency: Array | None) -> SmoothCurve:
        needed = max(LEAST_K, math.ceil((self.df or 0) + 1))
        require_distinct(self, label, variable, x, needed, f" for df={self.df:g}" if needed > LEAST_K else "")
        if np.ptp(x) <= 1e-12 * np.abs(x).max():
            raise ValueError(f"{label}: the values of {variable} differ only by rounding. Subtract a baseline from it.")
        if self.power is not None:
            takes_zero = isinstance(self.power, str) or self.power > 0
            problem = f"{label} needs {variable} to be {'0 or more' if takes_zero else 'positive'} for its power"
            remedy = f"Set power=None, or add a constant, as in s({variable} + {math.floor(1 - x.min())}, ...)."
            require(x >= 0 if takes_zero else x > 0, x, index, problem, remedy)
        return self.in_power(label, variable, x, frequency, None if isinstance(self.power, str) else self.power)

    def in_power(
        self, label: str, variable: str, x: Array, frequency: Array | None, power: float | None
    ) -> SmoothCurve:
        """The curve whose spline is in this power of x."""
        values, codes = np.unique(x, return_inverse=True)
        counts, low, high = np.bincount(codes, frequency), float(values[0]), float(values[-1])
        t = _position(values, low, high, power)
        knots = splines.place_knots(t, min(self.wanted_k, len(values)))
        nodes = splines.quadrature(knots)[0]
        plain = [np.ones(len(nodes)), nodes]
        if self.n_unpenalised > 1:  # as for bt(), the derivative in the power carries its uncertainty
            at, places = 1.0 if power is None else power, _inverse_position(nodes, low, high, power)
            plain.append(_position(places, low, high, at + _STEP) - _position(places, low, high, at - _STEP))
        coefficients, count = np.hstack((splines.nearest(knots, np.array(plain)), splines.bends(knots))), len(plain)
        # Taking the straight line out of the others changes no fit, and keeps the equations well conditioned.
        some = slice(None, None, 1 + len(t) // _MOST_ROWS)
        columns = (splines.spline(knots, coefficients, t[some]) * np.sqrt(counts[some] / counts[some].sum())).T
        orthogonal, root = np.linalg.qr(columns[:, :count])
        unit = coefficients[:, :count] @ np.linalg.inv(root)
        bends = coefficients[:, count:] - unit[:, :2] @ (orthogonal[:, :2].T @ columns[:, count:])
        bends /= mean_and_spread(splines.spline(knots, bends[:, 0], t[some]), counts[some])[1]
        coefficients = np.hstack(((unit * np.sign(root.diagonal()))[:, 1:], bends))
        is_crowded = bool(np.diff(np.quantile(t, (0.25, 0.75)))[0] < _CROWDED)
        return self.restore(
            label, variable, low=low, high=high, power=power, knots=knots, weights=coefficients, is_crowded=is_crowded
        )

    def restore(self, label: str, variable: str, **measured: Any) -> SmoothCurve:
        return SmoothCurve(replace(self, degree=measured["weights"].shape[1]), label, variable, **measured)


@dataclass(frozen=True)
class SmoothCurve(Curve):
    """The spline is in t, which is x or its power, scaled to run from 0 to 1 over the fitted rows."""

    term: SmoothTerm
    low: float  # the range of x
    high: float
    power: float | None  # None is x itself, as it is for a power that is still to be estimated
    knots: Array
    weights: Array  # (B-splines, columns)
    is_crowded: bool

    @property
    def k(self) -> int:
        return len(self.weights)

    @property
    def n_penalised(self) -> int:
        return self.k - 2

    @property
    def awaits_power(self) -> bool:
        return self.term.power == AUTO and self.power is None

    def standardise(self, x: Array) -> Array:
        return self.fixed_columns(x, False)[0]

    def fixed_columns(self, x: Array, centred: bool) -> Array:
        inside = np.clip(x, self.low, self.high)
        columns = splines.spline(self.knots, self.weights, _position(inside, self.low, self.high, self.power))
        for end, beyond in enumerate((x < self.low, x > self.high)):
            if beyond.any():
                columns[:, beyond] += self._tangent(end) * (x - inside)[beyond]
        return columns

    def line(self) -> Array:
        """The coefficients that give a straight line in x: as nearly as they can, if the spline is in a power."""
        if self.power in (None, 1.0):
            return np.eye(self.term.degree)[0]
        x = _inverse_position(splines.quadrature(self.knots)[0], self.low, self.high, self.power)
        columns = self.fixed_columns(x, False)[np.r_[0, self.term.n_unpenalised : self.term.degree]]
        found = np.linalg.lstsq(np.vstack((np.ones(len(x)), columns)).T, (x - x.mean()) / x.std(), rcond=None)[0]
        return np.insert(found[1:], 1, [0.0] * (self.term.n_unpenalised - 1))

    def extrapolation(self, x: Array) -> str | None:
        return outside_range(self.variable, x, self.low, self.high, f"{self.label} continues in a straight line there")

    def changes(self, label: str) -> Iterator[Diagnostic]:
        if self._is_reduced and (self.term.k or self.k < _FEW_VALUES):
            yield Diagnostic("smaller_basis", Severity.DATA, f"{self._reduction(label)} Write k={self.k} to say so.")

    def notes(self, label: str, shapes: Array | None, centred: bool, zero: float) -> Iterator[Diagnostic]:
        if self._is_reduced and not any(self.changes(label)):
            yield Diagnostic("smaller_basis", Severity.NOTE, self._reduction(label))
        if self.is_crowded:
            remedy = "Look for outliers" + (", or use power='auto'" if self.low >= 0 and self.power is None else "")
            yield caution(
                "crowded_smooth",
                f"{label}: the middle half of the values of {self.variable} lie within {_CROWDED:.1%} of its range, "
                f"so the smooth can hardly bend among them. {remedy}, or smooth a transformation of it.",
            )

    @property
    def _is_reduced(self) -> bool:
        return self.k < self.term.wanted_k

    def _reduction(self, label: str) -> str:
        return f"{label}: {self.variable} has only {self.k} distinct values, so k is reduced to {self.k}."

    def _tangent(self, end: int) -> Array:
        """(columns, 1): the slopes in x at the lower end (0) or the upper (1)."""
        if self.power is None:
            rate = 1 / (self.high - self.low)
        elif end or self.low > 0:
            span = -special.boxcox(self.low / self.high, self.power) * self.high
            rate = (1.0 if end else self.low / self.high) ** (self.power - 1) / span
        else:  # a power's own slope at 0 is 0 or infinite, so it is that across the first interval
            rate = self.knots[4] / float(_inverse_position(self.knots[4], self.low, self.high, self.power))
        return splines.spline(self.knots, self.weights, np.array([float(end)]), 1) * rate


def outside_range(name: str, values: Array, low: float, high: float, consequence: str) -> str | None:
    """The warning for values beyond the fitted ones, if there are any."""
    slack = 1e-12 * (high - low)
    if not (outside := (values < low - slack) | (values > high + slack)).any():
        return None
    return (
        f"{name} is outside the fitted range, {low:g} to {high:g}, in {outside.sum()} of {len(values)} rows "
        f"(such as {values[outside][0]:g}). {consequence} and may be far off."
    )


def _position(x: Array, low: float, high: float, power: float | None) -> Array:
    if power is None:
        return (x - low) / (high - low)
    return 1 - special.boxcox(x / high, power) / special.boxcox(low / high, power)


def _inverse_position(t: Array, low: float, high: float, power: float | None) -> Array:
    if power is None:
        return low + t * (high - low)
    return high * special.inv_boxcox((1 - t) * special.boxcox(low / high, power), power)

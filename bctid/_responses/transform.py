"""What the rest of the package asks of a response's transformation: as written, and as measured on the fitted rows.

The two base classes are the identity. Both are frozen dataclasses of plain values, saved under their fields' names.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from .._data.options import Call, number_option
from .._maths.scaling import shape_limits
from .._types import Array
from .._warnings import Diagnostic


@dataclass(frozen=True)
class ResponseTransform:
    """A call such as bc(y, shift=1), with its options checked."""

    call: ClassVar[str] = ""
    title: ClassVar[str] = ""  # its name in a sentence
    option_names: ClassVar[tuple[str, ...]] = ()
    yields_to_caller: ClassVar[bool] = False  # whether a caller's own function of this name keeps its meaning

    lmbda: float | None = 1.0  # None estimates it

    @classmethod
    def read(cls, call: Call) -> ResponseTransform:
        """Check the options, whose names are among `option_names`."""
        lmbda = call.options.get("lmbda")
        return cls(None if lmbda is None else number_option(lmbda, call.label, "lmbda"))

    @property
    def is_identity(self) -> bool:
        return not self.call

    @property
    def is_logarithm(self) -> bool:
        """Whether the coefficients are logarithms of ratios."""
        return False

    @property
    def floor(self) -> float:
        """The lower end of the values that it takes."""
        return -math.inf

    @property
    def form(self) -> str:
        """The family of curves in which lambda chooses, in words. Fits of different forms are not nested."""
        return f"{self.call}()"

    def check(self, y: Array, name: str, index: pd.Index) -> None:
        """Refuse values that it does not take. `y` is (rows,), or (rows, 2) for a censored response's bounds."""

    def line(self, y: Array) -> Array:
        """The slope in lambda of the log Jacobian, such as log y. The scale's origin and spread are its own."""
        return y

    def measure(self, origin: float, spread: float, anchored: bool, earlier: ResponseScale | None) -> ResponseScale:
        """The scale. It is `anchored` if the model has a constant; `earlier` is that of the fit being resampled."""
        return ResponseScale(origin, spread) if anchored else ResponseScale(0.0, math.hypot(origin, spread))

    def restore(self, **measured: Any) -> ResponseScale:
        """The scale whose fields were saved."""
        return ResponseScale(**measured)


@dataclass(frozen=True)
class ResponseScale:
    """y is standardised to u, which rises with it, and bent with the shape q = lambda * spread to z.

    The engine's predictor describes z. The likelihoods need log(dz/dy) = q * `tilt(u)` + `log_jacobian(u)`.
    """

    origin: float
    spread: float

    def having_seen(self, y: Array) -> ResponseScale:
        """The scale with anything else that it must learn from the fitted values."""
        return self

    def standardise(self, y: Array) -> Array:
        """u. An infinite bound stays infinite."""
        return (y - self.origin) / self.spread

    def unstandardise(self, u: Array) -> Array:
        """y."""
        return self.origin + self.spread * u

    def tilt(self, u: Array) -> Array:
        """(line(y) - origin) / spread."""
        return u

    @property
    def first_shape(self) -> float:
        """Where the search for q starts."""
        return 0.0

    def shape_limits(self, u: Array) -> tuple[float, float]:
        """How far q may go for these values."""
        return shape_limits(self.tilt(u))

    def level(self, q: float) -> float:
        """Minus the z of the origin, the typical response."""
        return 0.0

    def transform(self, u: Array, q: float) -> Array:
        """z."""
        return u

    def derivatives(self, u: Array, q: float) -> tuple[Array, Array, Array]:
        """z, and its first and second derivatives in q."""
        return u, np.zeros_like(u), np.zeros_like(u)

    def log_jacobian(self, u: Array) -> Array:
        """log(dz/dy), less its part q * tilt(u)."""
        return np.full_like(u, -math.log(self.spread))

    def invert(self, z: Array, q: float) -> Array:
        """Back to y; an end of its range where z has no inverse."""
        return self.origin + self.spread * z

    def ends(self, q: float) -> tuple[float, float]:
        """The range of z, outside which it has no inverse."""
        return -math.inf, math.inf

    def lacks_inverse(self, z: Array, q: float) -> Array:
        low, high = self.ends(q)
        return (z <= low) | (z >= high)

    def heavy_tail(self, lmbda: float) -> tuple[int, float]:
        """The side, -1 or 1, on which y grows fastest with z, and the power of y that z is there.

        With a negative power, y is infinite at that one of the `ends`, which is then called the pole.
        """
        return 1, 1.0

    def mean(self, eta: Array, sigma: Array | float, q: float, errors: Array | None) -> Array:
        """The mean of y where z = eta + sigma * e. `errors` are values of e and their probabilities; None is normal."""
        if errors is None:
            errors = np.array(np.polynomial.hermite_e.hermegauss(40)) / [[1.0], [math.sqrt(2 * math.pi)]]
        return sum((mass * self.invert(eta + sigma * e, q) for e, mass in errors.T), np.zeros(len(eta)))

    def clipped_mean(self, eta: Array, sigma: Array | float, q: float, low: float, high: float) -> Array:
        """The mean, under normal errors, of y with values beyond `low` and `high` counted at those limits."""
        centre, sd = self.invert(eta, q), self.spread * sigma
        mean = centre
        for side, limit in ((-1, low), (1, high)):
            if math.isfinite(limit):
                t = side * (centre - limit) / sd
                mean = mean - side * sd * (t * special.ndtr(t) + np.exp(-0.5 * t * t) / math.sqrt(2 * math.pi))
        return mean

    def reported(self, q: Any, like: float | None = None) -> tuple[Any, Any]:
        """The factor and the constant that take z to the scale on which coefficients are reported.

        It must be analytic in a complex q, so any discrete choice is made as at the real shape `like`.
        """
        return self.spread, self.origin

    def divisor(self, q: float) -> float:
        """What y is divided by for the report."""
        return 1.0

    def notes(self, name: str, q: float) -> Iterator[Diagnostic]:
        """How to read the reported coefficients of the response that has this name."""
        return iter(())

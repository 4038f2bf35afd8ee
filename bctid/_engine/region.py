"""Profile limits of any smooth function of the parameters: its extremes over a likelihood region."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from .._types import Array
from .linalg import equilibrate
from .objective import Box

Smooth = Callable[[Array], tuple[float, Array]]  # a value and its gradient
_FAR = 1e6  # stands for a value that is not finite, so that the line search steps back


class Region:
    """A log-likelihood inside a box, in coordinates in which `covariance` at `centre` is the identity."""

    def __init__(self, loglike: Smooth, centre: Array, covariance: Array, box: Box) -> None:
        scaled, factor = equilibrate(covariance)
        values, vectors = np.linalg.eigh(scaled)
        kept = values > 1e-13
        self.root = vectors[:, kept] * np.sqrt(values[kept]) / factor[:, None] * (covariance.diagonal() > 0)[:, None]
        self.centre, self.box = centre, box
        self._loglike = self._whitened(loglike)
        room = np.concatenate((centre - box.lower, box.upper - centre))
        normals = np.vstack((self.root, -self.root))
        binding = np.isfinite(room) & normals.any(axis=1)
        room, normals = room[binding], normals[binding]
        self._walls = [{"type": "ineq", "fun": lambda x: room + normals @ x, "jac": lambda x: normals}] * bool(
            binding.any()
        )
        self._peak = np.zeros(kept.sum())
        self.unrestricted = self._loglike(self._peak)[0]
        if (room < 0).any():  # start on the wall that cuts the centre off
            wall = np.argmin(room)
            self._peak -= normals[wall] * room[wall] / (normals[wall] @ normals[wall])
        self._peak = self._maximise(self._loglike, self.unrestricted, 1.0, self._peak, []).x
        self.top = self._loglike(self._peak)[0]

    @property
    def peak(self) -> Array:
        return self._point(self._peak)

    def extreme(self, target: Smooth, drop: float, side: int) -> float:
        """The least (side -1) or greatest (1) target where the log-likelihood is within `drop` of its top.

        It is infinite if the target is so somewhere in the region, and NaN if the search fails.
        """
        cut, plain, unbounded = self.top - drop, self._whitened(target, side), []

        def function(x: Array) -> tuple[float, Array]:
            value, gradient = plain(x)
            if value == -_FAR and self._loglike(x)[0] > cut and side * target(self._point(x))[0] == math.inf:
                unbounded.append(x)
            return value, gradient

        value, gradient = function(self._peak)
        size, radius = float(np.linalg.norm(gradient)), math.sqrt(2 * drop)
        if value == -_FAR or size == 0:
            return target(self.peak)[0]
        within = {
            "type": "ineq",
            "fun": lambda x: (self._loglike(x)[0] - cut) / radius,
            "jac": lambda x: self._loglike(x)[1] / radius,
        }
        for fraction in (1.0, 0.3, 0.05):
            found = self._maximise(
                function, value, size / radius, self._peak + fraction * radius * gradient / size, [within]
            )
            if unbounded:
                return side * math.inf
            if found.status in (0, 8) and abs(self._loglike(found.x)[0] - cut) < 1e-3 and function(found.x)[0] > value:
                return side * function(found.x)[0]
        return math.nan

    def _point(self, x: Array) -> Array:
        return np.clip(self.centre + self.root @ x, self.box.lower, self.box.upper)

    def _whitened(self, function: Smooth, sign: int = 1) -> Smooth:
        """The function of the new coordinates. It remembers its last point, which the optimiser asks for twice."""
        last: dict[bytes, tuple[float, Array]] = {}

        def whitened(x: Array) -> tuple[float, Array]:
            if (key := x.tobytes()) not in last:
                with np.errstate(all="ignore"):
                    value, gradient = function(self._point(x))
                    finite = math.isfinite(value + gradient.sum())
                last.clear()
                last[key] = (sign * value, sign * gradient @ self.root) if finite else (-_FAR, -x)
            return last[key]

        return whitened

    def _maximise(self, function: Smooth, origin: float, unit: float, start: Array, constraints: list[Any]) -> Any:
        return optimize.minimize(
            lambda x: (origin - function(x)[0]) / unit if function(x)[0] != -_FAR else _FAR,
            start,
            jac=lambda x: -function(x)[1] / unit,
            method="SLSQP",
            constraints=self._walls + constraints,
            options={"ftol": 1e-7, "maxiter": 100},
        )

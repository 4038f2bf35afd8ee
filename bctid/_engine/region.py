"""Profile limits of any smooth function of the parameters: its extremes over a likelihood region."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from .._maths.linalg import equilibrate
from .._types import Array
from .objective import Box

Smooth = Callable[[Array], tuple[float, Array]]  # a value and its gradient
_FAR = 1e6  # stands for a value that is not finite, so that the line search steps back
_NEAR = 4.0  # standard errors


class Push(NamedTuple):
    """Where the search for an extreme ended."""

    point: Array
    value: float  # of the target, times the side; inf if the target is infinite somewhere in the region
    excess: float  # of the log-likelihood over the cut
    settled: bool


class Chart:
    """A log-likelihood inside a box, in coordinates in which `covariance` at `centre` is the identity.

    `tol` is the accuracy of a limit, in standard errors.
    """

    def __init__(self, loglike: Smooth, centre: Array, covariance: Array, box: Box, tol: float) -> None:
        scaled, factor = equilibrate(covariance)
        values, vectors = np.linalg.eigh(scaled)
        kept = values > 1e-13
        self.root = vectors[:, kept] * np.sqrt(values[kept]) / factor[:, None] * (covariance.diagonal() > 0)[:, None]
        self.centre, self.box, self.tol = centre, box, tol
        self._loglike = self._whitened(loglike)
        room = np.concatenate((centre - box.lower, box.upper - centre))
        normals = np.vstack((self.root, -self.root))
        binding = np.isfinite(room) & normals.any(axis=1)
        self._room, self._normals = room, normals = room[binding], normals[binding]
        walls = {"type": "ineq", "fun": lambda x: room + normals @ x, "jac": lambda x: normals}
        self._walls = [walls] if binding.any() else []

    def push(
        self, target: Smooth, side: int, cut: float, radius: float, start: Array, level: float, size: float
    ) -> Push:
        """Seek the nearest extreme of the target where the log-likelihood is at least `cut`.

        That region has about this `radius`. `level` is about side * target, and `size` its gradient's length.
        """
        plain, unbounded = self._whitened(target, side), []

        def function(x: Array) -> tuple[float, Array]:
            value, gradient = plain(x)
            if value == -math.inf and self._loglike(x)[0] > cut and side * target(self._point(x))[0] == math.inf:
                unbounded.append(x)
            return value, gradient

        def height(x: Array) -> float:
            return max(self._loglike(x)[0], cut - _FAR)

        within = {
            "type": "ineq",
            "fun": lambda x: (height(x) - cut) / radius,
            "jac": lambda x: self._loglike(x)[1] / radius,
        }
        found = self._maximise(function, level, size, start, [within])
        if unbounded:
            return Push(self._point(unbounded[0]), math.inf, height(unbounded[0]) - cut, True)
        return Push(self._point(found.x), function(found.x)[0], height(found.x) - cut, found.status in (0, 8))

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
                last[key] = (sign * value, sign * gradient @ self.root) if finite else (-math.inf, -x)
            return last[key]

        return whitened

    def _maximise(self, function: Smooth, origin: float, unit: float, start: Array, constraints: list[Any]) -> Any:
        def loss(x: Array) -> tuple[float, Array]:
            # The inverse sinh keeps a target that grows without bound from outweighing the constraint.
            value, gradient = function(x)
            gain = -_FAR / min(unit, 1.0) if value == -math.inf else (value - origin) / unit
            return -math.asinh(gain), -gradient / (unit * math.hypot(1.0, gain))

        return optimize.minimize(
            loss,
            start,
            jac=True,
            method="SLSQP",
            constraints=self._walls + constraints,
            options={"ftol": self.tol, "maxiter": 100},
        )


class Region(Chart):
    """The region around one peak, which is found from `centre`."""

    def __init__(self, loglike: Smooth, centre: Array, covariance: Array, box: Box, tol: float) -> None:
        super().__init__(loglike, centre, covariance, box, tol)
        room, normals = self._room, self._normals
        self._origins: list[tuple[Array, float]] = []
        self._peak = np.zeros(self.root.shape[1])
        self.unrestricted = self._loglike(self._peak)[0]
        if (room < 0).any():  # start on the wall that cuts the centre off
            wall = np.argmin(room)
            self._peak -= normals[wall] * room[wall] / (normals[wall] @ normals[wall])
        self._peak = self._maximise(self._loglike, max(self.unrestricted, -_FAR), 1.0, self._peak, []).x
        self.top = self._loglike(self._peak)[0]
        self.reached = self.peak  # where the latest search for an extreme ended

    @property
    def peak(self) -> Array:
        return self._point(self._peak)

    def extreme(self, target: Smooth, drop: float, side: int) -> float:
        """The least (side -1) or greatest (1) target where the log-likelihood is within `drop` of its top.

        It is infinite if the target is so somewhere in the region, and NaN if the search fails.
        """
        cut, function = self.top - drop, self._whitened(target, side)
        value, gradient = function(self._peak)
        size, radius = float(np.linalg.norm(gradient)), math.sqrt(2 * drop)
        if value == -math.inf or size == 0:
            return target(self.peak)[0]

        def search(origin: Array) -> float:
            uphill = function(origin)[1]
            for fraction in (1.0, 0.3, 0.05):
                start = origin + fraction * radius * uphill / np.linalg.norm(uphill)
                end = self.push(target, side, cut, radius, start, value, size)
                if end.value == math.inf or (end.settled and abs(end.excess) < 1e-2 and end.value > value):
                    self.reached = end.point
                    return end.value
            return math.nan

        origins = [self._peak, *(x for x, height in self._origins if height > cut and side > 0)]
        return side * float(np.fmax.reduce([search(origin) for origin in origins]))

    def add_origin(self, index: int) -> None:
        """Seek the greatest target also from the best point on a parameter's lower wall, if that is near."""
        normal, room = self.root[index], self.peak[index] - self.box.lower[index]
        if 1e-6 < room / np.linalg.norm(normal) < _NEAR:
            level = self.box.lower[index] - self.centre[index]
            held = {"type": "ineq", "fun": lambda x: level + 1e-6 * room - normal @ x, "jac": lambda x: -normal}
            start = self._peak - normal * room / (normal @ normal)
            found = self._maximise(self._loglike, self.top, 1.0, start, [held]).x
            self._origins.append((found, self._loglike(found)[0]))

"""Well-conditioned columns that span exp(q1 * u), ..., exp(qm * u), and their derivatives in the q."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._maths.differences import ExpDifferences
from .._maths.scaling import shape_limits
from .._types import Array


@dataclass(frozen=True)
class PowerBasis:
    """Column j is the divided difference over the j + 1 slowest-growing shapes q, scaled to size 1 at the ends of u.

    An anchored basis adds the node 0. It is smooth through q = 0, but spans the powers only beside a constant.
    """

    degree: int
    anchored: bool
    low: float
    high: float

    @property
    def reach(self) -> float:
        return max(-self.low, self.high)

    def limits(self, u: Array) -> tuple[float, float]:
        return shape_limits(u, (self.low, self.high))

    def order(self, q: Sequence[Any] | Array) -> list[int]:
        """Slowest growth first, so that each column is dominated by what it adds to the span."""
        if self.degree == 1:
            return [0]
        return sorted(range(self.degree), key=lambda a: max(q[a].real * self.low, q[a].real * self.high))

    def columns(self, u: Array, shapes: Array) -> Array:
        """The columns for each row of `shapes`, stacked: (len(shapes) * degree, len(u))."""
        difference = self._differences(u)
        columns = np.empty((len(shapes) * self.degree, len(u)), np.result_type(shapes, float))
        every = (nodes for q in shapes.tolist() for nodes in self._nodes(q, self.order(q)))
        for column, nodes in zip(columns, every, strict=True):
            raw = difference(*nodes)
            np.multiply(raw[2:], 1 / np.sqrt(raw[0] ** 2 + raw[1] ** 2), out=column)
            if self.degree == 1:  # no other column shares a node
                difference.forget()
        return columns

    def derivatives(self, u: Array, q: Array) -> tuple[Array, Array, Array]:
        """The columns [j, row], and their derivatives [j, a, row] and [j, a, b, row] in q[a] and q[b]."""
        m, shapes, order = self.degree, q.tolist(), self.order(q)
        difference = self._differences(u)
        if m == 1:
            return _scaled_curve(np.array([difference(*self._anchor, *shapes * count) for count in (1, 2, 3)]))
        value, first, second = (np.zeros((m,) * rank + (len(u) + 2,)) for rank in (1, 2, 3))
        for j, nodes in enumerate(self._nodes(shapes, order)):
            raw = difference(*nodes)
            inverse = 1 / np.hypot(raw[0], raw[1])
            column = np.multiply(raw, inverse, out=value[j])
            ends, slope, raw_ends = column[:2], {}, {}
            for k, a in enumerate(order[: j + 1]):
                np.multiply(difference(*nodes, shapes[a]), inverse, out=first[j, a])
                raw_ends[a] = first[j, a, :2].copy()
                slope[a] = ends @ raw_ends[a]  # of the log of the scaling
                first[j, a] -= slope[a] * column
                for b in order[: k + 1]:
                    cell = second[j, a, b]
                    np.multiply(difference(*nodes, shapes[a], shapes[b]), inverse * (1 + (a == b)), out=cell)
                    cell -= (raw_ends[a] @ raw_ends[b] + ends @ cell[:2] - slope[a] * slope[b]) * column
                    if a == b:
                        cell -= 2 * slope[a] * first[j, a]
                    else:
                        cell -= slope[a] * first[j, b] + slope[b] * first[j, a]
                        second[j, b, a] = cell
        return value[..., 2:], first[..., 2:], second[..., 2:]

    def expansion(
        self, q: Array, order: list[int], origin: float, spread: float, centre: float | None
    ) -> tuple[Array, Array]:
        """Write the columns in plain powers: column j = sum_a matrix[a, j] * f_a(t) + constant[j].

        Here u = (t - origin) / spread, p = q / spread and f_a = t**r * exp(p[a] * t), where r counts the earlier
        nodes equal to q[a]. With `centre`, a value of u, each f_a is taken as a difference from its value there.
        """
        shapes = q.tolist()
        if self.degree == 1 and self.anchored and shapes[0]:  # the usual case, which has a closed form
            low, high, at_centre = np.expm1(shapes[0] * np.array([self.low, self.high, centre or 0.0])) / shapes[0]
            size = np.sqrt(low**2 + high**2)
            level = -1 / shapes[0] if centre is None else at_centre
            return np.array([[np.exp(shapes[0] * (-origin / spread)) / shapes[0] / size]]), np.array([level / size])
        difference = self._differences(np.array([centre or 0.0]))
        matrix, constant = np.zeros((self.degree, self.degree), q.dtype), np.zeros(self.degree, q.dtype)
        everyone = self._anchor + shapes
        for j, nodes in enumerate(self._nodes(shapes, order)):
            ends = difference(*nodes)
            size = np.sqrt(ends[0] ** 2 + ends[1] ** 2)
            for a, node in enumerate(shapes):
                repeat = everyone[: a + len(self._anchor)].count(node)
                matrix[a, j] = _residue(nodes, node, repeat, origin, spread) / size
            if self.anchored:
                constant[j] = (_residue(nodes, 0.0, 0, origin, spread) if centre is None else ends[2]) / size
        return matrix, constant

    @property
    def _anchor(self) -> list[float]:
        return [0.0] if self.anchored else []

    def _differences(self, u: Array) -> ExpDifferences:
        return ExpDifferences(np.concatenate(((self.low, self.high), u)))

    def _nodes(self, q: Sequence[Any], order: list[int]) -> list[list[Any]]:
        nodes = self._anchor + [q[a] for a in order]
        return [nodes[: len(self._anchor) + j + 1] for j in range(self.degree)]


def _scaled_curve(raw: Array) -> tuple[Array, Array, Array]:
    """`derivatives` at degree 1, in one pass, from the differences in which the shape is a node 1, 2 and 3 times."""
    inverse = 1 / np.hypot(raw[0, 0], raw[0, 1])
    ends = raw[:, :2] * inverse
    (_, slope, bend), square = (ends @ ends[0]).tolist(), float(ends[1] @ ends[1])
    mixing = np.array([[-slope, 1.0, 0.0], [3 * slope * slope - square - 2 * bend, -2 * slope, 2.0]])
    first, second = (mixing * inverse) @ raw[:, 2:]
    return raw[:1, 2:] * inverse, first[None, None], second[None, None, None]


def _residue(nodes: list[Any], node: Any, repeat: int, origin: float, spread: float) -> Any:
    """The coefficient of t**repeat * exp(node * t / spread) in the divided difference over `nodes`."""
    length = nodes.count(node) - repeat
    if length <= 0:
        return 0.0
    rate = -origin / spread
    series = np.array([np.exp(node * rate) * rate**k / math.factorial(k) for k in range(length)])
    for other in nodes:
        if other != node:
            series = np.convolve(series, [(-1) ** k / (node - other) ** (k + 1) for k in range(length)])[:length]
    return series[-1] / (spread**repeat * math.factorial(repeat))

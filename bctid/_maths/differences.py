"""Divided differences of q -> exp(q * u).

They are the package's one special function. With the nodes (0, q) it is the Box-Cox curve
expm1(q * u) / q, it stays smooth where nodes meet, and repeating a node differentiates in it.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._types import Array

# Below these values of (spread of nodes) * max|u|, by order, the recurrence cancels too many digits.
_SERIES_BELOW = {1: 0.5, 2: 0.02, 3: 0.05}
_SERIES_BELOW_OTHERWISE = 0.4


def _real(node: complex) -> float:
    return node.real


class ExpDifferences:
    """Call with nodes, in any order, for the divided difference at every u. Results are shared: do not write to them.

    Nodes may be complex, so that a complex step differentiates through them.
    """

    def __init__(self, u: Array) -> None:
        self._u = u
        self._reach = float(max(u.max(initial=0.0), -u.min(initial=0.0)))
        self._known: dict[tuple[Any, ...], Array] = {}

    def __call__(self, *nodes: Any) -> Array:
        return self._sorted(tuple(sorted(nodes, key=_real)))

    def forget(self) -> None:
        """Free the results so far, so that the next ones reuse their place in the cache."""
        self._known.clear()

    def _sorted(self, nodes: tuple[Any, ...]) -> Array:
        value = self._known.get(nodes)
        if value is None:
            value = self._known[nodes] = self._compute(nodes)
        return value

    def _compute(self, nodes: tuple[Any, ...]) -> Array:
        order, spread = len(nodes) - 1, nodes[-1] - nodes[0]
        if order == 0:
            return np.exp(nodes[0] * self._u) if nodes[0] else np.ones_like(self._u)
        if spread == 0:
            lower = self._sorted(nodes[1:]) * self._u
            return lower if order == 1 else lower * (1 / order)
        if abs(spread) * self._reach >= _SERIES_BELOW.get(order, _SERIES_BELOW_OTHERWISE):
            ends: list[Any] = [1.0 if own == (0,) else self._sorted(own) for own in (nodes[1:], nodes[:-1])]
            return (ends[0] - ends[1]) * (1 / spread)
        if order > 1:
            return self._series(nodes)
        base, other = sorted(nodes, key=abs)
        ratio = np.expm1((other - base) * self._u) / (other - base)
        return ratio * self._sorted((base,)) if base else ratio

    def _series(self, nodes: tuple[Any, ...]) -> Array:
        """Taylor series about the first node; its coefficients are complete symmetric polynomials."""
        order, size = len(nodes) - 1, abs(nodes[-1] - nodes[0]) * self._reach
        length = 2
        while size**length / math.factorial(length) > 1e-17:
            length += 1
        symmetric = [1.0] + [0.0] * length
        for node in nodes[1:]:
            for j in range(1, length + 1):
                symmetric[j] += (node - nodes[0]) * symmetric[j - 1]
        total: Any = 0.0
        for j in range(length, -1, -1):
            total = total * self._u + symmetric[j] * (math.factorial(order) / math.factorial(order + j))
        return total * self._sorted((nodes[0],) * (order + 1))

"""A predictor with powers in it: its value, Jacobian and curvature. Matrices are (parameters, rows)."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from .._types import Array
from .box_cox_curves import BoxCoxBends, BoxCoxCurves

_MOST_STACKED = 50_000  # values in all the curves that are evaluated at once, so that they stay in the cache


class Basis(Protocol):
    """`degree` columns in a standardised variable u, which depend on as many shapes q.

    A step of 1 in a shape should be a large one, and the columns should stay near size 1 whatever the shapes.
    """

    @property
    def degree(self) -> int: ...

    @property
    def anchored(self) -> bool:
        """Whether it includes a constant. At degree 1 it is then expm1(q * u) / q, of size 1 at `low` and `high`."""

    @property
    def low(self) -> float: ...

    @property
    def high(self) -> float: ...

    @property
    def reach(self) -> float:
        """The largest |u|, which says how fast a change of shape changes the columns."""

    def limits(self, u: Array) -> tuple[float, float]:
        """The least and greatest shape, beyond which the columns no longer change in these rows."""

    def order(self, q: Sequence[float] | Array) -> list[int]:
        """Which shape each column adds. Where that changes, the coefficients must be refitted."""

    def columns(self, u: Array, shapes: Array) -> Array:
        """The columns for each row of `shapes`, stacked: (len(shapes) * degree, len(u))."""

    def derivatives(self, u: Array, q: Array) -> tuple[Array, Array, Array]:
        """The columns [j, row], and their derivatives [j, a, row] and [j, a, b, row] in q[a] and q[b]."""


class Summand(ABC):
    """Each multiplier times each of `width` bare columns. Parameters: the coefficients [multiplier, column], then q."""

    pinched: ClassVar[bool] = False  # near shapes of 0 its columns depend on their direction, and so change quickly
    multipliers: Array | None  # None is a single multiplier of 1

    @property
    @abstractmethod
    def factors(self) -> tuple[Term, ...]:
        """The curves, each in one variable, whose shapes it has."""

    @abstractmethod
    def bare_columns(self, shapes: Array, rows: slice) -> Array:
        """As `Basis.columns`."""

    @abstractmethod
    def derivatives(self, q: Array, rows: slice) -> tuple[Array, Array, Array]:
        """As `Basis.derivatives`."""

    @abstractmethod
    def take(self, rows: Array) -> Summand: ...

    @abstractmethod
    def with_factors(self, change: Callable[[Term], Term]) -> Summand:
        """The same, with each factor changed."""

    @cached_property
    def width(self) -> int:
        return math.prod(factor.basis.degree for factor in self.factors)

    @cached_property
    def places(self) -> list[slice]:
        """Where each factor's shapes lie among its own."""
        return consecutive([factor.basis.degree for factor in self.factors])

    @property
    def n_coefficients(self) -> int:
        return self.width * (1 if self.multipliers is None else len(self.multipliers))

    def columns(self, shapes: Array, rows: slice) -> Array:
        """The columns for each row of `shapes`, stacked."""
        return self.multiply(self.bare_columns(shapes, rows), rows)

    def multiply(self, columns: Array, rows: slice) -> Array:
        if self.multipliers is None:
            return columns
        count, n = math.prod(columns.shape[:-1]), columns.shape[-1]  # reshape cannot infer a size if n is 0
        product = columns.reshape(count // self.width, 1, self.width, n) * self.multipliers[:, None, rows]
        return product.reshape(count * len(self.multipliers), n)

    def reshapes(self, before: list[float], after: list[float]) -> bool:
        """Whether the shapes move too far for the coefficients to follow in a straight line."""
        for factor, own in zip(self.factors, self.places, strict=True):
            basis, old, new = factor.basis, before[own], after[own]
            # Far out a column rests on the rows at one end, and changes with the logarithm of its shape.
            for a, b in zip(old, new, strict=True):
                if abs(b - a) > 0.3 * abs(a) and abs(b - a) * basis.reach > 0.3:
                    return True
            if basis.degree > 1 and basis.order(old) != basis.order(new):
                return True
        return False


@dataclass(frozen=True)
class Term(Summand):
    """A curve in one variable. Terms have one power between them if they have one `label` or one `shared` name."""

    basis: Basis
    u: Array
    multipliers: Array | None = None
    starts: tuple[tuple[float, ...], ...] = ()  # the user's starting shapes
    straight: float = 1.0  # the shape at which the curve is a straight line in x
    unit: float = 1.0  # a shape over its power
    label: str | None = None  # holds within a predictor
    shared: str | None = None  # holds across predictors, and may be the name of an extra

    @property
    def factors(self) -> tuple[Term, ...]:
        return (self,)

    @cached_property
    def limits(self) -> tuple[float, float]:
        return self.basis.limits(self.u)

    def bare_columns(self, shapes: Array, rows: slice) -> Array:
        return self.basis.columns(self.u[rows], shapes)

    def derivatives(self, q: Array, rows: slice) -> tuple[Array, Array, Array]:
        return self.basis.derivatives(self.u[rows], q)

    def with_factors(self, change: Callable[[Term], Term]) -> Term:
        return change(self)

    def starting_at(self, starts: tuple[tuple[float, ...], ...]) -> Term:
        other = copy.copy(self)  # which keeps the `limits`, since they cost several passes over the rows
        object.__setattr__(other, "starts", starts)
        return other

    def take(self, rows: Array) -> Term:
        return replace(
            self, u=self.u[rows], multipliers=None if self.multipliers is None else self.multipliers[:, rows]
        )


def consecutive(sizes: Sequence[int], start: int = 0) -> list[slice]:
    """Adjoining slices of these sizes."""
    return [slice(low, high) for low, high in pairwise(accumulate(sizes, initial=start))]


class Slot(NamedTuple):
    """Where a term's parameters lie in a parameter vector."""

    coefficients: slice
    shapes: slice


class TermBend(NamedTuple):
    """A term's second derivatives on a block of rows."""

    slot: Slot
    mixed: Array  # [shape, coefficient, row]
    second: Array  # [column, shape, shape, row], before the amplitude
    amplitude: Array  # [column, row or 1]

    def add_to(self, total: Array, slope: Array) -> None:
        (coefficients, shapes), cross = self.slot, self.mixed @ slope
        total[shapes, coefficients] += cross
        total[coefficients, shapes] += cross.T
        for column, size in zip(self.second, self.amplitude, strict=True):
            total[shapes, shapes] += column @ (slope * size)


Bend = TermBend | BoxCoxBends


class Predictor:
    """eta = offset + linear part + terms. Parameters: the linear coefficients, then each term's.

    A `penalty` has a weight for each linear coefficient b, and takes weight * b**2 / 2 from the objective.
    """

    def __init__(
        self, linear: Array, terms: Sequence[Summand] = (), offset: Array | None = None, penalty: Array | None = None
    ) -> None:
        self.linear, self.terms, self.offset, self.penalty = linear, tuple(terms), offset, penalty
        self.slots: list[Slot] = []
        self.size = len(linear)
        for term in self.terms:
            self.slots.append(Slot(*consecutive([term.n_coefficients, term.places[-1].stop], self.size)))
            self.size = self.slots[-1].shapes.stop

    def value(self, theta: Array, rows: slice = slice(None)) -> Array:
        eta = self._linear_part(theta, rows)
        stack, others = self._parts(theta, eta)
        if stack is not None:
            eta += theta[stack.coefficients] @ stack.columns(theta)
        for term, slot in others:
            eta += theta[slot.coefficients] @ term.columns(theta[None, slot.shapes], rows)
        return eta

    def linearise(
        self, theta: Array, rows: slice = slice(None), shapes: bool = True
    ) -> tuple[Array, Array, list[Bend]]:
        """eta, its Jacobian and the terms' second derivatives. Without `shapes`, their rows of the Jacobian are 0."""
        eta = self._linear_part(theta, rows)
        if not self.terms:
            return eta, self.linear[:, rows], []
        bends: list[Bend] = []
        jacobian, (stack, others) = np.empty((self.size, len(eta))), self._parts(theta, eta, rows if shapes else None)
        jacobian[: len(self.linear)] = self.linear[:, rows]
        if stack is not None:
            if shapes:
                columns, bend = stack.derivatives(theta)
                jacobian[stack.shapes] = bend.amplitude[:, None] * bend.first
                bends.append(bend)
            else:
                columns, jacobian[stack.shapes] = stack.columns(theta), 0.0
            jacobian[stack.coefficients] = columns
            eta += theta[stack.coefficients] @ columns
        for term, slot in others:
            coefficients, m = theta[slot.coefficients], term.places[-1].stop
            if shapes:
                columns, first, second = term.derivatives(theta[slot.shapes], rows)
                jacobian[slot.coefficients] = term.multiply(columns, rows)
                mixed = term.multiply(first.transpose(1, 0, 2), rows).reshape(m, len(coefficients), len(eta))
                jacobian[slot.shapes] = _combine(coefficients, mixed)
                amplitude = coefficients.reshape(-1, term.width).T
                if term.multipliers is not None:
                    amplitude = amplitude @ term.multipliers[:, rows]
                bends.append(TermBend(slot, mixed, second, amplitude))
            else:
                jacobian[slot.coefficients] = term.columns(theta[None, slot.shapes], rows)
                jacobian[slot.shapes] = 0.0
            eta += _combine(coefficients, jacobian[slot.coefficients])
        return eta, jacobian, bends

    def add_curvature(self, total: Array, bends: list[Bend], slope: Array) -> None:
        """Add sum(slope * second derivatives of eta) to `total`."""
        for bend in bends:
            bend.add_to(total, slope)

    def take(self, rows: Array) -> Predictor:
        offset = None if self.offset is None else self.offset[rows]
        return Predictor(self.linear.take(rows, axis=1), [term.take(rows) for term in self.terms], offset, self.penalty)

    def penalised(self, penalty: Array | None) -> Predictor:
        """The same with another penalty."""
        other = copy.copy(self)
        other.penalty = penalty
        return other

    def _parts(
        self, theta: Array, eta: Array, block: slice | None = None
    ) -> tuple[BoxCoxCurves | None, Iterable[tuple[Summand, Slot]]]:
        """The curves to evaluate together, if `eta` has all the rows or those of a `block`, and the other summands."""
        plain, others = self._by_kind
        if plain and theta.dtype == float and len(plain) * len(eta) <= _MOST_STACKED:
            if len(eta) == self.linear.shape[1]:
                if len(plain) > 1:
                    return self._stacked, others
            elif block is not None:
                return self._stack(block), others
        return None, zip(self.terms, self.slots, strict=True)

    @cached_property
    def _by_kind(self) -> tuple[dict[int, Term], list[tuple[Summand, Slot]]]:
        """The plain curves, by the place of their coefficient, and the other summands."""
        plain, others = {}, []
        for term, slot in zip(self.terms, self.slots, strict=True):
            if isinstance(term, Term) and term.width == 1 and term.multipliers is None and term.basis.anchored:
                plain[slot.coefficients.start] = term
            else:
                others.append((term, slot))
        return plain, others

    @cached_property
    def _stacked(self) -> BoxCoxCurves:
        return self._stack(slice(None))

    def _stack(self, rows: slice) -> BoxCoxCurves:
        plain = self._by_kind[0]
        u = np.array([np.concatenate(((term.basis.low, term.basis.high), term.u[rows])) for term in plain.values()])
        return BoxCoxCurves(u, np.array(list(plain)))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name not in ("_stacked", "_by_kind")}

    def _linear_part(self, theta: Array, rows: slice) -> Array:
        eta = theta[: len(self.linear)] @ self.linear[:, rows]
        return eta if self.offset is None else eta + self.offset[rows]


def _combine(coefficients: Array, columns: Array) -> Array:
    # numpy's matrix product is slow for a single column.
    return coefficients[0] * columns[..., 0, :] if len(coefficients) == 1 else coefficients @ columns

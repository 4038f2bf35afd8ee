"""How a design's columns become an engine predictor. A layout holds no data, so it serves new rows too."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import solve_triangular

from .._engine.predictor import Predictor, Summand, Term
from .._formula.design import LABEL, Columns, Design, DesignColumn
from .._terms.term import Curve
from .._types import Array
from .untied import Gap, UntiedPredictor


class Role(str, Enum):
    """What a power term is in this fit. The last two are the null and the alternative of a nonlinearity test."""

    ESTIMATED = "estimated"
    FIXED = "fixed"
    LINEAR = "linear"
    EXPANDED = "expanded"  # x, and the first 2m - 1 derivatives of the curve in its power there


class Parameter(NamedTuple):
    name: str
    term: str  # the formula's term, or for a power or an extra its own name
    kind: str  # "coefficient", "power" or "extra"
    position: int  # in theta
    label: str | None = None  # of the power term, or product of them, that it belongs to
    part: int = 0  # which of that term's columns
    factors: tuple[tuple[str, int], ...] = ()  # a coefficient's power terms, each with which of its columns


_Ordered = tuple[tuple[int, ...], Parameter]  # with its key in the order of the report


class Entry(NamedTuple):
    """A coefficient of a special term or a product."""

    name: str
    factors: tuple[tuple[str, int], ...]


class Link(NamedTuple):
    """What an anchored basis adds to a term's columns, and a simpler part of the model takes back."""

    target: str | None  # the label of a term or a product; None is the linear part
    weights: Array  # (the target's multipliers or linear columns, the term's multipliers): the latter as sums
    dropped: tuple[int, ...]  # the term's shaped factors that the target lacks


class SummandLayout(Protocol):
    """A special term, or a product of them, in one fit. The members without a description are as in `TermLayout`."""

    @property
    def label(self) -> str: ...

    @property
    def role(self) -> Role: ...

    @property
    def kept(self) -> tuple[int, ...]: ...

    @property
    def aliases(self) -> Array | None: ...

    @property
    def links(self) -> tuple[Link, ...]: ...

    @property
    def shaped(self) -> tuple[TermLayout, ...]:
        """The factors whose shapes are estimated."""

    def multipliers(self, columns: Columns) -> Array | None: ...

    def linear_columns(self, columns: Columns) -> Array: ...

    def engine_term(self, columns: Columns) -> Summand: ...

    def entries(self, column: DesignColumn) -> list[list[Entry]]:
        """For each multiplier that a column of the design gives, its coefficients."""

    def expansion(self, shapes: Array, like: Array, zeros: Sequence[float]) -> tuple[Array, list[Array]]:
        """From one multiplier's coefficients in the engine to its reported ones, and to those of each link's target.

        `zeros` are the origins of the shaped factors. As `Curve.expansion`, it is analytic in `shapes`.
        """

    def handed_over(self, link: Link, term: Summand, shapes: Array, rows: slice) -> Array:
        """(columns, rows or 1): the part of the engine term's bare columns that the link's target takes back."""


def kept_multipliers(term: SummandLayout, columns: Columns) -> Array | None:
    multipliers = term.multipliers(columns)
    return multipliers if multipliers is None or len(term.kept) == len(multipliers) else multipliers[list(term.kept)]


@dataclass(frozen=True)
class TermLayout:
    """A special term in one fit: each of its multipliers, such as a level's dummy, times each column of its curve."""

    curve: Curve
    role: Role
    centred: bool = False
    kept: tuple[int, ...] = ()  # of an estimated term's multipliers; none if it is aliased, or only in products
    absorbed: Array | None = None  # those multipliers as sums of the linear columns, if the basis is anchored
    aliases: Array | None = None  # (kept, omitted): each omitted multiplier as a sum of the kept ones

    @property
    def label(self) -> str:
        return self.curve.label

    @property
    def degree(self) -> int:
        """The number of columns for each multiplier."""
        degree = self.curve.term.degree
        return {Role.LINEAR: 1, Role.EXPANDED: 2 * degree}.get(self.role, degree)

    @property
    def is_smooth(self) -> bool:
        return self.role is Role.FIXED and self.curve.n_penalised > 0

    @property
    def anchored(self) -> bool:
        return self.absorbed is not None

    @property
    def links(self) -> tuple[Link, ...]:
        return () if self.absorbed is None else (Link(None, self.absorbed, (0,)),)

    @property
    def shaped(self) -> tuple[TermLayout, ...]:
        return (self,) if self.role is Role.ESTIMATED else ()

    def part(self, a: int) -> str:
        """The name of the term's a-th column."""
        return self.label if self.degree == 1 else f"{self.label}[{a}]"

    def multipliers(self, columns: Columns) -> Array | None:
        """(multipliers, rows), which are 0 where the term does not apply. None is a single row of ones."""
        multipliers, applies = columns.multipliers[self.label], self.curve.applies(columns.x[self.label])
        if applies is None:
            return multipliers
        return applies[None] if multipliers is None else multipliers * applies

    def known_curves(self, x: Array) -> Array:
        """The bare columns of a term that has no shape to estimate."""
        if self.role is Role.FIXED:
            return self.curve.fixed_columns(x, self.centred)
        return self.curve.straight_columns(x, self.degree)

    def linear_columns(self, columns: Columns) -> Array:
        """The columns of a term that has no shape to estimate."""
        x, multipliers = columns.x[self.label], self.multipliers(columns)
        curves = self.known_curves(x)
        if multipliers is None:
            return curves
        return (multipliers[:, None] * curves).reshape(len(multipliers) * len(curves), len(x))

    def engine_curve(self, columns: Columns, anchored: bool) -> Term:
        curve, shared = self.curve, self.curve.term.shared_name
        u = curve.standardise(columns.x[self.label])
        return Term(curve.basis(anchored), u, None, curve.starts, curve.straight, curve.unit, self.label, shared)

    def engine_term(self, columns: Columns) -> Term:
        return replace(self.engine_curve(columns, self.anchored), multipliers=kept_multipliers(self, columns))

    def entries(self, column: DesignColumn) -> list[list[Entry]]:
        names = (column.name.replace(LABEL, self.part(a)) for a in range(self.degree))
        return [[Entry(name, ((self.label, a),)) for a, name in enumerate(names)]]

    def expansion(self, shapes: Array, like: Array, zeros: Sequence[float]) -> tuple[Array, list[Array]]:
        block, level = self.curve.expansion(shapes, like, self.anchored, self.centred, zeros[0])
        return block, [level[None]] if self.anchored else []

    def handed_over(self, link: Link, term: Summand, shapes: Array, rows: slice) -> Array:
        return self.expansion(shapes, shapes.real, [0.0])[1][0].T


@dataclass(frozen=True)
class Layout:
    """The candidates for the linear part are the design's own columns, then those of terms with fixed powers."""

    design: Design
    terms: tuple[TermLayout, ...]
    kept: Array  # a mask of the candidates
    conditioning: Array | None = None  # from internal to reported linear coefficients
    aliases: Array | None = None  # (kept, omitted): each omitted candidate as a sum of the kept ones
    constant: Array | None = None  # 1 as a sum of the kept candidates

    @property
    def summands(self) -> tuple[SummandLayout, ...]:
        return self.terms

    @property
    def estimated(self) -> list[SummandLayout]:
        return [term for term in self.summands if term.role is Role.ESTIMATED and term.kept]

    def candidates(self, columns: Columns) -> Array:
        fixed = [term.linear_columns(columns) for term in self.summands if term.role is not Role.ESTIMATED]
        return np.concatenate((columns.linear, *fixed)) if fixed else columns.linear

    def penalised(self) -> Array:
        """A mask of the candidates."""
        first = {term.label: term.degree - term.curve.n_penalised for term in self.terms if term.is_smooth}
        return np.array([p.label in first and p.part >= first[p.label] for _, p in self._candidates()], bool)

    def predictor(self, columns: Columns, offset: Array | None, candidates: Array | None = None) -> Predictor:
        linear = self.candidates(columns) if candidates is None else candidates
        linear = linear if self.kept.all() else linear[self.kept]
        linear = linear if self.conditioning is None else self.conditioning.T @ linear
        return Predictor(linear, [term.engine_term(columns) for term in self.estimated], offset)

    def untied(self, predictor: Predictor) -> Predictor:
        """A predictor of other rows, made to follow the reported parameters where those rows break a term's tie."""
        gaps, labels = [], [term.label for term in self.estimated]
        ones = np.ones((1, predictor.linear.shape[1]))
        multipliers = [ones if own.multipliers is None else own.multipliers for own in predictor.terms]
        for k, term in enumerate(self.estimated):
            for link in term.links:
                if link.target is None:
                    size = self.gap(predictor, link.weights, multipliers[k])
                else:
                    size = _miss(link.weights.T @ multipliers[labels.index(link.target)], multipliers[k])
                if size is not None:
                    gaps.append(Gap(k, size, partial(term.handed_over, link)))
        return UntiedPredictor(predictor, gaps) if gaps else predictor

    def gap(self, predictor: Predictor, weights: Array, targets: Array | float) -> Array | None:
        """By how much sums of the linear columns, (columns, targets), miss their targets; None if only by rounding."""
        weights = weights if self.conditioning is None else solve_triangular(self.conditioning, weights)
        used = weights.any(axis=1)
        return _miss(weights[used].T @ predictor.linear[used], targets)

    def inestimable(self, columns: Columns) -> Array:
        """The rows whose prediction depends on an omitted column, such as those of an empty cell."""
        wrong = np.zeros(columns.linear.shape[1], bool)
        if self.aliases is not None:
            wrong |= _breaks(self.aliases, self.candidates(columns), self.kept)
        for term in self.estimated:
            if term.aliases is not None and (multipliers := term.multipliers(columns)) is not None:
                wrong |= _breaks(term.aliases, multipliers, np.isin(np.arange(len(multipliers)), term.kept))
        return wrong

    def parameters(self) -> list[Parameter]:
        """In the order in which they are reported: the formula's, with each power after its coefficients.

        A power is listed for each term and product that has it, since each has its shapes in theta.
        """
        candidates = [each for each, kept in zip(self._candidates(), self.kept, strict=True) if kept]
        listed = [(order, parameter._replace(position=i)) for i, (order, parameter) in enumerate(candidates)]
        for term in self.estimated:
            own = [each for i, group in enumerate(self._coefficients(term)) if i in term.kept for each in group]
            listed += [(order, p._replace(position=i)) for i, (order, p) in enumerate(own, len(listed))]
            for factor, a in ((each, a) for each in term.shaped for a in range(each.degree)):
                last, name = max(order for order, p in own if (factor.label, a) in p.factors), f"{factor.part(a)}.power"
                listed.append(((*last, 1), Parameter(name, name, "power", len(listed), factor.label, a)))
        return [parameter for _, parameter in sorted(listed, key=lambda pair: pair[0])]

    def omitted(self) -> list[str]:
        left = [candidate for candidate, kept in zip(self._candidates(), self.kept, strict=True) if not kept]
        for term in self.summands:
            if term.role is Role.ESTIMATED:
                left += [
                    each for i, group in enumerate(self._coefficients(term)) if i not in term.kept for each in group
                ]
        return [parameter.name for _, parameter in left]

    def _candidates(self) -> list[_Ordered]:
        plain = self.design.columns_of(None)
        listed: list[_Ordered] = [((c.position, 0), Parameter(c.name, c.term, "coefficient", 0)) for c in plain]
        for term in self.summands:
            if term.role is not Role.ESTIMATED:
                listed += [each for group in self._coefficients(term) for each in group]
        return listed

    def _coefficients(self, term: SummandLayout) -> list[list[_Ordered]]:
        """Each multiplier's, with no position yet."""
        return [
            [
                ((column.position, a), Parameter(name, column.term, "coefficient", 0, term.label, a, factors))
                for a, (name, factors) in enumerate(group, i * len(group))
            ]
            for column in self.design.columns_of(term.label)
            for i, group in enumerate(term.entries(column))
        ]


def _miss(sums: Array, targets: Array | float) -> Array | None:
    size = sums - targets
    size[np.abs(size) <= 1e-6 * np.abs(targets).max(initial=0.0) + 1e-9] = 0.0
    return size if size.any() else None


def _breaks(aliases: Array, matrix: Array, kept: Array) -> Array:
    """The rows in which the omitted columns are not the sums of the kept ones that they were in the fit."""
    size = np.abs(matrix[~kept]) + np.abs(aliases.T) @ np.abs(matrix[kept])
    return (np.abs(matrix[~kept] - aliases.T @ matrix[kept]) > 1e-6 * size).any(axis=0)

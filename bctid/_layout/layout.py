"""How a design's columns become an engine predictor. A layout holds no data, so it serves new rows too."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .._engine.predictor import Predictor, Term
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
    label: str | None = None  # of the power term that it belongs to
    part: int = 0  # which of that term's columns


@dataclass(frozen=True)
class TermLayout:
    """A special term in one fit: each of its multipliers, such as a level's dummy, times each column of its curve."""

    curve: Curve
    role: Role
    centred: bool = False
    kept: tuple[int, ...] = ()  # of an estimated term's multipliers; none if it is wholly aliased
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
    def anchored(self) -> bool:
        return self.absorbed is not None

    def part(self, a: int) -> str:
        """The name of the term's a-th column."""
        return self.label if self.degree == 1 else f"{self.label}[{a}]"

    def multipliers(self, columns: Columns) -> Array | None:
        """(multipliers, rows), which are 0 where the term does not apply. None is a single row of ones."""
        multipliers, applies = columns.multipliers[self.label], self.curve.applies(columns.x[self.label])
        if applies is None:
            return multipliers
        return applies[None] if multipliers is None else multipliers * applies

    def linear_columns(self, columns: Columns) -> Array:
        """The columns of a term that has no shape to estimate."""
        x, multipliers = columns.x[self.label], self.multipliers(columns)
        if self.role is Role.FIXED:
            curves = self.curve.fixed_columns(x, self.centred)
        else:
            curves = self.curve.straight_columns(x, self.degree)
        if multipliers is None:
            return curves
        return (multipliers[:, None] * curves).reshape(len(multipliers) * len(curves), len(x))

    def engine_term(self, columns: Columns) -> Term:
        curve, multipliers = self.curve, self.multipliers(columns)
        if multipliers is not None and len(self.kept) < len(multipliers):
            multipliers = multipliers[list(self.kept)]
        u = curve.standardise(columns.x[self.label])
        return Term(curve.basis(self.anchored), u, multipliers, curve.starts, curve.straight)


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
    def estimated(self) -> list[TermLayout]:
        return [term for term in self.terms if term.role is Role.ESTIMATED and term.kept]

    def candidates(self, columns: Columns) -> Array:
        fixed = [term.linear_columns(columns) for term in self.terms if term.role is not Role.ESTIMATED]
        return np.concatenate((columns.linear, *fixed)) if fixed else columns.linear

    def predictor(self, columns: Columns, offset: Array | None, candidates: Array | None = None) -> Predictor:
        linear = self.candidates(columns) if candidates is None else candidates
        linear = linear if self.kept.all() else linear[self.kept]
        linear = linear if self.conditioning is None else self.conditioning.T @ linear
        return Predictor(linear, [term.engine_term(columns) for term in self.estimated], offset)

    def untied(self, predictor: Predictor) -> Predictor:
        """A predictor of other rows, made to follow the reported parameters where those rows break a term's tie."""
        gaps = []
        for k, (term, own) in enumerate(zip(self.estimated, predictor.terms, strict=True)):
            if term.absorbed is not None:
                size = self.gap(predictor, term.absorbed, 1.0 if own.multipliers is None else own.multipliers)
                if size is not None:
                    gaps.append(Gap(k, size, term.curve, term.centred))
        return UntiedPredictor(predictor, gaps) if gaps else predictor

    def gap(self, predictor: Predictor, weights: Array, targets: Array | float) -> Array | None:
        """By how much sums of the linear columns, (columns, targets), miss their targets; None if only by rounding."""
        weights = weights if self.conditioning is None else solve_triangular(self.conditioning, weights)
        used = weights.any(axis=1)
        size = weights[used].T @ predictor.linear[used] - targets
        size[np.abs(size) <= 1e-6 * np.abs(targets).max(initial=0.0) + 1e-9] = 0.0
        return size if size.any() else None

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
        """In the order in which they are reported: the formula's, with each power after its coefficients."""
        listed = [
            (order, Parameter(name, term, "coefficient", position, label, order[1]))
            for position, (order, name, term, label) in enumerate(
                candidate for candidate, kept in zip(self._candidate_names(), self.kept, strict=True) if kept
            )
        ]
        for term in self.estimated:
            columns = [self.design.columns_of(term.label)[i] for i in term.kept]
            for order, name, owner, label in self._expand(term, columns):
                listed.append((order, Parameter(name, owner, "coefficient", len(listed), label, order[1])))
            for a in range(term.degree):
                name = f"{term.part(a)}.power"
                listed.append(
                    ((columns[-1].position, a, 1), Parameter(name, name, "power", len(listed), term.label, a))
                )
        return [parameter for _, parameter in sorted(listed, key=lambda pair: pair[0])]

    def omitted(self) -> list[str]:
        names = [candidate[1] for candidate, kept in zip(self._candidate_names(), self.kept, strict=True) if not kept]
        for term in self.terms:
            if term.role is Role.ESTIMATED:
                left = [column for i, column in enumerate(self.design.columns_of(term.label)) if i not in term.kept]
                names += [name for _, name, _, _ in self._expand(term, left)]
        return names

    def _candidate_names(self) -> list[tuple[tuple[int, int, int], str, str, str | None]]:
        names: list[tuple[tuple[int, int, int], str, str, str | None]]
        names = [((column.position, 0, 0), column.name, column.term, None) for column in self.design.columns_of(None)]
        for term in self.terms:
            if term.role is not Role.ESTIMATED:
                names += self._expand(term, self.design.columns_of(term.label))
        return names

    @staticmethod
    def _expand(term: TermLayout, columns: list[DesignColumn]) -> list[tuple[tuple[int, int, int], str, str, str]]:
        """The sort key, name, formula term and label of each coefficient."""
        return [
            ((column.position, a, 0), column.name.replace(LABEL, term.part(a)), column.term, term.label)
            for column in columns
            for a in range(term.degree)
        ]


def _breaks(aliases: Array, matrix: Array, kept: Array) -> Array:
    """The rows in which the omitted columns are not the sums of the kept ones that they were in the fit."""
    size = np.abs(matrix[~kept]) + np.abs(aliases.T) @ np.abs(matrix[kept])
    return (np.abs(matrix[~kept] - aliases.T @ matrix[kept]) > 1e-6 * size).any(axis=0)

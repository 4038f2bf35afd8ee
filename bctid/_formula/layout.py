"""How a design's columns become an engine predictor. A layout holds no data, so it serves new rows too."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .._engine.predictor import Predictor, Term
from .._engine.untied import Gap, UntiedPredictor
from .._maths.basis import PowerBasis
from .._types import Array
from .covariate import Covariate
from .design import LABEL, Column, Columns, Design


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
    covariate: Covariate
    role: Role
    centred: bool = False
    kept: tuple[int, ...] = ()  # of an estimated term's multipliers; none if it is wholly aliased
    absorbed: Array | None = None  # those multipliers as sums of the linear columns, if they are in the span
    limits: tuple[float, float] = (-8.0, 8.0)
    starts: tuple[tuple[float, ...], ...] = ()
    aliases: Array | None = None  # (kept, omitted): each omitted multiplier as a sum of the kept ones

    @property
    def label(self) -> str:
        return self.covariate.term.label

    @property
    def degree(self) -> int:
        """The number of columns for each multiplier."""
        degree = self.covariate.term.options.degree
        return {Role.LINEAR: 1, Role.EXPANDED: 2 * degree}.get(self.role, degree)

    @property
    def basis(self) -> PowerBasis:
        return PowerBasis(self.degree, self.absorbed is not None, self.covariate.scale.low, self.covariate.scale.high)

    @property
    def centre(self) -> float | None:
        """The u at which the term is centred, if it is."""
        return float(self.covariate.standardise(np.array(self.covariate.centre_line()))) if self.centred else None

    @property
    def fixed_zero(self) -> float:
        return self.covariate.scale.zero(np.array(self.covariate.term.options.power))

    def part(self, a: int) -> str:
        """The name of the term's a-th column."""
        return self.label if self.degree == 1 else f"{self.label}[{a}]"

    def line(self, columns: Columns) -> tuple[Array, Array | None]:
        """t, and the multipliers (None is a column of ones), which are 0 where the term does not apply."""
        t, applies = self.covariate.line(columns.x[self.label])
        multipliers = columns.multipliers[self.label]
        if applies is not None:
            multipliers = applies[None] if multipliers is None else multipliers * applies
        return t, multipliers

    def linear_columns(self, columns: Columns) -> Array:
        """The columns of a term that has no power to estimate."""
        covariate = self.covariate
        t, multipliers = self.line(columns)
        if self.role is Role.FIXED:
            curves = covariate.plain(t, covariate.term.options.power or (), self.fixed_zero, self.centred)
        else:
            u = covariate.standardise(t)
            x = columns.x[self.label] + covariate.shift
            # Beside x itself, x * u**k spans the same as x * log(x)**k, and u**(k + 1) as x**(k + 1).
            bend = x if covariate.scale.logarithmic else u
            curves = np.array([x, *(bend * u**k for k in range(1, self.degree))])
        if multipliers is None:
            return curves
        return (multipliers[:, None] * curves).reshape(len(multipliers) * len(curves), len(t))

    def engine_term(self, columns: Columns) -> Term:
        t, multipliers = self.line(columns)
        if multipliers is not None and len(self.kept) < len(multipliers):
            multipliers = multipliers[list(self.kept)]
        straight = self.covariate.scale.spread if self.covariate.scale.logarithmic else 1e-3
        return Term(self.basis, self.covariate.standardise(t), multipliers, self.limits, self.starts, straight)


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
                gaps += [] if size is None else [Gap(k, size, term.centre)]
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
            if term.aliases is not None and (multipliers := term.line(columns)[1]) is not None:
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
    def _expand(term: TermLayout, columns: list[Column]) -> list[tuple[tuple[int, int, int], str, str, str]]:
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

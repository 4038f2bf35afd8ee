"""The columns that random effects multiply, on any rows."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._formula.expression import Expression
from ..._formula.factors import Factor
from ..._layout.variances import VarianceMap
from ..._rows.sample import SLOPES, Specification
from ..._types import Array


class Strand(NamedTuple):
    """A slope, or one term of a component. In each group it has an effect for each combination of its `labels`."""

    kind: int  # the slope's number, or the component's after all the slopes
    name: str  # of the slope or the component
    numbers: tuple[Factor, ...] = ()  # a component's column is their product
    labels: tuple[Factor, ...] = ()
    is_slope: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """Each factor has one more level, for all that the fit did not see."""
        return tuple(len(factor.levels or ()) + 1 for factor in self.labels)

    def cells(self, variables: Mapping[str, Any], index: pd.Index) -> Array:
        codes = [factor.evaluate(variables, index, strict=False) for factor in self.labels]
        return np.ravel_multi_index(codes, self.shape, "wrap") if codes else np.zeros(len(index), np.intp)

    def effect_name(self, codes: Sequence[Any]) -> str:
        levels = [f"{f.expression.code}[{(f.levels or ())[code]}]" for f, code in zip(self.labels, codes, strict=True)]
        term = ":".join([*levels, *(factor.expression.code for factor in self.numbers)]) or "Intercept"
        return self.name if self.is_slope else f"{self.name}[{term}]"


def slope_names(specification: Specification) -> list[str]:
    design = specification.random.get(SLOPES)
    return [] if design is None else [column.name for column in design.columns_of(None)]


def component_names(specification: Specification) -> list[str]:
    return [name for name in specification.random if name != SLOPES]


def expressions(specification: Specification, with_labels: bool) -> tuple[Expression, ...]:
    """What the columns are made of. Without labels, that is enough for a row's variance but not for its effects."""
    return tuple(
        factor.expression
        for name, design in specification.random.items()
        for factor in design.factors.values()
        if with_labels or name == SLOPES or factor.levels is None
    )


def layout(specification: Specification) -> list[Strand]:
    own = [Strand(kind, name, is_slope=True) for kind, name in enumerate(slope_names(specification))]
    for kind, name in enumerate(component_names(specification), len(own)):
        design = specification.random[name]
        for block in design.blocks:
            factors = [design.factors[label] for label, _ in block.factors]
            numbers = tuple(factor for factor in factors if factor.levels is None)
            own.append(Strand(kind, name, numbers, tuple(factor for factor in factors if factor.levels is not None)))
    return own


@dataclass(frozen=True)
class RandomColumns:
    """Each strand's column in some rows."""

    strands: list[Strand]
    values: Array  # (strands, rows)

    @classmethod
    def of(cls, specification: Specification, variables: Mapping[str, Any], index: pd.Index) -> RandomColumns:
        """In the user's units."""
        strands = layout(specification)
        values = np.ones((len(strands), len(index)))
        if (design := specification.random.get(SLOPES)) is not None:
            values[: len(design.columns_of(None))] = design.evaluate(variables, index).linear
        for strand, column in zip(strands, values, strict=True):
            for factor in strand.numbers:
                if (own := factor.evaluate(variables, index)).size != len(index):
                    raise ValueError(f"In vc_formula, {factor.expression.code} has several columns. Give each a term.")
                column *= own.ravel()
        return cls(strands, values)

    @property
    def kinds(self) -> Array:
        return np.array([strand.kind for strand in self.strands])

    @property
    def n_slopes(self) -> int:
        return sum(strand.is_slope for strand in self.strands)

    def measured(self, first: int = 0, relative: bool = False) -> VarianceMap:
        """The map under which the slopes' columns are orthonormal, and each component has a mean square of 1."""
        squares = np.bincount(self.kinds, np.mean(self.values**2, axis=1))[self.n_slopes :]
        return VarianceMap(first, whitening(self.values[: self.n_slopes]), squares**-0.5, relative)

    def standardised(self, variances: VarianceMap) -> RandomColumns:
        r = self.n_slopes
        parts = variances.whitening @ self.values[:r], self.values[r:] * variances.units[self.kinds[r:] - r, None]
        return replace(self, values=np.concatenate(parts))

    def variances(self, factor: Array, spreads: Array) -> Array:
        """(1 + components, rows): the variance that the slopes together, and then each component, add to each row."""
        r, parts = self.n_slopes, np.zeros((1 + len(spreads), self.values.shape[1]))
        parts[0] = ((factor.T @ self.values[:r]) ** 2).sum(axis=0)
        for kind, column in zip(self.kinds[r:] - r, self.values[r:], strict=True):
            parts[1 + kind] += (spreads[kind] * column) ** 2
        return parts


def whitening(columns: Array) -> Array:
    """The lower triangular matrix that makes (columns, rows) uncorrelated, with mean squares of 1."""
    if not len(columns):
        return np.zeros((0, 0))
    root = np.transpose(np.linalg.qr(columns.T, "r")) / math.sqrt(columns.shape[1])
    return np.tril(np.linalg.inv(root * np.sign(root.diagonal())))

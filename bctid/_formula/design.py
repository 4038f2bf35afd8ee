"""The right side of a formula as plain data, from which its columns are built for any rows.

patsy chooses the contrasts, once, from stand-ins for the factors. A power term stands in as a column of ones, so its
columns become the multipliers of the curve, or of the product if there are several.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from .._data.memory import memory_limit
from .._types import Array
from .expression import Expression
from .factors import Factor, Learnt, checked_numbers, learn_factor
from .parsing import Right, SpecialFactor

_MOST_COLUMNS = 15_000  # of one term; a Newton step then takes minutes
_ROW_COPIES, _SQUARE_COPIES = 2, 12  # of the design, and of its cross-products, that a fit holds at once
LABEL = "\0"  # where a power term's label goes in the name of one of its columns


@dataclass(frozen=True)
class Block:
    """Columns that are products of factors, each a number or coded by a (levels, columns) contrast matrix."""

    term: str
    factors: tuple[tuple[str, Array | None], ...]
    names: tuple[str, ...]
    curve: str | None = None  # the label of the special term, or product of them, that these columns multiply


class Columns(NamedTuple):
    """A design on some rows. Matrices are (columns, rows)."""

    linear: Array
    x: dict[str, Array]
    multipliers: dict[str, Array | None]  # None is a single column of ones

    def take(self, rows: Array) -> Columns:
        multipliers = {label: None if m is None else m[:, rows] for label, m in self.multipliers.items()}
        return Columns(self.linear.take(rows, axis=1), {label: x[rows] for label, x in self.x.items()}, multipliers)


class DesignColumn(NamedTuple):
    name: str
    term: str
    position: int  # in the whole design


@dataclass(frozen=True)
class Design:
    factors: dict[str, Factor]
    curves: dict[str, SpecialFactor]
    blocks: tuple[Block, ...]
    products: dict[str, tuple[str, ...]] = field(default_factory=dict)  # the labels of each one's curves

    @property
    def expressions(self) -> list[Expression]:
        return [f.expression for f in self.factors.values()] + [p.expression for p in self.curves.values()]

    def curves_in(self, block: Block) -> tuple[str, ...]:
        """The labels of the special terms that a block multiplies: none, one, or those of a product."""
        return () if block.curve is None else self.products.get(block.curve, (block.curve,))

    def columns_of(self, curve: str | None) -> list[DesignColumn]:
        """The multipliers of a special term or a product, or with None the linear columns."""
        everything = [(name, block) for block in self.blocks for name in block.names]
        return [DesignColumn(name, block.term, i) for i, (name, block) in enumerate(everything) if block.curve == curve]

    def evaluate(self, variables: Mapping[str, Any], index: pd.Index) -> Columns:
        """The columns on rows with no missing value."""
        if not len(index):  # an empty column has no type, so code such as g.str.upper() would fail on it
            return self.assemble({}, dict.fromkeys(self.curves, np.zeros(0)), 0)
        values = {name: factor.evaluate(variables, index) for name, factor in self.factors.items()}
        x = {
            label: _single(term.expression.evaluate(variables, numeric=True), term, index)
            for label, term in self.curves.items()
        }
        return self.assemble(values, x, len(index))

    def assemble(self, values: Mapping[str, Array], x: dict[str, Array], n: int) -> Columns:
        multipliers: dict[str, Array | None] = {}
        for label in (*self.curves, *self.products):
            blocks = [block for block in self.blocks if block.curve == label]  # none if it is only in products
            multipliers[label] = None if len(blocks) == 1 and not blocks[0].factors else _stack(blocks, values, n)
        return Columns(_stack([block for block in self.blocks if block.curve is None], values, n), x, multipliers)


def _stack(blocks: list[Block], values: Mapping[str, Array], n: int) -> Array:
    matrix, start = np.empty((sum(len(block.names) for block in blocks), n)), 0
    for block in blocks if n else ():
        out = matrix[start : start + len(block.names)]
        start += len(block.names)
        if len(block.factors) == 1 and block.factors[0][1] is not None:
            name, contrast = block.factors[0]
            np.take(np.asarray(contrast).T, values[name], axis=1, out=out, mode="clip")
            continue
        product: Any = None
        for name, contrast in block.factors:  # the first factor varies fastest
            part = np.atleast_2d(values[name].T) if contrast is None else contrast.T.take(values[name], axis=1)
            product = part if product is None else (part[:, None] * product).reshape(len(part) * len(product), n)
        out[:] = 1.0 if product is None else product
    return matrix


def _single(values: Array, term: SpecialFactor, index: pd.Index) -> Array:
    values = checked_numbers(values, term.expression.code, index)
    if values.size != len(index):
        raise ValueError(f"{term.label} needs one column, but has {values.shape[1]}. Give each its own term.")
    return values.ravel()


def learn_design(
    right: Right, variables: Mapping[str, Any], index: pd.Index, counts: Array | None
) -> tuple[Design, Columns]:
    """Freeze the design on the fitted rows, and build its columns there."""
    learnt = {name: learn_factor(expression, variables, index, counts) for name, expression in right.factors.items()}
    curves, x = {}, {}
    for label, term in right.curves.items():
        expression, values = term.expression.learn(variables, counts, numeric=True)
        curves[label], x[label] = replace(term, expression=expression), _single(values, term, index)
    _refuse_huge(right, learnt, len(index))
    products = {":".join(labels): labels for term in right.terms if len(labels := _curves_in(term, right)) > 1}
    design = Design({name: found.factor for name, found in learnt.items()}, curves, _code(right, learnt), products)
    return design, design.assemble({name: found.values for name, found in learnt.items()}, x, len(index))


def learn_terms(right: Right, variables: Mapping[str, Any], index: pd.Index) -> Design:
    """Freeze the factors alone, with a block of no columns for each term. They may have any number of levels."""
    factors = {name: learn_factor(each, variables, index, None).factor for name, each in right.factors.items()}
    blocks = (Block(":".join(term) or "Intercept", tuple((name, None) for name in term), ()) for term in right.terms)
    return Design(factors, {}, tuple(blocks))


def _curves_in(term: Collection[str], right: Right) -> tuple[str, ...]:
    """In one order, however the term lists them."""
    return tuple(label for label in right.curves if label in term)


def _refuse_huge(right: Right, learnt: Mapping[str, Learnt], n: int) -> None:
    """A column of identifiers or of misread numbers would otherwise fill the memory with dummies."""
    widths = {name: len(found.factor.levels or ()) or found.values[:1].size for name, found in learnt.items()}
    sizes = {":".join(term): math.prod(widths.get(name, 1) for name in term) for term in right.terms}
    widest, columns = max(sizes, key=sizes.__getitem__, default=""), sum(sizes.values())
    if columns <= 200:
        return
    if sizes[widest] > max(0.9 * n, 200):
        raise ValueError(
            f"{widest} has {sizes[widest]} levels for {n} rows, too many parameters to estimate. "
            "If it is a number, convert it to one; otherwise merge levels or drop the term."
        )
    needed, room = 8 * columns * (_ROW_COPIES * n + _SQUARE_COPIES * columns), memory_limit()
    if needed > room or sizes[widest] >= _MOST_COLUMNS:
        raise ValueError(
            f"{widest} has {sizes[widest]} levels, too many to fit as dummies: {columns} columns of {n} rows need "
            f"about {needed / 1e9:.0f} GB of memory, of this machine's {room / 1e9:.0f}, and a long time. In ols, "
            "wls, glm and poisson, leave the factor out of the formula and pass its column as absorb=, which needs no "
            "dummies. Otherwise merge levels. For a binary response, use conditional_logit(groups=)."
        )


class _StandIn:
    """A factor for patsy, with the shape of a real one and one row."""

    origin = None

    def __init__(self, name: str, learnt: Learnt | None) -> None:
        self.label, self.learnt = name, learnt

    def name(self) -> str:
        return self.label if self.learnt else LABEL + self.label + LABEL

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        if self.learnt is None or self.learnt.factor.levels is None:
            return np.ones((1, 1 if self.learnt is None else self.learnt.values[0].size))
        levels = self.learnt.factor.levels
        return patsy.builtins.C(list(levels[:1]), self.learnt.contrast, levels)


def _code(right: Right, learnt: Mapping[str, Learnt]) -> tuple[Block, ...]:
    stand_ins = {name: _StandIn(name, learnt.get(name)) for term in right.terms for name in term}
    if all(len(term) < 2 for term in right.terms) and not any(
        found.factor.levels is not None or found.values.ndim > 1 for found in learnt.values()
    ):
        return tuple(_simple_block(term, right) for term in sorted(right.terms, key=len))
    terms = [patsy.Term([stand_ins[name] for name in term]) for term in right.terms]
    try:
        info = patsy.design_matrix_builders([terms], lambda: iter([{}]), patsy.EvalEnvironment([]))[0]
    except patsy.PatsyError as error:
        categorical = ", ".join(name for name, found in learnt.items() if found.factor.levels is not None)
        raise ValueError(f"The contrasts of {categorical} cannot be built: {error.message}.") from error
    blocks, names = [], (_marked(name) for name in info.column_names)
    for term, subterms in info.term_codings.items():
        name = ":".join(factor.label for factor in term.factors) or "Intercept"
        for subterm in subterms:
            contrasts = {factor: np.array(c.matrix, dtype=float) for factor, c in subterm.contrast_matrices.items()}
            factors = tuple((f.label, contrasts.get(f)) for f in subterm.factors if f.learnt)
            curve = ":".join(_curves_in([f.label for f in subterm.factors], right)) or None
            blocks.append(Block(name, factors, tuple(next(names) for _ in range(subterm.num_columns)), curve))
    return tuple(blocks)


def _marked(name: str) -> str:
    """A single special term leaves one mark in a column's name. In a product, each label stays between two."""
    return re.sub(f"{LABEL}.*{LABEL}", LABEL, name) if name.count(LABEL) == 2 else name


def _simple_block(term: tuple[str, ...], right: Right) -> Block:
    """A term that needs no contrasts: the intercept, one number or one power."""
    if not term:
        return Block("Intercept", (), ("Intercept",))
    return (
        Block(term[0], (), (LABEL,), term[0]) if term[0] in right.curves else Block(term[0], ((term[0], None),), term)
    )

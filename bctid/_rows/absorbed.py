"""The factors that `absorb=` names: reading them, and the levels that any rows are in."""

from __future__ import annotations

import keyword
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.table import Table
from .._formula.binding import bind
from .._formula.expression import Expression
from .._formula.factors import Factor
from .._maths.levels import Levels


def read_absorbed(absorb: Any, table: Table) -> dict[str, Expression]:
    """Each column as the C() that it stands for."""
    if absorb is None:
        return {}
    names = list(absorb) if isinstance(absorb, list | tuple) else [absorb]
    if not all(isinstance(name, str) for name in names):
        raise TypeError(
            "absorb must be a column's name or a list of them, as in absorb=['id', 'year']. Put other labels in a "
            "column of the data first."
        )
    for name in names:
        if name not in table:
            hint = " To absorb combinations, make them a column, as with data.groupby([...]).ngroup()."
            is_formula = any(mark in name for mark in "+:*^(")
            rule = f" absorb takes a column's name or a list of them, and no formula.{hint}" if is_formula else ""
            raise ValueError(f"absorb: {table.unknown(name)}{rule}")
        if names.count(name) > 1:
            raise ValueError(f"absorb names {name} twice. Give each factor once.")
    plain = {name for name in names if name.isidentifier() and not keyword.iskeyword(name)}
    return {name: bind(f"C({name})" if name in plain else f"C(Q({name!r}))", table, {}) for name in names}


def levels_of(factors: Mapping[str, Factor], variables: Mapping[str, Any], index: pd.Index) -> Levels:
    return Levels([factor.evaluate(variables, index) for factor in factors.values()], sizes_of(factors))


def sizes_of(factors: Mapping[str, Factor]) -> list[int]:
    return [len(factor.levels or ()) for factor in factors.values()]


def by_factor(factors: Mapping[str, Factor], values: Any) -> dict[str, Any]:
    """A value for each level of all the factors, split by factor."""
    return dict(zip(factors, np.split(values, np.cumsum(sizes_of(factors))[:-1]), strict=True))

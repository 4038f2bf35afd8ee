"""The random effects that some rows' groups have, laid out so that all groups are worked on at once."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._rows.sample import Specification
from ..._types import Array
from .columns import RandomColumns, Strand, layout


class Batch(NamedTuple):
    """Groups with the same number of effects. A group's root covariance is the parameters times their `patterns`."""

    groups: Array
    effects: Array  # (groups, effects)
    patterns: Array  # (parameters, groups or 1, effects, effects)


@dataclass(frozen=True, eq=False)
class Effects:
    """The effects that some rows have, group by group, with the slopes first in each."""

    groups: Array  # each row's, as a code
    owners: Array  # each effect's group
    cells: Array  # which of a group's possible effects it is, among `n_cells`
    kinds: Array
    columns: sparse.csr_array  # (effects, rows)
    n_cells: int
    n_slopes: int
    n_kinds: int

    @classmethod
    def of(cls, own: RandomColumns, groups: Array, variables: Mapping[str, Any], index: pd.Index) -> Effects:
        edges = _edges(own.strands)
        cells = np.array(
            [start + each.cells(variables, index) for start, each in zip(edges, own.strands, strict=False)]
        )
        keys, positions = np.unique((groups * edges[-1] + cells).ravel(), return_inverse=True)
        where = positions, np.tile(np.arange(len(groups)), len(own.strands))
        columns = sparse.csr_array((own.values.ravel(), where), (len(keys), len(groups)))
        owners, cells = np.divmod(keys, edges[-1])
        kinds = own.kinds[np.searchsorted(edges, cells, "right") - 1]
        return cls(groups, owners, cells, kinds, columns, int(edges[-1]), own.n_slopes, own.strands[-1].kind + 1)

    @property
    def keys(self) -> Array:
        """Rising numbers that name the same effect in any rows."""
        return self.owners * self.n_cells + self.cells

    @property
    def n_parameters(self) -> int:
        return self.n_slopes * (self.n_slopes - 1) // 2 + self.n_kinds

    @cached_property
    def counts(self) -> Array:
        """Of each group's effects."""
        return np.bincount(self.owners)

    @cached_property
    def batches(self) -> list[Batch]:
        starts, batches, pairs = np.cumsum(self.counts) - self.counts, [], np.tril_indices(self.n_slopes)
        for size in np.unique(self.counts):
            groups = np.flatnonzero(self.counts == size)
            effects = starts[groups, None] + np.arange(size)
            kinds = self.kinds[effects]
            kinds = kinds[:1] if (kinds == kinds[0]).all() else kinds
            patterns = np.zeros((self.n_parameters, len(kinds), size, size))
            patterns[np.arange(len(pairs[0])), :, pairs[0], pairs[1]] = 1.0
            for k, kind in enumerate(range(self.n_slopes, self.n_kinds), len(pairs[0])):
                patterns[k] = (kinds == kind)[:, None] * np.eye(size)
            batches.append(Batch(groups, effects, patterns))
        return batches

    @cached_property
    def grams(self) -> list[Array]:
        """Each batch's (groups, effects, effects) cross-products of the columns."""
        gram = sparse.csr_array(self.columns @ self.columns.T)
        return [np.asarray(gram[a.ravel(), b.ravel()]).reshape(a.shape) for a, b in self.pairs]

    @property
    def pairs(self) -> list[tuple[Array, ...]]:
        """For each batch, the two effects that each entry of a (groups, effects, effects) array is about."""
        return [tuple(np.broadcast_arrays(each.effects[:, :, None], each.effects[:, None])) for each in self.batches]

    def take(self, rows: Array) -> Effects:
        """Whole groups, numbered afresh."""
        kept, groups = np.unique(self.groups[rows], return_inverse=True)
        own = np.flatnonzero(np.isin(self.owners, kept))
        owners, columns = np.searchsorted(kept, self.owners[own]), self.columns[own][:, rows]
        return replace(
            self, groups=groups, owners=owners, cells=self.cells[own], kinds=self.kinds[own], columns=columns
        )


def effect_names(specification: Specification, keys: Array) -> tuple[Array, list[str]]:
    """Each effect's group, and its name as statsmodels has it: "x" for a slope, "room[C(room)[3]]" in a component."""
    own = layout(specification)
    edges, names = _edges(own), []
    owners, cells = np.divmod(keys, edges[-1])
    for cell, i in zip(cells, np.searchsorted(edges, cells, "right") - 1, strict=True):
        names.append(own[i].effect_name(np.unravel_index(cell - edges[i], own[i].shape)))
    return owners, names


def _edges(strands: list[Strand]) -> Array:
    """Where each strand's cells start, and where the last one's end."""
    return np.cumsum([0, *(math.prod(each.shape) for each in strands)])

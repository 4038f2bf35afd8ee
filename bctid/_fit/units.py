"""Sandwiches over partitions: sums over the independent units, which are rows, or clusters that may lie anywhere."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.columns import decode, missing_rows
from .._data.passes import no_rows
from .._data.table import Table
from .._engine.covariance import CovarianceType
from .._maths.linalg import equilibrate
from .._rows.partitions import OnRows, Partitions, n_buckets, on_part, partitions_of
from .._rows.sample import Sample
from .._types import Array
from .partitioned import named_column

_WIDTH = 16  # about the numbers that a cluster's totals take
_Way = tuple[tuple[str, ...], float]  # to cluster: its columns, and the most clusters that it can have
# Of the number of a way to cluster, the units' totals (columns, units), and how many equal units each stands for.
_Statistic = Callable[[int, Array, Array], Any]


class Moments(NamedTuple):
    n_units: float
    total: Array
    squares: Array


class Units:
    """`influence(*args)` gives (columns, rows) in a part, for each unit of the rows' frequency weights."""

    def __init__(self, kind: CovarianceType, influence: Callable[..., Array], first: OnRows, *others: Any) -> None:
        self.kind, self.nobs = kind, first.sample.nobs
        self._partitions, self._influence = partitions_of(first), on_part(influence, first, *others)

    @cached_property
    def moments(self) -> list[Moments]:
        """For each way to cluster, and then for the two together."""
        return self._sums(_moments, both=True)

    def sandwich(self, n_parameters: float = 0) -> Array:
        """As the engine's."""
        kind, n = self.kind, self.nobs
        if not kind.groups:
            return self.moments[0].squares * (n / (n - n_parameters) if kind.name == "HC1" else 1.0)
        corrected = kind.use_correction
        factor = (n - 1) / (n - n_parameters) if corrected else 1.0
        ways = zip((1, 1, -1), self.moments, strict=False)
        return factor * np.sum([sign * own * (g / (g - 1) if corrected else 1.0) for sign, (g, _, own) in ways], axis=0)

    def df(self, mappings: Sequence[Array]) -> float:
        """The least `sandwich_df` of these sets of combinations of the columns."""
        ways = self.moments[:2]
        whiteners = [[own for each in mappings if len(own := _whitener(each, way.squares))] for way in ways]
        if not any(whiteners):
            return np.inf
        fourths = self._sums(partial(_fourth_powers, whiteners), both=False)
        pairs = (pair for way in zip(whiteners, fourths, strict=True) for pair in zip(*way, strict=True))
        df = min(len(own) * (len(own) + 2) / (3 * fourth) for own, fourth in pairs)
        return float(df * (2 if self.kind.name in ("HC2", "HC3") else 1))

    def totals(self) -> Array:
        """(units, columns), for a few units of one kind, in the order in which they first appear."""
        found = self._sums(lambda _, totals, times: [np.repeat(totals.T, np.rint(times).astype(int), 0)], both=False)
        return np.concatenate(found[0])

    def _sums(self, statistic: _Statistic, both: bool) -> list[Any]:
        influence, names = self._influence, self.kind.columns
        if not names:
            return [self._partitions.total(lambda part: statistic(0, influence(part), _counts(part)))]
        ways: list[_Way] = [
            ((name,), float(codes.max()) + 1) for name, codes in zip(names, self.kind.groups, strict=True)
        ]
        if both and len(ways) == 2:
            ways.append((names, min(ways[0][1] * ways[1][1], self._partitions.reader.totals.n_rows)))
        return _by_cluster(self._partitions, ways, _WIDTH, lambda part: influence(part) * _counts(part), statistic)


def counted_clusters(owner: OnRows, groups: Any) -> tuple[tuple[Array, ...], tuple[str, ...]]:
    """A `CovarianceType`'s groups, each with nothing but its last code, and its columns."""
    partitions, names = partitions_of(owner), tuple(groups if isinstance(groups, list | tuple) else [groups])
    if len(names) > 2:
        raise ValueError(f"groups has {len(names)} columns, but clusters can be one-way or two-way.")
    for name in names:
        named_column(Table(no_rows(partitions.passes.frame)), name, "groups")
    ways = [((name,), float(partitions.reader.totals.n_rows)) for name in names]
    counts = _by_cluster(partitions, ways, 1, lambda part: np.ones((1, len(part.y))), lambda _, __, times: len(times))
    if min(counts) < 2:
        raise ValueError("groups has one cluster, from which no variance can be estimated. Give at least two.")
    return tuple(np.array([count - 1]) for count in counts), names


def _by_cluster(
    partitions: Partitions,
    ways: Sequence[_Way],
    width: int,
    values: Callable[[Sample], Array],
    statistic: _Statistic,
) -> list[Any]:
    """The statistic for each way. Many clusters are shared out among the workers by their labels' hashes."""
    buckets = [n_buckets(count * width) for _, count in ways]

    def pieces(part: Sample) -> dict[tuple[int, int], list[pd.DataFrame]]:
        frame, found = pd.DataFrame(values(part).T), {}
        for way, (names, _) in enumerate(ways):
            totals = frame.groupby([_labels(part, name) for name in names], sort=False).sum()
            for bucket, own in totals.groupby(_hashes(totals.index.get_level_values(0)) % np.uint64(buckets[way])):
                found[way, int(bucket)] = [own]
        return found

    def finish(key: tuple[int, int], found: list[pd.DataFrame]) -> dict[int, Any]:
        joined = pd.concat(found)
        totals = joined.groupby(level=list(range(joined.index.nlevels)), sort=False).sum().to_numpy()
        return {key[0]: statistic(key[0], totals.T, np.ones(len(totals)))}

    table = Table(no_rows(partitions.passes.frame))
    columns = [column for names, _ in ways for name in names for column in named_column(table, name, "groups")]
    keys = [(way, bucket) for way, count in enumerate(buckets) for bucket in range(count)]
    sums = partitions.reading_too(columns).shuffled(pieces, keys, finish)
    return [sums[way] for way in range(len(ways))]


def _labels(part: Sample, name: str) -> Array:
    column = part.table.column(name)
    if (absent := missing_rows(column)).any():
        row = part.index[np.argmax(absent)]
        raise ValueError(
            f"groups is missing in row {row}. Give every fitted row a cluster, or leave it out with subset=."
        )
    return np.asarray(decode(column))


def _hashes(labels: pd.Index) -> Array:
    """Alike for 1 and 1.0, which one column may hold in different partitions."""
    if labels.dtype.kind in "fiub":
        return pd.util.hash_array(labels.to_numpy(dtype=float) + 0.0)
    numbers = pd.to_numeric(pd.Series(labels.astype(str)), errors="coerce").to_numpy(dtype=float, na_value=np.nan) + 0.0
    return np.where(
        np.isnan(numbers), pd.util.hash_array(np.asarray(labels.astype(str), object)), pd.util.hash_array(numbers)
    )


def _counts(part: Sample) -> Array:
    return np.ones(len(part.y)) if part.frequency is None else part.frequency


def _moments(_: int, totals: Array, times: Array) -> Moments:
    return Moments(float(times.sum()), totals @ times, (totals * times) @ totals.T)


def _whitener(mapping: Array, squares: Array) -> Array:
    meat, factor = equilibrate(mapping @ squares @ mapping.T)
    if not (np.isfinite(meat).all() and meat.any()):
        return mapping[:0]
    values, vectors = np.linalg.eigh(meat)
    kept = values > 1e-10
    return (vectors[:, kept] / np.sqrt(values[kept])).T * factor @ mapping


def _fourth_powers(whiteners: list[list[Array]], way: int, totals: Array, times: Array) -> Array:
    return np.array([times @ ((own @ totals) ** 2).sum(axis=0) ** 2 for own in whiteners[way]])

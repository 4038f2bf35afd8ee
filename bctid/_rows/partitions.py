"""A sample whose rows stay in the partitions of a Dask DataFrame, and sums over them.

Whatever reads its rows directly is refused. A function that is marked `summed` runs on each part instead.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce, wraps
from itertools import pairwise
from typing import Any, ClassVar, ParamSpec, Protocol, TypeVar, cast

import numpy as np
import pandas as pd

from .._data.passes import Passes, added
from .._data.table import Table
from .._engine.objective import Objective
from .._engine.partitioned import PartitionedObjective, refuse_rows
from .._formula.factors import checked_numbers
from .._maths.ranks import Total
from .._types import Array
from .._warnings import Diagnostic, collecting
from .reading import Complete, Reading
from .sample import Sample, Specification, Totals, response_values

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")
_PART_CELLS, _LEAST_ROWS = 4_000_000, 5000  # of the design of one part, so that a large partition is taken in pieces
_BUCKET_CELLS, _MOST_BUCKETS = 4_000_000, 64


class OnRows(Protocol):
    """A problem, a fit, or anything else of a sample's rows that can be made again on a part of them."""

    @property
    def is_partitioned(self) -> bool: ...

    @property
    def sample(self) -> Sample: ...

    def recipe(self) -> Callable[[Sample], OnRows]: ...


_Owner = TypeVar("_Owner", bound=OnRows)


def summed(function: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
    """Marks a sum over the rows of its first argument. On partitions, the values of the parts are `added`."""

    @wraps(function)
    def summing(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Value:
        first: Any = args[0]
        if not first.is_partitioned:
            return function(*args, **kwargs)
        value: _Value = partitions_of(first).total(on_part(partial(summing, **kwargs), *args))
        return value

    return summing


def derived(function: Callable[..., Objective], first: OnRows, *others: Any) -> Objective:
    """The objective that a function builds from the rows of its arguments, wherever those lie."""
    if not first.is_partitioned:
        return function(first, *others)
    build = on_part(function, first, *others)
    return partitions_of(first).objective(build(first.sample.stand_in), build)


def on_part(function: Callable[..., _Value], *args: Any) -> Callable[[Sample], _Value]:
    """The function as a worker calls it: each partitioned argument is made again on a part."""
    recipes = {i: arg.recipe() for i, arg in enumerate(args) if getattr(arg, "is_partitioned", False)}
    return partial(_call, function, [None if i in recipes else arg for i, arg in enumerate(args)], recipes)


def _call(function: Callable[..., _Value], args: Sequence[Any], recipes: dict[int, Any], part: Sample) -> _Value:
    return function(*(recipes[i](part) if i in recipes else arg for i, arg in enumerate(args)))


def fair_part(owner: _Owner, most: int | None = None) -> _Owner:
    """A problem or a fit on rows in memory that were drawn whatever their responses, for checks of the model."""
    if not owner.is_partitioned:
        return owner
    partitions = partitions_of(owner)
    rows = owner.sample.stand_in.take(np.flatnonzero(partitions.is_fair)[:most])
    return cast(_Owner, owner.recipe()(replace(rows, totals=partitions.reader.totals._replace(is_part=True))))


def partitions_of(owner: OnRows) -> Partitions:
    assert isinstance(owner.sample, PartitionedSample)
    return owner.sample.partitions


def with_columns(part: Sample, specification: Specification) -> Sample:
    columns = tuple(design.evaluate(part.variables, part.index) for design in specification.designs)
    return replace(part, specification=specification, columns=columns)


def complete_rows(reading: Reading, subset: str | None, frame: pd.DataFrame) -> Complete | None:
    """None if the frame, or its subset, is empty."""
    table = Table(frame)
    if subset is not None and len(frame):
        chosen = table.column(subset).dropna()
        if len(chosen) and not (chosen.dtype.kind in "biuf" and chosen.isin((0, 1)).all()):
            raise ValueError(f"subset names the column {subset!r}, which is not boolean. Name one that is.")
        table = table.take(np.flatnonzero(table.column(subset).to_numpy(dtype=float, na_value=0.0)))
    return reading.complete_rows(table, {}) if len(table.index) else None


@dataclass(frozen=True)
class Reader:
    """From any rows of the frame to a sample of them under the frozen formulas, with no columns yet."""

    reading: Reading
    subset: str | None
    specification: Specification
    totals: Totals
    select: Callable[[Sample], Sample] | None = None  # the family's

    def sample(self, frame: pd.DataFrame) -> Sample | None:
        with collecting():  # the first pass has said it all
            rows, response = complete_rows(self.reading, self.subset, frame), self.specification.response
        if rows is None or not len(index := rows.table.index):
            return None
        y = rows.bounds
        if y is None:
            y = checked_numbers(response_values(response, rows.variables, index), response.name, index)
        return Sample(self.specification, rows.table, rows.variables, y, (), rows.arguments, totals=self.totals)

    def parts(self, frame: pd.DataFrame) -> Iterator[Sample]:
        width = sum(len(block.names) + 4 * bool(block.curve) for d in self.specification.designs for block in d.blocks)
        count = math.ceil(len(frame) / max(_PART_CELLS // max(width, 16), _LEAST_ROWS))
        for start, stop in pairwise(np.linspace(0, len(frame), count + 1).astype(int)):
            if (part := self.sample(frame.iloc[start:stop])) is not None:
                part = replace(part, totals=self.totals._replace(is_part=True))
                part = self.select(part) if self.select else part
                if len(part.y):
                    yield part


@dataclass(frozen=True, eq=False)
class Partitions:
    """Where the rows lie, how to read them, and how the stand-ins were drawn from them."""

    passes: Passes
    reader: Reader
    represents: Array  # the number of rows that each stand-in was drawn for
    is_fair: Array  # whether it was drawn whatever its response, so that it can check the model
    # For the variables of smooths, by their code: (2, values) that stand for all of its values and their counts.
    distributions: dict[str, Array] = field(default_factory=dict)
    _first: list[Array] = field(default_factory=list, init=False)  # what the first pass saw

    def total(self, function: Callable[[Sample], Any]) -> Any:
        value, seen = self.passes.total(partial(_sum_of_parts, self.reader, function)) or (None, np.zeros(3))
        self._first[:] = self._first or [seen]
        if not (np.abs(seen - self._first[0])[:2] <= (0, 1e-12 * seen[2])).all():
            raise ValueError(CHANGED)
        return value

    def shuffled(
        self, function: Callable[[Sample], Any], keys: Sequence[Any], finish: Callable[[Any, Any], Any]
    ) -> Any:
        """As `Passes.shuffled`, of each part."""
        return self.passes.shuffled(partial(_pieces_of_parts, self.reader, function), keys, finish)

    def mapped(self, function: Callable[[Sample], Any], like: pd.Series | pd.DataFrame) -> Any:
        """A lazy result with a row for each fitted row."""
        return self.passes.mapped(partial(_joined_parts, self.reader, function, like), like)

    def objective(self, stand_in: Objective, build: Callable[[Sample], Objective]) -> PartitionedObjective:
        return PartitionedObjective(stand_in, self.represents, self.reader.totals.nobs, self.through(build))

    def through(self, first: Callable[[Sample], Any]) -> Callable[[Callable[[Any], Any]], Any]:
        """`total`, for functions of what `first` makes of each part."""
        return partial(_total_through, self, first)

    def weighted(self, values: Callable[[Sample], tuple[Array, Array]]) -> Total:
        """Of the values and the weights that a function gives for each part."""
        return lambda function: self.through(values)(lambda pair: function(*pair))

    def distinct(self, values: Callable[[Sample], tuple[Array, Array]], guide: Array) -> Total:
        """Of the distinct values and their summed weights, in rising ranges. `guide` is a sample of the values."""
        count = n_buckets(self.reader.totals.n_rows)
        edges = np.quantile(guide, np.arange(1, count) / count)

        def pieces(part: Sample) -> dict[int, list[Array]]:
            own = _merged(*values(part))
            ranges = np.split(own, np.searchsorted(own[0], edges), axis=1)
            return {k: [piece.copy()] for k, piece in enumerate(ranges) if piece.size}

        def total(function: Callable[[Array, Array], Any]) -> Any:
            return self.shuffled(pieces, range(count), lambda _, found: function(*_merged(*np.hstack(found))))

        return total

    def reading_too(self, columns: Iterable[str]) -> Partitions:
        """With other columns in each part's table."""
        names = tuple(dict.fromkeys([*self.passes.columns, *columns]))
        return replace(self, passes=Passes(self.passes.frame, names))


CHANGED = (
    "The rows of the Dask DataFrame are not the same in every pass over them, as when they are drawn without a seed or "
    "their files are being written. Make them repeatable, or call .persist() on the frame first."
)


def n_buckets(cells: float) -> int:
    """Into how many shares to split so many numbers, so that one worker can hold a share."""
    return min(math.ceil(cells / _BUCKET_CELLS), _MOST_BUCKETS)


def _merged(values: Array, weights: Array) -> Array:
    distinct, codes = np.unique(values, return_inverse=True)
    return np.array([distinct, np.bincount(codes, weights, len(distinct))])


def _total_through(partitions: Partitions, first: Callable[[Sample], Any], function: Callable[[Any], Any]) -> Any:
    return partitions.total(lambda part: function(first(part)))


def _sum_of_parts(reader: Reader, function: Callable[[Sample], Any], frame: pd.DataFrame, _: int) -> Any:
    """With a fingerprint of the rows: their number, and their responses' sum and size."""
    total = None
    for part in reader.parts(frame):
        y = part.y[np.isfinite(part.y)]
        total = added(total, (function(part), np.array([len(part.y), y.sum(), np.abs(y).sum()])))
    return total


def _pieces_of_parts(reader: Reader, function: Callable[[Sample], Any], frame: pd.DataFrame, _: int) -> Any:
    return reduce(added, map(function, reader.parts(frame)), None)


def _joined_parts(reader: Reader, function: Callable[[Sample], Any], like: Any, frame: pd.DataFrame) -> Any:
    found = [function(part) for part in reader.parts(frame)]
    return pd.concat(found) if found else like


class PartitionedSample(Sample):
    """Its `stand_in` is a subsample that also holds every level and the ends of every range."""

    is_partitioned: ClassVar[bool] = True
    table = variables = y = columns = arguments = property(refuse_rows)
    partitions: Partitions
    _stand_in: Sample

    def __init__(self, stand_in: Sample, partitions: Partitions, notes: tuple[Diagnostic, ...]) -> None:
        vars(self).update(specification=stand_in.specification, totals=stand_in.totals, notes=notes, weightless={})
        vars(self).update(_stand_in=stand_in, partitions=partitions)

    @property
    def stand_in(self) -> Sample:
        return self._stand_in

    def redesigned(self, change: Callable[[Sample], Sample]) -> Sample:
        return PartitionedSample(change(self._stand_in), self.partitions, self.notes)

    def __repr__(self) -> str:
        return f"<the rows of {self.specification.formula!r}, in partitions>"

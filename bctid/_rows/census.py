"""The first pass over partitions: it counts the rows, and draws those that stand in for them on the client.

Each row has a random key, and the lowest keys are kept: among all rows, and in each level and each kind of response.
So are the ends of each range. Two such draws merge into the draw of their rows together, whatever their order.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._formula.factors import learn_factor
from .._types import Array
from .._warnings import collecting
from .losses import Losses
from .partitions import complete_rows
from .reading import Complete, Reading, learn_response

SIZE = 100_000  # rows that are drawn from among all
_SPARE = 2  # how many times its even share of those a partition offers
_END_ROWS = 12  # at each end of each range
_LEAST, _MOST = 8, 200  # rows for each kind of response in each level
_MOST_CELLS = 15_000  # of one term
_CELL, _END = "cell of ", "end of "


class Draw(NamedTuple):
    is_kept: Array
    chance: Array
    is_fair: Array  # it would have been kept with any other response


@dataclass(frozen=True)
class Drawn:
    """Rows of the frame as it was given, and what decides whether each is kept."""

    rows: pd.DataFrame
    marks: pd.DataFrame
    wanted: int  # from all the partitions
    share: Fraction  # of the partitions, from which these come
    cut: float = 1.0  # every row with a key up to this is here, whichever partition it lay in

    @property
    def size(self) -> int:
        """In proportion to the share, so that the draws waiting to be merged take no more memory for more rows."""
        return min(self.wanted, int(_SPARE * self.wanted * self.share) + self.wanted // 50)

    def __add__(self, other: Drawn) -> Drawn:
        rows, marks = stacked([self.rows, other.rows]), pd.concat([self.marks, other.marks], ignore_index=True)
        return Drawn(rows, marks, self.wanted, self.share + other.share, min(self.cut, other.cut)).thinned()

    def thinned(self) -> Drawn:
        draw = self.draw()
        kept = np.flatnonzero(draw.is_kept)
        keys, marks = self.marks["key"].to_numpy(), self.marks.iloc[kept].assign(chance=draw.chance[kept])
        cut = np.partition(keys, self.size - 1)[self.size - 1] if len(keys) > self.size else 1.0
        return replace(self, rows=self.rows.iloc[kept], marks=marks, cut=min(self.cut, float(cut)))

    def draw(self) -> Draw:
        order = np.argsort(self.marks["key"].to_numpy())
        key, kinds = (self.marks[name].to_numpy()[order] for name in ("key", "kind"))
        kept, chance = _lowest(key, np.zeros(len(key), np.int32), self.size)
        fair = kept & (key <= self.cut)
        strata = [(kinds.astype(np.int32), self.size // 10)]
        for name in (name for name in self.marks if name.startswith(_CELL)):
            cells, labels = pd.factorize(self.marks[name].to_numpy()[order])
            if len(labels) >= _MOST_CELLS:
                raise ValueError(
                    f"{name.removeprefix(_CELL)} has over {_MOST_CELLS} levels, too many to fit as dummies. If it is a "
                    "number, convert it to one; otherwise merge levels or drop the term."
                )
            quota = int(np.clip(self.size // max(len(labels), 1), _LEAST, _MOST))
            fair |= _lowest(key, cells, _LEAST)[0]
            strata.append((np.where(cells < 0, -1, cells * (kinds.max() + 1) + kinds), quota))
        kept |= fair
        for codes, quota in strata:
            inside, cut = _lowest(key, codes, quota)
            kept, chance = kept | inside, np.maximum(chance, cut)
        found = Draw(np.empty_like(kept), np.empty_like(chance), np.empty_like(fair))
        found.is_kept[order], found.chance[order], found.is_fair[order] = kept, chance, fair
        for name in (name for name in self.marks if name.startswith(_END)):
            ends = _ends(self.marks[name].to_numpy())
            found.is_kept[ends], found.chance[ends] = True, 1.0
        return found._replace(chance=np.minimum(found.chance, np.asarray(self.marks.get("chance", 1.0))))


class Census(NamedTuple):
    losses: Losses
    n_rows: int
    nobs: float
    drawn: Drawn | None


def stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """As Dask joins partitions: a column's categories, which each may have its own of, are those of them all."""
    for name, dtype in frames[0].dtypes.items():
        kinds = [frame[name].dtype for frame in frames]
        if all(isinstance(kind, pd.CategoricalDtype) for kind in kinds) and any(kind != dtype for kind in kinds):
            union = list(dict.fromkeys(label for kind in kinds for label in kind.categories))
            frames = [frame.astype({name: pd.CategoricalDtype(union, dtype.ordered)}) for frame in frames]
    return pd.concat(frames)


def census(
    reading: Reading, subset: str | None, size: int, n_partitions: int, frame: pd.DataFrame, number: int
) -> Census | None:
    """Of one partition."""
    if (rows := complete_rows(reading, subset, frame)) is None:
        return None
    if not (count := len(rows.table.index)):
        return Census(rows.losses, 0, 0.0, None)
    with collecting():  # what there is to say of a factor's levels is said of them all
        marks = dict(_marks(reading, rows), key=np.random.default_rng([0xBC71D, number]).random(count))
    drawn = Drawn(rows.table.as_given(), pd.DataFrame(marks, copy=False), size, Fraction(1, n_partitions)).thinned()
    frequency = rows.arguments.get("freq_weights")
    return Census(rows.losses, count, float(count if frequency is None else frequency.sum()), drawn)


def _marks(reading: Reading, rows: Complete) -> Iterator[tuple[str, Array]]:
    variables, index, y = rows.variables, rows.table.index, rows.bounds
    if y is None:
        y = learn_response(reading.response, variables, index, None, False)[1]
    yield "kind", _kinds(y, rows.arguments.get("status"))
    for k, column in enumerate(np.atleast_2d(y.T)):
        yield f"{_END}response {k}", np.where(np.isfinite(column), column, np.nan)
    numbers = {name: np.asarray(own, float) for name, own in variables.items() if own.dtype.kind in "fiu"}
    numbers.update({f"{name}=": values for name, values in rows.arguments.items()})
    for right in reading.rights:
        cells = {}
        for label, term in right.curves.items():
            if not term.expression.has_state:
                x = numbers[term.expression.code] = np.ravel(term.expression.evaluate(variables, numeric=True))
                if term.term.has_spike:
                    numbers[label], cells[label] = np.where(x > 0, x, np.nan), (x > 0).astype(np.uint64)
        for name, expression in right.factors.items():
            if not expression.has_state:
                factor, values, _ = learn_factor(expression, variables, index, None)
                if factor.levels is not None:
                    cells[name] = pd.util.hash_array(np.array(list(map(str, factor.levels)), object))[values]
                elif values.ndim == 1:
                    numbers[name] = values
                    if ((values == 0) | (values == 1)).all():
                        cells[name] = values.astype(np.uint64)
        for own in filter(None, ([name for name in term if name in cells] for term in right.terms)):
            mixed = sum((cells[name] * np.uint64(2_000_006 * k + 1) for k, name in enumerate(own)), np.uint64(0))
            yield _CELL + ":".join(own), (mixed % np.uint64(2**52)).astype(float)
    yield from ((_END + name, values) for name, values in numbers.items() if values.shape == (len(index),))


def _kinds(y: Array, status: Array | None) -> Array:
    """Small codes for what a rare response may be: an event, a zero, a negative value, or one that is censored."""
    flags = [y == 0, y == 1, y < 0] if y.ndim == 1 else [*((y == 0) | np.isinf(y)).T, y[:, 0] == y[:, 1]]
    flags += [] if status is None else [status == 1]
    return sum((flag * np.int32(2**k) for k, flag in enumerate(flags)), np.zeros(len(y), np.int32))


def _lowest(key: Array, codes: Array, quota: int) -> tuple[Array, Array]:
    """Whether each row is among the first of its code, and the key below which that is so. A code of -1 has none."""
    place = pd.Series(codes).groupby(codes, sort=False).cumcount().to_numpy()
    cut, last = np.ones(codes.max() + 2), place == quota - 1
    cut[codes[last]] = key[last]
    cut[-1] = 0.0
    return (place < quota) & (codes >= 0), cut[codes]


def _ends(values: Array) -> Array:
    known = np.flatnonzero(~np.isnan(values))
    if len(known) <= 2 * _END_ROWS:
        return known
    order = np.argpartition(values[known], (_END_ROWS, len(known) - _END_ROWS))
    return known[np.concatenate((order[:_END_ROWS], order[-_END_ROWS:]))]

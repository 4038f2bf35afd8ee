"""Passes over the partitions of a Dask DataFrame, on Dask's own scheduler. Only here is Dask imported."""

from __future__ import annotations

import pickle
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Any

import pandas as pd

from .._progress import pulse
from .._warnings import Diagnostic, announce, collecting

_FAN_IN = 8  # results that one task adds up
OnPartition = Callable[[pd.DataFrame, int], Any]  # of a partition and its number


def is_dask(data: Any) -> bool:
    return type(data).__module__.partition(".")[0] in ("dask", "dask_expr") and hasattr(data, "npartitions")


def refuse_dask(values: Any, name: str) -> None:
    if is_dask(values):
        raise TypeError(
            f"{name} cannot be a Dask {type(values).__name__} here, since this needs all the rows in memory. Call "
            ".compute() on it first, or on a part such as .sample(frac=0.01)."
        )


def added(one: Any, other: Any) -> Any:
    """A sum in which None is nothing, tuples and dicts add entry by entry, and lists are joined."""
    if one is None or other is None:
        return other if one is None else one
    if isinstance(one, tuple):
        entries = (added(*pair) for pair in zip(one, other, strict=True))
        return type(one)(*entries) if hasattr(one, "_fields") else tuple(entries)
    if isinstance(one, dict):
        return {key: added(one.get(key), other.get(key)) for key in {**one, **other}}
    return one.add(other, fill_value=0) if isinstance(one, pd.Series | pd.DataFrame) else one + other


@contextmanager
def uncounted() -> Iterator[None]:
    """Where only some of the rows are seen, a refusal cannot count the further bad ones, nor advise an array."""
    try:
        yield
    except ValueError as error:
        text = re.sub(r" \(and \d+ more rows?\)", " (among others)", str(error))
        error.args = (re.sub(r"as in (\w+)=(data\..+?)\.(?= |$)", r"as in data.assign(new=\2) with \1='new'.", text),)
        raise


@dataclass(frozen=True)
class _Outcome:
    """What some partitions gave. A refusal travels as a value, so that the first is raised, whichever ends first."""

    value: Any = None
    refusal: str | None = None
    said: Mapping[str, Diagnostic] = field(default_factory=dict)  # the first warning of each kind

    def __add__(self, other: _Outcome) -> _Outcome:
        if refusal := self.refusal or other.refusal:
            return _Outcome(None, refusal)
        return _Outcome(added(self.value, other.value), None, {**other.said, **self.said})


@dataclass(frozen=True, eq=False)
class Passes:
    """Results are added in a fixed order, so they depend neither on the workers nor on a task that is run again."""

    frame: Any
    columns: tuple[str, ...]  # only these are read

    def total(self, function: OnPartition) -> Any:
        """The sum, as by `added`, of a function of each partition."""
        return _computed(self._each(function))

    def shuffled(self, function: OnPartition, keys: Sequence[Any], finish: Callable[[Any, Any], Any]) -> Any:
        """`function` gives a dict of pieces. Those of each key are added on one worker, and what `finish` makes of
        the key and that sum is added up in turn. So no one process holds all the pieces.
        """
        import dask

        keys, code = [None, *keys], _packed(finish)
        split = dask.delayed(partial(_split, keys), nout=len(keys))
        by_key = zip(keys, zip(*map(split, self._each(function)), strict=True), strict=True)
        return _computed([dask.delayed(partial(_finished, code, key))(_tree(own)) for key, own in by_key])

    def _each(self, function: OnPartition) -> list[Any]:
        """Dask fuses these tasks with those that read the partitions, so that none waits in a worker's memory."""
        options = {"meta": pd.Series(dtype=object), "enforce_metadata": False}
        return list(self._chosen.map_partitions(_run, _packed(function), **options).to_delayed())

    def mapped(self, function: Callable[[pd.DataFrame], Any], like: pd.Series | pd.DataFrame) -> Any:
        """A lazy Dask Series or DataFrame."""
        return self._chosen.map_partitions(_unpacked, _packed(function), meta=like, enforce_metadata=False)

    @cached_property
    def _chosen(self) -> Any:
        return self.frame if list(self.columns) == list(self.frame.columns) else self.frame[list(self.columns)]


def no_rows(frame: Any) -> pd.DataFrame:
    """The frame's columns and their types, which cost nothing to compute."""
    return frame._meta


def _packed(function: Callable[..., Any]) -> bytes:
    """Each task opens its own copy, so threads share nothing."""
    import cloudpickle

    return bytes(cloudpickle.dumps(function))


def _unpacked(partition: pd.DataFrame, code: bytes) -> Any:
    return pickle.loads(code)(partition)


def _run(partition: pd.DataFrame, code: bytes, partition_info: Any = None) -> _Outcome:
    number = partition_info["number"]
    try:
        with collecting() as raised, uncounted():
            value = pickle.loads(code)(partition, number)
    except ValueError as error:
        return _Outcome(None, f"{error} (Found in partition {number}.)")
    said = {
        re.sub(r"'.*?'|[-+.e]*\d", "", each.text): replace(
            each, text=f"In partition {number}, and perhaps others: {each.text}"
        )
        for each in reversed(raised)
    }
    return _Outcome(value, None, said)


def _split(keys: Sequence[Any], outcome: _Outcome) -> list[_Outcome]:
    """The first carries the warnings and any refusal."""
    return [replace(outcome, value=None), *(_Outcome((outcome.value or {}).get(key)) for key in keys[1:])]


def _finished(code: bytes, key: Any, outcome: _Outcome) -> _Outcome:
    return outcome if outcome.value is None else _Outcome(pickle.loads(code)(key, outcome.value))


def _sum(*outcomes: _Outcome) -> _Outcome:
    return reduce(added, outcomes)


def _tree(tasks: Sequence[Any]) -> Any:
    import dask

    while len(tasks) > 1:
        tasks = [dask.delayed(_sum)(*tasks[start : start + _FAN_IN]) for start in range(0, len(tasks), _FAN_IN)]
    return tasks[0]


def _computed(tasks: Sequence[Any]) -> Any:
    pulse()
    outcome: _Outcome = _tree(tasks).compute()
    if outcome.refusal:
        raise ValueError(outcome.refusal)
    announce(outcome.said.values())
    return outcome.value

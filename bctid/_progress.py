"""One progress bar for the user's whole call, once that has run for a few seconds.

A public function is marked `watched`. Inside it, a long loop is `counted`, and whatever repeats without a known end
calls `pulse`. Only the outermost call and the outermost loop show, so bars never nest.
"""

from __future__ import annotations

import math
import multiprocessing
import sys
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from time import monotonic
from typing import Any, ParamSpec, TypeVar

DELAY = 3.0  # seconds before a bar appears
_INTERVAL = 0.2  # seconds between drawings on a terminal
_LOGGED = 2.0  # and elsewhere, since a log keeps every one

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")


@dataclass(eq=False)
class _Loop:
    unit: str
    total: int
    done: int = 0


class _CellLine:
    """A stream that shows its last line in a notebook's cell. On stderr, an erased bar would leave a coloured box."""

    encoding = "utf-8"

    def __init__(self) -> None:
        from IPython.display import DisplayHandle

        self._handle = DisplayHandle()
        self._handle.display({"text/plain": ""}, raw=True)

    def write(self, text: str) -> None:
        if text:
            self._handle.update({"text/plain": text.strip()}, raw=True)

    def flush(self) -> None:
        """Nothing is held back."""


class _Watch:
    """The bar of one call. One that was `asked` for shows at once, and stays."""

    def __init__(self, name: str, asked: bool) -> None:
        self.name, self.asked = name, asked
        self.due = monotonic() + (0.0 if asked else DELAY)
        self.steps = 0
        self.loop: _Loop | None = None
        self.bar: Any = None
        self.line: _CellLine | None = None
        self.drawn: _Loop | None = None  # the loop that the bar is of

    def draw(self) -> None:
        count = self.steps if self.loop is None else self.loop.done
        if self.bar is None or self.drawn is not self.loop:
            self.close()
            self.bar, self.drawn = self._opened(count), self.loop
        else:
            self.bar.update(count - self.bar.n)
        self.due = math.inf if self.bar is None else monotonic() + (_INTERVAL if sys.stderr.isatty() else _LOGGED)

    def close(self) -> None:
        bar, self.bar = self.bar, None
        if bar is not None:
            bar.update(self.drawn.done - bar.n if self.drawn else 0)
            bar.close()

    def _opened(self, count: int) -> Any:
        try:
            from tqdm import tqdm
        except ImportError:
            return None
        unit, total = (self.loop.unit, self.loop.total) if self.loop else ("step", None)
        if self.line is None and not self.asked and type(sys.stderr).__module__.startswith("ipykernel."):
            self.line = _CellLine()
        # Without tqdm's monitor, a thread that would outlive the call. A drawing moves the clock even with no count,
        # which would mislead a smoothed rate.
        return type("Bar", (tqdm,), {"monitor_interval": 0})(
            desc=self.name,
            total=total,
            initial=count,
            unit=f" {unit}s",
            leave=self.asked,
            file=self.line,
            miniters=0,
            mininterval=0,
            smoothing=0,
        )


_current: ContextVar[_Watch | None] = ContextVar("watch", default=None)


@contextmanager
def watching(name: str, wanted: bool | None = None) -> Iterator[None]:
    """Show this call's progress at once (True), never (False), or if it is slow (None). An outer call prevails."""
    if _current.get() is not None:
        yield
        return
    watch = _Watch(name, bool(wanted))
    on_worker = multiprocessing.parent_process() or threading.current_thread() is not threading.main_thread()
    if sys.stderr is None or (on_worker if wanted is None else not wanted):
        watch.due = math.inf
    token = _current.set(watch)
    try:
        yield
    finally:
        _current.reset(token)
        watch.close()


def watched(function: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
    """Marks a public function that can be slow."""

    @wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Value:
        with watching(function.__name__):
            return function(*args, **kwargs)

    return call


def pulse(steps: int = 1) -> None:
    """Say that work goes on. It costs next to nothing, so an inner loop may call it."""
    if (watch := _current.get()) is not None:
        watch.steps += steps
        if monotonic() >= watch.due:
            watch.draw()


def pulsing(function: Callable[[float], float]) -> Callable[[float], float]:
    """For a curve that an optimiser evaluates."""

    def call(at: float) -> float:
        pulse()
        return function(at)

    return call


@contextmanager
def counting(total: int, unit: str) -> Iterator[Callable[[int], None]]:
    """A loop of known length, which reports how many more of its items are done."""
    watch, loop = _current.get(), _Loop(unit, total)

    def advance(count: int) -> None:
        loop.done += count
        pulse(0)

    if watch is None or watch.loop is not None or (total < 2 and not watch.asked):  # an inner loop may say more
        yield advance
        return
    watch.loop = loop
    try:
        advance(0)
        yield advance
    finally:
        watch.loop = None


def counted(items: Collection[_Value], unit: str) -> Iterator[_Value]:
    with counting(len(items), unit) as advance:
        for item in items:
            yield item
            advance(1)


def make_way() -> None:
    """Clear the bar's line for a message. The bar returns at its next drawing."""
    if (watch := _current.get()) is not None and watch.bar is not None:
        watch.bar.clear()

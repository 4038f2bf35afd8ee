"""Many independent fits, run here or in batches on an executor, with their failures and warnings kept as records."""

from __future__ import annotations

import math
import multiprocessing
import queue
import signal
import threading
import traceback
import warnings
import weakref
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from importlib.util import find_spec
from types import FrameType
from typing import Any, NamedTuple

from .._progress import counting, pulse, watching
from .._warnings import BctidWarning, Diagnostic, Severity, caution, collecting, warn

_INTERRUPTED = Diagnostic("interrupted", Severity.FAILURE, "Interrupted before it finished.")
_BATCHES = 64  # enough to keep many workers busy
_LARGEST_BATCH = 50  # so that little is lost with a worker
_PATIENCE = 0.2  # seconds; on Windows a wait without a limit cannot be interrupted

# Given some tasks' numbers, a picklable function that does any one of them, and holds only the data that they need.
Prepare = Callable[[range], Callable[[int], Any]]


class Outcome(NamedTuple):
    """What became of one task."""

    value: Any = None
    failure: Diagnostic | None = None
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def interrupted(self) -> bool:
        return self.failure is not None and self.failure.code == _INTERRUPTED.code


def failed(code: str, text: str) -> Diagnostic:
    return Diagnostic(code, Severity.FAILURE, text)


def run_tasks(
    prepare: Prepare, count: int, executor: Any, progress: bool | None, name: str, unit: str
) -> list[Outcome]:
    """The outcome of each task, in order. After a keyboard interrupt, the rest are marked as `interrupted`."""
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor(), not {executor!r}."
        )
    if convert := getattr(executor, "get_executor", None):  # a Dask client, whose own futures are of another kind
        executor = convert()
    size = min(max(math.ceil(count / _BATCHES), 1), _LARGEST_BATCH)
    batches = [range(start, min(start + size, count)) for start in range(0, count, size)]
    outcomes = [Outcome(failure=_INTERRUPTED)] * count
    if progress and find_spec("tqdm") is None:
        warn("progress=True has no effect without tqdm. Install it, or bctid's extra 'progress'.", BctidWarning)
    with watching(name, progress), counting(count, unit) as advance:
        try:
            if executor is None:
                _run_here(prepare, batches, outcomes, advance)
            else:
                _run_on(executor, prepare, batches, outcomes, advance)
        except KeyboardInterrupt:
            pass  # the caller warns, and returns what has finished
    return outcomes


def describe(error: BaseException) -> str:
    """An error as a reason. bctid's own are sentences, and others need their type to be understood."""
    return str(error) if type(error) is ValueError and str(error) else f"{type(error).__name__}: {error}"


def commonest(messages: Iterable[str], limit: int = 1) -> list[str]:
    """The most frequent messages, each with its count."""
    return [f"({count} ×) {message}" for message, count in Counter(messages).most_common(limit)]


def _run_here(prepare: Prepare, batches: Sequence[range], outcomes: list[Outcome], advance: Any) -> None:
    for batch in batches:
        task = prepare(batch)
        for number in batch:
            outcomes[number] = _attempt(task, number)
            advance(1)


def _run_on(
    executor: Executor, prepare: Prepare, batches: Sequence[range], outcomes: list[Outcome], advance: Any
) -> None:
    # `as_completed` would wait for ever on a future that the executor's shutdown cancels.
    finished: queue.SimpleQueue[Future[list[Outcome]]] = queue.SimpleQueue()
    pending: dict[Future[list[Outcome]], range] = {}

    def store(batch: range, found: list[Outcome]) -> None:
        outcomes[batch.start : batch.stop] = found
        advance(len(batch))

    def lose(batch: range, error: BaseException) -> None:
        failure = failed("lost", f"Its batch did not return from the executor. {describe(error)}")
        store(batch, [Outcome(failure=failure)] * len(batch))

    try:
        for batch in batches:
            task = prepare(batch)
            try:
                future = executor.submit(_run_batch, task, batch)
            except Exception as error:  # a pool refuses work once one of its workers has died
                lose(batch, error)
            else:
                pending[future] = batch
                future.add_done_callback(finished.put)
        while pending:
            try:
                future = finished.get(timeout=_PATIENCE)
            except queue.Empty:
                pulse(0)
                continue
            try:
                store(pending[future], future.result())
            except (Exception, SystemExit) as error:
                lose(pending[future], error)
            del pending[future]
    finally:
        for future, batch in pending.items():
            if not future.cancel() and future.done() and future.exception() is None:
                store(batch, future.result())


def _run_batch(task: Callable[[int], Any], batch: range) -> list[Outcome]:
    outcomes = _Reply()
    in_pool = multiprocessing.parent_process() is not None and threading.current_thread() is threading.main_thread()
    if in_pool and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        # The handler must last until the worker has sent the outcomes and let go of them, and no longer.
        signal.signal(signal.SIGINT, _interrupt_between_messages)
        weakref.finalize(outcomes, _restore_handler)
    with watching("", False):
        outcomes.extend(_attempt(task, number) for number in batch)
    return outcomes


class _Reply(list[Outcome]):
    """A list whose end can be watched."""


def _restore_handler() -> None:
    is_ours = signal.getsignal(signal.SIGINT) is _interrupt_between_messages
    if is_ours and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _interrupt_between_messages(number: int, frame: FrameType | None) -> None:
    """Ctrl-C reaches a pool's workers too. One that stopped halfway through a message would hang the pool for good."""
    if all(f.f_globals.get("__name__") != "multiprocessing.queues" for f, _ in traceback.walk_stack(frame)):
        raise KeyboardInterrupt


def _attempt(task: Callable[[int], Any], number: int) -> Outcome:
    with collecting() as messages, _other_warnings() as others:
        try:
            value, failure = task(number), None
        except Exception as error:
            value, failure = None, failed("error", describe(error))
    foreign = [caution("other_library", str(other.message)) for other in others]
    return Outcome(value, failure, tuple(dict.fromkeys([*messages, *foreign])))


@contextmanager
def _other_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Record other libraries' warnings. All threads share one filter, so only a process's main thread may swap it."""
    if threading.current_thread() is not threading.main_thread():
        yield []
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught

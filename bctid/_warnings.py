"""The package's warning classes, and the function that raises them at the caller's line."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from statsmodels.tools import sm_exceptions

_PACKAGE = os.path.dirname(__file__) + os.sep
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class BctidWarning(UserWarning):
    """Base class of every warning that bctid raises."""


class DataWarning(BctidWarning):
    """The data were shifted or read in a way that you should check, or a column was omitted."""


class ConvergenceWarning(BctidWarning, sm_exceptions.ConvergenceWarning):
    """The fit did not reach a finite maximum, or the likelihood is higher elsewhere."""


class InferenceWarning(BctidWarning):
    """A number was computed, but it does not have its usual meaning or accuracy here."""


def outside_frame(frame: FrameType) -> tuple[FrameType, int]:
    """The nearest frame of the user's code, and its stack level as seen from `frame`."""
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    return frame, level


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Keep this thread's messages in a list instead of raising them. Unlike the warnings filter, it is thread-safe."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn, and point at the user's line."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
    else:
        warnings.warn(message, category, stacklevel=outside_frame(sys._getframe())[1])

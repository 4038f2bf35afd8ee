"""What bctid has to say about a fit: diagnostics, and the warnings that raise them at the caller's line."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from enum import Enum
from types import FrameType

from statsmodels.tools import sm_exceptions

from ._progress import make_way

_PACKAGE = os.path.dirname(__file__) + os.sep
_collected: ContextVar[list[Diagnostic] | None] = ContextVar("collected", default=None)


class BctidWarning(UserWarning):
    """Base class of every warning that bctid raises."""


class DataWarning(BctidWarning):
    """The data were shifted or read in a way that you should check, or a column was omitted."""


class ConvergenceWarning(BctidWarning, sm_exceptions.ConvergenceWarning):
    """The fit did not reach a finite maximum, or the likelihood is higher elsewhere."""


class InferenceWarning(BctidWarning):
    """A number was computed, but it does not have its usual meaning or accuracy here."""


class Severity(Enum):
    """A note is printed in the summary. The others are warnings too, and a failure also means `converged` is False."""

    NOTE = "note"
    DATA = "data"
    INFERENCE = "inference"
    CONVERGENCE = "convergence"
    FAILURE = "failure"


_CATEGORIES: dict[Severity, type[Warning]] = {
    Severity.DATA: DataWarning,
    Severity.INFERENCE: InferenceWarning,
    Severity.CONVERGENCE: ConvergenceWarning,
    Severity.FAILURE: ConvergenceWarning,
}


@dataclass(frozen=True)
class Diagnostic:
    """One thing to say. Logic reads `code` and `severity`; `text` is for people, and may be reworded at any time."""

    code: str
    severity: Severity
    text: str


def note(code: str, text: str) -> Diagnostic:
    return Diagnostic(code, Severity.NOTE, text)


def caution(code: str, text: str, grave: bool = True) -> Diagnostic:
    """A reason to distrust errors or limits: a warning if it is `grave`, and otherwise a note."""
    return Diagnostic(code, Severity.INFERENCE if grave else Severity.NOTE, text)


def listed(items: Iterable[object], most: int) -> str:
    """The first few items for a message, with an ellipsis for any more."""
    texts = [str(item) for item in items]
    return ", ".join(texts if len(texts) <= most else [*texts[:most], "..."])


def signed(value: float) -> str:
    """A term of a sum, such as "+ 2" or "- 0.5", with all its digits."""
    return f"{'+' if value >= 0 else '-'} {abs(value):.12g}"


def outside_frame(frame: FrameType) -> tuple[FrameType, int]:
    """The nearest frame of the user's code, and its stack level as seen from `frame`."""
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    return frame, level


@contextmanager
def collecting() -> Iterator[list[Diagnostic]]:
    """Keep this thread's warnings in a list instead of raising them. Unlike the warnings filter, it is thread-safe."""
    collected: list[Diagnostic] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def announce(diagnostics: Iterable[Diagnostic]) -> None:
    """Raise those that are warnings."""
    for diagnostic in diagnostics:
        if diagnostic.severity is not Severity.NOTE:
            _raise(diagnostic, _CATEGORIES[diagnostic.severity])


def warn(message: str, category: type[Warning]) -> None:
    """Warn about one call, of which the fit keeps no record."""
    severity = next((level for level, known in _CATEGORIES.items() if known is category), Severity.INFERENCE)
    _raise(Diagnostic("call", severity, message), category)


def _raise(diagnostic: Diagnostic, category: type[Warning]) -> None:
    if (collected := _collected.get()) is not None:
        collected.append(diagnostic)
    else:
        make_way()
        warnings.warn(diagnostic.text, category, stacklevel=outside_frame(sys._getframe())[1])

"""The package's warning classes, and the function that raises them at the caller's line."""

from __future__ import annotations

import os
import sys
import warnings
from types import FrameType

from statsmodels.tools import sm_exceptions

_PACKAGE = os.path.dirname(__file__) + os.sep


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


def warn(message: str, category: type[Warning]) -> None:
    """Warn, and point at the user's line."""
    warnings.warn(message, category, stacklevel=outside_frame(sys._getframe())[1])

"""The lower-case entry functions, such as `ols` for the class `OLS`, and the arguments that all of them share."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from .model import PowerModel
from .registry import MODELS

_Arguments = ParamSpec("_Arguments")
_Model = TypeVar("_Model")

COMMON_ARGUMENTS = [p for p in inspect.signature(PowerModel._read).parameters.values() if p.kind is p.KEYWORD_ONLY]
_FIRST = """\
formula : str
    A patsy formula, in which ``bt(x)`` and ``expo(x)`` mark the variables whose powers are estimated.
data : DataFrame, dict or anything with ``to_pandas()``, optional
    The variables. Names that it lacks come from the caller. A model that is a sum over rows also takes a Dask
    DataFrame, whose rows it never collects. Per-row arguments are then names of columns."""
_ABSORB = """\
absorb : str or list of str, optional
    Columns whose levels each have a fixed effect, as with ``+ C(id)``, but in time and memory that grow only with the
    rows and the levels. The effects, with the intercept, are in the results' `absorbed` and not in `params`."""
_COMMON = """\
subset : array_like or str, optional
    The rows to use: a boolean mask, a boolean column's name, or index labels.
missing : {"drop", "raise"}
    Whether a row with a missing value is left out, with a note in the summary, or refused.
freq_weights : str, Series or array_like, optional
    How many times each row occurs. Like every per-row argument, it is a column's name, a Series (aligned by
    index) or an array (by position).
prob_weights : str, Series or array_like, optional
    Sampling weights, which imply a sandwich covariance. They are scaled to a mean of 1.
eval_env : mapping or int, optional
    Where to look for names that are not in `data`: a mapping, or a number of frames above the caller."""


def entry_point(model_class: Callable[_Arguments, _Model], name: str) -> Callable[_Arguments, _Model]:
    """Register a model class, and give a function that makes the model.

    It also fills in ``{first}``, ``{absorb}`` and ``{common}`` in the class's docstring.
    """
    construct = model_class
    assert isinstance(model_class, type) and issubclass(model_class, PowerModel)
    MODELS[model_class.__name__] = model_class

    def make(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Model:
        return construct(*args, **kwargs)

    text = inspect.cleandoc(model_class.__doc__ or "").replace("{first}", _FIRST).replace("{common}", _COMMON)
    model_class.__doc__ = text = text.replace("{absorb}", _ABSORB)
    returns = (
        f"\n\nReturns\n-------\n{model_class.__name__}\n{textwrap.indent('The unfitted model: call `fit`.', '    ')}"
    )
    head, examples, tail = text.partition("\n\nExamples\n")
    make.__doc__, make.__name__, make.__qualname__ = head + returns + examples + tail, name, name
    make.__module__ = model_class.__module__
    make.__signature__ = _signature(model_class)  # type: ignore[attr-defined]
    return make


def _signature(model_class: type[PowerModel]) -> inspect.Signature:
    """The class's own arguments, with ``**common`` spelt out."""
    own = list(inspect.signature(model_class.__init__).parameters.values())[1:]
    kept = [p for p in own if p.kind is not p.VAR_KEYWORD]
    more = [p for p in own if p.kind is p.VAR_KEYWORD and p.name != "common"]
    common = [p for p in COMMON_ARGUMENTS if p.name not in {each.name for each in own}]
    return inspect.Signature(kept + common + more, return_annotation=model_class)

"""patsy's stateful transforms, frozen to plain data. The one place that reads patsy's private attributes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy

from .._data.columns import as_numbers
from .._types import Array

_MAX_REPEATED_ROWS = 20_000_000


@dataclass(frozen=True)
class State:
    """What one call learnt from the data: `settings` for one of patsy's own, or the object of a user's transform."""

    kind: str  # "bs", "extended_bs", "cr", "cc", "te", "affine" or "custom"
    settings: dict[str, Any]

    def apply(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        if self.kind == "custom":
            return self.settings["transform"].transform(*args, **kwargs)
        if self.kind == "te":
            return patsy.te(*args, **self.settings)
        x = as_numbers(args[0], "The first argument")
        if self.kind == "extended_bs":
            return _extended(State("bs", self.settings), x)
        if self.kind == "affine":
            return (x - self.settings["origin"]) / self.settings["spread"]
        low, high = self.settings["lower_bound"], self.settings["upper_bound"]
        if not len(x):  # patsy's splines fail on no rows
            return self.apply((np.array([low]),), kwargs)[:0]
        if self.kind == "bs" and ((x < low) | (x > high)).any():
            raise ValueError(
                f"the value {x[(x < low) | (x > high)][0]:g} is outside the spline's range, {low:g} to {high:g}. "
                "Stay within it, or widen it with lower_bound= and upper_bound="
            )
        return getattr(patsy, self.kind)(x, **self.settings)


def _extended(spline: State, x: Array) -> Array:
    """A frozen bs() that follows its tangent beyond each end, as cr() does."""
    low, high = spline.settings["lower_bound"], spline.settings["upper_bound"]
    inside = np.clip(x, low, high)
    basis, out = np.array(spline.apply((inside,), {})), np.flatnonzero(x != inside)
    if len(out):
        step = np.where(x[out] < low, 1e-8, -1e-8) * (high - low)
        change = spline.apply((inside[out] + step,), {}) - basis[out]
        basis[out] += change * ((x - inside)[out] / step).reshape(-1, 1)
    return basis


def is_stateful(function: Any) -> bool:
    return hasattr(function, "__patsy_stateful_transform__")


def repetitions(counts: Array, total: float) -> Array:
    """How often each row is repeated, where all the frequency weights add up to `total`."""
    return np.maximum(np.rint(counts * min(1.0, _MAX_REPEATED_ROWS / total)), 1)


def learn(function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any], counts: Array | None) -> State:
    """Freeze a call. Each row stands for `counts` rows, so that frequency weights give the repeated rows' knots."""
    if counts is not None:
        repeats = repetitions(counts, counts.sum()).astype(np.intp)
        args = tuple(np.repeat(np.asarray(a), repeats, axis=0) if np.shape(a)[:1] == counts.shape else a for a in args)
    if function in (patsy.center, patsy.standardize):
        return _affine(*args, **({"rescale": False} if function is patsy.center else kwargs))
    transform = function.__patsy_stateful_transform__()  # type: ignore[attr-defined]
    kind = next((name for name in ("bs", "cr", "cc", "te") if function is getattr(patsy, name)), "custom")
    if kind in ("bs", "cr", "cc"):
        args = (as_numbers(args[0], "The first argument"), *args[1:])
    transform.memorize_chunk(*args, **kwargs)
    given = transform._tmp["args"] if kind == "bs" else {}
    transform.memorize_finish()
    if kind == "custom":
        return State(kind, {"transform": transform})
    if kind == "te":
        return State(kind, {"constraints": transform._constraints})
    knots = np.asarray(transform._all_knots, dtype=float)
    ends = int(given.get("degree", 0)) + 1
    settings = {"knots": knots[ends:-ends], "lower_bound": float(knots[0]), "upper_bound": float(knots[-1])}
    if kind == "bs":
        return State(kind, {**settings, "degree": ends - 1, "include_intercept": bool(given["include_intercept"])})
    return State(kind, {**settings, "constraints": transform._constraints})


def _affine(x: Any, center: bool = True, rescale: bool = True, ddof: int = 0) -> State:
    x = as_numbers(x, "The first argument")
    origin, spread = x.mean(axis=0) if center else 0.0, x.std(axis=0, ddof=ddof) if rescale else 1.0
    return State("affine", {"origin": np.asarray(origin), "spread": np.asarray(spread)})

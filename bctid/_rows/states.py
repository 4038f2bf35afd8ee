"""The knots, centres and scales of stateful transforms, as all the rows of a partitioned sample give them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.columns import as_numbers
from .._formula.expression import BUILT_IN, Expression
from .._formula.stateful import State, repetitions
from .._maths.ranks import percentiles
from .._types import Array
from .partitions import Partitions
from .sample import Sample, Specification

_OPTIONS = {  # in the order in which a call may give them
    "affine": ("x", "center", "rescale", "ddof"),
    "bs": ("x", "df", "knots", "degree", "include_intercept", "lower_bound", "upper_bound"),
    "cr": ("x", "df", "knots", "lower_bound", "upper_bound", "constraints"),
    "cc": ("x", "df", "knots", "lower_bound", "upper_bound", "constraints"),
}
# The arguments of one call in a part, and how often each row counts.
_Call = Callable[[Sample], tuple[tuple[Any, ...], Array]]


def with_exact_states(stand_in: Sample, partitions: Partitions) -> Specification:
    """From the specification that was learnt on the stand-ins. Each state takes up to a few passes."""
    specification, known = stand_in.specification, dict[str, tuple[State, ...]]()

    def exact(expression: Expression) -> Expression:
        if expression.code not in known:
            for k in range(len(expression.states)):
                states = expression.states
                state = _exact(expression, k, stand_in, partitions)
                expression = replace(expression, states=(*states[:k], state, *states[k + 1 :]))
            known[expression.code] = expression.states
        return replace(expression, states=known[expression.code])

    def each(owners: Mapping[str, Any]) -> dict[str, Any]:
        return {name: replace(owner, expression=exact(owner.expression)) for name, owner in owners.items()}

    designs = tuple(replace(own, factors=each(own.factors), curves=each(own.curves)) for own in specification.designs)
    response = replace(specification.response, expressions=tuple(map(exact, specification.response.expressions)))
    return replace(specification, response=response, designs=designs)


def _exact(expression: Expression, k: int, stand_in: Sample, partitions: Partitions) -> State:
    state = expression.states[k]
    if state.kind == "custom":
        raise ValueError(
            f"{expression.code} calls a stateful transform of your own, which cannot learn from partitions. Compute "
            "its columns before you fit, or call .compute() on the data."
        )

    def call(part: Sample) -> tuple[tuple[Any, ...], Array]:
        counts = np.ones(len(part.y)) if part.frequency is None else repetitions(part.frequency, part.nobs)
        return expression.stateful_call(k, part.variables)[1], counts

    function, args, keywords = expression.stateful_call(k, stand_in.variables)
    options = dict(zip(_OPTIONS.get(state.kind, ()), args, strict=False), **keywords)
    if state.kind == "affine":
        return _affine(call, partitions, {**options, "rescale": False} if function is BUILT_IN["center"] else options)
    if state.kind != "te":
        state = _with_knots(state, call, partitions, options)
    if isinstance(options.get("constraints"), str):  # "center"
        free = replace(state, settings={**state.settings, "constraints": None})
        count, total = partitions.through(call)(lambda own: (own[1].sum(), own[1] @ np.asarray(free.apply(own[0], {}))))
        state = replace(state, settings={**state.settings, "constraints": np.atleast_2d(total / count)})
    return state


def _first(args: tuple[Any, ...]) -> Array:
    return as_numbers(args[0], "The first argument")


def _affine(call: _Call, partitions: Partitions, options: Mapping[str, Any]) -> State:
    near = np.median(_first((options["x"],)), axis=0)

    def sums(own: tuple[tuple[Any, ...], Array]) -> tuple[float, Array, Array]:
        x, counts = _first(own[0]) - near, own[1]
        return counts.sum(), counts @ x, counts @ x**2

    count, first, second = partitions.through(call)(sums)
    origin = near + first / count if options.get("center", True) else 0.0
    spread = np.sqrt((second - first**2 / count) / (count - options.get("ddof", 0)))
    return State(
        "affine", {"origin": np.asarray(origin), "spread": np.asarray(spread if options.get("rescale", True) else 1.0)}
    )


def _with_knots(state: State, call: _Call, partitions: Partitions, options: Mapping[str, Any]) -> State:
    """At quantiles of the rows for bs(), and of the distinct values within the bounds for cr() and cc()."""
    settings, guide = dict(state.settings), _first((options["x"],)).ravel()
    bounds = {name: options.get(name) for name in ("lower_bound", "upper_bound")}
    low, high = (end if given is None else given for end, given in zip((-np.inf, np.inf), bounds.values(), strict=True))

    def weighted(part: Sample) -> tuple[Array, Array]:
        args, counts = call(part)
        return _first(args).ravel(), counts

    def inside(part: Sample) -> tuple[Array, Array]:
        x, counts = weighted(part)
        return x[kept := (low <= x) & (x <= high)], counts[kept]

    def once_each(function: Callable[[Array, Array], Any]) -> Any:
        return partitions.distinct(inside, guide)(lambda x, _: function(x, np.ones(len(x))))

    count = len(settings["knots"]) if options.get("knots") is None else 0
    total = once_each if count and state.kind != "bs" else partitions.weighted(weighted)
    found = percentiles(total, guide, np.linspace(0, 1, count + 2))
    settings.update({name: float(found[i]) for i, name in zip((0, -1), bounds, strict=True) if bounds[name] is None})
    return replace(state, settings={**settings, "knots": found[1:-1]} if count else settings)

"""Quantiles of a variable and averages of predictions over all the rows of a partitioned fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._data.columns import as_numbers
from .._fit.fit import Fit
from .._maths.linearised import Linearised
from .._maths.ranks import values_at
from .._rows import variables
from .._rows.partitions import partitions_of, summed
from .._rows.sample import Sample
from .._rows.ties import Indicator
from .._types import Array
from .._warnings import collecting
from . import delta
from .questions import ask


class Asked(NamedTuple):
    """A question about the fitted rows, which each part asks of its own."""

    which: str
    options: Mapping[str, Any]  # as the user gave them
    indicators: Mapping[str, Indicator]
    sources: Mapping[str, str]


def fitted_quantiles(fit: Fit, name: str, probabilities: Sequence[float]) -> Array:
    """As `weighted_quantiles` of the fitted rows."""

    def values(part: Sample) -> tuple[Array, Array]:
        return as_numbers(part.variables[name], name), np.ones(len(part.y)) if part.weights is None else part.weights

    def found() -> Array:
        total, guide = partitions_of(fit).weighted(values), values(fit.sample.stand_in)[0]
        shares = np.multiply.outer([1 - 1e-10, 1 + 1e-10], probabilities)
        return values_at(total, guide, lambda weight: shares * weight).mean(axis=0)

    return fit.remembered(("quantiles", name, *probabilities), found)


def averages(fit: Fit, asked: Asked, settings: Sequence[Mapping[str, Any]]) -> tuple[list[Linearised], bool]:
    """The average prediction under each setting of some variables, in one pass; and whether one row makes most of
    any change from the first.
    """
    weight, sums, sizes, largest = _sums(fit, asked, settings)
    lopsided = False
    for size, own in zip(sizes, np.transpose(largest, (1, 0, 2)), strict=True):
        most, share = own[own[:, 0].argmax()]
        weights = np.array([share, max(weight - share, 1e-300)])
        lopsided |= delta.rests_on_one_row(np.array([most, size - most]) / weights, np.zeros(2), weights)
    return [Linearised(own[:1], own[1:, None]) for own in sums / weight], lopsided


@summed
def _sums(fit: Fit, asked: Asked, settings: Sequence[Mapping[str, Any]]) -> tuple[float, Array, Array, list[Array]]:
    with collecting():  # it was asked of the stand-ins first
        which, rows, options = ask(fit, None, asked.which, asked.options, errors=True)
    rows = replace(rows, indicators=asked.indicators, sources=asked.sources)
    weights = np.ones(len(rows.index)) if fit.sample.weights is None else fit.sample.weights
    sums, sizes, largest, base = [], [], [], None
    for setting in settings:
        # A part may lack a level that is only compared with text in the formula.
        known = {name: value for name, value in setting.items() if variables.labelling_factor(rows.specification, name)}
        place = variables.setting(rows, known).changed(
            **{name: setting[name] for name in setting.keys() - known.keys()}
        )
        found = delta.linearise(fit, which, place, **options)
        base = found.value if base is None else base
        with np.errstate(invalid="ignore"):
            sums.append(np.append(found.value @ weights, found.summed_gradient(weights)))
            parts = np.where(np.isclose(found.value, base, 1e-9, 0.0), 0.0, np.abs(found.value - base) * weights)
        sizes.append(parts.sum())
        largest.append((parts.max(), weights[parts.argmax()]))
    return float(weights.sum()), np.array(sums), np.array(sizes), [np.array(largest)]

"""The weighted sum of a change in the prediction over many rows, with its gradient."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._fit.fit import Fit
from .._formula.design import Columns
from .._maths.linearised import Linearised
from .._progress import pulse
from .._rows import variables
from .._rows.rows import Rows
from .._types import Array
from .._warnings import collecting
from . import delta
from .predictors import extras, linearise_predictors

_BLOCK = 50_000  # rows whose gradients are held at once


class _End(NamedTuple):
    values: Array  # in each row
    gradient: Array  # of their weighted sum


class _Reference(NamedTuple):
    """The predictors at a factor's reference level."""

    eta: list[Array]
    jacobians: list[Array]
    steps: list[Array]
    row: slice  # one in which they are small, so that a difference keeps its digits


class Totals:
    """Sums changes in the prediction `which`, or if `logged` in the logarithm of its size."""

    def __init__(self, fit: Fit, which: str, logged: bool, options: Mapping[str, Any]) -> None:
        self._fit, self._which, self._logged, self._options = fit, which, logged, options
        self._known: tuple[Rows, _End, _Reference | None] | None = None  # a factor's levels share their low end

    def change(self, variable: str, low: Rows, high: Rows, weights: Array) -> Linearised:
        """From the rows `low` to the rows `high`, which differ in one variable."""
        pulse()
        if self._known is None or self._known[0] is not low:
            reference = self._reference(low) if self._only_shifts(variable, low) else None
            self._known = low, self._end(low, weights, reference), reference
        first, last = self._known[1], self._end(high, weights, self._known[2])
        with np.errstate(all="ignore"):
            return Linearised((last.values - first.values)[None] @ weights, (last.gradient - first.gradient)[:, None])

    def _end(self, rows: Rows, weights: Array, reference: _Reference | None) -> _End:
        if reference is not None:
            return self._shifted(rows, weights, reference)
        if len(weights) > 2 * _BLOCK and not self._fit.structure.n_absorbed:  # whose effects need a solve for each sum
            with collecting() as raised:
                fresh = replace(rows, warned=set(rows.warned))
                blocks = (slice(start, start + _BLOCK) for start in range(0, len(weights), _BLOCK))
                values, gradients = zip(
                    *(self._at_once(_view(fresh, own), weights[own]) for own in blocks), strict=True
                )
            if not raised:  # or else a warning must count all the rows
                with np.errstate(all="ignore"):
                    return _End(np.concatenate(values), np.sum(gradients, axis=0))
        return self._at_once(rows, weights)

    def _at_once(self, rows: Rows, weights: Array) -> _End:
        pulse()
        found = delta.linearise(self._fit, self._which, rows, **self._options)
        with np.errstate(all="ignore"):
            values, weights = self._on_scale(found.value, weights)
            return _End(values, found.summed_gradient(weights))

    def _on_scale(self, values: Array, weights: Array) -> tuple[Array, Array]:
        """The values to sum, and the weights of the predictions' own gradients."""
        return (np.log(np.abs(values)), weights / values) if self._logged else (values, weights)

    def _only_shifts(self, name: str, rows: Rows) -> bool:
        """Whether a change of the variable's level moves the predictors by as much in every row."""
        fit, specification, eta = self._fit, rows.specification, np.zeros(len(rows.index))
        if rows.known_columns is not None or variables.labelling_factor(specification, name) is None:
            return False
        followed = [tie.argument.variables for tie in rows.indicators.values()] + [tuple(rows.sources.values())]
        return (
            variables.stands_alone(specification, name)
            and not any(name in own for own in followed)
            and not fit.structure.n_absorbed
            and fit.family.latent(fit, rows, self._options) is None
            and fit.family.adjusted(fit, self._which, rows, eta, None)[0] is eta
        )

    def _reference(self, rows: Rows) -> _Reference:
        eta, jacobians = linearise_predictors(self._fit, self._which, rows)
        row = int(np.nan_to_num(np.abs(eta).sum(axis=0), nan=np.inf).argmin())
        return _Reference(eta, jacobians, delta.steps(self._fit, eta, jacobians), slice(row, row + 1))

    def _shifted(self, rows: Rows, weights: Array, reference: _Reference) -> _End:
        """One row shows how far this level's predictors and Jacobians are from the reference's."""
        fit, row = self._fit, reference.row
        own, jacobians = linearise_predictors(fit, self._which, _view(rows, row))
        with np.errstate(all="ignore"):
            eta = [base + (moved - base[row]) for base, moved in zip(reference.eta, own, strict=True)]
        found = delta.slopes(fit, self._which, rows, eta, reference.steps, extras(fit), self._options)
        with np.errstate(all="ignore"):
            values, weights = self._on_scale(found.value, weights)
            parts = [
                base @ (slope * weights) + (moved - base[:, row])[:, 0] * (slope @ weights)
                for base, moved, slope in zip(reference.jacobians, jacobians, found.in_predictors, strict=True)
            ]
            gradient = np.concatenate((*parts, found.in_extras @ weights))
        return _End(values, gradient * np.nan if np.isinf(found.value).any() else gradient)


def _view(rows: Rows, part: slice) -> Rows:
    """As `Rows.take`, but with nothing copied."""

    def cut(group: Mapping[str, Any]) -> dict[str, Any]:
        return {name: None if own is None else getattr(own, "iloc", own)[part] for name, own in group.items()}

    known = rows.known_columns and tuple(
        Columns(linear[:, part], cut(x), {label: None if m is None else m[:, part] for label, m in multipliers.items()})
        for linear, x, multipliers in rows.known_columns
    )
    index = rows.index[part]
    whole = replace(rows, all_index=index, positions=None, index=index, known_columns=known)
    return replace(whole, variables=cut(rows.variables), arguments=cut(rows.arguments))

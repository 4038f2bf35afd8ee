"""Each group's predicted effects, what they add to any rows, and how wrong they may be."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from ..._fit.fit import Fit, lasting
from ..._layout.variances import VarianceMap
from ..._maths.linearised import Latent
from ..._prediction.delta import probing
from ..._rows.rows import Rows
from ..._types import Array
from ..._warnings import listed
from .columns import RandomColumns
from .effects import Effects
from .grouped import Grouped, Posterior

_STEP = 1e-5
_Value = TypeVar("_Value")


def variance_map(fit: Fit) -> VarianceMap:
    assert fit.structure.variances is not None
    return fit.structure.variances


def grouped(fit: Fit) -> Grouped:
    fit.sample_for("This")
    assert isinstance(fit.objective.likelihood, Grouped)
    return fit.objective.likelihood


def _posterior(fit: Fit, theta: Array) -> Posterior:
    with np.errstate(all="ignore"):
        return grouped(fit).posterior(fit.objective.eta(theta)[0], fit.structure.extra(theta))


@lasting("group_modes")
def modes(fit: Fit) -> dict[str, Any]:
    """The groups' labels, and each standardised effect's key, kind and mode given the data."""
    effects = grouped(fit).effects
    labels = fit.sample.arguments["groups"].iloc[np.unique(effects.groups, return_index=True)[1]].tolist()
    return {"labels": labels, "keys": effects.keys, "kinds": effects.kinds, "values": _posterior(fit, fit.theta).modes}


@lasting("group_roots")
def roots(fit: Fit) -> dict[str, Array]:
    """The entries of a root of the effects' covariance, given the data and the estimates."""
    first, second = (
        np.concatenate([each.ravel() for each in side]) for side in zip(*grouped(fit).effects.pairs, strict=True)
    )
    values = np.concatenate([root.ravel() for root in _posterior(fit, fit.theta).roots])
    return {"rows": first, "columns": second, "values": values}


@lasting("group_gradient")
def gradient(fit: Fit) -> Array:
    """(theta, effects): how the modes follow the estimates."""
    steps = _STEP * fit.objective.unit
    ahead, behind = ([_posterior(fit, fit.theta + move).modes for move in np.diag(side * steps)] for side in (1, -1))
    return np.subtract(ahead, behind) / (2 * steps[:, None])


def root_matrix(fit: Fit) -> sparse.csr_array:
    own = roots(fit)
    return sparse.csr_array((own["values"], (own["rows"], own["columns"])))


def _kept_for_the_rows(compute: Callable[[Fit, Rows], _Value]) -> Callable[[Fit, Rows], _Value]:
    """The delta method asks about the same rows many times over."""

    def remembering(fit: Fit, rows: Rows) -> _Value:
        known: tuple[Rows, _Value] | None = fit.cache.get(compute)
        if known is None or known[0] is not rows:
            known = fit.cache[compute] = rows, compute(fit, rows)
        return known[1]

    return remembering


@_kept_for_the_rows
def _columns(fit: Fit, rows: Rows) -> RandomColumns:
    return RandomColumns.of(rows.specification, rows.variables, rows.index).standardised(variance_map(fit))


def variances_in(fit: Fit, rows: Rows, extra: Array) -> Array:
    """The rows' `RandomColumns.variances`, on the engine's scale."""
    return _columns(fit, rows).variances(*variance_map(fit).roots(extra))


class _Matched(NamedTuple):
    """The effects of some rows, among the fit's."""

    seen: sparse.csr_array  # (the fit's effects, rows): their columns
    effects: Effects
    unseen: Array  # the positions, among `effects`, of those that the fit lacks


@_kept_for_the_rows
def _matched(fit: Fit, rows: Rows) -> _Matched:
    known = modes(fit)
    groups = rows.arguments["sets"] if "sets" in rows.arguments else _group_codes(known["labels"], rows)
    effects = Effects.of(_columns(fit, rows), groups, rows.variables, rows.index)
    places = np.minimum(np.searchsorted(known["keys"], effects.keys), len(known["keys"]) - 1)
    found = known["keys"][places] == effects.keys
    picking = sparse.csr_array((found * 1.0, (places, np.arange(len(places)))), (len(known["keys"]), len(places)))
    if not probing.get() and (inner := ~found & (effects.owners < len(known["labels"]))).any():
        rows.warn_once(
            "unseen levels",
            f"The rows have {inner.sum()} levels of a variance component that the fit did not see in their group. "
            "They are predicted as that group's average.",
        )
    return _Matched(picking @ effects.columns, effects, np.flatnonzero(~found))


def _group_codes(labels: list[Any], rows: Rows) -> Array:
    """Those of the fit, and then further ones for new groups."""
    if "groups" not in rows.arguments:
        column = rows.specification.argument_columns["groups"]
        source = "groups=" if column is None else f"a column {column!r}, or groups="
        raise ValueError(f"level='group' needs each new row's group. Give it as {source}.")
    codes, given = pd.factorize(rows.arguments["groups"])
    numbers = {label: i for i, label in enumerate(labels)}
    unseen = [label for label in given.tolist() if label not in numbers]
    if unseen and not probing.get():
        rows.warn_once(
            "unseen groups",
            f"The fit has not seen the groups {listed(map(repr, unseen), 5)}, so they are predicted at the population "
            f"level. Its own groups have labels such as {listed(map(repr, labels), 3)}",
        )
    numbers.update({label: i for i, label in enumerate(unseen, len(labels))})
    return np.array([numbers[label] for label in given.tolist()], np.intp)[codes]


def shifts(fit: Fit, rows: Rows) -> Array:
    """What the predicted effects add to the predictor. An unseen one is 0."""
    return modes(fit)["values"] @ _matched(fit, rows).seen if len(rows.index) else np.zeros(0)


def errors(fit: Fit, rows: Rows) -> Latent | None:
    return Latent(gradient(fit) @ _matched(fit, rows).seen, loadings(fit, rows)) if len(rows.index) else None


def loadings(fit: Fit, rows: Rows) -> sparse.csc_array:
    """The errors of the fit's effects. Then, for each group and kind, the whole of any effect that is unseen."""
    (seen, effects, unseen), count = _matched(fit, rows), len(modes(fit)["labels"])
    factor, spreads = variance_map(fit).roots(fit.structure.extra(fit.theta))
    prior, k = linalg.block_diag(factor, np.diag(spreads))[effects.kinds[unseen]], effects.n_kinds
    where = (effects.owners[unseen, None] * k + np.arange(k)).ravel(), np.repeat(unseen, k)
    whole = sparse.csr_array((prior.ravel(), where), (max(count, len(effects.counts)) * k, len(effects.owners)))
    return sparse.csc_array(sparse.vstack((root_matrix(fit).T @ seen, whole @ effects.columns)))


def error_variances(fit: Fit, rows: Rows) -> Array:
    """Of the rows' `shifts`, if the estimates were exact."""
    return np.ravel((loadings(fit, rows) ** 2).sum(axis=0)) if len(rows.index) else np.zeros(0)

"""Whether the data identify a change in one variable, and whether the model is defined there."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from .._fit.fit import Fit
from .._formula.design import Columns
from .._inference.submodels import formula_terms, terms_of
from .._layout.layout import Layout, Role
from .._maths.rank import combination, conditioning
from .._rows.rows import Rows
from .._rows.ties import indicators, separated_by_zero
from .._types import Array
from .._warnings import InferenceWarning, warn


def moves_rows_alike(fit: Fit, name: str, which: str) -> bool:
    """Whether a change in the variable changes this prediction by the same amount in every row."""
    structure, terms = fit.structure, formula_terms(fit)
    untransformed = structure.response is not None and structure.specification.response.transform.is_identity
    if structure.omitted or structure.variances is not None or structure.n_absorbed:
        return False
    is_linear = which == "linear" or (which == "median" and untransformed)
    return is_linear and all(terms[term].variables == {name} for term in terms_of(fit, name))


class Identification:
    """Judges contrasts one by one, and then warns once of each kind of trouble."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self._structure = fit, fit.structure
        self._strata = fit.objective.likelihood.constant_within() if fit.has_data else None
        self._aliases: dict[tuple[int, int], Array] = {}
        self.absorbed: list[str] = []  # by the strata
        self.unknown: list[str] = []  # they move an omitted column
        self.shared: list[str] = []  # they move a column that stands for an omitted one too
        self.unchecked: list[str] = []  # the strata may absorb them, but the rows were removed

    def allows(self, name: str, label: str, low: Rows, high: Rows) -> bool:
        """Whether there is an estimate of the change, called `label`, that the variable makes between these rows."""
        if self.is_absorbed(name):
            self.absorbed.append(name)
            return False
        in_sets = {"strata", "groups"} & self._structure.specification.argument_columns.keys()
        if in_sets and not self._fit.has_data and self._structure.hides_intercept and not self._has_own_term(name):
            self.unchecked.append(name)
        if not self._structure.omitted:
            return True
        shared = False
        for k, (layout, *ends) in enumerate(zip(self._structure.layouts, low.columns(), high.columns(), strict=True)):
            for j, ((first, kept, stored), (last, _, _)) in enumerate(
                zip(*(_blocks(layout, end) for end in ends), strict=True)
            ):
                aliases, change = self._alias(k, j, kept, stored).T, last - first
                size = 1e-6 * np.abs(change) + 1e-12 * np.abs(first)
                broken = np.abs(change[~kept] - aliases @ change[kept]) > size[~kept] + np.abs(aliases) @ size[kept]
                if broken.any() and (np.abs(change[~kept]) > size[~kept])[broken.any(axis=1)].any():
                    self.unknown.append(label)
                    return False
                shared |= bool(broken.any())
        if shared:
            self.shared.append(label)
        return True

    @property
    def sets(self) -> str:
        """What a message calls one of the sets of rows that absorb a constant."""
        absorbed = self._structure.specification.absorbed
        return f"level of {' or '.join(absorbed)}" if absorbed else "stratum or matched set"

    def is_absorbed(self, name: str) -> bool:
        """Whether the variable is constant within each stratum or matched set."""
        if name in self._structure.specification.absorbed:
            return True
        if self._strata is None:
            named = self._structure.specification.argument_columns
            return self._structure.hides_intercept and name in (named.get("strata"), named.get("groups"))
        return self._strata.holds(pd.factorize(self._fit.sample.variables[name], use_na_sentinel=False)[0])

    def _has_own_term(self, name: str) -> bool:
        """Such a term would have been omitted if the strata absorbed the variable."""
        design = self._structure.layouts[0].design
        expressions = dict(zip((*design.factors, *design.curves), design.expressions, strict=True))
        return any(b.term in expressions and expressions[b.term].variables == (name,) for b in design.blocks)

    def report(self) -> None:
        omitted = ", ".join(self._structure.omitted[:5])
        for labels, message in (
            (
                self.absorbed,
                f"is NaN: the variable is constant within each {self.sets}, which absorbs its effect. "
                "Compare another variable's effect at its values, with atexog=.",
            ),
            (
                self.unknown,
                f"is NaN: it depends on omitted columns ({omitted}), so the data do not identify it. Drop the "
                "redundant term, merge levels, or keep to combinations that occur, with atexog= or new=.",
            ),
            (
                self.unchecked,
                "means nothing if the variable is constant within each stratum or matched set, which cannot be checked "
                "without the data. Save with remove_data=False.",
            ),
            (
                self.shared,
                f"includes that of omitted columns ({omitted}), which the data cannot tell from it. Drop the "
                "redundant term.",
            ),
        ):
            if labels:
                warn(f"The effect of {', '.join(list(dict.fromkeys(labels))[:8])} {message}", InferenceWarning)

    def _alias(self, k: int, j: int, kept: Array, stored: Array | None) -> Array:
        """The omitted columns of a block as sums of its kept ones, but for a constant in each stratum."""
        if (k, j) not in self._aliases:
            if stored is None and self._strata is not None:
                matrix = list(_blocks(self._structure.layouts[k], self._fit.sample.columns[k]))[j][0]
                within = self._strata.within(matrix)
                varies = np.count_nonzero(within, axis=1) > 0
                basis = within[kept & varies]
                if (found := combination(basis, conditioning(basis), within[~kept])) is not None:
                    stored = np.zeros((kept.sum(), (~kept).sum()))
                    stored[varies[kept]] = found
            self._aliases[k, j] = np.zeros((kept.sum(), (~kept).sum())) if stored is None else stored
        return self._aliases[k, j]


def _blocks(layout: Layout, columns: Columns) -> Iterator[tuple[Array, Array, Array | None]]:
    """The columns, which are kept, and any aliases: of the linear part and of each term, where some are omitted."""
    if not layout.kept.all():
        yield layout.candidates(columns), layout.kept, layout.aliases
    for term in (term for term in layout.summands if term.role is Role.ESTIMATED):
        multipliers = term.multipliers(columns)
        count = 1 if multipliers is None else len(multipliers)
        if len(term.kept) < count:
            # Any curve that rises will do.
            rising = [np.arcsinh(f.curve.standardise(columns.x[f.label])) + np.pi for f in term.shaped]
            curve = np.prod(rising, axis=0)[None]
            yield curve if multipliers is None else curve * multipliers, np.isin(range(count), term.kept), term.aliases


@contextmanager
def blaming(fit: Fit, rows: Rows, names: Collection[str], cause: str, remedy: str) -> Iterator[None]:
    """If the values that `cause` gave these variables are outside the model's domain, say so, and blame no row."""
    try:
        yield
    except ValueError:
        if problem := _outside(fit, rows, set(names)):
            raise ValueError(f"{cause} is outside the model's domain: {problem}. {remedy}") from None
        raise


def _outside(fit: Fit, rows: Rows, names: set[str]) -> str | None:
    with np.errstate(all="ignore"):
        for layout in fit.structure.layouts:
            for term in layout.terms:
                expression = layout.design.curves[term.label].expression
                if names.intersection(expression.variables):
                    x = expression.evaluate(rows.variables, numeric=True)
                    if not np.all(np.isfinite(x) & term.curve.allows(x)):
                        return term.curve.domain
            for factor in layout.design.factors.values():
                varied = factor.levels is None and names.intersection(factor.expression.variables)
                if varied and not np.isfinite(factor.expression.evaluate(rows.variables, numeric=True)).all():
                    return f"{factor.expression.code} is not finite there"
    for argument in ("exposure", "weights"):
        if rows.sources.get(argument) in names and rows.arguments[argument].min() <= 0:
            return f"{rows.sources[argument]} is also the {argument}, which must be positive"
    return None


def warn_of_held_indicators(fit: Fit, name: str, values: Any = None) -> None:
    """For a variable that is about to be varied: where something that goes with it cannot be moved."""
    if fit.has_data:
        following, separated = indicators(fit.sample), list(separated_by_zero(fit.sample))
        if values is not None and any(argument.code == name for _, argument, *_ in separated) and min(values) > 0:
            return
        for other, argument, _, _ in separated:
            if name == other or (name in argument.variables and other not in following):
                warn(
                    f"In the fitted rows, {other} tells whether {argument.code} > 0. One of them is held here while "
                    f"the other moves, so a step across 0 describes rows that do not exist. Write that step as "
                    f"I({argument.code} > 0), and vary {argument.variables[0]}.",
                    InferenceWarning,
                )
        return
    for layout in fit.structure.layouts:
        used = {variable for factor in layout.design.factors.values() for variable in factor.expression.variables}
        for term in layout.terms:
            argument = layout.design.curves[term.label].expression
            may_have_one = term.absorbed is not None or not term.kept  # a fixed power keeps no record
            if term.curve.has_zeros and name in argument.variables and may_have_one and used and name not in used:
                warn(
                    f"Without the fitted rows, a column that marks {argument.code} > 0 cannot be found, so it does not "
                    f"move with {name}. If the model has one, write it as I({argument.code} > 0), or keep the data.",
                    InferenceWarning,
                )

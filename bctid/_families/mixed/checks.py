"""Whether the groups and their random effects can be estimated, and what to say about them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from ..._data.table import JOIN
from ..._fit.estimate import Estimate
from ..._fit.fit import Fit
from ..._fit.problem import Problem
from ..._maths.rank import independent
from ..._rows.sample import SLOPES, Sample
from ..._types import Array
from ..._warnings import DataWarning, Diagnostic, caution, note, warn
from .columns import RandomColumns, component_names, slope_names
from .effects import Effects
from .grouped import Grouped, transposed
from .predicted import modes
from .quadrature import MOST_EFFECTS, Integrated
from .report import group_name, parameter_names

_MOST_SLOPES, _MOST_IN_GROUP, _MOST_PAIRS = 10, 2000, 3e7
_FEW, _VERY_FEW = 30, 8  # groups, where nothing allows for their number
_ROUGH, _VERY_ROUGH = 1e-3, 0.1  # errors in the log-likelihood that draw a note, and a warning
_OFF, _FAR_OFF, _CHANCE = 0.1, 0.5, 1e-3  # shares of the effects' mean square that lie in their mean, and its p-value
_CROSSED = (
    "Crossed random effects are not available. Make the factor with more levels the groups, and enter the other as a "
    "fixed effect, as in + C(item)."
)


def require_estimable(sample: Sample, groups: Array, has_scatter: bool, is_integrated: bool) -> None:
    """`has_scatter` says that the rows have a variance of their own to estimate, or that they are binary."""
    specification = sample.specification
    if unsupported := [name for name in ("freq_weights", "prob_weights") if name in sample.arguments]:
        raise ValueError(
            f"A mixed model takes no {unsupported[0]}, since they could weight either rows or groups. Repeat the rows, "
            "or fit a model without random effects, with the groups as those of cov_type='cluster'."
        )
    _require_groups(sample, groups, has_scatter)
    columns, slopes = RandomColumns.of(specification, sample.variables, sample.index), slope_names(specification)
    if not columns.strands:
        raise ValueError("re_formula leaves no random effect. For a random intercept, leave it out.")
    most = MOST_EFFECTS if is_integrated else _MOST_SLOPES
    if len(slopes) > most:
        raise ValueError(_too_many(len(slopes), most, is_integrated))
    if slopes and not (kept := independent(columns.values[: len(slopes)])[0]).all():
        raise ValueError(f"In re_formula, {slopes[np.argmin(kept)]} is constant or repeats other columns. Take it out.")
    for kind, name in enumerate(component_names(specification), len(slopes)):
        _require_component(sample, name, columns.values[columns.kinds == kind].any())
    effects = Effects.of(columns.standardised(columns.measured()), groups, sample.variables, sample.index)
    largest, pairs = int(effects.counts.max()), float(effects.counts @ effects.counts)
    most = MOST_EFFECTS if is_integrated else min(_MOST_IN_GROUP, int(largest * np.sqrt(_MOST_PAIRS / pairs)))
    if largest > most:
        raise ValueError(_too_many(largest, most, is_integrated))
    _require_distinct(effects, parameter_names(specification), has_scatter)


def _require_groups(sample: Sample, groups: Array, has_scatter: bool) -> None:
    column = sample.specification.argument_columns["groups"]
    name = "groups" if column is None else f"groups ({column})"
    if column is not None and JOIN in column and column not in sample.variables:
        raise ValueError(_several_factors(sample, column.split(JOIN)))
    if groups.max() == 0:
        raise ValueError(
            f"{name} has only one group, so no variance between groups can be estimated. Check that column, or fit "
            f"a model without random effects. {_CROSSED if component_names(sample.specification) else ''}".strip()
        )
    if groups.max() + 1 == len(groups):
        cause = f"No group has two rows: {name} has a different label in each of the {len(groups)}."
        if has_scatter:
            raise ValueError(
                f"{cause} The groups' variance cannot be told from the rows' own. Check that column, or fit a model "
                "without random effects."
            )
        warn(f"{cause} The random effect then only measures overdispersion. Check that column.", DataWarning)
    linear = sample.columns[0].linear
    if len(linear) > groups.max() and "Intercept" in slope_names(sample.specification):
        levels = np.sqrt(2.0 + groups)  # any column that differs between all groups
        if not independent(np.vstack((linear, levels)))[0][-1]:
            raise ValueError(
                f"The formula's terms can give each level of {name} a mean of its own, which leaves nothing for a "
                "random intercept. Take the groups' factor, or some terms that are constant within groups, out of it."
            )


def _several_factors(sample: Sample, names: list[str]) -> str:
    codes = {name: pd.factorize(sample.table.column(name))[0] for name in names}
    outer, inner = sorted(names, key=lambda name: codes[name].max())[:2]
    call = f"groups={outer!r}, re_formula='1', vc_formula={{{inner!r}: '0 + C({inner})'}}"
    if len(set(zip(codes[outer].tolist(), codes[inner].tolist(), strict=True))) == codes[inner].max() + 1:
        return f"groups must be one factor. For {inner} nested in {outer}, pass {call} to mixedlm."
    return (
        f"groups must be one factor, and {outer} and {inner} are crossed. {_CROSSED} If they are nested, pass {call}."
    )


def _require_component(sample: Sample, name: str, varies: bool) -> None:
    design = sample.specification.random[name]
    if not varies:
        raise ValueError(f"The variance component {name!r} has no column that is not 0. Take it out of vc_formula.")
    if name in slope_names(sample.specification):
        raise ValueError(f"The variance component {name!r} has the name of an effect in re_formula. Give it another.")
    if (labels := list(design.factors)) and any(not block.factors for block in design.blocks):
        raise ValueError(
            f"The variance component {name!r} has an intercept beside {labels[0]}, which would share its variance. "
            f"Write '0 + {labels[0]}', and pass re_formula='1' for the groups' own intercept."
        )


def _too_many(count: int, most: int, is_integrated: bool) -> str:
    reason = "a censored or discrete response can have" if is_integrated else "these groups can have"
    return (
        f"There are too many random effects: {count} in one group, where {reason} {most}. Use fewer slopes or "
        "components, or make the outer factor a fixed effect and the inner one the groups."
    )


def _require_distinct(effects: Effects, names: list[str], has_scatter: bool) -> None:
    """Each variance adds a matrix to the rows' covariance, and the rows' own adds I. These must be independent."""
    products = np.zeros((len(names) + 1,) * 2)
    for batch, gram in zip(effects.batches, effects.grams, strict=True):
        added = gram @ (batch.patterns + transposed(batch.patterns))
        products[1:, 1:] += np.einsum("kgij,lgji->kl", added, added, optimize=True)
        products[1:, 0] += np.einsum("kgii->k", added)
    products[0], products[0, 0] = products[:, 0], len(effects.groups)
    size = np.sqrt(products.diagonal())
    for k in range(1, len(products)):
        own = slice(0 if has_scatter else 1, k + 1)
        if not size[k] or np.linalg.eigvalsh(products[own, own] / size[own] / size[own, None])[0] < 1e-9:
            is_component = k > effects.n_slopes * (effects.n_slopes + 1) // 2
            crossed = f" A factor that is crossed with the groups has this problem. {_CROSSED}" if is_component else ""
            raise ValueError(
                f"There are too many random effects for these groups: {names[k - 1]} cannot be told from the other "
                "variances or the rows' own. A slope needs a variable that changes within groups, and groups with more "
                f"rows than effects. Take one out.{crossed}"
            )


def review(problem: Problem, estimate: Estimate) -> Iterator[Diagnostic]:
    likelihood, specification = problem.objective.likelihood, problem.structure.specification
    assert isinstance(likelihood, Grouped)
    groups, count = group_name(specification), len(likelihood.sizes)
    if isinstance(likelihood, Integrated) and estimate.converged:
        problem.objective.evaluate(estimate.theta, shapes=False)  # which measures the noise
        if likelihood.noise > _ROUGH:
            yield caution(
                "rough_quadrature",
                f"The log-likelihood may be off by up to {likelihood.noise:.2g}, even with the finest quadrature. "
                "The groups differ greatly, and many have only censored or equal responses. Use fewer random effects.",
                likelihood.noise > _VERY_ROUGH,
            )
        if count < _FEW:
            yield caution(
                "few_groups",
                f"With only {count} groups, maximum likelihood tends to underestimate their variance. The limits of "
                "whatever differs only between groups, and of the variances, are then too narrow.",
                count < _VERY_FEW and not likelihood.variances.relative,
            )
    if (sides := likelihood.given.open_sides()) is not None:
        yield from _one_sided(likelihood, sides, groups, specification.response.censored)
    if SLOPES not in specification.random:
        yield note(
            "no_random_intercept",
            f"With vc_formula, {groups} has no random intercept, as in statsmodels. re_formula='1' adds one.",
        )
    for name in _recurring(problem.sample, likelihood.effects):
        yield note(
            "nested_levels",
            f"The levels of the component {name!r} recur in several groups. They count as different levels in each, "
            f"nested in {groups} and not crossed with it.",
        )


def _one_sided(likelihood: Grouped, sides: Array, groups: str, censored: bool) -> Iterator[Diagnostic]:
    sizes, codes = likelihood.sizes, likelihood.effects.groups
    if (is_open := np.abs(np.bincount(codes, sides)) == sizes).any():
        rows = "only values that are censored on one side" if censored else "only zero counts or only one outcome"
        yield note(
            "one_sided_groups",
            f"There are {rows} in {is_open.sum()} of the {len(sizes)} groups of {groups}. Such a group is in the fit, "
            "but its own rows only bound its effects, so its predictions rest on their normal distribution.",
        )


def _recurring(sample: Sample, effects: Effects) -> Iterator[str]:
    for kind, name in enumerate(component_names(sample.specification), effects.n_slopes):
        cells = effects.cells[effects.kinds == kind]
        has_labels = any(factor.levels is not None for factor in sample.specification.random[name].factors.values())
        if has_labels and len(np.unique(cells)) < len(cells):
            yield name


def off_centre(fit: Fit) -> Iterator[Diagnostic]:
    """Effects with a common mean are standing in for a fixed term, and the likelihood may well peak that way."""
    known, specification = modes(fit), fit.structure.specification
    # The modes of skewed likelihoods need not average 0.
    least, names = _FAR_OFF if isinstance(fit.objective.likelihood, Integrated) else _OFF, []
    for kind, name in enumerate([*slope_names(specification), *component_names(specification)]):
        own = known["values"][known["kinds"] == kind]
        share = own.mean() ** 2 / np.mean(own**2) if own.any() else 0.0
        if share > least and special.betainc((len(own) - 1) / 2, 0.5, max(1 - share, 0.0)) < _CHANCE:  # a t test
            names.append(name)
    if names := [name for name in names if name != "Intercept"] or names:
        yield caution(
            "off_centre",
            f"The random effects for {' and '.join(names)} do not average 0: they share an effect that the fixed terms "
            "lack. Their variance is then too large, and the coefficients, powers, effects and predictions do not "
            "describe a typical group. Put their columns in the formula as well, even beside a bt() of the same "
            "variable, or take them out of the random effects.",
            True,
        )

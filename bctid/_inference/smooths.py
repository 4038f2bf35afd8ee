"""Whether smooths have any effect, and whether they bend. The p-values allow for the choice of their smoothness."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from .._engine.covariance import HETEROSKEDASTIC, CovarianceType, sandwich, sandwich_df
from .._engine.newton import Settings, climb
from .._engine.smoothing import EXACT, QuadraticModel
from .._fit.fit import Fit
from .._fit.problem import pose
from .._fit.solving import solve
from .._fit.units import Units
from .._layout.layout import Role
from .._layout.smooths import SmoothMap
from .._maths.linalg import solve_uphill
from .._maths.shrunken import tail_probability
from .._terms.smooth import AUTO, SmoothTerm
from .._types import Array
from .outcomes import UNSETTLED, Outcome, is_f, kept_outcome
from .scores import ALIASED
from .submodels import containing, is_settled, refit_without

_NOTHING_LEFT = 1e-9  # the share of an unpenalised column's information that the rest of the model leaves
_UNSEEN = 1e-13  # the same for a bend, of the first one's
_CLEAR = 1e-6  # a p-value that needs no second look
_LEADING = 3  # bends, whose robust variances matter most to a test


def curve_test(fit: Fit, name: str, straight: bool) -> Outcome | None:
    """Of one curve, against no effect or against a straight line."""
    smooth = fit.structure.smooths[name]
    test = partial(smooth_test, fit, smooth.positions, straight)
    return kept_outcome(fit, f"{'bends' if straight else 'effect'} of {name}", test)


def beside_smooths(fit: Fit, terms: list[str], absent: list[str], variable: str | None) -> Outcome:
    """Of terms that include smooths, or their levels, in the model that lacks the `absent` ones."""
    larger = refit_without(fit, absent, fit.covariance) if absent else fit
    tested = [p for p in larger.structure.parameters if p.term in terms]
    if powered := [label for p in tested for label, _ in p.factors if label in larger.structure.terms]:
        return Outcome(reason=f"A smooth and the power of {powered[0]} have no joint test. anova() tests each term.")
    positions, common = [p.position for p in tested], _common_curves(larger, terms, variable)
    outcome = smooth_test(larger, positions, common=common)
    if common or any(
        s.term not in terms and s.term in containing(larger, terms[0]) for s in larger.structure.smooths.values()
    ):
        return outcome  # no formula without these terms is the smaller model
    return outcome._replace(deviance=deviance_between(fit, larger, refit_without(larger, terms, CovarianceType())))


def _common_curves(fit: Fit, terms: list[str], variable: str | None) -> list[list[SmoothMap]]:
    """The curves that become one if a factor has no effect: those of s(x):g, where s(x) is not a term itself."""
    structure, found = fit.structure, []
    for layout, prefix in zip(structure.layouts, structure.prefixes, strict=True):
        design = layout.design
        for block in (block for block in design.blocks if prefix + block.term in terms):
            own = [smooth for smooth in structure.smooths.values() if smooth.term == prefix + block.term]
            full = [name for name, c in block.factors if c is not None and c.shape[0] == c.shape[1]]
            if not own or not any(variable in design.factors[name].expression.variables for name in full):
                continue
            if len(block.factors) > 1 or len({len(smooth.positions) for smooth in own}) > 1:
                raise ValueError(
                    f"Without {variable}, {own[0].term} leaves no common curve. Add {own[0].label} itself."
                )
            found.append(own)
    return found


def smooth_test(
    fit: Fit, positions: Collection[int] | Array, straight: bool = False, common: Sequence[list[SmoothMap]] = ()
) -> Outcome:
    """That these entries of theta are 0, but for a `straight` line in each curve, or a curve that is `common`.

    It is made at the fit, so it has no deviance. Its statistic is Wald's under the covariance of the limits.
    """
    if not fit.converged:  # a coefficient that runs away has no information left, and would pass for no effect
        return Outcome(reason=UNSETTLED)
    own, objective, dispersion = np.array(sorted(positions)), fit.objective, max(fit.estimate.dispersion, EXACT)
    smooths = {name: smooth for name, smooth in fit.structure.smooths.items() if smooth.positions[0] in own}
    lines = _lines(smooths.values(), own) if straight else _shared(common, own)
    levels = _constants(fit, own)
    scores, variance, sandwich_df_of, sizes = _scores(fit, own, np.hstack((lines, levels)))
    assert objective.penalty is not None

    # Each curve's bends are weighed alike, unless their penalties were given.
    weights, searched = objective.penalty[own], any(smooth.curve.term.df is None for smooth in smooths.values())
    bent, scale = weights > 0, sizes.copy()
    for smooth in smooths.values():
        where = np.isin(own, smooth.bends)
        scale[where] = sizes[where].max() if searched else weights[where]
    roots = np.diag(1 / np.sqrt(np.maximum(scale * dispersion, 1e-300)))
    plain = _whitened(roots[~bent], variance, _NOTHING_LEFT)[0]
    beyond = roots[bent] - roots[bent] @ variance @ plain.T @ plain
    bends, ratios = _whitened(beyond, variance, _UNSEEN * (sizes / scale)[bent].max(initial=0.0))
    if not len(plain) + len(bends):
        return Outcome(reason=ALIASED)

    df = fit.estimate.df_inference if fit.uses_f_tests or fit.covariance.groups else math.inf
    if sandwich_df_of is not None:
        if fit.covariance.groups and df <= len(plain) + len(bends[-_LEADING:]):
            return Outcome(reason="There are too few clusters for a robust test of a smooth.")
        # Satterthwaite's figure, since the factor of HC1 has covered the downward bias.
        df = min(df, 2 * sandwich_df_of(np.vstack((plain, bends[-_LEADING:]))))
    pvalue = tail_probability(plain @ scores, bends @ scores, ratios, searched, df)
    shrunken = sum(len(smooth.positions) - fit.problem.smoothness[name].edf for name, smooth in smooths.items())
    in_common = sum(
        np.mean([fit.problem.smoothness[n].edf for n, s in smooths.items() if s.term == each[0].term])
        for each in common
    )
    edf = max(len(own) - shrunken - levels.shape[1] - (lines.shape[1] if straight else in_common), 0.0)
    spread = beyond @ variance @ beyond.T + np.diag((weights / scale)[bent])
    statistic = float(((plain @ scores) ** 2).sum() + beyond @ scores @ solve_uphill(spread, beyond @ scores))
    if pvalue > _CLEAR and not (fit.robust or objective.likelihood.has_scale or common or levels.size):
        # Near separation the information at the fit is far too small. The test of all the columns is then the sharper.
        held = own[bent] if straight else own
        pvalue = float(np.fmin(pvalue, special.chdtrc(len(held), _penalised_deviance(fit, held, smooths.values()))))
    return Outcome(np.nan, edf, statistic / max(edf, 1.0) if is_f(fit) else statistic, pvalue)


def _penalised_deviance(fit: Fit, held: Array, smooths: Collection[SmoothMap]) -> float:
    """Of the fit with these entries of theta at 0, or NaN if that is not the hypothesis."""
    assert fit.objective.penalty is not None
    only_bends = bool((fit.objective.penalty[held] > 0).all())
    if (
        any(smooth.curve.power is not None for smooth in smooths)
        if only_bends
        else fit.structure.reporting.conditioning
    ):
        return np.nan
    box = fit.box.holding(held, 0.0)
    null = climb(fit.objective, fit.theta, box, Settings(maxiter=20, tol=1e-4, shortcut=0.02))
    return max(2 * (fit.solution.peak.value - null.value), 0.0) if null.converged else np.nan


def deviance_between(fit: Fit, larger: Fit, smaller: Fit) -> float:
    """Without the penalties, on the scale of `fit`."""
    high, low = (fit.height(each.problem.unpenalised(each.solution.peak)) for each in (larger, smaller))
    return max(2 * (high - low), 0.0) if is_settled(larger) and is_settled(smaller) else np.nan


def _lines(smooths: Collection[SmoothMap], own: Array) -> Array:
    """(own, curves): the coefficients that make each curve a straight line in its variable."""
    lines = np.zeros((len(own), len(smooths)))
    for j, smooth in enumerate(smooths):
        lines[np.searchsorted(own, smooth.positions), j] = smooth.curve.line()[-len(smooth.positions) :]
    return lines[:, lines.any(axis=0)]


def _shared(common: Sequence[list[SmoothMap]], own: Array) -> Array:
    """(own, columns): the coefficients that give each set of curves the same column."""
    columns = [np.isin(own, same) for curves in common for same in zip(*(s.positions for s in curves), strict=True)]
    return np.array(columns, float).reshape(len(columns), len(own)).T


def _constants(fit: Fit, own: Array) -> Array:
    """(own, predictors): any constant among the tested columns, as in 0 + g, which is not to be tested."""
    found = np.zeros((len(fit.theta), len(fit.structure.layouts)))
    for k, (layout, span) in enumerate(zip(fit.structure.layouts, fit.structure.spans, strict=True)):
        if layout.constant is not None:
            found[span.start : span.start + len(layout.constant), k] = layout.constant
    return found[own][:, found[own].any(axis=0)]


def _scores(fit: Fit, own: Array, allowed: Array) -> tuple[Array, Array, Callable[[Array], float] | None, Array]:
    """The scores of some coefficients at 0, beside all else and the `allowed` combinations of themselves.

    Then their variance, the degrees of freedom of any combinations of them if that is robust,
    and the information about each one alone.
    """
    objective, dispersion, axes = fit.objective, max(fit.estimate.dispersion, EXACT), _axes(fit, own)
    assert objective.penalty is not None
    expected = fit.family.uses_expected_information("nonrobust") and not objective.likelihood.observed_is_expected
    here = fit.remembered("evaluation", partial(objective.evaluate, fit.theta, expected=expected))
    model = QuadraticModel.at(objective, fit.problem.free, fit.theta, here).along(axes)
    information, scores, mapping = model.profiled(own, objective.penalty)
    rest = np.eye(len(own)) - information @ allowed @ solve_uphill(allowed.T @ information @ allowed, allowed.T)
    sizes, mapping = np.abs(model.information.diagonal()[own]), rest @ mapping @ axes.T
    if not fit.robust:
        return rest @ scores, rest @ information @ rest.T * dispersion, None, sizes
    others = np.where(np.isin(np.arange(objective.size), own), 0.0, objective.penalty)  # whose bias is noise here
    bias, kind = (mapping * others) @ mapping.T * dispersion, _kind(fit)
    if fit.is_partitioned:
        sums = Units(kind, _influence, fit, mapping, dispersion)
        return rest @ scores, sums.sandwich(fit.edf) + bias, lambda some: sums.df([some]), sizes
    influence = _influence(fit, mapping, dispersion)
    rows = kind, fit.family.sandwich_weights(fit.problem)[0], objective.likelihood.units
    return (
        rest @ scores,
        sandwich(influence, *rows, fit.edf) + bias,
        lambda some: sandwich_df(some @ influence, *rows),
        sizes,
    )


def _influence(fit: Fit, mapping: Array, dispersion: float) -> Array:
    probability = fit.family.sandwich_weights(fit.problem)[1]
    influence = mapping @ fit.objective.scores(fit.theta, dispersion) * dispersion
    return influence if probability is None else influence * probability


def _axes(fit: Fit, own: Array) -> Array:
    """(theta, theta): directions in which the `own` entries are the reported coefficients, despite any conditioning."""
    assert fit.objective.penalty is not None
    axes = np.eye(len(fit.theta))
    for span, matrix in fit.structure.reporting.conditioning:
        columns, tested = np.linalg.inv(matrix), np.isin(np.arange(span.start, span.stop), own)
        others = ~tested & (fit.objective.penalty[span] == 0)
        columns[:, others] = np.linalg.qr(columns[:, others])[0]
        columns[:, tested] -= columns[:, others] @ (columns[:, others].T @ columns[:, tested])
        axes[span, span] = columns
    return axes


def _kind(fit: Fit) -> CovarianceType:
    return replace(fit.covariance, name="HC1") if fit.covariance.name in HETEROSKEDASTIC else fit.covariance


def _whitened(combinations: Array, variance: Array, least: float) -> tuple[Array, Array]:
    """Independent combinations with a variance of 1, and the variances that they had, rising from `least`."""
    values, vectors = np.linalg.eigh(combinations @ variance @ combinations.T)
    seen = values > least
    return (vectors[:, seen] / np.sqrt(values[seen])).T @ combinations, values[seen]


def with_smooth(fit: Fit, k: int, label: str | None) -> Fit:
    """The fit in which a smooth takes the place of a power term of the k-th predictor."""
    layout, sample = fit.structure.layouts[k], fit.sample
    term = next((term for term in layout.terms if term.label == label and not term.is_smooth), None)
    if term is None or any(label in labels for labels in layout.design.products.values()):
        raise ValueError("smooth=True is for a variable in a bt() or expo() term that is in no product. Leave it out.")
    x, variable = sample.columns[k].x[term.label], term.curve.variable
    written = SmoothTerm(power=AUTO if x.min() >= 0 else None)
    curve = written.measure(f"s({variable})", variable, x, sample.index, sample.frequency)
    name = fit.structure.prefixes[k] + term.label
    problem = pose(fit.family, sample, {name: Role.FIXED}, fit.problem, {name: replace(curve, label=term.label)})
    return solve(problem, fit.covariance, fit.estimate.use_t)

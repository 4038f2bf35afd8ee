"""Whether a term, or all the terms of a variable, belong in the model."""

from __future__ import annotations

from collections.abc import Collection
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from .._engine.covariance import CovarianceType
from .._engine.scan import NEAR
from .._fit.fit import Fit
from .._fit.satterthwaite import Stratum
from .._fit.solving import finished
from .._maths import maxima
from .._progress import counted
from .._rows.partitions import on_part
from .._types import Array
from .bartlett import bartlett_factor
from .critical import stratum
from .outcomes import UNSETTLED, Outcome, is_f, kept_outcome, likelihood_ratio, reported
from .scores import ALIASED, AddedColumns
from .searched import best_inside, is_outside, search, vanishing
from .smooths import beside_smooths
from .submodels import containing, formula_terms, is_settled, n_parameters, refit_without, terms_of
from .untestable import sets_origin, untestable
from .wald import wald_statistic

_ROUNDING = 1e-3  # of a log-likelihood that a runaway has only approached
_BEYOND_DOUBT = 1e-290  # no search could make such a p-value differ from 0
_NOTABLE = 0.05
_EXTREME = (
    "leaves out the fitted power, which is so extreme that chance alone often gives its deviance. The statistic and "
    "P are those of the best milder power, and do not show that there is no effect. Test a smooth, s(), as well."
)


def anova(fit: Fit) -> pd.DataFrame:
    """Test each term by the likelihood ratio, beside all the terms that do not contain it (Type II).

    Every other power and lambda is estimated again in both models. Where a term takes its power with it, the p-value
    allows for the search for that power, so it is not the tail of `statistic` on `df`. That search leaves out
    powers so extreme that they describe a few rows at one end: if the fit has one, `statistic` is that of the best
    milder power. No test depends on the units of a variable.

    The statistic is F, on the full model's scale, where that is estimated by moments, and chi-square otherwise. In
    `ols` and `wls` with an estimated lambda, censoring or `sigma`, that is the deviance with Bartlett's correction for
    a small sample. In `mixedlm` it is the F that has this deviance on Satterthwaite's degrees of freedom. With a
    robust covariance the deviance is no valid test. The statistic is then a chi-square under that covariance: Wald's
    for an ordinary term, and the score statistic for a term with a power.

    Smooths keep their smoothness while other terms are tested. A smooth's own `df` is its `edf`, its `statistic` is
    Wald's, and its p-value allows for the choice of the smoothness. The g of ``s(x):g`` is tested beside those curves:
    it asks whether their averages over the fitted x differ.

    Returns
    -------
    pandas.DataFrame
        A row for each term: `deviance`, `df` (which counts any powers), `statistic` and `pvalue`. A term that cannot
        be tested has NaN, with a warning, and its reason in ``attrs["reasons"]``.
    """
    return reported(fit, "anova", {name: term_test(fit, name) for name in counted(formula_terms(fit), "test")})


def term_test(fit: Fit, name: str) -> Outcome | None:
    smooths = {smooth.term for smooth in fit.structure.smooths.values()}
    # The level of a centred curve has a meaning beside it, and without it would not be adjusted for its variable.
    return _kept_test(
        fit, [name], [other for other in containing(fit, name) if name in smooths or other not in smooths]
    )


def variable_test(fit: Fit, variable: str) -> Outcome | None:
    """Of all the variable's `effect_terms` together."""
    return _kept_test(fit, effect_terms(fit, variable), [], variable)


def effect_terms(fit: Fit, variable: str) -> list[str]:
    """The terms behind its effect. Those for the spread or the shape count only if it has no others."""
    terms = terms_of(fit, variable)
    return [name for name in terms if formula_terms(fit)[name].predictor == 0] or terms


def _kept_test(fit: Fit, terms: list[str], absent: list[str], variable: str | None = None) -> Outcome | None:
    smooths = (smooth.term for smooth in fit.structure.smooths.values())
    if any(term in terms or term in containing(fit, terms[0]) for term in smooths if terms and term not in absent):
        test = partial(beside_smooths, fit, terms, absent, variable)
    else:
        test = partial(_test, fit, terms, absent)
    return kept_outcome(fit, f"test of {terms} without {absent}", test)


def _test(fit: Fit, terms: list[str], absent: list[str]) -> Outcome:
    """The model that lacks the `absent` terms, against the one that lacks `terms` too."""
    if not is_settled(fit) and not is_outside(fit, fit.objective.powers):
        return Outcome(reason=UNSETTLED)
    larger = refit_without(fit, absent, fit.covariance) if absent else fit
    smaller = refit_without(larger, terms, CovarianceType())
    df, searched = n_parameters(larger) - n_parameters(smaller), vanishing(larger, smaller)
    if df < 1:
        return Outcome(reason=ALIASED)
    if label := sets_origin(larger, terms):
        return Outcome(df=df, reason=f"Without it, {label} is a logarithm whose step at 0 depends on the units.")
    if not is_settled(larger) and not is_outside(larger, searched.values()):
        return Outcome(df=df, reason=_failure(larger, absent))
    if not is_settled(smaller):
        return Outcome(df=df, reason=_failure(smaller, [*terms, *absent]))
    if strayed := _far_powers(larger, terms) - _far_powers(smaller, formula_terms(smaller)) - searched.keys():
        return Outcome(df=df, reason=f"With it, the power of {min(strayed)} fits a few rows. Fix that with power=.")
    high, low = larger.solution.peak.value, smaller.solution.peak.value
    if high < low:  # the smaller model is on a peak that the larger one passed over
        high, low = larger.solution.highest, smaller.solution.highest
    if fit.height(high) < fit.height(low) - _ROUNDING:
        return Outcome(df=df, reason="The model fits better without it, on another peak. Fix a power with power=.")
    size = _stratum(fit, larger, terms)
    compare = partial(likelihood_ratio, fit, smaller=low, df=df, size=size, spare=larger.df_resid - fit.df_resid)
    outcome = compare(high)
    if fit.robust:
        try:
            statistic, pvalue = _robust_test(fit, larger, smaller, terms, df)
        except ValueError as error:
            return outcome._replace(
                statistic=np.nan,
                pvalue=np.nan,
                reason=str(error) if smaller.converged else _failure(smaller, [*terms, *absent]),
            )
        return outcome._replace(statistic=statistic, pvalue=pvalue)
    if not searched:
        return outcome
    theta, value = best_inside(larger, searched.values())
    inside = compare(value)
    pvalue = _after_search(fit, larger, smaller, terms, theta, inside) if inside.pvalue > _BEYOND_DOUBT else 0.0
    looks_real = is_outside(larger, searched.values()) and outcome.pvalue < _NOTABLE <= pvalue
    return outcome._replace(statistic=inside.statistic, pvalue=pvalue, remark=_EXTREME if looks_real else "")


def _stratum(fit: Fit, larger: Fit, terms: Collection[str]) -> Stratum | None:
    """In the `larger` model. Beside an interaction, the fit's own coefficients are effects at a reference level."""
    if fit.estimate.satterthwaite is not None and larger is not fit:
        own = larger.remembered("finished", lambda: finished(larger))
        fit = fit if own.estimate.satterthwaite is None else own
    return stratum(fit, [p for p in fit.structure.parameters if p.term in terms and p.kind == "coefficient"])


def _far_powers(fit: Fit, terms: Collection[str]) -> set[str]:
    """The powers in these terms that describe only one end of the range. What they gain follows no known law."""
    known, curves = formula_terms(fit), fit.structure.terms
    labels = {label for name in terms for label in known[name].curves if label in curves}
    return {curves[label].power for label in labels if np.abs(fit.theta[curves[label].shapes]).max() > NEAR}


def _failure(refit: Fit, lacking: list[str]) -> str:
    assert refit.failure is not None
    return f"The model was refitted without {', '.join(lacking)}. {refit.failure.text}" if lacking else UNSETTLED


def _after_search(fit: Fit, larger: Fit, smaller: Fit, terms: Collection[str], theta: Array, outcome: Outcome) -> float:
    """The chance that the best of the powers would do as well, if none of them had any effect."""
    added, candidates = search(larger, smaller, terms, False)
    powers = sum(power.degree for power in vanishing(larger, smaller).values())
    # At any one power the test is a regular one, whose residuals have not paid for the power.
    if fit.problem.concentrates_scale:
        df = larger.df_resid + powers - len(fit.structure.extras)
        chi_square = df * np.expm1(outcome.deviance / fit.nobs)
    elif (size := _stratum(fit, larger, terms)) is not None:
        df = size.df + powers
        chi_square = df * np.expm1(outcome.deviance / size.rows)
    elif is_f(fit):
        df = fit.df_resid + powers
        chi_square = outcome.statistic * outcome.df * df / fit.df_resid
    else:
        df, chi_square = np.inf, outcome.statistic / bartlett_factor(_added_at(larger, smaller, terms, theta))
    covariance = added.covariance()
    if candidates.shape[1] == 1 and powers == 1:
        return maxima.tube_probability(chi_square, maxima.curve_length(covariance), df)
    bases = maxima.whiteners(covariance, candidates) @ maxima.square_root(covariance).T
    rank = maxima.ranks(bases).max()
    single = special.chdtrc(rank, chi_square) if df == np.inf else special.fdtrc(rank, df, chi_square / rank)
    return maxima.normal_probability(bases, float(single))


def _added_at(larger: Fit, smaller: Fit, terms: Collection[str], theta: Array) -> AddedColumns:
    """The terms' columns at the powers in theta."""
    objective, tested = larger.objective, np.zeros(len(theta), bool)
    tested[[p.position for p in larger.structure.parameters if p.term in terms and p.kind == "coefficient"]] = True

    def columns(rows: slice) -> list[Array]:
        jacobians = objective.linearise(theta, rows)[1]
        return [own[tested[span]] for own, span in zip(jacobians, objective.spans, strict=True)]

    return AddedColumns(smaller, columns, on_part(_added_at, larger, smaller, terms, theta))


def _robust_test(fit: Fit, larger: Fit, smaller: Fit, terms: Collection[str], df: int) -> tuple[float, float]:
    """Wald's test where it is sound, since it agrees with the limits, and otherwise the score test."""
    tested = np.array([parameter.term in terms for parameter in larger.structure.parameters])
    if larger.converged and tested.sum() == df and not (tested & untestable(larger)).any():
        statistic, rank = wald_statistic(larger.estimate.params[tested], larger.estimate.cov[tested][:, tested])
        if rank < df:
            raise ValueError(f"The robust covariance has rank {rank}, too few for a test of {df} columns.")
        return statistic, float(special.fdtrc(df, larger.estimate.df_inference, statistic / df))
    added, candidates = search(larger, smaller, terms, True)
    statistic, _, pvalue = added.robust_test(fit.covariance, candidates)
    return statistic, pvalue

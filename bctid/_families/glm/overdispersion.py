"""Counts that vary more than their family allows."""

from __future__ import annotations

from scipy import special
from statsmodels.genmod import families

from ..._fit.fit import Fit
from .means import LinkedMean

_TOO_WIDE, _BEYOND_CHANCE = 1.5, 1e-4


def is_overdispersed(chi_square: float, df: float) -> bool:
    return bool(chi_square > max(_TOO_WIDE * df, special.chdtri(df, _BEYOND_CHANCE)))


def overdispersion(family: LinkedMean, fit: Fit) -> list[str]:
    """The summary's caution, for a family whose scale is 1."""
    law, specification = family.distribution(fit), fit.structure.specification
    has_trials = len(specification.response.expressions) > 1 or "var_weights" in specification.argument_columns
    if fit.robust or not fit.converged or (isinstance(law, families.Binomial) and not has_trials):
        return []
    # Pearson's statistic alone is erratic where counts are rare.
    if not all(is_overdispersed(statistic(fit), fit.df_resid) for statistic in (family.deviance, family.pearson_chi2)):
        return []
    other = ", or negativebinomial" if isinstance(law, families.Poisson) else ""
    return [
        f"The counts vary {family.pearson_chi2(fit) / fit.df_resid:.3g} times as much as their family allows, so the "
        f"errors and p-values are too small. Use fit(scale='X2') or fit(cov_type='HC0'){other}."
    ]

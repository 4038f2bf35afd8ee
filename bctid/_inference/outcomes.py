"""The result of one test, which may be a reason why there is none, and tables of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._fit.fit import Fit
from .._fit.satterthwaite import Stratum
from .._fit.weak_limits import estimates_spread, sample_size
from .._warnings import ConvergenceWarning, InferenceWarning, collecting, warn

COLUMNS = ["deviance", "df", "statistic", "pvalue"]
UNSETTLED = "The fit did not converge."


class Outcome(NamedTuple):
    deviance: float = np.nan
    df: float = 0  # a whole number, but for a smooth
    statistic: float = np.nan
    pvalue: float = np.nan
    reason: str = ""  # why it has no p-value
    remark: str = ""  # what a reader must know about its p-value


def kept_outcome(fit: Fit, key: str, test: Callable[[], Outcome]) -> Outcome | None:
    """A test that is made once and outlives the rows. None if they were removed first."""
    if key not in fit.kept:
        if not fit.has_data:
            return None
        fit.kept[key] = tuple(_attempted(test))
    return Outcome(*fit.kept[key])


def _attempted(test: Callable[[], Outcome]) -> Outcome:
    try:
        with collecting(), np.errstate(all="ignore"):  # a refit would only repeat the fit's own warnings
            outcome = test()
    except Exception as error:  # a wrapped class can raise anything, and one test must not stop the others
        return Outcome(reason=str(error) or type(error).__name__)
    if np.isnan(outcome.pvalue) and not outcome.reason:
        return outcome._replace(reason="Its statistic is not finite. Use fewer terms.")
    deviance, df, statistic, pvalue, *texts = outcome
    return Outcome(float(deviance), int(df) if df == int(df) else float(df), float(statistic), float(pvalue), *texts)


def is_f(fit: Fit) -> bool:
    """Whether `statistic` is F, and not chi-square."""
    return (fit.uses_f_tests and not fit.robust) or fit.estimate.satterthwaite is not None


def likelihood_ratio(
    fit: Fit,
    larger: float,
    smaller: float,
    df: int,
    extends: bool = False,
    size: Stratum | None = None,
    spare: float = 0,
) -> Outcome:
    """The regular test between two of the engine's values. An F test takes its scale from the fit, less what the larger
    model explains of it if that model `extends` the fit. With random effects, `size` is the test's stratum. `spare`
    counts the fit's parameters that neither model has.
    """
    deviance = max(2 * (fit.height(larger) - fit.height(smaller)), 0.0)
    if size is not None:
        return Outcome(
            deviance, df, *size._replace(df=max(size.df - df, 1.0) if extends else size.df).test(deviance, df)
        )
    if not is_f(fit):
        statistic = deviance * _for_estimated_sigma(fit, df, spare - df if extends else spare)
        return Outcome(deviance, df, statistic, float(special.chdtrc(df, statistic)))
    df_resid, dispersion = fit.df_resid, fit.estimate.dispersion
    if extends:
        df_resid, dispersion = df_resid - df, dispersion * larger / smaller * df_resid / (df_resid - df)
    statistic = np.divide(max(2 * (larger - smaller), 0.0), dispersion * df)
    return Outcome(deviance, df, float(statistic), float(special.fdtrc(df, df_resid, statistic)))


def _for_estimated_sigma(fit: Fit, df: int, spare: float) -> float:
    """Bartlett's correction of a normal linear model of this size, whose deviance is far above chi-square if it has few
    rows for each parameter. The larger model has `spare` residual degrees of freedom more than the fit.
    """
    if fit.structure.response is None or not estimates_spread(fit.problem):
        return 1.0
    left = max(fit.nobs - sample_size(fit.problem, fit.estimate).parameters + spare, 1.0)
    return min((left + df / 2 - 1) / fit.nobs, 1.0)


def as_frame(outcomes: Mapping[str, Outcome]) -> pd.DataFrame:
    rows = [outcome[: len(COLUMNS)] for outcome in outcomes.values()]
    return with_whole_df(pd.DataFrame(rows, list(outcomes), COLUMNS, float))


def with_whole_df(table: pd.DataFrame) -> pd.DataFrame:
    return table if (table["df"] % 1).any() else table.astype({"df": int})


def reported(fit: Fit, method: str, outcomes: Mapping[str, Outcome | None]) -> pd.DataFrame:
    """The table that a user asked for. A row without a test warns, and has its reason in ``attrs["reasons"]``."""
    known = {name: outcome for name, outcome in outcomes.items() if outcome is not None}
    if len(known) < len(outcomes):
        raise ValueError(
            f"{method}() needs the data, which were removed. Call it before saving, or save with remove_data=False."
        )
    table = as_frame(known)
    table.attrs["reasons"] = {name: outcome.reason for name, outcome in known.items() if outcome.reason}
    for text in explanations(f"{method}() has no test of", table.attrs["reasons"]):
        warn(text, InferenceWarning if fit.converged else ConvergenceWarning)
    for text in remarks(known):
        warn(text, InferenceWarning)
    if not fit.converged and table["pvalue"].notna().any():
        warn(
            f"The fit did not converge, so {method}() uses the likelihood that it approached. Read its summary first.",
            ConvergenceWarning,
        )
    return table


def explanations(opening: str, reasons: Mapping[str, str]) -> list[str]:
    """A sentence for each distinct reason, which names all that it applies to."""
    return [
        f"{opening} {', '.join(name for name in reasons if reasons[name] == reason)}. {reason}"
        for reason in dict.fromkeys(reasons.values())
    ]


def remarks(outcomes: Mapping[str, Outcome]) -> list[str]:
    return [f"The test of {name} {outcome.remark}" for name, outcome in outcomes.items() if outcome.remark]

"""Estimates and effects from fits to multiply imputed data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..._fit.fit import Fit
from ..._inference.association import variable_test
from ..._inference.critical import check_alpha, parameter_df
from ..._inference.outcomes import Outcome
from ..._inference.submodels import terms_of
from ..._inference.untestable import of_smooths, untestable
from ..._maths.rubin import Pooled, combined_pvalue, pooled, wald_pvalue
from ..._prediction.effects import effect, modifiers, powers_of, scale_of
from ..._prediction.predictions import averaging_weights, get_prediction
from ..._prediction.profiled import is_poorly_determined
from ..._prediction.varied import usual_values
from ..._progress import watched
from ..._report.effect_table import NUMBERS, Contrasts, as_contrasts, compared_values, table_of_effects
from ..._rows import variables
from ..._rows.rows import Rows, fitted_rows
from ..._tables import Summary, TextTable, frame_table
from ..._types import Array
from ..._warnings import InferenceWarning, Severity, announce, collecting, listed, warn
from .alike import read_fits, unlike_parameters
from .predictions import PooledPredictionResults, complete_df

_Value = TypeVar("_Value")


def pool(fits: Any) -> PooledResults:
    """Combine fits of one model to multiply imputed data, by Rubin's rules with Barnard and Rubin's degrees of freedom.

    Parameters
    ----------
    fits : list of results, dict of results, or GroupResults
        A fit to each imputation. ``fit_groups(..., by="imputation")`` gives them from stacked data.

    Returns
    -------
    PooledResults

    Raises
    ------
    ValueError
        If a fit failed, or the fits differ in their model, terms, shifts or number of rows.
    """
    return PooledResults(read_fits(fits))


class PooledResults:
    """What `pool` returns. Every error includes the variance between the imputations.

    Attributes
    ----------
    params, bse, pvalues : pandas.Series
        A coefficient whose power, lambda or spline differs between the fits has no one meaning, and is NaN.
    df, fmi : pandas.Series
        Each parameter's degrees of freedom, and its fraction of missing information.
    """

    def __init__(self, fits: Sequence[Fit]) -> None:
        self._fits, self._unlike, first = list(fits), unlike_parameters(fits), fits[0]
        unlike = np.any([np.zeros(len(first.names), bool), *self._unlike.values()], axis=0)
        params, errors = np.where(
            unlike, np.nan, np.swapaxes([(f.estimate.params, f.estimate.errors) for f in fits], 0, 1)
        )
        self._pooled = pooled(params, errors, np.array([parameter_df(fit) for fit in fits]).mean(axis=0))
        self.params, self.bse, self.df, self.fmi = (
            pd.Series(values, first.names, copy=True) for values in self._pooled
        )
        self.pvalues = pd.Series(self._pooled.pvalues, first.names).mask(
            untestable(first) | first.structure.is_variance
        )

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald limits of the parameters, in the columns 0 and 1."""
        return pd.DataFrame(self._pooled.limits(check_alpha(alpha)).T, self.params.index)

    @watched
    def effect(
        self, variable: str, at: Any = None, ref: Any = None, alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        """`PowerResults.effect` in each fit, pooled. A ratio is pooled as its logarithm.

        Every fit compares the same values. By default they are percentiles of all the imputations together. The other
        arguments are those of one fit's `effect`, but the limits are always Wald's.
        """
        first, alpha = self._fits[0], check_alpha(alpha)
        name = variables.resolve(first.structure.specification, variable)
        if options.pop("limits", "auto") not in ("auto", "wald"):
            raise ValueError("Rubin's rules give only Wald limits. Leave limits= out.")
        self._require_one_scale(options.get("which"))
        if self._has_data and options.get("new") is None:
            at, ref = usual_values(*self._stacked(name), name, at, ref)
            by = modifiers(first, options.get("by"))
            options["by"] = {key: usual_values(*self._stacked(key), key, values, None)[0] for key, values in by.items()}
        tables = self._in_each(partial(effect, variable=name, at=at, ref=ref, limits="wald", **options))
        if not all(each.index.equals(tables[0].index) and each.attrs == tables[0].attrs for each in tables):
            raise ValueError(f"The fits would compare different values of {name}. Give at= and ref=.")
        if weak := sum(is_poorly_determined(fit, powers_of(fit, name)) for fit in self._fits):
            warn(
                f"The effect of {name} rests on a power or lambda that is poorly determined in {weak} of the "
                f"{len(tables)} fits, so its pooled limits may be too narrow. Fix it with power= or lmbda=.",
                InferenceWarning,
            )
        values, errors = np.swapaxes([(each["estimate"], each["se"]) for each in tables], 0, 1)
        is_ratio, df = scale_of(first, options.get("which")).is_ratio, self._df(name)
        found = pooled(np.log(values), errors / values, df) if is_ratio else pooled(values, errors, df)
        table = tables[0].copy()
        table[NUMBERS] = _shown(found, alpha, is_ratio)
        return table

    @watched
    def effect_table(self, at: Any = None, ref: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """`PowerResults.effect_table`, with pooled effects at common values.

        `pvalue` tests all of a variable's terms. It is the pooled Wald test where their coefficients have one meaning,
        and otherwise it combines the fits' own tests, which allow for the search for a power.
        """
        first = self._fits[0]

        def contrasts(name: str, at: Any, ref: Any) -> Contrasts:
            at, ref = compared_values(*self._stacked(name), name, at, ref)
            return as_contrasts(first, name, lambda: self.effect(name, at, ref, alpha))

        return table_of_effects(first, contrasts, self._test, at, ref)

    @watched
    def get_prediction(self, new: Any = None, which: str | None = None, **options: Any) -> PooledPredictionResults:
        """`PowerResults.get_prediction` in each fit, pooled. Without `new`, each fit predicts for its own rows,
        which must be in one order."""
        self._require_one_scale(which)
        each = self._in_each(partial(get_prediction, new=new, which=which, **options))
        return PooledPredictionResults(self._fits, each)

    @watched
    def summary(self, alpha: float = 0.05) -> Summary:
        """The pooled parameters and their fractions of missing information; and effects, if any has no meaning."""
        first, limits = self._fits[0], self.conf_int(alpha).mask(self.pvalues.isna() & ~self._is_variance, axis=0)
        ends = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        columns = {"coef": self.params, "std err": self.bse, "df": self.df.round(1), "P>|t|": self.pvalues}
        table = pd.DataFrame({**columns, ends[0]: limits[0], ends[1]: limits[1], "FMI": self.fmi.round(2)})
        table = table[~of_smooths(first.structure)]
        header = [
            ["Dep. Variable:", first.structure.specification.response.label, "No. Imputations:", f"{len(self._fits)}"],
            ["Model:", first.family.title, "No. Observations:", f"{first.nobs:.10g}"],
            ["Covariance Type:", first.covariance.name, "", ""],
        ]
        tables = [TextTable(header, "Pooled Regression Results", pairs=True), frame_table(table, "", missing="")]
        notes: list[str] = []
        if self._unlike and self._has_data:
            with collecting() as raised:
                effects = self.effect_table(alpha=alpha)
            shown = effects[["estimate", "lower", "upper", "pvalue"]].set_axis(
                [effects.attrs["scale"], *ends, "P-value"], axis=1
            )
            tables.append(
                frame_table(
                    pd.DataFrame(shown).set_axis([": ".join(each) for each in shown.index]), "Effects", missing=""
                )
            )
            notes += dict.fromkeys(each.text for each in raised)
        return Summary(tables, ["Notes:"] + [f"[{k}] {text}" for k, text in enumerate([*notes, *self._notes()], 1)])

    def __repr__(self) -> str:
        formula = self._fits[0].structure.specification.formula
        return f"<bctid pooled results: {formula!r}, {len(self._fits)} imputations; see summary()>"

    @property
    def _has_data(self) -> bool:
        return all(fit.has_data for fit in self._fits)

    @property
    def _is_variance(self) -> Array:
        return self._fits[0].structure.is_variance

    def _stacked(self, name: str) -> tuple[Rows, Array]:
        """Rows that hold one variable's values in all the imputations, and their weights."""
        each = [fitted_rows(fit.sample_for("A table of effects")) for fit in self._fits]
        variables.require_settable(each[0], name)
        weights = np.concatenate(
            [averaging_weights(fit, None, rows) for fit, rows in zip(self._fits, each, strict=True)]
        )
        return replace(each[0], variables={name: pd.concat([rows.variables[name] for rows in each])}), weights

    def _df(self, name: str) -> float:
        return min(complete_df(fit, table=not powers_of(fit, name)) for fit in self._fits)

    def _require_one_scale(self, which: str | None) -> None:
        if which in ("linear", "sigma") and "the response's scale" in self._unlike:
            raise ValueError(
                f"which={which!r} is on each fit's own transformed scale, so it cannot be pooled. Use the median, "
                "or fix lambda with lmbda=."
            )

    def _in_each(self, compute: Callable[[Fit], _Value]) -> list[_Value]:
        """A warning that many fits would raise is raised once."""
        with collecting() as raised:
            values = [compute(fit) for fit in self._fits]
        announce(dict.fromkeys(raised))
        return values

    def _test(self, name: str) -> Outcome | None:
        first = self._fits[0]
        terms = terms_of(first, name)
        tested = np.array([p.term in terms and p.kind == "coefficient" for p in first.structure.parameters])
        if tested.any() and self.pvalues[tested].notna().all():
            estimates = np.array([fit.estimate.params[tested] for fit in self._fits])
            covariances = np.array([fit.estimate.cov[tested][:, tested] for fit in self._fits])
            df = float(np.mean([np.broadcast_to(parameter_df(fit), tested.shape)[tested].min() for fit in self._fits]))
            return Outcome(df=int(tested.sum()), pvalue=wald_pvalue(estimates, covariances, df))
        tests = [variable_test(fit, name) for fit in self._fits]
        known = [each for each in tests if each is not None]
        if len(known) < len(tests):
            return None
        if reasons := [each.reason for each in known if each.reason]:
            return Outcome(reason=f"{len(reasons)} of the {len(tests)} fits have none. {reasons[0]}")
        df = float(np.mean([each.df for each in known]))
        return Outcome(df=df, pvalue=combined_pvalue([each.pvalue for each in known], df))

    def _notes(self) -> list[str]:
        first, notes = self._fits[0], []
        told, names = of_smooths(first.structure).copy(), first.names
        if first.structure.smooths:
            notes.append(
                f"A smooth is pooled by its effects, and not its coefficients: {listed(first.structure.smooths, 8)}."
            )
        if any(d.code == "selected" for fit in self._fits for d in fit.diagnostics):
            notes.append("select_terms chose the terms. The pooled limits ignore that choice, so they claim too much.")
        for code in dict.fromkeys(
            d.code for fit in self._fits for d in fit.diagnostics if d.severity is not Severity.NOTE
        ):
            own = [next((d for d in fit.diagnostics if d.code == code), None) for fit in self._fits]
            texts = [each.text for each in own if each is not None]
            notes.append(f"{len(texts)} of the {len(own)} fits warned, the first so: {texts[0]}")
        for reason, mask in self._unlike.items():
            if (mask := mask & ~told).any():
                notes.append(
                    f"These are not pooled, since {reason} differs between the fits: "
                    f"{listed(names[mask], 8)}. Use the effects."
                )
                told |= mask
        notes.append("FMI is the fraction of missing information.")
        if (most := self.fmi.max()) > 0.2 and len(self._fits) < 100 * most:
            notes[-1] += (
                f" It reaches {most:.2f}, so about {10 * int(10 * most + 1)} imputations would give steadier limits."
            )
        return notes


def _shown(found: Pooled, alpha: float, is_ratio: bool) -> Array:
    """(effects, 4): as `effect` has them."""
    table = np.column_stack((found.estimate, found.se, found.limits(alpha).T))
    if is_ratio:
        table[:, [0, 2, 3]] = np.exp(table[:, [0, 2, 3]])
        table[:, 1] *= table[:, 0]
    return table

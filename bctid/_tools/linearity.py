"""`linearity`: is each covariate of a fitted statsmodels model linear?"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
import pandas as pd

from .._data.table import caller_namespace
from .._engine.scan import NEAR
from .._fit.covariance_options import covariance_type
from .._fit.fit import Fit
from .._fit.solving import solve
from .._formula.expression import syntax
from .._formula.parsing import split
from .._inference.critical import check_alpha
from .._inference.nonlinearity import added_columns_test, nonlinearity, refer
from .._inference.profiles import profile_limits
from .._progress import counted, watched
from .._terms.power import PowerCurve
from .._warnings import ConvergenceWarning, InferenceWarning, announce, collecting, warn
from .twins import fitted_frame, twin

_FEWEST_VALUES = 4  # boxtid's rule for a continuous covariate
_X_LOG_X = ", power=[1, 1]"
_COLUMNS = ["power", "se", "lower", "upper", "deviance", "df", "pvalue", "xlogx_statistic", "xlogx_pvalue", "shift"]


@watched
def linearity(smf_result: Any, variables: str | Sequence[str] | None = None, alpha: float = 0.05) -> pd.DataFrame:
    """Check whether a fitted statsmodels model is linear in its continuous covariates.

    The check keeps the model's family, link, weights, offset, rows and covariance type. The powers of all the
    covariates checked are estimated together, and a covariate has one power in all its terms.
    A covariate with values <= 0 is shifted, with a warning: no row is lost.

    Parameters
    ----------
    smf_result : statsmodels results
        From ``smf.ols``, ``wls``, ``glm``, ``logit``, ``probit``, ``poisson``, ``negativebinomial`` or ``phreg``.
    variables : str or list of str, optional
        The covariates to check. The default is every numeric one that enters as itself and has 4 or more values.
    alpha : float
        One minus the level of the interval.

    Returns
    -------
    pandas.DataFrame
        A row for each covariate. `power` (1 is linear), its `se`, and its profile limits `lower` and `upper` (scaled to
        a robust covariance); the test against the linear model, `deviance`, `df` and `pvalue`, as in
        `nonlinearity`; the textbook Wald test of x * log(x), `xlogx_statistic` (z or t, squared) and `xlogx_pvalue`;
        and the `shift`. A power that has no finite estimate is NaN, with a warning. The limits of one power do not
        let the others run away to fit a few extreme rows, so they can be narrower than those of `conf_int`.
    """
    check = _Check(smf_result, caller_namespace())
    alpha = check_alpha(alpha)
    names = check.choose(variables)
    rows = _rows(check, names, alpha)
    return pd.DataFrame.from_dict(rows, orient="index").loc[names, _COLUMNS].astype({"df": int})


def _rows(check: _Check, names: list[str], alpha: float) -> dict[str, dict[str, float]]:
    textbook = check.fit(names, _X_LOG_X, quiet=False)
    announce(each for each in textbook.diagnostics if each.code == "few_clusters")
    terms, shifts = dict(textbook.structure.all_terms()), {}
    for name in names:
        term = terms[check.label(name)]
        assert isinstance(term.curve, PowerCurve)
        shifts[name] = term.curve.shift
        # A term is centred where its shift is absorbed, but never beside another power in a product.
        if shifts[name] and not term.centred and not check.fit([name], _X_LOG_X).structure.layouts[0].terms[0].centred:
            raise ValueError(
                f"{name} has values <= 0, and a shift would change this model, which lacks the intercept or main "
                "effect that absorbs it. Add that term, or leave the covariate out with variables=."
            )
    fit, finite = check.fit(names), list(names)
    while finite and not fit.converged:
        finite.remove(max(finite, key=lambda name: _wildness(fit, check.label(name))))
        fit = check.fit(finite)
    if fit.failure:
        raise ValueError(f"linearity needs a model that converges. {fit.failure.text}")
    rows = {}
    for name in counted(names, "covariate"):
        label = check.label(name)
        row = dict.fromkeys(_COLUMNS, np.nan)
        row.update(nonlinearity(fit if name in finite else check.fit([*finite, name])).loc[label])
        if name in finite:
            i = fit.structure.names.index(f"{label}.power")
            lower, upper = profile_limits(fit, f"{label}.power", alpha, tame=True)
            row.update(power=fit.estimate.params[i], se=fit.estimate.errors[i], lower=lower, upper=upper)
        else:
            warn(
                f"The power of {name} runs away or is not identified, so it is NaN. Its tests stand.",
                ConvergenceWarning,
            )
        row["xlogx_statistic"], row["xlogx_pvalue"] = refer(textbook, *added_columns_test(textbook, label))
        rows[name] = {**row, "shift": shifts[name]}
    return rows


def _wildness(fit: Fit, label: str) -> tuple[bool, float]:
    """Runaway powers first, then the least determined."""
    shapes = fit.structure.terms[label].shapes
    size = float(np.abs(fit.theta[shapes]).max())
    return size > NEAR, float(np.nan_to_num(fit.estimate.theta_cov[shapes, shapes].max(), nan=size))


class _Check:
    """Refits the model from its own columns, with bt() around some covariates."""

    def __init__(self, result: Any, namespace: Mapping[str, Any]) -> None:
        (self.model_class, self.twin), self.result, self.namespace = twin(result), result, namespace
        model = result.model
        self.columns = dict(zip(model.exog_names, np.asarray(model.exog).T, strict=False))
        self.terms = split(model.formula).right
        self.codes = {syntax(code).names[0]: code for term in self.terms for code in term if syntax(code).bare}

    def label(self, name: str) -> str:
        return f"bt({self.codes[name]})"

    def _involves(self, column: str, name: str) -> bool:
        return bool(re.search(rf"(^|:){re.escape(self.codes[name])}(:|$)", column))

    def _values(self, name: str) -> Any:
        code = self.codes.get(name)
        return self.columns[code] if code in self.columns else fitted_frame(self.result.model)[name].array

    def choose(self, variables: str | Sequence[str] | None) -> list[str]:
        numeric = [name for name in self.codes if any(self._involves(column, name) for column in self.columns)]
        if variables is None:
            names = [name for name in numeric if pd.Series(self._values(name)).nunique() >= _FEWEST_VALUES]
        else:
            names = list(dict.fromkeys([variables] if isinstance(variables, str) else variables))
        if unknown := [name for name in names if name not in numeric]:
            raise ValueError(
                f"{unknown[0]!r} does not enter the model as a plain numeric covariate. Choose from {numeric}."
            )
        skipped = self._expressions() if variables is None else []
        advice = (
            f"linearity checks only covariates that enter as themselves, so it skips {', '.join(skipped)}. Fit the "
            "plain variable to estimate its power, where 0 is the logarithm, or make the term a column of the data."
        )
        if not names:
            problem = f"The model has no numeric covariate with {_FEWEST_VALUES} or more distinct values to check."
            raise ValueError(f"{problem} {advice}" if skipped else problem)
        if skipped:
            warn(f"{advice} Naming the covariates in variables= avoids this warning.", InferenceWarning)
        return names

    def _expressions(self) -> list[str]:
        """The continuous factors that are not plain variables, such as np.log(age) or a spline."""
        codes = dict.fromkeys(code for term in self.terms for code in term if not syntax(code).bare)
        continuous = [name for name, values in self.columns.items() if len(np.unique(values)) >= _FEWEST_VALUES]
        return [
            code
            for code in codes
            if any(re.search(rf"(^|:){re.escape(code)}(\[\d+\])?(:|$)", name) for name in continuous)
        ]

    def fit(self, names: Sequence[str], options: str = "", quiet: bool = True) -> Fit:
        """Terms with none of `names` keep statsmodels' columns; the others are built again, with bt()."""
        marked = {self.codes[name]: f"bt({self.codes[name]}{options})" for name in names}
        rebuilt = [term for term in self.terms if marked.keys() & set(term)]
        data = {c: values for c, values in self.columns.items() if not any(self._involves(c, name) for name in names)}
        right = ["1" if "Intercept" in data else "0", *(f"Q({column!r})" for column in data if column != "Intercept")]
        right += [":".join(marked.get(code, code) for code in term) for term in rebuilt]
        needed = {name for term in rebuilt for code in term for name in syntax(code).names}
        known = set(self.result.model.data.frame.keys()) if needed - self.columns.keys() else set()
        data.update(
            {name: self._values(name) for name in needed if name in known or self.codes.get(name) in self.columns}
        )
        response = {f"{self.result.model.endog_names}: {key}": values for key, values in self.twin.response.items()}
        formula = f"{' + '.join(f'Q({key!r})' for key in response)} ~ {' + '.join(right)}"
        with collecting() if quiet else nullcontext():
            model = self.model_class(formula, {**data, **response}, eval_env=self.namespace, **self.twin.arguments)
        given = self.twin.fit_options
        covariance = covariance_type(model._problem, given.get("cov_type", "nonrobust"), given.get("cov_kwds"))
        return solve(model._problem, covariance)

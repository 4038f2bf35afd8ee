"""Members that statsmodels' users reach for, in every model: answered from the fit, or borrowed from `aux_results`."""

from __future__ import annotations

import inspect
import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.base.covtype import descriptions
from statsmodels.tools import eval_measures

from .._engine.covariance import CovarianceType
from .._fit.covariances import covariances, estimate_at
from .._fit.fit import Fit
from .._fit.solving import finished, with_covariance
from .._maths.linalg import inverse
from .._progress import watched
from .._report.notes import likelihood_caveat
from .._types import Array
from .._warnings import InferenceWarning, announce, warn
from .estimates import EstimatesFace
from .left_out import LeftOut
from .registry import Registered

_CRITERIA = ("aic", "bic", "aicc", "hqic", "tic", "gbic")
_DESCRIPTIONS = {
    **{name.lower(): text for name, text in descriptions.items()},
    "nonrobust": "Standard Errors assume that the covariance matrix of the errors is correctly specified.",
    "oim": "Standard Errors are from the observed information.",
    "survey": "Standard Errors are linearised for the survey's design.",
}


def per_row(name: str, doc: str, default: float | None = None) -> Any:
    """A model's per-row argument as its attribute."""

    def read(model: Registered) -> Array | None:
        sample = model._problem.sample_for(name)
        if name in sample.arguments:
            return np.array(sample.arguments[name])
        return None if default is None else np.full(len(sample.y), default)

    return property(read, doc=doc)


def _sandwich(name: str) -> Any:
    def read(results: HabitsFace) -> pd.DataFrame:
        results._fit.sample_for(f"The {name} covariance")
        return results._covariance_under(results.model._covariance(name, None))

    return property(read, doc=f'`cov_params()` of this fit with ``cov_type="{name}"``.')


def _errors(name: str) -> Any:
    def read(results: HabitsFace) -> pd.Series:
        return results._series(np.sqrt(np.diag(getattr(results, f"cov_{name}"))))

    return property(read, doc=f'`bse` of this fit with ``cov_type="{name}"``.')


class HabitsFace(LeftOut, EstimatesFace):
    """Criteria of information, other covariances, and the record of the solver."""

    model: Registered
    _method: ClassVar[str] = "newton"

    cov_HC0, cov_HC1, cov_HC2, cov_HC3 = _sandwich("HC0"), _sandwich("HC1"), _sandwich("HC2"), _sandwich("HC3")
    HC0_se, HC1_se, HC2_se, HC3_se = _errors("HC0"), _errors("HC1"), _errors("HC2"), _errors("HC3")

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting every entry of `params`, but a smooth as its `edf`."""
        return self.info_criteria("aic")

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counting every entry of `params`, but a smooth as its `edf`."""
        return self.info_criteria("bic")

    def info_criteria(self, crit: str, dk_params: float = 0) -> float:
        """A criterion of information. Each estimated power counts as a parameter, and a smooth as its `edf`.

        Parameters
        ----------
        crit : {"aic", "bic", "aicc", "hqic", "tic", "gbic"}
            The last two, Takeuchi's criterion and the generalised BIC, rest on `im_ratio`. With `prob_weights` or a
            survey's design only ``"tic"`` is valid, and the others warn. It then takes the fit's own covariance, which
            makes it Lumley and Scott's design-based AIC.
        dk_params : float
            Further parameters to count, such as 1 for the variance of least squares.

        Returns
        -------
        float
        """
        fit, name = self._fit, str(crit).lower()
        if name not in _CRITERIA:
            raise ValueError(f"crit must be one of {', '.join(map(repr, _CRITERIA))}, not {crit!r}.")
        if (caveat := likelihood_caveat(fit)) and not (name == "tic" and fit.is_sampled and not fit.family.is_quasi):
            warn(caveat, InferenceWarning)
        llf, count = fit.estimate.llf, fit.edf + dk_params
        if name == "tic":
            return float(eval_measures.aic(llf, fit.nobs, self._takeuchi_count() + dk_params))
        if name == "gbic":
            return float(eval_measures.bic(llf, fit.nobs, count) - np.linalg.slogdet(self.im_ratio)[1])
        if name == "aicc" and fit.nobs <= count + 1:
            return math.inf
        return float(getattr(eval_measures, name)(llf, fit.nobs, count))

    def _takeuchi_count(self) -> float:
        """The parameters, each counted by how many times its robust variance exceeds the model-based one."""
        fit = self._fit
        if fit.family.holds_scale_in_llf and fit.uses_f_tests:
            raise ValueError("crit='tic' needs a likelihood, and this llf is at a Pearson scale. Use anova().")
        if not fit.is_sampled:
            return float(np.trace(self.im_ratio))
        self._require_listed("crit='tic'")
        fit.sample_for("crit='tic'")
        dispersion = fit.problem.likelihood_dispersion(fit.solution.peak.value, fit.estimate.dispersion)
        plain = covariances(fit.problem, fit.solution.peak, CovarianceType(), dispersion)[0]
        return float(np.trace(np.linalg.pinv(plain, hermitian=True) @ fit.estimate.theta_cov) - fit.problem.shrinkage)

    @property
    def im_ratio(self) -> Array:
        """The inverse of minus the Hessian, times the outer product of the scores: near 1 if the model is right."""
        self._require_listed("im_ratio")
        return inverse(-self.hessv) @ self._score_products()

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The model-based covariance over `scale`, even if the errors are robust: (X'X)^-1 for least squares."""
        if not self._fit.robust:
            return self.cov_params() / self.scale
        self._fit.sample_for("With a robust covariance, normalized_cov_params")
        return self._covariance_under(CovarianceType()) / self.scale

    @watched
    def get_robustcov_results(self, cov_type: str = "HC1", use_t: bool | None = None, **keywords: Any) -> Any:
        """The same estimates with another covariance, which every test and limit of the new results follows.

        Parameters
        ----------
        cov_type : str
            Any that `fit` takes.
        use_t : bool, optional
            Whether tests and limits use the t distribution. By default they do if these results' do.
        **keywords
            The entries of `fit`'s `cov_kwds`, such as `groups`.

        Returns
        -------
        PowerResults
        """
        fit = self._fit
        fit.sample_for("get_robustcov_results")
        kind = self.model._covariance(cov_type, keywords)
        other = with_covariance(fit, kind, (self.use_t or None) if use_t is None else use_t)
        announce(each for each in other.diagnostics if each not in fit.diagnostics)
        return self.model._results_of(other)

    @property
    def cov_kwds(self) -> dict[str, Any]:
        """A `description` of the covariance, with any `groups` or `time`, as codes, and `maxlags`."""
        kind, keywords = self._fit.covariance, dict[str, Any]()
        if kind.groups and self._fit.is_partitioned:
            keywords["groups"] = list(kind.columns)  # the codes are as many as the rows
        elif kind.groups:
            keywords["time" if kind.name == "hac-groupsum" else "groups"] = np.column_stack(kind.groups).squeeze()
        if kind.lag_weights is not None:
            keywords["maxlags"] = len(kind.lag_weights) - 1
        correction = "with" if kind.use_correction else "without"
        return {"description": _DESCRIPTIONS[kind.name.lower()].format(correction=correction, **keywords), **keywords}

    @property
    def method(self) -> str:
        """``"newton"``, the one solver. Where statsmodels names the estimator instead, it is that, as in ``"MLE"``."""
        return self._method

    @property
    def mle_settings(self) -> dict[str, Any]:
        """The `optimizer`, which is Newton's method whatever `method` was given to `fit`."""
        return {"optimizer": "newton"}

    def _covariance_under(self, kind: CovarianceType) -> pd.DataFrame:
        fit = self._fit

        def compute() -> Array:
            estimate = estimate_at(fit.problem, fit.solution.peak, kind, None)
            return finished(replace(fit, estimate=estimate, covariance=kind, kept={}, cache={})).estimate.cov

        return self.cov_params(cov_p=fit.remembered(("covariance", kind.name, kind.use_correction), compute))


def lender(results: Any, name: str, by_row: bool = False, plain: str = "") -> Any:
    """`aux_results`, for a member that is borrowed from it.

    `by_row` says that the member takes or gives a value for each row. `plain` is the remedy for a member that holds
    only with no estimated power, no transformed response and no weights.
    """
    fit: Fit = results._fit
    sample = fit.sample_for(name)
    if plain and not is_plain(fit):
        raise ValueError(
            f"{name} allows for no estimated power, transformed response, freq_weights or prob_weights. {plain}"
        )
    if by_row and sample.frequency is not None:
        raise ValueError(f"{name} takes no freq_weights. aux_results.{name} gives it for the repeated rows.")
    try:
        return results.aux_results
    except AttributeError as error:
        raise ValueError(f"{name} is borrowed from {error}") from None


def is_plain(fit: Fit) -> bool:
    is_transformed = not fit.structure.specification.response.transform.is_identity
    return not (fit.structure.terms or is_transformed) and fit.sample.weights is None


def borrowed(name: str, doc: str, by_row: bool = False, plain: str = "") -> Any:
    """The method of `aux_results` that has this name. The last two arguments are `lender`'s."""

    def call(results: HabitsFace, /, *args: Any, **kwargs: Any) -> Any:
        twin = lender(results, name, by_row, plain)
        if not hasattr(twin, name):
            remedy = plain or "Fit glm with the same family, or use get_influence() and plot_partial()."
            raise ValueError(f"statsmodels has no {name} for its {type(twin.model).__name__} model. {remedy}")
        return getattr(twin, name)(*args, **kwargs)

    call.__name__ = call.__qualname__ = name
    call.__doc__ = f"{inspect.cleandoc(doc)}\n\nIt is the method of `aux_results`, and takes statsmodels' arguments."
    return call

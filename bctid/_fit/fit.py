"""A fitted problem, and the family that says what it predicts and reports. Every report takes a `Fit`."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, ClassVar, NamedTuple, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from .._engine.covariance import CovarianceType
from .._engine.objective import Box, Objective
from .._engine.search import Solution
from .._formula.expression import Expression
from .._layout.structure import Structure
from .._maths.linearised import Latent, Quantity
from .._progress import watching
from .._rows.rows import Rows
from .._rows.sample import Sample
from .._types import Array
from .._warnings import Diagnostic, Severity
from .absorbed import effects_at
from .checks import HazardCheck, Outcomes
from .estimate import Estimate
from .law import Law
from .problem import FittingRules, Problem

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")
Limits = tuple[Array, Array]
Section = tuple[str, pd.DataFrame]


@dataclass(frozen=True, eq=False)
class Fit:
    """Nothing in it changes. `kept` and `cache` only remember what has been computed from the rest."""

    problem: Problem
    estimate: Estimate
    covariance: CovarianceType
    diagnostics: tuple[Diagnostic, ...]
    search: Solution | None  # it goes with the data
    kept: dict[str, Any] = field(default_factory=dict)  # plain data that outlive the rows: see `lasting`
    cache: dict[Hashable, Any] = field(default_factory=dict)  # anything that can be rebuilt from them
    whole: Fit | None = None  # if its rows are only a part of that fit's, which then answers for what is `lasting`

    @property
    def family(self) -> Family:
        assert isinstance(self.problem.family, Family)
        return self.problem.family

    @property
    def structure(self) -> Structure:
        return self.problem.structure

    @property
    def has_data(self) -> bool:
        return self.problem.has_data

    @property
    def is_partitioned(self) -> bool:
        return self.problem.is_partitioned

    @property
    def stand_in(self) -> Fit:
        """The fit with the rows that are in memory."""
        return replace(self, problem=self.problem.stand_in, cache={}, whole=self) if self.is_partitioned else self

    def bare(self) -> Fit:
        """Without the rows, and with only what has been kept of them so far."""
        covariance = replace(self.covariance, groups=(), design=None, periods=None)
        return Fit(self.problem.without_data(), self.estimate, covariance, self.diagnostics, None, dict(self.kept))

    def recipe(self) -> Callable[[Sample], Fit]:
        """What makes this fit on a part of its rows. It holds none of them."""
        bare, search, problem = self.bare(), self.search, self.problem.recipe()
        return lambda part: replace(bare, problem=problem(part), search=search, cache={}, whole=bare)

    def sample_for(self, purpose: str) -> Sample:
        return self.problem.sample_for(purpose)

    @property
    def sample(self) -> Sample:
        return self.problem.sample

    @property
    def objective(self) -> Objective:
        return self.problem.objective

    @property
    def box(self) -> Box:
        return self.problem.box

    @property
    def solution(self) -> Solution:
        self.sample_for("This")
        assert self.search is not None
        return self.search

    @property
    def theta(self) -> Array:
        return self.estimate.theta

    @property
    def params(self) -> pd.Series:
        return pd.Series(self.estimate.params, self.names, copy=True)

    @cached_property
    def names(self) -> pd.Index:
        return pd.Index(self.structure.names)

    @property
    def converged(self) -> bool:
        return self.estimate.converged

    @property
    def failure(self) -> Diagnostic | None:
        """Why it did not converge."""
        return next((each for each in self.diagnostics if each.severity is Severity.FAILURE), None)

    @property
    def robust(self) -> bool:
        return self.covariance.robust

    @property
    def nobs(self) -> float:
        return self.problem.nobs

    @property
    def edf(self) -> float:
        """The effective number of parameters, in which a smooth counts for its own effective degrees of freedom."""
        return self.problem.edf

    @property
    def df_resid(self) -> float:
        return self.problem.df_resid

    @property
    def uses_f_tests(self) -> bool:
        return self.family.uses_f_tests(self.structure)

    @property
    def aic(self) -> float:
        return -2 * self.estimate.llf + 2 * self.edf

    @property
    def bic(self) -> float:
        return -2 * self.estimate.llf + math.log(self.nobs) * self.edf

    @property
    def is_sampled(self) -> bool:
        """Whether the rows stand for a population with weights or a design, so that `llf` is a pseudo-likelihood."""
        return self.covariance.name == "survey" or "prob_weights" in self.structure.specification.argument_columns

    def height(self, value: float) -> float:
        """The engine's value as a log-likelihood, up to a constant, at this fit's dispersion."""
        return self.problem.height(value, self.estimate.dispersion)

    def remembered(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        if key not in self.cache:
            self.cache[key] = compute()
        value: _Value = self.cache[key]
        return value

    def at(self, params: Any) -> Fit:
        """The fit as if its estimates were other reported parameters, for predictions there."""
        theta = self.structure.to_internal(params)
        estimate = replace(self.estimate, theta=theta, params=np.asarray(params, dtype=float))
        if estimate.effects is not None:
            self.sample_for("With absorb=, a prediction at other parameters")
            estimate = replace(estimate, effects=effects_at(self.problem, theta))
        return replace(self, estimate=estimate, kept={}, cache={})

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "cache": {}}


def lasting(key: str) -> Callable[[Callable[_Arguments, _Value]], Callable[_Arguments, _Value]]:
    """Marks a function of a fit, its last argument, whose value outlives the rows and is saved under `key`."""

    def decorate(function: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
        @wraps(function)
        def remembering(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Value:
            fit = args[-1]
            assert isinstance(fit, Fit)
            if key not in fit.kept:
                with watching(key):
                    fit.kept[key] = function(*args[:-1], fit.whole or fit, **kwargs)  # type: ignore[arg-type]
            value: _Value = fit.kept[key]
            return value

        return remembering

    return decorate


class EffectScale(NamedTuple):
    """What `effect` reports."""

    name: str
    which: str  # the prediction that it contrasts
    is_ratio: bool  # that prediction is the logarithm of what is compared


class RowNeeds(NamedTuple):
    """What a prediction reads from its rows, beyond the predictors' variables and the per-row numbers."""

    labels: tuple[str, ...]  # per-row arguments
    expressions: tuple[Expression, ...] = ()
    latent: bool = False  # it is for the rows' own groups, and so has a `Latent` error


@dataclass(frozen=True)
class Family(FittingRules):
    """One kind of model. Beyond `likelihood`, every member has a default, which suits a plain linear predictor."""

    row_labels: ClassVar[tuple[str, ...]] = ()  # the per-row arguments of a prediction that are labels
    has_smooth_quantiles: ClassVar[bool] = True  # so that they have standard errors
    names_its_means: ClassVar[bool] = True  # in the columns of `get_prediction`, as statsmodels' twin does
    relative_quantities: ClassVar[tuple[str, ...]] = ("linear",)  # those that need `fixes_level` to mean anything

    def finished(self, fit: Fit) -> Fit:
        """The fit with whatever the family estimates after the peak, as REML does."""
        return fit

    @property
    def is_quasi(self) -> bool:
        """Whether the model has only a mean and a variance, so that `llf` is no likelihood."""
        return False

    # What can be asked

    def quantities(self, fit: Fit) -> tuple[str, ...]:
        """The choices of `which`. The first is the default, and "quantile" serves `predict_quantile`."""
        return ("linear",)

    def resolve(self, fit: Fit, which: str | None) -> str:
        """Check `which`."""
        choices = self.quantities(fit)
        if which is not None and which not in choices:
            raise ValueError(f"which must be one of {', '.join(map(repr, choices))}, not {which!r}.")
        return which or choices[0]

    def row_numbers(self, which: str) -> tuple[str, ...]:
        """The per-row arguments of a prediction that are numbers. They arrive in `rows.arguments`."""
        return ("offset", "exposure")

    def needs(self, fit: Fit, which: str, options: Mapping[str, Any], observations: bool) -> RowNeeds:
        """`observations` says that limits for new ones are wanted too."""
        return RowNeeds(self.row_labels)

    def options(self, which: str) -> tuple[str, ...]:
        """The other options that `quantity` takes."""
        return ("q",) if which == "quantile" else ()

    def unused(self, fit: Fit, which: str, observations: bool) -> Mapping[str, str]:
        """The arguments that change nothing here, each with what it is for. `observations`: their limits come too."""
        return {}

    def spelt_out(self, fit: Fit, which: str, options: Mapping[str, Any], fitted: bool) -> dict[str, Any]:
        """The user's options, checked and under the names above. `fitted` says that the rows are the fitted ones."""
        return dict(options)

    def check_rows(self, fit: Fit, rows: Rows) -> None:
        """Warn of anything about new rows that the terms' domains do not cover."""

    def check_average(self, fit: Fit, which: str, rows: Rows) -> None:
        """Refuse rows whose predictions cannot be averaged."""

    # Predictions

    def adjusted(
        self, fit: Fit, which: str, rows: Rows, eta: Array, jacobian: Array | None
    ) -> tuple[Array, Array | None]:
        """The first predictor and any Jacobian, with what `which` adds to them in these rows."""
        return eta, jacobian

    def nuisance(self, fit: Fit) -> tuple[float, float] | None:
        """The value and variance of a parameter outside theta, and independent of it. It ends `extra` below."""
        return None

    def quantity(self, fit: Fit, which: str, eta: Sequence[Array], extra: Array, rows: Rows, **options: Any) -> Array:
        """A prediction from the predictors and the internal extras: smooth in both, and row by row in `eta`."""
        return eta[0]

    def latent(self, fit: Fit, rows: Rows, options: Mapping[str, Any]) -> Latent | None:
        """The errors of any predicted random effects that `quantity` adds to the first predictor."""
        return None

    def is_mean(self, fit: Fit, which: str) -> bool:
        return which == "mean"

    def limits(
        self, fit: Fit, which: str, rows: Rows, quantity: Quantity, weights: Array | None, alpha: float, **options: Any
    ) -> Limits | None:
        """Confidence limits, where the delta method's would not hold. `weights` are those of an average."""
        return None

    def has_observation_limits(self, which: str) -> bool:
        return False

    def observation_limits(self, fit: Fit, which: str, rows: Rows, alpha: float, **options: Any) -> Limits:
        """Limits for a new observation."""
        raise NotImplementedError

    def exact_mean_bounds(self, fit: Fit, rows: Rows, confidence: float, **options: Any) -> Array | None:
        """One-sided limits for the mean, where the family has exact ones."""
        return None

    def upper_bounds(self, fit: Fit, rows: Rows, confidence: float, q: float, k: int) -> Array:
        """One-sided limits for all of k future values; or if k is 0, for the q quantile."""
        raise ValueError(
            f"Tolerance and prediction limits rest on normal theory, which this {self.title} model lacks. Fit ols, "
            "with bc(y) for a skewed response, and cens() or sigma= as the data need."
        )

    def effect_scale(self, fit: Fit) -> EffectScale:
        return EffectScale("difference", self.quantities(fit)[0], False)

    def fixes_level(self, fit: Fit) -> bool:
        """Whether the linear predictor has a meaning by itself, and not only its contrasts."""
        return not self.hides_intercept

    def curve_quantity(self, fit: Fit) -> str:
        """The `which` that `partial` shows for the first predictor."""
        return "linear"

    def risk_quantity(self, fit: Fit) -> str | None:
        """The `which` that is the probability of an event, or "survival" for its complement."""
        return None

    def linear_name(self, fit: Fit, response: str) -> str:
        """What an axis calls the linear predictor."""
        scale = self.effect_scale(fit)
        return f"linear predictor of {response}" + (f" (log {scale.name})" if scale.is_ratio else "")

    def quantity_name(self, fit: Fit, which: str, response: str) -> str:
        """What an axis or a table calls any other prediction."""
        is_plain_mean = self.is_mean(fit, which) and which == "median"
        return f"{'mean' if is_plain_mean else which} of {response}"

    def log_ratios(self, fit: Fit) -> Sequence[bool]:
        """For each predictor, whether its coefficients are logarithms of ratios."""
        return [self.effect_scale(fit).is_ratio]

    # Each row's distribution, in a family whose results have `zscores` and `simulate`

    def support(self, fit: Fit) -> tuple[float, float]:
        """The ends of the response's range."""
        return -math.inf, math.inf

    def zscores(self, fit: Fit, rows: Rows, y: Array) -> Array:
        """The normal deviate at each y's centile. A y may be an end of the support."""
        raise NotImplementedError

    def at_zscores(self, fit: Fit, rows: Rows, z: Array) -> Array:
        """The inverse of `zscores`. Where there is none, it gives NaN or an end of the support."""
        raise NotImplementedError

    def draws(self, fit: Fit, rows: Rows, rng: np.random.Generator | np.random.RandomState) -> Array:
        """One response for each row. `simulate` draws again any that is not inside the support."""
        return self.at_zscores(fit, rows, rng.standard_normal(len(rows.index)))

    # The fitted rows

    def working_residuals(self, fit: Fit) -> Array | None:
        """Residuals on the scale of predict(which="linear"), for plots of partial residuals."""
        return None

    def link_residuals(self, fit: Fit) -> Array | None:
        """The moves of the predictor that make each row's mean its response, if those are worth plotting."""
        return None

    def quantile_residuals(self, fit: Fit, rng: np.random.Generator) -> Array | None:
        """Residuals that are standard normal under the model; randomised if it is discrete."""
        return None

    def censored(self, fit: Fit) -> Array | None:
        return None

    def trials(self, fit: Fit) -> Array | None:
        """(rows, 2): the successes and failures, where a row counts binomial trials that a bootstrap should draw."""
        return None

    def auxiliary_fit(self, fit: Fit, design: pd.DataFrame, start: Array) -> Any:
        """statsmodels' fit of the model that is linear in `design`, whose coefficients are `start` at convergence."""
        raise AttributeError(f"aux_results: statsmodels has no {self.title} model. transformed() gives the columns.")

    # Checks of the fit

    def outcome_arguments(self, fit: Fit) -> tuple[str, ...] | None:
        """The per-row arguments that `outcomes` reads; None if the response has no events to rank."""
        return None

    def outcomes(self, fit: Fit, rows: Rows, y: Array, eta: Array) -> Outcomes:
        """The responses `y` of any rows, checked, for the concordance with the linear predictor."""
        raise NotImplementedError

    def check_hazards(self, fit: Fit, transform: Any) -> HazardCheck | None:
        """How each term's hazard ratio changes along a function of time; None if the model has no risk sets."""
        return None

    # The report

    def scale(self, fit: Fit) -> float:
        """The dispersion in the reported units."""
        return fit.estimate.dispersion

    def facts(self, fit: Fit) -> list[tuple[str, str]]:
        """Further entries for the summary's header."""
        return []

    def cautions(self, fit: Fit) -> list[str]:
        """Further reasons to distrust the summary, which cost too much to look for in every fit."""
        return []

    def sections(self, fit: Fit) -> list[Section]:
        """Further titled tables for the summary."""
        return []

    def coefficient_blocks(self, fit: Fit, table: pd.DataFrame) -> list[Section]:
        """The summary's table of estimates, split into titled blocks."""
        return [("", table)]

    def law(self, problem: Problem | None) -> Law:
        """The distribution, for tests between fits. `problem` is None if it describes a fit by statsmodels."""
        return Law(self.title)

    # Saving

    def statistics(self) -> Iterable[Callable[[Fit], object]]:
        """The `lasting` functions to call before the rows are removed."""
        return ()

    def saved(self) -> dict[str, Any]:
        """The fields as plain data."""
        return {name: value for name, value in vars(self).items() if name != "title"}

    @classmethod
    def restore(cls, title: str, stored: Mapping[str, Any]) -> Family:
        return cls(title, **stored)

    def saved_structure(self, structure: Structure) -> Any:
        """What `completed` added to the structure and the format has no keys for, as plain data."""
        return None

    def restored_structure(self, structure: Structure, stored: Any) -> Structure:
        return structure

"""The results class that every family shares. Each report lives in its own module, and is bound here."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd
from statsmodels.base.model import LikelihoodResultsWrapper
from statsmodels.base.wrapper import populate_wrapper

from .._fit.fit import Fit
from .._fit.given import with_given_params
from .._inference import auxiliary, comparison, intervals, profiles, wald
from .._inference.association import anova
from .._inference.bootstrap import BootstrapResults
from .._inference.bootstrap import bootstrap as draw_replicates
from .._inference.lack_of_fit import lack_of_fit
from .._inference.nesting import Compared, compared, compared_statsmodels
from .._inference.nonlinearity import nonlinearity
from .._io.removal import without_data
from .._prediction.absorbed import absorbed_effects
from .._progress import watched
from .._report.effect_plot import plot_effects
from .._report.effect_table import effect_table
from .._report.summary import description, summary, summary2
from .._report.tidy import tidy
from . import lazy, storage, tools
from .binding import method
from .diagnostics import DiagnosticsFace
from .habits import HabitsFace
from .predictions import PredictionsFace
from .registry import Registered, law_of


class PowerResults(DiagnosticsFace, PredictionsFace, HabitsFace):
    """A fitted model. Vectors are Series and matrices are frames.

    Attributes
    ----------
    params, bse, tvalues, pvalues : pandas.Series
        Coefficients and powers, then any parameters of the distribution.
    powers : pandas.Series
        The covariates' estimated powers.
    converged : bool
        Whether the estimates are finite and at a peak. If not, a warning and the summary say why.
    omitted : list of str
        The aliased columns that were left out.
    llf, aic, bic, nobs, df_model, df_resid : float
        Each estimated power counts as a parameter, and a smooth as its `edf`. `nobs` sums any frequency weights.
    """

    def __init__(self, model: Registered, fit: Fit) -> None:
        self.model, self._fit = model, fit
        self._cache: dict[str, Any] = {}  # statsmodels' own
        self.nobs, self.df_resid, self.df_model = fit.nobs, fit.df_resid, fit.problem.df_model
        self.df_resid_inference, self.k_constant = fit.estimate.df_inference, fit.structure.k_constant
        self.converged, self.cov_type = fit.converged, fit.covariance.name
        self.mle_retvals = {"converged": fit.converged, "iterations": fit.estimate.iterations}

    @property
    def fittedvalues(self) -> pd.Series:
        """The default prediction for the fitted rows."""
        return self.predict()

    @property
    def edf(self) -> pd.Series:
        """The effective degrees of freedom of each `s()` curve, without the intercept: a straight line has 1."""
        return pd.Series({name: own.edf for name, own in self._fit.problem.smoothness.items()}, dtype=float, name="edf")

    @property
    def absorbed(self) -> pd.Series | dict[str, pd.Series] | None:
        """The effects of the levels of `absorb=`, on the scale of the coefficients; None if the model has none.

        Several factors give a dict of Series. As with ``0 + C(a) + C(b)``, the first factor's effects include the
        intercept, and each other's are measured from its first level. A level that was left out has NaN.
        """
        return absorbed_effects(self._fit)

    transformed = method(auxiliary.transformed)
    conf_int = method(intervals.conf_int)
    profile = method(profiles.profile)
    t_test = method(wald.t_test)
    t_test_pairwise = method(wald.t_test_pairwise)
    wald_test = method(wald.wald_test)
    wald_test_terms = method(wald.wald_test_terms)
    anova = method(anova)
    nonlinearity = method(nonlinearity)
    lack_of_fit = method(lack_of_fit)
    effect_table = method(effect_table)
    plot_effects = method(plot_effects)
    summary = method(summary)
    summary2 = method(summary2)
    tidy = method(tidy)

    # These take or give other results, so they are written out. Their first parameter keeps its released name.

    def compare_lr_test(results, restricted: Any) -> tuple[float, float, float]:
        """Test this model against a nested one by the likelihood ratio.

        A model without a `bt()` term's variable is not a regular restriction, since the power is then undefined:
        `anova` has the test for that.

        Parameters
        ----------
        restricted : results
            A bctid or statsmodels fit to the same rows and response, with the same weights, events and strata. Its
            distribution must be this model's, or a special case of it.

        Returns
        -------
        lr_stat, p_value, df_diff : float
        """
        return comparison.likelihood_ratio_test(results._fit, as_compared(restricted))

    def bootstrap(
        results,
        nrep: int = 999,
        rng: Any = None,
        groups: Any = None,
        executor: Any = None,
        progress: bool | None = None,
        statistic: Callable[[Any], Any] | None = None,
    ) -> BootstrapResults:
        """Refit the model to samples drawn with replacement, re-estimating every power and lambda.

        Replicates keep the fit's knots, shifts, centres, factor levels and the geometric mean of ``rescale=True``.
        Matched sets are drawn whole, and with `freq_weights` the repeated rows are drawn. So are the single trials of
        binomial counts, unless the covariance is robust. Failed replicates are counted and left out, with a warning. So
        are those that a keyboard interrupt leaves unfinished.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        rng : int or numpy.random.Generator, optional
            The seed. A given seed gives the same replicates with any executor and any number of workers.
        groups : str, Series or array_like, optional
            Clusters to draw whole. The default is the clusters of the fit's covariance, if it has any.
        executor : concurrent.futures.Executor, optional
            Where to run the fits, in batches. It is left open.
        progress : bool, optional
            Whether to show a progress bar, if tqdm is installed. By default one appears after a few seconds.
        statistic : callable, optional
            A function of a fitted model that gives a number, an array, a Series or a dict of numbers, to bootstrap
            instead of the parameters. A process pool needs one that can be pickled, so not a lambda. The fits that it
            receives have the default covariance.

        Returns
        -------
        BootstrapResults
            With the replicates in `params`, and `bse`, `conf_int`, `n_failed`, `failures` and `summary`.
        """
        if statistic is not None and not callable(statistic):
            raise TypeError(f"statistic must be a function of the results, not {statistic!r}.")
        of_fit = None if statistic is None else _OnResults(type(results.model), statistic)
        return draw_replicates(results._fit, nrep, rng, groups, executor, progress, of_fit)

    @watched
    def save(results, path: Any, remove_data: bool = False) -> None:
        """Write the fit to a file that `bctid.load` opens, in this release and in every later one.

        The file is a zip of JSON and arrays. It covers the built-in models, families and links, and formulas made of
        arithmetic, comparisons, numpy's ufuncs and patsy's built-ins. For anything else, use pickle.

        Parameters
        ----------
        path : str, path-like or binary file
            Where to write. A path is replaced atomically: after a failure, any earlier file is still there.
        remove_data : bool
            Whether to leave out the rows, as the method `remove_data` does. These results keep theirs either way.

        Raises
        ------
        ValueError
            If the model holds something that is not plain data. Nothing is written.
        """
        storage.save(results._fit, type(results.model), path, remove_data)

    @staticmethod
    def load(fname: Any) -> PowerResultsWrapper:
        """Open a file that `save` wrote, as `bctid.load` does. Unlike statsmodels' method, it never unpickles.

        Parameters
        ----------
        fname : str, path-like or binary file
            The saved model.

        Returns
        -------
        PowerResults
        """
        return storage.load(fname)

    @watched
    def remove_data(results) -> None:
        """Drop the fitted rows from these results, after computing the summary's numbers.

        The summary, Wald tests and predictions for new rows still work, and so do `anova` and `effect_table` if they
        were called before. Whatever else refits, or reads the fitted rows, raises a ValueError. The model that was
        fitted, and its other results, keep their data.

        Two things that predictions need come from single rows: up to 600 sorted residuals for the mean of a `bc()`
        response, and a Cox model's baseline hazard at each event time.
        """
        bare = results.model._results_of(without_data(results._fit))
        results.__dict__ = vars(bare._results)

    def initialize(results, model: Registered, params: Any) -> None:
        """Give these results other parameters, such as published ones, to predict from.

        They are no estimates, so the results then have no errors, limits or tests, and `converged` is False.

        Parameters
        ----------
        model : model
            The results' own `model`.
        params : array_like
            A value for each of `params`.
        """
        if model is not results.model:
            raise ValueError("initialize takes the results' own model. For another, use its predict(params, new).")
        results.__dict__ = vars(model._results_of(with_given_params(results._fit, params))._results)

    def __repr__(self) -> str:
        return description(self._fit)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "aux_results"}


class PowerResultsWrapper(LikelihoodResultsWrapper):
    """What `fit` returns. It passes everything on to a `PowerResults`, which gives pandas objects itself."""

    _attrs: dict[str, str] = {}  # noqa: RUF012
    _wrap_attrs = _wrap_methods = _attrs
    load = staticmethod(PowerResults.load)

    def __repr__(self) -> str:
        return repr(self._results)

    def __getattribute__(self, name: str) -> Any:
        if (call := tools.tool_call(sys._getframe(1))) is not None:
            return tools.attribute(object.__getattribute__(self, "_results"), name, call)
        if name in ("cov_params", "conf_int", "save"):  # the base wrapper has its own
            return getattr(object.__getattribute__(self, "_results"), name)
        if name in lazy.BY_ROW:
            return lazy.member(object.__getattribute__(self, "_results"), name)
        if name == "params":
            return fit_of(self).params
        return super().__getattribute__(name)


populate_wrapper(PowerResultsWrapper, PowerResults)


def as_compared(results: Any) -> Compared:
    """A user's second fit, which is bctid's or statsmodels'."""
    own = results._results if isinstance(results, PowerResultsWrapper) else results
    return compared(own._fit) if isinstance(own, PowerResults) else compared_statsmodels(own, law_of(own.model))


def fit_of(results: PowerResultsWrapper) -> Fit:
    own: PowerResults = results._results
    return own._fit


@dataclass(frozen=True)
class _OnResults:
    """A user's function of the public results, as a function of a `Fit` that can be sent to a worker."""

    model_class: type[Registered]
    statistic: Callable[[Any], Any]

    def __call__(self, fit: Fit) -> Any:
        return self.statistic(self.model_class._results_of(fit))

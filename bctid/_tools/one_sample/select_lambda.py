"""`select_lambda`: the Box-Cox or Yeo-Johnson power that makes one sample, censored or complete, most nearly normal."""

from __future__ import annotations

import math
import numbers
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._data.censoring import Column, cens
from ..._maths.one_variable import highest
from ..._maths.positions import BLOM, METHODS, plotting_positions, shapiro_wilk_coefficients
from ..._maths.sample_likelihood import SampleLikelihood
from ..._progress import watched
from ..._types import Array
from ..._warnings import ConvergenceWarning, DataWarning, InferenceWarning, warn
from .checks import likelihood_drop
from .forms import BOX_COX, FORMS, BoxCoxForm
from .objectives import CensoredLikelihood, Correlation, SortedSample
from .selection_report import describe_sample, draw_objective, draw_quantiles, summarise

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

_TITLES = {"loglik": "Log-likelihood", "ppcc": "PPCC", "shapiro": "Shapiro-Wilk W"}
_OTHER_SPELLINGS = {"log-likelihood": "loglik", "shapiro-wilk": "shapiro"}
_DEFAULT_METHOD = "michael-schucany"
_GRID = np.linspace(-2, 2, 9)


@watched
def select_lambda(
    x: Any,
    censored: Any = None,
    side: str = "left",
    objective: str = "loglik",
    bounds: tuple[float | None, float | None] | None = None,
    prob_method: str = "michael-schucany",
    plot_pos_con: float = 0.375,
    *,
    limit: Any = None,
    decimal: str | None = None,
    method: str = "box-cox",
) -> LambdaSelection:
    """Choose the Box-Cox or Yeo-Johnson power of one sample, which may be censored at any number of limits.

    Parameters
    ----------
    x : array_like
        The values, with the limit in each censored row; or laboratory text such as ``"<0.5"``, which states its
        own side. For Box-Cox they must be positive. Missing rows are left out, with a warning.
    censored : array_like, optional
        Flags for the censored rows: booleans, 0/1, Y/N or qualifiers. A Series is aligned with `x` by index.
    side : {"left", "right"}
        The side on which the flagged rows are censored. Non-detects are on the left.
    objective : {"loglik", "ppcc", "shapiro"}
        What to maximise: the log-likelihood, the normal probability plot's correlation coefficient, or the
        Shapiro-Wilk statistic, which is defined for complete and singly censored samples.
    bounds : (float, float), optional
        The range to search. None, for both or for either, is no bound.
    prob_method : str
        The plotting positions of a multiply censored sample, for "ppcc" and the Q-Q plots: "michael-schucany" or
        "hirsch-stedinger" on either side, "modified-kaplan-meier" on the left, "kaplan-meier" or "nelson" on the
        right. Complete and singly censored samples have known ranks, and always get Blom's positions.
    plot_pos_con : float
        The constant a, from 0 to 1, in the first two methods' generalisations of ``(i - a) / (n + 1 - 2a)``.
    limit, decimal : optional
        For laboratory text, as in ``cens()``: the limit of a bare ``"ND"``, and the decimal mark.
    method : {"box-cox", "yeo-johnson"}
        The transformation. Yeo and Johnson's takes zeros and negative values, but its lambda depends on the units.

    Returns
    -------
    LambdaSelection

    See Also
    --------
    ols : ``ols("bc(cens(y)) ~ x", data)`` estimates lambda given covariates, which can be far from this one.

    Examples
    --------
    >>> choice = bctid.select_lambda(["<0.5", "0.8", "<0.5", "1.3", "<1", "2.1", "0.6", "3.4", "5.9", "1.7", "12.5"])
    >>> round(choice.lmbda, 1)
    0.1
    """
    side = _choose("side", side, ("left", "right"))
    objective = _choose("objective", objective, _TITLES)
    prob_method = _choose("prob_method", prob_method, METHODS)
    if not isinstance(plot_pos_con, numbers.Real) or not 0 <= float(plot_pos_con) <= 1:
        raise ValueError(f"plot_pos_con must be a number from 0 to 1, not {plot_pos_con!r}.")
    searched = _read_bounds(bounds)
    sample, n_missing = _read_sample(x, censored, side, limit, decimal, FORMS[_choose("method", method, FORMS)])
    side = "left" if len(sample.left) else "right" if len(sample.right) else side
    if side not in METHODS[prob_method]:
        alternative = "modified-kaplan-meier" if side == "left" else "kaplan-meier"
        raise ValueError(
            f"prob_method={prob_method!r} is not offered for censoring on the {side}. "
            f"Use {alternative!r}, 'michael-schucany' or 'hirsch-stedinger'."
        )
    if sample.simple and (prob_method, plot_pos_con) != (_DEFAULT_METHOD, BLOM):
        if objective == "ppcc":
            warn(
                f"{sample.name} is complete or singly censored, so it gets Blom's plotting positions: "
                "prob_method and plot_pos_con apply only to multiply censored samples.",
                InferenceWarning,
            )
        prob_method, plot_pos_con = _DEFAULT_METHOD, BLOM
    return LambdaSelection(sample, n_missing, objective, searched, prob_method, float(plot_pos_con))


class LambdaSelection:
    """What `select_lambda` returns. Printing it prints the summary.

    Attributes
    ----------
    lmbda : float
        The power that maximises the objective within the bounds.
    value : float
        The objective there.
    objective : str
        "loglik", "ppcc" or "shapiro".
    nobs : int
        The number of rows used, censored or not.
    """

    def __init__(
        self,
        sample: SortedSample,
        n_missing: int,
        objective: str,
        bounds: tuple[float, float],
        method: str,
        constant: float,
    ) -> None:
        self.objective, self.nobs = objective, sample.size
        self._sample, self._n_missing, self._bounds = sample, n_missing, bounds
        self._method, self._constant = method, constant
        self._curve: SampleLikelihood | CensoredLikelihood | Correlation
        if objective == "loglik":
            self._curve = self._likelihood
        elif objective == "ppcc":
            self._curve = Correlation(sample, self._normal_scores(), squared=False)
        else:
            self._curve = Correlation(sample, _shapiro_scores(sample), squared=True)
        self.lmbda = self._maximise()
        self.value = float(self._curve(self.lmbda))
        if self._bound_note:
            warn(self._bound_note, ConvergenceWarning)

    @watched
    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The ``1 - alpha`` likelihood interval of lambda, as (lower, upper); an open side is infinite.

        It surrounds the maximum likelihood estimate, whatever the objective and the bounds.
        """
        drop = likelihood_drop(alpha)
        if math.isinf(self._most_likely):
            raise ValueError(f"The likelihood of {self._sample.name} has no finite maximum, so there is no interval.")
        return self._likelihood.interval(self._most_likely, drop)

    def table(self, values: Any = None) -> pd.Series:
        """The objective at each of `values`, by default -2 to 2 in steps of 0.5, as a Series indexed by lambda."""
        grid = _GRID if values is None else _read_powers(values)
        return pd.Series(
            [self._curve(at) for at in grid.tolist()], pd.Index(grid, name="lambda"), float, self.objective
        )

    def summary(self, alpha: float = 0.05, values: Any = None) -> Summary:
        """The sample, the optimum, the ``1 - alpha`` likelihood interval and the `table` at `values`, for printing."""
        title = _TITLES[self.objective]
        facts = [("Objective", title)]
        if self.objective == "ppcc":
            facts.append(("Plotting positions", self._positions_name))
        facts.append(("Bounds", "{:g} to {:g}".format(*self._bounds) if np.isfinite(self._bounds).any() else "none"))
        facts += [("Optimal lambda", f"{self.lmbda:.6g}"), (f"{title} there", f"{self.value:.7g}")]
        if math.isfinite(self._most_likely):
            if self.lmbda != self._most_likely:
                facts.append(("Most likely lambda", f"{self._most_likely:.6g}"))
            limits = "{:.4g} to {:.4g}".format(*self.conf_int(alpha))
            facts.append((f"{100 * (1 - alpha):g}% likelihood interval", limits))
        data = describe_sample(self._sample, self._n_missing)
        return summarise(self._sample.form, data, facts, self.table(values).rename(title), self._bound_note)

    def plot(self, values: Any = None, alpha: float = 0.05, ax: Any = None) -> Any:
        """Plot the objective against lambda and mark the optimum; for the likelihood, the interval too.

        Parameters
        ----------
        values : array_like, optional
            The powers at which to draw it. By default the bounds, or else -2 to 2, widened to show the optimum.
        alpha : float
            For the ``1 - alpha`` interval.
        ax : Axes, optional

        Returns
        -------
        Figure
        """
        interval = self.conf_int(alpha) if self.objective == "loglik" and math.isfinite(self._most_likely) else None
        if values is None:
            shown = [self.lmbda, *(end for end in interval or () if math.isfinite(end))]
            margin = max(0.5, 0.25 * np.ptp(shown), 0.25 * abs(self.lmbda))
            lower, upper = self._bounds
            lower = lower if math.isfinite(lower) else min(-2, min(shown) - margin)
            upper = upper if math.isfinite(upper) else max(2, max(shown) + margin)
            values = np.append(np.linspace(lower, upper, 61), self.lmbda)
        curve = self.table(np.unique(_read_powers(values))).rename(_TITLES[self.objective])
        return draw_objective(curve, self._sample, (self.lmbda, self.value), interval, alpha, ax)

    def plot_qq(self, values: Any = None, ax: Any = None, fig: Any = None) -> Any:
        """Normal Q-Q plots of the transformed detected values, each with its least-squares line.

        Parameters
        ----------
        values : float or array_like, optional
            A power for each panel. By default the optimum, 0 and 1; with `ax`, the optimum alone.
        ax : Axes, optional
            For one panel.
        fig : Figure, optional
            For any number.

        Returns
        -------
        Figure
        """
        if values is None:
            values = self.lmbda if ax is not None else list(dict.fromkeys((self.lmbda, 0.0, 1.0)))
        return draw_quantiles(self._sample, self._normal_scores(), _read_powers(values).tolist(), ax, fig)

    def __str__(self) -> str:
        return str(self.summary())

    def __repr__(self) -> str:
        return f"<LambdaSelection: lambda = {self.lmbda:.6g}, {self.objective} = {self.value:.7g}, n = {self.nobs}>"

    @cached_property
    def _likelihood(self) -> SampleLikelihood | CensoredLikelihood:
        sample = self._sample
        if sample.form == BOX_COX and len(sample.detected) == sample.size:
            return SampleLikelihood(sample.detected)
        return CensoredLikelihood(sample)

    @cached_property
    def _most_likely(self) -> float:
        return self._likelihood.maximise()

    @property
    def _bound_note(self) -> str:
        if self.lmbda not in self._bounds:
            return ""
        which = "lower" if self.lmbda == self._bounds[0] else "upper"
        return f"lambda = {self.lmbda:g} sits on the {which} bound, so it is not a peak. Widen bounds= to find one."

    @property
    def _positions_name(self) -> str:
        if self._sample.simple:
            return "Blom"
        return self._method + (f", constant {self._constant:g}" if len(METHODS[self._method]) == 2 else "")

    def _maximise(self) -> float:
        lower, upper = self._bounds
        if self.objective == "loglik" and lower <= self._most_likely <= upper:
            best = self._most_likely
        else:
            spread = self._sample.spread
            q = highest(lambda q: self._curve(q / spread), lower * spread, upper * spread)
            best = {lower * spread: lower, upper * spread: upper}.get(q, q / spread)
        if math.isinf(best):
            raise ValueError(
                f"The {_TITLES[self.objective]} of {self._sample.name} has no peak: it rises as lambda goes to {best}. "
                "There are too few distinct detected values to choose a power. Pass bounds=, such as (-2, 2)."
            )
        return float(best)

    def _normal_scores(self) -> Array:
        sample = self._sample
        if len(sample.left) and len(sample.right):
            raise ValueError(
                f"{sample.name} is censored on both sides, where no plotting positions are defined. "
                "Only objective='loglik' is available, without Q-Q plots."
            )
        side, limits = ("right", sample.right) if len(sample.right) else ("left", sample.left)
        scores = ndtri(plotting_positions(sample.detected, limits, side, self._method, self._constant))
        if not np.isfinite(scores).all():
            raise ValueError(
                f"The plotting positions ({self._positions_name}) put an extreme value of {sample.name} at 0 or 1, "
                "whose normal quantile is infinite. Use prob_method='michael-schucany', with plot_pos_con below 1."
            )
        return scores


def _shapiro_scores(sample: SortedSample) -> Array:
    if not sample.simple:
        raise ValueError(
            f"The Shapiro-Wilk statistic is not defined for {sample.name}, which is multiply censored: it has several "
            "limits, or a detected value beyond its limit. Use objective='ppcc' or 'loglik'."
        )
    return shapiro_wilk_coefficients(sample.size)[len(sample.left) : sample.size - len(sample.right)]


def _choose(name: str, value: Any, choices: Any) -> str:
    spelled = str(value).strip().lower().replace(" ", "-").replace("_", "-")
    spelled = _OTHER_SPELLINGS.get(spelled, spelled)
    if spelled not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return spelled


def _read_bounds(bounds: Any) -> tuple[float, float]:
    try:
        lower, upper = (None, None) if bounds is None else bounds
        lower, upper = -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)
    except (TypeError, ValueError):
        lower = upper = math.nan
    if not lower < upper:
        raise ValueError(f"bounds must be (lower, upper) with lower < upper, not {bounds!r}. For a grid, use table().")
    return lower, upper


def _read_powers(values: Any) -> Array:
    powers = np.atleast_1d(values)
    if powers.ndim != 1 or not len(powers) or powers.dtype.kind not in "fiu" or not np.isfinite(powers).all():
        raise ValueError(f"values must be one or more finite numbers, not {values!r}.")
    return powers.astype(float)


def _read_sample(
    x: Any, censored: Any, side: str, limit: Any, decimal: str | None, form: BoxCoxForm
) -> tuple[SortedSample, int]:
    """The usable rows, and the number that are missing."""
    column = Column(x, "x")
    if censored is not None and np.ndim(censored) == 0 and not isinstance(censored, bool | np.bool_):
        raise ValueError(f"censored takes a flag for each row, such as x <= limit, not the single value {censored!r}.")
    flags = {}
    if censored is not None:
        given = Column(censored, "censored", column)
        flags[side] = given.cells.rename(given.name)
    low, high = cens(column.cells.rename(column.name), limit=limit, decimal=decimal, **flags)
    value = np.where(np.isinf(high), low, high)
    if form == BOX_COX:
        column.refuse(
            value <= 0,
            "but values and limits must be positive. Add a constant, as shift= does in bc() and BoxCoxTransformer; "
            "for a non-detect, record its limit; or pass method='yeo-johnson'.",
        )
    detected, left, right = (np.sort(value[rows]) for rows in (low == high, np.isinf(low), np.isinf(high)))
    sample = SortedSample(column.name, detected, left, right, form)
    distinct = len(np.unique(sample.detected))
    if distinct == 1 and len(sample.detected) == sample.size:
        raise ValueError(f"{column.name} is constant, so no power makes it more nearly normal than another.")
    if distinct < 3:
        raise ValueError(
            f"{column.name} has too few distinct detected (uncensored) values to choose lambda: {distinct} in "
            f"{sample.size} rows, where at least 3 are needed. Pool samples, or take lambda = 0, the logarithm."
        )
    missing = np.isnan(value)
    if missing.any():
        share = f"{missing.sum()} of the {len(value)} rows of {column.name}"
        warn(f"{share} are left out, because the value or its flag is missing.", DataWarning)
    return sample, int(missing.sum())

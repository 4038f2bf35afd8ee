"""`ols` and `wls`: a normal response, perhaps after a Box-Cox transformation, perhaps censored."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression import linear_model

from .._engine.reporting import ResponseMap
from .._formula.columns import require
from .._formula.layout import Layout
from .._formula.sample import Request, Sample
from .._likelihoods.base import Likelihood
from .._likelihoods.censored import CensoredNormal, representative
from .._likelihoods.normal import LeastSquares
from .._maths.scaling import BoxCoxScale, ResponseScale, mean_and_spread
from .._results.estimate import Estimate
from .._results.normal import CensoredResults, OLSResults
from .._types import Array
from .base import PowerModel
from .entry import entry_point
from .statsmodels_fits import covariance_arguments, quietly, repeated_rows, scaled_least_squares, with_full_rank


@dataclass(frozen=True)
class _ResampledScale(BoxCoxScale):
    """Reports in the units of the original fit. The likelihood needs `origin` to be the mean of its own rows."""

    held: float = 0.0  # the logarithm of that fit's geometric mean

    def reported(self, q: Any, like: float | None = None) -> tuple[Any, Any]:
        factor, constant = super().reported(q, like)
        ratio = np.exp((self.held - self.origin) * (1 - q / self.spread))
        return factor * ratio, constant * ratio


class OLS(PowerModel):
    """Linear regression with estimated powers.

    The response may be ``bc(y)``, for a Box-Cox transformation, and may be censored: ``cens(y, left=flag)``,
    ``cens(text)`` or ``interval(lo, hi)``, alone or inside ``bc()``.

    Parameters
    ----------
    {first}
    {common}

    Examples
    --------
    >>> trees = bctid.datasets.load("trees")
    >>> bctid.ols("Volume ~ bt(Girth) + Height", trees).fit().powers.round(2).tolist()
    [2.6]
    """

    _title = "OLS"
    _takes_special_response = True

    def __init__(self, formula: str, data: Any = None, **common: Any) -> None:
        self._read(Request(formula), data, **common)

    @property
    def _is_censored(self) -> bool:
        return self._structure.specification.response.censored

    @property
    def _results_class(self) -> Any:  # type: ignore[override]
        return CensoredResults if self._is_censored else OLSResults

    @property
    def _uses_t(self) -> bool:  # type: ignore[override]
        return not self._is_censored

    @property
    def _scale_by_moments(self) -> bool:
        return not self._is_censored and self._structure.lambda_position is None

    def _select(self, sample: Sample) -> Sample:
        response, y = sample.specification.response, sample.y
        if response.box_cox is not None:
            shift = response.box_cox.shift
            name = f"{response.name}{f' + {shift:g}' if shift else ''}"
            remedy = "Add a constant with bc(..., shift=), or give a zero its detection limit with cens()."
            if (y[np.isfinite(y)] < 0).any():
                remedy = (
                    "If a negative result stands for a non-detect at that limit, write cens(abs(y), left=y < 0). "
                    f"Otherwise {remedy[0].lower()}{remedy[1:]}"
                )
            if response.censored:
                low, high = y.T + shift
                # An interval's lower bound of 0 is an open end, but a limit of 0 says nothing.
                valid = (high > 0) & ((low > 0) | np.isneginf(low) | ((low == 0) & np.isfinite(high)))
                shown = np.where(np.isfinite(high) & ((high <= 0) | np.isneginf(low)), high, low)
                require(valid, shown, sample.index, f"bc() needs positive values and limits of {name}", remedy)
            else:
                require(y + shift > 0, y + shift, sample.index, f"bc() needs positive values of {name}", remedy)
        if response.censored:
            _require_information(sample)
        elif y.min() == y.max():
            raise ValueError(f"The response {response.name} is constant, at {y[0]:g}, so there is nothing to explain.")
        elif response.box_cox and response.box_cox.lmbda is None and not ((y > y.min()) & (y < y.max())).any():
            raise ValueError(
                f"{response.label} needs at least 3 distinct values to estimate lambda, but has 2. Fix it with lmbda=."
            )
        return sample

    def _likelihood(self, layouts: Sequence[Layout]) -> Likelihood:
        sample, anchored = self._sample, layouts[0].constant is not None
        response, weights, precision = sample.specification.response, sample.weights, sample.arguments.get("weights")
        options = response.box_cox
        with np.errstate(divide="ignore"):
            line = sample.y if options is None else np.log(np.maximum(sample.y + options.shift, 0.0))
        origin, spread = mean_and_spread(representative(*line.T) if response.censored else line, weights)
        if spread <= 1e-15 * abs(origin):
            raise ValueError(f"The response {response.name} is constant but for rounding. Subtract a baseline from it.")
        if options is None and not 1e-150 < spread < 1e150:
            raise ValueError(
                f"The response {response.name} varies by about {spread:.0e}, and floating point cannot hold its "
                f"square. Rescale it, as in I(y / {spread:.0e}), or transform it with bc()."
            )
        scale: ResponseScale
        if options is None:
            scale = ResponseScale(origin, spread) if anchored else ResponseScale(0.0, math.hypot(origin, spread))
        else:
            scale = BoxCoxScale(origin, spread, options.shift, anchored, options.rescale, options.scale)
            if options.rescale and (fitted := vars(self).get("_structure")):
                held = getattr(fitted.response.scale, "held", fitted.response.scale.origin)
                scale = scale if held == origin else _ResampledScale(*astuple(scale), held)  # type: ignore[call-arg]
        u = (line - scale.origin) / scale.spread
        q = 0.0 if options is None else None if options.lmbda is None else options.lmbda * spread
        if q and np.abs(q * u[np.isfinite(u)]).max() > 300:
            raise ValueError(f"{response.label}: the power overflows for these values. Choose an lmbda nearer to 0.")
        if response.censored:
            return CensoredNormal(u[:, 0], u[:, 1], scale, q, precision, weights)
        return LeastSquares(u, scale, q, precision, weights)

    def _response_map(self, likelihood: Any, layouts: Sequence[Layout]) -> ResponseMap:
        return ResponseMap(likelihood.scale, likelihood.q, layouts[0].constant)

    def _notes(self, found: Estimate) -> list[str]:
        exact = not self._is_censored and found.dispersion < 1e-20
        return ["The fit is exact, so its errors and tests are only rounding."] * exact

    def _auxiliary_fit(self, results: Any, design: pd.DataFrame, start: Array) -> Any:
        if self._is_censored:
            raise AttributeError(
                "aux_results: statsmodels has no censored regression. transformed() gives the columns."
            )
        sample = self._sample
        y = (
            sample.y
            if results.lmbda is None
            else (results.predict(which="linear") + results.resid.to_numpy()).to_numpy()
        )
        rows, response = repeated_rows(sample.frequency, len(y)), pd.Series(y, design.index, name=self.endog_names)
        parts = [part for part in (sample.arguments.get("weights"), sample.probability) if part is not None]
        with quietly():
            if parts:
                model = linear_model.WLS(response.iloc[rows], design.iloc[rows], np.prod(parts, axis=0)[rows])
            else:
                model = linear_model.OLS(response.iloc[rows], design.iloc[rows])
            return scaled_least_squares(
                with_full_rank(model, design, self.df_resid), covariance_arguments(results, rows)
            )


class WLS(OLS):
    """Weighted linear regression with estimated powers. The response takes the same forms as in `ols`.

    Parameters
    ----------
    {first}
    weights : str, Series or array_like, optional
        Analytic weights: a row's variance, on the transformed scale, is inversely proportional to its weight.
    {common}
    """

    _title = "WLS"

    def __init__(self, formula: str, data: Any = None, *, weights: Any = None, **common: Any) -> None:
        self._read(Request(formula, numbers={"weights": weights}), data, **common)


def _require_information(sample: Sample) -> None:
    """A censored sample must fix a location, a spread and any lambda: three points of its distribution."""
    response, (low, high) = sample.specification.response, sample.y.T
    if response.box_cox is not None:
        low = np.where(low + response.box_cox.shift == 0, -np.inf, low)
    needed = 2 + (response.box_cox is not None and response.box_cox.lmbda is None)
    remedy = "Collect more data" + ", or fix lambda with lmbda=0" * (needed > 2) + "."
    if (np.isfinite(low) & np.isfinite(high) & (low < high)).any() or (
        np.isneginf(low).any() and np.isposinf(high).any() and not (low == high).any()
    ):
        if (count := len(np.unique(np.concatenate((low[np.isfinite(low)], high[np.isfinite(high)]))))) < needed:
            raise ValueError(f"{response.label} has {count} distinct bounds, too few: it needs {needed}. {remedy}")
    elif (count := len(np.unique(low[low == high]))) < needed:
        found = (
            f"has too few distinct detected values, {count}"
            if count
            else "is censored in every row, with no detected value"
        )
        limits = np.unique(np.where(np.isfinite(high), high, low)[low < high])
        if count and len(limits) >= needed + count:
            remedy = (
                f"The censored rows take {len(limits)} values, so the flag may be reversed: left= and right= mark the "
                f"censored rows, not the detected ones. Otherwise {remedy[0].lower()}{remedy[1:]}"
            )
        raise ValueError(f"{response.label} {found}: it needs at least {needed} distinct ones. {remedy}")


ols = entry_point(OLS, "ols")
wls = entry_point(WLS, "wls")

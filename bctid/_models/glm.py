"""`glm`: generalised linear models with any statsmodels family and link."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy
from statsmodels.genmod import families, generalized_linear_model

from .._engine.newton import Peak
from .._formula.columns import require
from .._formula.layout import Layout
from .._formula.sample import Request, Sample
from .._likelihoods.glm import TAILS, BinomialTails, ExponentialFamily, Logistic, LogPoisson
from .._results.base import PowerResults
from .._results.glm import GLMResults
from .._types import Array
from .base import PowerModel
from .entry import entry_point
from .statsmodels_fits import can_repeat, covariance_arguments, quietly, repeated_rows, with_full_rank


class GLM(PowerModel):
    """A generalised linear model with estimated powers.

    Parameters
    ----------
    {first}
    family : statsmodels family, optional
        With any link; the default is Gaussian. A binomial response is 0/1, a proportion, or two columns written
        ``successes + failures``.
    var_weights : str, Series or array_like, optional
        Analytic weights: a row's variance is inversely proportional to its weight.
    offset : str, Series or array_like, optional
        Added to the linear predictor.
    exposure : str, Series or array_like, optional
        Its logarithm is added to the linear predictor. It needs the log link.
    {common}
    """

    _title = "GLM"
    _results_class: type[PowerResults] = GLMResults

    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        family: Any = None,
        var_weights: Any = None,
        offset: Any = None,
        exposure: Any = None,
        **common: Any,
    ) -> None:
        family = families.Gaussian() if family is None else family
        if not isinstance(family, families.Family):
            raise TypeError(f"family must be a statsmodels family such as sm.families.Binomial(), not {family!r}.")
        family = copy.deepcopy(family)
        if isinstance(family, families.Binomial):  # statsmodels leaves the trials of its last fit on the family
            family.n, family.variance.n, self._response_columns = 1, 1, 2
        numbers = {"var_weights": var_weights, "offset": offset, "exposure": exposure}
        self._read(Request(formula, numbers=numbers), data, {"family": family}, **common)

    @property
    def family(self) -> Any:
        """The statsmodels family."""
        return self._options["family"]

    @property
    def _link_name(self) -> str:
        """The name of one of statsmodels' own links, in lower case. A user's subclass may be anything."""
        link = type(self.family.link)
        return link.__name__.lower() if link.__module__ == families.links.__name__ else ""

    @property
    def _scale_by_moments(self) -> bool:
        return not isinstance(self.family, families.Binomial | families.Poisson | families.NegativeBinomial)

    @property
    def _has_moment_scale_in_llf(self) -> bool:  # type: ignore[override]
        identity = isinstance(self.family.link, families.links.Power) and self.family.link.power == 1
        return self._scale_by_moments and not (isinstance(self.family, families.Gaussian) and identity)

    def _select(self, sample: Sample) -> Sample:
        family, y, name = self.family, sample.y, sample.specification.response.label
        if "exposure" in sample.arguments and self._link_name != "log":
            raise ValueError("exposure needs the log link. With another link, pass offset= on that link's scale.")
        tweedie = getattr(family, "var_power", None)
        if y.ndim == 2:
            require(y >= 0, y, sample.index, f"The counts {name} must not be negative", "Write successes + failures.")
            if (empty := y.sum(axis=1) == 0).any():
                note = f"Left out for having no trials: {empty.sum()} of {len(y)} rows."
                sample = sample.take(np.flatnonzero(~empty), note)
        elif isinstance(family, families.Binomial):
            remedy = "Recode it, as in I(y == 2), or give counts as successes + failures to glm."
            require((y >= 0) & (y <= 1), y, sample.index, f"The response {name} must be between 0 and 1", remedy)
        elif isinstance(family, families.Gamma | families.InverseGaussian) or (tweedie or 0) >= 2:
            require(y > 0, y, sample.index, f"The response {name} must be positive", "Choose another family.")
        elif isinstance(family, families.Poisson | families.NegativeBinomial) or (tweedie or 0) >= 1:
            require(y >= 0, y, sample.index, f"The response {name} must not be negative", "Choose another family.")
        mean = _proportions(sample.y)
        if (size := np.abs(mean).max()) > 1e150 or 0 < size < 1e-150:
            raise ValueError(
                f"The response {name} reaches about {size:.0e}, and floating point cannot hold its square. Rescale "
                f"it, as in I(y / {size:.0e})."
            )
        at_edge = not mean.any() or (isinstance(family, families.Binomial) and (mean == 1).all())
        if at_edge or (self._scale_by_moments and mean.min() == mean.max()):
            raise ValueError(f"The response {name} is constant, so no finite estimate exists. Check its coding.")
        return sample

    def _likelihood(self, layouts: Sequence[Layout]) -> ExponentialFamily:
        sample, family, link = self._sample, self.family, self._link_name
        y, precision, weights = _proportions(sample.y), sample.arguments.get("var_weights"), sample.weights
        if sample.y.ndim == 2:
            precision = sample.y.sum(axis=1) * (1.0 if precision is None else precision)
        if type(family) is families.Poisson and link == "log":
            return LogPoisson(y, family, precision, weights)
        if type(family) is families.Binomial and link == "logit":
            return Logistic(y, family, precision, weights)
        if type(family) is families.Binomial and link in TAILS:
            return BinomialTails(y, family, precision, weights, link)
        anywhere = isinstance(family, families.Gaussian) or getattr(family, "var_power", None) == 0
        mean_range = -math.inf if anywhere else 0.0, 1.0 if isinstance(family, families.Binomial) else math.inf
        inside = families.links.Logit if isinstance(family, families.Binomial) else families.links.Log
        reaches_edge = not isinstance(family.link, inside) and link != "negativebinomial"
        return ExponentialFamily(y, family, precision, weights, mean_range, self._scale_by_moments, reaches_edge)

    def _failure(self, peak: Peak) -> str:
        likelihood: Any = self._objective.likelihood
        if (
            peak.value > -math.inf
            and likelihood.n_smoothings
            and likelihood.at_edge(self._objective.eta(peak.theta)[0])
        ):
            return (
                f"The fit did not converge: the maximum lies where a fitted mean of {self.endog_names} reaches the "
                "edge of its range, so its errors are not valid. Use a link that keeps the mean inside, such as the "
                "family's default."
            )
        return super()._failure(peak)

    def _uses_expected_information(self, cov_type: str) -> bool:
        # statsmodels' sandwiches use the observed information; HC1 to HC3 follow R's, which use the expected.
        return cov_type in ("nonrobust", "HC1", "HC2", "HC3")

    def _pearson(self, theta: Array) -> float:
        likelihood: Any = self._objective.likelihood
        with np.errstate(all="ignore"):
            mean = self.family.link.inverse(self._objective.eta(theta)[0])
            each = (likelihood.y - mean) ** 2 / self.family.variance(mean)
        for weights in (likelihood.precision, likelihood.weights):
            each = each if weights is None else each * weights
        return float(each.sum())

    def _dispersion(self, peak: Peak) -> float:
        return self._pearson(peak.theta) / self.df_resid if self._scale_by_moments else 1.0

    def _loglike(self, value: float, dispersion: float) -> float:
        """The saturated model's log-likelihood, less half the scaled deviance."""
        scale, weights = self._likelihood_dispersion(value, dispersion), self._sample.weights
        each = self._saturated_rows(scale)
        return float(each.sum() if weights is None else each @ weights) + value / scale

    def _row_loglikes(self, eta: list[Array], extra: Array, dispersion: float) -> Array:
        return self._saturated_rows(dispersion) + self._objective.likelihood.row_values(eta, extra) / dispersion

    def _saturated_rows(self, scale: float) -> Array:
        y, precision = self._sample.y, self._sample.arguments.get("var_weights", 1.0)
        if isinstance(self.family, families.Poisson):
            return precision * (xlogy(y, y) - y - gammaln(y + 1))
        if isinstance(self.family, families.Binomial):
            return precision * _saturated_binomial(y)
        return _saturated(self.family, y, precision, scale)

    def _auxiliary_fit(self, results: Any, design: pd.DataFrame, start: Array) -> Any:
        sample = self._sample
        # statsmodels' own frequency weights are right for the model-based covariance alone.
        repeats = results._estimate.robust or can_repeat(sample.frequency)
        rows = repeated_rows(sample.frequency if repeats else None, len(design))
        passed = ("offset", "exposure") if repeats else ("offset", "exposure", "freq_weights")
        arguments = {name: values[rows] for name, values in sample.arguments.items() if name in passed}
        parts = [part for part in (sample.arguments.get("var_weights"), sample.probability) if part is not None]
        response = (
            pd.Series(sample.y, design.index, name=self.endog_names)
            if sample.y.ndim == 1
            else pd.DataFrame(sample.y, design.index)
        )
        if parts:
            arguments["var_weights"] = np.prod(parts, axis=0)[rows]
        with quietly():
            model = with_full_rank(
                self._statsmodels(response.iloc[rows], design.iloc[rows], arguments), design, self.df_resid
            )
            options = covariance_arguments(results, rows)
            size = np.abs(design.to_numpy()).max(axis=0)
            if isinstance(model, generalized_linear_model.GLM) and size.max() < 1e8 * size.min():
                return model.fit(start, **options)
            # Newton's method inverts the Hessian, where IRLS's pseudo-inverse would drop the small columns.
            if isinstance(model, generalized_linear_model.GLM):
                options.update(max_start_irls=0, optim_hessian="oim" if results._estimate.robust else "eim")
            return model.fit(start, method="newton", maxiter=1, disp=False, tol=np.inf, ridge_factor=0, **options)

    def _statsmodels(self, response: Any, design: pd.DataFrame, arguments: dict[str, Any]) -> Any:
        return generalized_linear_model.GLM(response, design, copy.deepcopy(self.family), **arguments)


def _proportions(y: Array) -> Array:
    return y if y.ndim == 1 else y[:, 0] / y.sum(axis=1)


def _saturated(family: Any, y: Array, precision: Any, scale: float) -> Array:
    """Each row's log-likelihood at a mean equal to its response."""
    mean = np.where(y == 0, np.abs(y).mean(), y)  # any mean inside the family's range will do
    power = getattr(family, "var_power", 1)
    if not 1 <= power <= 2:  # statsmodels has no density; the saddlepoint one is exact for the powers 0 and 3
        return -0.5 * np.log(2 * np.pi * scale * np.abs(mean) ** power / precision)
    if getattr(family, "eql", False) and not y.all():  # that approximation is infinite at a zero
        family = families.Tweedie(var_power=power)
    with np.errstate(all="ignore"):
        return family.loglike_obs(y, mean, precision, scale) + family.resid_dev(y, mean, precision) ** 2 / (2 * scale)


def _saturated_binomial(y: Array) -> Array:
    if y.ndim == 1 and not (y * (1 - y)).any():
        return np.zeros(len(y))
    successes, failures = (y, 1 - y) if y.ndim == 1 else y.T
    trials = successes + failures
    orders = gammaln(trials + 1) - gammaln(successes + 1) - gammaln(failures + 1)
    return orders + xlogy(successes, successes / trials) + xlogy(failures, failures / trials)


glm = entry_point(GLM, "glm")

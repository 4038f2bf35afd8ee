"""`glm` and its class."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from statsmodels.genmod import families, generalized_linear_model

from ..._face.entry import entry_point
from ..._face.habits import per_row
from ..._face.model import PowerModel
from ..._face.registry import Twin
from ..._fit.law import Law
from ..._prediction.predictors import fitted
from ..._rows.sample import Request
from ..._types import Array
from ..._warnings import InferenceWarning, warn
from ..residuals import pointwise
from .family import GeneralisedLinear
from .law import distribution
from .results import GLMResults


class LinkedModel(PowerModel):
    """What the models of a linked mean share."""

    offset = per_row("offset", "The offset in the fitted rows, or None.")

    @property
    def exposure(self) -> Array | None:
        """The logarithm of the exposure in the fitted rows, as in statsmodels; or None."""
        given = self._problem.sample_for("exposure").arguments.get("exposure")
        return None if given is None else np.log(given)

    def get_distribution(self, params: Any, scale: float | None = None, exog: Any = None, **options: Any) -> Any:
        """As the results' `get_distribution`, but at any reported parameters and scale."""
        return distribution(self._last_fit().at(params), exog, scale, options)


class DiscreteModel(LinkedModel):
    """A model whose twin in statsmodels has no scale."""

    k_extra = 0  # the parameters of the distribution

    def get_distribution(self, params: Any, exog: Any = None, **options: Any) -> Any:
        """As the results' `get_distribution`, but at any reported parameters."""
        return super().get_distribution(params, None, exog, **options)


class GLM(LinkedModel):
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
    {absorb}
    {common}
    """

    _title = "GLM"
    _results_class = GLMResults
    _family_class: ClassVar[type[GeneralisedLinear]] = GeneralisedLinear
    _statsmodels = generalized_linear_model.GLM

    def __init__(
        self,
        formula: str,
        data: Any = None,
        subset: Any = None,
        *,
        family: Any = None,
        var_weights: Any = None,
        offset: Any = None,
        exposure: Any = None,
        absorb: Any = None,
        **common: Any,
    ) -> None:
        family = families.Gaussian() if family is None else family
        if not isinstance(family, families.Family):
            given = f"the class {family.__name__}, without brackets" if isinstance(family, type) else repr(family)
            raise TypeError(f"family must be a statsmodels family such as sm.families.Binomial(), not {given}.")
        numbers = {"var_weights": var_weights, "offset": offset, "exposure": exposure}
        request = Request(formula, numbers=numbers, absorb=absorb)
        self._read(self._family_class(self._title, own_copy(family)), request, data, subset=subset, **common)

    var_weights = per_row("var_weights", "The analytic weights of the fitted rows.", 1.0)

    @property
    def n_trials(self) -> Array:
        """Each fitted row's successes plus failures; 1 where the response has one column."""
        y = self._problem.sample_for("n_trials").y
        return np.ones(len(y)) if y.ndim == 1 else y.sum(axis=1)

    @property
    def weights(self) -> Array:
        """The working weights of the fitted rows, as IRLS would have them at the estimates."""
        fit = self._last_fit()
        each = pointwise(fit, expected=True).information[0][0]
        return each * (1.0 if fit.sample.weights is None else fit.sample.weights)

    @property
    def mu(self) -> Array:
        """The fitted means."""
        return fitted(self._last_fit(), "mean").copy()

    @property
    def scale(self) -> float:
        """The dispersion at the estimates."""
        return self._last_fit().estimate.dispersion

    def _with_scale(self, scale: Any) -> GLM:
        """Another model, so that earlier results keep the likelihood that they had."""
        assert isinstance(self._problem.family, GeneralisedLinear)
        family, other = self._problem.family.with_scale(scale), object.__new__(type(self))
        sample = self._problem.sample_for("A fit")
        other._describe(replace(self._problem, family=family, smoothness={}).on_rows(sample), None)
        return other

    @property
    def family(self) -> families.Family:
        """The statsmodels family."""
        assert isinstance(self._problem.family, GeneralisedLinear)
        return self._problem.family.family

    @classmethod
    def _law_of(cls, model: Any) -> Law:
        return GeneralisedLinear(cls._title, model.family).with_scale(vars(model).get("scaletype")).law(None)

    @classmethod
    def _twin_of(cls, results: Any, plain: Twin) -> Twin:
        model, (response, arguments, options) = results.model, plain
        given = {"freq_weights": np.asarray(model.freq_weights), "var_weights": np.asarray(model.var_weights)}
        weights = {name: values for name, values in given.items() if (values != 1).any()}
        if (model.n_trials != 1).any():
            successes = response["response"] * model.n_trials
            response = {"successes": successes, "failures": model.n_trials - successes}
        if results.scale != 1 and not options and not GeneralisedLinear(cls._title, model.family).has_scale:
            warn("The model's scale is not 1, so linearity allows for it with HC1 errors.", InferenceWarning)
            options = {"cov_type": "HC1"}
        return Twin(response, {**arguments, **weights, "family": model.family}, options)


def own_copy(family: families.Family) -> families.Family:
    family = copy.deepcopy(family)
    if isinstance(family, families.Binomial):  # statsmodels leaves the trials of its last fit on the family
        family.n = family.variance.n = 1
    return family


glm = entry_point(GLM, "glm")

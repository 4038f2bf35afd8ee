"""`glm` and its class."""

from __future__ import annotations

import copy
from typing import Any, ClassVar

import numpy as np
from statsmodels.genmod import families, generalized_linear_model

from ..._face.entry import entry_point
from ..._face.model import PowerModel
from ..._face.registry import Twin
from ..._fit.law import Law
from ..._rows.sample import Request
from ..._warnings import InferenceWarning, warn
from .family import GeneralisedLinear
from .results import GLMResults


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
            raise TypeError(f"family must be a statsmodels family such as sm.families.Binomial(), not {family!r}.")
        numbers = {"var_weights": var_weights, "offset": offset, "exposure": exposure}
        request = Request(formula, numbers=numbers, absorb=absorb)
        self._read(self._family_class(self._title, own_copy(family)), request, data, **common)

    @property
    def family(self) -> families.Family:
        """The statsmodels family."""
        assert isinstance(self._problem.family, GeneralisedLinear)
        return self._problem.family.family

    @classmethod
    def _law_of(cls, model: Any) -> Law:
        return GeneralisedLinear(cls._title, model.family).law(None)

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

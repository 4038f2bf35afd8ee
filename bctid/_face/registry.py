"""The model classes, by the names under which they are saved and by their twins in statsmodels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from statsmodels.base.model import LikelihoodModel, LikelihoodResultsWrapper

from .._engine.covariance import CovarianceType
from .._fit.covariance_options import covariance_type
from .._fit.fit import Family, Fit
from .._fit.law import Law
from .._fit.problem import Problem


class Twin(NamedTuple):
    """How to fit a statsmodels model again, from its own arrays on its fitted rows."""

    response: dict[str, Any]  # one column, or successes and failures
    arguments: dict[str, Any]
    fit_options: dict[str, Any]


class Registered:
    """What the layers below the model classes ask of one."""

    _title: ClassVar[str] = ""
    _family_class: ClassVar[type[Family]]
    _statsmodels: ClassVar[type | None] = None  # the class that fits the same likelihood without powers
    _replaces_wrap: ClassVar[bool] = True  # `wrap` of that class gives this one

    _problem: Problem

    def _covariance(self, cov_type: str, cov_kwds: Mapping[str, Any] | None) -> CovarianceType:
        return covariance_type(self._problem, cov_type, cov_kwds)

    @classmethod
    def _results_of(cls, fit: Fit) -> LikelihoodResultsWrapper:
        """The public results of a fit, on a model of this class."""
        raise NotImplementedError

    @classmethod
    def _law_of(cls, model: Any) -> Law:
        """The distribution of an instance of `_statsmodels`."""
        return cls._family_class(cls._title).law(None)

    @classmethod
    def _twin_of(cls, results: Any, plain: Twin) -> Twin | None:
        """`plain`, with the rest of the arguments that reproduce a fit of `_statsmodels`; None if none can."""
        return plain


MODELS: dict[str, type[Registered]] = {}


def twin_class(statsmodels_class: type) -> type[Registered] | None:
    return next((each for each in MODELS.values() if each._statsmodels is statsmodels_class), None)


def law_of(model: Any) -> Law:
    """The distribution of any statsmodels model. A class with no twin is left to the family that wraps others."""
    twin = twin_class(type(model)) or twin_class(LikelihoodModel)
    assert twin is not None
    return twin._law_of(model)

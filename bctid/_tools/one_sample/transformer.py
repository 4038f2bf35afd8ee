"""`BoxCoxTransformer`: a Box-Cox or Yeo-Johnson transformation that is fitted once, then applied and inverted."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._data.censoring import Column
from ..._maths.scaling import EXPONENT_ROOM, mean_and_spread
from ..._maths.transformation import Transformation, estimate_lambda
from ..._progress import counted, watched
from ..._types import Array
from ..._warnings import DataWarning, InferenceWarning, warn
from .checks import collapses, divisor, plain_power, read_values, require_variation
from .forms import FORMS, YEO_JOHNSON, YeoJohnsonColumn
from .objectives import CensoredLikelihood, SortedSample
from .sklearn_api import ColumnwiseEstimator, split_columns


class _Options(NamedTuple):
    """One column's share of the arguments."""

    lmbda: float | None
    shift: float
    rescale: bool | float


class _Fitted(NamedTuple):
    transformation: Transformation
    geometric_mean: float
    saw_negative: bool = False


class BoxCoxTransformer(ColumnwiseEstimator):
    """The Box-Cox or Yeo-Johnson transformation of a vector, or of each column of a table, with its inverse.

    NaN stays in place and pandas labels are kept. It is a scikit-learn transformer, but does not need scikit-learn.

    Parameters
    ----------
    lmbda : float, optional
        The power. By default `fit` estimates it by maximum likelihood.
    shift : float, default 0
        Added to the values first.
    rescale : bool or float, default False
        Divide by ``g**(lmbda - 1)``, which gives the result the data's units. True takes for g the geometric mean of
        the fitted values, after the shift; a number is g itself.
    signed : bool, default False
        Use Bickel and Doksum's ``(sign(y) * abs(y)**lmbda - 1) / lmbda``, which allows negative values.
    standardize : bool, default False
        Give the fitted values a mean of 0 and a standard deviation of 1 (with divisor n).
    method : {"box-cox", "yeo-johnson"}, default "box-cox"
        Yeo and Johnson's form takes any real values, and neither `signed` nor `rescale`. Its lambda depends on the
        values' units.

    Attributes
    ----------
    lmbda_ : float, ndarray or Series
        The power: a float for a vector, else one for each column.
    geometric_mean_ : float, ndarray or Series
        The one given as `rescale`, or else that of ``abs(y + shift)``. NaN for Yeo-Johnson.
    scale_ : float, ndarray or Series
        What ``y + shift`` is divided by first. It is 1, unless the plain formula would overflow or lose half of its
        digits; then `fit` warns. That changes the result only by a factor and a constant, so with `standardize` it
        has no effect, and is 1. For Yeo-Johnson it divides ``1 + abs(y + shift)``.
    n_features_in_ : int
    feature_names_in_ : ndarray
        Only for a table whose columns' names are all text.

    Notes
    -----
    For a table, `lmbda`, `shift` and `rescale` may each be a sequence with a value for each column, or a mapping from
    the columns' names. With `lmbda` given and nothing else to learn, the transformer can be used without `fit`.

    Examples
    --------
    >>> transformer = bctid.BoxCoxTransformer(2, rescale=True)
    >>> transformer.fit_transform([1, 4]).round(2).tolist()
    [0.0, 3.75]
    >>> round(transformer.inverse_transform(3.75), 2)
    4.0
    """

    method = "box-cox"  # for a pickle that has none

    def __init__(
        self,
        lmbda: Any = None,
        shift: Any = 0,
        rescale: Any = False,
        signed: bool = False,
        standardize: bool = False,
        method: str = "box-cox",
    ) -> None:
        self.lmbda = lmbda
        self.shift = shift
        self.rescale = rescale
        self.signed = signed
        self.standardize = standardize
        self.method = method

    @watched
    def fit(self, X: Any, y: Any = None) -> BoxCoxTransformer:
        """Learn the transformation from the values that are not missing.

        Parameters
        ----------
        X : array_like, Series or DataFrame
            A vector, or a table.
        y : None
            Ignored.

        Returns
        -------
        BoxCoxTransformer
            This transformer.
        """
        columns = split_columns(X)
        if not columns:
            raise ValueError("X has no columns.")
        fit_column = self._fit_yeo_johnson if self.method == "yeo-johnson" else self._fit_box_cox
        pairs = list(zip(columns, self._options(X, len(columns)), strict=True))
        self._fitted = [fit_column(column, options) for column, options in counted(pairs, "column")]
        self._remember_columns(X, len(columns))

        def by_column(values: list[float]) -> Any:
            if isinstance(X, pd.DataFrame):
                return pd.Series(values, index=X.columns)
            return np.array(values) if np.ndim(X) == 2 else values[0]

        self.lmbda_ = by_column([one.transformation.lmbda for one in self._fitted])
        self.geometric_mean_ = by_column([one.geometric_mean for one in self._fitted])
        self.scale_ = by_column([1.0 if self.standardize else one.transformation.divisor for one in self._fitted])
        return self

    def transform(self, X: Any) -> Any:
        """Transform values.

        Parameters
        ----------
        X : float, array_like, Series or DataFrame
            A table must have the fitted columns.

        Returns
        -------
        float, ndarray, Series or DataFrame
            In the shape of `X`, with its labels.
        """
        results = []
        for column, fitted in self._match(X):
            one, values = fitted.transformation, read_values(column)
            if not isinstance(one, YeoJohnsonColumn):
                _require_domain(column, values, one.lmbda, one.shift, one.signed)
            results.append(_forward(column, values, one))
        return self._as_requested(self._joined(results, X), X)

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """`fit`, then `transform` the same values."""
        return self.fit(X).transform(X)

    def inverse_transform(self, X: Any, sign: Any = None) -> Any:
        """Take transformed values back to the data's units.

        Parameters
        ----------
        X : float, array_like, Series or DataFrame
            Transformed values. One that no y is transformed to gets the limit, ``-shift`` or inf, with a warning.
        sign : array_like, optional
            The sign of ``y + shift``, in the shape of `X`. Only the signed form with lambda = 0 needs it, because
            there y and -1/y are transformed alike.

        Returns
        -------
        float, ndarray, Series or DataFrame
            In the shape of `X`, with its labels.
        """
        matched = self._match(X)
        if sign is not None and np.shape(sign) not in ((), np.shape(X)):
            raise ValueError(f"sign must have the shape of X, {np.shape(X)}, not {np.shape(sign)}.")
        signs = None if sign is None else np.broadcast_to(sign, np.shape(X)).reshape(-1, len(matched))
        results = []
        for j, (column, fitted) in enumerate(matched):
            one = fitted.transformation
            if signs is None and one.lmbda == 0 and fitted.saw_negative:
                raise ValueError(
                    f"The signed logarithm of {column.name} has no inverse: y and -1/y are transformed alike. "
                    "Pass sign=, the sign of y + shift, or use a lambda other than 0."
                )
            values, beyond = one.backward(read_values(column), None if signs is None else signs[:, j] <= 0)
            if beyond.any():
                warn(
                    f"{column.quote(beyond)}, which is outside the range of the transformation with lambda = "
                    f"{one.lmbda:.6g}. Its inverse is given as the limit, {values[beyond][0]:g}.",
                    InferenceWarning,
                )
            results.append(values)
        return self._joined(results, X)

    def _options(self, X: Any, count: int) -> list[_Options]:
        for name in ("signed", "standardize"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise ValueError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        shares = (_for_each_column(name, getattr(self, name), X, count) for name in _Options._fields)
        options = [_checked(*share) for share in zip(*shares, strict=True)]
        if not isinstance(self.method, str) or self.method not in FORMS:
            raise ValueError(f"method must be 'box-cox' or 'yeo-johnson', not {self.method!r}.")
        if self.method == "yeo-johnson" and (self.signed or any(each.rescale for each in options)):
            raise ValueError(
                "signed= and rescale= belong to method='box-cox'. Yeo-Johnson takes negative values as it is, and no "
                "factor gives it the data's units. Leave them out, or pass standardize=True for a common scale."
            )
        return options

    def _needs_positive(self) -> bool:
        shifts = list(self.shift.values()) if isinstance(self.shift, Mapping) else self.shift
        return self.method != "yeo-johnson" and not self.signed and not np.any(np.asarray(shifts, object) != 0)

    def _match(self, X: Any) -> list[tuple[Column, _Fitted]]:
        columns = split_columns(X)
        if self.__sklearn_is_fitted__():
            fitted = [self._fitted[j] for j in self._fitted_positions(X, len(columns))]
        else:
            fitted = [self._without_data(options) for options in self._options(X, len(columns))]
        return list(zip(columns, fitted, strict=True))

    def _without_data(self, options: _Options) -> _Fitted:
        if options.lmbda is None or options.rescale is True or self.standardize:
            raise self._not_fitted()
        if self.method == "yeo-johnson":
            return _Fitted(YeoJohnsonColumn(options.lmbda, options.shift), math.nan)
        plain = Transformation(options.lmbda, options.shift, self.signed)
        return _Fitted(_rescaled(plain, options.rescale) if options.rescale else plain, math.nan, self.signed)

    def _fit_yeo_johnson(self, column: Column, options: _Options) -> _Fitted:
        values, lmbda = read_values(column), options.lmbda
        shifted = values[~np.isnan(values)] + options.shift
        if lmbda is None:
            require_variation(YEO_JOHNSON.logs(shifted), column.name, "lambda cannot be estimated. Give lmbda=.")
            sample = SortedSample(column.name, np.sort(shifted), shifted[:0], shifted[:0], YEO_JOHNSON)
            lmbda = CensoredLikelihood(sample).maximise()
        elif self.standardize or not len(shifted):
            require_variation(shifted, column.name, "it cannot be standardized. Pass standardize=False.")
        make = YEO_JOHNSON.standardized if self.standardize else YEO_JOHNSON.plain
        one = replace(make(shifted, lmbda), shift=options.shift)
        self._warn_of_rounding(column, values, one)
        return _Fitted(one, math.nan)

    def _fit_box_cox(self, column: Column, options: _Options) -> _Fitted:
        lmbda, shift, rescale = options
        values = read_values(column)
        _require_domain(column, values, lmbda, shift, self.signed)
        if rescale is True:
            column.refuse(values + shift == 0, "which makes the geometric mean 0. Give rescale= a number, or a shift=.")
        present = values[~np.isnan(values)]
        shifted = present + shift
        if lmbda is None:
            require_variation(np.abs(shifted), column.name, "lambda cannot be estimated. Give lmbda=.")
            lmbda = estimate_lambda(shifted)
        elif self.standardize or not len(shifted):
            require_variation(shifted, column.name, "it cannot be standardized. Pass standardize=False.")
        sizes = np.abs(shifted[shifted != 0]) if shifted.any() else np.ones(1)
        typical = math.exp(np.log(sizes).mean())
        geometric_mean = (typical if shifted.all() else 0.0) if isinstance(rescale, bool) else rescale

        one = Transformation(lmbda, shift, self.signed)
        if self.standardize:
            extreme = float(sizes.max() if lmbda > 0 else sizes.min())
            fits = lmbda * (math.log(extreme) - math.log(typical)) < EXPONENT_ROOM
            # The signed logarithm is the one form that a divisor changes by more than a factor and a constant.
            one = replace(one, divisor=1.0 if self.signed and lmbda == 0 else typical if fits else extreme)
            centre, spread = mean_and_spread(one.forward(present), None)
            one = replace(one, centre=centre, factor=1 / (spread or 1.0))
        else:
            one = replace(one, divisor=divisor(sizes, lmbda))
            one = _rescaled(one, geometric_mean) if rescale else one
        self._warn_of_rounding(column, values, one)
        return _Fitted(one, geometric_mean, bool((shifted < 0).any()))

    def _warn_of_rounding(self, column: Column, values: Array, one: Transformation) -> None:
        present = ~np.isnan(values)
        if one.divisor != 1 and not self.standardize:
            divided = "1 plus its size" if self.method == "yeo-johnson" else "it"
            warn(
                f"With lambda = {one.lmbda:.6g}, {column.name} would overflow or collapse in floating point, so "
                f"{divided} is divided by {one.divisor!r} first (see scale_). standardize=True needs no such step.",
                DataWarning,
            )
        if collapses(values[present] + one.shift, _forward(column, values, one)[present]) and one.lmbda != 0:
            warn(
                f"With lambda = {one.lmbda:.6g}, distinct values of {column.name} collapse to one in floating point, "
                "on any scale. Give a lmbda nearer to 0.",
                InferenceWarning,
            )


def _for_each_column(name: str, value: Any, X: Any, count: int) -> list[Any]:
    if isinstance(value, Mapping | pd.Series) and hasattr(X, "columns"):
        if absent := [label for label in X.columns if label not in value]:
            raise ValueError(f"{name} has no value for the column {absent[0]!r}.")
        return [value[label] for label in X.columns]
    if np.ndim(value) == 0:
        return [value] * count
    if len(value) != count:
        raise ValueError(f"{name} has {len(value)} values for {count} column(s). Give one, or one for each column.")
    return list(value)


def _checked(lmbda: Any, shift: Any, rescale: Any) -> _Options:
    def finite(value: Any) -> bool:
        return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)

    if lmbda is not None and not finite(lmbda):
        raise ValueError(f"lmbda must be a finite number, or None to estimate it, not {lmbda!r}.")
    if not finite(shift):
        raise ValueError(f"shift must be a finite number, not {shift!r}.")
    switch = isinstance(rescale, bool | np.bool_)
    if not switch and not (finite(rescale) and rescale > 0):
        raise ValueError(f"rescale must be True, False or a positive geometric mean, not {rescale!r}.")
    power = None if lmbda is None else plain_power(lmbda)
    return _Options(power, float(shift), bool(rescale) if switch else float(rescale))


def _require_domain(column: Column, values: Array, lmbda: float | None, shift: float, signed: bool) -> None:
    after = f" after the shift of {shift:g}" if shift else ""
    if not signed:
        remedy = "Pass a larger shift=, or signed=True, or method='yeo-johnson'."
        column.refuse(values + shift <= 0, f"which is not positive{after}. {remedy}")
    elif lmbda is None or lmbda <= 0:
        column.refuse(values + shift == 0, f"and a zero{after} needs a given, positive lmbda=, or another shift=.")


def _rescaled(one: Transformation, geometric_mean: float) -> Transformation:
    exponent = math.log(geometric_mean) - one.lmbda * (math.log(geometric_mean) - math.log(one.divisor))
    if abs(exponent) > 700:
        raise ValueError(
            f"A geometric mean of {geometric_mean:g} to the power {one.lmbda:g} overflows. Use standardize=True."
        )
    return replace(one, factor=math.exp(exponent))


def _forward(column: Column, values: Array, one: Transformation) -> Array:
    transformed = one.forward(values)
    column.refuse(
        np.isinf(transformed),
        f"and its power {one.lmbda:.6g} overflows. Fit with standardize=True on values that include it.",
    )
    return transformed

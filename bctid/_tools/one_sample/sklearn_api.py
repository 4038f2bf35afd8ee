"""What scikit-learn asks of a column-by-column transformer, without depending on scikit-learn."""

from __future__ import annotations

import inspect
import sys
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..._data.censoring import Column
from ..._data.table import as_frame
from ..._types import Array

Self = TypeVar("Self", bound="ColumnwiseEstimator")


class NotFittedError(ValueError, AttributeError):
    """It has the bases of scikit-learn's error of this name."""


def split_columns(X: Any) -> list[Column]:
    """The columns of a table; a vector or a number is one column."""
    if hasattr(X, "toarray"):
        raise ValueError("X is sparse, but its zeros would not stay zeros. Convert it with toarray().")
    X = as_frame(X) if hasattr(X, "columns") else X
    if isinstance(X, pd.DataFrame):
        return [Column(X.iloc[:, j].rename(None), f"column {label!r}") for j, label in enumerate(X.columns)]
    if np.ndim(X) > 2:
        raise ValueError(f"X must be a vector or a table, but its shape is {np.shape(X)}.")
    if np.ndim(X) < 2:
        return [Column(X, "X")]
    table = X if np.ma.isMaskedArray(X) else np.asarray(X)
    return [Column(table[:, j], f"column {j}") for j in range(table.shape[1])]


class ColumnwiseEstimator:
    """Parameters, feature names and output containers. A subclass stores its arguments unchanged."""

    n_features_in_: int
    feature_names_in_: Array
    _labels: list[Any] | None

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments, by name."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self: Self, **params: Any) -> Self:
        """Change the constructor's arguments. They take effect at the next `fit`."""
        known = self.get_params()
        if unknown := sorted(set(params) - set(known)):
            raise ValueError(f"Invalid parameter {unknown[0]!r} for {type(self).__name__}. It has {', '.join(known)}.")
        vars(self).update(params)
        return self

    def set_output(self: Self, *, transform: str | None = None) -> Self:
        """Choose what `transform` returns: "pandas", "polars", or by "default" pandas for pandas, else an array."""
        if transform not in (None, "default", "pandas", "polars"):
            raise ValueError(f"transform must be 'default', 'pandas' or 'polars', not {transform!r}.")
        if transform is not None:
            self._sklearn_output_config = {"transform": transform}  # the attribute that `clone` copies
        return self

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The names of the output's columns, which are those of the input."""
        if not self.__sklearn_is_fitted__():
            raise self._not_fitted()
        own = getattr(self, "feature_names_in_", None)
        if input_features is None:
            return np.array([f"x{j}" for j in range(self.n_features_in_)] if own is None else own, dtype=object)
        if own is not None and list(input_features) != list(own):
            raise ValueError(f"input_features is not equal to feature_names_in_, {list(own)}.")
        if len(input_features) != self.n_features_in_:
            raise ValueError(f"input_features should have length equal to the {self.n_features_in_} fitted columns.")
        return np.array(input_features, dtype=object)

    def __repr__(self) -> str:
        defaults = inspect.signature(type(self)).parameters
        shown = (f"{k}={v!r}" for k, v in self.get_params().items() if repr(v) != repr(defaults[k].default))
        return f"{type(self).__name__}({', '.join(shown)})"

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_features_in_")

    def __sklearn_tags__(self) -> Any:
        utils = sys.modules["sklearn.utils"]  # only scikit-learn calls this
        return utils.Tags(
            estimator_type=None,
            target_tags=utils.TargetTags(required=False),
            transformer_tags=utils.TransformerTags(),
            input_tags=utils.InputTags(allow_nan=True, positive_only=self._needs_positive()),
        )

    def _needs_positive(self) -> bool:
        return False

    def _not_fitted(self) -> Exception:
        error = getattr(sys.modules.get("sklearn.exceptions"), "NotFittedError", NotFittedError)
        return error(f"This {type(self).__name__} is not fitted yet. Call fit first.")

    def _remember_columns(self, X: Any, count: int) -> None:
        self.n_features_in_ = count
        self._labels = list(X.columns) if hasattr(X, "columns") else None
        vars(self).pop("feature_names_in_", None)
        if self._labels is not None and all(isinstance(label, str) for label in self._labels):
            self.feature_names_in_ = np.array(self._labels, dtype=object)

    def _fitted_positions(self, X: Any, count: int) -> list[int]:
        """Which fitted column each of X's is: by name where both have names, else by position."""
        labels = list(X.columns) if hasattr(X, "columns") else None
        if labels is not None and self._labels is not None and labels != self._labels:
            if set(labels) != set(self._labels) or len(set(labels)) != self.n_features_in_:
                raise ValueError(f"X has the columns {labels}, but those fitted were {self._labels}.")
            return [self._labels.index(label) for label in labels]
        if count != self.n_features_in_:
            raise ValueError(
                f"X has {count} features, but {type(self).__name__} is expecting {self.n_features_in_} features as "
                "input. Give it a table with the fitted columns."
            )
        return list(range(count))

    def _joined(self, columns: list[Array], X: Any) -> Any:
        """As `join_columns`. An array has no labels, so it keeps the order in which the columns were fitted."""
        if self.__sklearn_is_fitted__() and not isinstance(X, pd.DataFrame):
            columns = [columns[j] for j in np.argsort(self._fitted_positions(X, len(columns)))]
        return join_columns(columns, X)

    def _as_requested(self, result: Any, X: Any) -> Any:
        """The result in the container that `set_output`, or else scikit-learn's configuration, asks for."""
        sklearn = sys.modules.get("sklearn")
        default = sklearn.get_config().get("transform_output", "default") if sklearn else "default"
        container = getattr(self, "_sklearn_output_config", {}).get("transform", default)
        if container == "default":
            return result
        if isinstance(result, pd.Series | pd.DataFrame):
            frame = pd.DataFrame(result)
        else:
            frame = pd.DataFrame(np.atleast_1d(result))
            fitted = self.get_feature_names_out() if self.__sklearn_is_fitted__() else [f"x{j}" for j in frame]
            frame.columns = list(fitted if getattr(self, "_labels", None) else getattr(X, "columns", fitted))
        if container == "pandas":
            return frame
        import polars

        return polars.DataFrame(frame.to_numpy(), schema=[str(label) for label in frame.columns], orient="row")


def join_columns(columns: list[Array], like: Any) -> Any:
    """The columns in the shape of `like`, with its pandas labels."""
    if isinstance(like, pd.Series):
        return pd.Series(columns[0], index=like.index, name=like.name)
    if np.ndim(like) < 2:
        return columns[0] if np.ndim(like) else float(columns[0][0])
    table = np.column_stack(columns)
    return pd.DataFrame(table, index=like.index, columns=like.columns) if isinstance(like, pd.DataFrame) else table

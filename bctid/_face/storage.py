"""Saving a fit under the name of its model's class, and opening it again."""

from __future__ import annotations

from typing import Any

from .._fit.fit import Fit
from .._io import container, document
from .._io.values import refusal
from .._warnings import DataWarning, warn
from .registry import MODELS, Registered


def save(fit: Fit, model_class: type[Registered], path: Any, remove_data: bool) -> None:
    name = model_class.__name__
    if MODELS.get(name) is not model_class:
        raise refusal(f"its class {name} is not one of bctid's")
    if fit.is_partitioned and not remove_data:
        warn("The rows of a Dask DataFrame are not saved with the fit. Pass remove_data=True to say so.", DataWarning)
    container.write(path, document.write(fit, name, remove_data or fit.is_partitioned))


def load(path: Any) -> Any:
    """Open a model that `save` wrote, in this release or an earlier one.

    It needs none of the data or variables from which the model was made, and runs no code from the file.

    Parameters
    ----------
    path : str, path-like or binary file
        The saved model.

    Returns
    -------
    PowerResults
        As `fit` returned them.

    Raises
    ------
    ValueError
        If the file is truncated or damaged, is a pickle or something else, or is from a newer release.

    Examples
    --------
    >>> results.save("model.bctid")  # doctest: +SKIP
    >>> bctid.load("model.bctid").predict(new)  # doctest: +SKIP
    """

    def build(stored: dict[str, Any]) -> Any:
        model_class = MODELS[stored["model"]["class"]]
        family = model_class._family_class.restore(model_class._title, stored["model"]["settings"])
        return model_class._results_of(document.read(stored, family))

    return container.read(path, build)

"""`save`, `load` and `remove_data`, as methods of the results."""

from __future__ import annotations

import importlib
from typing import Any

from .archive import container, fit
from .removal import without_data


def save(results: Any, path: Any, remove_data: bool = False) -> None:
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
    fit.check(results)
    container.write(path, fit.write(without_data(results) if remove_data else results))


def load(fname: Any) -> Any:
    """Open a file that `save` wrote, as `bctid.load` does. Unlike statsmodels' method, it never unpickles.

    Parameters
    ----------
    fname : str, path-like or binary file
        The saved model.

    Returns
    -------
    PowerResults
    """
    # Loading needs the model classes, which lie above this layer.
    return importlib.import_module(__name__.partition(".")[0]).load(fname)


def remove_data(results: Any) -> None:
    """Drop the fitted rows from these results, after computing the summary's numbers.

    The summary, Wald tests and predictions for new rows still work. Whatever refits, or reads the fitted rows, raises
    a ValueError. The model that was fitted, and its other results, keep their data.

    Two things that predictions need come from single rows: up to 600 sorted residuals for the mean of a `bc()`
    response, and a Cox model's baseline hazard at each event time.
    """
    state = vars(without_data(results))
    vars(results).clear()
    vars(results).update(state)

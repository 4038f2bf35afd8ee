"""A few small published tables, for the examples."""

from __future__ import annotations

from importlib import resources

import pandas as pd

__all__ = ["load"]

_NAMES = ("manganese", "poisons", "trees", "wool")


def load(name: str) -> pd.DataFrame:
    """Read one of the tables that come with bctid.

    Parameters
    ----------
    name : {"manganese", "poisons", "trees", "wool"}
        ``"manganese"``: manganese (ppb) in five wells, with non-detects (US EPA, 2009, Unified Guidance, example 15-1).
        ``"poisons"``: survival times of 48 animals, by poison and treatment (Box and Cox, 1964).
        ``"trees"``: girth, height and volume of 31 black cherry trees (Ryan, Joiner and Ryan, 1976).
        ``"wool"``: cycles to failure of worsted yarn in a 3 x 3 x 3 experiment (Box and Cox, 1964).

    Returns
    -------
    pandas.DataFrame
        A new copy of the table.
    """
    if name not in _NAMES:
        raise ValueError(f"There is no data set {name!r}. Choose one of {', '.join(_NAMES)}.")
    with (resources.files(__name__) / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)

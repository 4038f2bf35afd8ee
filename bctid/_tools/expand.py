"""`expand`: put bt() around a formula's covariates, by boxtid's rule on degrees of freedom."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._data.columns import is_number
from .._data.table import caller_namespace
from .._terms.power import MAX_DEGREE
from .rewriting import continuous_factors, rewrite


def expand(formula: str, data: Any = None, df: int | Mapping[Any, int] | None = None, df_default: int = 2) -> str:
    """Mark the powers to estimate, as Stata's boxtid does with ``df()`` and ``dfdefault()``.

    One degree of freedom is a straight line, and 2m are ``bt(x, degree=m)``. A numeric covariate that `df` does not
    cover gets 1 if it has 2 or 3 distinct values, at most 2 if it has 4 or 5, and `df_default` if it has more.
    Factors and expressions such as ``np.log(x)`` are left as they are. A variable is marked wherever it appears, so
    ``x * z`` becomes ``bt(x) * bt(z)``.

    Parameters
    ----------
    formula : str
        A formula such as ``"mpg ~ weight + foreign"``.
    data : DataFrame, dict or anything with ``to_pandas()``, optional
        The variables. Distinct values are counted in the rows with no missing value.
    df : int or dict, optional
        The degrees of freedom of every covariate, or of those named: ``{"weight": 4}``. One number does not apply
        beyond what a covariate's distinct values can carry.
    df_default : int
        The degrees of freedom of the other covariates with 6 or more distinct values.

    Returns
    -------
    str
        The new formula.

    Examples
    --------
    >>> bctid.expand("Volume ~ Girth + Height", bctid.datasets.load("trees"), df={"Height": 1})
    'Volume ~ bt(Girth) + Height'
    """
    covariates = continuous_factors(formula, data, caller_namespace())
    distinct = {name: len(np.unique(values)) for name, (_, values) in covariates.items()}
    degrees, replacements = allowed_degrees(distinct, df, df_default), {}
    for name, (code, _) in covariates.items():
        if distinct[name] < 2:
            raise ValueError(f"{name} is constant, so it cannot be a covariate. Drop it from the formula.")
        if degree := degrees[name]:
            replacements[code] = f"bt({code})" if degree == 1 else f"bt({code}, degree={degree})"
    return rewrite(formula, replacements)


def allowed_degrees(
    distinct: Mapping[str, int], df: Any, df_default: Any, written: Mapping[str, int] | None = None
) -> dict[str, int]:
    """How many powers each covariate gets, from its count of distinct values. `df` overrides any `written` df."""
    chosen = dict(written or {})
    for names, value in df.items() if isinstance(df, Mapping) else ():
        for name in [names] if isinstance(names, str) else names:
            if name not in distinct:
                raise ValueError(f"df names {name!r}, which is not one of the numeric covariates, {list(distinct)}.")
            chosen[name] = _checked(value, f"df for {name}")
    default = _checked(df_default, "df_default")
    default = default if df is None or isinstance(df, Mapping) else _checked(df, "df")

    degrees = {}
    for name, count in distinct.items():
        most = 1 if count < 4 else 2 if count < 6 else (count - 1) // 2 * 2
        degree = degrees[name] = chosen.get(name, min(default, most)) // 2
        if degree and count <= 2 * degree:
            raise ValueError(f"{name} has {count} distinct values, too few for {2 * degree} df. Give it fewer.")
    return degrees


def _checked(df: Any, name: str) -> int:
    if not is_number(df) or df not in (1, *range(2, 2 * MAX_DEGREE + 1, 2)):
        raise ValueError(f"{name} must be 1 (linear) or an even number up to {2 * MAX_DEGREE}, not {df!r}.")
    return int(df)

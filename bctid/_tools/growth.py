"""From measurements to centiles in one call."""

from __future__ import annotations

import inspect
import keyword
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.table import Table, caller_namespace
from .._face.results import PowerResultsWrapper, fit_of
from .._families.lms.model import LMS
from .._families.lms.ranges import moments, split
from .._families.lms.symmetric import LAWS
from .._fit.fit import Fit
from .._prediction.distribution import zscores
from .._progress import counted, watched
from .._terms.smooth import AUTO, MAX_K, USUAL_K
from .._warnings import announce, collecting, note

_FIT_OPTIONS = frozenset(inspect.signature(LMS.fit).parameters) - {"self"}
_SHAPES = ("sigma", "nu", "tau")
_MOST_DOUBLINGS = 2  # of a basis that is nearly used up
_RANGES, _HEAVY = 4, 2.0  # of age; and the normal deviate of a kurtosis in one that may call for a curve in tau


@watched
def growth_chart(
    y: str,
    age: str,
    data: Any,
    dist: str = "auto",
    by: str | None = None,
    *,
    k: int | None = None,
    power: float | str | None = AUTO,
    **kwargs: Any,
) -> PowerResultsWrapper:
    """Fit centile curves: `lms` with a smooth of age in every parameter.

    The smoothness of each parameter and the power of age are estimated, and the distribution is chosen by BIC. Where
    the data cannot bear a curve in tau, or then in nu, that parameter is constant. The summary says what was chosen.

    Parameters
    ----------
    y, age : str
        The columns of the measurement, which is positive, and of the age, which may start at 0.
    data : DataFrame, dict or anything with ``to_pandas()``
        The rows.
    dist : {"auto", "bccg", "bct", "bcpe"}
        The distribution, as in `lms`.
    by : str, optional
        A column such as sex. Each level has its own curves, and all have one power of age and one distribution.
    k : int, optional
        The size of each smooth's basis, as in ``s()``. The default is 20, and is doubled if a curve needs more.
    power : float, "auto" or None
        The power of age in which the curves are smooth, as in ``s()``.
    **kwargs
        Arguments of `lms`, such as `prob_weights` or ``nu=1``, and of its `fit`, such as `cov_type`.

    Returns
    -------
    LMSResults
        Already fitted.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> age = rng.uniform(0, 5, 1000)
    >>> weight = (3.4 + 6.5 * age**0.5) * np.exp(0.12 * rng.normal(size=1000))
    >>> chart = bctid.growth_chart("weight", "age", {"weight": weight, "age": age}, dist="bccg")
    >>> chart.centiles({"age": [1]}, [0.03, 0.5, 0.97]).round().to_numpy().tolist()
    [[8.0, 10.0, 12.0]]
    """
    names = {"y": y, "age": age} | ({} if by is None else {"by": by})
    _require_columns(names, data)
    name = str(getattr(dist, "name", dist)).lower()
    if name not in (AUTO, *LAWS):
        raise ValueError(f"dist must be 'auto', 'bccg', 'bct' or 'bcpe', not {dist!r}.")
    if "start_params" in kwargs:
        raise TypeError("growth_chart fits several models, so it takes no start_params. Use lms for one of them.")
    # The formulas are ours, so s() is too, whatever the caller has under that name.
    kwargs["eval_env"] = {key: value for key, value in caller_namespace(kwargs.get("eval_env")).items() if key != "s"}
    laws = [law for law in LAWS if LAWS[law].has_tau or "tau" not in kwargs] if name == AUTO else [name]
    codes, fits = {key: _quoted(v) for key, v in names.items()}, dict[str, Fit]()
    with collecting():  # the chosen fit keeps its own warnings
        for law in counted(laws, "chart"):
            if not (law == "bct" and "bccg" in fits and _has_light_tails(fits["bccg"], age)):
                fits[law] = _chart(codes, data, law, k, power, kwargs)
    best = min(fits.values(), key=lambda each: (not each.converged, each.bic))
    if len(fits) > 1:
        scores = (f"{law} {f'{fit.bic:.1f}' if fit.converged else 'did not converge'}" for law, fit in fits.items())
        text = f"The distribution was chosen by BIC ({', '.join(scores)}), and the limits take it as known."
        if best.is_sampled:
            text += " BIC ignores the sampling, so it is only a rough guide: check the choice with q_stats()."
        if len(fits) < len(laws):
            text += " bct was not fitted, since the tails are no heavier than those of bccg."
        best = replace(best, diagnostics=(*best.diagnostics, note("chosen_by_bic", text)))
    announce(best.diagnostics)
    return LMS._results_of(best)


def _require_columns(names: Mapping[str, Any], data: Any) -> None:
    for argument, name in names.items():
        if not isinstance(name, str):
            raise TypeError(f"{argument} must be the name of a column of the data, not {type(name).__name__}.")
    if len(set(names.values())) < len(names):
        raise ValueError(f"{', '.join(names)} must name different columns, not {list(names.values())}.")
    table = Table(data, list(names.values()))
    for name in names.values():
        if name not in table:
            raise ValueError(table.unknown(name))


def _quoted(name: str) -> str:
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"


def _has_light_tails(fit: Fit, age: str) -> bool:
    """Whether a t law's tau would run to infinity, which takes the search long to find out."""
    if not fit.converged:
        return False
    sample = fit.sample
    x, z = np.asarray(sample.variables[age], dtype=float), zscores(fit).to_numpy()
    weights = np.ones(len(z)) if sample.weights is None else sample.weights
    whole, ranges = (moments(x, z, weights, sample.probability, split(x, weights, count)) for count in (1, _RANGES))
    return bool(whole.kurtosis[0] <= 3 and (len(ranges.size) == 1 or ranges.deviates()[3].max() < _HEAVY))


def _chart(codes: Mapping[str, str], data: Any, dist: str, k: int | None, power: Any, given: Mapping[str, Any]) -> Fit:
    """The fullest model that converges, with as large a basis as it needs."""
    options = {key: value for key, value in given.items() if key in _FIT_OPTIONS}
    arguments = {key: value for key, value in given.items() if key not in _FIT_OPTIONS}
    level = f"C({codes['by']})" if "by" in codes else "1"
    written = repr(power) if isinstance(power, str) else power

    def fitted(constant: tuple[str, ...], size: int | None) -> Fit:
        smooth = f"s({codes['age']}, {'' if size is None else f'k={size}, '}power={written})"
        curves = f"{level} + {smooth}:{level}" if "by" in codes else smooth
        shapes = {name: f"~ {level if name in constant else curves}" for name in _SHAPES[: 2 + LAWS[dist].has_tau]}
        return fit_of(LMS(f"{codes['y']} ~ {curves}", data, dist=dist, **{**shapes, **arguments}).fit(**options))

    tried = []
    for constant in _simplifications(dist, arguments):
        fit = fitted(constant, k)
        for size in () if k else (min(USUAL_K << i, MAX_K) for i in range(1, _MOST_DOUBLINGS + 1)):
            if any(each.code == "full_basis" for each in fit.diagnostics):
                fit = larger if (larger := fitted(constant, size)).converged else fit
        if fit.converged:
            text = f"The fit did not converge with a curve in {' and '.join(constant)}, so it has none there."
            return replace(fit, diagnostics=(*fit.diagnostics, note("constant_shape", text))) if constant else fit
        tried.append(fit)
    return tried[min(1, len(tried) - 1)]  # with one tau, its reason is the plainest


def _simplifications(dist: str, given: Mapping[str, Any]) -> Iterator[tuple[str, ...]]:
    """The parameters that have no curve, from none to both of the shapes that the caller left open."""
    shapes = [name for name in ("tau", "nu") if name not in given and (name == "nu" or LAWS[dist].has_tau)]
    return (tuple(shapes[:count]) for count in range(len(shapes) + 1))

"""Whether two fits have likelihoods of one kind, so that their ratio means something."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import Array
from .._warnings import InferenceWarning, warn

_COX, _MATCHED, _NORMAL, _POISSON, _NB2 = "Cox", "conditional logit", "normal", "Poisson", "NegativeBinomialP"
# Classes and families, bctid's or statsmodels', that are one distribution under several names.
_SAME = {
    **dict.fromkeys(("OLS", "WLS", "GLS", "Gaussian"), _NORMAL),
    **dict.fromkeys(("Logit", "Probit", "Binomial"), "binomial"),
    "PHReg": _COX,
    "ConditionalLogit": _MATCHED,
}
_LINKS = {"Logit": "logit", "Probit": "probit", "OLS": "identity", "WLS": "identity", "GLS": "identity"}
_SPECIAL_CASES = {
    "weibull": ("exponential",),
    "gompertz": ("exponential",),
    "gengamma": ("weibull", "exponential", "lognormal"),
    "bct": ("bccg",),
    "bcpe": ("bccg",),
    _NB2: (_POISSON, "negative binomial GLM"),
    "GeneralizedPoisson": (_POISSON,),
    "ZeroInflatedPoisson": (_POISSON,),
    "ZeroInflatedNegativeBinomialP": (_POISSON, _NB2, "ZeroInflatedPoisson"),
    "ZeroInflatedGeneralizedPoisson": (_POISSON, "GeneralizedPoisson", "ZeroInflatedPoisson"),
    "TruncatedLFNegativeBinomialP": ("TruncatedLFPoisson",),
}
# The per-row arguments that define a likelihood, each with the value that its absence means.
_DEFAULTS = {"status": 1.0, "entry": 0.0, "freq_weights": 1.0, "prob_weights": 1.0, "weights": 1.0}
_SETS = ("strata", "groups")


class _Law(NamedTuple):
    name: str
    link: str
    fixed: dict[str, Any]  # the parameters of the distribution that are not estimated; None for one that is
    known: bool  # False for a user's own class


def is_ours(results: Any) -> bool:
    return hasattr(results, "_structure")


def require_nested(results: Any, restricted: Any) -> None:
    """Refuse fits whose distributions, events, sets or weights differ. Their formulas are the caller's affair."""
    large, small = _law(results), _law(restricted)
    if large.name != small.name and not (large.known and small.known):
        warn(f"The test assumes that {small.name} is a special case of {large.name}: check that.", InferenceWarning)
    elif small.name not in (large.name, *_SPECIAL_CASES.get(large.name, ())):
        partial = {large.name, small.name} & {_COX, _MATCHED}
        remedy = (
            "Their likelihoods are not on one scale, so neither are their aic." if partial else "Compare their aic."
        )
        raise _refusal(f"the {small.name} model is not a special case of the {large.name} model", remedy)
    if large.link and small.link and large.link != small.link and not _is_constant(restricted):
        raise _refusal(f"their links are {large.link} and {small.link}", "Use one link, or compare their aic.")
    for name, value in large.fixed.items():
        other = small.fixed.get(name, value)
        if value is not None and other != value and (name != "ties" or _has_ties(results)):
            shown = "estimated" if other is None else repr(other)
            raise _refusal(f"{name} is {value!r} in one and {shown} in the other", f"Give both the same {name}.")
    for name in _differing_arguments(results, restricted, large.name):
        raise _refusal(f"they differ in {name}", f"Give both the same {name}.")


def _refusal(cause: str, remedy: str) -> ValueError:
    return ValueError(f"The test needs nested models, but {cause}. {remedy}")


def _law(results: Any) -> _Law:
    model, ours = results.model, is_ours(results)
    options = model._options if ours else {}
    if "class" in options:  # a wrapped class's own instance knows its defaults
        model = model._predictions.example()
    name, known = (
        type(model).__name__,
        type(model).__module__.startswith(("statsmodels.", __name__.split(".")[0] + ".")),
    )
    link, fixed = _LINKS.get(name, ""), {}
    if "dist" in options:
        name = options["dist"]
        if "held" in options:
            fixed = {key: options["held"].get(key) for key in ("sigma", "nu", "tau")[: 2 + (name != "bccg")]}
    elif name in ("GLM", "Poisson", "Logit", "Probit") and (ours or name == "GLM") and "class" not in options:
        family = model.family
        name, link = type(family).__name__, _link_name(family.link)
        if name == "NegativeBinomial":
            name, fixed = "negative binomial GLM", {"alpha": family.alpha, "p": 2}
        elif name == "Tweedie":
            fixed = {"var_power": family.var_power}
    elif name == "NegativeBinomial":
        method = getattr(model, "loglike_method", "nb2")
        name, link = "negative binomial GLM" if method == "geometric" else _NB2, "log"
        fixed = {"p": 1 if method == "nb1" else 2, "alpha": 1.0 if method == "geometric" else None}
    elif name == "PHReg":
        fixed = {"ties": model.ties.lower()}
    elif name == "OrderedModel":
        link = model.distr.name
    elif name == "BetaModel":
        link = _link_name(model.link)
    elif name == _POISSON or hasattr(getattr(model, "model_main", model), "parameterization"):
        link, power = "log", getattr(getattr(model, "model_main", model), "parameterization", None)
        fixed = {} if power is None else {"p": power + ("GeneralizedPoisson" in name)}
    name = _SAME.get(name, name)
    if name == _NORMAL:
        estimated = ours and results._structure.lambda_position is not None
        lmbda = getattr(results, "lmbda", None)
        fixed = {"lambda": None if estimated else 1.0 if lmbda is None else float(lmbda)}
    return _Law(name, link, fixed, known)


def _link_name(link: Any) -> str:
    name = type(link).__name__.lower()
    if (power := getattr(link, "power", None)) is None:
        return name
    return "identity" if power == 1 else f"power {power:g}"


def _is_constant(results: Any) -> bool:
    """Whether the fit has one mean for all rows, which every link can give."""
    if is_ours(results):
        shifted = results._structure.specification.argument_columns.keys() & {"offset", "exposure"}
        return results.df_model == 0 and not shifted
    model = results.model
    shifted = any(np.any(getattr(model, name, None)) for name in ("offset", "exposure"))
    return results.df_model == 0 and not shifted


def _has_ties(results: Any) -> bool:
    sample = results.model._sample
    if sample is None or sample.frequency is not None:
        return True
    times = sample.y[sample.arguments["status"] == 1]
    return len(np.unique(times)) < len(times)


def _columns(results: Any, law: str) -> dict[str, Array] | None:
    """The response `y` and the arguments that define the likelihood, in every row; None without the data."""
    model = results.model
    if is_ours(results):
        if (sample := model._sample) is None:
            return None
        y, given = sample.y, {**sample.arguments, "prob_weights": sample.probability}
    elif model.endog is None:
        return None
    else:
        y, given = np.asarray(model.endog, dtype=float), vars(model)
    given = {**given, "weights": given.get("var_weights", given.get("weights"))}
    y = y if y.ndim == 1 else y[:, 0] / y.sum(axis=1) if law == "binomial" else y[:, 0]
    columns = {"y": y}
    for name, default in _DEFAULTS.items():
        columns[name] = np.broadcast_to(default if given.get(name) is None else given[name], y.shape).astype(float)
    if law == _COX:  # an entry before every exit is no delay
        late = (given.get("entry") is not None) & (columns["entry"] >= y.min())
        columns["entry"] = np.where(late, columns["entry"] - y.min() + 1, 0.0)
    if law == _NORMAL:  # sigma absorbs their scale
        columns["weights"] /= np.average(columns["weights"], weights=columns["freq_weights"])
    for name in _SETS:
        columns[name] = (
            np.zeros(len(y), np.intp) if given.get(name) is None else pd.factorize(np.asarray(given[name]))[0]
        )
    return columns


def _differing_arguments(results: Any, restricted: Any, law: str) -> list[str]:
    one, other = _columns(results, law), _columns(restricted, law)
    if one is None or other is None:
        if not is_ours(restricted):
            return []
        first, second = (fit._structure.specification.argument_columns for fit in (results, restricted))
        return [
            name
            for name in (*_DEFAULTS, "var_weights", *_SETS)
            if (name in first) != (name in second)
            or (first.get(name) and second.get(name) and first[name] != second[name])
        ]
    if len(one["y"]) != len(other["y"]):  # one has counts where the other repeats rows, or keeps sets that say nothing
        totals = {
            name: [fit[name] @ fit["freq_weights"] for fit in (one, other)] for name in ("status", "entry", "weights")
        }
        totals["strata"] = [fit["strata"].max() for fit in (one, other)]
        return [] if law == _MATCHED else [name for name, (a, b) in totals.items() if not np.isclose(a, b, 1e-6)]
    aligned = np.allclose(one["y"], other["y"], 1e-6, 0)
    if aligned and is_ours(restricted):
        aligned = results.model._sample.index.equals(restricted.model._sample.index)
    return [
        name
        for name in (*_DEFAULTS, *_SETS)
        if not np.allclose(_signature(one, name, aligned), _signature(other, name, aligned), 1e-6, 0)
    ]


def _signature(columns: dict[str, Array], name: str, aligned: bool) -> Array:
    """An argument's values; if the rows may be in another order, a summary of them that ignores it."""
    values = columns[name]
    if aligned:
        return values
    with np.errstate(invalid="ignore"):
        rank = np.unique(columns["y"].astype(np.float32), return_inverse=True)[1] + 1.0
    return np.sort(np.bincount(values, rank)[values] if name in _SETS else values * rank)

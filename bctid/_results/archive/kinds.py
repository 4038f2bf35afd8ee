"""What each kind of model adds to the document: its options, and what it has learnt that predictions need."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._likelihoods.survival import AcceleratedTimes, GompertzTimes
from .families import read_family, write_family
from .values import refusal


class Kind:
    """`options` name entries of the model's `_options`; `learnt` maps keys to attributes that outlive the rows."""

    def __init__(self, *options: str, **learnt: str) -> None:
        self.options, self.learnt = options, learnt

    def write(self, model: Any) -> dict[str, Any]:
        for name in model._options.keys() - set(self.options):
            raise NotImplementedError(f"The saved format has no key for the option {name}, which would be lost.")
        return {**model._options, **{key: getattr(model, attribute) for key, attribute in self.learnt.items()}}

    def read_options(self, stored: dict[str, Any]) -> dict[str, Any]:
        return {name: stored[name] for name in self.options}

    def restore(self, model: Any, stored: dict[str, Any]) -> None:
        for key, attribute in self.learnt.items():
            setattr(model, attribute, stored[key])


class _WithFamily(Kind):
    def write(self, model: Any) -> dict[str, Any]:
        return {**super().write(model), "family": write_family(model.family)}

    def read_options(self, stored: dict[str, Any]) -> dict[str, Any]:
        return {"family": read_family(stored["family"])}


class _Survival(Kind):
    def write(self, model: Any) -> dict[str, Any]:
        return {**super().write(model), "longest_time": model._distribution.span if model.dist == "gompertz" else None}

    def restore(self, model: Any, stored: dict[str, Any]) -> None:
        row = np.array([stored["longest_time"] or 1.0]), np.ones(1, bool), None, None
        law = GompertzTimes(*row) if model.dist == "gompertz" else AcceleratedTimes(*row, model.dist)
        model._distribution = law.without_rows()


class _Centiles(Kind):
    def write(self, model: Any) -> dict[str, Any]:
        return {**super().write(model), "ranges": {name: list(ends) for name, ends in model._ranges.items()}}

    def restore(self, model: Any, stored: dict[str, Any]) -> None:
        model._ranges = {name: tuple(ends) for name, ends in stored["ranges"].items()}


# By the public name of the model's class.
KINDS = {
    "OLS": Kind(),
    "WLS": Kind(),
    **dict.fromkeys(("GLM", "Logit", "Probit", "Poisson"), _WithFamily("family")),
    "NegativeBinomial": Kind(),
    "PHReg": Kind("ties", strata="_levels"),
    "ConditionalLogit": Kind(sets_left_out="_n_left_out"),
    "SurvReg": _Survival("dist"),
    "LMS": _Centiles("dist", "held"),
}


def write_model(model: Any) -> dict[str, Any]:
    name, ours = type(model).__name__, type(model).__module__.startswith(f"{__name__.partition('.')[0]}._models.")
    if not ours or name not in KINDS:
        raise refusal(f"wrap runs the code of {model._title}" if ours else f"its class {name} is not one of bctid's")
    return {"class": name, **KINDS[name].write(model)}

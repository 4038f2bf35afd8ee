"""statsmodels' own classes and their keywords, as plain data. A file can name no other class."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from statsmodels.discrete import count_model, discrete_model, truncated_model
from statsmodels.genmod.families.links import Link
from statsmodels.miscmodels import count, ordinal_model, tmodel
from statsmodels.othermod import betareg

from ..._io.values import refusal
from ..glm.saving import read_link, write_link
from .foreign import require_known_keywords, require_row_likelihood

_CLASSES = {
    name: value
    for module in (discrete_model, count_model, truncated_model, count, ordinal_model, tmodel, betareg)
    for name, value in vars(module).items()
    if isinstance(value, type) and value.__module__ == module.__name__
}


def write_call(model_class: type, keywords: Mapping[str, Any]) -> dict[str, Any]:
    name = model_class.__name__
    if _CLASSES.get(name) is not model_class:
        raise refusal(f"wrap runs the code of {name}, which is not one of statsmodels' own classes")
    links = {key: write_link(value) for key, value in keywords.items() if isinstance(value, Link)}
    return {"class": name, "links": links, "keywords": {k: v for k, v in keywords.items() if k not in links}}


def read_call(stored: Mapping[str, Any]) -> tuple[type, dict[str, Any]]:
    model_class = _CLASSES[stored["class"]]
    keywords = {**stored["keywords"], **{key: read_link(link) for key, link in stored["links"].items()}}
    require_row_likelihood(model_class)
    require_known_keywords(model_class, keywords)
    return model_class, keywords

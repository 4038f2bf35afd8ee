"""From the documents of earlier versions of the format to the present one. No step is ever removed or changed.

A step sees only decoded plain data, so it names the classes and quotes the texts of its own time.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

Document = dict[str, Any]

_COUNTED_ROWS = "freq_weights differ within sets, so they repeat rows within their sets."


def _from_version_1(old: Document) -> Document:
    estimate, search, data = dict(old["estimate"]), old["search"], old["data"]
    diagnostics = _as_notes(estimate["notes"])
    if not estimate["converged"]:
        diagnostics[0].update(code=search["peak"]["status"], severity="failure")
    estimate.update(working=estimate["theta"], working_cov=estimate["theta_cov"])
    if data is not None:
        data = {**data, "notes": _as_notes([text for text in data["notes"] if text != _COUNTED_ROWS])}
    return {
        "model": {"class": old["model"]["class"], "settings": _settings(old)},
        "formula": _formula(old["formula"]),
        "parameters": _parameters(old["parameters"]),
        "estimate": estimate,
        "covariance": old["covariance"],
        "diagnostics": diagnostics,
        "data": data,
        "other_peaks": None if data is None else {"rivals": [theta for theta, _ in search["rivals"]], "set_aside": []},
        "computed": _computed(old) if data is None else None,
    }


def _as_notes(texts: list[str]) -> list[Document]:
    return [{"code": "version_1", "severity": "note", "text": text} for text in texts]


def _settings(old: Document) -> Document:
    model, data = old["model"], old["data"]
    if model["class"] in ("OLS", "WLS"):
        return {"censored": old["formula"]["response"]["censored"]}
    if model["class"] == "PHReg":
        return {"ties": model["ties"]}
    if model["class"] == "ConditionalLogit":
        return {"counts_rows": _COUNTED_ROWS in old["estimate"]["notes"], "sets_left_out": model["sets_left_out"]}
    if model["class"] == "SurvReg":
        last = model["longest_time"] or math.inf if data is None else float(data["response"].max())
        return {"dist": model["dist"], "last_time": last}
    if model["class"] == "LMS":
        ranges = {name: tuple(ends) for name, ends in model["ranges"].items()}
        return {"dist": model["dist"], "held": model["held"], "ranges": ranges}
    return {key: value for key, value in model.items() if key != "class"}


def _formula(old: Document) -> Document:
    def curve(power: Document) -> Document:
        options = dict(power["options"])
        options.update(power=options["power"] and tuple(options["power"]), init=tuple(options["init"]))
        return {**power, "term": {"call": options.pop("kind"), "options": options}}

    designs = [
        {
            "factors": design["factors"],
            "curves": {label: curve(power) for label, power in design["powers"].items()},
            "blocks": [{**block, "curve": block["power"]} for block in design["blocks"]],
        }
        for design in old["designs"]
    ]
    box_cox = old["response"]["box_cox"]
    transform = {"call": "", "options": {}} if box_cox is None else {"call": "bc", "options": box_cox}
    return {**old, "designs": designs, "response": {**old["response"], "transform": transform}}


def _parameters(old: Document) -> Document:
    def term(stored: Document) -> Document:
        covariate = stored["covariate"]
        curve = {key: covariate["scale"][key] for key in ("origin", "spread", "low", "high")}
        curve.update(shift=covariate["shift"], centre=covariate["centre"], saw_zeros=covariate["has_zeros"])
        return {**stored, "curve": curve}

    predictors = [
        {**layout, "terms": {label: term(stored) for label, stored in layout["terms"].items()}}
        for layout in old["predictors"]
    ]
    response = old["response"]
    if response is not None:
        response = {**response, "scale": {key: value for key, value in response["scale"].items() if key != "box_cox"}}
    return {**old, "predictors": predictors, "response": response}


def _computed(old: Document) -> Document:
    stored = old["computed"]
    computed = {
        **stored["statistics"],
        "facts": [tuple(fact) for fact in stored["facts"]],
        "sections": [tuple(section) for section in stored["sections"]],
        "engine_deviance": -2 * old["search"]["peak"]["evaluation"]["value"],
        "implausible_means": {},
    }
    if stored["nonlinearity"] is not None:
        computed["nonlinearity"] = stored["nonlinearity"]
    if stored["baseline"] is not None:  # the end of follow-up was not kept
        steps = [{**stratum, "end": math.inf} for stratum in stored["baseline"]]
        computed["baseline"] = {"levels": old["model"]["strata"], "strata": steps}
    return computed


# MIGRATIONS[n] turns a document of version n into one of version n + 1.
MIGRATIONS: dict[int, Callable[[Document], Document]] = {1: _from_version_1}

"""A whole fit as a document: the model, its estimates, and either its rows or what was computed from them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd

from ..._engine.covariance import CovarianceType
from ..._engine.newton import Peak, Status
from ..._engine.objective import Evaluation
from ..._engine.search import Solution
from ..._formula.design import Columns
from ..._formula.sample import Sample, Specification
from ..._formula.table import Table
from ..estimate import Estimate
from ..removal import STATISTICS, forget_rows, is_cached
from .formulas import SPECIFICATION, read_structure, write_structure
from .kinds import KINDS, write_model
from .records import FLAG, PLAIN, Codec, record, tuple_of
from .values import cells, series

_ESTIMATE = record(
    Estimate,
    params=PLAIN,
    cov=PLAIN,
    joint_cov=PLAIN,
    theta=PLAIN,
    theta_cov=PLAIN,
    llf=PLAIN,
    dispersion=PLAIN,
    nobs=PLAIN,
    df_resid=PLAIN,
    df_inference=PLAIN,
    df_sandwich=PLAIN,
    cov_type=PLAIN,
    robust=FLAG,
    use_t=FLAG,
    converged=FLAG,
    iterations=PLAIN,
    notes=tuple_of(),
)
_PEAK = record(
    Peak,
    theta=PLAIN,
    evaluation=record(Evaluation, value=PLAIN, gradient=PLAIN, information=PLAIN, curvature=PLAIN),
    status=Codec(lambda status: status.value, Status),
    iterations=PLAIN,
)
_SOLUTION = record(Solution, ("set_aside",), peak=_PEAK, rivals=tuple_of(tuple_of()))
_COVARIANCE = record(
    CovarianceType,
    name=PLAIN,
    clusters=("groups", tuple_of()),
    cluster_columns=("columns", tuple_of()),
    lag_weights=PLAIN,
    use_correction=FLAG,
    df_correction=FLAG,
)
_COLUMNS = tuple_of(record(Columns, linear=PLAIN, x=PLAIN, multipliers=PLAIN))
_BASELINE = ("time", "log_hazard", "variance", "slopes")


def check(results: Any) -> None:
    """Refuse a model or a formula that cannot be saved, before any work is spent on it."""
    write_model(results.model)
    SPECIFICATION.write(results._structure.specification)


def write(results: Any) -> dict[str, Any]:
    model, structure = results.model, results._structure
    return {
        "model": write_model(model),
        "formula": SPECIFICATION.write(structure.specification),
        "parameters": write_structure(structure),
        "estimate": _ESTIMATE.write(results._estimate),
        "search": _SOLUTION.write(results._solution),
        "covariance": _COVARIANCE.write(results._covariance),
        "data": None if model._sample is None else _write_sample(model._sample, results._covariance),
        "computed": _write_computed(results) if model._sample is None else None,
    }


def read(document: dict[str, Any], classes: Iterable[Any]) -> Any:
    """The results. Nothing is refitted: the model is laid out as it was, and given its estimates."""
    stored, specification = document["model"], SPECIFICATION.read(document["formula"])
    structure, estimate = read_structure(document["parameters"], specification), _ESTIMATE.read(document["estimate"])
    kind, model = KINDS[stored["class"]], object.__new__({each.__name__: each for each in classes}[stored["class"]])
    model._options = kind.read_options(stored)
    if document["data"] is None:
        model._describe(structure, estimate.nobs)
        forget_rows(model)
    else:
        model._sample = model._select(_read_sample(document["data"], specification))
        model._build(known=structure.layouts, frozen=True)
    kind.restore(model, stored)
    if model._structure.names != document["parameters"]["names"] or len(estimate.params) != len(structure.names):
        raise ValueError("the estimates do not match the formula")
    solution, covariance = _SOLUTION.read(document["search"]), _COVARIANCE.read(document["covariance"])
    model._fitted = estimate, solution, covariance
    results = model._last_fit()
    if document["data"] is None:
        _read_computed(document["computed"], results)
    return results


def _write_rows(named: dict[str, Any]) -> dict[str, Any]:
    """Without their index, which is stored once."""

    def bare(values: Any) -> dict[str, Any]:
        if isinstance(values, pd.Series):
            return {"column": cells(values), "name": values.name}
        return {"frame": values.reset_index(drop=True)} if isinstance(values, pd.DataFrame) else {"array": values}

    return {name: bare(values) for name, values in named.items()}


def _read_rows(stored: dict[str, Any], index: pd.Index) -> dict[str, Any]:
    def labelled(values: dict[str, Any]) -> Any:
        if "column" in values:
            return series(values["column"], index, values["name"])
        return values["frame"].set_axis(index) if "frame" in values else values["array"]

    return {name: labelled(values) for name, values in stored.items()}


def _write_sample(sample: Sample, covariance: CovarianceType) -> dict[str, Any]:
    table, given = sample.table, sample.specification.argument_columns
    named = [name for name in (*given.values(), *covariance.columns) if name and name in table]
    return {
        "index": table._all,
        "positions": table.positions,
        "variables": _write_rows(sample.variables),
        "arguments": _write_rows({name: sample.arguments[name] for name in given}),  # the model derives any others
        "named_columns": _write_rows({name: table.column(name) for name in named}),
        "response": sample.y,
        "columns": _COLUMNS.write(sample.columns),
        "notes": list(sample.notes),
    }


def _read_sample(stored: dict[str, Any], specification: Specification) -> Sample:
    table = Table(pd.DataFrame(index=stored["index"]))
    table = table if stored["positions"] is None else table.take(stored["positions"])
    variables, arguments, named = (
        _read_rows(stored[key], table.index) for key in ("variables", "arguments", "named_columns")
    )
    table._data = {**variables, **named}
    columns = _COLUMNS.read(stored["columns"])
    return Sample(specification, table, variables, stored["response"], columns, arguments, tuple(stored["notes"]))


def _write_computed(results: Any) -> dict[str, Any]:
    steps = vars(results).get("_steps")
    return {
        "statistics": {key: getattr(results, name) for key, name in STATISTICS.items() if is_cached(results, name)},
        "facts": [list(fact) for fact in results._summary_facts],
        "sections": [list(section) for section in results._summary_sections],
        "nonlinearity": results._nonlinearity_tables.get(True),
        "baseline": steps and [{key: getattr(stratum, key) for key in _BASELINE} for stratum in steps],
    }


def _read_computed(stored: dict[str, Any], results: Any) -> None:
    from ..cox import _Steps  # it imports the base results, which import this module

    vars(results).update({STATISTICS[key]: value for key, value in stored["statistics"].items()})
    results._summary_facts = [tuple(fact) for fact in stored["facts"]]
    results._summary_sections = [tuple(section) for section in stored["sections"]]
    results._nonlinearity_tables = {} if stored["nonlinearity"] is None else {True: stored["nonlinearity"]}
    if stored["baseline"] is not None:
        results._steps = [_Steps(**{key: stratum[key] for key in _BASELINE}) for stratum in stored["baseline"]]

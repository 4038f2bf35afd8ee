"""The fitted rows: the variables and per-row arguments, from which the columns are built again."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from .._data.table import Table
from .._formula.design import Columns
from .._rows.sample import Sample, Specification
from .._warnings import Diagnostic, Severity
from .codecs import PLAIN, Codec, record, tuple_of
from .values import cells, series

DIAGNOSTICS = tuple_of(record(Diagnostic, code=PLAIN, severity=Codec(lambda level: level.value, Severity), text=PLAIN))
_COLUMNS = tuple_of(record(Columns, linear=PLAIN, x=PLAIN, multipliers=PLAIN))


def write_sample(sample: Sample, cluster_columns: Sequence[str]) -> dict[str, Any]:
    table, given = sample.table, sample.specification.argument_columns
    named = [name for name in (*given.values(), *cluster_columns) if name and name in table]
    # An expression over all rows may have seen some that were left out afterwards, so it cannot be evaluated again.
    repeatable = all(expression.row_by_row for expression in sample.specification.expressions)
    return {
        "index": table.all_index,
        "positions": table.positions,
        "variables": _write_rows(sample.variables),
        # The family derives any other arguments.
        "arguments": _write_rows({name: values for name, values in sample.arguments.items() if name in given}),
        "named_columns": _write_rows({name: table.column(name) for name in named}),
        "response": sample.y,
        "columns": None if repeatable else _COLUMNS.write(sample.columns),
        "notes": DIAGNOSTICS.write(sample.notes),
    }


def restore_sample(stored: dict[str, Any], specification: Specification) -> Sample:
    table = Table(pd.DataFrame(index=stored["index"]))
    table = table if stored["positions"] is None else table.take(stored["positions"])
    variables, arguments, named = (
        _read_rows(stored[key], table.index) for key in ("variables", "arguments", "named_columns")
    )
    if stored["columns"] is None:
        columns = tuple(design.evaluate(variables, table.index) for design in specification.designs)
    else:
        columns = _COLUMNS.read(stored["columns"])
    table, notes = table.with_columns({**variables, **named}), DIAGNOSTICS.read(stored["notes"])
    return Sample(specification, table, variables, stored["response"], columns, arguments, notes)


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

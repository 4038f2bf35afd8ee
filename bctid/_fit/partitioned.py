"""Posing a problem whose rows stay in the partitions of a Dask DataFrame.

The first pass draws the stand-ins, on which the model is laid out as any other. The second checks every row against
that layout, and measures what must be exact: the centres and scales of the curves and of the response.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.columns import is_number
from .._data.passes import Passes, no_rows, uncounted
from .._data.table import JOIN, Table, spelling
from .._formula.expression import Expression
from .._formula.factors import learn_factor
from .._layout.layout import Role
from .._layout.untied import UntiedPredictor
from .._maths.ranks import Total
from .._maths.scaling import mean_and_spread
from .._rows import census
from .._rows.losses import Losses
from .._rows.partitions import CHANGED, PartitionedSample, Partitions, Reader, complete_rows, with_columns
from .._rows.reading import Reading, learn_sample
from .._rows.sample import Request, Sample, Totals
from .._rows.states import with_exact_states
from .._rows.ties import Indicator, indicators
from .._terms.term import Curve
from .._types import Array
from .._warnings import Diagnostic, collecting, note
from .problem import FittingRules, Problem, pose

_MOST_SURPRISES = 2000  # rows that one pass adds to the stand-ins
_MOST_VALUES = 200_000  # of a smooth's variable, that come to the client
_COMPUTE = "Call .compute() on the data first, or on a part such as data.sample(frac=0.01)."


class StandIns(NamedTuple):
    """The rows that were drawn, as the frame has them, and how to read all the others."""

    rows: pd.DataFrame
    partitions: Partitions
    notes: tuple[Diagnostic, ...]

    @property
    def sample(self) -> Sample:
        sample = self.partitions.reader.sample(self.rows)
        assert sample is not None
        return with_columns(replace(sample, notes=self.notes), sample.specification)

    def joined(self, rows: pd.DataFrame) -> StandIns:
        own, count = self.partitions, len(rows)
        represents, is_fair = np.append(own.represents, np.ones(count)), np.append(own.is_fair, np.zeros(count, bool))
        return StandIns(
            census.stacked([self.rows, rows]), replace(own, represents=represents, is_fair=is_fair), self.notes
        )


@uncounted()
def draw_stand_ins(
    family: FittingRules, request: Request, data: Any, namespace: Mapping[str, Any], subset: Any, missing: str
) -> StandIns:
    """What `read_sample` is to rows in memory."""
    if not family.takes_partitions:
        raise TypeError(
            f"{family.title} cannot be fitted to a Dask DataFrame. Partitions can only add up a likelihood that is a "
            "sum over single rows, and risk sets, matched sets, random effects or a wrapped class tie rows together. "
            f"{_COMPUTE}"
        )
    if request.absorb is not None:
        raise TypeError(
            "absorb= cannot be used with a Dask DataFrame, since each level's effect ties together rows from any "
            f"partitions. {_COMPUTE} Or write + C(...) in the formula instead."
        )
    if not isinstance(no_rows(data), pd.DataFrame):
        raise TypeError("The data must be a Dask DataFrame, not one column. Call .to_frame() on it.")
    table = Table(no_rows(data))
    reading = Reading.of(request, table, namespace, missing)
    passes = Passes(data, _columns(reading, table, subset))
    counted: census.Census | None = passes.total(partial(census.census, reading, subset, census.SIZE, data.npartitions))
    notes = (counted.losses if counted else Losses(0, 0, {}, {})).notes()
    assert counted is not None and counted.drawn is not None
    drawn, draw = counted.drawn.rows, counted.drawn.draw()
    with collecting():  # the partitions have spoken of their own rows
        rows = complete_rows(reading, subset, drawn)
        assert rows is not None
        learnt = learn_sample(reading, rows)
    specification = learnt.specification
    for expression in (*specification.response.expressions, *specification.expressions):
        if not expression.row_by_row:
            raise ValueError(needs_all_rows(expression.code))
    for factor in (f for design in specification.designs for f in design.factors.values() if f.levels is not None):
        learn_factor(factor.expression, learnt.variables, learnt.index, None)  # for its warnings
    reader = Reader(reading, subset, specification, Totals(counted.n_rows, counted.nobs, 1.0))
    partitions = Partitions(passes, reader, 1 / draw.chance, draw.is_fair)
    reader = replace(reader, specification=with_exact_states(learnt, partitions))
    return StandIns(drawn, replace(partitions, reader=reader), notes)


def needs_all_rows(code: str) -> str:
    return (
        f"{code} depends on other rows than its own, so it would mean something else in each partition of a Dask "
        "DataFrame. Use center() or standardize(), or compute the column first, with data.assign()."
    )


def named_column(table: Table, given: Any, option: str) -> list[str]:
    """The columns of the frame behind a per-row argument, which must name them."""
    if not isinstance(given, str):
        raise TypeError(
            f"With a Dask DataFrame, {option} must be the name of a column, not {type(given).__name__}. Add the values "
            "to the frame, as in data.assign(name=...), and pass that name."
        )
    if given not in table:
        raise ValueError(table.unknown(given))
    known = table.as_given().columns
    return [name] if (name := spelling(given, known)) in known else given.split(JOIN)


def _columns(reading: Reading, table: Table, subset: Any) -> tuple[str, ...]:
    names = []
    for expression in reading.expressions:
        if expression.parts:
            raise ValueError(needs_all_rows(expression.code))
        for name in expression.variables:
            if name not in table:
                raise ValueError(
                    f"{name} is not a column of the Dask DataFrame, so its values cannot be matched with the rows. Add "
                    f"it, as in data.assign({name}=...)."
                )
            names += named_column(table, name, name)
    for option, given in {**reading.given(table), "subset": subset}.items():
        if given is not None and not (is_number(given) and option != "subset"):
            names += named_column(table, given, option)
    return tuple(dict.fromkeys(names))


@uncounted()
def pose_partitioned(family: FittingRules, stand_ins: StandIns) -> Problem:
    """What `pose` is to rows in memory. It takes one pass, and another if some rows are unlike all the stand-ins."""
    reader, before, gaps = replace(stand_ins.partitions.reader, select=family.select), None, dict[str, Array]()
    while True:
        sample = family.select(stand_ins.sample)
        own, places = stand_ins.partitions, slice(None) if sample.table.positions is None else sample.table.positions
        partitions = Partitions(own.passes, reader, own.represents[places], own.is_fair[places], own.distributions)
        curves = _rough_curves(sample, partitions, gaps)
        rough, ties = pose(family, sample, curves=curves), indicators(sample)
        line = family.response_line(sample)
        near = None if line is None else mean_and_spread(line, partitions.represents)
        if (form := _form(rough, ties)) != before:
            found: _Survey = partitions.through(rough.recipe())(partial(_surveyed, curves, ties, near))
            surveyed = curves, near
        if form == before or found.surprises is None:
            break
        stand_ins, before = stand_ins.joined(found.surprises.rows), form

    (curves, near), given = surveyed, reader.totals.n_rows
    curves = {
        name: own if found.curves[name] is None else own.remeasured(found.curves[name]) for name, own in curves.items()
    }
    if near is not None:
        mean, square = found.line / found.weight
        near = near[0] + near[1] * float(mean), near[1] * math.sqrt(square - mean**2)
    totals = Totals(found.n_rows, found.nobs, found.weight / found.nobs, near)
    sample, left_out = replace(sample, totals=totals), [n for n in sample.notes if n not in stand_ins.notes]
    if found.n_rows != given and len(sample.y) == len(stand_ins.rows):
        raise ValueError(CHANGED)
    recount = partial(re.sub, r"\d+ of \d+ rows", f"{given - found.n_rows} of {given} rows")
    notes = (*stand_ins.notes, *(replace(each, text=recount(each.text)) for each in left_out))
    partitions = replace(partitions, reader=replace(reader, totals=totals))
    whole = PartitionedSample(sample, partitions, (*notes, _account(sample, totals)))
    return pose(family, whole, curves=curves)


def _account(stand_in: Sample, totals: Totals) -> Diagnostic:
    return note(
        "partitions",
        f"The estimates, errors, effects and tests are of all {totals.n_rows} rows of a Dask DataFrame. A subsample of "
        f"{len(stand_in.y)} rows served to start the search, to place the knots of lack_of_fit(), and for any note on "
        "the residuals or the fitted distribution. The influence of single rows was not checked.",
    )


def _rough_curves(sample: Sample, partitions: Partitions, gaps: dict[str, Array]) -> dict[str, Curve]:
    """Measured on the stand-ins, by prefixed label. `gaps` remembers the values that set each automatic shift."""
    curves, specification, known = {}, sample.specification, partitions.distributions
    counts = partitions.represents * (1.0 if sample.frequency is None else sample.frequency)
    for design, columns, prefix in zip(specification.designs, sample.columns, specification.prefixes, strict=True):
        for label, factor in design.curves.items():
            x, code = columns.x[label], factor.expression.code
            curve = factor.term.measure(label, code, x, sample.index, counts)
            distinct, points = partitions.distinct(partial(_values, factor.expression), x), None
            if curve.rests_on_gaps:
                if code not in gaps:
                    gaps[code] = np.concatenate(distinct(partial(_closest, float(np.abs(x).max()))))
                points = np.hstack(([x, counts], [gaps[code], 0 * gaps[code]]))
            elif curve.sums(x, counts) is None:
                if code not in known:
                    known[code] = _thinned(distinct)
                points = known[code]
            if points is not None:
                curve = factor.term.measure(label, code, points[0], pd.RangeIndex(len(points[0])), points[1])
            curves[prefix + label] = curve
    return curves


def _values(expression: Expression, part: Sample) -> tuple[Array, Array]:
    x = np.ravel(expression.evaluate(part.variables, numeric=True))
    return x, np.ones(len(x)) if part.frequency is None else part.frequency


def _thinned(distinct: Total) -> Array:
    """(2, values): the distinct values and their counts. If they are too many, runs of them are pooled."""
    run = math.ceil(distinct(lambda x, _: len(x)) / _MOST_VALUES)

    def pooled(x: Array, counts: Array) -> list[Array]:
        starts = np.unique([0, *range(1, len(x), run), len(x) - 1])  # the ends stay as they are
        weights = np.add.reduceat(counts, starts)
        above = np.add.reduceat((x - x[starts].repeat(np.diff(starts, append=len(x)))) * counts, starts)
        return [np.array([x[starts] + above / weights, weights])]

    return np.hstack(distinct(pooled))


def _closest(size: float, values: Array, _: Array) -> list[Array]:
    """Of distinct rising values: the ends, and the two that are nearest but for rounding."""
    gaps = np.append(np.diff(values), np.inf)
    at = int(np.where(gaps > 8 * np.finfo(float).eps * size, gaps, np.inf).argmin())
    return [values[[0, -1]], values[at : at + 2]]


class _Surprises:
    """Rows that the layout does not cover."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.rows = rows.iloc[:: 1 + len(rows) // _MOST_SURPRISES]

    def __add__(self, other: _Surprises) -> _Surprises:
        return _Surprises(census.stacked([self.rows, other.rows]))


class _Survey(NamedTuple):
    n_rows: int
    nobs: float
    weight: float  # with the probability weights as they were given
    line: Array  # the weighted sums of the roughly standardised response, and of its square
    curves: dict[str, Any]  # each one's `sums`
    surprises: _Surprises | None


def _surveyed(
    curves: Mapping[str, Curve], ties: Mapping[str, Indicator], near: tuple[float, float] | None, part: Problem
) -> _Survey:
    sample, structure = part.sample, part.structure
    counts = np.ones(len(sample.y)) if sample.frequency is None else sample.frequency
    weights, line = counts * sample.arguments.get("prob_weights", 1.0), part.family.response_line(sample)
    u = np.zeros(len(counts)) if line is None or near is None else (line - near[0]) / near[1]
    sums, odd, response = {}, _unlike(part, ties), sample.specification.response
    for expression in (*(() if response.censored else response.expressions), *sample.specification.expressions):
        if expression.borrows_for_odd_rows(sample.variables):
            raise ValueError(needs_all_rows(expression.code))
    for columns, prefix in zip(sample.columns, structure.prefixes, strict=True):
        for label, x in columns.x.items():
            curve = curves[prefix + label]
            curve.check_domain(x, sample.index)
            sums[prefix + label] = curve.sums(x, counts)
    surprises = _Surprises(sample.table.take(np.flatnonzero(odd)).as_given()) if odd.any() else None
    moments = np.array([weights @ u, weights @ u**2])
    return _Survey(len(counts), float(counts.sum()), float(weights.sum()), moments, sums, surprises)


def _unlike(part: Problem, ties: Mapping[str, Indicator]) -> Array:
    """The rows that break what held among the stand-ins: that some columns are sums of others, or mark a zero."""
    sample = part.sample
    odd = np.zeros(len(sample.y), bool)
    for layout, columns, predictor in zip(
        part.structure.layouts, sample.columns, part.objective.predictors, strict=True
    ):
        odd |= layout.inestimable(columns)
        untied = layout.untied(predictor)
        gaps: list[Array | None] = [gap.size for gap in untied.gaps] if isinstance(untied, UntiedPredictor) else []
        gaps += [] if layout.constant is None else [layout.gap(predictor, layout.constant[:, None], 1.0)]
        gaps += [term.multipliers(columns) for term in layout.summands if term.role is Role.ESTIMATED and not term.kept]
        for gap in gaps:
            odd |= gap is not None and gap.any(axis=0)
    for name, tie in ties.items():
        expected = tie.at(tie.argument.evaluate(sample.variables, numeric=True), sample.index)
        odd |= np.asarray(expected, object) != np.asarray(sample.variables[name], object)
    return odd


def _form(problem: Problem, ties: Mapping[str, Indicator]) -> list[Any]:
    """What further stand-ins might change."""
    layouts = problem.structure.layouts
    links = [len(term.links) for layout in layouts for term in layout.summands]
    return [problem.structure.omitted, links, [layout.constant is None for layout in layouts], list(ties)]

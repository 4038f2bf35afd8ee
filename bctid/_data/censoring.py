"""`cens()` and `interval()`: from results, flags and limits to the bounds between which each row lies."""

from __future__ import annotations

import decimal as decimals
import numbers
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import Array
from .._warnings import DataWarning, warn
from .columns import more_rows
from .laboratory import (
    DETECTED,
    LEFT,
    NO,
    RIGHT,
    UNSTATED,
    YES,
    Reading,
    is_range,
    read_despite_qualifier,
    read_qualifier,
    read_result,
    tidy,
)
from .passes import refuse_dask
from .reversal import looks_reversed

_SIDES = {"left": LEFT, "right": RIGHT}
_BLANK, _MISSING, _UNKNOWN = 3, 4, 5  # flags that state no side: "nothing to remark", "not known", unreadable
_NAMES_DETECTS = re.compile(r"(is_?)?(detect(ed|s)?|uncen(s|sored)?|quantified)([_ .]?(flag|yn|ind))?", re.IGNORECASE)
_NUMBERS = (numbers.Real, decimals.Decimal)


class Bounds(NamedTuple):
    """Equal bounds are an exact value, an infinite one is an open end, and NaN in both is a missing row."""

    low: Array
    high: Array


class Column:
    """An argument's cells, with the name and the row labels that messages quote."""

    def __init__(self, values: Any, name: str, like: Column | None = None) -> None:
        refuse_dask(values, name)
        own = getattr(values, "name", None)
        self.name = own if isinstance(own, str) and own else name
        self.scalar = np.ndim(values) == 0
        self.labelled = isinstance(values, pd.Series)
        if np.ndim(values) > 1:
            raise ValueError(f"{self.name} must be one column, but its shape is {np.shape(values)}.")
        if self.scalar:
            values = np.repeat(np.asarray(values), 1 if like is None else len(like.cells))
        elif np.ma.isMaskedArray(values):
            values = pd.Series(values.data).mask(np.ma.getmaskarray(values))
        elif hasattr(values, "to_pandas"):  # a column of polars or arrow
            values = np.asarray(values)
        self.cells: pd.Series = values if self.labelled else pd.Series(values)
        if like is not None:
            self._follow(like)

    def _follow(self, like: Column) -> None:
        index = like.cells.index
        if self.labelled and like.labelled and not self.cells.index.equals(index):
            if not (self.cells.index.is_unique and index.isin(self.cells.index).all()):
                raise ValueError(
                    f"The index of {self.name} does not match that of {like.name}. "
                    "Give them the same index, or pass an array to match by position."
                )
            self.cells = self.cells.reindex(index)
        elif len(self.cells) != len(index):
            raise ValueError(f"{self.name} has {len(self.cells)} rows, but {like.name} has {len(index)}.")
        elif not self.labelled:
            self.cells = self.cells.set_axis(index)

    def quote(self, rows: Array) -> str:
        """The first of the marked rows, such as "result is '1,200' in row 7 (and 2 more rows)"."""
        first, others = int(rows.argmax()), int(rows.sum()) - 1
        cell, label = self.cells.iloc[first], self.cells.index[first : first + 1].tolist()[0]
        shown = repr(str(cell)) if isinstance(cell, str) else "empty" if pd.isna(cell) is True else str(cell)
        return f"{self.name} is {shown} in row {label!r}{more_rows(others)}"

    def refuse(self, rows: Array, reason: str) -> None:
        """Raise if any row is marked."""
        if rows.any():
            raise ValueError(f"{self.quote(rows)}, {reason}")

    def distinct(self) -> tuple[Array, list[Any]]:
        """Each row's position in a list of the distinct cells, whose last is the empty one."""
        codes, cells = pd.factorize(self.cells)
        return codes, [*cells.tolist(), ""]


def cens(y: Any, left: Any = None, right: Any = None, limit: Any = None, decimal: str | None = None) -> Bounds:
    """A response of which some values are known only to lie below or above a limit.

    Parameters
    ----------
    y : array_like
        Numbers, or laboratory text such as ``"<0.5"``, ``"ND<1"``, ``"0.5 U"`` and ``">100"``, or a mixture.
    left, right : array_like, optional
        Flags for the rows whose true value is below (above) the recorded one: booleans, 0/1, Y/N or qualifiers.
    limit : float or array_like, optional
        The limit of the censored rows that record none: a bare ``"ND"``, or an empty cell that is flagged.
    decimal : {".", ","}, optional
        The decimal mark, which settles a number such as ``"1,200"``.

    Returns
    -------
    Bounds
    """
    results = Column(y, "the response")
    flags = {
        side: Column(values, side, results) for side, values in (("left", left), ("right", right)) if values is not None
    }
    said = {side: _read_sides(column, side) for side, column in flags.items()}
    value, stated = _read_results(results, decimal, said)
    results.refuse(np.isinf(value), "which is not a finite number. Record the limit there, or empty the cell.")
    below, above, unknown = _censored_rows(results, stated, flags, said)
    for side, column in flags.items():
        _warn_of_missing_flags(column, (said[side] == _MISSING) & ~below & ~above & ~np.isnan(value))
        _warn_if_reversed(results.name, column, side, value, said[side] == _SIDES[side], ~below & ~above & ~unknown)
    censored = below | above
    bare = censored & np.isnan(value)
    if limit is None:
        results.refuse(bare, "which is censored but gives no limit. Pass limit=, a number or a column of limits.")
    else:
        limits = Column(limit, "limit", results)
        at = _read_numbers(limits, decimal)
        results.refuse(bare & ~np.isfinite(at), f"and limit= has no finite value there. Fill in {limits.name}.")
        if limits.scalar and (bare & below).any():
            results.refuse(bare & above, "but one limit= cannot serve both sides. Pass a column of limits.")
            named = " ".join(map(str, results.cells[bare].unique())).lower()
            if "loq" in named and ("lod" in named or "mdl" in named):
                warn(
                    f"{results.name} names both a detection and a quantitation limit, but limit= gives them one "
                    "value. Pass a column of limits.",
                    DataWarning,
                )
        _warn_of_unused_limit(results, value, at, censored, stated)
        if not (limits.scalar and censored.any()):
            cleared = np.any([np.zeros(len(value), bool), *(sides == DETECTED for sides in said.values())], axis=0)
            _warn_of_blank_results(
                results, np.isnan(value) & ~censored & ~cleared & np.isfinite(at), bool(censored.any())
            )
        value = np.where(bare, at, value)
    value = np.where(unknown & ~censored, np.nan, value)
    return Bounds(np.where(below, -np.inf, value), np.where(above, np.inf, value))


def interval(lo: Any, hi: Any, decimal: str | None = None) -> Bounds:
    """A response that is known only to lie between two bounds.

    Parameters
    ----------
    lo, hi : array_like or float
        The bounds. An empty or infinite one is an open end, and a row with two is missing. Equal bounds are exact.
    decimal : {".", ","}, optional
        The decimal mark of bounds that are text.

    Returns
    -------
    Bounds
    """
    if np.ndim(lo) == 0:
        upper = Column(hi, "hi")
        lower = Column(lo, "lo", upper)
    else:
        lower = Column(lo, "lo")
        upper = Column(hi, "hi", lower)
    low, high = _read_numbers(lower, decimal), _read_numbers(upper, decimal)
    lower.refuse(low == np.inf, "which cannot be a lower bound. Leave the cell empty for an open end.")
    upper.refuse(high == -np.inf, "which cannot be an upper bound. Leave the cell empty for an open end.")
    crossed = low > high
    if crossed.any():
        lower.refuse(
            crossed,
            f"which is greater than its upper bound ({upper.name} is {high[crossed][0]:.15g}). "
            "interval(lo, hi) needs lo <= hi: correct the row, or swap the arguments.",
        )
    low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    missing = np.isinf(low) & np.isinf(high)
    return Bounds(np.where(missing, np.nan, low), np.where(missing, np.nan, high))


def _read_results(column: Column, decimal: str | None, said: Mapping[str, Array] | None = None) -> tuple[Array, Array]:
    """Each row's number, and the side that its text states. What the flags have `said` settles unknown text."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if column.cells.dtype.kind in "fiu":
        return column.cells.to_numpy(dtype=float, na_value=np.nan), np.full(len(column.cells), UNSTATED)
    codes, cells = column.distinct()
    readings = [read_result(cell, decimal) if isinstance(cell, str) else _read_object(cell) for cell in cells]
    if (unread := np.array([reading is None for reading in readings]))[codes].any():
        readings = [
            reading or (read_despite_qualifier(cell, decimal) if isinstance(cell, str) else Reading(np.nan))
            for cell, reading in zip(cells, readings, strict=True)
        ]
        ranges = np.array([isinstance(cell, str) and is_range(cell) for cell in cells])
        column.refuse(
            (unread & ranges)[codes],
            "which is not a number but a range. Put the two ends of every row in two columns, and write interval(lo, "
            "hi).",
        )
        has_number = np.array([reading is not None and not np.isnan(reading.value) for reading in readings])
        # limit= may stand in for a word, but never for a number that the cell gives.
        has_digits = np.array([isinstance(cell, str) and any(map(str.isdigit, cell)) for cell in cells])
        column.refuse(
            (unread & has_digits & ~has_number)[codes],
            "which is not a number that can be read: it has a unit, or an unknown form. Write it like 0.5, <0.5, "
            ">100 or 0.5 U, in the unit of the other rows, or empty the cell to leave the row out.",
        )
        _settle_by_flags(column, unread[codes], has_number[codes], said)
    value, side, mark, doubt = (np.array(field)[codes] for field in zip(*readings, strict=True))
    settle = "Pass decimal=',' if the comma is the decimal mark, or decimal='.' if the point is."
    ambiguous = "which is ambiguous: the {} may mark decimals or thousands"
    column.refuse(doubt == ",", f"{ambiguous.format('comma')}. {settle}")
    if decimal is not None:
        column.refuse((mark != "") & (mark != decimal), f"which contradicts decimal={decimal!r}. Correct one of them.")
    elif (doubt == ".").any() and (mark == ",").any():
        reason = f"{ambiguous.format('point')}, since {column.quote(mark == ',')}."
        if not (mark == ".").any():
            column.refuse(doubt == ".", f"{reason} {settle}")
        warn(f"{column.quote(doubt == '.')}, {reason} It is read as a decimal point, like the others.", DataWarning)
    return value, side


def _settle_by_flags(column: Column, unread: Array, has_number: Array, said: Mapping[str, Array] | None) -> None:
    """Refuse the cells of unknown text, but for those that a flag censors, or clears if they hold a number."""
    censored, cleared = np.zeros(len(unread), bool), np.full(len(unread), bool(said))
    for side, sides in (said or {}).items():
        censored |= sides == _SIDES[side]
        cleared &= sides == DETECTED
    flag = "" if said is None else "flag it as censored with left= or right= (and limit=, if it has no number), "
    column.refuse(
        unread & ~censored & ~(cleared & has_number),
        "which is not a number, or has an unknown qualifier. Write it like 0.5, <0.5, >100 or 0.5 U, "
        f"{flag}or empty the cell to leave the row out.",
    )
    if (unread & cleared).any():
        warn(
            f"{column.quote(unread & cleared)}, whose qualifier is unknown. Its flag does not censor it, so it is read "
            "as a measured value. Remove the qualifier if that is right, and otherwise correct the flag.",
            DataWarning,
        )


def _read_object(cell: Any) -> Reading | None:
    return Reading(float(cell)) if isinstance(cell, _NUMBERS) and not isinstance(cell, bool) else None


def _read_numbers(column: Column, decimal: str | None) -> Array:
    value, side = _read_results(column, decimal)
    column.refuse(
        np.abs(side) == 1, "where a plain number is needed. Only the first argument of cens() takes <, >, ND."
    )
    return value


def _read_sides(flags: Column, side: str) -> Array:
    """For each row LEFT, RIGHT, DETECTED, _BLANK or _MISSING. A yes is `side`."""
    if flags.scalar and flags.cells.dtype.kind != "b" and len(flags.cells):
        raise ValueError(
            f"{side}= takes a flag for each row, not the single value {flags.cells.iloc[0]}. "
            f"To censor at a limit, compare with it: cens(y, {side}=y {'<=' if side == 'left' else '>='} limit)."
        )
    if flags.cells.dtype == bool:
        return flags.cells.to_numpy() * _SIDES[side]
    codes, cells = flags.distinct()
    words = [re.sub(r"^([01])[.,]0*$", r"\1", tidy(str(cell))) for cell in cells]
    known = {"": _BLANK, **_SIDES, **dict.fromkeys(YES, _SIDES[side]), **dict.fromkeys(NO, DETECTED)}
    answers = YES.union(NO).intersection(words)
    qualifiers = set(words) - answers - {""}
    if qualifiers:
        del known["t"]  # "trace", there
    sides = [known[word] if word in known else read_qualifier(word) for word in words]
    said = np.array([_UNKNOWN if one is None else one for one in sides])[codes]
    flags.refuse(
        said == _UNKNOWN,
        f"which is not a known flag (True/False, 1/0, Y/N, or a qualifier such as U, ND, <, >, J, =). "
        f"Say which values mean censored, for example {side}=flag.isin(['U', 'UB']).",
    )
    blank = said == _BLANK
    if not answers:
        if not qualifiers and flags.cells.dtype.kind == "f" and len(said):
            warn(f"The flag {flags.name} is empty in every row, so it censors none.", DataWarning)
        return said
    if qualifiers or not answers & NO:
        flags.refuse(
            blank,
            "and the other flags do not show whether that means not censored or not known. "
            f"Fill in the empty cells, or say which values mean censored, for example {side}=flag.isin(['Y', 1]).",
        )
    return np.where(blank, _MISSING, said)


def _censored_rows(
    results: Column, stated: Array, flags: Mapping[str, Column], said: Mapping[str, Array]
) -> tuple[Array, Array, Array]:
    """The rows that text or flags censor on the left and on the right, and those with a missing flag."""
    censored = {sign: stated == sign for sign in (LEFT, RIGHT)}
    unknown = np.zeros(len(stated), dtype=bool)
    for side, column in flags.items():
        sign = _SIDES[side]
        clash = ((stated == sign) & (said[side] == DETECTED)) | ((stated == DETECTED) & (said[side] == sign))
        if clash.any():
            results.refuse(
                clash,
                f"which contradicts its flag ({column.name} is {column.cells.iloc[clash.argmax()]}). "
                f"{side}= marks the censored rows: correct the row or the flag, or leave {side}= out.",
            )
        censored[sign] |= said[side] == sign
        unknown |= said[side] == _MISSING
    results.refuse(
        censored[LEFT] & censored[RIGHT],
        "and that row is censored on both sides, left and right. Correct left= or right=, or use interval(lo, hi).",
    )
    for side, column in flags.items():
        other, sign = "right" if side == "left" else "left", -_SIDES[side]
        column.refuse(
            (said[side] == sign) & ~censored[sign],
            f"which is censoring on the {other}. Pass that column as {other}=, or as both left= and right=.",
        )
    return censored[LEFT], censored[RIGHT], unknown


def _warn_of_unused_limit(results: Column, value: Array, limit: Array, censored: Array, stated: Array) -> None:
    """limit= only fills gaps. Say so where the user seems to expect more of it."""
    recorded = (stated == UNSTATED) & ~np.isnan(value) & ~np.isnan(limit)
    differs = censored & recorded & ~np.isclose(value, limit, rtol=1e-6, atol=0)
    if differs.any():
        warn(
            f"{results.quote(differs)}, which is flagged and differs from limit=. It is censored at the recorded "
            "value. To censor it at limit=, empty the cell.",
            DataWarning,
        )
    elif not censored.any() and (recorded & (value <= limit)).any():
        warn(
            f"No row of {results.name} is censored: limit= only gives the limit of a bare ND. "
            "To censor the values at or below a limit, record the limit there and flag them with left=.",
            DataWarning,
        )


def _warn_of_missing_flags(flags: Column, lost: Array) -> None:
    if lost.any():
        warn(
            f"{lost.sum()} of {len(lost)} rows have a result, but their flag is missing ({flags.quote(lost)}), so they "
            "count as missing and are left out. They are seldom missing at random: an empty qualifier usually means "
            "detected. If so, fill the flag in, as with .str.contains('U', na=False) or .fillna(False).",
            DataWarning,
        )


def _warn_of_blank_results(results: Column, lost: Array, any_censored: bool) -> None:
    if lost.any():
        remedy = "write ND in those cells" if any_censored else "flag them, as in cens(y, left=y.isna(), limit=...)"
        warn(
            f"{lost.sum()} of {len(lost)} rows have a limit but an empty result ({results.quote(lost)}), so they count "
            f"as missing and are left out. If they are non-detects, that biases the fit: {remedy}. Otherwise leave "
            "them out with subset=.",
            DataWarning,
        )


def _warn_if_reversed(response: str, flags: Column, side: str, value: Array, flagged: Array, others: Array) -> None:
    """A yes in a column of detects, read as censored. The values show it, and the column's name may."""
    if not flagged.any():
        return
    named, mark = bool(_NAMES_DETECTS.fullmatch(flags.name)), flags.cells.iloc[flagged.argmax()]
    spelt = named and tidy(str(mark)) in ("y", "yes")  # a comparison, such as ~detected, keeps the name but not a Y
    known = ~np.isnan(value)
    if not (spelt or looks_reversed(value[flagged & known], value[others & known], side, suspected=named)):
        return
    why = "" if spelt else f", yet those values of {response} look like measurements, and the others like limits"
    if flags.cells.dtype.kind == "b":  # perhaps a comparison, which still bears its column's name
        marked, remedy = f"True in {side}=", f"pass its opposite, as in {side}=~(...)"
    else:
        shown = repr(mark) if isinstance(mark, str) else str(mark)
        marked, remedy = f"{shown} in {flags.name}", f"write {side}={flags.name} != {shown}"
    warn(f"{marked} is read as censored{why}. If it means detected, the flag is reversed: {remedy}.", DataWarning)

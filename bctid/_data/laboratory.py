"""Read one cell of a laboratory's report: a result such as "ND<0,5", or a flag such as "U"."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

LEFT, DETECTED, RIGHT = -1, 0, 1
UNSTATED = 2  # a plain number, which a flag may yet censor

_CHARACTERS = str.maketrans(
    {
        **dict.fromkeys("≤≦⩽＜", "<"),
        **dict.fromkeys("≥≧⩾＞", ">"),
        "\u2212": "-",
        **dict.fromkeys("\u200b\u200c\u200d\u2060\ufeff"),
    }
)
_EMPTY = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null"})

_UNREPORTED = "notreported"
_KIND = "method|instrument|laboratory|lab|system|daily|practical|minimum|lower|upper|samplespecific"
_MEASURE = "detection|detect|reporting|quantitation|quantification"
_LIMIT = (
    rf"(?:the)?(?:l?lo[dqr]|[meis]?dl|[ml]?rl|[pms]?ql|crql|(?:{_KIND})?(?:{_MEASURE})(?:limit|level)|limitof(?:{_MEASURE})"
    r"|(?:operating|calibration)range|longtermblankbase?d(?:dt|detection)limit)"
)
# These match text from which spaces and punctuation are gone. They cover the Water Quality Portal's conditions.
_WORDS = (
    (LEFT, re.compile(rf"uj?|nd|(?:present)?(?:b|below|lessthan|<){_LIMIT}|blq|below(?:{_MEASURE})|lt|lessthan")),
    (LEFT, re.compile(rf"(?:non|not|un|none)detect(?:ed)?(?:at{_LIMIT})?|notpresent")),
    (LEFT, re.compile(r"dnq|detected(?:but)?notquantified|betweeninstdetectandquantlimit")),
    (LEFT, re.compile(r"<=?|=<")),
    (RIGHT, re.compile(rf"(?:present)?(?:above|greaterthan|>)(?:ulo?q|{_LIMIT})|a(?:ql|lq|u?loq)|tntc|gt|greaterthan")),
    (RIGHT, re.compile(r">=?|=>|toonumeroustocount")),
    (DETECTED, re.compile(r"=|j[+]?|d|detect(?:ed)?")),
)
_FILLER = re.compile(r"[ .\-\u2013_()\[\]*/,;:'\"]")
_STARS = re.compile(r"^\*+ ?(?=[a-z<>])|(?<=[a-z.)]) ?\*+$")
_RANGE = re.compile(r"\d[\d.,]* ?(?:-|\u2013|\u2014|to|\.\.) ?[.,]?\d[\d.,]*")
_ANNOTATED = re.compile(r"[a-z*#]{0,4} ?([0-9][0-9.,]*?) ?\(?[a-z*#][a-z*#,; ]{0,5}\)?|[a-z*#]{1,4} ([0-9][0-9.,]*)")
_UNIT = re.compile(r"\b(?:pp[mbt]|[munpk]?[glm]|[mun]?mol|cfu|mpn|ntu|iu|bq)\b")
_SIGN_AND_WORD = re.compile(r"([a-z]+)([<>=]+)|([<>=]+)([a-z]+)")
_RESULT = re.compile(
    r"(?P<before>[a-z.<>= (\[]*?|[a-z -]+[a-z] ?[<>= (\[]+)"
    r"(?P<sign>[+-]?)(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)"
    r"(?P<exponent> ?e ?[+-]?[0-9]+)?(?P<after>[a-z ()\[\]][a-z.+ ()\[\]-]*)?"
)
_PLAIN = re.compile(r"[+-]?[0-9]+\.[0-9]+")
_EITHER = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}")
_WRITTEN_WITH = {
    mark: re.compile(rf"(?:[0-9]*|[1-9][0-9]{{0,2}}([{group}' ])[0-9]{{3}}(?:\1[0-9]{{3}})*)(?:[{mark}][0-9]*)?")
    for mark, group in (".,", ",.")
}
_LONGEST = 200  # characters; it bounds the time that matching can take
_NOT_DIGITS = re.compile(r"[^0-9]")

YES = frozenset({"y", "yes", "t", "true", "1", "censored", "cens"})
NO = frozenset({"n", "no", "f", "false", "0", "uncensored", "not censored"})


class Reading(NamedTuple):
    """What a cell says. The value is NaN for an empty cell (side UNSTATED) and for a bare "ND" (side LEFT)."""

    value: float
    side: int = UNSTATED
    mark: str = ""  # the only decimal mark with which the number makes sense
    doubt: str = ""  # the separator, if it could be the decimal mark (as `value` takes it) or group the thousands


def tidy(text: str) -> str:
    """Lower case, single plain spaces and plain signs; "" for the usual spellings of an empty cell."""
    # Unicode's own normalisation is no use here: it turns 10³ into 103.
    text = " ".join((text if text.isascii() else text.translate(_CHARACTERS)).lower().split())
    text = _STARS.sub("", text) if "*" in text else text
    return "" if text in _EMPTY or _FILLER.sub("", text) == _UNREPORTED else text


def read_qualifier(text: str) -> int | None:
    """The side that tidy words or signs state; None if they are unknown or disagree."""
    word = _FILLER.sub("", text)
    for side, pattern in _WORDS:
        if pattern.fullmatch(word):
            return side
    pair = _SIGN_AND_WORD.fullmatch(word)
    if pair:
        return _agree([part for part in pair.groups() if part])
    listed = [part for part in re.split(r"[,;/]", text) if part.strip()]
    return _agree(listed) if len(listed) > 1 else None


def _agree(parts: list[str]) -> int | None:
    sides = {read_qualifier(part) for part in parts}
    if sides == {LEFT, DETECTED} and any(part.strip(" ()") == "j" for part in parts):
        return LEFT  # "<0.5 J" is a non-detect whose limit is an estimate
    return sides.pop() if len(sides) == 1 else None


def read_result(text: str, decimal: str | None = None) -> Reading | None:
    """Read a result, or give None if it is not understood. `decimal` settles a number such as 1,200."""
    if _PLAIN.fullmatch(text) and text[-4:-3] != ".":
        return Reading(float(text), UNSTATED, ".")
    text = tidy(text)
    if not text:
        return Reading(math.nan)
    if text in ("inf", "+inf", "-inf"):
        return Reading(float(text))
    if len(text) > _LONGEST or text.count("(") != text.count(")") or text.count("[") != text.count("]"):
        return None
    if text[0] in "<>":
        text = text.rstrip("* ")  # a footnote's mark on a limit
    found = _RESULT.fullmatch(text.replace("n/d", "nd"))
    if found is None:
        side = read_qualifier(text)
        return Reading(math.nan, side) if side in (LEFT, RIGHT) else None

    before, sign, digits, exponent, after = found.groups("")
    if (sign and before.rstrip(" .")[-1:].isalpha()) or (before[-1:].isalpha() and digits[0] in ".,"):
        return None  # "ND-0.5" is no negative limit, and "N.D.5" may be 5 or .5
    if before.rstrip().endswith(".") and not before.rstrip()[-2:-1].isalpha():
        return None  # "<. 5"
    words = [part for part in (before, after) if _FILLER.sub("", part)]
    if not words and (before or after):
        return None  # "(0.5)" is an estimate to some, a limit or a negative number to others
    side = _agree(words) if words else UNSTATED
    number = _read_number(digits, exponent.replace(" ", ""), decimal)
    if side is None or number is None:
        return None
    return Reading(-number.value if sign == "-" else number.value, side, number.mark, number.doubt)


def read_despite_qualifier(text: str, decimal: str | None = None) -> Reading:
    """The number in a result such as "0.5 UB", whose flag says what the letters mean. NaN if there is none.

    A unit is no qualifier, since the other rows may have another.
    """
    text = tidy(text)
    side = {"<": LEFT, ">": RIGHT}.get(text[:1], UNSTATED)
    found = _ANNOTATED.fullmatch(text.lstrip("<>= "))
    if found is None or _UNIT.search(re.sub(r"[0-9.,]+", " ", text)):
        return Reading(math.nan)
    number = _read_number(found[1] or found[2], "", decimal)
    return Reading(math.nan) if number is None else number._replace(side=side)


def is_range(text: str) -> bool:
    """Whether the cell reads like 0.2-0.6."""
    return len(text) < _LONGEST and bool(_RANGE.fullmatch(tidy(text)))


def _read_number(digits: str, exponent: str, decimal: str | None) -> Reading | None:
    marks = [mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(digits)]
    if not marks:
        return None
    only, doubt = marks[0] if len(marks) == 1 else "", ""
    if either := _EITHER.fullmatch(digits):
        if exponent:  # nobody groups the thousands of a mantissa
            only = either[1]
        elif decimal is None:
            doubt = either[1]
    whole, _, fraction = digits.partition(only or doubt or decimal or ".")
    return Reading(float(f"{_NOT_DIGITS.sub('', whole)}.{fraction}{exponent}"), UNSTATED, only, doubt)

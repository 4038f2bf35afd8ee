"""Laboratory text, flags and intervals, as `cens()` and `interval()` read them."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import inf, nan
from numpy.testing import assert_array_equal

import bctid
from bctid._data.censoring import cens, interval


def rows(bounds):
    return np.column_stack(bounds)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (
            ["<0.5", "< 0.5", "≤0.5", "<= .5", "＜0.5", "<0,5", "<5E-01", "<5,0e-1", "\u00a0<\u202f0.5\u200b"],
            (-inf, 0.5),
        ),
        (["ND<1", "nd <1", "N.D. < 1", "ND (1)", "ND(<1)", "1 U", "1u", "U 1", "1 UJ", "<1 J", "<1 U"], (-inf, 1)),
        (["BDL<1", "<LOD (1)", "non-detect <1", "less than 1", "1 (U)", "1 ND", "1,0 U"], (-inf, 1)),
        (["ND", "n.d.", "BDL", "<LOD", "< loq", "<MDL", "Not Detected", "non-detect", "U", "<"], (-inf, 7)),
        ([">100", "≥ 100", ">=1e2", "GT 100", ">100."], (100, inf)),
        (["TNTC", ">ULOQ"], (7, inf)),
        (["12.5", " 12,5 ", "+12.5", "=12.5", "12.5 J", "12.5J-", "1.25E+01", 12.5, Decimal("12.5")], (12.5, 12.5)),
        (["1,200.5", "1.200,5", "1 200,5", "1'200.5", "1200,500", "1,2005e3"], (1200.5, 1200.5)),
        (["1,200,000", "1.200.000", "1\u00a0200\u00a0000", "1,200E+06"], (1.2e6, 1.2e6)),
        (["<0,125", "<0.125"], (-inf, 0.125)),
        (["<-2", "< \u22122"], (-inf, -2)),
        (["", "  ", None, nan, pd.NA, "NA", "n/a", "NaN"], (nan, nan)),
    ],
)
@pytest.mark.filterwarnings("ignore:1 of 2 rows have a limit but an empty result")
def test_forms(cells, expected):
    for cell in cells:
        assert_array_equal(rows(cens([cell, 30], limit=7)), [expected, (30, 30)], err_msg=repr(cell))


@pytest.mark.parametrize(
    "cell",
    [
        *["0.5 X", "0.5 R", "5 E", "0.5 mg/L", "5%", "1-2", "1 2", "1.2.3", "1,20,0", "0.5<", "<>1", ">1 U", "ND-0.5"],
        *["10³", "½", "٣", "1_000", "0x10", "(0.5)", "-", "trace", "J", "<. 5", "0. 5", "1e", "--1", "5.-", True],
        *["ND -0.5", "n.d.-1", "N.D.5", "ND (0.", pd.Timestamp("2020-01-05")],
    ],
)
def test_what_is_not_understood_is_refused_with_its_row(cell):
    with pytest.raises(ValueError, match=r"zinc is .* in row 'b', which is not a number") as error:
        cens(pd.Series([3, cell], ["a", "b"], object, "zinc"))
    assert str(cell) in str(error.value)


@settings(max_examples=300)
@given(
    value=st.floats(1e-12, 1e12),
    style=st.sampled_from(["{!r}", "{:.3e}", "{:.2f}", "{:.4f}", "{:,.2f}"]),
    form=st.sampled_from(["_#_", "_<_#", "ND_<_#_", "≤_#", "#_U", "_>_#", "≥#"]),
    space=st.text(" \t\u00a0\u2009\u202f", max_size=2),
    comma=st.booleans(),
    case=st.sampled_from([str.upper, str.lower, str.title]),
)
def test_written_results_are_read_back(value, style, form, space, comma, case):
    number = style.format(value)
    value = float(number.replace(",", ""))
    number = number.translate(str.maketrans(".,", ",.")) if comma else number
    low, high = -inf if set(form) & set("<≤U") else value, inf if set(form) & set(">≥") else value
    text = case(form.replace("_", space).replace("#", number))
    assert_array_equal(rows(cens([text], decimal="," if comma else None)), [(low, high)])


@settings(max_examples=500)
@given(st.text("0123456789.,<>=≤ eEuUnNdDjJ+-()'\u00a0", max_size=9) | st.text(max_size=6))
def test_fuzzed_text_is_read_or_refused(text):
    try:
        (low,), (high,) = cens([text])
    except ValueError as error:
        assert "in row 0" in str(error)
        return
    if np.isnan(low):
        assert np.isnan(high) and not any(character.isdigit() for character in text)
        return
    assert low <= high and np.isfinite([low, high]).any()
    assert (low == -inf) == bool(set(text.lower()) & set("<≤un"))
    assert (high == inf) == (">" in text)
    try:
        assert low == high == float(text)
    except ValueError:
        assert not text.isdigit()


@pytest.mark.parametrize("cells", [["1,200"], ["<1,200", "0.5"], ["1,200", "0,5"], ["1.200", "<0,5"]])
def test_a_separator_before_three_digits_is_ambiguous(cells):
    with pytest.raises(ValueError, match=r"1[.,]200' in row 0.*ambiguous.*decimal="):
        cens(cells)


def test_decimal_settles_it():
    assert cens(["1,200", "1.200", "0.5", 2.5], decimal=".").high.tolist() == [1200, 1.2, 0.5, 2.5]
    assert cens(["1,200", "1.200", "0,5", 2.5], decimal=",").high.tolist() == [1.2, 1200, 0.5, 2.5]
    assert cens(["1.200", "<0.5"]).high.tolist() == [1.2, 0.5]
    with pytest.warns(bctid.DataWarning, match="read as a decimal point"):
        assert cens(["1.200", "0.7", "<0,5"]).high.tolist() == [1.2, 0.7, 0.5]
    with pytest.raises(ValueError, match="contradicts decimal"):
        cens(["1.200", "0.5"], decimal=",")


@pytest.mark.parametrize(
    "flags",
    [
        *([True, False], [1, 0], [1.0, 0.0], ["Y", "n"], [" yes", "No"], ["TRUE", "FALSE"], ["T", "F"], ["1", 0.0]),
        *(["U", ""], ["u", nan], ["<", "="], ["ND", None], ["UJ", "J"], ["ND", "D"], pd.Categorical(["U", None])),
        pd.array([True, False], "boolean"),
    ],
)
def test_flags(flags):
    assert_array_equal(rows(cens([1, 2], left=flags)), [(-inf, 1), (2, 2)])


@pytest.mark.parametrize("flags", [["Y", "N", "", ""], [1, 0, nan, nan], pd.array([True, False, None, None])])
def test_a_blank_among_answers_is_missing_unless_the_text_settles_it(flags):
    with pytest.warns(bctid.DataWarning, match="1 of 4 rows have a result, but their flag is missing"):
        found = cens([1, 2, 3, "<4"], left=flags)
    assert_array_equal(rows(found), [(-inf, 1), (2, 2), (nan, nan), (-inf, 4)])


def test_one_column_may_flag_both_sides():
    remark = ["<", "", ">"]
    assert_array_equal(rows(cens([1, 2, 3], remark, remark)), [(-inf, 1), (2, 2), (3, inf)])


def test_limit_fills_only_the_gaps():
    y = pd.Series(["ND", nan, "<3", "9", nan], index=[5, 5, 6, 7, 8])
    with pytest.warns(bctid.DataWarning, match="1 of 5 rows have a limit but an empty result"):
        found = cens(y, left=["", "U", "U", "", ""], limit=pd.Series(["1", 2, 8, nan, 4], y.index))
    assert_array_equal(rows(found), [(-inf, 1), (-inf, 2), (-inf, 3), (9, 9), (nan, nan)])


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([0, 2], {"left": [1, 0], "limit": 0.5}, "censored at the recorded"),
        ([0.5, 2], {"limit": 0.5}, "No row .* is censored"),
        ([1, 2], {"left": [nan, nan]}, "empty in every row"),
        ([1, 2], {"left": pd.Series(["Y", "N"], name="DETECT_FLAG")}, "If it means detected"),
    ],
)
def test_likely_misunderstandings_warn(y, options, message):
    with pytest.warns(bctid.DataWarning, match=message):
        assert cens(y, **options).high.tolist() == y


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([1, "ND", "bdl"], {}, r"'ND' in row 1 \(and 1 more row\).*limit="),
        ([1, nan], {"left": ["", "U"]}, "empty in row 1.*limit="),
        ([1, "ND"], {"limit": [1, nan]}, "row 1.*no finite value"),
        (["TNTC", "ND"], {"limit": 1}, "both sides"),
        ([1, "ND"], {"limit": [1, "<2"]}, "plain number"),
        ([1, inf], {}, "inf in row 1.*not a finite"),
        ([1, "<1e999"], {}, "not a finite"),
        ([1, 2], {"left": [0, 1], "right": [0, 1]}, "row 1.*both sides"),
        ([1, ">2"], {"left": [0, 1]}, "both sides"),
        ([1, "<2"], {"left": ["N", "N"]}, "'<2' in row 1.*contradicts"),
        ([1, "2 J"], {"left": [0, 1]}, "contradicts"),
        ([1, 2], {"left": ["U", "B"]}, "'B' in row 1.*not a known flag"),
        ([1, 2], {"left": ["U", "T"]}, "not a known flag"),
        ([1, 2], {"right": [1, 2]}, "2 in row 1.*not a known flag"),
        ([1, 2], {"left": ["Y", ""]}, "row 1.*Fill in"),
        ([1, 2], {"left": ["<", ">"]}, "right="),
        ([1, 2], {"left": 0}, "y <= limit"),
        ([1, 2], {"left": [True]}, "1 rows"),
        (pd.Series([1, 2]), {"left": pd.Series([0, 1], [1, 2])}, "index"),
        ([1, 2], {"decimal": ";"}, "decimal must be"),
    ],
)
def test_refusals(y, options, message):
    with pytest.raises(ValueError, match=message):
        cens(y, **options)


def test_one_limit_for_two_kinds_of_limit_warns():
    with pytest.warns(bctid.DataWarning, match="column of limits"):
        cens(["<LOD", "<LOQ", 3], limit=0.5)


def test_intervals():
    found = interval([1, nan, "2,5", -inf, nan, 4], [2, 3, "", inf, nan, 4])
    assert_array_equal(rows(found), [(1, 2), (-inf, 3), (2.5, inf), (nan, nan), (nan, nan), (4, 4)])
    assert_array_equal(rows(interval(0, [1, 2])), [(0, 1), (0, 2)])


@pytest.mark.parametrize(
    ("lo", "hi", "message"),
    [
        (3, 2, "lo is 3 in row 1.*hi is 2.*lo <= hi"),
        (inf, nan, "lower bound"),
        (nan, -inf, "upper"),
        ("<1", 2, "plain"),
    ],
)
def test_interval_refusals(lo, hi, message):
    with pytest.raises(ValueError, match=message):
        interval([0, lo], [1, hi])

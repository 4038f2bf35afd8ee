"""The saved file: the values that it keeps, the formulas that it admits, and how it is written and read."""

import datetime as dt
import enum
import io
import json
import os
import pickle
import stat
import uuid
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bctid
from bctid._io import container
from tests.saved.models import fitted, rows
from tests.support import reloaded, saved

DATA = rows(60).dropna().reset_index(drop=True)
N = len(DATA)
DAYS = pd.date_range("2021-03-20", periods=N)


def through_a_file(value):
    file = io.BytesIO()
    container.write(file, {"value": value})
    return container.read(io.BytesIO(file.getvalue()), lambda document: document["value"])


scalars = st.one_of(
    *(st.none(), st.booleans(), st.integers(), st.floats(), st.text(), st.just("$"), st.binary(), st.decimals()),
    *(st.dates(), st.times(), st.uuids(), st.datetimes(dt.datetime(1700, 1, 1), dt.datetime(2200, 1, 1))),
)
keys = st.one_of(st.text(), st.just("$"), st.integers())


@settings(max_examples=150)
@given(st.recursive(scalars, lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(keys, inner)))
def test_plain_values_come_back_exactly(value):
    assert repr(through_a_file(value)) == repr(value).replace(", fold=1", "")


INDEXES = {
    "range": pd.RangeIndex(5, 5 + 2 * N, 2, name="row"),
    "duplicated": pd.Index([3, 1, 3] * N)[:N],
    "text": pd.Index([f"é{i}" for i in range(N)], name=("a", 1)),
    "objects": pd.Index([("a", 1), 2.5, None, uuid.UUID(int=3), "x"] * N, tupleize_cols=False)[:N],
    "floats": pd.Index([np.nan, np.inf, *range(N - 2)]),
    "days": DAYS,
    "zoned": DAYS.tz_localize("Europe/Paris"),
    "offset": DAYS.tz_localize(dt.timezone(dt.timedelta(hours=-3.5))),
    "utc": DAYS.tz_localize("UTC").as_unit("s"),
    "periods": pd.period_range("2020-01", periods=N, freq="Q"),
    "durations": DAYS - DAYS[0],
    "intervals": pd.interval_range(0, N),
    "categories": pd.CategoricalIndex(DATA.group, ordered=True),
    "nullable": pd.Index(pd.array([None, *range(N - 1)], dtype="Int32")),
    "multi": pd.MultiIndex.from_arrays([DATA.site.where(DATA.x > 1), DAYS], names=["site", None]),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_the_index_is_kept(kind):
    for subset in (None, DATA.x.to_numpy() > 2):
        results = bctid.ols("y ~ x", DATA.set_axis(INDEXES[kind]), subset=subset).fit()
        pd.testing.assert_series_equal(reloaded(results).resid, results.resid, check_index_type=True)


def three(*levels):
    return pd.Series([levels[i % len(levels)] for i in range(N)])


LEVELS = {
    "text": three("é", "$", "a\nb"),
    "nullable text": three("a", "b", "c").astype("string"),
    "integers": three(3, 2**60 + 1, 2**60),
    "floats": three(0.1, np.inf, -2.0),
    "booleans": three(True, False),
    "mixed": three("a", 1, 2.5),
    "timestamps": three(*DAYS[:3]),
    "zoned": three(*DAYS[:3].tz_localize("Asia/Tokyo")),
    "dates": three(*DAYS[:3].date),
    "durations": three(*(DAYS[:3] - DAYS[0])),
    "periods": three(*pd.period_range("2020", periods=3, freq="Y")),
    "decimals": three(Decimal("1.5"), Decimal(2)),
    "intervals": pd.cut(DATA.z, [-np.inf, -0.5, 0.5, np.inf]),
    "date intervals": pd.Series(pd.cut(DAYS, 3)),
    "ordered": pd.Series(pd.Categorical(DATA.group, list("cxab"), ordered=True)),
}


@pytest.mark.parametrize("kind", LEVELS)
def test_levels_of_any_ordinary_type_are_kept(kind):
    data = DATA.assign(level=LEVELS[kind])
    results = bctid.ols("y ~ bt(x) + C(level)", data).fit()
    for remove_data in (False, True):
        again = reloaded(results, remove_data=remove_data)
        pd.testing.assert_series_equal(again.predict(data[::-1]), results.predict(data[::-1]))
    pd.testing.assert_frame_equal(reloaded(results).effect("x", at=3, ref=1), results.effect("x", at=3, ref=1))


def test_levels_and_labels_that_are_objects_are_refused():
    colours = three(*enum.Enum("Colour", "red green"))
    with pytest.raises(ValueError, match=r"the term C\(level\) holds an object of type Colour.*pickle"):
        saved(bctid.ols("y ~ C(level)", DATA.assign(level=colours)).fit())
    results = bctid.ols("y ~ x", DATA.set_axis(colours)).fit()
    with pytest.raises(ValueError, match=r"index.* holds an object of type Colour.*pickle"):
        saved(results)
    assert reloaded(results, remove_data=True).llf == results.llf


NAMES = {
    "numpy": np,
    "math": __import__("math"),
    "pd": pd,
    "log": np.log,
    "where": np.where,
    "Sum": patsy.Sum,
    "spline": patsy.bs,
    "k": np.float32(1.5),
    "knots": DATA.z.quantile([0.3, 0.6]),
    "order": DATA.group.unique(),
    "cuts": {"low": 2, "high": np.inf},
    "opening": DAYS[20],
    "mine": lambda v: v**2,
    "contrast": patsy.Treatment("south"),
}
WIDE = DATA.assign(day=DAYS, **{"odd name": DATA.z})


@pytest.mark.parametrize(
    "term",
    [
        "I(-z**2 / 3 % 2 + (z > 0) * ((w < 1) | ~low))",
        "log(w) + numpy.sqrt(w) + np.maximum(z, 0) + abs(z - 1)",
        "I(np.sin(2 * np.pi * z) * math.log(k))",
        "np.clip(z, -1, 1) + where(w > 1, z, 0) + np.isin(group, ['a', 'b'])",
        "C(group, Sum) + C(site, Treatment(reference='south')):center(z)",
        "C(group, Poly, levels=order) + C(site, contrast)",
        "spline(z, knots=knots) + scale(w, ddof=1)",
        "bs(z, knots=np.linspace(-0.5, 0.5, 3), degree=2)",
        "I((x > cuts['low']) & (x < cuts['high'])) + I(day > opening) + Q('odd name')",
        "bt(w / k, shift=mine(2), power=0.5)",
    ],
)
def test_formulas_of_plain_parts_are_saved(term):
    results = bctid.ols(f"y ~ {term}", WIDE, eval_env=NAMES).fit()
    again = reloaded(results, remove_data=True)
    for each in (again, pickle.loads(pickle.dumps(results))):
        np.testing.assert_allclose(each.predict(WIDE[:9]), results.fittedvalues[:9], rtol=1e-10)


@pytest.mark.parametrize(
    "term",
    [
        "mine(z)",
        "bt(mine(x))",
        "z.abs()",
        "np.real(z)",
        "pd.cut(z, [-9, 0, 9])",
        "np.vectorize(mine)(z)",
        "np.array([v for v in z])",
        "I(z * eval('2'))",
    ],
)
def test_other_formulas_are_refused_by_name(term):
    results = bctid.ols(f"y ~ {term}", DATA, eval_env=NAMES).fit()
    with pytest.raises(ValueError, match="Use pickle") as error:
        saved(results)
    assert term.removeprefix("bt(").removesuffix(")") in str(error.value)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(results)).predict(DATA), results.fittedvalues)


def edited(change, members=()):
    """A saved model whose document has been changed by hand."""
    source, file = zipfile.ZipFile(io.BytesIO(saved(bctid.ols("y ~ center(z)", DATA).fit()))), io.BytesIO()
    document = json.loads(source.read("model.json"))
    change(document)
    contents = {name: source.read(name) for name in source.namelist()}
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in {**contents, "model.json": json.dumps(document), **dict(members)}.items():
            archive.writestr(name, content)
    return io.BytesIO(file.getvalue())


def with_expression(**parts):
    return edited(lambda d: d["formula"]["designs"][0]["factors"]["center(z)"]["expression"].update(parts))


@pytest.mark.parametrize(
    "parts",
    [
        {"code": "__import__('math')"},
        {"code": "print(z)"},
        {"code": "I(print)"},
        {"code": "Q('print')"},
        {"code": "I(Q)"},
        {"code": "z.__class__"},
        {"code": "np.load('a')"},
        {"code": "np.log.at(z, 0)"},
        {"code": "np.log(z, z)"},
        {"code": "np.log(z, **z)"},
        {"code": "np.round(z)", "variables": ["z", "np"]},
        {"code": "(lambda: z)()"},
        {"code": "[v for v in z]"},
        {"code": "z[abs]"},
        {"code": "f'{z}'"},
        {"code": "f(z)", "functions": {"f": "python.print"}},
        {"code": "f(z)", "functions": {"f": "numpy"}},
        {"code": "m.log(z)", "imports": {"m": "os"}},
    ],
    ids=str,
)
def test_an_expression_off_the_list_is_refused_at_loading(parts):
    with pytest.raises(ValueError, match=r"refused.*Nothing was run"):
        bctid.load(with_expression(**parts))


def test_the_file_cannot_name_other_classes_transforms_or_pickled_arrays():
    assert bctid.load(with_expression(code="center(z + 0)")).converged
    objects = io.BytesIO()
    np.save(objects, np.array([None]), allow_pickle=True)
    for file in (
        with_expression(states=[{"kind": "dmatrix"}]),
        with_expression(constants={"k": {"$": "Path"}}),
        edited(lambda d: d["model"].update({"class": "WrappedModel"})),
        edited(lambda d: d["parameters"]["names"].pop()),
        edited(lambda d: None, {"arrays/0.npy": objects.getvalue()}),
    ):
        with pytest.raises(ValueError, match="damaged"):
            bctid.load(file)


def test_a_newer_file_is_refused_and_an_older_one_is_migrated(monkeypatch):
    newer = edited(lambda d: d.update(version=container.VERSION + 1, written_by="9.0", more={"$": "unknown"}))
    with pytest.raises(ValueError, match=r"newer version of bctid \(9.0\).*upgrade"):
        bctid.load(newer)
    older = edited(lambda d: d.update(found=d.pop("estimate")))
    monkeypatch.setitem(container.MIGRATIONS, container.VERSION, lambda d: {**d, "estimate": d["found"]})
    monkeypatch.setattr(container, "VERSION", container.VERSION + 1)
    assert bctid.load(older).nobs == N


def test_a_truncated_file_is_an_error_and_a_changed_byte_never_changes_a_number():
    results = fitted("probit")
    content, rng = saved(results, remove_data=True), np.random.default_rng(0)
    for length in (0, 1, 3, 100, len(content) // 2, len(content) - 1):
        with pytest.raises(ValueError, match="truncated"):
            bctid.load(io.BytesIO(content[:length]))
    for at in rng.choice(len(content), 200, replace=False):
        changed = bytearray(content)
        changed[at] ^= 1 << rng.integers(8)
        try:
            again = bctid.load(io.BytesIO(changed))
        except ValueError as error:
            assert "damaged" in str(error)
        else:  # such as a member's date
            assert saved(again) == content


def test_other_files_get_their_own_errors(tmp_path):
    results, other = fitted("probit"), io.BytesIO()
    np.savez(other, a=[1])
    for content, message in (
        (pickle.dumps(results), "is a pickle.*pickle.load"),
        (b"x,y\n1,2\n", "not a saved bctid model"),
        (other.getvalue(), "not a saved bctid model"),
    ):
        (path := tmp_path / "other").write_bytes(content)
        for load in (bctid.load, results.load, type(results).load, bctid.DiscreteResults.load):
            with pytest.raises(ValueError, match=f"other .*{message}"):
                load(path)
    with pytest.raises(FileNotFoundError, match="absent"):
        bctid.load(tmp_path / "absent")
    with pytest.raises(FileNotFoundError, match=r"absent.model"):
        results.save(tmp_path / "absent" / "model")
    with open(path, "w") as text, pytest.raises(TypeError, match="'wb'"):
        results.save(text)
    with pytest.raises(TypeError, match="path must be"):
        results.save(None)


def test_paths_and_open_files_give_the_same_bytes(tmp_path):
    results = fitted("probit")
    results.save(str(tmp_path / "one"))
    with open(tmp_path / "two", "wb") as file:
        results.save(file)
    assert (tmp_path / "one").read_bytes() == (tmp_path / "two").read_bytes()
    assert results.load(str(tmp_path / "one")).llf == results.llf


@pytest.mark.parametrize("step, failure", [("fsync", OSError), ("replace", OSError), ("fsync", KeyboardInterrupt)])
def test_a_failed_write_leaves_the_earlier_file_and_no_other(tmp_path, monkeypatch, step, failure):
    def fail(*_):
        raise failure

    (path := tmp_path / "model").write_bytes(b"earlier")
    results = fitted("probit")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(failure):
        results.save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"earlier"


@pytest.mark.skipif(os.name != "posix", reason="modes and links")
def test_permissions_and_links_are_as_an_ordinary_write_leaves_them(tmp_path):
    results, path, plain, link = fitted("probit"), tmp_path / "model", tmp_path / "plain", tmp_path / "link"
    results.save(path), plain.touch()
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o600), link.symlink_to(path)
    fitted("logit").save(link)
    assert link.is_symlink() and stat.S_IMODE(path.stat().st_mode) == 0o600
    assert bctid.load(path).llf == fitted("logit").llf

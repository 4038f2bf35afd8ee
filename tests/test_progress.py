"""One bar for a slow call, none for a quick one, and an interrupt that always gets through."""

import itertools
import re
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal

import bctid
from bctid import _progress
from bctid._engine import objective
from tests.cases.core import sample

D = sample()
FORMULA = "y ~ bt(x) + z + g"
LINEAR = smf.ols("y ~ x + z", D).fit()
# The bar's title, and a call that is given a new fit.
CALLS = {
    "fit": lambda fit: fit.model.fit(),
    "summary": lambda fit: fit.summary(),
    "anova": lambda fit: fit.anova(),
    "effect_table": lambda fit: fit.effect_table(),
    "conf_int": lambda fit: fit.conf_int(method="profile"),
    "remove_data": lambda fit: fit.remove_data(),
    "linearity": lambda _: bctid.linearity(LINEAR, "x"),
    "select_terms": lambda _: bctid.select_terms(bctid.ols, "y ~ x + g", D),
}


@pytest.fixture
def fit():
    return bctid.ols(FORMULA, D).fit()


@pytest.fixture
def slow(fit, monkeypatch):
    """A clock on which every step takes a second."""
    pytest.importorskip("tqdm")
    monkeypatch.setattr(_progress, "monotonic", itertools.count().__next__)


def titles(text):
    return set(re.findall(r"\r(\w+): ", text))


@pytest.mark.parametrize("name", CALLS)
def test_a_slow_call_shows_one_bar_and_clears_it(name, fit, slow, capsys):
    CALLS[name](fit)
    out, err = capsys.readouterr()
    assert titles(err) == {name} and "\n" not in err and not out
    assert not err.rstrip("\r").rpartition("\r")[2].strip()


OTHER_CALLS = [
    ("fit", lambda: bctid.mixedlm("y ~ bt(x)", D, groups=D.index // 5).fit()),
    ("growth_chart", lambda: bctid.growth_chart("size", "x", D.assign(size=D.y - D.y.min() + 5), dist="bccg")),
    ("boxcox", lambda: bctid.boxcox(D.x, alpha=0.05)),
    ("select_lambda", lambda: bctid.select_lambda(D.x, objective="ppcc")),
    ("fit", lambda: bctid.BoxCoxTransformer().fit(D[["x"]].assign(b=D.x + 1, c=D.x + 2, d=D.x + 3))),
]


@pytest.mark.filterwarnings("ignore::bctid.BctidWarning")
@pytest.mark.parametrize(("name", "call"), OTHER_CALLS)
def test_other_slow_calls_show_a_bar(name, call, slow, capsys):
    call()
    assert titles(capsys.readouterr().err) == {name}


@pytest.mark.parametrize("name", ["llnull", "null_deviance"])
def test_a_slow_attribute_shows_a_bar(name, slow, capsys):
    results = bctid.logit("high ~ z", D.assign(high=1 * (D.z.rank() % 3 == 0)), offset=D.x / D.x.max()).fit()
    capsys.readouterr()
    getattr(results, name)
    assert titles(capsys.readouterr().err) == {name}


def test_slow_influence_shows_a_bar(fit, slow, capsys):
    fit.get_influence()
    assert titles(capsys.readouterr().err) == {"get_influence"}


def test_a_quick_call_shows_nothing(fit, capsys, monkeypatch):
    monkeypatch.setattr(_progress, "monotonic", lambda: 0.0)
    fit.summary()
    fit.bootstrap(3)
    assert not capsys.readouterr().err


def test_a_loop_shows_its_count_and_leaves_no_thread(fit, slow, capsys):
    threads = threading.active_count()
    fit.anova()
    assert "2/3" in capsys.readouterr().err and threading.active_count() == threads


def test_many_fits_have_the_one_bar_unless_it_is_refused(fit, slow, capsys):
    bctid.fit_groups(bctid.ols, "y ~ bt(x)", D, "g", statistic=lambda each: each.anova().deviance)
    assert titles(capsys.readouterr().err) == {"fit_groups"}
    fit.bootstrap(3, progress=False)
    assert not capsys.readouterr().err


def test_workers_are_silent(fit, slow, capsys):
    with ThreadPoolExecutor(1) as executor:
        executor.submit(fit.summary).result()
        assert not capsys.readouterr().err
        fit.bootstrap(9, executor=executor)
    assert titles(capsys.readouterr().err) == {"bootstrap"}


def test_a_slow_call_needs_no_tqdm(fit, slow, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm", None)
    assert len(fit.anova()) == 3 and not capsys.readouterr().err


@pytest.mark.parametrize("name", CALLS)
def test_an_interrupt_ends_the_call_and_leaves_the_fit_whole(name, fit, monkeypatch):
    model = fit.model
    expected, steps = model.fit().anova(), itertools.count()
    monkeypatch.setattr(objective, "pulse", steps.__next__)
    CALLS[name](fit)
    total = next(steps)
    for stop in (total // 3, total - 1):
        again, left = model.fit(), itertools.count(stop, -1)

        def interrupt(left=left):
            if next(left) == 0:
                raise KeyboardInterrupt

        monkeypatch.setattr(objective, "pulse", interrupt)
        with pytest.raises(KeyboardInterrupt):
            CALLS[name](again)
        assert next(left) == -1 and _progress._current.get() is None
        assert_frame_equal(again.anova(), expected)

"""Input that Python or pandas would read in a way that the user did not mean."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

import bctid
from bctid._data.censoring import cens
from bctid._formula import design
from tests.support import table


@pytest.fixture
def panel():
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"x": rng.lognormal(1, 0.6, 240), "n": rng.integers(1, 9, 240), "id": np.arange(240) // 8})
    return d.assign(y=3 * np.sqrt(d.x) + rng.normal(size=30)[d.id] + rng.normal(0, 0.2, 240), site=list("abc") * 80)


@pytest.mark.parametrize(
    ("formula", "call"),
    [
        ("y ~ bt(x) + (1 | id)", "bctid.mixedlm('y ~ bt(x)', data, groups='id')"),
        ("y ~ (1|site) + x", "bctid.mixedlm('y ~ x', data, groups='site')"),
        ("bc(y) ~ x + (1 + n | id)", "bctid.mixedlm('bc(y) ~ x', data, groups='id', re_formula='~ 1 + n')"),
        ("y ~ x + (n || id)", "bctid.mixedlm('y ~ x', data, groups='id', re_formula='~ 1', vc_formula={'n': '0 + n'})"),
        (
            "y ~ (1|id) + (0 + n|id)",
            "bctid.mixedlm('y ~ 1', data, groups='id', re_formula='~ 1', vc_formula={'n': '0 + n'})",
        ),
        (
            "y ~ (1|site/id)",
            "bctid.mixedlm('y ~ 1', data, groups='site', re_formula='~ 1', vc_formula={'id': '0 + C(id)'})",
        ),
        ("y ~ (1 | id)", "bctid.mixedlm('y ~ 1', data, groups='id')"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_random_effect_is_refused_with_a_call_that_works(panel, formula, call):
    with pytest.raises(ValueError, match=re.escape(call)):
        bctid.ols(formula, panel)
    assert eval(call, {"bctid": bctid, "data": panel}).fit().nobs == 240


@pytest.mark.parametrize(
    ("formula", "rest", "absorb"),
    [
        ("y ~ bt(x) + n | id", "y ~ bt(x) + n", "id"),
        ("y ~ bt(x) | id + site", "y ~ bt(x)", ["id", "site"]),
        ("y ~ x | site", "y ~ x", "site"),
        ("y ~ x | C(id)", "y ~ x", "id"),
        ("y ~ x | n^site", "y ~ x", "n_site"),
    ],
)
def test_a_fixed_effect_is_refused_with_a_call_that_works(panel, formula, rest, absorb):
    with pytest.raises(ValueError, match=re.escape(f"{rest!r} with absorb={absorb!r}")) as caught:
        bctid.ols(formula, panel)
    names = {"data": panel.copy()}
    for step in re.findall(r"First set (.*?ngroup\(\))", str(caught.value)):
        exec(step, names)
    assert bctid.ols(rest, names["data"], absorb=absorb).nobs == 240


@pytest.mark.parametrize(
    "term", ["bt(n | id)", "C(n | id)", "np.log(n | id)", "(1 | site/id)", "(1 | id) + (1 | site)"]
)
def test_other_bars_between_numbers_are_refused(panel, term):
    with pytest.raises(ValueError, match=r"bitwise OR.*(absorb|vc_formula)"):
        bctid.ols(f"y ~ x + {term}", panel)


def test_an_or_of_conditions_stays(panel):
    panel = panel.assign(a=panel.n > 6, b=panel.id < 4)
    fits = [bctid.ols(f"y ~ {term}", panel).fit() for term in ("a | b", "I((n > 6) | (id < 4))")]
    assert_allclose(fits[0].params, fits[1].params)


def monitoring(seed, limits, n=80):
    rng = np.random.default_rng(seed)
    true = rng.lognormal(size=n)
    limit = rng.uniform(0.4, 0.6, n) if limits is None else rng.choice(limits, n)
    return np.maximum(true, limit), true < limit


@pytest.mark.parametrize("limits", [[0.5], [0.3, 0.5, 1.0], [0.5, 1, 5], None])
@pytest.mark.parametrize("coding", [lambda flag: flag, lambda flag: flag * 1, lambda flag: np.where(flag, "T", "F")])
@pytest.mark.parametrize("seed", range(3))
def test_a_reversed_flag_is_told_by_the_values(limits, coding, seed):
    value, censored = monitoring(seed, limits)
    cens(value, left=coding(censored))
    cens(-value, right=coding(censored))
    with pytest.warns(bctid.DataWarning, match="read as censored.*reversed"):
        cens(value, left=coding(~censored))
    if limits:
        with pytest.warns(bctid.DataWarning, match="reversed"):
            cens(-value, right=coding(~censored))


@pytest.mark.parametrize("seed", range(10))
def test_high_limits_and_a_negated_flag_draw_no_warning(seed):
    for limits in ([5.0], [0.2, 2.0, 10.0]):
        value, censored = monitoring(seed, limits)
        cens(value, left=~pd.Series(~censored, name="detected"))
    gbsg = table("gbsg").sample(200, random_state=seed)
    cens(gbsg.rfstime, right=gbsg.status == 0)


@pytest.mark.parametrize("seed", range(20))
def test_censoring_times_and_rounded_results_draw_no_warning(seed):
    rng = np.random.default_rng(seed)
    onset, seen = rng.normal(75, 6, 300), rng.uniform(40, 85, 300)
    for times in (onset, np.round(onset), np.round(onset / 5) * 5):
        cens(np.minimum(times, seen), right=seen < times)
    true = rng.lognormal(size=150)
    for limit in (rng.uniform(0.3, 2, 150), rng.lognormal(0, 1.5, 150)):
        for result in (true, np.ceil(true)):
            cens(np.where(true < limit, limit, result), left=true < limit)


def test_the_remedy_for_a_reversed_flag_works():
    value, censored = monitoring(0, [0.3, 0.5, 1.0])
    d = pd.DataFrame({"y": value, "seen": 1 * ~censored})
    with pytest.warns(bctid.DataWarning, match="write left=seen != 1"):
        bctid.ols("cens(y, left=seen) ~ 1", d)
    with pytest.warns(bctid.DataWarning, match=r"pass its opposite, as in left=~\(...\)"):
        bctid.ols("cens(y, left=seen == 1) ~ 1", d)
    assert np.isinf(bctid.ols("cens(y, left=seen != 1) ~ 1", d).endog[:, 0]).sum() == censored.sum()
    with pytest.raises(ValueError, match="flag may be reversed"), pytest.warns(bctid.DataWarning):
        bctid.ols("cens(y, left=y > 1) ~ 1", d.assign(y=d.y.clip(1)))


def test_rows_lost_to_a_missing_flag_or_a_blank_result_warn():
    d = pd.DataFrame({"y": [1, 2, 3, 4, 1, 6, 5], "q": ["U", "J", None, None, "U", "J", "J"], "mdl": 1.0})
    with pytest.warns(bctid.DataWarning, match="2 of 7 rows have a result, but their flag is missing.*na=False"):
        bctid.ols("cens(y, left=q.str.contains('U')) ~ 1", d)
    assert bctid.ols("cens(y, left=q.str.contains('U', na=False)) ~ 1", d).nobs == 7
    d["y"] = d.y.mask(d.q == "U")
    with pytest.warns(bctid.DataWarning, match="2 of 7 rows have a limit but an empty result"):
        bctid.ols("cens(y, limit=mdl) ~ 1", d)
    assert bctid.ols("cens(y, left=y.isna(), limit=mdl) ~ 1", d).nobs == 7


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["*Non-detect", "*Present <QL", "<LOR", "< L.O.R.", "N/D", "ND*", "non_detect", "Not Present"], (-inf, 7)),
        (
            ["Not Detected at Reporting Limit", "Present Below Quantification Limit", "Detected Not Quantified"],
            (-inf, 7),
        ),
        (["Below Method Detection Limit", "below the limit of quantitation", "Below Reporting Limit"], (-inf, 7)),
        (["AQL", "*Present >QL", "Present Above Quantification Limit", "Above Operating Range", ">ULOQ"], (7, inf)),
        (["<0.5*", "*<0.5", "0.5 U*"], (-inf, 0.5)),
    ],
)
def test_laboratory_words(cells, expected):
    for cell in cells:
        assert_array_equal(np.transpose(cens([cell, 30], limit=7))[0], expected, err_msg=cell)
        if 7 in expected:
            flags = [cell, None]
            assert_array_equal(np.transpose(cens([nan, 30], flags, flags, limit=7))[0], expected, err_msg=cell)


def test_a_flag_settles_unknown_text():
    with pytest.warns(bctid.DataWarning, match="differs from limit="):
        found = cens(["trace", "0.7 UB", "<5 B", "3"], left=[True, True, True, False], limit=0.5)
    assert_array_equal(found, [[-inf, -inf, -inf, 3], [0.5, 0.7, 5, 3]])
    for cell in ("<5 ug/L", "500 ng/L", "0.4 ppb", ">100 E"):
        with pytest.raises(ValueError, match=r"has a unit|both sides"):
            cens([cell, "3"], left=[1, 0], limit=0.5)
    assert_array_equal(cens(["0.4 UB", "3"], left=[1, 0]).high, [0.4, 3])
    with pytest.warns(bctid.DataWarning, match="qualifier is unknown"):
        assert_array_equal(cens(["0.4 B", "3"], left=[0, 1]).low, [0.4, -inf])
    for cell in ("trace", "see note"):
        with pytest.raises(ValueError, match=r"gives no limit. Pass limit="):
            cens([cell, "3"], left=[1, 0])
        with pytest.raises(ValueError, match="not a number"):
            cens([cell, "3"], left=[0, 1])


def test_ranges_and_negative_results_point_to_their_forms():
    for formula in ("cens(y) ~ 1", "y ~ 1"):
        with pytest.raises(ValueError, match=r"interval\(lo, hi\)"):
            bctid.ols(formula, {"y": ["0.2 - 0.6", "1", "2", "4"]})
    d = {"y": np.array([-0.5, -0.5, 1, 2, 4, 3, 9, 1.5])}
    for formula in ("bc(y) ~ 1", "bc(cens(y)) ~ 1"):
        with pytest.raises(ValueError, match=r"cens\(abs\(y\), left=y < 0\).*shift="):
            bctid.ols(formula, d)
    assert bctid.ols("bc(cens(abs(y), left=y < 0), lmbda=0) ~ 1", d).fit().converged


def test_a_misread_header_names_the_option_that_reads_it():
    with pytest.raises(ValueError, match="skipinitialspace=True"):
        bctid.ols("y ~ x", pd.DataFrame({"y": [1], " x": [2]}))
    with pytest.raises(ValueError, match="comment='#'"):
        bctid.ols("y ~ x", pd.DataFrame({"# exported on Monday": ["y,x"]}))


def test_date_objects_warn_that_they_are_a_factor(panel):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(panel.n, "D")
    for column in (days.dt.date, days.dt.to_period("D")):
        with pytest.warns(bctid.DataWarning, match="day holds dates or times.*8 levels"):
            bctid.ols("y ~ day", panel.assign(day=column))
        bctid.ols("y ~ C(day)", panel.assign(day=column))


@pytest.mark.parametrize(
    ("term", "name"),
    [
        ("bt(stay.dt.days)", "stay.dt.days"),
        ("np.log((end - start).dt.days) + I((end - start).dt.days ** 2)", "(end - start).dt.days"),
        ("bt(stay / pd.Timedelta(days=1))", "stay / pd.Timedelta(days=1)"),
    ],
)
@pytest.mark.parametrize("at", ["overall", "mean"])
@pytest.mark.filterwarnings("ignore:The data say little")
def test_a_duration_has_the_margin_of_its_number(panel, term, name, at):
    start = pd.Series(pd.date_range("2020-01-01", periods=240))
    panel = panel.assign(k=np.ceil(10 * panel.x), start=start)
    panel = panel.assign(stay=pd.to_timedelta(panel.k, "D"), end=start + pd.to_timedelta(panel.k, "D"))
    found = bctid.ols(f"y ~ {term} + n", panel).fit().get_margeff(at).summary_frame()
    expected = bctid.ols(f"y ~ {term.replace(name, 'k')} + n", panel).fit().get_margeff(at).summary_frame()
    assert list(found.index) == [name, "n"]
    assert_allclose(found, expected, rtol=1e-6)


def test_a_date_leaves_the_other_margins_alone(panel):
    panel["day"] = pd.date_range("2020-01-01", periods=240)
    fit = bctid.ols("y ~ bt(x) * C(day.dt.quarter)", panel).fit()
    plain = bctid.ols("y ~ bt(x) * C(q)", panel.assign(q=panel.day.dt.quarter)).fit()
    assert_allclose(fit.get_margeff().margeff, plain.get_margeff().margeff)
    assert_allclose(fit.get_margeff(atexog={"day": "2020-05-01"}).margeff, plain.get_margeff(atexog={"q": 2}).margeff)


@pytest.mark.parametrize("typed", ["\u00b5g", "\u03bcg"])
@pytest.mark.parametrize("column", ["\u00b5g", "\u03bcg"])
def test_the_micro_sign_and_the_greek_mu_are_one(panel, typed, column, tmp_path):
    data = panel.rename(columns={"x": column})
    bctid.ols(f"y ~ bt({typed}) + np.log({typed}):n", data).fit().save(tmp_path / "fit")
    fit, plain = bctid.load(tmp_path / "fit"), bctid.ols("y ~ bt(x) + np.log(x):n", panel).fit()
    assert_allclose(fit.predict(data), plain.predict(panel))
    assert_allclose(fit.effect(column), plain.effect("x"))


@pytest.mark.parametrize(
    "lag", ["x.shift(1)", "x.rolling(3).mean()", "x.groupby(id).shift(2)", "x.diff().shift(1) + 99"]
)
def test_a_lag_is_taken_before_rows_are_dropped(panel, lag):
    panel.loc[[20, 50], "y"] = nan
    lagged = panel.assign(lag=eval(lag, dict(panel)))
    fit, expected = bctid.ols(f"y ~ np.log({lag}) + n", panel).fit(), smf.ols("y ~ np.log(lag) + n", lagged).fit()
    assert fit.nobs == expected.nobs
    assert_allclose(fit.params, expected.params)
    assert_allclose(fit.predict(panel), expected.predict(lagged))


@pytest.mark.parametrize(
    "term",
    ["x.rolling(7).mean().bfill()", "I(id != id.shift(1))", "np.where(id > 0, x.shift(1), 0)", "x.diff().fillna(0)"],
)
def test_a_lag_whose_gaps_are_covered_keeps_its_rows(panel, term):
    fit = bctid.ols(f"y ~ {term}", panel).fit()
    assert fit.nobs == 240
    assert_allclose(fit.params, smf.ols(f"y ~ {term}", panel).fit().params)


def test_the_logarithm_of_a_negative_lag_is_still_refused(panel):
    with pytest.raises(ValueError, match="must be finite"):
        bctid.ols("y ~ np.log(x.diff())", panel)


def test_a_design_too_large_for_memory_is_refused_first(monkeypatch):
    monkeypatch.setattr(design, "memory_limit", lambda: 1e9)
    data = pd.DataFrame({"y": np.arange(20_000.0), "id": np.arange(20_000) // 5})
    with pytest.raises(ValueError, match=r"C\(id\) has 4000 levels.*GB of memory"):
        bctid.ols("y ~ C(id)", data)


def test_a_formula_too_long_for_patsy_has_a_remedy():
    names = [f"x{i}" for i in range(600)]
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(700, 601)), columns=["y", *names])
    with pytest.raises(ValueError, match=r"too many terms.*brackets"):
        bctid.ols("y ~ " + " + ".join(names), data)
    grouped = " + ".join(f"({' + '.join(names[i : i + 100])})" for i in range(0, 600, 100))
    assert bctid.ols(f"y ~ {grouped}", data).nparams == 601


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: bctid.ols("I(y * 1e200) ~ bt(x)", d), "Rescale it"),
        (lambda d: bctid.ols("I(y * 1e-200) ~ bt(x)", d), "Rescale it"),
        (lambda d: bctid.glm("I(y * 1e200) ~ x", d), "Rescale it"),
        (lambda d: bctid.logit("C(site) ~ x", d), "is categorical.*I\\(y == 'yes'\\)"),
        (lambda d: bctid.ols("y ~ x", d).fit(cov_type="HAC", cov_kwds={"maxlags": 10**12}), "only 240 observations"),
        (lambda d: bctid.ols("y ~ x", d).fit().conf_int(cols=["z"]), "cols has 'z'.*Intercept"),
        (lambda d: bctid.ols("y ~ x", d).fit().conf_int(cols=[5]), "cols has 5"),
        (lambda d: bctid.ols("y ~ x", d).fit().cov_params(column="z"), "column has 'z'"),
        (lambda d: bctid.ols("y ~ x", d).fit().plot_diagnostics("x"), "fig must be a matplotlib Figure"),
        (lambda d: bctid.ols("y ~ x", d).fit().plot_partial("x", "n"), "ax must be one matplotlib Axes"),
    ],
)
def test_bad_calls_are_named(panel, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(panel)


def test_polars_columns_come_back_in_the_fitted_order():
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame(table("trees").to_dict("list"))
    transformer, swapped = bctid.BoxCoxTransformer().fit(frame), frame.select(frame.columns[::-1])
    expected = transformer.transform(frame)
    assert_array_equal(transformer.transform(swapped), expected)
    back = pl.DataFrame(expected, schema=frame.columns).select(swapped.columns)
    assert_allclose(transformer.inverse_transform(back), frame.to_numpy())
    assert_array_equal(transformer.set_output(transform="polars").transform(swapped)[frame.columns], expected)


@pytest.mark.parametrize("name", ["As (µg/L)", "Depth (m)", "mg/kg"])
def test_a_name_with_units_is_offered_in_quotes(name):
    d = pd.DataFrame({name: [1.0, 3, 2, 5, 4], "x": [1.0, 2, 3, 4, 5]})
    with pytest.raises(ValueError, match=re.escape(f"Q({name!r})")):
        bctid.ols(f"bc({name}) ~ x", d)

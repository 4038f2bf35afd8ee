"""How the rows lie in the partitions changes nothing, and what cannot be summed over them is refused."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bctid
from bctid._fit import partitioned
from bctid._rows import partitions

from .partitioned import (
    CLUSTERED,
    MODELS,
    ON_CLUSTER,
    assert_same_fit,
    both_fits,
    dd,
    halves,
    in_pieces,
    simulated,
    split,
)

pytestmark = pytest.mark.usefixtures("one_thread")
SEEDS = itertools.count()


def fits(formula, data, model=bctid.ols, fitting=None, **options):
    return [model(formula, rows, **options).fit(**fitting or {}) for rows in (split(data), data)]


def notes(results):
    return [each.text for each in results._results._fit.diagnostics if each.code != "partitions"]


@pytest.mark.parametrize("name", [name for name in MODELS if name not in ON_CLUSTER])
def test_sorted_rows_and_empty_partitions(name):
    expected, found, _ = both_fits(name)
    assert_same_fit(found, expected)


def test_the_checks_see_a_fair_sample_of_unequal_partitions_that_are_sorted_by_the_response():
    data = simulated().sort_values("y")
    rows = partitions.fair_part(bctid.ols("y ~ x", in_pieces(data, [0, 200, 400, 600]))._problem).sample
    assert abs(rows.y.mean() - data.y.mean()) < 3 * data.y.std() / np.sqrt(len(rows.y))


def test_rare_levels_cells_and_dummies_in_one_partition():
    data = simulated().assign(h="usual", dummy=0.0)
    data.loc[[3990], "g"], data.loc[[7], "dummy"] = "once", 1.0
    data.loc[data.index[data.g == "a"][:900], "h"] = data.loc[[data.index[data.g == "b"][-1]], "h"] = "various"
    with pytest.warns(bctid.DataWarning, match="Omitted"):
        found, expected = fits("y ~ bt(x) + g * h + dummy", data)
    assert {"g[T.once]", "g[T.b]:h[T.various]", "dummy"} <= set(found.params.index)
    assert_same_fit(found, expected)


def test_one_ordinary_row_can_end_an_aliasing():
    data = simulated().assign(twin=lambda rows: 2 * rows.v)
    data.loc[data.v.abs().idxmin(), "twin"] += 0.5
    found, expected = fits("y ~ bt(x) + v + twin", data)
    assert not found.omitted
    assert_same_fit(found, expected)


def test_categories_that_differ_between_partitions():
    data = simulated().sort_values("g", ascending=False)
    frame = split(data).astype({"g": "category"})
    assert_same_fit(*(bctid.ols("y ~ x + g", rows).fit() for rows in (frame, frame.compute())))


def test_what_is_left_out_is_counted_over_all_rows():
    data = simulated()
    data.loc[:600, "v"] = np.nan  # whole partitions
    found, expected = fits("hits + misses ~ z + v", data, bctid.glm, family=sm.families.Binomial(), freq_weights="year")
    assert_same_fit(found, expected)
    assert notes(found) == notes(expected) and len(notes(found)) == 3


def test_many_values_and_clusters_are_shared_out_and_large_partitions_are_cut(monkeypatch):
    for name, value in (("_BUCKET_CELLS", 1500), ("_PART_CELLS", 1), ("_LEAST_ROWS", 2000)):
        monkeypatch.setattr(partitions, name, value)
    data = simulated().assign(v=lambda rows: rows.v.round(3))
    with pytest.warns(bctid.DataWarning, match="shifted"):
        found, expected = fits("y ~ bt(v, power=2) + cc(x, df=4, constraints='center')", data, fitting=CLUSTERED)
    assert_same_fit(found, expected)
    assert notes(found) == notes(expected)


def test_a_smooth_of_more_values_than_the_client_takes(monkeypatch):
    monkeypatch.setattr(partitioned, "_MOST_VALUES", 2000)
    found, expected = fits("y ~ s(x)", simulated())
    new = {"x": [0.3, 1, 4]}
    reference = expected.get_prediction(new)  # the knots differ a little
    np.testing.assert_allclose((found.predict(new) - reference.predicted) / reference.se, 0, atol=0.2)
    assert found.params.Intercept == pytest.approx(expected.params.Intercept, abs=0.02 * expected.bse.Intercept)


def test_a_zero_and_its_marker():
    data = simulated().assign(dose=lambda rows: rows.x * (rows.v < 1), dosed=lambda rows: rows.v < 1)
    found, expected = fits("y ~ bt(dose, zero=True) + dosed", data)
    assert_same_fit(found, expected)
    np.testing.assert_allclose(*(each.effect("dose", [0, 2], 1) for each in (found, expected)), rtol=1e-4)


@pytest.mark.parametrize(
    ("model", "formula", "options", "column", "value"),
    [
        (bctid.ols, "bc(positive) ~ x", {}, "positive", -1.0),
        (bctid.ols, "y ~ bt(x, shift=0)", {}, "x", 0.0),
        (bctid.ols, "y ~ np.log(x)", {}, "x", -1.0),
        (bctid.ols, "y ~ x", {"missing": "raise"}, "x", np.nan),
        (bctid.ols, "y ~ x", {}, "y", "n/a"),
        (bctid.ols, "cens(result) ~ x", {}, "result", "<<"),
        (bctid.wls, "y ~ x", {"weights": "w"}, "w", -1.0),
        (bctid.logit, "yes ~ x", {}, "yes", 0.5),
        (bctid.poisson, "count ~ x", {"exposure": "w"}, "w", 0.0),
        (bctid.survreg, "time ~ x", {"entry": "entry"}, "entry", 0.59),
    ],
)
def test_one_bad_row_gets_the_usual_message(model, formula, options, column, value):
    data = simulated().astype({column: object if isinstance(value, str) else float})
    data.loc[(data.time - 0.5).abs().idxmin(), column] = value
    with pytest.raises(ValueError) as usual:
        model(formula, data, **options)
    with pytest.raises(ValueError) as found:
        model(formula, split(data), **options)
    assert str(found.value).startswith(str(usual.value))


def test_errors_about_all_the_rows():
    data = simulated()
    for formula, rows, message in [
        ("y ~ x", data.assign(y=1.0), "is constant"),
        ("y ~ x", data.assign(x=np.nan), "no rows to fit.*4000 of 4000"),
        ("y ~ xx", data, "no column 'xx'"),
        ("bc(y) ~ x", data, r"positive values of y.*\(among others\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            bctid.ols(formula, split(rows))
    with pytest.raises(ValueError, match="no rows to fit"):
        bctid.ols("y ~ x", in_pieces(data.iloc[:0], [0, 0]))
    data.loc[2000, "site"] = None
    with pytest.raises(ValueError, match="groups is missing in row 2000"):
        bctid.ols("y ~ x", split(data)).fit(**CLUSTERED)


def test_separation_is_found_and_its_count_says_what_it_is_of():
    data = simulated()
    data.loc[data.g == "c", "yes"] = 0
    with pytest.warns(bctid.ConvergenceWarning, match=r"g is 'c'.*subsample"):
        assert not bctid.logit("yes ~ x + g", in_pieces(data, [0])).fit().converged


def test_rows_that_change_between_passes_are_refused():
    frame = dd.from_map(lambda _: simulated(900, next(SEEDS)), [0], meta=simulated(9).iloc[:0])
    with pytest.raises(ValueError, match=r"not the same in every pass.*persist"):
        bctid.ols("y ~ x", frame).fit()


@pytest.mark.parametrize(
    "call",
    [
        lambda rows: bctid.phreg("time ~ x", rows, status="died"),
        lambda rows: bctid.conditional_logit("yes ~ x", rows, groups="site"),
        lambda rows: bctid.mixedlm("y ~ x", rows, groups="site"),
        lambda rows: bctid.mixedglm("yes ~ x", rows, groups="site", family=sm.families.Binomial()),
        lambda rows: bctid.wrap(sm.Logit, "yes ~ x", rows),
        lambda rows: bctid.ols("y ~ x", rows, absorb="site"),
        lambda rows: bctid.ols("y ~ x", rows).fit(cov_type="HAC", cov_kwds={"maxlags": 2}),
        lambda rows: bctid.ols("y ~ x", rows).fit(cov_type="survey"),
        lambda rows: bctid.ols("y ~ x", rows).fit().get_prediction(rows),
        lambda rows: bctid.expand("y ~ bt(x)", rows),
        lambda rows: bctid.select_terms(bctid.ols, "y ~ x + v", rows),
        lambda rows: bctid.fit_groups(bctid.ols, "y ~ x", rows, by="g"),
        lambda rows: bctid.growth_chart("positive", "x", rows),
        lambda rows: bctid.boxcox(rows.positive),
        lambda rows: bctid.select_lambda(rows.positive),
        lambda rows: bctid.BoxCoxTransformer().fit(rows[["positive"]]),
        lambda rows: bctid.ols("y ~ x", simulated(), freq_weights=rows.f),
    ],
)
def test_what_is_no_sum_over_rows_is_refused(call):
    with pytest.raises((TypeError, ValueError), match=r"Dask.*\.compute\(\)"):
        call(split(simulated()))


def test_what_cannot_be_read_partition_by_partition_is_refused():
    data = simulated()
    frame, outside = split(data), pd.Series(data.v)
    for formula in ("y ~ I(x - x.mean())", "y ~ x.shift(1)"):
        with pytest.raises(ValueError, match=r"depends on other rows.*assign"):
            bctid.ols(formula, frame)
    with pytest.raises(ValueError, match="outside is not a column"):
        bctid.ols("y ~ outside", frame)
    for options in ({"freq_weights": outside}, {"subset": frame.keep}):
        with pytest.raises(TypeError, match="must be the name of a column"):
            bctid.ols("y ~ x", frame, **options)


@pytest.mark.parametrize("term", ["v.fillna(v.mean())", "np.where(x > 50, x.median(), x)"])
def test_a_term_that_reads_other_rows_for_one_row_alone_is_refused(term):
    data = simulated()
    data.loc[1234, "v"], data.loc[2345, "x"] = np.nan, 99.0
    with pytest.raises(ValueError, match=r"depends on other rows.*assign"):
        bctid.ols(f"y ~ {term}", halves(data))
    with pytest.raises(ValueError, match=r"depends on other rows.*assign"):
        bctid.ols(f"y ~ {term}", data).fit().predict(halves(data)).compute()


def test_a_missing_value_may_be_filled_with_a_constant():
    data, formula = simulated(), "y ~ z.fillna(3) + np.log(x) + C(g.str.upper())"
    data.loc[1234, ["x", "g"]] = np.nan
    found, expected = (bctid.ols(formula, rows).fit() for rows in (halves(data), data))
    assert_same_fit(found, expected)
    np.testing.assert_allclose(found.predict(halves(data)).compute(), expected.predict(data))


def test_the_remedy_for_a_miscoded_status_works_on_partitions():
    data = halves(simulated().assign(status=lambda rows: rows.died + 1))
    with pytest.raises(ValueError, match=r"as in data.assign\(new=data.status == 2\) with status='new'\."):
        bctid.survreg("time ~ v", data, status="status")
    fit = bctid.survreg("time ~ v", data.assign(new=data.status == 2), status="new").fit()
    assert_same_fit(fit, bctid.survreg("time ~ v", simulated(), status="died").fit())


def test_a_dict_of_dask_columns_is_refused_with_a_remedy_that_works():
    data = simulated()
    frame = dd.from_pandas(data, 2)
    with pytest.raises(TypeError, match=r"dd\.concat\(columns, axis=1\)"):
        bctid.ols("y ~ x", {"y": frame.y, "x": frame.x})
    assert_same_fit(bctid.ols("y ~ x", dd.concat([frame.y, frame.x], axis=1)).fit(), bctid.ols("y ~ x", data).fit())

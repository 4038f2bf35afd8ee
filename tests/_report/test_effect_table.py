"""effect_table() and plot_effects()."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import bctid
from tests.cases.core import sample
from tests.support import smokers

DATA = sample(301)
NUMBERS = ["estimate", "se", "lower", "upper"]


def test_a_linear_model_equals_statsmodels():
    table = bctid.logit("binary ~ C(g, Treatment('b')) + z + low", DATA).fit().effect_table()
    full, without = (smf.logit(f"binary ~ {g} z + low", DATA).fit(disp=0) for g in ("C(g, Treatment('b')) +", ""))
    low, high = np.quantile(DATA.z, [0.25, 0.75])
    assert list(table) == ["at", "ref", *NUMBERS, "pvalue"] and table.columns.name == "odds ratio"
    assert table.index[:3].tolist() == [("g", "a vs b"), ("g", "c vs b"), ("low", "True vs False")]
    assert table.loc["z", ["at", "ref"]].to_numpy().tolist() == [[high, low]]
    steps = np.array([1, 1, 1, high - low])
    assert_allclose(table.estimate, np.exp(full.params[1:] * steps), rtol=1e-5)
    assert_allclose(table[["lower", "upper"]], np.exp(full.conf_int()[1:] * steps[:, None]), rtol=1e-4)
    assert_allclose(table.pvalue["g"], stats.chi2.sf(2 * (full.llf - without.llf), 2), rtol=1e-4)


def test_a_variables_terms_are_tested_together():
    fit, without = (bctid.ols(formula, DATA).fit() for formula in ("y ~ bt(x) * g", "y ~ bt(x)"))
    table = fit.effect_table(at={"x": [4, 8]}, ref={"x": 2}, alpha=0.1)
    assert_allclose(table.pvalue["g"], fit.compare_f_test(without)[1], rtol=1e-4)
    assert_allclose(table.loc["x", NUMBERS], fit.effect("x", [4, 8], 2, alpha=0.1))


def test_a_marker_is_part_of_its_variable():
    marked, written = (
        bctid.ols(f"y ~ bt(cigs, zero=True) + {step}", smokers()).fit().effect_table()
        for step in ("smoker", "I(cigs > 0)")
    )
    assert marked.index.tolist() == written.index.tolist()
    assert_allclose(marked, written, rtol=1e-6)


def test_tied_quartiles_are_widened():
    d = DATA.assign(rare=np.where(np.arange(301) < 45, DATA.w, 0.0), flag=(np.arange(301) % 50 == 0) * 1)
    table = bctid.ols("y ~ rare + flag", d).fit().effect_table()
    assert table["at"].tolist() == [np.quantile(d.rare, 0.9), 1] and (table["ref"] == 0).all()


def test_a_variable_that_cannot_be_varied_keeps_its_test():
    with pytest.warns(bctid.InferenceWarning) as raised:
        table = bctid.ols("y ~ x + I(z - z.mean())", DATA).fit().effect_table()
    assert any("z has no effect to show. z cannot be varied" in str(each.message) for each in raised)
    assert table.estimate.isna().tolist() == [False, True] and (table.pvalue < 0.01).all()


@pytest.mark.filterwarnings("ignore:The z-scores are off")  # x is not straight
def test_a_variable_of_the_spread_alone_is_marked():
    table = bctid.lms("positive ~ x", DATA.assign(k=DATA.w > 1), sigma="~ k", nu=0).fit().effect_table()
    assert table.index[1] == ("k", "True vs False (in sigma only)")


def test_an_effect_on_the_spread_is_no_evidence_of_one_on_the_centre():
    rng = np.random.default_rng(0)
    k = np.tile([0, 1], 100)
    fit = bctid.ols("y ~ k", {"k": k, "y": rng.normal(0, 1 + 3 * k)}, sigma="~ k").fit()
    assert fit.effect_table().pvalue.iloc[0] == pytest.approx(fit.anova().pvalue["k"])
    assert fit.anova().pvalue["sigma:k"] < 1e-10


@pytest.mark.parametrize(
    ("at", "message"), [([1, 2], "must map"), ({"xx": 1}, "not a covariate"), ({"x": -1}, "domain")]
)
def test_bad_values_are_refused(at, message):
    with pytest.raises(ValueError, match=message):
        bctid.ols("y ~ bt(x)", DATA).fit().effect_table(at)


@pytest.fixture(scope="module")
def odd():
    d = DATA.assign(g=DATA.g.map({"a": "<b>", "b": "5% & $x$", "c": "a_b"}), my_x=DATA.x)
    return bctid.poisson("count ~ bt(my_x) + g", d).fit()


def test_names_stay_text(odd):
    table = odd.effect_table().round(3)
    assert "<b>" not in table.to_html() and "&lt;b&gt;" in table.to_html()
    pytest.importorskip("jinja2", "3.1.2")
    for text in (table.to_latex(), table.to_latex(escape=True)):
        assert r"my\_x" in text and r"5\% \& \$x\$" in text and "textbackslash" not in text
    assert r"\textless{}b" in table.to_latex()


def test_a_rounded_table_keeps_its_trailing_zeros(odd):
    table = odd.effect_table().assign(estimate=1.2999, lower=123.4567).round(2)[["estimate", "lower"]]
    assert str(table).split()[-2:] == ["1.30", "123.46"] and "<td>1.30</td>" in table.to_html()
    assert str(table / 1000).split()[-2:] == ["0.0013", "0.1235"]
    table = table.assign(at=7.0)
    assert str(table).split()[-3:] == ["1.30", "123.46", "7"]
    pytest.importorskip("jinja2", "3.1.2")
    assert r"1.30 & 123.46 & 7 \\" in table.to_latex()


def test_a_small_p_value_is_not_rounded_to_zero(odd):
    table = odd.effect_table().assign(pvalue=[3.24e-17, 0.0041, 0.304])
    for rounded in (table.round(2), table.round({"pvalue": 2})):
        assert rounded.pvalue.tolist() == [3e-17, 0.004, 0.3]
    assert [line.split()[-1] for line in str(table.round(2)).splitlines()[-3:]] == ["3e-17", "0.004", "0.30"]
    assert table.pvalue.iloc[0] == 3.24e-17


def test_a_printed_table_has_every_column(odd):
    assert str(odd.effect_table()).split()[2:9] == ["at", "ref", *NUMBERS, "pvalue"]


def test_the_plot_draws_the_table(odd):
    table, figure = odd.effect_table(), odd.plot_effects()
    figure.canvas.draw()
    ax = figure.axes[0]
    assert ax.get_xscale() == "log" and ax.get_xlabel().startswith("rate ratio")
    assert_allclose(ax.lines[1].get_xdata(), table.estimate)
    assert_allclose([line[:, 0] for line in ax.collections[0].get_segments()], table[["lower", "upper"]])
    pyplot.close(figure)

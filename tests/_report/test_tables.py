"""`tidy`, our results in other packages' tables, and the escaping of users' text."""

import html
import re
import shutil
import subprocess

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.iolib.summary2 import summary_col

import bctid
from bctid._tables import TextTable, escape_latex
from tests.cases.core import sample

DATA = sample()
ODD = ["<b>&amp;", "50% #1_a^b~", "$x$ {y} \\z", "[1]*|\"'`--", "µg/m³ ±°", "λ≤Δ", "Łódź ę«þ", "鉛 😀", "a\x07b"]


def test_tidy_equals_statsmodels_table():
    expected = smf.logit("binary ~ x + g", DATA).fit(disp=0).summary2(alpha=0.1).tables[1]
    table = bctid.logit("binary ~ x + g", DATA).fit().tidy(alpha=0.1)
    assert list(table) == ["estimate", "se", "statistic", "pvalue", "lower", "upper"]
    assert_allclose(table, expected.loc[table.index], rtol=1e-5)


@pytest.mark.parametrize(
    ("make", "kept"),
    [
        (lambda: bctid.logit("binary ~ bt(x) + z", sample(3000)), ["bt(x).power"]),
        (lambda: bctid.negativebinomial("count ~ z", DATA), ["alpha"]),
        (lambda: bctid.survreg("positive ~ bt(x)", DATA), ["bt(x).power", "sigma"]),
        (lambda: bctid.phreg("positive ~ z", DATA), []),
        (lambda: bctid.ols("np.log(positive) ~ z", DATA), []),
        (lambda: bctid.ols("bc(cens(seen, left=low), lmbda=0) ~ z", DATA), ["sigma"]),
        (lambda: bctid.lms("positive ~ z", DATA), ["nu:Intercept"]),
    ],
)
@pytest.mark.filterwarnings("ignore:The ratios of bt")
def test_only_logarithms_of_ratios_are_exponentiated(make, kept):
    results = make().fit()
    plain, table = results.tidy(), results.tidy(exponentiate=True)
    assert table.index[~table.pop("exponentiated")].tolist() == kept
    assert_frame_equal(table.loc[kept], plain.loc[kept])
    table, plain = table.drop(kept), plain.drop(kept)
    assert_allclose(table[["estimate", "lower", "upper"]], np.exp(plain[["estimate", "lower", "upper"]]))
    assert_allclose(table["se"], np.exp(plain["estimate"]) * plain["se"])
    assert_allclose(table[["statistic", "pvalue"]], plain[["statistic", "pvalue"]])


@pytest.mark.parametrize(
    ("model", "response"),
    [(bctid.probit, "binary"), (bctid.ols, "y"), (bctid.ols, "bc(positive)"), (bctid.ols, "np.log10(positive)")],
)
def test_a_model_without_ratios_is_not_exponentiated(model, response):
    with pytest.raises(ValueError, match="not logarithms of ratios"):
        model(f"{response} ~ z", DATA).fit().tidy(exponentiate=True)


def test_tidy_takes_profile_limits():
    results = bctid.ols("bc(positive) ~ bt(x)", DATA).fit()
    assert_allclose(results.tidy(method="profile")[["lower", "upper"]], results.conf_int(method="profile"))


@pytest.fixture(scope="module")
def side_by_side():
    ours = [
        bctid.ols("y ~ x + z", DATA),
        bctid.ols("bc(cens(seen, left=low, right=high)) ~ bt(x) + z", DATA),
        bctid.logit("binary ~ bt(x) + z", DATA),
        bctid.phreg("positive ~ bt(x) + z", DATA),
        bctid.lms("positive ~ bt(x)", DATA),
    ]
    return [smf.ols("y ~ x + z", DATA).fit(), *(model.fit() for model in ours)]


def test_summary_col_puts_our_results_beside_statsmodels(side_by_side):
    table = summary_col(side_by_side, stars=True, info_dict={"N": lambda r: f"{r.nobs:g}"}).tables[0]
    assert table.iloc[:, 0].tolist() == table.iloc[:, 1].tolist() and (table.loc["N"] == "300").all()
    row = table.index.tolist().index("bt(x).power")
    for column, results in enumerate(side_by_side[2:4], 2):
        assert table.iloc[row, column].rstrip("*") == f"{results.params['bt(x).power']:.4f}"
        assert table.iloc[row + 1, column] == f"({results.bse['bt(x).power']:.4f})"


def test_stargazer_puts_our_results_beside_statsmodels(side_by_side):
    table = pytest.importorskip("stargazer.stargazer").Stargazer(side_by_side)
    theirs, ours = table.model_data[:2]
    for key in ("cov_values", "cov_std_err", "p_values", "r2", "r2_adj", "f_statistic", "resid_std_err", "nobs"):
        assert_allclose(ours[key], theirs[key], rtol=1e-6)
    for text in (table.render_html(), table.render_latex()):
        assert all(f"{results.powers.iloc[0]:.3f}" in text for results in side_by_side[2:])


@given(st.text(min_size=1))
def test_any_text_stays_text(text):
    cells = re.findall("<th>(.*?)</th>", TextTable([["a"], [text]]).as_html(), re.DOTALL)
    assert "<" not in cells[1] and html.unescape(cells[1]) == text
    bare = re.sub(r"\\[&%$#_{}]|\$(\\[A-Za-z]+|-)\$", "", escape_latex(text))
    assert not set(bare) & set("&%$#_^~<>|") and bare.count("{") == bare.count("}")


def odd_summaries():
    data = DATA.assign(g=np.resize(ODD, len(DATA))).rename(columns={"x": "Pb <µg/L> & 5%_#", "positive": "$ per m²"})
    results = bctid.ols('bc(Q("$ per m²")) ~ bt(Q("Pb <µg/L> & 5%_#")) + g', data).fit()
    return [results.summary(title=ODD[1]), results.summary2(), results.bootstrap(3, rng=0).summary(alpha=0.5)]


def test_html_holds_no_tag_of_the_users():
    for summary in odd_summaries():
        assert set(re.findall(r"</?(\w+)", summary._repr_html_())) <= {"table", "caption", "tr", "th", "td", "p"}
        assert "Pb &lt;µg/L&gt; &amp; 5%" in summary.as_html()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_with_no_package(tmp_path):
    alphabet = escape_latex(" ".join(map(chr, [*range(0x500), *range(0x2000, 0x2300)])))
    body = "\n\n".join([*(summary.as_latex() for summary in odd_summaries()), alphabet])
    (tmp_path / "t.tex").write_text(
        f"\\documentclass{{article}}\n\\begin{{document}}\n{body}\n\\end{{document}}", "utf-8"
    )
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "-no-shell-escape", "t.tex"], cwd=tmp_path, capture_output=True, input=b""
    )
    assert run.returncode == 0, run.stdout[-1000:]

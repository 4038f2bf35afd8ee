"""anova(): against R, statsmodels and brute force, and where it has no answer."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import bctid
from bctid._inference import association
from bctid._inference.bartlett import bartlett_factor
from bctid._inference.scores import AddedColumns
from tests.benchmarks.association import pvalue
from tests.cases import powers
from tests.cases.core import sample
from tests.support import TREES, all_cases, reloaded, table

DATA, GBSG = sample(), table("gbsg")
# A power of noise is poorly determined, and says so.
noisy = pytest.mark.filterwarnings("ignore::bctid.InferenceWarning", "ignore::bctid.ConvergenceWarning")


def weak(n=60, slope=0.45, seed=4):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"x": rng.lognormal(0, 0.6, n), "z": rng.normal(size=n), "g": np.arange(n) % 2})
    return d.assign(y=slope * d.x + d.z + rng.normal(size=n), cluster=np.arange(n) % 12)


def test_deviances_equal_rs():
    """From brute-force profiles over R 4.5's coxph and lm."""
    cox = bctid.phreg("rfstime ~ bt(nodes) + bt(pgr, shift=1) + hormon", GBSG, status="status").fit().anova()
    assert_allclose(cox.loc[["bt(nodes)", "hormon"], "deviance"], [68.42162995, 9.249751746], atol=1e-3)
    assert cox.df.tolist() == [2, 2, 1] and cox.pvalue["hormon"] == pytest.approx(0.002355273518, rel=1e-3)
    both = bctid.phreg("rfstime ~ bt(x) * hormon", GBSG.assign(x=GBSG.nodes * 100), status="status").fit().anova()
    assert_allclose(both.loc["bt(x):hormon"], [3.503937383, 1, 3.503937383, stats.chi2.sf(3.503937383, 1)], atol=1e-3)
    poisons = bctid.ols("bc(time) ~ C(poison) * treat", table("poisons")).fit().anova()
    assert_allclose(poisons.loc[["treat", "C(poison):treat"], "deviance"], [52.0471359, 6.988221587], atol=1e-3)


@noisy
def test_a_small_design_without_an_f_test_keeps_its_level():
    """Where nothing is censored, F is exact. Chi-square on the plain deviance rejects a third of these true nulls."""
    plots = table("poisons").groupby(["poison", "treat"]).head(2).assign(lost=False)
    formula = "bc({}, lmbda=-1) ~ C(poison) * treat"
    exact, censored = (bctid.ols(formula.format(y), plots).fit().anova() for y in ("time", "cens(time, left=lost)"))
    assert_allclose(censored.pvalue["C(poison):treat"], exact.pvalue["C(poison):treat"], rtol=0.05)
    rng, pvalues = np.random.default_rng(1), []
    for _ in range(40):
        noise = plots.assign(time=rng.lognormal(0, 0.5, len(plots)))
        pvalues.append(bctid.ols("bc(time) ~ C(poison) * treat", noise).fit().anova().pvalue["C(poison):treat"])
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


@pytest.mark.parametrize("right", ["g * z + x", "g + g:z", "g * z * v"])
def test_a_linear_model_equals_statsmodels(right):
    ours = bctid.ols(f"y ~ {right}", DATA).fit().anova()
    theirs = sm.stats.anova_lm(smf.ols(f"y ~ {right}", DATA).fit(), typ=2).loc[ours.index]
    assert_allclose(ours[["df", "statistic", "pvalue"]], theirs[["df", "F", "PR(>F)"]], rtol=1e-6)


def test_a_factor_that_is_also_the_constant_is_tested_for_its_differences():
    assert_allclose(*(bctid.ols(f"y ~ {one} + g + bt(x)", DATA).fit().anova() for one in "01"), rtol=1e-5)


def test_the_only_term_of_a_cox_model_is_tested_against_no_effect():
    fit = bctid.phreg("rfstime ~ bt(nodes)", GBSG, status="status").fit()
    assert_allclose(fit.anova().iloc[0, :2], [fit.llr, 2])


@pytest.mark.parametrize(
    ("formula", "term", "without", "df"),
    [
        ("shared ~ bt(x, power='p') + bt(z, power='p')", "bt(x)", "shared ~ bt(z)", 1),
        ("bc(squared) ~ bt(x, power='lambda') + bt(z)", "bt(x)", "bc(squared) ~ bt(z)", 1),
        ("crossed ~ bt(x) * bt(z)", "bt(x):bt(z)", "crossed ~ bt(x) + bt(z)", 1),
        ("law ~ bt(x):bt(z) + g", "bt(x):bt(z)", "law ~ g", 3),
    ],
)
@noisy
def test_shared_powers_and_products(formula, term, without, df):
    large, small = (bctid.ols(each, powers.sample()).fit() for each in (formula, without))
    assert_allclose(large.anova().loc[term, ["deviance", "df"]], [2 * (large.llf - small.llf), df], atol=1e-4)


@pytest.mark.parametrize("name", ["box-cox", "tobit", "gamma", "cox-efron", "matched", "weibull", "wrapped-ordered"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_each_kind_of_model_finds_its_effects(name, cov_type):
    tests = all_cases()[name]().fit(cov_type=cov_type).anova()
    assert tests.df.tolist() == [2, 1] and tests.pvalue["bt(x)"] < 1e-8 and 0 < tests.pvalue["z"] < 0.02


@pytest.mark.parametrize("seed", range(3))
@noisy
def test_refits_among_many_powers_equal_fresh_fits(seed):
    """c follows x far from its middle, so without c the best power of x lies elsewhere. w has no effect."""
    rng = np.random.default_rng(seed)
    d = pd.DataFrame(rng.lognormal(0, 0.6, (300, 4)), columns=list("xvwc"))
    d["c"] *= 1 + 3 * np.log(d.x) ** 2
    d["y"] = np.log(d.x) + 2 * np.sqrt(d.c) + 1 / d.v + rng.normal(0, 0.5, 300)
    formula = "y ~ bt(x) + bt(v) + bt(w) + bt(c)"
    fit = bctid.ols(formula, d).fit()
    for table_of_tests, instead in ((fit.anova(), "1"), (fit.nonlinearity(), "c")):
        fresh = bctid.ols(formula.replace("bt(c)", instead), d).fit()
        assert table_of_tests.deviance["bt(c)"] == pytest.approx(2 * (fit.llf - fresh.llf), abs=1e-4)


def test_a_second_predictor_has_its_own_rows():
    large, small = (bctid.lms("positive ~ bt(x)", DATA, sigma=sigma).fit() for sigma in ("~ z", "~ 1"))
    assert large.anova().deviance["sigma:z"] == pytest.approx(2 * (large.llf - small.llf), abs=1e-4)


@pytest.mark.parametrize(("degree", "right"), [(1, "bt(x)"), (2, "bt(x, degree=2)"), (1, "bt(x):C(g) + C(g)")])
@noisy
def test_the_search_is_allowed_for_as_brute_force_finds(degree, right):
    """Simulate the best partial correlation over the powers, in 20,000 normal samples."""
    d = weak()
    term, by_level = right.split(" + ")[0].replace(", degree=2", ""), ":" in right
    found = bctid.ols(f"y ~ {right} + z", d).fit().anova().loc[term]
    u = (np.log(d.x) - np.log(d.x).mean()).to_numpy() / np.log(d.x).std(ddof=0)
    base = np.column_stack([np.ones(len(d)), d.z, *([d.g] if by_level else [])])
    null = np.linalg.svd(base)[0][:, base.shape[1] :]
    noise = np.random.default_rng(1).normal(size=(20_000, null.shape[1]))
    noise /= np.linalg.norm(noise, axis=1)[:, None]
    curves = np.exp(np.outer(np.linspace(-3, 3, 24), u))
    if degree == 2:
        spans = [[a, b if i else a * u] for j, a in enumerate(curves) for i, b in enumerate(curves[j:])]
    else:
        spans = [[a * d.g, a * (1 - d.g)] if by_level else [a] for a in curves]
    best, observed, y = np.zeros(len(noise)), 0.0, null.T @ d.y.to_numpy()
    for span in spans:
        basis = np.linalg.qr(null.T @ np.array(span).T)[0]
        best = np.maximum(best, ((noise @ basis) ** 2).sum(axis=1))
        observed = max(observed, ((y @ basis) ** 2).sum() / (y @ y))
    assert 0.005 < found.pvalue == pytest.approx(np.mean(best >= observed), rel=0.2)


def test_bartletts_factor_for_poisson_means_is_the_known_one():
    """The deviance of a count with mean m has the expectation 1 + 1 / (6 * m). Here m is 2 and 5."""
    null = bctid.poisson("y ~ 1", pd.DataFrame({"y": np.ones(3000)})).fit()._fit
    columns = np.array([np.arange(3000) < 2, np.arange(3000) < 7]) * 1.0
    factor = bartlett_factor(AddedColumns(null, lambda rows: [columns[:, rows]]))
    assert factor == pytest.approx(1 + (1 / 12 + 1 / 30) / 2, abs=1e-3)


@noisy
def test_absorbed_effects_give_the_p_value_of_dummies():
    d = weak(n=120, slope=0.2).assign(y=lambda d: np.random.default_rng(2).poisson(np.exp(0.2 * d.x - 0.5)))
    dummies = bctid.poisson("y ~ bt(x) + C(cluster)", d).fit().anova()
    absorbed = bctid.poisson("y ~ bt(x)", d, absorb="cluster").fit().anova()
    assert 0.5 > absorbed.pvalue["bt(x)"] == pytest.approx(dummies.pvalue["bt(x)"], rel=1e-4)


@pytest.mark.parametrize("cell", ["ols/1/plain", "poisson/1/plain", "bc/1/cluster"])
@noisy
def test_the_calibrations_shortcut_gives_a_whole_fits_p_value(cell):
    for number in range(3):
        assert_allclose(*(pvalue(f"association/{cell}", number, whole) for whole in (False, True)), rtol=0.02)


@noisy
def test_an_interaction_that_fits_two_rows_has_no_test():
    d = weak(slope=1.0)
    d.loc[:3, "x"] = d.x.max() * np.array([1.1, 1.1, 1.0, 1.0])
    d.loc[:3, "y"] = d.x[:4] + d.z[:4] + [-12, 12, 0, 0]
    tests = bctid.ols("y ~ bt(x) * g + z", d).fit().anova()
    assert np.isnan(tests.pvalue["bt(x):g"]) and "fits a few rows" in tests.attrs["reasons"]["bt(x):g"]


def test_a_robust_test_of_a_plain_term_is_walds():
    options = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.cluster}, "use_t": True}
    ours, theirs = (module.ols("y ~ g + z", DATA).fit(**options) for module in (bctid, smf))
    assert_allclose(ours.anova().pvalue, theirs.wald_test_terms(scalar=True).table.pvalue[1:].astype(float), rtol=1e-6)


@noisy
def test_copies_of_rows_are_no_evidence_once_they_are_clustered():
    d = weak().assign(row=np.arange(60))
    once = bctid.ols("y ~ bt(x) + z", d).fit(cov_type="HC0").anova().pvalue["bt(x)"]
    copies = bctid.ols("y ~ bt(x) + z", pd.concat([d] * 10, ignore_index=True))
    assert copies.fit().anova().pvalue["bt(x)"] < 1e-6
    clustered = copies.fit(cov_type="cluster", cov_kwds={"groups": "row"}).anova().pvalue["bt(x)"]
    assert 0.005 < clustered == pytest.approx(once, rel=0.35)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
@noisy
def test_neither_frequency_weights_nor_the_order_of_rows_matter(cov_type):
    d = weak(slope=0.2).assign(f=np.arange(60) % 3 + 1)
    repeated = d.loc[d.index.repeat(d.f)].sample(frac=1, random_state=0).reset_index(drop=True)
    one = bctid.ols("y ~ bt(x) + z", d, freq_weights="f").fit(cov_type=cov_type)
    other = bctid.ols("y ~ bt(x) + z", repeated).fit(cov_type=cov_type)
    assert_allclose(one.anova(), other.anova(), rtol=1e-4)
    assert_allclose(one.lack_of_fit(), other.lack_of_fit(), rtol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}},
        {"cov_type": "cluster", "cov_kwds": {"groups": ["cluster", "k"]}},
    ],
)
def test_other_sandwiches_tell_signal_from_noise(options):
    fit = bctid.ols("y ~ bt(x) + bt(w, power=[0, 0]) + z", DATA.assign(k=np.arange(300) % 25)).fit(**options)
    assert fit.anova().pvalue["bt(x)"] < 0.001 and fit.anova().pvalue["bt(w)"] > 0.1


def test_aliased_terms_have_no_test():
    with pytest.warns(bctid.DataWarning):
        fit = bctid.ols("Volume ~ bt(Girth) + Height + I(2 * Height)", TREES).fit()
    with pytest.warns(bctid.InferenceWarning, match=r"Height, I\(2 \* Height\). The other terms can take its place"):
        tests = fit.anova()
    assert tests.pvalue.isna().tolist() == [False, True, True] and len(tests.attrs["reasons"]) == 2


@noisy
def test_too_few_clusters_are_no_test():
    fit = bctid.ols("y ~ bt(x) + z", DATA).fit(cov_type="cluster", cov_kwds={"groups": DATA.cluster % 2})
    assert "too few" in fit.anova().attrs["reasons"]["bt(x)"]


def test_a_fit_that_was_stopped_has_no_tests():
    with pytest.warns(bctid.ConvergenceWarning):
        fit = bctid.logit("binary ~ bt(x) + z", DATA).fit(maxiter=0)
    with pytest.warns(bctid.ConvergenceWarning, match="did not converge"):
        assert fit.anova().pvalue.isna().all()


def test_a_failing_refit_stops_nothing(monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError("Singular matrix.")

    monkeypatch.setattr(association, "refit_without", fail)
    fit = bctid.ols("Volume ~ bt(Girth) + Height", TREES).fit()
    assert "no test of association for bt(Girth). Singular matrix." in " ".join(str(fit.summary()).split())
    with pytest.warns(bctid.InferenceWarning, match="Singular matrix"):
        assert fit.anova().pvalue.isna().all()


def test_what_was_computed_outlives_the_data():
    fit = bctid.ols("Volume ~ bt(Girth) + Height", TREES).fit()
    for method in ("anova", "effect_table"):
        with pytest.raises(ValueError, match=f"{method}.. needs the data"):
            getattr(reloaded(fit.model.fit(), remove_data=True), method)()
    tables = fit.anova(), fit.effect_table(), fit.lack_of_fit()
    bare = reloaded(fit, remove_data=True)
    for before, after in zip(tables, (bare.anova(), bare.effect_table(), bare.lack_of_fit()), strict=True):
        pd.testing.assert_frame_equal(before, after)


def test_a_test_that_leaves_out_the_fitted_power_says_so():
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"x": np.exp(np.linspace(0, 3, 400)), "y": rng.normal(size=400)})
    d.loc[394:, "y"] += 1.3  # only the last few rows differ
    with pytest.warns(bctid.InferenceWarning):
        fit = bctid.ols("y ~ bt(x)", d).fit()
    with pytest.warns(bctid.InferenceWarning, match=r"test of bt\(x\) leaves out the fitted power"):
        row = fit.anova().loc["bt(x)"]
    assert stats.chi2.sf(row["deviance"], 2) < 0.05 < row["pvalue"]
    for own in fit, reloaded(fit):
        assert "leaves out the fitted power" in " ".join(str(own.summary()).split())

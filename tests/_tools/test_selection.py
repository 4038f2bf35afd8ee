"""select_terms against mfp2, against a plain search through the public models, and on bad input."""

import itertools
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import bctid
from bctid import select_terms
from tests.support import TREES, reloaded, table
from tests.workers import process_pool

POWERS = (-2, -1, -0.5, 0, 0.5, 1, 2, 3)
GBSG = "rfstime ~ age + meno + size + grade2 + grade3 + nodes + pgr + er + hormon"
PIMA = "diabetes ~ npreg + glu + bp + skin + bmi + ped + age"


def sample(n=150):
    rng = np.random.default_rng(1)
    d = pd.DataFrame({"x": rng.lognormal(1, 0.7, n), "z": rng.normal(size=n), "w": rng.uniform(1, 3, n)})
    d["g"], d["id"], d["k"] = rng.choice(list("abc"), n), np.arange(n) // 6, rng.integers(1, 4, n)
    eta = 1.5 * np.log(d.x) - 1.5 + 0.6 * d.z + rng.normal(0, 0.4, n)[d.id]
    d["y"], d["b"] = 8 + eta + rng.normal(0, 0.5, n), (rng.random(n) < special.expit(1.5 * eta)) * 1
    d["p"], d["c"], d["o"] = d.y**3, rng.negative_binomial(5, 5 / (5 + np.exp(eta + 1))), pd.qcut(d.y, 3, labels=False)
    d["nd"], d["seen"] = d.p < d.p.quantile(0.2), d.p.clip(lower=d.p.quantile(0.2))
    d["t"], d["event"] = rng.exponential(np.exp(-eta)), rng.random(n) < 0.8
    d["cigs"] = np.where(rng.random(n) < 0.4, 0, rng.lognormal(1, 1, n))
    return d


D = sample()


def last_tests(chosen, term):
    tests = chosen.tests
    return tests[(tests.cycle == tests.cycle.max()) & (tests.term == term)]


@pytest.mark.parametrize(
    ("data", "arguments", "deviance", "powers"),
    [
        ("gbsg", {}, 3420.72388, {"age": (-2, -0.5), "grade2": (1,), "nodes": (-2, -1), "pgr": (0.5,)}),
        ("gbsg", {"criterion": "bic"}, 3450.89560, {"nodes": (0,), "pgr": (0,)}),
        (
            "pima",
            {"criterion": "aic"},
            162.08650,
            {"npreg": (-1, -1), "glu": (1,), "bmi": (3, 3), "ped": (1,), "age": (-2,)},
        ),
    ],
)
def test_the_choices_of_mfp2(data, arguments, deviance, powers):
    with pytest.warns(bctid.DataWarning, match="shifted"):
        if data == "pima":
            chosen = select_terms(bctid.logit, PIMA, table(data), **arguments)
        else:
            chosen = select_terms(bctid.phreg, GBSG, table(data), status="status", **arguments)
            powers = {**powers, "hormon": (1,)}
    assert {name: own for name, own in chosen.powers.items() if own} == powers
    assert -2 * chosen.results.llf == pytest.approx(deviance, abs=1e-4)
    assert chosen.converged


def test_the_closed_test_is_a_set_of_f_tests_between_the_best_fits():
    def ssr(powers):
        logs = [powers[:i].count(p) + (p == 0) for i, p in enumerate(powers)]
        columns = [D.x**p * np.log(D.x) ** r for p, r in zip(powers, logs, strict=True)]
        return sm.OLS(D.y, np.column_stack([np.ones(len(D)), D.z, *columns])).fit().ssr

    one, two = (min(map(ssr, itertools.combinations_with_replacement(POWERS, m))) for m in (1, 2))
    df, left = np.array([4, 3, 2]), len(D) - 6
    expected = stats.f.sf((np.array([ssr(()), ssr((1,)), one]) / two - 1) * left / df, df, left)
    tests = last_tests(select_terms(bctid.ols, "y ~ x + z", D, df={"z": 1}), "x")
    assert_allclose(tests.pvalue, expected, rtol=1e-6)
    assert tests.df.tolist() == df.tolist()


MODELS = {
    "wls": (bctid.wls, "y", {"weights": "w"}),
    "bc": (bctid.ols, "bc(p)", {}),
    "censored": (bctid.ols, "bc(cens(seen, left=nd))", {}),
    "sigma": (bctid.ols, "y", {"sigma": "~ w"}),
    "absorb": (bctid.poisson, "c", {"absorb": "k", "exposure": "w"}),
    "gamma": (bctid.glm, "p", {"family": sm.families.Gamma(sm.families.links.Log())}),
    "probit": (bctid.probit, "b", {"freq_weights": "k"}),
    "negativebinomial": (bctid.negativebinomial, "c", {}),
    "phreg": (bctid.phreg, "t", {"status": "event", "strata": "k"}),
    "survreg": (bctid.survreg, "t", {"status": "event"}),
    "conditional_logit": (bctid.conditional_logit, "b", {"groups": "id"}),
    "lms": (bctid.lms, "p", {}),
    "mixedlm": (bctid.mixedlm, "y", {"groups": "id"}),
    "mixedglm": (bctid.mixedglm, "c", {"groups": "id", "family": sm.families.Poisson()}),
    "wrap": (bctid.wrap, "o", {"model_class": OrderedModel}),
}


@pytest.mark.parametrize("name", MODELS)
def test_every_model_finds_the_power_that_refits_do(name):
    model, response, arguments = MODELS[name]
    chosen = select_terms(model, f"{response} ~ x + z", D, df={"x": 2, "z": 1}, criterion="aic", **arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bctid.InferenceWarning)  # the wrong powers fit badly
        fits = {p: model(formula=f"{response} ~ bt(x, power={p}) + z", data=D, **arguments).fit() for p in POWERS}
    aic = {p: fit.aic + 2 * (p != 1) for p, fit in fits.items()}  # mixedlm's is by maximum likelihood
    best = min(aic, key=aic.get)
    assert chosen.powers == {"x": (best,), "z": (1,)}
    assert last_tests(chosen, "x").aic.min() == pytest.approx(aic[best], abs=1e-3)
    assert_allclose(chosen.results.params, fits[best].params, rtol=1e-5)


def test_a_test_between_groups_counts_the_groups():
    d = D.assign(arm=D.id % 2)
    chosen = select_terms(bctid.mixedlm, "y ~ arm", d, groups="id")
    means = d.groupby("id")[["y", "arm"]].mean()
    assert chosen.tests.pvalue.iloc[0] == pytest.approx(smf.ols("y ~ arm", means).fit().pvalues["arm"], rel=1e-3)


def test_continuous_powers_are_estimated():
    chosen = select_terms(bctid.ols, "y ~ x + z + w", D, powers="continuous")
    assert chosen.formula == "y ~ bt(x) + z"
    assert_allclose(chosen.powers["x"], bctid.ols(chosen.formula, D).fit().powers)
    assert len(chosen.skipped) and "Skipped for" in chosen.summary().as_text()


def test_factors_keep_and_levels():
    chosen = select_terms(bctid.ols, "y ~ x + C(g) + w", D)
    assert chosen.powers == {"x": (0,), "g": (), "w": ()}
    assert last_tests(chosen, "g").df.item() == 2
    assert select_terms(bctid.ols, "y ~ x + C(g) + w", D, keep=["g", "x"]).formula == "y ~ bt(x, power=0) + C(g)"
    assert select_terms(bctid.ols, "y ~ x + g + w", D, select=1, df=1).formula == "y ~ x + g + w"
    assert len(select_terms(bctid.ols, "y ~ x", D, alpha=1, df=6).powers["x"]) == 3


def test_terms_keep_their_own_options():
    d = D.assign(y=D.y + np.sqrt(D.cigs) + 2 * (D.cigs > 0), smoker=(D.cigs > 0) * 1)
    chosen = select_terms(bctid.ols, "y ~ bt(x, power=0) + bt(cigs, zero=True, degree=1) + smoker + expo(z)", d)
    assert (
        chosen.formula
        == f"y ~ bt(x, power=0) + bt(cigs, power={chosen.powers['cigs'][0]}, zero=True) + smoker + expo(z)"
    )
    assert last_tests(chosen, "cigs").df.tolist() == [2, 1]
    assert last_tests(chosen, "z").pvalue.item() == pytest.approx(chosen.results.anova().pvalue["expo(z)"])
    smooth = select_terms(bctid.ols, "y ~ s(x) + z + g", D)
    assert (smooth.formula, smooth.powers) == ("y ~ s(x) + z", {"z": (1,), "g": ()})


def test_a_main_effect_stays_while_its_interaction_does():
    d = D.assign(y=D.y + (D.w - 2) * np.select([D.g == "a", D.g == "b"], [2, -2]))
    assert select_terms(bctid.ols, "y ~ w * g + z * k", d).formula == "y ~ w + g + w:g + z"


@pytest.mark.parametrize("formula", ["y ~ 0 + g + x + z", "y ~ 0 + z + w"])
def test_the_formula_is_the_model_that_was_compared(formula):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bctid.DataWarning)
        chosen = select_terms(bctid.ols, formula, D, criterion="aic", df=2)
        refit = bctid.ols(chosen.formula, D).fit()
    searched = sum(powers not in ((), (1,)) for powers in chosen.powers.values())
    assert chosen.tests.aic.min() == pytest.approx(refit.aic + 2 * searched)


def test_all_candidates_use_the_same_rows():
    d = D.assign(w=D.w.mask(D.index < 20)).set_index("id")
    with pytest.warns(bctid.DataWarning, match="130 rows that have every candidate.*would use 150"):
        chosen = select_terms(bctid.ols, "y ~ x + z + w", d)
    assert_frame_equal(chosen.tests, select_terms(bctid.ols, "y ~ x + z + w", d.dropna()).tests)
    assert chosen.results.llf == bctid.ols(chosen.formula, d, subset=chosen.subset).fit().llf
    assert chosen.results.nobs == 130


@pytest.mark.parametrize("remove_data", [False, True])
def test_the_results_say_that_they_ignore_the_choice(remove_data):
    chosen = select_terms(bctid.ols, "Volume ~ Girth + Height", TREES)
    for results in (chosen.results, reloaded(chosen.results, remove_data=remove_data)):
        assert "ignore that choice" in " ".join(results.summary().as_text().split())
    assert pickle.loads(pickle.dumps(chosen)).summary().as_text() == chosen.summary().as_text()


def test_nothing_is_selected():
    assert select_terms(bctid.ols, "y ~ w + g", D).results.params.index.tolist() == ["Intercept"]
    with pytest.warns(bctid.InferenceWarning, match="No term was selected"):
        chosen = select_terms(bctid.phreg, "t ~ w + g", D, status="event")
    assert chosen.powers == {"w": (), "g": ()}
    with pytest.raises(ValueError, match="keep="):
        _ = chosen.results


def test_a_candidate_that_separates_is_skipped_and_listed():
    d = pd.DataFrame({"x": np.arange(1.0, 41)}).assign(b=lambda d: ((d.x - 20).abs() < 8) * 1)
    with pytest.warns(bctid.ConvergenceWarning, match="had to be skipped"):
        chosen = select_terms(bctid.logit, "b ~ x", d)
    assert len(chosen.skipped.query("cycle == 1")) == 36
    assert len(chosen.powers["x"]) < 2


def test_a_level_without_events_does_not_stop_the_curves():
    d = D.assign(rare=(D.b == 0) & (D.index < 8))
    chosen = select_terms(bctid.logit, "b ~ x + z + rare", d, select=1e-4)
    assert chosen.powers == select_terms(bctid.logit, "b ~ x + z", d, select=1e-4).powers | {"rare": ()}
    assert chosen.skipped.empty


def test_a_selection_that_cycles_stops_and_names_the_models():
    rng = np.random.default_rng(2349)
    a = rng.lognormal(0, 0.8, 30)
    d = {"a": a, "b": np.log(a) - 0.2 * a + rng.normal(0, 0.3, 30), "y": 0.5 * np.log(a) + rng.normal(size=30)}
    with pytest.warns(bctid.ConvergenceWarning, match="keeps moving between these models: y ~ .*; y ~ ") as said:
        chosen = select_terms(bctid.ols, "y ~ a + b", d, df={"a": 2, "b": 1}, alpha=0.001)
    assert not chosen.converged
    assert chosen.formula in str(said[0].message)
    assert "did not settle" in chosen.results.summary().as_text()


def test_stability_repeats_the_selection_and_its_effects():
    chosen, formula = select_terms(bctid.ols, "y ~ x + w", D, select=0.5), "y ~ x + w"
    found, draws = chosen.stability(9, rng=4), []

    def select_again(results):
        again = select_terms(bctid.ols, formula, D.loc[results.fittedvalues.index], select=0.5)
        draws.append(again.formula)
        return [again.results.effect(v, 2.5, 1.5).estimate.item() if again.powers[v] else 0.0 for v in "xw"]

    expected = chosen.results.bootstrap(9, rng=4, statistic=select_again)
    assert found.models.to_dict() == pd.Series(draws[1:]).value_counts(normalize=True).to_dict()
    assert 0 < found.inclusion["w"] == (expected.params[1] != 0).mean() < 1
    assert_allclose(found.forms.sum(axis=1), 1)
    for i, variable in enumerate("xw"):
        row = found.effect(variable, 2.5, 1.5, alpha=0.2).iloc[0]
        assert_allclose(row, [expected.estimate[i], expected.bse[i], *expected.conf_int(0.2).loc[i]], atol=1e-9)
    assert "9 replicates, 0 failed" in found.summary().as_text()


def test_stability_on_executors_and_its_curves():
    chosen = select_terms(bctid.phreg, "t ~ x + g", D, status="event", df=2)
    found = chosen.stability(4, rng=0, groups="id")
    for executor in (ThreadPoolExecutor(2), process_pool(1)):
        with executor:
            assert_frame_equal(chosen.stability(4, 0, executor, groups="id").choices, found.choices)
    curve = found.partial("x", ref=2.0, alpha=0.5, atexog={"g": "a"})
    assert curve.loc[2.0].tolist() == [1, 0, 1, 1]
    assert np.diff(curve.index).max() < np.ptp(D.x) / 40  # or the plot has corners
    assert_allclose(curve.estimate, chosen.results.effect("x", curve.index, 2.0).estimate)
    assert found.effect("g", alpha=0.5).estimate.tolist() == [1, 1, 1]
    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = found.plot_partial("x", 2.0, 0.5)
    assert_allclose(figure.axes[0].lines[0].get_ydata(), curve.estimate)
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("y ~ x", {"powers": "fp"}, "'fractional' or 'continuous'"),
        ("y ~ x", {"criterion": "gcv"}, "'aic' or 'bic'"),
        ("y ~ x", {"select": 5}, "select must be one level"),
        ("y ~ x", {"alpha": 0.1, "criterion": "aic"}, "makes none"),
        ("y ~ x", {"keep": "xx"}, "keep names 'xx'"),
        ("y ~ x + g", {"df": {"g": 2}}, "df names 'g'"),
        ("y ~ x", {"df": 3}, "even number"),
        ("y ~ k", {"df": {"k": 4}}, "3 distinct values"),
        ("y ~ 1", {}, "no terms"),
        ("y ~ x:g + x:C(k)", {}, "Add the term that they share, x"),
        ("y ~ x", {"prob_weights": "w"}, "not valid with prob_weights"),
        ("y ~ x", {"cov_type": "HC3"}, "takes no cov_type"),
        ("y ~ x", {"reml": True}, "maximum likelihood"),
        ("y ~ " + " + ".join(f"bt(x + {i})" for i in range(8)), {"df": 10}, "limit is 10000"),
    ],
)
def test_bad_input(formula, arguments, message):
    with pytest.raises(ValueError, match=message):
        select_terms(bctid.ols, formula, D, **arguments)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (smf.ols, "bctid's model"),
        (smf.ols.__self__, "not statsmodels' OLS"),
        ("ols", "comes first"),
        (bctid.wrap, "model_class"),
    ],
)
def test_bad_models(model, message):
    with pytest.raises(TypeError, match=message):
        select_terms(model, "y ~ x", D)

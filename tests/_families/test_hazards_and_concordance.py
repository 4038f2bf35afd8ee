"""Tests of proportional hazards, and concordance. R's numbers come from tests/reference/hazards.R."""

import json

import numpy as np
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bctid
from bctid import InferenceWarning
from bctid._maths.dominance import sums_by_rank
from tests.support import REFERENCE_FOLDER, reloaded, table

R = json.loads((REFERENCE_FOLDER / "hazards.json").read_text())
D = table("gbsg").assign(
    months=lambda d: np.ceil(d.rfstime / 30),
    entry=lambda d: (d.index % 5) * (d.months // 6),
    w=lambda d: 0.5 + (d.index % 7) / 4,
    copies=lambda d: 1 + d.index % 3,
    centre=lambda d: d.index % 50,
    shift=lambda d: d.age / 100,
    grade=lambda d: np.searchsorted([20, 30], d["size"], "right"),
)
FORMULA = "months ~ C(grade) + bt(nodes, power=0) + age * hormon"
FULL = {"entry": "entry", "strata": "meno", "offset": "shift"}


def cox(formula=FORMULA, data=D, **options):
    return bctid.phreg(formula, data, status="status", **options)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize(("name", "options"), [("plain", {}), ("full", FULL)])
def test_equals_r(ties, name, options):
    results = cox(ties=ties, **options).fit()
    for transform in ("km", "rank", "identity", "log"):
        assert_allclose(results.test_hazards(transform).to_numpy().T.ravel(), R[f"{ties} {name} {transform}"], 1e-5)
    assert list(results.test_hazards().index) == ["C(grade)", "bt(nodes)", "age", "hormon", "age:hormon", "global"]
    assert_allclose(results.test_hazards(np.log), results.test_hazards("log"))
    assert_allclose(results.concordance(), R[f"{ties} {name} concordance"], 1e-7)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_weights_and_clusters(ties):
    assert_allclose(
        cox(ties=ties, prob_weights="w", **FULL).fit().concordance(), R[f"{ties} weighted concordance"], 1e-7
    )
    clustered = cox(ties=ties, **FULL).fit(cov_type="cluster", cov_kwds={"groups": "centre"})
    assert_allclose(clustered.concordance(), R[f"{ties} clustered concordance"], 1e-7)
    assert_allclose(clustered.concordance(D), clustered.concordance())
    with pytest.warns(InferenceWarning, match="independent"):
        assert_allclose(clustered.concordance(D.drop(columns="centre")), R[f"{ties} full concordance"], 1e-7)
    for cov_type in ("nonrobust", "HC0"):
        counted = cox(ties=ties, freq_weights="copies", **FULL).fit(cov_type=cov_type)
        repeated = cox(data=D.loc[D.index.repeat(D.copies)], ties=ties, **FULL).fit(cov_type=cov_type)
        for transform in ("km", "rank"):
            assert_allclose(counted.test_hazards(transform), repeated.test_hazards(transform), 1e-6)
        assert_allclose(counted.concordance(), repeated.concordance())


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_a_power_is_estimated_under_both_hypotheses(robust, ties):
    """Against the score test of an explicit term in time, on rows that are split at every event."""
    data = D[:250].assign(years=lambda d: np.ceil(d.rfstime / 200), id=lambda d: d.index)
    weights = {"prob_weights": "w"} if robust else {}
    results = cox("years ~ bt(nodes) + age", data, ties=ties, **weights).fit()
    split = data.loc[data.index.repeat(data.years)].assign(stop=lambda d: d.groupby("id").cumcount() + 1.0)
    split = split.assign(status=split.status * (split.stop == split.years), start=split.stop - 1)
    split["trend"] = split.nodes ** results.params["bt(nodes).power"] * split.stop
    larger = cox("stop ~ bt(nodes) + age + trend", split, entry="start", ties=ties, **weights).fit()._fit
    theta = larger.structure.to_internal([*results.params, 0.0])
    chain = larger.structure.chain(theta)
    information = chain.T @ larger.objective.evaluate(theta).information @ chain
    scores = chain.T @ larger.objective.scores(theta, 1.0) * (larger.sample.probability if robust else 1.0)
    row = np.linalg.inv(information)[-1]
    influence = np.bincount(split.id, row @ scores)
    shortfall = (
        min(influence**2 @ (1 / np.bincount(split.id, larger.sample.weights / split.years)) / row[-1], 1)
        if robust
        else 1
    )
    expected = shortfall * influence.sum() ** 2 / (influence @ influence if robust else row[-1])
    assert_allclose(results.test_hazards("identity").loc["bt(nodes)", ["statistic", "df"]], [expected, 1], rtol=1e-4)


def test_a_sandwich_that_falls_short_of_the_model_is_raised():
    """With every patient recorded twice, a clustered test can know no more than the plain test of one record."""
    data, formula = D[:200].assign(id=lambda d: d.index), "rfstime ~ nodes + age + pgr"
    once = cox(formula, data).fit().test_hazards().statistic
    by_row = cox(formula, data).fit(cov_type="HC0").test_hazards().statistic
    options = {"groups": "id", "use_correction": False}
    twice = cox(formula, data.loc[data.index.repeat(2)]).fit(cov_type="cluster", cov_kwds=options).test_hazards()
    assert_allclose(twice.statistic, by_row, rtol=1e-6)
    assert (by_row <= once * (1 + 1e-9)).all() and np.isclose(by_row, once).any()


def test_diagnostics_show_scaled_schoenfeld_residuals():
    panels = cox("rfstime ~ nodes + age").fit().plot_diagnostics(Figure()).axes
    assert not any("variance" in ax.get_title() for ax in panels) and "Schoenfeld" in panels[-1].get_ylabel()
    found = [np.quantile(np.array(ax.collections[0].get_offsets())[:, 1], np.linspace(0, 1, 5)) for ax in panels[-2:]]
    assert_allclose(np.ravel(found), R["scaled"], rtol=1e-5)


def test_what_cannot_be_tested():
    with pytest.warns(InferenceWarning, match="too few distinct times"):
        assert cox("once ~ age", D.assign(once=1.0)).fit().test_hazards().pvalue.isna().all()
    with pytest.warns(InferenceWarning, match="2 clusters"):
        few = cox("months ~ C(grade) + age").fit(cov_type="cluster", cov_kwds={"groups": "meno"})
    with pytest.warns(InferenceWarning, match="NaN for C.grade., global"):
        few.test_hazards()
    with pytest.raises(ValueError, match="transform must be"):
        cox().fit().test_hazards("sqrt")
    with pytest.raises(ValueError, match="phreg"):
        bctid.survreg("months ~ age", D).fit().test_hazards()
    with pytest.raises(ValueError, match="survival models and binary responses"):
        bctid.poisson("nodes ~ age", D).fit().concordance()


def test_concordance_of_other_models_and_new_rows():
    assert_allclose(bctid.survreg("months ~ nodes + age", D, status="status").fit().concordance(), R["weibull"], 1e-7)
    assert bctid.survreg("months ~ nodes", D, status="status", dist="gompertz").fit().concordance().estimate > 0.6
    assert_allclose(bctid.logit("status ~ nodes + hormon", D).fit().concordance(), R["logistic"], 1e-7)
    counts = D.groupby(["nodes", "hormon"]).status.agg(dead="sum", n="size").reset_index()
    for formula, options in (("dead + I(n - dead)", {}), ("I(dead / n)", {"var_weights": "n"})):
        grouped = bctid.glm(f"{formula} ~ nodes + hormon", counts, family=sm.families.Binomial(), **options).fit()
        assert_allclose([grouped.concordance(), grouped.concordance(counts)], [R["logistic"]] * 2, 1e-7)
    trained = reloaded(cox("months ~ nodes + age", D[:400], strata="meno", ties="efron").fit(), remove_data=True)
    assert_allclose(trained.concordance(D[400:]), R["new"], 1e-7)
    with pytest.raises(ValueError, match="Pass status="):
        trained.concordance(D.drop(columns="status"))
    with pytest.raises(ValueError, match="No two"):
        trained.concordance(D.assign(status=0, w=0.1), prob_weights="w")
    with pytest.warns(InferenceWarning, match="1 of the 686"):
        trained.concordance(D.assign(age=D.age.where(D.index > 0)))


def test_matched_sets_are_the_units():
    sets = table("matched").assign(copies=lambda d: 1 + d.set % 3)
    results = bctid.conditional_logit("case ~ np.log(dose) + z", sets, groups="set", freq_weights="copies").fit()
    rows = sets.assign(eta=results.predict(sets))
    pairs = rows[rows.case == 1].merge(rows[rows.case == 0], on=["set", "copies"])
    each = (pairs.eta_x > pairs.eta_y).groupby([pairs.set, pairs.copies]).agg(["sum", "size"]).reset_index()
    total = each.copies @ each["size"]
    share = each.copies @ each["sum"] / total
    expected = [share, np.sqrt(each.copies @ (each["sum"] - share * each["size"]) ** 2) / total]
    assert_allclose([results.concordance(), results.concordance(sets)], [expected] * 2)


@pytest.mark.parametrize("seed", range(5))
def test_sums_by_rank_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    (keys, ranks), (limits, at) = rng.integers(0, 3**seed + 1, (2, 60)), rng.integers(0, 3**seed + 3, (2, 40))
    weights = rng.normal(size=60)
    expected = [((keys < limits[:, None]) & (np.sign(ranks - at[:, None]) == side)) @ weights for side in (-1, 0, 1)]
    assert_allclose(sums_by_rank(keys, ranks, weights, limits, at), expected, atol=1e-12)

"""phreg, survreg and conditional_logit against R (tests/reference/survival.R), statsmodels and invariances."""

import json
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.discrete.conditional_models import ConditionalLogit

import bctid
from bctid._fit.solving import solve
from tests.cases.survival import sample
from tests.support import DATA, table

R = {key: np.array(value) for key, value in json.loads((DATA.parent / "reference/survival.json").read_text()).items()}
LINEAR = "months ~ nodes + hormon"
FULL = {"entry": "entry", "strata": "meno", "offset": "shift"}
NEW = pd.DataFrame({"nodes": [1, 12], "hormon": [0, 1], "meno": [0, 1], "shift": [0.4, 0.6]})
DISTRIBUTIONS = ["weibull", "exponential", "lognormal", "loglogistic", "gompertz", "gengamma"]
TIME_MODELS = [
    bctid.phreg,
    partial(bctid.phreg, ties="efron"),
    *(partial(bctid.survreg, dist=d) for d in DISTRIBUTIONS),
]


@pytest.fixture(scope="module")
def gbsg():
    d = table("gbsg")
    i, months = np.arange(len(d)), np.ceil(d.rfstime / 30)
    return d.assign(months=months, entry=i % 5 * (months // 6), w=0.5 + i % 7 / 4, centre=i % 40, shift=d.age / 100)


def assert_equals_r(results, name, llf=True):
    k = len(R[f"{name} params"])
    assert results.converged
    assert_allclose(results.params[:k], R[f"{name} params"], rtol=1e-7)
    # The solver keeps the Hessian from before its last step, which is up to 1e-7 of each parameter.
    assert_allclose(results.bse[:k], R[f"{name} bse"][:k], rtol=1e-6)
    if llf:
        assert_allclose(results.llf, R[f"{name} llf"][0], rtol=1e-10)


def assert_same_fit(one, other):
    assert one.converged
    assert_allclose(one.params, other.params, rtol=1e-5, atol=1e-8)
    assert_allclose(one.bse, other.bse, rtol=1e-5)
    assert_allclose(one.llf, other.llf, rtol=1e-9)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_cox_equals_coxph(gbsg, ties):
    cox = partial(bctid.phreg, LINEAR, gbsg, status="status", ties=ties)
    assert_equals_r(cox().fit(), f"{ties} plain")
    assert_equals_r(cox(**FULL).fit(), f"{ties} full")
    assert_equals_r(cox(strata="centre").fit(), f"{ties} small_strata")
    assert_equals_r(cox(**FULL, prob_weights="w").fit(), f"{ties} weighted", llf=False)
    assert_equals_r(cox(**FULL).fit(cov_type="cluster", cov_kwds={"groups": "centre"}), f"{ties} clustered")


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("kind", ["plain", "full"])
def test_cox_residuals_and_curves_equal_r(gbsg, ties, kind):
    results = bctid.phreg(LINEAR, gbsg, status="status", ties=ties, **(FULL if kind == "full" else {})).fit()
    want = {key.split()[-1]: value for key, value in R.items() if key.startswith(f"{ties} {kind}")}
    assert_allclose(results.martingale_residuals[::45], want["martingale"], atol=1e-8)
    assert_allclose(results.resid_deviance[::45], want["deviance"], atol=1e-8)
    assert_allclose(results.score_residuals[::45].to_numpy().T.ravel(), want["score"], atol=1e-7)
    assert_allclose((results.schoenfeld_residuals**2).sum(), want["schoenfeld_squares"], rtol=1e-8)
    assert (results.schoenfeld_residuals.nodes.isna() == (gbsg.status == 0)).all()
    assert_allclose(results.predict_survival(NEW, [12, 36, 60]).to_numpy().ravel(), want["survival"], rtol=1e-8)
    new, time = NEW.loc[[0, 0, 0, 1, 1, 1]], [12, 36, 60] * 2
    frame = results.get_prediction(new, which="survival", time=time).summary_frame()
    assert_allclose(frame["predicted"], want["survival"], rtol=1e-8)
    assert_allclose(frame["se"], want["survival_se"], rtol=1e-7)
    assert_allclose(frame["ci_lower"], want["lower"], rtol=1e-7)
    assert_allclose(results.predict(new, pred_type="cumhaz", endog=time), -np.log(want["survival"]), rtol=1e-7)
    if kind == "plain":
        times, hazard, _ = results.baseline_cumulative_hazard[0]
        assert_allclose(hazard[np.searchsorted(times, [12, 36, 60], "right") - 1], want["baseline"], rtol=1e-8)


@pytest.mark.filterwarnings("ignore:The time 200 is beyond the end of follow-up")
def test_cox_curves_do_not_depend_on_the_centre(gbsg):
    one, other = (
        bctid.phreg(f"months ~ bt(nodes, center={centre}) + I(age + {2000 * centre})", gbsg, status="status")
        .fit()
        .get_prediction(gbsg[:3], which="cumhaz", time=[0, 20, 200])
        .summary_frame()
        for centre in (1, 9)
    )
    assert_allclose(one, other, rtol=1e-6)
    assert (one.iloc[0] == 0).all()


def test_an_averaged_cox_curve_needs_one_time(gbsg):
    results = bctid.phreg(LINEAR, gbsg, status="status").fit()
    each, twice = (results.get_prediction(NEW.loc[[1, 1]], "survival", average, time=36) for average in (False, True))
    assert_allclose(twice.summary_frame(), each.summary_frame()[:1])
    with pytest.raises(ValueError, match="share one time"):
        results.get_prediction(NEW, "survival", average=True, time=[12, 36])


def test_cox_curves_need_a_time_and_a_known_stratum(gbsg):
    results = bctid.phreg(LINEAR, gbsg, status="status", strata=gbsg.meno).fit()
    with pytest.raises(ValueError, match="needs time="):
        results.predict(NEW, which="survival", strata=0)
    with pytest.raises(ValueError, match="needs strata="):
        results.predict(NEW, which="survival", time=12)
    with pytest.raises(ValueError, match=r"7.*not among"):
        results.predict_survival(NEW, 12, strata=[0, 7])
    assert results.predict_survival(NEW.assign(nodes=[np.nan, 1]), 12, strata="meno").isna()[12].tolist() == [1, 0]


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_cox_auxiliary_fit_is_at_rest(gbsg, cov_type):
    results = bctid.phreg("rfstime ~ bt(nodes) + hormon", gbsg, status="status", **FULL).fit(cov_type=cov_type)
    auxiliary = results.aux_results
    assert_allclose(auxiliary.model.score(auxiliary.params), 0, atol=1e-5)
    assert_allclose(auxiliary.llf, results.llf)
    assert_allclose(np.asarray(auxiliary.bse), results.bse[["bt(nodes)", "hormon", "bt(nodes).power"]], rtol=1e-5)


@pytest.mark.parametrize("dist", DISTRIBUTIONS[:4])
def test_survreg_equals_r(gbsg, dist):
    results = bctid.survreg(LINEAR, gbsg, status="status", dist=dist).fit()
    assert_equals_r(results, dist)
    assert_allclose(results.params.get("sigma", 1.0), R[f"{dist} sigma"][0], rtol=1e-7)
    assert_allclose(results.predict_quantile(NEW, 0.25), R[f"{dist} quartile"], rtol=1e-7)
    assert_allclose(results.get_prediction(NEW, which="quantile", q=0.25).se, R[f"{dist} quartile_se"], rtol=1e-6)
    weighted = bctid.survreg(LINEAR, gbsg, status="status", dist=dist, prob_weights="w").fit()
    assert_equals_r(weighted, f"{dist} weighted", llf=False)


@pytest.mark.parametrize(
    ("dist", "name", "order", "signs"),
    [
        ("weibull", "weibull", [1, 2, 3, 0], [1, 1, 1, -1]),
        ("lognormal", "lognormal", [0, 2, 3, 1], 1),
        ("loglogistic", "llogis", [1, 2, 3, 0], [1, 1, 1, -1]),
        ("gompertz", "gompertz", [1, 2, 3, 0], 1),
        ("gengamma", "gengamma", [0, 3, 4, 1, 2], 1),
    ],
)
def test_delayed_entry_equals_flexsurv(gbsg, dist, name, order, signs):
    results = bctid.survreg(LINEAR, gbsg, status="status", entry="entry", dist=dist).fit()
    want = {key.split()[-1]: value for key, value in R.items() if key.startswith(f"flexsurv {name}")}
    params, bse = results.params, results.bse
    if "sigma" in params:
        params["sigma"], bse["sigma"] = np.log(params["sigma"]), bse["sigma"] / params["sigma"]
    assert_allclose(results.llf, want["llf"][0], rtol=1e-10)
    assert_allclose(params, want["params"][order] * signs, atol=2e-6)
    assert_allclose(bse, want["bse"][order], rtol=1e-5)
    assert_allclose(results.predict(NEW, which="survival", time=30), want["survival"], rtol=1e-5)
    assert_allclose(results.predict_survival(NEW, [0, 30]), np.column_stack(([1, 1], want["survival"])), rtol=1e-5)
    assert_allclose(results.predict(NEW, which="hazard", time=30), want["hazard"], rtol=1e-5)
    assert_allclose(results.predict_quantile(NEW, 0.25), want["quartile"], rtol=1e-5)
    assert f"log {'hazard' if dist == 'gompertz' else 'time'} ratios" in str(results.summary())
    if dist in ("weibull", "gompertz"):
        assert abs(results.martingale_residuals.sum()) < 1e-6


def test_the_median_is_infinite_where_most_never_fail(gbsg):
    results = bctid.survreg("I(months ** 3) ~ hormon", gbsg, status="status", dist="gompertz").fit()
    with pytest.warns(bctid.InferenceWarning, match="beyond the end of follow-up"):
        assert results.predict(NEW, which="survival", time=1e12)[1] > 0.5
    assert results.predict(NEW)[1] == np.inf


@pytest.mark.parametrize("model", TIME_MODELS)
def test_frequencies_are_repeated_rows_and_rows_can_be_split(model):
    d = sample(150)
    fit = partial(model, "exit ~ bt(x) + z", status="event", entry="entry")
    weighted = fit(d, freq_weights="f")
    for cov_type in ("nonrobust", "HC1"):
        assert_same_fit(weighted.fit(cov_type=cov_type), fit(d.loc[d.index.repeat(d.f)]).fit(cov_type=cov_type))
    cut = np.where(d.exit - d.entry > 0.11, d.exit - 0.05, (d.exit + d.entry) / 2).round(9)
    halves = pd.concat([d.assign(exit=cut, event=False), d.assign(entry=cut)])
    split = fit(halves).fit(cov_type="cluster", cov_kwds={"groups": halves.index.to_numpy()})
    assert_same_fit(split, fit(d).fit(cov_type="HC0"))


@settings(max_examples=8)
@given(st.sampled_from(TIME_MODELS), st.integers(-8, 8), st.integers(0, 1000))
def test_the_power_ignores_the_unit_of_time_and_the_order_of_rows(model, exponent, seed):
    d = sample(150)
    other = d.assign(exit=d.exit * 10.0**exponent).sample(frac=1, random_state=seed)
    one, two = (model("exit ~ bt(x) + z", data, status="event").fit() for data in (d, other))
    assert_allclose(one.powers, two.powers, atol=1e-6)
    assert_allclose(one.nonlinearity(), two.nonlinearity(), rtol=1e-5)


@pytest.mark.parametrize("model", [bctid.phreg, bctid.survreg])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(event=d.event + 1), "status must be 0/1"),
        (lambda d: d.assign(event=np.where(d.event, "dead", "alive")), "status must be 0/1 or boolean"),
        (lambda d: d.assign(event=False), "no events"),
        (lambda d: d.assign(entry=d.exit), "entry must be before"),
    ],
)
def test_bad_times_are_refused(model, change, message):
    with pytest.raises(ValueError, match=message):
        model("exit ~ bt(x)", change(sample(50)), status="event", entry="entry")


def test_bad_options_are_refused():
    d = sample(60)
    gap = d.assign(g=d.g.where(d.index != 3))
    for call, message in [
        (lambda: bctid.survreg("I(exit - 0.05) ~ x", d), "must be positive"),
        (lambda: bctid.survreg("exit ~ x", d, entry=-d.exit), "entry must not be negative"),
        (lambda: bctid.survreg("exit ~ x", d, dist="cauchy"), "dist must be"),
        (lambda: bctid.phreg("exit ~ x", d, ties="exact"), "ties must be"),
        (lambda: bctid.phreg("exit ~ x", d, ties="efron", freq_weights="w"), "whole numbers"),
        (lambda: bctid.phreg("exit ~ x", gap, strata="g", missing="raise"), "strata is missing in row 3"),
        (lambda: bctid.phreg("exit ~ x", d).fit(cov_type="HC3"), "leverages"),
        (lambda: bctid.conditional_logit("binary ~ x", gap, groups="g", missing="raise"), "groups is missing in row 3"),
        (lambda: bctid.conditional_logit("I(binary + 1) ~ x", d, groups="set"), "must be 0 or 1"),
        (lambda: bctid.conditional_logit("binary ~ x", d, groups="binary"), "both a case and a control"),
        (lambda: bctid.conditional_logit("binary ~ x", d, groups="set", prob_weights="w"), "equal within"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("n", [40, 2000])
@pytest.mark.parametrize("kind", ["never", "first", "always", "reference"])
def test_a_monotone_cox_likelihood_names_the_term(n, kind):
    d = sample(n).sort_values("exit").assign(exit=np.arange(1.0, n + 1))
    flags = {"never": ~d.event & (d.z > 0), "first": d.exit == d.exit[d.event].min(), "always": d.exit < n / 2}
    d["flag"] = flags[kind] * 1 if kind in flags else np.where(flags["never"], "a", np.where(d.v > 0, "b", "c"))
    with pytest.warns(bctid.ConvergenceWarning, match="flag"):
        assert not bctid.phreg("exit ~ flag + z", d, status="event").fit().converged


@pytest.mark.parametrize("model", TIME_MODELS[2:])
def test_a_group_with_no_events_is_named(model):
    d = sample().assign(flag=lambda d: (~d.event & (d.z > 0)) * 1)
    with pytest.warns(bctid.ConvergenceWarning, match="flag"):
        assert not model("exit ~ flag + x", d, status="event").fit().converged


def test_cox_omits_what_is_constant_in_every_risk_set():
    d = sample(100)
    periods = pd.concat([d.assign(entry=0.0, late=0), d.assign(entry=100.0, exit=d.exit + 100, late=1)])
    with pytest.warns(bctid.DataWarning, match="late"):
        results = bctid.phreg("exit ~ late + z", periods, status="event", entry="entry").fit()
    assert results.omitted == ["late"]
    assert_allclose(results.params, bctid.phreg("exit ~ z", d, status="event").fit().params)


def test_matched_sets_equal_clogit_and_statsmodels():
    d = table("matched")
    results = bctid.conditional_logit("case ~ dose + z", d, groups="set").fit()
    assert_equals_r(results, "clogit")
    assert_equals_r(bctid.conditional_logit("case ~ dose + z", d, groups=d.set % 6).fit(), "clogit large")
    other = ConditionalLogit(d.case, d[["dose", "z"]], groups=d.set)
    assert_allclose(other.loglike(results.params.to_numpy()), results.llf)
    assert_allclose(other.score(results.params.to_numpy()), 0, atol=1e-7)
    assert_allclose(results.resid.groupby(d.set).sum(), 0, atol=1e-12)


def test_matched_auxiliary_fit_is_at_rest():
    results = bctid.conditional_logit("case ~ bt(dose) + z", table("matched"), groups="set").fit()
    assert abs(results.aux_results.tvalues["bt(dose).aux"]) < 1e-5
    assert_allclose(results.aux_results.bse["bt(dose).aux"], results.bse["bt(dose).power"], rtol=1e-4)


def test_one_case_sets_are_a_stratified_cox_model():
    d = table("matched")
    d = d[d.groupby("set").case.transform("sum") == 1].assign(one=1.0)
    cox = bctid.phreg("one ~ bt(dose) + z", d, status="case", strata="set")
    matched = bctid.conditional_logit("case ~ bt(dose) + z", d, groups="set")
    assert_same_fit(matched.fit(cov_type="HC0"), cox.fit(cov_type="cluster", cov_kwds={"groups": "set"}))


def test_idle_sets_and_constant_covariates_are_reported():
    d = table("matched")
    idle = pd.concat([d[:2].assign(set=-1, case=0), d[:3].assign(set=-2, case=1)])
    both = pd.concat([d, idle], ignore_index=True).assign(age=lambda d: d.set * 0.1)
    with pytest.warns(bctid.DataWarning, match="constant within sets: age"):
        results = bctid.conditional_logit("case ~ dose + z + age", both, groups="set").fit()
    assert_equals_r(results, "clogit")
    assert (results.omitted, results.nobs) == (["age"], len(d))
    assert "no case or no control: 2 of" in " ".join(str(results.summary()).split())


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1"])
def test_matched_frequencies_repeat_rows_or_whole_sets(cov_type):
    d = sample(180)
    fit = partial(bctid.conditional_logit, "binary ~ bt(x) + z", groups="set")
    rows = d.loc[d.index.repeat(d.f)]
    assert_same_fit(fit(d, freq_weights="f").fit(cov_type=cov_type), fit(rows).fit(cov_type=cov_type))
    sets = pd.concat([d[d.set % 3 >= k].assign(set=lambda d, k=k: d.set + 1000 * k) for k in range(3)])
    assert_same_fit(fit(d, freq_weights=1 + d.set % 3).fit(cov_type=cov_type), fit(sets).fit(cov_type=cov_type))


@pytest.mark.parametrize("size", [2, 6, 150])
def test_perfectly_separated_sets_name_the_term(size):
    d = sample().assign(set=lambda d: d.index // size, flag=lambda d: d.binary * (d.v > 1))
    with pytest.warns(bctid.ConvergenceWarning, match="flag"):
        assert not bctid.conditional_logit("binary ~ flag + z", d, groups="set").fit().converged


def test_a_bootstrap_keeps_copies_of_a_set_apart():
    d = table("matched")
    model = bctid.conditional_logit("case ~ dose + z", d, groups="set")
    doubled = type(model)._results_of(
        solve(model._problem.on_rows(model._problem.sample.take(np.arange(len(d)).repeat(2))))
    )
    assert_allclose(doubled.llf, 2 * R["clogit llf"][0])


def test_a_set_of_1500_is_close_to_a_logit():
    d = sample(1500)
    results = bctid.conditional_logit("binary ~ bt(x) + z", d, groups=np.zeros(1500)).fit()
    assert_allclose(results.params, bctid.logit("binary ~ bt(x) + z", d).fit().params[1:], rtol=0.01)


@pytest.mark.parametrize(
    "model",
    [
        partial(bctid.phreg, "exit ~ bt(x) + z", status="event", entry="entry", strata="g", ties="efron"),
        partial(bctid.conditional_logit, "binary ~ bt(x) + z", groups="set"),
    ],
)
def test_a_search_on_a_subsample_finds_the_same_peak(model, monkeypatch):
    d = sample(13000)
    results = model(d).fit()
    monkeypatch.setattr("bctid._engine.search.subsamples", lambda objective: [])
    assert_same_fit(results, model(d).fit())


@pytest.mark.parametrize("model", TIME_MODELS[::3])
def test_curves_survive_pickling(model):
    d = sample(120)
    results = model("exit ~ bt(x) + z", d, status="event").fit()
    assert pickle.loads(pickle.dumps(results)).predict_survival(d[:3]).equals(results.predict_survival(d[:3]))


def test_a_cox_survival_difference_is_that_of_the_averaged_curves(gbsg):
    results = bctid.phreg("months ~ bt(nodes) + hormon", gbsg, status="status").fit()
    treated, control = (results.predict(gbsg.assign(hormon=arm), which="survival", time=36).mean() for arm in (1, 0))
    found = results.effect("hormon", at=1, which="survival", time=36).iloc[0]
    assert found.estimate == pytest.approx(treated - control) and found.lower < found.estimate < found.upper

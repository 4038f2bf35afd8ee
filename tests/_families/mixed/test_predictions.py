"""Predictions for a typical group, for each group and over all groups."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import bctid
from tests.support import grouped_sample, reloaded, table

D = grouped_sample(20)
NEW = pd.DataFrame({"x": [2.0, 5.0], "z": [-1.0, 0.5], "id": [3, 7], "room": [0, 1]})
Z = np.column_stack((np.ones(2), NEW.z))


@pytest.fixture(scope="module")
def logged():
    return bctid.mixedlm("bc(y, lmbda=0) ~ bt(x) + z", D, "id", "~ z", {"room": "0 + C(room)"}).fit()


def test_the_levels_of_a_lognormal(logged):
    eta, within = logged.predict(NEW, which="linear"), logged.scale
    between = np.einsum("ij,jk,ik->i", Z, logged.cov_re, Z) + logged.vcomp[0]
    own = [logged.random_effects[row.id] for row in NEW.itertuples()]
    shift = [
        b["id"] + b["z"] * row.z + b[f"room[C(room)[{row.room}]]"] for b, row in zip(own, NEW.itertuples(), strict=True)
    ]
    assert_allclose(logged.predict(NEW.drop(columns=["id", "room"])), np.exp(eta))
    assert_allclose(logged.predict(NEW, level="group"), np.exp(eta + shift))
    assert_allclose(logged.predict(NEW, which="mean"), np.exp(eta + within / 2))
    assert_allclose(logged.predict(NEW, which="mean", level="marginal"), np.exp(eta + (within + between) / 2))
    law = stats.lognorm(np.sqrt(within + between), scale=np.exp(eta))
    assert_allclose(logged.predict_quantile(NEW, 0.9), law.ppf(0.9))
    assert_allclose(logged.predict(NEW, which="exceedance", value=2.5), law.sf(2.5))
    assert_allclose(logged.predict_quantile(NEW, 0.9, level="population"), np.exp(eta + np.sqrt(within) * 1.2815516))
    marginal = logged.get_prediction(NEW, which="mean", level="marginal")
    assert_allclose(logged.upper_limit(NEW), marginal.conf_int(alpha=0.1)[:, 1])


def test_the_errors_at_a_groups_level_are_hendersons():
    """With the variances known, the errors of all fixed and random effects come from one set of equations."""
    sleep = table("sleep")
    fit = bctid.mixedlm("Reaction ~ Days", sleep, "Subject", "~ Days").fit()
    fit._results._fit.estimate.theta_cov[2:, 2:] = 0
    x, dummies = np.column_stack((np.ones(180), sleep.Days)), pd.get_dummies(sleep.Subject).to_numpy()
    columns = np.hstack((x, (dummies[:, :, None] * x[:, None]).reshape(180, -1)))
    precision = columns.T @ columns / fit.scale
    precision[2:, 2:] += np.kron(np.eye(18), np.linalg.inv(fit.cov_re))

    def errors(rows):
        return np.sqrt(np.einsum("ij,jk,ik->i", rows, np.linalg.inv(precision), rows))

    assert_allclose(fit.get_prediction(sleep, level="group").se, errors(columns), rtol=1e-6)
    assert_allclose(fit.get_prediction(level="group", average=True).se, errors(columns.mean(axis=0)[None]), rtol=1e-6)
    assert_allclose(
        fit.effect("Days", 9, 0, level="group", new=sleep[:10]).se, errors(columns[[9]] - columns[[0]]), 1e-6
    )
    average = (columns[9::10] - columns[::10]).mean(axis=0)[None]
    assert_allclose(fit.effect("Days", 9, 0, level="group").se, errors(average), rtol=1e-6)


def test_limits_for_a_new_observation(logged):
    def width(**options):
        return np.diff(np.log(logged.get_prediction(NEW, **options).conf_int(obs=True)))[:, 0] / (2 * 1.96)

    total = np.sqrt(np.einsum("ij,jk,ik->i", Z, logged.cov_re, Z) + logged.vcomp[0] + logged.scale)
    assert ((total < width()) & (width() < 1.12 * total)).all()
    assert_allclose(width(level="marginal"), width())
    assert ((np.sqrt(logged.scale) < width(level="group")) & (width(level="group") < 0.7 * width())).all()


def test_an_unseen_group_is_predicted_as_the_population(logged):
    with pytest.warns(bctid.InferenceWarning, match="not seen the groups 'new'.*population"):
        found = logged.get_prediction(NEW.assign(id=[3, "new"]), level="group").summary_frame()
    population = logged.get_prediction(NEW).summary_frame()
    assert found.predicted[0] == pytest.approx(logged.predict(NEW, level="group")[0])
    assert found.predicted[1] == pytest.approx(population.predicted[1])
    assert found.se[1] > 3 * population.se[1]
    assert_allclose(
        found.loc[1, ["obs_ci_lower", "obs_ci_upper"]], population.loc[1, ["obs_ci_lower", "obs_ci_upper"]], 1e-6
    )
    with pytest.warns(bctid.InferenceWarning, match="levels of a variance component"):
        logged.predict(NEW.assign(room=5), level="group")


def test_a_missing_label_matters_only_at_the_groups_level(logged):
    new = NEW.assign(id=[3, None])
    assert logged.predict(new).notna().all()
    assert logged.predict(new, level="group").isna().tolist() == [False, True]
    assert_allclose(
        logged.predict(NEW.drop(columns="id"), level="group", groups=[3, 7]), logged.predict(NEW, level="group")
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.predict(NEW, level="subject"), "level must be"),
        (lambda r: r.predict(NEW.drop(columns="id"), level="group"), "a column 'id', or groups="),
        (lambda r: r.predict(NEW, groups=[1, 2]), "level='group'"),
        (lambda r: r.get_margeff(level="group"), "use level='population' or 'marginal'"),
        (lambda r: r.effect("x", level="group", limits="profile"), "Wald limits"),
        (lambda r: r.upper_limit(NEW, kind="tolerance"), "q=0.95"),
    ],
)
def test_refusals(logged, call, message):
    with pytest.raises(ValueError, match=message):
        call(logged)


def test_marginal_probabilities_and_odds_ratios():
    fit = bctid.mixedglm("sick + I(30 - sick) ~ bt(x) + z", D, "id", sm.families.Binomial(), "~ z").fit()
    eta, spread = fit.predict(NEW, which="linear"), np.sqrt(np.einsum("ij,jk,ik->i", Z, fit.cov_re, Z))
    expected = [
        integrate.quad(lambda u, m=m, s=s: special.expit(m + s * u) * stats.norm.pdf(u), -9, 9)[0]
        for m, s in zip(eta, spread, strict=True)
    ]
    assert_allclose(fit.predict(NEW, level="marginal"), expected, rtol=1e-8)
    odds = special.logit(fit.predict(NEW[:1].loc[[0, 0]].assign(x=[2, 5]), level="marginal").to_numpy())
    marginal, typical = (
        fit.effect("x", 5, 2, new=NEW[:1], level=level).estimate.iloc[0] for level in ("marginal", None)
    )
    assert 1 < marginal == pytest.approx(np.exp(odds[1] - odds[0])) and marginal < typical


def test_a_marginal_rate_with_its_exposure():
    fit = bctid.mixedglm("pests ~ bt(x) + z", D.assign(t=2.0), "id", "negativebinomial", exposure="t").fit()
    typical = fit.predict(NEW, exposure=1)
    assert_allclose(fit.predict(NEW.assign(t=3), level="marginal"), 3 * typical * np.exp(fit.cov_re.iloc[0, 0] / 2))
    assert_allclose(fit.resid_response, D.pests - fit.fittedvalues)


@pytest.mark.parametrize("formula", ["bc(y) ~ bt(x) + z", "bc(cens(seen, left=nd)) ~ bt(x) + z"])
def test_residuals_of_a_true_model_are_standard_normal(formula):
    d = grouped_sample(400, 3)
    d = d.assign(y=np.exp(0.2 * (np.sqrt(d.x) + np.sin(d.id * 7.0) + np.random.default_rng(0).normal(size=len(d)))))
    d = d.assign(nd=d.y < 1.2, seen=d.y.clip(lower=1.2))
    panel = bctid.mixedlm(formula, d, "id").fit().plot_diagnostics().axes[2]
    points = np.vstack([each.get_offsets() for each in panel.collections])
    assert np.polyfit(*points.T, 1)[0] == pytest.approx(1, abs=0.04)


def test_saved_and_pickled_fits_predict_for_their_groups(logged):
    expected = logged.get_prediction(NEW, level="group").summary_frame()
    for copy in (reloaded(logged), reloaded(logged, remove_data=True), pickle.loads(pickle.dumps(logged))):
        pd.testing.assert_frame_equal(copy.get_prediction(NEW, level="group").summary_frame(), expected)
        pd.testing.assert_series_equal(copy.random_effects[3], logged.random_effects[3])
        assert str(copy.summary()) == str(logged.summary())


def test_a_slightly_negative_lambda_has_a_mean():
    fits = [bctid.mixedlm(f"bc(y, lmbda={value}) ~ np.sqrt(x)", D, "id").fit() for value in (0, -1e-6, -2)]
    assert_allclose(*(fit.predict(NEW, which="mean", level="marginal") for fit in fits[:2]), rtol=1e-5)
    with pytest.warns(bctid.InferenceWarning, match="Use the median"):
        assert np.isinf(fits[2].predict(NEW, which="mean", level="marginal")).all()

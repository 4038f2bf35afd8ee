"""statsmodels' functions that take a fit: as on its own fit, as on `aux_results`, or refused."""

import inspect
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.discrete.diagnostic import PoissonDiagnostic
from statsmodels.graphics import regressionplots as plots
from statsmodels.iolib.summary2 import summary_col
from statsmodels.sandbox.regression.predstd import wls_prediction_std
from statsmodels.stats import diagnostic, outliers_influence
from statsmodels.stats import sandwich_covariance as sandwich

import bctid
from tests.saved.models import rows
from tests.support import reloaded

pyplot = pytest.importorskip("matplotlib.pyplot")
D = rows(48).dropna().set_axis(range(46, -1, -1))  # so that a label taken for a position shows
FIRM, HALVES = D.firm.to_numpy(), [(0, 20), (20, 47)]


def drawn(plot, *args):
    """The coordinates of everything that a plot draws."""

    def numbers(fit):
        fig = plot(fit, *args)
        lines = [line.get_xydata() for ax in fig.axes for line in ax.lines]
        points = [np.asarray(each.get_offsets()) for ax in fig.axes for each in ax.collections]
        pyplot.close(fig)
        return np.concatenate(lines + points)

    return numbers


TOOLS = {
    "OLSInfluence": lambda r: outliers_influence.OLSInfluence(r).summary_frame(),
    "outlier_test": lambda r: outliers_influence.outlier_test(r, order=True),
    "summary_table": lambda r: outliers_influence.summary_table(r)[1],
    "reset_ramsey": lambda r: outliers_influence.reset_ramsey(r, 3).pvalue,
    "linear_reset": lambda r: diagnostic.linear_reset(r).pvalue,
    "linear_rainbow": diagnostic.linear_rainbow,
    "linear_harvey_collier": lambda r: diagnostic.linear_harvey_collier(r).pvalue,
    "recursive_olsresiduals": lambda r: diagnostic.recursive_olsresiduals(r, 10)[0],
    "acorr_breusch_godfrey": lambda r: diagnostic.acorr_breusch_godfrey(r, 2)[:4],
    "breaks_hansen": lambda r: diagnostic.breaks_hansen(r)[0],
    "het_breuschpagan": lambda r: diagnostic.het_breuschpagan(r.resid, r.model.exog),
    "het_white": lambda r: diagnostic.het_white(r.resid, r.model.exog),
    "het_goldfeldquandt": lambda r: diagnostic.het_goldfeldquandt(r.resid, r.model.exog)[:2],
    "het_arch": lambda r: diagnostic.het_arch(r.resid, 2)[:4],
    "linear_lm": lambda r: diagnostic.linear_lm(r.resid, r.model.exog)[:2],
    "cov_hc0": lambda r: sandwich.cov_hc0(unwrapped(r)),
    "cov_hc1": lambda r: sandwich.cov_hc1(unwrapped(r)),
    "cov_hc2": lambda r: sandwich.cov_hc2(unwrapped(r)),
    "cov_hc3": lambda r: sandwich.cov_hc3(unwrapped(r)),
    "cov_hac": lambda r: sandwich.cov_hac(r, 2),
    "cov_white_simple": sandwich.cov_white_simple,
    "cov_cluster": lambda r: sandwich.cov_cluster(r, FIRM),
    "cov_cluster_2groups": lambda r: sandwich.cov_cluster_2groups(r, FIRM, np.arange(47) % 5)[0],
    "cov_nw_panel": lambda r: sandwich.cov_nw_panel(r, 2, HALVES),
    "cov_nw_groupsum": lambda r: sandwich.cov_nw_groupsum(r, 2, FIRM),
    "wls_prediction_std": wls_prediction_std,
    "added_variable_resids": lambda r: plots.added_variable_resids(unwrapped(r), 1),
    "partial_resids": lambda r: plots.partial_resids(unwrapped(r), 1),
    "ceres_resids": lambda r: plots.ceres_resids(r, "z"),
    "influence_plot": drawn(plots.influence_plot),
    "plot_leverage_resid2": drawn(plots.plot_leverage_resid2),
    "plot_fit": drawn(plots.plot_fit, "z"),
    "plot_regress_exog": drawn(plots.plot_regress_exog, "z"),
    "plot_ccpr": drawn(plots.plot_ccpr, "z"),
    "plot_ccpr_grid": drawn(plots.plot_ccpr_grid, ["z"]),
    "plot_partregress_grid": drawn(plots.plot_partregress_grid, [1, 2]),
    "plot_added_variable": drawn(lambda r: plots.plot_added_variable(unwrapped(r), "z")),
    "plot_partial_residuals": drawn(lambda r: plots.plot_partial_residuals(unwrapped(r), "z")),
    "plot_ceres_residuals": drawn(plots.plot_ceres_residuals, "z"),
}


def unwrapped(results):
    """Some tools index as arrays, which pandas refuses for statsmodels' own wrapped results."""
    return results if isinstance(results._results, bctid.PowerResults) else results._results


@pytest.fixture(autouse=True)
def without_statsmodels_notices(monkeypatch):
    warnings.simplefilter("ignore", FutureWarning)
    monkeypatch.setattr(pyplot.Figure, "tight_layout", lambda self: None)  # it takes most of a plot's time


@pytest.fixture(scope="module")
def pairs():
    curved = bctid.ols("bc(y) ~ z + bt(x)", D).fit()
    return (bctid.ols("y ~ z + x + w", D).fit(), smf.ols("y ~ z + x + w", D).fit()), (curved, curved.aux_results)


@pytest.mark.filterwarnings("ignore:statsmodels' wls_prediction_std", "ignore:statsmodels' cov_.* takes lambda")
@pytest.mark.parametrize("name", TOOLS)
def test_each_tool_gives_what_it_gives_on_statsmodels_own_fit(pairs, name):
    for ours, theirs in pairs[name.startswith("plot_") and name != "plot_fit" :]:  # plots are slow
        assert_allclose(TOOLS[name](ours), TOOLS[name](theirs), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("compare", [diagnostic.compare_j, diagnostic.compare_cox, diagnostic.compare_encompassing])
def test_comparisons_of_fits_that_are_not_nested(compare):
    one, other = (bctid.ols(f"bc(y, lmbda=0.4) ~ {right}", D).fit() for right in ("bt(x) + z", "x + w"))
    assert_allclose(compare(one, other), compare(one.aux_results, other.aux_results), rtol=1e-6)
    with pytest.raises(ValueError, match="not the same"):
        compare(one, bctid.ols("bc(y, lmbda=0) ~ x + w", D).fit())


@pytest.mark.filterwarnings("ignore:statsmodels' cov_cluster takes lambda")
@pytest.mark.parametrize(("model", "response"), [("ols", "y"), ("ols", "bc(y)"), ("poisson", "visits")])
def test_a_sandwich_lines_up_with_params(model, response):
    posed = getattr(bctid, model)(f"{response} ~ bt(x) + z", D)
    robust = posed.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
    errors = sandwich.se_cov(sandwich.cov_cluster(posed.fit(), FIRM))
    count = 2 if response == "bc(y)" else 4  # under bc(), our error of the power includes lambda's
    assert_allclose(errors[[0, 3, 1, 2][:count]], robust.bse.iloc[[0, 3, 1, 2][:count]], rtol=1e-5)


def test_a_power_is_found_by_either_name():
    fit = bctid.ols("y ~ bt(x) + z", D).fit()
    for name in ("bt(x).power", "bt(x).aux", 2):
        assert_allclose(np.sort(fit.model.exog[:, 2]), drawn(plots.plot_fit, name)(fit)[:47, 0])


@pytest.mark.parametrize("typ", [1, 2, 3])
@pytest.mark.parametrize("right", ["group * x + C(site):z", "0 + group + cr(x, df=3, constraints='center')"])
def test_anova_of_one_model(typ, right):
    ours, theirs = (module.ols(f"y ~ {right}", D).fit() for module in (bctid, smf))
    for options in ({}, {"robust": "hc3"}):
        pd.testing.assert_frame_equal(*(sm.stats.anova_lm(fit, typ=typ, **options) for fit in (ours, theirs)))


@pytest.mark.filterwarnings("ignore::bctid.DataWarning")
def test_anova_of_one_model_takes_fixed_powers_and_no_estimated_ones():
    fixed = sm.stats.anova_lm(bctid.ols("bc(y, lmbda=0) ~ bt(x, power=0.5) + z + I(2 * z)", D.eval("z = 0")).fit())
    assert_allclose(fixed, sm.stats.anova_lm(smf.ols("np.log(y) ~ np.sqrt(x)", D).fit()))
    for formula in ("y ~ bt(x)", "bc(y) ~ x"):
        with pytest.raises(ValueError, match=r"Use the method anova\(\)"):
            sm.stats.anova_lm(bctid.ols(formula, D).fit())


def test_anova_of_several_models_needs_one_scale_and_the_same_rows():
    small, large = (bctid.ols(f"bc(y, lmbda=0) ~ {right}", D).fit() for right in ("x", "x + z"))
    logs = [smf.ols(f"np.log(y) ~ {right}", D).fit() for right in ("x", "x + z")]
    bare = reloaded(small, remove_data=True)
    for fits in ((small, large), (logs[0], large), (bare, large)):
        assert_allclose(sm.stats.anova_lm(*fits), sm.stats.anova_lm(*logs))
    for response in ("bc(y, lmbda=0.5)", "bc(y, lmbda=0, rescale=True)", "y"):
        for first in (small, bare, logs[0]):
            with pytest.warns(bctid.InferenceWarning, match="different scales"):
                sm.stats.anova_lm(first, bctid.ols(f"{response} ~ x + z", D).fit(), scale=1.0)
    with pytest.warns(bctid.InferenceWarning, match="same rows"):
        sm.stats.anova_lm(small, bctid.ols("bc(y, lmbda=0) ~ x + z", D[1:]).fit())


@pytest.mark.parametrize("test", ["compare_f_test", "compare_lr_test", "compare_lm_test"])
def test_statsmodels_own_fit_is_compared_with_ours_only_on_its_scale(test):
    small, large = (smf.ols(f"np.log(y) ~ {right}", D).fit() for right in ("x", "x + z"))
    compare = getattr(large, test)
    assert_allclose(compare(bctid.ols("bc(y, lmbda=0) ~ x", D).fit()), compare(small._results))
    for response in ("bc(y)", "bc(y, lmbda=1)"):
        with pytest.warns(bctid.InferenceWarning, match=f"statsmodels' {test}"):
            compare(bctid.ols(f"{response} ~ x", D).fit())
    with pytest.raises(ValueError, match=f"statsmodels' {test}"):
        compare(bctid.ols("cens(limited, left=low) ~ x", D).fit())


@pytest.mark.parametrize(
    ("model", "response", "tool"),
    [
        ("poisson", "visits", lambda r: PoissonDiagnostic(r).test_dispersion().statistic),
        ("logit", "I(1 * (wins > 3))", lambda r: outliers_influence.MLEInfluence(r).cooks_distance[0]),
        ("glm", "y", lambda r: outliers_influence.MLEInfluence(r).cooks_distance[0]),
        ("negativebinomial", "visits", TOOLS["cov_cluster"]),
    ],
)
def test_tools_for_likelihoods(model, response, tool):
    ours, theirs = (getattr(module, model)(f"{response} ~ z + x", D).fit(disp=0, maxiter=99) for module in (bctid, smf))
    assert_allclose(tool(ours), tool(theirs), rtol=1e-3, atol=1e-7)
    curved = getattr(bctid, model)(f"{response} ~ z + bt(x)", D).fit()
    assert_allclose(tool(curved), tool(curved.aux_results), rtol=1e-6)


def test_tools_that_ignore_weights_say_so_at_the_users_line():
    ours, theirs = (module.wls("y ~ z + x", D, weights=D.w).fit() for module in (bctid, smf))
    for name in ("cov_cluster", "wls_prediction_std"):
        assert_allclose(TOOLS[name](ours), TOOLS[name](theirs))
    assert_allclose(sm.stats.anova_lm(ours, typ=2), sm.stats.anova_lm(theirs, typ=2))
    assert_allclose(outliers_influence.outlier_test(ours), ours.outlier_test())
    for tool in (outliers_influence.OLSInfluence, outliers_influence.reset_ramsey, sandwich.cov_hc0, sm.stats.anova_lm):
        with pytest.warns(bctid.InferenceWarning, match=f"{tool.__name__} ignores a fit's weights") as caught:
            tool(ours)
        assert {each.filename for each in caught if each.category is bctid.InferenceWarning} == {__file__}


@pytest.mark.parametrize("name", ["cov_cluster", "cov_nw_panel"])
def test_groups_are_not_laid_over_repeated_rows(name):
    with pytest.raises(ValueError, match=f"{name} takes no freq_weights"):
        TOOLS[name](bctid.ols("y ~ z", D, freq_weights=np.arange(len(D)) % 3 + 1).fit())


@pytest.mark.parametrize("model", ["glm", "poisson"])
def test_influence_under_a_quasi_likelihood(model):
    family = {"family": sm.families.Poisson()}
    ours = getattr(bctid, model)("visits ~ z + x", D, **(family if model == "glm" else {})).fit(scale="X2")
    theirs = smf.glm("visits ~ z + x", D, **family).fit(scale="X2", tol=1e-12)
    assert_allclose(ours.get_influence().summary_frame(), theirs.get_influence().summary_frame(), rtol=1e-5)


def imputed_by(tool, formula):
    data = D[["y", "x", "z"]].reset_index(drop=True)
    data.loc[:4, "z"] = np.nan
    if tool == "MICE":
        imputer = sm.MICE(formula, bctid.OLS, sm.MICEData(data))
        return imputer.fit(1, 3).params, imputer.results_list
    as_frame = {"model_args_fn": lambda values: [pd.DataFrame(values, columns=data.columns)]}
    found = sm.MI(sm.BayesGaussMI(data), bctid.OLS, formula=formula, burn=1, nrep=3, skip=0, **as_frame)
    found = found.fit(results_cb=lambda fit: fit)
    return found.params, found.results


@pytest.mark.filterwarnings("ignore::FutureWarning")  # of statsmodels' own random numbers
@pytest.mark.parametrize("tool", ["MICE", "MI"])
def test_imputation_warns_when_it_averages_coefficients_of_different_powers(tool):
    params, fits = imputed_by(tool, "y ~ x + z")
    assert_allclose(params, bctid.pool(fits).params)
    with pytest.warns(bctid.InferenceWarning, match="averages are not valid.*bctid.pool") as caught:
        params, fits = imputed_by(tool, "y ~ bt(x) + z")
    assert {each.filename for each in caught if each.category is bctid.InferenceWarning} == {__file__}
    assert np.isnan(bctid.pool(fits).params["bt(x)"])


def test_numbers_that_could_mislead_come_with_a_warning():
    with pytest.warns(bctid.InferenceWarning, match="cov_hc3 takes lambda as known"):
        sandwich.cov_hc3(bctid.ols("bc(y) ~ bt(x)", D).fit())
    with pytest.warns(bctid.InferenceWarning, match="limits for the transformed response"):
        wls_prediction_std(bctid.ols("bc(y) ~ x", D).fit())
    with pytest.warns(bctid.InferenceWarning, match="made for least squares"):
        outliers_influence.reset_ramsey(bctid.poisson("visits ~ z", D).fit(), 2)
    with pytest.warns(bctid.InferenceWarning, match="takes prob_weights for precisions"):
        sm.stats.anova_lm(bctid.ols("y ~ x", D, prob_weights="w").fit(), typ=2)
    with pytest.warns(bctid.InferenceWarning, match="a line in the transformed variables"):
        pyplot.close(plots.abline_plot(model_results=bctid.ols("bc(y) ~ x", D).fit()))
    with pytest.warns(bctid.ConvergenceWarning):
        stopped = bctid.ols("bc(y) ~ bt(x)", D).fit(maxiter=1)
    with pytest.warns(bctid.InferenceWarning, match="did not converge"):
        outliers_influence.reset_ramsey(stopped, 2)
    with pytest.warns(bctid.InferenceWarning, match="differ so much in size"):
        sandwich.cov_white_simple(bctid.ols("y ~ bt(x)", D.assign(x=D.x * 1e40)).fit())


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("cens(limited, left=low) ~ x", {}),
        ("y ~ s(x, k=5)", {}),
        ("y ~ x", {"absorb": "site"}),
        ("y ~ x", {"sigma": "~ z"}),
    ],
)
def test_models_that_statsmodels_lacks_are_refused(formula, options):
    fit = bctid.ols(formula, D, **options).fit()
    for name in ("reset_ramsey", "OLSInfluence", "cov_hc0", "breaks_hansen", "linear_reset", "plot_ccpr"):
        with pytest.raises(ValueError, match=f"statsmodels' {name} needs a fit of its own"):
            TOOLS[name](fit)
    pyplot.close("all")


@pytest.mark.parametrize("function", [bctid.survreg, bctid.phreg])
def test_a_sandwich_of_a_model_that_statsmodels_lacks_comes_from_its_scores(function):
    model = function("time ~ x + z", D, status="event")
    assert_allclose(sandwich.cov_white_simple(model.fit(), False), model.fit(cov_type="HC0").cov_params(), rtol=1e-6)


def test_the_fit_itself_is_unchanged_and_tables_show_its_own_parameters():
    fit = bctid.ols("bc(y) ~ bt(x) + z", D).fit()
    outliers_influence.reset_ramsey(fit)
    assert_allclose(pickle.loads(pickle.dumps(fit)).model.endog, D.y)
    assert f"{fit.powers.iloc[0]:.4f}" in summary_col([fit, smf.ols("y ~ z", D).fit()]).as_text()
    with pytest.raises(ValueError, match="reset_ramsey needs the data"):
        outliers_influence.reset_ramsey(reloaded(fit, remove_data=True))


def test_every_function_of_a_fit_in_these_modules_is_tried():
    firsts = {"res", "results", "olsresults", "model_results"}
    found = {
        name
        for module in (diagnostic, outliers_influence, sandwich, plots)
        for name, function in inspect.getmembers(module, inspect.isfunction)
        if not name.startswith("_") and next(iter(inspect.signature(function).parameters), "") in firsts
    }
    assert found - set(TOOLS) <= {"cov_hac_simple", "cov_crosssection_0", "maybe_unwrap_results"}

"""Every public member of statsmodels' models and results agrees with ours, or docs/statsmodels.md says why not.

`python -m tests._face.test_statsmodels_members` prints the counts.
"""

import copy
import io
import re
import warnings
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import bctid
from bctid._face.left_out import MEMBERS
from tests.cases.core import sample

plt = pytest.importorskip("matplotlib.pyplot")
PAGE = Path(__file__).parents[2] / "docs" / "statsmodels.md"
D, RNG = sample(120), np.random.default_rng(1)
D["id"], D["spread"] = np.arange(120) // 6, RNG.poisson(np.exp(1 + 0.4 * D.z) * RNG.gamma(2, 0.5, 120))
D["nested"] = D.y + 3 * RNG.normal(size=20)[D.id]
NEWTON = {"method": "newton", "disp": False}
# Each model's left side, its arguments, and what makes statsmodels' own solver converge closely.
MODELS = {
    "ols": ("y ~", {}, {}),
    "wls": ("y ~", {"weights": D.w}, {}),
    "glm": ("count ~", {"family": sm.families.Poisson(), "exposure": D.time, "offset": D.w / 5}, NEWTON),
    "logit": ("binary ~", {"offset": D.w / 5}, NEWTON),
    "probit": ("binary ~", {}, NEWTON),
    "poisson": ("count ~", {"exposure": D.time, "offset": D.w / 5}, NEWTON),
    "negativebinomial": ("spread ~", {}, NEWTON),
    "phreg": ("positive ~", {"status": D.binary.to_numpy()}, {}),
    "conditional_logit": ("binary ~ 0 +", {"groups": D.id}, NEWTON),
    "mixedlm": ("nested ~", {"groups": D.id}, {"method": "bfgs", "gtol": 1e-9}),
}


def side(library, name):
    """One library's fit, with what the calls below need."""
    left, arguments, options = MODELS[name]
    options = {key: value for key, value in options.items() if key != "gtol" or library is smf}
    right = "x + z" if name == "conditional_logit" else "x + z + g"

    def fit(terms=right):
        return getattr(library, name)(f"{left} {terms}", D, **copy.deepcopy(arguments)).fit(**options)

    results = fit()
    return SimpleNamespace(name=name, fit=fit, results=results, params=np.asarray(results.params), library=library)


def contrast(fit):
    size = len(fit.results.fe_params if fit.name == "mixedlm" else fit.params)
    return np.eye(len(fit.params))[:2] if fit.library is bctid else np.eye(size)[:2]


def outcome(test):
    return np.ravel(test.statistic), np.ravel(test.pvalue)


def reopened(results):
    file = io.BytesIO()
    results.save(file)
    return type(results).load(io.BytesIO(file.getvalue()))


def emptied(results):
    results.remove_data()
    return results


def drawn(figure):
    points = [np.asarray(line.get_xydata()) for line in figure.axes[0].lines]
    plt.close(figure)
    return points


def names_all(summary):
    return [bool(re.search(rf"(?m)^{name} ", str(summary))) for name in "xz"]


def plain(fit):
    """With statsmodels' default solver, whose working values the model keeps, and no offset, which some refuse."""
    left, arguments, options = MODELS[fit.name]
    if fit.name == "glm":
        return fit.library.glm(f"{left} x + z", D, family=arguments["family"]).fit(tol=1e-13)
    return getattr(fit.library, fit.name)(f"{left} x + z", D).fit(**options)


def shifts(fit):
    return {
        key: value.to_numpy() for key, value in MODELS[fit.name][1].items() if key in ("offset", "exposure", "weights")
    }


def moments(law):
    return law.mean(), law.var()


def constraint(fit):
    return np.eye(len(fit.params))[:2]


# How each method is called. A member that is not a number is reduced to the numbers or the facts that it gives.
RESULTS = {
    "compare_f_test": lambda m, fit: m(fit.fit("x")),
    "compare_lm_test": lambda m, fit: m(fit.fit("x")._results),
    "compare_lr_test": lambda m, fit: m(fit.fit("x")),
    "conf_int_el": lambda m, fit: fit.library.ols("y ~ z", D[:30]).fit().conf_int_el(1),  # it is slow
    "el_test": lambda m, fit: m(np.array([0.5]), np.array([1])),
    "cov_kwds": lambda m, fit: m["description"],
    "mle_retvals": lambda m, fit: m["converged"],
    "mle_settings": lambda m, fit: m["optimizer"],
    "family": lambda m, fit: (type(m).__name__, type(m.link).__name__),
    "model": lambda m, fit: m.endog,
    "params_object": lambda m, fit: (m.fe_params, m.cov_re, m.vcomp),
    "t_test": lambda m, fit: outcome(m(contrast(fit))),
    "f_test": lambda m, fit: outcome(m(constraint(fit))),
    "wald_test": lambda m, fit: outcome(m(constraint(fit), scalar=True)),
    "wald_test_terms": lambda m, fit: m(scalar=True).table.loc[["x", "z"]].astype(float),
    "t_test_pairwise": lambda m, fit: m("g").result_frame.astype(float),
    "score_test": lambda m, fit: tuple(m(exog_extra=D[["v"]].to_numpy()))[:2],
    "get_diagnostic": lambda m, fit: m().probs_predicted,
    "get_distribution": lambda m, fit: moments(m()),
    "get_influence": lambda m, fit: m().cooks_distance[0],
    "get_margeff": lambda m, fit: plain(fit).get_margeff().summary_frame(),
    "get_prediction": lambda m, fit: m(D, **shifts(fit)).summary_frame(),
    "get_robustcov_results": lambda m, fit: m("cluster", groups=D.id).conf_int(),
    "get_nlfun": lambda m, fit: m(np.exp).predicted(),
    "info_criteria": lambda m, fit: [m(name, dk_params=1) for name in ("aic", "bic")],
    "llf_scaled": lambda m, fit: m(2.0),
    "set_null_options": lambda m, fit: (fresh := fit.fit(), fresh.set_null_options(llnull=-500.0), fresh.llr)[2],
    "baseline_cumulative_hazard_function": lambda m, fit: m[0](D.positive.to_numpy()),
    "plot_added_variable": lambda m, fit: drawn(m("x")),
    "plot_ceres_residuals": lambda m, fit: drawn(m("x")),
    "plot_partial_residuals": lambda m, fit: drawn(m("x")),
    "profile_re": lambda m, fit: m(0, "re", 1, 1.0, 1, 1.0),
    "bootstrap": lambda m, fit: m(2)[0],
    "summary": lambda m, fit: names_all(m()),
    "summary2": lambda m, fit: names_all(m()),
    "save": lambda m, fit: np.asarray(reopened(fit.results).params)[:2],
    "load": lambda m, fit: np.asarray(reopened(fit.results).params)[:2],
    "remove_data": lambda m, fit: np.asarray(emptied(fit.fit()).params)[:2],
    "initialize": lambda m, fit: (fresh := fit.fit(), fresh.initialize(fresh.model, 2 * fit.params), fresh.params)[2],
}
AT_PARAMS = "loglike loglikeobs score score_obs hessian information predict hessian_factor"
MODEL = {
    **dict.fromkeys(AT_PARAMS.split(), lambda m, fit: m(1.01 * fit.params)),
    "data": lambda m, fit: (m.ynames, m.xnames[:2]),
    "family": RESULTS["family"],
    "link": lambda m, fit: type(m).__name__,
    "fit": lambda m, fit: fit.params[:2],
    "from_formula": lambda m, fit: m(f"{MODELS[fit.name][0]} x", D, **MODELS[fit.name][1]).exog,
    "get_distribution": lambda m, fit: moments(m(fit.params, *[1.0] * (fit.name in ("ols", "wls", "glm")))),
    "mu": lambda m, fit: plain(fit).model.mu,
    "weights": lambda m, fit: plain(fit).model.weights if fit.name == "glm" else m,
    "whiten": lambda m, fit: m(D.x.to_numpy()),
}


def same(ours, theirs):
    if isinstance(theirs, Mapping):
        return (
            isinstance(ours, Mapping) and ours.keys() == theirs.keys() and all(same(ours[k], theirs[k]) for k in ours)
        )
    if isinstance(theirs, list | tuple):
        return np.iterable(ours) and len(ours) == len(theirs) and all(map(same, ours, theirs))
    if theirs is None or isinstance(theirs, str):
        return isinstance(ours, type(theirs)) and ours == theirs
    try:
        ours, theirs = (np.squeeze(np.asarray(each, dtype=float)) for each in (ours, theirs))
    except (TypeError, ValueError):
        return False
    if theirs.ndim and ours.shape != theirs.shape:
        return False
    # statsmodels finds some Hessians by differences. Near 0, a number is judged by those beside it.
    close = np.isclose(ours, theirs, 2e-5, 1e-7 * np.nanmax(np.abs(theirs), initial=0))
    return bool((close | np.isnan(theirs)).all())  # it has no number for a row far out in a tail


def used(fit, kind, name):
    member = getattr(fit.results if kind == "results" else fit.results.model, name)
    if (call := (RESULTS if kind == "results" else MODEL).get(name)) is not None:
        return call(member, fit)
    return member() if callable(member) else member


@cache
def walk(model):
    """By "results" and "model": each member's verdict."""
    verdicts = {"results": {}, "model": {}}
    ours = side(bctid, model)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = side(smf, model)
        for kind, own, other in (
            ("model", ours.results.model, theirs.results.model),
            ("results", ours.results, theirs.results),
        ):
            for name in (name for name in dir(other) if not name.startswith("_")):
                verdicts[kind][name] = verdict(ours, theirs, kind, name) if name in dir(own) else "left out"
    return verdicts


def verdict(ours, theirs, kind, name):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            expected = used(theirs, kind, name)
    except Exception:
        return "fails in statsmodels"
    if isinstance(expected, float) and np.isnan(expected):
        return "fails in statsmodels"
    try:
        return "agrees" if same(used(ours, kind, name), expected) else "differs"
    except (NotImplementedError, TypeError):
        return "differs"


def listed(kind):
    """The (model, member) pairs in the page's table of those that differ."""
    table = PAGE.read_text().split(f"| Members of the {kind} |")[1].split("\n\n")[0]
    pairs = set()
    for row in table.splitlines()[2:]:
        members, models, reason = (cell.strip() for cell in row.strip("|").split("|"))
        assert reason.endswith(".")
        models = MODELS if models == "all" else re.findall(r"`(\w+)`", models)
        pairs.update((model, member) for model in models for member in re.findall(r"`(\w+)`", members))
    return pairs


def counts(kind):
    """How many members agree, of those that statsmodels itself can give."""
    found = [each for model in MODELS for each in walk(model)[kind].values()]
    return found.count("agrees"), len(found) - found.count("fails in statsmodels")


@pytest.mark.parametrize("kind", ["results", "model"])
@pytest.mark.parametrize("model", MODELS)
def test_each_member_agrees_or_is_listed(model, kind):
    unlike = {(model, name) for name, found in walk(model)[kind].items() if found in ("differs", "left out")}
    assert unlike - listed(kind) == set()


@pytest.mark.parametrize("kind", ["results", "model"])
def test_no_listed_member_agrees(kind):
    agreeing = {(model, name) for model, name in listed(kind) if walk(model)[kind].get(name) == "agrees"}
    assert agreeing <= {("glm", "bic")}  # it differs only on older versions


@pytest.mark.parametrize("model", MODELS)
def test_a_member_that_is_left_out_says_what_to_use(model):
    results = side(bctid, model).results
    for kind, own in (("results", results), ("model", results.model)):
        for name in (name for name, found in walk(model)[kind].items() if found == "left out"):
            with pytest.raises(AttributeError, match=re.escape(MEMBERS[name])):
                getattr(own, name)
            if "aux_results.model" in MEMBERS[name]:
                assert hasattr(results.aux_results.model, name), name
            if "it is on the results" in MEMBERS[name]:
                assert hasattr(results, name), name


def test_nearly_all_of_the_results_agree():
    agreeing, total = counts("results")
    assert total > 450 and agreeing >= 0.95 * total


def test_given_parameters_predict_but_have_no_errors():
    results = bctid.ols("y ~ bt(x, center=False) + z", D).fit()
    results.initialize(results.model, [1.0, 2.0, 0.5, -1.0])
    expected = 1 + 2 * np.sqrt(D.x) - D.z
    np.testing.assert_allclose(results.predict(D), expected)
    np.testing.assert_allclose(results.ssr, ((D.y - expected) ** 2).sum())
    assert not results.converged and results.bse.isna().all() and "set by initialize()" in str(results.summary())
    with pytest.warns(bctid.ConvergenceWarning) as caught:
        results.nonlinearity()
    assert "not reliable" in str(caught[0].message)


if __name__ == "__main__":
    for kind in ("results", "model"):
        print(f"statsmodels {sm.__version__}, {kind}:", "{} of {} agree".format(*counts(kind)))

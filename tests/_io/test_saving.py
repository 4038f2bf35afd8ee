"""A model that is saved and loaded, pickled, or stripped of its rows is the same model."""

import io
import json
import os
import pickle
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.genmod import families
from statsmodels.miscmodels.ordinal_model import OrderedModel

import bctid
from tests.saved.models import CLUSTERS, MODELS, NEW, fit, fitted, numbers, rows
from tests.support import reloaded, saved

ROOT = Path(__file__).parents[2]
each_model = pytest.mark.parametrize("name", MODELS)


def assert_same(found, expected):
    for key in found:
        np.testing.assert_allclose(found[key], expected[key], rtol=1e-9, atol=1e-13, err_msg=key)


@each_model
@pytest.mark.parametrize("remove_data", [False, True])
def test_a_reloaded_model_gives_the_same_summary_and_predictions(name, remove_data):
    results = fitted(name)
    again = reloaded(reloaded(results, remove_data=remove_data))
    assert (type(again), type(again._results), type(again.model)) == (
        type(results),
        type(results._results),
        type(results.model),
    )
    assert again.summary(alpha=0.1).as_text() == results.summary(alpha=0.1).as_text()
    assert_same(numbers(again, not remove_data), numbers(results, True))
    pd.testing.assert_frame_equal(again.cov_params(joint=True), results.cov_params(joint=True), check_exact=True)


@pytest.mark.parametrize("name", ["ols", "censored", "poisson", "phreg", "conditional_logit", "lms"])
def test_a_reloaded_model_does_all_that_needs_the_rows(name):
    results, again = fitted(name), reloaded(fitted(name))
    for use in (
        lambda r: r.model.fit(**MODELS[name][3]).bse,
        lambda r: r.profile("bt(x).power", [0.0, 1.0]),
        lambda r: r.nonlinearity(refit=False),
        lambda r: r.bootstrap(3, rng=1, progress=False).params,
        lambda r: r.effect("x", at=[2, 6], ref=1),
        lambda r: r.get_margeff().summary_frame(),
        lambda r: r.transformed(),
        lambda r: r.fittedvalues,
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bctid.InferenceWarning)  # so few replicates
            pd.testing.assert_frame_equal(pd.DataFrame(use(again)), pd.DataFrame(use(results)), rtol=1e-8)


def test_per_row_arguments_still_align_with_the_callers_rows():
    data = rows().reset_index(drop=True)
    results = bctid.ols("y ~ bt(x) + z", data, subset=data.x > 1).fit(**CLUSTERS)
    model = reloaded(results).model
    for groups in ("firm", data.firm.to_numpy(), data.firm[::-1]):
        np.testing.assert_allclose(model.fit(cov_type="cluster", cov_kwds={"groups": groups}).bse, results.bse)


def test_columns_that_the_model_does_not_use_are_not_saved():
    results = bctid.ols("y ~ bt(x)", rows().assign(patient="Ada Lovelace")).fit()
    assert b"Lovelace" not in zipfile.ZipFile(io.BytesIO(saved(results))).read("model.json")
    assert b"Lovelace" not in pickle.dumps(results)


def outcomes(results):
    """What each public attribute, and each method that needs no argument, gives or raises."""
    for prefix, owner in (("", results._results), ("model.", results.model)):
        for name in dir(owner):
            if not name.startswith(("_", "plot")) and name not in ("remove_data", "initialize"):
                try:
                    value = getattr(owner, name)
                    yield prefix + name, value() if callable(value) else value
                except Exception as error:
                    yield prefix + name, error


@each_model
def test_without_the_rows_everything_works_or_says_why_not(name):
    bare = reloaded(fitted(name), remove_data=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        failed = {key: value for key, value in outcomes(bare) if isinstance(value, Exception)}
    unclear = {key: error for key, error in failed.items() if "NoneType" in str(error) or "Removed" in str(error)}
    assert not unclear
    for key in ("resid", "predict", "fittedvalues", "transformed", "model.fit", "model.endog"):
        assert isinstance(failed[key], ValueError) and "were removed" in str(failed[key])
    for use in (
        lambda: bare.bootstrap(5),
        lambda: bare.model.loglike(bare.params),
        *[lambda: bare.conf_int(method="profile"), lambda: bare.nonlinearity(refit=False)] * len(bare.powers),
    ):
        with warnings.catch_warnings(), pytest.raises(ValueError, match="were removed"):
            warnings.simplefilter("ignore", bctid.InferenceWarning)
            use()


@pytest.mark.parametrize("name", ["ols", "box_cox", "poisson", "negativebinomial", "conditional_logit", "survreg"])
def test_without_the_rows_neither_the_file_nor_a_pickle_holds_any(name):
    results = fit(name, rows(3000))
    assert results.aux_results is not None if name != "survreg" else results.resid is not None
    archive = zipfile.ZipFile(io.BytesIO(saved(results, remove_data=True)))
    arrays = [np.load(archive.open(member)) for member in archive.namelist() if member.endswith(".npy")]
    assert max(max(array.shape) for array in arrays) <= (600 if name == "box_cox" else 20)
    assert len(archive.read("model.json")) < 12_000
    results.remove_data()
    assert len(pickle.dumps(results)) < 24_000  # one column of floats


def test_saving_leaves_the_results_as_they_were():
    results = fit("box_cox")
    before = pickle.dumps(results)
    saved(results, remove_data=True)
    assert vars(pickle.loads(before)._results).keys() == vars(results._results).keys()
    assert results._fit.has_data and results.model._latest is results._fit
    assert len(results.resid) == 119


@pytest.mark.parametrize("name", ["box_cox", "logit", "phreg"])
def test_remove_data_works_in_place_and_spares_the_models_other_fits(name):
    results = fit(name)
    other = results.model.fit(cov_type="HC0")
    assert results.remove_data() is None and results.remove_data() is None
    for bare in (results, reloaded(results), pickle.loads(pickle.dumps(results))):
        assert bare.summary().as_text() == fitted(name).summary().as_text()
        assert_same(numbers(bare, False), numbers(fitted(name), False))
        with pytest.raises(ValueError, match="were removed"):
            bare.predict()
    assert len(other.resid) == 119


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_fit_that_failed_is_saved_as_one(remove_data):
    data = rows().assign(case=lambda d: d.x > 5)
    with pytest.warns(bctid.ConvergenceWarning):
        results = bctid.logit("case ~ bt(x)", data).fit()
    again = reloaded(results, remove_data=remove_data)
    assert not again.converged and again.summary().as_text() == results.summary().as_text()


LINKS = families.links


@pytest.mark.parametrize(
    "response, family",
    [
        ("y", families.Gaussian(LINKS.Power(0.4), check_link=False)),
        ("y", families.Gaussian(LINKS.Sqrt(), check_link=False)),
        ("y", families.InverseGaussian(LINKS.Log())),
        ("visits", families.Tweedie(var_power=1.4, eql=True)),
        ("visits", families.NegativeBinomial(alpha=0.3)),
        ("case", families.Binomial(LINKS.Cauchy())),
        ("case", families.Binomial(LINKS.LogLog())),
    ],
)
def test_families_and_links_keep_their_settings(response, family):
    results = bctid.glm(f"{response} ~ bt(x) + z", rows(), family=family).fit()
    again = reloaded(results)
    assert again.model.fit().llf == pytest.approx(results.llf, rel=1e-12)
    pd.testing.assert_series_equal(again.predict(NEW), results.predict(NEW))


def test_what_is_not_built_in_is_refused_and_pickle_is_named(tmp_path):
    class Log(LINKS.Log):
        pass

    class Poisson(families.Poisson):
        pass

    class Mine(bctid.OLS):
        pass

    data, changed = rows(), families.Poisson()
    changed.variance = families.varfuncs.Power(1.5)
    for model in (
        bctid.glm("visits ~ x", data, family=families.Poisson(Log())),
        bctid.glm("visits ~ x", data, family=Poisson()),
        bctid.glm("visits ~ x", data, family=changed),
        bctid.glm("case ~ x", data, family=families.Binomial(LINKS.CDFLink(stats.logistic))),
        bctid.glm("case ~ x", data, family=families.Binomial(LINKS.CDFLink(stats.t(5)))),
        bctid.wrap(type("OrderedModel", (OrderedModel,), {}), "I(wins // 3) ~ x", data),
        bctid.wrap(OrderedModel, "I(wins // 3) ~ x", data, distr=stats.gumbel_r),
        Mine("y ~ x", data),
    ):
        with pytest.raises(ValueError, match=r"cannot be saved.*Use pickle"):
            model.fit().save(tmp_path / "model")
    assert not list(tmp_path.iterdir())


READER = """
import json, pickle, sys, warnings
warnings.simplefilter("error")
import bctid
new, report = json.loads(sys.argv[1]), {}
for path in sys.argv[2:]:
    results = pickle.load(file := open(path, "rb")) if path.endswith("pickle") else bctid.load(file := open(path, "rb"))
    file.close()
    report[path] = results.summary().as_text(), results.predict(new).to_numpy().ravel().tolist()
print(json.dumps(report))
"""
WRITER = """
import json, pickle, sys
import numpy as np, bctid
from tests.saved.models import NEW, rows
from nearby import damp

RATE = 0.3
def steps(n):
    return 1 if n == 0 else 2 * steps(n - 1)
def bend(v, by=2.0, *, plus=1.0):
    return np.exp(RATE * v) / by + plus * steps(2)
def scaled(k):
    return lambda v: k * v**2
square = scaled(0.1)
results = bctid.ols("y ~ bt(x) + bend(z) + square(w) + damp(shift)", rows()).fit()
with open(sys.argv[1], "wb") as file:
    pickle.dump(results, file)
print(json.dumps([results.summary().as_text(), results.predict(NEW).tolist()]))
"""


def run(script, folder, *arguments):
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, "-c", script, *arguments], cwd=folder, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return json.loads(done.stdout)


def test_a_new_process_needs_none_of_the_callers_data_variables_or_folder(tmp_path):
    home, elsewhere, expected = tmp_path / "home", tmp_path / "elsewhere", {}
    home.mkdir(), elsewhere.mkdir()
    (home / "nearby.py").write_text("import numpy\ndef damp(v):\n    return numpy.tanh(v)\n")
    expected[str(tmp_path / "functions.pickle")] = run(WRITER, home, str(tmp_path / "functions.pickle"))
    for name in MODELS:
        results = fitted(name)
        report = results.summary().as_text(), results.predict(NEW).to_numpy().ravel()
        for power in results.powers.index[:1]:
            results.profile(power, [0.5])
        files = {"pickle": pickle.dumps(results), "bctid": saved(results, remove_data=len(expected) % 4 == 1)}
        for suffix, content in files.items():
            (path := tmp_path / f"{name}.{suffix}").write_bytes(content)
            expected[str(path)] = report
    found = run(READER, elsewhere, json.dumps(NEW), *expected)
    for path, (summary, predictions) in expected.items():
        assert found[path][0] == summary, path
        np.testing.assert_allclose(found[path][1], predictions, rtol=1e-12, err_msg=path)

"""Survey designs, against R's survey package. tests/reference/designs.R made its numbers."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bctid
from tests.support import REFERENCE_FOLDER, reloaded, table

R = json.loads((REFERENCE_FOLDER / "designs.json").read_text())
D = table("survey")
DESIGN = {"strata": "stratum", "psu": "psu"}
MODELS = {"ols": ("y", {}), "logit": ("ill", {}), "probit": ("ill", {}), "phreg": ("time", {"status": "died"})}


def survey(formula="y ~ x + z", data=D, subset=None, **design):
    model = bctid.ols(formula, data, prob_weights="w", subset=subset)
    return model.fit(cov_type="survey", cov_kwds={**DESIGN, **design})


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("design", ["plain", "finite", "domain"])
def test_svyglm_and_svycoxph(design, model):
    response, options = MODELS[model]
    subset, fpc = "old" if design == "domain" else None, None if design == "plain" else "size"
    unfitted = getattr(bctid, model)(f"{response} ~ x + z", D, prob_weights="w", subset=subset, **options)
    fit = unfitted.fit(cov_type="survey", cov_kwds={**DESIGN, "fpc": fpc})
    assert_allclose(fit.params, R[design][model]["params"], rtol=1e-6)
    assert_allclose(fit.bse, R[design][model]["bse"], rtol=1e-6)
    assert_allclose(fit.conf_int()[1], fit.params + stats.t.ppf(0.975, 21 - 6) * fit.bse)


def test_a_domain_is_the_same_however_its_other_rows_are_left_out():
    domain = survey(subset="old")
    assert_allclose(survey(data=D.assign(y=D.y.where(D.old))).bse, domain.bse)
    assert_allclose(survey(data=D.assign(w=D.w * D.old)).bse, domain.bse)
    assert not np.allclose(survey(data=D[D.old]).bse, domain.bse, rtol=1e-3)
    assert survey(subset=D.stratum > 2).df_resid_inference == 16 - 4


def test_labels_and_order_do_not_matter():
    d = D.sample(frac=1, random_state=0).assign(
        psu=lambda d: d.stratum * 100 + d.psu, stratum="s" + D.stratum.astype(str)
    )
    assert_allclose(survey("bc(y + 3) ~ bt(x) + z", d).bse, survey("bc(y + 3) ~ bt(x) + z").bse, rtol=1e-5)


def test_one_stratum_gives_cluster_errors():
    d = D.assign(psu=D.stratum * 100 + D.psu)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "psu", "use_correction": False}}
    clustered = bctid.ols("y ~ bt(x) + z", d, prob_weights="w").fit(**options)
    assert_allclose(survey("y ~ bt(x) + z", d, strata=None).bse, clustered.bse * np.sqrt(21 / 20))


def test_reports_and_saving():
    fit = survey("y ~ bt(x) + z", fpc="size")
    assert fit.anova().pvalue["z"] == pytest.approx(fit.pvalues["z"])
    assert fit.effect_table().pvalue.max() < 0.01
    for copy in (reloaded(fit), reloaded(fit, remove_data=True)):
        assert str(copy.summary()) == str(fit.summary())
    for call in (fit.bootstrap, lambda: fit.aux_results):
        with pytest.raises(ValueError, match="survey"):
            call()


def test_a_certain_psu_adds_no_variance():
    d = D.assign(psu=D.psu.mask(D.stratum == 1, 1), size=D["size"].mask(D.stratum == 1, 1))
    assert_allclose(survey(data=d, fpc="size").bse, survey(data=D.assign(size=d["size"].replace(1, 2)), fpc="size").bse)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": D[(D.stratum != 2) | (D.psu == 1)]}, "only one PSU in the stratum 2.*Merge.*subset="),
        ({"fpc": D["size"] / 10}, "fpc is 1 in the stratum 1, below its 2 sampled PSUs"),
        ({"fpc": "w"}, "give each stratum one value"),
        ({"data": D.assign(psu=D.psu.where(D.index != 7))}, "psu is missing in row 7"),
        ({"cluster": "psu"}, "takes strata, psu, fpc"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        survey(**changes)


def test_forgotten_weights_warn():
    with pytest.warns(bctid.InferenceWarning, match="no prob_weights"):
        bctid.ols("y ~ x", D).fit(cov_type="survey", cov_kwds=DESIGN)

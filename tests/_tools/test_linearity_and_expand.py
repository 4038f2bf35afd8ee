"""expand, linearity and the data sets."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import bctid
from tests.cases import powers
from tests.cases.core import sample
from tests.support import table

D = sample().assign(five=lambda d: d.cluster % 5)


@pytest.mark.parametrize(
    ("options", "right"),
    [
        ({}, "bt(x)*g + bt(five) + f + np.log(w)"),
        ({"df_default": 4}, "bt(x, degree=2)*g + bt(five) + f + np.log(w)"),
        ({"df_default": 1}, "x*g + five + f + np.log(w)"),
        ({"df": {"x": 6, "five": 1, "f": 2}}, "bt(x, degree=3)*g + five + bt(f) + np.log(w)"),
        ({"df": 4}, "bt(x, degree=2)*g + bt(five) + f + np.log(w)"),
    ],
)
def test_expand(options, right):
    assert bctid.expand("y ~ x*g + five + f + np.log(w)", D, **options) == f"y ~ {right}"


def test_expand_keeps_what_is_marked_and_refuses_nonsense():
    data = D.rename(columns={"x": "odd name"})
    assert bctid.expand(' y ~ Q("odd name") + expo(v) - 1', data) == 'y ~ bt(Q("odd name")) + expo(v) - 1'
    for options, message in (({"df": 3}, "even"), ({"df": {"k": 2}}, "'k'"), ({"df": {"f": 4}}, "distinct")):
        with pytest.raises(ValueError, match=message):
            bctid.expand("y ~ x + f", D, **options)


def test_linearity_estimates_the_powers_together():
    fitted = smf.ols("prestige ~ income + education + women + I(women**2)", table("prestige")).fit()
    found = bctid.linearity(fitted, ["income", "education"])
    # car::boxTidwell gives the powers -0.03777 and 2.1928.
    np.testing.assert_allclose(found.power, [-0.03777, 2.1928], atol=1e-4)
    np.testing.assert_allclose(found.deviance, [25.8241878, 4.89138062], rtol=1e-6)
    assert ((found.lower < found.power) & (found.power < found.upper)).all()


GAPPY = D.assign(z=D.z.mask(D.index % 11 == 0))
TWINS = {
    "logit": ("binary", {"offset": D.w}),
    "probit": ("binary", {}),
    "poisson": ("count", {"exposure": D.time}),
    "negativebinomial": ("count", {}),
    "wls": ("y", {"weights": D.w}),
    "glm": ("wins + losses", {"family": sm.families.Binomial(), "freq_weights": D.f}),
}


@pytest.mark.parametrize("name", TWINS)
def test_linearity_keeps_the_model(name):
    response, arguments = TWINS[name]
    options = {} if name in ("wls", "glm") else {"disp": 0, "maxiter": 200}
    data = GAPPY.copy()
    fitted = getattr(smf, name)(f"{response} ~ x + z + g", data, **arguments).fit(**options)
    data["x"] = 1.0  # the fitted model's own columns count, not the frame
    found = bctid.linearity(fitted, "x").loc["x"]
    direct = getattr(bctid, name)(f"{response} ~ bt(x) + z + g", GAPPY, **arguments).fit()
    assert found.power == pytest.approx(direct.powers.iloc[0])
    assert found.deviance == pytest.approx(2 * (direct.llf - fitted.llf), abs=1e-4)
    textbook = getattr(smf, name)(f"{response} ~ x + z + g + I(x * np.log(x))", GAPPY, **arguments).fit(**options)
    assert found.xlogx_statistic == pytest.approx(textbook.tvalues["I(x * np.log(x))"] ** 2, rel=2e-3)


def test_linearity_of_a_cox_model_and_through_an_interaction():
    gbsg = table("gbsg")
    cox = smf.phreg("rfstime ~ nodes + hormon", gbsg, status=gbsg.status.to_numpy()).fit()
    assert bctid.linearity(cox).loc["nodes", ["power", "deviance"]].tolist() == pytest.approx(
        [0.161268, 25.439807], rel=1e-5
    )
    found = bctid.linearity(smf.ols("y ~ x * C(g) + z", GAPPY).fit(cov_type="HC1"), ["x"])
    direct = bctid.ols("y ~ bt(x) * C(g) + z", GAPPY).fit(cov_type="HC1")
    assert found.loc["x", ["power", "se"]].tolist() == pytest.approx([direct.powers.iloc[0], direct.bse["bt(x).power"]])


def test_linearity_loses_no_row_to_a_zero():
    gbsg = table("gbsg")
    fitted = smf.logit("status ~ pgr + hormon", gbsg).fit(disp=0)
    with pytest.warns(bctid.DataWarning, match="shift"):
        found = bctid.linearity(fitted)
    assert list(found.index) == ["pgr"] and found.loc["pgr", "shift"] == 1
    direct = bctid.logit("status ~ bt(pgr, shift=1) + hormon", gbsg).fit()
    assert found.loc["pgr", "deviance"] == pytest.approx(2 * (direct.llf - fitted.llf))


def test_linearity_survives_a_power_that_runs_away():
    data = D.assign(y=D.y + 20 * (D.five == 4) - 2 * (D.five == 3), five=D.five + 1)
    with pytest.warns(bctid.ConvergenceWarning, match="five"):
        found = bctid.linearity(smf.ols("y ~ x + five", data).fit())
    assert found.power.isna().tolist() == [False, True] and found.pvalue["five"] < 1e-10


def test_linearity_refuses_what_it_cannot_keep():
    with pytest.raises(TypeError, match="not QuantReg"):
        bctid.linearity(smf.quantreg("y ~ x", D).fit())
    with pytest.raises(ValueError, match="'g' does not enter"):
        bctid.linearity(smf.ols("y ~ x + g", D).fit(), "g")


def test_datasets():
    assert bctid.datasets.load("trees").shape == (31, 3)
    with pytest.raises(ValueError, match="poisons"):
        bctid.datasets.load("nothing")


@pytest.mark.filterwarnings("ignore::bctid.ConvergenceWarning")
def test_products_of_covariates():
    found = bctid.linearity(smf.ols("u ~ x * w", D).fit())
    assert list(found.index) == ["x", "w"]
    assert bctid.expand("u ~ x * w", D) == "u ~ bt(x) * bt(w)"
    d = powers.sample()
    found, together = (
        bctid.linearity(smf.ols("crossed ~ x * z", d).fit()),
        bctid.ols("crossed ~ bt(x) * bt(z)", d).fit(),
    )
    assert found.power.tolist() == pytest.approx(together.powers.tolist())
    assert found.deviance.tolist() == pytest.approx(together.nonlinearity().deviance.tolist())
    with pytest.warns(bctid.DataWarning, match="shifted"):
        assert bctid.linearity(smf.ols("crossed ~ x * z", d.assign(x=d.x - 1)).fit())["shift"]["x"] > 0
    with pytest.raises(ValueError, match="a shift would change"), pytest.warns(bctid.DataWarning):
        bctid.linearity(smf.ols("crossed ~ x + x:z", d.assign(x=d.x - 1)).fit())


def test_linearity_refuses_a_shift_that_would_change_the_model():
    with pytest.warns(bctid.DataWarning), pytest.raises(ValueError, match="would change this model"):
        bctid.linearity(smf.ols("y ~ z:g", D).fit())

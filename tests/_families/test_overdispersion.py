"""The summary says when counts vary more than their family allows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import bctid
from tests.support import reloaded

RNG, N = np.random.default_rng(3), 300
D = pd.DataFrame({"x": RNG.lognormal(0, 0.7, N)})
D["plain"], D["rare"] = RNG.poisson(8 * np.sqrt(D.x)), RNG.poisson(0.03 * D.x**2)
D["wide"] = RNG.poisson(8 * np.sqrt(D.x) * RNG.gamma(3, 1 / 3, N))
D["even"], D["clumped"] = RNG.binomial(20, 0.4, N), RNG.binomial(20, RNG.beta(2, 3, N))


def said(results):
    return " ".join(str(results.summary()).split())


def test_the_note_gives_pearsons_ratio_and_outlives_the_data():
    theirs = smf.glm("wide ~ np.log(x)", D, family=sm.families.Poisson()).fit()
    ours = bctid.poisson("wide ~ np.log(x)", D).fit()
    text = f"The counts vary {theirs.pearson_chi2 / theirs.df_resid:.3g} times"
    assert text in said(ours) and text in said(reloaded(ours))
    ours.remove_data()
    assert text in said(ours)


@pytest.mark.parametrize("remedy", [{"scale": "X2"}, {"cov_type": "HC0"}])
def test_each_remedy_ends_it(remedy):
    assert "counts vary" not in said(bctid.poisson("wide ~ np.log(x)", D).fit(**remedy))


@pytest.mark.parametrize("name", ["plain", "rare"])
def test_poisson_counts_draw_none(name):
    assert "counts vary" not in said(bctid.poisson(f"{name} ~ np.log(x)", D).fit())


@pytest.mark.parametrize(("name", "noted"), [("even", False), ("clumped", True)])
def test_binomial_counts(name, noted):
    fit = bctid.glm(f"{name} + I(20 - {name}) ~ x", D, family=sm.families.Binomial()).fit()
    assert ("counts vary" in said(fit)) == noted

"""The degrees of freedom of a sandwich, and the limits and tests that use them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bctid

RNG = np.random.default_rng(3)
D = pd.DataFrame({"x": np.exp(RNG.normal(size=120) / 2), "z": RNG.normal(size=120), "g": np.arange(120) // 4})
D["y"], D["f"] = 6 * D.x**0.5 + D.z + RNG.normal(size=120) / 2, RNG.integers(1, 4, 120)
CLUSTER = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}


def welch(fit, groups):
    """By brute force: the fourth moment of the unit-variance influence, averaged over a circle of directions."""
    curve = D.x ** fit.powers.iloc[0]
    design = np.column_stack([np.ones(len(D)), D.z, curve, curve * np.log(D.x)])
    influence = pd.DataFrame((np.linalg.pinv(design) * fit.resid.to_numpy())[2:].T).groupby(groups).sum()
    angles = np.linspace(0, np.pi, 360, endpoint=False)
    return 1 / ((np.linalg.qr(influence)[0] @ [np.cos(angles), np.sin(angles)]) ** 4).sum(axis=0).mean()


@pytest.mark.parametrize(("options", "groups"), [(CLUSTER, D.g), ({"cov_type": "HC1"}, D.index)])
def test_effects_margins_and_the_nonlinearity_test_use_welchs_df(options, groups):
    fit = bctid.ols("y ~ bt(x) + z", D).fit(**options)
    df, effect, test = welch(fit, groups), fit.effect("x", 2, 1).iloc[0], fit.nonlinearity().iloc[0]
    assert (effect.upper - effect.estimate) / effect.se == pytest.approx(stats.t.ppf(0.975, df))
    assert test.pvalue == pytest.approx(stats.f.sf(test.statistic, 1, df))
    margins = fit.get_margeff()
    assert margins.margeff_names == ["x", "z"]
    np.testing.assert_allclose(margins.pvalues[0], 2 * stats.t.sf(np.abs(margins.tvalues[0]), df), rtol=1e-5)
    np.testing.assert_allclose(margins.pvalues[1], fit.pvalues["z"], rtol=1e-4)
    np.testing.assert_allclose(margins.conf_int()[1], fit.conf_int().loc["z"], rtol=1e-6)
    np.testing.assert_allclose((fit.conf_int()[1] - fit.params) / fit.bse, stats.norm.ppf(0.975))


@pytest.mark.parametrize(("formula", "use_t"), [("y ~ x + z", None), ("y ~ bt(x) + z", False)])
def test_normal_limits_stay_without_a_power_or_on_request(formula, use_t):
    effect = bctid.ols(formula, D).fit(**CLUSTER, use_t=use_t).effect("x", 2, 1).iloc[0]
    assert (effect.upper - effect.estimate) / effect.se == pytest.approx(stats.norm.ppf(0.975))


@pytest.mark.parametrize("options", [CLUSTER, {"cov_type": "HC1"}, {"cov_type": "HC3"}])
def test_frequency_weights_equal_repeated_rows(options):
    weighted = bctid.ols("y ~ bt(x) + z", D, freq_weights="f").fit(**options)
    repeated = bctid.ols("y ~ bt(x) + z", D.loc[D.index.repeat(D.f)]).fit(**options)
    np.testing.assert_allclose(weighted.effect("x", 2, 1), repeated.effect("x", 2, 1), rtol=1e-6)

"""Average margins by shifts and in blocks, against the average of the rows' own predictions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import bctid
from bctid._prediction import totals


@pytest.fixture(scope="module")
def d():
    rng, n = np.random.default_rng(0), 400
    d = pd.DataFrame({"x": rng.lognormal(0, 0.6, n), "z": rng.normal(size=n), "g": rng.integers(5, size=n)})
    d["h"], d["w"] = rng.choice(list("abc"), n), rng.integers(1, 4, n)
    eta = 2 * np.log(d.x) + 0.2 * d.g + 0.3 * d.z
    d["y"], d["k"] = (8 + eta + rng.normal(0, 0.4, n)) ** 2, rng.poisson(d.w * np.exp(eta / 2))
    return d.assign(time=rng.exponential(np.exp(-eta))).set_axis(np.arange(n)[::-1] % 300)


CASES = [
    ("ols", "bc(y) ~ bt(x) + C(g, Sum) + h * z", {"freq_weights": "w"}, {"method": "eydx"}),
    ("ols", "bc(y) ~ 0 + C(g) + bt(x) + h", {"sigma": "~ h + z"}, {"which": "quantile", "q": 0.9}),
    ("ols", "y ~ bt(x):h + C(g)", {}, {}),
    ("poisson", "k ~ bt(x) + C(g) + I(g > 2):z + h", {"exposure": "w"}, {}),
    ("poisson", "k ~ bt(x) + C(w) + h", {"exposure": "w"}, {}),
    ("phreg", "time ~ bt(x) + C(g)", {}, {"which": "survival", "time": 0.5}),
    ("phreg", "time ~ bt(x) + C(g)", {}, {}),
]


@pytest.mark.parametrize(("name", "formula", "arguments", "options"), CASES)
def test_shifts_and_blocks_change_no_margin(monkeypatch, d, name, formula, arguments, options):
    fit = getattr(bctid, name)(formula, d, **arguments).fit()
    shifted = fit.get_margeff(**options)
    monkeypatch.setattr(totals.Totals, "_only_shifts", lambda *_: False)
    plain = fit.get_margeff(**options)
    monkeypatch.setattr(totals, "_BLOCK", 150)
    for other in (shifted, fit.get_margeff(**options)):
        assert_allclose(other.margeff, plain.margeff, 1e-9)
        assert_allclose(other.margeff_cov, plain.margeff_cov, 1e-5, 1e-7 * plain.margeff_cov.max())


def test_levels_agree_with_statsmodels_predictions(d):
    ours, theirs = (
        bctid.poisson("k ~ z + C(g)", d).fit().get_margeff(),
        smf.poisson("k ~ z + C(g)", d).fit(disp=0, tol=1e-12),
    )
    means = [theirs.predict(d.assign(g=level)).mean() for level in range(5)]
    assert_allclose(ours.margeff[:4], np.subtract(means[1:], means[0]), 1e-7)


def test_a_warning_is_the_same_in_blocks(monkeypatch, d):
    fit, texts = bctid.ols("bc(y) ~ bt(x) + h * z", d).fit(), []
    for size in (1000, 50):
        monkeypatch.setattr(totals, "_BLOCK", size)
        with pytest.warns(bctid.InferenceWarning) as caught:
            fit.get_margeff(new=d.assign(z=40 * d.z))
        texts.append([str(each.message) for each in caught])
    assert texts[0] == texts[1]

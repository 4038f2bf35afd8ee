"""Random effects. `tests/_families/mixed` has the forms that are fitted by REML."""

import statsmodels.api as sm

import bctid
from tests import support


def _sample():
    return support.grouped_sample(15, 8).assign(g=lambda d: d.room.map({0: "a", 1: "b"}))


CASES = {
    "mixed-censored": lambda: bctid.mixedlm("bc(cens(y, left=y < 0)) ~ bt(x) + z", _sample(), "id", "~ z"),
    "mixed-poisson": lambda: bctid.mixedglm("count ~ bt(x) + z", _sample(), "id", sm.families.Poisson()),
}

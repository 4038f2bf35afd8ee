"""patsy's description of which columns belong to which term, for statsmodels' `anova_lm`."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Collection, Mapping, Sequence
from itertools import groupby

import patsy


def design_info(names: list[str], terms: Sequence[str], factors: Mapping[str, Collection[str]]) -> patsy.DesignInfo:
    """From each column's name and term, and the factors of each term but the intercept. It cannot build columns."""
    info, start = patsy.DesignInfo(names), 0
    info.term_slices, info.term_name_slices = OrderedDict(), OrderedDict()
    for name, columns in groupby(terms):
        term, stop = _Term(name, factors.get(name, ())), start + len(list(columns))
        info.term_slices[term] = info.term_name_slices[name] = slice(start, stop)
        start = stop
    return info


class _Term(patsy.Term):
    def __init__(self, label: str, factors: Collection[str]) -> None:
        super().__init__([patsy.LookupFactor(factor) for factor in factors])
        self.label = label

    def name(self) -> str:
        return self.label

    def __hash__(self) -> int:
        return int(super().__hash__())

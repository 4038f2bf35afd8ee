"""Where the coefficients of each penalised curve lie."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._terms.smooth import SmoothCurve
from .._types import Array
from .layout import Parameter, TermLayout


class SmoothMap(NamedTuple):
    """A curve with a smoothness of its own: s(x), or s(x):g in one level."""

    curve: SmoothCurve
    label: str  # of the special term, prefixed
    term: str  # of the formula
    positions: Array  # of all its coefficients in theta
    bends: Array  # of the penalised ones

    @property
    def n_unpenalised(self) -> int:
        return len(self.positions) - len(self.bends)


def find_smooths(terms: Iterable[tuple[str, TermLayout]], parameters: Sequence[Parameter]) -> dict[str, SmoothMap]:
    """By the name that a curve's coefficients share."""
    found = {}
    for label, term in terms:
        if not (isinstance(term.curve, SmoothCurve) and term.is_smooth):
            continue
        curves: dict[str, list[Parameter]] = {}
        for p in (p for p in parameters if p.label == label):
            curves.setdefault(p.name.replace(term.part(p.part), term.label), []).append(p)
        for name, own in curves.items():
            bends = [p.position for p in own if p.part >= term.curve.term.n_unpenalised]
            found[name] = SmoothMap(
                term.curve, label, own[0].term, np.array([p.position for p in own]), np.array(bends)
            )
    return found

"""A model's parameters: their names, their order, and the map from the engine's. It holds no data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._engine.reporting import Reporting, ResponseMap, TermMap
from .._likelihoods.base import Extra
from .._types import Array
from .layout import Layout, Parameter, Role, TermLayout
from .sample import Specification


@dataclass(frozen=True)
class Structure:
    specification: Specification
    layouts: tuple[Layout, ...]
    extras: tuple[Extra, ...]
    response: ResponseMap | None = None
    hides_intercept: bool = False  # theta[0] is an intercept that the likelihood ignores
    prefixes: tuple[str, ...] = ("",)  # of each predictor's parameter names

    @cached_property
    def spans(self) -> list[slice]:
        """Where each predictor's parameters lie in theta."""
        edges = np.cumsum([0, *(len(listed) for listed in self._by_predictor)]).tolist()
        return [slice(start, stop) for start, stop in pairwise(edges)]

    @cached_property
    def parameters(self) -> list[Parameter]:
        """The reported parameters, in order."""
        listed = [
            Parameter(
                prefix + p.name, prefix + p.term, p.kind, span.start + p.position, p.label and prefix + p.label, p.part
            )
            for own, span, prefix in zip(self._by_predictor, self.spans, self.prefixes, strict=True)
            for p in own
        ]
        listed += [Parameter(e.name, e.name, "extra", i) for i, e in enumerate(self.extras, self.spans[-1].stop)]
        return listed[self.hides_intercept :]

    @cached_property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @cached_property
    def positions(self) -> Array:
        """Where each reported parameter lies in theta."""
        return np.array([parameter.position for parameter in self.parameters], dtype=np.intp)

    @cached_property
    def terms(self) -> dict[str, tuple[TermLayout, TermMap]]:
        """The terms whose powers are estimated, by prefixed label, in the engine's order."""
        terms = {}
        for layout, span, prefix in zip(self.layouts, self.spans, self.prefixes, strict=True):
            linear = slice(span.start, span.start + int(layout.kept.sum()))
            start = linear.stop
            for term in layout.estimated:
                middle, covariate = start + len(term.kept) * term.degree, term.covariate
                coefficients, shapes = slice(start, middle), slice(middle, middle + term.degree)
                mapped = TermMap(term.basis, covariate.scale, coefficients, shapes, linear, term.absorbed, term.centre)
                terms[prefix + term.label], start = (term, mapped), shapes.stop
        return terms

    @cached_property
    def reporting(self) -> Reporting:
        conditioning = [
            (slice(span.start, span.start + len(layout.conditioning)), layout.conditioning)
            for layout, span in zip(self.layouts, self.spans, strict=True)
            if layout.conditioning is not None
        ]
        maps = [mapped for _, mapped in self.terms.values()]
        return Reporting(self.spans[-1].stop + len(self.extras), conditioning, maps, self.extras, self.response)

    @cached_property
    def omitted(self) -> list[str]:
        return [p + name for layout, p in zip(self.layouts, self.prefixes, strict=True) for name in layout.omitted()]

    @property
    def lambda_position(self) -> int | None:
        """Where an estimated Box-Cox shape lies in theta."""
        return self.spans[-1].stop if self.response is not None and self.response.q is None else None

    def all_terms(self) -> Iterator[tuple[str, TermLayout]]:
        """Every bt() and expo() term that is in the model, with its prefixed label."""
        for layout, prefix in zip(self.layouts, self.prefixes, strict=True):
            yield from ((prefix + t.label, t) for t in layout.terms if t.kept or t.role is not Role.ESTIMATED)

    def zero(self, label: str, theta: Array) -> float:
        """The t from which a term is reported."""
        if label in self.terms:
            return self.reporting.zero(self.terms[label][1], theta)
        term = dict(self.all_terms())[label]
        return term.fixed_zero if term.role is Role.FIXED else 0.0

    def to_internal(self, params: Array) -> Array:
        reported = np.zeros(self.reporting.size)
        reported[self.positions] = params
        return self.reporting.backward(reported)

    @cached_property
    def _by_predictor(self) -> list[list[Parameter]]:
        return [layout.parameters() for layout in self.layouts]

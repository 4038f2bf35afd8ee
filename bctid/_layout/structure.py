"""A model's parameters: their names, their order, and the map from the engine's. It holds no data."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .._engine.likelihood import Extra
from .._engine.predictor import consecutive
from .._responses.mapping import ResponseMap
from .._rows.sample import Specification
from .._types import Array
from .layout import Layout, Parameter, Role, TermLayout
from .reporting import Reporting, SummandMap, TermMap
from .smooths import SmoothMap, find_smooths
from .variances import VarianceMap


@dataclass(frozen=True)
class Structure:
    specification: Specification
    layouts: tuple[Layout, ...]
    extras: tuple[Extra, ...]
    response: ResponseMap | None = None
    hides_intercept: bool = False  # theta[0] is an intercept that the likelihood ignores
    n_absorbed: int = field(default=0, kw_only=True)  # independent effects of absorbed levels, with the intercept
    variances: VarianceMap | None = None  # of random effects

    @property
    def prefixes(self) -> tuple[str, ...]:
        return self.specification.prefixes

    @cached_property
    def spans(self) -> list[slice]:
        """Where each predictor's parameters lie in theta."""
        edges = np.cumsum([0, *(len(listed) for listed in self._by_predictor)]).tolist()
        return [slice(start, stop) for start, stop in pairwise(edges)]

    @cached_property
    def parameters(self) -> list[Parameter]:
        """The reported parameters, in order."""
        listed = [
            p._replace(
                name=prefix + p.name,
                term=prefix + p.term,
                position=span.start + p.position,
                label=p.label and prefix + p.label,
                factors=tuple((prefix + label, a) for label, a in p.factors),
            )
            for own, span, prefix in zip(self._by_predictor, self.spans, self.prefixes, strict=True)
            for p in own
        ]
        listed = self._with_each_power_once(listed)
        listed += [Parameter(e.name, e.name, "extra", i) for i, e in enumerate(self.extras, self.spans[-1].stop)]
        return listed[1:] if self.hides_intercept else listed

    @cached_property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @cached_property
    def positions(self) -> Array:
        """Where each reported parameter lies in theta."""
        return np.array([parameter.position for parameter in self.parameters], dtype=np.intp)

    @cached_property
    def summands(self) -> list[SummandMap]:
        """The terms and products with powers to estimate, in the engine's order."""
        maps = []
        for layout, span, prefix in zip(self.layouts, self.spans, self.prefixes, strict=True):
            linear = slice(span.start, span.start + int(layout.kept.sum()))
            start, places = linear.stop, dict[str | None, slice]({None: linear})
            for term in layout.estimated:
                degrees = [factor.degree for factor in term.shaped]
                coefficients, shapes = consecutive([len(term.kept) * math.prod(degrees), sum(degrees)], start)
                factors = tuple(
                    TermMap(factor, coefficients, own, linear, factor.curve.term.shared_name or prefix + factor.label)
                    for factor, own in zip(term.shaped, consecutive(degrees, shapes.start), strict=True)
                )
                maps.append(
                    SummandMap(term, coefficients, shapes, factors, tuple(places[k.target] for k in term.links))
                )
                start, places[term.label] = shapes.stop, coefficients
        return maps

    @cached_property
    def terms(self) -> dict[str, TermMap]:
        """The terms whose powers are estimated, by prefixed label. One with no main effect has its first product's."""
        terms: dict[str, TermMap] = {}
        for span, prefix in zip(self.spans, self.prefixes, strict=True):
            for factor in self.reporting.factors:
                if span.start <= factor.shapes.start < span.stop:
                    terms.setdefault(prefix + factor.layout.label, factor)
        return terms

    @cached_property
    def powers(self) -> dict[str, list[str]]:
        """The labels of the terms that use each estimated power, by its shared name or else its one term's label."""
        powers: dict[str, list[str]] = {}
        for label, term in self.terms.items():
            powers.setdefault(term.power, []).append(label)
        return powers

    @cached_property
    def smooths(self) -> dict[str, SmoothMap]:
        """The penalised curves, by prefixed name."""
        return find_smooths(self.all_terms(), self.parameters)

    @cached_property
    def reporting(self) -> Reporting:
        conditioning = [
            (slice(span.start, span.start + len(layout.conditioning)), layout.conditioning)
            for layout, span in zip(self.layouts, self.spans, strict=True)
            if layout.conditioning is not None
        ]
        return Reporting(
            self.spans[-1].stop + len(self.extras),
            conditioning,
            self.summands,
            self.extras,
            self.response,
            self.variances,
        )

    @cached_property
    def omitted(self) -> list[str]:
        return [p + name for layout, p in zip(self.layouts, self.prefixes, strict=True) for name in layout.omitted()]

    @property
    def lambda_position(self) -> int | None:
        """Where the response's estimated shape lies in theta."""
        return self.spans[-1].stop if self.response is not None and self.response.q is None else None

    @cached_property
    def is_variance(self) -> Array:
        """Which of the reported parameters are variances of random effects."""
        marks = np.zeros(len(self.names), bool)
        if self.variances is not None:
            marks[self.n_in_predictors :][self.variances.own] = self.variances.is_variance
        return marks

    @property
    def k_constant(self) -> int:
        """1 if the first predictor has a constant among its reported columns or absorbed effects, and otherwise 0."""
        return int(self.n_absorbed > 0 or (self.layouts[0].constant is not None and not self.hides_intercept))

    @property
    def n_in_predictors(self) -> int:
        """The coefficients and powers, each of which costs the residuals a degree of freedom unless it is penalised."""
        return len(self.names) - len(self.extras) + self.n_absorbed

    @property
    def df_model(self) -> float:
        return float(self.n_in_predictors - self.k_constant + (self.lambda_position is not None))

    def unit(self, parameter: Parameter) -> float:
        """The factor that takes a power or lambda from the engine's scale to the reported one."""
        return self.extras[0].unit if parameter.label is None else 1 / self.terms[parameter.label].curve.unit

    def extra(self, theta: Array) -> Array:
        """The likelihood's own parameters, as the engine has them."""
        return theta[self.spans[-1].stop :]

    def all_terms(self) -> Iterator[tuple[str, TermLayout]]:
        """Every special term that is in the model, with its prefixed label."""
        for layout, prefix in zip(self.layouts, self.prefixes, strict=True):
            own = ((prefix + term.label, term) for term in layout.terms)
            yield from ((label, term) for label, term in own if label in self.terms or term.role is not Role.ESTIMATED)

    def zero(self, label: str, theta: Array) -> float:
        """The origin from which a term is reported."""
        if label in self.terms:
            return self.reporting.zero(self.terms[label], theta)
        term = dict(self.all_terms())[label]
        return term.curve.zero(None) if term.role is Role.FIXED else 0.0

    def to_internal(self, params: Any) -> Array:
        """theta, from a user's reported parameters."""
        if np.shape(params) != (len(self.names),):
            raise ValueError(
                f"The model has {len(self.names)} parameters, {self.names}, but {np.size(params)} were given."
            )
        reported = np.zeros(self.reporting.size)
        reported[self.positions] = np.asarray(params, dtype=float)
        return self.reporting.backward(reported)

    def chain(self, theta: Array) -> Array:
        """d theta / d params."""
        return self.reporting.inverse_jacobian(theta)[:, self.positions]

    def _with_each_power_once(self, listed: list[Parameter]) -> list[Parameter]:
        """A power stands after the last coefficient that it belongs to, under any shared name. An extra's is left."""
        leader = self.reporting.ties.leader
        leaders = {p.position: p for p in listed}
        last = {leader[p.position]: p for p in listed}
        once = []
        for parameter in (leaders.get(leader[p.position]) for p in listed if last[leader[p.position]] is p):
            if parameter is not None and parameter.kind == "power":
                term = self.terms[str(parameter.label)]
                if name := term.curve.term.shared_name:
                    name = name if term.layout.degree == 1 else f"{name}[{parameter.part}]"
                    parameter = parameter._replace(name=name, term=name)
            once += [] if parameter is None else [parameter]
        return once

    @cached_property
    def _by_predictor(self) -> list[list[Parameter]]:
        return [layout.parameters() for layout in self.layouts]

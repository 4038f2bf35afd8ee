"""What is to be fitted: rows, parameters and a likelihood, under the rules of one family. Nothing here changes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .._data.columns import require
from .._engine.covariance import free_directions
from .._engine.likelihood import Likelihood
from .._engine.newton import Peak, Settings
from .._engine.objective import Box, Evaluation, Objective
from .._engine.partitioned import PartitionedObjective
from .._engine.predictor import Predictor, Term
from .._engine.search import Solution, maximise
from .._layout.arrangement import arrange
from .._layout.explanations import changes
from .._layout.layout import Layout, Role
from .._layout.structure import Structure
from .._rows.partitions import PartitionedSample, with_columns
from .._rows.sample import Sample
from .._terms.term import Curve
from .._types import Array
from .._warnings import Diagnostic
from .absorbing import with_levels, without_open_levels
from .estimate import Estimate

MAX_POWERS = 60
_Rules = TypeVar("_Rules", bound="FittingRules")


@dataclass(frozen=True)
class FittingRules(ABC):
    """The half of a `Family` that fitting needs. Only `likelihood` is required. Its fields hold no rows."""

    hides_intercept: ClassVar[bool] = False  # the likelihood ignores a constant, which is held at 0 and not reported
    takes_special_response: ClassVar[bool] = False  # a transformed or a censored one
    uses_t: ClassVar[bool] = False
    takes_partitions: ClassVar[bool] = False  # the likelihood is a sum over rows, which may be in a Dask DataFrame
    corrects_clusters: ClassVar[bool] = True  # the default of the small-sample factor in cluster errors

    title: str

    # Building

    @property
    def response_columns(self) -> int:
        """At most."""
        return 1

    def settled(self: _Rules, sample: Sample) -> _Rules:
        """The family with whatever it learns, once, from the rows as they were read. Resamples keep that."""
        return self

    def select(self, sample: Sample) -> Sample:
        """Check the response and the per-row arguments, and leave out any rows that carry no information.

        A sample that `is_part` is only checked row by row.
        """
        return sample

    def response_line(self, sample: Sample) -> Array | None:
        """The values by whose mean and spread the likelihood standardises the response."""
        return None

    def offsets(self, arguments: Mapping[str, Any], index: pd.Index) -> dict[int, Array]:
        """What is added to each predictor in these rows, by the predictor's number."""
        offset, exposure = arguments.get("offset"), arguments.get("exposure")
        if exposure is not None:
            require(exposure > 0, exposure, index, "exposure must be positive", "Leave out rows with no exposure.")
            offset = np.log(exposure) if offset is None else offset + np.log(exposure)
        return {} if offset is None else {0: offset}

    @abstractmethod
    def likelihood(self, sample: Sample, has_constant: bool, earlier: Structure | None) -> Likelihood:
        """The likelihood of the sample, with `sample.weights`. `earlier` belongs to the fit that is being resampled."""

    def completed(self, structure: Structure, likelihood: Likelihood) -> Structure:
        """The structure with anything that the family reports in its own way."""
        return structure

    # Solving

    def maximise(self, problem: Problem, settings: Settings, starts: Sequence[Array]) -> Solution:
        return maximise(problem.objective, problem.box, settings, starts)

    def evaluate(self, problem: Problem, theta: Array, shapes: bool = True) -> Evaluation:
        """The objective, with the value that is reported where the engine climbs an approximation to it."""
        return problem.objective.evaluate(theta, shapes)

    def explain_failure(self, problem: Problem, peak: Peak) -> str | None:
        """Why the fit did not converge, and the remedy, where the family knows better than the general account."""
        return None

    def review(self, problem: Problem, solution: Solution, estimate: Estimate, cov_type: str) -> Iterable[Diagnostic]:
        """The family's own notes and cautions. A caution is dropped if the fit did not converge."""
        return ()

    # Conventions of the likelihood and the covariance

    @property
    def holds_scale_in_llf(self) -> bool:
        """Whether `llf` is at the Pearson dispersion, and not at the one that maximises it."""
        return False

    def uses_f_tests(self, structure: Structure) -> bool:
        """Whether the scale is estimated by moments, so that tests between fits are F tests."""
        return False

    def dispersion(self, problem: Problem, peak: Peak) -> float:
        """The dispersion in the covariance."""
        return -2 * problem.unpenalised(peak) / problem.df_resid if problem.objective.likelihood.has_scale else 1.0

    def loglike(self, problem: Problem, value: float, dispersion: float) -> float:
        """The full log-likelihood, from the engine's value."""
        return problem.height(value, dispersion) + problem.objective.likelihood.constant()

    def row_loglikes(self, problem: Problem, theta: Array, dispersion: float) -> Array:
        """Each row's share of `loglike`, for each unit of its weight."""
        objective = problem.objective
        return objective.likelihood.row_loglikes(objective.eta(theta), theta[objective.extras], dispersion)

    def uses_expected_information(self, cov_type: str) -> bool:
        """Whether this covariance takes the expected information, where it differs from the observed."""
        return False

    def sandwich_weights(self, problem: Problem) -> tuple[Array | None, Array | None]:
        """The frequency and probability weights, whose product is the likelihood's `weights`."""
        return problem.sample.frequency, problem.sample.probability


class _Data(NamedTuple):
    sample: Sample
    objective: Objective
    box: Box


class Smoothness(NamedTuple):
    weight: float  # of a curve's penalty
    edf: float  # its effective degrees of freedom under that weight


@dataclass(frozen=True, eq=False)
class Problem:
    """A model that is ready to fit. Without its data it still describes the parameters, and serves predictions."""

    family: FittingRules
    structure: Structure
    nobs: float
    data: _Data | None = None
    smoothness: Mapping[str, Smoothness] = field(default_factory=dict)  # a fit holds it, or estimates it if it is empty

    @property
    def has_data(self) -> bool:
        return self.data is not None

    @property
    def is_partitioned(self) -> bool:
        return self.data is not None and self.data.sample.is_partitioned

    @property
    def stand_in(self) -> Problem:
        """The problem on the rows that are in memory."""
        if not (self.data and isinstance(self.objective, PartitionedObjective)):
            return self
        return replace(self, data=_Data(self.sample.stand_in, self.objective.stand_in, self.box))

    def recipe(self) -> Callable[[Sample], Problem]:
        """What makes this problem on a part of its rows. It holds none of them."""
        return partial(_on_part, self.without_data(), self.box, [power.limits for power in self.objective.powers])

    def over(self, sample: PartitionedSample) -> Problem:
        """From the problem on a sample's stand-ins to the one on all of its partitions."""
        objective = sample.partitions.objective(self.objective, partial(_objective_on, self.recipe()))
        return replace(self, data=_Data(sample, objective, self.box))

    def sample_for(self, purpose: str) -> Sample:
        """The fitted rows, for something that cannot do without them."""
        return self._data_for(purpose).sample

    @property
    def sample(self) -> Sample:
        return self._data_for("This").sample

    @property
    def objective(self) -> Objective:
        return self._data_for("This").objective

    @property
    def box(self) -> Box:
        return self._data_for("This").box

    @property
    def free(self) -> Array:
        """The entries of theta that are neither held nor tied to another."""
        return self.objective.free(self.box)

    def directions(self, theta: Array) -> Array:
        """(parameters, directions) in which the estimate varies. Shapes that are tied, or have met, move as one."""
        ties = self.objective.ties
        return ties.spread(free_directions(self.objective, theta, self.box.holding(ties.follows, 0.0)))

    @property
    def shrinkage(self) -> float:
        """What the penalties take from the count of parameters: all that they can, until they are known."""
        return sum(
            len(smooth.positions) - self.smoothness[name].edf if name in self.smoothness else len(smooth.bends)
            for name, smooth in self.structure.smooths.items()
        )

    @property
    def edf(self) -> float:
        """The effective number of parameters."""
        return len(self.structure.names) + self.structure.n_absorbed - self.shrinkage

    @property
    def df_model(self) -> float:
        return self.structure.df_model - self.shrinkage

    @property
    def df_resid(self) -> float:
        return self.nobs - self.structure.n_in_predictors + self.shrinkage

    def unpenalised(self, peak: Peak) -> float:
        """The likelihood's own part of the engine's value."""
        return peak.value + self.objective.roughness(peak.theta)

    @property
    def concentrates_scale(self) -> bool:
        return self.objective.likelihood.has_scale and not self.family.holds_scale_in_llf

    def height(self, value: float, dispersion: float) -> float:
        """The engine's value as a log-likelihood, up to a constant."""
        return self.objective.height(value) if self.concentrates_scale else value / dispersion

    def likelihood_dispersion(self, value: float, dispersion: float) -> float:
        """The dispersion in the log-likelihood, given the one in the covariance."""
        return self.objective.dispersion(value) if self.concentrates_scale else dispersion

    def on_rows(self, sample: Sample) -> Problem:
        """The same model, with the same shifts, centres, knots and omitted columns, on other rows of its sample."""
        if isinstance(sample, PartitionedSample):
            return self.stand_in.on_rows(sample.stand_in).over(sample)
        sample = selected(self.family, sample)
        problem = _assemble(self.family, sample, self.structure.layouts, *_laid_out(self, sample))
        return problem.with_smoothness(self.smoothness)

    def rearranged(self, roles: Mapping[str, Role] | None = None) -> Problem:
        """The model laid out again on its own rows, without the columns that are aliased there.

        `roles` gives some special terms, by their prefixed labels, another role than the formula does.
        """
        return pose(self.family, self.sample, roles, self)

    def with_curves(self, curves: Mapping[str, Curve]) -> Problem:
        """The model with other curves for some special terms, by their prefixed labels."""
        roles = {label: term.role for label, term in self.structure.all_terms()}
        return pose(self.family, self.sample, roles, self, curves)

    def with_smoothness(self, smoothness: Mapping[str, Smoothness]) -> Problem:
        """The model whose smooths have these penalties. One that has none is left unpenalised."""
        smooths = self.structure.smooths
        if not smooths:
            return self
        own = {name: smoothness[name] for name in smooths if name in smoothness}
        if self.data is None:
            return replace(self, smoothness=own)
        penalty = np.zeros(self.objective.size)
        for name, known in own.items():
            penalty[smooths[name].bends] = known.weight
        objective = self.objective.penalised(penalty if own else None)
        return replace(self, data=self.data._replace(objective=objective), smoothness=own)

    def starting_from(self, shapes: Mapping[str, Array], hold: bool) -> Problem:
        """The model in which the terms with these labels start their search at given shapes, or are held there.

        A term may have several rows of shapes, best first.
        """
        if isinstance(self.sample, PartitionedSample):
            return self.stand_in.starting_from(shapes, hold).over(self.sample)

        def started(prefix: str, term: Term) -> Term:
            start = shapes.get(f"{prefix}{term.label}")
            return term.starting_at(() if start is None else tuple(map(tuple, np.atleast_2d(start).tolist())))

        predictors = [
            Predictor(own.linear, [term.with_factors(partial(started, prefix)) for term in own.terms], own.offset)
            for own, prefix in zip(self.objective.predictors, self.structure.prefixes, strict=True)
        ]
        box = self.box
        if hold:
            for label in self.structure.terms.keys() & shapes.keys():
                box = box.holding(self.structure.terms[label].shapes, np.atleast_2d(shapes[label])[0])
        objective = Objective(predictors, self.objective.likelihood).penalised(self.objective.penalty)
        return replace(self, data=_Data(self.sample, objective, box))

    def without_data(self) -> Problem:
        return replace(self, data=None)

    def _data_for(self, purpose: str) -> _Data:
        if self.data is None:
            raise ValueError(f"{purpose} needs the data, which were removed. Refit, or save with remove_data=False.")
        return self.data

    def __getstate__(self) -> dict[str, Any]:
        """Without the caller's other columns."""
        if self.data is None or self.is_partitioned:
            return vars(self)
        sample = replace(self.sample, table=self.sample.table.with_columns({}))
        return {**vars(self), "data": self.data._replace(sample=sample)}


def _laid_out(problem: Problem, sample: Sample) -> tuple[list[Predictor], Likelihood]:
    structure, offsets = problem.structure, problem.family.offsets(sample.arguments, sample.index)
    predictors = [
        layout.predictor(columns, offsets.get(k))
        for k, (layout, columns) in enumerate(zip(structure.layouts, sample.columns, strict=True))
    ]
    return predictors, _likelihood(problem.family, sample, structure.layouts[0].constant is not None, structure)


def _on_part(bare: Problem, box: Box, limits: Sequence[tuple[float, float]], part: Sample) -> Problem:
    part = with_columns(part, bare.structure.specification)
    objective = Objective(*_laid_out(bare, part))
    objective.likelihood.total_weight = bare.nobs  # by which a value of all the rows gives the dispersion
    objective.powers = [power._replace(limits=own) for power, own in zip(objective.powers, limits, strict=True)]
    return replace(bare, data=_Data(part, objective, box)).with_smoothness(bare.smoothness)


def _objective_on(recipe: Callable[[Sample], Problem], part: Sample) -> Objective:
    return recipe(part).objective


def selected(family: FittingRules, sample: Sample) -> Sample:
    """The rows that the family selects, less those of absorbed levels whose effects would be infinite."""
    sample = family.select(sample)
    if not sample.specification.absorbed:
        return sample
    informative = without_open_levels(sample, _likelihood(family, sample, True, None))
    return sample if informative is sample else family.select(informative)


def _likelihood(family: FittingRules, sample: Sample, has_constant: bool, earlier: Structure | None) -> Likelihood:
    """The family's, with any absorbed effects maximised out."""
    likelihood = family.likelihood(sample, has_constant, earlier)
    return with_levels(sample, likelihood) if sample.specification.absorbed else likelihood


def pose(
    family: FittingRules,
    sample: Sample,
    roles: Mapping[str, Role] | None = None,
    known: Problem | None = None,
    curves: Mapping[str, Curve] | None = None,
) -> Problem:
    """Lay out a sample that the family has selected.

    A `known` problem of the same rows lends its smoothness, and the curves that are not among `curves`.
    """
    if isinstance(sample, PartitionedSample):
        return pose(family, sample.stand_in, roles, known and known.stand_in, curves).over(sample)
    earlier = known.structure if known else None
    likelihood = known.objective.likelihood if known else None
    if likelihood is None and (family.hides_intercept or sample.specification.absorbed):
        likelihood = _likelihood(family, sample, True, earlier)
    # Which columns are aliased depends on the sets of rows within which a constant cancels.
    strata = likelihood.constant_within() if likelihood else None
    offsets, layouts, predictors = family.offsets(sample.arguments, sample.index), [], []
    for k, prefix in enumerate(sample.specification.prefixes):
        design = sample.specification.designs[k]
        own = {label: role for label in design.curves if (role := (roles or {}).get(prefix + label))}
        terms = earlier.layouts[k].terms if earlier else ()
        measured = {term.label: term.curve for term in terms}
        measured.update({label: curve for label in design.curves if (curve := (curves or {}).get(prefix + label))})
        layout, predictor = arrange(
            design,
            sample.columns[k],
            sample.index,
            sample.frequency,
            strata,
            offsets.get(k),
            own,
            measured,
            bool(sample.specification.absorbed),
        )
        layouts.append(layout)
        predictors.append(predictor)
    has_constant = layouts[0].constant is not None
    if likelihood is None or (earlier and has_constant != (earlier.layouts[0].constant is not None)):
        likelihood = family.likelihood(sample, has_constant, earlier)
    return _assemble(family, sample, layouts, predictors, likelihood).with_smoothness(known.smoothness if known else {})


def _assemble(
    family: FittingRules,
    sample: Sample,
    layouts: Sequence[Layout],
    predictors: Sequence[Predictor],
    likelihood: Likelihood,
) -> Problem:
    objective = Objective(predictors, likelihood)
    hides_intercept = family.hides_intercept or likelihood.n_effects > 0
    box = objective.box.holding(0, 0.0) if hides_intercept else objective.box
    plain = Structure(
        sample.specification, tuple(layouts), likelihood.extras, None, hides_intercept, n_absorbed=likelihood.n_effects
    )
    structure = family.completed(plain, likelihood.given_effects)
    problem = Problem(family, structure, sample.nobs, _Data(sample, objective, box))
    _require_estimable(problem)
    return problem


def _require_estimable(problem: Problem) -> None:
    structure, names = problem.structure, problem.structure.names
    others = {p.name for p in structure.parameters if p.kind != "power" and p.position != structure.lambda_position}
    if taken := others & (structure.powers.keys() - structure.terms.keys()):
        name = min(taken)
        raise ValueError(
            f"{structure.powers[name][0]}: power={name!r} would give the power the name of another parameter. "
            f"Choose another name, such as '{name}_power'."
        )
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"Two parameters would be named {repeated!r}. Rename the column, or write I({repeated}).")
    if sum(power.degree for power in problem.objective.powers) > MAX_POWERS:
        raise ValueError(f"The model has more than {MAX_POWERS} powers to search. Fix some with power=.")
    if not (names or structure.n_absorbed):
        reasons = [change.text for change in changes(structure)]
        raise ValueError(" ".join([f"{structure.specification.formula!r} leaves nothing to estimate.", *reasons]))
    if problem.nobs < problem.edf + problem.objective.likelihood.has_scale or problem.df_resid <= 0:
        shortage = (
            f"Too few rows: {problem.nobs:g} observations cannot estimate {problem.edf + len(structure.omitted):g} "
            "parameters and their errors. Use fewer terms, fix powers with power=, or add data."
        )
        if structure.n_absorbed:
            shortage += f" {structure.n_absorbed} are the effects of {' and '.join(structure.specification.absorbed)}."
        raise ValueError(" ".join([shortage, *(each.text for each in problem.sample.notes)]))

"""Whether fits are of one model, and which of their parameters then have one meaning."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._face.results import PowerResultsWrapper, fit_of
from ..._fit.fit import Fit
from ..._inference.submodels import formula_terms
from ..._inference.untestable import of_smooths, untestable
from ..._terms.power import PowerCurve
from ..._types import Array
from ..._warnings import listed
from ..groups import GroupResults


def read_fits(given: Any) -> list[Fit]:
    """The fits, all converged and all of one model."""
    if isinstance(given, GroupResults):
        given = {key: given.results.get(key, reason) for key, reason in given.table["reason"].items()}
    if not isinstance(given, Iterable) or isinstance(given, str):
        raise TypeError(f"pool needs a list of fits, one for each imputation, not a {type(given).__name__}.")
    named = dict(given) if isinstance(given, Mapping) else dict(enumerate(given))
    if failures := {name: reason for name, each in named.items() if (reason := _failure(name, each))}:
        first = next(iter(failures))
        raise ValueError(
            f"The fit failed in {len(failures)} of the {len(named)} imputations: {listed(failures, 10)}. Leaving those "
            f"out would bias the rest, so change the model for all of them. In imputation {first}: {failures[first]}"
        )
    if len(named) < 2:
        raise ValueError(
            f"pool needs fits to at least two imputations, but has {len(named)}. Twenty is a usual number."
        )
    fits = {name: fit_of(each) for name, each in named.items()}
    (first, expected), *others = ((name, _description(fit)) for name, fit in fits.items())
    for name, found in others:
        for (aspect, remedy), value in expected.items():
            if found[aspect, remedy] != value:
                raise ValueError(
                    f"The fits differ in their {aspect}: imputation {first} has {value}, and imputation {name} has "
                    f"{found[aspect, remedy]}. {remedy}"
                )
    return list(fits.values())


def _failure(name: Any, results: Any) -> str:
    if results is None or isinstance(results, Exception | str):
        return str(results or "There is no fit.")
    if not isinstance(results, PowerResultsWrapper):
        raise TypeError(
            f"Imputation {name} is a {type(results).__name__}. pool takes what a bctid model's fit() gives."
        )
    failure = fit_of(results).failure
    return "" if failure is None else failure.text


def _description(fit: Fit) -> dict[tuple[str, str], Any]:
    """What must be the same, each with the remedy. A difference in the first would explain one in the later."""
    structure, same = fit.structure, "Fit the same model, with the same arguments, to each."
    terms, law = dict(structure.all_terms()), fit.family.law(fit.problem)
    return {
        ("model", same): f"{fit.family.title} ({', '.join(filter(None, (law.name, law.link)))})",
        ("response", same): structure.specification.response.label,
        ("response's options", same): vars(structure.specification.response.transform),
        ("distribution", same): dict(law.fixed),
        ("terms", same): [*formula_terms(fit), *structure.specification.absorbed],
        ("terms' options", same): [term.curve.term for term in terms.values()],
        ("arguments", same): (sorted(structure.specification.argument_columns), fit.covariance.name),
        ("shifts", "Give the term a shift= that suits every imputation."): {
            label: term.curve.shift for label, term in terms.items() if isinstance(term.curve, PowerCurve)
        },
        ("parameters", "Give each factor the same levels in all, as with C(g, levels=[...])."): structure.names,
        ("number of observations", "Impute every variable of the model, and fit the same rows."): fit.nobs,
    }


def unlike_parameters(fits: Sequence[Fit]) -> dict[str, Array]:
    """Masks of the parameters that have no one meaning in all the fits, under the reason."""
    first, structure = fits[0], fits[0].structure
    parameters, params = structure.parameters, np.array([fit.estimate.params for fit in fits])
    varies = np.ptp(params, axis=0) > 1e-9 * (1 + np.abs(params).max(axis=0))
    is_power = np.array([p.kind == "power" for p in parameters])
    is_lambda = structure.positions == structure.lambda_position
    reasons = {}
    if varies[is_lambda].any() or _differ(_response_divisor(fit) for fit in fits):
        reasons["the response's scale"] = ~is_power & ~is_lambda
    if varies[is_power].any():
        reasons["their power"] = untestable(first) & ~of_smooths(structure)
    moved = _moved_factors(fits)
    terms, scaled = (
        formula_terms(first),
        [label for label, _ in structure.all_terms() if _differ(f.structure.zero(label, f.theta) for f in fits)],
    )
    columns = np.array(
        [p.label in scaled or (p.term in terms and bool(terms[p.term].factors & moved)) for p in parameters]
    )
    if (columns := columns & ~is_power | of_smooths(structure)).any():
        # A spline's knots also set where the intercept is measured.
        reasons["their column"] = columns | np.array([bool(moved) and p.name.endswith("Intercept") for p in parameters])
    return reasons


def _differ(values: Iterable[float]) -> bool:
    return len(set(values)) > 1


def _response_divisor(fit: Fit) -> float:
    response = fit.structure.response
    return 1.0 if response is None else float(f"{response.scale.divisor(fit.structure.reporting.shape(fit.theta)):.9g}")


def _moved_factors(fits: Sequence[Fit]) -> set[str]:
    """Those that have learnt other knots, centres or scales in some imputation."""
    moved = set()
    for k, design in enumerate(fits[0].structure.specification.designs):
        for name, factor in design.factors.items():
            for fit in fits[1:]:
                states = fit.structure.specification.designs[k].factors[name].expression.states
                pairs = zip(factor.expression.states, states, strict=True)
                if not all(np.array_equal(v, b.settings[key]) for a, b in pairs for key, v in a.settings.items()):
                    moved.add(name)
    return moved

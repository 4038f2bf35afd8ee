"""A whole fit as a document: the model, its estimates, and either its rows or what was computed from them."""

from __future__ import annotations

from typing import Any

from .._engine.covariance import CovarianceType, Stratification
from .._engine.newton import Peak, Status
from .._engine.search import Solution
from .._fit.estimate import Effects, Estimate
from .._fit.fit import Family, Fit
from .._fit.problem import Problem, Smoothness
from .._fit.satterthwaite import Satterthwaite
from .._types import Array
from .codecs import FLAG, PLAIN, dict_of, optional, record, tuple_of
from .formulas import SPECIFICATION
from .parameters import read_structure, write_structure
from .products import read_products, write_products
from .removal import without_data
from .rows import DIAGNOSTICS, restore_sample, write_sample

_ESTIMATE = record(
    Estimate,
    params=PLAIN,
    cov=PLAIN,
    joint_cov=PLAIN,
    working="theta",
    working_cov="theta_cov",
    llf=PLAIN,
    dispersion=PLAIN,
    nobs=PLAIN,
    df_resid=PLAIN,
    df_inference=PLAIN,
    df_sandwich=PLAIN,
    use_t=FLAG,
    converged=FLAG,
    iterations=PLAIN,
    effects=optional(record(Effects, values=PLAIN, unidentified=PLAIN)),
    satterthwaite=optional(
        record(Satterthwaite, covariance=PLAIN, slopes=PLAIN, bias=PLAIN, restricted=FLAG, most=PLAIN)
    ),
    restricted_llf=PLAIN,
)
_SMOOTHNESS = dict_of(record(Smoothness, weight=PLAIN, edf=PLAIN))
_UNGROUPED = {"effects": None, "satterthwaite": None, "restricted_llf": None}  # what a file means that lacks these keys
_COVARIANCE = record(
    CovarianceType,
    name=PLAIN,
    clusters=("groups", tuple_of()),
    cluster_columns=("columns", tuple_of()),
    lag_weights=PLAIN,
    periods=PLAIN,
    use_correction=FLAG,
    df_correction=FLAG,
    design=optional(record(Stratification, strata=PLAIN, sizes=PLAIN, factors=PLAIN)),
)


def write(fit: Fit, class_name: str, remove_data: bool) -> dict[str, Any]:
    # These two refuse what cannot be saved, before any work is spent on it.
    settings, formula = fit.family.saved(), SPECIFICATION.write(fit.structure.specification)
    fit = without_data(fit) if remove_data else fit
    return {
        "model": {"class": class_name, "settings": settings},
        "formula": formula,
        "parameters": {
            **write_structure(fit.structure),
            "products": write_products(fit.structure),
            "family": fit.family.saved_structure(fit.structure),
        },
        "smoothness": _SMOOTHNESS.write(fit.problem.smoothness),
        "estimate": _ESTIMATE.write(fit.estimate),
        "covariance": _COVARIANCE.write(fit.covariance),
        "diagnostics": DIAGNOSTICS.write(fit.diagnostics),
        "data": write_sample(fit.sample, fit.covariance.columns) if fit.has_data else None,
        "other_peaks": _write_peaks(fit.solution) if fit.has_data else None,
        "computed": None if fit.has_data else dict(sorted(fit.kept.items())),
    }


def read(stored: dict[str, Any], family: Family) -> Fit:
    """Nothing is refitted: the model is laid out as it was, and given its estimates."""
    specification = SPECIFICATION.read(stored["formula"])
    estimate = _ESTIMATE.read({**_UNGROUPED, **stored["estimate"]})
    parameters = stored["parameters"]
    structure = read_products(parameters.get("products"), read_structure(parameters, specification))
    problem = Problem(family, family.restored_structure(structure, parameters.get("family")), estimate.nobs)
    problem = problem.with_smoothness(_SMOOTHNESS.read(stored.get("smoothness", {})))
    if stored["data"] is not None:
        problem = problem.on_rows(restore_sample(stored["data"], specification))
    names = problem.structure.names
    if names != parameters["names"] or len(estimate.params) != len(names):
        raise ValueError("the estimates do not match the formula")
    covariance = _COVARIANCE.read({"design": None, "periods": None, **stored["covariance"]})
    diagnostics = DIAGNOSTICS.read(stored["diagnostics"])
    if stored["data"] is None:
        return Fit(problem, estimate, covariance, diagnostics, None, stored["computed"])
    return Fit(problem, estimate, covariance, diagnostics, _read_peaks(stored["other_peaks"], problem, estimate))


def _write_peaks(solution: Solution) -> dict[str, list[Array]]:
    return {
        "peak": [solution.peak.theta],
        "rivals": [theta for theta, _ in solution.rivals],
        "set_aside": [theta for theta, _ in solution.set_aside],
    }


def _read_peaks(stored: dict[str, list[Array]], problem: Problem, estimate: Estimate) -> Solution:
    """What the search knew, evaluated again at the places that it found."""
    status = Status.CONVERGED if estimate.converged else Status.DRIFTING
    (summit,) = stored.get("peak", [estimate.theta])
    peak = Peak(summit, problem.family.evaluate(problem, summit), status, estimate.iterations)
    rivals, set_aside = (
        tuple((theta, problem.objective.evaluate(theta, shapes=False).value) for theta in stored[key])
        for key in ("rivals", "set_aside")
    )
    return Solution(peak, rivals, set_aside)

"""A fit without its rows."""

from __future__ import annotations

from .._fit.fit import Fit
from .._inference.nesting import engine_deviance
from .._inference.nonlinearity import refitted_tests
from .._inference.submodels import markers
from .._prediction import absorbed
from .._report.power_terms import USUAL_ALPHA, findings
from .._report.summary import own_facts, own_sections
from .._warnings import collecting


def without_data(fit: Fit) -> Fit:
    """The fit with no rows, and with all that its summary and its predictions for new rows need of them."""
    if not fit.has_data:
        return fit
    findings(fit, USUAL_ALPHA)
    if fit.structure.smooths and fit.converged:
        with collecting():  # the summary gives any reason for a missing test
            refitted_tests(fit)
    for statistic in (markers, own_facts, own_sections, engine_deviance, *fit.family.statistics()):
        statistic(fit)
    if fit.structure.n_absorbed:
        absorbed.omitted_columns(fit)
        absorbed.lasting_covariance(fit)
    return fit.bare()
